"""Sums of squares of submodels, from the triangle of [A b] alone, and variance inflation."""

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.linear.dense import drop_aliased, rounding_noise
from lsmodels.solvers.solution import r_factor


def extra_squares(triangle: Array, noise: Array, base: Array, added: Array) -> tuple[int, float]:
    """The rank and the sum of squares that the columns `added` bring to the columns `base`."""
    columns = np.concatenate([base, added]).astype(np.intp)
    kept, square = drop_aliased(r_factor(triangle[:, [*columns, -1]]), noise[columns])
    effects = square[:-1, -1][kept >= len(base)]
    return len(effects), float(effects @ effects)


def added_rows(triangle: Array, base: Array, added: Array) -> Array:
    """The rows L with Lβ = 0 if the columns `added` bring nothing to the columns `base`. `triangle` is that of A.

    There is one row for each column that the earlier ones don't span.
    """
    columns = np.concatenate([base, added]).astype(np.intp)
    padded = np.column_stack([triangle[:, columns], np.zeros(len(triangle))])
    kept = drop_aliased(r_factor(padded), rounding_noise(padded, None))[0]
    basis = np.linalg.qr(triangle[:, columns[kept]])[0][:, kept >= len(base)]
    rows = basis.T @ triangle
    rows[:, base] = 0.0
    return rows


def variance_inflation(covariance: Array, groups: list[Array]) -> Array:
    """The generalised VIF of Fox and Monette (1992) for each group of columns: det(C₁₁)·det((C⁻¹)₁₁)."""
    scale = np.sqrt(covariance.diagonal())
    correlation = covariance / scale / scale[:, None]
    precision = np.linalg.inv(correlation)
    logs = [sum(np.linalg.slogdet(matrix[np.ix_(at, at)])[1] for matrix in (correlation, precision)) for at in groups]
    return np.exp(logs)
