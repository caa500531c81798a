"""The panel of a profile log-likelihood, with its maximum and its interval."""

import math
from typing import TYPE_CHECKING

from lsmodels.common import Array
from lsmodels.report.overlay import overlay_of
from lsmodels.report.plot_parts import GUIDE, PanelTexts, add_texts

if TYPE_CHECKING:  # matplotlib is an extra
    from matplotlib.axes import Axes


def profile_likelihood(
    ax: "Axes",
    *,
    values: Array,
    loglik: Array,
    estimate: float,
    interval: tuple[float, float],
    threshold: float,
    texts: PanelTexts,
) -> None:
    """Draw the curve, mark its maximum, and shade the interval in which it is above the threshold."""
    series = overlay_of(ax).new_series()
    (series.handle,) = ax.plot(values, loglik, color=series.colour)
    ax.axhline(threshold, **GUIDE)
    lower, upper = (end if math.isfinite(end) else edge for end, edge in zip(interval, values[[0, -1]], strict=True))
    ax.axvspan(lower, upper, color=series.colour, alpha=0.12, linewidth=0)
    ax.axvline(estimate, color=series.colour, linewidth=0.8)
    add_texts(ax, texts)
