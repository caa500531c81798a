"""Columns that stay in their own library's memory, unread, until a formula names them.

A Polars frame or an Arrow table becomes a pandas frame of `Deferred` columns. Rows can be taken from such a frame
without touching a value, so a column that no formula uses costs nothing and can't break a fit, whatever it holds.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray, ExtensionDtype

from lsmodels.common import Array, lazy
from lsmodels.errors import DataError
from lsmodels.formula.levels import only_order


class _Unread(ExtensionDtype):
    name = "unread"
    type = object

    @classmethod
    def construct_array_type(cls) -> Any:
        return Deferred


class _Whole:
    """All rows of a column, converted at most once for all the frames that hold some of them."""

    def __init__(self, convert: Callable[[], Any]) -> None:
        self.convert = convert

    @lazy
    def values(self) -> Any:
        return self.convert()


class Deferred(ExtensionArray):
    """Some rows of a column that hasn't been read. It has only what pandas needs to hold it and take rows from it."""

    dtype = _Unread()
    nbytes = 0

    def __init__(self, whole: _Whole, rows: range | Array) -> None:
        self.whole, self.rows = whole, rows

    @staticmethod
    def of(convert: Callable[[], Any], length: int) -> "Deferred":
        """`convert` gives the column as an array that pandas can hold."""
        return Deferred(_Whole(convert), range(length))

    def read(self) -> Any:
        rows, values = self.rows, self.whole.values
        if isinstance(rows, range) and rows.step == 1:
            return values if len(rows) == len(values) else values[rows.start : rows.stop]
        return values.take(np.asarray(rows, dtype=np.intp))

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, int | np.integer):
            return self.whole.values[self.rows[key]]
        if isinstance(key, slice):
            return Deferred(self.whole, self.rows[key])
        return self.take(np.arange(len(self))[key])

    def take(self, indices: Any, *, allow_fill: bool = False, fill_value: Any = None) -> "Deferred":
        if not isinstance(self.rows, range):
            return Deferred(self.whole, self.rows[indices])
        return Deferred(self.whole, self.rows.start + self.rows.step * np.asarray(indices))

    def copy(self) -> "Deferred":
        return Deferred(self.whole, self.rows)


def with_columns(frame: pd.DataFrame, columns: dict[int, Any]) -> pd.DataFrame:
    """The frame with other arrays at some positions."""
    frame = frame.copy(deep=False)
    for at, values in columns.items():
        frame.isetitem(at, values)
    return frame


def read_all(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame as a user may see it. What can't be a column at all, such as a matrix in a dict, is left out."""
    columns, unusable = {}, set()
    for at, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, _Unread):
            try:
                columns[at] = frame.iloc[:, at].array.read()
            except DataError:
                unusable.add(at)
    if columns:
        frame = with_columns(frame, columns)
    return frame.iloc[:, [at for at in range(frame.shape[1]) if at not in unusable]] if unusable else frame


def speaks_arrow(data: Any) -> bool:
    """Whether this is a table of Polars, PyArrow or another library with the Arrow interface."""
    one_column = hasattr(data, "dtype") or hasattr(data, "num_chunks")
    return hasattr(data, "__arrow_c_stream__") and not (one_column or isinstance(data, pd.DataFrame))


def from_arrow(data: Any) -> pd.DataFrame:
    try:
        import pyarrow as pa
    except ImportError:
        raise DataError(
            "reading an Arrow or Polars table needs pyarrow: install lsmodels with its arrow extra"
        ) from None

    if type(data).__module__.startswith("polars"):
        names, rows = data.columns, data.height
        readers = [partial(_polars_column, column.clone()) for column in data.get_columns()]
    else:
        table = pa.table(data)
        names, rows = table.column_names, table.num_rows
        readers = [partial(_arrow_column, column) for column in table.columns]
    columns = {at: Deferred.of(reader, rows) for at, reader in enumerate(readers)}
    frame = pd.DataFrame(columns, pd.RangeIndex(rows), copy=False)
    frame.columns = pd.Index(names)
    return frame


