"""A maximum on the boundary: where some mean is 0, or some probability 1, under a link that can get there.

Newton's steps jam against such an edge. So a logarithmic barrier holds the rows off it, and is lowered in stages until
they are as close as rounding allows (Fiacco and McCormick 1968). The rows that follow the barrier down are those on the
edge. If there are none the maximum is inside after all, and plain Newton steps finish the fit.
"""

import math
from dataclasses import replace

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.glm.descent import GlmDescent, IrlsEnding, descend
from lsmodels.solvers.glm.problem import PREDICTOR_ROUNDING, GlmProblem, ImpossibleMean, predictor_rounding
from lsmodels.solvers.rows import Block

FIRST_BARRIER = 0.1  # as a share of the mean deviance of a row, so that the data outweighs it from the start
# Each stage multiplies the barrier by this. A row on the edge comes closer by the same ratio, or at the least its root.
LOWERING = 0.01
MOST_STAGES = 10  # by then the barrier is below the rounding of the deviance
EDGE_SHRINKAGE = 0.5  # a row whose distance from the edge shrinks to less than this in one stage is on the edge
LEAST_DISTANCE = 1e4  # in roundings of the predictor: one more stage must leave every mean safely possible


def follow_barrier(problem: GlmProblem, blocked: GlmDescent, max_iter: int) -> GlmDescent:
    """Go on to the maximum from where plain Newton steps were `blocked` by an edge."""
    barrier = min(FIRST_BARRIER * blocked.deviance / problem.rows.shape[0], FIRST_BARRIER * _least_pull(problem))
    previous_barrier = barrier
    previous = blocked
    iterations = blocked.iterations
    for stage in range(MOST_STAGES):
        with_barrier = replace(problem, barrier=barrier)
        try:
            # With the curvature of the stage before, the first step lands each row at its new distance from the edge.
            start = with_barrier.evaluate(previous.iterate.coef, stiffness=previous_barrier)
        except ImpossibleMean:
            start = None
        if start is None or not barrier > 0:
            return replace(previous, ending=IrlsEnding.STALLED, iterations=iterations)

        current = descend(with_barrier, start, max(max_iter - iterations, 1))
        iterations += current.iterations
        if not current.converged:
            return replace(current, iterations=iterations)

        # The first stage began wherever the steps had jammed, so its moves say nothing about the edge.
        comparable = stage > 0
        edge_rows, at_limit = _rows_on_edge(problem, previous.coef, current.coef)
        if comparable and not edge_rows and (start := problem.evaluate(current.coef)) is not None:
            inside = descend(problem, start, max(max_iter - iterations, 1))
            iterations += inside.iterations
            if inside.converged:
                return replace(inside, iterations=iterations)

        next_move = LOWERING**0.5 * (current.coef - previous.coef)
        previous = replace(current, error=next_move, edge_rows=edge_rows)
        if comparable and at_limit:
            break
        previous_barrier = barrier
        barrier = LOWERING * barrier
    return replace(previous, iterations=iterations)


def _least_pull(problem: GlmProblem) -> float:
    """Return the barrier that would outweigh some row's deviance at any distance, and so push its mean to infinity."""
    family = problem.family
    if family.distribution.pull_to_edge == math.inf:
        return math.inf

    def least_weight(block: Block) -> float:
        prior = family.prior_weights(block)
        return 1.0 if prior is None else float(prior.min(initial=math.inf, where=prior > 0))

    return family.distribution.pull_to_edge * problem.rows.fold(least_weight, min)


def _rows_on_edge(problem: GlmProblem, coef_before: Array, coef_after: Array) -> tuple[int, bool]:
    """Return how many rows followed the barrier down between two stages, and whether any can come no closer."""
    family = problem.family

    def count_rows(block: Block) -> Array:
        y, prior = family.observed(block)
        before = np.abs(family.from_edge(y, prior, block.predictor(coef_before)))
        after = np.abs(family.from_edge(y, prior, block.predictor(coef_after)))
        rounding = predictor_rounding(block, coef_after) + PREDICTOR_ROUNDING * family.predictor_unit
        return np.array([(after < EDGE_SHRINKAGE * before).sum(), (after < LEAST_DISTANCE * rounding).sum()])

    on_edge, at_limit = problem.rows.fold(count_rows, shift=problem.shift)
    return int(on_edge), bool(at_limit)
