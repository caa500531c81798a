"""The negative binomial GLM, with θ estimated."""

import mpmath
import numpy as np
import objectives
from arithmetic import PRECISE
from scipy import linalg, special

import lsmodels as ls
from kind_entries import Kind


def negative_binomial(fit, data, m):
    """Minus twice the log-likelihood, in the coefficients and log θ; that of the Poisson where θ is infinite."""
    if fit.theta == np.inf:
        return objectives.glm(fit.update(family="poisson"), data, m)
    columns = objectives.columns(data)
    x, y = m.array(columns), m.array(objectives.response(fit, data))
    log_gamma = np.vectorize(mpmath.loggamma, otypes=[object]) if m is PRECISE else special.gammaln

    def value(parameters):
        eta, log_theta = x @ parameters[:-1], parameters[-1:]
        theta = m.exp(log_theta)
        ways = log_gamma(y + theta) - log_gamma(theta) - log_gamma(y + 1)
        if m is not PRECISE and theta[0] > max(1e6, 10 * fit.theta):  # where those differences are rounding
            return np.inf
        return -2 * (ways + y * m.log_expit(eta - log_theta) + theta * m.log_expit(log_theta - eta)).sum()

    return objectives.Objective(
        value,
        np.append(fit.coef, np.log(fit.theta)),
        linalg.block_diag(np.linalg.inv(np.linalg.qr(columns, mode="r")), 0.1),
        coefficients=lambda parameters: parameters[:-1],
        elsewhere=(np.zeros(6),),
        unit=1.0,
    )


KINDS = {
    "negative_binomial": Kind(
        ls.glm,
        "count ~ x + z + g",
        {"family": "negative_binomial"},
        negative_binomial,
        ("prediction",),
        many_rows=12_000,
    )
}
