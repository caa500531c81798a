"""The plots of the tables of `means`, `pairs` and `marginal_effects`, as `Fit.plot` offers them."""

import pandas as pd

from lsmodels.errors import ModelError
from lsmodels.fit.contract.abilities import HasCovariance, require
from lsmodels.fit.contract.result import Result
from lsmodels.fit.derived import effects as derived_effects
from lsmodels.fit.derived import means as derived_means
from lsmodels.fit.derived import pairs as derived_pairs
from lsmodels.fit.derived.grid import At, Names, reference_grid
from lsmodels.fit.plotting import PlotData
from lsmodels.fit.prediction import DEFAULT_LEVEL
from lsmodels.report import estimate_plots
from lsmodels.report.estimates import EstimateTable
from lsmodels.report.panels import Panel


def _panel_of(table: EstimateTable) -> list[Panel]:
    return [estimate_plots.estimates_panel(pd.DataFrame(table), table.attrs["subject"], table.attrs["heading"])]


def first_column(result: Result, purpose: str, by: Names, at: At, *, discrete: bool) -> str:
    """Return a column for `of=`: the first that `by` and `at` leave free, if possible one that is `discrete`."""
    grid = reference_grid(result, None, by, at, purpose)
    axes = [grid.axes[name] for name in grid.predictors.with_effects or grid.predictors.of_interest]
    free = [axis for axis in axes if axis not in grid.by and not (axis.is_chosen and len(axis) == 1)]
    if not free:
        raise ModelError(f"{purpose} needs a column of the predictors to vary, and there is none")
    return next((axis for axis in free if axis.column.is_discrete == discrete), free[0]).name


def means(
    data: PlotData,
    of: Names = None,
    by: Names = None,
    at: At = None,
    weights: str = "equal",
    scale: str = "response",
    level: float = DEFAULT_LEVEL,
) -> list[Panel]:
    """Plot the table of `Fit.means`, by default for the first factor."""
    result = require(data.result, HasCovariance)
    of = first_column(result, "means", by, at, discrete=True) if of is None else of
    return _panel_of(derived_means.means(result, of, by, at, weights, scale, level))


def pairs(
    data: PlotData,
    of: Names = None,
    by: Names = None,
    at: At = None,
    reference: object = None,
    adjust: str | None = None,
    exponentiate: bool = False,
    weights: str = "equal",
    level: float = DEFAULT_LEVEL,
) -> list[Panel]:
    """Plot the table of `Fit.pairs`, by default for the first factor."""
    result = require(data.result, HasCovariance)
    of = first_column(result, "pairs", by, at, discrete=True) if of is None else of
    return _panel_of(derived_pairs.pairs(result, of, by, at, reference, adjust, exponentiate, weights, level))


def marginal_effects(
    data: PlotData, of: Names = None, by: Names = None, at: At = None, level: float = DEFAULT_LEVEL
) -> list[Panel]:
    """Plot the table of `Fit.marginal_effects`."""
    return _panel_of(derived_effects.marginal_effects(require(data.result, HasCovariance), of, by, at, level))
