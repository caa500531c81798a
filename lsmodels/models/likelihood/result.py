"""What the results of all kinds share that are fitted by `solvers.likelihood`.

Such a kind derives its result from `LikelihoodResult`, and supplies `title`, `describe` and a `layout` with its terms.
The layout's `untested` coefficients, such as thresholds, stay in every model that a table by term compares.

    maximum = find_maximum(design, likelihood, [start])
    KindResult(
        model=self, design=design, recipe=design.recipe, row_counts=design.row_counts, names=names,
        solution=maximum.solution(df_residual), function=..., error_model=..., deviance=-2 * maximum.loglik,
        converged=maximum.converged, notes=tuple(ending_notes(maximum, names)), maximum=maximum,
    )
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lsmodels.common import Array, check_choice, counted, joined, lazy
from lsmodels.errors import FitError
from lsmodels.fit import nested_tests, term_tests
from lsmodels.fit.contract.abilities import (
    HasCovariance,
    HasLikelihood,
    HasNestedTests,
    HasProfile,
    HasTermTests,
    NestedTable,
    TableColumns,
)
from lsmodels.fit.contract.dependence import Dependence, dependence_note
from lsmodels.fit.contract.result import Result
from lsmodels.fit.contract.row_values import RowValues
from lsmodels.fit.contract.steps import TableType, TermStep, term_steps
from lsmodels.fit.facade import Fit, read_anova_type
from lsmodels.fit.hypotheses import read_hypotheses, read_kind, wald_test
from lsmodels.fit.sandwiches import sandwiches
from lsmodels.inference.covariance import Covariance
from lsmodels.inference.hypotheses import Test, critical_value, make_test
from lsmodels.inference.sandwich import Linearised, rows_with_weight
from lsmodels.models.likelihood.refits import LikelihoodRefits
from lsmodels.models.separation import meaningless_estimates
from lsmodels.notes import Note
from lsmodels.solvers.factorisation import column_norms
from lsmodels.solvers.likelihood.newton import Ending
from lsmodels.solvers.likelihood.problem import with_weight
from lsmodels.solvers.likelihood.solve import Maximum
from lsmodels.solvers.rows import Block
from lsmodels.storage.declaration import stored

ENTANGLED_SHARE = 1e-9  # of an aliased column; a kept one that supplies less is there by rounding
NOT_FITTED = "the fit, or that of the smaller model, did not converge"


def ending_notes(maximum: Maximum, names: Sequence[str]) -> list[Note]:
    """Return what must be said of where the iteration ended. A kind that knows why estimates run off says so itself."""
    if maximum.converged:
        return []
    if maximum.ending is Ending.RUNNING_OFF:
        undetermined = [names[column] for column in maximum.undetermined]
        text = (
            f"The likelihood has no peak in {joined(undetermined)}. "
            f"{meaningless_estimates(undetermined, 'infinite or undetermined')}; drop the terms concerned, or merge "
            "their levels."
        )
        return [Note(text, "separation", about_tests=True)]
    why = "raise max_iter, or look for miscoded rows and for terms that separate"
    if maximum.ending is Ending.STUCK:
        why = "no step raises the likelihood, though its slope isn't zero; look for miscoded rows"
    text = f"The fit did not converge in {counted(maximum.climb.iterations, 'iteration')}: {why}."
    return [Note(text, "convergence", about_tests=True)]


@dataclass(frozen=True, eq=False)
class RowScores(RowValues):
    """Row values whose least-squares problem has each row's score as its row, which is all that a sandwich needs."""

    maximum: Maximum

    def linearise(self, block: Block) -> Linearised:
        likelihood, coordinates = self.maximum.likelihood, self.maximum.likelihood.coordinates
        scores = np.zeros((len(block.y), coordinates.rank))
        scores[rows_with_weight(block.weights)] = likelihood.row_scores(with_weight(block), self.maximum.working)
        return Linearised(scores @ coordinates.from_user[:, coordinates.kept], np.ones(len(scores)), block.weights)


