"""Test for nonlinearity, choose a net's size by its prediction intervals, and test its inputs.

The data are simulated: the response is a bump in `x`, and does not depend on `noise`.
"""

import numpy as np

import lsmodels as ls

rng = np.random.default_rng(0)
x, noise = rng.uniform(-3, 3, (2, 300))
data = {"x": x, "noise": noise, "y": np.exp(-x * x) + 0.1 * rng.normal(size=300)}

net = ls.nnet("y ~ x + noise", data, size=1, decay=0.001, starts=2)
print("Is a straight line enough?", net.linearity_test(), sep="\n", end="\n\n")
chosen = ls.tune(net, {"size": range(1, 5)}, criterion="intervals", folds=5, outer=None)
print("How many hidden units?", chosen, sep="\n", end="\n\n")
print("Which inputs matter?", chosen.best.anova(), sep="\n")
