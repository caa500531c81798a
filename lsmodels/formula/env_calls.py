"""Calls of the user's own functions, from `env=`: what they are given, and what is remembered of their results.

Expressions are sometimes evaluated on no rows at all, on which many functions fail, those from `np.vectorize` among
them. So the kind of each call's result is remembered, and an empty value of that kind stands in for the call.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from lsmodels.errors import ModelError
from lsmodels.formula.tree import Node
from lsmodels.formula.values import Columns, Factor, Levels, Logical, Value

# A formula's numbers are all floats. A whole one that fits in 32 bits is passed as an int, since it may be a count.
INT_ARGUMENT_LIMIT = 2**31


def call_env_function(
    function: Callable[..., object], call: Node, positional: Sequence[Value], keywords: Mapping[str, Value]
) -> object:
    """Return what the user's function gives for these arguments. If it fails, the error underlines the call."""
    try:
        return function(*map(_as_argument, positional), **{key: _as_argument(value) for key, value in keywords.items()})
    except ModelError:
        raise
    except Exception as problem:
        raise call.error(f"the function {call.value!r} from env= failed: {problem!r}") from problem


def _as_argument(value: Value) -> object:
    """Return a value in NumPy's and Python's own types. An array is a copy, in case the function writes to it."""
    if isinstance(value, Factor):
        return value.text()
    if isinstance(value, Logical) and not np.isnan(value.values).any():
        return value.values == 1
    if isinstance(value, Logical | Columns):
        return value.values.copy()
    if isinstance(value, np.ndarray):
        return value.copy()
    if isinstance(value, float) and value % 1 == 0 and abs(value) < INT_ARGUMENT_LIMIT:
        return int(value)
    return value


def returned_kind(value: Value, rows: int) -> tuple[str, ...] | None:
    """Return a word for the value's type, followed for a matrix by its columns' names. Saved fits hold these.

    A value that doesn't have an entry for each of the `rows` has no kind.
    """
    if isinstance(value, Columns):
        return ("columns", *value.names)
    if isinstance(value, Factor) and len(value.codes) == rows:
        return ("factor",)
    if isinstance(value, Logical) and len(value.values) == rows:
        return ("logical",)
    if isinstance(value, np.ndarray) and len(value) == rows:
        return ("number",)
    return None


def empty_value(kind: tuple[str, ...]) -> Value:
    """Return a value without rows whose `returned_kind` is `kind`."""
    match kind:
        case ("columns", *names):
            return Columns(np.zeros((0, len(names))), tuple(names))
        case ("factor",):
            return empty_factor()
        case ("logical",):
            return Logical(np.zeros(0))
    return np.zeros(0)


def empty_factor() -> Factor:
    """Return a factor without rows or levels."""
    return Factor(np.zeros(0, dtype=np.int32), Levels(()))
