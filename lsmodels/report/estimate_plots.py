"""The plot of a table of estimates: a point and an interval for each row, or a curve with its band."""

import re
import zlib
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from lsmodels.common import Array
from lsmodels.formula.values import level_label
from lsmodels.report.estimate_subject import Subject
from lsmodels.report.overlay import overlay_of
from lsmodels.report.panels import Panel, draw
from lsmodels.report.plot_parts import (
    GUIDE,
    MOST_COLOURS,
    MOST_PLAIN_POINTS,
    PanelTexts,
    add_points,
    add_ratio_ticks,
    add_texts,
    halo,
)
from lsmodels.report.plots import MOST_BOLD_INTERVALS, add_intervals, add_no_effect_line, add_words

if TYPE_CHECKING:  # matplotlib is an extra
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Means stand side by side if they are few with short names, or belong to numbers, and otherwise in rows.
MOST_SIDE_BY_SIDE = 12
MOST_CHARACTERS_SIDE_BY_SIDE = 70  # in all names together
LABEL_DIGITS = 5
ESTIMATE_COLUMNS = ["estimate", "lower", "upper"]


class EstimateGroup(NamedTuple):
    """Some rows of a table, which are drawn in one colour."""

    name: str
    rows: pd.DataFrame


def plot_estimates(
    table: pd.DataFrame, subject: Subject, heading: Sequence[str], ax: "Axes | None", label: str | None = None
) -> "Figure":
    """Do as `EstimateTable.plot`."""
    return draw([estimates_panel(table, subject, heading)], ax, label=label)


def remark_of(heading: Sequence[str]) -> str:
    """Return what a table's heading says under its title, less its words on tests, and each note's first clause."""
    lines, is_average = [], any(line.startswith("Averaged over") for line in heading)
    for line in heading[1:]:
        if line.startswith("Each is tested") or (line.startswith("Averaged and tested") and not is_average):
            continue
        note = line.removeprefix("Note: ")
        lines.append(line if note == line else re.split(r"[.:;] |, so |\.$", note)[0])
    return "\n".join(lines).replace(" and tested against 0", "").replace("P-values and intervals", "Intervals")


def _texts(values: pd.Series) -> list[str]:
    """Return a column's labels. Numbers are rounded, unless that would make two of them alike."""
    if values.dtype.kind in "Mm":
        return list(values.astype(str))
    if values.dtype.kind == "f":
        rounded = [f"{value:.{LABEL_DIGITS}g}" if value % 1 else level_label(value) for value in values]
        if len(set(rounded)) == values.nunique():
            return rounded
    return [level_label(value) for value in values]


def _labels(table: pd.DataFrame, columns: Sequence[str], named: Sequence[str] = (), between: str = ", ") -> list[str]:
    """Return each row's values in these columns, and then in those that are to be `named` too."""
    parts = [_texts(table[name]) for name in columns]
    parts += [[f"{name} = {text}" for text in _texts(table[name])] for name in named]
    return [between.join(texts) for texts in zip(*parts, strict=True)] if parts else [""] * len(table)


def groups_of(table: pd.DataFrame, by: Sequence[str]) -> list[EstimateGroup]:
    names = np.array(_labels(table, (), by), dtype=object)
    return [EstimateGroup(name, table[names == name]) for name in dict.fromkeys(names)]


def _is_curve(values: pd.Series) -> bool:
    """Return whether to join the estimates. Whole numbers are left apart, since they may be the levels of a factor."""
    is_continuous = values.dtype.kind in "Mm" or (values.dtype.kind == "f" and (values % 1 != 0).any())
    return bool(is_continuous and values.nunique() > MOST_SIDE_BY_SIDE)


