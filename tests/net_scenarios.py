"""Simulations of a net's tests and intervals, for checking their level and power.

Each scenario draws one data set, with the tested effects absent or, given `effect`, clearly present. It returns by
label the p-value and the notes that a user would see with it. An interval's "p-value" is 0 if it misses and 1 if it
covers. The tests of inputs train a net of their own, so one start, and often one step, of the fit itself serves.
"""

import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import lsmodels as ls

ROWS = 200


def _net(formula, data, size, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ls.ModelWarning)
        return ls.nnet(formula, pd.DataFrame(data), size, **({"starts": 1} | options))


def _untrained(formula, data, size):
    return _net(formula, data, size, max_iter=1)


def _seen(test):
    return test.p_value, " ".join(test.notes)


def _covers(lower, truth, upper, fit):
    return float(lower <= truth <= upper), " ".join(fit.notes)


def _bump(x):
    return np.exp(-x * x)


def curve(rng, effect):
    """The manual's curve beside a noise input, 200 rows, 4 units, decay 0.01."""
    x, u = rng.uniform(-3, 3, (2, ROWS))
    y = _bump(x) + (0.04 * u if effect else 0) + 0.1 * rng.normal(size=ROWS)
    fit = _net("y ~ x + u", {"x": x, "u": u, "y": y}, 4, decay=0.01)
    found = {"input": _seen(fit.test("u"))}
    if not effect:
        new = {"x": rng.uniform(-3, 3, 1), "u": rng.uniform(-3, 3, 1)}
        mean = _bump(new["x"][0])
        for interval, truth in (("confidence", mean), ("prediction", mean + 0.1 * rng.normal())):
            band = fit.predict(pd.DataFrame(new), interval).iloc[0]
            found[f"{interval} interval"] = _covers(band.lower, truth, band.upper, fit)
        found["one weight"] = _seen(fit.test("i2->h1"))
    return found


def unequal_noise(rng, effect):
    """Noise that grows tenfold with the size of the tested input, 200 rows."""
    x, u = rng.uniform(-3, 3, ROWS), rng.normal(size=ROWS)
    y = _bump(x) + (0.12 * u if effect else 0) + 0.1 * (0.2 + np.abs(u)) * rng.normal(size=ROWS)
    return {"input": _seen(_untrained("y ~ x + u", {"x": x, "u": u, "y": y}, 3).test("u"))}


def correlated_inputs(rng, effect):
    """An input correlated 0.96 with the one that matters, and a net of 1 unit that can't draw the curve, 200 rows."""
    x = rng.uniform(-3, 3, ROWS)
    u = x + 0.5 * rng.normal(size=ROWS)
    y = np.sin(2 * x) + (0.15 * u if effect else 0) + 0.1 * rng.normal(size=ROWS)
    return {"input": _seen(_untrained("y ~ x + u", {"x": x, "u": u, "y": y}, 1).test("u"))}


def binary_response(rng, effect):
    """A binary response, and an input correlated 0.65 with the one that matters, 200 rows."""
    x = rng.uniform(-3, 3, ROWS)
    u = 0.5 * x + rng.normal(size=ROWS)
    y = rng.random(ROWS) < expit(2 - 0.7 * x * x + (1.5 * u if effect else 0))
    return {"input": _seen(_untrained("y ~ x + u", {"x": x, "u": u, "y": y}, 3).test("u"))}


def factor(rng, effect):
    """A factor of 4 levels whose skewed noise differs in size, 200 rows."""
    x, level = rng.uniform(-3, 3, ROWS), rng.integers(4, size=ROWS)
    y = _bump(x) + (0.15 * (level % 2) if effect else 0) + 0.05 * (1 + level) * (rng.exponential(size=ROWS) - 1)
    data = {"x": x, "g": np.array(list("abcd"))[level], "y": y}
    return {"input": _seen(_untrained("y ~ x + g", data, 3).test("g"))}


def few_rows(rng, effect):
    """30 rows, and noise that grows with the tested input."""
    x, u = rng.uniform(-2, 2, (2, 30))
    y = np.sin(x) + (0.4 * u if effect else 0) + 0.1 * (0.5 + np.abs(u)) * rng.normal(size=30)
    return {"input": _seen(_untrained("y ~ x + u", {"x": x, "u": u, "y": y}, 2).test("u"))}


def clusters(rng, effect):
    """25 clusters of 8 rows, which share most of the tested input and half of the noise."""
    x, firm = rng.uniform(-3, 3, ROWS), np.arange(ROWS) % 25
    u = rng.normal(size=25)[firm] + 0.3 * rng.normal(size=ROWS)
    y = _bump(x) + (0.25 * u if effect else 0) + 0.1 * (rng.normal(size=25)[firm] + rng.normal(size=ROWS))
    fit = _net("y ~ x + u", {"x": x, "u": u, "y": y, "firm": firm}, 2, decay=0.01, max_iter=1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ls.ModelWarning)
        return {"input": _seen(fit.with_vcov("cluster", by="firm").test("u"))}


def linearity(rng, effect):
    """linearity_test on 2 inputs and 200 rows: equal noise, unequal noise, and a binary response."""
    x, u = rng.normal(size=(2, ROWS))
    mean = x - u + (x * u if effect else 0)
    responses = {
        "equal noise": mean + rng.normal(size=ROWS),
        "unequal noise": mean + 0.6 * (0.2 + np.abs(x)) * rng.normal(size=ROWS),
        "binary": rng.random(ROWS) < expit(x - u + (2.5 * x * u if effect else 0)),
    }
    return {
        label: _seen(_untrained("y ~ x + u", {"x": x, "u": u, "y": y}, 1).linearity_test())
        for label, y in responses.items()
    }


SCENARIOS = [curve, unequal_noise, correlated_inputs, binary_response, factor, few_rows, clusters, linearity]
