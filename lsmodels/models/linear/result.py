"""What every fit of linear least squares has, whether a direct or an iterative solver made it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from lsmodels.common import Array, counted, lazy
from lsmodels.design.interface import Design
from lsmodels.errors import FitError
from lsmodels.fit import diagnostics, nested_tests, plotting, summary, term_tests
from lsmodels.fit.coefficients import wald_coefficients
from lsmodels.fit.contract.abilities import (
    Diagnostic,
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
    normal_loglik,
    with_dispersion,
)
from lsmodels.fit.contract.dependence import Dependence, DependentColumns
from lsmodels.fit.contract.error_models import SquaredErrors
from lsmodels.fit.contract.few_clusters import HasWildBootstrap
from lsmodels.fit.contract.function import LinearFunction
from lsmodels.fit.contract.model import Model
from lsmodels.fit.contract.result import Plot, Result
from lsmodels.fit.contract.steps import TableType, term_steps
from lsmodels.fit.influence import least_squares_deletions
from lsmodels.inference.covariance import Covariance
from lsmodels.inference.hypotheses import Test, make_test
from lsmodels.inference.squares import extra_squares
from lsmodels.models import known_errors
from lsmodels.notes import Note
from lsmodels.report import numbers
from lsmodels.solvers.linear.dense import rounding_noise
from lsmodels.solvers.linear.solve import LinearSolution, solve_linear
from lsmodels.solvers.rows import ArrayRows, Rows
from lsmodels.solvers.solution import Solution
from lsmodels.storage.declaration import stored

# With a larger relative error in the factorisation, standard errors have fewer digits than a user would rely on.
MOST_FACTORISATION_ERROR = 1e-6


@stored(None, "route", "explained_norm", "triangle", cached=["overall"], renamed={"overall": "overall_test"})
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LeastSquaresResult(
    HasWildBootstrap,
    HasLikelihood,
    HasTermTests,
    HasNestedTests,
    HasProfile,
    HasNormalNoise,
    HasInfluence,
    HasDiagnostics,
):
    """Its tests are by sums of squares, until `with_vcov` chooses another covariance."""

    function: LinearFunction
    route: str  # the method, perhaps followed by a comma and how it was refined
    explained_norm: float  # the root of the explained sum of squares
    triangle: Array | None = None  # of the shifted [A b], for sums of squares and for adding rows

    @classmethod
    def of(
        cls,
        model: "Model[Any, Result]",
        design: Design,
        solved: LinearSolution,
        known_sigma: float | None = None,
        notes: Sequence[Note] = (),
        **fields: Any,
    ) -> Self:
        """Make the result of a solver. `fields` are those that a subclass adds."""
        solution = known_errors.with_sigma(solved.solution, known_sigma)
        return cls(
            model=model,
            design=design,
            recipe=design.recipe,
            row_counts=design.row_counts,
            names=design.names,
            solution=solution,
            function=LinearFunction(solved.centred, solved.shift, solved.origin),
            error_model=SquaredErrors(),
            deviance=float(solution.residual_norm * solution.residual_norm),
            notes=(*solution_notes(solved, known_sigma), *notes),
            route=solved.route,
            explained_norm=solved.explained_norm,
            triangle=solved.triangle,
            **fields,
        )

    @property
    def method(self) -> str:
        return self.route.split(",")[0]

    @property
    def sigma(self) -> float:
        if self.solution.dispersion_known or self.df_residual <= 0:
            return super().sigma
        return float(self.solution.residual_norm / self.df_residual**0.5)  # in range even where its square isn't

    @property
    def _null_rank(self) -> int:
        """The rank of the model that R² compares with."""
        return 1 if self.layout.intercept else 0

    @property
    def r_squared(self) -> float:
        total = math.hypot(self.explained_norm, self.solution.residual_norm)
        return (self.explained_norm / total) ** 2 if total else math.nan

    @property
    def adj_r_squared(self) -> float:
        if self.df_residual <= 0:
            return math.nan
        return 1 - (1 - self.r_squared) * (self.nobs - self._null_rank) / self.df_residual

    @lazy
    def overall_test(self) -> Test:
        """The test against the model with no more than an intercept."""
        df = self.rank - self._null_rank
        if self.chosen_covariance is None and df:
            ratio = self.explained_norm / self.sigma if self.sigma else math.inf
            return make_test(ratio * ratio, df, self.dispersion_df)
        if not (df and self.solution.factorisation.small and self.covariance.df >= df):
            return make_test(math.nan, df, self.covariance.df)
        try:
            return super().joint_test(self.layout.columns[self._null_rank :])
        except FitError:  # it is too dear, which is no reason to withhold the summary
            return make_test(math.nan, df, self.covariance.df)

    @lazy
    def dependences(self) -> list[Dependence]:
        """The triangle shows them without another pass over the rows."""
        if self.triangle is None or self.rank == len(self.names):
            return super().dependences
        rows = ArrayRows(self.triangle[:, :-1], self.triangle[:, -1])
        shift = self.function.shift
        return DependentColumns(rows, self.layout, self.error_model.observed, shift, already_shifted=True).dependences()

    # The summary.

    @property
    def title(self) -> str:
        return "Linear model" if self.recipe else "Linear least squares"

    def footer(self) -> list[str]:
        lines = known_errors.noise_lines(self)
        if self.rank > self._null_rank:
            lines.append(f"R-squared: {numbers.number(self.r_squared)}, adjusted: {numbers.number(self.adj_r_squared)}")
            if not math.isnan(self.overall_test.statistic):
                lines.append(summary.test_line(self.overall_test))
        return lines

    def statistics(self) -> dict[str, float]:
        return {
            "r_squared": self.r_squared,
            "adj_r_squared": self.adj_r_squared,
            "statistic": self.overall_test.statistic,
            "p_value": self.overall_test.p_value,
            "df": self.overall_test.df,
            **known_errors.statistics(self),
        }

    @property
    def default_covariance_notes(self) -> tuple[Note, ...]:
        return known_errors.misfit_notes(self)

    @property
    def plots(self) -> Sequence[Plot]:
        return plotting.REGRESSION_DIAGNOSTICS

    # The abilities.

    @property
    def default_covariance(self) -> Covariance:
        return self.classical_covariance

    @property
    def loglik(self) -> float:
        return normal_loglik(self)

    @property
    def parameter_count(self) -> float:
        return with_dispersion(self, self.whole_rank)

    def noise_sd(self) -> float:
        return self.sigma

    def deletion_effects(self, columns: Array) -> RowColumns:
        return least_squares_deletions(self, columns, fixed_scale=self.solution.dispersion_known)

    def diagnostics(self) -> Sequence[Diagnostic]:
        if self.influence() is None:
            raise FitError(
                "the tests need independent rows and a factorisation of their matrix, which a fit with cov=, an "
                "operator or a large iterative fit lacks; look at plot()"
            )
        return [*diagnostics.normal_error_tests(self), *known_errors.diagnostics(self)]

    def profile(self, columns: Array, level: float) -> Array:
        """The profile of a linear model is exactly quadratic, so its intervals are Wald's."""
        return np.column_stack(wald_coefficients(self, columns).interval(level))

    def joint_test(self, columns: Array, kind: str | None = None) -> Test:
        if self.chosen_covariance is not None:
            return super().joint_test(columns, kind)
        df, squares = self._extra_squares(np.setdiff1d(self.layout.columns, columns), columns)
        return term_tests.deviance_test(self, squares, df, kind)

    def can_test_with(self, other: Result) -> bool:
        return type(other.model) is type(self.model)

    def nested_table(self, results: Sequence[Result], kind: str | None) -> NestedTable:
        return nested_tests.by_sums_of_squares(results, kind, "Analysis of variance")

    def term_table(self, table_type: TableType, kind: str | None) -> pd.DataFrame:
        if self.chosen_covariance is not None:
            return term_tests.wald_table(self, table_type, kind)
        steps = term_steps(self.layout.terms_or_columns, table_type)
        extra = [self._extra_squares(step.base, step.term.columns) for step in steps]
        tests = [term_tests.deviance_test(self, squares, df, kind) for df, squares in extra]
        labels = [step.term.label for step in steps]
        if table_type is TableType.DROP1:
            labels = ["<none>", *labels]
            columns = self._deletion_columns(extra) | term_tests.statistic_columns([None, *tests])
        else:
            labels = [*labels, "Residuals"]
            columns = self._variance_columns(extra) | term_tests.statistic_columns([*tests, None])
        notes = term_tests.term_notes(self, table_type, steps)
        title = f"Analysis of variance. {table_type.value}"
        if self.solution.dispersion_known:
            title += f": {term_tests.statistic_name(tests)} tests, with known errors"
        return term_tests.titled_table(self, columns, labels, title, notes)

    def _variance_columns(self, extra: Sequence[tuple[int, float]]) -> TableColumns:
        df, squares = np.array([*extra, (self.df_residual, self.deviance)]).T
        return {"df": df.astype(int), "sum_sq": squares, "mean_sq": squares / np.where(df > 0, df, np.nan)}

    def _deletion_columns(self, extra: Sequence[tuple[int, float]]) -> TableColumns:
        df, squares = np.array([(math.nan, math.nan), *extra]).T
        rss = self.deviance + np.nan_to_num(squares)
        with np.errstate(divide="ignore"):  # these are as R's extractAIC, whose criterion for a known scale is Cp
            if self.solution.dispersion_known:
                misfit = rss / self.solution.dispersion - self.nobs
            else:
                misfit = self.nobs * np.log(rss / self.nobs)
        aic = misfit + 2 * (self.whole_rank - np.nan_to_num(df))
        return {"df": df, "sum_sq": squares, "rss": rss, "aic": aic}

    def _extra_squares(self, base: Array, added: Array) -> tuple[int, float]:
        """Return the rank and the sum of squares that the columns `added` bring to the columns `base`."""
        if self.triangle is None:
            base_rank, base_rss = self._submodel(base)
            rank, rss = self._submodel(np.union1d(base, added))
            return rank - base_rank, max(base_rss - rss, 0.0)
        triangle, shift = self.triangle, self.function.shift
        if shift is not None and 0 not in base:  # without the intercept, the shift must be undone
            triangle = triangle + np.outer(triangle[:, 0], np.append(shift, self.function.origin))
            shift = None
        return extra_squares(triangle, rounding_noise(triangle, shift), base, added)

    def rows_for_submodels(self) -> Rows:
        return self.rows("this test")

    @lazy
    def _known_submodels(self) -> dict[bytes, tuple[int, float]]:
        return {self.layout.columns.tobytes(): (self.rank, self.deviance)}

    def _submodel(self, columns: Array) -> tuple[int, float]:
        """Return the rank and the residual sum of squares on some columns, which are fitted only once."""
        key = columns.tobytes()
        if key not in self._known_submodels:
            solution = solve_linear(self.rows_for_submodels().select(columns), self.nobs).solution
            self._known_submodels[key] = len(solution.kept), solution.residual_norm**2
        return self._known_submodels[key]


