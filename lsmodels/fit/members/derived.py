"""Quantities that follow from the coefficients: functions of them, marginal means and marginal effects."""

from lsmodels.fit.members.holder import ResultHolder


class DerivedMembers(ResultHolder):
    """These are members of every `Fit`."""
