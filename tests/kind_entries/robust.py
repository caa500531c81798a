"""Robust regression, by Huber's M-estimate."""

import numpy as np
from objectives import Objective, columns

from kind_entries import Kind
from lsmodels.models.rlm.model import rlm

K, QUARTILE = 1.345, 0.6745


def huber(fit, data, m):
    """The objective at the fit's scale. Given which rows are discounted and which are the median, the equations of the
    coefficients and the scale together are linear, and the corner is their root."""
    x, y, coef = columns(data), data.y.to_numpy(), fit.coef.to_numpy()
    residuals = y - x @ coef
    scale = np.median(np.abs(residuals)) / QUARTILE

    def value(coef):
        size = np.abs(y - x @ coef) / scale
        return np.where(size < K, size * size / 2, K * (size - K / 2)).sum()

    def corner():
        inside, signs = np.abs(residuals) < K * scale, np.sign(residuals)
        middle = np.argsort(np.abs(residuals))[[(len(y) - 1) // 2, len(y) // 2]]
        table = m.array(np.column_stack([x, y]))
        products = table[inside, :-1].T @ table[inside]
        pulls = K * (signs[~inside] @ table[~inside, :-1])
        median = signs[middle] @ table[middle]
        system = np.vstack([np.column_stack([products[:, :-1], -pulls]), np.append(median[:-1], 2 * QUARTILE)])
        return m.solve(system, np.append(products[:, -1], median[-1]))[:-1]

    directions = np.linalg.inv(np.linalg.qr(x, mode="r")) * scale
    return Objective(value, coef, directions, elsewhere=(np.zeros(5),), unit=0.5, corner=corner)


KINDS = {"rlm": Kind(rlm, "y ~ x + z + g", {}, huber, ("loglik", "prediction"), classical=False, many_rows=40_000)}
