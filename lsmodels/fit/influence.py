"""Leverage and influence for the kinds that opt in, and the tables of rows that `influence` and `augment` give."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from lsmodels.common import Array
from lsmodels.design.data.table import as_frame
from lsmodels.design.interface import InMemoryDesign
from lsmodels.errors import FitError
from lsmodels.fit.contract.abilities import HasInfluence, RowColumns
from lsmodels.fit.contract.absorption import HasAbsorbedEffects
from lsmodels.fit.contract.constraints import HasTiedCoefficients
from lsmodels.fit.contract.model import MOST_DENSE_VALUES
from lsmodels.fit.contract.result import Result
from lsmodels.fit.prediction import predict
from lsmodels.inference.covariance import unit_rows
from lsmodels.inference.influence import DELETION, INFLUENCE, deletions, influence
from lsmodels.solvers.factorisation import column_norms
from lsmodels.solvers.rows import Block, shifted

FULL_LEVERAGE = 1e-10  # a leverage this near 1 is 1 but for rounding: no other row says anything of this one
_OF_EVERY_KIND = ("leverage", "cooks_distance")  # the columns that `influence` shares with `augment`


def leverages(result: Result) -> Callable[[Block], Array]:
    """Return a function that gives the diagonal of the hat matrix, in the problem that the model ends in."""
    by_row, factorisation = result.by_row, result.solution.factorisation
    of_effects = result.effect_variances() if isinstance(result, HasAbsorbedEffects) else None

    def leverage(block: Block) -> Array:
        x, _, weights = by_row.linearise(block)
        variances = factorisation.row_variances(x)
        if of_effects is not None:
            variances = variances + of_effects(block)
        return variances if weights is None else variances * weights

    return leverage


def least_squares_influence(result: Result) -> RowColumns:
    """Return leverage, standardised and studentised residuals, and Cook's distance.

    They are exact for linear least squares, and one-step approximations for any other smooth objective.
    """
    by_row, solution, deviance, leverage = result.by_row, result.solution, result.deviance, leverages(result)
    rank = result.whole_rank

    def compute(block: Block) -> list[Array]:
        residuals = by_row.pearson(block), by_row.deviance_residual(block)
        return influence(solution, leverage(block), *residuals, deviance, rank)

    return RowColumns(INFLUENCE, compute)


def least_squares_deletions(result: Result, columns: Array, *, fixed_scale: bool) -> RowColumns:
    """Return dffits, covratio, and the dfbetas of those `columns` that aren't aliased.

    They are exact or approximate as `least_squares_influence` is. Unless the fit has a `fixed_scale`, each row is
    measured against the deviance of the others.
    """
    by_row, solution, layout, leverage = result.by_row, result.solution, result.layout, leverages(result)
    factorisation, wanted = solution.factorisation, layout.among_kept(columns)
    if isinstance(result, HasTiedCoefficients):  # no row can move what a constraint fixes
        wanted = wanted[factorisation.kappa_b[wanted] > 0]
    rows = result.rows("influence")
    if len(wanted) * max(rows.shape[0] if isinstance(rows, InMemoryDesign) else 0, layout.rank) > MOST_DENSE_VALUES:
        raise FitError(
            f"the dfbetas of {len(wanted):,} coefficients would not fit in memory; choose some with names=, or none "
            "with names=[]"
        )
    whitened = factorisation.whiten(unit_rows(wanted, layout.rank)).T
    moves = factorisation.backward(whitened / column_norms(whitened))
    total = None if fixed_scale else result.deviance
    rank = result.whole_rank

    def compute(block: Block) -> list[Array]:
        x, _, weights = by_row.linearise(block)
        pulls = shifted(x, factorisation.shift) @ moves
        if weights is not None:  # under a falling link, a higher response pulls the predictor down
            pulls *= (np.sqrt(weights) * np.sign(by_row.error_model.slope(by_row.function.predictor(block))))[:, None]
        residual = by_row.deviance_residual(block)
        dffits, covratio, *dfbetas = deletions(solution, leverage(block), residual, total, pulls, rank)
        return [dffits, covratio if weights is None else np.where(weights > 0, covratio, 1.0), *dfbetas]

    return RowColumns([*DELETION, *(f"dfbetas_{name}" for name in layout.names_at(layout.kept[wanted]))], compute)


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


def influence_table(result: HasInfluence, names: str | Sequence[str] | None) -> pd.DataFrame:
    """Return the table of `Fit.influence`."""
    rows, basic = result.rows("influence"), influence_columns(result)
    if not set(_OF_EVERY_KIND) <= set(basic.names):
        if isinstance(result, HasAbsorbedEffects):
            result.effect_variances()  # if they are too dear, this says so
        raise FitError(
            "this fit has no measures of influence, which need independent rows and their leverages; to see what some "
            "rows do, refit without them by update(subset=...)"
        )
    more = result.deletion_effects(result.layout.columns_of(names)) or RowColumns((), lambda block: [])

    def compute(block: Block) -> Array:
        by_name = dict(zip(basic.names, basic.compute(block), strict=True))
        return np.column_stack([*(by_name[name] for name in _OF_EVERY_KIND), *more.compute(block)])

    return rows.per_row(compute, [*_OF_EVERY_KIND, *more.names])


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
