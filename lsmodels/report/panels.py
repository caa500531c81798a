"""A plot is a list of panels, and this lays them out on a figure."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from lsmodels.common import Array
from lsmodels.errors import ModelError

if TYPE_CHECKING:  # matplotlib is an extra
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Panel = Callable[["Axes"], None]  # it draws itself on the Axes that it is given

MOST_ACROSS = 3
# Sizes are in inches.
SINGLE_PANEL_SIZE = (6.0, 4.4)
PANEL_WIDTH = 4.3
PANEL_HEIGHT = 3.5
TITLE_HEIGHT = 0.3
TITLE_CHARACTERS_PER_INCH = 12  # a longer title would run off the figure, and is cut


def draw(panels: Sequence[Panel], ax: "Axes | Sequence[Axes] | Array | None", title: str = "") -> "Figure":
    """Draw the panels, and return their Figure without showing it.

    They go on the user's Axes, as far as those last, or else on a new Figure with this title.
    """
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ModelError("plots need matplotlib: install lsmodels with its plot extra") from None
    if ax is None:
        across = 2 if len(panels) == 4 else min(len(panels), MOST_ACROSS)  # four make a square
        down = math.ceil(len(panels) / across)
        size = SINGLE_PANEL_SIZE if len(panels) == 1 else (PANEL_WIDTH * across, PANEL_HEIGHT * down + TITLE_HEIGHT)
        figure = pyplot.figure(figsize=size, layout="constrained")
        figure.suptitle(_shortened(title, TITLE_CHARACTERS_PER_INCH * size[0]), parse_math=False, fontsize=10)
        all_axes = [figure.add_subplot(down, across, position + 1) for position in range(len(panels))]
    else:
        all_axes = list(np.ravel(ax))
    for panel, axes in zip(panels, all_axes, strict=False):
        panel(axes)
    return all_axes[0].figure


def _shortened(text: str, limit: float) -> str:
    if len(text) < limit:
        return text
    return text[: int(limit) - len("...")] + "..."
