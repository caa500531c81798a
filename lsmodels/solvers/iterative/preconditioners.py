"""Preconditioners for CGLS. Each is a function that applies an approximation of (AᵀA)⁻¹."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from lsmodels.common import Array, Matrix
from lsmodels.errors import FitError
from lsmodels.solvers.solution import column_norms
from lsmodels.solvers.sparse_factor import SYMMETRIC, ZeroPivotError, call_superlu, superlu_form, triangular_solver
from lsmodels.solvers.sparse_products import sparse_gram

PRECONDITIONERS = (None, "diagonal", "gauss_seidel", "incomplete_cholesky")
PROBES = 24
DROP_TOLERANCE = 1e-3


def explicit(a: Matrix) -> bool:
    return isinstance(a, np.ndarray) or bool(sparse.issparse(a))


def lengths_of(a: Matrix) -> Array:
    """Of the columns. Those of an operator are estimated from its products with random signs, to about 15%."""
    if explicit(a):
        return column_norms(a) if isinstance(a, np.ndarray) else np.sqrt(np.asarray((a * a).sum(axis=0)))
    rng, squares = np.random.default_rng(0), np.zeros(a.shape[1])
    for _ in range(PROBES):
        squares += (a.T @ (rng.integers(2, size=a.shape[0]) * 2.0 - 1)) ** 2
    return np.sqrt(squares / PROBES)


def preconditioner(name: str | None, a: Matrix, lengths: Array) -> Callable[[Array], Array]:
    if name is None:
        return lambda v: v
    scale = np.where(lengths > 0, lengths, 1.0)
    if name == "diagonal":
        if not explicit(a):  # don't let the estimate's own noise spoil columns that are alike
            typical = np.median(scale)
            scale = np.where(np.abs(np.log(scale / typical)) < 0.9, typical, scale)
        squares = scale * scale
        return lambda v: v / squares
    if not explicit(a):
        raise FitError(
            f'the {name} preconditioner needs the entries of a; with an operator use "diagonal", or your own'
        )
    unit = sparse.diags_array(1 / scale)
    gram = unit @ sparse_gram(a) @ unit + sparse.diags_array((lengths == 0) * 1.0)
    if name == "gauss_seidel":
        lower, pivots, order = sparse.tril(gram), np.ones(len(scale)), np.arange(len(scale))
    else:
        lower, pivots, order = _incomplete_cholesky(gram)
    solver, back = triangular_solver(lower), np.argsort(order)
    return lambda v: solver.solve(solver.solve((v / scale)[order]) / pivots, "T")[back] / scale


def _incomplete_cholesky(gram: Matrix) -> tuple[Matrix, Array, Array]:
    """The lower half of SuperLU's incomplete LU, with the diagonal lifted until the pivots are safely positive."""
    for lift in (0.0, *np.geomspace(1e-5, 1e3, 17)):
        lifted = superlu_form(gram + lift * sparse.eye_array(gram.shape[0]))
        try:
            found = call_superlu(spilu, lifted, DROP_TOLERANCE, 20.0, "basic", "MMD_AT_PLUS_A", **SYMMETRIC)
        except ZeroPivotError:
            continue
        if np.array_equal(found.perm_r, found.perm_c) and found.U.diagonal().min() > max(lift / 2, 1e-10):
            return found.L, found.U.diagonal(), np.argsort(found.perm_c)
    raise FitError('the incomplete Cholesky factorisation broke down; use preconditioner="gauss_seidel"')
