"""Profiles and likelihood ratios, which maximise the likelihood again under restrictions."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import linalg

from lsmodels.common import Array
from lsmodels.inference.profile import profile_end
from lsmodels.solvers.optimisers.local_model import VALUE_ROUNDING
from lsmodels.solvers.optimisers.objective import Objective, RestrictedObjective
from lsmodels.solvers.optimisers.summit import find_summit

HIGHER = 1e-3  # a refit whose log-likelihood is this far above the fit's shows that the fit is a local maximum
AT_THE_CUTOFF = 0.01  # an end where the ratio misses the cutoff by more is a jump between two branches of the profile
FIRST_STEP = 0.6  # of the way to the end of Wald's interval, so that the first refit starts near its solution
# An end that is this many times as far out as Wald's may have a higher peak before it, so some values there are tried.
SUSPICIOUS_REACH, SEARCHED_VALUES = 2.0, 4
BOUNDED_LAST = 1e-6  # the handicap of a parameter with bounds, among those that a restriction could be solved for


@dataclass(eq=False)
class RestrictedFits:
    """The refits of one fit. `higher` is set if one of them beats it."""

    objective: Objective
    theta: Array
    loglik: float
    covariance: Array  # of all parameters; it only suggests where a refit should start
    bounds: Array
    max_iter: int
    higher: Array | None = None
    _found: list[Array] = field(default_factory=list)

    def ratio(self, rows: Array, values: Array, enough: float = -math.inf) -> float:
        """Return twice the fall in the log-likelihood where `rows @ theta = values`, or NaN if that isn't known.

        A refit that fails is only an upper bound on the fall, which will do if it is under `enough`.
        """
        restricted, free = self._restricted(rows, values)
        near = min([self.theta, *self._found], key=lambda theta: np.abs(rows @ theta - values).max())
        pulls = self.covariance @ rows.T
        foreseen = near + pulls @ np.linalg.lstsq(rows @ pulls, values - rows @ near, rcond=None)[0]
        bounds = self.bounds[:, free]
        starts = [np.clip(theta[free], *bounds) for theta in (foreseen, near)]
        if not len(free):
            return 2 * self._fall(restricted.point, restricted.value(starts[0]))
        for start in sorted(starts, key=restricted.value, reverse=True):
            summit = find_summit(restricted, start, bounds, self.max_iter)
            if summit is None:
                continue
            theta = restricted.widened(summit.last.theta)
            fall = self._fall(theta, summit.last.loglik)
            if summit.converged and 2 * fall < enough:
                self._found.append(theta)
            if summit.at_supremum or 2 * fall < enough:
                return 2 * fall
        return math.nan

    def _fall(self, theta: Array, loglik: float) -> float:
        """Return how far a refit is below the fit, and note it if it is above."""
        if loglik - self.loglik > HIGHER * self.objective.unit + VALUE_ROUNDING * abs(self.loglik):
            self.higher = theta
        return self.loglik - loglik

    def _restricted(self, rows: Array, values: Array) -> tuple[RestrictedObjective, Array]:
        """Solve the restrictions for some parameters, and return the objective in the others, with their positions."""
        handicaps = np.where(np.isinf(self.bounds).all(axis=0), 1.0, BOUNDED_LAST) * (self.bounds[0] < self.bounds[1])
        order = linalg.qr(rows * handicaps, mode="r", pivoting=True)[1]
        solved, free = order[: len(rows)], np.sort(order[len(rows) :])
        point, moves = np.zeros(len(self.theta)), np.eye(len(self.theta))[:, free]
        point[solved] = np.linalg.solve(rows[:, solved], values)
        moves[solved] = -np.linalg.solve(rows[:, solved], rows[:, free])
        return RestrictedObjective(self.objective, point, moves, self.bounds), free

    def interval(self, column: int, cutoff: float, error: float) -> list[float]:
        """Return where the root of the ratio reaches `cutoff` on either side: a bound if it doesn't, NaN if unknown."""
        row, ends = np.eye(len(self.theta))[[column]], []
        self._found = []

        def rise(value: float) -> float:
            return self.ratio(row, np.array([value]), cutoff**2)

        for side, limit in zip((-1, 1), self.bounds[:, column], strict=True):
            end = profile_end(rise, self.theta[column], side * FIRST_STEP * cutoff * error, cutoff, limit)
            is_found = end == limit or math.isnan(end) or abs(rise(end) - cutoff**2) <= AT_THE_CUTOFF
            ends.append(end if is_found else math.nan)
            if SUSPICIOUS_REACH * cutoff * error < abs(end - self.theta[column]) < math.inf:
                for value in np.linspace(self.theta[column], end, SEARCHED_VALUES + 2)[1:-1]:
                    rise(value)
        return ends
