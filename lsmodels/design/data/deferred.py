"""Columns that stay in their own library's memory, unread, until a formula names them.

A Polars frame or an Arrow table becomes a pandas frame of `Deferred` columns. Rows can be taken from such a frame
without touching a value, so a column that no formula uses costs nothing and can't break a fit, whatever it holds.
"""

import builtins
from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray, ExtensionDtype

from lsmodels.common import Array, lazy
from lsmodels.errors import DataError

PandasArray: TypeAlias = ExtensionArray | Array  # what a pandas frame can hold as a column


class _UnreadDtype(ExtensionDtype):
    """The dtype that pandas shows for a `Deferred` column."""

    name = "unread"
    type = object

    @classmethod
    def construct_array_type(cls) -> builtins.type["Deferred"]:
        return Deferred


class _WholeColumn:
    """All rows of a column, converted at most once for all the frames that hold some of them."""

    def __init__(self, convert: Callable[[], PandasArray]) -> None:
        self.convert = convert

    @lazy
    def values(self) -> PandasArray:
        return self.convert()


class Deferred(ExtensionArray):
    """Some rows of a column that hasn't been read. It has only what pandas needs to hold it and take rows from it."""

    dtype = _UnreadDtype()
    nbytes = 0

    def __init__(self, whole: _WholeColumn, rows: range | Array) -> None:
        self.whole = whole
        self.rows = rows

    @staticmethod
    def of(convert: Callable[[], PandasArray], length: int) -> "Deferred":
        """Return all rows of the column that `convert` will give when it is first needed."""
        return Deferred(_WholeColumn(convert), range(length))

    def read(self) -> PandasArray:
        """Return the values in these rows, without a copy if the rows are consecutive."""
        values = self.whole.values
        if not isinstance(self.rows, range) or self.rows.step != 1:
            return values.take(np.asarray(self.rows, dtype=np.intp))
        if len(self.rows) == len(values):
            return values
        return values[self.rows.start : self.rows.stop]

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, key: int | slice | Array) -> object:
        if isinstance(key, int | np.integer):
            return self.whole.values[self.rows[key]]
        if isinstance(key, slice):
            return Deferred(self.whole, self.rows[key])
        return self.take(np.arange(len(self))[key])

    def take(self, indices: Array, *, allow_fill: bool = False, fill_value: object = None) -> "Deferred":
        """Return the rows at some positions, still unread. pandas passes the other arguments, which are ignored."""
        if isinstance(self.rows, range):
            return Deferred(self.whole, self.rows.start + self.rows.step * np.asarray(indices))
        return Deferred(self.whole, self.rows[indices])

    def copy(self) -> "Deferred":
        return Deferred(self.whole, self.rows)


def with_columns(frame: pd.DataFrame, columns: Mapping[int, PandasArray]) -> pd.DataFrame:
    """Return a shallow copy of the frame, with other arrays at some positions."""
    frame = frame.copy(deep=False)
    for position, values in columns.items():
        frame.isetitem(position, values)
    return frame


def read_all(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the frame with its deferred columns read, as a user may see it.

    What can't be a column at all, such as a matrix in a dict, is left out.
    """
    columns: dict[int, PandasArray] = {}
    unusable: set[int] = set()
    for position, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, _UnreadDtype):
            try:
                columns[position] = frame.iloc[:, position].array.read()
            except DataError:
                unusable.add(position)
    if columns:
        frame = with_columns(frame, columns)
    if unusable:
        frame = frame.iloc[:, [position for position in range(frame.shape[1]) if position not in unusable]]
    return frame
