"""Whatever the user gives as data in memory, as a frame that later edits to theirs can't change."""

import io
import os
from collections.abc import Collection, Hashable, Mapping, Sized
from functools import partial
from typing import TypeGuard

import numpy as np
import pandas as pd

from lsmodels.design.data.alignment import UserColumn, aligned, match_index_levels
from lsmodels.design.data.arrow import for_pandas, from_arrow, is_arrow_table
from lsmodels.design.data.deferred import Deferred, PandasArray
from lsmodels.errors import DataError

PATH_CHARACTERS_SHOWN = 200  # in a message; what was given for a path may be the whole text of a file

_ALWAYS_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3
_PANDAS_READERS = {
    ".parquet": "read_parquet",
    ".xlsx": "read_excel",
    ".xls": "read_excel",
    ".feather": "read_feather",
    ".json": "read_json",
    ".dta": "read_stata",
    ".sav": "read_spss",
    ".sas7bdat": "read_sas",
    ".xpt": "read_sas",
    ".tsv": "read_table",
}
_FILES_OF_R = (".rds", ".rda", ".rdata")
_COMPRESSED = (".gz", ".bz2", ".xz", ".zip", ".zst")  # pandas reads through these


def private_frame(data: object, used: Collection[str] | None = None) -> pd.DataFrame:
    """Return the data as a frame of our own, which may have `Deferred` columns.

    It shares the user's memory where that is safe. `used` names the entries of a dict that must make a table; by
    default all must.
    """
    if isinstance(data, pd.DataFrame):
        copy_on_write = _ALWAYS_COPY_ON_WRITE or pd.options.mode.copy_on_write is True
        return data.copy(deep=not copy_on_write)
    if isinstance(data, Mapping):
        return _from_mapping(data, used)
    if isinstance(data, pd.Series) and data.index.inferred_type == "string":  # one row
        return pd.DataFrame([data.to_dict()], [data.name or 0])
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data, copy=True)
    if is_arrow_table(data):
        return from_arrow(data)
    refuse_file(data, "data")
    hint = "; call .collect() on it first" if hasattr(data, "collect") else ""
    if isinstance(data, np.ndarray | list):
        hint = "; a formula finds its columns by name, so use pd.DataFrame(rows, columns=names)"
    raise DataError(f"data must be a DataFrame, an Arrow table or a dict of arrays, not {type(data).__name__}{hint}")


def has_row_labels(data: object) -> bool:
    """Return whether the data comes with an index, by which a Series can be matched with its rows."""
    if isinstance(data, pd.DataFrame | pd.Series):
        return True
    return isinstance(data, Mapping) and any(isinstance(values, pd.Series) for values in data.values())


def refuse_file(given: object, name: str) -> None:
    """Refuse a path or an open file for the argument `name`, and for the data also a list of them."""
    if name == "data" and isinstance(given, list | tuple) and given:
        given = given[0]
    if isinstance(given, io.IOBase):
        raise DataError(f"{name} must be a table, not an open file; read it first, as with pd.read_csv")
    if isinstance(given, str | os.PathLike):
        raise DataError(f"{name} must be a table, not {_what_to_do_with(str(given)[:PATH_CHARACTERS_SHOWN])}")


def _what_to_do_with(text: str) -> str:
    """Return what a text that was given for a table seems to be, and how to get the table."""
    if text.isidentifier():
        return f"a name in quotes; pass the DataFrame itself, or for a classic table ls.dataset({text!r})"
    stem, ending = os.path.splitext(text.lower())
    if ending in _COMPRESSED:
        ending = os.path.splitext(stem)[1]
    if "~" in text[1:] and not any(mark in text for mark in "/\\") and ending not in (".csv", *_PANDAS_READERS):
        return "a formula; a formula comes first, as in ls.lm(formula, data)"
    if ending in _FILES_OF_R:
        return "the name of a file; pandas can't read R's own files, so write it with write.csv, and use pd.read_csv"
    return f"the name of a file; read it first, as in pd.{_PANDAS_READERS.get(ending, 'read_csv')}({text!r})"


