"""A design over data in partitions. Each pass codes one partition at a time, exactly as a design in memory is coded.

The functions that a pass applies may be sent to other processes. So they refer to the design's fields, and never to
the design itself, which holds the data.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
import pandas as pd

from lsmodels.common import Array, lazy
from lsmodels.design.data.fingerprint import Fingerprint, changed_data
from lsmodels.design.data.passes import FingerprintCheck, Source
from lsmodels.design.data.table import Table
from lsmodels.design.in_memory import FrameDesign, TabledFrame, encode
from lsmodels.design.interface import Design, RowCounts
from lsmodels.design.partitions.reader import PartitionReader
from lsmodels.design.recipe import Recipe
from lsmodels.design.request import Request
from lsmodels.design.table_plan import TablePlan
from lsmodels.solvers.rows import Block, Rows, TabledRows, add

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class _PassResult(Generic[T]):
    """What a fold makes of some partitions."""

    rows: int
    reduced: tuple[T, ...]  # the merged result of their blocks, or nothing if they have no rows
    fingerprint: Fingerprint

    def merged(self, other: "_PassResult[T]", merge: Callable[[T, T], T]) -> "_PassResult[T]":
        if self.reduced and other.reduced:
            with np.errstate(all="ignore"):
                reduced: tuple[T, ...] = (merge(self.reduced[0], other.reduced[0]),)
        else:
            reduced = self.reduced or other.reduced
        return _PassResult(self.rows + other.rows, reduced, self.fingerprint.merge(other.fingerprint))


@dataclass(frozen=True, eq=False)
class PartitionedDesign(Design):
    """The design of a formula on data in partitions. A pass that finds other rows than the fit did is refused."""

    recipe: Recipe
    reader: PartitionReader
    rows: int
    row_counts: RowCounts
    request: Request
    keeps: Callable[[Block], Array] | None = None  # marks the rows of a fit that leaves some out; it must hold no rows

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.recipe.width

    @property
    def sparse(self) -> bool:
        return self.recipe.is_sparse(self.row_counts.nobs)

    def fold(self, reduce: Callable[[Block], T], merge: Callable[[T, T], T] = add, shift: Array | None = None) -> T:
        """Reduce each block of each partition, less `shift`, and merge the results in row order. There must be rows."""
        return self.fold_partitions(lambda design, table: (design.fold(reduce, merge, shift),), merge)

    def with_tables(self, exact: bool = False) -> Rows:
        plan = self.recipe.table_plan(self.row_counts.nobs)
        return self if plan is None or (exact and not plan.is_exact) else _TabledPartitions(self, plan)

    def fold_partitions(
        self,
        reduce: Callable[[FrameDesign, Table], tuple[T, ...]],
        merge: Callable[[T, T], T],
        more_columns: Sequence[str] = (),
    ) -> T:
        """Reduce each partition that has rows to one result or none, and merge the results in row order.

        `reduce` is given the partition's design and its table, which has the columns in use and `more_columns`.
        """
        recipe, reader, row_counts, keeps = self.recipe, self.reader, self.row_counts, self.keeps
        expected = self.request.fingerprint

        def on_partition(frame: pd.DataFrame) -> _PassResult[T]:
            model_frame = reader.model_frame(frame)
            design = _kept(encode(recipe, model_frame, row_counts), keeps)
            fingerprint = Fingerprint() if expected is None else reader.fingerprint(model_frame.table)
            rows = len(design.y)
            return _PassResult(rows, reduce(design, model_frame.table) if rows else (), fingerprint)

        source = self.request.source.reading_only([*reader.columns, *more_columns]) if more_columns else self._source
        result = source.fold(on_partition, lambda first, second: first.merged(second, merge))
        if result.rows != self.rows or (expected is not None and result.fingerprint != expected):
            raise changed_data()
        return result.reduced[0]

    def centre(self) -> tuple[Array | None, float]:
        """Return typical values of the columns and the response, from the first partition that has weighted rows."""
        return self._centre

    def per_row(
        self, compute: Callable[[Block], Array], names: str | Sequence[str], *, beside: bool = False
    ) -> pd.Series | pd.DataFrame:
        design_of = self._partition_coder()
        check = None
        if self.request.fingerprint is not None:
            check = FingerprintCheck(self.reader.columns, self.reader.fingerprint_of_frame, self.request.fingerprint)
        source = self.request.source if beside else self._source
        return source.map(lambda frame: design_of(frame).per_row(compute, names, beside=beside), check)

    @lazy
    def _source(self) -> Source:
        """The data, of which only the columns in use need be read."""
        return self.request.source.reading_only(self.reader.columns)

    @lazy
    def _centre(self) -> tuple[Array | None, float]:
        if not self.recipe.intercept:
            return None, 0.0
        return self.of_first_partition(FrameDesign.centre)

    def of_first_partition(self, compute: Callable[[FrameDesign], T]) -> T:
        """Return something small that is computed from the first partition which has weighted rows."""
        design_of = self._partition_coder()

        def on_partition(frame: pd.DataFrame) -> T | None:
            design = design_of(frame)
            return compute(design) if RowCounts.of(len(design.y), design.weights).nobs else None

        found = self._source.first(on_partition)
        if found is None:  # the survey did find rows with weight
            raise changed_data()
        return found

    def _partition_coder(self) -> Callable[[pd.DataFrame], FrameDesign]:
        """Return the function that gives the design of one partition."""
        recipe, reader, row_counts, keeps = self.recipe, self.reader, self.row_counts, self.keeps
        return lambda frame: _kept(encode(recipe, reader.model_frame(frame), row_counts), keeps)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_source"}  # it may hold every column


@dataclass(frozen=True, eq=False)
class _TabledPartitions(TabledRows):
    """A design in partitions whose blocks keep their factors as codes, all by one plan."""

    rows: PartitionedDesign
    plan: TablePlan

    def fold(self, reduce: Callable[[Block], T], merge: Callable[[T, T], T] = add, shift: Array | None = None) -> T:
        plan = self.plan
        return self.rows.fold_partitions(lambda part, _: (TabledFrame(part, plan).fold(reduce, merge, shift),), merge)


def _kept(design: FrameDesign, keeps: Callable[[Block], Array] | None) -> FrameDesign:
    return design if keeps is None else design.take(np.flatnonzero(design.stack(keeps)))
