"""What has been drawn on an Axes so far, so that a further fit gets its own colour, its own place and a legend.

A panel asks `overlay_of(ax)` for a new series for each set of points or curve that it draws. What depends on all the
series together, such as the legend and the names along an axis, is written afterwards, by `lettering.finish`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from lsmodels.common import Array

if TYPE_CHECKING:  # matplotlib is an extra
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_ATTRIBUTE = "lsmodels_overlay"  # of an Axes


@dataclass
class Layer:
    """One fit's part of an Axes."""

    label: str | None = None  # the user's name for the fit
    traits: Mapping[str, str] = field(default_factory=dict)  # what might tell it from others, such as its formula
    remark: str = ""  # what a reader must know, such as the values that were held fixed


@dataclass
class DrawnSeries:
    """Some points or a curve in one colour, with an entry in the legend."""

    layer: int
    name: str  # among the series of its fit; empty if it needs none
    colour: str
    handle: "Artist | None" = None  # what the legend shows of it
    accents: list["Artist"] = field(default_factory=list)  # what takes its colour once there are several fits
    dodging: list["Artist"] = field(default_factory=list)  # what moves aside for other series in the same category
    words: list["Artist"] = field(default_factory=list)  # texts in the place of estimates, which move with those


@dataclass
class Overlay:
    """The fits on one Axes."""

    background: "Artist"  # clearing an Axes replaces this, which shows that the record is out of date
    layers: list[Layer] = field(default_factory=list)
    series: list[DrawnSeries] = field(default_factory=list)
    categories: dict[str, int] = field(default_factory=dict)  # the place of each name along an axis
    in_rows: bool = False  # whether those run down the y axis, and not along the x axis
    name_places: list[Array] = field(default_factory=list)  # where the names of outliers stand
    observations: set[int] = field(default_factory=set)  # a checksum of each set of rows that lies under a curve
    figure_size: tuple[float, ...] = ()  # what we made the figure; empty if it is the user's own
    legend_place: str = "best"  # in matplotlib's words, if it goes inside
    title: str = ""
    subtitle: "Artist | None" = None
    heading: "Artist | None" = None  # the title of a figure that we made
    heading_text: str = ""  # as we wrote it; the user may have changed it since

    def new_series(self, name: str = "", colour: str | None = None) -> DrawnSeries:
        """Return a series of the fit that is being drawn, by default in the next colour of matplotlib's cycle."""
        self.series.append(DrawnSeries(len(self.layers) - 1, name, colour or f"C{len(self.series)}"))
        return self.series[-1]

    def places(self, labels: Sequence[str], *, in_rows: bool) -> Array:
        """Return the place of each category. One that an earlier series had keeps its place, and its direction."""
        if not self.categories:
            self.in_rows = in_rows
        return np.array([self.categories.setdefault(label, len(self.categories)) for label in labels], dtype=float)

    def layer_names(self) -> list[str]:
        """Return a name for each fit: the user's, or else as few traits as tell the fits apart, or else a number."""
        if len(self.layers) == 1:
            return [self.layers[0].label or ""]
        names = [layer.label or "" for layer in self.layers]
        for key in dict.fromkeys(key for layer in self.layers for key in layer.traits):
            if len({layer.traits[key] for layer in self.layers if key in layer.traits}) < 2:
                continue
            longer = [
                layer.label or ", ".join(filter(None, [name, layer.traits.get(key)]))
                for name, layer in zip(names, self.layers, strict=True)
            ]
            if len(set(longer) - {""}) > len(set(names) - {""}):
                names = longer
        return [
            name if name and names.count(name) == 1 else f"Fit {number}: {name}".removesuffix(": ")
            for number, name in enumerate(names, start=1)
        ]


def overlay_of(ax: "Axes") -> Overlay:
    """Return the record of an Axes. It is kept on the Axes itself, so that both go when the figure is closed."""
    overlay: Overlay | None = getattr(ax, _ATTRIBUTE, None)
    if overlay is None or overlay.background is not ax.patch:
        overlay = Overlay(ax.patch)
        setattr(ax, _ATTRIBUTE, overlay)
    return overlay