def _has_length(entry: object) -> TypeGuard[Sized]:
    """Return whether an entry of a dict has several values, rather than one for all rows."""
    return hasattr(entry, "__len__") and not isinstance(entry, str) and getattr(entry, "ndim", 1) > 0


def _from_mapping(data: Mapping[Hashable, object], used: Collection[str] | None) -> pd.DataFrame:
    """Return a dict as a frame. An unused entry has no say in what the rows are, and needn't be a column at all."""
    if not used:
        return _frame_of_columns(data)
    used_columns = [entry for name, entry in data.items() if str(name) in used and _has_length(entry)]
    if not used_columns:
        return _frame_of_columns(data)
    rows = len(used_columns[0])
    index = _first_index([*used_columns, *data.values()], rows)

    misfits = {name for name, entry in data.items() if str(name) not in used and not _fits_rows(entry, rows, index)}
    frame = _frame_of_columns({name: entry for name, entry in data.items() if name not in misfits})
    for position, (name, entry) in enumerate(data.items()):
        if name in misfits:  # deferred, so that it gives an error only if a later formula names it
            convert = partial(_as_column, _copy_of_entry(entry), frame.index, name)
            frame.insert(position, name, Deferred.of(convert, len(frame)))
    return frame


def _first_index(entries: list[object], rows: int) -> pd.Index | None:
    """Return the index of the first Series that has so many rows."""
    for entry in entries:
        if isinstance(entry, pd.Series) and len(entry) == rows:
            return entry.index
    return None


def _fits_rows(entry: object, rows: int, index: pd.Index | None) -> bool:
    """Return whether an entry is plainly a column for these rows, with no need of conversion or alignment."""
    if isinstance(entry, pd.Series):
        return index is not None and bool(entry.index.equals(index) and entry.index.names == index.names)
    if isinstance(entry, np.ndarray):
        return entry.ndim == 1 and len(entry) == rows
    if isinstance(entry, list | tuple | range):
        return len(entry) == rows
    return np.isscalar(entry)


def _copy_of_entry(entry: object) -> object:
    """Return a copy of an entry that could be edited in place, and any other as it is."""
    if isinstance(entry, (list, np.ndarray, pd.Series, pd.api.extensions.ExtensionArray)):
        return entry.copy()
    if hasattr(entry, "clone"):  # a column of Polars
        return entry.clone()
    return entry


def _as_column(entry: UserColumn, index: pd.Index, name: Hashable) -> PandasArray:
    """Return an entry as a column for the rows of `index`, or refuse it."""
    if not _has_length(entry):
        return pd.Series([entry] * len(index)).array
    return aligned(entry, pd.DataFrame(index=index), repr(name)).array


def _frame_of_columns(data: Mapping[Hashable, object]) -> pd.DataFrame:
    """Return a frame of copies of the entries, which must be single values or columns of one length."""
    columns = dict(data)
    name_by_length: dict[int, Hashable] = {}
    first_index = None
    for name, entry in data.items():
        if (dimensions := getattr(entry, "ndim", 1)) > 1:
            raise DataError(f"{name!r} has {dimensions} dimensions; each entry of data must be one column")
        if _has_length(entry):
            name_by_length[len(entry)] = name
        if isinstance(entry, pd.Series):
            if first_index is None:
                first_index = entry.index
            columns[name] = match_index_levels(entry, first_index, repr(name))
        elif not isinstance(entry, np.ndarray):
            columns[name] = for_pandas(entry)
    if len(name_by_length) > 1:
        lengths = ", ".join(f"{name!r} has {length}" for length, name in name_by_length.items())
        raise DataError(f"the columns of data differ in length: {lengths}")
    index = None if name_by_length else [0]  # single values alone make one row
    try:
        return pd.DataFrame(columns, index=index, copy=True)
    except (TypeError, ValueError) as problem:
        raise DataError(f"the entries of data don't make a table: {problem}") from None
