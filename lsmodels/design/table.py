"""A frame as the scope that expressions are evaluated in."""

import re
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from lsmodels.common import closest, listing
from lsmodels.design import times
from lsmodels.design.columns import read_column, read_factor
from lsmodels.design.deferred import Deferred, read_all, with_columns
from lsmodels.design.intake import private_frame
from lsmodels.design.times import DURATION, FACTOR, LOGICAL, NUMBER, is_date, plural, zone_of
from lsmodels.errors import DataError
from lsmodels.formula.tree import quote_name
from lsmodels.formula.values import Columns, Factor, Logical
from lsmodels.notes import Note
from lsmodels.solvers.threads import ordered_map

PARALLEL_ROWS = 100_000


def as_frame(data: Any) -> pd.DataFrame:
    """A private frame with every column read, to hand back to the user."""
    return read_all(private_frame(data))


def has_values(value: Any) -> bool:
    """Whether any row isn't missing. A column without values has no type to speak of."""
    if isinstance(value, pd.Series):
        return bool(value.notna().any())
    if isinstance(value, Factor):
        return bool((value.codes >= 0).any())
    values = value.values if isinstance(value, Logical) else value
    return bool(len(values)) and not (np.isnan(values[0]) and np.isnan(values).all())


def _kind_of(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return NUMBER
    if isinstance(value, pd.Series):
        return times.kind_of(value)
    return FACTOR if isinstance(value, Factor) else LOGICAL


class Table:
    """A frame's columns as values, each converted once. The named levels of its index count as columns, and so
    do the `extra` arrays that came beside it."""

    def __init__(self, frame: pd.DataFrame, extra: Mapping[str, pd.Series] | None = None) -> None:
        self.frame = frame
        named = {name: frame.index.get_level_values(name) for name in frame.index.names if isinstance(name, str)}
        self.extra = {**named, **(extra or {})}
        self.rows = len(frame.index)
        self.keys: dict[str, list[int]] = {}  # the positions of each name
        for at, key in enumerate(frame.columns.tolist()):
            self.keys.setdefault(str(key), []).append(at)
        self.notes: list[Note] = []
        self.cautions: list[Note] = []  # the notes that concern predictions as well as fits
        self.kinds: dict[str, str] = {}  # what each column that was read holds
        self._expected: Mapping[str, str] | None = {}
        self._values: dict[str, Any] = {}
        self._rezoned: dict[str, pd.Series] = {}
        self._undeferred: dict[int, Any] = {}
        self._finite: dict[int, tuple[Any, bool]] = {}

    def __len__(self) -> int:
        return self.rows

    def __contains__(self, name: str) -> bool:
        return name in self.keys or name in self.extra

    def _column(self, name: str) -> Any:
        if name not in self.keys:
            return self.extra[name]
        if len(places := self.keys[name]) > 1:
            raise DataError(f"the data has {len(places)} columns named {name!r}; rename or drop all but one")
        # Making a Series of each column would be a sixth of a small fit's time, so take the bare array if possible.
        bare = getattr(self.frame, "_get_column_array", None)
        column = self.frame.iloc[:, places[0]].array if bare is None else bare(places[0])
        if isinstance(column, Deferred):
            column = self._undeferred[places[0]] = column.read()
        return column

    def stores_numbers(self, name: str) -> bool:
        return self._column(name).dtype.kind in "fiu"

    def frame_as_read(self) -> pd.DataFrame:
        """The frame, in which the columns that were used are no longer deferred."""
        return with_columns(self.frame, self._undeferred) if self._undeferred else self.frame

    def expect(self, kinds: Mapping[str, str] | None) -> None:
        """Read the columns as what they held in a fit. None is for a saved fit from before that was kept."""
        self._expected = kinds

    def value(self, name: str) -> Any:
        if name not in self._values:
            self._keep(name, read_column(self._column(name), name, self.notes))
        return self._values[name]

    def _keep(self, name: str, value: Any) -> None:
        if type(value) is np.ndarray and (not self._expected or self._expected.get(name) == NUMBER):  # the usual case
            self.kinds[name], self._values[name] = NUMBER, value
            return
        kind = self.kinds[name] = _kind_of(value)
        expected = self._expected.get(name, kind) if self._expected else kind
        if kind != expected and expected != FACTOR and has_values(value):
            value = self._as_expected(name, value, expected)
        if isinstance(value, pd.Series):
            unit = (
                "a duration, counted in days" if kind == DURATION else "a date, counted in days since 1970-01-01 (UTC)"
            )
            self.notes.append(Note(f"{name} is {unit}."))
            value = times.days(value)
        self._values[name] = value

    def _as_expected(self, name: str, value: Any, expected: str) -> Any:
        """Dates and durations all become numbers, so only here can a mix-up among them be seen."""
        if is_date(expected) and isinstance(value, Factor):
            value = self._rezoned[name] = times.from_text(value, name)
        kind = _kind_of(value)
        if is_date(kind) and is_date(expected):
            return value if kind == expected else self._in_zone(name, value, zone_of(kind), zone_of(expected))
        change = f"{name} held {plural(expected)} in the fit, but here it holds {plural(kind)}"
        if is_date(kind) or (is_date(expected) and kind == DURATION):
            raise DataError(f"{change}; convert it as it was converted for the fit")
        if is_date(expected):
            self.caution(f"{change}, which count as days since 1970-01-01; if they aren't, give dates.")
        elif DURATION in (kind, expected) and kind != FACTOR:
            self.caution(f"{change}; the numbers are taken to be days.")
        return value

    def _in_zone(self, name: str, dates: pd.Series, found: str | None, zone: str | None) -> pd.Series:
        if found is None:
            self.caution(f"Dates of {name} that have no time zone are read as in {zone}, like the fit's others.")
        elif zone is None:
            self.caution(
                f"The fit's dates of {name} have no time zone, so those in {found} are read as their clocks show; "
                "convert them with tz_convert and tz_localize(None) if that is wrong."
            )
        self._rezoned[name] = times.in_zone(dates, zone)
        return self._rezoned[name]

    def caution(self, text: str) -> None:
        self.cautions.append(Note(text, "model"))

    def _kind(self, name: str) -> str:
        self.value(name)
        return (self._expected or {}).get(name, self.kinds[name])

    def was_numeric(self, name: str) -> bool:
        return name in self and self._kind(name) != FACTOR

    def zones(self, names: Collection[str]) -> set[str | None]:
        kinds = [self._kind(name) for name in names if name in self]
        zones = {zone_of(kind) for kind in kinds if is_date(kind)}
        return {None} if zones and self._expected is None else zones  # such a fit read quoted dates as UTC

    def day(self, text: str, zones: set[str | None]) -> float:
        return times.quoted_day(text, zones)

    def factor(self, name: str) -> Factor:
        value = self.value(name)
        if isinstance(value, Factor):
            return value
        column = self._rezoned[name] if name in self._rezoned else self._column(name)
        return read_factor(pd.Series(column, dtype=column.dtype, copy=False), value)

    def finite(self, values: Any) -> bool:
        """A quick test that may wrongly say no, but never yes."""
        if id(values) not in self._finite:
            flat = values.ravel(order="K") if values.ndim > 1 else values
            self._finite[id(values)] = values, float(flat @ flat) < np.inf
        return self._finite[id(values)][1]

    def prefetch(self, names: list[str]) -> None:
        """Convert and scan long columns side by side, the text ones first since they take longest."""
        if len(self) < PARALLEL_ROWS:
            return

        def fetch(item: tuple[str, Any]) -> tuple[str, Any, list[Note]]:
            notes: list[Note] = []
            value = read_column(item[1], item[0], notes)
            if isinstance(value, np.ndarray):
                self.finite(value)
            return item[0], value, notes

        wanted = [(name, self._column(name)) for name in dict.fromkeys(names) if name in self]
        for name, value, notes in ordered_map(fetch, sorted(wanted, key=lambda item: item[1].dtype.kind == "f")):
            self.notes += notes
            self._keep(name, value)

    def convert(self, value: Any, name: str) -> Any:
        if isinstance(value, bool | np.bool_):
            return bool(value)
        if isinstance(value, Real) or (isinstance(value, np.ndarray) and value.ndim == 0 and value.dtype.kind in "fiu"):
            return float(value)
        if value is None or isinstance(value, str):
            return value
        if not isinstance(
            value, list | tuple | range | np.ndarray | pd.Series | pd.Index | ExtensionArray | pd.DataFrame
        ):
            raise DataError(f"{name} is a {type(value).__name__}, which a formula can't use")
        if getattr(value, "ndim", 1) == 1:
            if isinstance(value, list | tuple | range) and len(value) != len(self):
                return tuple(self.convert(item, name) for item in value)
            found = read_column(pd.Series(value, copy=True), name, self.notes)
            return times.days(found) if isinstance(found, pd.Series) else found
        try:
            values = np.array(value, dtype=float, order="F").reshape(len(self), np.shape(value)[1])
        except (TypeError, ValueError, IndexError):
            raise DataError(f"{name} must be a matrix of numbers with {len(self)} rows") from None
        return Columns(values, tuple(map(str, getattr(value, "columns", range(1, values.shape[1] + 1)))))

    def row(self, position: int) -> str:
        return f"row {self.frame.index[position : position + 1].tolist()[0]!r}"

    def advice(self, name: str) -> str:
        """The likely cause of a missing column. Most are files that were read with the wrong options."""
        for key in self.keys:
            if key.strip(" \t\u00a0\"'").removeprefix("\ufeff").removeprefix("ï»¿") == name:
                return (
                    f", but there is {key!r}: strip the spaces or byte-order mark "
                    "from the names (df.columns.str.strip())"
                )
            for separator in ";\t|,":
                if separator in key and name in [part.strip(" \"'") for part in key.split(separator)]:
                    decimal = " (and perhaps decimal=',')" if separator == ";" else ""
                    return (
                        f", only {key[:60]!r}: the file's separator was misread; read "
                        f"it with sep={separator!r}{decimal}"
                    )
        head = read_all(self.frame.iloc[:10, :200])
        for at, cells in enumerate(zip(head.index, head.itertuples(index=False, name=None), strict=False)):
            if name in re.split(r"\s*[;\t|,'\"()\[\]]\s*", str(cells)[:5000]):
                return f": it stands in row {at + 1}, so the file has a title above its header; read it with skiprows="
        if near := closest(name, self.keys):
            return f"; did you mean {quote_name(near)}?"
        return f"; its columns are {listing([repr(key) for key in self.keys], 12)}"
