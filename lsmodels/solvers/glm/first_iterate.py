"""Choose where a GLM's iteration begins, and drop the aliased columns on the way.

The candidates, in order, are the user's start or the fit to a sample of many rows; R's start from the responses; and
a constant mean, which also replaces any of the others that looks spoilt and has a higher deviance.
"""

import contextlib
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.errors import FitError
from lsmodels.solvers.glm import starts
from lsmodels.solvers.glm.descent import GlmDescent, IrlsEnding, advance
from lsmodels.solvers.glm.problem import GlmIterate, GlmProblem, ImpossibleMean
from lsmodels.solvers.glm.solution import least_squares_solution
from lsmodels.solvers.linear.reduction import PreparedBlock
from lsmodels.solvers.linear.routes import reduce_rows
from lsmodels.solvers.linear.sparse import DOUBTFUL_ERROR
from lsmodels.solvers.rows import Block, pick

SUSPECT_GAIN = 0.25  # if one step promises this share of a start's deviance, a wild row may have spoilt the start
# The sparse route confirms in the rows that a dependence holds to rounding. Weights that differ by less than this ratio
# hide no more than its root times that rounding, which is still less than the route can tell from zero.
HARMLESS_WEIGHT_RATIO = 1e6

# A sample has the larger of these numbers of rows. It is fitted first if the data is over SAMPLE_ADVANTAGE times as
# large, so that its passes cost less than those that it saves.
SAMPLE_ROWS = 2**15
SAMPLE_ROWS_PER_COLUMN = 200
SAMPLE_ADVANTAGE = 4
SAMPLE_TOLERANCE = 1e-3  # as `descent.TOLERANCE`; the sample's own sampling error makes more digits useless
SAMPLE_RATE = 0.2  # steps that shrink less than this may be those of a separation, which the sample alone has
SAMPLE_STEPS = 15  # a sample that needs more is given up


class NoPossibleStart(FitError):
    """No coefficients were found under which every mean is possible."""


class FirstIterate(NamedTuple):
    """An iterate to descend from, in a problem that has no aliased columns."""

    problem: GlmProblem
    kept: Array  # the positions of its columns among those of the original problem
    iterate: GlmIterate


def first_iterate(problem: GlmProblem, start: Array | None, use_sample: bool) -> FirstIterate:
    """Return where to descend from, or raise `NoPossibleStart`. `start` is for the user's own columns."""
    width = problem.rows.shape[1]
    kept = np.arange(width)
    preferred = None
    if start is not None:
        preferred = starts.for_shifted_columns(start, problem.shift)
    elif use_sample:
        preferred = _start_from_sample(problem)

    iterate = None
    if preferred is not None:
        # Columns that are independent under some weights are so under any, which spares most fits a pass.
        with contextlib.suppress(ImpossibleMean, FitError):
            iterate = problem.evaluate(preferred, dampings=())
    if iterate is None:
        usual, kept = _usual_start(problem)
        if len(kept) < width:
            problem = GlmProblem(problem.rows.select(kept), problem.family, pick(problem.shift, kept))
        if usual is None:
            usual, _ = starts.from_responses(problem)
        if preferred is not None and not np.delete(preferred, kept).any():
            iterate = starts.iterate_at(problem, preferred[kept])
        if iterate is None:
            iterate = starts.iterate_at(problem, usual)
    return FirstIterate(problem, kept, unspoilt(problem, iterate))


def fresh_iterate(problem: GlmProblem) -> GlmIterate:
    """Do as `first_iterate` for a problem that is known to have no aliased columns."""
    iterate = None
    with contextlib.suppress(FitError):
        iterate = starts.iterate_at(problem, _start_from_sample(problem))
    return unspoilt(problem, iterate or starts.iterate_at(problem, starts.from_responses(problem)[0]))


