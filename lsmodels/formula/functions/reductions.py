"""Statistics of a `Sample`. Each sum is one pass over the data, made of parts that merge."""

import operator
from collections.abc import Callable

import numpy as np

from lsmodels.common import Array
from lsmodels.formula.learning import NO_VALUES, Sample
from lsmodels.formula.values import Numbers, Unusable


def count_and_sum(sample: Sample, summand: Callable[[Array], Array] = np.asarray) -> tuple[float, float]:
    """Return the number of values and the sum of a function of them, as NumPy floats. Refuse an empty sample."""
    count, total = sample.fold(lambda x: np.array([len(x), summand(x).sum(dtype=float)]), operator.add)
    if not count:
        raise Unusable(NO_VALUES)
    return count, total


def extent(sample: Sample) -> tuple[float, float]:
    """Return the least value and the greatest. Refuse an empty sample."""

    def of_part(x: Array) -> Array:  # with the least negated, parts merge by the maximum of both
        return np.array([-x.min(initial=np.inf), x.max(initial=-np.inf)])

    negated_least, greatest = sample.fold(of_part, lambda some, others: np.maximum(some, others))
    if -negated_least > greatest:
        raise Unusable(NO_VALUES)
    return -negated_least, greatest


def mean(sample: Sample) -> float:
    """Return the mean. A second pass corrects the rounding error of the first."""
    count, total = count_and_sum(sample)
    rough_mean = total / count
    _, remainder = count_and_sum(sample, lambda x: x - rough_mean)
    return rough_mean + remainder / count


def variance(sample: Sample, centre: float, ddof: Numbers = 1.0) -> Numbers:
    """Return the sum of squares about `centre`, divided by the number of values less `ddof`."""
    count, sum_of_squares = count_and_sum(sample, lambda x: (x - centre) ** 2)
    return sum_of_squares / (count - ddof)
