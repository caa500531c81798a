"""Predictions with their intervals, by the delta method on the scale of the link."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from lsmodels.common import Array, Matrix, check_choice, counted
from lsmodels.design.data.arrays import is_operator
from lsmodels.design.data.intake import has_row_labels, private_frame
from lsmodels.design.data.sources import as_source
from lsmodels.design.interface import InMemoryDesign
from lsmodels.design.matrix import new_matrix_rows
from lsmodels.design.new_data import GroupHandling, encode_new_data
from lsmodels.design.recipe import Recipe
from lsmodels.design.request import PerRow, Request
from lsmodels.errors import DataError, FitError, ModelError
from lsmodels.fit.aliasing import unsupported_rows
from lsmodels.fit.coefficients import check_level
from lsmodels.fit.contract.abilities import HasCovariance, HasNormalNoise, require
from lsmodels.fit.contract.absorption import HasAbsorbedEffects
from lsmodels.fit.contract.classes import HasOwnPredictions
from lsmodels.fit.contract.constraints import HasTiedCoefficients
from lsmodels.fit.contract.error_models import ErrorModel
from lsmodels.fit.contract.function import FittedFunction, HasRandomEffects, kept_columns
from lsmodels.fit.contract.outcomes import Outcomes
from lsmodels.fit.contract.own_span import HasOwnSpan, RowMarks
from lsmodels.fit.contract.responses import HasSeveralResponses, each_response
from lsmodels.fit.contract.result import Result
from lsmodels.inference.covariance import Covariance
from lsmodels.inference.degrees_of_freedom import DegreesOfFreedom
from lsmodels.inference.hypotheses import critical_value
from lsmodels.notes import Note, warn
from lsmodels.solvers.rows import Block, dense

DEFAULT_LEVEL = 0.95
_INTERVAL_COLUMNS = ("fit", "se", "lower", "upper")


@dataclass(frozen=True, eq=False)
class _Intervals:
    """Called with a block, this gives the `_INTERVAL_COLUMNS` of its rows."""

    function: FittedFunction
    error_model: ErrorModel
    kept: Array
    covariance: Covariance
    degrees_of_freedom: DegreesOfFreedom
    level: float
    on_link: bool
    noise_sd: float | None  # of a new observation; None for an interval of the mean
    effect_variances: Callable[[Block], Array] | None  # of any absorbed effects, for a dispersion of 1
    lacks_error: Callable[[Matrix], Array] | None  # where the coefficients are tied

    def __call__(self, block: Block) -> Array:
        if is_operator(block.x):
            raise FitError("a LinearOperator has no rows to give intervals for; pass those of interest as a matrix")
        predictor = self.function.predictor(block)
        gradient = kept_columns(self.function.gradient(block), self.kept)
        if isinstance(self.function, HasRandomEffects):
            link_se = self.function.standard_errors(block, gradient, self.covariance)
        else:
            link_se = self.covariance.errors_of(gradient)
        if self.lacks_error is not None:
            link_se = np.where(self.lacks_error(gradient), np.nan, link_se)
        if self.effect_variances is not None:
            link_se = np.hypot(link_se, self.covariance.sigma * np.sqrt(self.effect_variances(block)))
        multiple = critical_value(self.level, self.degrees_of_freedom.of_rows(gradient))
        lower, upper = predictor - multiple * link_se, predictor + multiple * link_se
        if self.on_link:
            return np.column_stack([predictor, link_se, lower, upper])
        mean = self.error_model.mean(predictor)
        se = link_se * np.abs(self.error_model.slope(predictor))
        if self.noise_sd is None:
            return np.column_stack([mean, se, *self.error_model.mean_interval(lower, upper)])
        half_width = multiple * np.hypot(se, self._sd_about_mean(block, self.noise_sd))
        return np.column_stack([mean, se, mean - half_width, mean + half_width])

    def _sd_about_mean(self, block: Block, noise_sd: float) -> Array | float:
        sd: Array | float = noise_sd if block.weights is None else noise_sd / np.sqrt(block.weights)
        if isinstance(self.function, HasRandomEffects):
            sd = np.hypot(sd, self.function.sd_between_groups(block))
        return sd


def block_predictions(
    result: Result, interval: str | None, level: float, *, on_link: bool = False, groups: GroupHandling = "known"
) -> Callable[[Block], Array]:
    """Return a function that gives a block's predictions, or with an `interval` the four columns of those.

    `prediction_columns` names them. They are NaN for absorbed levels that the fit's data doesn't connect.
    """
    compute = _block_predictions(result, interval, level, on_link, groups)
    unconnected = _unconnected_rows(result)
    return compute if unconnected is None else partial(_blank_where, unconnected, compute)


def _unconnected_rows(result: Result) -> RowMarks | None:
    return result.unconnected_rows() if isinstance(result, HasOwnSpan) else None


def _block_predictions(
    result: Result, interval: str | None, level: float, on_link: bool, groups: GroupHandling
) -> Callable[[Block], Array]:
    if isinstance(result, HasOwnPredictions) and (on_link or interval):
        return _of_each_outcome(result, interval, level, on_link)
    if isinstance(result, HasSeveralResponses) and interval:
        parts = [block_predictions(part, interval, level, on_link=on_link) for part in each_response(result)]
        return partial(_side_by_side, parts)
    function = result.function
    if isinstance(function, HasRandomEffects):
        function = function.for_groups(groups)
    if interval is None:
        return result.by_products(function.predictor if on_link else replace(result.by_row, function=function).fitted)
    if result.layout.outputs:
        raise FitError("intervals are for one response at a time; use ls.bootstrap with statistic=")
    return _intervals(result, function, result.error_model, interval, level, on_link)


def prediction_columns(result: Result, interval: str | None, on_link: bool) -> Sequence[str]:
    """Return the names of a prediction's columns; none if it is a Series."""
    labels = result.predicted(on_link).labels if isinstance(result, HasOwnPredictions) else result.layout.outputs
    if interval is None:
        return labels
    return [f"{name}_{label}" for label in labels for name in _INTERVAL_COLUMNS] or _INTERVAL_COLUMNS