def estimates_panel(table: pd.DataFrame, subject: Subject, heading: Sequence[str]) -> Panel:
    """Return the panel that suits the table. Each level of `by` has a colour, as long as there are enough."""
    of, by, is_means = subject.of, subject.by, subject.kind == "means"
    title, remark = heading[0], remark_of(heading)
    if is_means:  # further columns of `of` get colours too
        of, by = (*of, *by)[:1], (*of, *by)[1:]
    labels = _labels(table, of, between=": ")
    along = of if is_means else by[-1:] if len(set(labels)) == 1 else ()
    if along and _is_curve(table[along[0]]):
        groups = groups_of(table, [name for name in by if name not in along])
        if len(groups) <= MOST_COLOURS:
            y_label = subject.quantity if is_means else f"{_axis_label(subject)}, {labels[0]}"
            texts = PanelTexts(title, along[0], y_label, remark)
            no_effect = None if is_means else float(subject.is_ratio)
            return partial(curves, along=along[0], groups=groups, texts=texts, no_effect=no_effect)
    if len(set(_labels(table, (), by))) > MOST_COLOURS:
        labels, by = [f"{one}; {other}" for one, other in zip(labels, _labels(table, (), by), strict=True)], ()
    groups = groups_of(table.set_axis(labels), by)
    distinct = set(labels)
    few = len(distinct) <= MOST_SIDE_BY_SIDE and sum(map(len, distinct)) <= MOST_CHARACTERS_SIDE_BY_SIDE
    if is_means and (few or table[of[0]].dtype.kind in "fiu"):
        return partial(categories, groups=groups, texts=PanelTexts(title, "".join(of), subject.quantity, remark))
    return partial(
        categories,
        groups=groups,
        texts=PanelTexts(title, _axis_label(subject), "".join(of) if is_means else "", remark),
        in_rows=True,
        no_effect=float(subject.is_ratio) if subject.kind in ("pairs", "effects") else None,
    )


def _axis_label(subject: Subject) -> str:
    """The title already says what the differences are of."""
    if subject.kind == "pairs":
        return "Ratio" if subject.is_ratio else "Difference"
    return subject.quantity


def categories(
    ax: "Axes",
    groups: Sequence[EstimateGroup],
    texts: PanelTexts,
    in_rows: bool = False,
    no_effect: float | None = None,
) -> None:
    """Draw each group's estimates at the categories that its index names. A `no_effect` of 1 means a log scale."""
    overlay = overlay_of(ax)
    if no_effect is not None:
        add_no_effect_line(ax, ratios=no_effect == 1)
    for name, rows in groups:
        series, places = overlay.new_series(name), overlay.places(list(rows.index), in_rows=in_rows)
        centre, lower, upper = rows[ESTIMATE_COLUMNS].to_numpy().T
        add_intervals(ax, places, centre, lower, upper, series)
        if len(groups) > 1 and not overlay.in_rows:  # lines that aren't parallel show an interaction
            series.dodging += ax.plot(places, centre, ":", color=series.colour, linewidth=1)
        for place in places[np.isnan(centre)] if len(places) <= MOST_BOLD_INTERVALS else ():
            add_words(ax, place, "not estimable", series)
    if no_effect == 1:
        add_ratio_ticks(ax)
    if overlay.in_rows != in_rows:  # an earlier fit has set the direction
        texts = texts._replace(x_label=texts.y_label, y_label=texts.x_label)
    add_texts(ax, texts)


def curves(
    ax: "Axes",
    along: str,
    groups: Sequence[EstimateGroup],
    texts: PanelTexts,
    no_effect: float | None = None,
    data: Sequence[tuple[pd.Index, Array]] = (),
) -> None:
    """Draw each group's estimates and their band `along` a column of numbers or times, perhaps over its `data`."""
    from matplotlib import dates

    if no_effect is not None:
        ax.axhline(no_effect, **GUIDE)
    overlay = overlay_of(ax)
    for position, (name, rows) in enumerate(groups):
        series, ordered = overlay.new_series(name), rows.sort_values(along)
        x, (centre, lower, upper) = _coordinates(pd.Index(ordered[along])), ordered[ESTIMATE_COLUMNS].to_numpy().T
        ax.fill_between(x, lower, upper, color=series.colour, alpha=0.2, linewidth=0, zorder=1.8)
        (series.handle,) = ax.plot(x, centre, color=series.colour, linewidth=1.8, zorder=3)
        if not data:
            continue
        values, observed = data[position]
        if len(observed) > MOST_PLAIN_POINTS:  # they would hide the band, and drown the curve
            series.handle.set_path_effects(halo(width=4))
            ax.plot(x, lower, "--", x, upper, "--", color=series.colour, linewidth=0.9, path_effects=halo())
        # Another fit of the same rows needn't draw them again.
        checksum = zlib.crc32(np.concatenate([_coordinates(values).astype(float), observed]).tobytes())
        if checksum not in overlay.observations:
            overlay.observations.add(checksum)
            add_points(ax, _coordinates(values), observed, series)
    kind = groups[0].rows[along].dtype.kind
    if kind == "M":
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    add_texts(ax, texts._replace(x_label=f"{texts.x_label} (days)") if kind == "m" else texts)


def _coordinates(values: pd.Index) -> Array:
    """Return numbers or times as matplotlib takes them: dates by their own clock, and durations in days."""
    if isinstance(values, pd.DatetimeIndex):
        values = values.tz_localize(None)
    elif isinstance(values, pd.TimedeltaIndex):
        values = values / pd.Timedelta(days=1)
    return np.asarray(values)
