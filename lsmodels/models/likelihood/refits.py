"""The tests and intervals of a maximum-likelihood fit that refit it under restrictions."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.inference.covariance import unit_rows
from lsmodels.inference.profile import profile_end
from lsmodels.solvers.likelihood.restricted import Subspace, maximum_within
from lsmodels.solvers.likelihood.solve import Maximum
from lsmodels.solvers.rows import Rows


class Submodel(NamedTuple):
    loglik: float  # NaN if its maximum wasn't found
    rank: int


@dataclass(frozen=True, eq=False)
class LikelihoodRefits:
    """Smaller models on the rows of a fit."""

    rows: Rows
    maximum: Maximum
    concave: bool
    _by_columns: dict[bytes, Submodel] = field(default_factory=dict)

    @property
    def loglik(self) -> float:
        """That of the fit itself; NaN if it stopped short of its supremum."""
        return self.maximum.loglik if self.maximum.climb.at_supremum else math.nan

    def _within(self, subspace: Subspace) -> float:
        if subspace.rank == len(self.maximum.working):
            return self.loglik
        return maximum_within(self.rows, self.maximum, subspace, concave=self.concave).loglik

    def on_columns(self, columns: Array) -> Submodel:
        """Return the model with only these coefficients, in increasing order. Each is fitted once."""
        key = columns.astype(np.intp).tobytes()
        if key not in self._by_columns:
            subspace = Subspace.of_columns(self.maximum.likelihood.coordinates, columns)
            self._by_columns[key] = Submodel(self._within(subspace), subspace.rank)
        return self._by_columns[key]

    def ratio(self, rows: Array, values: Array) -> float:
        """Return twice the fall in the log-likelihood where `rows @ coef = values`, over the kept coefficients."""
        return 2 * (self.loglik - self._within(Subspace.where(self.maximum.likelihood.coordinates, rows, values)))

    def profile(self, position: int, estimate: float, first_step: float, cutoff: float) -> list[float]:
        """Return the two values of a kept coefficient at which the root of the `ratio` reaches `cutoff`."""
        row = unit_rows(np.array([position]), len(self.maximum.working))

        def rise(value: float) -> float:
            return self.ratio(row, np.array([value]))

        return [profile_end(rise, estimate, side * first_step, cutoff, side * math.inf) for side in (-1, 1)]
