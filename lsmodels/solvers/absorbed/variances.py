"""The variance dᵀ(DᵀWD)⁻d of the sum of a row's effects, for a unit error variance. Times its weight, it is leverage.

With the factor of most levels eliminated, it is 1/a + (b − c)ᵀG(b − c): a is the weight of the row's level of that
factor, b has the row's other dummies, and c has their weighted means at that level. G is any generalised inverse of the
Schur complement S. Without its reference levels S is positive definite, and its inverse is one.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dpotri

from lsmodels.common import Array, Matrix
from lsmodels.errors import FitError
from lsmodels.solvers.absorbed.cells import sums_by_level
from lsmodels.solvers.absorbed.preconditioners import (
    FEW_LEVELS,
    MOST_DENSE_LEVELS,
    MOST_FORMING_WORK,
    has_sparse_factor,
    unit_diagonal,
)
from lsmodels.solvers.absorbed.redundancy import Redundancies
from lsmodels.solvers.absorbed.schur import SchurComplement, scaled_rows
from lsmodels.solvers.rows import dense
from lsmodels.solvers.sparse_factor import SparseCholesky, ldl
from lsmodels.solvers.supernodal import entry_rows
from lsmodels.solvers.threads import stop_if_cancelled

LARGEST_INVERSE = 1e10  # of a level's entry of G times its weight; beyond it a leverage keeps under five digits
ENTRIES_AT_ONCE = 2_000_000  # of the arrays on the way, to bound their memory
PAIR_COST = 30  # of looking up an entry of G, in operations of a sparse matrix's product with a dense one
MOST_PAIRS = 3e8  # to look up in a sparse G; about ten seconds


class _SchurInverse(NamedTuple):
    """G, which is zero at the reference levels."""

    entries: Matrix  # all of them, or else at least those of any two levels that share one of the largest factor
    forms: Callable[[sparse.csr_array], Array]  # this gives zᵀGz for any rows z


class EffectVariances:
    """The variances for one set of weights. What is dear is done once, for each cell that the data has."""

    def __init__(self, schur: SchurComplement, redundancies: Redundancies) -> None:
        self._schur = schur
        if not schur.size:
            return
        if schur.forming_work > MOST_FORMING_WORK or not redundancies.is_complete:
            raise _too_dear(schur)
        tables = sparse.csr_array(sparse.hstack([sparse.csr_array(table) for table in schur.tables], "csr"))
        self._means = means = scaled_rows(tables, schur.inverse_totals)
        free = np.delete(np.arange(schur.size), redundancies.references(schur.diagonal))
        self._inverse = _inverse(schur, free, means)
        self._cells = entry_rows(means) * schur.size + means.indices  # in rising order
        self._with_means = _products_at_cells(means, self._inverse.entries)  # Gc
        self._of_means = sums_by_level(entry_rows(means), means.shape[0], means.data * self._with_means)  # cᵀGc

    def at(self, codes: Sequence[Array]) -> Array:
        """Return the variances of the rows that have these codes of the kept factors."""
        first = np.asarray(codes[0], dtype=np.intp)
        own: Array = self._schur.inverse_totals[first]
        if not self._schur.size or not len(first):
            return own
        levels = np.array([span.start + each for span, each in zip(self._schur.spans, codes[1:], strict=True)])
        cells = first * self._schur.size + levels
        places = np.minimum(np.searchsorted(self._cells, cells), len(self._cells) - 1)
        forms = self._of_means[first] - 2 * self._with_means[places].sum(axis=0)
        for left, right in itertools.product(levels, repeat=2):
            forms += _look_up(self._inverse.entries, left, right)
        new = np.flatnonzero((self._cells[places] != cells).any(axis=0))
        step = max(ENTRIES_AT_ONCE // self._schur.size, 1)
        for start in range(0, len(new), step):
            stop_if_cancelled()
            rows = new[start : start + step]
            indices = levels[:, rows].T.ravel()
            arrays = np.ones(len(indices)), indices, np.arange(len(rows) + 1) * len(levels)
            dummies = sparse.csr_array(arrays, (len(rows), self._schur.size))
            forms[rows] = self._inverse.forms(dummies - self._means[first[rows]])
        variances: Array = own + np.maximum(forms, 0.0)
        return variances


def _inverse(schur: SchurComplement, free: Array, means: sparse.csr_array) -> _SchurInverse:
    if not (schur.diagonal[free] > 0).all():
        raise _too_weak()
    roots = np.sqrt(schur.diagonal[free])
    matrix = unit_diagonal(schur.matrix()[free][:, free], 1 / roots)
    pairs = (np.diff(means.indptr).astype(float) ** 2).sum()
    if len(free) > FEW_LEVELS and sparse.issparse(matrix) and pairs <= MOST_PAIRS and has_sparse_factor(matrix):
        inverse = _sparse_inverse(matrix, roots, free, means)
    elif len(free) <= MOST_DENSE_LEVELS:
        inverse = _dense_inverse(dense(matrix), roots, free, schur.size)
    else:
        raise _too_dear(schur)
    if (inverse.entries.diagonal() * schur.other_totals).max() > LARGEST_INVERSE:
        raise _too_weak()
    return inverse


def _dense_inverse(matrix: Array, roots: Array, free: Array, size: int) -> _SchurInverse:
    entries = np.zeros((size, size))
    if len(free):
        triangle, failure = dpotrf(matrix.T, overwrite_a=True)
        if failure:
            raise _too_weak()
        upper = dpotri(triangle, overwrite_c=True)[0]
        upper /= roots
        upper /= roots[:, None]
        upper[np.diag_indices(len(free))] /= 2
        entries[np.ix_(free, free)] = upper + upper.T
    return _SchurInverse(entries, lambda rows: np.einsum("ij,ij->i", rows @ entries, rows.toarray()))


def _sparse_inverse(matrix: Matrix, roots: Array, free: Array, means: sparse.csr_array) -> _SchurInverse:
    parts = ldl(matrix)
    if parts is None or not parts.positive_definite:
        raise _too_weak()
    factor = SparseCholesky(*parts, scale=roots, lengths=roots)
    met = sparse.csr_array((np.ones(means.nnz), means.indices, means.indptr), means.shape)[:, free]
    known = sparse.coo_array(factor.inverse_at(sparse.csr_array(met.T @ met)))
    entries = sparse.csr_array((known.data, (free[known.row], free[known.col])), (means.shape[1],) * 2)
    return _SchurInverse(entries, lambda rows: factor.row_variances(rows[:, free]))


def _look_up(matrix: Matrix, rows: Array, columns: Array) -> Array:
    if not sparse.issparse(matrix):
        return np.asarray(matrix[rows, columns])
    # SciPy searches a row by bisection only if it is asked for over a tenth as many entries as there are.
    count = len(rows)
    padding = np.zeros(max(matrix.nnz // 10 + 1 - count, 0), dtype=rows.dtype)
    return np.asarray(matrix[np.append(rows, padding), np.append(columns, padding)]).ravel()[:count]


def _products_at_cells(means: sparse.csr_array, inverse: Matrix) -> Array:
    """Return the entries of means·G at the places where `means` has entries."""
    counts, width = np.diff(means.indptr).astype(np.intp), means.shape[1]
    is_whole = not sparse.issparse(inverse) and PAIR_COST * (counts @ counts) > means.nnz * width
    ends = np.cumsum(np.full(len(counts), width) if is_whole else counts**2)
    edges = np.unique(np.searchsorted(ends, np.arange(ENTRIES_AT_ONCE, ends[-1], ENTRIES_AT_ONCE)))
    products = []
    for start, stop in itertools.pairwise([0, *edges, len(counts)]):
        stop_if_cancelled()
        part = means[start:stop]
        rows = entry_rows(part)
        if is_whole:
            products.append((part @ inverse)[rows, part.indices])
        elif part.nnz:
            partners = part[rows]  # for each entry, all those of its row
            partners.data *= _look_up(inverse, part.indices[entry_rows(partners)], partners.indices)
            products.append(partners @ np.ones(width))
    return np.concatenate(products)


def _too_dear(schur: SchurComplement) -> FitError:
    return FitError(
        f"this needs the exact variances of the absorbed effects, which would take too long for {schur.size:,} crossed "
        'levels beside the largest factor; HC1 and clustered standard errors need none, as in with_vcov("HC1")'
    )


def _too_weak() -> FitError:
    return FitError(
        "this needs the variances of the absorbed effects, which are lost in rounding because some levels are joined "
        "to the others only by rows of next to no weight; leave those rows out"
    )
