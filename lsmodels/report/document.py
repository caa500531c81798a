"""A report is paragraphs and tables of strings. It renders as text, HTML, Markdown or LaTeX, escaping as each needs."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol

from lsmodels.common import printable
from lsmodels.habits.directions import refuse_member
from lsmodels.report import as_html, as_latex, as_markdown, as_text
from lsmodels.report.grid import Grid, Paragraph
from lsmodels.report.side_by_side import SideBySide


class _Form(Protocol):
    """One of the modules `as_text`, `as_html`, `as_markdown` and `as_latex`."""

    def paragraph(self, lines: Paragraph) -> str: ...
    def table(self, grid: Grid) -> str: ...
    def side_by_side(self, sheet: SideBySide) -> str: ...


class Report:
    """A summary or another result that is laid out for reading. It prints as text, and shows as HTML in a notebook.

    `"some words" in report` searches its text.
    """

    def __init__(self, blocks: Sequence[Paragraph | Grid | SideBySide]) -> None:
        self._blocks = [block for block in blocks if block]

    def _render(self, form: _Form) -> list[str]:
        parts = []
        for block in self._blocks:
            if isinstance(block, Grid):
                parts.append(form.table(block))
            elif isinstance(block, SideBySide):
                parts.append(form.side_by_side(block))
            else:
                parts.append(form.paragraph(block))
        return parts

    def to_text(self) -> str:
        """Return the report as plain text, aligned for a fixed-width font. This is what `print` shows."""
        return "\n\n".join(self._render(as_text))

    def to_html(self) -> str:
        """Return the report as a fragment of HTML, which takes its colours from the page."""
        return as_html.fragment(self._render(as_html))

    def to_markdown(self) -> str:
        """Return the report as Markdown, with pipe tables."""
        return "\n\n".join(self._render(as_markdown))

    def to_latex(self) -> str:
        """Return the report as a fragment of LaTeX, which needs no package."""
        return "\n\n".join(self._render(as_latex))

    def __str__(self) -> str:
        return printable(self.to_text())

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self.to_html()

    def __contains__(self, text: str) -> bool:
        return text in self.to_text()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Report) and self.to_text() == other.to_text()

    if not TYPE_CHECKING:  # a type checker that saw this would let any name pass

        def __getattr__(self, name: str) -> object:
            refuse_member(self, name, Report, "report")


class Printable:
    """A base class for results that print and render as their report. A subclass supplies `_report`."""

    def _report(self) -> Report:
        raise NotImplementedError

    def summary(self) -> Report:
        """Return the result as a report, which has `to_html`, `to_markdown` and `to_latex`."""
        return self._report()

    def __repr__(self) -> str:
        return str(self._report())

    def _repr_html_(self) -> str:
        return self._report().to_html()