def is_linear_model(result: Result) -> bool:
    """Return whether this is least squares from a formula, which several richer kinds have as a special case."""
    return isinstance(result, LeastSquaresResult) and result.recipe is not None and not result.absorbed_rank


def solution_notes(solved: LinearSolution, known_sigma: float | None) -> list[Note]:
    """Return the notes on a fit that is exact, or whose standard errors have few digits."""
    notes = exactness_notes(solved.solution) if known_sigma is None else []
    return notes + accuracy_notes(solved)


def exactness_notes(solution: Solution) -> list[Note]:
    """Return the note on a fit whose residuals leave nothing to estimate σ from."""
    if solution.df_residual <= 0:
        return [Note("No residual degrees of freedom are left, so there are no standard errors.", "model")]
    if solution.exact:
        return [Note("The fit is exact up to rounding, so its standard errors and tests mean nothing.")]
    return []


def accuracy_notes(solved: LinearSolution) -> list[Note]:
    """Return a warning if the factorisation leaves the standard errors few digits."""
    if not solved.error > MOST_FACTORISATION_ERROR or solved.route.startswith("qr"):
        return []
    digits = max(-math.log10(solved.error), 0)
    return [
        Note(f'Standard errors keep only about {counted(round(digits), "digit")}; method="qr" keeps more.', "model")
    ]
