"""The result of linear discriminant analysis."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from lsmodels.common import Array, lazy
from lsmodels.design.build import FormulaDesign
from lsmodels.design.recipe import Recipe
from lsmodels.fit import term_tests
from lsmodels.fit.contract import abilities
from lsmodels.fit.contract.abilities import HasNestedTests, HasTermTests, NestedTable
from lsmodels.fit.contract.classes import HasDeletedProbabilities
from lsmodels.fit.contract.dependence import Dependence, DependentColumns, dependence_note
from lsmodels.fit.contract.error_models import SquaredErrors
from lsmodels.fit.contract.function import LinearFunction
from lsmodels.fit.contract.layout import Layout, RepeatedTerm
from lsmodels.fit.contract.model import Model
from lsmodels.fit.contract.outcomes import Outcomes
from lsmodels.fit.contract.result import Description, Plot, Result
from lsmodels.fit.contract.steps import TableType, term_steps
from lsmodels.fit.plotting import PlotData
from lsmodels.inference.manova import ManovaTest
from lsmodels.models.classes.classifier import ClassifierResult, calibration
from lsmodels.models.lda import plots, wilks
from lsmodels.models.lda.leaving_out import LeavingOut
from lsmodels.models.lda.rule import BayesRule, PosteriorLogOdds
from lsmodels.models.lda.tables import RuleTables, error_rate
from lsmodels.models.lda.wilks import NO_SPREAD, ClassSpread, wilks_columns, wilks_test
from lsmodels.notes import Note
from lsmodels.report.panels import Panel
from lsmodels.solvers.rows import ArrayRows
from lsmodels.storage.declaration import stored


def discriminants(data: PlotData) -> list[Panel]:
    """Plot the rows' scores on the first two discriminants, or the histograms of the only one."""
    result = data.result
    assert isinstance(result, LdaResult)
    codes = result.error_model.coding.codes(data.design.responses())[data.used]
    return [plots.scores_panel(result.tables, data.design.stack(result.rule.scores)[data.used], codes, data.weights)]


