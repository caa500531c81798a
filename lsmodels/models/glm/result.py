"""The result of a generalised linear model: its likelihood, its analysis of deviance and its summary."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lsmodels.common import Array, check_choice, joined, lazy
from lsmodels.errors import FitError
from lsmodels.fit import diagnostics, nested_tests, plotting, summary, term_tests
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
    RowColumns,
    TableColumns,
    with_dispersion,
)
from lsmodels.fit.contract.error_models import FamilyErrors
from lsmodels.fit.contract.few_clusters import HasWildBootstrap
from lsmodels.fit.contract.result import Description, Plot, Result
from lsmodels.fit.contract.steps import TableType, term_steps
from lsmodels.fit.hypotheses import read_kind, testable_hypotheses, wald_test
from lsmodels.fit.influence import least_squares_deletions, least_squares_influence
from lsmodels.fit.sandwiches import sandwiches
from lsmodels.inference.covariance import Covariance
from lsmodels.inference.hypotheses import Test, critical_value, make_test
from lsmodels.models.glm.dispersion import Overdispersion, overdispersion_note
from lsmodels.models.glm.refits import NOT_FITTED, DevianceStep, GlmRefits
from lsmodels.models.glm.response import over_responses
from lsmodels.notes import Note
from lsmodels.report import numbers
from lsmodels.solvers.glm.distribution import LoglikParts
from lsmodels.solvers.glm.families import LOGISTIC, Family
from lsmodels.storage.declaration import stored

DEVIANCE_DIGITS = 5  # in the summary; it is differences of deviances that matter
# Under separation the standard errors are no guide, so a profile's first step is at most this share of the estimate,
# plus a little for an estimate near zero.
FIRST_STEP_SHARE = 0.5
FIRST_STEP_FLOOR = 0.1

_METHOD_NAMES = {"lr": "likelihood-ratio", "score": "score", "wald": "Wald"}
_NO_TRUE_DEVIANCE = 'under this variance a response of 0 has an infinite deviance; use method="wald"'


@stored(
    "GlmFit",
    *("iterations", "firth", "max_iter", "deviance_is_true"),
    cached=["null_deviance", "loglik_sums", "auc", "overdispersion"],
)
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GlmResult(
    HasWildBootstrap,
    HasLikelihood,
    HasTermTests,
    HasNestedTests,
    HasProfile,
    HasNormalNoise,
    HasInfluence,
    HasDiagnostics,
):
    error_model: FamilyErrors
    iterations: int
    firth: bool
    max_iter: int  # for the refits behind tests and profiles
    deviance_is_true: bool = True  # False where a convention stands in for the infinite deviance of some rows

    @property
    def family(self) -> Family:
        return self.error_model.family

    @property
    def dispersion(self) -> float:
        return float(self.solution.dispersion)

    @lazy
    def refits(self) -> GlmRefits:
        return GlmRefits(self.rows("this test"), self.family, self.nobs, firth=self.firth, max_iter=self.max_iter)

    @property
    def _null_rank(self) -> int:
        return 1 if self.layout.intercept else 0

    @property
    def _df_null(self) -> int:
        return self.nobs - self._null_rank

    @property
    def _before_any_term(self) -> tuple[str, float, float]:
        """The label, the residual df and the deviance of the model with which a sequential table begins."""
        return "NULL", self._df_null, self.null_deviance

    @lazy
    def null_deviance(self) -> float:
        null = self.refits.on_columns(np.arange(self._null_rank))
        return math.nan if null is None else null.deviance  # there is none under the inverse link with no intercept

    # The summary.

    @property
    def title(self) -> str:
        return "Logistic regression" if self.family == LOGISTIC else "Generalised linear model"

    def describe(self) -> Description:
        header = f"Family: {self.family.label}, link: {self.family.link.name}"
        if self.firth:
            header += ", with Firth's bias reduction"
        null, residual = (numbers.number(value, DEVIANCE_DIGITS) for value in (self.null_deviance, self.deviance))
        footer = [
            self._dispersion_line,
            f"Null deviance: {null} on {self._df_null} degrees of freedom",
            f"Residual deviance: {residual} on {self.df_residual} degrees of freedom",
        ]
        if self._has_likelihood:
            footer.append(f"AIC: {numbers.number(self.aic, DEVIANCE_DIGITS)}")
        return Description(header=[header], footer=footer)

    @property
    def _dispersion_line(self) -> str:
        source = "fixed" if self.solution.dispersion_known else "estimated"
        return f"Dispersion: {numbers.number(self.dispersion)} ({source})"

    def statistics(self) -> dict[str, float]:
        statistics = {
            "null_deviance": self.null_deviance,
            "df_null": self._df_null,
            "dispersion": self.dispersion,
            "pseudo_r_squared": self._mcfadden_r_squared,
            "deviance_explained": 1 - self.deviance / self.null_deviance if self.null_deviance else math.nan,
        }
        return statistics | {"auc": self.auc} if self.family.distribution.is_proportion else statistics

    @property
    def _mcfadden_r_squared(self) -> float:
        """1 less the ratio of the log-likelihood to the null model's. That of a density would depend on the units."""
        if not self.family.dispersion_known:
            return math.nan
        null_loglik = self.loglik - self.gain_over_null
        return self.gain_over_null / -null_loglik if null_loglik < 0 else math.nan

    @property
    def gain_over_null(self) -> float:
        """By how much the log-likelihood exceeds the null model's, for a dispersion of 1."""
        return (self.null_deviance - self.deviance) / 2

    @lazy
    def auc(self) -> float:
        return summary.fitted_auc(self) if self.family.distribution.is_proportion else math.nan

    @lazy
    def overdispersion(self) -> float:
        """Pearson's estimate of the dispersion, where that is clearly above the family's 1; otherwise NaN."""
        return math.nan if self.design is None else Overdispersion(self, self.family).clear_ratio()

    @property
    def default_covariance_notes(self) -> tuple[Note, ...]:
        return () if math.isnan(self.overdispersion) else (overdispersion_note(self.overdispersion, self.family),)

    @property
    def plots(self) -> Sequence[Plot]:
        if self.family.distribution.is_proportion:
            return (plotting.binned, plotting.calibration, plotting.leverage)
        return plotting.REGRESSION_DIAGNOSTICS

    # The abilities.

    @property
    def default_covariance(self) -> Covariance:
        return self.classical_covariance

    def covariance_choices(self) -> Mapping[str, Callable[..., HasCovariance]]:
        return sandwiches(self)

    def influence(self) -> RowColumns:
        return least_squares_influence(self)

    def deletion_effects(self, columns: Array) -> RowColumns:
        return least_squares_deletions(self, columns, fixed_scale=False)  # as in R, even where the dispersion is 1

    def diagnostics(self) -> Sequence[Diagnostic]:
        if self.family.distribution.is_normal:
            return diagnostics.normal_error_tests(self)
        unit_dispersion = self.solution.dispersion_known and math.isnan(self.overdispersion)
        reset = diagnostics.reset(self, unit_dispersion=unit_dispersion)
        notes = [*reset.notes, *(note.text for note in self.notes if note.about_tests)]  # they hold for any score test
        if self.solution.dispersion_known and not unit_dispersion:
            notes.append("The reset test is an F test here, to allow for the overdispersion.")
        tests = [*diagnostics.serial_tests(self, normal_errors=False), reset._replace(notes=notes)]
        if (overdispersion := Overdispersion(self, self.family)).applies:
            tests.append(overdispersion.diagnostic())
        return tests

    @property
    def _has_likelihood(self) -> bool:
        return self.family.without_likelihood is None

    @lazy
    def loglik_sums(self) -> Array:
        if not self._has_likelihood:
            return np.zeros(0)
        over_rows = partial(over_responses, self.rows("loglik"))
        with np.errstate(all="ignore"):
            return self.family.distribution.loglik_totals(over_rows, self.deviance, self.nobs)

    @property
    def loglik(self) -> float:
        if not self._has_likelihood:
            raise FitError(
                f"{self.family.without_likelihood} has no likelihood, and so no loglik, aic or bic; compare fits by "
                "ls.anova or ls.cross_validate"
            )
        parts = LoglikParts(
            deviance=self.deviance,
            nobs=self.nobs,
            log_weights=self.row_counts.log_weights,
            sums=lambda: self.loglik_sums,
        )
        return self.family.distribution.loglik(parts)

    @property
    def parameter_count(self) -> float:
        return with_dispersion(self, self.whole_rank)

    def noise_sd(self) -> float:
        if self.family.quasi or not self.family.distribution.is_normal:
            raise FitError(
                f"a new {self.family.name} observation is not normal about its mean, so there is no prediction "
                'interval of this form; use interval="confidence" for the mean'
            )
        return self.sigma

    def profile(self, columns: Array, level: float) -> Array:
        if self.firth:
            raise FitError('the plain likelihood has no profile around a Firth estimate; use method="wald"')
        if not self.deviance_is_true:
            raise FitError(_NO_TRUE_DEVIANCE)
        self.rows("a profile")
        cutoff = critical_value(level, math.inf)
        first_steps = self.layout.widen(self.classical_covariance.errors * cutoff)
        if not self.converged:
            first_steps = np.minimum(first_steps, FIRST_STEP_SHARE * np.abs(self.solution.coef) + FIRST_STEP_FLOOR)
        ends = np.full((len(columns), 2), np.nan)
        for row, column in enumerate(columns):
            if not np.isnan(first_steps[column]):
                ends[row] = self.refits.profile(self.solution, self.deviance, column, first_steps[column], cutoff)
        return ends

    def can_test_with(self, other: Result) -> bool:
        return isinstance(other, GlmResult) and other.family == self.family

    def nested_table(self, results: Sequence[Result], kind: str | None) -> NestedTable:
        if any(isinstance(result, GlmResult) and (result.firth or not result.deviance_is_true) for result in results):
            return nested_tests.by_wald(results, kind)
        return nested_tests.by_deviance(results, kind, "Analysis of deviance")

    def _test_method(self, method: str | None) -> str:
        """Return the method to use. Tests by the likelihood know nothing of a chosen covariance, or of Firth's."""
        check_choice("method", method, (None, *_METHOD_NAMES))
        if self.chosen_covariance is None and not self.firth and self.deviance_is_true:
            return method or "lr"
        if method not in (None, "wald"):
            if not self.deviance_is_true:
                raise FitError(_NO_TRUE_DEVIANCE)
            raise FitError('with firth=True, or after with_vcov, the likelihood gives no valid test; use method="wald"')
        return "wald"

    def test(self, hypotheses: Sequence[ArrayLike], kind: str | None, method: str) -> Test:
        if self._test_method(method) == "wald":
            return wald_test(self, hypotheses, kind)
        restrictions = testable_hypotheses(self, hypotheses)
        rise = self.refits.restrict(self.solution, self.deviance, restrictions, by_score=method == "score")
        test = term_tests.deviance_test(self, rise, len(restrictions.rows), read_kind(kind), restrictions.label)
        return replace(test, notes=(*self.doubts(test.df), *term_tests.held_notes(self)))

    def term_table(self, table_type: TableType, kind: str | None, method: str | None = None) -> pd.DataFrame:
        method = self._test_method(method)
        if method == "wald":
            return term_tests.wald_table(self, table_type, kind)
        steps = term_steps(self.layout.terms, table_type)
        labels = [step.term.label for step in steps]
        compared = [
            self.refits.compare(step, len(self.layout.among_kept(step.term.columns)), by_score=method == "score")
            for step in steps
        ]
        notes = [*term_tests.term_notes(self, table_type, steps), *term_tests.held_notes(self)]
        if untested := [label for label, row in zip(labels, compared, strict=True) if math.isnan(row.drop)]:
            notes.insert(
                0,
                f"There is no test of {joined(untested, last='or')}, since a model to compare with could not be "
                f"fitted: {NOT_FITTED}.",
            )

        tests: list[Test | None] = [self._test_step(row, table_type, kind) for row in compared]
        df, drops = np.array([row.df for row in compared], dtype=float), np.array([row.drop for row in compared])
        columns: TableColumns
        if table_type is TableType.DROP1:
            labels, tests, columns = ["<none>", *labels], [None, *tests], self._deletion_columns(df, drops)
        elif table_type is TableType.TYPE_1:
            first_label, first_df, first_deviance = self._before_any_term
            labels, tests = [first_label, *labels], [None, *tests]
            columns = {
                "df": np.append(math.nan, df),
                "deviance": np.append(math.nan, drops),
                "df_residual": np.array([first_df, *(row.df_residual for row in compared)], dtype=float),
                "residual_deviance": [first_deviance, *(row.deviance for row in compared)],
            }
        else:
            columns = {"df": df, "deviance": drops}
        title = f"Analysis of deviance. {table_type.value}: {_METHOD_NAMES[method]} tests"
        return term_tests.titled_table(self, columns | term_tests.statistic_columns(tests), labels, title, notes)

    def _test_step(self, row: DevianceStep, table_type: TableType, kind: str | None) -> Test:
        # As in R, the F test of drop1 alone takes its dispersion from the deviance rather than from Pearson's χ².
        f_test = kind == "F" or (kind is None and not self.solution.dispersion_known)
        if table_type is TableType.DROP1 and f_test:
            dispersion = np.float64(self.deviance / max(self.df_residual, 1))
            return make_test(row.statistic / dispersion, row.df, self.df_residual, kind)
        return term_tests.deviance_test(self, row.statistic, row.df, kind)

    def _deletion_columns(self, df: Array, drops: Array) -> TableColumns:
        """Return the columns of `drop1`, whose first row is the fit itself."""
        deviances = self.deviance + np.append(0.0, drops)
        columns: TableColumns = {"df": np.append(math.nan, df), "deviance": deviances}
        if self._has_likelihood:
            # Each is minus twice a log-likelihood, but for a constant that they share.
            if self.family.distribution.is_normal:
                criteria = self.nobs * np.log(deviances)
            else:
                criteria = deviances / self.dispersion
            columns["aic"] = self.aic + criteria - criteria[0] - 2 * np.append(0.0, df)
        return columns
