"""Paragraphs and tables as plain text, in columns for a fixed-width font."""

import unicodedata
from collections.abc import Callable, Sequence

from lsmodels.report.grid import Grid, Paragraph, one_line
from lsmodels.report.side_by_side import Cell, Room, SideBySide

COLUMN_GAP = " "  # before each column of a table side by side, beyond the one space that all tables have


def paragraph(lines: Paragraph) -> str:
    return "\n".join(map(one_line, lines))


def table(grid: Grid) -> str:
    """Return a table under its caption and above its legend, with one space between its columns."""
    rows: list[Sequence[str]] = [grid.header, *grid.rows]
    all_text = "".join(map("".join, rows))
    plain = all_text.isascii() and all_text.isprintable()  # most tables are, and then no cell needs a closer look
    if not plain:
        rows = [[one_line(cell) for cell in row] for row in rows]
    widths = _column_widths(rows, len if plain else _display_width)
    justifiers = [str.ljust if column in grid.left else str.rjust for column in range(len(widths))]

    lines = []
    for row in rows:
        lengths = widths if plain else _padded_lengths(row, widths)
        cells = [justify(cell, length) for justify, cell, length in zip(justifiers, row, lengths, strict=False)]
        if len(row) < len(widths):
            cells[-1] = row[-1]  # it runs on across the remaining columns
        lines.append(" ".join(cells).rstrip())

    if grid.rule is not None:
        lines.insert(1 + grid.rule, "-" * (sum(widths) + len(widths) - 1))
    if grid.caption:
        lines.insert(0, one_line(grid.caption) + ":")
    if grid.legend:
        lines += ["---", paragraph(grid.legend)]
    return "\n".join(lines)


def side_by_side(sheet: SideBySide) -> str:
    """Return a table whose numbers line up on their points, with all else centred over them."""
    sheet = sheet.wrapped()
    columns = []
    for title, cells, room in zip(sheet.titles, sheet.columns(), sheet.rooms(), strict=True):
        texts = [one_line(title), *(_padded(cell, room) for cell in cells)]
        width = max(map(_display_width, texts))
        columns.append([COLUMN_GAP + " " * ((width - _display_width(text)) // 2) + text for text in texts])
    header, *rows = zip(["", *(row.label for row in sheet.rows)], *columns, strict=True)
    return table(Grid(header, rows, sheet.caption, tuple(range(len(header))), sheet.legend, sheet.rule))


def _padded(cell: Cell, room: Room) -> str:
    """Return a cell with its mark. All numbers of a column come out equally long."""
    text = one_line(f"{cell.text} {cell.mark}").rstrip()
    if not cell.is_number:
        return text
    return (" " * (room.before - len(cell.parts().before)) + text).ljust(room.before + room.after)


def _column_widths(rows: list[Sequence[str]], width_of: Callable[[str], int]) -> list[int]:
    """Return the width of each column, with the header as the first row. Of a short row only the first cell counts."""
    full_rows = [row for row in rows if len(row) == len(rows[0])]
    widths = [max(map(width_of, column)) for column in zip(*full_rows, strict=True)]
    widths[0] = max([width_of(row[0]) for row in rows])
    return widths


def _padded_lengths(row: Sequence[str], widths: list[int]) -> list[int]:
    """Return how many characters each cell must be padded to, so that it fills its column on the screen."""
    return [width + len(cell) - _display_width(cell) for width, cell in zip(widths, row, strict=False)]


def _display_width(text: str) -> int:
    """Return the places that a text takes on a terminal: none for an accent, and two for a wide Asian character."""
    if text.isascii():
        return len(text)
    width = 0
    for character in text:
        if not unicodedata.combining(character):
            width += 2 if unicodedata.east_asian_width(character) in ("W", "F") else 1
    return width