@stored("LdaFit", "fixed_prior", cached=["confusion"])
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LdaResult(ClassifierResult, HasTermTests, HasNestedTests, HasDeletedProbabilities):
    recipe: Recipe
    function: PosteriorLogOdds
    fixed_prior: bool  # whether the priors were given, and are not the classes' shares

    title = "Linear discriminant analysis"
    refusals: ClassVar[Mapping[type, str]] = {
        abilities.HasCovariance: (
            "ls.lda has no standard errors, since they would rest wholly on the normality of the predictors; use "
            "ls.multinom, which estimates the same log-odds without it, or ls.bootstrap, or drop1() to test terms"
        ),
        abilities.HasLikelihood: (
            "the likelihood of ls.lda is that of the predictors, so fits with different terms can't be compared by "
            'loglik, aic or bic; use ls.cross_validate, ls.step(criterion="cv") or ls.multinom'
        ),
        abilities.HasProfile: "ls.lda has no intervals for its coefficients; use ls.multinom or ls.bootstrap",
        abilities.HasDiagnostics: (
            "ls.lda has no tests of its assumptions, since those of equal covariances mostly detect long tails; use "
            "plot(), or compare it with ls.multinom by ls.cross_validate"
        ),
    }

    @property
    def rule(self) -> BayesRule:
        return self.function.rule

    @property
    def tables(self) -> RuleTables:
        return RuleTables(self.rule, self.classes, self.recipe.names, self.response_label)

    @lazy
    def layout(self) -> Layout:
        terms = tuple(RepeatedTerm.of(term, len(self.classes) - 1, self.recipe.width) for term in self.recipe.terms)
        return Layout(self.names, self.solution.kept, terms, intercept=True, outputs=self.classes)

    def link_outcomes(self) -> Outcomes:
        functions = [LinearFunction(own, self.function.shift) for own in self.function.centred]
        return Outcomes(functions, SquaredErrors(), f"the log-odds of {self.response_label}", self.classes[1:])

    @property
    def model_for_refits(self) -> "Model[FormulaDesign, Result]":
        """Given priors go by their classes' names, since other rows may lack a class."""
        if not self.fixed_prior:
            return self.model
        return self.model.changed({"prior": dict(zip(self.classes, self.rule.prior.tolist(), strict=True))})

    # The summary.

    def describe(self) -> Description:
        sections = self.tables.sections(self.fixed_prior, self.confusion)
        header = [*self.row_lines(), self.log_odds_line()]
        return Description(header=header, sections=sections, footer=wilks.overall_lines(self._overall_test))

    def statistics(self) -> dict[str, float]:
        test = self._overall_test
        found = {"wilks": test.value, "statistic": test.statistic, "df": test.num_df, "p_value": test.p_value}
        return found | {"loo_error_rate": math.nan if self.confusion is None else error_rate(self.confusion)}

    @property
    def plots(self) -> Sequence[Plot]:
        return (discriminants, calibration) if len(self.rule.sd_ratios) else (calibration,)

    # Leaving out each case.

    @property
    def _leaving_out(self) -> LeavingOut:
        return LeavingOut(self.rule, self.error_model.coding, self.fixed_prior, by_copy=self.copies is not None)

    def deleted_probabilities(self) -> Array:
        return self._leaving_out.probabilities(self.rows_in_memory("cross-validation"))

    @lazy
    def confusion(self) -> Array | None:
        """The table of `LeavingOut.confusion`; None without the rows, unless a saved file held it."""
        return None if self.design is None else self._leaving_out.confusion(self.design)

    # Tests.

    @lazy
    def spread(self) -> ClassSpread:
        return ClassSpread(len(self.rule.columns), self.rule.moments.separation(self.rule.columns))

    def _spread_of(self, columns: Array) -> ClassSpread:
        """A column that the whole fit has aliased may count among fewer."""
        moments = self.rule.moments
        if len(columns) == self.recipe.width:
            return self.spread
        own = columns[columns > 0] if self.rank == len(self.names) else moments.independent(columns)
        return ClassSpread(len(own), moments.separation(own))

    @property
    def _overall_test(self) -> ManovaTest:
        return wilks_test(self.rule.moments, NO_SPREAD, self.spread)

    def term_table(self, table_type: TableType, kind: str | None) -> pd.DataFrame:
        """The intercepts hold the priors, so no table tests them."""
        moments = self.rule.moments
        steps = [step for step in term_steps(self.recipe.terms, table_type) if step.term.variables]
        tests = [wilks_test(moments, self._spread_of(step.base), self._spread_of(step.larger)) for step in steps]
        labels, title = [step.term.label for step in steps], f"{table_type.value}: {wilks.METHOD}"
        doubtful = []
        for step in steps:
            base = [term for term in self.recipe.terms if term.start in step.base]
            doubtful += wilks.doubtful_terms(self.recipe, [step.term], self.recipe, base)
        notes = [*term_tests.term_notes(self, table_type, steps), *wilks.doubts(doubtful)]
        return term_tests.titled_table(self, wilks_columns(tests, kind), labels, title, notes)

    def can_test_with(self, other: Result) -> bool:
        return isinstance(other, LdaResult)

    def nested_table(self, results: Sequence[Result], kind: str | None) -> NestedTable:
        tests, doubtful = [ManovaTest()], []
        for smaller, larger in itertools.pairwise(result for result in results if isinstance(result, LdaResult)):
            tests.append(wilks_test(self.rule.moments, smaller.spread, larger.spread))
            known = {term.label for term in smaller.recipe.terms}
            added = [term for term in larger.recipe.terms if term.label not in known]
            doubtful += wilks.doubtful_terms(larger.recipe, added, smaller.recipe, smaller.recipe.terms)
        return NestedTable(wilks_columns(tests, kind), wilks.METHOD, wilks.doubts(doubtful))

    # Aliasing, which is the same in the log-odds of every class.

    @lazy
    def _columns_of_one_class(self) -> DependentColumns | None:
        """The design's triangle has the same dependences as its rows."""
        if self.rank == len(self.names):
            return None
        moments, recipe = self.rule.moments, self.recipe
        layout = Layout(recipe.names, np.append(0, self.rule.columns), recipe.terms, intercept=True)
        rows = ArrayRows(moments.triangle, np.zeros(len(moments.triangle)))
        return DependentColumns(rows, layout, SquaredErrors().observed, moments.shift, already_shifted=True)

    @lazy
    def dependences(self) -> list[Dependence]:
        if (columns := self._columns_of_one_class) is None:
            return []
        starts = np.arange(0, len(self.names), self.recipe.width)
        return [Dependence(*(np.add.outer(starts, own).ravel() for own in each)) for each in columns.dependences()]

    @lazy
    def aliasing_notes(self) -> tuple[Note, ...]:
        with np.errstate(all="ignore"):
            return () if self.rank == len(self.names) else (dependence_note(self.layout, self.dependences),)

    @lazy
    def null_space(self) -> Array | None:
        """The combinations of the user's columns that vanish in every row. One class's coefficients will do for all."""
        if (columns := self._columns_of_one_class) is None:
            return None
        combinations = columns.null_space()
        combinations[0] -= self.rule.moments.shift @ combinations
        return np.pad(combinations, ((0, len(self.names) - len(combinations)), (0, 0)))
