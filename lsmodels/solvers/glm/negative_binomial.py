"""The negative binomial distribution: a Poisson count whose mean varies by a gamma factor of shape θ.

    counts = NegativeBinomial(theta=2.5)
    counts.log_density(y, mu, log_mu)          # log P(Y = y)
    counts.terms_by_log_mean(y, mu, log_mu)    # the deviance, and the derivatives by log μ
    counts.terms_by_log_theta(y, mu)           # the derivatives by log θ, and the mixed one

The variance is μ + μ²/θ, so that θ = ∞ is the Poisson. The textbook's formulas cancel as θ or a count grows. Here the
log-density is that at μ = y, written with the error of Stirling's formula, less half the deviance (Loader 2000). Both
parts keep their digits for every θ from 1e-8 to infinity itself. A response need not be a whole number.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from lsmodels.common import Array
from lsmodels.solvers.glm.discrete import Poisson
from lsmodels.solvers.glm.distribution import NEAR_MEAN, POSITIVE, LinkTraits, RowTerms
from lsmodels.solvers.glm.links import Identity, Log, Sqrt
from lsmodels.solvers.glm.stirling import stirling_bend, stirling_error, stirling_slope
from lsmodels.solvers.rows import Block

# Below this size of r, 1 − log(1 + r)/r would lose two digits, and eight terms of its series are exact to rounding.
SMALL_EXCESS = 0.01
_SHORTFALL_SERIES = np.array([0.0, *((-1) ** k / (k + 2) for k in range(8))])


class ThetaTerms(NamedTuple):
    """The derivatives of each row's log-density by log θ. All are zero at θ = ∞."""

    score: Array
    curvature: Array  # minus the second derivative
    mixed_curvature: Array  # minus the derivative by log θ and log μ, whose expectation is zero


@dataclass(frozen=True)
class NegativeBinomial(Poisson):
    """A count with the variance μ + μ²/θ. It has the Poisson's responses, first means and edges."""

    theta: float = math.inf

    name = "negative_binomial"
    links = {
        Log(): LinkTraits(zeros_separate=True),
        Identity(): LinkTraits(convex=False, predictor_range=POSITIVE, edge="mean is 0"),
        Sqrt(): LinkTraits(convex=False, predictor_range=POSITIVE, edge="mean is 0"),
    }
    has_quasi_family = False
    advice_on_overdispersion = "use theta=None to have it estimated"

    @property
    def loss_name(self) -> str:
        return Poisson().loss_name

    def unit_losses(self, y: Array, mu: Array) -> Array:
        """Return the Poisson deviance. Its own falls as θ does, whatever the means, and so can't compare two fits."""
        return Poisson().unit_deviances(y, mu)

    def log_density(self, y: Array, mu: Array, log_mu: Array) -> Array:
        """Return log P(Y = y) for each row. `log_mu` is still good where `mu` has underflowed."""
        return self.saturated(y) - self.terms_by_log_mean(y, mu, log_mu).deviance / 2

    def saturated(self, y: Array) -> Array:
        """Return each response's log-density at a mean equal to itself."""
        return _for_each_count(self._saturated, y)

    def terms_by_log_mean(self, y: Array, mu: Array, log_mu: Array) -> RowTerms:
        if self.theta == math.inf:
            return super().terms_by_log_mean(y, mu, log_mu)
        with np.errstate(all="ignore"):
            total = self.theta + mu
            excess, ratio = (y - mu) / total, (self.theta + y) / total
            log_ratio = _log_ratio(ratio, excess)
            score = self.theta * excess
            # Half the deviance is y·log(y/m) − θ·log(ratio), where m = μ·ratio is also y less the score.
            share = score / y
            log_y_over_m = np.where(np.abs(share) < NEAR_MEAN, -np.log1p(-share), np.log(y) - log_mu - log_ratio)
            deviance = 2 * (np.where(y > 0, y * log_y_over_m, 0.0) - self.theta * log_ratio)
            information = mu * (self.theta / total)
            return RowTerms(deviance, score, information, curvature=information * ratio)

    def terms_by_log_theta(self, y: Array, mu: Array) -> ThetaTerms:
        """Return the derivatives of each row's log-density by log θ."""
        if self.theta == math.inf:
            return ThetaTerms(np.zeros(len(y)), np.zeros(len(y)), np.zeros(len(y)))
        with np.errstate(all="ignore"):
            total = self.theta + mu
            excess, ratio = (y - mu) / total, (self.theta + y) / total
            mean_score = self.theta * excess
            shortfall = np.where(
                np.abs(excess) < SMALL_EXCESS,
                polyval(excess, _SHORTFALL_SERIES),
                1 - _log_ratio(ratio, excess) / excess,
            )
        score = _for_each_count(self._saturated_slope, y) - mean_score * shortfall
        bend = _for_each_count(self._saturated_bend, y) + mean_score * excess * (self.theta / (self.theta + y))
        return ThetaTerms(score, curvature=-score - bend, mixed_curvature=-mean_score * (mu / total))

    def loglik_terms(self, block: Block, y: Array, weights: Array) -> Array:
        return self.saturated(y)

    def effective_events(self, total: float, weight: float) -> float:
        return total / (1 + total / weight / self.theta)

    @property
    def pull_to_edge(self) -> float:
        return self.theta

    def draw(self, mean: Array, block: Block, sigma: float, rng: np.random.Generator) -> Array:
        if self.theta < math.inf:
            mean = mean * (rng.standard_gamma(self.theta, len(mean)) / self.theta)
        return super().draw(mean, block, sigma, rng)

    def _saturated(self, y: Array) -> Array:
        positive = np.where(y > 0, y, 1.0)
        poisson = np.where(y > 0, -0.5 * np.log(2 * np.pi * positive) - stirling_error(positive), 0.0)
        errors = stirling_error(self.theta + y) - stirling_error(np.array([self.theta]))
        saturated: Array = poisson - 0.5 * np.log1p(y / self.theta) + errors
        return saturated

    def _saturated_slope(self, y: Array) -> Array:
        """Return θ times the derivative of `saturated` by θ."""
        total = self.theta + y
        errors = self.theta / total * stirling_slope(total) - stirling_slope(np.array([self.theta]))
        return 0.5 * y / total + errors

    def _saturated_bend(self, y: Array) -> Array:
        """Return θ² times the second derivative of `saturated` by θ."""
        total = self.theta + y
        share = self.theta / total
        errors = share * share * stirling_bend(total) - stirling_bend(np.array([self.theta]))
        return errors - 0.5 * y / total * (1 + share)


def overdispersion_score(y: Array, mu: Array) -> Array:
    """Return the derivative of each row's log-density by 1/θ at the Poisson. A positive sum calls for a finite θ."""
    score: Array = ((y - mu) ** 2 - y) / 2
    return score


def _log_ratio(ratio: Array, excess: Array) -> Array:
    """Return the logarithm of a ratio, given also its excess over 1."""
    return np.where(excess > -NEAR_MEAN, np.log1p(excess), np.log(ratio))


def _for_each_count(function: Callable[[Array], Array], y: Array) -> Array:
    """Return a function of the responses, from a table if they are whole numbers that mostly repeat."""
    if len(y) and y.min() >= 0 and 2 * y.max() < len(y):
        whole = y.astype(np.intp)
        if (whole == y).all():
            return function(np.arange(whole.max() + 1.0))[whole]
    return function(y)
