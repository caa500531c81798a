"""Compare stepwise selection, ridge and PLS by cross-validation, and bootstrap a ratio of coefficients."""

import lsmodels as ls

cars = ls.dataset("mtcars")
full = ls.lm("mpg ~ .", cars)
fits = {
    "all terms": full,
    "ridge": ls.ridge("mpg ~ .", cars, scale=True),
    "PLS": ls.pls("mpg ~ .", cars, 2, scale=True),
}
print(ls.cross_validate(fits, folds=8, repeats=3), end="\n\n")

small = ls.step(full, criterion="bic")
print(ls.bootstrap(small, 500, statistic=lambda fit: {"wt / qsec": fit.coef["wt"] / fit.coef["qsec"]}))
