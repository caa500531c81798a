"""How the summary and the plots of any mixed model show its random effects."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from lsmodels.common import Array, joined, listing
from lsmodels.models.lmer.function import RandomTerms, RelatedGrouping
from lsmodels.notes import Note
from lsmodels.report import numbers, plots
from lsmodels.report.grid import Grid
from lsmodels.report.panels import Panel
from lsmodels.report.plot_parts import PanelTexts

NORMAL_95 = 1.96  # standard errors on each side of a plotted effect


def groups_line(groupings: Sequence[RandomTerms]) -> str:
    return "Groups: " + ", ".join(f"{grouping.label} ({len(grouping.keys):,})" for grouping in groupings)


def singular_note(labels: Sequence[str]) -> Note:
    return Note(
        f"Singular fit: for {joined(labels)}, a variance is zero or a correlation is +1 or -1. That is a valid "
        "estimate; a simpler random part fits as well."
    )


def known_covariance_lines(groupings: Sequence[RelatedGrouping]) -> list[str]:
    return [
        f"Known covariance of {each.label}: {each.levels_with_rows:,} of {len(each.keys):,} levels have rows, with a "
        f"mean diagonal of {numbers.number(each.mean_diagonal)}"
        for each in groupings
    ]


def icc_lines(
    groupings: Sequence[RandomTerms], shares: Array, title: str = "Intraclass correlation (ICC)"
) -> list[str]:
    """Return the line on the groupings' shares of the variance, or none if those are NaN."""
    if np.isnan(shares).any():
        return []
    line = f"{title}: {shares.sum():.3f}"
    if len(shares) > 1:
        parts = [f"{each.label} {share:.3f}" for each, share in zip(groupings, shares, strict=True)]
        line += f" ({listing(parts)})"
    return [line]


def variance_grid(table: pd.DataFrame) -> Grid:
    """Return a fit's `varcomp` as its summary has it."""
    correlations = [
        " ".join(f"{value:5.2f}" for value in row if not math.isnan(value))
        for row in table.drop(columns=["group", "term", "variance", "sd"]).to_numpy(dtype=float)
    ]
    variances, sds = numbers.column(table["variance"].tolist()), numbers.column(table["sd"].tolist())
    return Grid(
        header=["Group", "Effect", "Variance", "Std. Dev.", "Corr" if any(correlations) else ""],
        rows=list(zip(table["group"], table["term"], variances, sds, correlations, strict=True)),
        caption="Random effects",
        left=(0, 1, 4),
    )


def effect_panels(table: pd.DataFrame) -> list[Panel]:
    """Plot a fit's `ranef`: the levels of each effect in order, with their 95% intervals."""
    panels: list[Panel] = []
    for (group, term), effects in table.groupby(["group", "term"], sort=False):
        ordered = effects.sort_values("estimate", ascending=False)
        centre, half_width = ordered["estimate"].to_numpy(), NORMAL_95 * ordered["std_error"].to_numpy()
        panel = partial(
            plots.intervals,
            labels=list(ordered["level"]),
            centre=centre,
            lower=centre - half_width,
            upper=centre + half_width,
            texts=PanelTexts(f"Random effects by {group}", term),
        )
        panels.append(panel)
    return panels
