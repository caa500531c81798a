"""A pandas column, of whatever dtype, as one of the evaluator's values: numbers, a logical or a factor."""

import datetime
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd
from pandas.api import types
from pandas.api.extensions import ExtensionArray

from lsmodels.common import Array, counted
from lsmodels.design.data import times
from lsmodels.design.data.arrow import arrow_text, without_arrow_dtype
from lsmodels.design.data.column_kinds import FACTOR, LOGICAL, NUMBER
from lsmodels.design.data.deferred import PandasArray
from lsmodels.design.data.repeats import find_repeats
from lsmodels.errors import DataError
from lsmodels.formula.levels import refuse_respelling
from lsmodels.formula.values import (
    Columns,
    ColumnValue,
    Factor,
    Levels,
    Logical,
    Value,
    as_factor,
    from_codes,
    level_label,
)
from lsmodels.notes import Note
from lsmodels.solvers.codes import distinct_by_table

PandasColumn: TypeAlias = pd.Series | pd.Index | PandasArray
Times: TypeAlias = pd.Series  # dates or durations, in one of pandas' own dtypes

VECTOR_TYPES = (list, tuple, range, np.ndarray, pd.Series, pd.Index, ExtensionArray)
MOST_TABLE_PER_ROW = 4  # integers under this multiple of the rows are coded by a table, which is quicker than hashing

# What a column holds: the letter of a dtype's `kind` or, for a column of objects, the word from `infer_dtype`.
_LOGICALS = {"b", "boolean"}
_NUMBERS = {"f", "i", "u", "integer", "floating", "mixed-integer-float", "decimal", "empty"}
_DATES = {"M", "date", "datetime", "datetime64"}
_DURATIONS = {"m", "timedelta", "timedelta64"}
_COMPLEX_NUMBERS = {"c", "complex"}

# A file reader takes these for missing values, but not if they are padded with spaces.
_MISSING_MARKS = {"", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "None", "#N/A", "<NA>"}


def read_column(column: PandasColumn, name: str, notes: list[Note]) -> ColumnValue | Times:
    """Return the value of a Series, or of the array inside one, and add to `notes` what the user should know of it.

    Dates and durations stay a Series, since the caller may have to change their zone before it counts their days.
    """
    dtype = column.dtype
    # The commonest dtypes come first, and are read without the cost of making a Series.
    if isinstance(dtype, np.dtype) and dtype.kind in "fiu":
        return np.asarray(column, dtype=np.float64)
    if isinstance(dtype, pd.ArrowDtype) and dtype.kind in "fiu":
        return np.asarray(_array_inside(column).__arrow_array__().to_numpy(), dtype=np.float64)
    if isinstance(dtype, pd.StringDtype):
        return _read_text(_array_inside(column), name, notes)
    return _read_series(_with_plain_dtype(pd.Series(column, dtype=dtype, copy=False)), name, notes)


def _array_inside(column: PandasColumn) -> ExtensionArray:
    return getattr(column, "array", column)


def _with_plain_dtype(series: pd.Series) -> pd.Series:
    """Return the Series without the wrappers that hide what it holds."""
    if isinstance(series.dtype, pd.SparseDtype):
        return series.sparse.to_dense()
    if isinstance(series.dtype, pd.PeriodDtype):
        return series.dt.to_timestamp()
    if isinstance(series.dtype, pd.ArrowDtype):
        return without_arrow_dtype(series)
    return series


def _read_series(series: pd.Series, name: str, notes: list[Note]) -> ColumnValue | Times:
    """Return the value of a Series with a plain dtype. What is nothing else is read as text."""
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        labels = [level_label(category) for category in dtype.categories]
        factor = from_codes(series.cat.codes.to_numpy(), labels, "declared")
        return Factor(factor.codes, Levels(factor.labels, "declared", bool(dtype.ordered)))
    holds_objects = dtype == np.dtype(object)
    if holds_objects and len(series) and isinstance(series.iloc[0], str):  # no need to look at every row
        return _read_text(series.array, name, notes)
    content = types.infer_dtype(series.dropna()) if holds_objects else dtype.kind
    if content in _COMPLEX_NUMBERS:
        raise DataError(f"column {name!r} holds complex numbers; model its real and imaginary parts separately")
    if content in _LOGICALS:
        return Logical(_as_floats(series))
    if content in _NUMBERS or types.is_numeric_dtype(dtype):
        return _as_floats(series)
    if content in _DATES:
        return times.from_objects(series, name, notes) if holds_objects else series
    if content in _DURATIONS:
        return pd.to_timedelta(series) if holds_objects else series
    return _read_text(series.array, name, notes)


def _as_floats(series: pd.Series) -> Array:
    """Return the numbers as float64, with NaN for every kind of missing value."""
    if series.dtype == np.dtype(object):
        series = series.where(series.notna(), np.nan)
    floats: Array = series.to_numpy(dtype=np.float64, na_value=np.nan)
    return floats


def _read_text(array: ExtensionArray, name: str, notes: list[Note]) -> Factor:
    """Return text as a factor. Padding is no part of a level, and blank text is missing."""
    repeats = find_repeats(array)
    if repeats is None:
        return _read_every_text(array, name, notes)
    examples = _read_every_text(array.take(repeats.examples), name, notes)
    return Factor(repeats.spread(examples.codes), examples.levels)


