"""The panels of a mixture. In each, a component has the same colour."""

import math
from typing import TYPE_CHECKING

import numpy as np

from lsmodels.common import Array
from lsmodels.report.overlay import DrawnSeries, overlay_of
from lsmodels.report.plot_parts import CURVE_POINTS, GUIDE, PanelTexts, add_points, add_texts, halo

if TYPE_CHECKING:  # matplotlib is an extra
    from matplotlib.axes import Axes

ELLIPSE_RADIUS = math.sqrt(-2 * math.log(0.05))  # in standard deviations; it holds 95% of a bivariate normal
DENSITY_REACH = 4  # standard deviations on each side of a mean, within which a density is drawn in detail
LEAST_BINS, MOST_BINS = 10, 80  # of a histogram of the response
CERTAINTY_BINS = 20


def _component_series(ax: "Axes", count: int) -> list[DrawnSeries]:
    return [overlay_of(ax).new_series(f"Component {number}") for number in range(1, count + 1)]


def densities(ax: "Axes", observed: Array, weights: Array, shares: Array, means: Array, sds: Array, name: str) -> None:
    """Draw the histogram of the response, each component's density times its share, and the sum of those."""
    bins = int(np.clip(2 * math.sqrt(len(observed)), LEAST_BINS, MOST_BINS))
    ax.hist(observed, bins, weights=weights, density=True, color="0.85")
    places = np.sort((means + np.outer(np.linspace(-DENSITY_REACH, DENSITY_REACH, CURVE_POINTS), sds)).ravel())
    heights = shares * np.exp(-(((places[:, None] - means) / sds) ** 2) / 2) / (sds * math.sqrt(2 * math.pi))
    for series, own in zip(_component_series(ax, len(shares)), heights.T, strict=True):
        (series.handle,) = ax.plot(places, own, color=series.colour, linewidth=1.5)
    ax.plot(places, heights.sum(axis=1), color="0.15", linewidth=1.0, linestyle="--")
    add_texts(ax, PanelTexts("Components", name, "Density", "The dashed line is their sum"))


def points_by_component(
    ax: "Axes",
    x: Array,
    y: Array,
    *,
    chosen: Array,
    count: int,
    texts: PanelTexts,
    means: Array | None = None,
    diagonal: bool = False,
) -> None:
    """Draw the rows in the colours of their `chosen` components, and perhaps a line through each one's `means`."""
    order = np.argsort(x)
    order = order[np.linspace(0, len(x) - 1, min(len(x), CURVE_POINTS)).astype(np.intp)]
    for position, series in enumerate(_component_series(ax, count)):
        add_points(ax, x[chosen == position], y[chosen == position], series)
        if means is not None:
            ax.plot(x[order], means[position, order], color=series.colour, linewidth=1.5, path_effects=halo(), zorder=3)
    if diagonal:
        ax.axline((x[0], x[0]), slope=1, **GUIDE)
    add_texts(ax, texts)


def ellipses(ax: "Axes", points: Array, chosen: Array, centres: Array, roots: Array, texts: PanelTexts) -> None:
    """Draw two responses by component. Each of the `roots` times its transpose is a component's covariance of them."""
    angles = np.linspace(0, 2 * math.pi, CURVE_POINTS)
    circle = ELLIPSE_RADIUS * np.array([np.cos(angles), np.sin(angles)])
    for position, series in enumerate(_component_series(ax, len(centres))):
        add_points(ax, points[chosen == position, 0], points[chosen == position, 1], series)
        axes, lengths, _ = np.linalg.svd(roots[position])
        outline = centres[position][:, None] + (axes * lengths) @ circle
        ax.plot(*outline, color=series.colour, linewidth=1.5, path_effects=halo(), zorder=3)
    add_texts(ax, texts)


def certainty(ax: "Axes", memberships: Array, weights: Array) -> None:
    """Draw a stacked histogram of each row's largest membership, which is near 1 if the components stand apart."""
    count, chosen, largest = memberships.shape[1], memberships.argmax(axis=1), memberships.max(axis=1)
    edges, below = np.linspace(1 / max(count, 2), 1, CERTAINTY_BINS + 1), np.zeros(CERTAINTY_BINS)
    for position, series in enumerate(_component_series(ax, count)):
        own = np.histogram(largest.clip(edges[0], 1), edges, weights=weights * (chosen == position))[0]
        series.handle = ax.bar(edges[:-1], own, np.diff(edges), below, align="edge", color=series.colour, alpha=0.8)[0]
        below = below + own
    remark = f"About {1 - np.average(largest, weights=weights):.1%} of the rows are expected to be misclassified"
    add_texts(ax, PanelTexts("Memberships", "Probability of the most likely component", "Rows", remark))
