"""Textbook solvers of least squares, to compare with. They are written to be read, and need full column rank."""

import numpy as np
from scipy.linalg import solve_triangular

from lsmodels.common import Array


def normal_equations(a: Array, b: Array) -> Array:
    """Solve AᵀAx = Aᵀb by elimination."""
    return np.linalg.solve(a.T @ a, a.T @ b)


def gram_schmidt(a: Array, b: Array) -> Array:
    """Modified Gram–Schmidt, with b carried along as one more column."""
    work, width = np.column_stack([a, b]).astype(float), a.shape[1]
    r = np.eye(width, width + 1)
    for k in range(width):
        column = work[:, k]
        r[k, k + 1 :] = column @ work[:, k + 1 :] / (column @ column)
        work[:, k + 1 :] -= np.outer(column, r[k, k + 1 :])
    return solve_triangular(r[:, :-1], r[:, -1], check_finite=False)


def givens(a: Array, b: Array) -> Array:
    """QR by plane rotations, taking in one row at a time."""
    width = a.shape[1]
    r = np.zeros((width, width + 1))
    for row in np.column_stack([a, b]).astype(float):
        for k in range(width):
            if length := np.hypot(r[k, k], row[k]):
                cosine, sine = r[k, k] / length, row[k] / length
                r[k], row = cosine * r[k] + sine * row, cosine * row - sine * r[k]
    return solve_triangular(r[:, :-1], r[:, -1], check_finite=False)


def greville(a: Array, b: Array) -> Array:
    """Greville's (1960) method, which builds the generalised inverse one column of A at a time."""
    inverse = np.zeros((0, len(a)))
    for k, column in enumerate(a.T):
        weights = inverse @ column
        remainder = column - a[:, :k] @ weights
        row = remainder / (remainder @ remainder)
        inverse = np.vstack([inverse - np.outer(weights, row), row])
    return inverse @ b
