"""Values that come beside the data, matched with its rows: a Series by its labels, anything else by position."""

from collections.abc import Sequence
from typing import Protocol, TypeAlias

import numpy as np
import pandas as pd

from lsmodels.common import Array, counted, each_of, listing
from lsmodels.design.data.arrow import for_pandas
from lsmodels.errors import DataError

_BY_POSITION = "To go by position, pass its .to_numpy()"


class SupportsArray(Protocol):
    """An array of any library that NumPy can read, such as its own or a column of Polars."""

    def __array__(self) -> Array: ...


UserColumn: TypeAlias = pd.Series | Sequence[float | str] | SupportsArray  # a value for each row of the data
Labelled: TypeAlias = pd.Series | pd.DataFrame


def aligned(values: UserColumn, data: pd.DataFrame, name: str, *, labelled: bool = True) -> pd.Series:
    """Return a private copy of a per-row argument, in the data's row order.

    Args:
        values: A Series, which is matched by label, or anything else with a value for each row.
        data: The data, which is refused unless it is in memory.
        name: What messages call the argument.
        labelled: Whether the data came with an index, rather than getting row numbers here.
    """
    if not isinstance(data, pd.DataFrame):
        raise DataError(f"with data in partitions, {name} must be an expression over the columns, not an array")
    if isinstance(values, pd.Series):
        return aligned_by_label(values, data, name, labelled=labelled)
    column = for_pandas(values)
    try:
        shape = np.shape(column)
    except ValueError:  # nested lists of unequal lengths
        shape = ()
    if shape != (len(data),):
        entry = "True or False" if name == "subset" else "value"
        raise DataError(f"{name} needs one {entry} for {each_of(len(data), 'row')}, but {size_in_words(shape)}")
    return pd.Series(column, index=data.index, copy=True)


def size_in_words(shape: tuple[int, ...]) -> str:
    """Return how many values an argument of the wrong shape has, as the end of a sentence about it."""
    if not shape:
        return "is not a column of values"
    return f"has {counted(shape[0], 'value')}" if len(shape) == 1 else f"has the shape {shape}"


def aligned_by_label(values: Labelled, data: pd.DataFrame, name: str, *, labelled: bool = True) -> Labelled:
    """Return a private copy of a Series or frame, in the data's row order. A row that it lacks becomes missing.

    It is refused where matching the labels is unlikely to be what the user meant. The arguments are as in `aligned`.
    """
    values = match_index_levels(values, data.index, name)
    if values.index.equals(data.index):
        return values.copy()
    if not values.index.is_unique:
        raise DataError(f"{name} can't be aligned with the data: its index has duplicates. Pass its .to_numpy()")
    if values.index.nlevels != data.index.nlevels or not data.index.isin(values.index).any():
        raise DataError(f"{name} has no index label in common with the data. {_BY_POSITION}")
    key = values.index.name
    indexed_by_a_column = key is not None and key != data.index.name and key in data.columns
    if indexed_by_a_column and len(values) != len(data):  # as the result of a groupby is
        raise DataError(
            f"{name} has a value for each {key!r}, not for each row; spread it over the rows with data[{key!r}].map()"
        )
    if not labelled and not values.index.is_monotonic_increasing:
        raise DataError(
            f"the index of {name} is out of order, and the data has no index to match it with. {_BY_POSITION}; "
            "if its labels are the data's row numbers, pass its .sort_index()"
        )
    return values.reindex(data.index)


def match_index_levels(values: Labelled, index: pd.Index, name: str) -> Labelled:
    """Return a Series or frame with the named levels of its index in the order that `index` has them."""
    given = list(values.index.names)
    wanted = list(index.names)
    shared = [level for level in given if level is not None and level in wanted]
    if given == wanted or not shared:
        return values
    if len(set(shared)) == len(given) == len(wanted):
        return values.reorder_levels(wanted)
    if len(given) != len(wanted) or any(given.index(level) != wanted.index(level) for level in shared):
        raise DataError(
            f"the index of {name} has the levels {listing(list(map(repr, given)))}, and that of the data "
            f"{listing(list(map(repr, wanted)))}; give them the same levels. {_BY_POSITION}"
        )
    return values


def same_labels(first: pd.Index, second: pd.Index) -> bool:
    """Return whether two indexes name the same rows, each once, in whatever order of rows or of named levels."""
    if len(first) != len(second) or first.nlevels != second.nlevels:
        return False
    if first.nlevels > 1 and None not in first.names and set(first.names) == set(second.names):
        first = first.reorder_levels(second.names)
    return bool(first.is_unique and second.is_unique and first.isin(second).all())
