"""The passes over the rows that fitting a GLM is made of.

The main one, `Problem.at`, gives the deviance at some coefficients and Newton's step from there. It factorises the
design weighted by each row's curvature, and forms the score Xᵀu directly: IRLS's working response u/w would be
enormous in a badly fitted row, whose weight w vanishes while its pull u does not.

All coefficients here are those of the shifted columns.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lsmodels.common import ROUNDOFF, Array, Matrix
from lsmodels.errors import FitError
from lsmodels.solvers.glm.families import Family
from lsmodels.solvers.glm.likelihood import RowTerms
from lsmodels.solvers.glm.line_search import Trial
from lsmodels.solvers.linear.reduction import Reduction
from lsmodels.solvers.linear.routes import reduce_rows
from lsmodels.solvers.rows import Block, Rows, scale_rows
from lsmodels.solvers.solution import Factorisation

# Where the rows that still have weight don't determine every coefficient, all rows get this share of the mean weight
# on top of their own: the least of these that restores the rank.
DAMPINGS = (1e-16, 1e-8, 1.0)
PREDICTOR_ROUNDING = 16 * ROUNDOFF  # of the sum of the sizes of a predictor's terms
# Conjugate gradients correct a step for rows of negative curvature, until this much of the score is left.
CORRECTION_TOLERANCE = 1e-10
MOST_CORRECTIONS = 200


class Totals(NamedTuple):
    """Sums over the rows."""

    deviance: float
    objective: float  # the deviance, with the barrier if there is one
    pearson: float
    predictor_squares: float  # weighted, and without the offset
    weight: float
    prior_weight: float


@dataclass(frozen=True, eq=False)
class Point:
    """Some coefficients, and what a pass over the rows finds there."""

    coef: Array
    totals: Totals
    score: Array
    step: Array
    factorisation: Factorisation
    factor_error: float
    least_weight: float
    damped: bool  # whether the weights alone left some coefficient undetermined

    @property
    def size(self) -> float:
        """The step's length in units of standard errors, for a dispersion of 1. Its square is the promised gain."""
        return math.sqrt(max(float(self.score @ self.step), 0.0))


class Impossible(Exception):
    """Some mean is outside the family's range, or the deviance is not finite."""


def _terms_with_barrier(
    family: Family, block: Block, eta: Array, barrier: float, stiffness: float
) -> tuple[RowTerms, float]:
    """The rows' terms with the barrier's score and curvature added, and the barrier's value."""
    y, prior = family.observed(block)
    terms = family.terms(y, prior, eta)
    if not barrier:
        return terms, 0.0
    inward = family.from_edge(y, prior, eta)
    value = -2 * barrier * float(np.log(np.abs(inward[np.isfinite(inward)])).sum())
    score, curvature = terms.score + barrier / inward, terms.curvature + stiffness / inward**2
    return terms._replace(score=score, curvature=curvature), value


