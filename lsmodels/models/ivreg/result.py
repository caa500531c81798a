"""The result of two-stage least squares: its summary, its covariances and the tests of its instruments."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from lsmodels.common import Array, lazy, listing
from lsmodels.errors import FitError
from lsmodels.fit import nested_tests, plotting, summary, term_tests
from lsmodels.fit.contract.abilities import (
    Diagnostic,
    HasCovariance,
    HasDiagnostics,
    HasInfluence,
    HasLikelihood,
    HasNestedTests,
    HasNormalNoise,
    HasProfile,
    HasTermTests,
    NestedTable,
)
from lsmodels.fit.contract.few_clusters import HasBiasReduction, HasWildBootstrap
from lsmodels.fit.contract.own_rows import HasOwnRows
from lsmodels.fit.contract.result import Description, Plot, Result
from lsmodels.fit.contract.simulation import HasOwnSimulation
from lsmodels.fit.contract.steps import TableType
from lsmodels.fit.prediction import DEFAULT_LEVEL
from lsmodels.fit.sandwiches import sandwiches
from lsmodels.inference.covariance import Covariance
from lsmodels.inference.hypotheses import Test, make_test
from lsmodels.inference.sandwich import Scores
from lsmodels.models.ivreg.base import HasStages, residual_error
from lsmodels.models.ivreg.confidence_sets import RobustEffects, robust_effects, set_lines, set_table
from lsmodels.models.ivreg.rows import Centring, SecondStage, Shifting
from lsmodels.models.ivreg.specification import Specification, diagnostic_rows, specification
from lsmodels.models.ivreg.strength import Strength, strength, weakness_notes
from lsmodels.notes import Note
from lsmodels.report import numbers
from lsmodels.solvers.factorisation import Triangular
from lsmodels.storage.declaration import stored

MOST_NAMED = 12  # instruments or endogenous regressors in a line of the summary


@stored("InstrumentalFit", "total_norm", "shift", cached=["strength", "specification", "robust_effects"])
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class InstrumentalResult(HasOwnRows, HasStages, HasTermTests, HasNestedTests, HasDiagnostics, HasBiasReduction):
    """Its factorisation is that of the regressors' projections. Its residuals are those of the regressors."""

    total_norm: float  # the root of the sum of squares that R² compares with
    shift: Array | None  # of all the design's columns

    diagnostics_follow_covariance: ClassVar[bool] = True
    refusals: ClassVar[Mapping[type, str]] = {
        HasLikelihood: "two-stage least squares has no likelihood, and so no loglik, aic or bic; compare fits by the "
        "Wald tests of ls.anova, and check their instruments with diagnostics()",
        HasNormalNoise: "the errors are correlated with the endogenous regressors, so the fitted values are not "
        'the means of new observations; use interval="confidence" for the effect of setting the regressors, or predict '
        "from ls.lm",
        HasProfile: "two-stage least squares has no likelihood to profile; use anderson_rubin() for intervals that "
        "hold with weak instruments",
        HasInfluence: "a row sways two-stage least squares through both stages, so it has no single leverage; use the "
        "influence() of first_stage(), or refit without the rows in question",
        HasWildBootstrap: "the wild bootstrap redraws the errors and keeps the regressors, which is not valid for "
        'endogenous ones; use with_vcov("CR2", by=), and its anderson_rubin() if the instruments are weak',
        HasOwnSimulation: "the errors are correlated with the endogenous regressors, so new responses can't be "
        "drawn while those stay as they are; use ls.bootstrap",
    }

    @property
    def sigma(self) -> float:
        return residual_error(self.solution)

    @property
    def r_squared(self) -> float:
        return 1 - (self.solution.residual_norm / self.total_norm) ** 2 if self.total_norm else math.nan

    @property
    def adj_r_squared(self) -> float:
        df_total = self.nobs - (self.layout.intercept or self.recipe.absorbs)
        return 1 - (1 - self.r_squared) * df_total / self.df_residual if self.df_residual > 0 else math.nan

    @lazy
    def overall_test(self) -> Test:
        """The Wald test of all coefficients but the intercept."""
        df = self.rank - self.layout.intercept
        if not (0 < df <= self.covariance.df and self.solution.factorisation.small) and self.is_robust:
            return make_test(math.nan, df, self.covariance.df)
        try:
            return self.joint_test(self.layout.columns[int(self.layout.intercept) :])
        except FitError:  # it is too dear, which is no reason to withhold the summary
            return make_test(math.nan, df, self.covariance.df)

    # The covariances.

    @property
    def default_covariance(self) -> Covariance:
        return self.classical_covariance

    def covariance_choices(self) -> Mapping[str, Callable[..., HasCovariance]]:
        return sandwiches(self)

    @property
    def centring(self) -> Centring:
        return Shifting(self.shift, self.function.origin)

    def scores(self) -> Scores:
        factorisation = self.solution.factorisation
        assert isinstance(factorisation, Triangular)
        second = SecondStage(self.centring, self.stages, factorisation, self.centred_coef)
        return Scores(factorisation, second.linearise, self.sigma if self.sigma > 0 else 1.0, leverage=second.leverage)

    # The tests of the instruments, which follow the covariance. They are None where there is nothing to test.

    @property
    def _why_untestable(self) -> str:
        if not len(self.stages.endogenous):
            return "no regressor is endogenous, so there are no instruments to test; use ls.lm"
        if self.first_stage_df <= 0 or self.solution.exact:
            return "a stage fits exactly, so the instruments can't be tested; use more rows, or fewer terms"
        return ""

    @lazy
    def strength(self) -> Strength | None:
        with np.errstate(all="ignore"):
            return None if self._why_untestable else strength(self)

    @lazy
    def specification(self) -> Specification | None:
        with np.errstate(all="ignore"):
            return None if self._why_untestable else specification(self)

    @lazy
    def robust_effects(self) -> RobustEffects | None:
        if self._why_untestable or not self.is_robust or len(self.stages.endogenous) > 1:
            return None
        with np.errstate(all="ignore"):
            return robust_effects(self)

    @property
    def weakness_notes(self) -> tuple[Note, ...]:
        return () if self.strength is None else weakness_notes(self, self.strength)

    @property
    def eager_notes(self) -> tuple[Note, ...]:
        return super().eager_notes + self.weakness_notes

    def diagnostics(self) -> Sequence[Diagnostic]:
        if self.strength is None or self.specification is None:
            raise FitError(self._why_untestable)
        return diagnostic_rows(self, self.strength, self.specification, bool(self.weakness_notes))

    def anderson_rubin(self, level: float) -> pd.DataFrame:
        if self._why_untestable:
            raise FitError(self._why_untestable)
        return set_table(self, self.robust_effects, level)

    # The summary.

    @property
    def title(self) -> str:
        return "Two-stage least squares"

    def header(self) -> list[str]:
        if not len(self.stages.endogenous):
            return []
        return [
            f"Endogenous: {listing(self.endogenous_names, MOST_NAMED)}",
            f"Instruments: {listing(self.excluded_names, MOST_NAMED)}",
        ]

    def shares_line(self) -> str:
        return f"R-squared: {numbers.number(self.r_squared)}, adjusted: {numbers.number(self.adj_r_squared)}"

    def _named_tests(self) -> dict[str, Test]:
        if self.strength is None or self.specification is None:
            return {}
        names, tests = self.endogenous_names[:MOST_NAMED], {}
        for name, test in zip(names, self.strength.first_stages, strict=False):
            tests[f"Weak instruments ({name})" if len(names) > 1 else "Weak instruments"] = test
        if len(names) > 1:
            tests |= {
                f"Conditional ({name})": test for name, test in zip(names, self.strength.conditional, strict=False)
            }
        tests["Wu-Hausman"] = self.specification.wu_hausman
        tests["Sargan (Hansen's J)" if self.is_robust else "Sargan"] = self.specification.sargan
        return tests

    def describe(self) -> Description:
        tests = {"Wald": self.overall_test, **self._named_tests()}
        footer = [summary.residual_error_line(self), self.shares_line()]
        footer += [
            f"{name} {summary.test_line(test)}" for name, test in tests.items() if not math.isnan(test.statistic)
        ]
        if self.weakness_notes:
            footer += set_lines(self, self.robust_effects, DEFAULT_LEVEL)
        return Description(header=self.header(), footer=footer)

    @property
    def lazy_notes(self) -> tuple[Note, ...]:
        """The summary shows Sargan's test, so it shows the doubt on that too."""
        needs_no_pass = not self.is_robust and self.specification is not None
        texts = self.specification.sargan.notes if needs_no_pass and self.specification else ()
        return (*super().lazy_notes, *map(Note, texts))

    def statistics(self) -> dict[str, float]:
        first_stages = () if self.strength is None else self.strength.first_stages
        return {
            "r_squared": self.r_squared,
            "adj_r_squared": self.adj_r_squared,
            "statistic": self.overall_test.statistic,
            "p_value": self.overall_test.p_value,
            "df": self.overall_test.df,
            "first_stage_f": min((test.statistic for test in first_stages), default=math.nan),
        }

    def own_rows(self) -> Mapping[str, str]:
        if self.strength is None:
            return {}
        pairs = zip(self.endogenous_names[:MOST_NAMED], self.strength.first_stages, strict=False)
        return {f"First-stage F: {name}": numbers.number(test.statistic) for name, test in pairs}

    @property
    def plots(self) -> Sequence[Plot]:
        return (plotting.residuals, plotting.qq, plotting.scale_location)

    # Tests of terms. The sums of squares don't measure them, so all are Wald's.

    def term_table(self, table_type: TableType, kind: str | None) -> pd.DataFrame:
        return term_tests.wald_table(self, table_type, kind)

    def can_test_with(self, other: Result) -> bool:
        return isinstance(other, InstrumentalResult)

    def nested_table(self, results: Sequence[Result], kind: str | None) -> NestedTable:
        if len({result.absorbed_rank for result in results}) > 1:
            raise FitError(
                "these fits differ in their absorbed effects, which have no Wald test; write the factor to be tested "
                "as factor(g) before the '|'"
            )
        return nested_tests.by_wald(results, kind)
