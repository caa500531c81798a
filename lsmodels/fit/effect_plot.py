"""The effect plot, which shows marginal means along one column of the data."""

import math
from functools import partial

import numpy as np
import pandas as pd

from lsmodels.common import Array, check_choice
from lsmodels.design.data.column_kinds import DURATION, NUMBER, is_date, zone_of
from lsmodels.design.interface import InMemoryDesign
from lsmodels.design.predictor_rows import DataColumn, PredictorRows
from lsmodels.errors import FitError, ModelError
from lsmodels.fit.contract.abilities import HasCovariance, require
from lsmodels.fit.contract.function import LinearFunction
from lsmodels.fit.contract.result import Result
from lsmodels.fit.derived import means as derived_means
from lsmodels.fit.derived.grid import At, Axis, Names, ReferenceGrid, crossed, predictors_of, reference_grid
from lsmodels.fit.derived.scales import response_transform
from lsmodels.fit.derived.weighting import MOST_POINTS
from lsmodels.fit.plotting import PlotData
from lsmodels.fit.prediction import DEFAULT_LEVEL, block_predictions
from lsmodels.fit.table_plots import first_column
from lsmodels.inference.covariance import MOST_VALUES
from lsmodels.report import estimate_plots
from lsmodels.report.panels import Panel
from lsmodels.report.plot_parts import CURVE_POINTS, MOST_COLOURS, PanelTexts

PURPOSE = "an effect plot"
LEAST_CURVE_POINTS = 20  # a fit with very many coefficients has memory for the gradients of few means
MOST_VALUES_OF_BY = 5  # a numeric column with more gets a curve at each of its quartiles
QUARTILE_DIGITS = 2  # of the distance between the outer two, so that the legend has round numbers


