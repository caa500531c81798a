"""The scenarios of levels.py for `lda`. In each, the terms tested add nothing to the others unless `effect`."""

import numpy as np
import pandas as pd
from level_scenarios import of_table

import lsmodels as ls
from lsmodels import lda


def _classes(rng, rows, count):
    """Unequal classes, each of two rows or more."""
    return np.r_[np.arange(2 * count) % count, rng.choice(count, rows - 2 * count, p=rng.dirichlet(np.full(count, 2)))]


def normal_classes(rng, effect):
    """Wilks' tests of `lda`, on 20 to 80 rows of 2 to 6 unequal normal classes."""
    count = rng.integers(2, 7)
    y = _classes(rng, 200 if effect else rng.integers(20, 80), count)
    x = rng.normal(size=len(y)) + 2 * rng.normal(size=count)[y]
    others = rng.normal(size=(len(y), 4)) + 2 * effect * (y % 2)[:, None] * [1, 1, -1, 1]
    data = pd.DataFrame(others + x[:, None], columns=[*"zabc"]).assign(x=x, y=y)
    fit, noise = lda("y ~ x + z + cbind(a, b, c)", data), lda("y ~ I(z - x) + I(a - x) + I(b - x)", data)
    return {
        "overall": (noise.glance().p_value[0], " ".join(noise.notes)),
        "one column": of_table(fit.drop1(), "z"),
        "three columns": of_table(fit.drop1(), "cbind(a, b, c)"),
        "nested": of_table(ls.anova(fit.update(". ~ x"), fit), fit.formula),
    }


def other_predictors(rng, effect):
    """Wilks' tests of `lda` for a factor, a skewed column, a square and an interaction, on 60 to 300 rows."""
    count = rng.integers(2, 5)
    y = _classes(rng, 600 if effect else rng.integers(60, 300), count)
    signal = effect * (y % 2)
    data = pd.DataFrame({"y": y, "x": rng.normal(size=len(y)) * (1 + 2 * signal) + rng.normal(size=count)[y]})
    data["z"] = rng.normal(size=len(y)) + signal * data.x + rng.normal(size=count)[y]
    data["skewed"] = np.exp(rng.normal(size=len(y)) + 2 * signal)
    data["g"] = np.digitize(rng.normal(size=len(y)) + 2 * signal, [0, 1])
    data["related"] = data.x + rng.normal(size=len(y)) + 3 * signal > 0
    plain = lda("y ~ x + factor(g)", data).drop1()
    return {
        "factor": of_table(plain, "factor(g)"),
        "skewed": of_table(lda("y ~ x + skewed", data).drop1(), "skewed"),
        "related factor": of_table(lda("y ~ x + related", data).drop1(), "related"),
        "square": of_table(lda("y ~ x + I(x^2)", data).drop1(), "I(x^2)"),
        "interaction": of_table(lda("y ~ x * z", data).drop1(), "x:z"),
    }


SCENARIOS = [normal_classes, other_predictors]