def _intervals(
    result: Result, function: FittedFunction, error_model: ErrorModel, interval: str, level: float, on_link: bool
) -> _Intervals:
    with_covariance = require(result, HasCovariance)
    return _Intervals(
        function=function,
        error_model=error_model,
        kept=result.gradient_columns,
        covariance=with_covariance.covariance,
        degrees_of_freedom=with_covariance.degrees_of_freedom,
        level=level,
        on_link=on_link,
        noise_sd=require(result, HasNormalNoise).noise_sd() if interval == "prediction" else None,
        effect_variances=_effect_variances(result) if isinstance(result, HasAbsorbedEffects) else None,
        lacks_error=result.changed(design=None).lacks_error if isinstance(result, HasTiedCoefficients) else None,
    )


def _effect_variances(result: HasAbsorbedEffects) -> Callable[[Block], Array]:
    if result.chosen_covariance is not None:
        raise FitError(
            "an interval must allow for the errors of the absorbed effects, and the covariance chosen is that of the "
            "coefficients alone; use with_vcov(\"classical\"), or write the factors as factor(g) before the '|'"
        )
    result.rows("an interval that allows for the absorbed effects")
    return result.effect_variances()


def _blank_where(marks: RowMarks, compute: Callable[[Block], Array], block: Block) -> Array:
    values = np.array(compute(block))
    values[marks(block)] = np.nan
    return values


@dataclass(frozen=True, eq=False)
class _OneOutcome(FittedFunction):
    """One of several outcomes, with a gradient by all the fit's coefficients."""

    outcomes: Outcomes
    position: int
    size: int

    def predictor(self, block: Block) -> Array:
        return self.outcomes.functions[self.position].predictor(block)

    def gradient(self, block: Block) -> Array:
        own = dense(self.outcomes.functions[self.position].gradient(block))
        return self.outcomes.among_all(self.position, own, self.size)


def _of_each_outcome(
    result: HasOwnPredictions, interval: str | None, level: float, on_link: bool
) -> Callable[[Block], Array]:
    """Return a function that gives the kind's own predictions side by side: their predictors, or their intervals."""
    outcomes = result.predicted(on_link)
    functions = [_OneOutcome(outcomes, position, result.gradient_width) for position in range(len(outcomes.functions))]
    parts: list[Callable[[Block], Array]] = [
        _intervals(result, function, outcomes.error_model, interval, level, on_link) if interval else function.predictor
        for function in functions
    ]
    return partial(_side_by_side, parts) if outcomes.labels else parts[0]


def _side_by_side(parts: Sequence[Callable[[Block], Array]], block: Block) -> Array:
    return np.column_stack([part(block) for part in parts])


def each_partition(predictions: pd.DataFrame, convert: Callable[[pd.DataFrame], pd.Series]) -> pd.Series:
    """Convert what `predict` gave, which for data in partitions is an iterator of frames or a Dask frame."""
    if isinstance(predictions, pd.DataFrame):
        return convert(predictions)
    if isinstance(predictions, Iterator):
        return map(convert, predictions)
    return predictions.map_partitions(convert, meta=convert(pd.DataFrame(columns=predictions.columns, dtype=float)))


