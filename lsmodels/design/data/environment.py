"""What a fit keeps of `env=`.

It copies the entries that it uses. Of the others, `update` or `step` may yet want a function, a constant or a column,
so those stay. Anything larger is released: it is held by a weak reference, and can be used for as long as the user
keeps it alive.
"""

import weakref
from collections.abc import Callable, Collection, Mapping, Sized
from typing import TypeAlias, TypeGuard

import numpy as np
import pandas as pd

from lsmodels.design.data.alignment import UserColumn, aligned, aligned_by_label, same_labels
from lsmodels.design.data.arrow import for_pandas, is_arrow_column
from lsmodels.design.data.columns import VECTOR_TYPES
from lsmodels.design.data.passes import Source
from lsmodels.errors import DataError

WeakReference: TypeAlias = Callable[[], object]  # gives None once the object is gone

SHORT_VECTOR = 1_000  # entries; room for any knots or breaks, at a few kilobytes
_MUTABLE_TYPES = (list, np.ndarray, pd.Series, pd.Index, pd.api.extensions.ExtensionArray, pd.DataFrame)


def release_unused(
    env: Mapping[str, object],
    released: Mapping[str, WeakReference | None],
    used: Collection[str],
    data: pd.DataFrame | Source,
) -> tuple[dict[str, object], dict[str, WeakReference | None]]:
    """Return the entries to hold, and weak references to the rest.

    `released` has the references from before. An entry among them that is now `used` is held again, if it still exists.
    """
    rows = len(data) if isinstance(data, pd.DataFrame) else None
    held = {}
    references = dict(released)
    for name, value in env.items():
        if name in used or _is_worth_keeping(value, rows):
            held[name] = value
        else:
            references[name] = _weak_reference(value)
    for name, reference in released.items():
        if name in used and name not in data.columns:
            held[name] = _recovered(name, reference)
            del references[name]
    return held, references


def copy_used(
    env: Mapping[str, object], used: Collection[str], data: pd.DataFrame | Source, labelled: bool
) -> tuple[dict[str, object], dict[str, pd.Series]]:
    """Return `env` with copies of its used entries, and apart from it those used entries that are columns.

    A column is a vector with a value for each row. `labelled` says whether the data came with an index.
    """
    constants: dict[str, object] = {}
    columns: dict[str, pd.Series] = {}
    for name, given in env.items():
        if name not in used:
            constants[name] = given
            continue
        value = for_pandas(given)
        if _is_vector(value) and _has_rows_of(value, data):
            columns[name] = aligned(value, data, name, labelled=labelled)
        elif isinstance(value, pd.DataFrame) and _has_labels_of(value, data):
            constants[name] = aligned_by_label(value, data, name, labelled=labelled)
        elif isinstance(value, _MUTABLE_TYPES):
            constants[name] = value.copy()
        else:
            constants[name] = value
    return constants, columns


def _is_vector(value: object) -> TypeGuard[UserColumn]:
    return isinstance(value, VECTOR_TYPES) and getattr(value, "ndim", 1) == 1


def _has_rows_of(value: object, data: pd.DataFrame | Source) -> bool:
    return isinstance(data, pd.DataFrame) and isinstance(value, Sized) and len(value) == len(data)


def _has_labels_of(frame: pd.DataFrame, data: pd.DataFrame | Source) -> bool:
    return isinstance(data, pd.DataFrame) and same_labels(frame.index, data.index)


def _is_worth_keeping(value: object, rows: int | None) -> bool:
    """Return whether an unused entry is a function, a small constant, or a column for data of so many rows."""
    if isinstance(value, Sized) and (_is_vector(value) or is_arrow_column(value)):
        return len(value) <= SHORT_VECTOR or len(value) == rows
    if isinstance(value, np.ndarray):
        return value.size <= SHORT_VECTOR
    return value is None or callable(value) or np.isscalar(value)


def _weak_reference(value: object) -> WeakReference | None:
    try:
        return weakref.ref(value)
    except TypeError:  # lists and dicts allow none
        return None


def _recovered(name: str, reference: WeakReference | None) -> object:
    """Return a released entry, or refuse if it is gone."""
    value = None if reference is None else reference()
    if value is None:
        raise DataError(
            f"the fit didn't use {name!r} from env=, and hasn't kept it; pass it again with fit.update(env=...)"
        )
    return value
