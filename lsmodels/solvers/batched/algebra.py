"""Linear algebra on many small matrices, which run along the last axis.

LAPACK would spend more on each call than on its arithmetic, and one singular matrix would stop the whole stack.
"""

import numpy as np

from lsmodels.common import Array


def diagonals(matrices: Array) -> Array:
    diagonal: Array = np.einsum("jj...->j...", matrices)
    return diagonal


def lengths(vectors: Array) -> Array:
    length: Array = np.sqrt(np.einsum("j...,j...->...", vectors, vectors))
    return length


def inverse_roots(gram: Array) -> Array:
    """Return R⁻¹ for the Cholesky triangle R of each matrix. It isn't finite if the matrix isn't positive definite."""
    inverse = np.zeros(gram.shape)
    inverse[:1, :1] = 1 / np.sqrt(gram[:1, :1])
    for j in range(1, len(gram)):
        column = np.einsum("ik...,i...->k...", inverse[:j, :j], gram[:j, j])
        inverse[j, j] = 1 / np.sqrt(gram[j, j] - np.einsum("k...,k...->...", column, column))
        inverse[:j, j] = -np.einsum("ik...,k...->i...", inverse[:j, :j], column) * inverse[j, j]
    return inverse


def newton_steps(inverse_root: Array, downhill: Array) -> tuple[Array, Array]:
    """Return the step to the minimum of each quadratic, and the root of the drop in cost that it promises."""
    whitened = np.einsum("jk...,j...->k...", inverse_root, downhill)
    return np.einsum("jk...,k...->j...", inverse_root, whitened), lengths(whitened)


def unit_variances(inverse_root: Array) -> Array:
    """Return the diagonal of each matrix's inverse."""
    variances: Array = np.einsum("jk...,jk...->j...", inverse_root, inverse_root)
    return variances


def conditions(gram: Array, inverse_root: Array) -> Array:
    """Return about the condition number of each matrix, when it is scaled to a diagonal of ones."""
    condition: Array = (diagonals(gram) * unit_variances(inverse_root)).sum(axis=0)
    return condition
