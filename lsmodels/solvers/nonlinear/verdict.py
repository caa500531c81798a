"""Whether the end of a descent is a minimum, and the way on if it isn't.

A descent also ends where parameters run off to infinity, on a plateau and at a saddle. A point counts as a minimum if

- the Newton step is lost in noise, or the residuals are orthogonal to a Jacobian of full rank;
- the cost curves upwards in every direction, or stays level in one that the data leave open; and
- each parameter has settled, or the cost is seen to rise on both sides of it.
"""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.errors import FitError
from lsmodels.solvers.nonlinear.corners import follow_corner
from lsmodels.solvers.nonlinear.curves import Local, Point, Problem, cost_noise, independent, slope_noise
from lsmodels.solvers.nonlinear.identification import EXACT, STRICT_ANYWHERE, entangled, explain_rank, is_exact
from lsmodels.solvers.nonlinear.marquardt import Descent, Stop, marquardt
from lsmodels.solvers.nonlinear.newton import (
    MARGIN,
    SETTLED,
    Quadratic,
    free_parameters,
    gauss_newton,
    newton,
    polish,
    within_bounds,
)
from lsmodels.solvers.solution import column_norms

# These are lengths of a step's effect on the fit, as shares of the length of the residuals.
HANDOVER = 1e-4  # from here two Newton steps reach the limit of double precision
CLOSE = 1e-6  # the residuals count as orthogonal to the Jacobian
NEGLIGIBLE = 1e-12
ROUGHEST = 1e-3  # the most that is put down to the errors of numerical derivatives

MOST_ROUNDS = 8  # of descending, polishing, and leaving a saddle
QUICK_STEPS = 4
BRACKET = 10.0  # how many times its own uncertainty a parameter is moved, to see the cost rise on both sides
LADDER = 10.0 ** np.arange(-7, 1)  # moves, relative to the parameters, that look for lower ground
LEVEL_MOVE = 0.1  # a direction is left open if the cost is level for a move of this relative size,
FAR_MOVES = np.array([30.0, 1000.0])  # and for these multiples of it


class State(Enum):
    MINIMUM = auto()
    EXACT_FIT = auto()
    CORNER = auto()
    LIMIT = auto()  # of the iterations
    DRIFT = auto()
    PLATEAU = auto()
    STALLED = auto()


@dataclass(frozen=True, eq=False)
class Outcome:
    point: Point
    trace: Array  # a row for each accepted point: the cost, the trust radius, and the parameters
    state: State
    errors: Array | None = None  # how far each parameter may be from the minimum, if there is one
    suspects: Array | None = None  # the parameters that drift, or that the model has stopped depending on

    @property
    def converged(self) -> bool:
        return self.errors is not None


class _Finding(NamedTuple):
    state: State
    errors: Array | None = None
    suspects: Array | None = None
    lower: Array | None = None  # a point from which to go on


def _change(problem: Problem, point: Point, theta: Array) -> int:
    """Whether the cost is lower at `theta` (−1), level with that at the point (0), or higher or undefined (1)."""
    there = problem.probe(theta)
    if there is None:
        return 1
    rise = there.cost - point.local.cost
    if abs(rise) <= MARGIN * cost_noise(
        point.local.cost, max(point.rounding, min(there.rounding(theta), 10 * point.rounding))
    ):
        return 0
    return 1 if rise > 0 else -1


def _relative(direction: Array, point: Point) -> Array:
    """The direction, at the length that changes some parameter by its own size and none by more."""
    lengths = column_norms(point.local.r)
    sizes = np.abs(point.theta)
    slight = sizes * lengths <= CLOSE * point.local.cost**0.5  # as good as zero, which has no size
    sizes = np.where(slight & (lengths > 0), np.minimum(point.local.cost**0.5 / lengths, np.maximum(sizes, 1.0)), sizes)
    return direction / np.abs(direction / np.where(sizes > 0, sizes, 1.0)).max()


def _lower_ground(problem: Problem, point: Point, direction: Array) -> Array | None:
    """The farthest of a ladder of points along a direction, either way, up to which the cost is found lower."""
    direction = _relative(direction, point)
    for sign in (1, -1):
        found = None
        for share in LADDER:
            theta = problem.clip(point.theta + sign * share * direction)
            change = _change(problem, point, theta)
            if change > 0:
                break
            if change < 0:
                found = theta
        if found is not None:
            return found
    return None


def _bracketed(problem: Problem, model: Quadratic, parameter: int) -> bool:
    """Whether the cost pushes a parameter back from both sides, when the others follow it as the quadratic says.

    The slope of the cost shows this long after its value has stopped changing.
    """
    theta = model.point.theta
    column = model.root @ model.root[parameter]
    distance = BRACKET * max(abs(model.step[parameter]) + model.scatter[parameter], np.spacing(abs(theta[parameter])))
    for sign in (1, -1):
        move = sign * distance / column[parameter] * column
        if not np.array_equal(problem.clip(theta + move)[parameter], (theta + move)[parameter]):
            continue  # a bound stands on this side
        there = problem.probe(theta + move)
        promised = distance / column[parameter] * distance
        if there is None or not -(there.downhill @ move) >= 2 / BRACKET * promised:
            return False
    return True


