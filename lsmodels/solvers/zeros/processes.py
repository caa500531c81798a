"""The two ways in which a model of the zeros joins a count distribution f, each with a chance g⁻¹(ζ) by some link g.

                P(Y = 0)              P(Y = y), y > 0
    inflation   π + (1 − π)·f(0)      (1 − π)·f(y)             π is the chance of a structural zero
    hurdle      1 − p                 p·f(y)/(1 − f(0))        p is the chance of a positive count

In both, a positive count has the probability f(y)·m/μ, where m is the mean of Y. So m gives their variance and tail.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from lsmodels.common import Array
from lsmodels.solvers.glm.links import Cauchit, Cloglog, Logit, LogProbability, ProbabilityLink, Probit
from lsmodels.solvers.likelihood.predictors import Density, RowDerivatives
from lsmodels.solvers.rows import Block
from lsmodels.solvers.zeros.counts import LOG_MEAN, LOG_THETA, Counts
from lsmodels.storage.declaration import stored

LINKS: dict[str, ProbabilityLink] = {link.name: link for link in (Logit(), Probit(), Cloglog(), Cauchit())}
COUNT, ZERO, THETA = 0, 1, 2  # the order of the predictors, and of their coefficients
LARGEST_LOG_THETA = 300.0  # the counts have long been Poisson to the last digit, and θ² is still a number

_PLACE = {LOG_MEAN: COUNT, LOG_THETA: THETA}  # of the count distribution's own derivatives


class LogMean(NamedTuple):
    """The logarithm of each row's mean, with its derivatives by the predictors."""

    value: Array
    slopes: Sequence[Array]


@stored(None, "link_name")
@dataclass(frozen=True)
class Process(ABC):
    """Its methods take the count distribution, and the predictors `eta` of the counts and `zeta` of the zeros."""

    link_name: str

    @property
    def link(self) -> ProbabilityLink:
        return LINKS[self.link_name]

    @abstractmethod
    def log_density(self, counts: Counts, y: Array, eta: Array, zeta: Array) -> RowDerivatives:
        """Return log P(Y = y), with its derivatives."""

    @abstractmethod
    def log_mean(self, counts: Counts, eta: Array, zeta: Array) -> LogMean:
        """Return the logarithm of the mean of Y."""

    @abstractmethod
    def draw(self, counts: Counts, eta: Array, zeta: Array, rng: np.random.Generator) -> Array:
        """Return a response for each row."""

    @abstractmethod
    def count_weights(self, block: Block) -> Array | None:
        """Return the rows' weights, with zero for those that say nothing of the count distribution."""

    def variance(self, counts: Counts, eta: Array, zeta: Array) -> Array:
        return counts.variance_at(np.exp(self.log_mean(counts, eta, zeta).value), eta)

    def tail(self, counts: Counts, y: Array | float, eta: Array, zeta: Array) -> Array:
        """Return P(Y > y), for y from −1 on."""
        log_scale = self.log_mean(counts, eta, zeta).value - eta
        above_zero = np.exp(log_scale + np.log(counts.tail(np.maximum(y, 0.0), eta)))
        return np.where(np.less(y, 0), 1.0, np.minimum(above_zero, 1.0))


@stored("ZeroInflation")
@dataclass(frozen=True)
class Inflation(Process):
    """A zero is either structural, or a count that happened to be zero."""

    def log_density(self, counts: Counts, y: Array, eta: Array, zeta: Array) -> RowDerivatives:
        """The curvature of a mixture is the mean of its two states', less the variance of their slopes."""
        structural, at_risk = self.link.log_probabilities(zeta)
        count = counts.log_density(y, eta)
        log_structural, log_counted = np.where(y == 0, structural.value, -np.inf), at_risk.value + count.loglik
        is_structural = special.expit(log_structural - log_counted)  # these are the chances given the response
        is_counted = special.expit(log_counted - log_structural)

        gaps = [count.slopes[LOG_MEAN], at_risk.slope - structural.slope, *count.slopes[1:]]
        slopes = [is_counted * gap for gap in gaps]
        curvatures = {
            (j, k): -(is_structural * slopes[j]) * gaps[k] for j in range(len(gaps)) for k in range(j, len(gaps))
        }
        slopes[ZERO] = is_structural * structural.slope + is_counted * at_risk.slope
        curvatures[ZERO, ZERO] += is_structural * structural.curvature + is_counted * at_risk.curvature
        for (j, k), curvature in count.curvatures.items():
            curvatures[_PLACE[j], _PLACE[k]] += is_counted * curvature
        return RowDerivatives(np.logaddexp(log_structural, log_counted), slopes, curvatures)

    def log_mean(self, counts: Counts, eta: Array, zeta: Array) -> LogMean:
        _, at_risk = self.link.log_probabilities(zeta)
        by_theta = [np.zeros(len(eta))] if counts.by_theta else []
        return LogMean(eta + at_risk.value, [np.ones(len(eta)), at_risk.slope, *by_theta])

    def draw(self, counts: Counts, eta: Array, zeta: Array, rng: np.random.Generator) -> Array:
        is_structural = rng.random(len(zeta)) < self.link.inverse(zeta).mu
        return counts.draw(np.where(is_structural, -np.inf, eta), rng)

    def count_weights(self, block: Block) -> Array | None:
        return block.weights


