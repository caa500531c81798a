"""Fit from the normal equations alone: Laplace's masses of Jupiter and Uranus.

The equations are Bouvard's, as printed by Baboulin et al. (2008). The unknowns z0 and z1 are relative corrections to
first guesses at the two masses.
"""

import lsmodels as ls

ata = [
    [795938, -12729398, 6788.2, -1959.0, 696.13, 2602],
    [-12729398, 424865729, -153106.5, -39749.1, -5459, 5722],
    [6788.2, -153106.5, 71.8720, -3.2252, 1.2484, 1.3371],
    [-1959.0, -39749.1, -3.2252, 57.1911, 3.6213, 1.1128],
    [696.13, -5459, 1.2484, 3.6213, 21.543, 46.310],
    [2602, 5722, 1.3371, 1.1128, 46.310, 129],
]
atb = [7212.600, -738297.800, 237.782, -40.335, -343.455, -1002.900]
fit = ls.from_normal_equations(ata, atb, nobs=129, rss=31096, names=[f"z{k}" for k in range(6)])
print(fit.summary(), end="\n\n")

for planet, name, first_guess in [("Jupiter", "z1", 1067.09), ("Uranus", "z0", 19504)]:
    lower, upper = first_guess / (1 + fit.confint().loc[name, ["upper", "lower"]])
    estimate = first_guess / (1 + fit.coef[name])
    print(f"{planet} has 1/{estimate:.0f} of the Sun's mass (95% interval 1/{upper:.0f} to 1/{lower:.0f}).")
print(f"The variance of z1 is {fit.vcov.loc['z1', 'z1']:.6e}.")
