"""The restricted wild cluster bootstrap (Cameron, Gelbach and Miller 2008), without refits.

Each draw multiplies the residuals of the fit under the hypothesis by one random number for each cluster. The estimates
and the clusters' scores are linear in those numbers, so a draw needs only sums over clusters (Roodman, MacKinnon,
Nielsen and Webb 2019).

The tested functions are standardised, and the columns `a` say how each row's error moves them. If the estimates lie
`distance` from the hypothesis, the residuals under it are e + a·distance.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, counted, printable, progress
from lsmodels.inference.hypotheses import Test

MULTIPLIERS = {
    "rademacher": np.array([-1.0, 1.0]),
    "webb": np.sqrt([1.5, 1.0, 0.5, 0.5, 1.0, 1.5]) * [-1, -1, -1, 1, 1, 1],  # Webb (2023)
}
BATCH_VALUES = 2**20  # in the scores of the draws that are made at once
TIE = 1e-9  # a draw with one multiplier for all clusters gives the observed statistic again, but for rounding
MOST_DOUBLINGS = 40  # of the search for an interval's end, which after so many counts as infinite
HALVINGS = 40


@dataclass(frozen=True, repr=False, kw_only=True)
class BootstrapTest(Test):
    """The result of a fit's `wild_bootstrap`. It is a `Test`, whose `df_residual` is NaN.

    Its p-value is the share of the draws whose F statistic is as large as the observed one.

    Attributes:
        draws: The number of bootstrap draws.
        method: A line that says how the draws were made.
        level: The confidence level of the interval.
        lower, upper: For a single equation, the ends of the confidence interval of `estimate`: the values that the test
            doesn't reject. Otherwise they are None.
    """

    draws: int
    method: str
    level: float
    lower: float | None = None
    upper: float | None = None

    def __str__(self) -> str:
        statistic = f"F = {self.statistic:.4g} for {counted(round(self.df), 'restriction')}"
        lines = [f"{self.label}: {statistic}, p-value: {self.p_value:.4g}", self.method]
        if self.estimate is not None:
            interval = f"{100 * self.level:g}% interval {self.lower:.4g} to {self.upper:.4g}"
            lines.append(f"Estimate: {self.estimate:.4g}, with {interval}")
        return printable("\n".join([*lines, *(f"Note: {text}" for text in self.notes)]))

    __repr__ = __str__


class ClusterProducts(NamedTuple):
    """Sums over each cluster's rows. In the last axis of `own` and `pushes` come e, and then each column of a.

    The projection on the fitted columns is ZZᵀ, as far as it matters.
    """

    own: Array  # clusters by functions by those: aᵀ[e a]
    pushes: Array  # clusters by Z's columns by those: Zᵀ[e a]
    pulls: Array  # clusters by functions by Z's columns: aᵀZ


@dataclass(frozen=True)
class Draws:
    """The multipliers of the clusters: every possible set if there are at most `wanted`, and else so many at random."""

    kind: str
    clusters: int
    wanted: int
    seed: int

    @property
    def enumerated(self) -> bool:
        return self.clusters * math.log(len(MULTIPLIERS[self.kind])) <= math.log(self.wanted) + TIE

    @property
    def count(self) -> int:
        return len(MULTIPLIERS[self.kind]) ** self.clusters if self.enumerated else self.wanted

    def batches(self, size: int) -> Iterator[Array]:
        """Yield the multipliers, as draws by clusters."""
        points, rng = MULTIPLIERS[self.kind], np.random.default_rng(self.seed)
        for start in progress(range(0, self.count, size), "wild bootstrap"):
            numbers = np.arange(start, min(start + size, self.count))
            if self.enumerated:
                yield points[numbers[:, None] // len(points) ** np.arange(self.clusters) % len(points)]
            else:
                yield points[rng.integers(len(points), size=(len(numbers), self.clusters))]

    def p_value(self, statistics: Array, observed: float) -> float:
        """Return the share of statistics that are as large as the observed one, which is among them if all are."""
        as_large = int(np.count_nonzero(~(statistics < observed * (1 - TIE))))
        return max(as_large / self.count, self.least_p_value) if self.enumerated else (as_large + 1) / (self.count + 1)

    @property
    def least_p_value(self) -> float:
        """Among all draws, those that give every cluster the same multiplier tie with the data."""
        return len(MULTIPLIERS[self.kind]) / self.count if self.enumerated else 1 / (self.count + 1)


def _redrawn(products: ClusterProducts, blend: Array, draws: Draws) -> Iterator[tuple[Array, Array]]:
    """Yield for batches of draws the estimates and the clusters' scores, if the residuals are [e a]·blend."""
    own, pushes = products.own @ blend, products.pushes @ blend
    clusters, functions, width = products.pulls.shape
    pulls = products.pulls.reshape(clusters * functions, width).T
    for multipliers in draws.batches(max(BATCH_VALUES // max(clusters * functions, width), 1)):
        scores = multipliers[:, :, None] * own
        scores -= (multipliers @ pushes @ pulls).reshape(scores.shape)
        yield multipliers @ own, scores


def _wald(estimates: Array, scores: Array) -> Array:
    """Return each draw's Wald statistic, without small-sample factors, which would be the same in all."""
    variances, axes = np.linalg.eigh(scores.transpose(0, 2, 1) @ scores)
    statistics: Array = (np.square(estimates[:, None, :] @ axes)[:, 0] / np.abs(variances)).sum(axis=1)
    return statistics


def joint_p_value(products: ClusterProducts, distance: Array, draws: Draws) -> float:
    """Return the p-value of a hypothesis about several functions."""
    observed = _wald(distance[None], products.own[None, :, :, 0])[0]
    statistics = [_wald(*batch) for batch in _redrawn(products, np.append(1.0, distance), draws)]
    return draws.p_value(np.concatenate(statistics), observed)


def p_value_by_distance(products: ClusterProducts, draws: Draws) -> Callable[[float], float]:
    """Return the p-value for one function, as a function of the distance, in which a draw's variance is quadratic."""
    parts = []
    of_e, of_a = (_redrawn(products, blend, draws) for blend in np.eye(2))
    for (estimates, scores), (estimate_slopes, slopes) in zip(of_e, of_a, strict=True):
        squares = [np.einsum("bgq,bgq->b", *pair) for pair in ((scores, scores), (scores, slopes), (slopes, slopes))]
        parts.append([estimates[:, 0], estimate_slopes[:, 0], *squares])
    estimate, slope, constant, linear, quadratic = np.hstack(parts)
    observed_variance = float(np.square(products.own[:, 0, 0]).sum())

    def p_value(distance: float) -> float:
        variances = np.abs(constant + distance * (2 * linear + distance * quadratic))
        return draws.p_value((estimate + distance * slope) ** 2 / variances, distance**2 / observed_variance)

    return p_value


def farthest_accepted(p_value: Callable[[float], float], step: float, alpha: float) -> float:
    """Return the distance, in the direction of `step`, at which the p-value falls to alpha."""
    accepted, rejected = 0.0, step
    for _ in range(MOST_DOUBLINGS):
        if p_value(rejected) <= alpha + TIE:
            break
        accepted, rejected = rejected, 2 * rejected
    else:
        return math.copysign(math.inf, step)
    for _ in range(HALVINGS):
        middle = (accepted + rejected) / 2
        accepted, rejected = (accepted, middle) if p_value(middle) <= alpha + TIE else (middle, rejected)
    return accepted
