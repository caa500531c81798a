"""A design over data in partitions. Each pass codes one partition at a time, exactly as a design in memory is coded.

Before the first solver pass, one pass finds the columns' types and levels, each transform takes the passes it needs,
and one surveys the rows.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from lsmodels.common import Array, lazy, listing
from lsmodels.design.columns import refuse_numbers_as_text
from lsmodels.design.reading import Needs, Reading, Survey, read, survey
from lsmodels.design.recipe import Recipe
from lsmodels.design.request import Request
from lsmodels.design.sources import Source
from lsmodels.design.stored import Census, Design, encode
from lsmodels.design.table import Table
from lsmodels.errors import DataError
from lsmodels.formula.evaluate import Evaluator, Memory
from lsmodels.formula.transforms import Sample
from lsmodels.formula.tree import Node, quote_name
from lsmodels.formula.values import Factor, Levels, Logical, column
from lsmodels.solvers.rows import Block, Rows, add

T = TypeVar("T")


class _Partition(Table):
    """A column that is logical in the data as a whole is so in each partition, even where all of it is missing."""

    def __init__(self, frame: pd.DataFrame, logical: dict[str, bool]) -> None:
        super().__init__(frame)
        if absent := [repr(name) for name in logical if name not in self]:
            raise DataError(f"a partition lacks the column {listing(absent)}")
        self.logical = logical

    def value(self, name: str) -> Any:
        value = super().value(name)
        if isinstance(value, Factor) and not (value.codes >= 0).any():
            value = np.full(len(self), np.nan)
        if isinstance(value, Factor) or isinstance(value, Logical) == self.logical.get(name, False):
            return value
        return value.values if isinstance(value, Logical) else Logical(value)


@dataclass(frozen=True, eq=False)
class Reader:
    """What travels to a worker: the request without its data."""

    request: Request
    needs: Needs
    memory: Memory
    logical: dict[str, bool]  # for every column used

    def evaluator(self, frame: pd.DataFrame) -> Evaluator:
        return Evaluator(_Partition(frame, self.logical), self.request.env, self.memory, learning=False)

    def read(self, frame: pd.DataFrame) -> Reading:
        evaluator: Any = self.evaluator(frame)
        with np.errstate(all="ignore"):
            return read(self.request, self.needs, evaluator, evaluator.scope)


class _Learning(Evaluator):
    """Evaluates on no rows at all, and goes to the partitions whenever something must be learnt."""

    def __init__(self, reader: Reader, source: Source, earlier: dict[str, Levels]) -> None:
        super().__init__(_Partition(source.empty, reader.logical), reader.request.env, reader.memory)
        self.reader, self.source, self.earlier = reader, source, earlier

    def all_levels(self, key: str, here: Factor, compute: Callable[[Evaluator], Factor]) -> Levels:
        return self.earlier.get(key, Levels(())).union(
            self.across(lambda evaluator: compute(evaluator).levels, Levels.union)
        )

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


def _kinds(frame: pd.DataFrame, names: list[str]) -> dict[str, tuple[frozenset[str], Levels]]:
    table, found = Table(frame), {}
    if absent := [repr(name) for name in names if name not in table]:
        raise DataError(f"a partition lacks the column {listing(absent)}")
    for name in names:
        value = table.value(name)
        if isinstance(value, Factor):
            found[name] = frozenset(["factor"] if value.labels else []), value.levels
        else:
            values, kind = (value.values, "logical") if isinstance(value, Logical) else (value, "number")
            present = len(values) and (values[0] == values[0] or not np.isnan(values).all())
            found[name] = frozenset([kind] if present else []), Levels(())
    return found


def _levels(name: str, frame: pd.DataFrame) -> Levels:
    return Table(frame).factor(name).levels


def _find_types(
    request: Request, needs: Needs, source: Source, memory: Memory, earlier: dict[str, Levels]
) -> dict[str, bool]:
    """Put the levels of text and categorical columns into `memory`, and say which columns are logical."""
    nodes = [*request.expressions(), *needs.sides[0].variables.values()]
    names = [name for name in dict.fromkeys(n for node in nodes for n in node.names()) if name in Table(source.empty)]
    source = source.only(names)
    kinds = source.fold(
        lambda frame: _kinds(frame, names),
        lambda a, b: {name: (a[name][0] | b[name][0], a[name][1].union(b[name][1])) for name in names},
    )
    for name, (seen, levels) in kinds.items():
        if quote_name(name) in earlier:
            seen |= {"factor"}
        if "factor" in seen and len(seen) > 1:  # text in some partitions, and in others only what reads as numbers
            if levels.origin == "text" and name in needs.variables:
                refuse_numbers_as_text(name, levels.labels, np.ones(len(levels.labels)))
            levels = source.fold(partial(_levels, name), Levels.union)
        if "factor" in seen:
            memory.levels[quote_name(name)] = earlier.get(quote_name(name), Levels(())).union(levels)
    return {name: seen == {"logical"} for name, (seen, _) in kinds.items()}


def examine(request: Request, needs: Needs, *, widen_levels: bool = False) -> tuple[Reader, Reading, Survey]:
    """All that must be known before the first row can be coded; the reading is of no rows.

    With `widen_levels`, the levels in the request's memory count as present too.
    """
    source: Any = request.data
    memory = Memory(dict(request.memory.states) if request.memory else {})
    blank = replace(request, data=source.empty, env=request.used_env())
    Evaluator(Table(source.empty), blank.env, memory).check([needs.response, *needs.sides[0].variables.values()])
    earlier = request.memory.levels if request.memory and widen_levels else {}
    reader = Reader(blank, needs, memory, _find_types(request, needs, source, memory, earlier))
    source = source.only(reader.logical)
    learning: Any = _Learning(reader, source, earlier)
    with np.errstate(all="ignore"):
        reading = read(blank, needs, learning, learning.scope)
    return reader, reading, source.fold(lambda frame: survey(reader.read(frame)), Survey.merge)


@dataclass(frozen=True, eq=False)
class Partitioned(Rows):
    recipe: Recipe
    reader: Reader
    rows: int
    census: Census
    request: Request

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.recipe.width

    @property
    def sparse(self) -> bool:
        return self.recipe.is_sparse(self.census.nobs)

    @lazy
    def _source(self) -> Any:
        return self.request.data.only(self.reader.logical)

    def _coder(self) -> Callable[[pd.DataFrame], Design]:
        recipe, reader, census = self.recipe, self.reader, self.census
        return lambda frame: encode(recipe, reader.read(frame), census)

    def fold(self, reduce: Callable[[Block], T], merge: Callable[[T, T], T] = add, shift: Array | None = None) -> T:
        code = self._coder()

        def partition(frame: pd.DataFrame) -> tuple[int, Any]:
            design = code(frame)
            return len(design.y), design.fold(reduce, merge, shift) if len(design.y) else None

        def combine(a: tuple[int, Any], b: tuple[int, Any]) -> tuple[int, Any]:
            with np.errstate(all="ignore"):
                return (a[0] + b[0], merge(a[1], b[1])) if a[0] and b[0] else a if a[0] else b

        rows, result = self._source.fold(partition, combine)
        if rows != self.rows:
            raise DataError(
                f"the data gave {self.rows:,} usable rows in one pass and {rows:,} in another; it must not change"
            )
        return result

    @lazy
    def _centre(self) -> tuple[Array | None, float]:
        code = self._coder()

        def centre(frame: pd.DataFrame) -> tuple[Array | None, float] | None:
            design = code(frame)
            return design.centre() if Census.of(len(design.y), design.weights).nobs else None

        return self._source.first(centre) if self.recipe.intercept else (None, 0.0)

    def centre(self) -> tuple[Array | None, float]:
        return self._centre

    def per_row(self, compute: Callable[[Block], Array], names: str | Sequence[str], *, beside: bool = False) -> Any:
        code = self._coder()
        return (self.request.data if beside else self._source).map(
            lambda frame: code(frame).per_row(compute, names, beside=beside)
        )
