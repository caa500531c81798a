"""The scenarios of levels.py for add1, Box-Cox powers, mixed profiles and the comparison of AUCs."""

import numpy as np
from level_scenarios import of_table, predictors, signal
from scipy import special

import lsmodels as ls


def added_terms(rng, effect):
    """`add1` of a factor to `lm`, a clustered `lm`, `logit`, quasi-Poisson and `lmer`, on 160 rows."""
    data = predictors(rng, 160)
    eta = 0.5 * (data.x - 2.6) + signal(data, effect)
    data["y"] = eta + rng.normal(size=160)
    data["grouped"] = data.y + rng.normal(size=32)[data.firm]
    data["won"], data["count"] = rng.random(160) < special.expit(eta), 2.0 * rng.poisson(np.exp(1 + eta / 2))
    fits = {
        "lm": ls.lm("y ~ x + z", data),
        "cluster": ls.lm("grouped ~ x + z", data).with_vcov("cluster", by="firm"),
        "logit": ls.logit("won ~ x + z", data),
        "quasipoisson": ls.glm("count ~ x + z", data, "quasipoisson"),
        "lmer": ls.lmer("grouped ~ x + z + (1 | firm)", data),
    }
    return {label: of_table(fit.add1("g"), "g") for label, fit in fits.items()}


def box_cox_powers(rng, effect):
    """`boxcox` of a log-normal response, on 20 to 150 rows."""
    data = predictors(rng, rng.integers(20, 150))
    linear = 3 + data.x + 0.4 * rng.normal(size=len(data))
    found = ls.boxcox(ls.lm("y ~ x + z + g", data.assign(y=linear if effect else np.exp(linear))))
    return {"log": (found.tests.p_value.iloc[0], " ".join(found.notes))}


def _covered(rng, fit, truths, effect):
    """One of the intervals, at random. With `effect` it is set against a value that is far from the truth."""
    name = rng.choice(list(truths))
    value = truths[name]
    if effect:
        value = value - 1 if name.startswith("cor") else 3 * value + 1
    ends = fit.confint(method="profile", names=name)
    return {"profile": (float(ends.lower[name] <= value <= ends.upper[name]), " ".join(ends.notes))}


def profile_of_intercepts(rng, effect):
    """`lmer`'s profile intervals for 5 to 60 groups, whose standard deviation is 0, 0.2 or 1."""
    groups, sd = rng.integers(5, 60), rng.choice([0, 0.2, 1])
    data = predictors(rng, 5 * groups, groups)
    data["y"] = sd * rng.normal(size=groups)[data.firm] + rng.normal(size=len(data))
    truths = {"sd_(Intercept)|firm": sd, "sigma": 1, "(Intercept)": 0}
    return _covered(rng, ls.lmer("y ~ z + (1 | firm)", data), truths, effect)


def profile_of_slopes(rng, effect):
    """`lmer`'s profile intervals for 40 groups, with slopes whose correlation is 0.3 or 1."""
    data, correlation = predictors(rng, 240, 40), rng.choice([0.3, 1])
    first, second = rng.normal(size=(2, 40))[:, data.firm]
    slope = 0.7 * (correlation * first + np.sqrt(1 - correlation**2) * second)
    data["y"] = first + slope * data.z + rng.normal(size=240)
    truths = {"sd_z|firm": 0.7, "cor_z.(Intercept)|firm": correlation, "z": 0}
    return _covered(rng, ls.lmer("y ~ z + (z | firm)", data), truths, effect)


def equal_aucs(rng, effect):
    """`cross_validate` of two logistic fits that rank equally well, by their AUC."""
    u, v = rng.normal(size=(2, 150))
    data = {"u": u, "v": v, "won": rng.random(150) < special.expit(u + (0 if effect else v) + effect * u)}
    fits = [ls.logit("won ~ u", data), ls.logit("won ~ v", data)]
    return {"auc": (ls.cross_validate(fits, 5, loss="auc", stratify=True).table.p_value.iloc[1], "")}


SCENARIOS = [added_terms, box_cox_powers, profile_of_intercepts, profile_of_slopes, equal_aucs]
