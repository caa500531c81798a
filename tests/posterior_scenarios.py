"""The scenarios of levels.py for `ls.sample`: how often a credible interval under the default priors misses."""

import numpy as np
import pandas as pd
from scipy import special

import lsmodels as ls


def _intervals(fit, rng, truths):
    posterior = ls.sample(fit, 250, int(rng.integers(2**32)))
    ends, notes = posterior.confint(), " ".join(posterior.notes)
    return {name: (float(ends.lower[name] <= truth <= ends.upper[name]), notes) for name, truth in truths.items()}


def posterior_of_logit(rng, effect):
    """`sample` of a logistic regression on 30 to 200 rows."""
    data = pd.DataFrame(rng.normal(size=(rng.integers(30, 200), 2)), columns=["x", "z"])
    data["y"] = 1 * (rng.random(len(data)) < special.expit(data.x + 2 * effect * data.z))
    return _intervals(ls.logit("y ~ x + z", data), rng, {"z": 0} if effect else {"x": 1, "z": 0})


def posterior_of_curve(rng, effect):
    """`sample` of an exponential decay on 8 to 30 rows."""
    x = np.linspace(0, 4, rng.integers(8, 30))
    y = 5 * np.exp(-(0.7 + effect) * x) + 0.3 * rng.normal(size=len(x))
    fit = ls.nls("y ~ a*exp(-k*x)", {"x": x, "y": y}, start={"a": 5, "k": 1})
    return _intervals(fit, rng, {"k": 0.7} if effect else {"a": 5, "k": 0.7, "sigma": 0.3})


def posterior_of_groups(rng, effect):
    """`sample` of a mixed model with 4 to 20 groups, and a predictor that varies between them."""
    count = rng.integers(4, 20)
    group = np.arange(5 * count) % count
    z = rng.normal(size=count)[group]
    y = 4 * effect * z + rng.normal(size=count)[group] + rng.normal(size=len(group))
    fit = ls.lmer("y ~ z + (1 | g)", {"y": y, "z": z, "g": group})
    return _intervals(fit, rng, {"z": 0} if effect else {"z": 0, "sd_(Intercept)|g": 1, "sigma": 1})


SCENARIOS = [posterior_of_logit, posterior_of_curve, posterior_of_groups]
