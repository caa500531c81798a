"""Awkward problems for the lasso, and its conditions for a minimum, written from glmnet's documentation."""

from typing import NamedTuple

import numpy as np
import pandas as pd

FAMILIES = ["gaussian", "binomial", "poisson"]
SORTS = ["plain", "dummies", "copies", "sum", "near copy", "years", "units", "miscoded", "constant", "powers"]


class Problem(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    intercept: bool
    options: dict  # all of family, alpha, scale, penalty_factor, weights and offset

    @property
    def call(self):
        return "y ~ ." if self.intercept else "y ~ . - 1", pd.DataFrame(self.x).add_prefix("x").assign(y=self.y)


def _spoilt(x, sort, rng):
    rows, width = x.shape
    if sort == "copies":
        x[:, width // 2 :] = x[:, : width - width // 2] * rng.choice([1, -1, 2.5])
    elif sort == "sum":
        x[:, -1] = x[:, :2].mean(axis=1)
    elif sort == "near copy":
        x[:, -1] = x[:, 0] + 10.0 ** -rng.integers(4, 13) * rng.normal(size=rows)
    elif sort == "years":
        x[:, 0] = 2010 + np.round(3 * x[:, 0])
    elif sort == "units":
        x *= 10.0 ** rng.integers(-9, 10, width)
    elif sort == "miscoded":
        x[0, 0] = rng.choice([9999, 1e8])
    elif sort == "constant":
        x[:, -1] = 0.1
    elif sort == "powers":
        x = rng.uniform(1, 3, (rows, 1)) ** np.arange(1, width + 1).clip(0, 12)
    return x


def awkward_problem(seed, rows, width, family, sort):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, width)) + rng.choice([0, 1, 30]) * rng.normal(size=(rows, 1))
    if sort == "dummies":
        x = 1.0 * (rng.random((rows, width)) < 0.2)
    first = x[:, :3] - x[:, :3].mean(axis=0)
    signal = first / (first.std(axis=0) + 1e-9) @ rng.normal(size=first.shape[1]) * rng.choice([0, 1, 5])
    y = {
        "gaussian": signal + rng.normal(size=rows) * rng.choice([0, 1, 1]) + rng.choice([0, 1e4]),
        "binomial": 1.0 * (signal + rng.logistic(size=rows) > rng.choice([0, 3])),
        "poisson": 1.0 * rng.poisson(np.exp(np.clip(signal + rng.choice([-2, 0, 6]), -20, 14))),
    }[family]
    weights = rng.choice([0, 0.5, 1, 20], rows) if rng.random() < 0.3 else np.ones(rows)
    y[:2], weights[:2] = (y[:2] if family == "gaussian" else [0, 1]), 1
    factors = rng.choice([0.2, 1, 3], width) if rng.random() < 0.3 else np.ones(width)
    if family == "gaussian" and rng.random() < 0.3:  # in another family a free column might separate
        factors[1::4] = 0
    options = {
        "family": family,
        "alpha": float(rng.choice([1, 1, 1, 0.999999, 0.5, 0])),
        "scale": bool(rng.random() < 0.7),
        "penalty_factor": factors,
        "weights": weights,
        "offset": rng.normal(size=rows) * (rng.random() < 0.3),
    }
    return Problem(_spoilt(x, sort, rng), y, bool(rng.random() < 0.8), options)


def largest_violation(problem, coef, penalty):
    """By how much the worst coefficient misses its condition, as a share of the terms that are summed to check it."""
    options, used = problem.options, problem.options["weights"] > 0
    x, y, w, offset = (
        np.asarray(values, np.longdouble)[used]
        for values in (problem.x, problem.y, options["weights"], options["offset"])
    )
    w, coef = w / w.sum(), np.asarray(coef, np.longdouble)
    spread, varies = np.sqrt(w @ (x - w @ x) ** 2), np.ptp(x, axis=0) > 0
    units = spread if options["scale"] else 1.0
    weight = penalty * units * options["penalty_factor"] / options["penalty_factor"].mean()
    if problem.intercept:
        x, varies = np.column_stack([np.ones(len(x)), x]), np.append(True, varies)
        weight, units = np.append(0, weight), np.append(0, units * np.ones(len(spread)))
    eta, y_scale = x @ coef + offset, 1.0
    with np.errstate(over="ignore"):
        mean = {"gaussian": eta, "binomial": 1 / (1 + np.exp(-eta)), "poisson": np.exp(eta)}[options["family"]]
    variance = {"gaussian": 1.0, "binomial": mean * (1 - mean), "poisson": mean}[options["family"]]
    if options["family"] == "gaussian":
        y_scale = np.sqrt(w @ (y - offset - problem.intercept * (w @ (y - offset))) ** 2) or 1.0
    pull = (w * (y - mean)) @ x - (1 - options["alpha"]) * weight * units * coef / y_scale
    kink = options["alpha"] * weight
    excess = np.where(coef == 0, np.abs(pull) - kink, np.abs(pull - kink * np.sign(coef)))
    sizes = (w * (np.abs(y) + np.abs(mean) + variance * (np.abs(x) @ np.abs(coef) + np.abs(offset)))) @ np.abs(x)
    assert not coef[~varies].any()
    return float((excess[varies] / (sizes[varies] + 1e-300)).max(initial=0))
