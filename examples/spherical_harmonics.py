"""A gravity field from a satellite that misses the poles: conditioning by degree, with and without regularisation.

The data are synthetic, after Baboulin et al. (2008, section 5.2).
"""

import numpy as np
import pandas as pd
from scipy import special

import lsmodels as ls

DEGREE, ROWS, HEIGHT = 16, 4000, 1.25
rng = np.random.default_rng(0)
sine_of_latitude, longitude = rng.uniform(-0.9, 0.9, ROWS), rng.uniform(0, 2 * np.pi, ROWS)

columns, degrees = {}, {}
for n in range(1, DEGREE + 1):
    for m in range(n + 1):
        norm = np.sqrt((2 - (m == 0)) * (2 * n + 1) * special.factorial(n - m) / special.factorial(n + m))
        legendre = norm * special.lpmv(m, n, sine_of_latitude) / HEIGHT ** (n + 1)
        for letter, wave in [("C", np.cos), ("S", np.sin)][: 1 + (m > 0)]:
            columns[f"{letter}{n}_{m}"], degrees[f"{letter}{n}_{m}"] = legendre * wave(m * longitude), n

data, degree = pd.DataFrame(columns), pd.Series(degrees, name="degree")
truth = rng.normal(size=len(degree)) / degree**2  # Kaula's rule
data = data.assign(potential=data @ truth + 0.01 * rng.normal(size=ROWS))

plain = ls.lm("potential ~ .", data)
regularised = ls.ridge("potential ~ .", data, penalty=(0.01**2 * degree**4).where(degree > 8, 0))
table = {}
for name, fit in {"plain": plain, "regularised": regularised}.items():
    table[name, "largest kappa_b"] = fit.conditioning()["kappa_b"].groupby(degree).max()
    table[name, "largest error"] = (fit.coef - truth).abs().groupby(degree).max()
print(pd.DataFrame(table).rename(index=int).to_string(float_format="{:.2g}".format))
