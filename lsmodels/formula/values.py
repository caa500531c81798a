"""What an expression evaluates to, and the conversions among these values.

Numbers are floats and float64 arrays, with NaN for missing. Conditions, categories and matrices have a class each.
`Value` is the union of them all.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from lsmodels.common import Array
from lsmodels.formula.breaks import distinct_and_positions
from lsmodels.formula.tree import number_text
from lsmodels.storage.declaration import stored

EXACT_INTEGER_LIMIT = 2**53  # below this a float64 holds every whole number, so all of its digits mean something
UNEQUAL_LENGTHS = "the columns or vectors in this expression differ in length"
SEVERAL_COLUMNS = "this expression has several columns where one is needed"

# Levels are found by sorting a column's text or its numbers, or else someone has declared them and their order.
LevelOrigin: TypeAlias = Literal["text", "number", "declared"]


@dataclass(frozen=True, eq=False)
class Logical:
    """This is a condition's truth in each row."""

    values: Array  # 0, 1 or NaN


@dataclass(frozen=True, eq=False)
class Columns:
    """This is a variable with several numeric columns, such as a spline basis."""

    values: Array  # rows by columns
    names: tuple[str, ...]


@dataclass(frozen=True)
class Contrast:
    """This is the coding that a formula asks for, as in `C(g, Sum)`."""

    kind: str
    reference: "Value" = None  # for treatment contrasts: the reference level, or its position counted from 0
    numbered: bool = False  # whether columns are named by the levels' positions, as by R's `contr.treatment(3)`
    how_many: int | None = None  # of the columns to keep, the first ones; None for all
    columns: tuple[tuple[float, ...], ...] = ()  # for the kind "given": each has a number for every level
    names: tuple[str, ...] = ()  # of those columns, if they have any


@stored("Levels", "labels", "origin", "ordered")
@dataclass(frozen=True)
class Levels:
    """These are the categories that a factor can take, in their order."""

    labels: tuple[str, ...]
    origin: LevelOrigin = "declared"
    ordered: bool = False


@dataclass(frozen=True, eq=False)
class Factor:
    """A factor is a categorical variable. Columns of text are factors too."""

    codes: Array  # each row's position among the levels, or -1 if it is missing
    levels: Levels
    contrast: Contrast | None = None
    unseen: frozenset[str] = frozenset()  # the levels that new rows have brought, and the training rows lacked

    @property
    def labels(self) -> tuple[str, ...]:
        return self.levels.labels

    @property
    def known_labels(self) -> tuple[str, ...]:
        """These are the levels of the training rows."""
        return tuple(label for label in self.labels if label not in self.unseen)

    def refuse_unseen(self) -> None:
        """Refuse a row whose level the training rows lacked, for a function that goes by the levels' positions."""
        if self.unseen:
            is_unseen = self.by_level([label in self.unseen for label in self.labels]) == 1
            if is_unseen.any():
                raise UnseenLevel(self.labels[self.codes[is_unseen.argmax()]])

    def recode(self, levels: Levels, *, extend: bool = False) -> "Factor":
        """Return the same values under other levels.

        A value that isn't among them becomes missing, or with `extend` a further level after them.
        """
        if levels.labels == self.labels:
            return replace(self, levels=levels)
        new_code = dict(zip(levels.labels, itertools.count()))
        if extend:
            for label in self.labels:
                new_code.setdefault(label, len(new_code))
            levels = replace(levels, labels=tuple(new_code))
        # Here and below, a last entry is appended for the code -1 to pick.
        by_old_code = np.array([*map(new_code.get, self.labels, itertools.repeat(-1)), -1], dtype=np.int32)
        return Factor(by_old_code.take(self.codes), levels, self.contrast, self.unseen)

    def by_level(self, values: Sequence[float] | Array) -> Array:
        """Return for each row the number that its level has in `values`, or NaN if it is missing."""
        by_row: Array = np.append(np.asarray(values, dtype=float), np.nan).take(self.codes)
        return by_row

    def text(self) -> Array:
        """Return each row's label, or None if it is missing."""
        by_row: Array = np.array([*self.labels, None], dtype=object)[self.codes]
        return by_row


BOOLEAN = Levels(("FALSE", "TRUE"))

