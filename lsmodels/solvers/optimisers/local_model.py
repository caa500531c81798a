"""The quadratic model of a log-likelihood at one point, in directions that don't depend on the parameters' units.

A step's length is measured by the cross-products of the rows' scores plus the absolute value of the Hessian. Either
alone may vanish: the first if there is a single row, the second where the log-likelihood is straight. Near a regular
maximum a step of length 1 is about a standard error.

Where parameters are nearly dependent, as a slope on years is with its intercept, the derivatives are taken a second
time along directions that are far from dependent, so that the condition number is never squared.
"""

from dataclasses import dataclass

import numpy as np

from lsmodels.common import ROUNDOFF, Array, lazy
from lsmodels.solvers.factorisation import column_norms
from lsmodels.solvers.optimisers.objective import Derivatives, Objective, on_bound

# These are singular values of the measure of length, once each parameter's own column has length 1.
WELL_CONDITIONED = 1e-2  # above this, the Hessian by the parameters themselves leaves eleven digits
NO_EFFECT = 1e-10  # a direction under this changes no row's log-likelihood beyond rounding
HESSIAN_NOISE = 1e-12  # an eigenvalue of the Hessian on that same scale may be no more than rounding
LEAST_CURVATURE = 1e-13  # of the largest; along a direction with less, the log-likelihood counts as straight
VALUE_ROUNDING = 1e-13  # of the rows' terms, each of which may be the difference of much larger ones


@dataclass(frozen=True, eq=False)
class Slopes:
    """The derivatives at a point by each parameter. They are zero for one that can't move."""

    theta: Array
    derivatives: Derivatives
    movable: Array  # False for a parameter that its bounds fix, or that is on one where it has no derivative

    @staticmethod
    def at(objective: Objective, theta: Array, bounds: Array) -> "Slopes | None":
        """Return the derivatives, or None if they aren't finite."""
        movable = bounds[0] < bounds[1]
        for candidates in (movable, movable & ~on_bound(theta, bounds)):
            found = objective.derivatives(theta, np.diag(candidates * 1.0))
            if all(np.isfinite(part).all() for part in found):
                return Slopes(theta, found, candidates)
        return None

    @lazy
    def sizes(self) -> Array:
        """The length of a change of 1 in each parameter."""
        found = self.derivatives
        sizes: Array = np.hypot(column_norms(found.score_rows), np.sqrt(np.abs(found.information.diagonal())))
        return sizes

    @property
    def scales(self) -> Array:
        """A change of length 1 in each parameter or, for one that has no effect here, its own size."""
        return np.where(
            self.sizes > 0, 1 / np.where(self.sizes > 0, self.sizes, 1.0), np.maximum(np.abs(self.theta), 1)
        )

    def free(self, bounds: Array) -> Array:
        """Return True for each parameter that isn't pressing against a bound."""
        score = self.derivatives.score
        pressing = ((self.theta == bounds[0]) & (score <= 0)) | ((self.theta == bounds[1]) & (score >= 0))
        is_free: Array = self.movable & ~pressing
        return is_free


@dataclass(frozen=True, eq=False)
class LocalModel:
    """The model along some `directions` of length 1, in which the Hessian is diagonal."""

    slopes: Slopes
    free: Array  # True for the parameters that it moves
    directions: Array  # as columns, with a row for every parameter
    coordinates: Array  # their inverse, which turns a change of the parameters into a move along each
    rises: Array  # the slope along each
    curvatures: Array  # minus the second derivative along each, from the least up
    idle: Array  # as columns, the further directions along which nothing changes
    unseen: float  # a change in the log-likelihood that may be mere rounding

    @staticmethod
    def of(objective: Objective, slopes: Slopes, free: Array) -> "LocalModel":
        """Return the model in the `free` parameters."""
        found, theta = slopes.derivatives, slopes.theta
        scaling = np.diag(slopes.scales)[:, free]
        eigenvalues, vectors = np.linalg.eigh(scaling.T @ found.information @ scaling)
        roots = np.sqrt(np.abs(eigenvalues) * (np.abs(eigenvalues) > HESSIAN_NOISE))
        measure = np.vstack([found.score_rows @ scaling, roots[:, None] * vectors.T])
        _, lengths, axes = np.linalg.svd(measure, full_matrices=False)
        counts = lengths > NO_EFFECT
        basis = scaling @ axes[counts].T / lengths[counts]
        inverse = lengths[counts, None] * axes[counts] @ np.diag(1 / slopes.scales)[free]
        score, information = found.score @ basis, basis.T @ found.information @ basis
        if (lengths[counts] < WELL_CONDITIONED).any():
            again = objective.derivatives(theta, basis)
            if np.isfinite(again.information).all():
                score, information = again.score, again.information
        curvatures, turn = np.linalg.eigh(information)
        of_parameters = 8 * ROUNDOFF * (np.abs(theta) @ column_norms(found.score_rows)) * objective.unit**0.5
        unseen = VALUE_ROUNDING * (found.magnitude + objective.weight) + of_parameters
        idle = scaling @ axes[~counts].T
        return LocalModel(slopes, free, basis @ turn, turn.T @ inverse, score @ turn, curvatures, idle, float(unseen))

    @property
    def theta(self) -> Array:
        return self.slopes.theta

    @property
    def loglik(self) -> float:
        return self.slopes.derivatives.loglik

    @lazy
    def bends(self) -> Array:
        """The sizes of the curvatures, raised to the least that can be told from none."""
        sizes = np.abs(self.curvatures)
        bends: Array = np.maximum(sizes, LEAST_CURVATURE * (sizes.max(initial=0.0) or 1.0))
        return bends

    @property
    def is_peaked(self) -> Array:
        """True for each direction along which the log-likelihood bends down."""
        is_peaked: Array = self.curvatures >= self.bends
        return is_peaked

    @property
    def newton_moves(self) -> Array:
        """Newton's step along each direction. Where the curvature is upwards it is reversed, and so still climbs."""
        moves: Array = self.rises / self.bends
        return moves

    @property
    def promised(self) -> float:
        """The rise that Newton's step promises, which is half the square of its length in standard errors."""
        return float(self.rises @ self.newton_moves) / 2

    @property
    def errors(self) -> Array:
        """The standard error of each parameter, by the sizes of the curvatures."""
        return column_norms((self.directions / np.sqrt(self.bends)).T)

    def gain(self, moves: Array) -> float:
        """Return the rise that the model foresees."""
        return float(moves @ (self.rises - self.curvatures * moves / 2))

    def bend_along(self, step: Array) -> float:
        """Return the size of the curvature along a change of the parameters."""
        return float(self.bends @ (self.coordinates @ step) ** 2)

    @property
    def rounding_gain(self) -> float:
        """What a step may promise merely because the parameters are rounded."""
        return float((4 * ROUNDOFF * self.theta) ** 2 @ np.abs(self.slopes.derivatives.information.diagonal()))
