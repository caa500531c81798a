"""The way from the end of a descent to a minimum that has been checked, or to the reason why there is none.

Most descents end at an ordinary minimum, which a few Newton steps with one Hessian confirm. The others get the full
tests of `verdict.py`, and descend again if those find a way on, as they do at a saddle.
"""

from dataclasses import dataclass

import numpy as np

from lsmodels.common import Array
from lsmodels.errors import FitError
from lsmodels.solvers.nonlinear.curves import CurveProblem, ExaminedPoint, independent_parameters
from lsmodels.solvers.nonlinear.identification import RANK_MARGIN_ANYWHERE
from lsmodels.solvers.nonlinear.marquardt import DescentStop, MarquardtDescent, marquardt
from lsmodels.solvers.nonlinear.newton import (
    NOISE_MARGIN,
    QuadraticModel,
    free_parameters,
    gauss_newton_model,
    newton_model_within_bounds,
)
from lsmodels.solvers.nonlinear.verdict import (
    CurveEnding,
    PointVerdict,
    is_in_endless_valley,
    most_excusable_decrement,
    polish_and_judge,
    runaway_parameters,
)

HANDOVER_TOLERANCE = 1e-4  # for a descent that is to be concluded: two Newton steps then reach double precision
MOST_ROUNDS = 8  # of descending, polishing, and leaving a saddle; it keeps a point that defies them from looping
# Near an ordinary minimum Newton's method converges so fast that anything slower is a sign of trouble.
MOST_QUICK_STEPS = 4
QUICK_CONVERGENCE = 10  # each of those steps must divide the decrement by this
# The second derivatives are slight if they are at most this share of the Gauss–Newton Hessian. The true Hessian is then
# positive definite, and Newton's step is at most 1/(1 − share) times as long as Gauss–Newton's.
SLIGHT_CURVATURE = 0.5

# The columns of a trace, after the cost.
_RADIUS = 1
_PARAMETERS = slice(2, None)


@dataclass(frozen=True, eq=False)
class CurveOutcome:
    """Where a nonlinear fit ended, and what kind of point that is."""

    point: ExaminedPoint
    trace: Array  # a row for each accepted point: the cost, the trust radius, and the parameters
    ending: CurveEnding
    errors: Array | None = None  # how far each parameter may be from the minimum, if there is one
    suspects: Array | None = None  # the parameters that drift, or that the model has stopped depending on

    @property
    def converged(self) -> bool:
        return self.errors is not None


def conclude(problem: CurveProblem, descent: MarquardtDescent, max_iter: int) -> CurveOutcome:
    """Take a descent on to a minimum that has been checked, or say why there is none. `max_iter` counts its steps."""
    steps_left = max_iter - descent.tries
    if descent.stop is DescentStop.SMALL_STEP and steps_left > 0:
        outcome = _conclude_quickly(problem, descent, steps_left)
        if outcome is not None:
            return outcome
    return _conclude_in_rounds(problem, descent, steps_left)


def _conclude_quickly(problem: CurveProblem, descent: MarquardtDescent, most_steps: int) -> CurveOutcome | None:
    """Finish by Newton steps that all use one Hessian. Return None at the first sign that the end isn't ordinary."""
    point = problem.examine(problem.clip(descent.theta + descent.step))
    if point is None or point.cost > descent.plane.cost + point.cost_noise:
        return None
    free = free_parameters(problem, point)
    model = newton_model_within_bounds(problem, point, free)
    if not _is_ordinary(model, free):
        return None

    path = [point]
    step, decrement = model.step, model.decrement
    lost_in_noise = NOISE_MARGIN * model.decrement_noise
    while decrement > model.decrement_noise:
        if len(path) >= min(MOST_QUICK_STEPS, most_steps):
            return None
        theta = problem.clip(point.theta + step)
        plane = problem.evaluate(theta)
        if plane is None or plane.cost > point.cost + point.cost_noise:
            return None
        step, next_decrement = model.step_from(plane)
        if next_decrement > max(decrement / QUICK_CONVERGENCE, lost_in_noise):
            return None
        decrement = next_decrement
        point = ExaminedPoint(theta, plane, point.sums)
        path.append(point)
        if decrement <= lost_in_noise:
            break

    if decrement > most_excusable_decrement(point, free):
        return None
    if problem.has_bounds and not np.array_equal(free, free_parameters(problem, point)):
        return None
    errors = np.abs(step) + model.step_noise
    return CurveOutcome(point, _extended(descent.trace, path), CurveEnding.MINIMUM, errors=errors)


