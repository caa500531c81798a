"""Of all the least-squares solutions, the one of the least length: x = A⁺b, with Moore and Penrose's inverse.

It is found by a complete orthogonal decomposition of the triangle (Golub and Van Loan 2013, section 5.4). Pivoted QR
leaves as many independent equations M·x = f as A has rank, and the QR factorisation of Mᵀ gives their shortest
solution. The rank is judged with each column measured against its own rounding, so it doesn't depend on their units,
though the solution does.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from lsmodels.common import ROUNDOFF, Array
from lsmodels.errors import FitError
from lsmodels.solvers.constrained.linear import StartedReduction, refined_from
from lsmodels.solvers.factorisation import Root, column_norms, invert_upper, vector_norm
from lsmodels.solvers.linear.dense import rounding_noise
from lsmodels.solvers.linear.reduction import QR_ROUNDING, fold_triangle
from lsmodels.solvers.linear.routes import MOST_QR_WORK
from lsmodels.solvers.linear.solve import LinearSolution, least_squares_rows
from lsmodels.solvers.rows import Rows
from lsmodels.solvers.solution import Solution

MOST_TRIANGLE_VALUES = 2**26  # 512 MB, of which a few copies are held at once
SPAN_ROUNDING = 4 * ROUNDOFF  # of each column, as the two factorisations see it


class ShortestSolution(NamedTuple):
    solved: LinearSolution
    row_space: Array  # an orthonormal basis of A's rows, as columns, once A's own columns have unit length


def _check_affordable(rows: Rows) -> None:
    count, width = rows.shape
    height = min(count, width)
    if height * width > MOST_TRIANGLE_VALUES or count * width * height > MOST_QR_WORK:
        raise FitError(
            f"minimum_norm=True needs a dense factorisation, for which {count:,} rows by {width:,} columns are too "
            "many; use scipy.sparse.linalg.lsqr, which tends to that solution, or ls.ridge with a small penalty"
        )


def _shortest_solver(equations: Array) -> tuple[Array, Array]:
    """Return an orthonormal basis of the rows of a matrix whose rows are independent, and its generalised inverse.

    With the longest columns first, and pivoting, Householder's method errs in each by a rounding of its own length
    (Cox and Higham 1998).
    """
    if not equations.size:
        return equations.T, equations.T
    order = np.argsort(-column_norms(equations), kind="stable")
    q, r, pivots = linalg.qr(equations[:, order].T, mode="economic", pivoting=True)
    basis = q[np.argsort(order)]
    return basis, (basis @ invert_upper(r).T)[:, np.argsort(pivots)]


def solve_minimum_norm(rows: Rows, nobs: int) -> ShortestSolution:
    """Return the shortest of the x that minimise ‖√W(y − Ax)‖."""
    _check_affordable(rows)
    shift, origin = rows.centre()
    triangle, _ = fold_triangle(rows, least_squares_rows(origin), shift)
    if not np.isfinite(triangle).all():
        raise FitError("the design overflows double precision; rescale the largest columns or weights")
    noise, width = rounding_noise(triangle, shift), rows.shape[1]
    q, r, _ = linalg.qr(triangle[:, :-1] / np.where(noise > 0, noise, 1.0), pivoting=True)
    # What is left of a dependent column is its own noise, and that of the earlier ones that it is made of.
    rank = int(np.count_nonzero(np.abs(r.diagonal()) > np.sqrt(1 + np.arange(min(r.shape)))))
    unshifted = triangle if shift is None else triangle + np.outer(triangle[:, 0], np.append(shift, origin))
    equations, effects = q[:, :rank].T @ unshifted[:, :-1], q[:, :rank].T @ unshifted[:, -1]
    basis, inverse = _shortest_solver(equations)

    lengths = column_norms(unshifted[:, :-1])
    factorisation = Root(inverse, lengths, None if shift is None else np.zeros(width))
    reduction = StartedReduction(
        route="qr",
        factorisation=factorisation,  # type: ignore[arg-type]
        kept=np.arange(width),
        effects=effects,
        residual_norm=vector_norm(q[:, rank:].T @ triangle[:, -1]),
        error=QR_ROUNDING * vector_norm(lengths * factorisation.kappa_b),
        start=inverse @ effects,
    )
    (coef, _), residual_norm = refined_from(rows, reduction, None, 0.0)
    df_residual = nobs - rank
    residual_norm = residual_norm if df_residual else 0.0
    solution = Solution(
        factorisation=factorisation,
        coef=coef,
        kept=reduction.kept,
        residual_norm=residual_norm,
        response_norm=vector_norm(unshifted[:, -1]),
        dispersion=residual_norm * residual_norm / df_residual if df_residual > 0 else math.nan,
        df_residual=df_residual,
        stopping_error=_error_across_rows(factorisation, basis, coef),
    )
    fitted = q[:, :rank] @ (q[:, :rank].T @ triangle[:, -1])
    solved = LinearSolution(
        solution=solution,
        shift=None,
        origin=0.0,
        centred=coef,
        route="qr, refined",
        error=reduction.error,
        explained_norm=vector_norm(fitted if shift is None else fitted[1:]),
        triangle=unshifted,
    )
    return ShortestSolution(solved, np.linalg.qr((equations / np.where(lengths > 0, lengths, 1.0)).T)[0])


def _error_across_rows(factorisation: Root, basis: Array, coef: Array) -> float:
    """Return, as a `stopping_error`, how far rounding the data moves the solution by turning the span of A's rows.

    A change E of A moves it by (I − A⁺A)·Eᵀ·A⁺ᵀx, which the condition numbers of a fit of full rank leave out.
    """
    lengths, kappa_b = factorisation.lengths, factorisation.kappa_b
    if not kappa_b.any():
        return 0.0
    scaled = basis * (lengths / lengths.max())[:, None]
    squares = (lengths / lengths.max()) ** 2 * (1 - 2 * np.square(basis).sum(axis=1))
    squares += np.einsum("ij,ij->i", basis @ (scaled.T @ scaled), basis)
    moves = SPAN_ROUNDING * lengths.max() * np.sqrt(np.abs(squares)) * vector_norm(coef @ factorisation.matrix)
    return float((moves[kappa_b > 0] / kappa_b[kappa_b > 0]).max())
