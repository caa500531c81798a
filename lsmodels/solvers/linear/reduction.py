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
from lsmodels.solvers.linear import dense as triangles
from lsmodels.solvers.rows import Block, Rows, add, scale_rows
from lsmodels.solvers.solution import Factorisation, Triangular, column_norms

T = TypeVar("T")

# Turns a block into x, y and weights, and anything else that should be summed over the blocks.
Prepare = Callable[[Block], tuple[Matrix, Array, Array | None, Any]]


@dataclass(frozen=True, eq=False)
class Reduction:
    route: str
    factorisation: Factorisation
    kept: Array
    effects: Array  # Qᵀb
    residual_norm: float
    error: float  # the factor's relative error, which is also the rate at which refinement converges
    triangle: Array | None = None  # of all the shifted columns and b, aliased ones included

    @lazy
    def coef(self) -> Array:
        """The solution for the kept, shifted columns."""
        return self.factorisation.backward(self.effects)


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
    factorisation = Triangular(triangle[:-1, :-1], shift)
    if shift is not None and (triangles.DATA_NOISE * factorisation.norms @ np.abs(factorisation.inverse)).max() >= 1:
        return None
    kept = np.arange(len(gram) - 1)
    return Reduction(
        "cholesky", factorisation, kept, triangle[:-1, -1], triangle[-1, -1], 2 * ROUNDOFF * condition, triangle
    )


def from_triangle(triangle: Array, shift: Array | None) -> Reduction:
    if not np.isfinite(triangle).all():
        raise FitError("the design overflows double precision; rescale the largest columns or weights")
    kept, square = triangles.drop_aliased(triangle, triangles.rounding_noise(triangle, shift))
    factorisation = Triangular(square[:-1, :-1], None if shift is None or not len(kept) else shift[kept])
    condition = float(np.linalg.norm(column_norms(factorisation.r)[:, None] * factorisation.inverse))
    return Reduction(
        "qr", factorisation, kept, square[:-1, -1], abs(square[-1, -1]), 8 * ROUNDOFF * condition, triangle
    )
