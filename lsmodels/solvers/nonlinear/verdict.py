"""Whether the end of a descent is a minimum.

A descent also ends where parameters run off to infinity, on a plateau and at a saddle. A point counts as a minimum if

- the Newton step is lost in noise, or the residuals are orthogonal to a Jacobian of full rank;
- the cost curves upwards in every direction, or stays level in one that the data leave open; and
- each parameter has settled, or the cost is seen to rise on both sides of it.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.nonlinear import probes
from lsmodels.solvers.nonlinear.corners import follow_corner
from lsmodels.solvers.nonlinear.curves import CurveProblem, ExaminedPoint
from lsmodels.solvers.nonlinear.identification import EXACT_FIT, entangled, explain_rank, is_exact_fit
from lsmodels.solvers.nonlinear.newton import (
    NOISE_MARGIN,
    QuadraticModel,
    free_parameters,
    gauss_newton_model,
    newton_model,
    polish,
)
from lsmodels.solvers.nonlinear.probes import CostChange

# These are decrements, as shares of the length of the residuals.
ORTHOGONAL = 1e-6  # the residuals count as orthogonal to a Jacobian of full rank
NEGLIGIBLE = 1e-12  # a point counts as stationary whatever the rank and the noise
ROUGHEST = 1e-3  # the most that is put down to the errors of numerical derivatives

LEVEL_MOVE = 0.1  # a direction is left open if the cost is level for a move of this size, relative to the parameters
LEAST_INVOLVEMENT = 1e-6  # a parameter takes part in a move if it makes this share of the largest one's
RUNAWAY_STEP = 0.5  # a parameter that Gauss–Newton would still change by this share of itself is named in a drift
DWARFED = 1e-3  # and one that is only this share of its own step shows that a stalled descent is in a drift
# Where the gradient has a root of order k, Newton's step goes a kth of the way. This is the order allowed for in the
# errors of a parameter that hasn't settled.
HIGHEST_ORDER = 4.0


class CurveEnding(Enum):
    """The kind of point at which a nonlinear fit ends. The first three are minima."""

    MINIMUM = auto()
    EXACT_FIT = auto()
    CORNER = auto()
    LIMIT = auto()  # the iterations ran out
    DRIFT = auto()  # the cost levels off while parameters run away
    PLATEAU = auto()  # the model has stopped depending on some parameters
    STALLED = auto()  # the gradient isn't zero, and yet the descent went no further


class PointVerdict(NamedTuple):
    """What one point was found to be."""

    ending: CurveEnding
    errors: Array | None = None  # how far each parameter may be from the minimum, if the point is one
    suspects: Array | None = None  # the parameters that drift, or that the model has stopped depending on
    restart: Array | None = None  # parameters with a lower cost, from which to go on


def polish_and_judge(
    problem: CurveProblem, point: ExaminedPoint, visited: Array, most_steps: int
) -> tuple[list[ExaminedPoint], PointVerdict]:
    """Take the last steps from the end of a descent, and judge where they lead.

    `visited` has a row of parameters for each point of the descent. Return the point after each further step, and the
    verdict on the last of them, or on the point given if there are none.
    """
    path = []
    zeroed = _with_exact_zeros(problem, point, visited)
    if zeroed is not None:
        point = zeroed
        path.append(point)
    deficiency = explain_rank(problem, point, visited)
    if len(deficiency.lost):
        return path, _verdict_on_lost(point, deficiency.lost)

    polished = polish(problem, point, deficiency.aliased, most_steps)
    if polished.path:
        point = polished.model.point
        path += polished.path
        deficiency = explain_rank(problem, point, visited)
        if len(deficiency.lost):
            return path, _verdict_on_lost(point, deficiency.lost)

    if len(deficiency.aliased):  # holding one may hide a saddle, as that of a·b where both are zero
        falling = newton_model(point, free_parameters(problem, point)).falling
        restart = probes.lower_point_along_any(problem, point, list(falling.T))
        if restart is not None:
            return path, PointVerdict(CurveEnding.STALLED, restart=restart)

    verdict = _judge(problem, polished.model, polished.free, is_exact_fit(point, visited[0]))
    if verdict.ending is CurveEnding.STALLED and verdict.restart is None:
        corner = follow_corner(problem, point, deficiency.aliased, most_steps - len(path))
        path += corner.path
        if corner.errors is not None:
            verdict = PointVerdict(CurveEnding.CORNER, errors=corner.errors)
    return path, verdict


def _with_exact_zeros(problem: CurveProblem, point: ExaminedPoint, visited: Array) -> ExaminedPoint | None:
    """Return an exact fit with zeros for the parameters that have dwindled to rounding, if it is as good.

    Only then does it show that a term is switched off, and that its other parameters have no effect.
    """
    dwindled = (point.theta != 0) & (np.abs(point.theta) <= EXACT_FIT * np.abs(visited).max(axis=0))
    if not (dwindled.any() and is_exact_fit(point, visited[0])):
        return None
    theta = problem.clip(np.where(dwindled, 0.0, point.theta))
    plane = problem.probe(theta)
    if plane is None or plane.cost > point.cost + point.cost_noise:
        return None
    return problem.examine(theta)


def _verdict_on_lost(point: ExaminedPoint, lost: Array) -> PointVerdict:
    """Return the verdict on a point where the model has stopped telling some parameters apart."""
    still_have_effect = point.plane.jacobian_norms[lost].any()
    return PointVerdict(CurveEnding.DRIFT if still_have_effect else CurveEnding.PLATEAU, suspects=lost)


def _judge(problem: CurveProblem, model: QuadraticModel, free: Array, exact: bool) -> PointVerdict:
    """Apply the three tests of a minimum. No cost is lower than that of an `exact` fit, so none is sought there."""
    point = model.point
    not_rising = [*model.falling.T, *model.flat.T]
    if not exact:
        restart = probes.lower_point_along_any(problem, point, not_rising)
        if restart is not None or not _is_stationary(model, free):
            return PointVerdict(CurveEnding.STALLED, restart=restart)

    if not all(_allows_minimum(problem, point, direction, exact) for direction in not_rising):
        return PointVerdict(CurveEnding.DRIFT, suspects=runaway_parameters(point, free))

    unsettled = model.unsettled()
    for parameter in unsettled:
        if not probes.is_bracketed(problem, model, parameter):
            restart = None if exact else probes.lower_point_along(problem, point, model.direction_of(parameter))
            return PointVerdict(CurveEnding.DRIFT, suspects=unsettled, restart=restart)
    errors = model.errors()
    errors[unsettled] *= HIGHEST_ORDER
    return PointVerdict(CurveEnding.EXACT_FIT if exact else CurveEnding.MINIMUM, errors=errors)


def most_excusable_decrement(point: ExaminedPoint, free: Array) -> float:
    """Return the largest decrement that may be put down to noise, however noisy the derivatives seem to be."""
    from_rounding: float = NOISE_MARGIN * point.rounding * len(free) ** 0.5
    return from_rounding + ROUGHEST * point.plane.residual_norm


def _is_stationary(model: QuadraticModel, free: Array) -> bool:
    """Return whether the Newton step is lost in noise, or the residuals are orthogonal to a Jacobian of full rank."""
    point = model.point
    residual_norm = point.plane.residual_norm
    noise = min(NOISE_MARGIN * model.decrement_noise, most_excusable_decrement(point, free))
    if model.decrement <= max(noise, NEGLIGIBLE * residual_norm):
        return True
    gauss_newton = gauss_newton_model(point, free)
    decrement = max(gauss_newton.decrement, model.decrement)
    return gauss_newton.rank == len(free) and decrement <= ORTHOGONAL * residual_norm


def _allows_minimum(problem: CurveProblem, point: ExaminedPoint, direction: Array, exact: bool) -> bool:
    """Return whether the point can be a minimum although the cost doesn't curve upwards in this direction.

    The cost must be level both ways, or rise both ways. A rise counts only at an exact fit or where the parameters that
    move are zero, since a straight move would also climb the sides of a curved valley that has no end.
    """
    move = LEVEL_MOVE * probes.full_size_move(direction, point)
    changes = {probes.cost_change(problem, point, point.theta + sign * move) for sign in (1, -1)}
    if changes == {CostChange.LEVEL}:
        return exact or probes.is_level_far_off(problem, point, move)
    if changes == {CostChange.HIGHER}:
        moving = np.abs(move) > LEAST_INVOLVEMENT * np.abs(move).max()
        return exact or not point.theta[moving].any()
    return False


def runaway_parameters(point: ExaminedPoint, free: Array) -> Array:
    """Return the parameters that Gauss–Newton would still change by much of their size, or that it can't tell apart."""
    gauss_newton = gauss_newton_model(point, free)
    aliased = free[~gauss_newton.inverse_root[free].any(axis=1)]
    far_to_go = free[np.abs(gauss_newton.step[free]) > RUNAWAY_STEP * np.abs(point.theta[free])]
    return np.unique(np.concatenate([far_to_go, aliased, entangled(point, free)]))


def is_in_endless_valley(point: ExaminedPoint, free: Array) -> bool:
    """Return whether Gauss–Newton asks for steps out of all proportion, as it does in a valley that has no end."""
    gauss_newton = gauss_newton_model(point, free)
    if gauss_newton.rank < len(free):
        return True
    return bool((np.abs(gauss_newton.step) * DWARFED > np.abs(point.theta)).any())