def effect(
    data: PlotData,
    of: Names = None,
    level: float = DEFAULT_LEVEL,
    interval: str | None = "confidence",
    by: Names = None,
    at: At = None,
    weights: str | None = None,
    scale: str = "response",
) -> list[Panel]:
    """Plot the marginal means along the column `of`: a curve for a continuous one, and otherwise a point by level.

    A curve is drawn over the data where nothing is held fixed or averaged over.
    """
    check_choice("interval", interval, (None, "confidence", "prediction"))
    result = require(data.result, HasCovariance)
    asked = reference_grid(result, of or first_column(result, PURPOSE, by, at, discrete=False), by, at, PURPOSE)
    along, *others = asked.focal
    is_curve = not along.column.is_discrete and not (along.is_chosen and len(along) == 1)
    if by is None and is_curve and not others and not asked.held:
        # If the only other column is a small factor, each of its levels gets a curve.
        others = [axis for axis in asked.averaged if len(asked.averaged) == 1 and len(axis) <= MOST_COLOURS]

    values: dict[str, object] = {axis.name: axis.shown for axis in asked.axes.values() if axis.is_chosen}
    values |= {axis.name: _some_values(data, axis) for axis in others if len(axis) == 1 and not axis.is_chosen}
    by_names = [axis.name for axis in others]
    if is_curve:
        count = reference_grid(result, None, by_names, values, PURPOSE).size
        if count > MOST_COLOURS:
            raise ModelError(f"{count:,} curves are too many to tell apart; choose up to {MOST_COLOURS} with at=")
        room = int(MOST_VALUES // (count * max(result.layout.size, 1)))
        values[along.name] = _across_range(data, along, min(max(room // 2, LEAST_CURVE_POINTS), CURVE_POINTS))
    if interval == "prediction":
        values |= {axis.name: _commonest(axis) for axis in asked.averaged if axis.name not in by_names}

    grid = reference_grid(result, along.name, by_names, values, PURPOSE)
    weights = _default_weights(result, grid) if weights is None else weights
    found = derived_means.means(result, along.name, by_names, values, weights, scale, level)
    if is_curve and isinstance(result.function, LinearFunction) and found["estimate"].isna().all():
        raise FitError(f"there is no curve to draw. {found.notes[0]}".removesuffix("."))
    table, subject, heading = pd.DataFrame(found).copy(), found.attrs["subject"], list(found.attrs["heading"])
    heading[0] = f"Effect of {along.name}"
    if interval is None:
        table[["lower", "upper"]] = np.nan
        on_intervals = ("Standard errors: ", *(f"Note: {text}" for text in result.doubts()))
        heading = [line for line in heading if not line.startswith(on_intervals)]
    else:
        heading[0] += f", with {100 * level:g}% {interval} {'band' if is_curve else 'intervals'}"
    if interval == "prediction":
        ends = _prediction_intervals(result, grid, level, scale)
        table[["lower", "upper"]] = np.where(table[["estimate"]].isna(), np.nan, ends)
        heading += ["For a new observation of weight 1"] * result.row_counts.weighted
    if not is_curve:
        if len(along) > estimate_plots.MOST_SIDE_BY_SIDE and not all(label.isdigit() for label in along.labels):
            table[subject.of[0]] = along.labels * (len(table) // len(along))  # as numbers they would be joined
        return [estimate_plots.estimates_panel(table, subject, heading)]
    panel = partial(
        estimate_plots.curves,
        along=subject.of[0],
        groups=estimate_plots.groups_of(table, subject.by),
        texts=PanelTexts(heading[0], along.name, subject.quantity, estimate_plots.remark_of(heading)),
        data=_observations(data, grid, scale),
    )
    return [panel]


# The values of the grid. A column's own numbers count times in days.


def _column(data: PlotData, name: str) -> DataColumn:
    """Return a predictor in the rows used."""
    predictors, _ = predictors_of(data.result, PURPOSE)
    return predictors.read(data.result.request(PURPOSE).table(), name).take(data.positions)


def _numbers(data: PlotData, name: str) -> Array:
    """Return a continuous predictor's values in the rows used, in order."""
    if not isinstance(data.result.design, InMemoryDesign):
        raise FitError(
            f"the range of {name} is known only to a fit that has its rows in memory; give it, as in "
            f'at={{"{name}": [least, greatest]}}'
        )
    values = np.asarray(_column(data, name).value, dtype=float)
    return np.sort(values[np.isfinite(values)])


def _as_given(axis: Axis, numbers: Array) -> list[object]:
    """Return a column's numbers as `at=` takes them."""
    return Axis(axis.column, DataColumn(numbers), None).shown


def _across_range(data: PlotData, axis: Axis, count: int) -> list[object]:
    """Return about `count` values across those of `at=`, or else across the data's."""
    if axis.is_chosen:
        given = np.asarray(axis.values.value, dtype=float)
        return _as_given(axis, np.union1d(given, np.linspace(given.min(), given.max(), count)))
    numbers, (predictors, _) = _numbers(data, axis.name), predictors_of(data.result, PURPOSE)
    factors = [variable.code for variable in (*predictors.recipe.variables, *predictors.groups) if variable.levels]
    if axis.name in predictors.in_code(*factors):  # a value that doesn't occur might make a level that doesn't
        distinct = np.unique(numbers)
        return _as_given(axis, distinct[np.unique(np.linspace(0, len(distinct) - 1, count).round().astype(int))])
    # Quantiles are added, since under a logarithm much can happen within the first of the even steps.
    quantiles = numbers[np.linspace(0, len(numbers) - 1, count // 10).astype(int)]
    return _as_given(axis, np.union1d(np.linspace(numbers[0], numbers[-1], count), quantiles))


def _some_values(data: PlotData, axis: Axis) -> list[object]:
    """Return the values at which a column of `by=` gets a curve: all if they are few, and else its quartiles."""
    if axis.column.is_discrete:
        return axis.shown
    numbers = _numbers(data, axis.name)
    if len(distinct := np.unique(numbers)) <= MOST_VALUES_OF_BY:
        return _as_given(axis, distinct)
    quartiles = np.quantile(numbers, [0.25, 0.5, 0.75], method="nearest")
    if np.ptp(quartiles) == 0:  # most rows have one value
        quartiles = np.quantile(distinct, [0.0, 0.5, 0.75], method="nearest")
    if axis.column.kind == NUMBER:
        rounded = quartiles.round(QUARTILE_DIGITS - 1 - int(np.floor(np.log10(np.ptp(quartiles)))))
        quartiles = np.clip(rounded, numbers[0], numbers[-1])
    return _as_given(axis, np.unique(quartiles))


def _default_weights(result: Result, grid: ReferenceGrid) -> str:
    """Return "equal", unless a function that isn't linear would have to be evaluated at too many combinations.

    Absorbed factors can always be averaged over in proportion, but not always equally.
    """
    if result.absorbed_rank:
        return "proportional"
    combinations = math.prod(len(axis) for axis in grid.axes.values())
    return "equal" if isinstance(result.function, LinearFunction) or combinations <= MOST_POINTS else "proportional"


def _commonest(axis: Axis) -> object:
    """Return the level at which to hold a factor for a new observation, which can't be an average of levels."""
    if axis.is_chosen or axis.column.totals is None:
        raise ModelError(
            f'a prediction interval is for one value of {axis.name}; give at= just one, or add by="{axis.name}"'
        )
    return axis.shown[int(axis.column.totals.argmax())]


# What is drawn besides the means.


def _on_scale(result: Result, values: Array, scale: str) -> Array:
    """Return values of the formula's response on the scale of the plot, which may undo a logarithm or a root."""
    transform = response_transform(result)
    return values if transform is None or scale == "link" else transform.inverse(values)


def _prediction_intervals(result: Result, grid: ReferenceGrid, level: float, scale: str) -> Array:
    """Return the ends of the interval for a new observation at each point of a grid that averages over nothing."""
    if result.absorbed_rank:
        raise FitError("a prediction interval needs a level of each absorbed factor; use predict() with new data")
    compute = block_predictions(result, "prediction", level, groups="none")
    if scale == "link" and result.error_model.link_name:
        raise ModelError('a prediction interval is for a new observation, so it needs scale="response"')
    positions = dict(zip((axis.name for axis in grid.focal), crossed(grid.focal).T, strict=True))
    first = np.zeros(grid.size, dtype=np.intp)
    columns = {name: axis.values.take(positions.get(name, first)) for name, axis in grid.axes.items()}
    offsets = {code: np.full(grid.size, mean) for code, mean in grid.held_offsets.items()}
    rows = PredictorRows(grid.predictors, grid.size, columns, is_sparse=False, known_offsets=offsets)
    return _on_scale(result, compute(rows.block())[:, -2:], scale)


def _observations(data: PlotData, grid: ReferenceGrid, scale: str) -> list[tuple[pd.Index, Array]]:
    """Return each curve's own rows; or none, if they differ in anything else and so wouldn't scatter about it."""
    result, (along,) = data.result, grid.of
    if result.layout.outputs or not isinstance(result.design, InMemoryDesign):
        return []
    if grid.held or grid.averaged or grid.held_offsets or result.absorbed_rank:
        return []
    if any(not axis.column.is_discrete for axis in grid.by) or (scale == "link" and result.error_model.link_name):
        return []
    numbers, ends = (np.asarray(column.value, dtype=float) for column in (_column(data, along.name), along.values))
    x, kind = pd.Index(numbers), along.column.kind
    if is_date(kind):
        x = pd.to_datetime(x, unit="D", utc=True).tz_convert(zone_of(kind))
    elif kind == DURATION:
        x = pd.to_timedelta(x, unit="D")
    y = _on_scale(result, data.observed, scale)
    levels = [axis.column.positions(_column(data, axis.name)) for axis in grid.by]
    margin = np.ptp(ends) / CURVE_POINTS  # the times of the grid are rounded
    observations = []
    for cell in crossed(grid.by):
        rows = (numbers >= ends.min() - margin) & (numbers <= ends.max() + margin)
        for axis, position, own in zip(grid.by, cell, levels, strict=True):
            rows &= False if axis.levels is None else own == axis.levels[position]
        observations.append((x[rows], y[rows]))
    return observations
