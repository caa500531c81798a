"""Samples of rows that need no random numbers, and the typical values that a sample gives."""

import numpy as np

from lsmodels.common import Array

GOLDEN_FRACTION = 0.6180339887498949  # its multiples, modulo one, stay far from every short period
# Any value near the middle serves as a shift, so a few rows will do. Of a small table, every so many are taken, about
# SMALL_SAMPLE in all, since a slice costs less than a gather.
SMALL_TABLE_ROWS = 4096
SMALL_SAMPLE = 64
LARGE_SAMPLE = 255
MEDIAN_BITS = 3  # a median is rounded to a power of two that is 1/8 to 1/4 of the interquartile range


def systematic_sample(total: int, size: int) -> Array:
    """Return `size` sorted positions among `total` rows, or all of them if there are no more.

    The rows are cut into equal stretches, and one is taken from each. Its place in the stretch varies, so that the
    sample doesn't fall in step with a period in the data.
    """
    if size >= total:
        return np.arange(total)
    stretches = np.arange(size)
    jitter = (stretches * stretches * GOLDEN_FRACTION) % 1.0
    return ((stretches + jitter) * (total / size)).astype(np.intp)


def rows_for_medians(total: int) -> slice | Array:
    """Return a few of `total` rows, from which to take the columns' typical values."""
    if total <= SMALL_TABLE_ROWS:
        return slice(0, total, total // SMALL_SAMPLE + 1)
    return systematic_sample(total, LARGE_SAMPLE)


def rounded_medians(values: Array) -> Array:
    """Return a round number near the median of each column. This sorts the columns of `values` in place.

    A median lies within one standard deviation of the mean, and outliers can't drag it away from the data. Rounding it
    makes its subtraction exact more often, and keeps it from being any row's own value.
    """
    count = len(values)
    values.sort(axis=0)
    medians = values[count // 2]
    interquartile = values[3 * count // 4] - values[count // 4]
    units = np.ldexp(1.0, np.frexp(interquartile)[1] - MEDIAN_BITS)
    rounded: Array = np.where(interquartile > 0, medians - np.fmod(medians, units), medians)
    return rounded
