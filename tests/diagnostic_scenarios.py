"""The scenarios of levels.py for `diagnostics` and known errors. With `effect`, all that is tested is false."""

import numpy as np
import pandas as pd
from level_scenarios import of_coefficient, of_interval, of_table
from scipy import signal, special

import lsmodels as ls

ROWS_FOR_POWER = 400


def of_diagnostics(fit, *names):
    """A note on another test is no excuse."""
    table = fit.diagnostics()
    return {
        name: (table.p_value[name], " ".join(note for note in table.notes if f"{name} may" in note))
        for name in names or table.index
    }


def wandering(rng, rows):
    """Standard normal values, each correlated with the last."""
    return signal.lfilter([0.6], [1, -0.8], rng.normal(size=rows))


def noise(rng, effect, x):
    return wandering(rng, len(x)) * np.exp(x / 2) + (x - 2.5) ** 2 if effect else rng.normal(size=len(x))


def predictors(rng, effect, least, most):
    rows = ROWS_FOR_POWER if effect else rng.integers(least, most)
    columns = {"x": rng.uniform(0.2, 5, rows), "trend": np.arange(rows) / rows, "w": rng.lognormal(size=rows)}
    return pd.DataFrame(columns)


def checks_of_lm(rng, effect):
    """`diagnostics` of `lm` on 15 to 200 rows with a trend and very unequal weights."""
    data = predictors(rng, effect, 15, 200)
    data["y"] = 3 * data.x + data.trend + noise(rng, effect, data.x) / np.sqrt(data.w)
    return of_diagnostics(ls.lm("y ~ x + trend", data, weights="w"))


def checks_of_short_panels(rng, effect):
    """`diagnostics` of `lm` on 100 to 400 rows, with an effect for each run of about 2 to 60."""
    data = predictors(rng, effect, 100, 400)
    starts = rng.random(len(data)) < (0.02 if effect else np.exp(-rng.uniform(0.7, 4.1)))
    data["unit"] = np.cumsum(starts) + (data.trend > 0.5)
    data["y"] = 3 * data.x + noise(rng, effect, data.x)
    return of_diagnostics(ls.lm("y ~ x + factor(unit)", data))


def checks_of_nls(rng, effect):
    """`diagnostics` of a saturation curve on 15 to 200 rows."""
    data = predictors(rng, effect, 15, 200)
    data["y"] = 40 * data.x / (1 + data.x) + noise(rng, effect, data.x)
    return of_diagnostics(ls.nls("y ~ top*x/(half + x)", data, {"top": 40, "half": 1}))


def checks_of_nets(rng, effect):
    """`diagnostics` of a net of two units on 60 to 200 rows."""
    data = predictors(rng, effect, 60, 200)
    data["y"] = 4 * np.tanh(data.x - 2.5) + noise(rng, effect, data.x)
    return of_diagnostics(ls.nnet("y ~ x + trend", data, size=2, decay=0.01, starts=1))


def _predictor(rng, effect, least):
    data = predictors(rng, effect, 30, 400)
    if effect:
        return data, (data.x - 2) ** 2 / 3 + 1.5 * wandering(rng, len(data)) - 1
    return data, rng.uniform(least, 2) + 0.4 * (data.x - 2.6)


def checks_of_counts(rng, effect):
    """`diagnostics` of 30 to 400 Poisson counts with means of about 0.1 to 7."""
    data, eta = _predictor(rng, effect, -2.3)
    return of_diagnostics(ls.glm("y ~ x + trend", data.assign(y=rng.poisson(np.exp(eta))), "poisson"))


def checks_of_proportions(rng, effect):
    """`diagnostics` of 30 to 400 proportions of 1 to 30 trials, and of single trials."""
    data, eta = _predictor(rng, effect, -2.3)
    data["trials"] = rng.integers(1, rng.integers(4, 32), len(data))
    data["y"], data["won"] = rng.binomial(data.trials, special.expit(eta)), rng.binomial(1, special.expit(eta))
    binary = {f"binary {name}": found for name, found in of_diagnostics(ls.logit("won ~ x + trend", data)).items()}
    return binary | of_diagnostics(ls.glm("cbind(y, trials - y) ~ x + trend", data, "binomial"))


def checks_of_gamma(rng, effect):
    """`diagnostics` of 30 to 400 gamma responses of shape 1 to 10."""
    data, eta = _predictor(rng, effect, 0)
    data["y"] = np.exp(eta) * rng.gamma(rng.uniform(1, 10), size=len(data))
    return of_diagnostics(ls.glm("y ~ x + trend", data, "gamma", link="log"))


def dispersion_of_rare_events(rng, effect):
    """The test of dispersion on 200 to 1,000 counts, whose means range from 0.0001 to a few."""
    data = predictors(rng, effect, 200, 1000)
    mean = data.w ** rng.uniform(0, 2) * (1 if effect else np.exp(-rng.uniform(1.5, 4)))
    data["y"] = rng.poisson(mean * (rng.exponential(size=len(data)) if effect else 1))
    return of_diagnostics(ls.glm("y ~ log(w)", data, "poisson"), "dispersion")


def known_errors(rng, effect):
    """`lm` and `nls` with `sigma=`, on 8 to 20 rows."""
    data = predictors(rng, effect, 9, 22)
    data["z"] = rng.normal(size=len(data))
    data["y"] = 10 * data.x + effect * data.z + 0.5 * (1 + effect) * rng.normal(size=len(data)) / np.sqrt(data.w)
    old, new, known = data[:-1], data[-1:], {"sigma": 0.5, "weights": "w"}
    line = ls.lm("y ~ x + z", old, **known)
    curve = ls.nls("y ~ b*x^p + c*z", old, {"b": 10, "p": 1, "c": 0}, **known)
    found = {"coefficient": of_coefficient(line), "nls coefficient": of_coefficient(curve, "c")}
    found |= {"drop1": of_table(line.drop1(), "z"), "goodness of fit": (curve.glance().chi_squared_p_value[0], "")}
    if not effect:
        found["profile"] = of_interval(curve, curve.confint(names="p", method="profile"), 1.0)
        found["prediction band"] = of_interval(line, line.predict(new, "prediction", weights="w"), new.y.iloc[0])
    return found


SCENARIOS = [
    checks_of_lm,
    checks_of_short_panels,
    checks_of_nls,
    checks_of_nets,
    checks_of_counts,
    checks_of_proportions,
    checks_of_gamma,
    dispersion_of_rare_events,
    known_errors,
]
