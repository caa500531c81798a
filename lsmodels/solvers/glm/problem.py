"""The passes over the rows that fitting a GLM is made of.

The main one, `GlmProblem.evaluate`, gives the deviance at some coefficients and Newton's step from there. It factorises
the design weighted by each row's curvature, and forms the score Xᵀu directly: IRLS's working response u/w would be
enormous in a badly fitted row, whose weight w vanishes while its score u does not.

To save digits, a typical value of each column, its `shift`, is subtracted from it. That changes only the intercept.
All coefficients here are those of the shifted columns.
"""

import math
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple

import numpy as np

from lsmodels.common import ROUNDOFF, Array, Matrix, lazy
from lsmodels.errors import FitError
from lsmodels.solvers.factorisation import CholeskyFactorisation
from lsmodels.solvers.glm.distribution import RowTerms
from lsmodels.solvers.glm.families import Family
from lsmodels.solvers.glm.line_search import LineTrial
from lsmodels.solvers.glm.newton_step import excess_curvature, newton_step
from lsmodels.solvers.linear.reduction import Prepare, PreparedBlock
from lsmodels.solvers.linear.routes import reduce_rows
from lsmodels.solvers.rows import Block, Rows
from lsmodels.solvers.solution import widen

# Where the rows that still have weight don't determine every coefficient, all rows get this share of the mean weight
# on top of their own: the least of these that restores the rank.
DAMPINGS = (1e-16, 1e-8, 1.0)
PREDICTOR_ROUNDING = 16 * ROUNDOFF  # the error of a predictor, as a share of the sum of the sizes of its terms


class ImpossibleMean(Exception):
    """Some mean is outside the family's range, or the deviance is not finite."""


class _DevianceTooHigh(Exception):
    """The deviance is already too high for the coefficients to be of use, so their factorisation is spared."""


class GlmTotals(NamedTuple):
    """The sums over the rows at some coefficients."""

    deviance: float
    objective: float  # the deviance, with the barrier or Firth's penalty if there is one
    pearson: float  # Pearson's χ²
    predictor_squares: float  # weighted, and without the offset
    weight: float


@dataclass(frozen=True, eq=False)
class GlmIterate:
    """Some coefficients, with Newton's step from them and all else that a pass over the rows finds there."""

    coef: Array
    totals: GlmTotals
    score: Array
    step: Array
    factorisation: CholeskyFactorisation  # of the weighted design
    factorisation_error: float  # relative
    least_weight: float  # among the rows that have a prior weight
    damped: bool  # whether the weights alone left some coefficient undetermined

    @property
    def decrement(self) -> float:
        """Newton's decrement: the step's length in standard errors, for a dispersion of 1.

        Its square is the drop in the objective that the step promises.
        """
        return math.sqrt(max(float(self.score @ self.step), 0.0))

    def solve(self, vector: Array, excess: Matrix | None) -> Array:
        """Return the inverse of the Hessian times a vector. `excess` is as in `newton_step`."""
        return newton_step(self.factorisation, vector, excess)

    def for_shifted_rows(self) -> CholeskyFactorisation:
        """Return the factorisation as it applies to rows from which the shift has already been subtracted."""
        return replace(self.factorisation, shift=None)  # type: ignore[type-var]


@dataclass(frozen=True, eq=False)
class Weighing:
    """How one pass weighs the rows: by the size of their curvature, and `extra_weight` times their prior weight.

    The other fields are as in `GlmProblem` and its `evaluate`.
    """

    family: Family
    expected: bool
    barrier: float
    stiffness: float
    extra_weight: float
    ceiling: float

    @property
    def may_be_concave(self) -> bool:
        return not (self.expected or self.family.traits.convex)

    def of(self, block: Block, x_coef: Array) -> "WeighedRows":
        """Return the block's rows at a predictor, which is given without the offset."""
        family = self.family
        y, prior = family.observed(block)
        eta = x_coef if block.offset is None else x_coef + block.offset
        terms, penalty = _terms_with_barrier(family, y, prior, eta, self.barrier, self.stiffness)
        deviance = float(terms.deviance.sum())
        if not math.isfinite(deviance):
            raise ImpossibleMean
        if deviance > self.ceiling:
            raise _DevianceTooHigh

        if self.expected:
            terms = terms._replace(curvature=terms.information)
        weights = np.abs(terms.curvature)
        least_weight = float(weights.min(initial=math.inf, where=_has_weight(prior)))
        totals = GlmTotals(
            deviance=deviance,
            objective=deviance + penalty,
            pearson=float(terms.score @ family.working_residual(terms)),
            predictor_squares=float((weights * x_coef) @ x_coef),
            weight=float(weights.sum()),
        )
        if self.extra_weight:
            weights = weights + self.extra_weight * (1.0 if prior is None else prior)
        return WeighedRows(terms, weights, totals, least_weight)


