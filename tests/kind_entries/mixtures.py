"""Mixtures of two regressions, and minus twice their log-likelihood."""

import numpy as np
from objectives import Objective, columns

from kind_entries import Kind
from lsmodels.models.mixture.fit import mixture

FARTHEST = 1e4  # a log-density that is lower than the other component's by this counts for nothing in any arithmetic


def two_components(fit, data, m):
    """The parameters are the coefficients, each response's regression on those before it with the logarithm of its
    standard deviation there, and the log-odds of the first share."""
    count, size = len(fit.responses), len(fit.coef)
    x, y = m.array(columns(data)), m.array(data[list(fit.responses)])
    roots = [np.linalg.cholesky(fit.residual_covariance.loc[j]) for j in (1, 2)]
    spreads = [[*np.log(root.diagonal()), *(root[1:, 0] / root[0, 0])] for root in roots]
    if shared := np.array_equal(*roots):
        spreads = spreads[:1]

    def value(parameters):
        own_spreads, logs = parameters[size:-1].reshape(len(spreads), -1), []
        for j, coef in enumerate(parameters[:size].reshape(2, count, 5)):
            spread, residuals = own_spreads[0 if shared else j], y - x @ coef.T
            residuals[:, 1:] -= residuals[:, :1] * spread[count:]
            squares = ((residuals * m.exp(-spread[:count])) ** 2).sum(axis=1)
            logs.append(m.log_expit(parameters[-1:] * (1 - 2 * j)) - spread[:count].sum() - squares / 2)
        return -2 * (np.maximum(*logs) - m.log_expit(np.minimum(np.abs(logs[0] - logs[1]), FARTHEST))).sum()

    start = np.array([*fit.coef, *np.ravel(spreads), np.log(fit.shares[1] / fit.shares[2])])
    directions = np.diag(np.append(np.zeros(size), np.ones(len(start) - size)))
    directions[:size, :size] = np.kron(
        np.diag(np.ravel(fit.sigma)), np.linalg.inv(np.linalg.qr(columns(data), mode="r"))
    )
    if count > 1:
        directions[size + 2, size + 2] = roots[0][1, 1] / roots[0][0, 0]
    return Objective(value, start, directions, lambda parameters: parameters[:size], unit=1.0)


def variance_about_the_mean(fit):
    gaps = {j: fit.predict(component=j) - fit.fitted for j in fit.shares.index}
    return sum(share * (gaps[j] ** 2 + fit.sigma.loc[j] ** 2) for j, share in fit.shares.items())


def draw_two_lines(rng, data, eta):
    upper = rng.random(len(data)) < 0.5
    return {"blend": 3 * eta + upper * (20 + 2 * eta) + rng.normal(size=len(data))}, 10 + 4 * eta


SHARED = {
    "refuses": ("prediction", "leverages", "binary"),
    "variance": variance_about_the_mean,
    "classical": False,
    "case_weights": True,
    "draw": draw_two_lines,
    "many_rows": 8_500,
}
KINDS = {
    "mixture": Kind(
        mixture, "blend ~ x + z + g", {"k": 2, "starts": 6}, two_components, slope="2:z", equations=2, **SHARED
    ),
    "mixture_several": Kind(
        mixture,
        "cbind(y, blend) ~ x + z + g",
        {"k": 2, "equal_variances": True},
        two_components,
        slope="2:blend:z",
        equations=4,
        routine=False,
        **SHARED,
    ),
}
