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
from lsmodels.solvers.glm.line_search import LineTrial, best_length
from lsmodels.solvers.glm.problem import PREDICTOR_ROUNDING, GlmIterate, GlmProblem, ImpossibleMean
from lsmodels.solvers.glm.separation import Separation, find_separation
from lsmodels.solvers.glm.separation_programs import SeparationUndecided
from lsmodels.solvers.threads import stop_if_cancelled

# A step is negligible for the deviance if its decrement is within TOLERANCE of the deviance's root. It also is if it
# has stopped shrinking within ROUNDING_MARGIN times the estimate of its rounding error, which is only a rough one.
TOLERANCE = 1e-10
ROUNDING_MARGIN = 10
# It is negligible for a row if it moves its predictor by this share. In the farthest tail of any link a creeping row
# moves by over 1e-4.
NEGLIGIBLE_MOVE = 1e-5
HARMLESS_BOUND = 1e-3  # a bound on all moves that is this small saves measuring them
CURVATURE_PER_MOVE = 10  # a generous ratio of the relative change in a row's curvature to the move that makes it

# Steps that gain under this share of the deviance, yet keep over SLOW_RATE of their length, look like separation.
CREEPING_GAIN = 1e-9
SLOW_RATE = 0.3
DEVIANCE_FLOOR = 0.1  # is added to the deviance in that test, since under complete separation it goes to zero
# To get past a row whose x is 10ᵏ times too large takes 2.3·k creeping steps, and codes for missing values reach 1e38.
MOST_CREEPING_STEPS = 100

DEVIANCE_ROUNDING = 1e-12  # the relative error of a sum of many terms, each good to a few roundings
SUFFICIENT_GAIN = 0.1  # a whole step is taken if it gains this share of what it promises
HOPELESS_RISE = 2  # a step that multiplies the deviance by more than this is refused without factorising


class IrlsEnding(Enum):
    """Why the iteration of a GLM ended."""

    CONVERGED = auto()
    SEPARATED = auto()  # some estimates are proved to be infinite
    DRIFTING = auto()  # the deviance has levelled off, but some estimates keep moving or are not determined
    BLOCKED = auto()  # by an edge of the mean's range, on which the optimum may lie
    STALLED = auto()  # no step lowers the objective, though this is not its minimum
    OUT_OF_STEPS = auto()

    @property
    def unfinished(self) -> bool:
        """Whether the iteration gave up while the deviance could still fall."""
        return self in (IrlsEnding.STALLED, IrlsEnding.OUT_OF_STEPS)


@dataclass(frozen=True, eq=False)
class GlmDescent:
    """Where an iteration ended."""

    iterate: GlmIterate  # the last one that was evaluated
    ending: IrlsEnding
    iterations: int
    coef: Array  # after convergence, these are one step beyond the iterate's
    error: Array  # after convergence, an estimate of what separates `coef` from the optimum
    separation: Separation | None = None
    edge_rows: int = 0  # how many have a mean on the edge of its range
    separation_undecided: bool = False  # whether the search for separation failed

    @staticmethod
    def stopped_at(iterate: GlmIterate, ending: IrlsEnding, iterations: int) -> "GlmDescent":
        """Return a descent that ends at the iterate, without taking its step."""
        return GlmDescent(iterate, ending, iterations, coef=iterate.coef, error=iterate.step)

    @property
    def converged(self) -> bool:
        return self.ending is IrlsEnding.CONVERGED

    @property
    def deviance(self) -> float:
        return self.iterate.totals.deviance


def descend(problem: GlmProblem, iterate: GlmIterate, max_iter: int) -> GlmDescent:
    """Take Newton steps from `iterate` until the maximum is reached, or until it is clear that it won't be."""
    can_separate = problem.family.can_separate
    search = _SeparationSearch(problem)
    previous_decrement = math.inf
    creeping_steps = 0
    ending = IrlsEnding.OUT_OF_STEPS
    iteration = 0
    for iteration in range(1, max_iter + 1):
        stop_if_cancelled()
        small = step_is_small(problem, iterate, previous_decrement)
        if small and (move := _largest_move(problem, iterate)) <= NEGLIGIBLE_MOVE:
            if not iterate.damped:
                return _converged(iterate, iteration, move)
            ending = IrlsEnding.DRIFTING
            break

        if small or _is_creeping(problem, iterate, previous_decrement):
            creeping_steps += 1
            if can_separate and creeping_steps == 1:
                separated = search.run(iterate, iteration, trust_step=not iterate.damped)
                if separated is not None:
                    return separated
        if creeping_steps > MOST_CREEPING_STEPS:
            ending = IrlsEnding.DRIFTING
            break
        if iteration == max_iter:
            break

        following = advance(problem, iterate)
        if isinstance(following, IrlsEnding):
            ending = following
            break
        previous_decrement = iterate.decrement
        iterate = following

    if can_separate and ending is not IrlsEnding.BLOCKED:
        separated = search.run(iterate, iteration, trust_step=False)
        if separated is not None:
            return separated
    return replace(GlmDescent.stopped_at(iterate, ending, iteration), separation_undecided=search.failed)


