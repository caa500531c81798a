"""`Fit.plot`: from the name of a plot and its options to a figure."""

import inspect
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from lsmodels.common import check_choice
from lsmodels.fit import plotting
from lsmodels.fit.contract.result import Plot, Result
from lsmodels.fit.effect_plot import effect
from lsmodels.report.panels import draw

if TYPE_CHECKING:  # matplotlib is an extra
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DEFAULT: tuple[Plot, ...] = (plotting.residuals, plotting.qq)
_FOR_EVERY_KIND: tuple[Plot, ...] = (
    *_DEFAULT,
    plotting.histogram,
    plotting.observed,
    plotting.scale_location,
    plotting.coefficients,
    plotting.conditioning,
    effect,
)


def figure(
    result: Result, which: str | None, ax: "Axes | Sequence[Axes] | None", options: Mapping[str, object]
) -> "Figure":
    """Draw the plot that `which` names, or the kind's diagnostics. Each option goes to the plots that take it."""
    diagnostics = result.plots or _DEFAULT
    by_name = {plot.__name__: plot for plot in (*diagnostics, *_FOR_EVERY_KIND)}
    check_choice("which", which, (None, *by_name))
    chosen = diagnostics if which is None else [by_name[which]]
    keywords = [list(inspect.signature(plot).parameters)[1:] for plot in chosen]
    if unknown := set(options).difference(*keywords):
        raise TypeError(f"plot({which or ''!r}) has no argument {unknown.pop()!r}")
    data, panels = plotting.PlotData(result), []
    with np.errstate(all="ignore"):
        for plot, accepted in zip(chosen, keywords, strict=True):
            panels += plot(data, **{key: value for key, value in options.items() if key in accepted})
        return draw(panels, ax, result.heading)
