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
    """A generalised linear mixed model. Beside all that a `Fit` has: `family`, `link`, `theta`, `theta_se`, `varcomp`,
    `ranef`, `icc`, `icc_by_group`, `criterion`, `singular`, the variance components in `confint`, `method=` in `test`,
    `anova` and `drop1`, and `random=` in `predict`, `means`, `pairs` and `marginal_effects`. `fitted`, the residuals
    and `deviance` are conditional on the groups' predicted effects."""

    _result: GlmerResult

    @property
    def family(self) -> str:
        """The name of the family."""
        return self._result.family.name

    @property
    def link(self) -> str:
        """The name of the link."""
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
        """How often the search evaluated the criterion and its gradient."""
        return self._result.evaluations

    @property
    def varcomp(self) -> pd.DataFrame:
        """A row for each random effect, on the scale of the link: `group`, `term`, `variance`, `sd`, and where effects
        are correlated a column such as `corr (Intercept)`."""
        return self._result.variance_table()

    @property
    def ranef(self) -> pd.DataFrame:
        """The conditional modes, a row each: `group`, `level`, `term`, `estimate`, and the conditional `std_error`."""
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
        """As `Fit.test`; `method` is "wald" or "lr" (likelihood ratio)."""
        return self._result.test(hypotheses, kind, method)

    def anova(self, type: int | str = 1, *, kind: str | None = None, method: str = "wald") -> pd.DataFrame:
        """As `Fit.anova`; `method` is "wald", or "lr" for likelihood ratios, which refit the model for each term."""
        return self._result.term_table(read_anova_type(type), read_kind(kind), method)

    def drop1(self, *, kind: str | None = None, method: str = "lr") -> pd.DataFrame:
        """As `Fit.drop1`, with `method` as in `anova`."""
        return self._result.term_table(TableType.DROP1, read_kind(kind), method)

    def confint(
        self, level: float = 0.95, *, method: str = "wald", names: str | Sequence[str] | None = None
    ) -> pd.DataFrame:
        """As `Fit.confint`. `method="profile"` follows the likelihood, and also has rows for the variance components,
        such as "sd_(Intercept)|g" and "cor_x.(Intercept)|g", and for an estimated "theta"; `names` may choose them."""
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
        """As `Fit.predict`. With `random` True it is conditional on each group's predicted effects, and with False on
        effects of zero, which `allow_new_levels` also gives to an unseen group. With "average" it is the mean over the
        population of groups. The name of the result, or of its columns, says which."""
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
        """As `Fit.means`, at random effects of zero, or with `random="average"` over the population of groups."""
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
        """As `Fit.pairs`: the differences within a group, or with `random="average"` those of the population."""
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
        """As `Fit.marginal_effects`, with `random` as in `means`."""
        return effects.marginal_effects(self._for_no_group(random), of, by, at, level)
