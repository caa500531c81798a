"""The commonest transforms, learnt by every group from its own rows in the same few passes over the data."""

from collections.abc import Callable

import numpy as np

from lsmodels.common import Array, lazy
from lsmodels.formula.values import Columns
from lsmodels.groups.grouping import RowGroups, order_of_codes

HIGHEST_DEGREE = 8  # of `poly`; beyond it rounding soon matters, and each group learns its own in the ordinary way
# A polynomial that is this much shorter before scaling than the column's spread, or is correlated this much with the
# constant, may be made of rounding errors. The group then has too few distinct values, or a wild one.
LEAST_RELATIVE_LENGTH = 1e-3
MOST_LOST_ORTHOGONALITY = 1e-12


class GroupedSample:
    """The finite values of a column, in groups. Each statistic is NaN for a group that has none."""

    def __init__(self, values: Array, grouping: RowGroups) -> None:
        self.values, self.grouping = values, grouping
        self.bins = np.where(np.isfinite(values), grouping.codes + 1, 0)  # the first takes what doesn't count

    def total(self, summands: Array | None) -> Array:
        return np.bincount(self.bins, summands, len(self.grouping.labels) + 1)[1:]

    def by_row(self, by_group: Array) -> Array:
        spread: Array = by_group[self.grouping.codes]
        return spread

    @lazy
    def count(self) -> Array:
        counts = self.total(None)
        return np.where(counts > 0, counts, np.nan)

    @lazy
    def mean(self) -> Array:
        """A second pass corrects the rounding error of the first."""
        rough = self.total(self.values) / self.count
        mean: Array = rough + self.total(self.values - self.by_row(rough)) / self.count
        return mean

    @lazy
    def centred(self) -> Array:
        centred: Array = self.values - self.by_row(self.mean)
        return centred

    def variance(self, ddof: int = 1) -> Array:
        variance: Array = self.total(self.centred**2) / (self.count - ddof)
        return variance

    def extreme(self, choose: np.ufunc) -> Array:
        """Return each group's least or greatest value, with `np.fmin` or `np.fmax`."""
        finite = np.where(self.bins > 0, self.values, np.nan)
        extremes: Array = choose.reduceat(finite[self.grouping.order], self.grouping.starts)
        return extremes

    def quantiles(self, probabilities: Array) -> Array:
        """Return each group's quantiles, as R's default type, with a row for each probability."""
        order = np.argsort(self.values)
        ordered = self.values[order[order_of_codes(self.bins[order], len(self.count) + 1)]]
        counts = self.total(None)
        last = len(ordered) - 1 - (counts.sum() - np.cumsum(counts))  # the values that don't count come first
        steps = np.maximum(counts - 1, 0)
        whole, fraction = np.divmod(probabilities[:, None] * steps, 1)
        place = last - steps + whole.astype(np.intp)
        below, above = ordered[place], ordered[np.minimum(place + 1, last)]
        return np.where(counts > 0, below + fraction * (above - below), np.nan)

    def standardised(self, ddof: int) -> tuple[Array, Array]:
        """Return the column over its groups' means and standard deviations, and whether each group has those."""
        spread = np.sqrt(self.variance(ddof))
        return self.centred / self.by_row(spread), (spread > 0) & np.isfinite(spread)

    def polynomials(self, degree: int) -> tuple[Columns, Array]:
        """Return `poly` by the recurrence of formula/functions/polynomials.py, and whether each group's is sound."""
        z, spread = self.centred, np.sqrt(self.variance(ddof=0))
        beta = np.sqrt(self.count)
        previous, current = np.zeros(len(z)), self.by_row(1 / beta)
        columns, sound = np.empty((len(z), degree), order="F"), np.ones(len(beta), dtype=bool)
        for k in range(degree):
            alpha = self.total(z * current**2)
            following = (z - self.by_row(alpha)) * current - self.by_row(beta) * previous
            beta = np.sqrt(self.total(following**2))
            previous, current = current, following / self.by_row(beta)
            columns[:, k] = current
            sound &= beta > LEAST_RELATIVE_LENGTH * spread
            sound &= np.abs(self.total(current)) < MOST_LOST_ORTHOGONALITY * np.sqrt(self.count)
        return Columns(columns, tuple(str(k + 1) for k in range(degree))), sound


# The functions of one column that give a number for each group.
STATISTICS: dict[str, Callable[[GroupedSample], Array]] = {
    "mean": lambda sample: sample.mean,
    "sum": lambda sample: np.where(sample.count > 0, sample.total(sample.values), np.nan),
    "var": lambda sample: sample.variance(),
    "sd": lambda sample: np.sqrt(sample.variance()),
    "median": lambda sample: sample.quantiles(np.array([0.5]))[0],
    "min": lambda sample: sample.extreme(np.fmin),
    "max": lambda sample: sample.extreme(np.fmax),
}
# Those that give a column, and whether each group's is sound.
TRANSFORMS: dict[str, Callable[[GroupedSample], tuple[Array, Array]]] = {
    "scale": lambda sample: sample.standardised(ddof=1),
    "standardize": lambda sample: sample.standardised(ddof=0),
    "center": lambda sample: (sample.centred, np.isfinite(sample.mean)),
}
