"""The models of a response with several classes, and their deviances."""

import numpy as np
from objectives import Objective, columns
from scipy import special

from kind_entries import Kind
from lsmodels.models.classes.multinom import multinom
from lsmodels.models.classes.polr import polr


def _unit_moves(x):
    return np.linalg.inv(np.linalg.qr(x, mode="r"))


def multinomial_deviance(fit, data, m):
    x, own = m.array(columns(data)), (np.arange(len(data)), data.grade.to_numpy(int))

    def value(coef):
        log_odds = np.column_stack([0 * x[:, 0], x @ coef[:5], x @ coef[5:]])
        log_odds = log_odds - log_odds.max(axis=1, keepdims=True)
        return -2 * (log_odds[own] - m.log(m.exp(log_odds).sum(axis=1))).sum()

    directions = np.kron(np.eye(2), _unit_moves(columns(data)))
    return Objective(value, fit.coef.to_numpy(), directions, elsewhere=(np.zeros(10),), unit=1.0)


def proportional_odds_deviance(fit, data, m):
    """The middle class has the probability F(b) − F(a) = F(b)·F(−a)·(1 − exp(a − b))."""
    x, grade = m.array(columns(data)[:, 1:]), data.grade.to_numpy(int)

    def value(coef):
        eta, thresholds = x @ coef[:4], coef[4:]
        if thresholds[0] >= thresholds[1]:
            return np.inf
        below = m.log_expit(thresholds[grade[grade < 2]] - eta[grade < 2]).sum()
        above = m.log_expit(eta[grade > 0] - thresholds[grade[grade > 0] - 1]).sum()
        return -2 * (below + above + (grade == 1).sum() * m.log(-m.expm1(-np.diff(thresholds))).sum())

    cuts = np.vstack([np.column_stack([-columns(data)[:, 1:], np.tile(unit, (len(data), 1))]) for unit in np.eye(2)])
    elsewhere = (np.array([0, 0, 0, 0, -1.0, 1]),)
    return Objective(value, fit.coef.to_numpy(), _unit_moves(cuts), elsewhere=elsewhere, unit=1.0)


SHARED = {"refuses": ("prediction", "leverages"), "case_weights": True, "many_rows": 16_000}
KINDS = {
    "multinom": Kind(
        multinom,
        "grade ~ x + z + g",
        {},
        multinomial_deviance,
        slope="2:z",
        equations=2,
        classes=lambda eta: special.softmax(np.outer(eta, [0, 0.5, 1]), axis=1),
        **SHARED,
    ),
    "polr": Kind(
        polr,
        "grade ~ x + z + g",
        {},
        proportional_odds_deviance,
        classes=lambda eta: np.diff(special.expit(np.add.outer(-np.asarray(eta), [-np.inf, -0.7, 0.7, np.inf]))),
        **SHARED,
    ),
}
