"""Least squares and its nearest relatives, with the kind that docs/architecture.md builds."""

import expectile
import objectives
from scipy import optimize, stats

import lsmodels as ls
from kind_entries import Kind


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
    "nls": Kind(
        ls.nls, "y ~ a[g] + b*x^p + c*z", CURVE, objectives.power_curve, ("anova", "terms"), tolerance=1e-7, slope="c"
    ),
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
