"""Leverage and influence for the kinds that opt in, and the table of rows that `augment` gives."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from lsmodels.common import Array
from lsmodels.design.data.table import as_frame
from lsmodels.fit.contract.abilities import HasInfluence, RowColumns
from lsmodels.fit.contract.result import Result
from lsmodels.fit.prediction import predict
from lsmodels.inference.influence import INFLUENCE, influence
from lsmodels.solvers.rows import Block

FULL_LEVERAGE = 1e-10  # a leverage this near 1 is 1 but for rounding: no other row says anything of this one


def leverages(result: Result) -> Callable[[Block], Array]:
    """Return a function that gives the diagonal of the hat matrix, in the problem that the model ends in."""
    by_row, factorisation = result.by_row, result.solution.factorisation

    def leverage(block: Block) -> Array:
        x, _, weights = by_row.linearise(block)
        variances = factorisation.row_variances(x)
        return variances if weights is None else variances * weights

    return leverage


def least_squares_influence(result: Result) -> RowColumns:
    """Return leverage, standardised and studentised residuals, and Cook's distance.

    They are exact for linear least squares, and one-step approximations for any other smooth objective.
    """
    by_row, solution, deviance, leverage = result.by_row, result.solution, result.deviance, leverages(result)

    def compute(block: Block) -> list[Array]:
        return influence(solution, leverage(block), by_row.pearson(block), by_row.deviance_residual(block), deviance)

    return RowColumns(INFLUENCE, compute)


def smoother_deleted_residuals(result: Result) -> Array:
    """Return each row's residual from a linear smoother without it; NaN where that fit can't predict it."""
    rows = result.rows_in_memory("cross-validation")
    remainder = 1 - rows.stack(leverages(result))
    deleted: Array = rows.stack(result.by_row.residual) / np.where(remainder < FULL_LEVERAGE, np.nan, remainder)
    return deleted


def influence_columns(result: Result) -> RowColumns:
    """Return the fit's measures of influence, of which there may be none."""
    columns = result.influence() if isinstance(result, HasInfluence) else None
    return columns or RowColumns((), lambda block: [])


def augment(result: Result) -> pd.DataFrame:
    """Return the rows used, beside their fitted values, residuals and influence."""
    rows, by_row, more = result.rows("augment"), result.by_row, influence_columns(result)

    def compute(block: Block) -> Array:
        return np.column_stack([by_row.fitted(block), by_row.residual(block), *more.compute(block)])

    names = [*_by_response(result, "fitted"), *_by_response(result, "residual"), *more.names]
    return rows.per_row(compute, names, beside=True)


def augment_new_data(result: Result, newdata: object) -> pd.DataFrame:
    """Return new data beside its predictions. A name that the data already has gets a dot before it."""
    predicted = predict(result, newdata)
    frame = as_frame(newdata) if result.recipe else pd.DataFrame(index=predicted.index)
    columns = zip(_by_response(result, "fitted"), predicted.to_numpy().reshape(len(frame), -1).T, strict=True)
    return frame.assign(**{f".{name}" if name in frame else name: values for name, values in columns})


def _by_response(result: Result, name: str) -> list[str]:
    return [f"{name}_{response}" for response in result.layout.outputs] or [name]
