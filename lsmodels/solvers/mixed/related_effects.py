"""K, the covariance of the random effects given the data, where some grouping has a known covariance.

related_system.py has the notation. Both forms are what a fit keeps and saves, so neither holds a sparse factor.
"""

from dataclasses import dataclass, fields

import numpy as np
from scipy import sparse

from lsmodels.common import Array, Matrix, lazy
from lsmodels.solvers.factorisation import WHITENED_VALUES
from lsmodels.solvers.supernodal import SupernodalFactor, entry_rows
from lsmodels.solvers.supernodes import FactorPlan
from lsmodels.storage.declaration import stored

ROWS_AT_A_TIME = 2048  # bounds the memory of the sparse products


@stored("ConditionalRoot", "root")
@dataclass(frozen=True, eq=False)
class ConditionalRoot:
    """K = root·rootᵀ, from a dense system."""

    root: Array

    def variances(self, z: Matrix) -> Array:
        """Return zᵀKz for each row z of a sparse matrix."""
        step = max(WHITENED_VALUES // self.root.shape[1], 1)
        whitened = (z[start : start + step] @ self.root for start in range(0, max(z.shape[0], 1), step))
        return np.concatenate([np.einsum("ij,ij->i", each, each) for each in whitened])


@stored("ConditionalEntries", "loadings", "system", "inverse")
@dataclass(frozen=True, eq=False)
class ConditionalEntries:
    """K = ΛC⁻¹Λᵀ, from a sparse system C.

    The entries of C⁻¹ that the fit found serve for every level alone, and for levels that meet in a row of the data.
    For other combinations C is factorised again.
    """

    loadings: sparse.csr_array  # Λ
    system: sparse.csr_array  # the lower triangle of C
    inverse: sparse.csr_array  # those entries of C⁻¹, as `one_sided` leaves them

    def variances(self, z: Matrix) -> Array:
        """Return zᵀKz for each row z of a sparse matrix."""
        rows = sparse.csr_array(z @ self.loadings)
        rows.eliminate_zeros()
        variances = _quadratic_forms(rows, self.inverse)
        entries = np.diff(rows.indptr).astype(float)
        pairs_found = _quadratic_forms(_ones_like(rows), _ones_like(self.inverse))
        others = np.flatnonzero(pairs_found < entries * (entries + 1) / 2)
        step = max(WHITENED_VALUES // rows.shape[1], 1)
        for start in range(0, len(others), step):
            chosen = others[start : start + step]
            columns = rows[chosen].T.toarray()
            variances[chosen] = np.einsum("ij,ij->j", columns, self._factor.solve(columns))
        return variances

    @lazy
    def _factor(self) -> SupernodalFactor:
        return SupernodalFactor(FactorPlan(abs(self.system) + abs(self.system.T)), self.system)

    def __getstate__(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


def one_sided(symmetric: sparse.csr_array) -> sparse.csr_array:
    """Return a matrix with the same quadratic form, in which each pair of mirrored entries is added into one.

    That one is in the shorter row, so that a herd or a popular sire doesn't make every product with it long.
    """
    rows, columns = entry_rows(symmetric), symmetric.indices
    rank = np.argsort(np.argsort(np.diff(symmetric.indptr), kind="stable"))
    kept = rank[rows] <= rank[columns]
    values = np.where(rows == columns, 1.0, 2.0) * symmetric.data
    places = rows[kept].astype(np.int32), columns[kept].astype(np.int32)
    return sparse.csr_array((values[kept], places), symmetric.shape)


def _ones_like(matrix: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)


def _quadratic_forms(rows: sparse.csr_array, matrix: sparse.csr_array) -> Array:
    parts = (rows[start : start + ROWS_AT_A_TIME] for start in range(0, max(rows.shape[0], 1), ROWS_AT_A_TIME))
    return np.concatenate([((part @ matrix) * part).sum(axis=1) for part in parts])
