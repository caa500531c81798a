"""What each kind of model minimises, written from the textbooks and sharing no code with the package.

Each function takes a fit, its data and an arithmetic, and gives an `Objective` whose `start` is the fit's solution.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Objective(NamedTuple):
    value: Callable
    start: np.ndarray
    directions: np.ndarray  # as columns: moves of the parameters that each change the value moderately
    coefficients: Callable = lambda parameters: parameters
    elsewhere: tuple = ()  # other starts for a general optimiser, where the fit claims more than a local minimum


def columns(data):
    """The design of `~ x + z + g`."""
    return np.column_stack([np.ones(len(data)), data.x, data.z, data.g == "b", data.g == "c"])


def response(fit, data):
    return data[fit.formula.split()[0]].to_numpy()


def _orthonormalising(x):
    return np.linalg.inv(np.linalg.qr(x, mode="r"))


def _log_probabilities(link, eta, m):
    """Of success, given η; and of failure."""
    if link == "cloglog":
        return m.log(-m.expm1(-m.exp(np.minimum(eta, 700)))), -m.exp(np.minimum(eta, 700))
    if link == "log":
        return eta, m.log(-m.expm1(eta))
    if link == "identity":
        return m.log(eta), m.log(1 - eta)
    success = {"logit": m.log_expit, "probit": m.log_ndtr, "cauchit": lambda x: m.log(m.arccot(-x) / m.pi)}[link]
    return success(eta), success(-eta)


POWERS = {"identity": 1, "sqrt": 2, "inverse": -1, "1/mu^2": -0.5}


def glm_deviance(family, link, y, eta, m):
    """For binomial responses of 0 and 1, or any response of another family; infinite where a mean is impossible."""
    if family == "binomial":
        if link in ("log", "identity") and (
            eta.max() >= (link == "identity") or (link == "identity" and eta.min() <= 0)
        ):
            return np.inf
        return -2 * np.where(y > 0, *_log_probabilities(link, eta, m)).sum()
    if link != "log" and (family != "gaussian" or link == "sqrt") and eta.min() <= 0:
        return np.inf
    mu = m.exp(eta) if link == "log" else eta ** POWERS[link]
    if family == "gaussian":
        return ((y - mu) ** 2).sum()
    if family == "inverse_gaussian":
        return ((y / mu - 1) ** 2 / y).sum()
    log_ratio = m.log(np.where(y > 0, y, 1)) - (eta if link == "log" else m.log(mu))
    return 2 * (y * log_ratio - y + mu).sum() if family == "poisson" else 2 * (y / mu - 1 - log_ratio).sum()


def glm(fit, data, m):
    family, x, y = fit.family.removeprefix("quasi"), columns(data), response(fit, data)
    precise_x, precise_y = m.array(x), m.array(y)
    level = 0.0 if fit.link != "log" else np.log(abs(y.mean()))
    if fit.link in POWERS:
        level = abs(y.mean()) ** (1 / POWERS[fit.link])
    return Objective(
        lambda coef: glm_deviance(family, fit.link, precise_y, precise_x @ coef, m),
        fit.coef.to_numpy(),
        _orthonormalising(x) * (level if fit.link in POWERS else 1.0),
        elsewhere=(level * np.eye(5)[0],),
    )
