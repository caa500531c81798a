"""Nonlinear least squares, from a start to the record of its solution."""

import math
from collections.abc import Iterator

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.factorisation import Triangular
from lsmodels.solvers.nonlinear.conclusion import HANDOVER_TOLERANCE, CurveOutcome, conclude, confirm_on_sample
from lsmodels.solvers.nonlinear.curves import CurveProblem, TangentPlane, independent_parameters
from lsmodels.solvers.nonlinear.marquardt import (
    CRAWL_DROP,
    FIRST_RADIUS,
    FULL_TOLERANCE,
    DescentStop,
    MarquardtDescent,
    descend_from,
    marquardt,
)
from lsmodels.solvers.nonlinear.start_search import CLEARLY_LOWER, solve_linear_parameters
from lsmodels.solvers.nonlinear.verdict import CurveEnding
from lsmodels.solvers.rows import StoredRows
from lsmodels.solvers.solution import Solution

# With many rows, most of the way is gone by a pilot descent on a sample of them.
PILOT_ROWS = 2**13
LEAST_ROWS_FOR_PILOT = 8 * PILOT_ROWS  # with fewer, a pass over the sample would save too little
PILOT_TOLERANCE = 1e-3  # well within the sample's own standard errors
CURVATURE_ROWS = 2**11  # enough to see whether the second derivatives matter
PASSES_AFTER_PILOT = 8  # a descent on all rows that takes more is not an ordinary one

# A long or failed descent is repeated in other ways, its rivals.
DIRECT_STEPS = 15  # a descent that takes more counts as long
RIVAL_STEPS = 300  # a rival is given up if it isn't the lowest after so many
MOST_DESCENTS_ON_MANY_ROWS = 2  # with more rows than a pilot has, each is too dear for more
BOLD_RADIUS = 1.0  # the first rival's first step may change the parameters by their own size
# For each further rival, the relative standard deviation of the noise on its start, and its first radius. The values
# only have to differ enough to take different paths.
JITTERED_RIVALS = ((0.0, 0.3), (0.05, 0.1), (0.05, 0.3), (0.1, 0.1), (0.1, 0.3))
SAME_WAY = 0.25  # a rival is on an earlier descent's way if no parameter differs by more than this share of itself
# Two ends count as equal if their residuals' lengths differ by this share, or, for a minimum, by so many roundings.
EQUAL_RESIDUALS = 1e-9
EQUAL_ROUNDINGS = 100
LOG_SCALE_FROM = 1e-3  # above this share of its start a parameter's distance is a ratio; below, it can cross zero


def solve_from(problem: CurveProblem, theta: Array, max_iter: int) -> CurveOutcome | None:
    """Make one descent, and judge its end. Return None if the model is undefined at the start."""
    descent = descend_from(problem, theta, max_iter, HANDOVER_TOLERANCE)
    return None if descent is None else conclude(problem, descent, max_iter)


def minimise(problem: CurveProblem, start: Array, linear: Array, max_iter: int) -> CurveOutcome | None:
    """Return the best end of some descents from `start`, or None if the model is undefined there.

    Where a long or failed descent ends depends on its first steps, so it is repeated with another first radius, and
    from nearby points where the `linear` parameters are solved for. The lowest end wins; among equal ones, such as
    the same curve with two terms swapped, the minimum nearest to the start.
    """
    if problem.rows.shape[0] >= LEAST_ROWS_FOR_PILOT:
        outcome = _solve_after_pilot(problem, start, max_iter)
        if outcome is not None:
            return outcome
    plane = problem.evaluate(start)
    if plane is None:
        return None
    descent = marquardt(problem, start, plane, max_iter, HANDOVER_TOLERANCE, FIRST_RADIUS)
    outcomes = [conclude(problem, descent, max_iter)]
    if _is_enough(problem, outcomes):
        return outcomes[0]

    for theta, first_radius in _rival_starts(problem, start, linear):
        rival_plane = plane if theta is start else problem.evaluate(theta)
        if rival_plane is None:
            continue
        budget = min(max_iter, RIVAL_STEPS)
        descent = marquardt(problem, theta, rival_plane, budget, HANDOVER_TOLERANCE, first_radius)
        few_rows = problem.rows.shape[0] <= PILOT_ROWS  # with more, this rival is the last in any case
        if few_rows and any(_has_joined_drift(descent, earlier) for earlier in outcomes):
            continue
        rival = conclude(problem, descent, budget)
        cut_short = rival.ending is CurveEnding.LIMIT and budget < max_iter
        if not cut_short:
            outcomes.append(rival)
        elif rival.point.cost < _least_cost(outcomes) * (1 - CLEARLY_LOWER):
            outcomes.append(conclude(problem, descent, max_iter))
        if _is_enough(problem, outcomes):
            break
    return min(_lowest(outcomes), key=lambda end: (not end.converged, float(distance_from(start, end.point.theta))))


