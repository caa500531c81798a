"""A frame as the scope that expressions are evaluated in."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from lsmodels.common import Array
from lsmodels.design.data import times
from lsmodels.design.data.arrow import arrow_text
from lsmodels.design.data.column_kinds import DURATION, FACTOR, is_date, plural, zone_of
from lsmodels.design.data.columns import (
    PandasColumn,
    Times,
    has_values,
    kind_of,
    read_column,
    read_factor,
    read_object,
)
from lsmodels.design.data.deferred import Deferred, PandasArray, read_all, with_columns
from lsmodels.design.data.intake import private_frame
from lsmodels.design.data.misreading import missing_column_advice
from lsmodels.errors import DataError
from lsmodels.formula.scope import Advice
from lsmodels.formula.values import ColumnValue, Factor, Value
from lsmodels.notes import Note
from lsmodels.solvers.threads import ordered_map

PARALLEL_ROWS = 100_000  # shorter columns are converted too quickly to be worth handing to threads


def as_frame(data: object) -> pd.DataFrame:
    """Return a private frame with every column read, to hand back to the user."""
    return read_all(private_frame(data))


class Table:
    """A frame's columns as values, each converted once. This is the evaluator's `Scope`, which explains its methods.

    Attributes:
        column_positions: For each column name, where it stands in the frame; a name may stand more than once.
        extra: What counts as a column besides: the named levels of the index, and arrays that came with the data.
        kinds: What each column that was read holds.
        notes: What a fit should say about the columns that were read.
        cautions: Further notes, which concern predictions as well as fits.
    """

    def __init__(self, frame: pd.DataFrame, extra: Mapping[str, pd.Series] | None = None) -> None:
        self.frame = frame
        self.rows = len(frame.index)
        self.column_positions: dict[str, list[int]] = {}
        for position, name in enumerate(_column_names(frame)):
            self.column_positions.setdefault(str(name), []).append(position)
        self.extra = {name: frame.index.get_level_values(name) for name in frame.index.names if isinstance(name, str)}
        if extra:
            self.extra.update(extra)
        self.kinds: dict[str, str] = {}
        self.notes: list[Note] = []
        self.cautions: list[Note] = []
        self._expected_kinds: Mapping[str, str] | None = {}
        self._values: dict[str, ColumnValue] = {}
        self._converted_dates: dict[str, Times] = {}  # those that were text, or in another zone than expected
        self._undeferred: dict[int, PandasArray] = {}  # the deferred columns that have been read, by position
        self._finite: dict[int, tuple[Array, bool]] = {}  # by id; holding the array keeps its id from being reused

    def __len__(self) -> int:
        return self.rows

    def __contains__(self, name: str) -> bool:
        return name in self.column_positions or name in self.extra

    def expect(self, kinds: Mapping[str, str] | None) -> None:
        """Read the columns as the kinds that they had in a fit. None is for a fit saved before those were kept."""
        self._expected_kinds = kinds

    def value(self, name: str) -> ColumnValue:
        """Return a column as numbers, a logical or a factor. Dates and durations are numbers of days."""
        if name not in self._values:
            self._remember(name, read_column(self._column(name), name, self.notes))
        return self._values[name]

    def factor(self, name: str) -> Factor:
        """Return a column as a factor, whatever it holds."""
        value = self.value(name)
        if isinstance(value, Factor):
            return value
        column = self._converted_dates[name] if name in self._converted_dates else self._column(name)
        return read_factor(pd.Series(column, dtype=column.dtype, copy=False), value)

    def convert(self, value: object, name: str) -> Value:
        return read_object(value, name, self.rows, self.notes)

    def advice(self, name: str) -> Advice:
        return missing_column_advice(name, self.column_positions, self.frame)

    def caution(self, text: str) -> None:
        self.cautions.append(Note(text, "model"))

    def was_numeric(self, name: str) -> bool:
        return name in self and self._kind_in_fit(name) != FACTOR

    def zones(self, names: Collection[str]) -> set[str | None]:
        """Return the time zones that the date columns among `names` had in the fit, with None for one without."""
        kinds = [self._kind_in_fit(name) for name in names if name in self]
        zones = {zone_of(kind) for kind in kinds if is_date(kind)}
        if zones and self._expected_kinds is None:  # a fit saved without its kinds read quoted dates as UTC
            return {None}
        return zones

    def day(self, text: str, zones: set[str | None]) -> float:
        return times.quoted_day(text, zones)

    def row_name(self, position: int) -> str:
        """Return what a message calls a row, such as "row 'Fiat 128'"."""
        label = self.frame.index[position : position + 1].tolist()[0]  # as Python's own type, which prints plainly
        return f"row {label!r}"

    def has_numeric_dtype(self, name: str) -> bool:
        return self._column(name).dtype.kind in "fiu"

    def frame_as_read(self) -> pd.DataFrame:
        """Return the frame, in which the columns that were used are no longer deferred."""
        return with_columns(self.frame, self._undeferred) if self._undeferred else self.frame

    def surely_finite(self, values: Array) -> bool:
        """Return True only if all values are finite. For huge values it may wrongly return False.

        The test is whether the sum of squares is finite, which takes one pass and no temporary array.
        """
        if id(values) not in self._finite:
            flat = values.ravel(order="K") if values.ndim > 1 else values
            self._finite[id(values)] = values, float(flat @ flat) < np.inf
        return self._finite[id(values)][1]

    def prefetch(self, names: list[str]) -> None:
        """Convert long columns and test them for finiteness in several threads, before they are asked for."""
        if self.rows < PARALLEL_ROWS:
            return
        columns = {name: self._column(name) for name in dict.fromkeys(names) if name in self}

        def fetch(name: str) -> tuple[str, ColumnValue | Times, list[Note]]:
            notes: list[Note] = []
            value = read_column(columns[name], name, notes)
            if isinstance(value, np.ndarray):
                self.surely_finite(value)
            return name, value, notes

        floats_last = sorted(columns, key=lambda name: columns[name].dtype.kind == "f")  # the others take longer
        for name, value, notes in ordered_map(fetch, floats_last):
            self.notes += notes
            self._remember(name, value)

    def _column(self, name: str) -> PandasColumn:
        """Return a column as pandas holds it."""
        if name not in self.column_positions:
            return self.extra[name]
        positions = self.column_positions[name]
        if len(positions) > 1:
            raise DataError(f"the data has {len(positions)} columns named {name!r}; rename or drop all but one")
        column = _array_of_column(self.frame, positions[0])
        if isinstance(column, Deferred):
            column = self._undeferred[positions[0]] = column.read()
        return column

    def _kind_in_fit(self, name: str) -> str:
        """Return the kind that is expected of a column or, if none is, the kind that it has here."""
        self.value(name)
        return (self._expected_kinds or {}).get(name, self.kinds[name])

    def _remember(self, name: str, value: ColumnValue | Times) -> None:
        """Keep the kind and the value of a column that was just read, with its dates or durations as days."""
        kind = self.kinds[name] = kind_of(value)
        expected = self._expected_kinds.get(name, kind) if self._expected_kinds else kind
        if kind != expected and expected != FACTOR and has_values(value):
            value = self._as_expected(name, value, expected)
        if isinstance(value, pd.Series):
            if kind == DURATION:
                self.notes.append(Note(f"{name} is a duration, counted in days."))
            else:
                self.notes.append(Note(f"{name} is a date, counted in days since 1970-01-01 (UTC)."))
            value = times.days(value)
        self._values[name] = value

    def _as_expected(self, name: str, value: ColumnValue | Times, expected: str) -> ColumnValue | Times:
        """Convert a column whose kind isn't the expected one, or else refuse it or warn of it.

        Dates and durations all become numbers, so only here can a mix-up among them be seen.
        """
        if is_date(expected) and isinstance(value, Factor):
            value = self._converted_dates[name] = times.from_text(value, name)
        kind = kind_of(value)
        if kind == expected:
            return value
        if is_date(kind) and is_date(expected):
            return self._in_expected_zone(name, value, zone_of(kind), zone_of(expected))
        change = f"{name} held {plural(expected)} in the fit, but here it holds {plural(kind)}"
        if is_date(kind) or (is_date(expected) and kind == DURATION):
            raise DataError(f"{change}; convert it as it was converted for the fit")
        if is_date(expected):
            self.caution(f"{change}, which count as days since 1970-01-01; if they aren't, give dates.")
        elif DURATION in (kind, expected) and kind != FACTOR:
            self.caution(f"{change}; the numbers are taken to be days.")
        return value

    def _in_expected_zone(self, name: str, dates: Times, zone: str | None, expected: str | None) -> Times:
        """Return the dates in the expected zone, with a warning if only one of the two zones is known."""
        if zone is None:
            self.caution(f"Dates of {name} that have no time zone are taken to be in {expected}, as in the fit.")
        elif expected is None:
            self.caution(
                f"The fit's dates of {name} have no time zone, so those in {zone} are taken at their local time; "
                "convert them with tz_convert and tz_localize(None) if that is wrong."
            )
        self._converted_dates[name] = times.in_zone(dates, expected)
        return self._converted_dates[name]


def _column_names(frame: pd.DataFrame) -> list[object]:
    text = arrow_text(frame.columns.values)
    names: list[object] = frame.columns.tolist() if text is None or text.null_count else text.to_pylist()
    return names


def _array_of_column(frame: pd.DataFrame, position: int) -> PandasArray:
    """Return the array that holds a column.

    Making a Series of each column would be a sixth of a small fit's time. pandas has no public way around that, so
    its private one is used for as long as it exists.
    """
    get_array = getattr(frame, "_get_column_array", None)
    return frame.iloc[:, position].array if get_array is None else get_array(position)
