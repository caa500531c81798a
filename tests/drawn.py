"""Read back what a plot has drawn."""

import numpy as np
from matplotlib.collections import LineCollection


def marked(ax):
    """The x and y of each set of points, but for the rings around outliers."""
    lines = (line for line in ax.lines if line.get_marker() == "o" and line.get_markeredgecolor() != "0.1")
    return [line.get_xydata().T for line in lines]


def curves(ax):
    return [line.get_xydata().T for line in ax.lines if line.get_linestyle() == "-"]


def bars(ax, axis=0):
    """The lower and the upper ends of each series' intervals, along the x axis (0) or the y axis (1)."""
    collections = (found for found in ax.collections if isinstance(found, LineCollection))
    return [np.array([path.vertices[:, axis] for path in found.get_paths()]).T for found in collections]


def band(ax, x, position=0):
    """The lower and the upper edge of a band, at values of its grid."""
    corners = ax.collections[position].get_paths()[0].vertices
    return np.array([[edge(corners[corners[:, 0] == value, 1]) for value in x] for edge in (min, max)])


def plain(texts):
    return [text.get_text().replace("\n", " ") for text in texts]


def legend(ax):
    return [] if ax.get_legend() is None else plain(ax.get_legend().get_texts())


def words(ax):
    return plain(ax.texts)
