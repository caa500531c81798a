"""The scenarios of levels.py for fits under constraints."""

import contextlib

import numpy as np
import pandas as pd
from level_scenarios import of_coefficient, of_interval, of_table, of_test
from scipy import special

import lsmodels as ls


def _correlated(rng, rows, correlation=0.9):
    a, other, b = rng.normal(size=(3, rows))
    return pd.DataFrame({"a": a, "z": correlation * a + (1 - correlation**2) ** 0.5 * other, "b": b})


def _tests_of_z(fit, effect):
    found = {"coefficient": of_coefficient(fit), "drop1": of_table(fit.drop1(), "z")}
    found["HC3"] = of_coefficient(fit.with_vcov("HC3"))
    if not effect:
        found["profile"] = of_interval(fit, fit.confint(names="z", method="profile"), 0.0)
        with contextlib.suppress(ls.FitError):  # it is refused where the bound binds in only one of the two
            found["ls.anova"] = of_table(ls.anova(fit.update(". ~ . - z"), fit), fit.formula)
    return found


def _bounded_line(rng, effect, slope):
    data = _correlated(rng, 100)
    data["y"] = slope * data.a + 2 * effect * data.z + rng.normal(size=100)
    return _tests_of_z(ls.lm("y ~ a + z + b", data, constraints=["a >= 0", "b >= 0"]), effect)


def truth_on_a_bound(rng, effect):
    """`lm` whose truth lies on two bounds, one of a column with a correlation of 0.9 to the one tested."""
    return _bounded_line(rng, effect, 0.0)


def truth_near_a_bound(rng, effect):
    """`lm` whose truth lies one standard error inside such a bound."""
    return _bounded_line(rng, effect, 0.23)


def logit_near_a_bound(rng, effect):
    """`logit` whose truth lies on such a bound, or up to two standard errors inside it."""
    data = _correlated(rng, 300)
    data["y"] = 1.0 * (rng.random(300) < special.expit(rng.choice([0, 0.27, 0.54]) * data.a + 2 * effect * data.z))
    return _tests_of_z(ls.logit("y ~ a + z + b", data, constraints="a >= 0"), effect)


def true_equalities(rng, effect):
    """The test of the equalities in `lm` and `glm`, beside a bound that the truth lies on."""
    data, found = _correlated(rng, 150, 0.5), {}
    eta = 0.25 * data.a + (0.25 + effect) * data.z
    responses = {
        "lm": eta + rng.normal(size=150),
        "poisson": rng.poisson(np.exp(1 + eta)),
        "gamma": rng.gamma(8, np.exp(eta)),
        "negative_binomial": rng.negative_binomial(4, 4 / (4 + np.exp(2 + eta))),
    }
    for family, y in responses.items():
        function, options = (ls.lm, {}) if family == "lm" else (ls.glm, {"family": family, "link": "log"})
        fit = function("y ~ a + z + b", data.assign(y=y), constraints=["a + z = 0.5", "b >= 0"], **options)
        found[family] = of_test(fit.equality_test)[0], ""
    return found


SCENARIOS = [truth_on_a_bound, truth_near_a_bound, logit_near_a_bound, true_equalities]
