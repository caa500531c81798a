"""The pieces that panels are made of: points, a trend, the names of outliers, and a scale of ratios.

Sizes and colours are only matters of taste, and are written where they are used; whatever decides which data are shown
has a name.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from lsmodels.common import Array
from lsmodels.report.lettering import SMALL_SIZE, shortened
from lsmodels.report.overlay import DrawnSeries, overlay_of

if TYPE_CHECKING:  # matplotlib is an extra
    from matplotlib.axes import Axes

ACCENT_COLOUR = "C3"
GUIDE = {"color": "0.55", "linewidth": 0.9, "linestyle": "--", "zorder": 1}  # the style of a line of reference
MOST_COLOURS = 10  # in matplotlib's cycle, and about as many as can be told apart
CURVE_POINTS = 200  # enough for a curve to look smooth

# Up to this many points are drawn one by one. More would merge into a blot, and make a PDF or SVG file huge, so they
# are shaded by how crowded their cell of the panel is, and drawn as an image.
MOST_PLAIN_POINTS = 5_000
CELLS = 150  # along each axis; a cell is then about as large as a point, so one point can stand for all in it
SAMPLED_POINTS = 20_000  # drawn besides, so that the bulk keeps its detail when the user zooms in

NAMED_OUTLIERS = 3
OUTLIER_CHARACTERS = 22
# About the size of a name, as shares of the data's ranges. A name that would overlap an earlier one is moved aside.
CHARACTER_SHARE = 0.02
NAME_GAP = 0.06
NAME_HEIGHT = 0.06
NAME_STEP = 10  # the points of type by which it then moves
ABOVE_LEGEND = 6  # in matplotlib's order of drawing, so that nothing hides an outlier

TIE_DIGITS = 12  # values that agree in this many digits of the largest differ by rounding alone
# The ticks within each power of ten on a scale of ratios, by the most powers of ten that the scale may span for them.
RATIO_TICKS = ((1.3, (1, 1.5, 2, 3, 5, 7)), (3.0, (1, 2, 5)), (4.5, (1, 3)))
NARROW_RATIOS = 0.6  # powers of ten; over less, evenly spaced numbers read best
MOST_RATIO_TICKS = 8

# The trend is a local linear smooth with tricube weights.
TREND_SPAN = 0.67  # the share of the points that each local line rests on: only a broad bend should show
TREND_PLACES = 60  # at which it is computed
LEAST_TREND_VALUES = 5  # with fewer distinct values of x, as for a small factor, a curve means nothing
TREND_BINS = 200  # with over twice as many points, it goes through the means of this many bins, to save time
# The window is a little wider than its farthest point and never empty, so that tied points keep some weight.
WINDOW_MARGIN = 1.001
LEAST_WINDOW = 1e-300


class PanelTexts(NamedTuple):
    """A panel's title, the labels of its axes, and remarks in small print under the title, one to a line."""

    title: str
    x_label: str
    y_label: str = ""
    remark: str = ""


def add_texts(ax: "Axes", texts: PanelTexts) -> None:
    overlay = overlay_of(ax)
    overlay.title, overlay.layers[-1].remark = texts.title, texts.remark
    ax.set_xlabel(texts.x_label, parse_math=False)
    ax.set_ylabel(texts.y_label, parse_math=False)


def add_points(ax: "Axes", x: Array, y: Array, series: DrawnSeries) -> None:
    """Draw points, the smaller the more there are. However many there are, one that lies apart can be seen."""
    if len(y) > MOST_PLAIN_POINTS:
        _add_shaded_points(ax, x, y, series.colour)
        x, y = x[:0], y[:0]  # the legend still needs a point to show
    size, alpha = (np.interp(math.log10(len(y) or 1), [1.7, 3.7], ends) for ends in ([4.8, 2.6], [0.8, 0.5]))
    (points,) = ax.plot(x, y, "o", color=series.colour, markersize=size, alpha=alpha, markeredgewidth=0)
    series.handle = series.handle or points


def _add_shaded_points(ax: "Axes", x: Array, y: Array, colour: str) -> None:
    """Draw a point from every cell that has any, and a random sample, each the darker the fuller its cell is."""
    from matplotlib.colors import to_rgb

    cells = _cell_along(x) * CELLS + _cell_along(y)
    counts = np.bincount(cells)
    one_in_cell = np.zeros(len(counts), dtype=np.intp)
    one_in_cell[cells] = np.arange(len(cells))
    sample = np.random.default_rng(0).choice(len(y), min(SAMPLED_POINTS, len(y)), replace=False)
    shown = np.unique(np.r_[one_in_cell[counts > 0], sample, x.argmin(), x.argmax(), y.argmin(), y.argmax()])
    shown = shown[np.argsort(counts[cells[shown]], kind="stable")]
    crowding = (np.log(counts[cells[shown]]) / math.log(counts.max() + 1))[:, None] ** 2
    own = np.array(to_rgb(colour))
    shades = (0.8 * own + 0.2) * (1 - crowding) + 0.3 * own * crowding
    ax.scatter(x[shown], y[shown], s=7, c=shades, alpha=0.8, linewidths=0, rasterized=True, zorder=1.5)


def _cell_along(values: Array) -> Array:
    numbers = values.astype(float)  # they may be dates
    cells: Array = ((numbers - numbers.min()) / (np.ptp(numbers) or 1.0) * (CELLS - 1)).astype(np.intp)
    return cells


def halo(width: float = 2.6) -> list[object]:
    """Return the effect that keeps a line or a text readable on top of points."""
    from matplotlib.patheffects import withStroke

    return [withStroke(linewidth=width, foreground="white", alpha=0.8)]


