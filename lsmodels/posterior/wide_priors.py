"""The default prior where a likelihood may level off, as a curve's does when a rate runs to infinity.

A flat prior would give no posterior there, however low the plateau. This one is proper, and so wide that it moves a
well-determined parameter by under a hundredth of its standard error. Where it does matter, a warning says so.
"""

import numpy as np

from lsmodels.common import joined
from lsmodels.notes import Note
from lsmodels.posterior.chains import Chains
from lsmodels.posterior.densities import Prior, weak_prior

TIMES_ESTIMATE = 10
TIMES_ERROR = 50
# The prior matters if over this share of the draws, an end of a 95% interval, lie beyond this share of its scale.
TAIL_SHARE = 0.025
FELT_FROM = 0.5


def wide_prior(estimate: float, error: float) -> Prior:
    """Return a normal prior about zero that is far wider than both the estimate and its standard error."""
    return weak_prior("dnorm(0, {})", float(np.fmax(TIMES_ESTIMATE * abs(estimate), TIMES_ERROR * error)) or 1.0)


def bounded_by_prior_notes(chains: Chains, count: int) -> list[Note]:
    """Return the warning of those among the first `count` parameters that only their default prior keeps finite."""
    names = []
    for position, unknown in enumerate(chains.unknowns[:count]):
        felt = np.abs(chains.values[..., position]) > FELT_FROM * unknown.prior.spread
        if unknown.is_default and felt.mean() > TAIL_SHARE:
            names.append(unknown.name)
    text = (
        f"The data put no limit on {joined(names)}: the draws reach as far as the wide default prior lets them, so "
        "the means and intervals are arbitrary. Say what is plausible with prior=."
    )
    return [Note(text, "model")] if names else []