@stored(None, omitted=["maximum"])
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LikelihoodResult(HasCovariance, HasLikelihood, HasTermTests, HasNestedTests, HasProfile):
    """A maximum of a likelihood, whose `deviance` is minus twice its logarithm."""

    maximum: Maximum | None  # None in a loaded fit

    concave: ClassVar[bool] = False  # whether the log-likelihood has one peak at most, so that a refit needs one start

    # A kind may replace these.

    def steps(self, table_type: TableType) -> list[TermStep]:
        """Return the pairs of models that a table by term compares."""
        terms = self.layout.terms_or_columns
        in_terms = [column for term in terms for column in term.columns]
        others = np.setdiff1d(self.layout.columns, in_terms)
        return [TermStep(term, np.union1d(base, others)) for term, base in term_steps(terms, table_type)]

    def can_test_with(self, other: Result) -> bool:
        return type(other) is type(self)

    # The likelihood, and the covariances.

    @property
    def loglik(self) -> float:
        return -self.deviance / 2

    @property
    def parameter_count(self) -> float:
        return self.rank

    @property
    def default_covariance(self) -> Covariance:
        """The inverse of the observed information."""
        return self.classical_covariance

    def covariance_choices(self) -> Mapping[str, Callable[..., HasCovariance]]:
        """A row with several predictors has no one leverage, and so there is no HC2 or HC3."""
        return sandwiches(self, leverages=False)

    @property
    def by_row(self) -> RowValues:
        if self.maximum is None:
            return super().by_row
        return RowScores(self.function, self.error_model, self.solution.kept, self.maximum)

    # Aliasing.

    @lazy
    def null_space(self) -> Array | None:
        """The changes of the coefficients that change no row's predictors."""
        if self.maximum is None or self.rank == len(self.names):
            return None
        return self.maximum.likelihood.coordinates.null_space[: len(self.names)]  # without further parameters

    @lazy
    def dependences(self) -> list[Dependence]:
        if self.maximum is None or self.rank == len(self.names):
            return []
        coordinates, kept = self.maximum.likelihood.coordinates, self.solution.kept
        parts = np.abs(coordinates.null_space) * column_norms(coordinates.metric @ coordinates.from_user)[:, None]
        needed = parts[kept] > ENTANGLED_SHARE * parts.max(axis=0)
        aliased = np.flatnonzero(~self.layout.estimable)
        return [Dependence(aliased[k : k + 1], kept[needed[:, k]]) for k in range(len(aliased))]

    @lazy
    def aliasing_notes(self) -> tuple[Note, ...]:
        return () if self.rank == len(self.names) else (dependence_note(self.layout, self.dependences),)

    # Tests and intervals by refitting.

    @lazy
    def refits(self) -> LikelihoodRefits:
        rows = self.rows("a likelihood ratio or a profile")
        assert self.maximum is not None
        return LikelihoodRefits(rows, self.maximum, self.concave)

    def profile(self, columns: Array, level: float) -> Array:
        refits, cutoff = self.refits, critical_value(level, math.inf)
        first_steps = self.classical_covariance.errors * cutoff
        if not self.converged:  # the standard errors are no guide, so a step moves the predictors by about 1 at most
            coordinates = refits.maximum.likelihood.coordinates
            unit_steps = column_norms(np.linalg.solve(coordinates.metric.T, coordinates.to_user.T))[: self.rank]
            first_steps = np.minimum(first_steps, unit_steps + np.abs(self.solution.coef[self.solution.kept]) / 2)
        ends = np.full((len(columns), 2), np.nan)
        for row in np.flatnonzero(self.layout.estimable[columns]):
            (position,) = self.layout.among_kept(columns[row : row + 1])
            ends[row] = refits.profile(position, self.solution.coef[columns[row]], first_steps[position], cutoff)
        return ends

    def nested_table(self, results: Sequence[Result], kind: str | None) -> NestedTable:
        if any(result.chosen_covariance is not None for result in results):
            return nested_tests.by_wald(results, kind)
        return nested_tests.by_likelihood_ratio(results, kind)

    def _is_wald(self, method: str | None) -> bool:
        """Return whether a test is to be Wald's. A likelihood ratio knows nothing of a chosen covariance."""
        check_choice("method", method, (None, "lr", "wald"))
        if self.chosen_covariance is not None and method == "lr":
            raise FitError('after with_vcov the likelihood gives no valid test; use method="wald"')
        return method == "wald" or self.chosen_covariance is not None

    def test(self, hypotheses: Sequence[ArrayLike], kind: str | None, method: str) -> Test:
        if self._is_wald(method):
            return wald_test(self, hypotheses, kind)
        rows, values, label, _ = read_hypotheses(self.layout, hypotheses)
        ratio = self.refits.ratio(rows, values)
        if math.isnan(ratio):
            raise FitError(f'there is no likelihood ratio for these hypotheses: {NOT_FITTED}; use method="wald"')
        test = make_test(max(ratio, 0.0), len(rows), math.inf, read_kind(kind), label)
        return replace(test, notes=self.doubts(test.df))

    def term_table(self, table_type: TableType, kind: str | None, method: str | None = None) -> pd.DataFrame:
        if self._is_wald(method):
            return term_tests.wald_table(self, table_type, kind, self.steps(table_type))
        steps = self.steps(table_type)
        labels = [step.term.label for step in steps]
        pairs = [(self.refits.on_columns(step.base), self.refits.on_columns(step.larger)) for step in steps]
        ratios = np.maximum([2 * (large.loglik - small.loglik) for small, large in pairs], 0.0)
        df = [float(large.rank - small.rank) for small, large in pairs]
        tests: list[Test | None] = [make_test(*pair, math.inf, kind) for pair in zip(ratios, df, strict=True)]
        notes = term_tests.term_notes(self, table_type, steps)
        if untested := [label for label, ratio in zip(labels, ratios, strict=True) if math.isnan(ratio)]:
            notes.insert(0, f"There is no test of {joined(untested, last='or')}: {NOT_FITTED}.")

        columns: TableColumns = {"df": df}
        if table_type is TableType.DROP1:
            labels, tests = ["<none>", *labels], [None, *tests]
            rises, fewer = np.append(0.0, ratios), np.append(0.0, df)
            columns = {"df": [math.nan, *df], "deviance": self.deviance + rises, "aic": self.aic + rises - 2 * fewer}
        title = f"{table_type.value}: likelihood-ratio tests"
        return term_tests.titled_table(self, columns | term_tests.statistic_columns(tests), labels, title, notes)


