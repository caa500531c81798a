"""Firth's estimates: the root of the score with the mean bias reduction of Kosmidis and Firth (2009).

Under a canonical link that root maximises the likelihood with Jeffreys' penalty, and steps are judged by it. Under
other links there is no such objective, and they are judged by the length of the next step.
"""

import math
from dataclasses import replace

from lsmodels.common import Array
from lsmodels.solvers.glm.descent import NEGLIGIBLE_MOVE, Descent, Ending, deviance_noise, is_small
from lsmodels.solvers.glm.links import LINKS
from lsmodels.solvers.glm.problem import Impossible, Point, Problem
from lsmodels.solvers.rows import Block
from lsmodels.solvers.threads import stop_if_cancelled

TOLERANCE = 1e-14  # tighter than for Newton's method, whose last step doubles the digits
MOST_HALVINGS = 60
GROWTH_ALLOWED = 2.0  # of the step, where there is no objective
# Scoring ignores the adjustment's own slope, so its steps over- or undershoot by a steady factor. Within NEAR of the
# root of the deviance a secant measures that factor, and the next step is stretched to suit, within these limits.
NEAR = 0.1
SHORTEST, LONGEST = 0.05, 2.0
SLOWEST_RATE = 0.9  # beyond it the secant is not believed; it also bounds what is left, at ten times the last step


def _adjusted(problem: Problem, coef: Array) -> Point | None:
    """The point with Firth's score, step and objective; None if it is impossible or some weights have vanished."""
    try:
        point = problem.at(coef, expected=True)
    except Impossible:
        return None
    if point is None or point.damped:
        return None
    family, factorisation = problem.family, replace(point.factorisation, shift=None)  # type: ignore[type-var]

    def adjustment(block: Block) -> Array:
        eta = block.predictor(coef)
        leverage = family.terms(*family.observed(block), eta).information * factorisation.row_variances(block.x)
        return block.x.T @ (0.5 * leverage * LINKS[family.link].bend(eta))

    score = point.score + problem.rows.fold(adjustment, shift=problem.shift)
    totals = point.totals._replace(objective=point.totals.deviance - factorisation.log_determinant)
    return replace(point, totals=totals, score=score, step=factorisation.backward(factorisation.forward(score)))


def _improves(problem: Problem, old: Point, new: Point) -> bool:
    if not problem.family.canonical:
        return new.size < GROWTH_ALLOWED * old.size
    gain, noise = old.totals.objective - new.totals.objective, deviance_noise(problem, old)
    noise += old.factor_error * len(old.coef)  # that of the determinant
    return gain > noise or (gain >= -noise and new.size < old.size)


def _advance(problem: Problem, point: Point, length: float) -> tuple[Point, float] | None:
    """The next point, and the length to try from it."""
    for _ in range(MOST_HALVINGS):
        new = _adjusted(problem, point.coef + length * point.step)
        if new is not None and _improves(problem, point, new):
            rate = float(new.score @ point.step) / point.size**2
            if rate >= SLOWEST_RATE or new.size > NEAR * math.sqrt(abs(new.totals.deviance)):
                return new, 1.0
            return new, min(max(length / (1 - rate), SHORTEST), LONGEST)
        length /= 2
    return None


def descend_firth(problem: Problem, first: Point, max_iter: int) -> Descent:
    """Iterate by scoring from `first` to the root of the adjusted score."""
    point = _adjusted(problem, first.coef)
    if point is None:
        return Descent.at(first, Ending.STALLED, 0)
    size_before, length = math.inf, 1.0
    for iteration in range(1, max_iter + 1):
        stop_if_cancelled()
        found = None
        small = is_small(problem, point, size_before, TOLERANCE)
        if not small or problem.largest_move(point) > NEGLIGIBLE_MOVE:
            found = _advance(problem, point, length)
        if found is None:  # it may have failed to advance because its step is mere rounding
            if is_small(problem, point, point.size) and problem.largest_move(point) <= NEGLIGIBLE_MOVE:
                coef = point.coef + length * point.step
                return Descent(point, Ending.CONVERGED, iteration, coef, point.step / (1 - SLOWEST_RATE))
            return Descent.at(point, Ending.STALLED, iteration)
        size_before, (point, length) = point.size, found
    return Descent.at(point, Ending.OUT_OF_STEPS, max_iter)
