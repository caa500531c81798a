"""The panels of a fit to several classes."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from lsmodels.common import Array
from lsmodels.report.overlay import overlay_of

if TYPE_CHECKING:  # matplotlib is an extra
    from matplotlib.axes import Axes

BinaryPlot = Callable[["Axes", Array, Array, Array], None]  # of the fitted values, the observed ones and the weights


def of_one_class(ax: "Axes", draw: BinaryPlot, label: str, fitted: Array, observed: Array, weights: Array) -> None:
    """Draw a plot of a binary response for one class against all the others, and name the class in its title."""
    draw(ax, fitted, observed, weights)
    overlay_of(ax).title += f": {label}"