class LikelihoodFit(Fit):
    """A fit by maximum likelihood. Beside all that a `Fit` has: `method=` in `test`, `anova` and `drop1`."""

    _result: LikelihoodResult

    def test(self, *hypotheses: ArrayLike, kind: str | None = None, method: str = "wald") -> Test:
        """Test hypotheses about the coefficients jointly, and return a `Test`.

        Args:
            hypotheses: Equations such as "a = b", the names of terms, or a matrix with a row for each combination of
                the coefficients that should be zero.
            kind: "chisq" (the default) or "F".
            method: "wald" (the default), or "lr" for the likelihood ratio, which refits the model.
        """
        return self._result.test(hypotheses, kind, method)

    def anova(self, type: int | str = 1, *, kind: str | None = None, method: str | None = None) -> pd.DataFrame:
        """A table with a test for each term.

        Args:
            type: 1 tests each term after those before it, 2 after all that don't contain it, and 3 after all others.
            kind: "chisq" (the default) or "F".
            method: "lr" (likelihood ratio) or "wald". The default is "lr", or "wald" after `with_vcov`.
        """
        return self._result.term_table(read_anova_type(type), read_kind(kind), method)

    def drop1(self, *, kind: str | None = None, method: str | None = None) -> pd.DataFrame:
        """A table that tests dropping each term that no interaction contains.

        Args:
            kind: "chisq" (the default) or "F".
            method: "lr" (likelihood ratio) or "wald". The default is "lr", or "wald" after `with_vcov`.
        """
        return self._result.term_table(TableType.DROP1, read_kind(kind), method)
