"""The result of an estimator of scikit-learn. It predicts, and has nothing that needs coefficients or a likelihood."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NoReturn

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from lsmodels.common import Array, counted, lazy, listing
from lsmodels.errors import FitError
from lsmodels.fit import plotting
from lsmodels.fit.contract.abilities import (
    HasCovariance,
    HasDiagnostics,
    HasLikelihood,
    HasNormalNoise,
    HasProfile,
    HasTermTests,
    require,
)
from lsmodels.fit.contract.classes import HasOwnDecisions
from lsmodels.fit.contract.few_clusters import HasWildBootstrap
from lsmodels.fit.contract.layout import Layout
from lsmodels.fit.contract.result import Description, Plot, Result
from lsmodels.fit.contract.simulation import HasOwnSimulation
from lsmodels.inference.roc import area_under_curve, roc_curve
from lsmodels.models.classes.classifier import calibration
from lsmodels.report import numbers, residual_plots
from lsmodels.report.grid import Grid, GridColumn, grid_of_columns
from lsmodels.report.panels import Panel
from lsmodels.sklearn.functions import ClassifierFunction, EstimatorFunction
from lsmodels.solvers.factorisation import Triangular
from lsmodels.solvers.rows import Block
from lsmodels.solvers.solution import Solution

LONGEST_DESCRIPTION = 80  # characters of an estimator's repr, in headings; a longer one is cut to its class
MOST_CLASSES_TABULATED = 12  # with more, the table of chosen against observed classes is too wide to read
NO_SOLUTION = Solution(
    Triangular(np.zeros((0, 0))),
    coef=np.zeros(0),
    kept=np.zeros(0, dtype=np.intp),
    residual_norm=math.nan,
    response_norm=math.nan,
    dispersion=1.0,
    df_residual=math.nan,
)
_TOO_HOPEFUL = "That is too optimistic for new data; use ls.cross_validate."
_NO_INFERENCE = (
    "a learner only predicts, so it has no standard errors, tests or intervals; compare fits by ls.cross_validate, or "
    "use ls.bootstrap with statistic= for the spread of a prediction"
)


def description_of(estimator: BaseEstimator) -> str:
    """Return the estimator on one line. A pipeline shows its steps."""
    if isinstance(estimator, Pipeline):
        return " -> ".join(description_of(step) for _, step in estimator.steps if step not in (None, "passthrough"))
    text = " ".join(repr(estimator).split())
    return text if len(text) <= LONGEST_DESCRIPTION else f"{type(estimator).__name__}(...)"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LearnerResult(Result):
    """Nothing is predicted until it is asked for, since for many estimators that costs as much as the fit."""

    function: EstimatorFunction
    given: BaseEstimator  # as the user set it, without the seed

    refusals: ClassVar[Mapping[type, str]] = {
        **dict.fromkeys((HasCovariance, HasNormalNoise, HasProfile, HasWildBootstrap), _NO_INFERENCE),
        HasLikelihood: "a learner has no likelihood, and so no loglik, aic or bic; compare fits by ls.cross_validate, "
        'and in ls.step use criterion="cv"',
        HasTermTests: "a learner has no tests by term; compare fits with and without the term by ls.cross_validate",
        HasDiagnostics: "a learner assumes no distribution that could be tested; use ls.cross_validate, or plot()",
        HasOwnSimulation: "a learner has no distribution of the response to draw from; use ls.bootstrap",
    }

    @property
    def title(self) -> str:
        return description_of(self.given)

    def check_coefficients(self) -> NoReturn:
        raise FitError(
            "a learner has no coefficients, and so no table or conditioning of them; use fit.estimator for what "
            "scikit-learn reports, ls.cross_validate to compare fits, or ls.bootstrap with statistic="
        )

    @property
    def column_line(self) -> str:
        names = self.function.names
        return f"{counted(len(names), 'column')}: {listing(names)}" if names else "No columns"

    @lazy
    def residual_quartiles(self) -> Array | None:
        """A flexible method may pass through its own rows, so their residuals say little."""
        return None


class RegressorResult(LearnerResult):
    @lazy
    def _own_fit(self) -> dict[str, float]:
        rows = self.rows_in_memory("a summary")
        mean_square = float(np.average(rows.stack(self.by_row.residual) ** 2, weights=rows.weights))
        variance = float(np.average((rows.y - np.average(rows.y, weights=rows.weights)) ** 2, weights=rows.weights))
        return {"r_squared": 1 - mean_square / variance if variance else math.nan, "rmse": mean_square**0.5}

    @property
    def sigma(self) -> float:
        """No degrees of freedom are known, so this is the root mean square of the residuals."""
        return self._own_fit["rmse"]

    def statistics(self) -> dict[str, float]:
        return {"r_squared": self._own_fit["r_squared"]}

    def describe(self) -> Description:
        r_squared, rmse = map(numbers.number, self._own_fit.values())
        footer = [f"On the training rows: R-squared {r_squared}, root mean squared error {rmse}", _TOO_HOPEFUL]
        return Description(header=[self.column_line], footer=footer)

    @property
    def plots(self) -> Sequence[Plot]:
        return (plotting.residuals, plotting.observed)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DecidingResult(LearnerResult, HasOwnDecisions):
    """The result of a classifier."""

    function: ClassifierFunction
    classes: tuple[str, ...]
    class_type: pd.CategoricalDtype

    @lazy
    def layout(self) -> Layout:
        return Layout((), self.solution.kept, outputs=self.classes)

    @property
    def has_probabilities(self) -> bool:
        return self.function.has_probabilities

    def votes(self, block: Block) -> Array:
        return self.function.votes(block)

    def ranking(self) -> Callable[[Block], Array] | None:
        """As in scikit-learn's own AUC, the decision function comes first. Probabilities may round to ties."""
        if self.function.has_scores:
            return self.function.scores
        return self.function.probability_of_second if self.has_probabilities else None

    @lazy
    def confusion(self) -> Array:
        """The weight of the fit's own rows, by their observed class and the chosen one."""
        rows = self.rows_in_memory("a summary")
        shares, weights = self.error_model.observed(rows.responses())
        table: Array = (shares.T if weights is None else shares.T * weights) @ rows.stack(self.votes)
        return table

    def statistics(self) -> dict[str, float]:
        return {"error_rate": float(1 - self.confusion.trace() / self.confusion.sum())}

    def _confusion_grid(self) -> Grid:
        by_choice = zip(self.classes, self.confusion.T, strict=True)
        columns = [GridColumn(label, [f"{count:,.6g}" for count in counts]) for label, counts in by_choice]
        return grid_of_columns([GridColumn("Observed", list(self.classes), left=True), *columns], "Chosen classes", [])

    def describe(self) -> Description:
        header = [self.column_line]
        if not self.has_probabilities:
            header.append("No probabilities: predict() gives votes, 1 for the chosen class and 0 for the others")
        return Description(
            header=header,
            sections=[self._confusion_grid()] if len(self.classes) <= MOST_CLASSES_TABULATED else [],
            footer=[
                f"On the training rows: error rate {numbers.number(self.statistics()['error_rate'])}",
                _TOO_HOPEFUL,
            ],
        )

    @property
    def plots(self) -> Sequence[Plot]:
        if self.has_probabilities:
            return (calibration,)
        if not self.further_plots:
            raise FitError("the plots are of probabilities, and this classifier has none; use summary() for its errors")
        return self.further_plots

    @property
    def further_plots(self) -> Sequence[Plot]:
        return (roc,) if len(self.classes) == 2 and self.ranking() is not None else ()


def roc(data: plotting.PlotData) -> list[Panel]:
    """Plot the ROC curve of the fit's own rows, with the second class as success."""
    ranking = require(data.result, HasOwnDecisions).ranking()
    assert ranking is not None
    scores = data.design.stack(ranking)[data.used]
    failures, successes = data.observed.reshape(-1, 2).T * data.weights
    false_rates, true_rates, _ = roc_curve(scores, successes, failures)
    area = area_under_curve(scores, successes, failures)
    return [partial(residual_plots.roc, false_rates=false_rates, true_rates=true_rates, area=area)]
