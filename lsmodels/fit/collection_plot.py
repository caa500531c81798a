"""The plot of a collection of fits: a panel for each coefficient, with a row for each member."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from lsmodels.common import Array, check_choice
from lsmodels.errors import FitError
from lsmodels.report import plots
from lsmodels.report.panels import Panel
from lsmodels.report.plot_parts import PanelTexts

MOST_PANELS = 12  # in a figure, unless the user names more


def chosen_names(all_names: Sequence[str], names: str | Sequence[str] | None) -> list[str]:
    """Return the coefficients that the user named, or else all of them if they aren't too many for one figure."""
    if names is None and len(all_names) > MOST_PANELS:
        raise FitError(f"{len(all_names):,} panels are too many for one figure; choose coefficients with names=")
    chosen = list(all_names if names is None else [names] if isinstance(names, str) else names)
    if not chosen:
        raise FitError("there is no coefficient to plot")
    for name in chosen:
        check_choice("names", name, all_names)
    return chosen


def label_text(label: object) -> str:
    """Return a label as it is shown along an axis."""
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def interval_panels(
    labels: pd.Index, owner: Array, tidy: pd.DataFrame, names: Sequence[str], level: float, *, ratios: bool, sort: bool
) -> list[Panel]:
    """Return a panel for each name, from the members' stacked `tidy` tables and the `owner` of each row.

    With `sort`, each panel has the members in the order of its own estimates.
    """
    x_label = "exp(estimate)" if ratios else "Estimate"
    if "lower" in tidy:
        x_label += f" and {100 * level:g}% interval"
    shown = np.array([label_text(label) for label in labels], dtype=object)
    numbers = tidy.reindex(columns=["estimate", "lower", "upper"]).to_numpy(dtype=float)
    panels: list[Panel] = []
    for name in names:
        rows = (tidy["term"] == name).to_numpy()
        values = np.full((len(labels), 3), np.nan)
        values[owner[rows]] = numbers[rows]
        order = np.argsort(values[:, 0], kind="stable") if sort else np.arange(len(labels))
        centre, lower, upper = values[order].T
        texts = PanelTexts(name, x_label, ", ".join(map(str, labels.names)))
        ends = {"centre": centre, "lower": lower, "upper": upper}
        panels.append(partial(plots.intervals, labels=shown[order].tolist(), **ends, texts=texts, ratios=ratios))
    return panels