def _codes_and_labels(array: ExtensionArray, name: str) -> tuple[Array, list[str]]:
    """Return each row's code, which is -1 if it is missing, and the distinct values as text."""
    held = arrow_text(array)
    if held is not None and held.num_chunks == 1 and not held.null_count:
        encoded = held.chunk(0).dictionary_encode()
        return encoded.indices.to_numpy(), encoded.dictionary.to_numpy(zero_copy_only=False).tolist()
    try:
        codes, distinct = array.factorize()
    except (TypeError, NotImplementedError):
        raise DataError(f"column {name!r} holds lists or other objects that are neither numbers nor labels") from None
    distinct = np.asarray(distinct, dtype=object)
    if types.infer_dtype(distinct) == "string":
        return codes, list(map(str, distinct.tolist()))
    # Text and numbers are mixed, as from read_csv, which finds the type of each stretch of a long file.
    text = [value.strip() for value in distinct if isinstance(value, str)]
    others = [level_label(value) for value in distinct if not isinstance(value, str)]
    refuse_respelling(f"column {name!r}", text, others)
    return codes, list(map(level_label, distinct.tolist()))


def _read_every_text(array: ExtensionArray, name: str, notes: list[Note]) -> Factor:
    codes, padded_labels = _codes_and_labels(array, name)
    factor = from_codes(codes, _without_padding(padded_labels), "text")
    if len(padded_labels) > len(factor.labels) and len(set(padded_labels)) > len(factor.labels):
        notes.append(
            Note(f"Some values of {name} differ only in leading or trailing spaces, and count as one level.", "model")
        )
    if factor.labels[:1] == ("",):  # the levels are sorted, so a blank one is the first
        notes.append(Note(f"Blank text in {name} counts as missing.", "model"))
        return factor.recode(Levels(factor.labels[1:], "text"))
    return factor


def _without_padding(labels: list[str]) -> list[str]:
    """Return the labels without spaces around them. A padded mark for a missing value, such as " NA", becomes blank."""
    stripped = list(map(str.strip, labels))
    if stripped == labels:
        return labels
    return ["" if new != old and new in _MISSING_MARKS else new for new, old in zip(stripped, labels, strict=True)]


def read_factor(series: pd.Series, value: ColumnValue) -> Factor:
    """Return the column, whose value is `value`, as a factor.

    The levels are named from the column itself, since as doubles large integers would merge and dates be numbers.
    """
    if isinstance(value, Factor | Logical):
        return as_factor(value)
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iu":
        return _factor_of_integers(series.to_numpy())
    present = ~np.isnan(value)
    if present.all():
        codes, distinct = pd.factorize(series, sort=True)
    else:
        codes = np.full(len(value), -1)
        codes[present], distinct = pd.factorize(series[present], sort=True)
    if len(distinct) and isinstance(distinct[0], datetime.datetime):
        return from_codes(codes, [str(date).removesuffix(" 00:00:00") for date in distinct], "text")
    return from_codes(codes, [level_label(number) for number in distinct.tolist()], "number")


def _factor_of_integers(integers: Array) -> Factor:
    """Return a factor of identifiers, of which there may be very many. They are distinct as text too."""
    if len(integers) and integers.min() >= 0 and integers.max() < MOST_TABLE_PER_ROW * len(integers):
        distinct, codes = distinct_by_table(integers, int(integers.max()) + 1)
    else:
        codes, distinct = pd.factorize(integers, sort=True)
    return Factor(codes, Levels(tuple(map(str, distinct.tolist())), "number"))


def read_object(given: object, name: str, rows: int, notes: list[Note]) -> Value:
    """Return the value of something from `env`, or of what a function there returned, for data of so many rows.

    A list whose length isn't the number of rows is a tuple of constants, like `c(...)` in a formula.
    """
    if isinstance(given, bool | np.bool_):
        return bool(given)
    if isinstance(given, Real) or (isinstance(given, np.ndarray) and given.ndim == 0 and given.dtype.kind in "fiu"):
        return float(given)
    if given is None or isinstance(given, str):
        return given
    if not isinstance(given, (*VECTOR_TYPES, pd.DataFrame)):
        raise DataError(
            f"{name} is of the type {type(given).__name__}, which a formula can't use; give a number, text or a column"
        )
    if getattr(given, "ndim", 1) != 1:
        return _read_matrix(given, name, rows)
    if isinstance(given, list | tuple | range) and len(given) != rows:
        return tuple(read_object(item, name, rows, notes) for item in given)
    value = read_column(pd.Series(given, copy=True), name, notes)
    return times.days(value) if isinstance(value, pd.Series) else value


def _read_matrix(matrix: Array | pd.DataFrame, name: str, rows: int) -> Columns:
    """Return a copy of a matrix, with its columns named as in the frame or else numbered from 1."""
    try:
        values = np.array(matrix, dtype=float, order="F").reshape(rows, np.shape(matrix)[1])
    except (TypeError, ValueError, IndexError):
        raise DataError(f"{name} must be a matrix of numbers with {counted(rows, 'row')}") from None
    names = getattr(matrix, "columns", range(1, values.shape[1] + 1))
    return Columns(values, tuple(map(str, names)))


def kind_of(value: ColumnValue | Times) -> str:
    """Return the column kind of what `read_column` gave."""
    if isinstance(value, np.ndarray):
        return NUMBER
    if isinstance(value, pd.Series):
        return times.kind_of(value)
    return FACTOR if isinstance(value, Factor) else LOGICAL


def has_values(value: ColumnValue | Times) -> bool:
    """Return whether any row isn't missing. A column without values has no kind to speak of."""
    if isinstance(value, pd.Series):
        return bool(value.notna().any())
    if isinstance(value, Factor):
        return bool((value.codes >= 0).any())
    numbers = value.values if isinstance(value, Logical) else value
    if not len(numbers):
        return False
    return not np.isnan(numbers[0]) or not np.isnan(numbers).all()  # the first row usually settles it
