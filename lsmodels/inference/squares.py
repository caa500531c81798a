"""Sums of squares of submodels, from the triangle of [A b] alone, and variance inflation.

The triangle's columns have the same cross-products as the data's. So any submodel can be fitted to its few rows, in
place of the data's many.
"""

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.factorisation import r_factor
from lsmodels.solvers.linear.dense import drop_aliased, rounding_noise


def extra_squares(triangle: Array, noise: Array, base: Array, added: Array) -> tuple[int, float]:
    """Return the rank and the sum of squares that the columns `added` bring to the columns `base`.

    `noise` has, for every column of A, the length below which a remainder is mere rounding.
    """
    columns = np.concatenate([base, added]).astype(np.intp)
    kept, square = drop_aliased(r_factor(triangle[:, [*columns, -1]]), noise[columns])
    effects_of_added = square[:-1, -1][kept >= len(base)]
    return len(effects_of_added), float(effects_of_added @ effects_of_added)


def added_rows(triangle: Array, base: Array, added: Array) -> Array:
    """Return the rows L of the hypothesis Lβ = 0 that the columns `added` bring nothing to the columns `base`.

    `triangle` is that of A alone. There is one row for each added column that the earlier ones don't span.
    """
    columns = np.concatenate([base, added]).astype(np.intp)
    with_response = np.column_stack([triangle[:, columns], np.zeros(len(triangle))])  # any response will do
    kept, _ = drop_aliased(r_factor(with_response), rounding_noise(with_response, None))
    basis, _ = np.linalg.qr(triangle[:, columns[kept]])
    rows: Array = basis[:, kept >= len(base)].T @ triangle
    rows[:, base] = 0.0  # they are, but for rounding
    return rows


def variance_inflation(covariance: Array, groups: list[Array], precision: Array | None = None) -> Array:
    """Return the generalised VIF of Fox and Monette (1992) for each group of coefficients.

    With C the coefficients' correlations, it is the determinant of the group's block of C times that of C⁻¹. If
    the model has other parameters too, `precision` is these coefficients' block of the inverse covariance of them all.
    """
    errors = np.sqrt(covariance.diagonal())
    correlation = covariance / errors / errors[:, None]
    precision = np.linalg.inv(correlation) if precision is None else precision * errors * errors[:, None]
    log_inflations = []
    for columns in groups:
        block = np.ix_(columns, columns)
        log_inflations.append(np.linalg.slogdet(correlation[block])[1] + np.linalg.slogdet(precision[block])[1])
    inflations: Array = np.exp(log_inflations)
    return inflations