def advance(problem: GlmProblem, iterate: GlmIterate) -> GlmIterate | IrlsEnding:
    """Return the next iterate along the step, or the reason why there is none."""
    noise = deviance_noise(problem, iterate)
    promised = iterate.decrement**2
    ceiling = HOPELESS_RISE * iterate.totals.deviance + promised + noise
    try:
        following = problem.evaluate(iterate.coef + iterate.step, ceiling=ceiling)
    except ImpossibleMean:
        if problem.family.traits.edge is not None and not problem.barrier:
            return IrlsEnding.BLOCKED
        following = None
    if following is not None and _whole_step_succeeds(problem, iterate, following, noise):
        return following

    start = LineTrial(length=0.0, value=iterate.totals.objective, slope=-2 * promised)
    length = best_length(partial(problem.try_length, iterate), start, noise)
    if length is None:
        return IrlsEnding.STALLED
    coef = iterate.coef + length * iterate.step
    if (coef == iterate.coef).all():
        return IrlsEnding.STALLED
    return problem.evaluate(coef) or IrlsEnding.STALLED


def step_is_small(
    problem: GlmProblem, iterate: GlmIterate, previous_decrement: float, tolerance: float = TOLERANCE
) -> bool:
    """Return whether the step is within the tolerance, or has stopped shrinking at the level of rounding."""
    decrement = iterate.decrement
    root_deviance = math.sqrt(max(iterate.totals.deviance, 0.0))
    if decrement == 0 or decrement <= tolerance * root_deviance:
        return True
    rounding = (PREDICTOR_ROUNDING + iterate.factorisation_error) * (_predictor_norm(problem, iterate) + root_deviance)
    return SLOW_RATE * previous_decrement < decrement <= ROUNDING_MARGIN * rounding


def deviance_noise(problem: GlmProblem, iterate: GlmIterate) -> float:
    """Return the change in the objective that rounding alone can make."""
    deviance = abs(iterate.totals.deviance)
    predictor_error = (PREDICTOR_ROUNDING + iterate.factorisation_error) * _predictor_norm(problem, iterate)
    return DEVIANCE_ROUNDING * deviance + predictor_error * (2 * math.sqrt(deviance) + predictor_error)


def _predictor_norm(problem: GlmProblem, iterate: GlmIterate) -> float:
    """Return the weighted length of the predictor, as far as its rounding is concerned."""
    totals = iterate.totals
    return math.sqrt(totals.predictor_squares + problem.family.predictor_unit * totals.weight)


def _whole_step_succeeds(problem: GlmProblem, iterate: GlmIterate, following: GlmIterate, noise: float) -> bool:
    """Return whether to accept `following`, which lies the whole step beyond `iterate`."""
    promised = iterate.decrement**2
    gain = iterate.totals.objective - following.totals.objective
    if gain > max(SUFFICIENT_GAIN * promised, noise):
        return True
    if not abs(gain) <= noise:
        return False
    # Where the gain is lost in rounding, the slope still shows a step that went too far, unless it is lost too.
    slope_before = -2 * promised
    slope_after = -2 * following.score @ iterate.step
    overshot = slope_after > -(1 - SUFFICIENT_GAIN) * slope_before
    return not overshot or step_is_small(problem, iterate, iterate.decrement, tolerance=0.0)


def _is_creeping(problem: GlmProblem, iterate: GlmIterate, previous_decrement: float) -> bool:
    """Return whether the steps gain next to nothing, yet hardly shrink."""
    deviance = iterate.totals.deviance
    if problem.family.can_separate:
        deviance += DEVIANCE_FLOOR
    gains_little = iterate.decrement**2 <= CREEPING_GAIN * deviance
    return gains_little and iterate.decrement > SLOW_RATE * previous_decrement


def _largest_move(problem: GlmProblem, iterate: GlmIterate) -> float:
    """Return `GlmProblem.largest_move`, or a bound that saves its pass over the rows.

    No leverage exceeds 1, so no row moves by more than the decrement over the root of its weight.
    """
    family = problem.family
    if family.predictor_unit > 0 and family.traits.convex and iterate.least_weight > 0:
        bound = iterate.decrement / math.sqrt(iterate.least_weight)
        if bound <= HARMLESS_BOUND:
            return min(bound, NEGLIGIBLE_MOVE)
    return problem.largest_move(iterate)


def _converged(iterate: GlmIterate, iterations: int, move: float) -> GlmDescent:
    """Take the last step too. It leaves about the share of itself by which it changes the rows' curvature."""
    share_left = min(CURVATURE_PER_MOVE * move + iterate.factorisation_error + ROUNDOFF, 1.0)
    return GlmDescent(
        iterate, IrlsEnding.CONVERGED, iterations, coef=iterate.coef + iterate.step, error=share_left * iterate.step
    )


@dataclass
class _SeparationSearch:
    """The searches for separation during one descent, which remembers whether any of them `failed`."""

    problem: GlmProblem
    failed: bool = False

    def run(self, iterate: GlmIterate, iterations: int, trust_step: bool) -> GlmDescent | None:
        """Return a descent that ends in separation, or None if none is proved."""
        try:
            separation = find_separation(self.problem, iterate, trust_step)
        except SeparationUndecided:
            self.failed = True
            return None
        if separation is None:
            return None
        return replace(GlmDescent.stopped_at(iterate, IrlsEnding.SEPARATED, iterations), separation=separation)