def _stationary(model: Quadratic, free: Array) -> bool:
    point = model.point
    residual = point.local.cost**0.5
    allowed = min(MARGIN * model.noise, MARGIN * point.rounding * len(free) ** 0.5 + ROUGHEST * residual)
    if model.decrement <= max(allowed, NEGLIGIBLE * residual):
        return True
    plain = gauss_newton(point, free)
    return plain.root.shape[1] == len(free) and max(plain.decrement, model.decrement) <= CLOSE * residual


def _running(point: Point, free: Array) -> Array:
    """The parameters that Gauss–Newton would still change by much of their size, or that it can't tell apart."""
    plain = gauss_newton(point, free)
    aliased = free[~plain.root[free].any(axis=1)]
    far = free[np.abs(plain.step[free]) > np.abs(point.theta[free]) / 2]
    return np.unique(np.concatenate([far, aliased, entangled(point, free)]))


def _level_far_off(problem: Problem, point: Point, move: Array) -> bool:
    """A direction that the data leave open is level as far as the model is defined, but a plateau has an edge."""
    for multiple in (*FAR_MOVES, *-FAR_MOVES):
        theta = point.theta + multiple * move
        there = problem.probe(theta) if np.array_equal(theta, problem.clip(theta)) else None
        if there is not None and abs(there.cost - point.local.cost) > CLOSE * point.local.cost + point.cost_noise:
            return False
    return True


def _judge(problem: Problem, model: Quadratic, free: Array, exact: bool) -> _Finding:
    point = model.point
    for direction in () if exact else (*model.falling.T, *model.flat.T):
        if (lower := _lower_ground(problem, point, direction)) is not None:
            return _Finding(State.STALLED, lower=lower)
    if not (exact or _stationary(model, free)):
        return _Finding(State.STALLED)

    for direction in (*model.falling.T, *model.flat.T):
        move = LEVEL_MOVE * _relative(direction, point)
        changes = {_change(problem, point, point.theta + sign * move) for sign in (1, -1)}
        at_zero = not point.theta[np.abs(move) > CLOSE * np.abs(move).max()].any()
        level = changes == {0} and (exact or _level_far_off(problem, point, move))
        if not (level or (changes == {1} and (exact or at_zero))):
            return _Finding(State.DRIFT, suspects=_running(point, free))

    unsettled = model.unsettled()
    for parameter in unsettled:
        if not _bracketed(problem, model, parameter):
            lower = None if exact else _lower_ground(problem, point, model.root @ model.root[parameter])
            return _Finding(State.DRIFT, suspects=unsettled, lower=lower)
    errors = np.abs(model.step) + model.scatter
    errors[unsettled] *= MARGIN  # at a root of order k, Newton's step is a kth of the way
    return _Finding(State.EXACT_FIT if exact else State.MINIMUM, errors)


def _row(theta: Array, local: Local, trace: Array) -> list[float]:
    """A row of the trace for a step that no trust region governed, which repeats the last radius."""
    return [local.cost, trace[-1, 1], *theta]


def _quickly(problem: Problem, descent: Descent, most_steps: int) -> Outcome | None:
    """The ordinary end: Newton steps with one Hessian, which must be positive definite and cut each step tenfold."""
    point = problem.examine(problem.clip(descent.theta + descent.step))
    if point is None or point.local.cost > descent.local.cost + point.cost_noise:
        return None
    free = free_parameters(problem, point)
    model = within_bounds(problem, point, free)
    if model.root.shape[1] < len(free) or model.falling.size or len(model.unsettled()):
        return None
    if len(independent(point.local, free, slope_noise(point), STRICT_ANYWHERE)[0]) < len(free):
        return None
    rows, step, decrement = [_row(point.theta, point.local, descent.trace)], model.step, model.decrement
    while decrement > model.noise:
        theta = problem.clip(point.theta + step)
        local = problem.evaluate(theta) if len(rows) < min(QUICK_STEPS, most_steps) else None
        if local is None or local.cost > point.local.cost + point.cost_noise:
            return None
        step, following = model.step_from(local)
        if following > max(decrement / 10, MARGIN * model.noise):
            return None
        point, decrement = Point(theta, local, point.detail), following
        rows.append(_row(theta, local, descent.trace))
        if decrement <= MARGIN * model.noise:
            break
    if decrement > MARGIN * point.rounding * len(free) ** 0.5 + ROUGHEST * point.local.cost**0.5:
        return None
    if not np.array_equal(free, free_parameters(problem, point)):
        return None
    return Outcome(point, np.vstack([descent.trace, rows]), State.MINIMUM, np.abs(step) + model.scatter)


