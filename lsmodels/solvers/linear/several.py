"""Least squares for several responses on one design, whose `y` has a column for each.

The design is factorised once, by whichever route suits it, and AᵀB and BᵀB are totalled in the same pass. Each response
is then judged and refined as if it were alone, so it gets the digits that it would get alone. Where cross-products
would lose digits of the residuals' covariance, a second pass forms the residuals themselves.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.doubled import powers_of_two_above, two_sum
from lsmodels.solvers.factorisation import Triangular, column_norms, r_factor, vector_norm
from lsmodels.solvers.linear.dense import DATA_NOISE, SOLVER_NOISE, drop_aliased, merge_triangles
from lsmodels.solvers.linear.reduction import PreparedBlock, Reduction
from lsmodels.solvers.linear.refinement import HARMLESS_CANCELLATION, Refined, Refinement, refine, refinement_needed
from lsmodels.solvers.linear.routes import reduce_rows
from lsmodels.solvers.linear.solve import LinearSolution, assemble
from lsmodels.solvers.rows import Block, Rows, StoredRows, add
from lsmodels.solvers.sampling import rounded_medians, rows_for_medians
from lsmodels.solvers.solution import widen

T = TypeVar("T")


class ResponseFrame(NamedTuple):
    """What is subtracted from each response, and the power of two that it is divided by to keep squares in range."""

    origins: Array
    units: Array

    @staticmethod
    def of(rows: StoredRows) -> "ResponseFrame":
        """Return the frame of some rows, from a sample of them."""
        block = rows.block(rows_for_medians(rows.shape[0]))
        y = block.y if block.weights is None else block.y[block.weights > 0]
        has_origin = rows.shiftable is not None and len(y) > 0
        origins = rounded_medians(y.copy()) if has_origin else np.zeros(y.shape[1])
        return ResponseFrame(origins, powers_of_two_above(np.abs(y - origins).max(axis=0, initial=0.0)))

    def responses(self, block: Block) -> Array:
        """Return what the shifted columns must fit, in the frame's units."""
        y: Array = block.y - self.origins
        if block.offset is not None:
            y -= block.offset[:, None]
        y /= self.units
        return y


@dataclass(frozen=True, eq=False)
class SeveralSolutions:
    """The solutions for all responses.

    Attributes:
        each: The solution for each response. They share one factorisation, and have no triangles.
        residual_root: A square upper triangle T, such that TᵀT is the residuals' weighted cross-products.
        dependent: The responses whose residuals are mere rounding, or combinations of those of earlier responses.
        triangle: Rows with the cross-products of the shifted columns and the fitted values, if the route made any.
    """

    each: tuple[LinearSolution, ...]
    residual_root: Array
    dependent: Array
    triangle: Array | None


@dataclass(frozen=True, eq=False)
class OneResponse(Rows):
    """Rows with one of their responses, which has this `origin` if there is an intercept."""

    rows: Rows
    position: int
    origin: float

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.shape

    @property
    def sparse(self) -> bool:
        return self.rows.sparse

    def centre(self) -> tuple[Array | None, float]:
        return self.rows.centre()[0], self.origin

    def fold(self, reduce: Callable[[Block], T], merge: Callable[[T, T], T] = add, shift: Array | None = None) -> T:
        position = self.position  # the function below may be sent to another process, so it must not hold the data
        return self.rows.fold(lambda block: reduce(block._replace(y=block.y[:, position])), merge, shift)


