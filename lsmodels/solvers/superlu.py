"""Calls to SciPy's SuperLU that stay within its limits, and that tell its failures from its verdicts."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple, ParamSpec, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from lsmodels.common import Array, Matrix
from lsmodels.errors import FitError
from lsmodels.solvers.threads import stop_if_cancelled

P = ParamSpec("P")
T = TypeVar("T")

# With these options SuperLU neither scales nor pivots, so the LU of a symmetric matrix is its L·DLᵀ.
SYMMETRIC: dict[str, object] = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True, "Equil": False}}
MINIMUM_DEGREE = "MMD_AT_PLUS_A"  # SuperLU's name for the fill-reducing order that suits a symmetric matrix
# SuperLU begins by reserving 30 times a matrix's entries, and counts them in a signed 32-bit integer.
MOST_ENTRIES = (2**31 - 1) // 30
# SuperLU raises RuntimeError both for a singular matrix and when it runs out of memory. Only its words differ.
SINGULAR_WORDS = ("singular", "failed to factorize")


class ZeroPivotError(ArithmeticError):
    """SuperLU's verdict that a matrix is singular, as opposed to a failure of SuperLU."""


def superlu_form(matrix: Matrix) -> sparse.csc_array:
    """Return the matrix in CSC form with 32-bit indices. It is a copy, since SuperLU sorts its argument in place."""
    matrix = sparse.csc_array(matrix)
    if matrix.nnz > MOST_ENTRIES:
        raise FitError(
            f"the cross-products have {matrix.nnz:,} entries, and the sparse factorisation takes at most "
            f'{MOST_ENTRIES:,}; drop the largest interaction, or for least squares use method="cgls" with its default '
            "preconditioner"
        )
    arrays = matrix.data.astype(float), matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return sparse.csc_array(arrays, matrix.shape)


def call_superlu(routine: Callable[P, T], *arguments: P.args, **options: P.kwargs) -> T:
    """Call one of SuperLU's routines, and return its result.

    Raises:
        ZeroPivotError: If the matrix is singular.
        MemoryError: For a failure that says nothing of the matrix. It is no `ModelError`, since a search or a
            resampling takes those for a model that the data can't support.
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


def panel_columns(lower: sparse.csc_array) -> list[slice]:
    """Cut the columns of a matrix into the longest runs whose entries are within SuperLU's limit."""
    width = lower.shape[1]
    if lower.nnz <= MOST_ENTRIES:
        return [slice(0, width)]
    runs = []
    first = 0
    while first < width:
        last_entry = int(lower.indptr[first]) + MOST_ENTRIES
        stop = int(np.searchsorted(lower.indptr, last_entry, "right")) - 1
        stop = max(stop, first + 1)
        runs.append(slice(first, stop))
        first = stop
    return runs


class ColumnPanel(NamedTuple):
    """Consecutive columns of a lower triangular matrix."""

    columns: slice
    triangle: SuperLU  # of the square on the diagonal
    below: sparse.csc_array  # the rows under that square, or None if the panel is the whole matrix


@dataclass(frozen=True, eq=False)
class TriangularSolver:
    """Substitution with a lower triangular matrix L, in panels that are each within SuperLU's limit."""

    panels: list[ColumnPanel]

    def solve(self, v: Array, transposed: Literal["N", "T"] = "N") -> Array:
        """Return L⁻¹v or, given "T", L⁻ᵀv."""
        if len(self.panels) == 1:
            solved: Array = call_superlu(self.panels[0].triangle.solve, v, transposed)
            return solved
        solved = np.array(v, dtype=float)
        if transposed == "N":
            for columns, triangle, below in self.panels:
                solved[columns] = call_superlu(triangle.solve, solved[columns])
                solved[columns.stop :] -= below @ solved[columns]
        else:
            for columns, triangle, below in reversed(self.panels):
                remainder = solved[columns] - below.T @ solved[columns.stop :]
                solved[columns] = call_superlu(triangle.solve, remainder, "T")
        return solved
