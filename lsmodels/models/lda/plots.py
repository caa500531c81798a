"""The plot of the discriminants' scores."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from lsmodels.common import Array
from lsmodels.models.lda.tables import RuleTables
from lsmodels.report.overlay import overlay_of
from lsmodels.report.panels import Panel
from lsmodels.report.plot_parts import MOST_COLOURS, PanelTexts, add_points, add_texts, halo

if TYPE_CHECKING:  # matplotlib is an extra
    from matplotlib.axes import Axes

TITLE = "Discriminant scores"
BIN_WIDTH = 0.4  # in standard deviations within a class, so that each class covers about a dozen bins
MOST_BINS = 200  # where the classes lie so far apart that those would be more


def scores_panel(tables: RuleTables, scores: Array, codes: Array, weights: Array) -> Panel:
    """Return the panel for rows of these scores, classes and weights."""
    labels = [
        f"{name} ({share:.1%} of the spread between classes)" for name, share in tables.discriminants()["share"].items()
    ]
    if len(labels) == 1:
        texts = PanelTexts(TITLE, "LD1", "Cases")
        return partial(
            _histograms, classes=tables.classes, scores=scores[:, 0], codes=codes, weights=weights, texts=texts
        )
    return partial(_points, classes=tables.classes, scores=scores, codes=codes, texts=PanelTexts(TITLE, *labels[:2]))


def _points(ax: "Axes", classes: tuple[str, ...], scores: Array, codes: Array, texts: PanelTexts) -> None:
    """Where the classes are too many to tell by colour, each is named at its centre."""
    for position, label in enumerate(classes):
        x, y = scores[codes == position, :2].T
        add_points(ax, x, y, overlay_of(ax).new_series(label if len(classes) <= MOST_COLOURS else ""))
        if len(classes) > MOST_COLOURS:
            ax.text(x.mean(), y.mean(), label, ha="center", parse_math=False, path_effects=halo(), zorder=4)
    add_texts(ax, texts)


def _histograms(
    ax: "Axes", classes: tuple[str, ...], scores: Array, codes: Array, weights: Array, texts: PanelTexts
) -> None:
    edges = np.histogram_bin_edges(scores, int(min(np.ptp(scores) / BIN_WIDTH + 1, MOST_BINS)))
    for position, label in enumerate(classes):
        series = overlay_of(ax).new_series(label if len(classes) <= MOST_COLOURS else "")
        cases = np.histogram(scores[codes == position], edges, weights=weights[codes == position])[0]
        series.handle = ax.stairs(cases, edges, fill=True, color=series.colour, alpha=0.55)
    add_texts(ax, texts)
