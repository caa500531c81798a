"""The count distribution of a two-part model, whole and truncated at zero, with derivatives by η = log μ and τ = log θ.

It is negative binomial, of which θ = ∞ is the Poisson. Everything here holds for any η, since a miscoded row's count
may have a mean that overflows or underflows while the row as a whole is still likely.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from lsmodels.common import Array
from lsmodels.solvers.glm.negative_binomial import NegativeBinomial
from lsmodels.solvers.likelihood.predictors import RowDerivatives
from lsmodels.solvers.rows import Block

LOG_MEAN, LOG_THETA = 0, 1  # the positions of the derivatives
LARGEST_LOG_MEAN = 600.0  # beyond it the log-density is continued as a straight line, which that of a finite θ is
# Below this value of μ + μ/θ a positive count is all but surely 1, and the first term of a series replaces formulas
# that cancel. On either side of it they are good to eight digits of terms that are themselves under 1e-8.
NEARLY_ALL_ONES = 1e-8
_POISSON_SATURATED = NegativeBinomial(math.inf).saturated(np.arange(1000.0))


def added(first: RowDerivatives, second: RowDerivatives) -> RowDerivatives:
    """Return the sum of two functions of the same predictors."""
    return RowDerivatives(
        first.loglik + second.loglik,
        [one + other for one, other in zip(first.slopes, second.slopes, strict=True)],
        {pair: curvature + second.curvatures[pair] for pair, curvature in first.curvatures.items()},
    )


@dataclass(frozen=True)
class Counts:
    """The distribution at one θ. The derivatives by τ are left out unless `by_theta`."""

    theta: float = math.inf
    by_theta: bool = False

    def _terms(self, value: Array, slopes: Sequence[Array], curvatures: Sequence[Array]) -> RowDerivatives:
        """Return as many of the derivatives as are wanted. The curvatures are by η², ητ and τ²."""
        pairs = [(LOG_MEAN, LOG_MEAN), (LOG_MEAN, LOG_THETA), (LOG_THETA, LOG_THETA)]
        if self.by_theta:
            return RowDerivatives(value, list(slopes), dict(zip(pairs, curvatures, strict=True)))
        return RowDerivatives(value, [slopes[0]], {pairs[0]: curvatures[0]})

    @staticmethod
    def mean(eta: Array) -> Array:
        """Return μ, kept from overflowing."""
        mu: Array = np.exp(np.minimum(eta, LARGEST_LOG_MEAN))
        return mu

    def _saturated(self, y: Array) -> Array:
        """Return each count's log-density at a mean equal to itself. That is a third of a small fit's work."""
        if not y.any():
            return np.zeros(len(y))
        if self.theta == math.inf and y.min() >= 0 and y.max() < len(_POISSON_SATURATED):
            known: Array = _POISSON_SATURATED[y.astype(np.intp)]
            return known
        return NegativeBinomial(self.theta).saturated(y)

    def log_density(self, y: Array, eta: Array) -> RowDerivatives:
        """Return log P(Y = y)."""
        distribution, mu = NegativeBinomial(self.theta), self.mean(eta)
        beyond = np.maximum(eta - LARGEST_LOG_MEAN, 0.0)
        by_mean = distribution.terms_by_log_mean(y, mu, np.minimum(eta, LARGEST_LOG_MEAN))
        value = self._saturated(y) - by_mean.deviance / 2 + by_mean.score * beyond
        if not self.by_theta:
            return self._terms(value, [by_mean.score], [by_mean.curvature])
        score, curvature, mixed = distribution.terms_by_log_theta(y, mu)
        return self._terms(
            value, [by_mean.score, score - mixed * beyond], [by_mean.curvature, mixed, curvature + mixed * beyond]
        )

    def log_truncated_mean(self, eta: Array) -> RowDerivatives:
        """Return the logarithm of the mean of the positive counts, which is μ/P(Y > 0)."""
        zero = self.log_density(np.zeros(len(eta)), eta)
        positive = -np.expm1(zero.loglik)
        # These are the derivatives of P(Y = 0), over P(Y > 0).
        ratios = [slope * np.exp(zero.loglik) / positive for slope in zero.slopes]
        odds = np.exp(zero.loglik) / positive
        curvatures = {
            (j, k): odds * curvature - ratios[j] * (ratios[k] + zero.slopes[k])
            for (j, k), curvature in zero.curvatures.items()
        }
        exact = RowDerivatives(eta - np.log(positive), [1 + ratios[0], *ratios[1:]], curvatures)

        mu = self.mean(eta)
        both, of_theta = (mu + mu / self.theta) / 2, mu / self.theta / 2
        is_small = 2 * both < NEARLY_ALL_ONES
        if not is_small.any():
            return exact
        series = self._terms(both, [both, -of_theta], [-both, of_theta, -of_theta])
        return RowDerivatives(
            np.where(is_small, series.loglik, exact.loglik),
            [np.where(is_small, *pair) for pair in zip(series.slopes, exact.slopes, strict=True)],
            {pair: np.where(is_small, series.curvatures[pair], own) for pair, own in curvatures.items()},
        )

    def truncated_log_density(self, y: Array, eta: Array) -> RowDerivatives:
        """Return log P(Y = y | Y > 0) for positive counts, as log(P(Y = y)/μ) plus `log_truncated_mean`.

        For a count of 1 both of those vanish with μ, and are worked out so that they keep their digits as they do.
        """
        value, slopes, curvatures = self.log_density(y, eta)
        mu, is_one = self.mean(eta), (y == 1) & (eta < 0)
        ratio = mu / self.theta
        log_of_one = -mu if self.theta == math.inf else -(1 + self.theta) * np.log1p(ratio)
        slope = np.where(is_one, -(mu + ratio) / (1 + ratio), slopes[LOG_MEAN] - 1)
        over_mean = RowDerivatives(np.where(is_one, log_of_one, value - eta), [slope, *slopes[1:]], curvatures)
        return added(over_mean, self.log_truncated_mean(eta))

    def variance_at(self, mean: Array, eta: Array) -> Array:
        """Return the variance of a count with this mean, whose positive values are in these counts' proportions."""
        mu = self.mean(eta)
        variance: Array = mean * np.maximum(1 + mu / self.theta + (mu - mean), 0.0)
        return variance

    def tail(self, y: Array | float, eta: Array) -> Array:
        """Return P(Y > y)."""
        mu = self.mean(eta)
        if self.theta == math.inf:
            return np.asarray(special.gammainc(y + 1, mu))
        share = mu / (self.theta + mu)  # of this and its complement, only the smaller keeps its digits
        by_complement = special.betaincc(self.theta, y + 1, self.theta / (self.theta + mu))
        tail: Array = np.where(share < 0.5, special.betainc(y + 1, self.theta, share), by_complement)
        return tail

    def draw(self, eta: Array, rng: np.random.Generator) -> Array:
        """Return a count for each row."""
        return _draw(self.mean(eta), self.theta, rng)

    def draw_positive(self, eta: Array, rng: np.random.Generator) -> Array:
        """Return a positive count for each row, without rejection, which would take for ever where zeros are likely.

        A count is the number of events in a stretch of length μ. The place of the first is drawn given that there is
        one. The events after it are negative binomial again, with the shape θ + 1.
        """
        hazard = -np.log1p(-rng.random(len(eta)) * self.tail(0.0, eta))
        first = hazard * special.exprel(hazard / self.theta)
        rate = 1.0 if self.theta == math.inf else (self.theta + 1) / (self.theta + first)
        later: Array = _draw((self.mean(eta) - first) * rate, self.theta + 1, rng)
        return later + 1


def _draw(mu: Array, theta: float, rng: np.random.Generator) -> Array:
    return NegativeBinomial(theta).draw(mu, Block(None, mu), 1.0, rng)
