"""The plot of a table of estimates: a point and an interval for each row."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from lsmodels.report.estimate_subject import Subject
from lsmodels.report.panels import draw

if TYPE_CHECKING:  # matplotlib is an extra
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_estimates(table: pd.DataFrame, subject: Subject, heading: Sequence[str], ax: "Axes | None") -> "Figure":
    """Draw the table's rows from the top down."""

    def panel(axes: "Axes") -> None:
        rows = range(len(table))
        axes.hlines(rows, table["lower"], table["upper"])
        axes.plot(table["estimate"], rows, "o")
        labels = table[[*subject.of, *subject.by]].astype(str).agg(" ".join, axis=1)
        axes.set_yticks(rows, labels, parse_math=False)
        axes.set_xlabel(subject.quantity, parse_math=False)
        axes.set_xscale("log" if subject.is_ratio else "linear")
        axes.invert_yaxis()

    return draw([panel], ax, heading[0])
