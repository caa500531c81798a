"""The result of a linear model of several responses."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lsmodels.common import Array, agree, counted, joined, lazy
from lsmodels.design.coding import Variable
from lsmodels.design.recipe import Recipe
from lsmodels.errors import FitError
from lsmodels.fit import nested_tests, plotting, term_tests
from lsmodels.fit.coefficients import wald_coefficients
from lsmodels.fit.contract.abilities import (
    LONG_TERM,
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
)
from lsmodels.fit.contract.layout import Layout, RepeatedTerm
from lsmodels.fit.contract.outcomes import Outcomes
from lsmodels.fit.contract.responses import HasSeveralResponses
from lsmodels.fit.contract.result import Description, Plot, Result
from lsmodels.fit.contract.steps import TableType
from lsmodels.fit.influence import leverages
from lsmodels.fit.sandwiches import HasOwnScores, least_squares_scores, sandwiches
from lsmodels.inference import manova
from lsmodels.inference.covariance import MOST_VALUES, Covariance
from lsmodels.inference.hypotheses import Test, make_test, wald
from lsmodels.inference.influence import FULL_LEVERAGE_GAP
from lsmodels.inference.sandwich import Scores
from lsmodels.models.multivariate.parts import (
    ErrorsOfOneResponse,
    Planes,
    ResponseResult,
    ScoresOfResponses,
    covariance_of_response,
)
from lsmodels.models.multivariate.tables import Residuals, TermManova, log_generalised_variance, nested_manova
from lsmodels.notes import Note
from lsmodels.report.grid import Grid
from lsmodels.solvers.factorisation import column_norms, invert_upper
from lsmodels.solvers.linear.kronecker import Kronecker
from lsmodels.solvers.rows import Block
from lsmodels.solvers.solution import Solution
from lsmodels.storage.declaration import stored

_FROM_THE_ROWS = ("residual_quartiles", "long_terms")
MOST_CORRELATED = 8  # responses whose correlations a summary shows; more would not fit across the page


@stored(
    "MultivariateFit",
    *("responses", "solutions", "explained_norms", "residual_root", "dependent", "triangle", "route"),
    "saved_of_each",
    saved_as={"saved_of_each": "each_to_save"},
)
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MultivariateResult(
    HasSeveralResponses,
    HasOwnScores,
    HasLikelihood,
    HasTermTests,
    HasNestedTests,
    HasProfile,
    HasNormalNoise,
    HasInfluence,
    HasDiagnostics,
):
    """Its solution is that of all responses' problems together, each divided by its response's length.

    Its deviance and its dispersion pool the responses, for shared code. Users get them by response.
    """

    recipe: Recipe
    function: Planes
    responses: tuple[str, ...]
    solutions: tuple[Solution, ...]
    explained_norms: Array
    # These three are as in `SeveralSolutions`.
    residual_root: Array
    dependent: Array
    triangle: Array | None
    route: str
    saved_of_each: Sequence[Mapping[str, object]] = ()  # in a loaded fit, what each response needed the rows for

    own_test_kinds = tuple(manova.CRITERIA)

    @lazy
    def layout(self) -> Layout:
        terms = tuple(RepeatedTerm.of(term, len(self.responses), self.recipe.width) for term in self.recipe.terms)
        return Layout(self.names, self.solution.kept, terms, outputs=self.responses)

    def outcomes(self, on_link: bool) -> Outcomes:
        functions = [self.function.of_response(position) for position in range(len(self.responses))]
        columns = np.split(self.layout.columns, len(self.responses))
        return Outcomes(functions, self.error_model, "each response", labels=self.responses, columns=columns)

    # Each response by itself.

    def _part(self, position: int) -> ResponseResult:
        solution, chosen, width = self.solutions[position], self.chosen_covariance, self.recipe.width
        return ResponseResult(
            model=self.model,
            design=self.design,
            recipe=replace(self.recipe, response=Variable(self.responses[position], self.recipe.response.code)),
            row_counts=self.row_counts,
            names=self.recipe.names,
            solution=replace(solution, factorisation=self.solutions[0].factorisation),  # which loading has multiplied
            function=self.function.of_response(position),
            error_model=ErrorsOfOneResponse(position),
            deviance=solution.residual_norm * solution.residual_norm,
            chosen_covariance=None if chosen is None else covariance_of_response(chosen, position),
            route=self.route,
            explained_norm=float(self.explained_norms[position]),
            triangle=None if self.triangle is None else self.triangle[:, [*range(width), width + position]],
        )

    @lazy
    def by_response(self) -> Mapping[str, ResponseResult]:
        parts = [self._part(position) for position in range(len(self.responses))]
        for part in parts:
            vars(part).update(entangled=self.entangled[: self.recipe.width], null_space=self.null_space)
        for part, saved in zip(parts, self.saved_of_each, strict=False):
            vars(part).update({name: saved[name] for name in _FROM_THE_ROWS}, predictor_summary=self.predictor_summary)
        return dict(zip(self.responses, parts, strict=True))

    @property
    def each_to_save(self) -> Sequence[Mapping[str, object]]:
        return [{name: getattr(part, name) for name in _FROM_THE_ROWS} for part in self.by_response.values()]

    @lazy
    def residual_quartiles(self) -> Array | None:
        return None  # each response has its own

    @lazy
    def long_terms(self) -> dict[str, Test]:
        """Plots fold the terms that each response's summary does. Their tests are in `anova`."""
        long = (term.label for term in self.recipe.terms if term.has_factor and term.width > LONG_TERM)
        return dict.fromkeys(long, make_test(math.nan, 0, math.inf))

    # The design's dependences are the same for every response, so the first two of these speak of its own columns.

    @lazy
    def aliasing_notes(self) -> tuple[Note, ...]:
        return self._part(0).aliasing_notes if self.rank < self.layout.size else ()

    @lazy
    def null_space(self) -> Array | None:
        return self._part(0).null_space

    @lazy
    def entangled(self) -> Array:
        return np.tile(self._part(0).entangled, len(self.responses))

    # The residuals together.

    @property
    def covariance_root(self) -> Array:
        """A matrix L such that LLᵀ is the estimated covariance of a row's errors, at a weight of 1."""
        return self.residual_root.T / (math.sqrt(self.df_residual) if self.df_residual > 0 else math.nan)

    def independent_residuals(self, purpose: str) -> Residuals:
        """Return the residuals, or say that `purpose` needs a covariance of them that isn't singular."""
        if self.df_residual < len(self.responses):
            raise FitError(
                f"{purpose} needs as many residual degrees of freedom as responses, and the fit has {self.df_residual} "
                f"for {counted(len(self.responses), 'response')}; use fewer responses or fewer terms"
            )
        if len(self.dependent):
            names = [self.responses[position] for position in self.dependent]
            raise FitError(
                f"{purpose} needs responses that vary independently, and {joined(names)} {agree(names, 'is')} "
                "determined by the predictors and the earlier responses, as happens with shares of a total; use "
                f"cbind() without {agree(names, 'it', 'them')}"
            )
        return Residuals(self.residual_root, int(self.df_residual))

    # The summary.

    @property
    def title(self) -> str:
        return "Multivariate linear model"

    def describe(self) -> Description:
        """Its sections follow those of the responses."""
        if len(self.responses) > MOST_CORRELATED or self.df_residual <= 0:
            return Description()
        lengths = column_norms(self.residual_root)
        unit = self.residual_root / np.where(lengths > 0, lengths, np.nan)
        rows = [
            [name, *("NA" if math.isnan(value) else f"{value:.3f}" for value in row)]
            for name, row in zip(self.responses, unit.T @ unit, strict=True)
        ]
        return Description(sections=[Grid(["", *self.responses], rows, "Correlation of the residuals")])

    def statistics(self) -> dict[str, float]:
        names = ("r_squared", "adj_r_squared", "sigma")
        return {f"{name}_{own}": getattr(part, name) for name in names for own, part in self.by_response.items()}

    @property
    def plots(self) -> Sequence[Plot]:
        return (plotting.residuals, plotting.qq)

    @property
    def further_plots(self) -> Sequence[Plot]:
        return (plotting.leverage,)

    # The covariances.

    @lazy
    def classical_covariance(self) -> Covariance:
        return Covariance(Kronecker(self.covariance_root, self.solutions[0].factorisation), self.df_residual)

    @property
    def default_covariance(self) -> Covariance:
        return self.classical_covariance

    def covariance_choices(self) -> Mapping[str, Callable[..., HasCovariance]]:
        return sandwiches(self, cluster_type="HC1")

    def scores(self) -> Scores:
        if self.rank**2 > MOST_VALUES and not self.rows("with_vcov").sparse:
            raise FitError(
                f"a robust covariance of {self.rank:,} coefficients is too large; use fewer responses at once"
            )
        return ScoresOfResponses.joining([least_squares_scores(part) for part in self.by_response.values()])

    def wald_test(self, rows: Array, values: Array | float = 0.0, kind: str | None = None, label: str = "") -> Test:
        """The classical F allows for the estimated covariance of the responses involved, as Hotelling's T² does.

        It is exact for one combination of the responses, and for one combination of the terms in several.
        """
        covariance = self.covariance
        if covariance.meat is not None or kind == "chisq" or not len(rows) or not 0 < covariance.df < math.inf:
            return super().wald_test(rows, values, kind, label)
        df = covariance.df - manova.combinations_tested(rows, len(self.responses)) + 1
        distance = rows @ self.solution.coef[self.solution.kept] - values
        chi_squared = wald(covariance, rows, distance) * df / covariance.df if df > 0 else math.nan
        return make_test(chi_squared, len(rows), df, kind, label)

    def profile(self, columns: Array, level: float) -> Array:
        """As with one response, these intervals are Wald's."""
        return np.column_stack(wald_coefficients(self, columns).interval(level))

    # The other abilities.

    @property
    def loglik(self) -> float:
        log_variance = log_generalised_variance(self.independent_residuals("the likelihood").root, self.nobs)
        of_each = self.row_counts.log_weights - self.nobs * (math.log(2 * math.pi) + log_variance + 1)
        return len(self.responses) * of_each / 2

    @property
    def parameter_count(self) -> float:
        return self.rank + math.comb(len(self.responses) + 1, 2)

    def noise_sd(self) -> float:
        return self.sigma

    def _require_f_or_chisq(self, kind: str | None) -> None:
        if kind in manova.CRITERIA:
            raise FitError(f'kind="{kind}" is for the classical covariance; after with_vcov, use "F" or "chisq"')

    def term_table(self, table_type: TableType, kind: str | None) -> pd.DataFrame:
        if self.chosen_covariance is not None:
            self._require_f_or_chisq(kind)
            return term_tests.wald_table(self, table_type, kind)
        residuals = self.independent_residuals("a test of all responses together")
        return TermManova(self, self.function, residuals, self.triangle).table(table_type, kind)

    def can_test_with(self, other: Result) -> bool:
        return isinstance(other, MultivariateResult)

    def nested_table(self, results: Sequence[Result], kind: str | None) -> NestedTable:
        if any(result.chosen_covariance is not None for result in results):
            self._require_f_or_chisq(kind)
            return nested_tests.by_wald(results, kind)
        fits = [result for result in results if isinstance(result, MultivariateResult)]
        return nested_manova([fit.independent_residuals("a test of all responses together") for fit in fits], kind)

    def influence(self) -> RowColumns:
        """Cook's distance is that of all coefficients together; NaN if the residuals' covariance is singular."""
        by_row, leverage_of, rank = self.by_row, leverages(self._part(0)), self.rank
        whitening = np.full(self.residual_root.shape, np.nan)
        if not len(self.dependent):
            whitening = invert_upper(self.covariance_root.T)

        def compute(block: Block) -> list[Array]:
            leverage = np.minimum(leverage_of(block), 1.0)
            remainder = np.where(leverage > 1 - FULL_LEVERAGE_GAP, np.nan, 1 - leverage)
            squares = np.square(by_row.pearson(block) @ whitening).sum(axis=1)
            return [leverage, np.sqrt(squares / remainder), squares * leverage / (rank * remainder**2)]

        return RowColumns(("leverage", "mahalanobis", "cooks_distance"), compute)

    def diagnostics(self) -> Sequence[Diagnostic]:
        """Return each response's own tests."""
        if exact := [name for name, part in self.by_response.items() if part.solution.exact]:
            raise FitError(
                f"{joined(exact)} {agree(exact, 'is')} fitted exactly, and {agree(exact, 'has')} no residuals to test; "
                f"use cbind() without {agree(exact, 'it', 'them')}"
            )
        tests = ((name, test) for name, part in self.by_response.items() for test in part.diagnostics())
        return [test._replace(name=f"{name}:{test.name}") for name, test in tests]
