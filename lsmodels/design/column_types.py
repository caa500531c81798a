"""One type for each column, where every partition comes with a type of its own.

`read_csv` in chunks finds each chunk's types from that chunk alone. A column of codes may be numbers in the first, text
in the second and empty in the third.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lsmodels.common import listing
from lsmodels.design.columns import refuse_numbers_as_text
from lsmodels.design.sources import Source
from lsmodels.design.table import Table, has_values
from lsmodels.design.times import DATE, DURATION, FACTOR, LOGICAL, NUMBER, is_date, plural
from lsmodels.errors import DataError
from lsmodels.formula.evaluate import TransformState
from lsmodels.formula.levels import KEEP_AS_TEXT, PartLevels, respelt
from lsmodels.formula.tree import quote_name
from lsmodels.formula.values import BOOLEAN, Factor, Logical
from lsmodels.notes import Note


class Partition(Table):
    """A column is of the kind that it has in the data as a whole, even where all of it is missing."""

    def __init__(self, frame: pd.DataFrame, columns: Collection[str], kinds: Mapping[str, str]) -> None:
        super().__init__(frame)
        if absent := [repr(name) for name in columns if name not in self]:
            raise DataError(f"a partition lacks the column {listing(absent)}")
        self.expect(kinds)
        self.logical = {name for name, kind in kinds.items() if kind == LOGICAL}

    def holds_other_than_numbers(self, name: str) -> bool:
        value = super().value(name)
        return self.kinds[name] != NUMBER and has_values(value)

    def value(self, name: str) -> Any:
        value = super().value(name)
        if isinstance(value, Factor) and not has_values(value):
            value = np.full(len(self), np.nan)
        if isinstance(value, Factor) or isinstance(value, Logical) == (name in self.logical):
            return value
        return value.values if isinstance(value, Logical) else Logical(value)


class _Seen(NamedTuple):
    """Of one column in some partitions."""

    kinds: tuple[str, ...]  # in order of appearance
    levels: PartLevels

    def merge(self, other: "_Seen") -> "_Seen":
        return _Seen(tuple(dict.fromkeys(self.kinds + other.kinds)), self.levels.merge(other.levels))


def _look(names: Sequence[str], frame: pd.DataFrame) -> list[_Seen]:
    table, found = Partition(frame, names, {}), []
    for name in names:
        value = Table.value(table, name)
        if isinstance(value, Factor):
            found.append(_Seen((FACTOR,) if value.labels else (), PartLevels.of(value.levels)))
        else:
            found.append(_Seen((table.kinds[name],) if has_values(value) else (), PartLevels()))
    return found


def _as_levels(name: str, frame: pd.DataFrame) -> PartLevels:
    return PartLevels.of(Table(frame).factor(name).levels)


def _common_kind(name: str, kinds: tuple[str, ...]) -> str:
    """Dates are read in the zone of the first, and text among dates as dates."""
    families = {DATE if is_date(kind) else kind for kind in kinds}
    if DATE in families and families <= {DATE, FACTOR}:
        return next(filter(is_date, kinds))
    if len(families) > 1 and families & {DATE, DURATION}:
        raise DataError(
            f"column {name!r} holds {' in some parts of the data, and '.join(map(plural, sorted(families)[:2]))} in "
            "others; convert it to one type in all"
        )
    return next((kind for kind in (FACTOR, NUMBER, LOGICAL, DURATION) if kind in families), NUMBER)


def _check_spelling(name: str, seen: _Seen) -> Note:
    """Where text was read as numbers or logicals its spelling is lost, so it can't be matched with the text."""
    text, changed = seen.levels.labels, respelt(seen.levels.labels)
    if LOGICAL in seen.kinds and (changed.keys() & BOOLEAN.labels or not set(text) & set(BOOLEAN.labels)):
        other, example = LOGICAL, changed.get("TRUE", text[0] if text else "")
    elif NUMBER in seen.kinds and changed.keys() - set(BOOLEAN.labels):
        other, example = NUMBER, next(label for key, label in changed.items() if key not in BOOLEAN.labels)
    else:
        return Note(f"{name} is text in only some parts of the data; elsewhere its levels are named by their values.")
    raise DataError(
        f"column {name!r} holds {plural(other)} in some parts of the data, and in others text such as {example!r}, "
        f"so one level could count as two; {KEEP_AS_TEXT}"
    )


def find_types(
    source: Source,
    names: Sequence[str],
    variables: Collection[str],
    transform_state: TransformState,
    earlier: TransformState | None,
) -> list[Note]:
    """Put the columns' kinds and levels into `transform_state`. `earlier` is that of a fit that gains these rows."""
    assert transform_state.kinds is not None
    notes: list[Note] = []
    found = source.fold(partial(_look, names), lambda a, b: list(map(_Seen.merge, a, b)))
    for name, seen in zip(names, found, strict=True):
        key, before = quote_name(name), _Seen((), PartLevels())
        if earlier is not None and earlier.kinds and name in earlier.kinds:
            known = earlier.levels.get(key) or earlier.levels.get(f"factor({key})")
            was_text = earlier.kinds[name] == FACTOR
            before = _Seen((earlier.kinds[name],), PartLevels.of(known) if known and was_text else PartLevels())
        seen = before.merge(seen)
        kind = transform_state.kinds[name] = _common_kind(name, seen.kinds)
        if kind != FACTOR:
            continue
        levels = seen.levels
        if len(seen.kinds) > 1:  # text in some partitions, and in others only what reads as numbers
            if levels.origins == {"text"} and name in variables:
                refuse_numbers_as_text(name, levels.labels, np.ones(len(levels.labels)))
            notes.append(_check_spelling(name, seen))
            levels = before.levels.merge(source.fold(partial(_as_levels, name), PartLevels.merge))
        transform_state.levels[key] = levels.settle(key, notes)
    return notes
