"""Least squares beside the median and the upper quartile."""

import lsmodels as ls

plant = ls.dataset("stackloss")
formula = "stack.loss ~ Air.Flow + Water.Temp"
fits = ls.lm(formula, plant), ls.l1(formula, plant), ls.rq(formula, plant, tau=0.75)
print(ls.compare(*fits, names=["mean", "median", "upper quartile"]))