def unspoilt(problem: GlmProblem, iterate: GlmIterate | None) -> GlmIterate:
    """Return the iterate, or that of a constant mean if it is missing or looks spoilt; or raise `NoPossibleStart`."""
    if iterate is None or _looks_spoilt(iterate):
        constant = starts.iterate_at(problem, starts.from_mean(problem))
        if constant is not None and (iterate is None or constant.totals.deviance < iterate.totals.deviance):
            iterate = constant
    if iterate is None:
        raise NoPossibleStart(
            f"no coefficients were found that keep every mean possible under the {problem.family.link.name} link; "
            "give start=, or use another link"
        )
    return iterate


def _looks_spoilt(iterate: GlmIterate) -> bool:
    """Return whether a start has lost the weights of some rows, or lies far from any maximum."""
    return iterate.damped or iterate.decrement**2 > SUSPECT_GAIN * iterate.totals.deviance


def _usual_start(problem: GlmProblem) -> tuple[Array | None, Array]:
    """Return R's start for the columns that aren't aliased, if its first attempt gave that, and those columns.

    Aliasing is a matter of the design and the prior weights. The start's own weights settle it only where they can't
    make a difference, which spares a large design the dearest of its factorisations a second time.
    """
    family, width = problem.family, problem.rows.shape[1]
    from_responses = starts.rows_from_responses(family)

    def with_extreme_weights(block: Block) -> PreparedBlock[list[float]]:
        x, response, weights, _ = from_responses(block)
        assert weights is not None
        prior = family.prior_weights(block)
        ratios = weights if prior is None else weights[prior > 0] / prior[prior > 0]
        return PreparedBlock(x, response, weights, [float(ratios.min()), float(ratios.max())] if len(ratios) else [])

    try:
        step, extremes = reduce_rows(problem.tabled_rows, with_extreme_weights, problem.shift)
    except ImpossibleMean:
        return None, _independent_columns(problem)
    confirmed_in_rows = step.route == "sparse" and step.error < DOUBTFUL_ERROR
    if len(step.kept) == width or (confirmed_in_rows and max(extremes) < HARMLESS_WEIGHT_RATIO * min(extremes)):
        return step.coef, step.kept
    kept = _independent_columns(problem)
    return step.coef if np.array_equal(kept, step.kept) else None, kept


def _independent_columns(problem: GlmProblem) -> Array:
    """Return the columns that aren't aliased under the prior weights."""
    family = problem.family

    def design_alone(block: Block) -> PreparedBlock[None]:
        return PreparedBlock(block.x, np.zeros(len(block.y)), family.prior_weights(block), sums=None)

    reduction, _ = reduce_rows(problem.tabled_rows, design_alone, problem.shift)
    return reduction.kept


def _start_from_sample(problem: GlmProblem) -> Array | None:
    """Return a start from the fit to a sample; None if the rows are too few, or that fit is not straightforward."""
    row_count, width = problem.rows.shape
    size = max(SAMPLE_ROWS, SAMPLE_ROWS_PER_COLUMN * width)
    if row_count < SAMPLE_ADVANTAGE * size:
        return None
    rows = problem.tabled_rows.sample(size)
    if rows is None:
        return None
    try:
        shift, _ = rows.centre()
        sample, kept, iterate = first_iterate(GlmProblem(rows, problem.family, shift), start=None, use_sample=False)
        descent = _descend_roughly(sample, iterate)
        if descent is None:
            return None
        pilot = least_squares_solution(sample, descent, kept, width, size)
        return starts.from_sample(problem, pilot, size / row_count)
    except FitError:
        return None


def _descend_roughly(sample: GlmProblem, iterate: GlmIterate) -> GlmDescent | None:
    """Return the descent to a sample's maximum, or None unless it converges quickly."""
    previous_decrement = math.inf
    for iteration in range(SAMPLE_STEPS):
        tolerance = min(SAMPLE_TOLERANCE * iterate.totals.deviance**0.5, SAMPLE_RATE * previous_decrement)
        if iterate.decrement <= tolerance:
            descent = GlmDescent.stopped_at(iterate, IrlsEnding.CONVERGED, iteration)
            return replace(descent, coef=iterate.coef + iterate.step)
        following = advance(sample, iterate)
        if isinstance(following, IrlsEnding):
            return None
        previous_decrement = iterate.decrement
        iterate = following
    return None
