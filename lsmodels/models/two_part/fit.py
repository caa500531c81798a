"""A zero-inflated or hurdle fit as users see it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from lsmodels.common import check_choice, check_count
from lsmodels.design.request import PerRow
from lsmodels.errors import ModelError
from lsmodels.fit import model_matrix, prediction
from lsmodels.fit.derived import effects, means, pairs
from lsmodels.models.likelihood.result import LikelihoodFit
from lsmodels.models.two_part.result import PARTS, TwoPartResult
from lsmodels.report.estimates import EstimateTable

MOST_DEFAULT_COUNTS = 1_000  # each is a column with a value for every row

Names = str | Sequence[str] | None


class TwoPartFit(LikelihoodFit, of=TwoPartResult):
    """A zero-inflated or hurdle model, from `zeroinfl` or `hurdle`. It has all that a `Fit` has.

    Its summary says what each part models, and has a Wald test of each coefficient, the observed and expected numbers
    of zeros, and the log-likelihood. `plot()` draws "rootogram", how often each count occurs against how often it
    should, "quantile_qq", "quantile_residuals" and "residuals".

    Several methods take `part=`. "count" is the mean of the count distribution, before any inflation or truncation.
    "zero" is the chance of a structural zero in `zeroinfl`, and of a positive count in `hurdle`.
    """

    _result: TwoPartResult

    @property
    def family(self) -> str:
        """The name of the count distribution."""
        return "negative_binomial" if self._result.theta_estimated or self.theta < math.inf else "poisson"

    @property
    def link(self) -> str:
        """The name of the zero part's link. The count part's is the logarithm."""
        return self._result.whole.process.link_name

    @property
    def theta(self) -> float:
        """The shape of the count distribution, whose variance is μ + μ²/θ; infinite for the Poisson."""
        return self._result.whole.theta

    @property
    def theta_se(self) -> float:
        """The standard error of `theta`; NaN where that is given or infinite."""
        return self._result.theta_se

    @property
    def iterations(self) -> int:
        """The number of steps that the solver took from the start that did best."""
        return self._result.iterations

    @property
    def pearson_residuals(self) -> pd.Series:
        """Observed minus fitted, over the standard deviation of the response."""
        result = self._result
        return result.rows("pearson_residuals").per_row(result.by_row.pearson, "pearson_residuals")

    def predict(
        self,
        newdata: object = None,
        interval: str | None = None,
        level: float = 0.95,
        *,
        scale: str = "response",
        offset: PerRow = None,
        weights: PerRow = None,
        part: str | None = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict the mean count, or what one part of the model says.

        Args:
            newdata: A table with the predictors' columns; by default the rows of the fit. A row with a missing value
                gets NaN.
            interval: "confidence" for a DataFrame of `fit`, `se`, `lower` and `upper`, in place of a Series.
            level: The coverage of the interval.
            scale: "response", or "link" for a part's linear predictor, or the logarithm of the mean.
            offset: The new rows' values of the fit's `offset=` argument.
            weights: This is not used, since the model has no prediction intervals.
            part: None for the mean of the response, "count" for that of the count distribution, or "zero" for the
                probability that the zero part models.
        """
        result = self._result.of_part(part)
        return prediction.predict(result, newdata, interval, level, scale=scale, offset=offset, weights=weights)

    def probabilities(
        self, newdata: object = None, counts: int | Iterable[int] | None = None, *, offset: PerRow = None
    ) -> pd.DataFrame:
        """Each row's probability of each of the `counts`, which are by default from 0 to the largest in the fit.

        `newdata` is by default the rows of the fit, and `offset` gives new rows their values of the fit's `offset=`
        argument.
        """
        wanted = self._all_counts() if counts is None else list(counts) if isinstance(counts, Iterable) else [counts]
        if not wanted:
            raise ModelError("counts is empty; give some, as counts=range(10)")
        for count in wanted:
            check_count("each of counts", count, 0)
        compute = partial(self._result.whole.probabilities, wanted)
        table = prediction.for_rows(self._result, newdata, compute, list(map(str, wanted)), offset=offset)
        return table.rename(columns=int)

    def _all_counts(self) -> list[int]:
        if self._result.design is None:
            raise ModelError("a loaded fit doesn't hold its largest count; say which you want, as counts=range(10)")
        largest = int(np.max(self._result.rows_in_memory("probabilities").weighted().y))
        if largest >= MOST_DEFAULT_COUNTS:
            raise ModelError(f"the counts go up to {largest:,}; say which you want, as counts=range(10)")
        return list(range(largest + 1))

    def model_matrix(self, newdata: object = None, *, part: str = "count") -> pd.DataFrame:
        """The columns of the design of the `part` "count" or "zero", for `newdata` or by default for the rows used."""
        check_choice("part", part, PARTS)
        return model_matrix.model_matrix(self._result, newdata, PARTS[part])

    def means(
        self,
        of: str | Sequence[str],
        by: Names = None,
        at: Mapping[str, object] | None = None,
        weights: str = "equal",
        scale: str = "response",
        *,
        level: float = 0.95,
        part: str | None = None,
    ) -> EstimateTable:
        """A table of the marginal mean for each level of some columns, as R's emmeans gives it.

        Args:
            of: The column or columns whose levels are wanted.
            by: Further columns, within whose levels the means are taken.
            at: Values to hold columns at, as in `{"dose": [1, 2]}`. Other numeric columns are held at their means.
            weights: How the other factors are averaged over: "equal", "proportional", "outer" or "cells".
            scale: A part is averaged on the scale of its link; "response" then turns it back, and "link" doesn't. The
                mean of the response is averaged as it is, whatever the scale.
            level: The coverage of the intervals.
            part: None for the mean of the response, "count" for that of the count distribution, or "zero" for the
                probability that the zero part models.
        """
        return means.means(self._result.of_part(part), of, by, at, weights, scale, level)

    def pairs(
        self,
        of: str | Sequence[str],
        by: Names = None,
        at: Mapping[str, object] | None = None,
        reference: object = None,
        adjust: str | None = None,
        exponentiate: bool = False,
        *,
        weights: str = "equal",
        level: float = 0.95,
        part: str | None = None,
    ) -> EstimateTable:
        """A table of the differences between the `means`. Those of a `part` are on the scale of its link.

        Args:
            of: The column or columns whose levels are wanted.
            by: Further columns, within whose levels the differences are taken.
            at: Values to hold columns at, as in `{"dose": [1, 2]}`. Other numeric columns are held at their means.
            reference: A level with which to compare each of the others, in place of all pairs.
            adjust: The allowance for multiple comparisons: "tukey" (the default for all pairs), "dunnett" (the default
                against a reference), "holm", "bonferroni" or "none".
            exponentiate: Whether to give ratios instead. The means are then averaged as logarithms.
            weights: How the other factors are averaged over: "equal", "proportional", "outer" or "cells".
            level: The coverage of the intervals.
            part: None for the mean of the response, "count" for that of the count distribution, or "zero" for the
                probability that the zero part models.
        """
        result = self._result.of_part(part)
        if exponentiate:
            result = result.for_ratios()
        return pairs.pairs(result, of, by, at, reference, adjust, exponentiate, weights, level)

    def marginal_effects(
        self,
        of: Names = None,
        by: Names = None,
        at: Mapping[str, object] | None = None,
        *,
        level: float = 0.95,
        part: str | None = None,
    ) -> EstimateTable:
        """A table of how the prediction responds to each column, on average: a slope, or a change from the first level.

        Args:
            of: The columns whose effects are wanted; by default all predictors.
            by: Columns within whose groups to average.
            at: Values to which to set columns first, as in `{"dose": [1, 2]}`.
            level: The coverage of the intervals.
            part: None for the mean of the response, "count" for that of the count distribution, or "zero" for the
                probability that the zero part models.
        """
        return effects.marginal_effects(self._result.of_part(part), of, by, at, level)
