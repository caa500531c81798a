"""A DataFrame of results that also renders as a report."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from lsmodels.common import printable
from lsmodels.report import numbers
from lsmodels.report.document import Grid, Report


def frame_grid(frame: pd.DataFrame, caption: str = "") -> Grid:
    """Missing numbers are left blank, and p-values get stars."""
    columns = [("", [str(label) for label in frame.index])]
    left, legend = [0], []
    for name, series in frame.items():
        values = series.tolist()
        if series.dtype.kind not in "fi":
            left.append(len(columns))
            texts = [str(value) for value in values]
        else:
            texts = numbers.p_values(values, 4) if name == "p_value" else numbers.column(values, 5)
        columns.append((str(name), ["" if pd.isna(value) else text for value, text in zip(values, texts, strict=True)]))
        if name == "p_value" and series.dtype.kind == "f":
            left.append(len(columns))
            columns.append(("", [numbers.stars(p) for p in values]))
            legend = [numbers.SIGNIFICANCE]
    rows = list(zip(*(cells for _, cells in columns), strict=True))
    return Grid([title for title, _ in columns], rows, caption, tuple(left), legend)


class ResultTable(pd.DataFrame):
    """A DataFrame that prints with its heading, and has `to_text`, `to_html`, `to_markdown` and `to_latex`.

    Given any of pandas' options, the last three are pandas' own. What is derived from it is a plain DataFrame.
    """

    @staticmethod
    def of(columns: dict[str, Any], index: Sequence[str], heading: Sequence[str], name: str = "term") -> "ResultTable":
        table = ResultTable(columns, index=pd.Index(index, name=name))
        table.attrs["heading"] = list(heading)
        return table

    def _report(self) -> Report:
        return Report([self.attrs.get("heading", []), frame_grid(self)])

    def to_text(self) -> str:
        return self._report().to_text()

    def to_html(self, *args: Any, **options: Any) -> Any:
        return super().to_html(*args, **options) if args or options else self._report().to_html()

    def to_markdown(self, *args: Any, **options: Any) -> Any:
        return super().to_markdown(*args, **options) if args or options else self._report().to_markdown()

    def to_latex(self, *args: Any, **options: Any) -> Any:
        return super().to_latex(*args, **options) if args or options else self._report().to_latex()

    def __repr__(self) -> str:
        return printable(self.to_text())

    def _repr_html_(self) -> str:
        return self._report().to_html()
