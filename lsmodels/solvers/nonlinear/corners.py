"""Minima at a corner of the cost, such as that of a broken line whose break lies on one of the observations.

No gradient vanishes there. The point is a minimum if some mean of the gradients on the sides of the corner does, and
otherwise the shortest such mean points down along the corner (Wolfe 1975).

Every gradient here points downhill and is whitened by the Gauss–Newton model's `inverse_root`. The step that belongs to
a gradient g is then `inverse_root @ g`, and it promises to lower the cost by ‖g‖².
"""

import math
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.factorisation import column_norms
from lsmodels.solvers.nonlinear.curves import CurveProblem, ExaminedPoint, without
from lsmodels.solvers.nonlinear.newton import SETTLED, free_parameters, gauss_newton_model
from lsmodels.solvers.threads import stop_if_cancelled

MOST_STEPS = 20  # each costs a line search, so a corner that leads on and on is given up
MOST_BISECTIONS = 53  # the bits of a double
ZERO_GRADIENT = 10.0  # a gradient counts as zero up to this many times the root of the cost's noise
CROSSING = 10.0  # the move across a corner changes the cost by about this many times its noise
SLOPE_REDUCTION = 10.0  # a line search may end where the slope has fallen by this ratio, since no corner is there


class CornerSearch(NamedTuple):
    """The result of following a corner."""

    path: list[ExaminedPoint]  # the point after each step along it
    errors: Array | None  # how far each parameter may be from the minimum; None if none was found


def follow_corner(problem: CurveProblem, point: ExaminedPoint, aliased: Array, most_steps: int) -> CornerSearch:
    """Go down along the corner at a point, if there is one, to its minimum. `aliased` parameters keep their values."""
    path: list[ExaminedPoint] = []
    while len(path) < min(most_steps, MOST_STEPS):
        stop_if_cancelled()
        free = without(free_parameters(problem, point), aliased)
        model = gauss_newton_model(point, free)
        negligible = ZERO_GRADIENT * point.cost_noise**0.5
        errors = negligible * column_norms(model.inverse_root.T)
        if model.rank < max(len(free), 1) or not _is_straight_within(point, errors / ZERO_GRADIENT):
            break
        gradient = _gradient_along_corner(problem, point, model.inverse_root, negligible)
        if gradient is None:
            break
        if math.sqrt(gradient @ gradient) <= negligible:
            return CornerSearch(path, errors)
        following = _line_search(problem, point, model.inverse_root @ gradient, float(gradient @ gradient))
        if following is None:
            break
        point = following
        path.append(point)
    return CornerSearch(path, None)


def _is_straight_within(point: ExaminedPoint, moves: Array) -> bool:
    """Return whether these moves of the parameters are too short for a smooth curvature to pass for a corner.

    In a flat valley they are not: there a tiny change of the fit takes the parameters far away.
    """
    norms = point.plane.jacobian_norms
    straight = moves * point.sums.second_squares.diagonal() ** 0.5 <= SETTLED * norms
    short = moves * norms <= SETTLED * (np.abs(point.theta) * norms + point.plane.residual_norm)
    return bool((straight & short).all())


def _gradient_along_corner(
    problem: CurveProblem, point: ExaminedPoint, inverse_root: Array, negligible: float
) -> Array | None:
    """Return the shortest mean of the gradients around the point, or None if there is no corner to be made out.

    Each round moves a little along the shortest mean so far, and adds the gradient that it meets on that side.
    """
    gradients = [point.plane.downhill @ inverse_root]
    distance = CROSSING * point.cost_noise / max(float(np.linalg.norm(gradients[0])), negligible)
    most_sides = 2 * (inverse_root.shape[1] + 1)  # twice as many as a point of a convex hull is ever made of
    for _ in range(most_sides):
        mean = _shortest_mean(gradients)
        length = math.sqrt(mean @ mean)
        if length <= negligible:
            return mean if len(gradients) > 1 else None
        other_side = problem.probe(point.theta + inverse_root @ mean * (distance / length))
        if other_side is None:
            return None
        gradients.append(other_side.downhill @ inverse_root)
        if gradients[-1] @ mean >= length**2 / 2:  # it still leads down on the other side
            return mean
    return None


def _shortest_mean(gradients: list[Array]) -> Array:
    """Return the point of the gradients' convex hull that is nearest to zero, or the first of them if that fails."""
    from scipy.optimize import nnls

    columns = np.array(gradients).T
    # The last equation asks the shares to add up to one. It need not hold, since it fixes only their common scale.
    equations = np.vstack([columns / (np.abs(columns).max() or 1.0), np.ones(len(gradients))])
    try:
        shares = nnls(equations, np.append(np.zeros(len(columns)), 1.0))[0]
    except (RuntimeError, np.linalg.LinAlgError):
        return gradients[0]
    mean: Array = columns @ shares / shares.sum()
    return mean


def _line_search(problem: CurveProblem, point: ExaminedPoint, step: Array, promised: float) -> ExaminedPoint | None:
    """Return the lowest point of a step that promises some drop in cost, or None if none is visibly lower.

    It bisects on the sign of the slope, and so lands on a corner if one lies across the step.
    """
    noise = point.cost_noise
    too_short, too_long = 0.0, 1.0  # shares of the step
    share = 1.0
    best_theta = None
    best_cost = point.cost - noise
    for _ in range(MOST_BISECTIONS):
        theta = problem.clip(point.theta + share * step)
        plane = problem.probe(theta)
        if plane is None or plane.cost > point.cost + noise:
            too_long = share
        else:
            if plane.cost < best_cost:
                best_theta, best_cost = theta, plane.cost
            downward_slope = float(plane.downhill @ step)
            if abs(downward_slope) < promised / SLOPE_REDUCTION:
                break
            if downward_slope > 0:
                too_short = share
            else:
                too_long = share
        change_within_bracket = (too_long - too_short) * promised**0.5 * point.plane.residual_norm
        if change_within_bracket < noise:
            break
        share = (too_short + too_long) / 2
    return None if best_theta is None else problem.examine(best_theta)
