"""Newton's method on a GLM's deviance, and the verdict on where it ends.

A small step does not prove a maximum. When an estimate runs off to infinity, or creeps past a wild row, the steps gain
next to nothing but still move some row's predictor by about 1 each. So a fit has converged only when its step is
negligible both for the deviance and for every single row.
"""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial

from lsmodels.common import ROUNDOFF, Array
from lsmodels.solvers.glm.line_search import Trial, best_length
from lsmodels.solvers.glm.problem import PREDICTOR_ROUNDING, Impossible, Point, Problem
from lsmodels.solvers.glm.separation import Separation, Undecided, find_separation
from lsmodels.solvers.threads import stop_if_cancelled

TOLERANCE = 1e-10  # of the step's size, relative to the root of the deviance
NEGLIGIBLE_MOVE = 1e-5  # of a row's predictor. In the farthest tail of any link a creeping row moves by over 1e-4.
HARMLESS_BOUND = 1e-3  # a bound on all moves that is this small saves measuring them
# Steps that gain under this share of the deviance, yet shrink by less than SLOW each, look like separation.
CREEPING_GAIN = 1e-9
SLOW = 0.3
# To get past a row whose x is 10ᵏ times too large takes 2.3·k creeping steps, and codes for missing values reach 1e38.
MOST_CREEPING_STEPS = 100
DEVIANCE_ROUNDING = 1e-12  # of a sum of many terms, each good to a few roundings
SUFFICIENT_GAIN = 0.1  # of the promised one, for a whole step to be taken


class Ending(Enum):
    CONVERGED = auto()
    SEPARATED = auto()
    DRIFTING = auto()  # the deviance has levelled off, but some estimates keep moving or are not determined
    BLOCKED = auto()  # by an edge of the mean's range, on which the optimum may lie
    STALLED = auto()
    OUT_OF_STEPS = auto()


@dataclass(frozen=True, eq=False)
class Descent:
    """Where an iteration ended. `error` estimates what separates `coef` from the optimum, if it converged."""

    point: Point
    ending: Ending
    iterations: int
    coef: Array
    error: Array
    separation: Separation | None = None
    edge_rows: int = 0  # those whose mean lies on the edge of its range
    undecided: bool = False  # whether the search for separation failed

    @staticmethod
    def at(point: Point, ending: Ending, iterations: int) -> "Descent":
        return Descent(point, ending, iterations, point.coef, point.step)


def predictor_norm(problem: Problem, point: Point) -> float:
    """The weighted length of the predictor, as far as its rounding is concerned."""
    return math.sqrt(point.totals.predictor_squares + problem.family.predictor_unit * point.totals.weight)


def is_small(problem: Problem, point: Point, size_before: float, tolerance: float = TOLERANCE) -> bool:
    """Whether the step is within the tolerance, or has stopped shrinking at the level of rounding."""
    root = math.sqrt(max(point.totals.deviance, 0.0))
    rounding = (PREDICTOR_ROUNDING + point.factor_error) * (predictor_norm(problem, point) + root)
    return point.size <= tolerance * root or SLOW * size_before < point.size <= 10 * rounding or point.size == 0


def deviance_noise(problem: Problem, point: Point) -> float:
    """The change in the objective that rounding alone can make."""
    deviance = abs(point.totals.deviance)
    in_predictor = (PREDICTOR_ROUNDING + point.factor_error) * predictor_norm(problem, point)
    return DEVIANCE_ROUNDING * deviance + in_predictor * (2 * math.sqrt(deviance) + in_predictor)


def _largest_move(problem: Problem, point: Point) -> float:
    """No leverage exceeds 1, so no row moves by more than size/√weight. That bound often saves a pass."""
    if problem.family.predictor_unit and problem.family.convex and point.least_weight > 0:
        bound = point.size / math.sqrt(point.least_weight)
        if bound <= HARMLESS_BOUND:
            return min(bound, NEGLIGIBLE_MOVE)
    return problem.largest_move(point)


def advance(problem: Problem, point: Point) -> Point | Ending:
    """The next point along the step, or why there is none."""
    noise, slope = deviance_noise(problem, point), -2 * point.size**2
    try:
        new = problem.at(point.coef + point.step, ceiling=2 * point.totals.deviance + point.size**2 + noise)
    except Impossible:
        if problem.family.has_edge and not problem.barrier:
            return Ending.BLOCKED
        new = None
    if new is not None:
        gain = point.totals.objective - new.totals.objective
        if gain > max(SUFFICIENT_GAIN * point.size**2, noise):
            return new
        # Where the gain is lost in rounding, the slope still shows a step that went too far, unless it is lost too.
        overshot = -2 * new.score @ point.step > -(1 - SUFFICIENT_GAIN) * slope
        if abs(gain) <= noise and (not overshot or is_small(problem, point, point.size, tolerance=0.0)):
            return new
    length = best_length(partial(problem.along, point), Trial(0.0, point.totals.objective, slope), noise)
    if length is None:
        return Ending.STALLED
    coef = point.coef + length * point.step
    new = None if (coef == point.coef).all() else problem.at(coef)
    return Ending.STALLED if new is None else new


def _converged(point: Point, iterations: int, move: float) -> Descent:
    """The last step is taken too. It leaves about the share of itself by which it changes the rows' curvature."""
    left = min(10 * move + point.factor_error + ROUNDOFF, 1.0)
    return Descent(point, Ending.CONVERGED, iterations, point.coef + point.step, left * point.step)


def descend(problem: Problem, point: Point, max_iter: int) -> Descent:
    """Iterate from `point` until the maximum is reached, or until it is clear that it won't be."""
    unchecked, undecided = problem.family.can_separate, False
    size_before, creeping_steps, ending, iteration = math.inf, 0, Ending.OUT_OF_STEPS, 0

    def separation(trust_step: bool) -> Separation | None:
        nonlocal unchecked, undecided
        unchecked = False
        try:
            return find_separation(problem.rows, problem.family, problem.shift, point.coef, point.step, trust_step)
        except Undecided:
            undecided = True
            return None

    for iteration in range(1, max_iter + 1):
        stop_if_cancelled()
        small = is_small(problem, point, size_before)
        if small and (move := _largest_move(problem, point)) <= NEGLIGIBLE_MOVE:
            if not point.damped:
                return _converged(point, iteration, move)
            ending = Ending.DRIFTING
            break
        # The 0.1 is for complete separation, under which the deviance itself goes to zero.
        gains_little = point.size**2 <= CREEPING_GAIN * (point.totals.deviance + 0.1 * problem.family.can_separate)
        if small or (gains_little and point.size > SLOW * size_before):
            creeping_steps += 1
            if unchecked and (found := separation(trust_step=not point.damped)):
                return replace(Descent.at(point, Ending.SEPARATED, iteration), separation=found)
        if creeping_steps > MOST_CREEPING_STEPS:
            ending = Ending.DRIFTING
            break
        if iteration == max_iter:
            break
        following = advance(problem, point)
        if isinstance(following, Ending):
            ending = following
            break
        size_before, point = point.size, following
    if ending is not Ending.BLOCKED and problem.family.can_separate and (found := separation(trust_step=False)):
        return replace(Descent.at(point, Ending.SEPARATED, iteration), separation=found)
    return replace(Descent.at(point, ending, iteration), undecided=undecided)
