"""The linear model of several responses."""

import numpy as np
from objectives import Objective, columns

import lsmodels as ls
from kind_entries import Kind


def generalised_variance(fit, data, m):
    """Minus twice the normal log-likelihood, with the errors' covariance profiled out: n·log det(EᵀE)."""
    x, y = m.array(columns(data)), m.array(data[["count", "y"]])

    def value(coef):
        first, second = (y - x @ coef.reshape(2, 5).T).T
        rest = second - first * (first @ second / (first @ first))  # an outlier in both would make EᵀE lose digits
        return len(y) * m.log(np.array([first @ first, rest @ rest])).sum()

    directions = np.kron(np.diag(fit.sigma), np.linalg.inv(np.linalg.qr(columns(data), mode="r")))
    return Objective(value, fit.coef.to_numpy(), directions, elsewhere=(np.zeros(10),), unit=1.0)


def draw_correlated(rng, data, eta):
    shared, own = rng.normal(size=(2, len(data)))
    return {"count": 30 - 20 * eta + 6 * shared + 8 * own, "y": 6 + 4 * eta + shared}, 6 + 4 * eta


KINDS = {
    "lm_several": Kind(
        ls.lm, "cbind(count, y) ~ x + z + g", {}, generalised_variance, slope="y:z", equations=2, draw=draw_correlated
    )
}
