"""One kind for each column, where every partition comes with a kind of its own.

`read_csv` in chunks finds each chunk's types from that chunk alone. A column of codes may be numbers in the first, text
in the second and empty in the third.
"""

from collections.abc import Collection, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from lsmodels.design.data.column_kinds import DATE, DURATION, FACTOR, LOGICAL, NUMBER, is_date, plural
from lsmodels.design.data.columns import has_values
from lsmodels.design.data.misreading import refuse_numbers_as_text
from lsmodels.design.data.passes import Source
from lsmodels.design.data.table import Table
from lsmodels.design.partitions.reader import PartitionTable
from lsmodels.errors import DataError
from lsmodels.formula.learning import TransformState
from lsmodels.formula.levels import KEEP_AS_TEXT, PartLevels, respelt
from lsmodels.formula.tree import quote_name
from lsmodels.formula.values import BOOLEAN, Factor
from lsmodels.notes import Note

_MOST_GENERAL_FIRST = (FACTOR, NUMBER, LOGICAL, DURATION)  # a column with several of these takes the first


class _ColumnContents(NamedTuple):
    """What one column holds in some partitions. The default is nothing but missing values."""

    kinds: tuple[str, ...] = ()  # in order of appearance
    levels: PartLevels = PartLevels()  # from the partitions in which it is a factor

    def merge(self, other: "_ColumnContents") -> "_ColumnContents":
        return _ColumnContents(tuple(dict.fromkeys(self.kinds + other.kinds)), self.levels.merge(other.levels))


def learn_kinds_and_levels(
    source: Source,
    names: Sequence[str],
    variables: Collection[str],
    transform_state: TransformState,
    earlier: TransformState | None,
) -> list[Note]:
    """Put each column's kind, and a factor's levels, into `transform_state`, and return the notes on them.

    That takes one pass, and another for each column that is text in only some partitions.

    Args:
        source: The data.
        names: The columns that are used.
        variables: The labels of the model's variables.
        transform_state: The state to learn into.
        earlier: If these rows are being added to a fit, its state, whose kinds and levels count as seen before them.
    """
    assert transform_state.kinds is not None
    notes: list[Note] = []
    all_contents = source.fold(partial(_contents_of_partition, names), _merge_contents)
    for name, in_source in zip(names, all_contents, strict=True):
        in_fit = _contents_in_fit(name, earlier)
        contents = in_fit.merge(in_source)
        kind = transform_state.kinds[name] = _common_kind(name, contents.kinds)
        if kind != FACTOR:
            continue
        levels = contents.levels
        if len(contents.kinds) > 1:  # text in some partitions, and in others only what reads as numbers or logicals
            if levels.origins == {"text"} and name in variables:
                refuse_numbers_as_text(name, levels.labels, np.ones(len(levels.labels)))
            _check_spelling(name, contents)
            text = f"{name} is text in only some parts of the data; elsewhere its levels are named by their values."
            notes.append(Note(text))
            levels = in_fit.levels.merge(source.fold(partial(_values_as_levels, name), PartLevels.merge))
        label = quote_name(name)
        transform_state.levels[label] = levels.settle(label, notes)
    return notes


def _contents_of_partition(names: Sequence[str], frame: pd.DataFrame) -> list[_ColumnContents]:
    table = PartitionTable(frame, names, kinds={})
    return [_contents_of_column(table, name) for name in names]


def _contents_of_column(table: PartitionTable, name: str) -> _ColumnContents:
    value = table.value_as_read(name)
    if isinstance(value, Factor):  # declared levels count even without rows
        return _ColumnContents((FACTOR,) if value.labels else (), PartLevels.of(value.levels))
    return _ColumnContents((table.kinds[name],) if has_values(value) else ())


def _merge_contents(first: list[_ColumnContents], second: list[_ColumnContents]) -> list[_ColumnContents]:
    return list(map(_ColumnContents.merge, first, second))


def _contents_in_fit(name: str, state: TransformState | None) -> _ColumnContents:
    """Return what a column held in the fit that has this state, if there is one."""
    if state is None or not state.kinds or name not in state.kinds:
        return _ColumnContents()
    label = quote_name(name)
    levels = state.levels.get(label) or state.levels.get(f"factor({label})")
    if state.kinds[name] == FACTOR and levels is not None:
        return _ColumnContents((FACTOR,), PartLevels.of(levels))
    return _ColumnContents((state.kinds[name],))


def _values_as_levels(name: str, frame: pd.DataFrame) -> PartLevels:
    return PartLevels.of(Table(frame).factor(name).levels)


def _common_kind(name: str, kinds: tuple[str, ...]) -> str:
    """Return the kind to read all partitions as. Dates are read in the zone of the first, and so is text among them."""
    without_zones = {DATE if is_date(kind) else kind for kind in kinds}
    if DATE in without_zones and without_zones <= {DATE, FACTOR}:
        return next(filter(is_date, kinds))
    if len(without_zones) > 1 and without_zones & {DATE, DURATION}:
        one, another = sorted(without_zones)[:2]
        raise DataError(
            f"column {name!r} holds {plural(one)} in some parts of the data, and {plural(another)} in others; "
            "convert it to one type in all"
        )
    return next((kind for kind in _MOST_GENERAL_FIRST if kind in without_zones), NUMBER)


def _check_spelling(name: str, contents: _ColumnContents) -> None:
    """Refuse a column in which one level could count as two.

    Where text such as "01" or "true" was read as a number or a logical, its spelling is lost. It then becomes the
    level "1" or "TRUE", which doesn't match the same text in other partitions.
    """
    text = contents.levels.labels
    spellings = respelt(text)  # from the level that a value would get, to the text
    if LOGICAL in contents.kinds:
        has_other_spelling = any(level in spellings for level in BOOLEAN.labels)
        has_same_spelling = any(level in text for level in BOOLEAN.labels)
        if has_other_spelling or not has_same_spelling:
            raise _mixed_spelling(name, LOGICAL, spellings.get("TRUE", text[0] if text else ""))
    if NUMBER in contents.kinds:
        for level, spelling in spellings.items():
            if level not in BOOLEAN.labels:
                raise _mixed_spelling(name, NUMBER, spelling)


def _mixed_spelling(name: str, kind: str, example: str) -> DataError:
    return DataError(
        f"column {name!r} holds {plural(kind)} in some parts of the data, and in others text such as {example!r}, "
        f"so one level could count as two; {KEEP_AS_TEXT}"
    )
