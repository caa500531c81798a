"""Paragraphs and tables as HTML. All styles are inline, and all colours come from the page, so any theme will do."""

import html
from collections.abc import Sequence

from lsmodels.report.grid import Grid, Paragraph, one_line
from lsmodels.report.side_by_side import Cell, Room, SideBySide

_RULE = "1px solid rgba(128,128,128,0.7)"
_PADDING = "padding:0.15em 0.55em"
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
    header = _row(grid, grid.header, "th", border=f";border-bottom:{_RULE}")
    rows = [
        _row(grid, cells, "td", border=f";border-top:{_RULE}" if position == grid.rule else "")
        for position, cells in enumerate(grid.rows)
    ]
    return _table(header, rows, grid.caption, grid.legend, _TABLE_STYLE)


def side_by_side(sheet: SideBySide) -> str:
    """Return a table whose numbers line up on their points, with one cell for each, so that it can be copied."""
    sheet = sheet.wrapped()
    rooms = sheet.rooms()
    header = _centred_row("", list(map(_escape, sheet.titles)), "th", f";border-bottom:{_RULE}")
    rows = [
        _centred_row(
            _escape(row.label),
            list(map(_cell, row.cells, rooms)),
            "td",
            f";border-top:{_RULE}" if position == sheet.rule else "",
        )
        for position, row in enumerate(sheet.rows)
    ]
    style = f"{_TABLE_STYLE};border-top:{_RULE};border-bottom:{_RULE}"
    return _table(header, rows, sheet.caption, sheet.legend, style)


def _centred_row(label: str, cells: Sequence[str], tag: str, border: str) -> str:
    """Return one row of a label and cells that are HTML already."""
    parts = [f'<{tag} style="text-align:left;{_PADDING}{border}">{label}</{tag}>']
    parts += [
        f'<{tag} style="text-align:center;white-space:nowrap;{_PADDING}{border}">{cell}</{tag}>' for cell in cells
    ]
    return "<tr>" + "".join(parts) + "</tr>"


def _cell(cell: Cell, room: Room) -> str:
    """Return a cell's content. A number is two boxes, measured in digits: its sign and bracket, and the rest."""
    mark = _raised(_escape(cell.mark)) if cell.mark.strip("*") else cell.mark  # stars stand high already
    if not cell.is_number:
        return _escape(cell.signed_text) + mark
    parts = cell.parts()
    power = "&#215;10" + _raised(_signed(parts.exponent)) if parts.exponent else ""
    rest = parts.whole + parts.fraction + power + _escape(parts.closing) + mark
    boxes = (
        ("right", room.before - len(parts.whole), _signed(parts.opening)),
        ("left", len(parts.whole) + room.typeset_after, rest),
    )
    return "".join(
        f'<span style="display:inline-block;text-align:{side};min-width:{width}ch">{content}</span>'
        for side, width, content in boxes
    )


def _raised(content: str) -> str:
    return f'<sup style="line-height:0">{content}</sup>'


def _signed(text: str) -> str:
    return _escape(text).replace("-", "&#8722;")  # a true minus sign


def _table(header: str, rows: Sequence[str], caption: str, legend: Paragraph, style: str) -> str:
    lines = [f'<table style="{style}">']
    if caption:
        lines.append(f'<caption style="{_CAPTION_STYLE}">{_escape(caption)}</caption>')
    lines += [f"<thead>{header}</thead>", "<tbody>", *rows, "</tbody></table>"]
    if legend:
        lines.append(paragraph(legend, _LEGEND_STYLE))
    return "\n".join(lines)


def _row(grid: Grid, cells: Sequence[str], tag: str, border: str) -> str:
    """Return one row, whose cells have this tag, and `border` at the end of their style."""
    is_short = len(cells) < len(grid.header)
    parts = []
    for column, cell in enumerate(cells):
        runs_on = is_short and column == len(cells) - 1
        colspan = f' colspan="{len(grid.header) - column}"' if runs_on else ""
        side = "left" if runs_on or column in grid.left else "right"
        style = f"text-align:{side};{_PADDING}{border}"
        parts.append(f'<{tag}{colspan} style="{style}">{_escape(cell)}</{tag}>')
    return "<tr>" + "".join(parts) + "</tr>"


def _escape(text: str) -> str:
    # A notebook's MathJax pairs up dollar signs, but not across elements.
    return html.escape(one_line(text).strip()).replace("$", "<span>$</span>")
