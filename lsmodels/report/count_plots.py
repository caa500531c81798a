"""The panels that check a distribution of counts."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lsmodels.common import Array
from lsmodels.report import residual_plots
from lsmodels.report.overlay import overlay_of
from lsmodels.report.plot_parts import ACCENT_COLOUR, GUIDE, PanelTexts, add_texts

if TYPE_CHECKING:  # matplotlib is an extra
    from matplotlib.axes import Axes

BAR_SHARE = 0.85  # of the distance between two bars


def rootogram(ax: "Axes", ends: Array, observed: Array, expected: Array, name: str) -> None:
    """Hang the roots of the observed frequencies from those of the expected ones, so that a good fit ends them at 0.

    `ends` has the greatest count of each bar, evenly spaced from 0. A last bar has all that is greater.
    """
    series, width = overlay_of(ax).new_series(), ends[1]
    places, tops, lengths = np.append(ends, ends[-1] + width), np.sqrt(np.maximum(expected, 0.0)), np.sqrt(observed)
    bars = ax.bar(places, lengths, BAR_SHARE * width, tops - lengths, color=series.colour, alpha=0.5, linewidth=0)
    for bar in bars:
        bar.sticky_edges.y[:] = []  # or the axis would end just at the lowest bar
    series.handle = bars[0]
    series.accents += ax.plot(places, tops, "o-", color=ACCENT_COLOUR, markersize=3, linewidth=1.2)
    ax.axhline(0, **GUIDE)
    ax.locator_params(axis="x", integer=True)
    last = f"last bar holds all counts over {ends[-1]:,.0f}"
    bins = f"Each bar pools {width:,.0f} counts, up to its position. The {last}" if width > 1 else f"The {last}"
    remark = f"Observed bars hang from the expected curve, and should end near 0\n{bins}"
    add_texts(ax, PanelTexts("Rootogram", name, "Root of the frequency", remark))


def normal_quantiles(ax: "Axes", residuals: Array, labels: pd.Index) -> None:
    """Draw randomised quantile residuals against the normal quantiles, with the diagonal on which they should lie."""
    residual_plots.normal_quantiles(ax, residuals, labels, standard=True)
    add_texts(ax, PanelTexts("Normal Q-Q", "Normal quantile", "Quantile residual"))
