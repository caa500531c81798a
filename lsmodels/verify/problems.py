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
# The tangents of those angles, as powers of two. Each is met to within a ratio of four, since the residual may only be
# stretched by powers of two if it is to stay exact.
_LOG_TANGENTS = (-21, -3, 1, 19)
DATA_ERROR = 5e-14  # the relative backward error that a stable solver is allowed: a few hundred roundings


def zielke(z: int, n: int) -> Array:
    """Return Zielke's n by n matrix Z1(z, n), whose inverse has integer entries and whose condition grows as z².

    Args:
        z: A whole number, at least 0. The entries lie between z − 1 and z + n − 1.
        n: The number of rows and columns, at least 3.

    Example:
        >>> from lsmodels.verify import zielke
        >>> zielke(10, 3).tolist()
        [[11.0, 12.0, 10.0], [11.0, 11.0, 10.0], [10.0, 11.0, 9.0]]
    """
    # Z1(z, 4) is   z+1  z+2  z+3  z
    #               z+1  z+2  z+2  z
    #               z+1  z+1  z+2  z
    #               z    z+1  z+2  z−1
    check_count("n", n, 3)
    check_count("z", z, 0)
    row, column = np.indices((n, n))
    matrix: Array = z + column + 1.0
    matrix[row + column >= n - 1] -= 1
    matrix[:-1, -1] = z
    matrix[-1, -1] = z - 1
    return matrix


def _zielke_inverse(z: int, n: int) -> Array:
    """Return the inverse of Z1(z, n), in Python's integers."""
    inverse = np.zeros((n, n), dtype=object)
    inverse[0] = 1
    inverse[0, [0, -2, -1]] = -z - (n - 2), 2, z
    inverse[-1] = -1
    inverse[-1, [0, -1]] = z + n - 2, -z - 1
    for k in range(1, n - 1):
        inverse[k, n - 2 - k : n - k] = 1, -1
    return inverse


class Problem(NamedTuple):
    """The result of `zielke_problem`: a least-squares problem whose solution is known exactly.

    Attributes:
        matrix: A matrix of whole numbers, of full column rank.
        inverse: Its generalised inverse, rounded to doubles.
        exact_inverse: The same as exact fractions.
    """

    matrix: Array
    inverse: Array
    exact_inverse: Array

    @property
    def condition(self) -> float:
        """The condition number, in the Frobenius norm."""
        return float(np.linalg.norm(self.matrix) * np.linalg.norm(self.inverse))


def zielke_problem(z: int, n: int, deleted: Sequence[int] | None = None) -> Problem:
    """Return the `Problem` whose matrix is Zielke's Z1(z, n) without some rows, transposed.

    Args:
        z: A whole number, at least 0. The condition number grows as its square.
        n: The number of rows of the problem, at least 3.
        deleted: The rows of Z1 to leave out, counted from 1; by default 2, 4, …, n − 2.

    Example:
        >>> from lsmodels.verify import zielke_problem
        >>> problem = zielke_problem(1024, 8)
        >>> problem.matrix.shape, f"{problem.condition:.1e}"
        ((8, 5), '6.7e+06')
    """
    rows = set(range(2, n - 1, 2) if deleted is None else deleted)
    if not rows < set(range(1, n + 1)):
        raise ModelError(f"the rows to delete are numbered from 1 to {n}, and one must stay")
    positions = np.array(sorted(rows, reverse=True), dtype=int) - 1
    matrix = np.delete(zielke(z, n), positions, axis=0)

    # Deleting a row projects its column of the inverse out of the others. All entries share one denominator.
    numerators = _zielke_inverse(int(z), n)
    denominator = 1
    for position in positions:
        column = numerators[:, position]
        others = np.delete(numerators, position, axis=1)
        squared_length = column @ column
        numerators = others * squared_length - np.outer(column, column @ others)
        denominator *= squared_length
        divisor = math.gcd(denominator, *numerators.ravel())
        numerators //= divisor
        denominator //= divisor
    exact_inverse = numerators.T * Fraction(1, denominator)
    return Problem(matrix=matrix.T.copy(), inverse=exact_inverse.astype(float), exact_inverse=exact_inverse)