# One number, or an array of them.
Numbers: TypeAlias = float | Array
# What a formula can spell out: 2.5, TRUE, "a" and NULL. NA is the number NaN.
Constant: TypeAlias = float | bool | str | None
# What one column of the data is read as.
ColumnValue: TypeAlias = Array | Logical | Factor
# What a variable of a model is: it has an entry for each row.
RowValues: TypeAlias = ColumnValue | Columns
# All that an expression can evaluate to. A tuple is a short list, such as c(1, 2) or 1:3.
Value: TypeAlias = Constant | RowValues | Contrast | tuple["Value", ...]


class Unusable(Exception):
    """A value doesn't suit an operation. The evaluator adds the place in the formula."""


class NotNumeric(Unusable):
    """Text or a factor stands where numbers are needed: the data's fault rather than the formula's."""

    def __init__(self, factor: Factor) -> None:
        super().__init__("expected numbers, not text or categories")
        self.factor = factor


class UnseenLevel(Unusable):
    """New rows have a level that the training rows lacked, where its position among the levels is needed."""


def level_label(value: object) -> str:
    """Return a value as the name of a level. 6, 6.0 and "6" are the same level."""
    if isinstance(value, str):
        return str(value)  # a plain str, also for NumPy's subclass
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, float | np.floating):
        if abs(float(value)) < EXACT_INTEGER_LIMIT and value % 1 == 0:
            return str(int(value))
        return number_text(float(value))
    return str(value)


def is_number_text(text: str) -> bool:
    """Return whether the text spells a number."""
    try:
        float(text)
    except ValueError:
        return False
    return True


def from_codes(codes: Array, labels: Sequence[str], origin: LevelOrigin) -> Factor:
    """Return a factor from codes into `labels`. Equal labels become one level, and text is sorted by code point."""
    in_order = dict.fromkeys(labels)  # unlike a set this keeps any order that they have, which makes sorting quick
    distinct = tuple(sorted(in_order) if origin == "text" else in_order)
    return Factor(codes, Levels(tuple(labels))).recode(Levels(distinct, origin))


def as_factor(value: Value) -> Factor:
    """Return a column as a factor. The levels of numbers are their distinct values, in increasing order."""
    if isinstance(value, Factor):
        return value
    if isinstance(value, Logical):
        return Factor(np.fmax(value.values, -1.0).astype(np.int32), BOOLEAN)  # `fmax` passes over NaN
    if not isinstance(value, np.ndarray) or value.ndim != 1:
        raise Unusable("a factor is made from a single column")
    distinct, codes = distinct_and_positions(value)
    codes[np.isnan(value)] = -1
    return from_codes(codes, [level_label(number) for number in distinct[~np.isnan(distinct)]], "number")


def numeric(value: Value) -> Numbers:
    """Return a value as an array of floats, or as a NumPy float, which unlike Python's can be divided by zero."""
    if isinstance(value, np.ndarray):
        return value
    if isinstance(value, Logical):
        return value.values
    if isinstance(value, Columns):
        if value.values.shape[1] == 1:
            return value.values[:, 0]
        raise Unusable(SEVERAL_COLUMNS)
    if isinstance(value, float | int):
        return np.float64(value)
    if isinstance(value, tuple) and all(isinstance(member, float | int) for member in value):
        return np.array(value, dtype=float)
    if isinstance(value, Factor):
        raise NotNumeric(value)
    raise Unusable(f"expected a number or a numeric column, not {value!r}")


def column(value: Value) -> Array:
    """Return a value as one numeric column, and refuse a single number."""
    numbers = numeric(value)
    if not isinstance(numbers, np.ndarray) or numbers.ndim != 1:
        raise Unusable("expected a column here, not a single number")
    return numbers


def whole_number(value: Value, name: str, least: int, most: int) -> int:
    """Return the argument that messages call `name` as an integer, and refuse one outside `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, float | int) or not least <= value <= most or value % 1:
        raise Unusable(f"{name} must be a whole number from {least} to {most:,}")
    return int(value)


def true_or_false(value: Value, name: str) -> bool:
    """Return the argument that messages call `name` as a bool. The numbers 0 and 1 are accepted too."""
    if not isinstance(value, bool | float) or value not in (0, 1):
        raise Unusable(f"{name} must be TRUE or FALSE")
    return bool(value)


def members(value: Value) -> tuple[Value, ...]:
    """Return the members of `c(...)` or of a column. A single constant is its own only member."""
    if isinstance(value, tuple):
        return value
    if isinstance(value, np.ndarray):
        return tuple(value.tolist())
    if isinstance(value, Factor):
        return tuple(value.text())
    if isinstance(value, str | float | int):
        return (value,)
    raise Unusable("expected constants, as in c(1, 2)")
