"""A ridge penalty for each coefficient: a gravity field from a satellite that misses the poles.

The gap in the data leaves some coefficients poorly determined, and penalising the degrees above 8 steadies them all.
The data are simulated, after Baboulin et al. (2008, section 5.2).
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
print("By degree, the largest sensitivity of a coefficient to the response (kappa_b), and the largest true error:\n")
print(pd.DataFrame(table).rename(index=int).to_string(float_format="{:.2g}".format))
