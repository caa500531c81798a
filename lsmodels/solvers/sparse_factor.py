"""The sparse factorisation P G Pᵀ = L D Lᵀ of a positive definite matrix G, by SuperLU without pivoting.

P puts the columns in an order that keeps L sparse, L has ones on its diagonal, and the diagonal of D has the pivots.
"""

from abc import abstractmethod
from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, spilu, splu

from lsmodels.common import Array, Matrix, lazy
from lsmodels.solvers.factorisation import SMALL_COLUMNS, CholeskyFactorisation, column_norms
from lsmodels.solvers.sparse_products import row_products
from lsmodels.solvers.superlu import (
    MINIMUM_DEGREE,
    SYMMETRIC,
    ColumnPanel,
    TriangularSolver,
    ZeroPivotError,
    call_superlu,
    panel_columns,
    superlu_form,
)
from lsmodels.solvers.takahashi import partial_inverse
from lsmodels.storage.declaration import stored

# A column of a matrix of order n counts as dense with more than DENSE_PER_ROOT·√n entries, if those are also more than
# LEAST_DENSE_ENTRIES. Minimum degree takes quadratic time on such columns, which belong at the end anyway.
DENSE_PER_ROOT = 10
LEAST_DENSE_ENTRIES = 100
POWER_STEPS = 3  # of the power method, from which only the order of magnitude of ‖M‖ is wanted
# Rows get their variances from a partial inverse, and not from a solve each, if they are enough to repay its cost, and
# have so few entries on average that the pairs of those are few too.
LEAST_ROWS_TO_INVERT = 200
MOST_ENTRIES_PER_ROW = 30
MOST_DECADES = 100  # between a column's length and 1, for the entries of M, which go with its square, to stay in range
PAIRED_ROWS = 8192  # the pairs of entries are formed for this many rows at a time, to bound their memory


def triangular_solver(lower: Matrix) -> TriangularSolver:
    """Return a solver that substitutes forwards and backwards with a sparse lower triangular matrix."""
    lower = sparse.csc_array(lower)
    runs = panel_columns(lower)
    if len(runs) == 1:
        return TriangularSolver([ColumnPanel(runs[0], _as_superlu(lower), None)])
    panels = [ColumnPanel(run, _as_superlu(lower[run, run]), lower[run.stop :, run]) for run in runs]
    return TriangularSolver(panels)


def _as_superlu(triangle: sparse.csc_array) -> SuperLU:
    """Hand a triangle to SuperLU, which solves only with its own factorisations. In its own order it doesn't fill."""
    return call_superlu(splu, superlu_form(triangle), "NATURAL", relax=1, panel_size=1, **SYMMETRIC)


class Ldl(NamedTuple):
    """The factorisation G[order][:, order] = lower·diag(pivots)·lowerᵀ."""

    lower: sparse.csc_array
    pivots: Array
    order: Array

    @property
    def positive_definite(self) -> bool:
        """Whether every pivot is positive."""
        return bool(self.pivots.min() > 0)


def ldl(matrix: Matrix, given_order: Array | None = None) -> Ldl | None:
    """Factorise a symmetric matrix, or return None if a pivot is exactly zero. Pivots may be tiny or negative."""
    matrix = superlu_form(matrix)
    try:
        if given_order is None and is_dense_column(matrix).any():
            given_order = fill_reducing_order(matrix)
        if given_order is None:
            lu = call_superlu(splu, matrix, MINIMUM_DEGREE, **SYMMETRIC)
        else:
            lu = call_superlu(splu, superlu_form(matrix[given_order][:, given_order]), "NATURAL", **SYMMETRIC)
    except ZeroPivotError:
        return None
    if not np.array_equal(lu.perm_r, lu.perm_c):  # SuperLU has exchanged rows to get past a zero
        return None
    order = np.argsort(lu.perm_c)
    if given_order is not None:
        order = given_order[order]
    return Ldl(sparse.csc_array(lu.L), lu.U.diagonal(), order)


