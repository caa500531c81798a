"""Newton's method on a sum of squares, with the true Hessian.

Gauss–Newton leaves out the residuals times the model's second derivatives. Where the residuals are large it then
converges slowly or not at all, it can't tell a saddle from a minimum, and its step is no measure of the way that is
left. It also fails at a minimum where the Jacobian is singular, as when two terms of the model have merged.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lsmodels.common import ROUNDOFF, Array, lazy
from lsmodels.solvers.nonlinear.curves import Local, Point, Problem, independent, slope_noise
from lsmodels.solvers.solution import column_norms, invert_upper
from lsmodels.solvers.threads import stop_if_cancelled

MARGIN = 4.0  # a quantity is told from zero when it is this many times its estimated noise
MOST_STEPS = 60  # at a singular minimum each step only halves the distance, and a double has 53 bits
MOST_SHORTENINGS = 8  # of one step, each to a quarter
# A parameter is settled if its derivative changes by less than this share over the way that it may still have to go.
# In a drift that share is about 1, however small the gradient has become.
SETTLED = 1e-3


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The cost near a point, as a function of the parameters that are free to move.

    The columns of the three matrices are directions in all the parameters.
    """

    point: Point
    root: Array  # root·rootᵀ is the inverse of half the Hessian, with the signs of its eigenvalues dropped
    falling: Array  # along these the cost curves downwards
    flat: Array  # along these it has no curvature that can be told from noise

    def step_from(self, local: Local) -> tuple[Array, float]:
        """The Newton step at this point or one close by, and the root of the drop in cost that it promises."""
        pull = local.downhill @ self.root
        return self.root @ pull, math.sqrt(pull @ pull)

    @lazy
    def step(self) -> Array:
        return self.step_from(self.point.local)[0]

    @lazy
    def decrement(self) -> float:
        return self.step_from(self.point.local)[1]

    @lazy
    def _noise_in_pull(self) -> Array:
        """A row for each source of noise: the errors of the residuals, then those of the derivatives."""
        _, local, detail = self.point
        of_gradient = np.hypot(detail.gradient_noise**0.5, ROUNDOFF * local.cost**0.5 * column_norms(local.r))
        return np.vstack([self.point.rounding * local.r @ self.root, of_gradient[:, None] * self.root])

    @lazy
    def noise(self) -> float:
        """The decrement that noise alone would give."""
        return float(np.linalg.norm(self._noise_in_pull))

    @lazy
    def scatter(self) -> Array:
        """How far noise alone would move each parameter."""
        return column_norms(self._noise_in_pull @ self.root.T)

    def unsettled(self) -> Array:
        """The parameters for which this quadratic doesn't hold as far as its own minimum."""
        _, local, detail = self.point
        bends = detail.bends.diagonal() ** 0.5
        if local.cost > 0:  # the squares of tiny second derivatives underflow before this does
            bends = np.maximum(bends, np.abs(detail.curvature.diagonal()) / local.cost**0.5)
        return np.flatnonzero((np.abs(self.step) + self.scatter) * bends > SETTLED * column_norms(local.r))


def free_parameters(problem: Problem, point: Point) -> Array:
    """Those that no bound holds. A bound holds one that the cost pushes towards it, and that has nothing left to gain.

    That includes a parameter that can't quite reach its bound, because the derivative is infinite there.
    """
    theta, downhill = point.theta, point.local.downhill
    room = np.where(downhill < 0, theta - problem.lower, problem.upper - theta)
    pushed = np.abs(downhill) > MARGIN * point.rounding * column_norms(point.local.r)
    held = pushed & (room * np.abs(downhill) <= MARGIN * point.cost_noise)
    held &= room * column_norms(point.local.r) <= MARGIN * point.cost_noise**0.5
    return np.flatnonzero(~held & (problem.lower < problem.upper))


def _widened(directions: Array, free: Array, size: int) -> Array:
    wide = np.zeros((size, directions.shape[1]))
    wide[free] = directions
    return wide


