"""A pandas column, of whatever dtype, as one of the evaluator's values: numbers, a logical or a factor."""

import datetime
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from lsmodels.common import Array, counted
from lsmodels.design import times
from lsmodels.design.deferred import as_categorical
from lsmodels.errors import DataError
from lsmodels.formula.levels import refuse_respelling
from lsmodels.formula.values import Factor, Levels, Logical, as_factor, from_codes, level_label
from lsmodels.notes import Note

_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}
_BLANKS = {"", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "None", "#N/A", "<NA>"}
_NUMBER_LIKE = re.compile(r"[-+(\u2212]?[$€£¥]?\s?[-+]?(\d[\d.,'\u2019\s]*|[.,]\d+)([eE][-+]?\d+)?\s?[%$€£¥)-]?")


def read_column(column: Any, name: str, notes: list[Note]) -> Any:
    """`column` is a Series, or the array inside one. Dates and durations stay a Series, of one of pandas' own types."""
    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "fiu":
        return np.asarray(column, dtype=np.float64)
    if isinstance(dtype, pd.ArrowDtype) and dtype.kind in "fiu":
        return np.asarray(getattr(column, "array", column).__arrow_array__().to_numpy(), dtype=np.float64)
    if isinstance(dtype, pd.StringDtype):
        return _text(getattr(column, "array", column), name, notes)
    series = _plain(pd.Series(column, dtype=dtype, copy=False))
    dtype = series.dtype
    kind = types.infer_dtype(series.dropna()) if dtype == np.dtype(object) else dtype.kind
    if isinstance(dtype, pd.CategoricalDtype):
        labels = [level_label(level) for level in dtype.categories]
        factor = from_codes(series.cat.codes.to_numpy(), labels, "declared")
        return Factor(factor.codes, Levels(factor.labels, "declared", bool(dtype.ordered)))
    if kind in ("b", "boolean"):
        return Logical(_floats(series))
    if kind in ("f", "i", "u") or kind in _NUMBERS or types.is_numeric_dtype(dtype) and kind != "c":
        return _floats(series)
    if kind in ("M", "date", "datetime", "datetime64"):
        return times.from_objects(series, name, notes) if dtype == np.dtype(object) else series
    if kind in ("m", "timedelta", "timedelta64"):
        return pd.to_timedelta(series) if dtype == np.dtype(object) else series
    if kind in ("c", "complex"):
        raise DataError(f"column {name!r} holds complex numbers; model its real and imaginary parts separately")
    return _text(series.array, name, notes)


def read_factor(series: pd.Series, value: Any) -> Factor:
    """The column, whose value is `value`, as a factor. Large integers and dates keep their own labels."""
    if isinstance(value, Factor | Logical):
        return as_factor(value)
    present = ~np.isnan(value)
    if present.all():
        codes, distinct = pd.factorize(series, sort=True)
    else:
        codes = np.full(len(value), -1)
        codes[present], distinct = pd.factorize(series[present], sort=True)
    if len(distinct) and isinstance(distinct[0], datetime.datetime):
        return from_codes(codes, [str(day).removesuffix(" 00:00:00") for day in distinct], "text")
    return from_codes(codes, [level_label(level) for level in distinct.tolist()], "number")


def _plain(series: pd.Series) -> pd.Series:
    """Without the wrappers that hide what a column holds."""
    if isinstance(series.dtype, pd.SparseDtype):
        return series.sparse.to_dense()
    if isinstance(series.dtype, pd.PeriodDtype):
        return series.dt.to_timestamp()
    if not isinstance(series.dtype, pd.ArrowDtype):
        return series
    import pyarrow as pa

    array = pa.chunked_array(series.array.__arrow_array__())
    if pa.types.is_dictionary(array.type):
        return pd.Series(as_categorical(array))
    if pa.types.is_temporal(array.type) or pa.types.is_null(array.type):
        return array.to_pandas(date_as_object=False)
    return series


def _floats(series: pd.Series) -> Array:
    if series.dtype == np.dtype(object):
        series = series.where(series.notna(), np.nan)
    return series.to_numpy(dtype=np.float64, na_value=np.nan)


def _text(array: Any, name: str, notes: list[Note]) -> Factor:
    """Text as levels. Padding is no part of a level, and blank text is missing."""
    try:
        codes, distinct = array.factorize()
    except (TypeError, NotImplementedError):
        raise DataError(f"column {name!r} holds lists or other objects that are neither numbers nor labels") from None
    found = np.asarray(distinct, dtype=object)
    raw = [level_label(level) for level in found]
    if types.infer_dtype(found) != "string":  # as from read_csv, which finds the type of each stretch of a long file
        values = [level_label(level) for level in found if not isinstance(level, str)]
        refuse_respelling(f"column {name!r}", [level.strip() for level in found if isinstance(level, str)], values)
    labels = [label.strip() for label in raw]
    labels = ["" if new != old and new in _BLANKS else new for new, old in zip(labels, raw, strict=True)]
    factor = from_codes(codes, labels, "text")
    if len(set(raw)) > len(factor.labels):
        notes.append(
            Note(f"Some values of {name} differ only in leading or trailing spaces, and count as one.", "model")
        )
    if factor.labels[:1] == ("",):
        notes.append(Note(f"Blank text in {name} counts as missing.", "model"))
        return factor.recode(Levels(factor.labels[1:], "text"))
    return factor


def refuse_numbers_as_text(name: str, labels: tuple[str, ...], counts: Array) -> None:
    """A text column that is mostly numbers was nearly always misread from a file, and would fit as nonsense."""
    looked_at = counts.nonzero()[0][:: max(len(labels) // 2000, 1)].tolist()
    numbers = [at for at in looked_at if _NUMBER_LIKE.fullmatch(labels[at])]
    if not numbers or 2 * len(numbers) < len(looked_at) or 2 * counts[numbers].sum() <= counts[looked_at].sum():
        return
    plain = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
    example = next((label for label in labels if not plain.fullmatch(label)), labels[numbers[0]])
    raise DataError(
        f"column {name!r} is text but holds mostly numbers; one value is {example!r}. Convert it (pd.to_numeric, or "
        f"decimal=, thousands= and na_values= when reading the file), or write factor({name}) to use it as categories"
    )


def look_alikes(name: str, labels: tuple[str, ...], counts: Array) -> list[Note]:
    """A warning if a rare level is a common one in another case or Unicode form, or with a stray full stop."""
    commonest: dict[str, tuple[int, str]] = {}
    for count, label in sorted(zip(counts.tolist(), labels, strict=True), reverse=True) if len(labels) < 10_000 else ():
        usual = commonest.setdefault(unicodedata.normalize("NFKC", label).casefold().rstrip(".\0"), (count, label))
        if 0 < 5 * count <= usual[0]:
            text = (
                f"{name} has the level {label!a} in {counted(count, 'row')}, beside "
                f"{usual[1]!a}: if they are one, correct it."
            )
            return [Note(text, "model")]
    return []