def is_foreign_column(values: Any) -> bool:
    """Whether this is one column of Polars or PyArrow."""
    library, name = type(values).__module__.partition(".")[0], type(values).__name__
    return (library == "polars" and name == "Series") or (library == "pyarrow" and name.endswith("Array"))


def for_pandas(values: Any) -> Any:
    """A column of Polars or PyArrow with its time zone and its order of levels, both of which NumPy would lose."""
    if not is_foreign_column(values):
        return values
    if hasattr(values, "to_arrow"):
        return _polars_column(values)
    import pyarrow as pa

    return _arrow_column(values if isinstance(values, pa.ChunkedArray) else pa.chunked_array([values]))


def _objects(items: list[Any]) -> Array:
    return np.fromiter(items, dtype=object, count=len(items))


def _polars_column(column: Any) -> Any:
    import pyarrow as pa

    kind = type(column.dtype).__name__
    if kind == "Object" or "Int128" in str(column.dtype):  # Arrow has no such types
        return _objects(column.to_list())
    values = column.to_arrow()
    if kind == "Enum":
        values = pa.DictionaryArray.from_arrays(values.indices.cast(pa.int32()), values.dictionary, ordered=True)
    elif kind == "Categorical":  # the order of its levels is an accident of reading, so it counts as text
        values = values.dictionary_decode()
    return _arrow_column(pa.chunked_array([values]))


def _arrow_column(column: Any) -> Any:
    """Still in Arrow's memory, unless its type is one from which pandas can't take rows."""
    import pyarrow as pa

    def plain(kind: Any) -> Any:
        return {"string_view": pa.large_string(), "binary_view": pa.large_binary()}.get(str(kind), kind)

    if pa.types.is_primitive(column.type):
        return pd.arrays.ArrowExtensionArray(column)
    if pa.types.is_dictionary(column.type):
        kind = pa.dictionary(pa.int32(), plain(column.type.value_type), column.type.ordered)
        parts = (
            (chunk.indices.cast(kind.index_type), chunk.dictionary.cast(kind.value_type)) for chunk in column.chunks
        )
        chunks = [pa.DictionaryArray.from_arrays(*part, ordered=kind.ordered) for part in parts]
        return as_categorical(pa.chunked_array(chunks, kind))
    if plain(column.type) != column.type:
        column = column.cast(plain(column.type))
    try:
        column.slice(0, 1).take(np.zeros(min(len(column), 1), dtype=np.intp))
    except pa.ArrowNotImplementedError:
        return _objects(column.to_pylist())
    return pd.arrays.ArrowExtensionArray(column)


def as_categorical(column: Any) -> pd.Categorical:
    """An Arrow dictionary column. Each chunk has a dictionary of its own, which may hold nulls and repeats."""
    ordered = column.type.ordered
    dictionaries: list[pd.Index] = []
    chunks, last = [], None
    for chunk in column.chunks:
        if last is None or not chunk.dictionary.equals(last):
            last = chunk.dictionary
            dictionaries.append(pd.Index(last.to_pandas(date_as_object=False, integer_object_nulls=True)))
        chunks.append((len(dictionaries) - 1, chunk.indices.cast("int64").fill_null(-1).to_numpy()))
    if not chunks:
        return pd.Categorical([], ordered=ordered)
    declared = [values.dropna().unique() for values in dictionaries]
    categories = declared[0].append(declared[1:]).unique()
    if ordered and len(declared) > 1:
        order = only_order([categories.get_indexer(values).tolist() for values in declared])
        if order is None:
            raise DataError(
                "the chunks of an ordered Arrow column have dictionaries that don't settle one order of its levels; "
                "give them all the same dictionary"
            )
        categories = categories[order]
    positions = [np.append(categories.get_indexer(values), -1) for values in dictionaries]
    codes = np.concatenate([positions[at][indices] for at, indices in chunks])
    return pd.Categorical.from_codes(codes, categories, ordered)
