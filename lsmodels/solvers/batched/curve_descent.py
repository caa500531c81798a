"""The descent of `nonlinear/marquardt.py` for many problems at once.

Which minimum a descent finds depends on its steps. So these are the same steps, by the same rules and constants, and
each problem has its own scales and trust radius. They are found from cross-products instead of by QR, so a problem is
given up where that would change them. So is one that takes long.
"""

from typing import NamedTuple

import numpy as np

from lsmodels.common import ROUNDOFF, Array, lazy
from lsmodels.solvers import trust_region
from lsmodels.solvers.batched.algebra import conditions, inverse_roots, lengths, newton_steps
from lsmodels.solvers.batched.curve_problems import CurveProblems, TangentPlanes
from lsmodels.solvers.nonlinear import marquardt
from lsmodels.solvers.nonlinear.conclusion import HANDOVER_TOLERANCE
from lsmodels.solvers.nonlinear.curves import cost_noise

MOST_TRIES = 80  # a descent that takes more is probably on its way to infinity
# A step for a few problems costs as much as ten steps of a fit on its own, so stragglers aren't waited for as long.
TRIES_FOR_FEW = 45
FEW_PROBLEMS = 8
MOST_CONDITION = 1e11  # of the cross-products; a step from them then has five digits


class Descents(NamedTuple):
    """The ends of some descents."""

    ahead: Array  # the parameters, after one more Gauss–Newton step if `near`; NaN if the descent was given up
    cost: Array  # before that step
    points: Array  # how many were accepted, with the start
    near: Array  # whether it came within the tolerance, rather than crawling or being down to finishing steps


class _Steps:
    """The steps from a point of each problem, as in `DampedSteps`."""

    def __init__(self, problems: CurveProblems, planes: TangentPlanes, scale: Array) -> None:
        self.scale = scale
        theta, _, self.gram, self.downhill = planes
        held = ((theta <= problems.lower) & (self.downhill <= 0)) | ((theta >= problems.upper) & (self.downhill >= 0))
        held |= planes.jacobian_norms == 0  # no step moves a parameter that has no effect
        if held.any():  # such a parameter is cut off from the others, and has no slope
            alone = np.eye(len(theta))[:, :, None] * scale**2
            self.gram = np.where(held | held[:, None], alone, self.gram)
            self.downhill = np.where(held, 0.0, self.downhill)
        inverse_root = inverse_roots(self.gram)
        self.gauss_newton, self.offset = newton_steps(inverse_root, self.downhill)
        self.reliable = conditions(self.gram, inverse_root) <= MOST_CONDITION

    @lazy
    def _gauss_newton_length(self) -> Array:
        return lengths(self.gauss_newton * self.scale)

    def within(self, radius: Array, wanted: Array) -> Array:
        """Return for each `wanted` problem the best step that is no longer than about its radius."""
        step = self.gauss_newton.copy()
        damped = np.flatnonzero(wanted & (self._gauss_newton_length > trust_region.RADIUS_SLACK * radius))
        if len(damped):
            scale = self.scale[:, damped]
            curvatures, vectors = np.linalg.eigh((self.gram[..., damped] / scale / scale[:, None]).T)
            slopes = np.einsum("gjk,jg->kg", vectors, self.downhill[:, damped] / scale)
            along_vectors = _damped_steps(np.maximum(curvatures.T, 0.0), slopes, radius[damped])
            step[:, damped] = np.einsum("gjk,kg->jg", vectors, along_vectors) / scale
        return step


def _damped_steps(curvatures: Array, slopes: Array, radius: Array) -> Array:
    """Return `trust_region.damped_step` for each problem."""
    least = np.maximum(trust_region.LEAST_RELATIVE_DAMPING * curvatures.max(axis=0), trust_region.LEAST_DAMPING)
    damping = np.maximum((np.abs(slopes) / radius - curvatures).max(axis=0), least)
    for _ in range(trust_region.MOST_DAMPING_ITERATIONS):
        step: Array = slopes / (curvatures + damping)
        length = lengths(step)
        too_long = length > trust_region.RADIUS_SLACK * radius
        if not too_long.any():
            break
        rise = (length / radius - 1) * length**2 / (step * step / (curvatures + damping)).sum(axis=0)
        damping += np.where(too_long, rise, 0.0)
    return step


def _next_radii(radius: Array, length: Array, gain_ratio: Array) -> Array:
    """Return `trust_region.next_radius` for each problem."""
    shrunk = np.minimum(radius, length) / np.where(gain_ratio > trust_region.RUINOUS_GAIN_RATIO, 2, 4)
    not_grown = np.where(gain_ratio >= trust_region.POOR_GAIN_RATIO, radius, shrunk)
    return np.where(gain_ratio > trust_region.GOOD_GAIN_RATIO, np.maximum(radius, 2 * length), not_grown)


