"""A factor with thousands of levels needs no special syntax: `ls.lm` turns to a sparse solver by itself.

The panel is simulated, with 5,000 firms and a true slope of 0.5. The summary gives the firms one line.
"""

import numpy as np
import pandas as pd

import lsmodels as ls

rng = np.random.default_rng(0)
firm, year = rng.integers(5000, size=100_000), rng.integers(2015, 2020, size=100_000)
panel = pd.DataFrame({"firm": firm, "year": year, "x": np.sin(firm) + rng.normal(size=100_000)})
panel["y"] = 0.5 * panel.x + np.sin(firm) + rng.normal(size=100_000)

fit = ls.lm("y ~ x + factor(firm) + factor(year)", panel)
print(fit.summary(), end="\n\n")
print("The 95% interval of the slope, with errors clustered by firm:")
print(fit.with_vcov("cluster", by="firm").confint(names="x").round(3))
