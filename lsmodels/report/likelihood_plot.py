"""The panel of a profile log-likelihood, with its maximum and its interval."""

import math
from typing import TYPE_CHECKING

from lsmodels.common import Array
from lsmodels.report.plot_parts import ACCENT_COLOUR, DATA_COLOUR, GUIDE, PanelTexts, add_legend, add_texts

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
    names: tuple[str, str],
    texts: PanelTexts,
) -> None:
    """Draw the curve, and shade the interval in which it is above the threshold. `names` are those of the estimate
    and the interval, for the legend."""
    ax.plot(values, loglik, color=DATA_COLOUR)
    ax.axhline(threshold, **GUIDE)
    lower, upper = (end if math.isfinite(end) else edge for end, edge in zip(interval, ax.get_xlim(), strict=True))
    band = ax.axvspan(lower, upper, color=DATA_COLOUR, alpha=0.12, linewidth=0)
    line = ax.axvline(estimate, color=ACCENT_COLOUR, linewidth=1.0)
    add_legend(ax, [line, band], names)
    add_texts(ax, texts)
