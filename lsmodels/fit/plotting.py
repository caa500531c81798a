"""What a fit's diagnostic plots show. A plot is a function that returns panels, and `report` draws those."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from lsmodels.common import Array, lazy
from lsmodels.design.interface import InMemoryDesign
from lsmodels.errors import FitError
from lsmodels.fit.contract.result import Result
from lsmodels.fit.influence import influence_columns
from lsmodels.formula.values import level_label
from lsmodels.inference.roc import area_under_curve, roc_curve
from lsmodels.report import residual_plots
from lsmodels.report.panels import Panel
from lsmodels.report.plot_parts import PanelTexts
from lsmodels.solvers.rows import Block

SAME_LEVERAGE = 1e-6  # leverages that differ by less than this share are equal, but for an iterative solver's error
MOST_CELLS = 12  # combinations of levels that can be named along a panel's axis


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
        values = self.result.error_model.observed(self.design.responses()).values
        return values[self.used].ravel()

    @lazy
    def residuals(self) -> Array:
        return self.per_row(self.result.by_row.deviance_residual)

    @property
    def residual_name(self) -> str:
        return self.result.error_model.residual_name(self.result.row_counts.weighted)

    @lazy
    def influence(self) -> dict[str, Array]:
        """The fit's measures of influence by name, of which there may be none."""
        names, compute = influence_columns(self.result)
        if not names:
            return {}
        table = self.design.stack(lambda block: np.column_stack(compute(block)))[self.used]
        return dict(zip(names, table.T, strict=True))

    @lazy
    def standardised(self) -> Array:
        """The residuals in units of their own standard deviation, allowing for leverage where the fit has it."""
        return self.influence.get("std_residual", self.residuals / self.result.sigma)

    @property
    def positions(self) -> Array:
        """Where the rows stand in the user's data."""
        return self.used if self.design.positions is None else self.design.positions[self.used]

    @lazy
    def frame(self) -> pd.DataFrame:
        """The data's own columns, and any arrays that the formula names."""
        request, positions = self.result.request("this plot"), self.positions
        frame = request.frame.rename(columns=str).iloc[positions]
        arrays = {name: values.array[positions] for name, values in request.table().extra.items() if name not in frame}
        return frame.assign(**arrays)


def residuals(data: PlotData) -> list[Panel]:
    texts = PanelTexts("Residuals against fitted", "Fitted", data.residual_name)
    return [partial(residual_plots.scatter, x=data.fitted, y=data.residuals, labels=data.labels, texts=texts)]


def qq(data: PlotData) -> list[Panel]:
    return [partial(residual_plots.normal_quantiles, residuals=data.standardised, labels=data.labels)]


def scale_location(data: PlotData) -> list[Panel]:
    texts = PanelTexts("Scale and location", "Fitted", "Root of |standardised residual|")
    sizes = np.abs(data.standardised) ** 0.5
    return [partial(residual_plots.scatter, x=data.fitted, y=sizes, labels=data.labels, texts=texts, zero=False)]


def leverage(data: PlotData) -> list[Panel]:
    """Plot the residuals against the leverages, or by level if those are all equal; without any, their histogram."""
    if "leverage" not in data.influence:
        return histogram(data)
    hat = data.influence["leverage"]
    if np.ptp(hat) <= SAME_LEVERAGE * hat.max():
        return _by_level(data)
    panel = partial(
        residual_plots.leverage,
        leverages=hat,
        residuals=data.standardised,
        distances=data.influence["cooks_distance"],
        rank=data.result.whole_rank,
        labels=data.labels,
    )
    return [panel]


def _by_level(data: PlotData) -> list[Panel]:
    """Plot the residuals by the levels of as many columns as can be named; without any columns, by row."""
    predictors = data.result.data_predictors
    names: list[str] = []
    cells = np.zeros(len(data.used), dtype=np.intp)
    for name in predictors.with_effects if predictors else ():
        codes, levels = pd.factorize(data.frame[name], sort=True, use_na_sentinel=False)
        finer = np.unique(cells * len(levels) + codes, return_inverse=True)[1]
        if finer.max() < MOST_CELLS or (not names and len(levels) < len(codes)):
            cells = finer
            names.append(name)
    if not names:
        texts = PanelTexts(
            "Residuals by row", "Position of the row", residual_plots.STANDARDISED, "All rows have the same leverage"
        )
        return [partial(residual_plots.scatter, x=data.used + 1, y=data.standardised, labels=data.labels, texts=texts)]
    first_rows = data.frame[names].iloc[np.unique(cells, return_index=True)[1]]
    panel = partial(
        residual_plots.by_level,
        codes=cells,
        levels=[", ".join(map(level_label, row)) for row in first_rows.itertuples(index=False)],
        residuals=data.standardised,
        labels=data.labels,
        name=", ".join(names),
    )
    return [panel]


def histogram(data: PlotData) -> list[Panel]:
    return [partial(residual_plots.histogram, residuals=data.residuals, name=data.residual_name)]


def observed(data: PlotData) -> list[Panel]:
    return [partial(residual_plots.observed_against_fitted, fitted=data.fitted, observed=data.observed)]


def binned(data: PlotData) -> list[Panel]:
    """Plot the mean residual of a binary response in bins of the fitted probability."""
    return [partial(residual_plots.binned_residuals, fitted=data.fitted, observed=data.observed, weights=data.weights)]


def calibration(data: PlotData) -> list[Panel]:
    """Plot the share of successes in bins of the fitted probability."""
    return [partial(residual_plots.calibration, fitted=data.fitted, observed=data.observed, weights=data.weights)]


def roc(data: PlotData) -> list[Panel]:
    """Plot the ROC curve of the fit's own rows. A row counts as often as its weight, or its trials, say."""
    successes, failures = data.weights * data.observed, data.weights * (1 - data.observed)
    if not successes.any() or not failures.any():
        raise FitError("a ROC curve needs both successes and failures, and the response has only one of them")
    false_rates, true_rates, _ = roc_curve(data.fitted, successes, failures)
    area = area_under_curve(data.fitted, successes, failures)
    return [partial(residual_plots.roc, false_rates=false_rates, true_rates=true_rates, area=area)]


# The four that R draws for a linear model.
REGRESSION_DIAGNOSTICS = (residuals, qq, scale_location, leverage)
