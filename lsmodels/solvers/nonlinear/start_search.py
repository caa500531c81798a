"""The choice of a start among many candidates, in stages that spend ever more on ever fewer of them."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.nonlinear.curves import CurveProblem
from lsmodels.solvers.nonlinear.marquardt import DescentStop, MarquardtDescent, descend_from
from lsmodels.solvers.rows import Block, StoredRows

# The search sees only a sample of the rows: enough to show the curve's shape, and few enough for thousands of passes.
LEAST_SEARCH_ROWS = 300
SEARCH_ROWS_PER_PARAMETER = 20
COLLINEAR = 1e-10  # smaller singular values are dropped, lest nearly equal terms get huge coefficients that cancel
SAME_CANDIDATE = 1e-4  # candidates whose costs differ by less than this share probably give the same curve
# The best candidates tend to lie in one basin. So they get only half of the tries, and the rest go to every fifth.
CANDIDATE_STRIDE = 5

SEARCH_TOLERANCE = 1e-6  # of the descents, which only have to rank their ends
CLEARLY_LOWER = 1e-6  # the share by which the costs of two unfinished descents must differ to be told apart
HEAT_STEPS = 25  # for every try: enough to show which are on their way down
FINAL_STEPS = 400  # for the finalists: enough to follow a long valley
TRIES_PER_FINALIST = 6
LEAST_FINALISTS = 2


class StartCandidate(NamedTuple):
    """Some parameters with their cost, which is infinite where the model is undefined."""

    theta: Array
    cost: float


def solve_linear_parameters(problem: CurveProblem, block: Block, theta: Array, linear: Array) -> StartCandidate:
    """Return `theta` with the best values, on one block, for the parameters in which the model is `linear`."""
    theta = np.clip(theta, problem.lower, problem.upper)
    theta[linear] = 0.0
    values, jacobian = problem.curve.at(theta, block)
    root_weights = np.ones(len(block.y)) if block.weights is None else block.weights**0.5
    residual = (block.y - values) * root_weights
    columns = jacobian[:, linear] * root_weights[:, None]
    norms = np.sqrt(np.einsum("ij,ij->j", columns, columns))
    if not (np.isfinite(residual @ residual) and np.isfinite(norms).all()):
        return StartCandidate(theta, math.inf)
    if len(linear):
        norms[norms == 0] = 1.0
        coef = np.linalg.lstsq(columns / norms, residual, rcond=COLLINEAR)[0] / norms
        theta[linear] = np.clip(coef, problem.lower[linear], problem.upper[linear])
        residual -= columns @ theta[linear]
    return StartCandidate(theta, float(residual @ residual))


def best_start(problem: CurveProblem, candidates: Iterable[Array], linear: Array, tries: int) -> Array | None:
    """Return the best start that the candidates lead to, or None if the model is finite at none of them.

    All are screened by their cost on a sample of the rows, which must be in memory. Short descents are made from
    `tries` of them, and long ones from the best ends of those.
    """
    sample_size = max(LEAST_SEARCH_ROWS, SEARCH_ROWS_PER_PARAMETER * len(problem.lower))
    sample = problem.on_sample(sample_size) or problem
    assert isinstance(sample.rows, StoredRows)
    block = sample.rows.whole()
    with np.errstate(all="ignore"):
        screened = [solve_linear_parameters(sample, block, theta, linear) for theta in candidates]
    distinct = _distinct_by_cost(screened)
    starts = (distinct[: tries // 2] + distinct[tries // 2 :: CANDIDATE_STRIDE])[:tries]
    finalists = _ranked_ends(sample, starts, HEAT_STEPS)[: max(tries // TRIES_PER_FINALIST, LEAST_FINALISTS)]
    ends = _ranked_ends(sample, finalists, FINAL_STEPS)
    return ends[0] if ends else None


def _distinct_by_cost(candidates: list[StartCandidate]) -> list[Array]:
    """Return the parameters by rising cost, without those whose cost is infinite or repeats the one before."""
    distinct = []
    previous_cost = -math.inf
    for candidate in sorted(candidates, key=lambda candidate: candidate.cost):
        if previous_cost * (1 + SAME_CANDIDATE) < candidate.cost < math.inf:
            distinct.append(candidate.theta)
        previous_cost = candidate.cost
    return distinct


def _ranked_ends(problem: CurveProblem, starts: list[Array], max_iter: int) -> list[Array]:
    """Descend from each start, and return the ends by rising cost. Among the lowest, a likely minimum comes first."""
    attempts = (descend_from(problem, theta, max_iter, SEARCH_TOLERANCE) for theta in starts)
    descents = [descent for descent in attempts if descent is not None]
    least_cost = min((descent.plane.cost for descent in descents), default=0.0)

    def rank(descent: MarquardtDescent) -> tuple[bool, float]:
        like_a_minimum = descent.stop is DescentStop.SMALL_STEP and bool(descent.plane.jacobian_norms.all())
        preferred = like_a_minimum and descent.plane.cost <= least_cost * (1 + CLEARLY_LOWER)
        return not preferred, descent.plane.cost

    return [descent.theta for descent in sorted(descents, key=rank)]
