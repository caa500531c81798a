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

    Of several responses, `x` and `y` name the two to show; by default the first two.
    """
    function, recipe, outputs = _function(data), data.result.recipe, data.result.layout.outputs
    assert recipe is not None
    observed, chosen = data.observed.reshape(len(data.used), -1), _memberships(data).argmax(axis=1)
    means = function.component_means(data.design.block(data.used))
    is_constant = not np.ptp(means, axis=2).any()
    for name, value in (("x", x), ("y", y)):
        check_choice(f"{name}, which names one of several responses,", value, (None, *outputs))
    if outputs:
        x = x or next(name for name in outputs if name != y)
        y = y or next(name for name in outputs if name != x)
        pair = [outputs.index(x), outputs.index(y)]
        centres = means[:, pair].mean(axis=2)
        points = observed[:, pair] - means[chosen, :, np.arange(len(chosen))][:, pair] + centres[chosen]
        remark = "Each ellipse holds 95% of its component" + ("" if is_constant else ", at the average predictors")
        ellipses = partial(mixture_plots.ellipses, centres=centres, roots=function.roots[:, pair])
        return [partial(ellipses, points=points, chosen=chosen, texts=PanelTexts("Components", x, y, remark))]
    response = recipe.response.label
    if is_constant:
        curves = partial(mixture_plots.densities, means=means[:, 0, 0], sds=function.sds[:, 0], name=response)
        return [partial(curves, shares=function.components.shares, observed=observed[:, 0], weights=data.weights)]
    lines = partial(mixture_plots.lines, y=observed[:, 0], chosen=chosen)
    if (column := _only_predictor(data)) is not None:
        along = data.frame[column].to_numpy(dtype=float)
        return [partial(lines, x=along, means=means[:, 0], texts=PanelTexts("Components", column, response))]
    own = means[chosen, 0, np.arange(len(chosen))]
    texts = PanelTexts("Components", "Mean of the row's component", response)
    return [partial(lines, x=own, means=None, texts=texts)]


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
