"""Condition numbers of a least-squares solution and of its components.

Equation numbers are those of Baboulin, Dongarra, Gratton and Langou (2008), "Computing the conditioning of the
components of a linear least-squares solution".
"""

from typing import NamedTuple

import numpy as np

from lsmodels.common import ROUNDOFF, Array
from lsmodels.inference.covariance import unit_rows
from lsmodels.solvers.solution import Solution, column_norms

EXACT_SPECTRUM = 1_000  # columns; above this ‖M‖₂ is found by Lanczos iteration


class Components(NamedTuple):
    kappa_b: Array
    kappa_ab: Array
    relative: Array
    digits: Array


def _length(v: Array) -> float:
    return float(column_norms(v[:, None])[0])


def _whole(solution: Solution) -> tuple[Array, Array]:
    """All unknowns of the problem, and the lengths of their columns."""
    x, norms, extra = solution.coef[solution.kept], solution.factorisation.norms, solution.unreported
    return (x, norms) if extra is None else (np.append(x, extra.coef), np.append(norms, extra.norms))


def _sizes(solution: Solution, alpha: float | None, beta: float | None) -> tuple[float, float]:
    """‖r‖/α and √(‖x‖²/α² + 1/β²)"""
    x, norms = _whole(solution)
    of_a = _length(norms) if alpha is None else 1 / alpha
    return solution.residual_norm * of_a, np.hypot(
        _length(x) * of_a, solution.response_norm if beta is None else 1 / beta
    )


def _inverse_times(solution: Solution, rows: Array) -> tuple[Array, Array]:
    """√(lᵀMl) and M·l for each row l."""
    z = solution.factorisation.whiten(rows)
    product = solution.factorisation.unwhiten(z.T)
    if solution.unreported is not None:
        product = np.vstack([product, solution.unreported.cross @ rows.T])
    return column_norms(z.T), product


def components(solution: Solution, columns: Array, alpha: float | None = None, beta: float | None = None) -> Components:
    """Equations 4 and 6 for some of the kept columns. `digits` also allows for where the solver stopped."""
    x, norms = _whole(solution)
    own = norms[columns]
    step = max(2**22 // max(len(x), 1), 1)
    pieces = []
    with np.errstate(all="ignore"):
        for start in range(0, max(len(columns), 1), step):
            rows = unit_rows(columns[start : start + step], len(solution.kept)) * own[start : start + step, None]
            root, product = _inverse_times(solution, rows)
            pieces.append((root, column_norms(product), column_norms(product * norms[:, None])))
        root, plain, scaled = pieces[0] if len(pieces) == 1 else map(np.concatenate, zip(*pieces, strict=True))
        residual, rest = _sizes(solution, alpha, beta)
        # The problem with columns of unit length: ‖A‖_F² is their number.
        count = len(x) ** 0.5
        rest_scaled = np.hypot(_length(x * norms) * count, solution.response_norm)
        relative = np.hypot(scaled * (solution.residual_norm * count), root * rest_scaled) / np.abs(x[columns] * own)
        worst = relative + solution.squared * scaled * rest_scaled / np.abs(x[columns] * own)
        from_stopping = root * solution.stopping_error / np.abs(x[columns] * own)
        digits = np.fmin(np.fmax(-np.log10(np.fmax(ROUNDOFF * worst, from_stopping)), 0.0), 15.0)
        return Components(root / own, np.hypot(plain * residual, root * rest) / own, relative, digits)


def of_function(solution: Solution, weights: Array, alpha: float | None, beta: float | None) -> float:
    """Theorem 2, for the linear function `weights @ x`."""
    root, product = _inverse_times(solution, weights[None, :])
    residual, rest = _sizes(solution, alpha, beta)
    return float(np.hypot(_length(product[:, 0]) * residual, root[0] * rest))


def of_solution(solution: Solution, alpha: float | None, beta: float | None) -> float:
    """Equation 5. With random effects it is Theorem 1's expression for the fixed effects, which is within √3."""
    size = len(solution.kept)
    residual, rest = _sizes(solution, alpha, beta)
    if size <= EXACT_SPECTRUM or solution.unreported is not None:
        product = _inverse_times(solution, np.eye(size))[1]
        largest, squared = np.linalg.norm(product[:size], 2), np.linalg.norm(product, 2)
    else:
        from scipy.sparse.linalg import LinearOperator, eigsh

        inverse = LinearOperator((size, size), lambda v: solution.factorisation.solve(v.reshape(size, 1)), dtype=float)
        largest = squared = eigsh(inverse, 1, v0=np.cos(np.arange(size)), tol=1e-6, return_eigenvectors=False)[0]
    return float(np.hypot(squared * residual, largest**0.5 * rest))
