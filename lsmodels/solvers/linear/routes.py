"""The choice between the Cholesky, QR and sparse reductions."""

from typing import Any

from lsmodels.common import Array
from lsmodels.errors import FitError
from lsmodels.solvers.linear import dense as triangles
from lsmodels.solvers.linear.reduction import (
    Prepare,
    Reduction,
    fold_triangle,
    fold_weighted,
    from_cross_products,
    from_triangle,
)
from lsmodels.solvers.linear.sparse import reduce_sparse
from lsmodels.solvers.rows import Rows, add

ENOUGH = 1e-12  # cross-products will do if they lose no more than this, relatively
LARGEST_DENSE = 10_000  # columns


def reduce_rows(rows: Rows, prepare: Prepare, shift: Array | None, method: str = "auto") -> tuple[Reduction, Any]:
    """Reduce by `method`; "auto" takes the fastest route whose own error estimate is small enough, and "dense" the
    fastest that gives a triangle."""
    if method == "sparse" or (method == "auto" and rows.sparse):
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
