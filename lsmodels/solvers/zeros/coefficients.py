"""The coefficients' own part of a solution that has further parameters after them, such as log θ."""

from dataclasses import dataclass, replace

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.factorisation import Factorisation
from lsmodels.solvers.solution import Solution
from lsmodels.storage.declaration import stored


@stored("LeadingFactorisation", "inner", "count")
@dataclass(frozen=True, eq=False)
class LeadingFactorisation(Factorisation):
    """A factorisation that speaks of the first `count` parameters of another. Their covariance allows for the rest.

    It takes rows with or without the later parameters, so that a function of those too has its standard error.
    """

    inner: Factorisation
    count: int
    shift = None

    @property
    def whole(self) -> Factorisation:
        return self.inner

    @property
    def norms(self) -> Array:
        return self.inner.norms[: self.count]

    def forward(self, rows: Array) -> Array:
        padded = np.zeros((*rows.shape[:-1], len(self.inner.norms)))
        padded[..., : rows.shape[-1]] = rows
        return self.inner.whiten(padded)

    def backward(self, z: Array) -> Array:
        return self.inner.unwhiten(z)[: self.count]

    @property
    def kappa_b(self) -> Array:
        return self.inner.kappa_b[: self.count]


def without_last(solution: Solution, count: int = 1) -> Solution:
    """Return the solution with so many of its last parameters no longer among the coefficients."""
    factorisation = LeadingFactorisation(solution.factorisation, len(solution.kept) - count)
    return replace(solution, factorisation=factorisation, coef=solution.coef[:-count], kept=solution.kept[:-count])
