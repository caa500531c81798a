"""A plot is a list of panels, and this lays them out on a figure."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from lsmodels.common import Array
from lsmodels.errors import ModelError
from lsmodels.report import lettering
from lsmodels.report.overlay import Layer, overlay_of

if TYPE_CHECKING:  # matplotlib is an extra
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Panel = Callable[["Axes"], None]  # it draws itself on the Axes that it is given

MOST_ACROSS = 3
# Sizes are in inches. Those of a panel are of its frame, without the words around it.
SINGLE_PANEL_SIZE = (5.2, 3.5)
PANEL_SIZE = (3.5, 2.7)
SQUARE_SIDE = 4.0
MARGIN = 0.8  # for those words, across and down
PADDING = 0.07
TITLE_HEIGHT = 0.3
# A single panel of named rows is as high as they need, within limits. With more rows than fit, only some are named.
LEAST_ROWS_HEIGHT, MOST_ROWS_HEIGHT = 1.8, 16.0
LINE_OF_NAME, SERIES_IN_ROW, ROW_GAP = 0.14, 0.09, 0.06
MOST_ROWS_GIVEN_ROOM = 120
LEGEND_KEY_WIDTH = 0.5


def draw(
    panels: Sequence[Panel],
    ax: "Axes | Sequence[Axes] | Array | None",
    title: str = "",
    *,
    label: object = None,
    traits: Mapping[str, str] | None = None,
) -> "Figure":
    """Draw the panels, and return their Figure without showing it.

    They go on the user's Axes, as far as those last, or else on a new Figure with this title. In a legend the fit is
    called `label`, or else by those of its `traits` that tell it from the other fits on the same Axes.
    """
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ModelError("plots need matplotlib: install it, or lsmodels with its plot extra") from None
    if ax is None:
        figure = pyplot.figure(layout="constrained")
        figure.get_layout_engine().set(w_pad=PADDING, h_pad=PADDING)
        across = 2 if len(panels) == 4 else min(len(panels), MOST_ACROSS)  # four make a square
        down = math.ceil(len(panels) / across)
        all_axes = [figure.add_subplot(down, across, position + 1) for position in range(len(panels))]
        overlay_of(all_axes[0]).figure_size = tuple(figure.get_size_inches())
    else:
        all_axes = list(np.ravel(ax))[: len(panels)]
        if not all_axes or not all(isinstance(axes, pyplot.Axes) for axes in all_axes):
            raise ModelError("ax must be a matplotlib Axes, or several; those of a figure are figure.axes")
        figure = all_axes[0].figure
    for panel, axes in zip(panels, all_axes, strict=False):
        overlay_of(axes).layers.append(Layer(None if label is None else str(label), traits or {}))
        panel(axes)
    first = overlay_of(figure.axes[0]) if figure.axes[0] in all_axes else None
    if first and first.figure_size and first.figure_size == tuple(figure.get_size_inches()):
        _fit_figure(figure, all_axes, title if ax is None else "")
    else:
        for axes in all_axes:
            lettering.finish(axes, *lettering.size_of(axes))
            lettering.add_legend(axes, own_figure=False)
    if ax is not None and first and first.heading is not None and first.heading.get_text() == first.heading_text:
        first.heading.set_text("")  # it names only the first fit
    return figure


def _fit_figure(figure: "Figure", all_axes: Sequence["Axes"], title: str) -> None:
    """Give a figure of our making the size that its panels and their words need, and write those."""
    first = overlay_of(figure.axes[0])
    down, across = figure.axes[0].get_gridspec().get_geometry()
    width, height = _single_panel_size(all_axes[0]) if across == 1 else PANEL_SIZE
    top_right = all_axes[:across][-1]
    shared_legend = lettering.legend_names(overlay_of(top_right))
    for axes in all_axes:
        lettering.finish(axes, width, height)
        if axes is top_right or not any(shared_legend) or lettering.legend_names(overlay_of(axes)) != shared_legend:
            lettering.add_legend(axes, own_figure=True)
    words_across, words_down = np.max([_room_for_words(axes) for axes in all_axes], axis=0)
    whole_width = (width + MARGIN) * across + words_across
    if title:
        first.heading_text = lettering.wrapped(title, lettering.characters_in(whole_width, lettering.LABEL_SIZE))
        first.heading = figure.suptitle(first.heading_text, parse_math=False, fontsize=lettering.NAME_SIZE, color="0.3")
    figure.set_size_inches(whole_width, (height + MARGIN + words_down) * down + TITLE_HEIGHT * bool(title))
    first.figure_size = tuple(figure.get_size_inches())


def _single_panel_size(ax: "Axes") -> tuple[float, float]:
    overlay, (width, height) = overlay_of(ax), SINGLE_PANEL_SIZE
    if ax.get_aspect() == 1:
        return SQUARE_SIDE, SQUARE_SIDE
    if overlay.in_rows and len(overlay.categories) <= MOST_ROWS_GIVEN_ROOM:
        name_height = LINE_OF_NAME * lettering.lines_in(lettering.row_names(overlay))
        row_height = ROW_GAP + max(name_height, SERIES_IN_ROW * len(overlay.series))
        height = min(max(row_height * (len(overlay.categories) + 1), LEAST_ROWS_HEIGHT), MOST_ROWS_HEIGHT)
    return width, height


def _room_for_words(ax: "Axes") -> tuple[float, float]:
    """Return the inches, across and down, that a panel's names, legend and remarks need beyond the usual margin."""
    overlay, across, down = overlay_of(ax), 0.0, 0.0
    if overlay.in_rows:
        across += max(lettering.inches_for(lettering.row_names(overlay), lettering.NAME_SIZE) - MARGIN / 2, 0)
    if lettering.legend_is_beside(ax, own_figure=True):
        across += LEGEND_KEY_WIDTH + lettering.inches_for(lettering.legend_names(overlay), lettering.SMALL_SIZE)
    if overlay.subtitle is not None:
        down += LINE_OF_NAME * lettering.lines_in([overlay.subtitle.get_text()])
    return across, down
