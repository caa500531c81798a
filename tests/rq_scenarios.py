"""The scenarios of levels.py for quantile regression at several quantiles."""

import contextlib

import numpy as np
import pandas as pd
from level_scenarios import of_table, of_test

import lsmodels as ls

TAUS = [(0.25, 0.5, 0.75), (0.1, 0.5, 0.9), (0.4, 0.6), (0.45, 0.5, 0.55), tuple(np.arange(2, 9) / 10)]


def equal_slopes(rng, effect):
    """`rq`'s test of equal slopes: 1 to 4 slopes at 2 to 7 quantiles, on 100 to 1,500 rows."""
    rows, slopes = int(np.exp(rng.uniform(np.log(100), np.log(1500)))), rng.integers(1, 5)
    data = pd.DataFrame(rng.exponential(size=(rows, slopes))).add_prefix("x")
    noise = rng.normal(size=rows) if rng.random() < 0.5 else rng.chisquare(3, rows)
    fits = ls.rq("y ~ .", data.assign(y=data.x0 + (1 + 3 * effect * data.x0) * noise), TAUS[rng.integers(len(TAUS))])
    found = {}
    for kind in ("nid", "iid", "ker"):
        with contextlib.suppress(ls.FitError):
            chosen = fits.with_vcov(kind)
            found[kind] = of_test(chosen.equal_slopes())
            found[f"{kind}, one slope"] = of_table(chosen.equal_slopes(joint=False), "x0")
    return found


SCENARIOS = [equal_slopes]
