"""What fits to a response of several classes share: probabilities by class, labels, and weights that count cases."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lsmodels.common import Array, counted, lazy
from lsmodels.design.recipe import Recipe
from lsmodels.design.request import PerRow
from lsmodels.errors import FitError
from lsmodels.fit import prediction
from lsmodels.fit.contract.classes import (
    ClassErrors,
    ClassFunction,
    ClassLogit,
    ClassProbability,
    HasCaseWeights,
    HasOwnPredictions,
)
from lsmodels.fit.contract.error_models import FamilyErrors, SquaredErrors
from lsmodels.fit.contract.outcomes import Outcomes
from lsmodels.fit.contract.result import Plot
from lsmodels.fit.contract.simulation import HasOwnSimulation, ResponseSampler
from lsmodels.fit.facade import Fit
from lsmodels.fit.plotting import PlotData
from lsmodels.formula.values import BOOLEAN, is_number_text
from lsmodels.inference.roc import area_under_curve, roc_curve
from lsmodels.models.classes.response import whole_cases
from lsmodels.notes import Note, warn
from lsmodels.report import class_plots, residual_plots
from lsmodels.report.panels import Panel
from lsmodels.solvers.glm.families import LOGISTIC
from lsmodels.storage.declaration import stored

if TYPE_CHECKING:  # matplotlib is an extra
    from matplotlib.axes import Axes

MOST_PANELS = 12  # with more classes, a plot shows the commonest


def _by_class(data: PlotData, draw: class_plots.BinaryPlot) -> list[Panel]:
    """Return a panel for each class against all the others."""
    labels = data.result.layout.outputs
    fitted, observed = (values.reshape(-1, len(labels)) for values in (data.fitted, data.observed))
    commonest = np.sort(np.argsort(-data.weights @ observed, kind="stable")[:MOST_PANELS])
    panel = partial(class_plots.of_one_class, draw=draw, weights=data.weights)
    return [partial(panel, label=labels[k], fitted=fitted[:, k], observed=observed[:, k]) for k in commonest]


def calibration(data: PlotData) -> list[Panel]:
    """Plot each class's share in bins of its fitted probability."""
    return _by_class(data, residual_plots.calibration)


def binned(data: PlotData) -> list[Panel]:
    """Plot each class's mean residual in bins of its fitted probability."""
    return _by_class(data, residual_plots.binned_residuals)


def _roc_of_one_class(ax: "Axes", fitted: Array, observed: Array, weights: Array) -> None:
    cases = fitted, weights * observed, weights * (1 - observed)
    residual_plots.roc(ax, *roc_curve(*cases)[:2], area_under_curve(*cases))


def roc(data: PlotData) -> list[Panel]:
    """Plot the ROC curve of each class against the others, in the fit's own rows; of two classes, the second's."""
    panels = _by_class(data, _roc_of_one_class)
    return panels[1:] if len(panels) == 2 else panels


