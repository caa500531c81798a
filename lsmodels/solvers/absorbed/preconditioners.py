"""Approximations M of the Schur complement S that are easy to solve with, from the cheapest to the most robust.

The diagonal serves where the levels are well connected. Where they aren't, the graph has narrow places, and then either
S has a sparse factorisation, or its chains and trees are what is slow, and a spanning forest deals with those.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dpotrs
from scipy.sparse.csgraph import minimum_spanning_tree, reverse_cuthill_mckee

from lsmodels.common import ROUNDOFF, Array, Matrix
from lsmodels.solvers.absorbed.schur import SchurComplement, reciprocals
from lsmodels.solvers.rows import dense
from lsmodels.solvers.sparse_factor import is_dense_column, ldl, triangular_solver
from lsmodels.solvers.superlu import superlu_form
from lsmodels.solvers.supernodal import entry_rows

FEW_LEVELS = 200  # up to here a dense factorisation costs less than the steps that it saves
MOST_DENSE_LEVELS = 5_000  # a dense factorisation of this many takes about a second, and 200 MB
MOST_FORMING_WORK = 1e8  # entries of sparse products; about a second
MOST_SPARSE_WORK = 2e10  # operations within the envelope, of which a factorisation by minimum degree needs far fewer
# S is singular, so a share of its diagonal is added before it is factorised. A larger share magnifies rounding less,
# and a smaller one resolves weaker connections.
SHIFTS = (1e-5, 1e-9, 1e-13)
FOREST_SHIFT = 1e-9
# The steps that each preconditioner is given to show that it works.
DIAGONAL_STEPS = 100
DIRECT_STEPS = 40
FOREST_STEPS = 500
MOST_STEPS = 20_000

Solve = Callable[[Array], Array]


class Preconditioner(NamedTuple):
    """An approximation M of S, which lies above `shift` times the diagonal of S."""

    name: str
    solve: Solve  # this gives M⁻¹v
    shift: float
    trial_steps: int


def floored_diagonal(schur: SchurComplement) -> Array:
    """Return the diagonal of S, with any entry but zero raised above the rounding of the products with S."""
    return np.where(schur.diagonal > 0, np.maximum(schur.diagonal, ROUNDOFF * schur.other_totals), 0.0)


def diagonal(schur: SchurComplement, trial_steps: int = DIAGONAL_STEPS) -> Preconditioner:
    """Return Jacobi's preconditioner."""
    inverse = reciprocals(floored_diagonal(schur))
    return Preconditioner("diagonal", lambda v: inverse * v, 1.0, trial_steps)


def candidates(schur: SchurComplement) -> Iterator[Preconditioner]:
    """Yield preconditioners in the order in which to try them. Each is made only when it is asked for."""
    is_small = schur.size <= FEW_LEVELS
    if not (is_small and schur.is_formed):
        yield diagonal(schur)
    if schur.forming_work > MOST_FORMING_WORK:
        yield diagonal(schur, MOST_STEPS)
        return

    scale = np.sqrt(reciprocals(floored_diagonal(schur)))
    matrix = unit_diagonal(schur.matrix(), scale)
    if is_small or not sparse.issparse(matrix):
        yield from _direct(_dense_solve, dense(matrix), scale)
    elif has_sparse_factor(matrix):
        yield from _direct(_sparse_solve, matrix, scale)
    elif schur.size <= MOST_DENSE_LEVELS:
        yield from _forest(schur, scale, FOREST_STEPS)
        yield from _direct(_dense_solve, dense(matrix), scale)
    else:
        yield from _forest(schur, scale, MOST_STEPS)


def unit_diagonal(matrix: Matrix, scale: Array) -> Matrix:
    """Return a symmetric matrix with its rows and columns times `scale`, and ones all along its diagonal."""
    if not sparse.issparse(matrix):
        scaled = matrix * scale * scale[:, None]
        np.fill_diagonal(scaled, 1.0)
        return scaled
    scaled = sparse.csr_array(matrix, copy=True)
    rows = entry_rows(scaled)
    scaled.data = np.where(rows == scaled.indices, 0.0, scaled.data * scale[rows] * scale[scaled.indices])
    return sparse.csr_array(scaled + sparse.eye_array(len(scale)))


def has_sparse_factor(matrix: sparse.csr_array) -> bool:
    """Return whether a symmetric matrix is sure to be cheap to factorise, judging by its envelope.

    Asking minimum degree instead would take minutes on just the graphs for which the answer is no.
    """
    size = matrix.shape[0]
    others = np.flatnonzero(~is_dense_column(matrix))
    border = size - len(others)  # the dense columns, such as years, which come last
    if not len(others):
        return bool(size**3 <= MOST_SPARSE_WORK)
    inner = superlu_form(matrix[others][:, others])
    places = np.argsort(reverse_cuthill_mckee(inner, symmetric_mode=True))
    widths = places - np.minimum.reduceat(places[inner.indices], inner.indptr[:-1])
    return bool(((widths + float(border)) ** 2).sum() + float(border) ** 3 <= MOST_SPARSE_WORK)


def _scaled(solve: Solve, scale: Array) -> Solve:
    return lambda v: scale * solve(scale * v)


def _direct(
    factorise: Callable[[Matrix, float], Solve | None], matrix: Matrix, scale: Array
) -> Iterator[Preconditioner]:
    for shift in SHIFTS:
        if (solve := factorise(matrix, shift)) is not None:
            steps = DIRECT_STEPS if shift > SHIFTS[-1] else FOREST_STEPS
            yield Preconditioner("direct", _scaled(solve, scale), shift, steps)


def _dense_solve(matrix: Array, shift: float) -> Solve | None:
    shifted = np.array(matrix, order="F")
    np.fill_diagonal(shifted, 1 + shift)
    triangle, failure = dpotrf(shifted, lower=True, overwrite_a=True)
    return None if failure else lambda v: dpotrs(triangle, v, lower=True)[0]


def _sparse_solve(matrix: Matrix, shift: float) -> Solve | None:
    factor = ldl(matrix + shift * sparse.eye_array(matrix.shape[0]))
    if factor is None or not factor.positive_definite:
        return None
    solver, pivots, order = triangular_solver(factor.lower), factor.pivots, factor.order

    def solve(v: Array) -> Array:
        solved = np.empty(len(v))
        solved[order] = solver.solve(solver.solve(v[order]) / pivots, "T")
        return solved

    return solve


def _forest(schur: SchurComplement, scale: Array, trial_steps: int) -> Iterator[Preconditioner]:
    """Yield the whole diagonal of S, with the heaviest links that form a forest among each factor's levels."""
    forests = []
    for position in range(len(schur.spans)):
        links = sparse.tril(sparse.coo_array(schur.blocks[position, position]), -1)
        forest = minimum_spanning_tree(superlu_form(links))  # the links are negative
        forests.append(forest + forest.T)
    solve = _sparse_solve(unit_diagonal(sparse.block_diag(forests, "csr"), scale), FOREST_SHIFT)
    if solve is not None:
        yield Preconditioner("forest", _scaled(solve, scale), FOREST_SHIFT, trial_steps)
