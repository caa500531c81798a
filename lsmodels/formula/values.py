"""What an expression evaluates to. Numbers are floats and float64 arrays, with NaN for missing; the rest is here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from lsmodels.common import Array
from lsmodels.formula.tree import number_text
from lsmodels.storage.declaration import stored


class Unusable(Exception):
    """A value doesn't suit an operation. The evaluator adds the place in the formula."""


@dataclass(frozen=True, eq=False)
class Logical:
    values: Array  # 0, 1 or NaN


@dataclass(frozen=True, eq=False)
class Columns:
    values: Array  # rows by columns
    names: tuple[str, ...]


@dataclass(frozen=True)
class Contrast:
    kind: str
    reference: Any = None


@stored("Levels", "labels", "origin", "ordered")
@dataclass(frozen=True)
class Levels:
    """`origin` is "text" or "number" for levels found by sorting such values, else "declared"."""

    labels: tuple[str, ...]
    origin: str = "declared"
    ordered: bool = False


@dataclass(frozen=True, eq=False)
class Factor:
    codes: Array  # -1 is missing
    levels: Levels
    contrast: Contrast | None = None

    @property
    def labels(self) -> tuple[str, ...]:
        return self.levels.labels

    def recode(self, levels: Levels, *, extend: bool = False) -> "Factor":
        """The same values under other levels. One that isn't among them is appended, or else becomes missing."""
        if levels.labels == self.labels:
            return Factor(self.codes, levels, self.contrast)
        position = {label: at for at, label in enumerate(levels.labels)}
        if extend:
            for label in self.labels:
                position.setdefault(label, len(position))
            levels = replace(levels, labels=tuple(position))
        table = np.array([*(position.get(label, -1) for label in self.labels), -1], dtype=np.int32)
        return Factor(table[self.codes], levels, self.contrast)

    def by_level(self, values: Sequence[Any] | Array) -> Array:
        """For each row the number that its level has in `values`."""
        return np.append(np.asarray(values, dtype=float), np.nan)[self.codes]

    def text(self) -> Array:
        return np.array([*self.labels, None], dtype=object)[self.codes]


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


def level_label(value: Any) -> str:
    """A value as the name of a level. 6, 6.0 and "6" are the same level."""
    if isinstance(value, str):
        return str(value)
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, int | np.integer):
        return str(value)
    if isinstance(value, float | np.floating):
        return str(int(value)) if abs(float(value)) < 2**53 and value % 1 == 0 else number_text(float(value))
    return str(value)


def from_codes(codes: Array, labels: Sequence[str], origin: str) -> Factor:
    """A factor whose labels may repeat; text levels are sorted by code point."""
    distinct = tuple(sorted(set(labels)) if origin == "text" else dict.fromkeys(labels))
    return Factor(codes, Levels(tuple(labels))).recode(Levels(distinct, origin))


def as_factor(value: Any) -> Factor:
    if isinstance(value, Factor):
        return value
    if isinstance(value, Logical):
        return Factor(np.nan_to_num(value.values, nan=-1).astype(np.int32), BOOLEAN)
    if not isinstance(value, np.ndarray) or value.ndim != 1:
        raise Unusable("a factor is made from a single column")
    distinct, codes = np.unique(value, return_inverse=True)
    codes[np.isnan(value)] = -1
    return from_codes(codes, [level_label(level) for level in distinct[~np.isnan(distinct)]], "number")


def numeric(value: Any) -> Any:
    """A value as a float or an array of floats."""
    if isinstance(value, np.ndarray):
        return value
    if isinstance(value, Logical):
        return value.values
    if isinstance(value, Columns):
        if value.values.shape[1] == 1:
            return value.values[:, 0]
        raise Unusable("this has several columns where one is needed")
    if isinstance(value, float | int):
        return np.float64(value)
    if isinstance(value, tuple) and all(isinstance(item, float | int) for item in value):
        return np.array(value, dtype=float)
    if isinstance(value, Factor):
        raise NotNumeric(value)
    raise Unusable(f"expected a number or a numeric column, not {value!r}")


class NotNumeric(Unusable):
    """Text or a factor stands where numbers are needed: the data's fault rather than the formula's."""

    def __init__(self, factor: Factor) -> None:
        super().__init__("expected numbers, not text or categories")
        self.factor = factor


def parses(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def column(value: Any) -> Array:
    """A value as one numeric column."""
    values = numeric(value)
    if np.ndim(values) != 1:
        raise Unusable("expected a column here, not a single number")
    return values


def whole(value: Any, name: str, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, float | int) or not least <= value <= most or value % 1:
        raise Unusable(f"{name} must be a whole number from {least} to {most:,}")
    return int(value)


def flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | float) or value not in (0, 1):
        raise Unusable(f"{name} must be TRUE or FALSE")
    return bool(value)


def items(value: Any) -> tuple[Any, ...]:
    """The members of `c(...)`, of an array, or a single constant."""
    if isinstance(value, tuple):
        return value
    if isinstance(value, np.ndarray):
        return tuple(value.tolist())
    if isinstance(value, Factor):
        return tuple(value.text())
    if isinstance(value, str | float | int):
        return (value,)
    raise Unusable("expected constants, as in c(1, 2)")
