"""What a fit keeps of `env=`.

It copies the entries that it uses. Of the others, `update` or `step` may yet want a function, a constant or a column,
so those stay. Anything larger is held by a weak reference: it can be used for as long as the user keeps it alive.
"""

import weakref
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from lsmodels.design.alignment import aligned, by_label, same_labels
from lsmodels.design.deferred import for_pandas, is_foreign_column
from lsmodels.errors import DataError

Reference = Callable[[], Any]

SHORT_VECTOR = 1_000  # entries; room for any knots or breaks, at a few kilobytes
_VECTORS = (list, tuple, range, np.ndarray, pd.Series, pd.Index, pd.api.extensions.ExtensionArray)


def _is_vector(value: Any) -> bool:
    return isinstance(value, _VECTORS) and getattr(value, "ndim", 1) == 1


def _is_worth_keeping(value: Any, rows: int | None) -> bool:
    if _is_vector(value) or is_foreign_column(value):
        return len(value) <= SHORT_VECTOR or len(value) == rows
    if isinstance(value, np.ndarray):
        return value.size <= SHORT_VECTOR
    return value is None or callable(value) or np.isscalar(value)


def _weakly(value: Any) -> Reference | None:
    try:
        return weakref.ref(value)
    except TypeError:  # lists and dicts allow none
        return None


def release(
    env: Mapping[str, Any], released: Mapping[str, Reference | None], used: Collection[str], data: Any
) -> tuple[dict[str, Any], dict[str, Reference | None]]:
    """The entries to hold, among them any released ones that are now used, and references to the rest."""
    rows = len(data) if isinstance(data, pd.DataFrame) else None
    held, references = {}, dict(released)
    for name, value in env.items():
        if name in used or _is_worth_keeping(value, rows):
            held[name] = value
        else:
            references[name] = _weakly(value)
    for name, reference in released.items():
        if name in used and name not in data.columns:
            held[name] = None if reference is None else reference()
            if held[name] is None:
                raise DataError(
                    f"the fit didn't use {name!r} from env=, and hasn't kept it; pass it again with fit.update(env=...)"
                )
            del references[name]
    return held, references


def own_env(
    env: Mapping[str, Any], used: Collection[str], data: Any, labelled: bool
) -> tuple[dict[str, Any], dict[str, pd.Series]]:
    """`env` with copies of its used entries, and apart from it those that are columns, having a value for each row."""
    rows = len(data) if isinstance(data, pd.DataFrame) else None
    constants, columns = {}, {}
    for name, given in env.items():
        value = for_pandas(given) if name in used else given
        if name not in used:
            constants[name] = value
        elif _is_vector(value) and len(value) == rows:
            columns[name] = aligned(value, data, name, labelled=labelled)
        elif isinstance(value, pd.DataFrame) and len(value) == rows and same_labels(value.index, data.index):
            constants[name] = by_label(value, data, name, labelled=labelled)
        elif isinstance(value, (*_VECTORS, pd.DataFrame)) and not isinstance(value, tuple | range):
            constants[name] = value.copy()
        else:
            constants[name] = value
    return constants, columns