def is_dense_column(matrix: Matrix) -> Array:
    """Return a mask of the columns of a symmetric CSC or CSR matrix that have so many entries as to come last."""
    is_dense: Array = np.diff(matrix.indptr) > max(DENSE_PER_ROOT * matrix.shape[0] ** 0.5, LEAST_DENSE_ENTRIES)
    return is_dense


def fill_reducing_order(matrix: Matrix) -> Array:
    """Return the sparse columns of a symmetric CSC or CSR matrix by minimum degree, followed by the dense ones."""
    is_dense = is_dense_column(matrix)
    others = np.flatnonzero(~is_dense)
    if len(others):
        # An incomplete factorisation that drops everything is the cheap way to ask SuperLU for its order. The heavy
        # diagonal keeps it from meeting a zero pivot.
        pattern = superlu_form(abs(matrix[others][:, others]) + len(others) * sparse.eye_array(len(others)))
        lu = call_superlu(spilu, pattern, drop_tol=1.0, fill_factor=1.0, permc_spec=MINIMUM_DEGREE, **SYMMETRIC)
        others = others[np.argsort(lu.perm_c)]
    return np.concatenate([others, np.flatnonzero(is_dense)])


class ScaledCholesky(CholeskyFactorisation):
    """A factorisation R = U·diag(scale), where U is that of the shifted columns scaled to unit length.

    Attributes:
        scale: The lengths of the shifted columns.
        lengths: The lengths of the user's columns.
    """

    scale: Array
    lengths: Array

    @abstractmethod
    def unit_forward(self, columns: Array) -> Array:
        """Return U⁻ᵀ·columns, for one vector or a matrix."""

    @abstractmethod
    def unit_backward(self, z: Array) -> Array:
        """Return U⁻¹z, for one vector or a matrix of columns."""

    @abstractmethod
    def unit_variances(self) -> Array:
        """Return the diagonal of (UᵀU)⁻¹."""

    def rescaled(self, scale: Array, lengths: Array, shift: Array | None) -> Self:
        """Return the factorisation of columns that have the same U."""
        return replace(self, scale=scale, lengths=lengths, shift=shift)  # type: ignore[type-var]

    @property
    def norms(self) -> Array:
        return self.lengths

    @property
    def small(self) -> bool:
        return len(self.scale) <= SMALL_COLUMNS

    def forward(self, rows: Array) -> Array:
        return self.unit_forward((rows / self.scale).T).T

    def backward(self, z: Array) -> Array:
        coef: Array = (self.unit_backward(z).T / self.scale).T
        return coef

    @lazy
    def inverse_norm(self) -> float:
        """An estimate of ‖M‖₂ for columns of unit length, by the power method."""
        v = np.cos(np.arange(len(self.scale)) ** 2.0) + 0.5  # irregular, so unlikely to miss the leading eigenvector
        for _ in range(POWER_STEPS):
            v = self.unit_backward(self.unit_forward(v / np.linalg.norm(v)))
        return float(np.linalg.norm(v))

    @property
    def error_scale(self) -> Array:
        stand_in: Array = self.inverse_norm**0.5 * (self.lengths / self.scale) / self.scale
        return stand_in

    @lazy
    def kappa_b(self) -> Array:
        kappa: Array = np.sqrt(self.unit_variances()) / self.scale
        if self.shift is not None:  # the user's intercept combines several shifted columns, so it takes a solve
            kappa[0] = column_norms(self.whiten(np.eye(1, len(kappa))).T)[0]
        return kappa

    def shifted_sparse_rows(self, rows: Matrix) -> sparse.csr_array:
        """Return sparse rows of the user's columns as rows of the shifted ones."""
        if self.shift is not None:
            rows = rows - rows[:, [0]] @ sparse.csr_array(self.shift[None])
        return sparse.csr_array(rows)

    def __getstate__(self) -> dict[str, object]:
        """Leave out what is cached: SuperLU's object doesn't pickle, and an inverse is large."""
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]


