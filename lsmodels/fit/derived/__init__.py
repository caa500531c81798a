"""Quantities that follow from the coefficients, by the delta method: functions of them, marginal means and effects.

A kind supplies nothing for these but its fitted function, its error model and its covariance. Each quantity is worked
out with its gradient by the coefficients, and `table` turns those two into standard errors, tests and intervals.
"""