@dataclass(frozen=True, eq=False)
class Problem:
    """The rows of a GLM. A `barrier` above zero adds −2·barrier·log(distance) for each row that can reach an edge.

    The functions that a pass applies to each block must not refer to the problem, or its rows would travel with them
    to every worker.
    """

    rows: Rows
    family: Family
    shift: Array | None
    barrier: float = 0.0

    def at(
        self,
        coef: Array,
        *,
        expected: bool = False,
        stiffness: float | None = None,
        ceiling: float = math.inf,
        dampings: tuple[float, ...] = DAMPINGS,
    ) -> Point | None:
        """The point with its step, by the observed curvature or the `expected` one.

        It is None if the deviance is above `ceiling`, or if none of the `dampings` gives independent columns. Outside
        the family's range `Impossible` is raised. `stiffness` stands for the barrier in the curvature.
        """
        found: tuple[Reduction, Totals, Array, Matrix | None, float] | None = None
        extra_weight, refusal = 0.0, None
        for damping in (0.0, *dampings):
            if damping:
                extra_weight = damping * self._mean_weight(coef)
            try:
                found = self._reduce(coef, expected, stiffness or self.barrier, extra_weight, ceiling)
            except _TooHigh:
                return None
            except FitError as problem:  # the sparse route refuses weights that make the columns nearly dependent
                refusal = problem
                continue
            reduction, totals, score, concave, least_weight = found
            if len(reduction.kept) == len(coef):
                step = _newton_step(reduction.factorisation, score, concave)
                return Point(
                    coef, totals, score, step, reduction.factorisation, reduction.error, least_weight, damping > 0
                )
        if found is None and refusal is not None:
            raise refusal
        return None

    def _reduce(
        self, coef: Array, expected: bool, stiffness: float, extra_weight: float, ceiling: float
    ) -> tuple[Reduction, Totals, Array, Matrix | None, float]:
        family, barrier = self.family, self.barrier
        concave_rows = not (expected or family.convex)

        def prepare(block: Block) -> tuple[Matrix, Array, Array, tuple[Array, Array, Matrix | None, list[float]]]:
            linear = block.x @ coef
            eta = linear if block.offset is None else linear + block.offset
            terms, penalty = _terms_with_barrier(family, block, eta, barrier, stiffness)
            deviance = float(terms.deviance.sum())
            if not math.isfinite(deviance):
                raise Impossible
            if deviance > ceiling:
                raise _TooHigh
            weights, concave = terms.information if expected else terms.curvature, None
            if concave_rows:
                scaled = scale_rows(block.x.copy(), np.sqrt(np.maximum(-2 * weights, 0.0)))
                concave = scaled.T @ scaled
            weights, prior = np.abs(weights), family.observed(block)[1]
            prior_weight = len(weights) if prior is None else prior.sum()
            least = weights.min(initial=math.inf, where=True if prior is None else prior > 0)
            sums = [
                deviance,
                deviance + penalty,
                terms.score @ family.working_residual(terms),
                (weights * linear) @ linear,
                weights.sum(),
                prior_weight,
            ]
            if extra_weight:
                weights = weights + extra_weight * (1.0 if prior is None else prior)
            return block.x, np.zeros(len(weights)), weights, (np.array(sums), terms.score @ block.x, concave, [least])

        reduction, (sums, score, concave, least) = reduce_rows(self.rows, prepare, self.shift)
        if not np.isfinite(score).all():
            raise Impossible
        return reduction, Totals(*sums.tolist()), score, concave, float(min(least))

    def _mean_weight(self, coef: Array) -> float:
        """The size of the rows' curvature for each unit of prior weight, on average; never zero."""
        family = self.family

        def reduce(block: Block) -> Array:
            y, prior = family.observed(block)
            terms = family.terms(y, prior, block.predictor(coef))
            sizes = np.maximum(np.abs(terms.curvature), terms.information)
            return np.array([sizes.sum(), len(y) if prior is None else prior.sum()])

        weight, prior_weight = self.rows.fold(reduce, shift=self.shift)
        return float(weight / prior_weight) or 1.0

    def score(self, coef: Array) -> Array:
        """The score alone: a pass without the cross-products, which are most of its cost."""
        family = self.family

        def reduce(block: Block) -> Array:
            return family.terms(*family.observed(block), block.predictor(coef)).score @ block.x

        return self.rows.fold(reduce, shift=self.shift)

    def along(self, point: Point, length: float) -> Trial:
        """The objective and its slope, some `length` along the point's step."""
        family, barrier = self.family, self.barrier
        coef, step = point.coef + length * point.step, point.step

        def reduce(block: Block) -> Array:
            terms, penalty = _terms_with_barrier(family, block, block.predictor(coef), barrier, 0.0)
            return np.array([terms.deviance.sum() + penalty, -2 * terms.score @ (block.x @ step)])

        value, slope = self.rows.fold(reduce, shift=self.shift).tolist()
        if not (math.isfinite(value) and math.isfinite(slope)):
            return Trial(length, math.inf, math.nan)
        return Trial(length, value, slope)

    def largest_move(self, point: Point) -> float:
        """The most that the point's step changes any row's predictor beyond rounding, relative to its size."""
        family, coef, step = self.family, point.coef, point.step

        def reduce(block: Block) -> float:
            change = np.abs(block.x @ step) - predictor_rounding(block, coef)
            prior = family.observed(block)[1]
            moves = change / (np.abs(block.predictor(coef)) + family.predictor_unit)
            return float(moves.max(initial=0.0, where=True if prior is None else prior > 0))

        return self.rows.fold(reduce, max, self.shift)


class _TooHigh(Exception):
    """The deviance is already too high for the point to be of use, so its factorisation is spared."""


def predictor_rounding(block: Block, coef: Array) -> Array:
    """How much of each row's predictor may be rounding error."""
    sizes = abs(block.x) @ np.abs(coef)
    return PREDICTOR_ROUNDING * (sizes if block.offset is None else sizes + np.abs(block.offset))


def _newton_step(factorisation: Factorisation, score: Array, concave: Matrix | None) -> Array:
    """Solve (RᵀR − concave)·step = score, by conjugate gradients with the factor R as preconditioner.

    The iteration ends early if it meets negative curvature, so that the step always leads downhill (Dembo and
    Steihaug 1983).
    """
    whitened = factorisation.forward(score)
    if concave is None:
        return factorisation.backward(whitened)
    solution, residual, direction = np.zeros(len(whitened)), whitened, whitened
    for _ in range(MOST_CORRECTIONS):
        image = direction - factorisation.forward(concave @ factorisation.backward(direction))
        curvature, squares = direction @ image, residual @ residual
        if not curvature > 0:
            solution = solution + direction
            break
        solution = solution + squares / curvature * direction
        residual = residual - squares / curvature * image
        if residual @ residual <= CORRECTION_TOLERANCE**2 * (whitened @ whitened):
            break
        direction = residual + (residual @ residual) / squares * direction
    return factorisation.backward(solution)
