"""The table of estimates that `estimate`, `means`, `pairs` and `marginal_effects` give."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from lsmodels.common import Array
from lsmodels.report.document import Report
from lsmodels.report.estimate_plots import plot_estimates
from lsmodels.report.estimate_subject import Subject
from lsmodels.report.frames import ResultTable, frame_grid
from lsmodels.report.grid import Grid

if TYPE_CHECKING:  # matplotlib is an extra
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

NOISE = 1e-9  # standard errors; an estimate that is smaller is zero but for rounding


class EstimateTable(ResultTable):
    """The table that a fit's `estimate`, `means`, `pairs` and `marginal_effects` return. It is a `ResultTable`.

    Its first columns say what each row is. Then come `estimate`, `std_error`, `statistic`, `df`, `p_value`, `lower`
    and `upper`. The heading says what was averaged over or held fixed.
    """

    @staticmethod
    def of_estimates(
        labels: Iterable[tuple[str, Sequence[object]]],
        columns: Mapping[str, Array],
        digits: Array,
        heading: Sequence[str],
        subject: Subject,
    ) -> "EstimateTable":
        """Return a table. The `labels` after the subject's `of` become its `by`. A name that is taken gets a "_"."""
        labelled: dict[str, Sequence[object]] = {}
        for name, values in labels:
            while name in labelled or name in columns:
                name += "_"
            labelled[name] = values
        names = tuple(labelled)
        table = EstimateTable({**labelled, **columns})
        if subject.kind == "functions":
            table.index = pd.Index(labelled["term"])
        table.attrs["heading"] = list(heading)
        table.attrs["digits"] = tuple(digits.tolist())
        table.attrs["subject"] = subject._replace(of=names[: len(subject.of)], by=names[len(subject.of) :])
        return table

    @property
    def digits(self) -> pd.Series:
        """How many digits of each estimate can be trusted, as `Fit.conditioning` says of the coefficients."""
        return pd.Series(self.attrs["digits"], self.index, name="digits")

    def plot(self, *, ax: "Axes | None" = None, label: str | None = None) -> "Figure":
        """A matplotlib Figure of the estimates with their intervals. For pandas' plots, use `pd.DataFrame(table).plot`.

        Args:
            ax: The Axes to draw on. Tables that are drawn on the same Axes get their own colours and a legend.
            label: The name of this table in that legend.
        """
        return plot_estimates(pd.DataFrame(self), self.attrs["subject"], self._heading, ax, label)

    def _report(self) -> Report:
        shown = pd.DataFrame(self).copy()
        if {"estimate", "statistic"} <= set(shown) and not self.attrs["subject"].is_ratio:
            # Rounding error in a difference of equal means would put its whole column in powers of ten.
            is_noise = (shown["statistic"].abs() < NOISE) & (
                shown["estimate"].abs() < NOISE * shown.get("std_error", 0)
            )
            shown.loc[is_noise, ["estimate", "statistic"]] = 0.0
        grid = frame_grid(shown)
        # The labels say all that the index would.
        left = tuple(position - 1 for position in grid.left if position)
        return Report([self._heading, Grid(grid.header[1:], [row[1:] for row in grid.rows], "", left, grid.legend)])