@dataclass(frozen=True, eq=False)
class _NewData:
    """Called with a table of new data, or with one partition of it, this gives its predictions."""

    recipe: Recipe | None
    names: tuple[str, ...]
    offset: PerRow
    weights: PerRow
    groups: GroupHandling
    compute: Callable[[Block], Array]
    unsupported: RowMarks | None
    unconnected: RowMarks | None
    columns: Sequence[str]  # of the result; none for a Series
    with_response: bool

    def _encode(self, data: object) -> tuple[InMemoryDesign, pd.Index]:
        """Return the complete rows, coded as the fit's were, and the labels of all rows."""
        if self.recipe is None:
            matrix = new_matrix_rows(data, self.names, self.offset, self.weights)
            return matrix, matrix.index
        recipe = self.recipe
        frame = private_frame(data, recipe.transform_state.kinds)
        request = Request(recipe.formula, frame, labelled=has_row_labels(data))
        request = request.changed(weights=self.weights, offset=self.offset)
        if request.offset is not None:
            recipe = replace(recipe, offset=request.offset)
        table = request.table()
        rows = encode_new_data(
            recipe, table, weights=request.weights, with_response=self.with_response, groups=self.groups
        )
        warn(dict.fromkeys(table.cautions))
        return rows, rows.data.index

    def __call__(self, data: object) -> pd.Series | pd.DataFrame:
        rows, index = self._encode(data)
        if rows.weights is not None and (rows.weights < 0).any():
            raise DataError("weights can't be negative")
        values = rows.stack(self.compute)
        if self.unsupported is not None and (count := int(rows.stack(self.unsupported).sum())):
            text = (
                f"In {counted(count, 'row')} the prediction is arbitrary: it depends on an aliased coefficient, which "
                "the data doesn't determine and which is taken as 0."
            )
            warn([Note(text, "rank")])
        if self.unconnected is not None and (count := int(rows.stack(self.unconnected).sum())):
            text = f"In {counted(count, 'row')} the prediction is NaN: the fit's rows of positive weight don't connect"
            warn(
                [Note(f"{text} those levels of the absorbed factors, so the sum of their effects is unknown.", "rank")]
            )
        if rows.positions is not None:
            of_complete_rows = values
            values = np.full((len(index), *values.shape[1:]), np.nan)
            values[rows.positions] = of_complete_rows
        if self.columns:
            return pd.DataFrame(values, index, list(self.columns))
        return pd.Series(values, index, name="fit")


def predict(
    result: Result,
    newdata: object,
    interval: str | None = None,
    level: float = DEFAULT_LEVEL,
    *,
    scale: str = "response",
    offset: PerRow = None,
    weights: PerRow = None,
    groups: GroupHandling = "known",
) -> pd.Series | pd.DataFrame:
    """Do as `Fit.predict`. `groups` says how random effects count, as in `HasRandomEffects.for_groups`."""
    check_choice("interval", interval, (None, "confidence", "prediction"))
    check_choice("scale", scale, ("response", "link"))
    check_level(level)
    if interval == "prediction" and scale == "link":
        raise ModelError('a prediction interval is for a new observation, so it needs scale="response"')
    compute = block_predictions(result, interval, level, on_link=scale == "link", groups=groups)
    columns = prediction_columns(result, interval, on_link=scale == "link")
    if newdata is not None and interval == "prediction" and weights is None and result.row_counts.weighted:
        warn([Note("The fit is weighted, and new observations are taken to have weight 1; pass weights=.", "model")])
    return for_rows(result, newdata, compute, columns, offset=offset, weights=weights, groups=groups)


def for_rows(
    result: Result,
    newdata: object,
    compute: Callable[[Block], Array],
    columns: Sequence[str],
    *,
    offset: PerRow = None,
    weights: PerRow = None,
    groups: GroupHandling = "known",
    with_response: bool = False,
) -> pd.Series | pd.DataFrame:
    """Return what `compute` gives for new rows, or for the fit's own: these `columns`, or with none a Series.

    New rows need a response only if `compute` reads it, which `with_response` says.
    """
    if newdata is None:
        if offset is not None or weights is not None:
            raise ModelError("offset and weights are for new data; pass newdata too, or leave them out")
        return result.rows("predict without new data").per_row(compute, columns or "fit")
    predict_table = _NewData(
        recipe=result.recipe,
        names=result.names,
        offset=offset,
        weights=weights,
        groups=groups,
        compute=compute,
        unsupported=unsupported_rows(result),
        unconnected=_unconnected_rows(result),
        columns=columns,
        with_response=with_response,
    )
    partitions = None if result.recipe is None else as_source(newdata)
    return predict_table(newdata) if partitions is None else partitions.map(predict_table)
