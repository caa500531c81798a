"""A posterior for Metropolis-Hastings, and the same in coordinates that have no bounds."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from lsmodels.common import Array
from lsmodels.posterior.priors import JointPrior, Unknown
from lsmodels.solvers.factorisation import column_norms, invert_upper, r_factor

BATCH_VALUES = 2**15  # points times rows in one call of a likelihood, so that its arrays stay in the cache


@dataclass(frozen=True, eq=False)
class Target:
    """A likelihood with its priors, and what the fit knows of it.

    Attributes:
        unknowns: The parameters. The last `scales` of them are positive, and are sampled as their logarithms.
        log_likelihood: Gives a value for each row of a matrix of points; NaN or −∞ where a point is impossible.
        estimates: Where to start the search for the mode.
        root: A square root of the estimates' covariance, in which each scale counts as its logarithm.
        rows: The number of rows that the likelihood works through for each point.
        one_mode: Whether the likelihood is known to have a single mode.
    """

    unknowns: Sequence[Unknown]
    log_likelihood: Callable[[Array], Array]
    estimates: Array
    root: Array
    rows: int = 1
    scales: int = 0
    one_mode: bool = True


def with_scale(target: Target, estimate: float, relative_error: float) -> Target:
    """Return the target with the estimate of its last unknown, which is a scale such as σ."""
    root = linalg.block_diag(target.root, relative_error)
    return replace(target, estimates=np.append(target.estimates, estimate), root=root, scales=1)


class FreeCoordinates:
    """The posterior as a density of z, which is unbounded and about standard normal if the fit is a good guide.

    First u = centre + root·z. Each bound is then a soft wall: the parameter is u itself well inside, and beyond the
    wall approaches the bound exponentially. Unlike a logarithm, that leaves the ridge of correlated estimates straight.
    """

    def __init__(self, target: Target) -> None:
        self.target, self.size = target, len(target.unknowns)
        self._prior = JointPrior(target.unknowns)
        self._logged = slice(self.size - target.scales, None)
        self._lower, self._upper = self._with_logs(np.array([unknown.support for unknown in target.unknowns]).T)
        self._walled = np.flatnonzero(np.isfinite(self._lower) | np.isfinite(self._upper))
        self.centre = np.clip(self._with_logs(target.estimates), self._lower, self._upper)

        spreads = np.array([unknown.prior.spread for unknown in target.unknowns])
        spreads[self._logged] = math.inf  # a prior's spread says little of that of the logarithm
        spreads = np.where(spreads > 0, np.minimum(spreads, self._upper - self._lower), math.inf)
        with_prior = r_factor(np.vstack([np.eye(self.size), target.root / spreads[:, None]]))
        self.root = target.root @ invert_upper(with_prior)
        errors = column_norms(self.root.T)
        # A wall is as thick as the standard deviation of its parameter when all the others are held.
        self._thickness = (errors / column_norms(np.linalg.inv(self.root / errors[:, None])))[self._walled]

    def _with_logs(self, points: Array) -> Array:
        u = points.astype(float)
        u[..., self._logged] = np.log(u[..., self._logged])
        return u

    def near(self, point: Array) -> Array:
        """Return the z of a point, or of one close to it if that is by a bound or beyond it."""
        return np.linalg.solve(self.root, np.clip(self._with_logs(point), self._lower, self._upper) - self.centre)

    def parameters(self, z: Array) -> tuple[Array, Array]:
        """Return the parameters for each row of z, and the logarithm of the Jacobian but for a constant."""
        points, log_jacobian = self.centre + z @ self.root.T, np.zeros(len(z))
        if len(self._walled):
            u, lower, upper = points[:, self._walled], self._lower[self._walled], self._upper[self._walled]
            above, below = (u - lower) / self._thickness, (upper - u) / self._thickness
            from_lower, from_upper = np.log1p(np.exp(-np.abs(above))), np.log1p(np.exp(-np.abs(below)))
            points[:, self._walled] = np.minimum(np.maximum(u, lower), upper) + self._thickness * (
                from_lower - from_upper
            )
            log_jacobian += (np.minimum(above, 0) + np.minimum(below, 0) - from_lower - from_upper).sum(axis=1)
        if self.target.scales:
            log_jacobian += points[:, self._logged].sum(axis=1)
            points[:, self._logged] = np.exp(points[:, self._logged])
        return points, log_jacobian

    def log_density(self, z: Array) -> Array:
        """Return the posterior's for each row of z, but for a constant. It is −∞ wherever it isn't finite."""
        points, values = self.parameters(z)
        values += self._prior.log_density(points)
        batch = max(BATCH_VALUES // self.target.rows, 1)
        for first in range(0, len(z), batch):
            values[first : first + batch] += self.target.log_likelihood(points[first : first + batch])
        return np.where(np.isfinite(values), values, -np.inf)
