"""Factorisations of a step's small matrices, by LAPACK directly. NumPy's wrappers take longer than the arithmetic."""

import math
from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dgeqrf, dgesdd, dsyevd, dtrtri, dtrtrs

from lsmodels.common import Array

SMALL_ORDER = 32  # above this the wrappers don't count, and NumPy's own BLAS is the one whose threads are awake


def vector_length(vector: Array) -> float:
    return math.sqrt(vector.dot(vector))


def is_finite(values: Array) -> bool:
    return bool(np.count_nonzero(np.isfinite(values)) == values.size)


def is_clear_of_noise(r: Array, noise: Array) -> bool:
    """Return whether no column of a square triangle is aliased, by the first test of `drop_aliased`."""
    inverse, is_singular = dtrtri(r)
    with np.errstate(all="ignore"):
        return not is_singular and all(share < 1 for share in noise.dot(np.abs(inverse)).tolist())


def qr_triangle_in_place(matrix: Array) -> Array:
    """Return the R of a column-major matrix, which is overwritten."""
    top = dgeqrf(matrix, overwrite_a=True)[0][: matrix.shape[1]]
    return np.where(_upper_part(*top.shape), top, 0.0)


@lru_cache(maxsize=16)
def _upper_part(rows: int, columns: int) -> Array:
    return np.triu(np.ones((rows, columns), dtype=bool))


def least_squares(r: Array, effects: Array, singular: float, *, is_triangle: bool) -> Array:
    """Return the shortest solution, with singular values below `singular` of the largest taken as zero.

    No column may be longer than 1. A square triangle that plainly has no such value is solved by substitution.
    """
    if is_triangle and len(r) == r.shape[1] <= SMALL_ORDER:
        inverse, is_singular = dtrtri(r)
        if not is_singular and vector_length(inverse.ravel("K")) * len(r) * singular < 1:
            solution: Array = dtrtrs(r, effects)[0]
            return solution
    return np.linalg.lstsq(r, effects, rcond=singular)[0]


def thin_svd(matrix: Array) -> tuple[Array, Array, Array]:
    """Return what `np.linalg.svd` does without `full_matrices`."""
    if matrix.size and len(matrix) <= SMALL_ORDER:
        u, singular_values, vt, failed = dgesdd(matrix, full_matrices=False)
        if not failed:
            return u, singular_values, vt
    return np.linalg.svd(matrix, full_matrices=False)


def symmetric_eigen(matrix: Array) -> tuple[Array, Array]:
    """Return what `np.linalg.eigh` does."""
    if 0 < len(matrix) <= SMALL_ORDER:
        eigenvalues, eigenvectors, failed = dsyevd(matrix, lower=True)
        if not failed:
            return eigenvalues, eigenvectors
    return np.linalg.eigh(matrix)
