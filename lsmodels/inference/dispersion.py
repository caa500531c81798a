"""Whether counts vary more than the Poisson or the binomial distribution allows.

Pearson's statistic has a χ² distribution only if the expected counts are large. With small ones it is far too often
extreme: a single event where 0.001 was expected adds 1,000 to it. The test for small counts therefore sums

    c·((y − μ)² − s·(y − μ) − v)/v

over the rows, where y is the count, μ its mean, v its variance, and s is 1 for Poisson counts and 1 − 2p for binomial
ones. Without c that is Farrington's (1996) correction of Pearson's statistic. It is a sum over the pairs of trials
within a row, so a lone event adds next to nothing, and its cumulants are simple. The factor c = min(1, v) keeps the
rows that expect the least from ruling the sum. The p-value is from the χ² distribution with the same three cumulants.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from lsmodels.common import Array

# An excess is clear if it is both beyond chance and large enough to matter.
CLEAR_P_VALUE = 1e-3
CLEAR_RATIO = 1.25  # of the variances; a test at 5% then rejects 8% of the time
# Small counts raise the variance of Pearson's statistic by up to half the mean of 1/v. Up to this mean, that takes a
# test at 5% to no more than 6%.
MOST_INVERSE_VARIANCE = 0.25


def is_clear_excess(ratio: float, p_value: float) -> bool:
    """Return whether a variance that is `ratio` times the model's, with this p-value, deserves a note."""
    return ratio > CLEAR_RATIO and p_value < CLEAR_P_VALUE


class CountRows(NamedTuple):
    """Some counts, with what the fit expects of them."""

    residual: Array  # y − μ
    variance: Array  # v
    skew: Array  # s, which is the third cumulant over the variance
    inverse_trials: Array  # zero for Poisson counts
    repeats: Array  # how many observations each row stands for


class PearsonSums(NamedTuple):
    """The sums over the rows behind Pearson's test."""

    statistic: float
    observations: float
    inverse_variance: float

    @staticmethod
    def of(rows: CountRows) -> "PearsonSums":
        per_variance = rows.repeats / rows.variance
        return PearsonSums(float(per_variance @ rows.residual**2), float(rows.repeats.sum()), float(per_variance.sum()))

    @property
    def counts_are_large(self) -> bool:
        """Whether the statistic may be referred to χ²."""
        return self.inverse_variance <= MOST_INVERSE_VARIANCE * self.observations


class PairSums(NamedTuple):
    """The sums over the rows behind the test for small counts."""

    excess: float  # the statistic less its mean
    variance: float
    third_cumulant: float
    graininess: float  # the variance times half of the typical step between the statistic's values

    @staticmethod
    def of(rows: CountRows, leverage: Array) -> "PairSums":
        residual, variance, skew, inverse_trials, repeats = rows
        c = np.minimum(variance, 1.0)
        c_over_v = 1 / np.maximum(variance, 1.0)
        paired = 1 - inverse_trials  # zero for a single trial, which can't be overdispersed
        # Fitting takes a row's leverage from its share of each cumulant, as it takes the rank from χ²'s.
        excess = repeats * c_over_v * (residual * (residual - skew) - variance) + c * paired * leverage
        variances = 2 * c * c * paired * (repeats - leverage)
        third_cumulants = variances * (4 * c * (1 - 2 * inverse_trials) + 2 * skew * skew * c_over_v)
        graininess = variances * np.abs(skew) * c_over_v
        return PairSums(*(float(terms.sum()) for terms in (excess, variances, third_cumulants, graininess)))

    @property
    def p_value(self) -> float:
        if not self.variance > 0:
            return math.nan
        excess = self.excess - self.graininess / self.variance  # a correction for continuity
        if not self.third_cumulant > 0:
            return float(special.ndtr(-excess / math.sqrt(self.variance)))
        scale = self.third_cumulant / (4 * self.variance)
        df = self.variance / (2 * scale * scale)
        return float(special.chdtrc(df, max(df + excess / scale, 0.0)))
