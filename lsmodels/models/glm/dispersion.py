"""The test of a Poisson or binomial fit for overdispersion, and the note on a clear case of it."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from lsmodels.common import Array, lazy
from lsmodels.fit.contract.abilities import Diagnostic
from lsmodels.fit.contract.result import Result
from lsmodels.fit.contract.row_values import RowValues
from lsmodels.fit.influence import leverages
from lsmodels.inference.dispersion import CLEAR_RATIO, CountRows, PairSums, PearsonSums, is_clear_excess
from lsmodels.inference.sandwich import rows_with_weight
from lsmodels.models.glm.response import WHOLE_NUMBER_TOLERANCE, over_responses
from lsmodels.notes import Note
from lsmodels.report import numbers
from lsmodels.solvers.glm.discrete import Binomial, Poisson
from lsmodels.solvers.glm.families import Family
from lsmodels.solvers.rows import Block

LEAST_VARIANCE = 1e-200  # in place of one that has underflowed, so that it can be divided by
MEANING = "the counts vary more than the family allows"
SMALL_COUNTS = (
    "The expected counts are too small for chi-squared, so the p-value of dispersion is from a corrected test."
)
NOT_COUNTS = "There is no test of dispersion, since the counts or their weights are not whole numbers."


class Overdispersion:
    """What the rows of a fit say of its dispersion. Each pass over them is made only if it is needed.

    The weights of a proportion are its trials. Those of a count, or of `cbind(successes, failures)`, are read as the
    number of times that the row was observed. A kind that fits more than its coefficients gives its own `leverage`.
    """

    def __init__(self, result: Result, family: Family, leverage: Callable[[Block], Array] | None = None) -> None:
        self.result, self.family, self.leverage = result, family, leverage
        self.rows = result.rows("the test of dispersion")

    @lazy
    def _responses(self) -> Array:
        return over_responses(self.rows, partial(_survey, self.family))

    @property
    def applies(self) -> bool:
        """Whether the family fixes the variance, and the response could show another. One of 0 or 1 can't."""
        distribution, recipe = self.family.distribution, self.result.recipe
        if self.family.quasi or type(distribution) not in (Binomial, Poisson):
            return False
        assert recipe is not None
        if distribution.is_proportion and not (recipe.response.columns or self.result.row_counts.weighted):
            return False
        informative, _ = self._responses
        return bool(informative)

    @property
    def _has_whole_counts(self) -> bool:
        _, fractional = self._responses
        return not fractional

    @lazy
    def _pearson(self) -> PearsonSums:
        by_row, family = self.result.by_row, self.family
        return self.rows.fold(lambda block: PearsonSums.of(_count_rows(by_row, family, block)[0]))

    @lazy
    def _df(self) -> float:
        leverage = self.leverage
        fitted = self.result.whole_rank if leverage is None else self.rows.fold(lambda b: float(leverage(b).sum()))
        return self._pearson.observations - fitted

    def _small_count_p_value(self) -> float:
        by_row, family, leverage = self.result.by_row, self.family, self.leverage or leverages(self.result)

        def reduce(block: Block) -> PairSums:
            counts, used = _count_rows(by_row, family, block)
            return PairSums.of(counts, np.minimum(leverage(block)[used], 1.0))

        return self.rows.fold(reduce).p_value

    def diagnostic(self) -> Diagnostic:
        """Return Pearson's statistic, with a p-value that holds for counts of any size."""
        if not self._has_whole_counts:
            return Diagnostic.lacking("dispersion", NOT_COUNTS)
        statistic, df = self._pearson.statistic, self._df
        if self._pearson.counts_are_large:
            return Diagnostic("dispersion", statistic, df, float(special.chdtrc(df, statistic)), MEANING)
        return Diagnostic("dispersion", statistic, df, self._small_count_p_value(), MEANING, (SMALL_COUNTS,))

    def clear_ratio(self) -> float:
        """Return Pearson's estimate of the dispersion if that is clearly above 1, and otherwise NaN."""
        if not (self.applies and self._has_whole_counts and self._df > 0):
            return math.nan
        ratio = self._pearson.statistic / self._df
        if not ratio > CLEAR_RATIO:  # which saves the pass for the leverages
            return math.nan
        return ratio if is_clear_excess(ratio, self._small_count_p_value()) else math.nan


def overdispersion_note(ratio: float, family: Family, remedy: str | None = None) -> Note:
    remedy = remedy or f'{family.distribution.advice_on_overdispersion}, or with_vcov("HC3")'
    text = (
        f"The counts are overdispersed: they vary {numbers.number(ratio, 3)} times as much as the {family.name} family "
        f"allows, so p-values may be too small and intervals too narrow; {remedy}."
    )
    return Note(text, about_tests=True)


def _survey(family: Family, block: Block) -> Array:
    """Count the rows that could show overdispersion, and the counts and weights that are not whole numbers."""
    y, prior = family.observed(block)
    used = rows_with_weight(prior)
    whole = [block.y[used]]
    if not family.distribution.is_proportion:
        informative = len(y[used])
    elif block.y.ndim == 2:
        informative = int(np.count_nonzero(block.y[used].sum(axis=1) > 1))
    else:
        informative = int(np.count_nonzero((y[used] > 0) & (y[used] < 1)))
        whole = [(y if prior is None else y * prior)[used]]
    if block.weights is not None:
        whole.append(block.weights[used])
    fractional = sum(np.count_nonzero(np.abs(values - np.rint(values)) > WHOLE_NUMBER_TOLERANCE) for values in whole)
    return np.array([informative, fractional])


def _count_rows(by_row: RowValues, family: Family, block: Block) -> tuple[CountRows, Array | slice]:
    """Return the block's rows that have a weight, as counts, and where they are in it."""
    y, prior = family.observed(block)
    used = rows_with_weight(prior)
    y, mean = y[used], by_row.fitted(block)[used]
    ones = np.ones(len(y))
    weights = ones if block.weights is None else block.weights[used]
    if not family.distribution.is_proportion:
        return CountRows(y - mean, np.maximum(mean, LEAST_VARIANCE), ones, np.zeros(len(y)), weights), used
    trials, repeats = (block.y[used].sum(axis=1), weights) if block.y.ndim == 2 else (weights, ones)
    variance = np.maximum(trials * mean * (1 - mean), LEAST_VARIANCE)
    return CountRows(trials * (y - mean), variance, 1 - 2 * mean, 1 / trials, repeats), used
