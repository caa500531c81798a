"""The solutions of sparse homogeneous constraints whose coefficients are small whole numbers.

Most unknowns can be written in terms of a few others by one constraint each, which needs no rounding. A dense
factorisation deals with what is left.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, solve_triangular
from scipy.linalg.lapack import dpstrf

from lsmodels.common import Array, Matrix
from lsmodels.solvers.absorbed.cells import bipartite_components
from lsmodels.solvers.absorbed.forest import first_of_each
from lsmodels.solvers.supernodal import entry_rows
from lsmodels.solvers.threads import stop_if_cancelled

ROUNDING = 1e-12  # the most that is taken for rounding in an entry of a solution, whose free entry is 1
NEGLIGIBLE = 1e-8  # the same for a sum of many such entries
NEGLIGIBLE_PIVOT = 1e-10  # of the largest. The caller tests the solutions, and so finds one that is wrongly neglected.
FEW_UNKNOWNS = 200  # whose dense factorisation takes less time than a round of substitution
MOST_JOINT_UNKNOWNS = 3_000  # that constraints tie together; their dense factorisation takes under a second
MOST_PAIRS = 1e8  # of entries in the same constraint, which are the work of the cross-products
MOST_ENTRIES = 4e6  # of a sparse matrix on the way, for the work to stay near a second
# Substitution goes on while a round removes this share of the unknowns, and the constraints stay short and small.
LEAST_SHARE = 0.05
MOST_MEAN_LENGTH = 50
LARGEST_COEFFICIENT = 1e3


class Solutions(NamedTuple):
    """A basis of all the solutions."""

    basis: sparse.csr_array  # unknowns by solutions
    free: Array  # for each solution, an unknown that is 1 in it and 0 in the others

    def narrowed(self, combinations: "Solutions") -> "Solutions":
        """Return the solutions that are these combinations of the present ones."""
        return Solutions(tidied(self.basis @ combinations.basis, ROUNDING), self.free[combinations.free])


def tidied(matrix: Matrix, rounding: float = NEGLIGIBLE) -> sparse.csr_array:
    """Return a sparse matrix without the rounding of those entries that are whole numbers, and so without its zeros."""
    matrix = sparse.csr_array(matrix)
    whole = np.rint(matrix.data)
    matrix.data = np.where(np.abs(matrix.data - whole) < rounding, whole, matrix.data)
    matrix.eliminate_zeros()
    return matrix


def null_space(constraints: sparse.csr_array) -> Solutions | None:
    """Return the solutions of constraints·x = 0, or None if finding them would take too long."""
    count = constraints.shape[1]
    found = Solutions(sparse.csr_array(sparse.eye_array(count)), np.arange(count))
    while len(found.free) > FEW_UNKNOWNS and 0 < constraints.nnz <= MOST_MEAN_LENGTH * constraints.shape[0]:
        stop_if_cancelled()
        step = _substitution(constraints)
        entries = np.diff(step.basis.indptr)[constraints.indices].sum()
        if len(step.free) > (1 - LEAST_SHARE) * len(found.free) or entries > MOST_ENTRIES:
            break
        found, constraints = found.narrowed(step), tidied(constraints @ step.basis)
        if np.abs(constraints.data).max(initial=0.0) > LARGEST_COEFFICIENT:
            break
    if not constraints.nnz:
        return found
    rest = _by_factorisation(constraints)
    return None if rest is None else found.narrowed(rest)


def _solutions(is_free: Array, bound: Array, free: Array, entries: Array) -> Solutions:
    """Return the solutions in which each unknown in `bound` has that entry for that `free` one."""
    own = np.flatnonzero(is_free)
    places = np.append(own, bound), (np.cumsum(is_free) - 1)[np.append(own, free)]
    return Solutions(sparse.csr_array((np.append(np.ones(len(own)), entries), places), (len(is_free), len(own))), own)


def _substitution(constraints: sparse.csr_array) -> Solutions:
    """Return the solutions of some constraints, each of which gives its rarest unknown in terms of free ones."""
    count, lengths = constraints.shape[1], np.diff(constraints.indptr)
    rows, unknowns = entry_rows(constraints), constraints.indices
    rarest_first = np.argsort(np.bincount(unknowns, minlength=count), kind="stable")
    ranks = np.argsort(rarest_first)[unknowns]
    least = np.minimum.reduceat(ranks, constraints.indptr[:-1][lengths > 0]).repeat(lengths[lengths > 0])
    pivots = np.flatnonzero((ranks == least) & (np.abs(constraints.data) == 1))
    pivots = pivots[np.argsort(lengths[rows[pivots]], kind="stable")]
    pivots = pivots[first_of_each(unknowns[pivots])]  # the shortest constraint for each unknown

    is_needed = np.bincount(constraints[rows[pivots]].indices, minlength=count) > 1
    pivots = pivots[~is_needed[unknowns[pivots]]]
    is_free = np.ones(count, dtype=bool)
    is_free[unknowns[pivots]] = False
    chosen = sparse.coo_array(constraints[rows[pivots]])
    others = is_free[chosen.col]
    own = pivots[chosen.row[others]]
    return _solutions(is_free, unknowns[own], chosen.col[others], -chosen.data[others] / constraints.data[own])


def _by_factorisation(constraints: sparse.csr_array) -> Solutions | None:
    """Sets of unknowns that no constraint ties together are solved apart, each by Cholesky's method with pivoting."""
    labels = bipartite_components(constraints)[1]
    order = np.argsort(labels, kind="stable")
    edges = np.append(np.flatnonzero(np.diff(labels[order], prepend=-1)), len(order))
    if np.diff(edges).max() > MOST_JOINT_UNKNOWNS or (np.diff(constraints.indptr) ** 2.0).sum() > MOST_PAIRS:
        return None
    by_column = sparse.csc_array(constraints)
    ordered = by_column[:, order]
    gram = sparse.csr_array(ordered.T @ ordered)
    is_free = np.bincount(constraints.indices, minlength=len(order)) == 0
    parts = [(order[:0], order[:0], np.zeros(0))]
    for block in np.flatnonzero(np.diff(edges) > 1):
        stop_if_cancelled()
        start, stop = edges[block : block + 2]
        square = gram[start:stop, start:stop].toarray()
        triangle, pivots, rank, _ = dpstrf(square.T, NEGLIGIBLE_PIVOT * square.diagonal().max(), overwrite_a=True)
        bound, free = np.split(order[start + pivots - 1], [rank])
        is_free[free] = True
        solved = -solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:], check_finite=False)
        if np.abs(solved - np.rint(solved)).max(initial=0.0) > ROUNDING:  # the cross-products have cost digits
            own = by_column[:, bound]
            unmet = own @ sparse.csc_array(solved) + by_column[:, free]
            solved -= cho_solve((triangle[:rank, :rank], False), (own.T @ unmet).toarray(), check_finite=False)
        at_bound, at_free = np.nonzero(np.abs(solved) > ROUNDING)
        parts.append((bound[at_bound], free[at_free], solved[at_bound, at_free]))
    return _solutions(is_free, *map(np.concatenate, zip(*parts, strict=True)))
