"""Zielke's test matrices, responses at chosen angles to their range, and van der Sluis's error bounds.

Everything is computed in rational arithmetic, and is exactly representable for the sizes that `verify` uses.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, check_count
from lsmodels.errors import ModelError

ANGLES = ("very small", "medium small", "medium large", "very large")
_LOG_TANGENTS = (-21, -3, 1, 19)


def zielke(z: int, n: int) -> Array:
    """Zielke's n by n matrix Z1(z, n), whose inverse has integer entries and whose condition grows as z²."""
    check_count("n", n, 3)
    check_count("z", z, 0)
    row, column = np.indices((n, n))
    return np.where(column < n - 1, z + column + 1.0 - (row + column >= n - 1), z - (row == n - 1))


def _inverse(z: int, n: int) -> Array:
    inverse = np.zeros((n, n), dtype=object)
    inverse[0] = [-z - (n - 2), *[1] * (n - 3), 2, z]
    inverse[-1] = [z + n - 2, *[-1] * (n - 2), -z - 1]
    for k in range(1, n - 1):
        inverse[k, n - 2 - k : n - k] = 1, -1
    return inverse


class Problem(NamedTuple):
    """A matrix of full column rank and its generalised inverse, as doubles and (the last) as exact fractions."""

    matrix: Array
    inverse: Array
    exact_inverse: Array

    @property
    def condition(self) -> float:
        """In the Frobenius norm."""
        return float(np.linalg.norm(self.matrix) * np.linalg.norm(self.inverse))


def zielke_problem(z: int, n: int, deleted: Sequence[int] | None = None) -> Problem:
    """Z1(z, n) without some rows (counted from 1; by default 2, 4, …, n − 2), transposed."""
    gone = sorted(set(range(2, n - 1, 2) if deleted is None else deleted), reverse=True)
    if not set(gone) < set(range(1, n + 1)):
        raise ModelError(f"the rows to delete are numbered from 1 to {n}, and one must stay")
    matrix, inverse = np.delete(zielke(z, n), np.array(gone, dtype=int) - 1, axis=0), _inverse(int(z), n)
    scale = 1
    for row in gone:  # deleting a row projects its column of the inverse out of the others; `scale` is the denominator
        column, inverse = inverse[:, row - 1], np.delete(inverse, row - 1, axis=1)
        size = column @ column
        inverse = inverse * size - np.outer(column, column @ inverse)
        common = math.gcd(scale * size, *inverse.ravel())
        inverse, scale = inverse // common, scale * size // common
    exact = inverse.T * Fraction(1, scale)
    return Problem(matrix.T.copy(), exact.astype(float), exact)


class Responses(NamedTuple):
    """`responses` has a column for each of the four angles, whose tangents are `tangents`; all have one `solution`."""

    solution: Array
    responses: Array
    tangents: Array


def responses(problem: Problem, y: Sequence[int] | Array) -> Responses:
    """Stretch the residual of the integer response `y` by powers of two (Algorithm 3.5 of Weihs et al.)."""
    exact_y = np.array([Fraction(value) for value in np.asarray(y).tolist()])
    solution = problem.exact_inverse @ exact_y
    fitted = problem.matrix.astype(np.int64).astype(object) @ solution
    residual = exact_y - fitted
    if not fitted.any():
        raise ModelError("y is orthogonal to the matrix's range, so the solution is zero and has no relative error")
    squared = (residual @ residual) / (fitted @ fitted)
    power = next((k for k in range(19, -21, -2) if squared >= Fraction(4) ** k), -21)
    stretches = [Fraction(2) ** (log - power) for log in _LOG_TANGENTS]
    columns = np.array([fitted + stretch * residual for stretch in stretches]).T
    return Responses(
        solution.astype(float), columns.astype(float), np.array(stretches, dtype=float) * math.sqrt(squared)
    )


class Bounds(NamedTuple):
    """`upper` holds for a backward-stable solver. The worst case is at least `quadratic`, and at least `linear`."""

    upper: float
    quadratic: float
    linear: float


def sluis_bounds(condition: float, tangent: float, delta: float = 5e-14) -> Bounds:
    """Van der Sluis's (1975) bounds on the relative error when the data move by `delta` (Weihs, 3.16–3.18)."""
    mu, secant = delta * condition, math.hypot(1, tangent)
    if mu >= 1:
        return Bounds(math.inf, math.inf, mu * (1 + secant))
    upper = mu * (condition * tangent / (1 - mu * mu) + (1 + secant) / (1 - mu))
    return Bounds(upper, mu / (1 - mu * mu) * (condition * tangent + secant), mu * (1 + secant))
