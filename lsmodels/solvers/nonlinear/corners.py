"""Minima at a corner of the cost, such as that of a broken line whose break lies on one of the observations.

No gradient vanishes there. The point is a minimum if some mean of the gradients on the sides of the corner does, and
otherwise the shortest such mean points down along the corner (Wolfe 1975).
"""

import math
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.nonlinear.curves import Point, Problem
from lsmodels.solvers.nonlinear.newton import SETTLED, free_parameters, gauss_newton
from lsmodels.solvers.solution import column_norms
from lsmodels.solvers.threads import stop_if_cancelled

MOST_STEPS = 20
MOST_BISECTIONS = 53  # the bits of a double
LEVEL = 10.0  # a mean gradient counts as zero if a step along it would gain less than LEVEL² times the cost's noise


class Corner(NamedTuple):
    path: list[Point]  # the steps taken along it
    errors: Array | None  # how far each parameter may be from the minimum; None if none was found


def _shortest_mean(pulls: list[Array]) -> Array:
    """The point of their convex hull that is nearest to zero."""
    from scipy.optimize import nnls

    columns = np.array(pulls).T
    scaled = np.vstack([columns / (np.abs(columns).max() or 1.0), np.ones(len(pulls))])
    try:
        shares = nnls(scaled, np.append(np.zeros(len(columns)), 1.0))[0]
    except (RuntimeError, np.linalg.LinAlgError):
        return pulls[0]
    return columns @ shares / shares.sum()


def _is_sharp(point: Point, extent: Array) -> bool:
    """Whether moves of this extent are too short for the model's smooth curvature to pass for a corner.

    In a flat valley they are not: there a tiny change of the fit takes the parameters far away.
    """
    theta, local, detail = point
    lengths = column_norms(local.r)
    straight = extent * detail.bends.diagonal() ** 0.5 <= SETTLED * lengths
    short = extent * lengths <= SETTLED * (np.abs(theta) * lengths + local.cost**0.5)
    return bool((straight & short).all())


def _way_down(problem: Problem, point: Point, root: Array) -> Array | None:
    """The shortest mean of the gradients around the point, whitened by `root`; None if it can't be had."""
    pulls, level = [point.local.downhill @ root], LEVEL * point.cost_noise**0.5
    near = LEVEL * point.cost_noise / max(float(np.linalg.norm(pulls[0])), level)  # the cost hardly changes so far
    for _ in range(2 * root.shape[1] + 2):
        pull = _shortest_mean(pulls)
        length = math.sqrt(pull @ pull)
        if length <= level:
            return pull if len(pulls) > 1 else None
        beyond = problem.probe(point.theta + root @ pull * (near / length))
        if beyond is None:
            return None
        pulls.append(beyond.downhill @ root)
        if pulls[-1] @ pull >= length**2 / 2:  # it still leads down on the other side
            return pull
    return None


def _step_along(problem: Problem, point: Point, root: Array, pull: Array) -> Point | None:
    """To the lowest point of the step, by bisection on the slope, which lands on a corner if one lies across it."""
    step, promised = root @ pull, float(pull @ pull)
    short, long, share = 0.0, 1.0, 1.0
    best, least = None, point.local.cost - point.cost_noise
    for _ in range(MOST_BISECTIONS):
        theta = problem.clip(point.theta + share * step)
        found = problem.probe(theta)
        if found is None or found.cost > point.local.cost + point.cost_noise:
            long = share
        else:
            if found.cost < least:
                best, least = theta, found.cost
            slope = float(found.downhill @ step)
            if abs(slope) < promised / LEVEL:
                break
            short, long = (share, long) if slope > 0 else (short, share)
        if (long - short) * promised**0.5 * point.local.cost**0.5 < point.cost_noise:
            break
        share = (short + long) / 2
    return None if best is None else problem.examine(best)


def follow_corner(problem: Problem, point: Point, aliased: Array, most_steps: int) -> Corner:
    """The `aliased` parameters keep their values."""
    path: list[Point] = []
    while len(path) < min(most_steps, MOST_STEPS):
        stop_if_cancelled()
        free = np.setdiff1d(free_parameters(problem, point), aliased)
        root, level = gauss_newton(point, free).root, LEVEL * point.cost_noise**0.5
        extent = level * column_norms(root.T)
        if root.shape[1] < max(len(free), 1) or not _is_sharp(point, extent / LEVEL):
            break
        pull = _way_down(problem, point, root)
        if pull is not None and math.sqrt(pull @ pull) <= level:
            return Corner(path, extent)
        following = None if pull is None else _step_along(problem, point, root, pull)
        if following is None:
            break
        point = following
        path.append(point)
    return Corner(path, None)
