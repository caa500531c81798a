"""Paragraphs and tables as HTML. All styles are inline, and all colours come from the page, so any theme will do."""

import html
from collections.abc import Sequence

from lsmodels.report.grid import Grid, Paragraph, one_line

_RULE = "1px solid rgba(128,128,128,0.7)"
_PARAGRAPH_STYLE = "margin:0.6em 0"
_TABLE_STYLE = "border-collapse:collapse;margin:0.6em 0;color:inherit;font-variant-numeric:tabular-nums"
_CAPTION_STYLE = "caption-side:top;text-align:left;font-weight:bold;color:inherit"
_LEGEND_STYLE = "margin:0;font-size:85%;opacity:0.8"


def fragment(parts: Sequence[str]) -> str:
    """Return rendered paragraphs and tables in one element, which asks MathJax to leave them alone."""
    return '<div class="lsmodels tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"


def paragraph(lines: Paragraph, style: str = _PARAGRAPH_STYLE) -> str:
    return f'<p style="{style}">' + "<br>".join(map(_escape, lines)) + "</p>"


def table(grid: Grid) -> str:
    """Return a table with its caption, followed by its legend."""
    lines = [f'<table style="{_TABLE_STYLE}">']
    if grid.caption:
        lines.append(f'<caption style="{_CAPTION_STYLE}">{_escape(grid.caption)}</caption>')
    header = _row(grid, grid.header, "th", border=f";border-bottom:{_RULE}")
    lines += [f"<thead>{header}</thead>", "<tbody>"]
    for position, cells in enumerate(grid.rows):
        lines.append(_row(grid, cells, "td", border=f";border-top:{_RULE}" if position == grid.rule else ""))
    lines.append("</tbody></table>")
    if grid.legend:
        lines.append(paragraph(grid.legend, _LEGEND_STYLE))
    return "\n".join(lines)


def _row(grid: Grid, cells: Sequence[str], tag: str, border: str) -> str:
    """Return one row, whose cells have this tag, and `border` at the end of their style."""
    is_short = len(cells) < len(grid.header)
    parts = []
    for column, cell in enumerate(cells):
        runs_on = is_short and column == len(cells) - 1
        colspan = f' colspan="{len(grid.header) - column}"' if runs_on else ""
        side = "left" if runs_on or column in grid.left else "right"
        style = f"text-align:{side};padding:0.15em 0.55em{border}"
        parts.append(f'<{tag}{colspan} style="{style}">{_escape(cell)}</{tag}>')
    return "<tr>" + "".join(parts) + "</tr>"


def _escape(text: str) -> str:
    # A notebook's MathJax pairs up dollar signs, but not across elements.
    return html.escape(one_line(text).strip()).replace("$", "<span>$</span>")
