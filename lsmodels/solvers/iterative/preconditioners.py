"""Preconditioners for CGLS. Each is a function that applies an approximation of (AᵀA)⁻¹ to a vector."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from lsmodels.common import Array, Matrix
from lsmodels.errors import FitError
from lsmodels.solvers.factorisation import column_norms
from lsmodels.solvers.sparse_factor import Ldl, triangular_solver
from lsmodels.solvers.sparse_products import sparse_gram
from lsmodels.solvers.superlu import MINIMUM_DEGREE, SYMMETRIC, ZeroPivotError, call_superlu, superlu_form

PRECONDITIONERS = (None, "diagonal", "gauss_seidel", "incomplete_cholesky")

PROBES = 24  # products with random signs, which estimate the lengths of an operator's columns to about 15%
# Estimated lengths whose logarithms are this near the median's may differ from it by the estimate's noise alone.
ALIKE_LENGTHS = 0.9
# The incomplete factorisation drops entries below DROP_TOLERANCE, and holds at most MOST_FILL times those of AᵀA. Both
# trade its own cost against the number of steps, and neither changes the solution that CGLS aims at.
DROP_TOLERANCE = 1e-3
MOST_FILL = 20.0
# What is added to the unit diagonal, in turn, until the pivots are safe. Each is about three times the one before.
DIAGONAL_LIFTS = (0.0, *np.geomspace(1e-5, 1e3, 17))
LEAST_PIVOT = 1e-10  # a smaller one may be a zero that rounding has lifted


def has_entries(a: Matrix) -> bool:
    """Return whether `a` is a dense or sparse matrix, as opposed to an operator, whose entries can't be seen."""
    return isinstance(a, np.ndarray) or bool(sparse.issparse(a))


def column_lengths(a: Matrix) -> Array:
    """Return the lengths of the columns. Those of an operator are estimated from its products with random signs."""
    if isinstance(a, np.ndarray):
        return column_norms(a)
    squares = np.asarray((a * a).sum(axis=0)) if sparse.issparse(a) else _estimated_squares(a)
    lengths: Array = np.sqrt(squares)
    return lengths


def _estimated_squares(a: Matrix) -> Array:
    rows, columns = a.shape
    rng = np.random.default_rng(0)
    squares = np.zeros(columns)
    for _ in range(PROBES):
        signs = rng.integers(2, size=rows) * 2.0 - 1
        squares += (a.T @ signs) ** 2
    return squares / PROBES


def named_preconditioner(name: str | None, a: Matrix, lengths: Array) -> Callable[[Array], Array]:
    """Return one of the `PRECONDITIONERS` for `a`, whose columns have these `lengths`."""
    if name is None:
        return lambda v: v
    scale = np.where(lengths > 0, lengths, 1.0)
    if name == "diagonal":
        return _diagonal(scale if has_entries(a) else _without_noise(scale))
    if not has_entries(a):
        raise FitError(
            f'the {name} preconditioner needs the entries of a; with an operator use "diagonal", or your own'
        )
    to_unit_length = sparse.diags_array(1 / scale)
    ones_for_empty_columns = sparse.diags_array(np.where(lengths == 0, 1.0, 0.0))
    gram = to_unit_length @ sparse_gram(a) @ to_unit_length + ones_for_empty_columns
    factors = _gauss_seidel(gram) if name == "gauss_seidel" else _incomplete_cholesky(gram)
    return _substitution(factors, scale)


def _without_noise(lengths: Array) -> Array:
    """Make estimated lengths equal where they are alike, so that the estimate's noise doesn't spoil a good scaling."""
    typical = np.median(lengths)
    return np.where(np.abs(np.log(lengths / typical)) < ALIKE_LENGTHS, typical, lengths)


def _diagonal(scale: Array) -> Callable[[Array], Array]:
    squares = scale * scale
    return lambda v: v / squares


def _substitution(factors: Ldl, scale: Array) -> Callable[[Array], Array]:
    """Return the function that solves with approximate `factors` of the columns divided by `scale`."""
    solver = triangular_solver(factors.lower)
    pivots, order = factors.pivots, factors.order
    original_order = np.argsort(order)

    def precondition(v: Array) -> Array:
        halfway = solver.solve((v / scale)[order])
        solved: Array = solver.solve(halfway / pivots, "T")[original_order] / scale
        return solved

    return precondition


def _gauss_seidel(gram: Matrix) -> Ldl:
    """Return the factors of symmetric Gauss–Seidel, whose L is just the lower half of a matrix with a unit diagonal."""
    width = gram.shape[0]
    return Ldl(lower=sparse.tril(gram), pivots=np.ones(width), order=np.arange(width))


def _incomplete_cholesky(gram: Matrix) -> Ldl:
    """Return the lower half of SuperLU's incomplete LU, with the diagonal lifted until the pivots are safe."""
    for lift in DIAGONAL_LIFTS:
        lifted = superlu_form(gram + lift * sparse.eye_array(gram.shape[0]))
        try:
            lu = call_superlu(spilu, lifted, DROP_TOLERANCE, MOST_FILL, "basic", MINIMUM_DEGREE, **SYMMETRIC)
        except ZeroPivotError:
            continue
        if not np.array_equal(lu.perm_r, lu.perm_c):  # SuperLU has exchanged rows to get past a zero
            continue
        pivots = lu.U.diagonal()
        # No pivot of a complete factorisation is below the lift, so one far below it is the work of dropped entries.
        if pivots.min() > max(lift / 2, LEAST_PIVOT):
            return Ldl(lower=lu.L, pivots=pivots, order=np.argsort(lu.perm_c))
    raise FitError('the incomplete Cholesky factorisation broke down; use preconditioner="gauss_seidel"')
