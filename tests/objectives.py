"""What each kind of model minimises, written from the textbooks and sharing no code with the package.

Each function takes a fit, its data and an arithmetic, and gives an `Objective` whose `start` is the fit's solution.
"""

from collections.abc import Callable
from typing import NamedTuple

import mpmath
import numpy as np
from arithmetic import PRECISE
from scipy import optimize, sparse

EXPECTILE = 0.7


class Objective(NamedTuple):
    value: Callable
    start: np.ndarray
    directions: np.ndarray  # as columns: moves of the parameters that each change the value moderately
    coefficients: Callable = lambda parameters: parameters
    elsewhere: tuple = ()  # other starts for a general optimiser, where the fit claims more than a local minimum
    unit: float | None = None  # the rise in value at one standard error; by default the value's mean over the rows
    corner: Callable | None = None  # gives the exact minimum near `start`, where the value isn't smooth there


def columns(data):
    """The design of `~ x + z + g`."""
    return np.column_stack([np.ones(len(data)), data.x, data.z, data.g == "b", data.g == "c"])


def response(fit, data):
    return data[fit.formula.split()[0]].to_numpy()


def _orthonormalising(x):
    return np.linalg.inv(np.linalg.qr(x, mode="r"))


def _squares(values):
    return (values * values).sum()


def least_squares(fit, data, m, penalty=0.0):
    x, y = m.array(columns(data)), m.array(data.y)
    rows = np.vstack([columns(data), penalty**0.5 * np.eye(5)[1:]])
    return Objective(
        lambda coef: _squares(y - x @ coef) + penalty * _squares(coef[1:]),
        fit.coef.to_numpy(),
        _orthonormalising(rows) * fit.sigma,
        elsewhere=(np.zeros(5),),
    )


def ridge(fit, data, m):
    return least_squares(fit, data, m, fit.penalty)


def quantile(fit, data, m):
    x, y, coef = columns(data), data.y.to_numpy(), fit.coef.to_numpy()
    directions, scale = _orthonormalising(x), np.median(np.abs(y))
    elsewhere = ()
    if len(y) < 10_000:  # the multipliers of the dual program
        a = (x @ directions).T
        dual = optimize.linprog(-y / scale, A_eq=sparse.csr_array(a), b_eq=(1 - fit.tau) * a.sum(axis=1), bounds=(0, 1))
        elsewhere = (directions @ -dual.eqlin.marginals * scale,)
    on_plane = np.argsort(np.abs(y - x @ coef) / (np.abs(x) @ np.abs(coef)))[:5]
    return Objective(
        lambda coef: np.maximum(fit.tau * (y - x @ coef), (fit.tau - 1) * (y - x @ coef)).sum(),
        coef,
        directions * scale,
        elsewhere=elsewhere,
        corner=lambda: m.solve(m.array(x[on_plane]), m.array(y[on_plane])),
    )


def expectile(fit, data, m):
    x, y = m.array(columns(data)), m.array(data.y)

    def value(coef):
        residual = y - x @ coef
        return (np.where(residual > 0, EXPECTILE, 1 - EXPECTILE) * residual * residual).sum()

    return Objective(value, fit.coef.to_numpy(), _orthonormalising(columns(data)) * fit.sigma, elsewhere=(np.zeros(5),))


def power_curve(fit, data, m):
    """Of y ~ a[g] + b*x^p + c*z."""
    level, (log_x, z, y) = data.g.map("abc".index).to_numpy(int), (m.log(m.array(data.x)), *m.array(data[["z", "y"]].T))
    b, p = fit.coef[["b", "p"]]
    jacobian = np.column_stack([np.eye(3)[level], data.x**p, b * data.x**p * np.log(data.x), data.z])
    return Objective(
        lambda coef: _squares(y - coef[level] - coef[3] * m.exp(coef[4] * log_x) - coef[5] * z),
        fit.coef.to_numpy(),
        _orthonormalising(jacobian) * fit.sigma,
    )


