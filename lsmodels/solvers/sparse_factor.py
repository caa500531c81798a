"""The sparse factorisation P G Pᵀ = L D Lᵀ of a positive definite matrix, by SuperLU without pivoting."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu, splu

from lsmodels.common import Array, Matrix, lazy
from lsmodels.errors import FitError
from lsmodels.solvers.solution import Factorisation, column_norms
from lsmodels.solvers.sparse_products import row_products
from lsmodels.solvers.takahashi import partial_inverse
from lsmodels.solvers.threads import stop_if_cancelled
from lsmodels.storage.declaration import stored

SMALL_COLUMNS = 3_000
MOST_DECADES = 100  # between a column's length and 1, for the entries of M, which go with its square, to stay in range
SYMMETRIC: dict[str, Any] = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True, "Equil": False}}
# SuperLU begins by reserving 30 times a matrix's entries, and counts them in a signed 32-bit integer.
MOST_ENTRIES = (2**31 - 1) // 30
# SuperLU raises RuntimeError both for a singular matrix and when it runs out of memory. Only its words differ.
SINGULAR_WORDS = ("singular", "failed to factorize")


def superlu_form(matrix: Matrix) -> Matrix:
    """A copy, since SuperLU sorts its argument in place."""
    matrix = sparse.csc_array(matrix)
    if matrix.nnz > MOST_ENTRIES:
        raise FitError(
            f"the cross-products have {matrix.nnz:,} entries, and the sparse factorisation takes at most "
            f'{MOST_ENTRIES:,}; drop the largest interaction, or for least squares use method="cgls" with its default '
            "preconditioner"
        )
    parts = matrix.data.astype(float), matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return sparse.csc_array(parts, matrix.shape)


class ZeroPivotError(ArithmeticError):
    """SuperLU's verdict on a matrix, as opposed to a failure of SuperLU."""


