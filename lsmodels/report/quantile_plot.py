"""The panel of one coefficient against the quantile, beside its least-squares estimate."""

from typing import TYPE_CHECKING

import numpy as np

from lsmodels.common import Array
from lsmodels.report.overlay import overlay_of
from lsmodels.report.plot_parts import ACCENT_COLOUR, GUIDE, PanelTexts, add_texts
from lsmodels.report.plots import MOST_MARKED_POINTS

if TYPE_CHECKING:  # matplotlib is an extra
    from matplotlib.axes import Axes


def by_quantile(
    ax: "Axes", *, taus: Array, estimates: Array, least_squares: Array, no_effect: float, texts: PanelTexts
) -> None:
    """Draw the estimates with their band, and the least-squares line between the ends of its interval.

    `estimates` has a row for each quantile. Each row, like `least_squares`, is an estimate, its lower and upper end.
    """
    overlay = overlay_of(ax)
    centre, lower, upper = estimates.T
    series = overlay.new_series("Quantile", colour=f"C{len(overlay.layers) - 1}")
    ax.fill_between(taus, lower, upper, color=series.colour, alpha=0.2, linewidth=0, zorder=1.8)
    has_interval = np.pad(np.isfinite(lower), 1)
    alone = has_interval[1:-1] & ~has_interval[:-2] & ~has_interval[2:]  # a band needs two neighbours
    ax.vlines(taus[alone], lower[alone], upper[alone], color=series.colour, alpha=0.4, linewidth=3)
    marker = "o" if len(taus) <= MOST_MARKED_POINTS else None
    (series.handle,) = ax.plot(taus, centre, color=series.colour, linewidth=1.8, marker=marker, markersize=4, zorder=3)

    mean = overlay.new_series("Least squares", colour=ACCENT_COLOUR if len(overlay.layers) == 1 else series.colour)
    for value, style in zip(least_squares, ("-", ":", ":"), strict=True):
        if np.isfinite(value):
            line = ax.axhline(value, color=mean.colour, linewidth=1.1, linestyle=style, zorder=2)
            mean.handle = mean.handle or line
            mean.accents.append(line)
    least, greatest = ax.get_ylim()
    if least < no_effect < greatest:  # from farther off it would flatten the curve
        ax.axhline(no_effect, **GUIDE)
    ax.set_xlim(0, 1)
    add_texts(ax, texts)
