"""Newton's method on a sum of squares, with the true Hessian.

Gauss–Newton leaves out the residuals times the model's second derivatives. Where the residuals are large it then
converges slowly or not at all, it can't tell a saddle from a minimum, and its step is no measure of the way that is
left. It also fails at a minimum where the Jacobian is singular, as when two terms of the model have merged.

The size of a step is measured by Newton's *decrement*: the root of the drop in cost that the step promises.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lsmodels.common import ROUNDOFF, Array, lazy
from lsmodels.solvers.factorisation import column_norms, invert_upper
from lsmodels.solvers.nonlinear.curves import CurveProblem, ExaminedPoint, TangentPlane, independent_parameters, without
from lsmodels.solvers.nonlinear.small_matrices import symmetric_eigen, vector_length
from lsmodels.solvers.threads import stop_if_cancelled

NOISE_MARGIN = 4.0  # a quantity is told from zero when it is this many times its estimated noise
# A parameter is settled if its derivative changes by less than this share over the way that it may still have to go.
# In a drift that share is about 1, however small the gradient has become.
SETTLED = 1e-3

MOST_STEPS = 60  # at a singular minimum each step only halves the distance, and a double has 53 bits
# A step that fails is tried again at a quarter of its length. Where the cost could not show its drop anyway, a failure
# is probably noise, and it is soon given up.
MOST_LENGTHS = 8
MOST_LENGTHS_IN_NOISE = 2
DECREMENT_SHRINKAGE = 0.9  # a step that leaves the cost level must cut the decrement to this share, or it is wandering


@dataclass(frozen=True, eq=False)
class QuadraticModel:
    """The cost near a point, as a quadratic function of the parameters that are free to move.

    The columns of the three matrices are directions in all the parameters.
    """

    point: ExaminedPoint
    inverse_root: Array  # G, where GGᵀ is the inverse of half the Hessian with its eigenvalues' signs dropped
    falling: Array  # along these the cost curves downwards
    flat: Array  # along these it has no curvature that can be told from noise

    @property
    def rank(self) -> int:
        """The number of directions in which the cost has a known curvature."""
        return int(self.inverse_root.shape[1])

    def step_from(self, plane: TangentPlane) -> tuple[Array, float]:
        """Return the Newton step and the decrement for the gradient at this point, or at one close by."""
        whitened = plane.downhill.dot(self.inverse_root)
        return self.inverse_root.dot(whitened), vector_length(whitened)

    @lazy
    def _own_step(self) -> tuple[Array, float]:
        return self.step_from(self.point.plane)

    @property
    def step(self) -> Array:
        return self._own_step[0]

    @property
    def decrement(self) -> float:
        return self._own_step[1]

    def direction_of(self, parameter: int) -> Array:
        """Return the direction in which one parameter moves at the least cost, because the others follow it."""
        direction: Array = self.inverse_root @ self.inverse_root[parameter]
        return direction

    @lazy
    def _whitened_gradient_noise(self) -> Array:
        """A row for each source of noise: the errors of the residuals, then those of the derivatives."""
        point, plane = self.point, self.point.plane
        from_residuals = (point.rounding * plane.r).dot(self.inverse_root)
        errors = np.hypot(np.sqrt(point.sums.gradient_noise), ROUNDOFF * plane.residual_norm * plane.jacobian_norms)
        return np.concatenate([from_residuals, errors[:, None] * self.inverse_root])

    @lazy
    def decrement_noise(self) -> float:
        """The decrement that noise alone would give."""
        return vector_length(self._whitened_gradient_noise.ravel())

    @lazy
    def step_noise(self) -> Array:
        """How far noise alone would move each parameter."""
        return column_norms(self._whitened_gradient_noise.dot(self.inverse_root.T))

    def errors(self) -> Array:
        """Return how far each parameter may be from this quadratic's minimum."""
        errors: Array = np.abs(self.step) + self.step_noise
        return errors

    def unsettled(self) -> Array:
        """Return the positions of the parameters for which this quadratic doesn't hold as far as its own minimum."""
        plane, sums = self.point.plane, self.point.sums
        second_norms = np.sqrt(sums.second_squares.diagonal())  # the lengths of the model's second derivatives
        if plane.cost > 0:  # the squares of tiny second derivatives underflow before this lower bound does
            second_norms = np.maximum(second_norms, np.abs(sums.curvature.diagonal()) / plane.residual_norm)
        return (self.errors() * second_norms > SETTLED * plane.jacobian_norms).nonzero()[0]


