"""The variance functions of the quasi family, and what holds for each under a link that its distribution lacks."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.glm.continuous import Gamma, Gaussian, InverseGaussian
from lsmodels.solvers.glm.discrete import ADDED_TO_COUNT, Binomial, Poisson
from lsmodels.solvers.glm.distribution import Distribution, LinkTraits, RowTerms
from lsmodels.solvers.glm.links import LEAST_MEAN, Link, Log, PowerLink
from lsmodels.solvers.glm.tweedie import power_variance_traits

# The deviance of a zero is a straight line in log μ. This much curvature keeps Newton's step finite where zeros alone
# determine a coefficient, and is too little to slow it elsewhere.
CURVATURE_AT_ZERO = 1e-6


@dataclass(frozen=True)
class SquareVariance(Gamma):
    """The variance μ², for a response that may be 0.

    A zero has an infinite deviance, but a finite score, so the estimates exist. Its deviance is 2·log μ plus a constant
    that we may choose. R's choice is cut off at 0 for means under e, and so is not what the estimates minimise. The
    `smooth` one is, and is positive down to the least mean.
    """

    smooth: bool = False

    links = {**Gamma.links, Log(): LinkTraits(zeros_separate=True)}

    def impossible(self, y: Array) -> tuple[Array, str]:
        return y < 0, "non-negative"

    def first_means(self, y: Array, weights: Array | None) -> Array:
        return np.where(y > 0, y, ADDED_TO_COUNT)

    def terms_by_log_mean(self, y: Array, mu: Array, log_mu: Array) -> RowTerms:
        terms = super().terms_by_log_mean(y, mu, log_mu)
        if self.smooth:
            at_zero = np.where(mu > LEAST_MEAN, log_mu - math.log(LEAST_MEAN), np.nan)
        else:
            at_zero = np.maximum(log_mu - 1, 0.0)
        return terms._replace(
            deviance=np.where(y > 0, terms.deviance, 2 * at_zero),
            curvature=np.where(y > 0, terms.curvature, CURVATURE_AT_ZERO),
        )

    def unit_losses(self, y: Array, mu: Array) -> Array:
        """Return the deviance without R's cut, which would reward means that are too small."""
        return np.where(y > 0, self.unit_deviances(y, mu), 2 * (np.log(mu) - 1))


class Variance(NamedTuple):
    """A variance function."""

    distribution: Distribution  # one that has it
    power: float | None  # of the mean; None for μ(1 − μ)


VARIANCES = {
    "constant": Variance(Gaussian(), 0),
    "mu(1-mu)": Variance(Binomial(), None),
    "mu": Variance(Poisson(), 1),
    "mu^2": Variance(SquareVariance(), 2),
    "mu^3": Variance(InverseGaussian(), 3),
}


def quasi_traits(variance: Variance, link: Link) -> LinkTraits:
    """Return what holds for a variance function under any link."""
    if link in variance.distribution.links:
        return variance.distribution.links[link]
    if variance.power is not None:
        return power_variance_traits(variance.power, link)
    assert isinstance(link, PowerLink)  # the binomial has all the others
    if link.power > 0:
        return LinkTraits(convex=link.power >= 1, predictor_range=(0.0, 1.0), edge="probability is 0 or 1")
    return LinkTraits(convex=False, predictor_range=(1.0, math.inf), edge="probability is 1")
