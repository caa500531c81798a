"""Two-stage least squares."""

import numpy as np
from objectives import Objective, columns

from kind_entries import Kind
from lsmodels.models.ivreg.model import ivreg


def projected_squares(fit, data, m):
    """The sum of squares of the residual's projection on the instruments."""
    design = columns(data)
    instruments = np.column_stack([np.delete(design, 1, axis=1), data.u, data.u * data.u])
    basis = np.linalg.qr(instruments)[0]
    projected, response = basis.T @ design, basis.T @ data.y.to_numpy()

    def corner():
        x, z, y = m.array(design), m.array(instruments), m.array(data.y)
        gram, products = z.T @ z, z.T @ x
        first = np.array([m.solve(gram, column) for column in products.T])
        return m.solve(first @ products, first @ (z.T @ y))

    return Objective(
        lambda coef: np.square(response - projected @ coef).sum(),
        fit.coef.to_numpy(),
        np.linalg.inv(np.linalg.qr(projected, mode="r")) * fit.sigma,
        elsewhere=(np.zeros(5),),
        unit=fit.sigma**2,
        corner=corner,
    )


FORMULA = "y ~ 1 + z + g | x | u + I(u*u)"
KINDS = {"ivreg": Kind(ivreg, FORMULA, {}, projected_squares, ("loglik", "prediction"), many_rows=20_000)}
