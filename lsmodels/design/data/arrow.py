"""Tables and columns of PyArrow and Polars, as pandas can hold them.

Both libraries are optional. So their objects are recognised without importing them, and PyArrow is imported only once
such an object has come.
"""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Protocol, Self, TypeGuard, TypeVar

import numpy as np
import pandas as pd

from lsmodels.common import Array
from lsmodels.design.data.deferred import Deferred, PandasArray
from lsmodels.errors import DataError
from lsmodels.formula.levels import only_order

if TYPE_CHECKING:
    import pyarrow as pa

T = TypeVar("T")


class _PolarsSeries(Protocol):
    """What is used here of a column of Polars."""

    dtype: object

    def clone(self) -> Self: ...

    def to_arrow(self) -> "pa.Array": ...

    def to_list(self) -> list[object]: ...


class _PolarsFrame(Protocol):
    """What is used here of a table of Polars."""

    columns: list[str]
    height: int

    def get_columns(self) -> list[_PolarsSeries]: ...


def _library_of(value: object) -> str:
    return type(value).__module__.partition(".")[0]


def _is_polars_frame(table: object) -> TypeGuard[_PolarsFrame]:
    return type(table).__module__.startswith("polars")


def _is_polars_column(values: object) -> TypeGuard[_PolarsSeries]:
    return type(values).__name__ == "Series" and _library_of(values) == "polars"


def _is_pyarrow_column(values: object) -> bool:
    return type(values).__name__.endswith("Array") and _library_of(values) == "pyarrow"


def is_arrow_column(values: object) -> bool:
    """Return whether this is one column of Polars or PyArrow."""
    return _is_polars_column(values) or _is_pyarrow_column(values)


def is_arrow_table(data: object) -> bool:
    """Return whether this is a table of Polars, PyArrow or another library with the Arrow interface, except pandas."""
    is_one_column = hasattr(data, "dtype") or hasattr(data, "num_chunks")
    return hasattr(data, "__arrow_c_stream__") and not (is_one_column or isinstance(data, pd.DataFrame))


def from_arrow(data: object) -> pd.DataFrame:
    """Return a table for which `is_arrow_table` holds as a pandas frame of `Deferred` columns."""
    try:
        import pyarrow as pa
    except ImportError:
        raise DataError(
            "reading an Arrow or Polars table needs pyarrow: install lsmodels with its arrow extra"
        ) from None

    if _is_polars_frame(data):
        names, rows = data.columns, data.height
        converters = [partial(_from_polars_column, column.clone()) for column in data.get_columns()]
    else:
        table = pa.table(data)
        names, rows = table.column_names, table.num_rows
        converters = [partial(_from_pyarrow_column, column) for column in table.columns]
    columns = {position: Deferred.of(convert, rows) for position, convert in enumerate(converters)}
    frame = pd.DataFrame(columns, pd.RangeIndex(rows), copy=False)
    frame.columns = pd.Index(names)  # they may repeat, so they couldn't be the keys
    return frame


def for_pandas(values: T) -> T | PandasArray:
    """Return a column of Polars or PyArrow as a pandas array, and anything else as it is.

    The array keeps the column's time zone and its order of levels, both of which NumPy would lose.
    """
    if _is_polars_column(values):
        return _from_polars_column(values)
    if not _is_pyarrow_column(values):
        return values
    import pyarrow as pa

    return _from_pyarrow_column(values if isinstance(values, pa.ChunkedArray) else pa.chunked_array([values]))


def arrow_text(array: object) -> "pa.ChunkedArray | None":
    """Return Arrow's own column, if pandas holds this text in one. Its methods spare a small fit pandas' wrapping."""
    if not (isinstance(array, pd.arrays.ArrowExtensionArray) and isinstance(array.dtype, pd.StringDtype)):
        return None
    return array.__arrow_array__()


def without_arrow_dtype(series: pd.Series) -> pd.Series:
    """Return a Series with an Arrow dtype of categories, times or nulls in pandas' own dtype, and others unchanged."""
    import pyarrow as pa

    column = pa.chunked_array(series.array.__arrow_array__())
    if pa.types.is_dictionary(column.type):
        return pd.Series(_as_categorical(column))
    if pa.types.is_temporal(column.type) or pa.types.is_null(column.type):
        return column.to_pandas(date_as_object=False)
    return series


def _object_array(items: Sequence[object]) -> Array:
    """Return a vector of the items, even if they are lists, of which `np.array` would make a matrix."""
    return np.fromiter(items, dtype=object, count=len(items))


