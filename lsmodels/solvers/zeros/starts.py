"""The columns of a two-part model, and points from which to climb its likelihood."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg

from lsmodels.common import Array, lazy
from lsmodels.solvers.likelihood.coordinates import Basis, CaseWeights, prior_weights
from lsmodels.solvers.likelihood.newton import climb
from lsmodels.solvers.likelihood.predictors import Density, PredictorLikelihood
from lsmodels.solvers.likelihood.problem import with_weight
from lsmodels.solvers.likelihood.solve import Maximum, find_maximum
from lsmodels.solvers.rows import Block, Rows
from lsmodels.solvers.zeros.processes import COUNT, ZERO, CountDensity, Process, TwoPartDensity, offset_of

ADDED_TO_COUNT = 0.5  # to keep the logarithm of a zero finite
# These are chances of what the zero part predicts. The first pair is where one step of a binary regression leads.
CHANCE_IF_SO, CHANCE_IF_NOT = 0.88, 0.12
SOME_INFLATION = 0.27
LITTLE_INFLATION = 0.05
TILT = 2.0  # of the zero part's predictor for each standard deviation of a column, so that one end is inflated
MOST_TILTED_COLUMNS = 4
ROUGH_ITERATIONS = 4  # a start needs no more, and with more it might run off to where the likelihood is flat
LOG_THETA_RANGE = (-2.0, 3.0)  # of a start; further out the likelihood says little of which way to go
# Starts are worked out and compared on a sample if there are several times as many rows.
LEAST_SAMPLE = 5_000
SAMPLE_ROWS_PER_COEFFICIENT = 50
SAMPLE_SAVING = 3


@dataclass(frozen=True, eq=False)
class TwoPartProblem:
    """Rows, with the working columns of each part. `theta` is None where it is to be estimated."""

    rows: Rows
    process: Process
    count: Basis
    zero: Basis
    theta: float | None
    max_iter: int

    @property
    def weight(self) -> float:
        return self.zero.coordinates.weight

    def _with_theta(self, density: Density, *bases: Basis) -> PredictorLikelihood:
        return PredictorLikelihood(density, [*bases, Basis.constant(self.weight)] if self.theta is None else bases)

    @lazy
    def likelihood(self) -> PredictorLikelihood:
        return self._with_theta(TwoPartDensity(self.process, self.theta), self.count, self.zero)

    @lazy
    def sample(self) -> Rows:
        """Some of the rows, or all of them if they aren't many."""
        size = max(LEAST_SAMPLE, SAMPLE_ROWS_PER_COEFFICIENT * self.likelihood.coordinates.rank)
        return (self.rows.sample(size) if SAMPLE_SAVING * size <= self.rows.shape[0] else None) or self.rows

    @property
    def sample_weight(self) -> float:
        return self.weight * self.sample.shape[0] / self.rows.shape[0]

    def _nearest(self, part: int, target: Callable[[Array], Array | float]) -> Array:
        """Return the working coefficients of a part whose predictor is nearest to a function of the response."""
        basis = self.count if part == COUNT else self.zero
        weights_of: CaseWeights = self.process.count_weights if part == COUNT else prior_weights
        if not basis.coordinates.rank:
            return np.zeros(0)

        def products(block: Block) -> Array:
            block = with_weight(block)
            weights = weights_of(block)
            gaps = np.broadcast_to(target(block.y) - offset_of(block, part), len(block.y))
            sums: Array = basis.columns(block.x).T @ (gaps if weights is None else gaps * weights)
            return sums

        means = self.rows.fold(products) / basis.coordinates.weight
        return np.asarray(linalg.cho_solve((basis.coordinates.metric, False), means))

    def zeros_near(self, chance_if_zero: float, chance_if_positive: float) -> Array:
        """Return coefficients of the zero part that give about these chances to the two sorts of row."""
        if_zero, if_positive = self.process.link.predictor(np.array([chance_if_zero, chance_if_positive]))
        return self._nearest(ZERO, lambda y: np.where(y == 0, if_zero, if_positive))

    def counts_near(self, added: float, log_theta: float = 0.0) -> Array:
        """Return coefficients of the count part that give about the counts plus `added`, and then any log θ."""
        coef = self._nearest(COUNT, lambda y: np.log(np.maximum(y + added, ADDED_TO_COUNT)))
        return np.append(coef, log_theta) if self.theta is None else coef

    def joined(self, counts: Array, zeros: Array) -> Array:
        """Return a start for the whole model, from the count part's coefficients with any log θ, and the zero's."""
        rank = self.count.coordinates.rank
        return np.concatenate([counts[:rank], zeros, np.clip(counts[rank:], *LOG_THETA_RANGE)])

    @lazy
    def plain(self) -> Maximum:
        """The maximum without any inflation, which is that of a GLM."""
        likelihood = self._with_theta(CountDensity(self.theta), self.count)
        return find_maximum(self.rows, likelihood, [self.counts_near(ADDED_TO_COUNT)])

    def inflation_starts(self) -> list[Array]:
        """Return two starts: each part fitted to all rows by itself, and the positive counts by themselves.

        The first is the customary one. The second is right about the counts whatever the zeros do.
        """
        truncated = self._with_theta(CountDensity(self.theta, truncated=True), self.count)
        evaluate, metric = partial(truncated.total, self.sample), truncated.coordinates.metric
        start = self.joined(self.plain.working, np.zeros(0))
        of_positive = climb(evaluate, start, metric, self.sample_weight, ROUGH_ITERATIONS).coef
        return [
            self.joined(self.plain.working, self.zeros_near(CHANCE_IF_SO, CHANCE_IF_NOT)),
            self.joined(of_positive, self.zeros_near(SOME_INFLATION, SOME_INFLATION)),
        ]

    def tilted_starts(self) -> list[Array]:
        """Return starts with little inflation but at one end of a column, for the columns most related to the zeros."""
        metric, little = self.zero.coordinates.metric, self.zeros_near(LITTLE_INFLATION, LITTLE_INFLATION)
        if len(little) < 2:
            return [self.joined(self.plain.working, little)]
        relations = np.abs(metric @ self.zeros_near(CHANCE_IF_SO, CHANCE_IF_NOT))
        relations[0] = -math.inf  # as a rule this is the intercept, to which the other directions are orthogonal
        chosen = np.argsort(-relations, kind="stable")[: min(MOST_TILTED_COLUMNS, len(little) - 1)]
        directions = linalg.solve_triangular(metric, np.eye(len(little))[:, chosen]).T
        return [self.joined(self.plain.working, little + tilt * own) for own in directions for tilt in (TILT, -TILT)]
