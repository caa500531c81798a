"""The panel of a cross-validated loss along a penalty."""

from typing import TYPE_CHECKING

import numpy as np

from lsmodels.common import Array
from lsmodels.report.overlay import overlay_of
from lsmodels.report.plot_parts import PanelTexts, add_texts

if TYPE_CHECKING:  # matplotlib is an extra
    from matplotlib.axes import Axes

# One wild prediction can raise the loss at small penalties by many powers of ten. The panel then ends at this multiple
# of the loss at the largest penalty, so that the minimum can still be seen.
HIGHEST_IN_VIEW = 3.0


def loss_by_penalty(
    ax: "Axes", *, penalties: Array, loss: Array, se: Array, chosen: float, other: float, texts: PanelTexts
) -> None:
    """Draw the loss at falling penalties within a band of one standard error, and mark two of the penalties."""
    series = overlay_of(ax).new_series()
    ax.set_xscale("log")
    (series.handle,) = ax.plot(penalties, loss, color=series.colour, marker="o", markersize=2.5, linewidth=1)
    ax.fill_between(penalties, loss - se, loss + se, color=series.colour, alpha=0.15, linewidth=0)
    ax.axvline(chosen, color="0.2", linewidth=1, linestyle=":")
    ax.axvline(other, color="0.6", linewidth=0.8, linestyle="--")
    if np.isfinite(loss[0]) and loss.max() > HIGHEST_IN_VIEW * loss[0] > 0:
        ax.set_ylim(0, HIGHEST_IN_VIEW * loss[0])
    add_texts(ax, texts)
