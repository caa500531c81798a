"""The panels of estimates and of solvers. Each draws plain arrays on the Axes that is its first argument."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lsmodels.common import Array
from lsmodels.errors import ModelError
from lsmodels.report.lettering import SMALL_SIZE
from lsmodels.report.overlay import DrawnSeries, overlay_of
from lsmodels.report.plot_parts import (
    ACCENT_COLOUR,
    GUIDE,
    MOST_COLOURS,
    PanelTexts,
    add_ratio_ticks,
    add_texts,
    halo,
)

if TYPE_CHECKING:  # matplotlib is an extra
    from matplotlib.axes import Axes

MOST_BOLD_INTERVALS = 120  # more are drawn thin, or they would merge
# Under separation the interval of an odds ratio spans hundreds of powers of ten. One that ends farther than this factor
# from its estimate runs off the panel, so that the others can still be read.
FARTHEST_RATIO_IN_VIEW = 1e4
EXTREME_RATIO = 1e100  # stands for any that is larger, since a logarithmic axis has neither zero nor infinity

FEW_DIGITS = 3  # a coefficient with fewer is marked
MOST_MARKED_POINTS = 30  # on a line
SOLVER_MARKERS = "o^svD<>"
# A log scale has no zero, so exact solutions are drawn just below rounding. And all errors above 1 are equally wrong.
LEAST_SHOWN_ERROR = 1e-17
GREATEST_SHOWN_ERROR = 1e2


# Estimates.


def add_intervals(ax: "Axes", places: Array, centre: Array, lower: Array, upper: Array, series: DrawnSeries) -> None:
    """Draw estimates with their intervals, at the places of their categories."""
    from matplotlib.collections import LineCollection
    from matplotlib.colors import to_rgb
    from matplotlib.lines import Line2D

    in_rows, bold = overlay_of(ax).in_rows, len(places) <= MOST_BOLD_INTERVALS

    def points(values: Array) -> Array:
        return np.column_stack([values, places] if in_rows else [places, values])

    in_view = [centre, lower, upper]
    if ax.get_xscale() == "log":
        centre, lower, upper = (np.clip(values, 1 / EXTREME_RATIO, EXTREME_RATIO) for values in in_view)
        near = (lower * FARTHEST_RATIO_IN_VIEW > centre) & (upper < centre * FARTHEST_RATIO_IN_VIEW)
        in_view = [centre, np.where(near, lower, np.nan), np.where(near, upper, np.nan)]
    ends = np.stack([points(lower), points(upper)], axis=1)
    tint = 0.35 * np.array(to_rgb(series.colour)) + 0.65  # thousands of translucent lines would add up to a blot
    bars = LineCollection(ends, colors=series.colour if bold else [tint], linewidths=1.5 if bold else 0.5)
    # A legend keeps clear of lines but not of collections, so the caps are one unseen line, broken after each interval.
    broken = np.concatenate([ends, np.full((len(places), 1, 2), np.nan)], axis=1).reshape(-1, 2)
    caps = Line2D(*broken.T, linestyle="", marker="|" if in_rows else "_", color=series.colour, markersize=5 * bold)
    (series.handle,) = ax.plot(*points(centre).T, "o", color=series.colour, markersize=4.5 if bold else 1.5, zorder=3)
    series.dodging += [series.handle, ax.add_collection(bars, autolim=False), ax.add_artist(caps)]
    ax.update_datalim(np.concatenate([points(values) for values in in_view]))
    ax.autoscale()


def add_words(ax: "Axes", place: float, words: str, series: DrawnSeries) -> None:
    """Write why a category has no estimate, in the middle of the room that it would have had."""
    style = {"ha": "center", "va": "center", "fontsize": SMALL_SIZE, "color": series.colour, "style": "italic"}
    if overlay_of(ax).in_rows:
        text = ax.text(0.5, place, words, transform=ax.get_yaxis_transform(), **style)
    else:
        text = ax.text(place, 0.5, words, transform=ax.get_xaxis_transform(), rotation=90, **style)
    text.set(parse_math=False, path_effects=halo())
    series.words.append(text)


def add_no_effect_line(ax: "Axes", *, ratios: bool) -> None:
    """Draw the line at zero or, for `ratios`, make the x axis logarithmic and draw it at one."""
    if overlay_of(ax).layers[1:] and ratios != (ax.get_xscale() == "log"):
        raise ModelError("ratios and differences can't share an axis; give each plot the same exponentiate=")
    if ratios:
        ax.set_xscale("log")
    ax.axvline(1 if ratios else 0, **GUIDE)
    ax.update_datalim([(1 if ratios else 0, 0)])


def intervals(
    ax: "Axes",
    labels: Sequence[str],
    centre: Array,
    lower: Array,
    upper: Array,
    texts: PanelTexts,
    *,
    ratios: bool = False,
    words: Mapping[int, str] | None = None,
) -> None:
    """Draw estimates with their intervals, one in each row from the top. Some rows may have `words` instead."""
    overlay = overlay_of(ax)
    series, places = overlay.new_series(), overlay.places(labels, in_rows=True)
    add_no_effect_line(ax, ratios=ratios)
    add_intervals(ax, places, centre, lower, upper, series)
    for row, text in (words or {}).items():
        add_words(ax, places[row], text, series)
    if ratios:
        add_ratio_ticks(ax)
    add_texts(ax, texts)


def digits(ax: "Axes", labels: Sequence[str], kept: Array, absence: str) -> None:
    """Draw the number of digits that each coefficient has `kept`, or for NaN its `absence`, and mark those with few."""
    overlay = overlay_of(ax)
    series, places = overlay.new_series(), overlay.places(labels, in_rows=True)
    bold, few = len(labels) <= MOST_BOLD_INTERVALS, kept < FEW_DIGITS
    stems = ax.hlines(places, 0, kept, color=series.colour, linewidth=2.5 if bold else 0.5, alpha=0.5)
    (series.handle,) = ax.plot(kept, places, "o", color=series.colour, markersize=5 if bold else 1.5)
    series.dodging += [stems, series.handle]
    if few.any():
        style = {"color": ACCENT_COLOUR, "markersize": 9, "fillstyle": "none", "clip_on": False}
        series.dodging += ax.plot(kept[few], places[few], "o", label=f"Fewer than {FEW_DIGITS} digits", **style)
    for place in places[np.isnan(kept)] if bold else ():
        add_words(ax, place, absence, series)
    ax.set_xlim(0, 16.5)
    add_texts(ax, PanelTexts("Conditioning", "Digits that can be trusted"))


def path(ax: "Axes", penalties: Array, coefficients: pd.DataFrame, chosen: float, texts: PanelTexts) -> None:
    """Draw each column of `coefficients` against the penalties, name the largest, and mark the `chosen` penalty."""
    overlay, values = overlay_of(ax), coefficients.to_numpy()
    named = np.sort(np.argsort(-np.abs(values).max(axis=0), kind="stable")[:MOST_COLOURS])
    ax.set_xscale("log")
    ax.axhline(0, **GUIDE)
    # From the top as the lines stand at their left ends, so that the legend reads in the same order.
    for column in named[np.argsort(-values[0, named], kind="stable")]:
        series = overlay.new_series(coefficients.columns[column])
        (series.handle,) = ax.plot(penalties, values[:, column], color=series.colour, linewidth=1.5)
    others = np.delete(values, named, axis=1).T
    if len(others):
        series = overlay.new_series(f"{len(others):,} more", "0.78")
        x, y = (np.pad(part, [(0, 0), (0, 1)], constant_values=np.nan) for part in (penalties + 0 * others, others))
        (series.handle,) = ax.plot(x.ravel(), y.ravel(), color=series.colour, linewidth=0.6, zorder=0.5)
    ax.axvline(chosen, color="0.2", linewidth=1, linestyle=":")
    ax.margins(x=0)
    add_texts(ax, texts)


# Solvers.


def lines(ax: "Axes", x: Array, series: Mapping[str, Array], texts: PanelTexts, log: bool = False) -> None:
    """Draw named series against whole numbers, on a `log` scale if that is asked for and any value is positive."""
    marker = "o" if len(x) <= MOST_MARKED_POINTS else ""
    for name, values in series.items():
        drawn = overlay_of(ax).new_series(name)
        (drawn.handle,) = ax.plot(x, values, color=drawn.colour, marker=marker, markersize=4)
    any_positive = any((values > 0).any() for values in series.values())
    ax.set_yscale("log" if log and any_positive else "linear")
    ax.xaxis.get_major_locator().set_params(integer=True)
    add_texts(ax, texts)


def solver_errors(ax: "Axes", errors: pd.DataFrame, angle: str) -> None:
    """Draw each solver's errors against the condition numbers, from the rows of `Verification.errors` at one angle."""
    for position, (solver, rows) in enumerate(errors.groupby("solver", sort=False)):
        series = overlay_of(ax).new_series(solver)
        shown = rows["error"].clip(LEAST_SHOWN_ERROR, GREATEST_SHOWN_ERROR)
        style = {"marker": SOLVER_MARKERS[position % len(SOLVER_MARKERS)], "markersize": 4, "alpha": 0.7}
        (series.handle,) = ax.loglog(rows["condition"], shown, color=series.colour, linestyle="", **style)
    by_condition = errors.sort_values("condition")
    ax.loglog(by_condition["condition"], by_condition["linear"], label="linear bound", **GUIDE)
    y_label = f"Relative error (0 is drawn at {LEAST_SHOWN_ERROR})"
    add_texts(ax, PanelTexts(f"Zielke's matrices, {angle} angle", "Condition number", y_label))
