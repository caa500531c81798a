"""The result of a linear mixed model, with lmerTest's tests."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lsmodels.common import Array, lazy, listing
from lsmodels.design.coding import Term
from lsmodels.design.in_memory import FrameDesign
from lsmodels.design.marginal import containing, equal_weight_rows
from lsmodels.errors import FitError
from lsmodels.fit import nested_tests, plotting, term_tests
from lsmodels.fit.contract.abilities import (
    HasCovariance,
    HasInfluence,
    HasLikelihood,
    HasNestedTests,
    HasNormalNoise,
    HasProfile,
    HasTermTests,
    NestedTable,
    RowColumns,
)
from lsmodels.fit.contract.own_rows import HasOwnRows
from lsmodels.fit.contract.result import Description, Plot, Result
from lsmodels.fit.contract.steps import TableType, term_steps
from lsmodels.inference.covariance import Covariance, unit_rows
from lsmodels.inference.degrees_of_freedom import DegreesOfFreedom, FixedDf
from lsmodels.inference.satterthwaite import Satterthwaite
from lsmodels.models.linear.result import is_linear_model
from lsmodels.models.lmer.function import MixedFunction, RelatedGrouping
from lsmodels.models.lmer.problem import MixedProblem
from lsmodels.models.lmer.profile import MixedProfile
from lsmodels.models.lmer.related import covariances_differ, mixed_problem
from lsmodels.models.lmer.tables import effect_panels, groups_line, icc_lines, known_covariance_lines, variance_grid
from lsmodels.notes import Note
from lsmodels.report import numbers
from lsmodels.report.panels import Panel
from lsmodels.solvers.factorisation import r_factor
from lsmodels.solvers.rows import dense
from lsmodels.storage.declaration import stored

# Maximum likelihood shrinks a variance between G groups by (G − p)/G, for p coefficients. With this many levels that
# is under a tenth, and a 5% test rejects under 7% of true nulls.
ENOUGH_LEVELS = 10
LEVELS_PER_COEFFICIENT = 10
CRITERION_DIGITS = 7  # in the summary; it is differences of criteria that matter


@stored(
    "MixedFit",
    *("reml", "theta", "singular", "evaluations"),
    cached=["changes", "group_variances"],
    renamed={"changes": "covariance_derivatives"},
)
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MixedResult(
    HasCovariance, HasLikelihood, HasTermTests, HasNestedTests, HasProfile, HasNormalNoise, HasInfluence, HasOwnRows
):
    """Its deviance is minus twice the log-likelihood, restricted or not. It offers no sandwich: the random effects are
    this model's account of the clustering."""

    function: MixedFunction
    reml: bool
    theta: Array  # the free entries of each grouping's T
    singular: bool
    evaluations: int

    @property
    def related(self) -> list[RelatedGrouping]:
        """The groupings that have a known covariance."""
        return [grouping for grouping in self.function.groupings if isinstance(grouping, RelatedGrouping)]

    # The summary.

    @property
    def title(self) -> str:
        return "Linear mixed model"

    def describe(self) -> Description:
        groupings = self.function.groupings
        method, criterion_name = ("REML", "REML criterion") if self.reml else ("ML", "Deviance")
        criterion, aic, bic = (numbers.number(value, CRITERION_DIGITS) for value in (self.deviance, self.aic, self.bic))
        return Description(
            header=[groups_line(groupings), f"Fitted by {method}; degrees of freedom by Satterthwaite's method"],
            sections=[
                variance_grid(self.function.variance_table()),
                [*known_covariance_lines(self.related), *icc_lines(groupings, self.variance_shares)],
            ],
            footer=[f"{criterion_name}: {criterion}, AIC: {aic}, BIC: {bic}"],
        )

    def own_rows(self) -> dict[str, str]:
        return {"Known covariance": listing([grouping.label for grouping in self.related])} if self.related else {}

    def statistics(self) -> dict[str, float]:
        return {"icc": float(self.variance_shares.sum())}

    @lazy
    def group_variances(self) -> Array:
        """For each grouping, the variance of its effects over σ², as a mean over the rows (Johnson 2014).

        The scaled columns are orthonormal under the weights, so only a weighted fit, or one with a known covariance,
        needs its rows for this. Without them it is NaN.
        """
        groupings = self.function.groupings
        if not (self.row_counts.weighted or self.related):
            return np.array([np.square(grouping.root).sum() for grouping in groupings])
        if not isinstance(self.design, FrameDesign):
            return np.full(len(groupings), np.nan)
        block = self.design.weighted()
        variances = []
        for grouping in groupings:
            rows = grouping.in_block(block, "any")
            by_row = np.square(rows.z @ grouping.root).sum(axis=1) * grouping.level_variances(rows.codes)
            variances.append(by_row.sum() / self.nobs)
        return np.array(variances)

    @property
    def variance_shares(self) -> Array:
        """Each grouping's share of the variance about the fixed effects. Their sum is the intraclass correlation."""
        shares: Array = self.group_variances / (1 + self.group_variances.sum())
        return shares

    def random_effects(self, data: plotting.PlotData) -> list[Panel]:
        """Plot the BLUPs of each effect in order, with their 95% intervals."""
        return effect_panels(self.function.effects_table())

    @property
    def plots(self) -> Sequence[Plot]:
        return (plotting.residuals, plotting.qq, self.random_effects)

    # The abilities.

    @property
    def loglik(self) -> float:
        return -self.deviance / 2

    @property
    def parameter_count(self) -> float:
        return self.rank + len(self.theta) + 1

    def noise_sd(self) -> float:
        return self.sigma

    def influence(self) -> RowColumns:
        by_row, population, sigma = self.by_row, self.function.for_groups("none"), self.sigma
        return RowColumns(
            ("population", "std_residual"), lambda block: [population.predictor(block), by_row.pearson(block) / sigma]
        )

    @property
    def default_covariance(self) -> Covariance:
        return self.classical_covariance

    def _problem(self, purpose: str, reml: bool) -> MixedProblem:
        design = self.rows_in_memory(purpose)
        assert isinstance(design, FrameDesign)
        relationships = {grouping.label: grouping.relationship for grouping in self.related}
        return mixed_problem(design, self.model.terms(self.request(purpose)), reml, relationships)

    @lazy
    def covariance_derivatives(self) -> Array:
        return self._problem("a test", self.reml).covariance_derivatives(self.theta)

    def likelihood_profile(self, level: float) -> MixedProfile:
        return MixedProfile(self._problem("a profile", reml=False), level)

    def profile(self, columns: Array, level: float) -> Array:
        return self.likelihood_profile(level).of_coefficients(columns)

    @lazy
    def degrees_of_freedom(self) -> DegreesOfFreedom:
        if self.chosen_covariance is not None:
            return FixedDf(self.chosen_covariance.df, listed=True)
        df_of_sigma = self.nobs - self.rank if self.reml else self.nobs
        return Satterthwaite(self.classical_covariance, self.covariance_derivatives, df_of_sigma)

    @property
    def too_few_groups(self) -> str | None:
        """In words, the smallest grouping if it has too few levels for maximum likelihood's large-sample theory."""
        smallest = min(self.function.groupings, key=lambda grouping: grouping.levels_with_rows)
        if smallest.levels_with_rows >= ENOUGH_LEVELS + LEVELS_PER_COEFFICIENT * self.rank:
            return None
        return f"only {smallest.levels_with_rows} levels of {smallest.label}"

    @property
    def default_covariance_notes(self) -> tuple[Note, ...]:
        if self.reml or not (few := self.too_few_groups):
            return ()
        text = f"With {few}, ML underestimates the variances, so p-values may be too small; use reml=True."
        return (Note(text, about_tests=True),)

    def can_test_with(self, other: Result) -> bool:
        return isinstance(other, MixedResult) or is_linear_model(other)

    def nested_table(self, results: Sequence[Result], kind: str | None) -> NestedTable:
        """Restricted likelihoods can't be compared between different fixed effects, so such fits are made again."""
        by_ml, refitted = [], False
        for result in results:
            if isinstance(result, MixedResult) and result.reml:
                result = result.model.for_comparison().estimate(result.rows_in_memory("refitting by ML"))
                refitted = True
            by_ml.append(result)
        table = nested_tests.by_likelihood_ratio(by_ml, kind)
        if refitted:
            table = table._replace(title=f"{table.title}, after refitting by ML instead of REML")
        if self.too_few_groups and any(result.rank != self.rank for result in results):
            doubt = (
                f"With {self.too_few_groups}, the p-values of likelihood ratios for fixed effects may be too small; "
                "use test() or drop1() on the larger fit by REML."
            )
            table = table._replace(doubts=[doubt])
        if refitted and not all(result.converged for result in by_ml):
            doubt = "The tests may be wrong, since a refit by ML did not converge; use test() on the larger fit."
            table = table._replace(doubts=[*table.doubts, doubt])
        functions = [result.function for result in results if isinstance(result, MixedResult)]
        if any(covariances_differ(small, large) for small, large in itertools.pairwise(functions)):
            doubt = "Fits with different known covariances are not nested, so only their AIC can be compared."
            table = table._replace(doubts=[*table.doubts, doubt])
        return table

    def term_table(self, table_type: TableType, kind: str | None) -> pd.DataFrame:
        steps = [step for step in term_steps(self.layout.terms, table_type) if step.term.variables]
        tests = [self.wald_test(self._term_hypothesis(step.term, table_type), kind=kind) for step in steps]
        method = f"{term_tests.statistic_name(tests)} tests, with Satterthwaite's degrees of freedom"
        return term_tests.table_of_tests(self, table_type, steps, tests, method, averaged=True)

    def _term_hypothesis(self, term: Term, table_type: TableType) -> Array:
        """Return lmerTest's hypothesis for a term, as rows over the kept coefficients."""
        layout = self.layout
        tested, interactions = layout.among_kept(term.columns), containing(term, layout.terms)
        if not len(tested) or table_type is TableType.DROP1:
            return unit_rows(tested, self.rank)
        if table_type is TableType.TYPE_1:
            return self._ignoring(tested, layout.among_kept(layout.columns[term.stop :]))
        if not interactions:
            return unit_rows(tested, self.rank)
        in_interactions = np.concatenate([interaction.columns for interaction in interactions])
        if table_type is TableType.TYPE_2:
            return self._ignoring(tested, layout.among_kept(in_interactions))
        if not (layout.estimable[term.columns].all() and layout.estimable[in_interactions].all()):
            raise FitError(f"with empty cells there is no type 3 hypothesis for {term.label}; use type=2")
        return equal_weight_rows(term, layout.terms)[:, layout.kept]

    def _ignoring(self, tested: Array, ignored: Array) -> Array:
        """Return the hypothesis that the `tested` columns add nothing to all but the `ignored` ones.

        It is their rows of the unweighted design's triangle, with the ignored columns last, scaled to a unit diagonal.
        """
        adjusted_for = np.setdiff1d(np.arange(self.rank), np.append(tested, ignored))
        order = np.concatenate([adjusted_for, tested, ignored]).astype(np.intp)
        triangle = r_factor(self._design_triangle[:, order])
        rows: Array = (triangle / triangle.diagonal()[:, None])[len(adjusted_for) : len(adjusted_for) + len(tested)]
        return rows[:, np.argsort(order)]

    @lazy
    def _design_triangle(self) -> Array:
        return r_factor(dense(self.rows_in_memory("this table").whole().x[:, self.solution.kept]))
