"""A report is paragraphs and tables of strings. It renders as text, HTML, Markdown or LaTeX, escaping as each needs."""

import html
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from lsmodels.common import printable


@dataclass(frozen=True)
class Grid:
    """A table. A row with fewer cells than the header runs its last cell across the rest."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    left: tuple[int, ...] = (0,)  # the columns that are aligned left
    legend: Sequence[str] = ()
    rule: int | None = None  # the row that a line is drawn above


Paragraph = Sequence[str]


class Report:
    """Prints as text, and shows as HTML in a notebook."""

    def __init__(self, blocks: Sequence[Paragraph | Grid]) -> None:
        self._blocks = [block for block in blocks if block]

    def to_text(self) -> str:
        """The report in columns, for a fixed-width font."""
        return "\n\n".join("\n".join(_text_grid(b) if isinstance(b, Grid) else map(_line, b)) for b in self._blocks)

    def to_html(self) -> str:
        """An HTML fragment that takes its colours from the page."""
        parts = [_html_grid(b) if isinstance(b, Grid) else _html_paragraph(b, "0.6em 0") for b in self._blocks]
        return '<div class="lsmodels tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"

    def to_markdown(self) -> str:
        """Markdown with pipe tables."""
        return "\n\n".join(_markdown_grid(b) if isinstance(b, Grid) else _markdown_paragraph(b) for b in self._blocks)

    def to_latex(self) -> str:
        """A LaTeX fragment that needs no package."""
        return "\n\n".join(_latex_grid(b) if isinstance(b, Grid) else _latex_paragraph(b) for b in self._blocks)

    def __str__(self) -> str:
        return printable(self.to_text())

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self.to_html()

    def __contains__(self, text: str) -> bool:
        return text in self.to_text()

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, Report) and self.to_text() == other.to_text()


class Printable:
    """A result that prints and renders as its report."""

    def _report(self) -> Report:
        raise NotImplementedError

    def summary(self) -> Report:
        """The result as a report, with `to_html`, `to_markdown` and `to_latex`."""
        return self._report()

    def __repr__(self) -> str:
        return str(self._report())

    def _repr_html_(self) -> str:
        return self._report().to_html()


def _line(text: str) -> str:
    """Control characters would break a table's lines or drive the terminal."""
    return text if text.isprintable() else re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", text)


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def _text_grid(grid: Grid) -> list[str]:
    count = len(grid.header)
    rows: Sequence[Sequence[str]] = [grid.header, *grid.rows]
    plain = (text := "".join(map("".join, rows))).isascii() and text.isprintable()
    rows, width = (rows, len) if plain else ([list(map(_line, row)) for row in rows], _width)
    widths = [max(map(width, column)) for column in zip(*(row for row in rows if len(row) == count), strict=True)]
    widths[0] = max([width(row[0]) for row in rows])
    pads, lines = [str.ljust if at in grid.left else str.rjust for at in range(count)], []
    for row in rows:
        sizes = widths if plain else [size + len(cell) - width(cell) for size, cell in zip(widths, row, strict=False)]
        cells = [pad(cell, size) for pad, cell, size in zip(pads, row, sizes, strict=False)]
        lines.append(" ".join(cells if len(row) == count else [*cells[:-1], row[-1]]).rstrip())
    if grid.rule is not None:
        lines.insert(grid.rule + 1, "-" * (sum(widths) + count - 1))
    caption = [_line(grid.caption) + ":"] if grid.caption else []
    return [*caption, *lines, *(["---", *map(_line, grid.legend)] if grid.legend else [])]


def _html_text(text: str) -> str:
    # A notebook's MathJax pairs up dollar signs, but not across elements.
    return html.escape(_line(text).strip()).replace("$", "<span>$</span>")


def _html_paragraph(lines: Paragraph, margin: str, style: str = "") -> str:
    return f'<p style="margin:{margin}{style}">' + "<br>".join(map(_html_text, lines)) + "</p>"


def _html_grid(grid: Grid) -> str:
    def row(cells: Sequence[str], tag: str, style: str) -> str:
        parts = []
        for at, cell in enumerate(cells):
            spans = at == len(cells) - 1 < len(grid.header) - 1
            span = f' colspan="{len(grid.header) - at}"' if spans else ""
            side = "left" if spans or at in grid.left else "right"
            parts.append(
                f'<{tag}{span} style="text-align:{side};padding:0.15em 0.55em{style}">{_html_text(cell)}</{tag}>'
            )
        return "<tr>" + "".join(parts) + "</tr>"

    line = "1px solid rgba(128,128,128,0.7)"
    caption = (
        "<caption "
        f'style="caption-side:top;text-align:left;font-weight:bold;color:inherit">{_html_text(grid.caption)}</caption>'
    )
    body = [row(cells, "td", f";border-top:{line}" if at == grid.rule else "") for at, cells in enumerate(grid.rows)]
    return "\n".join(
        [
            '<table style="border-collapse:collapse;margin:0.6em 0;color:inherit;font-variant-numeric:tabular-nums">',
            *[caption] * bool(grid.caption),
            f"<thead>{row(grid.header, 'th', f';border-bottom:{line}')}</thead>",
            "<tbody>",
            *body,
            "</tbody></table>",
            *[_html_paragraph(grid.legend, "0", ";font-size:85%;opacity:0.8")] * bool(grid.legend),
        ]
    )


def markdown_text(text: str) -> str:
    escaped = re.sub(r"([\\`*_\[\]|$~^#])", r"\\\1", _line(text).strip())
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _markdown_paragraph(lines: Paragraph) -> str:
    return "  \n".join(re.sub(r"^([-+=])", r"\\\1", markdown_text(line)) for line in lines)


def _markdown_grid(grid: Grid) -> str:
    count = len(grid.header)
    rows = [[*map(markdown_text, row), *[""] * (count - len(row))] for row in (grid.header, *grid.rows)]
    rows.insert(1, [":--" if at in grid.left else "--:" for at in range(count)])
    table = "\n".join("| " + " | ".join(row) + " |" for row in rows)
    return "\n\n".join(
        filter(None, [grid.caption and f"**{markdown_text(grid.caption)}**", table, _markdown_paragraph(grid.legend)])
    )


_LATEX = str.maketrans(
    {
        **{character: "\\" + character for character in "&%$#_{}"},
        **{character: "{" + character + "}" for character in "[]*"},  # each has a meaning after \\
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


def _latex_text(text: str) -> str:
    return _line(text).strip().translate(_LATEX)


def _latex_paragraph(lines: Paragraph) -> str:
    return "\\noindent " + "\\\\\n".join(map(_latex_text, lines))


def _latex_grid(grid: Grid) -> str:
    count = len(grid.header)

    def row(cells: Sequence[str]) -> str:
        texts = [_latex_text(cell) for cell in cells]
        if len(texts) < count:
            texts[-1] = f"\\multicolumn{{{count - len(texts) + 1}}}{{l}}{{{texts[-1]}}}"
        return " & ".join(texts) + " \\\\"

    body = [("\\hline\n" if at == grid.rule else "") + row(cells) for at, cells in enumerate(grid.rows)]
    columns = "".join("l" if at in grid.left else "r" for at in range(count))
    table = [
        f"\\noindent\\begin{{tabular}}{{{columns}}}",
        "\\hline",
        row(grid.header),
        "\\hline",
        *body,
        "\\hline",
        "\\end{tabular}",
    ]
    caption = grid.caption and f"\\noindent\\textbf{{{_latex_text(grid.caption)}}}"
    return "\n\n".join(filter(None, [caption, "\n".join(table), _latex_paragraph(grid.legend) if grid.legend else ""]))
