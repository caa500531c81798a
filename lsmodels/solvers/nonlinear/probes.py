"""Trial moves away from a point, which show what its derivatives can't: whether the cost really rises all around."""

from enum import Enum, auto

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.nonlinear.curves import CurveProblem, ExaminedPoint, cost_noise
from lsmodels.solvers.nonlinear.newton import NOISE_MARGIN, QuadraticModel

# A trial point's own rounding counts only up to this many times that of the point it is compared with. Otherwise huge
# terms that cancel would make any rise look like noise.
MOST_ROUNDING_GROWTH = 10
# A parameter whose whole term is this share of the residuals is as good as zero, and zero has no size to measure by.
NEGLIGIBLE_TERM = 1e-6
LADDER = 10.0 ** np.arange(-7, 1)  # moves, relative to the parameters, that look for a lower cost
FAR_MULTIPLES = (30.0, 1000.0, -30.0, -1000.0)  # of a move that left the cost level, to look for a plateau's edge
FAR_TOLERANCE = 1e-6  # the share by which the cost may differ so far off, where the model is computed less precisely
BRACKET = 10.0  # how many times its own uncertainty a parameter is moved, to see the cost rise on both sides
LEAST_PUSH = 0.2  # the share of the slope that the quadratic promises there, which the cost must really have


class CostChange(Enum):
    """How the cost at a trial point compares with that at another, allowing for noise."""

    LOWER = auto()
    LEVEL = auto()
    HIGHER = auto()  # or undefined


def cost_change(problem: CurveProblem, point: ExaminedPoint, theta: Array) -> CostChange:
    """Compare the cost at `theta` with that at the point."""
    there = problem.probe(theta)
    if there is None:
        return CostChange.HIGHER
    rise = there.cost - point.cost
    rounding = max(point.rounding, min(there.rounding(theta), MOST_ROUNDING_GROWTH * point.rounding))
    if abs(rise) <= NOISE_MARGIN * cost_noise(point.cost, rounding):
        return CostChange.LEVEL
    return CostChange.HIGHER if rise > 0 else CostChange.LOWER


def full_size_move(direction: Array, point: ExaminedPoint) -> Array:
    """Return the direction at the length that changes some parameter by its own size, and none by more."""
    norms, residual_norm = point.plane.jacobian_norms, point.plane.residual_norm
    sizes = np.abs(point.theta)
    # The size of a parameter near zero is taken to be 1, or less if that would move the fit by more than the residuals.
    near_zero = (sizes * norms <= NEGLIGIBLE_TERM * residual_norm) & (norms > 0)
    sizes = np.where(near_zero, np.minimum(residual_norm / norms, np.maximum(sizes, 1.0)), sizes)
    move: Array = direction / np.abs(direction / np.where(sizes > 0, sizes, 1.0)).max()
    return move


def lower_point_along(problem: CurveProblem, point: ExaminedPoint, direction: Array) -> Array | None:
    """Return parameters with a visibly lower cost along a direction, either way, or None if none are found.

    They are the farthest such on a ladder of moves, short of the first move that raises the cost.
    """
    move = full_size_move(direction, point)
    for sign in (1, -1):
        farthest = None
        for share in LADDER:
            theta = problem.clip(point.theta + sign * share * move)
            change = cost_change(problem, point, theta)
            if change is CostChange.HIGHER:
                break
            if change is CostChange.LOWER:
                farthest = theta
        if farthest is not None:
            return farthest
    return None


def lower_point_along_any(problem: CurveProblem, point: ExaminedPoint, directions: list[Array]) -> Array | None:
    """Return the lower parameters along the first of some directions that has any."""
    for direction in directions:
        theta = lower_point_along(problem, point, direction)
        if theta is not None:
            return theta
    return None


def is_level_far_off(problem: CurveProblem, point: ExaminedPoint, move: Array) -> bool:
    """Return whether the cost stays level for large multiples of a move.

    A direction that the data leave open is level as far as the model is defined, but a plateau has an edge.
    """
    for multiple in FAR_MULTIPLES:
        theta = point.theta + multiple * move
        if not np.array_equal(theta, problem.clip(theta)):
            continue
        there = problem.probe(theta)
        if there is not None and abs(there.cost - point.cost) > FAR_TOLERANCE * point.cost + point.cost_noise:
            return False
    return True


def is_bracketed(problem: CurveProblem, model: QuadraticModel, parameter: int) -> bool:
    """Return whether the cost pushes a parameter back from both sides, when the others follow it as the model says.

    The slope of the cost shows this long after its value has stopped changing.
    """
    theta = model.point.theta
    direction = model.direction_of(parameter)
    distance = BRACKET * max(model.errors()[parameter], np.spacing(abs(theta[parameter])))
    for sign in (1, -1):
        move = sign * distance / direction[parameter] * direction
        trial = theta + move
        if problem.clip(trial)[parameter] != trial[parameter]:
            continue  # a bound stands on this side
        there = problem.probe(trial)
        promised_slope = distance / direction[parameter] * distance
        if there is None or not -(there.downhill @ move) >= LEAST_PUSH * promised_slope:
            return False
    return True
