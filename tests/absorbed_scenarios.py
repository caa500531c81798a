"""The scenarios of levels.py for linear models with absorbed effects."""

import numpy as np
import pandas as pd
from level_scenarios import of_coefficient, of_interval, of_table

import lsmodels as ls


def _workers(rng, firms):
    """Four workers in each firm, who are seen in one to five years."""
    worker = np.repeat(np.arange(4 * firms), rng.integers(1, 6, 4 * firms))
    data = pd.DataFrame({"worker": worker, "firm": worker // 4, "year": rng.integers(5, size=len(worker))})
    return data.assign(own=rng.normal(size=4 * firms)[worker] + 0.3 * data.year, x=rng.normal(size=len(worker)))


def absorbed_effects(rng, effect):
    """`lm` with workers and years absorbed, on an unbalanced panel with singletons."""
    data = _workers(rng, 12)
    data["z"] = data.own + rng.normal(size=len(data))
    data["y"] = data.x + 2 * data.own + effect * (data.z + data.year % 2) + rng.normal(size=len(data))
    fit = ls.lm("y ~ x + z | worker + year", data)
    found = {"coefficient": of_coefficient(fit), "HC3": of_coefficient(fit.with_vcov("HC3"))}
    data["y"] -= 0.6 * data.year
    larger = fit.update(data=data)
    found["ls.anova"] = of_table(ls.anova(larger.update(". ~ . | worker"), larger), fit.formula)
    if not effect:
        truth = data.x[0] + 2 * data.own[0]
        found["confidence band"] = of_interval(fit, fit.predict(data[:1], "confidence"), truth)
        means = fit.means("x", at={"x": 0}, weights="proportional")
        found["means"] = of_interval(fit, means, 2 * data.own.mean())
    return found


def nested_effects(rng, effect):
    """`lm` with absorbed workers that are nested in 40 to 80 clusters, whose errors share a shock each year."""
    firms = rng.integers(40, 80)
    data = _workers(rng, firms)
    shared = rng.normal(size=(2, firms, 5))[:, data.firm, data.year] + rng.normal(size=(2, len(data)))
    data["z"] = data.own + shared[0]
    data["y"] = data.x + 2 * data.own + effect * data.z + shared[1]
    fit = ls.lm("y ~ x + z | worker + year", data)
    return {"cluster": of_coefficient(fit.with_vcov("cluster", by="firm"))}


SCENARIOS = [absorbed_effects, nested_effects]