@stored("ZeroHurdle")
@dataclass(frozen=True)
class Hurdle(Process):
    """One model says whether a count is positive, and another how large it then is."""

    def log_density(self, counts: Counts, y: Array, eta: Array, zeta: Array) -> RowDerivatives:
        is_positive = y > 0
        crossing = LogProbability(
            *(np.where(is_positive, *pair) for pair in zip(*self.link.log_probabilities(zeta), strict=True))
        )
        value, slopes, curvatures = positive_log_density(counts, y, eta)
        placed = {(_PLACE[j], _PLACE[k]): curvature for (j, k), curvature in curvatures.items()}
        return RowDerivatives(
            value + crossing.value,
            [slopes[LOG_MEAN], crossing.slope, *slopes[1:]],
            placed | {(ZERO, ZERO): crossing.curvature},
        )

    def log_mean(self, counts: Counts, eta: Array, zeta: Array) -> LogMean:
        positive, _ = self.link.log_probabilities(zeta)
        value, slopes, _ = counts.log_truncated_mean(eta)
        return LogMean(value + positive.value, [slopes[LOG_MEAN], positive.slope, *slopes[1:]])

    def draw(self, counts: Counts, eta: Array, zeta: Array, rng: np.random.Generator) -> Array:
        is_positive = rng.random(len(zeta)) < self.link.inverse(zeta).mu
        drawn = np.zeros(len(eta))
        drawn[is_positive] = counts.draw_positive(eta[is_positive], rng)
        return drawn

    def count_weights(self, block: Block) -> Array | None:
        return (block.y > 0) * (1.0 if block.weights is None else block.weights)


def positive_log_density(counts: Counts, y: Array, eta: Array) -> RowDerivatives:
    """Return the truncated log-density of the positive counts, and zeros for the other rows."""
    rows = np.flatnonzero(y)

    def among_all(values: Array) -> Array:
        spread = np.zeros(len(y))
        spread[rows] = values
        return spread

    value, slopes, curvatures = counts.truncated_log_density(y[rows], eta[rows])
    return RowDerivatives(
        among_all(value), list(map(among_all, slopes)), {pair: among_all(own) for pair, own in curvatures.items()}
    )


def offset_of(block: Block, part: int) -> Array | float:
    """Return a part's offset. A block has a column of them for each part, unless only the counts have any."""
    if block.offset is not None and block.offset.ndim == 2:
        return block.offset[:, part]
    return block.offset if block.offset is not None and part == COUNT else 0.0


def _counts_at(theta: float | None, predictors: Sequence[Array]) -> Counts:
    """Return the distribution at a given θ or, for None, at the logarithm that is the last of the predictors."""
    if theta is not None:
        return Counts(theta)
    return Counts(float(np.exp(min(predictors[-1][0], LARGEST_LOG_THETA))) or math.nan, by_theta=True)


@dataclass(frozen=True)
class TwoPartDensity(Density):
    """The density of a whole model, by the predictors `COUNT`, `ZERO` and, unless `theta` is given, `THETA`."""

    process: Process
    theta: float | None

    def derivatives(self, block: Block, predictors: Sequence[Array]) -> RowDerivatives:
        eta, zeta = (predictors[part] + offset_of(block, part) for part in (COUNT, ZERO))
        return self.process.log_density(_counts_at(self.theta, predictors), block.y, eta, zeta)


@dataclass(frozen=True)
class CountDensity(Density):
    """The density of the count part by itself: of all rows as a GLM has it, or `truncated`, of the positive ones."""

    theta: float | None
    truncated: bool = False

    def derivatives(self, block: Block, predictors: Sequence[Array]) -> RowDerivatives:
        counts, eta = _counts_at(self.theta, predictors), predictors[COUNT] + offset_of(block, COUNT)
        return positive_log_density(counts, block.y, eta) if self.truncated else counts.log_density(block.y, eta)
