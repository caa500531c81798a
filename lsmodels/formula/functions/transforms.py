"""The simple functions that learn from the training rows: statistics such as `mean`, and `scale` and `cut`.

`formula.learning` explains how they remember what they have learnt.
"""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lsmodels.common import Array, each_of
from lsmodels.formula.breaks import breaks_passed
from lsmodels.formula.functions.mathematics import MOST_SIGNIFICANT_DIGITS
from lsmodels.formula.functions.ranks import median, quantiles
from lsmodels.formula.functions.reductions import count_and_sum, extent, mean, variance
from lsmodels.formula.learning import Sample, TransformLearner
from lsmodels.formula.pieces import by_piece
from lsmodels.formula.values import (
    Factor,
    Levels,
    Numbers,
    Unusable,
    Value,
    column,
    from_codes,
    level_label,
    members,
    numeric,
    true_or_false,
    whole_number,
)

MOST_INTERVALS = 10_000  # each becomes a level, so this keeps a slip such as cut(x, 1e9) from filling the memory
# As in R, `cut` moves its outer breaks out by one part in so many of the range, so that both extremes lie inside.
RANGE_PER_MARGIN = 1000
MAD_TO_SD = 1.4826  # 1/qnorm(3/4), to the digits that R uses, which makes `mad` estimate a normal standard deviation

STATISTICS: dict[str, Callable[[Sample], Numbers]] = {
    "mean": mean,
    "sum": lambda sample: count_and_sum(sample)[1],
    "var": lambda sample: variance(sample, mean(sample)),
    "sd": lambda sample: variance(sample, mean(sample)) ** 0.5,
    "std": lambda sample: variance(sample, mean(sample), ddof=0.0) ** 0.5,  # NumPy's, which divides by n
    "min": lambda sample: extent(sample)[0],
    "max": lambda sample: extent(sample)[1],
    "median": lambda sample: median(sample.values()),
    "IQR": lambda sample: np.ptp(quantiles(sample.values(), np.array([0.25, 0.75]))),
    "mad": lambda sample: MAD_TO_SD * median(np.abs(sample.values() - median(sample.values()))),
}


def remembered(statistic: Callable[[Sample], Numbers]) -> Callable[..., Value]:
    """Return a transform that gives a statistic of the training rows. It skips missing values, whatever `na.rm` is."""

    def transform(learner: TransformLearner, x: Value, *, na_rm: Value = True) -> float:
        column(x)  # refuses anything else
        number: float = learner.recall(statistic)[0]
        return number

    return transform


def quantile(
    learner: TransformLearner, x: Value, probs: Value = (0.0, 0.25, 0.5, 0.75, 1.0), *, na_rm: Value = True
) -> float | tuple[float, ...]:
    """Return the quantiles of the training rows, as a single number if there is one."""
    column(x)  # refuses anything else
    probabilities = np.atleast_1d(numeric(probs))
    if not ((probabilities >= 0) & (probabilities <= 1)).all():
        raise Unusable("probs must lie between 0 and 1")
    found = learner.recall(lambda sample: quantiles(sample.values(), probabilities))
    return found[0] if len(found) == 1 else tuple(found.tolist())


def value_range(learner: TransformLearner, x: Value, *, na_rm: Value = True) -> tuple[float, ...]:
    """Return R's `range`: the least and the greatest value of the training rows."""
    column(x)  # refuses anything else
    return tuple(learner.recall(extent).tolist())


def box_cox_variable(learner: TransformLearner, y: Value) -> Array:
    """Return Atkinson's constructed variable, whose coefficient is about 1 less the power that would suit `y`."""
    values = column(y)
    if np.any(values <= 0):
        raise Unusable("boxCoxVariable() takes positive numbers")

    def mean_logarithm(sample: Sample) -> float:
        count, total = count_and_sum(sample, np.log)
        return total / count

    constructed: Array = values * (np.log(values) - learner.recall(mean_logarithm)[0] - 1)
    return constructed


def scale(learner: TransformLearner, x: Value, center: Value = True, scale: Value = True) -> Array:
    """Return R's `scale`, whose standard deviation divides by n - 1."""
    return standardize(learner, x, center, rescale=scale, ddof=1.0)


def center(learner: TransformLearner, x: Value) -> Array:
    """Return patsy's `center`: the column less its training mean."""
    return standardize(learner, x, rescale=False)


