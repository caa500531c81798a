"""What the fits of `multinom` and `polr` share beyond any classifier: their likelihood, and pairs of means."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from lsmodels.common import Array, check_choice, lazy
from lsmodels.design.build import FormulaDesign
from lsmodels.errors import FitError
from lsmodels.fit import nested_tests
from lsmodels.fit.contract.abilities import NestedTable
from lsmodels.fit.contract.classes import ClassErrors, ClassFunction
from lsmodels.fit.contract.result import Result
from lsmodels.fit.derived import pairs
from lsmodels.models.classes.classifier import ClassifierFit, ClassifierResult
from lsmodels.models.classes.response import read_classes, separation_note
from lsmodels.models.likelihood.result import LikelihoodFit, LikelihoodResult, ending_notes
from lsmodels.notes import Note
from lsmodels.report import numbers
from lsmodels.report.estimates import EstimateTable
from lsmodels.solvers.likelihood.newton import Ending
from lsmodels.storage.declaration import stored

DEVIANCE_DIGITS = 5  # in the summary; it is differences of deviances that matter


@stored(None, "iterations", cached=["null_deviance"])
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ClassResult(LikelihoodResult, ClassifierResult):
    function: ClassFunction
    error_model: ClassErrors
    iterations: int

    @property
    @abstractmethod
    def null_columns(self) -> Array:
        """The coefficients of the model without terms."""

    def with_ending_notes(self, on_the_data: Sequence[Note]) -> Self:
        """Return the result with what must be said of where the iteration ended, and then of the data."""
        assert self.maximum is not None
        if self.maximum.ending is Ending.RUNNING_OFF:
            notes = [separation_note(self.refits, self.layout, self.function, self.error_model)]
        else:
            notes = ending_notes(self.maximum, self.names)
        return self.changed(notes=(*self.notes, *notes, *on_the_data))

    @property
    def bic(self) -> float:
        return self.deviance + math.log(self.cases) * self.parameter_count

    def nested_table(self, results: Sequence[Result], kind: str | None) -> NestedTable:
        return nested_tests.by_deviance(results, kind, "Likelihood-ratio tests")

    # The summary.

    @lazy
    def null_deviance(self) -> float:
        design = self.refits.rows
        assert self.recipe is not None and isinstance(design, FormulaDesign)
        if self.recipe.offsets or self.recipe.offset or not self.recipe.intercept:
            return -2 * self.refits.on_columns(self.null_columns).loglik
        totals = read_classes(design).totals  # every row then has the classes' overall shares
        return -2 * float(totals @ np.log(totals / totals.sum()))

    def footer(self) -> list[str]:
        null, residual, aic = (
            numbers.number(value, DEVIANCE_DIGITS) for value in (self.null_deviance, self.deviance, self.aic)
        )
        return [f"Null deviance: {null}", f"Residual deviance: {residual}", f"AIC: {aic}"]

    def statistics(self) -> dict[str, float]:
        """The pseudo-R² is McFadden's."""
        return {"null_deviance": self.null_deviance, "pseudo_r_squared": 1 - self.deviance / self.null_deviance}


class ClassFit(LikelihoodFit, ClassifierFit):
    """A fit to a response of several classes. `fitted`, `residuals` and `predict` have a column for each."""

    _result: ClassResult

    @property
    def iterations(self) -> int:
        """The number of steps that the solver took, without those that found it a start."""
        return self._result.iterations

    @property
    def null_deviance(self) -> float:
        """The deviance of the model that has no terms, but keeps the offset."""
        return self._result.null_deviance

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
        scale: str = "link",
    ) -> EstimateTable:
        """A table of the differences between the `means` of a factor's levels.

        Args:
            of: The column or columns whose levels are wanted.
            by: Further columns, within whose levels the differences are taken.
            at: Values to hold columns at, as in `{"dose": [1, 2]}`. Other numeric columns are held at their means.
            reference: A level with which to compare each of the others, in place of all pairs.
            adjust: The allowance for multiple comparisons: "tukey" (the default for all pairs), "dunnett" (the default
                against a reference), "holm", "bonferroni" or "none".
            exponentiate: Whether to give ratios instead, which under the logit link are odds ratios.
            weights: How the other factors are averaged over: "equal", "proportional", "outer" or "cells".
            level: The coverage of the intervals.
            scale: "link" for differences of log-odds or on the latent scale, or "response" for those of each class's
                probability.
        """
        check_choice("scale", scale, ("link", "response"))
        if exponentiate and scale == "response":
            raise FitError('the exponential of a difference of probabilities means nothing; use scale="link"')
        on_link = scale == "link"
        return pairs.pairs(self._result, of, by, at, reference, adjust, exponentiate, weights, level, on_link=on_link)
