"""How transforms and factors learn from data in partitions.

The formula is evaluated once, on a table without rows. Whenever it must know something of the data, such as the mean
for `scale(x)` or the levels of `factor(g)`, the evaluator makes a pass over the partitions for it.

The functions that a pass applies may be sent to other processes. So they refer to the reader, and never to the
evaluator, which holds the data.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from lsmodels.common import Array
from lsmodels.design.data.passes import Source
from lsmodels.design.missing import array_of
from lsmodels.design.partitions.reader import PartitionReader
from lsmodels.errors import DataError
from lsmodels.formula.env_calls import returned_kind
from lsmodels.formula.evaluate import Evaluator
from lsmodels.formula.learning import InMemorySample, Sample
from lsmodels.formula.levels import PartLevels
from lsmodels.formula.tree import Node
from lsmodels.formula.values import Columns, Factor, Levels, Logical, Value, column

T = TypeVar("T")

ROW_BY_ROW_TOLERANCE = 1e-9  # far above the rounding by which a function may differ between two lengths of its input


class LearningEvaluator(Evaluator):
    """An evaluator on no rows, which learns from all partitions of `source`, and from the `earlier_levels` of a fit."""

    def __init__(self, reader: PartitionReader, source: Source, earlier_levels: Mapping[str, Levels]) -> None:
        self.table = reader.table(source.empty)
        super().__init__(self.table, reader.request.env, reader.transform_state)
        self.reader = reader
        self.source = source
        self.earlier_levels = earlier_levels

    def fold(self, compute: Callable[[Evaluator], T], merge: Callable[[T, T], T]) -> T:
        """Compute something with an evaluator on each partition, and merge the results."""
        reader = self.reader

        def on_partition(frame: pd.DataFrame) -> T:
            with np.errstate(all="ignore"):
                return compute(reader.evaluator(reader.table(frame)))

        return self.source.fold(on_partition, merge)

    def all_levels(self, key: str, here: Factor, compute: Callable[[Evaluator], Factor]) -> Levels:
        """Return the levels that a factor has in the earlier fit or in any partition."""
        in_source = self.fold(lambda evaluator: PartLevels.of(compute(evaluator).levels), PartLevels.merge)
        in_fit = PartLevels.of(self.earlier_levels.get(key, Levels(())))
        return in_fit.merge(in_source).settle(key, self.table.notes)

    def sample(self, node: Node, value: Value) -> Sample:
        return _PartitionedSample(self, node)

    def returns(self, node: Node) -> tuple[str, ...] | None:
        """Return the `returned_kind` of a call of a function from `env`, by trying it on the first partition with rows.

        The function sees one partition at a time. So it is refused if it summarises a column, and gets a warning if its
        result for a row depends on the other rows.
        """
        trial = self.source.first(partial(_try_function, self.reader, node))
        if trial is None:
            return None
        if not trial.row_by_row:
            if trial.kind is None:
                raise DataError(
                    f"{node.label} summarises a column, which a function from env= can't do for data in partitions; "
                    "compute it beforehand, or use a built-in function such as mean() or sd()"
                )
            self.table.caution(
                f"What {node.label} gives for a row depends on the other rows, and it sees one partition at a time, so "
                "the fit depends on where the partitions end. Compute the column beforehand."
            )
        return trial.kind


class _FunctionTrial(NamedTuple):
    """What a function from `env` did with one partition."""

    kind: tuple[str, ...] | None  # its `returned_kind`
    row_by_row: bool  # whether it gave the same results without the first half of the rows


def _try_function(reader: PartitionReader, call: Node, frame: pd.DataFrame) -> _FunctionTrial | None:
    """Evaluate a call on a partition and on its second half. Return None for a partition without rows."""
    if not len(frame):
        return None
    half = len(frame) // 2
    with np.errstate(all="ignore"):
        on_whole = reader.evaluator(reader.table(frame)).evaluate(call)
        on_half = reader.evaluator(reader.table(frame.iloc[half:])).evaluate(call)
    kind = returned_kind(on_whole, len(frame))
    if kind is None:
        return _FunctionTrial(None, _equal_constants(on_whole, on_half))
    if isinstance(on_whole, Factor) and isinstance(on_half, Factor):
        return _FunctionTrial(kind, np.array_equal(on_whole.text()[half:], on_half.text()))
    if returned_kind(on_half, len(frame) - half) != kind:  # as when all of the half is missing, which shows nothing
        return _FunctionTrial(kind, True)
    assert isinstance(on_whole, np.ndarray | Logical | Columns) and isinstance(on_half, np.ndarray | Logical | Columns)
    return _FunctionTrial(kind, _equal_but_for_rounding(array_of(on_whole)[half:], array_of(on_half)))


def _equal_constants(first: Value, second: Value) -> bool:
    try:
        return np.array_equal(np.asarray(first), np.asarray(second))
    except ValueError:  # a list whose items differ in length
        return False


def _equal_but_for_rounding(first: Array, second: Array) -> bool:
    largest = np.abs(first[np.isfinite(first)]).max(initial=0.0)
    return np.allclose(first, second, rtol=0.0, atol=ROW_BY_ROW_TOLERANCE * largest, equal_nan=True)


@dataclass(frozen=True)
class _PartitionedSample:
    """The `Sample` of an expression's finite values in all partitions, which can be folded but not had at once."""

    evaluator: LearningEvaluator
    node: Node

    def fold(self, reduce: Callable[[Array], T], merge: Callable[[T, T], T]) -> T:
        node = self.node

        def on_partition(evaluator: Evaluator) -> T:
            return InMemorySample(column(evaluator.evaluate(node))).fold(reduce, merge)

        return self.evaluator.fold(on_partition, merge)

    def fold_resuming(self, reduce: Callable[[Array, list[Array]], T], merge: Callable[[T, T], T]) -> T:
        """Fold with an empty list each time, since nothing of a partition is kept between passes."""
        return self.fold(lambda values: reduce(values, []), merge)

    def values(self) -> Array:
        raise DataError(
            f"quantiles of {self.node.label} can't be found exactly from data in partitions; give the numbers "
            f"themselves, as in bs({self.node.label}, knots=c(10, 20))"
        )
