"""Signs that data was misread from a file or mistyped, and what to tell the user about them."""

import re
import unicodedata
from collections.abc import Collection
from numbers import Real

import pandas as pd

from lsmodels.common import Array, agree, closest, counted, listing
from lsmodels.design.data.deferred import read_all
from lsmodels.errors import DataError
from lsmodels.formula.scope import Advice
from lsmodels.formula.tree import quote_name
from lsmodels.notes import Note

# These two bound the time that the checks take on a column with very many levels.
LEVELS_TO_SAMPLE = 2_000  # about this many, evenly spaced, are tested for being numbers
MOST_LEVELS_TO_COMPARE = 10_000  # from this many on, no look-alikes are sought
# Two spellings that are about equally common, such as "a" and "A", are probably meant. So a level counts as a slip
# only if its look-alike has at least this many times its rows.
SLIP_RATIO = 5

# A header that was read as data is sought only in the top left corner of the frame, which bounds the work.
HEADER_ROWS = 10
HEADER_COLUMNS = 200
HEADER_CHARACTERS = 5_000  # of each row

# How much of the column names a message shows.
NAMES_SHOWN = 12
CHARACTERS_SHOWN = 60

_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_FORMATTED_NUMBER = re.compile(
    r"[-+(\u2212]?"  # a sign, or the bracket that accountants write for one
    r"[$€£¥]?\s?[-+]?"
    r"(\d[\d.,'\u2019\s]*|[.,]\d+)"  # digits, with any decimal mark and separator of thousands
    r"([eE][-+]?\d+)?"
    r"\s?[%$€£¥)-]?"
)
_CELL_BOUNDARY = re.compile(r"\s*[;\t|,'\"()\[\]]\s*")


def refuse_numbers_as_text(name: str, labels: tuple[str, ...], counts: Array) -> None:
    """Refuse a text column in which most levels, and most rows, look like numbers. `counts` has each level's rows.

    Such a column was nearly always misread from a file, and would fit as nonsense.
    """
    stride = max(len(labels) // LEVELS_TO_SAMPLE, 1)
    sampled = counts.nonzero()[0][::stride].tolist()
    numeric = [code for code in sampled if _FORMATTED_NUMBER.fullmatch(labels[code])]
    if not numeric or 2 * len(numeric) < len(sampled):
        return
    if 2 * counts[numeric].sum() <= counts[sampled].sum():
        return
    example = next((label for label in labels if not _PLAIN_NUMBER.fullmatch(label)), labels[numeric[0]])
    raise DataError(
        f"column {name!r} is text but holds mostly numbers; one value is {example!r}. Convert it (pd.to_numeric, or "
        f"decimal=, thousands= and na_values= when reading the file), or write factor({name}) to use it as categories"
    )


def look_alike_notes(name: str, labels: tuple[str, ...], counts: Array) -> list[Note]:
    """Return a warning if a rare level is a common one in another case or Unicode form, or with a stray full stop."""
    if len(labels) >= MOST_LEVELS_TO_COMPARE:
        return []
    spellings = [unicodedata.normalize("NFKC", label).casefold().rstrip(".\0") for label in labels]
    if len(set(spellings)) == len(labels):
        return []
    commonest: dict[str, tuple[int, str]] = {}
    for count, label, spelling in sorted(zip(counts.tolist(), labels, spellings, strict=True), reverse=True):
        usual_count, usual_label = commonest.setdefault(spelling, (count, label))
        if count > 0 and SLIP_RATIO * count <= usual_count:
            text = (
                f"{name} has the level {label!a} in {counted(count, 'row')}, which looks like {usual_label!a}. "
                "They count as different levels; if they are meant to be the same, correct the data."
            )
            return [Note(text, "model")]
    return []


def missing_column_advice(name: str, column_names: Collection[str], frame: pd.DataFrame) -> Advice:
    """Return the likely cause of a missing column, as the end of a sentence that says that it is missing."""
    for column_name in column_names:
        if advice := _advice_on_misread_name(name, column_name):
            return Advice(advice, names_cause=True)
    if (row := _row_with_header(name, frame)) is not None:
        text = f", but that name is in row {row + 1}; if the file has a title above its header, read it with skiprows="
        return Advice(text, names_cause=True)
    if nearest := closest(name, column_names):
        return Advice(f"; did you mean {quote_name(nearest)}?")
    if not column_names:
        return Advice("; it has no columns")
    opening = agree(column_names, "its only column is", "its columns are")
    return Advice(f"; {opening} {listing(list(map(repr, column_names)), NAMES_SHOWN)}")


def _advice_on_misread_name(name: str, column_name: str) -> str | None:
    """Return advice if `column_name` is `name` with debris around it, or is a whole header that wasn't split."""
    # The second prefix is the byte-order mark of UTF-8, read as Latin-1.
    if column_name.strip(" \t\u00a0\"'").removeprefix("\ufeff").removeprefix("ï»¿") == name:
        return (
            f", but there is {column_name!r}: strip the spaces or byte-order mark from the names "
            "(df.columns.str.strip())"
        )
    for separator in ";\t|,":
        if separator in column_name and name in [cell.strip(" \"'") for cell in column_name.split(separator)]:
            decimal = " (and perhaps decimal=',')" if separator == ";" else ""
            return (
                f", only {column_name[:CHARACTERS_SHOWN]!r}: the file's separator was misread; "
                f"read it with sep={separator!r}{decimal}"
            )
    return None


def _row_with_header(name: str, frame: pd.DataFrame) -> int | None:
    """Return the position of the first row that holds the name, in its index or its cells, split or not.

    A row that also has a number is data, in which the name is only some factor's level.
    """
    corner = read_all(frame.iloc[:HEADER_ROWS, :HEADER_COLUMNS])
    rows = zip(corner.index, corner.itertuples(index=False, name=None), strict=False)
    for position, row in enumerate(rows):
        has_number = any(isinstance(cell, Real) and not pd.isna(cell) for cell in row[1])
        if not has_number and name in _CELL_BOUNDARY.split(str(row)[:HEADER_CHARACTERS]):
            return position
    return None
