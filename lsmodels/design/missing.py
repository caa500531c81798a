"""Which rows a model uses. A missing value in any variable drops the row, and an infinite one is refused."""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.design.data.table import Table
from lsmodels.errors import DataError
from lsmodels.formula.tree import Node
from lsmodels.formula.values import Factor, RowValues


class IncompleteVariable(NamedTuple):
    """A variable that may be missing or infinite in some rows."""

    node: Node
    value: RowValues
    is_missing: Array


class RowSelection(NamedTuple):
    """The rows of a table that are used. The default is all of them."""

    positions: Array | None = None  # None for all
    dropped: int = 0  # how many rows of the subset are left out for missing values
    undefined: tuple[tuple[str, int], ...] = ()  # transforms, each with how many rows of complete data it made missing


ALL_ROWS = RowSelection()


def positions_of(is_used: Array) -> Array | None:
    """Return the positions of the rows that are used, or None if all are, which saves copying the columns."""
    return None if is_used.all() else np.flatnonzero(is_used)


def array_of(value: RowValues) -> Array:
    """Return a variable's numbers, or a factor's codes."""
    if isinstance(value, np.ndarray):
        return value
    return value.codes if isinstance(value, Factor) else value.values


def incomplete_variables(table: Table, variables: Iterable[tuple[Node, RowValues]]) -> list[IncompleteVariable]:
    """Return those of the evaluated variables that aren't certain to be present and finite in every row."""
    incomplete = []
    for node, value in variables:
        is_missing = _missing_rows(table, value)
        if is_missing is not None:
            incomplete.append(IncompleteVariable(node, value, is_missing))
    return incomplete


def _missing_rows(table: Table, value: RowValues) -> Array | None:
    """Return whether each row is missing, or None when it is certain that all are present and finite."""
    values = array_of(value)
    if isinstance(value, Factor):
        return values < 0 if len(values) and values.min() < 0 else None
    if table.surely_finite(values):
        return None
    is_nan: Array = np.isnan(values)
    return is_nan if values.ndim == 1 else np.asarray(is_nan.any(axis=1))


def select_rows(
    table: Table, in_subset: Array, incomplete: Sequence[IncompleteVariable], removed: Collection[Node], missing: str
) -> RowSelection:
    """Return the rows of the subset in which no variable is missing.

    Args:
        table: The data.
        in_subset: Whether `subset=` chooses each row.
        incomplete: The variables that may have missing or infinite values.
        removed: The variables that stand in no term, and so may be infinite.
        missing: The user's argument; with "raise", a missing value is refused.
    """
    is_used = in_subset.copy()
    undefined = []
    for node, _, is_missing in incomplete:
        is_lost = is_missing & in_subset
        if missing == "raise" and is_lost.any():
            row = table.row_name(int(is_lost.argmax()))
            raise DataError(f'{subject(node)} is missing in {row}, which missing="raise" does not allow')
        is_used &= ~is_lost
        if node.column() is None and (count := _count_undefined(table, node, is_lost)):
            undefined.append((node.label, count))
    for node, value, _ in incomplete:
        if node not in removed:
            refuse_infinity(table, node, value, is_used)
    dropped = int(in_subset.sum() - is_used.sum())
    return RowSelection(positions_of(is_used), dropped, tuple(undefined))


def _count_undefined(table: Table, transform: Node, is_lost: Array) -> int:
    """Return in how many of its lost rows a transform, such as log(x), is missing although its columns aren't.

    Where the cause is an infinite value in one of those columns, that is refused.
    """
    names = [name for name in transform.names() if name in table]
    is_undefined = is_lost
    for name in names:
        if (is_missing := _missing_rows(table, table.value(name))) is not None:
            is_undefined = is_undefined & ~is_missing
    for name in names:
        refuse_infinity(table, Node("name", name, (name, 0, len(name))), table.value(name), is_undefined)
    return int(is_undefined.sum())


def refuse_infinity(table: Table, node: Node, value: RowValues, is_used: Array) -> None:
    """Refuse a variable that is infinite in a row that is used."""
    values = array_of(value)
    if isinstance(value, Factor) or not np.isinf(values).any():
        return
    is_infinite = np.isinf(values if values.ndim == 1 else np.abs(values).max(axis=1)) & is_used
    if is_infinite.any():
        raise DataError(
            f"{subject(node)} is infinite in {table.row_name(int(is_infinite.argmax()))}; "
            "correct it, or leave the row out with subset="
        )


def subject(node: Node) -> str:
    """Return what a message calls a variable: "log(x)", "column 'x'", or "weights" for an array given as that."""
    name = node.column()
    if name is None:
        return node.label
    if name.startswith("("):
        return name.strip("()")
    return f"column {name!r}"