def free_parameters(problem: CurveProblem, point: ExaminedPoint) -> Array:
    """Return the positions of the parameters that no bound holds.

    A bound holds a parameter that the cost pushes towards it, and that has nothing left to gain. That includes one that
    can't quite reach its bound, because the derivative is infinite there.
    """
    if not problem.has_bounds:
        return problem.adjustable
    theta, downhill = point.theta, point.plane.downhill
    norms, noise = point.plane.jacobian_norms, point.cost_noise
    to_bound = np.where(downhill < 0, theta - problem.lower, problem.upper - theta)
    pushed = np.abs(downhill) > NOISE_MARGIN * point.rounding * norms
    same_cost_at_bound = to_bound * np.abs(downhill) <= NOISE_MARGIN * noise
    same_fit_at_bound = to_bound * norms <= NOISE_MARGIN * noise**0.5
    held = pushed & same_cost_at_bound & same_fit_at_bound
    return np.flatnonzero(~held & (problem.lower < problem.upper))


def _in_all_parameters(directions: Array, positions: Array, count: int) -> Array:
    """Return directions in the parameters at `positions` as directions in all `count` of them."""
    if len(positions) == count:
        return directions
    padded = np.zeros((count, directions.shape[1]))
    padded[positions] = directions
    return padded


def _among(matrix: Array, positions: Array) -> Array:
    """Return the rows and columns of some parameters."""
    return matrix if len(positions) == len(matrix) else matrix[np.ix_(positions, positions)]


def gauss_newton_model(point: ExaminedPoint, free: Array) -> QuadraticModel:
    """Return the quadratic without second derivatives, in those of the free parameters that the Jacobian determines."""
    count = len(point.theta)
    kept, r = independent_parameters(point.plane, free, point.jacobian_errors)
    no_directions = np.zeros((count, 0))
    inverse_root = _in_all_parameters(invert_upper(r), kept, count)
    return QuadraticModel(point, inverse_root, falling=no_directions, flat=no_directions)


def newton_model(point: ExaminedPoint, free: Array) -> QuadraticModel:
    """Return the quadratic with second derivatives, unless their noise hides a curvature that the Jacobian shows."""
    r, norms = point.plane.r.take(free, axis=1), point.plane.jacobian_norms[free]
    curvature = _among(point.sums.curvature, free)
    # The Hessian is scaled to a diagonal of about 1. A parameter that is absent from it is measured by its own size.
    scale = np.hypot(norms, np.sqrt(np.abs(curvature.diagonal())))
    if np.count_nonzero(scale) < len(scale):
        sizes = np.where(point.theta[free] == 0, 1.0, np.abs(point.theta[free]))
        scale = np.where(scale > 0, scale, (point.plane.residual_norm or 1.0) / sizes)
    r = r / scale
    eigenvalues, eigenvectors = symmetric_eigen(r.T.dot(r) - curvature / scale / scale[:, None])

    magnitudes = np.abs(eigenvalues)
    noise = _eigenvalue_noise(point, free, norms, scale, eigenvectors)
    noise += NOISE_MARGIN * ROUNDOFF * max([len(free), *magnitudes.tolist()])  # the eigensolver's own
    known = magnitudes > NOISE_MARGIN * noise
    directions = _in_all_parameters(eigenvectors / scale[:, None], free, len(point.theta))
    falling = directions.compress(known & (eigenvalues < 0), axis=1)
    if np.count_nonzero(known) < len(known):
        gauss_newton = gauss_newton_model(point, free)
        if gauss_newton.rank == len(free):
            return QuadraticModel(point, gauss_newton.inverse_root, falling=falling, flat=gauss_newton.flat)
    inverse_root = directions.compress(known, axis=1) / np.sqrt(magnitudes[known])
    return QuadraticModel(point, inverse_root, falling=falling, flat=directions.compress(~known, axis=1))


