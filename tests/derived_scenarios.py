"""The scenarios of levels.py for families of comparisons and for functions of coefficients, on awkward designs."""

import numpy as np
import pandas as pd
from level_scenarios import of_any
from scipy import special

import lsmodels as ls


def _covers(table, truth):
    """All intervals must cover at once."""
    return float(((table.lower <= truth) & (truth <= table.upper)).all()), " ".join(table.notes)


def _families(fit, effect):
    tables = {adjust: fit.pairs("g", adjust=adjust) for adjust in ("tukey", "dunnett", "holm", "bonferroni")}
    found = {adjust: of_any(table) for adjust, table in tables.items()}
    if not effect:
        found |= {f"{adjust} intervals": _covers(tables[adjust], 0.0) for adjust in ("tukey", "dunnett")}
    return found


def unbalanced_groups(rng, effect):
    """`pairs` of 3 to 8 groups of 2 to 30 rows, beside a covariate that differs among them."""
    g = np.repeat(np.arange(count := rng.integers(3, 9)), rng.integers(2, 31, count))
    x = rng.normal(size=len(g)) + 0.5 * g
    data = pd.DataFrame({"g": pd.Categorical(g), "x": x, "y": x + 4 * effect * (g == 1) + rng.normal(size=len(g))})
    return _families(ls.lm("y ~ g + x", data), effect)


def split_plot(rng, effect):
    """`pairs` of 4 treatments on the whole plots of 5 blocks, with a fifth of the subplots lost."""
    plot = np.repeat(np.arange(20), 4)
    data = pd.DataFrame({"plot": plot, "block": plot // 4, "g": pd.Categorical(plot % 4)})
    noise = 2 * rng.normal(size=5)[data.block] + rng.normal(size=20)[plot] + rng.normal(size=80)
    data = data.assign(y=5 * effect * (data.g == 1) + noise)[rng.random(80) > 0.2]
    return _families(ls.lmer("y ~ g + (1 | block / plot)", data), effect)


def effective_dose(rng, effect):
    """The ED50 and the ED90 of a logistic model, and its average slope, on 30 to 300 rows with any slope up to 2."""
    rows, slope = rng.integers(30, 300), 2.0 if effect else rng.uniform(0.2, 2)
    dose = rng.uniform(0, 6, rows)
    chance = special.expit(slope * (dose - 3))
    fit = ls.logit("died ~ dose", {"dose": dose, "died": 1.0 * (rng.random(rows) < chance)})
    if effect:
        return {"average slope": of_any(fit.marginal_effects())}
    return {
        "ED50": _covers(fit.estimate("-(Intercept)/dose"), 3.0),
        "ED90": _covers(fit.estimate("(qlogis(0.9) - (Intercept))/dose"), 3 + special.logit(0.9) / slope),
        "odds ratio": _covers(fit.estimate("exp(dose)"), np.exp(slope)),
        "average slope": _covers(fit.marginal_effects(), np.mean(slope * chance * (1 - chance))),
    }


SCENARIOS = [unbalanced_groups, split_plot, effective_dose]
