"""Paragraphs and tables as Markdown, with pipe tables."""

import re

from lsmodels.report.grid import Grid, Paragraph, one_line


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
    rows.insert(1, alignments)

    parts = []
    if grid.caption:
        parts.append(f"**{escape(grid.caption)}**")
    parts.append("\n".join("| " + " | ".join(row) + " |" for row in rows))
    if legend := paragraph(grid.legend):
        parts.append(legend)
    return "\n\n".join(parts)
