"""Quantities that follow from the coefficients: functions of them, marginal means and marginal effects."""

from collections.abc import Mapping, Sequence

from lsmodels.fit.contract.abilities import HasCovariance, require
from lsmodels.fit.derived import effects, functions, means, pairs
from lsmodels.fit.members.holder import ResultHolder
from lsmodels.report.estimates import EstimateTable


class DerivedMembers(ResultHolder):
    """These are members of every `Fit`. All follow its covariance and its degrees of freedom."""

    def estimate(self, *expressions: str | Sequence[str] | Mapping[str, str], level: float = 0.95) -> EstimateTable:
        """Functions of the coefficients, such as "exp(xmid)" or "a - b", with errors by the delta method.

        A dict gives them labels, as in `estimate({"ED50": "-(Intercept)/dose"})`. Each is tested against zero.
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
        """The marginal mean for each level of the columns `of` and `by`, as R's emmeans gives it.

        Other factors are averaged over, with `weights` "equal", "proportional", "outer" or "cells", and other numeric
        columns are held at their means. `at` gives a column one value or several instead, as in `{"dose": [1, 2]}`.
        The average is taken on the scale of the link. `scale="response"` then turns it back, also from a logarithm or a
        square root of the response, and "link" doesn't. A mean that the data can't determine is NaN.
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
        """The differences of the `means` on the scale of the link: all pairs, or each less the level `reference`.

        `adjust` allows for the number of comparisons within each level of `by`, in p-values and intervals alike. It is
        "tukey" (the default for all pairs), "dunnett" (the default against a reference), "holm", "bonferroni" or
        "none". `exponentiate` gives odds ratios, or under a logarithm ratios of means.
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
        """How the prediction responds to each of the data's own columns, on average over the rows used.

        That is its slope by a numeric column, through every transform and interaction, and its change from the first
        level for a factor, a logical or a 0/1 column. `of` chooses the columns. `by` averages within the groups of any
        columns of the data. `at` first sets a column to one value in every row, or to each of several in turn.
        """
        return effects.marginal_effects(require(self._result, HasCovariance), of, by, at, level)
