"""The words on a panel: its title, the names along an axis, and the legend. All are fitted to the space there is.

No text is ever read as mathtext, since some of it is the user's.
"""

import math
import textwrap
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

from lsmodels.report.overlay import Overlay, overlay_of

if TYPE_CHECKING:  # matplotlib is an extra
    from matplotlib.axes import Axes

POINTS_PER_INCH = 72
CHARACTER_WIDTH = 0.56  # of average text, as a share of the font's size
LINE_HEIGHT = 1.25  # likewise
TITLE_SIZE, LABEL_SIZE, NAME_SIZE, SMALL_SIZE, LEAST_SIZE = 11, 10, 9, 8, 7

NAME_CHARACTERS = 34  # in a line of a row's name, or of a legend
LEAST_LINE_CHARACTERS = 12  # a text is not broken into shorter lines, however small the panel
MOST_REMARK_LINES = 3
MOST_ENTRIES_INSIDE = 4  # a longer legend would hide the data, and goes beside the panel if the figure can make room
DODGE_STEP, DODGE_SPAN = 0.2, 0.7  # between the series in one category, and the most for all of them; categories are 1
ELLIPSIS = "…"
_UNBROKEN_EQUALS = "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"


def shortened(text: str, limit: int) -> str:
    """Cut the middle out of a long text, since names that are alike mostly differ at one end."""
    if len(text) <= limit:
        return text
    return text[: limit // 2] + ELLIPSIS + text[len(text) - (limit - 1) // 2 :]


def wrapped(text: str, width: int, most_lines: int = 2) -> str:
    """Break a text into lines of at most `width` characters, and shorten it if it needs too many."""
    width = max(width, LEAST_LINE_CHARACTERS)
    limit = width * most_lines
    while len(lines := textwrap.wrap(shortened(text, limit), width)) > most_lines:
        limit -= 1
    return "\n".join(lines)


def characters_in(inches: float, font_size: float) -> int:
    return int(inches * POINTS_PER_INCH / (CHARACTER_WIDTH * font_size))


def inches_for(texts: Sequence[str], font_size: float) -> float:
    """Return about the width of the longest line in these texts."""
    longest = max((len(line) for text in texts for line in text.splitlines()), default=0)
    return longest * CHARACTER_WIDTH * font_size / POINTS_PER_INCH


def size_of(ax: "Axes") -> tuple[float, float]:
    """Return the width and the height of an Axes in inches."""
    return ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi


def row_names(overlay: Overlay) -> list[str]:
    """Return the names of the categories as they are written, each whole if shortening would make two alike."""
    names = [wrapped(label, NAME_CHARACTERS) for label in overlay.categories]
    if len(set(names)) < len(names):
        return [textwrap.fill(label, 2 * NAME_CHARACTERS) for label in overlay.categories]
    return names


def lines_in(names: Sequence[str]) -> int:
    return 1 + max((name.count("\n") for name in names), default=0)


def legend_names(overlay: Overlay) -> list[str]:
    """Return the entry of each series; an empty one where it needs none."""
    layers = overlay.layer_names()
    return [
        wrapped(": ".join(filter(None, [layers[series.layer], series.name])), NAME_CHARACTERS, most_lines=3)
        for series in overlay.series
    ]


def legend_is_beside(ax: "Axes", *, own_figure: bool) -> bool:
    """Return whether the legend goes outside the panel. Only in a figure of our own can it always have room there."""
    overlay = overlay_of(ax)
    entries = sum(map(bool, legend_names(overlay)))
    if own_figure and overlay.legend_place == "best" and (overlay.categories or len(overlay.layers) > 1):
        return entries > 0  # no corner is likely to be free
    return entries > MOST_ENTRIES_INSIDE and ax.figure.get_layout_engine() is not None


def finish(ax: "Axes", width: float, height: float) -> None:
    """Write the words that depend on all that the Axes holds by now. It will be about so many inches wide and high."""
    overlay = overlay_of(ax)
    if overlay.categories:
        _dodge(ax, overlay)
        if overlay.in_rows:
            _name_rows(ax, row_names(overlay), height)
        else:
            _name_columns(ax, list(overlay.categories), width)
    if len(overlay.layers) > 1:
        for series in overlay.series:
            for line in series.accents:
                line.set_color(series.colour)
    _add_title(ax, overlay, width)
    for label, inches in ((ax.xaxis.label, width), (ax.yaxis.label, height)):
        label.set_text(wrapped(label.get_text(), characters_in(inches, LABEL_SIZE)))


def _dodge(ax: "Axes", overlay: Overlay) -> None:
    """Set the series side by side within each category. Their data stay as they are."""
    from matplotlib.transforms import Affine2D

    moving = [series for series in overlay.series if series.dodging]
    for position, series in enumerate(moving):
        offset = (position - (len(moving) - 1) / 2) * min(DODGE_STEP, DODGE_SPAN / len(moving))
        move = Affine2D().translate(0, offset) if overlay.in_rows else Affine2D().translate(offset, 0)
        for artist in series.dodging:
            # The move comes after the axis's scale, since matplotlib can't put a linear step before a logarithm.
            artist.set_transform(ax.transScale + (move + ax.transLimits + ax.transAxes))
        for text in series.words:
            text.set_transform(move + (ax.get_yaxis_transform() if overlay.in_rows else ax.get_xaxis_transform()))


def _name_rows(ax: "Axes", names: list[str], height: float) -> None:
    """Name the rows from the top: all if there is space, and otherwise every so many."""
    fitting_size = height * POINTS_PER_INCH / (len(names) * lines_in(names) * LINE_HEIGHT)
    step = 1 if fitting_size >= LEAST_SIZE else math.ceil(2 * LEAST_SIZE / fitting_size)
    size = min(max(fitting_size, LEAST_SIZE), NAME_SIZE)
    ax.set_yticks(range(0, len(names), step), names[::step], parse_math=False, fontsize=size)
    ax.set_ylim(len(names) - 0.4, -0.6)


def _name_columns(ax: "Axes", labels: list[str], width: float) -> None:
    """Name the categories along the x axis: level if each word fits, and otherwise aslant."""
    room = characters_in(width / len(labels), NAME_SIZE) - 1
    names = [textwrap.fill(label, max(room, 1), break_long_words=False) for label in labels]
    if all(len(line) <= room for name in names for line in name.splitlines()) and lines_in(names) <= 3:
        ax.set_xticks(range(len(names)), names, parse_math=False, fontsize=NAME_SIZE, rotation=0, ha="center")
    else:
        step = math.ceil(len(labels) * 2 * LINE_HEIGHT * LEAST_SIZE / (width * POINTS_PER_INCH))
        names = [shortened(label, NAME_CHARACTERS * 2 // 3) for label in labels[::step]]
        style = {"fontsize": SMALL_SIZE, "rotation": 40, "ha": "right", "rotation_mode": "anchor"}
        ax.set_xticks(range(0, len(labels), step), names, parse_math=False, **style)
    ax.set_xlim(-0.5, len(labels) - 0.5)


def add_legend(ax: "Axes", *, own_figure: bool) -> None:
    """List the series that have names, and then whatever else has a label, such as a line of the user's."""
    overlay = overlay_of(ax)
    named = zip(overlay.series, legend_names(overlay), strict=True)
    entries = [(series.handle, name) for series, name in named if name and series.handle is not None]
    handles, labels = ax.get_legend_handles_labels()
    entries += [(handle, label) for label, handle in dict(zip(labels, handles, strict=True)).items()]
    if not entries:
        return
    beside = legend_is_beside(ax, own_figure=own_figure)
    # The names are filled in afterwards, since matplotlib would hide those that start with "_".
    legend = ax.legend(
        [handle for handle, _ in entries],
        ["x"] * len(entries),
        fontsize=SMALL_SIZE,
        loc="upper left" if beside else overlay.legend_place,
        bbox_to_anchor=(1.01, 1) if beside else None,
        frameon=not beside,
    )
    for text, (_, name) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=name, parse_math=False)


def _add_title(ax: "Axes", overlay: Overlay, width: float) -> None:
    """Write the title, and under it the fits' remarks: once if they agree, and otherwise by fit."""
    by_fit = [layer.remark.splitlines() for layer in overlay.layers]
    remarks = [line for line in by_fit[0] if all(line in own for own in by_fit)]
    for name, own in zip(overlay.layer_names(), by_fit, strict=True):
        if rest := [line for line in own if line not in remarks]:
            remarks.append(f"{name}: {'. '.join(rest)}")
    room = characters_in(width, SMALL_SIZE)
    # An equation stays on one line.
    lines = [wrapped(remark.replace(" = ", _UNBROKEN_EQUALS), room, MOST_REMARK_LINES) for remark in remarks]
    text = "\n".join(lines).replace(_UNBROKEN_EQUALS, " = ")
    if overlay.subtitle is not None:
        overlay.subtitle.remove()
        overlay.subtitle = None
    gap = 6.0
    if text:
        style = {"ha": "center", "va": "bottom", "fontsize": SMALL_SIZE, "color": "0.3", "parse_math": False}
        overlay.subtitle = ax.annotate(text, (0.5, 1), (0, 4), "axes fraction", "offset points", **style)
        gap += 2 + lines_in([text]) * (LINE_HEIGHT * SMALL_SIZE + 1)
    # matplotlib forgets the gap whenever a title is set, and would write the user's own title over the remarks.
    ax.set_title = partial(type(ax).set_title, ax, pad=gap)
    if overlay.title:
        title = wrapped(overlay.title, characters_in(width, TITLE_SIZE))
        ax.set_title(title, parse_math=False, fontsize=TITLE_SIZE)
