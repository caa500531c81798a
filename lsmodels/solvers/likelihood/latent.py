"""The distribution of the latent error behind an ordered response, and the probability that it falls in an interval.

F(upper) − F(lower) cancels where both are near 1, and underflows far out in either tail. So it is taken from whichever
tail is nearer, as that tail's probability at the inner end less its probability at the outer end, all in logarithms.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.glm.links import Cauchit, Cloglog, Logit, LogProbability, ProbabilityLink, Probit, SymmetricLink


class IntervalTerms(NamedTuple):
    """The logarithm of an interval's probability, with its derivatives by the two ends. Those by an open end are 0."""

    value: Array
    lower_slope: Array
    upper_slope: Array
    # Minus the second derivatives: by both ends, and by one end and a move of the whole interval. Kept in this form
    # they don't cancel in a narrow interval.
    across: Array
    lower_with_move: Array
    upper_with_move: Array


@dataclass(frozen=True)
class Latent:
    """The distribution function F is the inverse of the `link`, or if `mirrored` that of the negated error."""

    link: ProbabilityLink
    mirrored: bool = False
    log_concave: bool = True  # whether its density is, which leaves the likelihood one peak at most (Pratt 1981)

    def quantile(self, probability: Array) -> Array:
        return -self.link.predictor(1 - probability) if self.mirrored else self.link.predictor(probability)

    def log_tail(self, x: Array, side: Array) -> LogProbability:
        """Return log F(x) where `side` is 1 and log(1 − F(x)) where it is −1, with derivatives by x."""
        if isinstance(self.link, SymmetricLink):
            value, slope, curvature = self.link.log_success(side * x)
            return LogProbability(value, side * slope, curvature)
        sign = -1 if self.mirrored else 1
        success, failure = self.link.log_probabilities(sign * x)
        value, slope, curvature = np.where(side == sign, success, failure)
        return LogProbability(value, sign * slope, curvature)

    def interval(self, lower: Array, upper: Array) -> IntervalTerms:
        """Return the terms of intervals, of which one end may be infinite."""
        from_below = lower + upper < 0
        side = np.where(from_below, 1.0, -1.0)
        inner_end, outer_end = np.where(from_below, upper, lower), np.where(from_below, lower, upper)
        is_open = np.isinf(outer_end)
        inner, outer = self.log_tail(inner_end, side), self.log_tail(np.where(is_open, 0.0, outer_end), side)
        gap = np.where(is_open, np.inf, inner.value - outer.value)
        odds = 1 / np.expm1(gap)  # of the outer tail, against the interval

        inner_slope, outer_slope = (1 + odds) * inner.slope, -odds * outer.slope
        difference = inner.slope - outer.slope
        inner_with_move = (1 + odds) * inner.curvature + odds * inner_slope * difference
        outer_with_move = (1 + odds) * outer_slope * difference - odds * outer.curvature
        return IntervalTerms(
            value=inner.value + np.log(-np.expm1(-gap)),
            lower_slope=np.where(from_below, outer_slope, inner_slope),
            upper_slope=np.where(from_below, inner_slope, outer_slope),
            across=inner_slope * outer_slope,
            lower_with_move=np.where(from_below, outer_with_move, inner_with_move),
            upper_with_move=np.where(from_below, inner_with_move, outer_with_move),
        )


LATENT = {
    "logit": Latent(Logit()),
    "probit": Latent(Probit()),
    "cloglog": Latent(Cloglog()),
    "loglog": Latent(Cloglog(), mirrored=True),
    "cauchit": Latent(Cauchit(), log_concave=False),
}
