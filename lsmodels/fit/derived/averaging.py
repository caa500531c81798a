"""Marginal means on the scale of the link: predictions at the points of a reference grid, averaged."""

from collections.abc import Collection

import numpy as np

from lsmodels.common import Array
from lsmodels.design.predictor_rows import PredictorRows
from lsmodels.fit.contract.function import FittedFunction, LinearFunction
from lsmodels.fit.contract.outcomes import Outcomes
from lsmodels.fit.derived.table import Quantities
from lsmodels.fit.derived.weighting import Points, Weighting
from lsmodels.solvers.folding import rows_per_block
from lsmodels.solvers.rows import Block, dense

MOST_DENSE_TERM = 50  # columns; the points of a wider term are about as many, so its matrix is better kept sparse


def marginal_means(outcomes: Outcomes, weighting: Weighting, size: int) -> Quantities:
    """Return the grid's means, in the order of `crossed(grid.focal)`, for each outcome in turn.

    `size` is the fit's `gradient_width`.
    """
    values, gradients, origins = [], [], []
    for position, function in enumerate(outcomes.functions):
        with np.errstate(all="ignore"):
            if isinstance(function, LinearFunction):
                means = _means_of_linear_predictor(function, weighting)
            else:
                coefficients = size if outcomes.columns is None else len(outcomes.columns[position])
                means = _means_of_any_function(function, weighting, coefficients)
        values.append(means.values)
        gradients.append(outcomes.among_all(position, means.gradients, size))
        origins.append(np.full(len(means.values), means.origin))
    return Quantities(np.concatenate(values), np.vstack(gradients), np.concatenate(origins))


def _rows_at(weighting: Weighting, names: Collection[str], is_sparse: bool = False) -> tuple[PredictorRows, Points]:
    """Return the points over which to average a function of these predictors, also as rows."""
    grid, points = weighting.grid, weighting.points(names)
    columns = {name: grid.axes[name].values.take(points.positions[name]) for name in names}
    count = points.shares.shape[1]
    offsets = {code: np.full(count, mean) for code, mean in grid.held_offsets.items()}
    return PredictorRows(grid.predictors, count, columns, is_sparse, known_offsets=offsets), points


def _spread(points: Points, averages: Array, is_undefined: Array) -> Array:
    """Return a row of `averages` for each mean, with NaN where it has no points or takes in an undefined one."""
    has_no_points = points.shares @ np.ones(len(is_undefined)) == 0
    averages[has_no_points | (points.shares @ is_undefined > 0)] = np.nan
    by_mean: Array = averages[points.average_of_mean]
    return by_mean


def _means_of_linear_predictor(function: LinearFunction, weighting: Weighting) -> Quantities:
    """The mean of a linear predictor is its value at the mean of the rows, which is found a term at a time."""
    grid = weighting.grid
    predictors, recipe = grid.predictors, grid.predictors.recipe
    x = np.zeros((grid.size, recipe.width))
    for term in predictors.fixed_terms:
        rows, points = _rows_at(weighting, predictors.in_term(term), is_sparse=term.width > MOST_DENSE_TERM)
        averages = dense(points.shares @ rows.term_columns(term))
        x[:, term.start : term.stop] = _spread(points, averages, rows.uncodable([term]))
    offset = None
    if predictors.offsets:
        rows, points = _rows_at(weighting, predictors.in_code(*predictors.offsets))
        offset = _spread(points, points.shares @ rows.offset(), rows.uncodable([]))
    block = Block(x, np.zeros(grid.size), offset=offset, groups=tuple(np.full(grid.size, -1) for _ in recipe.groups))
    return Quantities(function.above_origin(block), function.gradient(block), function.origin)


def _means_of_any_function(function: FittedFunction, weighting: Weighting, coefficients: int) -> Quantities:
    predictors = weighting.grid.predictors
    all_rows, points = _rows_at(weighting, list(predictors.by_name))
    averages = np.zeros((points.shares.shape[0], 1 + coefficients))
    is_undefined = np.zeros(all_rows.count, dtype=bool)
    block_rows = rows_per_block(max(predictors.recipe.width, coefficients), sparse=False)
    for start in range(0, all_rows.count, block_rows):
        span = slice(start, start + block_rows)
        rows = all_rows.take(span)
        block = rows.block()
        averages += points.shares[:, span] @ np.column_stack([function.predictor(block), function.gradient(block)])
        is_undefined[span] = rows.uncodable(predictors.fixed_terms, predictors.groups)
    by_mean = _spread(points, averages, is_undefined)
    return Quantities(by_mean[:, 0], by_mean[:, 1:])
