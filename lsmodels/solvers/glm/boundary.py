"""A maximum on the boundary: where some mean is 0, or some probability 1, under a link that can get there.

Newton's steps jam against such an edge. So a logarithmic barrier holds the rows off it, and is lowered in stages until
they are as close as rounding allows (Fiacco and McCormick 1968). The rows that follow the barrier down are those on the
edge. If there are none the maximum is inside after all, and plain Newton steps finish the fit.
"""

from dataclasses import replace

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.glm.descent import Descent, Ending, descend
from lsmodels.solvers.glm.problem import PREDICTOR_ROUNDING, Impossible, Problem, predictor_rounding
from lsmodels.solvers.rows import Block

FIRST_BARRIER = 0.1  # of the mean deviance of a row
LOWERING = 0.01  # at each stage. A row on the edge comes closer by this factor, or at the least by its root.
MOST_STAGES = 10
FOLLOWS = 0.5  # a row whose distance from the edge shrinks to less than this in one stage is on the edge
LEAST_DISTANCE = 1e4  # in roundings of the predictor: one more stage must leave every mean safely possible


def _rows_on_edge(problem: Problem, before: Array, after: Array) -> tuple[int, bool]:
    """How many rows followed the barrier down between two stages, and whether any can come no closer."""
    family = problem.family

    def reduce(block: Block) -> Array:
        y, prior = family.observed(block)
        old, new = (np.abs(family.from_edge(y, prior, block.predictor(coef))) for coef in (before, after))
        rounding = predictor_rounding(block, after) + PREDICTOR_ROUNDING * family.predictor_unit
        return np.array([(new < FOLLOWS * old).sum(), (new < LEAST_DISTANCE * rounding).sum()])

    following, closest = problem.rows.fold(reduce, shift=problem.shift)
    return int(following), bool(closest)


def follow_barrier(problem: Problem, blocked: Descent, max_iter: int) -> Descent:
    """Go on from where plain Newton steps were `blocked` by an edge."""
    barrier = FIRST_BARRIER * blocked.point.totals.deviance / problem.rows.shape[0]
    stiffness, last, iterations = barrier, blocked, blocked.iterations
    for stage in range(MOST_STAGES):
        barred = replace(problem, barrier=barrier)
        try:
            # With the curvature of the stage before, the first step lands each row at its new distance from the edge.
            point = barred.at(last.point.coef, stiffness=stiffness)
        except Impossible:
            point = None
        if point is None or not barrier > 0:
            return replace(last, ending=Ending.STALLED, iterations=iterations)
        found = descend(barred, point, max(max_iter - iterations, 1))
        iterations += found.iterations
        if found.ending is not Ending.CONVERGED:
            return replace(found, iterations=iterations)
        edge_rows, closest = _rows_on_edge(problem, last.coef, found.coef)
        if stage > 0 and not edge_rows and (point := problem.at(found.coef)) is not None:
            inside = descend(problem, point, max(max_iter - iterations, 1))
            iterations += inside.iterations
            if inside.ending is Ending.CONVERGED:
                return replace(inside, iterations=iterations)
        last = replace(found, error=LOWERING**0.5 * (found.coef - last.coef), edge_rows=edge_rows)
        if stage > 0 and closest:
            break
        stiffness, barrier = barrier, LOWERING * barrier
    return replace(last, iterations=iterations)
