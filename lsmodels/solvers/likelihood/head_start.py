"""With many rows, a start so near the maximum that few Hessians of them all are needed.

It is the maximum on a sample, which leaves about four of Newton's steps. Where the score is cheap, steps that reuse a
Hessian do most of that work. Nothing here has to be right: the climb that follows has all the safeguards.
"""

import math
from functools import partial

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.likelihood.newton import SETTLED_LENGTH, Ending, climb
from lsmodels.solvers.likelihood.problem import HasCheapScore, Likelihood, with_weight
from lsmodels.solvers.likelihood.quadratic import Quadratic
from lsmodels.solvers.rows import Rows

SAMPLE_SHARE = 16  # one row in so many
LEAST_SAMPLE = 4_000
SAMPLE_ROWS_PER_COEFFICIENT = 50
LARGEST_SAMPLE_SHARE = 0.25  # a larger sample would cost more than it saves
SAMPLE_ITERATIONS = 12  # a sample that needs more is probably separated, and no guide
# A step on the sample's Hessian gains nearly a digit, and one on that of all rows about three.
STEPS_ON_SAMPLE, STEPS_ON_ALL = 2, 5
LEAST_SHRINKAGE = 0.5  # of each such step against the one before, or that one is taken back


def near_maximum(rows: Rows, likelihood: Likelihood, start: Array) -> Array | None:
    """Return coefficients near the maximum; or None if the rows are few, or a sample of them has no maximum."""
    count, coordinates = rows.shape[0], likelihood.coordinates
    size = max(count // SAMPLE_SHARE, LEAST_SAMPLE, SAMPLE_ROWS_PER_COEFFICIENT * len(start))
    sample = rows.sample(size) if len(start) and size <= LARGEST_SAMPLE_SHARE * count else None
    if sample is None:
        return None
    share = size / count
    ended = climb(
        partial(likelihood.total, sample), start, coordinates.metric, share * coordinates.weight, SAMPLE_ITERATIONS
    )
    if ended.ending is not Ending.CONVERGED:
        return None
    if not isinstance(likelihood, HasCheapScore):
        return ended.coef
    with np.errstate(all="ignore"):
        coef = _reusing(rows, likelihood, ended.last, ended.coef, share, STEPS_ON_SAMPLE)
        point = Quadratic(coef, likelihood.total(rows, coef), coordinates.metric)
        if not point.possible or point.newton_step is None:
            return coef

        return _reusing(rows, likelihood, point, coef, 1.0, STEPS_ON_ALL, first_step=point.newton_step)


def _reusing(
    rows: Rows,
    likelihood: HasCheapScore,
    point: Quadratic,
    coef: Array,
    share: float,
    steps: int,
    first_step: Array | None = None,
) -> Array:
    """Take up to so many steps from `coef` on the Hessian at `point`, which is of this `share` of the rows."""

    def step_from(working: Array) -> Array:
        return share * point.solve(rows.fold(lambda block: likelihood.score(with_weight(block), working)))

    before, last_length = coef, math.inf
    for taken in range(steps):
        step = step_from(coef) if taken or first_step is None else first_step
        length = point.length(step)
        if not length < LEAST_SHRINKAGE * last_length:
            return before
        before, coef = coef, coef + step
        if taken and length * (length / last_length) <= SETTLED_LENGTH / 2:  # as long as the next would be
            break
        last_length = length
    return coef
