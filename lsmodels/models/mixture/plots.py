"""What the plots of a mixture show: its components among the rows, how sure the memberships are, and its residuals."""

from functools import partial

import numpy as np

from lsmodels.common import Array, check_choice
from lsmodels.fit.plotting import PlotData
from lsmodels.models.mixture.function import MixtureMean
from lsmodels.report import count_plots, mixture_plots
from lsmodels.report.panels import Panel
from lsmodels.report.plot_parts import PanelTexts


def _function(data: PlotData) -> MixtureMean:
    assert isinstance(data.result.function, MixtureMean)
    return data.result.function


def _memberships(data: PlotData) -> Array:
    return data.design.stack(_function(data).memberships)[data.used]


def components(data: PlotData, x: str | None = None, y: str | None = None) -> list[Panel]:
    """Plot the rows in the colour of their most likely component, with the components' densities, lines or ellipses.

    Of several responses, `x` and `y` name the two to show. With one response, `x` may name a numeric column.
    """
    function, recipe = _function(data), data.result.recipe
    assert recipe is not None
    chosen, means = _memberships(data).argmax(axis=1), function.component_means(data.design.block(data.used))
    if data.result.layout.outputs:
        return [_two_responses(data, chosen, means, x, y)]
    response, means, only = recipe.response.label, means[:, 0], _only_predictor(data)
    check_choice("y", y, (None, response))
    if x is not None:
        check_choice("x", x, list(data.frame.select_dtypes("number")))
    elif not np.ptp(means, axis=1).any():
        curves = partial(mixture_plots.densities, means=means[:, 0], sds=function.sds[:, 0], name=response)
        return [partial(curves, shares=function.components.shares, observed=data.observed, weights=data.weights)]
    points = partial(mixture_plots.points_by_component, y=data.observed, chosen=chosen, count=len(means))
    if (column := x or only) is None:
        texts = PanelTexts("Components", "Mean of the row's component", response)
        return [partial(points, x=means[chosen, np.arange(len(chosen))], diagonal=True, texts=texts)]
    along, texts = data.frame[column].to_numpy(dtype=float), PanelTexts("Components", column, response)
    return [partial(points, x=along, means=means if column == only else None, texts=texts)]


def _two_responses(data: PlotData, chosen: Array, means: Array, x: str | None, y: str | None) -> Panel:
    """Each row is moved to where it would lie in its own component, if its predictors were the average ones."""
    outputs = data.result.layout.outputs
    for name, value in (("x", x), ("y", y)):
        check_choice(name, value, (None, *outputs))
    x = x or next(name for name in outputs if name != y)
    y = y or next(name for name in outputs if name != x)
    pair = [outputs.index(x), outputs.index(y)]
    observed, means = data.observed.reshape(len(chosen), -1)[:, pair], means[:, pair]
    centres = means.mean(axis=2)
    remark = "Each ellipse holds 95% of its component" + ", at the average predictors" * bool(
        np.ptp(means, axis=2).any()
    )
    return partial(
        mixture_plots.ellipses,
        points=observed - means[chosen, :, np.arange(len(chosen))] + centres[chosen],
        chosen=chosen,
        centres=centres,
        roots=_function(data).roots[:, pair],
        texts=PanelTexts("Components", x, y, remark),
    )


def _only_predictor(data: PlotData) -> str | None:
    """Return the name of the one column that the means depend on, if there is just one and it is numeric."""
    predictors = data.result.data_predictors
    names = list(predictors.with_effects) if predictors else []
    if len(names) != 1 or data.design.offset is not None or names[0] not in data.frame:
        return None
    return names[0] if data.frame[names[0]].dtype.kind in "fiu" else None


def memberships(data: PlotData) -> list[Panel]:
    """Plot how surely the rows belong to their most likely components."""
    return [partial(mixture_plots.certainty, memberships=_memberships(data), weights=data.weights)]


def quantile_qq(data: PlotData) -> list[Panel]:
    residuals = data.per_row(_function(data).quantile_residuals)
    return [partial(count_plots.normal_quantiles, residuals=residuals, labels=data.labels)]
