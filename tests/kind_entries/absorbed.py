"""A linear model with an absorbed factor."""

import numpy as np
from objectives import Objective, columns

from kind_entries import Kind
from lsmodels import lm


def with_dummies(fit, data, m):
    """The sum of squares in the slopes and the effects together."""
    effects = fit.absorbed_effects()["firm"]
    design = np.column_stack(
        [columns(data)[:, 1:], data.firm.to_numpy().astype(str)[:, None] == effects.index.to_numpy()]
    )
    x, y = m.array(design), m.array(data.y)

    def value(parameters):
        residuals = y - x @ parameters
        return (residuals * residuals).sum()

    directions = np.linalg.inv(np.linalg.qr(design, mode="r")) * fit.sigma
    return Objective(
        value,
        np.append(fit.coef, effects),
        directions,
        lambda parameters: parameters[:4],
        corner=lambda: m.solve(x.T @ x, x.T @ y),
    )


KINDS = {"absorbed": Kind(lm, "y ~ x + z + g | firm", {}, with_dummies, many_rows=40_000)}
