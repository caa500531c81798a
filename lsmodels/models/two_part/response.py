"""What the response of a two-part model must be, and whether its counts vary more than their distribution allows."""

import math
from functools import partial

import numpy as np

from lsmodels.common import Array
from lsmodels.design.in_memory import FrameDesign
from lsmodels.design.interface import Design
from lsmodels.errors import DataError
from lsmodels.inference.dispersion import CLEAR_RATIO, is_clear_excess
from lsmodels.inference.hypotheses import make_test
from lsmodels.models.glm.response import WHOLE_NUMBER_TOLERANCE
from lsmodels.models.two_part.function import TwoPartFunction
from lsmodels.solvers.likelihood.coordinates import Basis
from lsmodels.solvers.likelihood.predictors import PredictorLikelihood
from lsmodels.solvers.likelihood.problem import with_weight
from lsmodels.solvers.likelihood.solve import Maximum, find_maximum
from lsmodels.solvers.rows import Block
from lsmodels.solvers.zeros.counts import Counts
from lsmodels.solvers.zeros.processes import COUNT, TwoPartDensity

LEAST_VARIANCE = 0.1  # a count that is all but surely 1 would otherwise rule Pearson's sum


def whole_counts(design: FrameDesign, function_name: str) -> Array:
    """Return the response as whole numbers, or refuse one that isn't counts or leaves nothing to fit."""
    response, y = design.recipe.response, design.y
    binary = 'for a response with two values use ls.logit, or for counts ls.glm with "poisson"'
    if response.levels is not None:
        raise DataError(f"the response of ls.{function_name} must be counts, but {response.label} is not; {binary}")
    has_weight = np.ones(len(y), dtype=bool) if design.weights is None else design.weights > 0
    whole: Array = np.rint(y)
    for is_wrong, advice in (
        (y < 0, "correct it, or leave the row out with subset="),
        (
            np.abs(y - whole) > WHOLE_NUMBER_TOLERANCE,
            'for a rate give the count with an offset, and for amounts with zeros use ls.glm with "tweedie"',
        ),
    ):
        if (rows := np.flatnonzero(is_wrong & has_weight)).size:
            raise DataError(
                f"the response of ls.{function_name} must be counts (0, 1, 2, ...), but {response.label} is "
                f"{y[rows[0]]:.12g} in row {design.index[rows[:1]].tolist()[0]!r}; {advice}"
            )
    largest = whole[has_weight].max()
    if largest == 0:
        raise DataError(f"{response.label} is 0 in every row, so there is nothing to fit")
    if largest == 1:
        raise DataError(f"{response.label} is never above 1, which says nothing of a distribution of counts; {binary}")
    return np.where(has_weight, whole, y)


def _pearson_sums(function: TwoPartFunction, block: Block) -> Array:
    """Return Pearson's statistic for a block's positive counts, and its expectation. The zero part plays no role."""
    block = with_weight(block)
    counts, is_positive = Counts(function.theta), block.y > 0
    eta = function.of_part(block, COUNT)[is_positive]
    mean = np.exp(counts.log_truncated_mean(eta).loglik)
    variance = counts.variance_at(mean, eta)
    weights = (1.0 if block.weights is None else block.weights[is_positive]) / np.maximum(variance, LEAST_VARIANCE)
    return np.array([weights @ (block.y[is_positive] - mean) ** 2, weights @ variance])


def clear_overdispersion(rows: Design, function: TwoPartFunction, maximum: Maximum) -> float:
    """Return how many times their variance the positive counts vary, if clearly more than θ allows; otherwise NaN.

    The fit's θ is given or infinite. The test is the likelihood ratio against a fit that estimates it.
    """
    statistic, expected = rows.fold(partial(_pearson_sums, function))
    ratio = float(statistic / expected) if expected > 0 else math.nan
    if not ratio > CLEAR_RATIO:
        return math.nan
    assert isinstance(maximum.likelihood, PredictorLikelihood)
    bases = [*maximum.likelihood.bases, Basis.constant(maximum.likelihood.coordinates.weight)]
    likelihood = PredictorLikelihood(TwoPartDensity(function.process, None), bases)
    free = find_maximum(rows, likelihood, [np.append(maximum.working, math.log(min(function.theta, 1.0)))])
    test = make_test(max(2 * (free.loglik - maximum.loglik), 0.0), 1, math.inf)
    return ratio if is_clear_excess(ratio, test.p_value) else math.nan