def net(fit, data, m):
    """Of logistic units, with decay on the weights for standardised inputs and response, but for the output's bias."""
    table = m.array(np.column_stack([columns(data)[:, 1:], data.y]))
    centre = table.sum(axis=0) / len(table)
    sd = (((table - centre) ** 2).sum(axis=0) / len(table)) ** 0.5
    standard, size = (table - centre) / sd, (len(fit.coef) - 1) // 6

    def value(weights):
        hidden, output = weights[: 5 * size].reshape(size, 5), weights[5 * size :]
        units = 1 / (1 + m.exp(-(standard[:, :-1] @ hidden[:, 1:].T + hidden[:, 0])))
        return _squares(standard[:, -1] - output[0] - units @ output[1:]) + decay * (_squares(weights) - output[0] ** 2)

    def coefficients(weights):
        hidden, output = weights[: 5 * size].reshape(size, 5), weights[5 * size :] * sd[-1]
        slopes = hidden[:, 1:] / sd[:-1]
        layer = np.column_stack([hidden[:, 0] - slopes @ centre[:-1], slopes])
        return np.concatenate([layer.ravel(), [output[0] + centre[-1]], output[1:]])

    decay, coef = fit.glance()["decay"][0], m.array(fit.coef)
    hidden, output = coef[: 5 * size].reshape(size, 5), coef[5 * size :]
    layer = np.column_stack([hidden[:, 0] + hidden[:, 1:] @ centre[:-1], hidden[:, 1:] * sd[:-1]])
    start = np.concatenate([layer.ravel(), [(output[0] - centre[-1]) / sd[-1]], output[1:] / sd[-1]])
    return Objective(value, start.astype(float), 0.1 * np.eye(len(start)), coefficients)


def partial_least_squares(fit, data, m):
    """Least squares with the slopes confined to the Krylov space of XᵀX and Xᵀy (Helland 1988)."""
    x, y = m.array(columns(data)[:, 1:]), m.array(data.y)
    centre = x.sum(axis=0) / len(y)
    gram, vector = (np.frompyfunc(mpmath.mpf, 1, 1)((x - centre).T @ part) for part in (x - centre, y))
    basis = np.empty((4, 0), dtype=object)
    for _ in range(fit.ncomp):  # made orthonormal in the metric of XᵀX, in high precision whatever `m` is
        vector = vector - basis @ (basis.T @ gram @ vector)
        basis = np.column_stack([basis, vector / (vector @ gram @ vector) ** 0.5])
        vector = gram @ basis[:, -1]
    slopes = PRECISE.array(fit.coef.iloc[1:])
    start = np.append(fit.coef.iloc[0] + centre @ slopes, basis.T @ gram @ slopes).astype(float)
    basis = basis if m is PRECISE else basis.astype(float)
    scores = (x - centre) @ basis
    return Objective(
        lambda part: _squares(y - part[0] - scores @ part[1:]),
        start,
        fit.sigma * np.eye(len(start)),
        lambda part: np.append(part[0] - centre @ basis @ part[1:], basis @ part[1:]),
    )


def random_intercept(fit, data, m):
    """The REML criterion, as a function of the ratio of the firms' standard deviation to the residual's."""
    directions = _orthonormalising(columns(data))
    table = np.column_stack([m.array(columns(data)) @ m.array(directions), m.array(data.y)])
    groups = [table[(data.firm == firm).to_numpy()] for firm in data.firm.unique()]
    sizes, means = m.array([len(group) for group in groups]), np.array([g.sum(axis=0) / len(g) for g in groups])
    within = sum((group - mean).T @ (group - mean) for group, mean in zip(groups, means, strict=True))

    def solved(ratio):
        gram = within + means.T @ (means * (sizes / (1 + sizes * ratio[0] ** 2))[:, None])
        coef = m.solve(gram[:-1, :-1], gram[:-1, -1])
        return coef, gram[-1, -1] - coef @ gram[:-1, -1], m.log_determinant(gram[:-1, :-1])

    def value(ratio):
        _, squares, log_determinant = solved(ratio)
        return m.log(1 + sizes * ratio[0] ** 2).sum() + log_determinant + (len(table) - 5) * m.log(squares)

    start = np.array([fit.varcomp["sd"][0] / fit.sigma])
    return Objective(
        value,
        start,
        np.array([0.1 + 0.3 * start]),
        lambda ratio: m.array(directions) @ solved(ratio)[0],
        elsewhere=(np.array([0.01]), np.array([3.0])),
        unit=1.0,
    )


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
