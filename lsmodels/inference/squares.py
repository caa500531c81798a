"""Sums of squares of submodels, from the triangle of [A b] alone, and variance inflation."""

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.dense import drop_aliased
from lsmodels.solvers.record import r_factor


def extra_squares(triangle: Array, noise: Array, base: Array, added: Array) -> tuple[int, float]:
    """The rank and the sum of squares that the columns `added` bring to the columns `base`."""
    columns = np.concatenate([base, added]).astype(np.intp)
    kept, square = drop_aliased(r_factor(triangle[:, [*columns, -1]]), noise[columns])
    effects = square[:-1, -1][kept >= len(base)]
    return len(effects), float(effects @ effects)


def variance_inflation(covariance: Array, groups: list[Array]) -> Array:
    """The generalised VIF of Fox and Monette (1992) for each group of columns: det(C₁₁)·det((C⁻¹)₁₁)."""
    scale = np.sqrt(covariance.diagonal())
    correlation = covariance / scale / scale[:, None]
    precision = np.linalg.inv(correlation)
    logs = [sum(np.linalg.slogdet(matrix[np.ix_(at, at)])[1] for matrix in (correlation, precision)) for at in groups]
    return np.exp(logs)
