"""The effects beyond the first grouping's: their system S = A₂ − CᵀE, and their entries of A⁻¹. See system.py.

C and S are each dense or sparse, by the rules that solvers/mixed/schur.py has for a linear mixed model.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from lsmodels.common import Array, Matrix
from lsmodels.solvers.factorisation import CholeskyFactorisation, Triangular
from lsmodels.solvers.mixed.schur import ALWAYS_DENSE, BLAS_ADVANTAGE, CHUNK_VALUES, LARGEST_DENSE, SPARSE_SHARE
from lsmodels.solvers.rows import dense
from lsmodels.solvers.sparse_factor import SparseCholesky, ldl

SPARSE_OVERHEAD = 1e7  # dense multiplications in the time that it takes to set up the sparse products at all


class LaterEffects:
    """The places of the entries of C and then of A₂, from their `rows` and `columns` among all `effects`."""

    def __init__(self, rows: Array, columns: Array, first_effects: int, effects: int) -> None:
        self.width = effects - first_effects
        self.cross_shape = (first_effects, self.width)
        in_cross = int(np.count_nonzero(rows < first_effects))
        self.cross_rows, self.cross_columns = rows[:in_cross], columns[:in_cross] - first_effects
        self.later_rows, self.later_columns = rows[in_cross:] - first_effects, columns[in_cross:] - first_effects
        self._cross_places = self.cross_rows * self.width + self.cross_columns

        counts = np.bincount(self.cross_rows, minlength=first_effects)
        pairs = float(np.square(counts, dtype=float).sum())
        mostly_empty = pairs + len(self.later_rows) < SPARSE_SHARE * self.width**2
        self.is_sparse = self.width > LARGEST_DENSE or (self.width > ALWAYS_DENSE and mostly_empty)
        dense_is_dearer = first_effects * self.width**2 > BLAS_ADVANTAGE * pairs + SPARSE_OVERHEAD
        self.cross_is_sparse = self.is_sparse or dense_is_dearer
        if self.cross_is_sparse:
            self._order = np.argsort(self._cross_places)
            self._row_starts = np.append(0, np.cumsum(counts))
        if self.is_sparse:  # it is made from ones, so that no entry cancels
            ones = self.cross_matrix(np.ones(in_cross))
            self._pattern = sparse.csr_array(self._later_matrix(np.ones(len(self.later_rows))) + ones.T @ ones).sign()

    def cross_matrix(self, entries: Array) -> Matrix:
        """Return a matrix with the pattern of C."""
        if self.cross_is_sparse:
            parts = (entries[self._order], self.cross_columns[self._order], self._row_starts)
            return sparse.csr_array(parts, self.cross_shape)
        matrix = np.zeros(self.cross_shape)
        matrix.ravel()[self._cross_places] = entries
        return matrix

    def _later_matrix(self, entries: Array) -> Matrix:
        """Return A₂, given its entries less the identity's."""
        rows, columns, width = self.later_rows, self.later_columns, self.width
        if self.is_sparse:
            given = sparse.csr_array((entries, (rows, columns)), (width, width))
            return sparse.triu(given) + sparse.triu(given, 1).T + sparse.eye_array(width)
        matrix = np.zeros((width, width))
        matrix[rows, columns] = matrix[columns, rows] = entries
        matrix.ravel()[:: width + 1] += 1.0
        return matrix

    def factorise(self, cross: Array, eliminated: Matrix, later: Array) -> CholeskyFactorisation:
        """Factorise S, given C's entries, E, and those of A₂ − I. Raise `LinAlgError` if it isn't definite."""
        taken = self.cross_matrix(cross).T @ eliminated
        if not self.is_sparse:
            r, failed = lapack.dpotrf((self._later_matrix(later) - dense(taken)).T, overwrite_a=True)
            if failed:
                raise np.linalg.LinAlgError
            return Triangular(r)
        parts = ldl(self._later_matrix(later) - taken)
        if parts is None or not parts.positive_definite:
            raise np.linalg.LinAlgError
        return SparseCholesky(*parts, scale=np.ones(self.width), lengths=np.ones(self.width))

    def inverse_entries(self, eliminated: Matrix, factorisation: CholeskyFactorisation) -> tuple[Array, Array]:
        """Return the entries of A⁻¹ in the places of C, which are those of −E·S⁻¹, and in the places of A₂."""
        if isinstance(factorisation, SparseCholesky):
            inverse = sparse.csr_array(factorisation.inverse_at(self._pattern) * self._pattern)
            cross = _picked(eliminated @ inverse, self.cross_rows, self.cross_columns)
            return -cross, _picked(inverse, self.later_rows, self.later_columns)
        assert isinstance(factorisation, Triangular)
        inverse = factorisation.inverse @ factorisation.inverse.T
        return -self._product_in_cross(eliminated, inverse), inverse[self.later_rows, self.later_columns]

    def _product_in_cross(self, eliminated: Matrix, inverse: Array) -> Array:
        """Return E·S⁻¹ in the places of C. From a sparse E it is formed some rows at a time, since it is dense."""
        if not self.cross_is_sparse:
            product: Array = (eliminated @ inverse).take(self._cross_places)
            return product
        entries = np.empty(len(self._order))
        height, rows_per_chunk = self.cross_shape[0], max(CHUNK_VALUES // self.width, 1)
        for start in range(0, height, rows_per_chunk):
            stop = min(start + rows_per_chunk, height)
            wanted = self._order[self._row_starts[start] : self._row_starts[stop]]
            entries[wanted] = (eliminated[start:stop] @ inverse).take(self._cross_places[wanted] - start * self.width)
        return entries


def _picked(matrix: Matrix, rows: Array, columns: Array) -> Array:
    """Return some entries of a sparse matrix."""
    matrix = sparse.csr_array(matrix)
    matrix.sum_duplicates()  # sorted rows can be searched by bisection
    return np.asarray(dense(matrix[rows, columns])).ravel()
