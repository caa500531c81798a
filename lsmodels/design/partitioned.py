"""A design over data in partitions. Each pass codes one partition at a time, exactly as a design in memory is coded.

Before the first solver pass, one pass finds the columns' types and levels, each transform takes the passes it needs,
and one surveys the rows. Each later pass must arrive at the fingerprint that the survey took.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from lsmodels.common import Array, lazy
from lsmodels.design.column_types import Partition, find_types
from lsmodels.design.fingerprint import Fingerprint, changed_data, fingerprint
from lsmodels.design.in_memory import FrameDesign, encode
from lsmodels.design.interface import Design, RowCounts
from lsmodels.design.model_frame import DesignSpec, LevelScan, ModelFrame, array_of, read, scan_levels
from lsmodels.design.recipe import Recipe
from lsmodels.design.request import Request
from lsmodels.design.sources import Check, Source
from lsmodels.design.table import Table
from lsmodels.design.times import NUMBER
from lsmodels.errors import DataError, ModelError
from lsmodels.formula.evaluate import Evaluator, TransformState, returned_kind
from lsmodels.formula.levels import PartLevels
from lsmodels.formula.transforms import Sample
from lsmodels.formula.tree import Node
from lsmodels.formula.values import Factor, Levels, column
from lsmodels.notes import Note
from lsmodels.solvers.rows import Block, add

T = TypeVar("T")

ROW_BY_ROW_TOLERANCE = 1e-9  # far above the rounding by which a function may differ between two lengths of its input


@dataclass(frozen=True, eq=False)
class Reader:
    """What travels to a worker: the request without its data."""

    request: Request
    spec: DesignSpec
    transform_state: TransformState
    columns: tuple[str, ...]  # all that are used, those of the model first
    model_columns: int  # how many are the model's; the rest only label clusters
    all_numbers: bool  # whether the columns are taken to be numbers everywhere, on the evidence of the first partition

    def table(self, frame: pd.DataFrame) -> Partition:
        table = Partition(frame, self.columns, self.transform_state.kinds or {})
        if self.all_numbers and any(map(table.holds_other_than_numbers, self.columns)):
            raise changed_data()
        return table

    def evaluator(self, frame: pd.DataFrame) -> Evaluator:
        return Evaluator(self.table(frame), self.request.env, self.transform_state, learning=False)

    def read(self, frame: pd.DataFrame) -> ModelFrame:
        evaluator: Any = self.evaluator(frame)
        with np.errstate(all="ignore"):
            return read(self.request, self.spec, evaluator, evaluator.scope)

    def fingerprint(self, table: Table) -> Fingerprint:
        """Of the columns rather than of what is made from them, which may round differently on another worker."""
        values = [table.value(name) for name in self.columns]
        return fingerprint(len(table), values[: self.model_columns], values[self.model_columns :])

    def fingerprint_of(self, frame: pd.DataFrame) -> Fingerprint:
        return self.fingerprint(self.table(frame))


class _Learning(Evaluator):
    """Evaluates on no rows at all, and goes to the partitions whenever something must be learnt."""

    def __init__(self, reader: Reader, source: Source, earlier: dict[str, Levels]) -> None:
        self.table = reader.table(source.empty)
        super().__init__(self.table, reader.request.env, reader.transform_state)
        self.reader, self.source, self.earlier = reader, source, earlier

    def all_levels(self, key: str, here: Factor, compute: Callable[[Evaluator], Factor]) -> Levels:
        found = self.across(lambda evaluator: PartLevels.of(compute(evaluator).levels), PartLevels.merge)
        return PartLevels.of(self.earlier.get(key, Levels(()))).merge(found).settle(key, self.table.notes)

    def returns(self, node: Node) -> tuple[str, ...] | None:
        """Tries the function on the first rows, and on half of them to see that it treats each row by itself."""
        reader = self.reader

        def trial(frame: pd.DataFrame) -> tuple[tuple[str, ...] | None, bool] | None:
            if not len(frame):
                return None
            half = len(frame) // 2
            with np.errstate(all="ignore"):
                whole, part = (reader.evaluator(rows).evaluate(node) for rows in (frame, frame.iloc[half:]))
            kind = returned_kind(whole, len(frame))
            if kind is None:
                return None, np.array_equal(whole, part)
            if isinstance(whole, Factor) and isinstance(part, Factor):
                return kind, np.array_equal(whole.text()[half:], part.text())
            if returned_kind(part, len(frame) - half) != kind:
                return kind, True  # as when all of the half is missing, which shows nothing
            values = array_of(whole)[half:]
            rounding = ROW_BY_ROW_TOLERANCE * np.abs(values[np.isfinite(values)]).max(initial=0.0)
            return kind, np.allclose(values, array_of(part), 0.0, rounding, equal_nan=True)

        kind, by_row = self.source.first(trial) or (None, True)
        if kind is None and not by_row:
            raise DataError(
                f"{node.label} sums up a column, which a function from env= can't do for data in partitions; "
                "compute it beforehand, or use a built-in function such as mean() or sd()"
            )
        if not by_row:
            self.table.caution(
                f"What {node.label} gives for a row depends on the other rows, and it sees one partition at a time, so "
                "the fit depends on where the partitions end. Compute the column beforehand."
            )
        return kind

    def across(self, compute: Callable[[Evaluator], T], merge: Callable[[T, T], T]) -> T:
        reader = self.reader

        def reduce(frame: pd.DataFrame) -> T:
            with np.errstate(all="ignore"):
                return compute(reader.evaluator(frame))

        return self.source.fold(reduce, merge)

    def sample(self, node: Node, value: Any) -> Sample:
        return _SpreadSample(self, node)


@dataclass(frozen=True)
class _SpreadSample:
    evaluator: _Learning
    node: Node

    def fold(self, reduce: Callable[[Array], T], merge: Callable[[T, T], T]) -> T:
        node = self.node

        def compute(evaluator: Evaluator) -> T:
            values = column(evaluator.evaluate(node))
            return reduce(values[np.isfinite(values)])

        return self.evaluator.across(compute, merge)

    def values(self) -> Array:
        raise DataError(
            f"quantiles of {self.node.label} can't be found exactly from data in partitions; give the numbers "
            f"themselves, as in bs({self.node.label}, knots=c(10, 20))"
        )


def _used_columns(request: Request, spec: DesignSpec, table: Table) -> tuple[list[str], list[str]]:
    """Those of the model, and those that only label clusters."""

    def among(nodes: list[Node]) -> list[str]:
        return list(dict.fromkeys(name for node in nodes for name in node.names() if name in table))

    model = among([*replace(request, clusters=()).expressions(), *spec.formula_parts[0].variables.values()])
    return model, [name for name in among([*request.expressions()]) if name not in model]


def examine(
    request: Request, spec: DesignSpec, *, widen_levels: bool = False
) -> tuple[Reader, ModelFrame, LevelScan, Fingerprint | None]:
    """All that must be known before the first row can be coded; the reading is of no rows.

    With `widen_levels`, the levels in the request's memory count as present too.
    """
    header = Table(request.data.empty)
    Evaluator(header, request.env, TransformState()).check([spec.response, *spec.formula_parts[0].variables.values()])
    model, labels = _used_columns(request, spec, header)
    blank = replace(request, data=pd.DataFrame(), env=request.used_env(), released={})
    columns = (*model, *labels)
    source = request.data.only(columns)
    if not widen_levels and all(map(header.stores_numbers, columns)):
        # Columns that begin as numbers nearly always stay so, and then need no pass to find their types.
        transform_state = TransformState.starting_from(request.transform_state, dict.fromkeys(columns, NUMBER))
        with suppress(ModelError):  # one that has another cause will come again below
            return _learn_and_survey(Reader(blank, spec, transform_state, columns, len(model), True), source, {}, [])
    transform_state, earlier = (
        TransformState.starting_from(request.transform_state, {}),
        request.transform_state if widen_levels else None,
    )
    notes = find_types(source, columns, spec.variables, transform_state, earlier)
    reader = Reader(blank, spec, transform_state, columns, len(model), False)
    return _learn_and_survey(reader, source, earlier.levels if earlier else {}, notes)


def _learn_and_survey(
    reader: Reader, source: Source, earlier: dict[str, Levels], notes: list[Note]
) -> tuple[Reader, ModelFrame, LevelScan, Fingerprint | None]:
    request = reader.request
    learning = _Learning(reader, source, earlier)
    with np.errstate(all="ignore"):
        model_frame = read(request, reader.spec, learning, learning.table)
    may_change = source.may_change

    def look(frame: pd.DataFrame) -> tuple[LevelScan, Fingerprint]:
        rows = reader.read(frame)
        return scan_levels(rows), reader.fingerprint(rows.table) if may_change else Fingerprint()

    found, mark = source.fold(look, lambda a, b: (a[0].merge(b[0]), a[1].merge(b[1])))
    # Cluster labels are added to a fit that exists, whose coefficients hold only for the rows that it read.
    if request.clusters and request.fingerprint is not None and mark.model != request.fingerprint.model:
        raise changed_data()
    learnt = [note for note in learning.table.notes + learning.table.cautions if note.warning]
    found = replace(found, notes=tuple(dict.fromkeys([*notes, *learnt, *found.notes])))
    return reader, model_frame, found, mark if may_change else None


@dataclass(frozen=True, eq=False)
class PartitionedDesign(Design):
    recipe: Recipe
    reader: Reader
    rows: int
    row_counts: RowCounts
    request: Request

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.recipe.width

    @property
    def sparse(self) -> bool:
        return self.recipe.is_sparse(self.row_counts.nobs)

    @lazy
    def _source(self) -> Any:
        return self.request.data.only(self.reader.columns)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_source"}  # it may hold every column

    def _coder(self) -> Callable[[pd.DataFrame], FrameDesign]:
        recipe, reader, row_counts = self.recipe, self.reader, self.row_counts
        return lambda frame: encode(recipe, reader.read(frame), row_counts)

    def fold(self, reduce: Callable[[Block], T], merge: Callable[[T, T], T] = add, shift: Array | None = None) -> T:
        recipe, reader, row_counts, expected = self.recipe, self.reader, self.row_counts, self.request.fingerprint

        def partition(frame: pd.DataFrame) -> tuple[int, Any, Fingerprint]:
            model_frame = reader.read(frame)
            design = encode(recipe, model_frame, row_counts)
            mark = Fingerprint() if expected is None else reader.fingerprint(model_frame.table)
            return len(design.y), design.fold(reduce, merge, shift) if len(design.y) else None, mark

        def combine(a: tuple[int, Any, Fingerprint], b: tuple[int, Any, Fingerprint]) -> tuple[int, Any, Fingerprint]:
            with np.errstate(all="ignore"):
                result = merge(a[1], b[1]) if a[0] and b[0] else a[1] if a[0] else b[1]
            return a[0] + b[0], result, a[2].merge(b[2])

        rows, result, mark = self._source.fold(partition, combine)
        if rows != self.rows or (expected is not None and mark != expected):
            raise changed_data()
        return result

    @lazy
    def _centre(self) -> tuple[Array | None, float]:
        code = self._coder()

        def centre(frame: pd.DataFrame) -> tuple[Array | None, float] | None:
            design = code(frame)
            return design.centre() if RowCounts.of(len(design.y), design.weights).nobs else None

        return self._source.first(centre) if self.recipe.intercept else (None, 0.0)

    def centre(self) -> tuple[Array | None, float]:
        return self._centre

    def per_row(self, compute: Callable[[Block], Array], names: str | Sequence[str], *, beside: bool = False) -> Any:
        code, reader, expected = self._coder(), self.reader, self.request.fingerprint
        check = None if expected is None else Check(reader.columns, reader.fingerprint_of, expected)
        source = self.request.data if beside else self._source
        return source.map(lambda frame: code(frame).per_row(compute, names, beside=beside), check)