def confirm_on_sample(problem: Problem, sample: Problem, descent: Descent) -> Outcome | None:
    """For many rows, where Gauss–Newton has converged quickly: a sample shows that the second derivatives are slight.

    None if it doesn't, or if the end isn't an ordinary one.
    """
    sampled = sample.examine(descent.theta) if descent.stop is Stop.SMALL_STEP else None
    if sampled is None:
        return None
    ratio = problem.rows.shape[0] / sample.rows.shape[0]
    point = Point(descent.theta, descent.local, sampled.detail.times(ratio))
    free = free_parameters(problem, point)
    plain = gauss_newton(point, free)
    if plain.root.shape[1] < len(free) or len(plain.unsettled()):
        return None
    if np.linalg.norm(plain.root.T @ point.detail.curvature @ plain.root) > 0.5:
        return None
    return Outcome(point, descent.trace, State.MINIMUM, 2 * np.abs(plain.step) + plain.scatter)


def _revisit(problem: Problem, theta: Array) -> Point:
    """A point at which the model has been evaluated before."""
    point = problem.examine(theta)
    if point is None:
        raise FitError(
            "the model was finite at some parameters and then not at the same ones; the data, and any function from "
            "env=, must give the same values each time"
        )
    return point


def conclude(problem: Problem, descent: Descent, max_iter: int) -> Outcome:
    """Take a descent on to a minimum that has been checked, or say why there is none."""
    trace, left = descent.trace, max_iter - descent.tries
    if descent.stop is Stop.SMALL_STEP and left > 0 and (outcome := _quickly(problem, descent, left)) is not None:
        return outcome

    theta, finding = descent.theta, _Finding(State.STALLED)
    for round_ in range(MOST_ROUNDS):
        if round_ or descent.stop in (Stop.SMALL_STEP, Stop.LIMIT):
            local = descent.local if theta is descent.theta else _revisit(problem, theta).local
            descent = marquardt(problem, theta, local, left, patient=finding.lower is None and round_ > 0)
            trace, left = np.vstack([trace, descent.trace[int(finding.lower is None) :]]), left - descent.tries
        point, finding, rows = _inspect(problem, _revisit(problem, descent.theta), trace, left)
        trace, left, theta = np.vstack([trace, *rows]), left - len(rows), point.theta
        progress = point.local.cost < descent.local.cost - point.cost_noise
        if finding.errors is not None or left <= 0:
            break
        if finding.lower is not None:
            theta = finding.lower
        elif not (descent.stop is Stop.CRAWLING or (finding.state is State.STALLED and (progress or not round_))):
            break

    state, suspects = finding.state, finding.suspects
    if finding.errors is None and left <= 0:
        state = State.LIMIT
    elif state is State.STALLED and _degenerate(point, free := free_parameters(problem, point)):
        state, suspects = State.DRIFT, _running(point, free)
    return Outcome(point, trace, state, finding.errors, suspects)


def _degenerate(point: Point, free: Array) -> bool:
    """Whether Gauss–Newton asks for steps out of all proportion, as it does in a valley that has no end."""
    plain = gauss_newton(point, free)
    return plain.root.shape[1] < len(free) or bool((np.abs(plain.step) * SETTLED > np.abs(point.theta)).any())


def _with_zeros(problem: Problem, point: Point, trace: Array) -> Point | None:
    """An exact fit with zeros for the parameters that have dwindled to rounding, if it is as good.

    Only then does it show that a term is switched off, and that its other parameters have no effect.
    """
    dwindled = (point.theta != 0) & (np.abs(point.theta) <= EXACT * np.abs(trace[:, 2:]).max(axis=0))
    if not (dwindled.any() and is_exact(point, trace[0, 2:])):
        return None
    theta = problem.clip(np.where(dwindled, 0.0, point.theta))
    local = problem.probe(theta)
    return None if local is None or local.cost > point.local.cost + point.cost_noise else problem.examine(theta)


def _inspect(
    problem: Problem, point: Point, trace: Array, most_steps: int
) -> tuple[Point, _Finding, list[list[float]]]:
    """Polish and judge. Gives the last point, what it is, and the trace's rows for the steps to it."""
    rows: list[list[float]] = []
    if (zeroed := _with_zeros(problem, point, trace)) is not None:
        point, rows = zeroed, [_row(zeroed.theta, zeroed.local, trace)]
    rank = explain_rank(problem, point, trace)
    if not len(rank.lost):
        model, free, path = polish(problem, point, rank.aliased, most_steps)
        rows += [_row(theta, local, trace) for theta, local, _ in path]
        point = model.point
        if path:
            rank = explain_rank(problem, point, trace)
    if len(rank.lost):
        vanished = not column_norms(point.local.r)[rank.lost].any()
        return point, _Finding(State.PLATEAU if vanished else State.DRIFT, suspects=rank.lost), rows

    if len(rank.aliased):  # holding one may hide a saddle, as that of a·b where both are zero
        for direction in newton(point, free_parameters(problem, point)).falling.T:
            if (lower := _lower_ground(problem, point, direction)) is not None:
                return point, _Finding(State.STALLED, lower=lower), rows
    finding = _judge(problem, model, free, is_exact(point, trace[0, 2:]))
    if finding.state is State.STALLED and finding.lower is None:
        steps, errors = follow_corner(problem, point, rank.aliased, most_steps - len(rows))
        if steps:
            rows += [_row(theta, local, trace) for theta, local, _ in steps]
            point = steps[-1]
        if errors is not None:
            finding = _Finding(State.CORNER, errors)
    return point, finding, rows