def solve_several(rows: Rows, frame: ResponseFrame, nobs: int, method: str = "auto") -> SeveralSolutions:
    """Do as `solve_linear` does, for each column of the response."""
    shift, _ = rows.centre()
    if shift is None:
        frame = ResponseFrame(np.zeros(len(frame.units)), np.maximum(frame.units, powers_of_two_above(frame.origins)))

    def prepare(block: Block) -> PreparedBlock[tuple[Array, Array]]:
        y = frame.responses(block)
        weighted = y if block.weights is None else y * block.weights[:, None]
        return PreparedBlock(block.x, np.zeros(len(y)), block.weights, sums=(block.x.T @ weighted, y.T @ weighted))

    shared, (with_columns, among_responses) = reduce_rows(rows, prepare, shift, method)
    effects = np.array([shared.factorisation.forward(products[shared.kept]) for products in with_columns.T])
    left = np.nan_to_num(among_responses - effects @ effects.T, nan=0.0, posinf=0.0, neginf=0.0)
    reductions = [
        replace(shared, effects=own * unit, residual_norm=math.sqrt(max(squares, 0.0)) * unit, triangle=None)
        for own, squares, unit in zip(effects, left.diagonal(), frame.units, strict=True)
    ]
    needed = [refinement_needed(rows, reduction) for reduction in reductions]
    refined: list[Refined | None] = [None] * len(needed)
    for position, origin in enumerate(frame.origins.tolist()):
        if needed[position] is Refinement.DOUBLED:
            refined[position] = refine(OneResponse(rows, position, origin), reductions[position], shift, origin)

    terms = np.array([_size_of_terms(reduction, own) for reduction, own in zip(reductions, refined, strict=True)])
    if set(needed) == {Refinement.NONE} and _loses_few_digits(left, terms / frame.units):
        root = np.linalg.cholesky(left).T * frame.units
    else:
        root, refined = _from_residuals(rows, frame, shift, reductions, refined)

    each = []
    for reduction, own, origin in zip(reductions, refined, frame.origins.tolist(), strict=True):
        if own is not None and isinstance(shared.factorisation, Triangular):  # those from AᵀB had fewer digits
            reduction = replace(reduction, effects=shared.factorisation.r @ own.coef.high)
        each.append(assemble(reduction, rows.shape[1], nobs, shift, origin, own))
    triangle = None
    if shared.triangle is not None:
        columns = shared.triangle[:, :-1]
        triangle = np.column_stack([columns, *(columns @ solved.centred for solved in each)])
    noise = SOLVER_NOISE * terms + DATA_NOISE * np.array([solved.solution.response_norm for solved in each])
    return SeveralSolutions(tuple(each), root, _dependent(root, noise, nobs - len(shared.kept)), triangle)


def _size_of_terms(reduction: Reduction, refined: Refined | None) -> float:
    """Return the size of the terms that a response's residual is the difference of."""
    size = math.hypot(vector_norm(reduction.effects), reduction.residual_norm)
    if not isinstance(reduction.factorisation, Triangular):
        return size
    coef = reduction.coef if refined is None else refined.coef.high
    return math.hypot(size, vector_norm(coef * column_norms(reduction.factorisation.r)))


def _loses_few_digits(cross_products: Array, terms: Array) -> bool:
    """Return whether every combination of the responses has a residual that is not small beside its terms."""
    return bool(np.linalg.eigvalsh(cross_products / terms / terms[:, None])[0] > HARMLESS_CANCELLATION**-2)


def _from_residuals(
    rows: Rows, frame: ResponseFrame, shift: Array | None, reductions: list[Reduction], refined: list[Refined | None]
) -> tuple[Array, list[Refined | None]]:
    """Return the triangle of the residuals themselves, and give one step of refinement to all that have had none."""
    factorisation, kept, count = reductions[0].factorisation, reductions[0].kept, len(reductions)
    starts = [first.coef if own is None else own.coef.high for first, own in zip(reductions, refined, strict=True)]
    coef = widen(np.column_stack(starts) / frame.units, kept, rows.shape[1], 0.0)

    def reduce(block: Block) -> tuple[Array, Array]:
        residuals = frame.responses(block)
        residuals -= block.x @ coef
        if block.weights is None:
            return block.x.T @ residuals, r_factor(residuals)
        weights = block.weights[:, None]
        return block.x.T @ (residuals * weights), r_factor(residuals * np.sqrt(weights))

    gradients, triangle = rows.fold(reduce, lambda a, b: (a[0] + b[0], merge_triangles(a[1], b[1])), shift)
    lengths, norms, stepped = column_norms(triangle), [], list(refined)
    for position, (own, length, unit) in enumerate(zip(refined, lengths, frame.units, strict=True)):
        if own is None:
            effects = factorisation.forward(gradients[kept, position])
            norm = math.sqrt(max(length * length - effects @ effects, 0.0)) * unit
            own = stepped[position] = Refined(two_sum(starts[position], factorisation.backward(effects * unit)), norm)
        norms.append(own.residual_norm)
    root = np.zeros((count, count))
    root[: len(triangle)] = triangle / np.where(lengths > 0, lengths, 1.0) * norms
    return root, stepped


def _dependent(root: Array, noise: Array, df_residual: int) -> Array:
    """Return the responses whose residuals add nothing but rounding to those of the earlier ones."""
    independent, _ = drop_aliased(np.pad(root, (0, 1)), noise)
    return np.setdiff1d(np.arange(len(root)), independent[: max(df_residual, 0)])
