"""The public face of a generalised linear mixed model."""

from collections.abc import Mapping, Sequence

import pandas as pd
from numpy.typing import ArrayLike

from lsmodels.common import check_choice
from lsmodels.design.new_data import GroupHandling
from lsmodels.design.request import PerRow
from lsmodels.errors import FitError, ModelError
from lsmodels.fit import prediction
from lsmodels.fit.contract.abilities import HasCovariance
from lsmodels.fit.contract.steps import TableType
from lsmodels.fit.derived import effects, means, pairs
from lsmodels.fit.facade import read_anova_type
from lsmodels.fit.hypotheses import read_kind
from lsmodels.inference.hypotheses import Test
from lsmodels.models.glm.family_fit import FamilyFit
from lsmodels.models.glmer.intervals import THETA
from lsmodels.models.glmer.result import GlmerResult
from lsmodels.models.lmer.intervals import interval_table
from lsmodels.models.lmer.profile import variance_components
from lsmodels.report.estimates import EstimateTable

# What `random=` may be, with the name that predictions then have.
_PREDICTION_NAMES = {True: "fit_given_groups", False: "fit_at_zero_effects", "average": "fit_averaged_over_groups"}


class GlmerFit(FamilyFit, of=GlmerResult):
    """A generalised linear mixed model, from `glmer`. It has all that a `Fit` has.

    Its summary has the variances of the random effects, the intraclass correlation, a Wald test of each fixed effect,
    and the log-likelihood. `plot()` draws "residuals" and "qq", or for a binomial response "binned" residuals, and then
    "random_effects", each group's effect with its interval. `fitted`, the residuals and `deviance` are conditional on
    the groups' predicted effects.
    """

    _result: GlmerResult

    @property
    def family(self) -> str:
        """The name of the response's distribution, such as "binomial"."""
        return self._result.family.name

    @property
    def link(self) -> str:
        """The name of the link function, such as "logit"."""
        return self._result.family.link.name

    @property
    def theta(self) -> float | None:
        """The negative binomial's θ, for the variance μ + μ²/θ within a group; None for another family."""
        return self._result.theta

    @property
    def theta_se(self) -> float | None:
        """The standard error of `theta`, if that was estimated; NaN where it is infinite."""
        return self._result.theta_se

    @property
    def criterion(self) -> float:
        """Minus twice the log-likelihood."""
        return self._result.criterion

    @property
    def singular(self) -> bool:
        """Whether a variance is zero, or a correlation is +1 or -1."""
        return self._result.singular

    @property
    def evaluations(self) -> int:
        """How many times the search for the maximum evaluated the likelihood and its gradient."""
        return self._result.evaluations

    @property
    def varcomp(self) -> pd.DataFrame:
        """The variance components on the scale of the link, with a row for each random effect.

        The columns are `group`, `term`, `variance` and `sd`, and where effects are correlated others such as
        `corr (Intercept)`.
        """
        return self._result.variance_table()

    @property
    def ranef(self) -> pd.DataFrame:
        """Each group's predicted effects (conditional modes): `group`, `level`, `term`, `estimate` and `std_error`."""
        return self._result.function.effects_table()

    @property
    def icc(self) -> float:
        """The intraclass correlation on the latent scale: the random effects' share of the variance there."""
        return float(self.icc_by_group.sum())

    @property
    def icc_by_group(self) -> pd.Series:
        """Each grouping's part of `icc`, with its slopes as well as its intercept."""
        labels = pd.Index([grouping.label for grouping in self._result.function.groupings], name="group")
        shares = pd.Series(self._result.variance_shares, labels, name="icc")
        if shares.isna().any():
            raise FitError(
                f"a {self.family} response has no latent variance under the {self.link} link, and so no ICC; use the "
                "family's default link, or varcomp"
            )
        return shares

    def test(self, *hypotheses: ArrayLike, kind: str | None = None, method: str = "wald") -> Test:
        """Test hypotheses about the coefficients jointly, and return a `Test`.

        Args:
            hypotheses: Equations such as "a = b", the names of terms, or a matrix with a row for each combination of
                the coefficients that should be zero.
            kind: "chisq" (the default) or "F".
            method: "wald" (the default), or "lr" for the likelihood ratio, which refits the model.
        """
        return self._result.test(hypotheses, kind, method)

    def anova(self, type: int | str = 1, *, kind: str | None = None, method: str = "wald") -> pd.DataFrame:
        """A table with a test for each term of the fixed effects.

        Args:
            type: 1 tests each term after those before it, 2 after all that don't contain it, and 3 after all others.
            kind: "chisq" (the default) or "F".
            method: "wald" (the default), or "lr" for likelihood ratios, which refit the model for each term.
        """
        return self._result.term_table(read_anova_type(type), read_kind(kind), method)

    def drop1(self, *, kind: str | None = None, method: str = "lr") -> pd.DataFrame:
        """A table that tests dropping each term that no interaction contains.

        Args:
            kind: "chisq" (the default) or "F".
            method: "lr" (the default) for likelihood ratios, which refit the model for each term, or "wald".
        """
        return self._result.term_table(TableType.DROP1, read_kind(kind), method)

    def confint(
        self, level: float = 0.95, *, method: str = "wald", names: str | Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Confidence intervals, as a table of `lower` and `upper`.

        Args:
            level: Their coverage.
            method: "wald" for the fixed effects alone. "profile" follows the likelihood, and also has rows for the
                variance components, such as "sd_(Intercept)|g", "cor_x.(Intercept)|g" and an estimated "theta".
            names: The coefficients or variance components that are wanted; by default all.
        """
        result = self._result
        if method != "profile":
            return super().confint(level, method=method, names=names)
        components = [each for each in variance_components(result.function.groupings) if each.effects]
        components += [] if result.theta_se is None else [THETA]
        return interval_table(result, components, result.likelihood_profile, level, names, result.doubts())

    def predict(
        self,
        newdata: object = None,
        interval: str | None = None,
        level: float = 0.95,
        *,
        scale: str = "response",
        offset: PerRow = None,
        weights: PerRow = None,
        random: bool | str = True,
        allow_new_levels: bool = False,
    ) -> pd.Series | pd.DataFrame:
        """Predict the mean response, for a group or for the population. The result's name says which.

        Args:
            newdata: A table with the predictors' columns; by default the rows of the fit. A row with a missing value
                gets NaN.
            interval: "confidence" for a DataFrame of `fit`, `se`, `lower` and `upper`, in place of a Series.
            level: The coverage of the interval.
            scale: "response", or "link" for the linear predictor.
            offset: The new rows' values of the fit's `offset=` argument.
            weights: This is not used, since the model has no prediction intervals.
            random: True includes each group's predicted effects, False sets them to zero, and "average" gives the mean
                over the population of groups.
            allow_new_levels: Whether a group that the fit never saw gets effects of zero. Otherwise it is an error.
        """
        check_choice("random", random, _PREDICTION_NAMES)
        result = self._result.averaged if random == "average" else self._result
        groups: GroupHandling = "none"
        if random and random != "average":
            groups = "any" if allow_new_levels else "known"
        predicted = prediction.predict(
            result, newdata, interval, level, scale=scale, offset=offset, weights=weights, groups=groups
        )
        if isinstance(predicted, pd.DataFrame):
            return predicted.rename_axis(columns=_PREDICTION_NAMES[random])
        return predicted.rename(_PREDICTION_NAMES[random]) if isinstance(predicted, pd.Series) else predicted

    def _for_no_group(self, random: bool | str) -> HasCovariance:
        if random is True:
            raise ModelError(
                'means and effects are for no group in particular; use random=False or random="average", or predict() '
                "for the groups of the data"
            )
        check_choice("random", random, (False, "average"))
        return self._result.averaged if random else self._result

    def means(
        self,
        of: str | Sequence[str],
        by: str | Sequence[str] | None = None,
        at: Mapping[str, object] | None = None,
        weights: str = "equal",
        scale: str = "response",
        *,
        level: float = 0.95,
        random: bool | str = False,
    ) -> EstimateTable:
        """A table of the marginal mean for each level of some columns, as R's emmeans gives it.

        Args:
            of: The column or columns whose levels are wanted.
            by: Further columns, within whose levels the means are taken.
            at: Values to hold columns at, as in `{"dose": [1, 2]}`. Other numeric columns are held at their means.
            weights: How the other factors are averaged over: "equal", "proportional", "outer" or "cells".
            scale: "response", or "link" to leave the means on the scale of the link.
            level: The coverage of the intervals.
            random: False for a typical group, whose random effects are zero, or "average" for the mean over the
                population of groups.
        """
        return means.means(self._for_no_group(random), of, by, at, weights, scale, level)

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
        random: bool | str = False,
    ) -> EstimateTable:
        """A table of the differences between the `means`, on the scale of the link.

        Args:
            of: The column or columns whose levels are wanted.
            by: Further columns, within whose levels the differences are taken.
            at: Values to hold columns at, as in `{"dose": [1, 2]}`. Other numeric columns are held at their means.
            reference: A level with which to compare each of the others, in place of all pairs.
            adjust: The allowance for multiple comparisons: "tukey" (the default for all pairs), "dunnett" (the default
                against a reference), "holm", "bonferroni" or "none".
            exponentiate: Whether to give odds ratios or ratios of means instead.
            weights: How the other factors are averaged over: "equal", "proportional", "outer" or "cells".
            level: The coverage of the intervals.
            random: False for the differences within a group, or "average" for those between the population's means.
        """
        return pairs.pairs(self._for_no_group(random), of, by, at, reference, adjust, exponentiate, weights, level)

    def marginal_effects(
        self,
        of: str | Sequence[str] | None = None,
        by: str | Sequence[str] | None = None,
        at: Mapping[str, object] | None = None,
        *,
        level: float = 0.95,
        random: bool | str = False,
    ) -> EstimateTable:
        """A table of how the prediction responds to each column, on average: a slope, or a change from the first level.

        Args:
            of: The columns whose effects are wanted; by default all predictors.
            by: Columns within whose groups to average.
            at: Values to which to set columns first, as in `{"dose": [1, 2]}`.
            level: The coverage of the intervals.
            random: False for a typical group, whose random effects are zero, or "average" for the mean over the
                population of groups.
        """
        return effects.marginal_effects(self._for_no_group(random), of, by, at, level)
