"""The scenarios of levels.py for generalised linear mixed models."""

import numpy as np
import pandas as pd
from level_scenarios import of_coefficient, of_interval, of_table, of_test
from scipy import special

import lsmodels as ls

NODES, WEIGHTS = special.roots_hermitenorm(40)


def _trial(rng, groups, size, sd):
    """Half the groups are treated, and z varies within them. `effect` is each row's random intercept."""
    g = np.repeat(np.arange(groups), size)
    effects = sd * rng.normal(size=groups)
    return pd.DataFrame({"g": g, "treated": g % 2, "z": rng.normal(size=len(g)), "effect": effects[g]})


def _response(rng, family, eta):
    if family == "binomial":
        return 1.0 * (rng.random(len(eta)) < special.expit(eta))
    return rng.poisson(np.exp(eta) * (1 if family == "poisson" else rng.gamma(2, 1 / 2, len(eta))))


def treated_groups(rng, effect):
    """`glmer` of each family for a treatment of 6 to 80 whole groups, with a mean over the groups."""
    family, sd = rng.choice(["binomial", "poisson", "negative_binomial"]), rng.choice([0, 0.4, 1])
    data = _trial(rng, 60 if effect else rng.choice([6, 12, 20, 30, 40, 80]), 10, sd)
    data["y"] = _response(rng, family, 0.3 + effect * (2 * data.treated + data.z / 2) + data.effect)
    fit = ls.glmer("y ~ treated + z + (1 | g)", data, family)
    mean = special.expit if family == "binomial" else np.exp
    averaged = fit.means("treated", at={"treated": 1}, random="average")
    return {
        "between": of_coefficient(fit, "treated"),
        "within": of_coefficient(fit),
        "likelihood ratio": of_test(fit.test("treated", method="lr")),
        "averaged mean": of_interval(fit, averaged, mean(0.3 + sd * NODES) @ WEIGHTS / WEIGHTS.sum()),
    }


def binary_pairs(rng, effect):
    """`glmer`'s intervals for 100 groups of 2 to 4 binary rows, by Laplace's approximation or by quadrature."""
    data = _trial(rng, 100, rng.integers(2, 5), 1.5)
    data["y"] = _response(rng, "binomial", (1 + 2 * effect) * data.z - 1 + (1 + 2 * effect) * data.effect)
    fit = ls.glmer("y ~ z + (1 | g)", data, "binomial", nagq=int(rng.choice([1, 9])))
    name = "sd_(Intercept)|g"
    return {
        "slope": of_interval(fit, fit.confint(names="z"), 1.0),
        "profile": of_interval(fit, fit.confint(method="profile", names=name), 1.5),
    }


def dispersion_within_groups(rng, effect):
    """`glmer`'s test of dispersion, for Poisson or binomial counts with means from 0.4 to 50 in groups of 2 to 20."""
    size = rng.choice([2, 5, 20])
    data = _trial(rng, 200 // size, size, 0.7)
    eta = (3 if effect else rng.uniform(-1, 4)) + data.z / 3 + data.effect + effect * rng.normal(size=len(data))
    if rng.random() < 0.5:
        fit = ls.glmer("y ~ z + (1 | g)", data.assign(y=rng.poisson(np.exp(eta))), "poisson")
    else:
        data["y"] = rng.binomial(100, special.expit(eta - 4))
        fit = ls.glmer("cbind(y, 100 - y) ~ z + (1 | g)", data, "binomial")
    p_value, _ = of_table(fit.diagnostics(), "dispersion")
    return {"dispersion": (p_value, "")}


SCENARIOS = [treated_groups, binary_pairs, dispersion_within_groups]
