"""Values that come beside the data, matched with its rows: a Series by its labels, anything else by position."""

from typing import Any

import numpy as np
import pandas as pd

from lsmodels.common import listing
from lsmodels.design.deferred import for_pandas
from lsmodels.errors import DataError

_BY_POSITION = "To go by position, pass its .to_numpy()"


def with_levels_of(values: Any, index: pd.Index, name: str) -> Any:
    """A Series or frame with the named levels of its index in the order that `index` has them."""
    own, wanted = list(values.index.names), list(index.names)
    shared = [level for level in own if level is not None and level in wanted]
    if own == wanted or not shared:
        return values
    if len(set(shared)) == len(own) == len(wanted):
        return values.reorder_levels(wanted)
    if len(own) != len(wanted) or any(own.index(level) != wanted.index(level) for level in shared):
        raise DataError(
            f"the index of {name} has the levels {listing(list(map(repr, own)))}, and that of the data "
            f"{listing(list(map(repr, wanted)))}; give them the same levels. {_BY_POSITION}"
        )
    return values


def by_label(values: Any, data: pd.DataFrame, name: str, *, labelled: bool = True) -> Any:
    """A private copy of a Series or frame, in the data's row order. `labelled` is False for data without an index."""
    values = with_levels_of(values, data.index, name)
    if values.index.equals(data.index):
        return values.copy()
    if not values.index.is_unique:
        raise DataError(f"{name} can't be aligned with the data: its index has duplicates. Pass its .to_numpy()")
    if values.index.nlevels != data.index.nlevels or not data.index.isin(values.index).any():
        raise DataError(f"{name} has no index label in common with the data. {_BY_POSITION}")
    key = values.index.name
    if key is not None and key != data.index.name and key in data.columns and len(values) != len(data):
        raise DataError(
            f"{name} has a value for each {key!r}, not for each row; spread it over the rows with data[{key!r}].map()"
        )
    if not (labelled or values.index.is_monotonic_increasing):
        raise DataError(
            f"the index of {name} is out of order, and the data has no index to match it with. {_BY_POSITION}; "
            "if its labels are the data's row numbers, pass its .sort_index()"
        )
    return values.reindex(data.index)


def aligned(values: Any, data: Any, name: str, *, labelled: bool = True) -> pd.Series:
    """A private copy of a per-row argument, in the data's row order."""
    if not isinstance(data, pd.DataFrame):
        raise DataError(f"with data in partitions, {name} must be an expression over the columns, not an array")
    if isinstance(values, pd.Series):
        return by_label(values, data, name, labelled=labelled)
    values = for_pandas(values)
    try:
        shape = np.shape(values)
    except ValueError:
        shape = ()
    if shape != (len(data),):
        kind = "True or False" if name == "subset" else "value"
        raise DataError(f"{name} needs one {kind} for each of the {len(data):,} rows, but has shape {shape}")
    return pd.Series(values, index=data.index, copy=True)


def same_labels(first: pd.Index, second: pd.Index) -> bool:
    """Whether two indexes name the same rows, each once, in whatever order of rows or of named levels."""
    if len(first) != len(second) or first.nlevels != second.nlevels:
        return False
    if first.nlevels > 1 and None not in first.names and set(first.names) == set(second.names):
        first = first.reorder_levels(second.names)
    return bool(first.is_unique and second.is_unique and first.isin(second).all())