@stored("SparseCholesky", "lower", "pivots", "order", "scale", "lengths", "shift")
@dataclass(frozen=True, eq=False)
class SparseCholesky(ScaledCholesky):
    """The sparse factorisation with U = √D·Lᵀ·P, whose `lower`, `pivots` and `order` are those of an `Ldl`."""

    lower: sparse.csc_array
    pivots: Array
    order: Array
    scale: Array
    lengths: Array
    shift: Array | None = None

    @lazy
    def _solver(self) -> TriangularSolver:
        return triangular_solver(self.lower)

    def unit_forward(self, columns: Array) -> Array:
        columns = columns.T[..., self.order].T
        if columns.size:
            columns = self._solver.solve(columns)
        z: Array = (columns.T / np.sqrt(self.pivots)).T
        return z

    def unit_backward(self, z: Array) -> Array:
        solved = np.empty(z.shape)
        if z.size:
            solved[self.order] = self._solver.solve((z.T / np.sqrt(self.pivots)).T, "T")
        return solved

    def unit_variances(self) -> Array:
        variances = np.empty(len(self.pivots))
        variances[self.order] = partial_inverse(self.lower, self.pivots).diagonal()
        return variances

    @property
    def intercept_column(self) -> Array:
        intercept_row = self.lower.T @ (self.order == 0).astype(float)
        column: Array = np.sqrt(self.pivots) * intercept_row * self.scale[0]
        return column

    @property
    def log_determinant(self) -> float:
        return float(np.log(self.pivots).sum() + 2 * np.log(self.scale).sum())

    def inverse_at(self, pattern: Matrix) -> sparse.csr_array:
        """Return the entries of M, for the shifted columns, at least where the symmetric `pattern` has entries."""
        # L needs stored zeros in the pattern's places. A sum drops zeros, so the pattern is added as imaginary parts.
        union = sparse.csc_array(self.lower + 1j * sparse.tril(pattern[self.order][:, self.order]))
        padded = sparse.csc_array((union.data.real, union.indices, union.indptr), union.shape)
        lower_half = partial_inverse(padded, self.pivots)
        inverse = sparse.csr_array(lower_half + sparse.tril(lower_half, -1).T)
        original_order = np.argsort(self.order)
        unscale = sparse.diags_array(1 / self.scale)
        return sparse.csr_array(unscale @ inverse[original_order][:, original_order] @ unscale)

    def row_variances(self, rows: Matrix) -> Array:
        """Return xᵀMx for each row x. Many sparse rows get it from the few entries of M that each one meets."""
        if not self._repays_partial_inverse(rows):
            return super().row_variances(rows)
        rows = self.shifted_sparse_rows(rows)
        inverse = self.inverse_at(sparse.csr_array(abs(rows).T @ abs(rows)))
        inverse.sort_indices()
        starts = range(0, rows.shape[0], PAIRED_ROWS)
        return np.concatenate([_quadratic_forms(rows[start : start + PAIRED_ROWS], inverse) for start in starts])

    def _repays_partial_inverse(self, rows: Matrix) -> bool:
        count = rows.shape[0]
        if not sparse.issparse(rows) or count < LEAST_ROWS_TO_INVERT or rows.nnz > MOST_ENTRIES_PER_ROW * count:
            return False
        return bool(np.abs(np.log10(self.scale)).max(initial=0.0) < MOST_DECADES)


def _quadratic_forms(rows: sparse.csr_array, matrix: sparse.csr_array) -> Array:
    """Return xᵀ·matrix·x for each row x, by summing over the pairs of its entries."""
    count, width = rows.shape
    pairs = row_products(rows, rows)
    if pairs.nnz:
        pairs.data *= matrix[np.divmod(pairs.indices, width)]
    row_of_pair = np.repeat(np.arange(count), np.diff(pairs.indptr))
    return np.bincount(row_of_pair, pairs.data, count)
