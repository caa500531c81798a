"""What goes beyond the fit as it stands: further terms, the design's matrix, and simulated responses."""

from lsmodels.fit.members.holder import ResultHolder


class FurtherMembers(ResultHolder):
    """These are members of every `Fit`."""
