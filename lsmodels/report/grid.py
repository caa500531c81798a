"""The two things that a report is made of: paragraphs and tables, both of plain strings."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

Paragraph = Sequence[str]  # its lines


@dataclass(frozen=True)
class Grid:
    """A table. A row with fewer cells than the header runs its last cell across the rest."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    left: tuple[int, ...] = (0,)  # the columns that are aligned left
    legend: Sequence[str] = ()
    rule: int | None = None  # the row that a line is drawn above


class GridColumn(NamedTuple):
    """One column of a table that is being put together."""

    title: str
    cells: Sequence[str]
    left: bool = False  # whether it is aligned left


def grid_of_columns(
    columns: Sequence[GridColumn],
    caption: str,
    legend: Sequence[str],
    short_rows: Mapping[int, Sequence[Sequence[str]]] | None = None,
) -> Grid:
    """Return the table of some columns. `short_rows` go in before the rows whose positions are their keys."""
    rows: list[Sequence[str]] = list(zip(*[column.cells for column in columns], strict=True))
    if short_rows:
        for position in sorted(short_rows, reverse=True):
            rows[position:position] = short_rows[position]
    return Grid(
        header=[column.title for column in columns],
        rows=rows,
        caption=caption,
        left=tuple([position for position, column in enumerate(columns) if column.left]),
        legend=legend,
    )


def one_line(text: str) -> str:
    """Return the text with spaces for control characters, which would break a table or drive the terminal."""
    if text.isprintable():
        return text
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", text)