@stored(None, "classes", "cases", "row_copies")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ClassifierResult(HasOwnPredictions, HasCaseWeights, HasOwnSimulation):
    function: ClassFunction
    error_model: ClassErrors
    classes: tuple[str, ...]
    cases: float  # the sum of the weights, or of the counts times those
    row_copies: int | None

    @abstractmethod
    def link_outcomes(self) -> Outcomes:
        """Return what means and pairs are of, on the scale of the link."""

    # Weights count cases.

    @property
    def nobs(self) -> int:
        return whole_cases(self.cases)

    @property
    def copies(self) -> int | None:
        return self.row_copies

    # The summary.

    @property
    def response_label(self) -> str:
        assert self.recipe is not None
        return self.recipe.response.label

    @lazy
    def residual_quartiles(self) -> Array | None:
        """The residuals of different classes have nothing in common to sum up."""
        return None

    def row_lines(self) -> list[str]:
        """Return a line for the summary's header if the rows aren't the observations."""
        rows = self.row_counts.nobs
        return [] if rows == self.nobs else [f"The observations are cases, which are counted in {counted(rows, 'row')}"]

    def log_odds_line(self) -> str:
        """Return the summary's line on coefficients that set each class against the first."""
        which = repr(self.classes[1]) if len(self.classes) == 2 else "each class"
        return f"The coefficients are log-odds of {which} against {self.classes[0]!r}"

    @property
    def plots(self) -> Sequence[Plot]:
        return (calibration,)

    @property
    def further_plots(self) -> Sequence[Plot]:
        return (binned, roc)

    # Probabilities.

    def outcomes(self, on_link: bool) -> Outcomes:
        if on_link:
            return self.link_outcomes()
        functions = [ClassProbability(self.function, self.error_model, k) for k in range(len(self.classes))]
        quantity = f"P({self.response_label})"
        return Outcomes(functions, SquaredErrors(), quantity, self.classes, self.label_column, limits=(0.0, 1.0))

    @property
    def label_column(self) -> str:
        """The column of a table that names the classes. As in emmeans it has the response's name, if that is one."""
        assert self.recipe is not None
        return self.response_label if self.recipe.response.levels else "class"

    def predicted(self, on_link: bool) -> Outcomes:
        if on_link:
            return self.link_outcomes()
        functions = [ClassLogit(self.function, self.error_model, k) for k in range(len(self.classes))]
        return Outcomes(functions, FamilyErrors(LOGISTIC), self.response_label, self.classes)

    @lazy
    def class_type(self) -> pd.CategoricalDtype:
        assert self.recipe is not None
        return class_type_of(self.recipe, self.classes)

    def response_sampler(self) -> ResponseSampler:
        design = self.rows_in_memory("simulate")
        if design.y.ndim > 1:
            raise FitError(
                "simulate draws one class for each row, and this response is a matrix of counts; use fitted with "
                "numpy.random.Generator.multinomial"
            )
        if design.weights is not None and not np.isin(design.weights, (0, 1)).all():
            warn([Note("The weights are ignored: each row gets the class of one new case.", "model")])
        cumulative = np.cumsum(design.stack(self.by_row.fitted), axis=1)[:, :-1]

        def draw(rng: np.random.Generator) -> pd.Categorical:
            codes = (rng.random((len(cumulative), 1)) >= cumulative).sum(axis=1)
            codes = codes if design.weights is None else np.where(design.weights > 0, codes, -1)
            return pd.Categorical.from_codes(codes, dtype=self.class_type)

        return draw


def class_type_of(recipe: Recipe, classes: Sequence[str]) -> pd.CategoricalDtype:
    """Return the classes as the data had them: as numbers or flags if they were such, and ordered if they were."""
    levels, categories = recipe.response.levels, pd.Index(classes)
    if levels is not None and levels.labels == BOOLEAN.labels:
        categories = pd.Index(categories == "TRUE")
    elif levels is not None and levels.origin == "number" and all(map(is_number_text, classes)):
        categories = pd.to_numeric(categories)
    return pd.CategoricalDtype(categories, ordered=levels is not None and levels.ordered)


def most_likely(class_type: pd.CategoricalDtype, probabilities: pd.DataFrame) -> pd.Series:
    """Return the class of each row's largest value; missing where any value is."""
    values = probabilities.to_numpy()
    codes = np.where(np.isnan(values).any(axis=1), -1, values.argmax(axis=1))
    return pd.Series(pd.Categorical.from_codes(codes, dtype=class_type), probabilities.index, name="class")


class ClassifierFit(Fit):
    """A fit to a response of several classes. `fitted`, `residuals` and `predict` have a column for each."""

    _result: ClassifierResult

    @property
    def classes(self) -> tuple[str, ...]:
        """The labels of the classes, in the model's order."""
        return self._result.classes

    def classify(self, newdata: object = None, *, offset: PerRow = None) -> pd.Series:
        """The most likely class of each row; missing in a row with a missing value.

        `newdata` is by default the rows of the fit, and `offset` gives new rows their values of the fit's `offset=`
        argument.
        """
        probabilities = prediction.predict(self._result, newdata, offset=offset)
        return prediction.each_partition(probabilities, partial(most_likely, self._result.class_type))
