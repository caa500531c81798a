"""The quadratic model of a log-likelihood at one point, and the steps that it suggests."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.linalg.lapack import dpotrf, dpotrs

from lsmodels.common import ROUNDOFF, Array, lazy
from lsmodels.solvers.factorisation import column_norms, invert_upper, r_factor, vector_norm
from lsmodels.solvers.likelihood.problem import Sums
from lsmodels.solvers.trust_region import damped_step

# A pivot or an eigenvalue under this share of the diagonal entry, or of the largest eigenvalue, may be mere rounding.
CURVATURE_NOISE = 64 * ROUNDOFF
RIDGE = 1e-12  # of the diagonal; it covers the rounding of sums over many rows, and hides no curvature that counts
LEAST_CURVATURE = 1e-30  # stands for none at all, where a covariance must be finite; a useful one is near the weight


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The sums at some coefficients. Lengths are those of the `metric`, as in `Coordinates`."""

    coef: Array
    sums: Sums
    metric: Array

    @property
    def loglik(self) -> float:
        return self.sums.loglik

    @lazy
    def possible(self) -> bool:
        loglik, score, information = self.sums
        return math.isfinite(loglik) and bool(np.isfinite(score).all() and np.isfinite(information).all())

    def length(self, step: Array) -> float:
        return vector_norm(self.metric @ step)

    def gain(self, step: Array) -> float:
        """Return the rise in the log-likelihood that the model predicts."""
        return float(step @ (self.sums.score - self.sums.information @ step / 2))

    @lazy
    def cholesky(self) -> Array | None:
        """The information's triangle, or None unless it is positive definite beyond rounding."""
        information = self.sums.information
        triangle: Array
        triangle, failed = dpotrf(information)
        if failed or not (triangle.diagonal() ** 2 > CURVATURE_NOISE * information.diagonal()).all():
            return None
        return triangle

    def solve(self, score: Array) -> Array:
        """Return Newton's step for a score. The information must be positive definite."""
        step: Array = dpotrs(self.cholesky, score)[0]
        return step

    @lazy
    def newton_step(self) -> Array | None:
        return None if self.cholesky is None else self.solve(self.sums.score)

    @lazy
    def direction(self) -> Array | None:
        """Newton's step or, if the information is singular only to rounding, that with a little more on its diagonal.

        Unlike a step within a radius, this doesn't depend on the metric, which one wild row can distort.
        """
        if self.newton_step is not None:
            return self.newton_step
        information = self.sums.information
        diagonal = np.abs(information.diagonal())
        ridge = RIDGE * diagonal + LEAST_CURVATURE * (diagonal == 0) * column_norms(self.metric) ** 2
        triangle, failed = dpotrf(information + np.diag(ridge))
        return None if failed else dpotrs(triangle, self.sums.score)[0]

    @lazy
    def spectrum(self) -> tuple[Array, Array]:
        """The curvatures from the least up, and as columns their directions, which are orthonormal in the metric."""
        inverse = invert_upper(self.metric)
        curvatures, vectors = linalg.eigh(inverse.T @ self.sums.information @ inverse)
        return curvatures, inverse @ vectors

    def step_within(self, radius: float) -> Array:
        """Return about the best step that is no longer than `radius`, whatever the signs of the curvatures."""
        curvatures, directions = self.spectrum
        slopes = self.sums.score @ directions
        moves = damped_step(curvatures - min(curvatures[0], 0.0), slopes, radius)
        spare = radius**2 - moves[1:] @ moves[1:]
        if curvatures[0] < -CURVATURE_NOISE * abs(curvatures[-1]) and spare > moves[0] ** 2:
            moves[0] = math.copysign(spare**0.5, slopes[0])  # at a saddle there is no slope to show the way off
        step: Array = directions @ moves
        return step

    @lazy
    def triangle(self) -> Array:
        """The information's triangle. Where it has none, a curvature that isn't positive is taken as next to zero."""
        if self.cholesky is not None:
            return self.cholesky
        curvatures, directions = self.spectrum
        floor = max(CURVATURE_NOISE * curvatures[-1], LEAST_CURVATURE)
        return r_factor(np.sqrt(np.maximum(curvatures, floor))[:, None] * (self.metric @ directions).T @ self.metric)
