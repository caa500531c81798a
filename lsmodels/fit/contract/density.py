"""The ability of a fit whose likelihood depends on more than each row's mean, as a mixture's does."""

from abc import abstractmethod

from lsmodels.common import Array
from lsmodels.fit.contract.abilities import Ability
from lsmodels.solvers.rows import Block

DENSITY_LOSS = "-2 log-likelihood"  # the `loss_name` of such a fit's error model


class HasOwnDensity(Ability):
    """Cross-validation judges the fit by the density that it gives the held-out responses, and not by their means."""

    refusal = "is judged by its means"

    @abstractmethod
    def log_density(self, block: Block) -> Array:
        """Return the logarithm of the density or the probability of each row's response, at a weight of 1."""
