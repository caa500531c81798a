"""The lasso and the elastic net: half a deviance, plus multiples of each coefficient's size and of its square.

`active_set` minimises a quadratic with that penalty, and `newton` a deviance by a series of quadratics. `path` does so
for falling penalties, each from the solution before, and `folds` for every training part of a cross-validation.
`factor` and `working_set` keep what one step has computed for the next. `exact` takes one solution to the limit of
rounding.
"""
