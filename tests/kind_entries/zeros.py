"""The models of counts with a part for the zeros, and their deviances."""

import numpy as np
from objectives import Objective, columns

from kind_entries import Kind
from lsmodels.models.two_part.hurdle import hurdle
from lsmodels.models.two_part.zeroinfl import zeroinfl

LARGEST_LOG_MEAN = 500  # of a miscoded row; it keeps the exponential of a zero's mean from taking for ever


def _deviance(of_zeros, of_positive):
    """Return an objective from each sort of row's log-likelihood, which leaves out y·log μ − μ − log y! if y > 0."""

    def objective(fit, data, m):
        x, is_zero = m.array(columns(data)), data.visits.to_numpy() == 0
        y = m.array(data.visits[~is_zero])

        def value(coef):
            eta, zeta = x @ coef[:5], x @ coef[5:]
            mu = m.exp(np.minimum(eta, LARGEST_LOG_MEAN))
            poisson = y * (eta[~is_zero] - m.log(y)) - (mu[~is_zero] - y)
            positive = poisson + of_positive(m, eta[~is_zero], mu[~is_zero], zeta[~is_zero])
            return -2 * (of_zeros(m, mu[is_zero], zeta[is_zero]).sum() + positive.sum())

        directions = np.kron(np.eye(2), np.linalg.inv(np.linalg.qr(columns(data), mode="r")))
        return Objective(value, fit.coef.to_numpy(), directions, unit=1.0)

    return objective


def inflated_zeros(m, mu, zeta):
    larger = np.maximum(zeta, -mu)
    return m.log_expit(-zeta) + larger - m.log_expit(np.minimum(np.abs(zeta + mu), LARGEST_LOG_MEAN))


def _beyond_the_hurdle(m, eta, mu, zeta):
    tiny = np.maximum(mu, 1e-200)
    return m.log_expit(zeta) - eta - m.log(-m.expm1(-tiny) / tiny)


SHARED = {
    "refuses": ("prediction", "leverages"),
    "slope": "count_z",
    "equations": 2,
    "prefixes": ("count_", "zero_"),
    "case_weights": True,
    "many_rows": 16_000,
}
KINDS = {
    "zeroinfl": Kind(
        zeroinfl,
        "visits ~ x + z + g",
        {},
        _deviance(inflated_zeros, lambda m, eta, mu, zeta: m.log_expit(-zeta)),
        **SHARED,
    ),
    "hurdle": Kind(
        hurdle,
        "visits ~ x + z + g",
        {},
        _deviance(lambda m, mu, zeta: m.log_expit(-zeta), _beyond_the_hurdle),
        routine=False,
        **SHARED,
    ),
}
