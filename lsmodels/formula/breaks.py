"""Where each value of a column lies among a few numbers: the knots of a spline, the breaks of `cut`, or levels."""

import numpy as np

from lsmodels.common import Array

# A binary search mispredicts its branches, and takes as long as comparing each value with about this many breaks.
MOST_COMPARED_BREAKS = 100
LEAST_COMPARED_ROWS = 2**10  # with fewer, a call for each break costs more than the search
ROWS_PROBED = 2**13  # for the distinct values of a long column
MOST_PROBED_VALUES = ROWS_PROBED // 2  # with more among those rows, most of the column's are likely to be missed


def breaks_passed(values: Array, breaks: Array, *, or_reached: bool) -> Array:
    """Return how many of the rising `breaks` lie below each value, or with `or_reached` not above it.

    The counts may have a small unsigned type. That of a missing value is either none or all.
    """
    if len(values) < LEAST_COMPARED_ROWS or len(breaks) > MOST_COMPARED_BREAKS:
        return breaks.searchsorted(values, side="right" if or_reached else "left")
    compare = np.greater_equal if or_reached else np.greater
    counts = np.zeros(len(values), np.uint8)
    for one in breaks:
        counts += compare(values, one).view(np.uint8)
    return counts


def distinct_and_positions(values: Array) -> tuple[Array, Array]:
    """Return the distinct values in order, and each row's position among them, which for NaN means nothing.

    Where a long column has few, they are taken from a sample and from the rows that match none of it, without sorting.
    """
    if len(values) > 2 * ROWS_PROBED:
        distinct = np.unique(values[:: len(values) // ROWS_PROBED])
        if len(distinct) < MOST_PROBED_VALUES:
            positions = breaks_passed(values, distinct[:-1], or_reached=False).astype(np.intp, copy=False)
            unmatched = values[(distinct.take(positions) != values) & ~np.isnan(values)]
            if len(unmatched):
                distinct = np.union1d(distinct, unmatched)
                positions = breaks_passed(values, distinct[:-1], or_reached=False).astype(np.intp, copy=False)
            return distinct, positions
    return np.unique(values, return_inverse=True)
