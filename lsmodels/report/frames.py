"""A DataFrame of results that also renders as a report."""

import os
from collections.abc import Sequence
from typing import Any

import pandas as pd

from lsmodels.common import printable
from lsmodels.report import numbers
from lsmodels.report.document import Grid, Report, markdown_text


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


def _deliver(text: str, buf: Any, mode: str = "w", encoding: str | None = None) -> str | None:
    """As pandas does: return the text, or write it to an open file or a path."""
    if buf is None:
        return text
    if hasattr(buf, "write"):
        buf.write(text + "\n")
    else:
        with open(os.path.expanduser(buf), mode, encoding=encoding or "utf-8") as file:
            file.write(text + "\n")
    return None


def _markdown_cell(value: Any) -> Any:
    return markdown_text(value) if isinstance(value, str) else value


class ResultTable(pd.DataFrame):
    """A DataFrame that prints with its heading, and has `to_text`, `to_html`, `to_markdown` and `to_latex`.

    The last three take a path or an open file to write to. Given any of pandas' options of layout they are pandas' own,
    and still escape the names. What is derived from the table is a plain DataFrame.
    """

    @staticmethod
    def of(columns: dict[str, Any], index: Sequence[str], heading: Sequence[str], name: str = "term") -> "ResultTable":
        table = ResultTable(columns, index=pd.Index(index, name=name))
        table.attrs["heading"] = list(heading)
        return table

    @property
    def notes(self) -> tuple[str, ...]:
        """The remarks under the heading, such as why a p-value may not hold."""
        return tuple(line.removeprefix("Note: ") for line in self.attrs.get("heading", []) if line.startswith("Note: "))

    def _report(self) -> Report:
        return Report([self.attrs.get("heading", []), frame_grid(self)])

    def to_text(self) -> str:
        return self._report().to_text()

    def to_html(self, buf: Any = None, *args: Any, **options: Any) -> Any:
        if args or options.keys() - {"encoding"}:
            return super().to_html(buf, *args, **options)
        return _deliver(self._report().to_html(), buf, **options)

    def to_markdown(self, buf: Any = None, *args: Any, **options: Any) -> Any:
        if not args and not options.keys() - {"mode"}:
            return _deliver(self._report().to_markdown(), buf, **options)
        table = pd.DataFrame(self)
        if options.get("tablefmt", "pipe") in ("pipe", "github"):  # pandas escapes nothing, and has other formats too
            table = table.map(_markdown_cell).rename(index=_markdown_cell, columns=_markdown_cell)
        return table.to_markdown(buf, *args, **options)

    def to_latex(self, buf: Any = None, *args: Any, **options: Any) -> Any:
        if args or options.keys() - {"encoding"}:
            return super().to_latex(buf, *args, **{"escape": True, **options})
        return _deliver(self._report().to_latex(), buf, **options)

    def __repr__(self) -> str:
        return printable(self.to_text())

    def _repr_html_(self) -> str:
        return self._report().to_html()
