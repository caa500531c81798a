"""Quantities that follow from the coefficients: functions of them, marginal means and marginal effects."""

from collections.abc import Mapping, Sequence

from lsmodels.fit.contract.abilities import HasCovariance, require
from lsmodels.fit.derived import effects, functions, means, pairs
from lsmodels.fit.members.holder import ResultHolder
from lsmodels.report.estimates import EstimateTable


class DerivedMembers(ResultHolder):
    """These are members of every `Fit`. All follow its covariance and its degrees of freedom."""

    def estimate(self, *expressions: str | Sequence[str] | Mapping[str, str], level: float = 0.95) -> EstimateTable:
        """Estimates of functions of the coefficients, with standard errors and intervals by the delta method.

        Args:
            expressions: The functions as text, such as "exp(xmid)" or "a - b", or a dict of them by label. Each is
                tested against zero.
            level: The confidence level.

        Example:
            >>> fit = ls.logit("am ~ wt", ls.dataset("mtcars"))
            >>> fit.estimate({"even odds": "-(Intercept)/wt"})[["estimate", "lower", "upper"]].round(2)
                       estimate  lower  upper
            even odds      2.99    2.7   3.29
        """
        return functions.estimate(require(self._result, HasCovariance), expressions, level)

    def means(
        self,
        of: str | Sequence[str],
        by: str | Sequence[str] | None = None,
        at: Mapping[str, object] | None = None,
        weights: str = "equal",
        scale: str = "response",
        *,
        level: float = 0.95,
    ) -> EstimateTable:
        """The estimated marginal mean for each level of some predictors, as R's emmeans gives it.

        Other factors are averaged over, on the scale of the link, and other numeric columns are held at their means.
        A mean that the data can't determine is NaN.

        Args:
            of: The column, or a list of columns, whose levels get a mean each.
            by: Further columns, within whose levels the means are given.
            at: One value or several for a column, in place of its mean or its levels, as {"dose": [1, 2]}.
            weights: How the other factors are averaged over: "equal"; "proportional" to how often their combinations
                occur; "outer", to how often each level occurs; or "cells", to how often they occur in each mean's rows.
            scale: "response" undoes the link, and any logarithm or square root of the response. "link" doesn't.
            level: The confidence level.

        Example:
            >>> fit = ls.lm("breaks ~ wool + tension", ls.dataset("warpbreaks"))
            >>> fit.means("wool")[["wool", "estimate", "lower", "upper"]].round(1)
              wool  estimate  lower  upper
            0    A      31.0   26.5   35.5
            1    B      25.3   20.8   29.7
        """
        return means.means(require(self._result, HasCovariance), of, by, at, weights, scale, level)

    def pairs(
        self,
        of: str | Sequence[str],
        by: str | Sequence[str] | None = None,
        at: Mapping[str, object] | None = None,
        reference: object = None,
        adjust: str | None = None,
        exponentiate: bool = False,
        *,
        weights: str = "equal",
        level: float = 0.95,
    ) -> EstimateTable:
        """The differences between marginal means, on the scale of the link and adjusted for multiple comparisons.

        Args:
            of: The column, or a list of columns, whose levels are compared.
            by: Further columns. The comparisons are made, and adjusted, within each of their levels.
            at: One value or several for a column, in place of its mean or its levels, as {"dose": [1, 2]}.
            reference: A level, such as the control, to subtract from each other one. By default all pairs are compared.
            adjust: How the p-values and intervals allow for the number of comparisons: "tukey" (the default for all
                pairs), "dunnett" (the default against a reference), "holm", "bonferroni" or "none".
            exponentiate: Whether to give odds ratios under a logit link, or ratios of means under a logarithm.
            weights: How other factors are averaged over: "equal", "proportional", "outer" or "cells", as for `means`.
            level: The confidence level.

        Example:
            >>> fit = ls.lm("breaks ~ wool + tension", ls.dataset("warpbreaks"))
            >>> fit.pairs("tension", reference="L")[["contrast", "estimate"]].round(1)
              contrast  estimate
            0    M - L     -10.0
            1    H - L     -14.7
        """
        result = require(self._result, HasCovariance)
        return pairs.pairs(result, of, by, at, reference, adjust, exponentiate, weights, level)

    def marginal_effects(
        self,
        of: str | Sequence[str] | None = None,
        by: str | Sequence[str] | None = None,
        at: Mapping[str, object] | None = None,
        *,
        level: float = 0.95,
    ) -> EstimateTable:
        """Average marginal effects: how the prediction changes with each predictor, on average over the rows used.

        For a numeric column that is the slope, through every transformation and interaction. For a factor, a logical
        or a 0/1 column it is the change from the reference level. In a logistic model both are changes of probability.

        Args:
            of: The column, or a list of columns; by default all the predictors.
            by: Any columns of the data, within whose groups the effects are averaged.
            at: A value to give a column in every row, or several to give it in turn, as {"hp": [100, 200]}.
            level: The confidence level.

        Example:
            >>> fit = ls.logit("am ~ wt + hp", ls.dataset("mtcars"))
            >>> fit.marginal_effects()[["term", "estimate", "std_error"]].round(4)
              term  estimate  std_error
            0   wt   -0.3596     0.0571
            1   hp    0.0016     0.0006
        """
        return effects.marginal_effects(require(self._result, HasCovariance), of, by, at, level)
