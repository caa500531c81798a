"""The choice between the Cholesky, QR and sparse reductions.

Cross-products are faster than QR, but square the condition number. So they are tried first, and if their own estimate
of their error is too large, a second pass takes QR.
"""

from typing import TypeVar

from lsmodels.common import Array
from lsmodels.errors import FitError
from lsmodels.solvers.linear.dense import cross_products
from lsmodels.solvers.linear.reduction import (
    Prepare,
    Reduction,
    fold_tables,
    fold_triangle,
    fold_weighted,
    from_cross_products,
    from_triangle,
)
from lsmodels.solvers.linear.sparse import DOUBTFUL_ERROR, reduce_sparse
from lsmodels.solvers.rows import Rows, add

S = TypeVar("S")

# The relative error up to which dense cross-products are accepted. Standard errors aren't refined, so they keep it.
CHOLESKY_ERROR = 1e-12
# The same where the user has asked for Cholesky. Refinement then still gains three digits with each step.
FORCED_CHOLESKY_ERROR = 1e-3
LARGEST_DENSE = 10_000  # columns, whose triangle takes 800 MB
MOST_QR_WORK = 1e12  # rows × columns², beyond which QR of a sparse design is too slow to start without being asked


def reduce_rows(rows: Rows, prepare: Prepare[S], shift: Array | None, method: str = "auto") -> tuple[Reduction, S]:
    """Reduce the least-squares problem that `prepare` makes of the rows. Also return the total of its sums.

    Args:
        rows: The data. They may be `with_tables` if `prepare` takes only products of `x`.
        prepare: Turns a block into rows of the problem. It runs again on every block if a route is given up.
        shift: What to subtract from the columns before `prepare` sees them.
        method: "cholesky", "qr" or "sparse" to insist on a route. "auto" takes the fastest that is accurate enough,
            and "dense" the fastest such route that gives a triangle. "provisional" is as "auto", but keeps a sparse
            reduction of doubtful accuracy, for a caller that looks at its `error`.
    """
    if method == "sparse" or (method in ("auto", "provisional") and rows.sparse):
        reduction, sums = reduce_sparse(rows, prepare, shift)
        can_turn_to_qr = method != "sparse" and qr_is_affordable(rows)
        accepts_doubt = method == "provisional" or not can_turn_to_qr
        if reduction is not None and (reduction.error < DOUBTFUL_ERROR or accepts_doubt):
            return reduction, sums
        if not can_turn_to_qr:
            raise FitError(
                "the columns are too nearly dependent for the sparse factorisation, which squares the condition "
                'number; drop or centre the collinear ones, or use method="qr"'
            )
        method = "qr"
    return _reduce_dense(rows, prepare, shift, method)


def qr_is_affordable(rows: Rows) -> bool:
    """Return whether a sparse design may turn to QR without being asked."""
    count, width = rows.shape
    return count * width**2 < MOST_QR_WORK and width <= LARGEST_DENSE


def _reduce_dense(rows: Rows, prepare: Prepare[S], shift: Array | None, method: str) -> tuple[Reduction, S]:
    """Reduce by Cholesky if that is accurate enough, and otherwise by QR, unless `method` names one of the two."""
    if rows.shape[1] > LARGEST_DENSE:
        raise FitError(
            f"{rows.shape[1]:,} columns are too many for a dense factorisation (the limit is {LARGEST_DENSE:,}); "
            'use method="cgls", or ls.ridge where the columns outnumber the rows'
        )
    if method != "qr":
        if rows.has_tables:
            tables, sums = fold_tables(rows, prepare, shift)
            gram = tables.dense()
        else:
            gram, sums = fold_weighted(rows, prepare, shift, cross_products, add)
        reduction = from_cross_products(gram, shift)
        allowed_error = FORCED_CHOLESKY_ERROR if method == "cholesky" else CHOLESKY_ERROR
        if reduction is not None and reduction.error <= allowed_error:
            return reduction, sums
        if method == "cholesky":
            raise FitError('the columns are too nearly dependent for method="cholesky"; use method="qr"')
    triangle, sums = fold_triangle(rows, prepare, shift)
    return from_triangle(triangle, shift), sums
