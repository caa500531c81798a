"""Predictions with their intervals, by the delta method on the scale of the link."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lsmodels.common import Array, check_choice, counted
from lsmodels.design.in_memory import encode_new_data
from lsmodels.design.intake import has_row_labels, private_frame
from lsmodels.design.matrix import is_operator, new_matrix_rows
from lsmodels.design.request import Request
from lsmodels.design.sources import as_source
from lsmodels.errors import DataError, FitError, ModelError
from lsmodels.inference.hypotheses import critical
from lsmodels.models.shared.aliasing import unsupported_rows
from lsmodels.models.shared.model import check_level, warn
from lsmodels.models.shared.surface import Surface, columns_of
from lsmodels.notes import Note
from lsmodels.solvers.rows import Block

if TYPE_CHECKING:
    from lsmodels.models.shared.fit import Fit

_COLUMNS = ("fit", "se", "lower", "upper")


def predictor(
    fit: "Fit", surface: Surface, interval: str | None, level: float, link: bool = False
) -> Callable[[Block], Array]:
    if interval is None:
        return surface.predictor if link else surface.fitted
    if fit._responses:
        raise FitError("intervals are for one response at a time; use ls.bootstrap with statistic=")
    covariance, kept = fit._covariance, fit._solution.kept
    noise = fit._noise() if interval == "prediction" else 0.0
    df_of = fit._df_of_rows

    def compute(block: Block) -> Array:
        if is_operator(block.x):
            raise FitError("intervals need the rows themselves; pass those of interest as a matrix")
        centre = surface.predictor(block)
        rows = columns_of(surface.gradient(block), kept)
        error, multiple = surface.errors(block, rows, covariance), critical(level, df_of(rows))
        mean, spread = (centre, error) if link else (surface.mean(centre), error * np.abs(surface.slope(centre)))
        if interval == "prediction":
            scatter = np.hypot(noise / np.sqrt(1.0 if block.weights is None else block.weights), surface.scatter(block))
            reach = multiple * np.hypot(spread, scatter)
            return np.column_stack([mean, spread, mean - reach, mean + reach])
        ends = centre - multiple * error, centre + multiple * error
        ends = ends if link else surface.interval(*ends)
        return np.column_stack([mean, spread, *ends])

    return compute


def predict(
    fit: "Fit",
    newdata: Any,
    interval: str | None,
    level: float,
    scale: str,
    offset: Any,
    weights: Any,
    groups: str = "known",
) -> Any:
    check_choice("interval", interval, (None, "confidence", "prediction"))
    check_choice("scale", scale, ("response", "link"))
    check_level(level)
    if interval == "prediction" and scale == "link":
        raise ModelError('a prediction interval is for a new observation, so it needs scale="response"')
    compute = predictor(fit, fit._surface.for_groups(groups), interval, level, scale == "link")
    columns = list(_COLUMNS if interval else fit._responses)
    if newdata is None:
        if offset is not None or weights is not None:
            raise ModelError("offset and weights are for new data; the fit's own rows keep theirs")
        return fit._rows("predict without new data").per_row(compute, columns or "fit")
    if interval == "prediction" and weights is None and fit._row_counts.weighted:
        warn([Note("The fit is weighted, and new observations are taken to have weight 1; pass weights=.", "model")])
    recipe, names = fit._recipe, fit._names
    unsupported = unsupported_rows(fit)

    def of_frame(data: Any) -> Any:
        if recipe is None:
            rows: Any = new_matrix_rows(data, names, offset, weights)
            index, positions = rows.index, None
        else:
            frame = private_frame(data, recipe.transform_state.kinds)
            request = Request(recipe.formula, frame, labelled=has_row_labels(data))
            request = request.changed(weights=weights, offset=offset)
            own = recipe if request.offset is None else replace(recipe, offset=request.offset)
            table = request.table()
            rows = encode_new_data(own, table, weights=request.weights, groups=groups)
            warn(dict.fromkeys(table.cautions))
            index, positions = rows.data.index, rows.positions
        if rows.weights is not None and (rows.weights < 0).any():
            raise DataError("weights can't be negative")
        values = rows.stack(compute)
        if unsupported is not None and (count := int(rows.stack(unsupported).sum())):
            text = (
                f"In {counted(count, 'row')} the prediction rests on an aliased "
                "coefficient, taken as 0: it is arbitrary."
            )
            warn([Note(text, "rank")])
        if positions is not None:
            values, found = np.full((len(index), *values.shape[1:]), np.nan), values
            values[positions] = found
        return pd.DataFrame(values, index, columns) if columns else pd.Series(values, index, name="fit")

    source = None if recipe is None else as_source(newdata)
    return of_frame(newdata) if source is None else source.map(of_frame)