class WeighedRows(NamedTuple):
    """A block's part in Newton's step."""

    terms: RowTerms
    weights: Array
    totals: GlmTotals
    least_weight: float


class _PassSums(NamedTuple):
    """What a pass adds up over the blocks, beside the factorisation."""

    totals: GlmTotals
    score: Array
    excess: Matrix | None  # as in `newton_step`; None where no row can have a negative curvature
    least_weights: list[float]  # one for each block, since adding lists joins them


@dataclass(frozen=True, eq=False)
class GlmProblem:
    """The rows of a GLM. A `barrier` above zero adds −2·barrier·log(distance) for each row that can reach an edge.

    The functions that a pass applies to each block must not refer to the problem, or its rows would travel with them
    to every worker.
    """

    rows: Rows
    family: Family
    shift: Array | None
    barrier: float = 0.0
    # Whether a step may come from sparse cross-products of doubtful accuracy, in place of a far dearer QR.
    provisional: bool = field(default=False, kw_only=True)

    has_leverages: ClassVar[bool] = True  # whether an iterate's factorisation is of all the columns

    @lazy
    def tabled_rows(self) -> Rows:
        """The rows, for a pass that takes only products of their matrix."""
        return self.rows.with_tables()

    def evaluate(
        self,
        coef: Array,
        *,
        expected: bool = False,
        stiffness: float | None = None,
        ceiling: float = math.inf,
        dampings: tuple[float, ...] = DAMPINGS,
    ) -> GlmIterate | None:
        """Return the iterate at `coef`, with a step by the observed curvature or the `expected` one.

        The result is None if the deviance is above `ceiling`, or if none of the `dampings` gives independent columns.
        Outside the family's range `ImpossibleMean` is raised. `stiffness` replaces the barrier in the curvature alone.
        """
        solved = False
        refusal: FitError | None = None
        for damping in (0.0, *dampings):
            extra_weight = damping * self._mean_weight(coef) if damping else 0.0
            weighing = Weighing(self.family, expected, self.barrier, stiffness or self.barrier, extra_weight, ceiling)
            try:
                iterate = self.weighed_by(weighing, coef)
            except _DevianceTooHigh:
                return None
            except FitError as error:  # the sparse route refuses weights that make the columns nearly dependent
                refusal = error
                continue
            if iterate is not None:
                return iterate
            solved = True
        if not solved and refusal is not None:
            raise refusal
        return None

    def weighed_by(self, weighing: Weighing, coef: Array) -> GlmIterate | None:
        """Factorise the weighted design. Return the iterate, or None if these weights make the columns dependent."""

        def prepare(block: Block) -> PreparedBlock[_PassSums]:
            terms, weights, totals, least_weight = weighing.of(block, block.x @ coef)
            excess = excess_curvature(block.x, terms.curvature) if weighing.may_be_concave else None
            sums = _PassSums(totals=totals, score=terms.score @ block.x, excess=excess, least_weights=[least_weight])
            no_response = np.zeros(len(weights))
            return PreparedBlock(block.x, no_response, weights, sums=sums)

        method = "provisional" if self.provisional else "auto"
        reduction, sums = reduce_rows(self.tabled_rows, prepare, self.shift, method)
        if not np.isfinite(sums.score).all():
            raise ImpossibleMean
        if len(reduction.kept) < len(coef):
            return None
        return GlmIterate(
            coef=coef,
            totals=sums.totals,
            score=sums.score,
            step=newton_step(reduction.factorisation, sums.score, sums.excess),
            factorisation=reduction.factorisation,
            factorisation_error=reduction.error,
            least_weight=min(sums.least_weights),
            damped=weighing.extra_weight > 0,
        )

    def regress(self, prepare: Prepare[None]) -> tuple[Array, int]:
        """Return the least-squares coefficients of the rows that `prepare` makes, zero where aliased, and the rank."""
        reduction, _ = reduce_rows(self.tabled_rows, prepare, self.shift)
        return widen(reduction.coef, reduction.kept, self.rows.shape[1], 0.0), len(reduction.kept)

    def _mean_weight(self, coef: Array) -> float:
        """Return the average size of the rows' curvature for a unit of prior weight, or 1 if that is zero."""
        family = self.family

        def sum_weights(block: Block) -> Array:
            y, prior = family.observed(block)
            terms = family.terms(y, prior, block.predictor(coef))
            sizes = np.maximum(np.abs(terms.curvature), terms.information)
            return np.array([sizes.sum(), len(y) if prior is None else prior.sum()])

        weight, prior_weight = self.tabled_rows.fold(sum_weights, shift=self.shift)
        return float(weight / prior_weight) or 1.0

    def score(self, coef: Array) -> Array:
        """Return the score alone, by a pass without the cross-products, which are most of its cost."""
        family = self.family

        def block_score(block: Block) -> Array:
            score: Array = family.block_terms(block, coef).score @ block.x
            return score

        return self.tabled_rows.fold(block_score, shift=self.shift)

    def try_length(self, iterate: GlmIterate, length: float) -> LineTrial:
        """Return the objective and its slope, some `length` along the iterate's step."""
        family, barrier = self.family, self.barrier
        step = iterate.step
        coef = iterate.coef + length * step

        def value_and_slope(block: Block) -> Array:
            y, prior = family.observed(block)
            terms, penalty = _terms_with_barrier(family, y, prior, block.predictor(coef), barrier, stiffness=0.0)
            return np.array([terms.deviance.sum() + penalty, -2 * terms.score @ (block.x @ step)])

        value, slope = self.tabled_rows.fold(value_and_slope, shift=self.shift).tolist()
        if not (math.isfinite(value) and math.isfinite(slope)):
            return LineTrial(length, math.inf, math.nan)
        return LineTrial(length, value, slope)

    def largest_move(self, iterate: GlmIterate) -> float:
        """Return the most that the iterate's step changes any row's predictor beyond rounding, relative to its size."""
        family = self.family
        coef, step = iterate.coef, iterate.step

        def largest_in_block(block: Block) -> float:
            changes = np.abs(block.x @ step) - predictor_rounding(block, coef)
            moves = changes / (np.abs(block.predictor(coef)) + family.predictor_unit)
            return float(moves.max(initial=0.0, where=_has_weight(family.prior_weights(block))))

        return self.tabled_rows.fold(largest_in_block, max, self.shift)


def predictor_rounding(block: Block, coef: Array) -> Array:
    """Return how much of each row's predictor may be rounding error."""
    sizes: Array = abs(block.x) @ np.abs(coef)
    if block.offset is not None:
        sizes = sizes + np.abs(block.offset)
    return PREDICTOR_ROUNDING * sizes


def _has_weight(prior: Array | None) -> Array | bool:
    """Return a mask of the rows that have a prior weight, or True if all do, as NumPy's `where=` takes it."""
    return True if prior is None else prior > 0


def _terms_with_barrier(
    family: Family, y: Array, prior: Array | None, eta: Array, barrier: float, stiffness: float
) -> tuple[RowTerms, float]:
    """Return the rows' terms with the barrier's score and curvature added, and the barrier's value."""
    terms = family.terms(y, prior, eta)
    if not barrier:
        return terms, 0.0
    distance = family.from_edge(y, prior, eta)
    penalty = -2 * barrier * float(np.log(np.abs(distance[np.isfinite(distance)])).sum())
    score = terms.score + barrier / distance
    curvature = terms.curvature + stiffness / distance**2
    return terms._replace(score=score, curvature=curvature), penalty
