"""The scenarios of levels.py for zero-inflated and hurdle models. The hypothesis holds unless `effect`."""

import numpy as np
import pandas as pd
from level_scenarios import of_any, of_coefficient, of_interval, of_test
from scipy import special

import lsmodels as ls

NB = "negative_binomial"


def _predictors(rng, least, most):
    rows = int(np.exp(rng.uniform(np.log(least), np.log(most))))
    return pd.DataFrame(rng.normal(size=(rows, 2)), columns=["x", "z"])


def _between(small, large):
    """These tests must hold their level, whatever notes the fits have."""
    return ls.anova(small, large).p_value.iloc[1], ""


def weak_inflation(rng, effect):
    """`zeroinfl` on 100 to 1,000 rows, of which up to 40% are structural zeros, and perhaps none."""
    data = _predictors(rng, 100, 1000)
    chance = special.expit(3 * data.z) if effect else max(rng.uniform(-0.1, 0.4), 0.0)
    mean = np.exp(rng.uniform(0, 1.5) + 0.4 * data.x + effect * data.z / 2)
    fit = ls.zeroinfl("y ~ x + z | z", data.assign(y=rng.poisson(mean) * (rng.random(len(data)) > chance)))
    found = {name: of_coefficient(fit, name) for name in ("count_z", "zero_z")}
    return found | {"ratio of zero_z": of_test(fit.test("zero_z", method="lr"))}


def inflation_against_none(rng, effect):
    """`ls.anova` of a Poisson GLM and a constant inflation, on 50 to 500 rows."""
    data = _predictors(rng, 50, 500)
    data["y"] = rng.poisson(np.exp(rng.uniform(0.5, 1.5) + 0.4 * data.x)) * (rng.random(len(data)) > effect / 2)
    return {"ls.anova": _between(ls.glm("y ~ x", data, "poisson"), ls.zeroinfl("y ~ x | 1", data))}


def theta_against_poisson(rng, effect):
    """`ls.anova` of a Poisson and a negative binomial hurdle, on 50 to 500 rows."""
    data = _predictors(rng, 50, 500)
    spread = rng.gamma(1, 1, len(data)) if effect else 1.0
    data["y"] = rng.poisson(np.exp(1.2 + 0.4 * data.x) * spread) * (rng.random(len(data)) > 0.3)
    return {"ls.anova": _between(ls.hurdle("y ~ x | 1", data), ls.hurdle("y ~ x | 1", data, NB))}


def overdispersed_hurdle(rng, effect):
    """`hurdle` on 100 to 1,000 rows with a theta of 0.3 to 3, as a negative binomial and wrongly as a Poisson."""
    data, theta = _predictors(rng, 100, 1000), np.exp(rng.uniform(np.log(0.3), np.log(3)))
    mean = np.exp(1 + 0.4 * data.x + effect * data.z)
    counts = np.zeros(len(data))
    while (is_zero := counts == 0).any():
        counts[is_zero] = rng.negative_binomial(theta, theta / (theta + mean[is_zero]))
    data["y"] = counts * (rng.random(len(data)) < special.expit(0.5 + data.x))
    fit = ls.hurdle("y ~ x + z | x", data, NB)
    found = {
        "coefficient": of_coefficient(fit, "count_z"),
        "average slope": of_any(fit.marginal_effects("z")),
        "Poisson": of_coefficient(fit.update(family="poisson"), "count_z"),
    }
    if not effect:
        truth = special.expit(0.5) * np.e / (1 - (theta / (theta + np.e)) ** theta)
        found["confidence band"] = of_interval(fit, fit.predict({"x": [0.0], "z": [0.0]}, "confidence"), truth)
    return found


SCENARIOS = [weak_inflation, inflation_against_none, theta_against_poisson, overdispersed_hurdle]