def gauss_newton(point: Point, free: Array) -> Quadratic:
    """The quadratic without second derivatives, in those of the free parameters that the Jacobian determines."""
    kept, triangle = independent(point.local, free, slope_noise(point))
    none = np.zeros((len(point.theta), 0))
    return Quadratic(point, _widened(invert_upper(triangle[:-1, :-1]), kept, len(point.theta)), none, none)


def newton(point: Point, free: Array) -> Quadratic:
    """The quadratic with second derivatives, unless their noise hides a curvature that the Jacobian alone shows."""
    theta, local, detail = point
    block = np.ix_(free, free)
    r, curvature = local.r[:, free], detail.curvature[block]
    lengths, errors = column_norms(r), slope_noise(point)[free]
    scale = np.hypot(lengths, np.abs(curvature.diagonal()) ** 0.5)
    scale = np.where(scale > 0, scale, (local.cost**0.5 or 1.0) / np.where(theta[free] == 0, 1.0, np.abs(theta[free])))
    r = r / scale
    values, vectors = np.linalg.eigh(r.T @ r - curvature / scale / scale[:, None])

    # A numerical second derivative has about half the digits of the first.
    uncertain = point.rounding + local.cost**0.5 * (ROUNDOFF + errors.max(initial=0.0) ** 0.5)
    noise = uncertain * detail.bends[block] ** 0.5 / scale / scale[:, None]
    sizes = np.abs(vectors)
    doubt = ((noise @ sizes) * sizes).sum(axis=0) + ((errors * lengths / scale) @ sizes) ** 2
    doubt += MARGIN * ROUNDOFF * max(len(free), np.abs(values).max(initial=0.0))
    known = np.abs(values) > MARGIN * doubt
    if not known.all():
        plain = gauss_newton(point, free)
        if plain.root.shape[1] == len(free):
            falling = _widened(vectors[:, known & (values < 0)] / scale[:, None], free, len(theta))
            return Quadratic(point, plain.root, falling, plain.flat)
    directions = _widened(vectors / scale[:, None], free, len(theta))
    root = directions[:, known] / np.abs(values[known]) ** 0.5
    return Quadratic(point, root, directions[:, known & (values < 0)], directions[:, ~known])


def within_bounds(problem: Problem, point: Point, free: Array) -> Quadratic:
    """Newton's quadratic, without the parameters on a bound that its step would take beyond."""
    while True:
        model, theta = newton(point, free), point.theta
        blocked = ((theta <= problem.lower) & (model.step < 0)) | ((theta >= problem.upper) & (model.step > 0))
        if model.falling.size or not blocked.any():
            return model
        free = free[~blocked[free]]


class Polished(NamedTuple):
    model: Quadratic
    free: Array
    path: list[Point]


def polish(problem: Problem, point: Point, aliased: Array, most_steps: int) -> Polished:
    """Newton steps for as long as they lower the cost or, once it no longer shows them, the next step.

    The `aliased` parameters keep their values.
    """

    def model_at(point: Point) -> tuple[Quadratic, Array]:
        free = np.setdiff1d(free_parameters(problem, point), aliased)
        return within_bounds(problem, point, free), free

    def following(model: Quadratic, step: Array) -> tuple[Quadratic, Array] | None:
        here = model.point
        visible = model.decrement**2 > here.cost_noise
        for _ in range(MOST_SHORTENINGS if visible else 2):
            theta, step = problem.clip(here.theta + step), step / 4
            there = None if np.array_equal(theta, here.theta) else problem.examine(theta)
            if there is not None and there.local.cost <= here.local.cost + here.cost_noise:
                found = model_at(there)
                if there.local.cost < here.local.cost - here.cost_noise or found[0].decrement < 0.9 * model.decrement:
                    return found
        return None

    model, free = model_at(point)
    path: list[Point] = []
    while len(path) < min(most_steps, MOST_STEPS) and model.decrement > model.noise:
        stop_if_cancelled()
        found = following(model, model.step)
        if found is None and model.decrement > MARGIN * model.noise:
            found = following(model, gauss_newton(model.point, free).step)
        if found is None:
            break
        model, free = found
        path.append(model.point)
    return Polished(model, free, path)
