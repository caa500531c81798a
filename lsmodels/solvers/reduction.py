"""One pass over the rows that reduces a weighted least-squares problem to a factor and a first solution.

Linear fits take one such pass; IRLS and Levenberg–Marquardt take one for each step, with a `prepare` that turns a
block into the rows of their linearised problem.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from lsmodels.common import ROUNDOFF, Array, Matrix, lazy
from lsmodels.errors import FitError
from lsmodels.solvers import dense as triangles
from lsmodels.solvers.record import Factor, Triangular, column_norms
from lsmodels.solvers.rows import Block, Rows, add, scale_rows

T = TypeVar("T")

# Turns a block into x, y and weights, and anything else that should be summed over the blocks.
Prepare = Callable[[Block], tuple[Matrix, Array, Array | None, Any]]

ENOUGH = 1e-12  # cross-products will do if they lose no more than this, relatively
LARGEST_DENSE = 10_000  # columns


@dataclass(frozen=True, eq=False)
class Reduction:
    route: str
    factor: Factor
    kept: Array
    effects: Array  # Qᵀb
    residual_norm: float
    error: float  # the factor's relative error, which is also the rate at which refinement converges
    triangle: Array | None = None  # of all the shifted columns and b, aliased ones included

    @lazy
    def coef(self) -> Array:
        """The solution for the kept, shifted columns."""
        return self.factor.backward(self.effects)


def reduce_rows(rows: Rows, prepare: Prepare, shift: Array | None, method: str = "auto") -> tuple[Reduction, Any]:
    """Reduce by `method`; "auto" takes the fastest route whose own error estimate is small enough, and "dense" the
    fastest that gives a triangle."""
    if method == "sparse" or (method == "auto" and rows.sparse):
        from lsmodels.solvers.sparse import reduce_sparse

        reduction, extra = reduce_sparse(rows, prepare, shift)
        affordable = rows.shape[0] * rows.shape[1] ** 2 < 1e12 and rows.shape[1] <= LARGEST_DENSE
        if reduction is not None and (reduction.error < 1e-6 or method == "sparse" or not affordable):
            return reduction, extra
        if method == "sparse" or not affordable:
            raise FitError(
                "the columns are too nearly dependent for the sparse route, which squares the condition number; "
                'drop or centre the collinear ones, or use method="qr"'
            )
        method = "qr"
    if rows.shape[1] > LARGEST_DENSE:
        raise FitError(
            f"{rows.shape[1]:,} columns are too many for a dense factorisation (the limit is {LARGEST_DENSE:,}); "
            'use method="cgls", or ls.ridge where the columns outnumber the rows'
        )
    if method != "qr":
        gram, extra = fold_weighted(rows, prepare, shift, triangles.cross_products, add)
        reduction = from_cross_products(gram, shift)
        if reduction is not None and reduction.error <= (1e-3 if method == "cholesky" else ENOUGH):
            return reduction, extra
        if method == "cholesky":
            raise FitError('the columns are too nearly dependent for method="cholesky"; use method="qr"')
    triangle, extra = fold_triangle(rows, prepare, shift)
    return from_triangle(triangle, shift), extra


def fold_triangle(rows: Rows, prepare: Prepare, shift: Array | None) -> tuple[Array, Any]:
    """The R factor of [A b], by merging those of the blocks."""
    return fold_weighted(rows, prepare, shift, triangles.qr_triangle, triangles.merge_triangles)


def fold_weighted(
    rows: Rows, prepare: Prepare, shift: Array | None, reduce: Callable[[Matrix, Array], T], merge: Callable[[T, T], T]
) -> tuple[T, Any]:
    def weighted(block: Block) -> tuple[T, Any]:
        x, y, weights, extra = prepare(block)
        if weights is not None:
            root = np.sqrt(weights)
            x, y = scale_rows(x, root), y * root
        return reduce(x, y), extra

    return rows.fold(weighted, lambda a, b: (merge(a[0], b[0]), add(a[1], b[1])), shift)


def from_cross_products(gram: Array, shift: Array | None) -> Reduction | None:
    """None if a column is, or may be, aliased."""
    found = triangles.cholesky_triangle(gram)
    if found is None:
        return None
    triangle, condition = found
    factor = Triangular(triangle[:-1, :-1], shift)
    if shift is not None and (triangles.DATA_NOISE * factor.norms @ np.abs(factor.inverse)).max() >= 1:
        return None
    kept = np.arange(len(gram) - 1)
    return Reduction("cholesky", factor, kept, triangle[:-1, -1], triangle[-1, -1], 2 * ROUNDOFF * condition, triangle)


def from_triangle(triangle: Array, shift: Array | None) -> Reduction:
    if not np.isfinite(triangle).all():
        raise FitError("the design overflows double precision; rescale the largest columns or weights")
    kept, square = triangles.drop_aliased(triangle, triangles.rounding_noise(triangle, shift))
    factor = Triangular(square[:-1, :-1], None if shift is None or not len(kept) else shift[kept])
    condition = float(np.linalg.norm(column_norms(factor.r)[:, None] * factor.inverse))
    return Reduction("qr", factor, kept, square[:-1, -1], abs(square[-1, -1]), 8 * ROUNDOFF * condition, triangle)
