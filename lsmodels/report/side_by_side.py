"""A table for print, with a column for each fit, in which numbers line up on their decimal points.

    (Intercept)    37.29 ***
                   (1.878)
    wt             -5.344 ***

Each format pads in its own way, from the `NumberParts` of a cell and the `Room` that its column needs.
"""

import itertools
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from lsmodels.report.grid import Paragraph, one_line

WIDEST_TEXT = 20  # characters; a longer text would push the numbers apart, so it takes several lines
SPACES_PER_DIGIT = 2  # in most proportional fonts
POWER_WIDTH = 2  # digits, by which ×10⁻⁷ is wider than e-07

_NUMBER = re.compile(r"(\(?[-<]?)([0-9]+)(\.[0-9]+|)(?:e([-+][0-9]+))?(\)?)")


class NumberParts(NamedTuple):
    """The parts of a number such as (-12.50e-07), which are "(-", "12", ".50", "-7" and ")"."""

    opening: str
    whole: str
    fraction: str
    exponent: str
    closing: str

    @property
    def before(self) -> str:
        """All that stands before the point."""
        return self.opening + self.whole

    @property
    def spaces_before(self) -> int:
        """The width of that in a proportional font, where a sign or bracket is about as wide as a space."""
        return len(self.opening) + SPACES_PER_DIGIT * len(self.whole)


class Cell(NamedTuple):
    """An entry of the table. Text is centred, and so is a number unless it is `aligned`."""

    text: str = ""
    mark: str = ""  # of significance
    aligned: bool = False

    @property
    def is_number(self) -> bool:
        """Whether it has a place in the line of points. NA and Inf have none."""
        return self.aligned and _NUMBER.fullmatch(self.text) is not None

    @property
    def signed_text(self) -> str:
        """The text, with true minus signs for the hyphens of negative numbers, as in an interval."""
        return re.sub(r"(?<![^\[ ])-(?=[0-9]|Inf)", "\N{MINUS SIGN}", self.text)

    def parts(self) -> NumberParts:
        match = _NUMBER.fullmatch(self.text)
        assert match is not None
        opening, whole, fraction, exponent, closing = match.groups("")
        return NumberParts(opening, whole, fraction, exponent and str(int(exponent)), closing)


class Room(NamedTuple):
    """The most that any number of a column needs, in characters unless it says otherwise."""

    before: int  # the point
    spaces_before: int  # the same in the spaces of a proportional font
    after: int  # from the point on, with a space and the mark
    typeset_after: int  # the same where an exponent is set as a power of ten


class TableRow(NamedTuple):
    label: str
    cells: Sequence[Cell]


@dataclass(frozen=True)
class SideBySide:
    """Rows of cells under a title for each column."""

    titles: Sequence[str]
    rows: Sequence[TableRow]
    rule: int | None  # the row that a line is drawn above
    caption: str
    legend: Paragraph

    def columns(self) -> list[list[Cell]]:
        return [[row.cells[column] for row in self.rows] for column in range(len(self.titles))]

    def rooms(self) -> list[Room]:
        """Return the room that the numbers of each column need."""
        return [_room([cell for cell in cells if cell.is_number]) for cells in self.columns()]

    def wrapped(self) -> "SideBySide":
        """Return the table with its long texts continued in further rows."""
        rows: list[TableRow] = []
        rule = None
        for position, row in enumerate(self.rows):
            if position == self.rule:
                rule = len(rows)
            lines = itertools.zip_longest(*map(_lines, row.cells), fillvalue=Cell())
            rows += [TableRow("" if number else row.label, cells) for number, cells in enumerate(lines)]
        return replace(self, rows=rows, rule=rule)


def _lines(cell: Cell) -> list[Cell]:
    """Return a cell for each line of a long text. What is in brackets stays together."""
    if len(cell.text) <= WIDEST_TEXT or cell.aligned:
        return [cell]
    tied = re.sub(r"\(.*?\)|\[.*?\]", lambda match: match[0].replace(" ", "\0"), one_line(cell.text))
    return [Cell(line.replace("\0", " ")) for line in textwrap.wrap(tied, WIDEST_TEXT, break_long_words=False)]


def _room(numbers: Sequence[Cell]) -> Room:
    needs = [Room(0, 0, 0, 0)]
    for cell in numbers:
        parts = cell.parts()
        after = len(f"{cell.text} {cell.mark}".rstrip()) - len(parts.before)
        needs.append(Room(len(parts.before), parts.spaces_before, after, after + POWER_WIDTH * bool(parts.exponent)))
    return Room(*map(max, zip(*needs, strict=True)))
