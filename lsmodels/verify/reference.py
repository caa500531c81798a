"""Textbook solvers of least squares, to compare with. They are written to be read, and need full column rank."""

import numpy as np
from scipy.linalg import solve_triangular

from lsmodels.common import Array


def normal_equations(a: Array, b: Array) -> Array:
    """Return the least-squares solution from AᵀAx = Aᵀb, by elimination. This squares the condition number.

    Args:
        a: A NumPy matrix of full column rank.
        b: The response, with a value for each row of `a`.

    Example:
        >>> import numpy as np
        >>> from lsmodels.verify import normal_equations
        >>> normal_equations(np.array([[1, 0], [1, 1], [1, 2]]), np.array([1, 2, 4])).round(3).tolist()
        [0.833, 1.5]
    """
    x: Array = np.linalg.solve(a.T @ a, a.T @ b)
    return x


def gram_schmidt(a: Array, b: Array) -> Array:
    """Return the least-squares solution by modified Gram–Schmidt, with b carried along as one more column.

    Args:
        a: A NumPy matrix of full column rank.
        b: The response, with a value for each row of `a`.

    Example:
        >>> import numpy as np
        >>> from lsmodels.verify import gram_schmidt
        >>> gram_schmidt(np.array([[1, 0], [1, 1], [1, 2]]), np.array([1, 2, 4])).round(3).tolist()
        [0.833, 1.5]
    """
    width = a.shape[1]
    work = np.column_stack([a, b]).astype(float)
    r = np.eye(width, width + 1)
    for k in range(width):
        column = work[:, k]
        r[k, k + 1 :] = column @ work[:, k + 1 :] / (column @ column)
        work[:, k + 1 :] -= np.outer(column, r[k, k + 1 :])
    return _back_substitute(r)


def givens(a: Array, b: Array) -> Array:
    """Return the least-squares solution by a QR factorisation with plane rotations, one row at a time.

    Args:
        a: A NumPy matrix of full column rank.
        b: The response, with a value for each row of `a`.

    Example:
        >>> import numpy as np
        >>> from lsmodels.verify import givens
        >>> givens(np.array([[1, 0], [1, 1], [1, 2]]), np.array([1, 2, 4])).round(3).tolist()
        [0.833, 1.5]
    """
    width = a.shape[1]
    r = np.zeros((width, width + 1))
    for row in np.column_stack([a, b]).astype(float):
        for k in range(width):
            if length := np.hypot(r[k, k], row[k]):
                cosine, sine = r[k, k] / length, row[k] / length
                r[k], row = cosine * r[k] + sine * row, cosine * row - sine * r[k]
    return _back_substitute(r)


def greville(a: Array, b: Array) -> Array:
    """Return the least-squares solution by Greville's (1960) method, which builds the generalised inverse by columns.

    Args:
        a: A NumPy matrix of full column rank.
        b: The response, with a value for each row of `a`.

    Example:
        >>> import numpy as np
        >>> from lsmodels.verify import greville
        >>> greville(np.array([[1, 0], [1, 1], [1, 2]]), np.array([1, 2, 4])).round(3).tolist()
        [0.833, 1.5]
    """
    inverse = np.zeros((0, len(a)))
    for k, column in enumerate(a.T):
        weights = inverse @ column
        remainder = column - a[:, :k] @ weights
        row = remainder / (remainder @ remainder)
        inverse = np.vstack([inverse - np.outer(weights, row), row])
    x: Array = inverse @ b
    return x


def _back_substitute(r: Array) -> Array:
    """Solve an upper triangular system whose right-hand side is its last column."""
    x: Array = solve_triangular(r[:, :-1], r[:, -1], check_finite=False)
    return x