def standardize(
    learner: TransformLearner, x: Value, center: Value = True, rescale: Value = True, ddof: Value = 0.0
) -> Array:
    """Return patsy's `standardize`: the column less a centre, divided by a scale.

    `center` and `rescale` are each TRUE to learn that number, FALSE to do without it, or else the number itself.
    """
    lost_degrees = numeric(ddof)

    def learn(sample: Sample) -> Array:
        centre = mean(sample) if center is True else float(numeric(center))
        if rescale is True:
            return np.array([centre, variance(sample, centre, lost_degrees) ** 0.5])
        return np.array([centre, float(numeric(rescale)) or 1.0])

    values = column(x)
    centre, divisor = learner.recall(learn)
    if not divisor > 0:
        raise Unusable("a constant column can't be scaled")
    return by_piece(lambda piece: (piece - centre) / divisor, values)


def cut(
    learner: TransformLearner,
    x: Value,
    breaks: Value,
    labels: Value = None,
    include_lowest: Value = False,
    right: Value = True,
    dig_lab: Value = 3.0,
    ordered_result: Value = False,
) -> Factor | Array:
    """Return R's `cut`: the interval that each value lies in, as a factor, or as a number with `labels = FALSE`.

    `breaks` are the ends of the intervals, or else how many equal intervals the training range is cut into.
    """
    values = column(x)
    edges = _equal_intervals(learner, breaks) if isinstance(breaks, float) else np.sort(column(breaks))
    if len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise Unusable("the breaks must be two or more distinct numbers")
    closed_right = true_or_false(right, "right")
    close_both_ends = true_or_false(include_lowest, "include.lowest")
    codes = by_piece(lambda piece: _interval_codes(piece, edges, closed_right, close_both_ends), values, np.int32)
    if labels is False:
        return np.where(codes < 0, np.nan, codes + 1.0)

    if labels is None:
        least_digits = whole_number(dig_lab, "dig.lab", 1, MOST_SIGNIFICANT_DIGITS)
        names = _interval_labels(edges, closed_right, close_both_ends, least_digits)
    else:
        names = [level_label(label) for label in members(labels)]
    if len(names) != len(edges) - 1:
        raise Unusable(f"labels needs one entry for {each_of(len(edges) - 1, 'interval')}, but has {len(names)}")
    factor = from_codes(codes, names, "declared")
    return replace(factor, levels=Levels(factor.labels, ordered=true_or_false(ordered_result, "ordered_result")))


def _equal_intervals(learner: TransformLearner, breaks: float) -> Array:
    """Return the edges of so many equal intervals over the training range, with a small margin at both ends."""
    count = whole_number(breaks, "the number of intervals", 2, MOST_INTERVALS)
    low, high = learner.recall(extent)
    if high > low:
        margin = (high - low) / RANGE_PER_MARGIN
        edges: Array = np.linspace(low, high, count + 1)
    else:  # a constant column
        margin = (abs(low) or 1.0) / RANGE_PER_MARGIN
        edges = np.linspace(low - margin, high + margin, count + 1)
    edges[0] = low - margin
    edges[-1] = high + margin
    return edges


def _interval_codes(values: Array, edges: Array, closed_right: bool, close_both_ends: bool) -> Array:
    """Return the position of each value's interval, or -1 for a value that is missing or lies in none."""
    last_interval = len(edges) - 2
    codes = np.subtract(breaks_passed(values, edges, or_reached=not closed_right), 1, dtype=np.int32)
    if close_both_ends and closed_right:
        codes[values == edges[0]] = 0
    elif close_both_ends:
        codes[values == edges[-1]] = last_interval
    codes[codes > last_interval] = -1
    return codes


def _interval_labels(edges: Array, closed_right: bool, close_both_ends: bool, least_digits: int) -> list[str]:
    """Return labels such as "(0,2.5]", with the fewest digits from `least_digits` that tell all the edges apart."""
    for digits in range(least_digits, MOST_SIGNIFICANT_DIGITS + 1):
        printed = [f"{edge + 0.0:.{digits}g}".replace("inf", "Inf") for edge in edges]  # adding 0 turns -0 into 0
        if len(set(printed)) == len(printed):
            break
    labels = [f"({low},{high}]" if closed_right else f"[{low},{high})" for low, high in itertools.pairwise(printed)]
    if close_both_ends and closed_right:
        labels[0] = "[" + labels[0][1:]
    elif close_both_ends:
        labels[-1] = labels[-1][:-1] + "]"
    return labels
