"""The `by=` argument: which group each row is in, and what the groups are called."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from lsmodels.common import Array, lazy
from lsmodels.design.data.alignment import UserColumn, aligned
from lsmodels.design.data.deferred import Deferred
from lsmodels.design.model_frame import evaluate_variable
from lsmodels.design.request import Request
from lsmodels.errors import DataError, ModelError
from lsmodels.formula.evaluate import Evaluator
from lsmodels.formula.learning import TransformState
from lsmodels.formula.parser import parse_expression
from lsmodels.formula.values import EXACT_INTEGER_LIMIT, Columns, Factor, Logical

Key: TypeAlias = str | UserColumn  # a column's name, an expression, or a label for each row
By: TypeAlias = Key | Sequence[Key]

UNNAMED = "group"  # what labels are called that came as an array


@dataclass(frozen=True, eq=False)
class RowGroups:
    """The groups that occur, in the sorted order of their labels."""

    codes: Array  # for each row of the data, the position of its group among the labels; -1 if it has no label
    labels: pd.Index

    @lazy
    def sizes(self) -> Array:
        return np.bincount(self.codes + 1, minlength=len(self.labels) + 1)[1:]

    @property
    def unlabelled(self) -> int:
        return len(self.codes) - int(self.sizes.sum())

    @lazy
    def order(self) -> Array:
        """The positions of the rows with a label, group after group, and within each in the data's order."""
        return order_of_codes(self.codes + 1, len(self.labels) + 1)[self.unlabelled :]

    @lazy
    def starts(self) -> Array:
        """Where each group begins in `order`."""
        starts: Array = np.cumsum(self.sizes) - self.sizes
        return starts

    def rows(self, group: int) -> Array:
        """Return the positions of a group's rows in the data."""
        start = self.starts[group]
        return self.order[start : start + self.sizes[group]]

    def totals(self, values: Array) -> Array:
        """Return each group's sum of a value that is given for every row."""
        return np.bincount(self.codes + 1, values, len(self.labels) + 1)[1:]

    def log_weights(self, weights: Array | None) -> Array:
        """Return each group's sum of the logarithms of its positive weights."""
        if weights is None:
            return np.zeros(len(self.labels))
        return self.totals(np.log(np.where(weights > 0, weights, 1.0)))

    def only(self, is_kept: Array) -> "RowGroups":
        """Return the same groups with only some of their rows, which may leave some without any."""
        return self if is_kept.all() else RowGroups(np.where(is_kept, self.codes, -1), self.labels)


def order_of_codes(codes: Array, count: int) -> Array:
    """Return the stable order of whole numbers under `count`.

    NumPy sorts numbers of 16 bits by counting, several times as fast as wider ones. So those take a sort for each half.
    """
    if count > 2**32:
        return np.argsort(codes, kind="stable")
    order = np.argsort(codes.astype(np.uint16), kind="stable")
    if count > 2**16:
        order = order[np.argsort((codes >> 16).astype(np.uint16)[order], kind="stable")]
    return order


def keys_of(by: By, frame: pd.DataFrame) -> list[Key]:
    """Return the keys whose combinations are the groups. A list is several keys, unless it has a label for each row."""
    if by is None or (isinstance(by, list | tuple) and not by):
        raise ModelError('by must say what the groups are, as in by="store" or by=["store", "year"]')
    if isinstance(by, pd.DataFrame):
        return [by.iloc[:, position] for position in range(by.shape[1])]
    if not isinstance(by, list | tuple):
        return [by]  # type: ignore[list-item]
    if len(by) == len(frame) and all(np.ndim(key) == 0 for key in by) and not all(key in frame.columns for key in by):
        return [by]
    return list(by)


def make_grouping(keys: Sequence[Key], request: Request, state: TransformState | None = None) -> RowGroups:
    """Return the groups of the request's rows. A row has no label if any of its keys is missing.

    Expressions use what `state` has learnt from earlier rows, such as the breaks of `cut(x, 3)`, or else add to it.
    """
    parts = [_sorted_codes(_key_values(key, request, state or TransformState())) for key in keys]
    if len(parts) == 1:
        return RowGroups(*parts[0])
    is_labelled = np.all([codes >= 0 for codes, _ in parts], axis=0)
    combined = np.zeros(is_labelled.sum(), dtype=np.int64)
    for codes, labels in parts:  # numbering the combinations anew each time keeps them from overflowing
        combined, occurring = pd.factorize(combined * len(labels) + codes[is_labelled], sort=True)
    a_row_of_each = np.empty(len(occurring), dtype=np.intp)
    a_row_of_each[combined] = np.flatnonzero(is_labelled)
    all_codes = np.full(len(is_labelled), -1, dtype=np.intp)
    all_codes[is_labelled] = combined
    names = [labels.name for _, labels in parts]
    names = [f"{name}_{k}" if names.count(name) > 1 else name for k, name in enumerate(names, start=1)]
    levels = [labels.take(codes[a_row_of_each]) for codes, labels in parts]
    return RowGroups(all_codes, pd.MultiIndex.from_arrays(levels, names=names))


def _key_values(key: Key, request: Request, state: TransformState) -> pd.Series:
    """Return a key's label for each row, under the key's name."""
    frame = request.frame
    if isinstance(key, str | int) and key in frame.columns:
        column = frame[key]
        if isinstance(column, pd.DataFrame):
            raise DataError(f"the data has {column.shape[1]} columns named {key!r}; rename or drop all but one")
        return pd.Series(column.array.read(), name=key) if isinstance(column.array, Deferred) else column
    if not isinstance(key, str):
        name: Hashable = getattr(key, "name", None)
        return aligned(key, frame, "by", labelled=request.labelled).rename(UNNAMED if name in (None, "") else name)
    if key in frame.index.names:
        return pd.Series(frame.index.get_level_values(key))
    return pd.Series(_evaluated(key, request, state), name=key)


def _evaluated(expression: str, request: Request, state: TransformState) -> object:
    """Return the labels that an expression gives: categories, truth values, or numbers, as integers if they are."""
    request = request.changed(clusters=[expression])  # this brings in the columns that it needs from `env`
    node, table = parse_expression(expression), request.table()
    evaluator = Evaluator(table, request.env, state)
    evaluator.check([node])
    with np.errstate(all="ignore"):
        value = evaluate_variable(evaluator, node)
    if isinstance(value, Columns):
        raise node.error(
            "this expression has several columns, and by needs one label for each row; give by a list instead"
        )
    if isinstance(value, Factor):
        return pd.Categorical.from_codes(value.codes, list(value.labels), value.levels.ordered)
    if isinstance(value, Logical):
        return pd.arrays.BooleanArray(value.values == 1, np.isnan(value.values))
    present = value[~np.isnan(value)]
    is_whole = (np.abs(present) < EXACT_INTEGER_LIMIT).all() and (present == np.round(present)).all()
    return pd.array(value, dtype="Int64") if is_whole else value


def _sorted_codes(values: pd.Series) -> tuple[Array, pd.Index]:
    """Return each row's position among the distinct labels, and those, in order. A categorical has its own order."""
    try:
        codes, labels = values.factorize(sort=True)
    except (TypeError, NotImplementedError):
        raise DataError(
            f"the labels in {values.name!r} can't be sorted; make them all text or all numbers, or a categorical"
        ) from None
    return codes, pd.Index(labels.array, dtype=labels.dtype, name=values.name, tupleize_cols=False)