def call_superlu(routine: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Raises `ZeroPivotError` for a singular matrix, and `MemoryError` for a failure that says nothing of the matrix.

    The latter is no `ModelError`, since a search or a resampling takes those for a model that the data can't support.
    """
    stop_if_cancelled()
    try:
        return routine(*arguments, **options)
    except (RuntimeError, MemoryError, SystemError) as problem:  # the last is a count of bytes that has overflowed
        if any(word in str(problem) for word in SINGULAR_WORDS):
            raise ZeroPivotError from problem
        raise MemoryError(
            f"the sparse factorisation needs more memory than SuperLU could get ({problem!r}); free some memory, drop "
            'the largest interaction, or for least squares use method="cgls" with its default preconditioner'
        ) from problem


class _Panel(NamedTuple):
    """Consecutive columns of a lower triangular matrix."""

    columns: slice
    triangle: Any  # SuperLU's factor of the square on the diagonal
    below: Matrix


@dataclass(frozen=True, eq=False)
class TriangularSolver:
    """Substitution with a lower triangular matrix, in panels that are each within SuperLU's limit."""

    panels: list[_Panel]

    def solve(self, v: Array, transposed: Literal["N", "T"] = "N") -> Array:
        if len(self.panels) == 1:
            return call_superlu(self.panels[0].triangle.solve, v, transposed)
        solved = np.array(v, dtype=float)
        if transposed == "N":
            for columns, triangle, below in self.panels:
                solved[columns] = call_superlu(triangle.solve, solved[columns])
                solved[columns.stop :] -= below @ solved[columns]
        else:
            for columns, triangle, below in reversed(self.panels):
                solved[columns] = call_superlu(triangle.solve, solved[columns] - below.T @ solved[columns.stop :], "T")
        return solved


def triangular_solver(lower: Matrix) -> TriangularSolver:
    """An object whose `solve(v)` and `solve(v, "T")` substitute forwards and backwards."""

    def factorised(triangle: Matrix) -> Any:
        return call_superlu(splu, superlu_form(triangle), "NATURAL", relax=1, panel_size=1, **SYMMETRIC)

    lower, width = sparse.csc_array(lower), lower.shape[1]
    if lower.nnz <= MOST_ENTRIES:
        return TriangularSolver([_Panel(slice(0, width), factorised(lower), None)])
    panels, first = [], 0
    while first < width:
        fitting = int(np.searchsorted(lower.indptr, int(lower.indptr[first]) + MOST_ENTRIES, "right")) - 1
        stop = max(fitting, first + 1)
        columns = slice(first, stop)
        panels.append(_Panel(columns, factorised(lower[columns, columns]), lower[stop:, columns]))
        first = stop
    return TriangularSolver(panels)


def _order_with_dense_last(matrix: Matrix) -> Array | None:
    """Minimum degree takes quadratic time on nearly full columns, which belong at the end anyway. None without any."""
    full = np.diff(matrix.indptr) > max(10 * matrix.shape[0] ** 0.5, 100)
    if not full.any():
        return None
    rest = np.flatnonzero(~full)
    if len(rest):  # an incomplete factorisation that drops everything is the cheap way to ask SuperLU for its order
        pattern = abs(matrix[rest][:, rest]) + len(rest) * sparse.eye_array(len(rest))
        ordered = call_superlu(spilu, superlu_form(pattern), 1.0, 1.0, permc_spec="MMD_AT_PLUS_A", **SYMMETRIC)
        rest = rest[np.argsort(ordered.perm_c)]
    return np.concatenate([rest, np.flatnonzero(full)])


def ldl(matrix: Matrix) -> tuple[Matrix, Array, Array] | None:
    """L, the pivots and the order of the columns; None if a pivot is exactly zero."""
    matrix = superlu_form(matrix)
    try:
        first = _order_with_dense_last(matrix)
        if first is None:
            found = call_superlu(splu, matrix, "MMD_AT_PLUS_A", **SYMMETRIC)
        else:
            found = call_superlu(splu, superlu_form(matrix[first][:, first]), "NATURAL", **SYMMETRIC)
    except ZeroPivotError:
        return None
    if not np.array_equal(found.perm_r, found.perm_c):
        return None
    order = np.argsort(found.perm_c)
    return sparse.csc_array(found.L), found.U.diagonal(), order if first is None else first[order]


@stored("SparseCholesky", "lower", "pivots", "order", "scale", "lengths", "shift")
@dataclass(frozen=True, eq=False)
class SparseCholesky(Factorisation):
    """R = √D·Lᵀ·P·diag(scale), where `scale` has the lengths of the shifted columns."""

    lower: Matrix
    pivots: Array
    order: Array
    scale: Array
    lengths: Array
    shift: Array | None = None

    @property
    def norms(self) -> Array:
        return self.lengths

    @property
    def small(self) -> bool:
        return len(self.pivots) <= SMALL_COLUMNS

    @lazy
    def _solver(self) -> TriangularSolver:
        return triangular_solver(self.lower)

    def forward(self, rows: Array) -> Array:
        scaled = (rows / self.scale)[..., self.order].T
        return (self._solver.solve(scaled) if scaled.size else scaled).T / np.sqrt(self.pivots)

    def backward(self, z: Array) -> Array:
        solved = np.empty(z.shape)
        if z.size:
            solved[self.order] = self._solver.solve((z.T / np.sqrt(self.pivots)).T, "T")
        return (solved.T / self.scale).T

    @property
    def intercept_column(self) -> Array:
        return np.sqrt(self.pivots) * (self.lower.T @ (self.order == 0).astype(float)) * self.scale[0]

    @property
    def log_determinant(self) -> float:
        return float(np.log(self.pivots).sum() + 2 * np.log(self.scale).sum())

    @lazy
    def inverse_norm(self) -> float:
        """An estimate of ‖M‖₂ for unit columns, by the power method."""
        v = np.cos(np.arange(len(self.pivots)) ** 2.0) + 0.5
        for _ in range(3):
            v = self._solver.solve(self._solver.solve(v / np.linalg.norm(v)) / self.pivots, "T")
        return float(np.linalg.norm(v))

    @property
    def error_scale(self) -> Array:
        return self.inverse_norm**0.5 * (self.lengths / self.scale) / self.scale

    @lazy
    def kappa_b(self) -> Array:
        found = np.empty(len(self.pivots))
        found[self.order] = np.sqrt(partial_inverse(self.lower, self.pivots).diagonal())
        found /= self.scale
        if self.shift is not None:
            found[0] = column_norms(self.whiten(np.eye(1, len(found))).T)[0]
        return found

    def inverse_at(self, pattern: Matrix) -> Matrix:
        """M, of the shifted columns, at least where the symmetric `pattern` has entries."""
        both = sparse.csc_array(self.lower + 1j * sparse.tril(pattern[self.order][:, self.order]))  # keeps zeros stored
        half = partial_inverse(sparse.csc_array((both.data.real, both.indices, both.indptr), both.shape), self.pivots)
        back, unit = np.argsort(self.order), sparse.diags_array(1 / self.scale)
        return sparse.csr_array(unit @ sparse.csr_array(half + sparse.tril(half, -1).T)[back][:, back] @ unit)

    def row_variances(self, rows: Matrix) -> Array:
        """For many sparse rows, from the few entries of M that each one meets."""
        in_range = np.abs(np.log10(self.scale)).max(initial=0.0) < MOST_DECADES
        if not in_range or not sparse.issparse(rows) or rows.shape[0] < 200 or rows.nnz > 30 * rows.shape[0]:
            return super().row_variances(rows)
        rows = sparse.csr_array(
            rows if self.shift is None else rows - rows[:, [0]] @ sparse.csr_array(self.shift[None])
        )
        inverse = self.inverse_at(sparse.csr_array(abs(rows).T @ abs(rows)))
        inverse.sort_indices()
        found = []
        for start in range(0, rows.shape[0], 8192):
            pairs = row_products(part := rows[start : start + 8192], part)
            pairs.data *= inverse[np.divmod(pairs.indices, len(self.pivots))] if pairs.nnz else 0.0
            found.append(
                np.bincount(np.repeat(np.arange(part.shape[0]), np.diff(pairs.indptr)), pairs.data, part.shape[0])
            )
        return np.concatenate(found)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # SuperLU's object doesn't pickle
