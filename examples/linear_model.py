"""Fit, test and predict with a linear model."""

import lsmodels as ls

cars = ls.dataset("mtcars")
fit = ls.lm("mpg ~ wt + hp + factor(cyl)", cars)
print(fit.summary(), fit.drop1(), sep="\n\n", end="\n\n")
print(fit.with_vcov("HC3").test("factor(cyl)6 = factor(cyl)8"), end="\n\n")
print(fit.predict({"wt": [2.5, 3.5], "hp": [110, 180], "cyl": [4, 8]}, interval="prediction"))
