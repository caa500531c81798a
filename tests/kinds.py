"""One entry for each kind of model. An entry joins the conformance suite, the hazards and the saved-file tests."""

from collections.abc import Callable
from dataclasses import dataclass

import expectile
import numpy as np
import objectives
import pytest
from scipy import optimize, stats
from support import quietly, simulated

import lsmodels as ls


@dataclass(frozen=True)
class Kind:
    function: Callable
    formula: str
    options: dict
    objective: Callable  # what it minimises, from objectives.py
    refuses: tuple = ()  # what must raise a FitError instead
    classical: bool = True  # se = sigma * kappa_b
    tolerance: float = 1e-8  # of a refit to equivalent data
    slope: str = "z"  # a coefficient that is zero if z has no effect
    biased: bool = False  # whether its tests always carry a note, however ample the data
    tests_coefficients: bool = True  # whether a single coefficient means something
    location: float = 0.0  # of standard normal noise, as this kind measures it
    many_rows: int = 140_000  # enough to take its path for large data

    def fit(self, data=None, formula=None, **more):
        return self.function(formula or self.formula, table() if data is None else data, **(self.options | more))

    def quiet_fit(self, *args, **more):
        with quietly():
            return self.fit(*args, **more)


def table(n=72, seed=0):
    frame = simulated(n, seed)
    rng = np.random.default_rng(seed + 1)
    frame["y"] += rng.normal(size=12)[np.arange(n) % 12]
    frame["won"] = (frame.y + 3 * rng.logistic(size=n) > 8).astype(float)
    frame["count"] = rng.poisson(np.exp(frame.y / 6)).astype(float)
    return frame.set_axis([f"r{k}" for k in range(n)])


def normal_expectile(tau):
    """The m at which τ·E(Z − m)₊ = (1 − τ)·E(m − Z)₊, where E(Z − m)₊ = φ(m) − m·(1 − Φ(m))."""
    return optimize.brentq(lambda m: (2 * tau - 1) * (stats.norm.pdf(m) - m * stats.norm.sf(m)) - (1 - tau) * m, -5, 5)


NET = {"size": 2, "decay": 0.05, "starts": 2, "tolerance": 1e-13}
TERMS = "x + z + g"
CURVE = {"start": {"a": 1, "b": 2, "p": 1, "c": 0}}
KINDS = {
    "lm": Kind(ls.lm, f"y ~ {TERMS}", {}, objectives.least_squares),
    "lm_sparse": Kind(ls.lm, f"y ~ {TERMS}", {"method": "sparse"}, objectives.least_squares),
    "lm_cgls": Kind(ls.lm, f"y ~ {TERMS}", {"method": "cgls"}, objectives.least_squares),
    "logit": Kind(ls.logit, f"won ~ {TERMS}", {}, objectives.glm, ("prediction",)),
    "quasipoisson": Kind(
        ls.glm, f"count ~ {TERMS}", {"family": "quasipoisson"}, objectives.glm, ("prediction", "loglik")
    ),
    "rq": Kind(
        ls.rq,
        f"y ~ {TERMS}",
        {"tau": 0.43},
        objectives.quantile,
        ("prediction", "sandwich"),
        classical=False,
        location=stats.norm.ppf(0.43),
    ),
    "nls": Kind(ls.nls, "y ~ a[g] + b*x^p + c*z", CURVE, objectives.power_curve, ("anova",), tolerance=1e-7, slope="c"),
    "nnet": Kind(
        ls.nnet,
        f"y ~ {TERMS}",
        NET,
        objectives.net,
        classical=False,
        tolerance=1e-4,
        slope="i2->h1",
        biased=True,
        tests_coefficients=False,
        many_rows=3_000,
    ),
    "ridge": Kind(ls.ridge, f"y ~ {TERMS}", {"penalty": 2.0}, objectives.ridge, classical=False, biased=True),
    "pls": Kind(
        ls.pls,
        f"y ~ {TERMS}",
        {"ncomp": 2},
        objectives.partial_least_squares,
        ("loglik", "sandwich"),
        classical=False,
        biased=True,
    ),
    "lmer": Kind(ls.lmer, f"y ~ {TERMS} + (1 | firm)", {}, objectives.random_intercept, ("sandwich",), tolerance=1e-5),
    "expectile": Kind(
        expectile.expectile,
        f"y ~ {TERMS}",
        {"tau": objectives.EXPECTILE},
        objectives.expectile,
        ("loglik", "prediction"),
        location=normal_expectile(objectives.EXPECTILE),
    ),
}

every_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)


def kinds_except(*names):
    chosen = {name: kind for name, kind in KINDS.items() if name not in names}
    return pytest.mark.parametrize("kind", chosen.values(), ids=chosen)
