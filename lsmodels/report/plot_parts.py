"""The pieces that panels are made of: points, a trend, labels and legends.

No text is ever read as mathtext, since some of it is the user's. Sizes and colours are only matters of taste, and are
written where they are used; whatever decides which data are shown has a name.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lsmodels.common import Array

if TYPE_CHECKING:  # matplotlib is an extra
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

DATA_COLOUR = "C0"
ACCENT_COLOUR = "C3"
GUIDE = {"color": "0.55", "linewidth": 0.9, "linestyle": "--", "zorder": 1}  # the style of a line of reference

MOST_POINTS = 100_000  # more would only be slow to draw; a sample of this size looks the same
CROWDED_POINTS = 500  # from here on the points are small and faint
MOST_VECTOR_POINTS = 5_000  # more are drawn as an image, or a PDF or SVG file would be huge
EXTREMES = 3  # the points at each end that a sample always keeps, and the number of outliers that are named
# About the size of a name, as shares of the data's ranges. A name that would overlap an earlier one is left out.
NAME_WIDTH = 0.3
NAME_HEIGHT = 0.045

# The trend is a local linear smooth with tricube weights.
TREND_SPAN = 0.67  # the share of the points that each local line rests on: only a broad bend should show
TREND_PLACES = 60  # at which it is computed
LEAST_TREND_VALUES = 5  # with fewer distinct values of x, as for a small factor, a curve means nothing
TREND_BINS = 200  # with over twice as many points, it goes through the means of this many bins, to save time
# The window is a little wider than its farthest point and never empty, so that tied points keep some weight.
WINDOW_MARGIN = 1.001
LEAST_WINDOW = 1e-300

MOST_NAMED_ROWS = 40  # more names don't fit along an axis
MOST_LARGE_NAMES = 15


class PanelTexts(NamedTuple):
    """A panel's title, and the labels of its axes."""

    title: str
    x_label: str
    y_label: str = ""


def add_texts(ax: "Axes", texts: PanelTexts) -> None:
    ax.set_title(texts.title, parse_math=False, fontsize=11)
    ax.set_xlabel(texts.x_label, parse_math=False)
    ax.set_ylabel(texts.y_label, parse_math=False)


def add_points(ax: "Axes", x: Array, y: Array, colour: str = DATA_COLOUR) -> None:
    """Draw points. Of very many, only a random sample and the most extreme few are drawn."""
    if len(y) > MOST_POINTS:
        sample = np.random.default_rng(0).choice(len(y), MOST_POINTS, replace=False)
        both_ends = np.r_[:EXTREMES, -EXTREMES:0]
        shown = np.concatenate([sample, np.argsort(x)[both_ends], np.argsort(y)[both_ends]])
        x, y = x[shown], y[shown]
    crowded = len(y) >= CROWDED_POINTS
    ax.plot(
        x,
        y,
        "o",
        color=colour,
        markersize=2 if crowded else 4,
        alpha=0.35 if crowded else 0.7,
        markeredgewidth=0,
        rasterized=len(y) > MOST_VECTOR_POINTS,
    )


def name_outliers(ax: "Axes", x: Array, y: Array, sizes: Array, labels: Sequence[object]) -> None:
    """Write the labels of the points with the largest `sizes` beside them, on the side towards the middle."""
    middle = (x.min() + x.max()) / 2
    width = NAME_WIDTH * np.ptp(x)
    height = NAME_HEIGHT * np.ptp(y)
    named: list[int] = []
    for point in np.argsort(-sizes)[:EXTREMES]:
        if not all(abs(x[point] - x[other]) > width or abs(y[point] - y[other]) > height for other in named):
            continue
        on_its_left = x[point] > middle
        ax.annotate(
            str(labels[point]),
            (x[point], y[point]),
            xytext=(-4 if on_its_left else 4, 0),
            textcoords="offset points",
            ha="right" if on_its_left else "left",
            va="center",
            fontsize=8,
            parse_math=False,
        )
        named.append(point)


def equal_bins(x: Array, count: int) -> list[Array]:
    """Return the positions in each of `count` bins of about equal size, by rising `x`. No bin is empty."""
    return np.array_split(np.argsort(x, kind="stable"), max(min(count, len(x)), 1))


def add_trend(ax: "Axes", x: Array, y: Array) -> None:
    """Draw a smooth curve through the points, if they have enough distinct values of `x`."""
    if len(x) > 2 * TREND_BINS:
        bins = equal_bins(x, TREND_BINS)
        x = np.array([x[rows].mean() for rows in bins])
        y = np.array([y[rows].mean() for rows in bins])
    if len(np.unique(x)) < LEAST_TREND_VALUES:
        return
    places = np.linspace(x.min(), x.max(), TREND_PLACES)
    ax.plot(places, _local_linear(x, y, places), color=ACCENT_COLOUR, linewidth=1.3)


def _local_linear(x: Array, y: Array, places: Array) -> Array:
    """Return, at each place, the value of the line that is fitted to the points near it."""
    offsets = x - places[:, None]
    distances = np.abs(offsets)
    windows = WINDOW_MARGIN * np.quantile(distances, TREND_SPAN, axis=1, keepdims=True) + LEAST_WINDOW
    weights = np.maximum(1 - (distances / windows) ** 3, 0) ** 3
    # The value is the intercept of a weighted regression on the offsets, from its two normal equations.
    s0, s1, s2 = ((weights * offsets**power).sum(axis=1) for power in range(3))
    intercepts: Array = (s2 * (weights @ y) - s1 * ((weights * offsets) @ y)) / (s0 * s2 - s1**2)
    return intercepts


def name_rows(ax: "Axes", labels: Sequence[str]) -> None:
    """Lay the y axis out as one row for each label, from the top, and name the rows if there is space."""
    if len(labels) <= MOST_NAMED_ROWS:
        font_size = 9 if len(labels) <= MOST_LARGE_NAMES else 7
        ax.set_yticks(range(len(labels)), labels, parse_math=False, fontsize=font_size)
    ax.set_ylim(len(labels) - 0.4, -0.6)


def add_legend(ax: "Axes", handles: Sequence["Artist"], names: Sequence[str]) -> None:
    """Add a legend. Its names are filled in afterwards, since matplotlib would hide those that start with "_"."""
    legend = ax.legend(handles, ["x"] * len(names), fontsize=8)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)
