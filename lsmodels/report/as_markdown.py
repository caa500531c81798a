"""Paragraphs and tables as Markdown, with pipe tables."""

import re

from lsmodels.report.grid import Grid, Paragraph, one_line
from lsmodels.report.side_by_side import Cell, Room, SideBySide


def escape(text: str) -> str:
    """Return the text so that no character of it is read as Markdown, as mathematics or as HTML."""
    escaped = re.sub(r"([\\`*_\[\]|$~^#])", r"\\\1", one_line(text).strip())
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def paragraph(lines: Paragraph) -> str:
    """Return the lines with their breaks kept. A leading -, + or = would make a list or a heading, so it is escaped."""
    return "  \n".join(re.sub(r"^([-+=])", r"\\\1", escape(line)) for line in lines)


def table(grid: Grid) -> str:
    """Return a table between its caption and its legend. Markdown has no cells that span, so short rows are filled."""
    count = len(grid.header)
    rows = [[escape(cell) for cell in row] + [""] * (count - len(row)) for row in (grid.header, *grid.rows)]
    alignments = [":--" if column in grid.left else "--:" for column in range(count)]
    return _pipe_table(rows, alignments, grid.caption, grid.legend)


def side_by_side(sheet: SideBySide) -> str:
    """Return a table whose numbers are indented, so that their points line up as nearly as the font allows."""
    rooms = sheet.rooms()
    rows = [["", *map(escape, sheet.titles)]]
    rows += [[escape(row.label), *map(_indented, row.cells, rooms)] for row in sheet.rows]
    return _pipe_table(rows, [":--"] * len(rows[0]), sheet.caption, sheet.legend)


def _indented(cell: Cell, room: Room) -> str:
    """Return a cell after its indent. Spaces of other widths would fit better, but stop pdfLaTeX after pandoc."""
    gap = " " if cell.mark.strip("*") else ""  # a mark can't be raised, and any but stars would run into the number
    text = escape(cell.text + gap + cell.mark)
    if not cell.is_number:
        return text
    return "&nbsp;" * (room.spaces_before - cell.parts().spaces_before) + text


def _pipe_table(rows: list[list[str]], alignments: list[str], caption: str, legend: Paragraph) -> str:
    """Return a table of cells that are escaped already, with its header as the first row."""
    parts = []
    if caption:
        parts.append(f"**{escape(caption)}**")
    parts.append("\n".join("| " + " | ".join(row) + " |" for row in (rows[0], alignments, *rows[1:])))
    if legend:
        parts.append(paragraph(legend))
    return "\n\n".join(parts)
