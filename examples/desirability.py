"""Maximise a function with kinks by `ls.mle`: the best run time and speed of a ball mill for chocolate.

The six quadratic response surfaces are those of Weihs, Mersmann and Ligges (2014), section 4.7.2.1, fitted to the
experiment of Alamprese et al. (2007). Each response has a desirability, which falls in a straight line from 1 at its
target to 0 at its limits, and the overall desirability D is their weighted geometric mean.

So log D is a weighted sum over the rows of a table, which is all that ls.mle needs. D is zero for most settings and has
kinks, so the search is a global one. It is no likelihood: only the optimum means anything, and not its inference.
"""

import warnings

import numpy as np
import pandas as pd

import lsmodels as ls

goals = pd.DataFrame.from_dict(
    {
        "run time": [0, 1, 0, 0, 0, 0, -np.inf, 30, 45, 10],
        "energy": [-7.15454, 0.10496, 0.15219, -0.00049, -0.00097, 0.00004, -np.inf, 3, 4, 0.1],
        "particle size": [42.63923, -0.81017, -0.03155, 0.01089, 0.00418, -0.00842, 20, 21, 23, 5],
        "iron": [29.28979, -0.26587, -0.01191, 0.00334, 0.00142, -0.00175, -np.inf, 20, 30, 1],
        "viscosity": [3.14204, -0.02727, -0.01515, 0.00015, 0.00005, 0.00010, 1, 1.5, 2, 1],
        "yield stress": [-6.37205, 0.19362, 0.15108, -0.00003, -0.00038, -0.00145, 5, 8, 10, 1],
    },
    orient="index",
    columns=["b0", "b_r", "b_s", "b_rr", "b_ss", "b_rs", "low", "target", "high", "importance"],
)
goals["under"], goals["over"] = 1 / (goals.target - goals.low), 1 / (goals.high - goals.target)

miss = "(b0 + b_r*r + b_s*s + b_rr*r^2 + b_ss*s^2 + b_rs*r*s - target)"
with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "The likelihood has a kink")  # and so no standard errors, which aren't wanted
    fit = ls.mle(
        f"~ log(pmax(0, 1 - pmax(-under*{miss}, over*{miss})))",
        goals,
        {"r": 30, "s": 50},
        lower={"r": 20, "s": 5},
        upper={"r": 45, "s": 90},
        weights="importance",
        method="evolution",
    )

r, s = fit.coef
desirability = np.exp(fit.loglik / goals.importance.sum())
print(f"The desirability is highest, {desirability:.3f}, at a run time of {r:.1f} minutes and a speed of {s:.1f}.")
print("The responses there, beside their targets and limits:\n")
goals["predicted"] = goals.filter(regex="^b") @ [1, r, s, r * r, s * s, r * s]
print(goals[["low", "target", "high", "predicted"]].round(2))
