"""Checks of a fit's assumptions, and of the rows that sway it."""

from lsmodels.fit.members.holder import ResultHolder


class CheckMembers(ResultHolder):
    """These are members of every `Fit`."""