def name_outliers(ax: "Axes", x: Array, y: Array, sizes: Array, labels: pd.Index, series: DrawnSeries) -> None:
    """Ring the points with the largest `sizes`, and write their labels on the side towards the middle."""
    largest = np.argsort(-sizes, kind="stable")[:NAMED_OUTLIERS]
    largest = largest[sizes[largest] > 0]
    if not len(largest):
        return
    style = {"color": series.colour, "markersize": 4.8, "markeredgecolor": "0.1", "markeredgewidth": 0.7}
    ax.plot(x[largest], y[largest], "o", zorder=ABOVE_LEGEND, **style)
    overlay, box = overlay_of(ax), ax.dataLim
    points = np.column_stack([x[largest], y[largest]])
    names = [shortened(name, OUTLIER_CHARACTERS) for name in labels[largest].to_flat_index().astype(str)]
    ranges = np.where(box.size > 0, box.size, 1.0)
    shares = (points - box.min) / ranges - 0.5  # from the middle of the panel
    width = NAME_GAP + CHARACTER_SHARE * max(map(len, names))
    extent = ranges * [width, NAME_HEIGHT]  # of a name, in the data's units
    for k in np.argsort(-np.abs(shares[:, 1]), kind="stable"):  # from the edges inwards, which is where names move
        side, inwards = np.where(shares[k] > 0, -1, 1)
        neighbours = points[(np.abs(points - points[k]) < extent).all(axis=1)]
        if (side * (neighbours[:, 0] - points[k, 0]) > 0).any() and abs(shares[k, 0]) + width < 0.5:
            side = -side  # a neighbour is in the way, and there is room on the other side
        place = points[k] + [side * extent[0] / 2, 0]
        for other in sorted(overlay.name_places, key=lambda other: inwards * other[1]):
            if (np.abs(place - other) < extent).all():
                place[1] = other[1] + inwards * extent[1]
        overlay.name_places.append(place)
        steps = (place[1] - points[k, 1]) / extent[1]
        crowded = steps != 0 or len(neighbours) > 1
        leader = {"arrowstyle": "-", "linewidth": 0.5, "color": "0.3", "shrinkA": 0, "relpos": (side < 0, 0.5)}
        text = ax.annotate(
            names[k],
            tuple(points[k]),
            xytext=(side * (13 if crowded else 5), NAME_STEP * steps),
            textcoords="offset points",
            arrowprops=leader if crowded else None,
            ha="right" if side < 0 else "left",
            va="center",
            fontsize=SMALL_SIZE,
            parse_math=False,
            path_effects=halo(),
            zorder=ABOVE_LEGEND - 0.1,
            in_layout=False,
        )
        series.accents.append(text)


def equal_bins(x: Array, count: int) -> list[Array]:
    """Return the positions in up to `count` bins of about equal size, by rising `x`.

    Equal values share a bin. If they were split in the order of the rows, data that is sorted by its response would
    show a pattern that isn't there.
    """
    order = np.argsort(x, kind="stable")
    rounded = np.round(x[order] / (np.abs(x).max() or 1.0), TIE_DIGITS)
    changes = np.flatnonzero(np.diff(rounded)) + 1
    if len(changes) >= count:
        even_cuts = np.arange(1, count) * len(x) // count
        changes = np.unique(changes[np.minimum(np.searchsorted(changes, even_cuts), len(changes) - 1)])
    return np.split(order, changes)


def add_trend(ax: "Axes", x: Array, y: Array, series: DrawnSeries) -> None:
    """Draw a smooth curve through the points, if they have enough distinct values of `x`."""
    bins = equal_bins(x, TREND_BINS)
    if len(bins) < LEAST_TREND_VALUES:
        return
    centres = np.array([x[rows].mean() for rows in bins])
    if len(x) > 2 * TREND_BINS:
        x, y = centres, np.array([y[rows].mean() for rows in bins])
    # In a gap between few values a local line would be a guess, and jump from one side's to the other's.
    places = centres if len(bins) <= TREND_PLACES else np.linspace(x.min(), x.max(), TREND_PLACES)
    trend = _local_linear(x, y, places)
    series.accents += ax.plot(places, trend, color=ACCENT_COLOUR, linewidth=1.4, path_effects=halo(), zorder=3)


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


def ratio_ticks(least: float, greatest: float) -> Array:
    """Return round numbers between these ends of a logarithmic scale, such as 0.5, 1, 2 and 5."""
    from matplotlib.ticker import MaxNLocator

    low, high = math.log10(least), math.log10(greatest)
    if high - low < NARROW_RATIOS:
        ticks: Array = MaxNLocator(MOST_RATIO_TICKS - 2, steps=[1, 2, 5, 10]).tick_values(least, greatest)
    else:
        multiples = next((multiples for span, multiples in RATIO_TICKS if high - low <= span), (1,))
        powers = np.arange(math.floor(low), math.ceil(high) + 1)
        powers = powers[powers % math.ceil((high - low) / MOST_RATIO_TICKS) == 0]
        ticks = np.outer(10.0**powers, multiples).ravel()
    return ticks[(ticks >= least) & (ticks <= greatest)]


def add_ratio_ticks(ax: "Axes") -> None:
    """Mark a logarithmic x axis with plain numbers, in place of powers of ten."""
    ticks = ratio_ticks(*sorted(ax.get_xlim()))
    ax.set_xticks(ticks, [f"{tick:.6g}" for tick in ticks])
    ax.set_xticks([], minor=True)
