"""The scenarios of levels.py for GLMs with absorbed effects."""

import numpy as np
import pandas as pd
from level_scenarios import of_coefficient, of_interval, of_table

import lsmodels as ls


def _panel(rng, workers, years):
    """`x` has an effect and `z` has none. Both go with the workers' own."""
    worker = np.repeat(np.arange(workers), years)
    own = 0.6 * rng.normal(size=workers)[worker]
    x, z = own + rng.normal(size=(2, len(worker)))
    return pd.DataFrame({"worker": worker, "year": np.arange(len(worker)) % years, "own": own, "x": x, "z": z})


def _tests(fit, slope_of_x, effect):
    clustered = fit.with_vcov("cluster", by="worker")
    found = {"coefficient": of_coefficient(fit), "cluster": of_coefficient(clustered)}
    found["drop1"] = of_table(fit.drop1(), "z")
    if not effect:
        for label, each in {"interval": fit, "clustered interval": clustered}.items():
            found[label] = of_interval(each, each.estimate("x"), slope_of_x)
    return found


def absorbed_counts(rng, effect):
    """Poisson with 80 to 200 workers and 2 to 6 years absorbed; many workers have only zeros."""
    data = _panel(rng, rng.integers(80, 200), rng.integers(2, 7))
    data["y"] = rng.poisson(np.exp(data.own + 0.4 * data.x + 0.3 * effect * data.z - 0.5))
    return _tests(ls.glm("y ~ x + z | worker + year", data, "poisson"), 0.4, effect)


def absorbed_flows(rng, effect):
    """Poisson pseudo-likelihood for amounts with zeros, on 200 workers in 4 years, with clustered errors."""
    data = _panel(rng, 200, 4)
    data["y"] = rng.poisson(np.exp(data.own + 0.4 * data.x + 0.3 * effect * data.z)) * rng.gamma(3, 5, len(data))
    return _tests(ls.glm("y ~ x + z | worker + year", data, "poisson"), 0.4, effect)


def absorbed_choices(rng, effect):
    """Logit and probit with 60 to 120 absorbed workers, who are seen 3 to 40 times."""
    data, link = _panel(rng, rng.integers(60, 120), int(3 * 14 ** rng.random())), rng.choice(["logit", "probit"])
    noise, slope = (
        rng.logistic(size=len(data)) if link == "logit" else rng.normal(size=len(data)),
        rng.choice([0.1, 0.6]),
    )
    data["y"] = noise < data.own + slope * data.x + 0.5 * effect * data.z
    return _tests(ls.glm("y ~ x + z | worker", data, "binomial", link=str(link)), slope, effect)


def absorbed_spreads(rng, effect):
    """Gamma, and the negative binomial with θ estimated, with 60 absorbed workers who are seen 2 to 40 times."""
    data, shape = _panel(rng, 60, int(2 * 20 ** rng.random())), rng.choice([1, 5])
    amounts = rng.gamma(shape, np.exp(1 + data.own + 0.4 * data.x + 0.3 * effect * data.z) / shape)
    family, data["y"] = ("gamma", amounts) if rng.random() < 0.5 else ("negative_binomial", rng.poisson(amounts))
    return _tests(ls.glm("y ~ x + z | worker", data, family, link="log"), 0.4, effect)


SCENARIOS = [absorbed_counts, absorbed_flows, absorbed_choices, absorbed_spreads]