def descend(problems: CurveProblems, start: Array, first_radius: float | Array = marquardt.FIRST_RADIUS) -> Descents:
    """Descend from each start, until Newton's method can take over."""
    count = len(problems)
    ends = Descents(np.full(start.shape, np.nan), np.full(count, np.nan), np.ones(count, int), np.zeros(count, bool))
    walking = np.arange(count)  # the positions of the problems that are left
    here = problems.evaluate(start)
    scale = marquardt.scale_at_start(start, here.jacobian_norms, np.sqrt(here.cost))
    radius = first_radius * lengths(scale * start)
    radius = np.where(radius > 0, radius, np.sqrt(here.cost))
    costs = np.full((MOST_TRIES + 1, count), np.inf)  # at each accepted point
    costs[0] = here.cost

    for tries in range(MOST_TRIES):
        steps = _Steps(problems, here, scale)
        points, residual_norm = ends.points[walking], np.sqrt(here.cost)
        noise = cost_noise(here.cost, ROUNDOFF * (problems.response_norms + residual_norm))
        near = steps.offset <= HANDOVER_TOLERANCE * residual_norm
        earlier = points - 1 - marquardt.CRAWL_STEPS
        crawling = (earlier >= 0) & (costs[np.maximum(earlier, 0), walking] < (1 + marquardt.CRAWL_DROP) * here.cost)
        arrived = steps.reliable & (near | crawling | (steps.offset**2 <= marquardt.FINISHING * noise))
        ahead = np.where(near, problems.clip(here.theta + steps.gauss_newton), here.theta)
        ends.ahead[:, walking[arrived]] = ahead[:, arrived]
        ends.cost[walking] = here.cost
        ends.near[walking] = near

        goes_on = steps.reliable & np.isfinite(here.cost) & (radius > 0) & ~arrived
        if np.count_nonzero(goes_on) <= (FEW_PROBLEMS if tries >= TRIES_FOR_FEW else 0):
            break
        step = steps.within(radius, goes_on)
        if not goes_on.all():
            left = np.flatnonzero(goes_on)
            problems, here = problems.take(left), here.take(left)
            walking, points, radius = walking[left], points[left], radius[left]
            step, scale = step.take(left, axis=1), scale.take(left, axis=1)

        there, length, gain_ratio = _try_steps(problems, here, step, scale, points > marquardt.LONG_VALLEY)
        radius = _next_radii(radius, np.where(length > 0, length, radius), gain_ratio)
        accepted = gain_ratio > trust_region.LEAST_GAIN_RATIO
        here = TangentPlanes(*(np.where(accepted, new, old) for new, old in zip(there, here, strict=True)))
        scale = np.maximum(scale, here.jacobian_norms)
        costs[points[accepted], walking[accepted]] = here.cost[accepted]
        ends.points[walking] += accepted
    return ends


def _try_steps(
    problems: CurveProblems, here: TangentPlanes, step: Array, scale: Array, in_valley: Array
) -> tuple[TangentPlanes, Array, Array]:
    """Return where the steps lead, their lengths within the bounds, and their gain ratios."""
    theta = problems.clip(here.theta + step)
    step = theta - here.theta
    predicted, length = here.predicted_drop(step), lengths(step * scale)
    there = problems.evaluate(theta)
    target = here.cost - marquardt.TARGET_GAIN_RATIO * predicted
    off_floor = np.flatnonzero(in_valley & (predicted > 0) & (there.cost > target))
    if len(off_floor):
        own = (scale[:, off_floor], length[off_floor], target[off_floor])
        there.put(off_floor, _back_to_floor(problems.take(off_floor), there.take(off_floor), *own))
    return there, length, np.where(predicted > 0, (here.cost - there.cost) / predicted, -np.inf)


def _back_to_floor(
    problems: CurveProblems, planes: TangentPlanes, scale: Array, length: Array, target: Array
) -> TangentPlanes:
    """Return the end of the shortest further step that promises a cost below `target`, where it does lower the cost."""
    ways = np.array(marquardt.WAYS_BACK)
    each = np.tile(np.arange(len(problems)), len(ways))  # every problem, once for every way
    tiled = planes.take(each)
    steps = _Steps(problems, tiled, scale[:, each])
    theta = problems.clip(tiled.theta + steps.within(np.outer(ways, length).ravel(), steps.reliable))
    promising = (tiled.cost - tiled.predicted_drop(theta - tiled.theta) < target[each]).reshape(len(ways), -1)
    on_floor = problems.evaluate(theta[:, promising.argmax(axis=0) * len(problems) + np.arange(len(problems))])
    helps = promising.any(axis=0) & (on_floor.cost < planes.cost)
    return TangentPlanes(*(np.where(helps, new, old) for new, old in zip(on_floor, planes, strict=True)))
