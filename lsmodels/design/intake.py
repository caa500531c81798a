"""Whatever the user gives as data in memory, as a frame that later edits to theirs can't change."""

import io
import os
from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lsmodels.design.alignment import aligned, with_levels_of
from lsmodels.design.deferred import Deferred, for_pandas, from_arrow, speaks_arrow
from lsmodels.errors import DataError

_PANDAS_3 = int(pd.__version__.split(".")[0]) >= 3
_READERS = {
    ".parquet": "read_parquet",
    ".xlsx": "read_excel",
    ".xls": "read_excel",
    ".feather": "read_feather",
    ".json": "read_json",
    ".dta": "read_stata",
}


def private_frame(data: Any, used: Collection[str] | None = None) -> pd.DataFrame:
    """It shares the user's memory where that is safe, and may have `Deferred` columns.

    `used` names the entries of a dict that must make a table; by default all must.
    """
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=not (_PANDAS_3 or pd.options.mode.copy_on_write is True))
    if isinstance(data, Mapping):
        return _from_mapping(data, used)
    if isinstance(data, pd.Series) and data.index.inferred_type == "string":  # one row
        return pd.DataFrame([data.to_dict()], [data.name or 0])
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data, copy=True)
    if speaks_arrow(data):
        return from_arrow(data)
    refuse_file(data, "data")
    hint = "; call .collect() on it first" if hasattr(data, "collect") else ""
    raise DataError(f"data must be a DataFrame, an Arrow table or a dict of arrays, not {type(data).__name__}{hint}")


def has_row_labels(data: Any) -> bool:
    if isinstance(data, pd.DataFrame | pd.Series):
        return True
    return isinstance(data, Mapping) and any(isinstance(values, pd.Series) for values in data.values())


def refuse_file(data: Any, name: str) -> None:
    first = data[0] if isinstance(data, list | tuple) and data and name == "data" else data
    if isinstance(first, io.IOBase):
        raise DataError(f"{name} must be a table, not an open file; read it first, as with pd.read_csv")
    if isinstance(first, str | os.PathLike):
        path = str(first)[:200]
        reader = _READERS.get(os.path.splitext(path)[1].lower(), "read_csv")
        raise DataError(f"{name} must be a table, not the name of a file; read it first, as in pd.{reader}({path!r})")


def _has_length(values: Any) -> bool:
    return hasattr(values, "__len__") and not isinstance(values, str) and getattr(values, "ndim", 1) > 0


def _from_mapping(data: Mapping[Any, Any], used: Collection[str] | None) -> pd.DataFrame:
    """An unused entry has no say in what the rows are, and needn't be a column at all."""
    deciding = [values for name, values in data.items() if used and str(name) in used and _has_length(values)]
    if used is None or not deciding:
        return _table_of(data)
    rows = len(deciding[0])
    indexes = (v.index for v in (*deciding, *data.values()) if isinstance(v, pd.Series) and len(v) == rows)
    index = next(indexes, None)

    def is_plain(values: Any) -> bool:
        if isinstance(values, pd.Series):
            return index is not None and values.index.equals(index) and values.index.names == index.names
        if isinstance(values, np.ndarray):
            return values.shape == (rows,)
        return np.isscalar(values) or (isinstance(values, list | tuple | range) and len(values) == rows)

    odd = {name for name, values in data.items() if str(name) not in used and not is_plain(values)}
    frame = _table_of({name: values for name, values in data.items() if name not in odd})
    for at, (name, values) in enumerate(data.items()):
        if name in odd:
            if isinstance(values, list | np.ndarray | pd.Series | pd.api.extensions.ExtensionArray):
                values = values.copy()
            elif hasattr(values, "clone"):  # a column of Polars
                values = values.clone()
            frame.insert(at, name, Deferred.of(partial(_entry, values, frame.index, name), len(frame)))
    return frame


def _entry(values: Any, index: pd.Index, name: Any) -> Any:
    if not _has_length(values):
        return pd.Series([values] * len(index)).array
    return aligned(values, pd.DataFrame(index=index), repr(name)).array


def _table_of(data: Mapping[Any, Any]) -> pd.DataFrame:
    columns, lengths, index = dict(data), {}, None
    for name, values in data.items():
        if getattr(values, "ndim", 1) > 1:
            raise DataError(f"{name!r} has {values.ndim} dimensions; each entry of data must be one column")
        if _has_length(values):
            lengths[len(values)] = name
        if isinstance(values, pd.Series):
            index = values.index if index is None else index
            columns[name] = with_levels_of(values, index, repr(name))
        elif not isinstance(values, np.ndarray):
            columns[name] = for_pandas(values)
    if len(lengths) > 1:
        sizes = ", ".join(f"{name!r} has {length}" for length, name in lengths.items())
        raise DataError(f"the columns of data differ in length: {sizes}")
    try:
        return pd.DataFrame(columns, index=None if lengths else [0], copy=True)
    except (TypeError, ValueError) as problem:
        raise DataError(f"the entries of data don't make a table: {problem}") from None