def _eigenvalue_noise(point: ExaminedPoint, free: Array, norms: Array, scale: Array, eigenvectors: Array) -> Array:
    """Return how far the errors of the residuals and derivatives may move each eigenvalue of the scaled Hessian."""
    errors = point.jacobian_errors[free]
    # The curvature is residuals times second derivatives, and a numerical one of those has half the digits of a first.
    second_error = ROUNDOFF + max(errors.tolist(), default=0.0) ** 0.5
    residual_error = point.rounding + point.plane.residual_norm * second_error
    curvature_noise = residual_error * np.sqrt(_among(point.sums.second_squares, free)) / scale / scale[:, None]
    magnitudes = np.abs(eigenvectors)
    from_curvature = magnitudes.T.dot(curvature_noise).dot(magnitudes).diagonal()
    from_jacobian = (errors * norms / scale).dot(magnitudes) ** 2
    noise: Array = from_curvature + from_jacobian
    return noise


def newton_model_within_bounds(problem: CurveProblem, point: ExaminedPoint, free: Array) -> QuadraticModel:
    """Return Newton's quadratic, without the parameters on a bound that its step would take beyond."""
    theta = point.theta
    while True:
        model = newton_model(point, free)
        if not problem.has_bounds:
            return model
        blocked = ((theta <= problem.lower) & (model.step < 0)) | ((theta >= problem.upper) & (model.step > 0))
        if model.falling.size or not blocked.any():
            return model
        free = free[~blocked[free]]


class Polished(NamedTuple):
    """The end of a run of Newton steps."""

    model: QuadraticModel  # at the last point
    free: Array  # the parameters that are free to move there
    path: list[ExaminedPoint]  # the point after each step


def polish(problem: CurveProblem, point: ExaminedPoint, aliased: Array, most_steps: int) -> Polished:
    """Take Newton steps for as long as they lower the cost or, once it no longer shows them, the decrement.

    The `aliased` parameters keep their values.
    """

    def model_at(point: ExaminedPoint) -> tuple[QuadraticModel, Array]:
        free = without(free_parameters(problem, point), aliased)
        return newton_model_within_bounds(problem, point, free), free

    def model_after(model: QuadraticModel, step: Array) -> tuple[QuadraticModel, Array] | None:
        """Take the step, or a shorter one if it fails. Return None if no length helps."""
        here, noise = model.point, model.point.cost_noise
        lengths = MOST_LENGTHS if model.decrement**2 > noise else MOST_LENGTHS_IN_NOISE
        for _ in range(lengths):
            theta = problem.clip(here.theta + step)
            there = None if np.array_equal(theta, here.theta) else problem.examine(theta)
            if there is not None and there.cost <= here.cost + noise:
                next_model, next_free = model_at(there)
                if there.cost < here.cost - noise or next_model.decrement < DECREMENT_SHRINKAGE * model.decrement:
                    return next_model, next_free
            step = step / 4
        return None

    model, free = model_at(point)
    path: list[ExaminedPoint] = []
    while len(path) < min(most_steps, MOST_STEPS) and model.decrement > model.decrement_noise:
        stop_if_cancelled()
        following = model_after(model, model.step)
        if following is None and model.decrement > NOISE_MARGIN * model.decrement_noise:
            following = model_after(model, gauss_newton_model(model.point, free).step)
        if following is None:
            break
        model, free = following
        path.append(model.point)
    return Polished(model, free, path)
