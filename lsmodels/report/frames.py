"""A DataFrame of results that also renders as a report."""

import os
from collections.abc import Mapping, Sequence
from typing import IO, Any

import pandas as pd

from lsmodels.common import printable
from lsmodels.report import as_markdown, numbers
from lsmodels.report.document import Report
from lsmodels.report.grid import Grid, GridColumn, grid_of_columns

Destination = str | os.PathLike[str] | IO[str] | None  # a path or an open file to write to; None to return the text

# Significant digits, one more than a table of coefficients has.
DIGITS = 5
P_VALUE_DIGITS = 4
_NOTE = "Note: "


def frame_grid(frame: pd.DataFrame, caption: str = "") -> Grid:
    """Return a DataFrame as a table. Missing values are left blank, and a column named p_value gets stars."""
    columns = [GridColumn("", [str(label) for label in frame.index], left=True)]
    legend = []
    for name, series in frame.items():
        values = series.tolist()
        numeric = series.dtype.kind in "fi"
        if not numeric:
            texts = [str(value) for value in values]
        elif name == "p_value":
            texts = numbers.p_values(values, P_VALUE_DIGITS)
        else:
            texts = numbers.column(values, DIGITS)
        cells = ["" if missing else text for missing, text in zip(series.isna().tolist(), texts, strict=True)]
        columns.append(GridColumn(str(name), cells, left=not numeric))
        if name == "p_value" and series.dtype.kind == "f":
            columns.append(GridColumn("", [numbers.stars(p) for p in values], left=True))
            legend = [numbers.SIGNIFICANCE]
    return grid_of_columns(columns, caption, legend)


def _deliver(text: str, buf: Destination, mode: str = "w", encoding: str | None = None) -> str | None:
    """Return the text or, as pandas does, write it to an open file or a path."""
    if buf is None:
        return text
    if hasattr(buf, "write"):
        buf.write(text + "\n")
    else:
        with open(os.path.expanduser(buf), mode, encoding=encoding or "utf-8") as file:
            file.write(text + "\n")
    return None


def _markdown_cell(value: object) -> object:
    return as_markdown.escape(value) if isinstance(value, str) else value


class ResultTable(pd.DataFrame):
    """A table of results, such as an analysis of variance. It is a DataFrame that prints with its heading and notes.

    Whatever you derive from it, by selecting or rounding for example, is a plain DataFrame.
    """

    @staticmethod
    def of(
        columns: Mapping[str, object], index: Sequence[str], heading: Sequence[str], name: str = "term"
    ) -> "ResultTable":
        """Return a table with these lines above it, whose index has this `name`."""
        table = ResultTable(columns, index=pd.Index(index, name=name))
        table.attrs["heading"] = list(heading)
        return table

    @property
    def _heading(self) -> list[str]:
        return list(self.attrs.get("heading", []))

    @property
    def notes(self) -> tuple[str, ...]:
        """The remarks under the heading, such as why a p-value may not hold."""
        return tuple(line.removeprefix(_NOTE) for line in self._heading if line.startswith(_NOTE))

    def _report(self) -> Report:
        return Report([self._heading, frame_grid(self)])

    def to_text(self) -> str:
        """Return the table under its heading as plain text. This is what `print` shows."""
        return self._report().to_text()

    def to_html(self, buf: Destination = None, *args: object, **options: Any) -> str | None:
        """Return the table under its heading as HTML, or write it to `buf`, which is a path or an open file.

        Given any `args` or `options` of layout, this is pandas' own `to_html`, and still escapes the names.
        """
        if not args and options.keys() <= {"encoding"}:
            return _deliver(self._report().to_html(), buf, **options)
        by_pandas: str | None = super().to_html(buf, *args, **options)
        return by_pandas

    def to_markdown(self, buf: Destination = None, *args: object, **options: Any) -> str | None:
        """Return the table under its heading as Markdown, or write it to `buf`, which is a path or an open file.

        Given any `args` or `options` of layout, this is pandas' own `to_markdown`, and still escapes the names.
        """
        if not args and options.keys() <= {"mode"}:
            return _deliver(self._report().to_markdown(), buf, **options)
        table = pd.DataFrame(self)
        if options.get("tablefmt", "pipe") in ("pipe", "github"):  # pandas escapes nothing, and has other formats too
            table = table.map(_markdown_cell).rename(index=_markdown_cell, columns=_markdown_cell)
        by_pandas: str | None = table.to_markdown(buf, *args, **options)
        return by_pandas

    def to_latex(self, buf: Destination = None, *args: object, **options: Any) -> str | None:
        """Return the table under its heading as LaTeX, or write it to `buf`, which is a path or an open file.

        Given any `args` or `options` of layout, this is pandas' own `to_latex`, and still escapes the names.
        """
        if not args and options.keys() <= {"encoding"}:
            return _deliver(self._report().to_latex(), buf, **options)
        by_pandas: str | None = super().to_latex(buf, *args, **{"escape": True, **options})
        return by_pandas

    def __repr__(self) -> str:
        return printable(self.to_text())

    def _repr_html_(self) -> str:
        return self._report().to_html()