def _is_ordinary(model: QuadraticModel, free: Array) -> bool:
    """Return whether the Hessian is positive definite, all parameters are settled, and none is nearly aliased."""
    if model.rank < len(free) or model.falling.size or len(model.unsettled()):
        return False
    point = model.point
    kept = independent_parameters(point.plane, free, point.jacobian_errors, RANK_MARGIN_ANYWHERE).kept
    return len(kept) == len(free)


def confirm_on_sample(problem: CurveProblem, sample: CurveProblem, descent: MarquardtDescent) -> CurveOutcome | None:
    """Accept the end of a descent on many rows, if a sample of them shows that the second derivatives are slight.

    Return None if it doesn't, or if the end isn't an ordinary one. This saves forming the Hessian of all rows.
    """
    if descent.stop is not DescentStop.SMALL_STEP:
        return None
    sampled = sample.examine(descent.theta)
    if sampled is None:
        return None
    sums = sampled.sums.scaled(problem.rows.shape[0] / sample.rows.shape[0])
    point = ExaminedPoint(descent.theta, descent.plane, sums)
    free = free_parameters(problem, point)
    model = gauss_newton_model(point, free)
    if model.rank < len(free) or len(model.unsettled()):
        return None
    if np.linalg.norm(model.inverse_root.T @ sums.curvature @ model.inverse_root) > SLIGHT_CURVATURE:
        return None
    errors = np.abs(model.step) / (1 - SLIGHT_CURVATURE) + model.step_noise
    return CurveOutcome(point, descent.trace, CurveEnding.MINIMUM, errors=errors)


def _conclude_in_rounds(problem: CurveProblem, descent: MarquardtDescent, steps_left: int) -> CurveOutcome:
    """Descend, polish and judge in turn, until the point is a minimum or there is no way on."""
    trace, theta = descent.trace, descent.theta
    restarted = False  # whether `theta` is a lower point that the last verdict found, which the trace lacks
    for round_number in range(MOST_ROUNDS):
        first_round = round_number == 0
        # The descent given has a loose tolerance, so it goes on unless it was stuck.
        if not first_round or descent.stop in (DescentStop.SMALL_STEP, DescentStop.LIMIT):
            plane = descent.plane if theta is descent.theta else _examine_again(problem, theta).plane
            descent = marquardt(problem, theta, plane, steps_left, patient=not (first_round or restarted))
            trace = np.vstack([trace, descent.trace if restarted else descent.trace[1:]])
            steps_left -= descent.tries

        point = _examine_again(problem, descent.theta)
        path, verdict = polish_and_judge(problem, point, trace[:, _PARAMETERS], steps_left)
        if path:
            point = path[-1]
            trace = _extended(trace, path)
            steps_left -= len(path)
        if verdict.errors is not None or steps_left <= 0:
            break

        restarted = verdict.restart is not None
        theta = point.theta if verdict.restart is None else verdict.restart
        polishing_helped = point.cost < descent.plane.cost - point.cost_noise
        may_get_unstuck = verdict.ending is CurveEnding.STALLED and (first_round or polishing_helped)
        if not (restarted or may_get_unstuck or descent.stop is DescentStop.CRAWLING):
            break

    verdict = _final_verdict(problem, point, verdict, steps_left)
    return CurveOutcome(point, trace, verdict.ending, errors=verdict.errors, suspects=verdict.suspects)


def _final_verdict(problem: CurveProblem, point: ExaminedPoint, verdict: PointVerdict, steps_left: int) -> PointVerdict:
    """Return the verdict with the best explanation of a failure, now that nothing more will be tried."""
    if verdict.errors is None and steps_left <= 0:
        return verdict._replace(ending=CurveEnding.LIMIT)
    if verdict.ending is CurveEnding.STALLED:
        free = free_parameters(problem, point)
        if is_in_endless_valley(point, free):
            return PointVerdict(CurveEnding.DRIFT, suspects=runaway_parameters(point, free))
    return verdict


def _extended(trace: Array, path: list[ExaminedPoint]) -> Array:
    """Return the trace with rows for steps that no trust region governed. They repeat the last radius."""
    radius = trace[-1, _RADIUS]
    return np.concatenate([trace, [[point.cost, radius, *point.theta.tolist()] for point in path]])


def _examine_again(problem: CurveProblem, theta: Array) -> ExaminedPoint:
    """Examine a point at which the model has been finite before."""
    point = problem.examine(theta)
    if point is None:
        raise FitError(
            "the model was finite at some parameters and then not at the same ones; the data, and any function from "
            "env=, must give the same values each time"
        )
    return point
