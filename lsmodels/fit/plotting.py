"""What each of a fit's plots shows. A plot is a function that returns panels, and `report.plots` draws those."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from lsmodels.common import Array, lazy
from lsmodels.design.coding import INTERCEPT
from lsmodels.design.interface import InMemoryDesign
from lsmodels.errors import FitError
from lsmodels.fit.coefficients import confint
from lsmodels.fit.conditioning import conditioning as conditioning_table
from lsmodels.fit.contract.result import Result
from lsmodels.fit.influence import influence_columns, leverages
from lsmodels.fit.prediction import DEFAULT_LEVEL
from lsmodels.report import plots
from lsmodels.report.panels import Panel
from lsmodels.report.plot_parts import PanelTexts
from lsmodels.solvers.rows import Block


@dataclass(frozen=True, eq=False)
class PlotData:
    """The values that several panels share, for the rows that have a weight. Several responses are pooled."""

    result: Result

    @property
    def design(self) -> InMemoryDesign:
        return self.result.rows_in_memory("this plot")

    @lazy
    def _all_weights(self) -> Array:
        weights = self.result.error_model.observed(self.design.responses()).weights
        return np.ones(self.design.shape[0]) if weights is None else weights

    @lazy
    def used(self) -> Array:
        return np.flatnonzero(self._all_weights)

    @property
    def weights(self) -> Array:
        return self._all_weights[self.used]

    @property
    def labels(self) -> pd.Index:
        return self.design.index[self.used.repeat(len(self.result.layout.outputs) or 1)]

    def per_row(self, compute: Callable[[Block], Array]) -> Array:
        values: Array = self.design.per_row(compute, self.result.layout.outputs or "value").to_numpy()
        return values[self.used].ravel()

    @lazy
    def fitted(self) -> Array:
        return self.per_row(self.result.by_row.fitted)

    @lazy
    def observed(self) -> Array:
        observed: Array = self.fitted + self.per_row(self.result.by_row.residual)
        return observed

    @lazy
    def residuals(self) -> Array:
        return self.per_row(self.result.by_row.deviance_residual)

    @lazy
    def standardised(self) -> Array:
        """The residuals in units of their own standard deviation, allowing for leverage where the fit has it."""
        names, compute = influence_columns(self.result)
        if "std_residual" in names:
            return self.per_row(lambda block: compute(block)[names.index("std_residual")])
        return self.residuals / self.result.sigma


def residuals(data: PlotData) -> list[Panel]:
    name = data.result.error_model.residual_name(data.result.row_counts.weighted)
    texts = PanelTexts("Residuals against fitted", "Fitted", name)
    return [partial(plots.scatter, x=data.fitted, y=data.residuals, labels=data.labels, texts=texts)]


def qq(data: PlotData) -> list[Panel]:
    return [partial(plots.normal_quantiles, residuals=data.standardised)]


def scale_location(data: PlotData) -> list[Panel]:
    texts = PanelTexts("Scale and location", "Fitted", "Root of |standardised residual|")
    sizes = np.abs(data.standardised) ** 0.5
    return [partial(plots.scatter, x=data.fitted, y=sizes, labels=data.labels, texts=texts, zero=False)]


def leverage(data: PlotData) -> list[Panel]:
    """Plot the residuals against the leverages; in a fit that has no leverages, their histogram."""
    if "leverage" not in influence_columns(data.result).names:
        return histogram(data)
    hat = data.per_row(leverages(data.result))
    rank = data.result.rank
    return [partial(plots.leverage, leverages=hat, residuals=data.standardised, rank=rank, labels=data.labels)]


def histogram(data: PlotData) -> list[Panel]:
    return [partial(plots.histogram, residuals=data.residuals)]


def observed(data: PlotData) -> list[Panel]:
    return [partial(plots.observed_against_fitted, fitted=data.fitted, observed=data.observed)]


def binned(data: PlotData) -> list[Panel]:
    """Plot the mean residual of a binary response in bins of the fitted probability."""
    return [partial(plots.binned_residuals, fitted=data.fitted, observed=data.observed, weights=data.weights)]


def calibration(data: PlotData) -> list[Panel]:
    """Plot the share of successes in bins of the fitted probability."""
    return [partial(plots.calibration, fitted=data.fitted, observed=data.observed, weights=data.weights)]


def coefficients(data: PlotData, names: Sequence[str] | None = None, level: float = DEFAULT_LEVEL) -> list[Panel]:
    """Plot the intervals, by default without the intercept, which is seldom on the scale of the others."""
    result = data.result
    columns = result.layout.columns_of(names)
    if names is None and len(columns) > 1:
        columns = columns[result.layout.index != INTERCEPT]
    table = confint(result, level, "wald", columns)
    panel = partial(
        plots.intervals,
        labels=list(table.index),
        centre=result.solution.coef[columns],
        lower=table["lower"].to_numpy(),
        upper=table["upper"].to_numpy(),
        texts=PanelTexts("Coefficients", f"Estimate and {100 * level:g}% interval"),
    )
    return [panel]


def conditioning(data: PlotData, names: Sequence[str] | None = None) -> list[Panel]:
    if names is None and not data.result.solution.factorisation.small:
        raise FitError("the conditioning of a large fit is computed on request; choose coefficients with names=")
    table = conditioning_table(data.result, names)
    return [partial(plots.digits, labels=list(table.index), kept=table["digits"].to_numpy())]


# The four that R draws for a linear model.
REGRESSION_DIAGNOSTICS = (residuals, qq, scale_location, leverage)
