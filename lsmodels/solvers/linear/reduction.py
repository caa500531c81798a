"""One pass over the rows that reduces a weighted least-squares problem to a factorisation and a first solution.

A linear fit takes one such pass. IRLS and Levenberg–Marquardt take one for each step, with a `prepare` that turns a
block into the rows of their linearised problem, and that can total their objective on the way:

    def prepare(block):
        residual = block.y - block.predictor(coef)
        return PreparedBlock(block.x, residual, block.weights, sums=residual @ residual)

    reduction, squares = reduce_rows(rows, prepare, shift)
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from lsmodels.common import ROUNDOFF, Array, Matrix, lazy
from lsmodels.errors import FitError
from lsmodels.solvers.cross_tables import CrossTables, cross_tables
from lsmodels.solvers.factorisation import CholeskyFactorisation, Triangular, column_norms
from lsmodels.solvers.linear.dense import (
    DATA_NOISE,
    cholesky_triangle,
    drop_aliased,
    merge_triangles,
    qr_triangle,
    rounding_noise,
)
from lsmodels.solvers.linear.table_triangle import table_triangle
from lsmodels.solvers.rows import Block, Rows, add, scale_rows

S = TypeVar("S")
T = TypeVar("T")

# A factorisation's relative error is estimated as a few roundings times a condition number: that of AᵀA for Cholesky,
# and that of A, which is its square root, for QR.
CHOLESKY_ROUNDING = 2 * ROUNDOFF
QR_ROUNDING = 8 * ROUNDOFF
# With fewer rows than this, taking the means of cells saves QR little, and its triangle could get more rows than A has.
LEAST_ROWS_PER_COLUMN = 2


class PreparedBlock(NamedTuple, Generic[S]):
    """The rows that one block adds to a least-squares problem.

    Attributes:
        x: Their columns, which the reduction may overwrite.
        y: Their response, with any offset and origin subtracted.
        weights: Their weights, which have not yet been applied, or None for equal ones.
        sums: Anything else to be totalled over the blocks by `rows.add`, or None.
    """

    x: Matrix
    y: Array
    weights: Array | None
    sums: S


Prepare = Callable[[Block], PreparedBlock[S]]


def columns_alone(block: Block) -> PreparedBlock[None]:
    """The `prepare` for a question about the weighted columns, which needs no response."""
    return PreparedBlock(block.x, np.zeros(len(block.y)), block.weights, sums=None)


def response_less(block: Block, origin: float) -> Array:
    """Return the block's response less the origin and the offset, which is what the shifted columns must fit."""
    y = block.y - origin
    return y if block.offset is None else y - block.offset


@dataclass(frozen=True, eq=False)
class Reduction:
    """A least-squares problem after its pass over the rows.

    Attributes:
        route: The name of the method that made it, such as "cholesky", "qr" or "sparse".
        factorisation: The factorisation of the kept columns.
        kept: The positions of the columns that aren't aliased.
        effects: Qᵀb, with an entry for each kept column.
        residual_norm: The length of the residual, before any refinement.
        error: An estimate of the factorisation's relative error, which is also the rate at which refinement converges.
        triangle: The triangle of all the shifted columns and b, aliased ones included. The sparse route has none.
    """

    route: str
    factorisation: CholeskyFactorisation
    kept: Array
    effects: Array
    residual_norm: float
    error: float
    triangle: Array | None = None

    @lazy
    def coef(self) -> Array:
        """The solution for the kept, shifted columns."""
        return self.factorisation.backward(self.effects)


def fold_weighted(
    rows: Rows,
    prepare: Prepare[S],
    shift: Array | None,
    reduce: Callable[[Matrix, Array], T],
    merge: Callable[[T, T], T],
) -> tuple[T, S]:
    """Fold `reduce` over the blocks of A and b, and return its result with the total of the prepared sums.

    Each block is shifted, then prepared, and then multiplied by the roots of its weights.
    """

    def reduce_block(block: Block) -> tuple[T, S]:
        x, y, weights, sums = prepare(block)
        if weights is not None:
            root_weights = np.sqrt(weights)
            x = scale_rows(x, root_weights)
            y = y * root_weights
        return reduce(x, y), sums

    return rows.without_tables().fold(reduce_block, _beside_sums(merge), shift)


def _beside_sums(merge: Callable[[T, T], T]) -> Callable[[tuple[T, S], tuple[T, S]], tuple[T, S]]:
    """Return the merge of results that each come with their prepared sums."""
    return lambda first, second: (merge(first[0], second[0]), add(first[1], second[1]))


def fold_tables(rows: Rows, prepare: Prepare[S], shift: Array | None) -> tuple[CrossTables, S]:
    """Return the cross-tables of [A b], for rows that have tables, and the total of the prepared sums."""

    def reduce_block(block: Block) -> tuple[CrossTables, S]:
        x, y, weights, sums = prepare(block)
        return cross_tables(x, y, weights), sums

    return rows.fold(reduce_block, shift=shift)


def fold_triangle(rows: Rows, prepare: Prepare[S], shift: Array | None) -> tuple[Array, S]:
    """Return the triangle of [A b], by merging the QR factorisations of the blocks, and the total of the sums."""
    count, width = rows.shape
    if not (rows.has_tables and count > LEAST_ROWS_PER_COLUMN * width):
        return fold_weighted(rows, prepare, shift, qr_triangle, merge_triangles)

    def reduce_block(block: Block) -> tuple[Array, S]:
        x, y, weights, sums = prepare(block)
        return table_triangle(x, y, weights), sums

    return rows.fold(reduce_block, _beside_sums(merge_triangles), shift)


def from_cross_products(gram: Array, shift: Array | None) -> Reduction | None:
    """Return the reduction from the cross-products of the shifted [A b], or None if a column may be aliased."""
    cholesky = cholesky_triangle(gram)
    if cholesky is None:
        return None
    triangle, condition = cholesky
    factorisation = Triangular(triangle[:-1, :-1], shift)
    # Shifted columns can look independent though they differ only by the rounding of the user's larger numbers.
    if shift is not None and (DATA_NOISE * factorisation.norms @ np.abs(factorisation.inverse)).max() >= 1:
        return None
    return Reduction(
        route="cholesky",
        factorisation=factorisation,
        kept=np.arange(len(gram) - 1),
        effects=triangle[:-1, -1],
        residual_norm=triangle[-1, -1],
        error=CHOLESKY_ROUNDING * condition,
        triangle=triangle,
    )


def from_triangle(triangle: Array, shift: Array | None) -> Reduction:
    """Return the reduction from the QR triangle of the shifted [A b], with the aliased columns dropped."""
    if not np.isfinite(triangle).all():
        raise FitError("the design overflows double precision; rescale the largest columns or weights")
    kept, square = drop_aliased(triangle, rounding_noise(triangle, shift))
    kept_shift = shift[kept] if shift is not None and len(kept) else None
    factorisation = Triangular(square[:-1, :-1], kept_shift)
    condition = float(np.linalg.norm(column_norms(factorisation.r)[:, None] * factorisation.inverse))
    return Reduction(
        route="qr",
        factorisation=factorisation,
        kept=kept,
        effects=square[:-1, -1],
        residual_norm=abs(square[-1, -1]),
        error=QR_ROUNDING * condition,
        triangle=triangle,
    )
