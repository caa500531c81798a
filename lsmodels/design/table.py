"""The user's data as a frame that can't change under a fit, and as the scope that expressions are evaluated in."""

import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from lsmodels.common import closest, listing
from lsmodels.design.columns import read_column, read_factor
from lsmodels.errors import DataError, Note
from lsmodels.formula.tree import quote_name
from lsmodels.formula.values import Columns, Factor
from lsmodels.solvers.threads import ordered_map

_PANDAS_3 = int(pd.__version__.split(".")[0]) >= 3
PARALLEL_ROWS = 100_000


def as_frame(data: Any) -> pd.DataFrame:
    """A private frame. Under copy-on-write it shares the user's memory until the user writes to theirs."""
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=not (_PANDAS_3 or pd.options.mode.copy_on_write is True))
    if isinstance(data, Mapping):
        return _from_mapping(data)
    if isinstance(data, pd.Series) and data.index.inferred_type == "string":  # one row
        return pd.DataFrame([data.to_dict()], [data.name or 0])
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data, copy=True)
    if hasattr(data, "__arrow_c_stream__") and not isinstance(data, pd.Series):
        return _from_arrow(data)
    hint = "; call .collect() on it first" if hasattr(data, "collect") else ""
    raise DataError(f"data must be a DataFrame, an Arrow table or a dict of arrays, not {type(data).__name__}{hint}")


def _from_mapping(data: Mapping[Any, Any]) -> pd.DataFrame:
    lengths = {}
    for name, values in data.items():
        if getattr(values, "ndim", 1) > 1:
            raise DataError(f"{name!r} has {values.ndim} dimensions; each entry of data must be one column")
        if hasattr(values, "__len__") and not isinstance(values, str) and getattr(values, "ndim", 1) > 0:
            lengths[len(values)] = name
    if len(lengths) > 1:
        sizes = ", ".join(f"{name!r} has {length}" for length, name in lengths.items())
        raise DataError(f"the columns of data differ in length: {sizes}")
    try:
        return pd.DataFrame(dict(data), index=None if lengths else [0], copy=True)
    except (TypeError, ValueError) as problem:
        raise DataError(f"the entries of data don't make a table: {problem}") from None


def _from_arrow(data: Any) -> pd.DataFrame:
    """Polars, PyArrow and whatever else speaks the Arrow interface. The columns stay in Arrow's memory."""
    try:
        import pyarrow as pa
    except ImportError:
        raise DataError(
            "reading an Arrow or Polars table needs pyarrow: install lsmodels with its arrow extra"
        ) from None

    def readable(kind: Any) -> Any:
        return pa.large_string() if pa.types.is_string_view(kind) else kind

    table, polars, columns = pa.table(data), type(data).__module__.startswith("polars"), []
    for at, column in enumerate(table.columns):
        if not pa.types.is_dictionary(column.type):
            columns.append(column.cast(readable(column.type)))
            continue
        ordered = type(data.dtypes[at]).__name__ == "Enum" if polars else column.type.ordered
        kind = pa.dictionary(pa.int32(), readable(column.type.value_type), ordered)
        parts = (
            (chunk.indices.cast(kind.index_type), chunk.dictionary.cast(kind.value_type)) for chunk in column.chunks
        )
        column = pa.chunked_array([pa.DictionaryArray.from_arrays(*part, ordered=ordered) for part in parts], kind)
        # The order of a Polars Categorical's levels is an accident of reading, so it counts as text.
        columns.append(column.cast(kind.value_type) if polars and not ordered else column)
    return pa.table(columns, names=table.column_names).to_pandas(types_mapper=pd.ArrowDtype)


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
        self._values: dict[str, Any] = {}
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
        return self.frame.iloc[:, places[0]] if bare is None else bare(places[0])

    def value(self, name: str) -> Any:
        if name not in self._values:
            self._values[name] = read_column(self._column(name), name, self.notes)
        return self._values[name]

    def factor(self, name: str) -> Factor:
        value = self.value(name)
        return value if isinstance(value, Factor) else read_factor(pd.Series(self._column(name), copy=False), value)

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

        def fetch(item: tuple[str, Any]) -> list[Note]:
            notes: list[Note] = []
            value = self._values[item[0]] = read_column(item[1], item[0], notes)
            if isinstance(value, np.ndarray):
                self.finite(value)
            return notes

        wanted = [(name, self._column(name)) for name in dict.fromkeys(names) if name in self]
        for notes in ordered_map(fetch, sorted(wanted, key=lambda item: item[1].dtype.kind == "f")):
            self.notes += notes

    def convert(self, value: Any, name: str) -> Any:
        if isinstance(value, bool | np.bool_):
            return bool(value)
        if isinstance(value, Real) or (isinstance(value, np.ndarray) and value.ndim == 0 and value.dtype.kind in "fiu"):
            return float(value)
        if value is None or isinstance(value, str):
            return value
        if not isinstance(
            value, list | tuple | range | np.ndarray | pd.Series | pd.Index | pd.Categorical | pd.DataFrame
        ):
            raise DataError(f"{name} is a {type(value).__name__}, which a formula can't use")
        if getattr(value, "ndim", 1) == 1:
            if isinstance(value, list | tuple | range) and len(value) != len(self):
                return tuple(self.convert(item, name) for item in value)
            return read_column(pd.Series(value, copy=True), name, self.notes)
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
        head = self.frame.iloc[:10, :200]
        for at, cells in enumerate(zip(head.index, head.itertuples(index=False, name=None), strict=False)):
            if name in re.split(r"\s*[;\t|,'\"()\[\]]\s*", str(cells)[:5000]):
                return f": it stands in row {at + 1}, so the file has a title above its header; read it with skiprows="
        if near := closest(name, self.keys):
            return f"; did you mean {quote_name(near)}?"
        return f"; its columns are {listing([repr(key) for key in self.keys], 12)}"
