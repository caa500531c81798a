"""The trace plot: each chain's draws of a parameter, in their order."""

from typing import TYPE_CHECKING

import numpy as np

from lsmodels.common import Array
from lsmodels.report.overlay import overlay_of
from lsmodels.report.plot_parts import PanelTexts, add_texts

if TYPE_CHECKING:  # matplotlib is an extra
    from matplotlib.axes import Axes


def trace(ax: "Axes", *, draws: Array, texts: PanelTexts) -> None:
    """Draw a line for each row of `draws`. They are thin and translucent, so that the last doesn't hide the others."""
    for chain in draws:
        series = overlay_of(ax).new_series()
        ax.plot(np.arange(len(chain)), chain, color=series.colour, linewidth=0.5, alpha=0.6)
    ax.margins(x=0)
    add_texts(ax, texts)
