"""A report is paragraphs and tables of strings. It renders as text, HTML, Markdown or LaTeX, escaping as each needs."""

from collections.abc import Callable, Sequence

from lsmodels.common import printable
from lsmodels.report import as_html, as_latex, as_markdown, as_text
from lsmodels.report.grid import Grid, Paragraph


class Report:
    """Paragraphs and tables, such as a summary. It prints as text, and shows as HTML in a notebook."""

    def __init__(self, blocks: Sequence[Paragraph | Grid]) -> None:
        self._blocks = [block for block in blocks if block]

    def _render(self, paragraph: Callable[[Paragraph], str], table: Callable[[Grid], str]) -> list[str]:
        return [table(block) if isinstance(block, Grid) else paragraph(block) for block in self._blocks]

    def to_text(self) -> str:
        """Return the report in columns, for a fixed-width font."""
        return "\n\n".join(self._render(as_text.paragraph, as_text.table))

    def to_html(self) -> str:
        """Return an HTML fragment that takes its colours from the page."""
        return as_html.fragment(self._render(as_html.paragraph, as_html.table))

    def to_markdown(self) -> str:
        """Return Markdown with pipe tables."""
        return "\n\n".join(self._render(as_markdown.paragraph, as_markdown.table))

    def to_latex(self) -> str:
        """Return a LaTeX fragment that needs no package."""
        return "\n\n".join(self._render(as_latex.paragraph, as_latex.table))

    def __str__(self) -> str:
        return printable(self.to_text())

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self.to_html()

    def __contains__(self, text: str) -> bool:
        return text in self.to_text()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Report) and self.to_text() == other.to_text()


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
