"""The result of a multinomial logit model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from lsmodels.common import Array, lazy
from lsmodels.design.recipe import Recipe
from lsmodels.errors import FitError
from lsmodels.fit.contract.abilities import Diagnostic, HasDiagnostics
from lsmodels.fit.contract.classes import ClassErrors, ClassFunction, independent_rows
from lsmodels.fit.contract.error_models import SquaredErrors
from lsmodels.fit.contract.function import FittedFunction, LinearFunction
from lsmodels.fit.contract.layout import Layout, RepeatedTerm
from lsmodels.fit.contract.outcomes import Outcomes
from lsmodels.fit.contract.result import Description
from lsmodels.models.classes.result import ClassResult
from lsmodels.notes import Note
from lsmodels.report import numbers
from lsmodels.solvers.glm.links import LEAST_PROBABILITY
from lsmodels.solvers.likelihood.multinomial import log_softmax, offset_of_log_odds
from lsmodels.solvers.likelihood.problem import with_weight
from lsmodels.solvers.rows import Block, dense, shifted
from lsmodels.storage.declaration import stored

# Counts get a note on overdispersion where it is this unlikely to be chance, and large enough to matter to a test.
CLEAR_P_VALUE = 0.01
CLEAR_RATIO = 1.2


@stored("LogOdds", "centred", "shift")
@dataclass(frozen=True, eq=False)
class LogOdds(ClassFunction):
    """The log-odds of each class but the first, against the first."""

    centred: Array  # as in `LinearFunction`, with a row for each of those classes
    shift: Array | None

    def predictor(self, block: Block) -> Array:
        log_odds: Array = self.centred @ shifted(block.x, self.shift).T + offset_of_log_odds(block.offset)
        return log_odds.T

    def chained(self, block: Block, slopes: Array) -> Array:
        gradient: Array = (slopes.T[:, None] * dense(block.x).T).reshape(self.centred.size, len(slopes)).T
        return gradient


@dataclass(frozen=True, eq=False)
class _OneLogOdds(FittedFunction):
    """The log-odds of one class where each has its own offset, with a gradient by that class's coefficients."""

    function: LogOdds
    equation: int

    def predictor(self, block: Block) -> Array:
        return self.function.predictor(block)[:, self.equation]

    def gradient(self, block: Block) -> Array:
        return dense(block.x)


@stored("MultinomialErrors")
@dataclass(frozen=True, eq=False)
class MultinomialErrors(ClassErrors):
    def log_probabilities(self, predictor: Array) -> Array:
        return log_softmax(predictor.T).T

    def log_probability(self, predictor: Array, position: int) -> tuple[Array, Array]:
        logs = log_softmax(predictor.T)
        slopes = -np.exp(logs)
        slopes[position] = 0.0
        slopes[position] = -slopes.sum(axis=0)  # 1 − p, without the cancellation
        return logs[position], slopes[1:].T


def coefficient_names(recipe: Recipe, classes: Sequence[str]) -> tuple[str, ...]:
    """Return R's names, in which a factor of two levels, having one equation, adds nothing to the columns' own."""
    if len(classes) == 2 and recipe.response.levels is not None:
        return recipe.names
    return tuple(f"{label}:{name}" for label in classes[1:] for name in recipe.names)


@stored("MultinomFit", cached=["overdispersion"])
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MultinomResult(ClassResult, HasDiagnostics):
    recipe: Recipe
    function: LogOdds

    title = "Multinomial logit model"
    concave = True

    @lazy
    def layout(self) -> Layout:
        recipe = self.recipe
        terms = tuple(RepeatedTerm.of(term, len(self.classes) - 1, recipe.width) for term in recipe.terms)
        return Layout(self.names, self.solution.kept, terms, recipe.intercept, outputs=self.classes)

    @property
    def null_columns(self) -> Array:
        return self.layout.terms[0].columns if self.layout.intercept else np.arange(0)

    def describe(self) -> Description:
        return Description(header=[*self.row_lines(), self.log_odds_line()], footer=self.footer())

    def link_outcomes(self) -> Outcomes:
        equations, width = range(len(self.classes) - 1), self.recipe.width
        functions: Sequence[FittedFunction] = [
            LinearFunction(own, self.function.shift) for own in self.function.centred
        ]
        if self.recipe.offset_by_class:
            functions = [_OneLogOdds(self.function, equation) for equation in equations]
        return Outcomes(
            functions,
            SquaredErrors(),
            f"the log-odds of {self.response_label} against {self.classes[0]!r}",
            self.classes[1:],
            self.label_column,
            columns=[equation * width + np.arange(width) for equation in equations],
            ratios=f"Odds ratios of each class of {self.response_label} against {self.classes[0]!r}",
        )

    # Whether a matrix of counts varies more than the model allows.

    def _dispersion_test(self) -> Diagnostic | None:
        """Return Pearson's χ² test, or None if the rows are single cases or too few.

        With small expected counts the statistic varies more than χ² does. So it is referred to a multiple of a χ² that
        has its exact variance (Haldane 1937).
        """
        function, errors, classes = self.function, self.error_model, len(self.classes)
        rows = independent_rows(self)[0]
        df = rows * (classes - 1) - self.rank
        if self.recipe.response.levels is not None or df <= 0 or self.cases < 2 * rows:
            return None

        def reduce(block: Block) -> Array:
            block = with_weight(block)
            sizes, mean = block.y.sum(axis=1), np.maximum(errors.mean(function.predictor(block)), LEAST_PROBABILITY)
            squares = sizes * ((errors.observed(block).values - mean) ** 2 / mean).sum(axis=1)
            variances = 2 * (classes - 1) + ((1 / mean).sum(axis=1) - classes**2 - 2 * classes + 2) / np.fmax(sizes, 1)
            totals: Array = np.array([squares, variances]) @ (
                (sizes > 0) * (1.0 if block.weights is None else block.weights)
            )
            return totals

        statistic, variance = self.rows("diagnostics").fold(reduce)
        scale = max(variance / (2 * rows * (classes - 1)), 1.0)
        p_value = float(special.chdtrc(df / scale, statistic / scale))
        return Diagnostic("dispersion", statistic, df, p_value, "the counts vary more than the model allows")

    def diagnostics(self) -> Sequence[Diagnostic]:
        if (test := self._dispersion_test()) is None:
            raise FitError(
                "only a matrix of counts, with several cases in a row and more counts than coefficients, can test the "
                "assumptions of a multinomial model; use plot() for the calibration, or add1() for missing terms"
            )
        return [test]

    @lazy
    def overdispersion(self) -> float:
        """Pearson's estimate of the dispersion, where that is clearly above 1; otherwise NaN."""
        test = self._dispersion_test() if self.design is not None and self.converged else None
        if test is None or not (test.p_value < CLEAR_P_VALUE and test.statistic > CLEAR_RATIO * test.df):
            return math.nan
        return float(test.statistic / test.df)

    @property
    def default_covariance_notes(self) -> tuple[Note, ...]:
        if math.isnan(self.overdispersion):
            return ()
        text = (
            f"The counts vary {numbers.number(self.overdispersion, 2)} times as much as the model allows, so p-values "
            'may be too small and intervals too narrow; add the terms that are missing, or use with_vcov("HC1").'
        )
        return (Note(text, about_tests=True),)