def _solve_after_pilot(problem: CurveProblem, start: Array, max_iter: int) -> CurveOutcome | None:
    """Return the minimum, if a descent on a sample of the rows leads to an ordinary one."""
    sample = problem.on_sample(PILOT_ROWS)
    if sample is None:
        return None
    pilot = descend_from(sample, start, max_iter, PILOT_TOLERANCE)
    if pilot is None or pilot.stop is DescentStop.LIMIT or not _has_full_rank(sample, pilot.plane):
        return None
    descent = descend_from(problem, pilot.theta, min(max_iter, PASSES_AFTER_PILOT), FULL_TOLERANCE)
    if descent is None:
        return None
    outcome = confirm_on_sample(problem, sample.on_sample(CURVATURE_ROWS) or sample, descent)
    if outcome is None:
        outcome = conclude(problem, descent, max_iter)
    return outcome if outcome.converged and _has_full_rank(problem, outcome.point.plane) else None


def _has_full_rank(problem: CurveProblem, plane: TangentPlane) -> bool:
    adjustable = problem.adjustable
    return len(independent_parameters(plane, adjustable).kept) == len(adjustable)


def _rival_starts(problem: CurveProblem, start: Array, linear: Array) -> Iterator[tuple[Array, float]]:
    """Yield the start and the first radius of each rival. Rows that aren't in memory have only one rival."""
    yield start, BOLD_RADIUS
    sample = problem.rows.sample(PILOT_ROWS)
    if not isinstance(sample, StoredRows):
        return
    block = sample.whole()
    for multipliers, first_radius in jitters(len(start)):
        with np.errstate(all="ignore"):
            theta = solve_linear_parameters(problem, block, start * multipliers, linear).theta
        yield theta, first_radius


def jitters(count: int) -> Iterator[tuple[Array, float]]:
    """Yield, for each jittered rival, what the `count` parameters of the start are multiplied by, and its radius."""
    rng = np.random.default_rng(0)
    for jitter, first_radius in JITTERED_RIVALS:
        yield 1 + jitter * rng.standard_normal(count), first_radius


def _has_joined_drift(descent: MarquardtDescent, earlier: CurveOutcome) -> bool:
    """Return whether a descent has come to crawl along a way that an earlier one followed, and found to be endless.

    To follow it again would take most of the time of a fit that fails, and end in the same way.
    """
    if earlier.ending is not CurveEnding.DRIFT or descent.stop is not DescentStop.CRAWLING:
        return False
    costs, visited = earlier.trace[:, 0], earlier.trace[:, 2:]
    same_cost = np.abs(costs - descent.plane.cost) <= CRAWL_DROP * descent.plane.cost
    same_place = (np.abs(visited - descent.theta) <= SAME_WAY * np.abs(descent.theta)).all(axis=1)
    return bool((same_cost & same_place).any()) and descent.plane.cost >= earlier.point.cost


def _is_enough(problem: CurveProblem, outcomes: list[CurveOutcome]) -> bool:
    """Return whether no further rival is called for, after the descents that ended in these outcomes."""
    many_rows = problem.rows.shape[0] > PILOT_ROWS
    if many_rows and len(outcomes) >= MOST_DESCENTS_ON_MANY_ROWS:
        return True
    if not many_rows and len(outcomes[0].trace) > DIRECT_STEPS:
        return False
    latest = outcomes[-1]
    return latest.converged and latest in _lowest(outcomes)


def _least_cost(outcomes: list[CurveOutcome]) -> float:
    return min(outcome.point.cost for outcome in outcomes)


def _lowest(outcomes: list[CurveOutcome]) -> list[CurveOutcome]:
    """Return those outcomes whose cost can't be told from the least. A minimum is allowed its own rounding."""
    limit = _least_cost(outcomes) ** 0.5 * (1 + EQUAL_RESIDUALS)
    lowest = []
    for outcome in outcomes:
        allowance = EQUAL_ROUNDINGS * outcome.point.rounding if outcome.converged else 0.0
        if outcome.point.plane.residual_norm <= limit + allowance:
            lowest.append(outcome)
    return lowest


def distance_from(start: Array, theta: Array) -> Array:
    """Return the distance from the start on a log scale that keeps signs. A start of zero has no scale, and no say."""
    units = np.where(start == 0, np.inf, LOG_SCALE_FROM * np.abs(start))
    distance: Array = np.linalg.norm(np.arcsinh(theta / units) - np.arcsinh(start / units), axis=0)
    return distance


def solution_of(problem: CurveProblem, outcome: CurveOutcome, nobs: int) -> Solution:
    """Return the record of the linear least-squares problem in which the fit ends, for inference."""
    theta, plane = outcome.point.theta, outcome.point.plane
    kept, r = independent_parameters(plane, problem.adjustable, outcome.point.jacobian_errors)
    factorisation = Triangular(r)
    # That problem's response is Jθ plus the residuals. One part of it lies in the tangent plane, and the rest off it.
    in_plane = plane.r.take(kept, axis=1).dot(theta[kept]) + plane.effects
    squares_off_plane = max(plane.cost - plane.effects.dot(plane.effects), 0.0)
    df_residual = nobs - len(kept)
    stopping_error = math.inf
    if outcome.errors is not None:
        stopping_error = float((outcome.errors[kept] / factorisation.kappa_b).max(initial=0.0))
    return Solution(
        factorisation=factorisation,
        coef=theta,
        kept=kept,
        residual_norm=plane.residual_norm,
        response_norm=math.sqrt(in_plane.dot(in_plane) + squares_off_plane),
        dispersion=plane.cost / df_residual if df_residual > 0 else math.nan,
        df_residual=df_residual,
        stopping_error=stopping_error,
    )