def _from_polars_column(column: _PolarsSeries) -> PandasArray:
    """Return a column of Polars as a pandas array, by way of Arrow if that has its type."""
    import pyarrow as pa

    type_name = type(column.dtype).__name__
    if type_name == "Object" or "Int128" in str(column.dtype):
        return _object_array(column.to_list())
    values = column.to_arrow()
    if type_name == "Enum":
        values = pa.DictionaryArray.from_arrays(values.indices.cast(pa.int32()), values.dictionary, ordered=True)
    elif type_name == "Categorical":  # the order of its levels is an accident of reading, so it counts as text
        values = values.dictionary_decode()
    return _from_pyarrow_column(pa.chunked_array([values]))


def _from_pyarrow_column(column: "pa.ChunkedArray") -> PandasArray:
    """Return a pandas array that is still in Arrow's memory, unless pandas can't take rows from the column's type."""
    import pyarrow as pa

    if pa.types.is_primitive(column.type):
        return pd.arrays.ArrowExtensionArray(column)
    if pa.types.is_dictionary(column.type):
        return _as_categorical(_with_plain_dictionary(column))
    if _without_views(column.type) != column.type:
        column = column.cast(_without_views(column.type))
    if not _can_take_rows(column):
        return _object_array(column.to_pylist())
    return pd.arrays.ArrowExtensionArray(column)


def _without_views(arrow_type: "pa.DataType") -> "pa.DataType":
    """Return the ordinary type for a view of text or bytes, which few of Arrow's functions accept."""
    import pyarrow as pa

    return {"string_view": pa.large_string(), "binary_view": pa.large_binary()}.get(str(arrow_type), arrow_type)


def _can_take_rows(column: "pa.ChunkedArray") -> bool:
    """Return whether Arrow can take rows from the column, by trying it on the first."""
    import pyarrow as pa

    try:
        column.slice(0, 1).take(np.zeros(min(len(column), 1), dtype=np.intp))
    except pa.ArrowNotImplementedError:
        return False
    return True


def _with_plain_dictionary(column: "pa.ChunkedArray") -> "pa.ChunkedArray":
    """Return a dictionary column with signed 32-bit indices, and with values that are no views."""
    import pyarrow as pa

    plain = pa.dictionary(pa.int32(), _without_views(column.type.value_type), column.type.ordered)
    chunks = [
        pa.DictionaryArray.from_arrays(
            chunk.indices.cast(plain.index_type), chunk.dictionary.cast(plain.value_type), ordered=plain.ordered
        )
        for chunk in column.chunks
    ]
    return pa.chunked_array(chunks, plain)


def _as_categorical(column: "pa.ChunkedArray") -> pd.Categorical:
    """Return a dictionary column as categories. Each chunk has its own dictionary, which may hold nulls and repeats."""
    ordered = column.type.ordered
    if not column.chunks:
        return pd.Categorical([], ordered=ordered)

    dictionaries: list[pd.Index] = []  # neighbouring chunks usually share one, which is then converted only once
    dictionary_of_chunk: list[int] = []
    previous = None
    for chunk in column.chunks:
        if previous is None or not chunk.dictionary.equals(previous):
            previous = chunk.dictionary
            dictionaries.append(pd.Index(previous.to_pandas(date_as_object=False, integer_object_nulls=True)))
        dictionary_of_chunk.append(len(dictionaries) - 1)

    categories = _common_categories(dictionaries, ordered)
    # A null gets the index -1, which picks the code -1 from the end of each of these.
    codes_of_entries = [np.append(categories.get_indexer(dictionary), -1) for dictionary in dictionaries]
    codes = [
        codes_of_entries[dictionary][chunk.indices.cast("int64").fill_null(-1).to_numpy()]
        for dictionary, chunk in zip(dictionary_of_chunk, column.chunks, strict=True)
    ]
    return pd.Categorical.from_codes(np.concatenate(codes), categories, ordered)


def _common_categories(dictionaries: list[pd.Index], ordered: bool) -> pd.Index:
    """Return the values of all dictionaries, each once. Ordered dictionaries must together settle one order."""
    declared = [dictionary.dropna().unique() for dictionary in dictionaries]
    categories = declared[0].append(declared[1:]).unique()
    if not ordered or len(declared) == 1:
        return categories
    order = only_order([categories.get_indexer(values).tolist() for values in declared])
    if order is None:
        raise DataError(
            "the chunks of an ordered Arrow column have dictionaries that don't settle one order of its levels; "
            "give them all the same dictionary"
        )
    return categories[order]
