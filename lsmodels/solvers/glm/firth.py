"""Firth's estimates: the root of the score with the mean bias reduction of Kosmidis and Firth (2009).

Under a canonical link that root maximises the likelihood with Jeffreys' penalty, and steps are judged by it. Under
other links there is no such objective, and they are judged by the length of the next step.
"""

import math
from dataclasses import replace

from lsmodels.common import Array
from lsmodels.solvers.glm.descent import (
    NEGLIGIBLE_MOVE,
    TOLERANCE,
    GlmDescent,
    IrlsEnding,
    deviance_noise,
    step_is_small,
)
from lsmodels.solvers.glm.problem import GlmIterate, GlmProblem, ImpossibleMean
from lsmodels.solvers.rows import Block
from lsmodels.solvers.threads import stop_if_cancelled

SCORING_TOLERANCE = 1e-14  # tighter than for Newton's method, whose last step doubles the digits
MOST_HALVINGS = 60  # a step halved this often is below the rounding of its first length
GROWTH_ALLOWED = 2.0  # where there is no objective, a step is refused if the next one is this many times as long
# Scoring ignores the adjustment's own slope, so its steps over- or undershoot by a steady ratio. Once the decrement is
# within NEAR_ROOT of the deviance's root a secant measures that ratio, and the next step is stretched to suit, within
# these limits.
NEAR_ROOT = 0.1
SHORTEST_LENGTH = 0.05
LONGEST_LENGTH = 2.0
SLOWEST_RATE = 0.9  # beyond it the secant is not believed; it also bounds what is left, at ten times the last step


def descend_firth(problem: GlmProblem, start: GlmIterate, max_iter: int) -> GlmDescent:
    """Iterate by scoring from `start` to the root of the adjusted score."""
    iterate = _adjusted_iterate(problem, start.coef)
    if iterate is None:
        return GlmDescent.stopped_at(start, IrlsEnding.STALLED, 0)
    previous_decrement = math.inf
    length = 1.0
    for iteration in range(1, max_iter + 1):
        stop_if_cancelled()
        if _is_negligible(problem, iterate, previous_decrement, SCORING_TOLERANCE):
            return _verdict(problem, iterate, length, iteration)
        advanced = _advance(problem, iterate, length)
        if advanced is None:
            return _verdict(problem, iterate, length, iteration)
        previous_decrement = iterate.decrement
        iterate, length = advanced
    return GlmDescent.stopped_at(iterate, IrlsEnding.OUT_OF_STEPS, max_iter)


def _is_negligible(problem: GlmProblem, iterate: GlmIterate, previous_decrement: float, tolerance: float) -> bool:
    """Return whether the step is negligible both for the deviance and for every row."""
    small = step_is_small(problem, iterate, previous_decrement, tolerance)
    return small and problem.largest_move(iterate) <= NEGLIGIBLE_MOVE


def _verdict(problem: GlmProblem, iterate: GlmIterate, length: float, iterations: int) -> GlmDescent:
    """Judge the last iterate. One that failed to advance has converged all the same if its step is mere rounding."""
    if not _is_negligible(problem, iterate, iterate.decrement, TOLERANCE):
        return GlmDescent.stopped_at(iterate, IrlsEnding.STALLED, iterations)
    coef = iterate.coef + length * iterate.step
    return GlmDescent(iterate, IrlsEnding.CONVERGED, iterations, coef=coef, error=iterate.step / (1 - SLOWEST_RATE))


def _adjusted_iterate(problem: GlmProblem, coef: Array) -> GlmIterate | None:
    """Return the iterate with Firth's score, step and objective; None if it is impossible or weights have vanished."""
    try:
        plain = problem.evaluate(coef, expected=True)
    except ImpossibleMean:
        return None
    if plain is None or plain.damped:
        return None
    family = problem.family
    factorisation = plain.for_shifted_rows()

    def adjustment(block: Block) -> Array:
        y, prior = family.observed(block)
        eta = block.predictor(coef)
        leverage = family.terms(y, prior, eta).information * factorisation.row_variances(block.x)
        of_block: Array = block.x.T @ (0.5 * leverage * family.link.relative_curvature(eta))
        return of_block

    score = plain.score + problem.rows.fold(adjustment, shift=problem.shift)
    totals = plain.totals._replace(objective=plain.totals.deviance - factorisation.log_determinant)
    return replace(plain, totals=totals, score=score, step=factorisation.backward(factorisation.forward(score)))


def _advance(problem: GlmProblem, iterate: GlmIterate, length: float) -> tuple[GlmIterate, float] | None:
    """Return the next iterate and the length to try from it, or None if no halving of `length` brings a gain."""
    for _ in range(MOST_HALVINGS):
        following = _adjusted_iterate(problem, iterate.coef + length * iterate.step)
        if following is not None and _improves(problem, iterate, following):
            return following, _next_length(iterate, following, length)
        length /= 2
    return None


def _next_length(iterate: GlmIterate, following: GlmIterate, length: float) -> float:
    """Return the length that by the secant would have reached the root, or 1 where the secant can't be trusted."""
    rate = float(following.score @ iterate.step) / iterate.decrement**2  # the share of the score that the step left
    if rate >= SLOWEST_RATE or following.decrement > NEAR_ROOT * math.sqrt(abs(following.totals.deviance)):
        return 1.0
    return min(max(length / (1 - rate), SHORTEST_LENGTH), LONGEST_LENGTH)


def _improves(problem: GlmProblem, iterate: GlmIterate, following: GlmIterate) -> bool:
    """Return whether to accept `following`. Where the objective's change is lost in rounding, the step decides."""
    if not problem.family.traits.canonical:
        return following.decrement < GROWTH_ALLOWED * iterate.decrement
    gain = iterate.totals.objective - following.totals.objective
    determinant_noise = iterate.factorisation_error * len(iterate.coef)
    noise = deviance_noise(problem, iterate) + determinant_noise
    return gain > noise or (gain >= -noise and following.decrement < iterate.decrement)
