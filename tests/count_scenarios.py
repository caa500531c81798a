"""The scenarios of levels.py for the negative binomial and tweedie families."""

import numpy as np
from level_scenarios import of_coefficient, of_table, predictors, signal

import lsmodels as ls


def _term_tests(fit):
    smaller = fit.update(". ~ . - g")
    return {
        "coefficient": of_coefficient(fit),
        "drop1": of_table(fit.drop1(), "g"),
        "add1": of_table(smaller.add1("g"), "g"),
        "ls.anova": of_table(ls.anova(smaller, fit), fit.formula),
    }


def negative_binomial_counts(rng, effect):
    """Negative binomial, with θ from 0.5 to 20 estimated on 20 to 400 rows."""
    data, theta = predictors(rng, int(20 * 20 ** rng.random())), rng.choice([0.5, 2, 20])
    mean = rng.choice([2, 30]) * np.exp(0.3 * (data.x - 2.6) + signal(data, effect))
    data["y"] = rng.poisson(mean * rng.gamma(theta, 1 / theta, len(data)))
    return _term_tests(ls.glm("y ~ x + z + g", data, "negative_binomial"))


def theta_tests(rng, effect):
    """The Poisson, and a given θ, against an estimated one, on 50 to 300 rows."""
    data = predictors(rng, rng.integers(50, 300))
    mean = rng.choice([2, 30]) * np.exp(0.3 * (data.x - 2.6))
    data["y"] = rng.poisson(mean * (rng.gamma(1, 1, len(data)) if effect else 1))
    data["spread"] = rng.poisson(mean * rng.gamma(*((0.5, 2) if effect else (2, 0.5)), len(data)))
    poisson = ls.glm("y ~ x", data, "poisson")
    tables = {
        terms: ls.anova(poisson, poisson.update(terms, family="negative_binomial")) for terms in ("~ x", "~ x + z")
    }
    given = ls.glm("spread ~ x", data, "negative_binomial", theta=2)
    found = {terms: (table.p_value.iloc[1], "") for terms, table in tables.items()}
    return found | {"dispersion": (given.diagnostics().p_value["dispersion"], "")}


def tweedie_amounts(rng, effect):
    """Tweedie of power 1.5, with 5% to 60% zeros, on 100 to 400 rows."""
    data, dispersion = predictors(rng, rng.integers(100, 400)), rng.choice([0.7, 4])
    root_mean = np.exp(0.15 * (data.x - 2.6) + signal(data, effect) / 2)
    data["y"] = rng.gamma(rng.poisson(2 * root_mean / dispersion), dispersion * root_mean / 2)
    return _term_tests(ls.glm("y ~ x + z + g", data, "tweedie", power=1.5))


SCENARIOS = [negative_binomial_counts, theta_tests, tweedie_amounts]