class Responses(NamedTuple):
    """The result of `responses`: four responses that have one least-squares solution.

    Attributes:
        solution: The exact solution, rounded to doubles.
        responses: A column for each of the four angles to the matrix's range, from very small to very large.
        tangents: The tangent of each angle: the length of the residuals over that of the fitted values.
    """

    solution: Array
    responses: Array
    tangents: Array


def responses(problem: Problem, y: Sequence[int] | Array) -> Responses:
    """Return four responses with the same solution as the integer response `y`, at four angles to the matrix's range.

    They are made by stretching its residual by powers of two (Algorithm 3.5 of Weihs et al.).

    Args:
        problem: What `zielke_problem` returns.
        y: A whole number for each row of the problem's matrix.

    Example:
        >>> from lsmodels.verify import responses, zielke_problem
        >>> cases = responses(zielke_problem(2, 4), [3, 1, 4, 1])
        >>> cases.responses.shape, cases.solution.round(2).tolist()
        ((4, 4), [-6.25, 4.5, 4.25])
    """
    exact_y = np.array([Fraction(value) for value in np.asarray(y).tolist()])
    solution = problem.exact_inverse @ exact_y
    fitted = problem.matrix.astype(np.int64).astype(object) @ solution
    residual = exact_y - fitted
    if not fitted.any():
        raise ModelError("y is orthogonal to the matrix's range, so the solution is zero and has no relative error")
    squared_tangent = (residual @ residual) / (fitted @ fitted)
    log_tangent = _rounded_log_tangent(squared_tangent)
    stretches = [Fraction(2) ** (wanted - log_tangent) for wanted in _LOG_TANGENTS]
    columns = np.array([fitted + stretch * residual for stretch in stretches]).T
    return Responses(
        solution=solution.astype(float),
        responses=columns.astype(float),
        tangents=np.array(stretches, dtype=float) * math.sqrt(squared_tangent),
    )


def _rounded_log_tangent(squared_tangent: Fraction) -> int:
    """Return the binary logarithm of a tangent, rounded down to an odd number within the range of those wanted."""
    least, greatest = _LOG_TANGENTS[0], _LOG_TANGENTS[-1]
    for log_tangent in range(greatest, least, -2):
        if squared_tangent >= Fraction(4) ** log_tangent:
            return log_tangent
    return least


class Bounds(NamedTuple):
    """The result of `sluis_bounds`: bounds on the relative error of a least-squares solution.

    Attributes:
        upper: The error that a backward-stable solver stays under.
        quadratic: A lower bound on the worst case, which grows with the square of the condition number.
        linear: Another lower bound on the worst case, which grows with the condition number itself.
    """

    upper: float
    quadratic: float
    linear: float


def sluis_bounds(condition: float, tangent: float, delta: float = DATA_ERROR) -> Bounds:
    """Return van der Sluis's (1975) `Bounds` on the relative error of a solution (Weihs et al., 3.16–3.18).

    Args:
        condition: The condition number of the matrix.
        tangent: The tangent of the angle between the response and the matrix's range: the length of the residuals
            over that of the fitted values.
        delta: The relative change in the data; by default that of a few hundred roundings.

    Example:
        >>> from lsmodels.verify import sluis_bounds
        >>> bounds = sluis_bounds(condition=1e6, tangent=0.1)
        >>> f"{bounds.linear:.1e} to {bounds.upper:.1e}"
        '1.0e-07 to 5.0e-03'
    """
    mu = delta * condition
    secant = math.hypot(1, tangent)
    linear = mu * (1 + secant)
    if mu >= 1:  # such a move can make the matrix singular
        return Bounds(upper=math.inf, quadratic=math.inf, linear=linear)
    upper = mu * (condition * tangent / (1 - mu * mu) + (1 + secant) / (1 - mu))
    quadratic = mu / (1 - mu * mu) * (condition * tangent + secant)
    return Bounds(upper=upper, quadratic=quadratic, linear=linear)
