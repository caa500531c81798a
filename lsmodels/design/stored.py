"""A design in memory: the data's columns and factor codes, from which blocks of the matrix are made on demand."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lsmodels.common import Array, lazy, listing
from lsmodels.design.blocks import fill_dense, sparse_block
from lsmodels.design.coding import Variable
from lsmodels.design.deferred import read_all
from lsmodels.design.reading import Reading, array_of, missing_rows, per_row, refuse_infinity
from lsmodels.design.recipe import Recipe
from lsmodels.design.request import Request
from lsmodels.design.table import Table
from lsmodels.errors import DataError, FormulaError, Note
from lsmodels.formula.evaluate import Evaluator
from lsmodels.formula.parser import parse_expression
from lsmodels.formula.values import BOOLEAN, Columns, Factor, Levels, Logical, as_factor
from lsmodels.solvers.rows import Block, StoredRows, pick, scratch_matrix


@dataclass(frozen=True)
class Census:
    """What a fit remembers of its rows."""

    nobs: int  # rows with a positive weight
    dropped: int = 0  # for missing values
    log_weights: float = 0.0
    weighted: bool = False
    notes: tuple[Note, ...] = ()

    @staticmethod
    def of(rows: int, weights: Array | None) -> "Census":
        if weights is None:
            return Census(rows)
        positive = weights[weights > 0]
        return Census(len(positive), 0, float(np.log(positive).sum()), True)


class Indexed(StoredRows):
    """Rows in memory that have labels."""

    census: Census
    request: Request | None
    y: Array
    weights: Array | None
    offset: Array | None
    groups: tuple[Array, ...]

    @property
    def index(self) -> pd.Index:
        return pd.RangeIndex(self.shape[0])

    def weighted(self) -> Block:
        """The rows whose weight isn't zero."""
        return self.whole() if self.weights is None else self.block(np.flatnonzero(self.weights))

    def responses(self) -> Block:
        """All rows, without their columns."""
        return Block(None, self.y, self.weights, self.offset)

    def frame(self) -> pd.DataFrame:
        """The data's own columns, in the rows used."""
        return pd.DataFrame(index=self.index)

    def per_row(self, compute: Callable[[Block], Array], names: str | Sequence[str], *, beside: bool = False) -> Any:
        """A Series, or with several names a DataFrame, optionally beside the data's columns."""
        values = self.stack(compute)
        if isinstance(names, str):
            return pd.Series(values, self.index, name=names, copy=True)
        if not beside:
            return pd.DataFrame(values, self.index, list(names))
        frame = self.frame()
        added = pd.DataFrame(values, self.index, [f".{name}" if name in frame.columns else name for name in names])
        return pd.concat([frame, added], axis=1)


@dataclass(frozen=True, eq=False)
class Design(Indexed):
    recipe: Recipe
    values: dict[str, Array]
    y: Array
    weights: Array | None
    offset: Array | None
    groups: tuple[Array, ...]
    census: Census
    data: pd.DataFrame  # holding it also keeps copy-on-write from letting the user write into `values`
    positions: Array | None  # of these rows in `data`; None for all
    request: Request | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.y), self.recipe.width

    @lazy
    def sparse(self) -> bool:
        return self.recipe.is_sparse(self.census.nobs)

    @property
    def shiftable(self) -> Array | None:
        return self.recipe.shiftable

    @property
    def index(self) -> pd.Index:
        return self.data.index if self.positions is None else self.data.index[self.positions]

    def frame(self) -> pd.DataFrame:
        return read_all(self.data if self.positions is None else self.data.iloc[self.positions])

    def __getstate__(self) -> dict[str, Any]:
        """The request has the same frame, and pickles only the columns that are used."""
        return vars(self) if self.request is None else vars(self) | {"data": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state if state["request"] is None else state | {"data": state["request"].data})

    def block(self, rows: slice | Array, shift: Array | None = None, scratch: Array | None = None) -> Block:
        y = self.y[rows]
        if self.sparse:
            x = sparse_block(len(y), self.recipe.terms, self.values, rows, shift)
        else:
            x = scratch_matrix(len(y), self.recipe.width, scratch)
            fill_dense(x, self.recipe.terms, self.values, rows, shift)
        groups = tuple(codes[rows] for codes in self.groups)
        return Block(x, y, pick(self.weights, rows), pick(self.offset, rows), groups)

    def take(self, rows: Array) -> "Design":
        """Some rows, perhaps repeated, coded as they are here."""
        weights = pick(self.weights, rows)
        return Design(
            self.recipe,
            {label: values[rows] for label, values in self.values.items()},
            self.y[rows],
            weights,
            pick(self.offset, rows),
            tuple(codes[rows] for codes in self.groups),
            Census.of(len(rows), weights),
            self.data,
            rows if self.positions is None else self.positions[rows],
            self.request,
        )

    def with_copies_apart(self, copies: Array, clusters: Array) -> "Design":
        """After resampling clusters: a group that lies within one cluster becomes a new group in each copy of it."""
        groups, variables = list(self.groups), list(self.recipe.groups)
        for at, variable in enumerate(self.recipe.groups):
            if variable.levels and len(np.unique([groups[at], clusters], axis=1).T) == len(np.unique(groups[at])):
                labels = variable.levels.labels
                levels = tuple(f"{label} ({copy + 1})" for copy in range(copies.max() + 1) for label in labels)
                groups[at], variables[at] = groups[at] + copies * len(labels), replace(variable, levels=Levels(levels))
        return replace(self, groups=tuple(groups), recipe=replace(self.recipe, groups=tuple(variables)))


def _codes(variable: Variable, value: Any, reading: Reading, *, strict: bool = True) -> Array:
    """A variable's numbers or codes in the rows used, which must be of the kind that the recipe knows."""
    if variable.levels is None:
        width = value.values.shape[1] if isinstance(value, Columns) else 0
        if isinstance(value, Factor) or width != len(variable.columns):
            found = f"text or categories, such as {value.labels[0]!r}" if isinstance(value, Factor) else "another shape"
            raise DataError(f"{variable.label} was numeric in the fit, but here it holds {found}")
        return reading.keep(array_of(value))
    if variable.levels == BOOLEAN and isinstance(value, np.ndarray) and np.isin(reading.keep(value), (0, 1)).all():
        value = Logical(value)
    factor = as_factor(value)
    codes = reading.keep(factor.recode(variable.levels).codes)
    if strict and factor.labels != variable.levels.labels and len(codes) and codes.min() < 0:
        unseen = [repr(factor.labels[code]) for code in np.unique(reading.keep(factor.codes)[codes < 0])]
        raise DataError(
            f"{variable.label} has the level {listing(unseen)}, which the fit never saw; "
            f"its levels are {listing(variable.levels.labels)}"
        )
    return codes


def encode(
    recipe: Recipe, reading: Reading, census: Census, request: Request | None = None, *, new_groups: bool = False
) -> Design:
    """With `new_groups`, a group that the recipe doesn't know gets the code -1."""
    values = {
        variable.label: _codes(variable, reading.values[variable.label], reading) for variable in recipe.variables
    }
    known = zip(recipe.groups, reading.groups, strict=False)
    groups = [_codes(variable, value, reading, strict=not new_groups) for variable, value in known]
    groups += [reading.keep(factor.codes) for factor in reading.groups[len(groups) :]]
    if reading.response is None:
        y = np.zeros(reading.count)
    else:
        y = _codes(recipe.response, reading.response, reading).astype(float, copy=False)
    weights, offset = reading.keep(reading.weights), reading.keep(reading.offset)
    return Design(recipe, values, y, weights, offset, tuple(groups), census, reading.table.frame, reading.used, request)


def replay(
    recipe: Recipe, table: Table, *, weights: str | None = None, scoring: bool = False, groups: str = "known"
) -> Design:
    """New rows, coded as the training rows were; those with a missing value are left out.

    `scoring` reads the response too, and leaves out rows with unseen levels instead of refusing them.
    `groups` is "known", "any" (an unseen one gets the code -1) or "none" (all get -1, and their columns aren't needed).
    """
    table.expect(recipe.memory.kinds)
    evaluator = Evaluator(table, recipe.env, recipe.memory, learning=False)
    variables = [*recipe.variables, *(recipe.groups if groups != "none" else ()), *[recipe.response] * scoring]
    nodes = [parse_expression(variable.code) for variable in variables]
    numbers = [parse_expression(code) for code in (*recipe.offsets, recipe.offset, weights) if code]
    if recipe.offset == "`(offset)`" and "(offset)" not in table:
        raise DataError("the fit's offset was given as an array, so new data needs its own: pass offset=")
    try:
        evaluator.check(nodes + numbers)
    except FormulaError as problem:
        raise DataError(f"the new data lacks something that the formula needs: {problem}") from None
    with np.errstate(all="ignore"):
        found: list[Any] = [
            evaluator.factor(node) if variable in recipe.groups else per_row(evaluator, node)
            for variable, node in zip(variables, nodes, strict=True)
        ]
        found += [per_row(evaluator, node, number=True) for node in numbers]
        gaps = [(node, value, missing_rows(table, value)) for node, value in zip(nodes + numbers, found, strict=True)]
    keep = np.ones(len(table), dtype=bool)
    for _, _, gap in gaps:
        keep &= True if gap is None else ~gap
    for variable, value in zip(variables, found, strict=False):
        if scoring and variable.levels and not (groups == "any" and variable in recipe.groups):
            keep &= as_factor(value).recode(variable.levels).codes >= 0
    for node, value, gap in gaps:
        if gap is not None:
            refuse_infinity(table, node, value, keep)
    count, offsets = len(recipe.variables), found[len(nodes) : len(found) - bool(weights)]
    reading = Reading(
        table,
        {variable.label: value for variable, value in zip(recipe.variables, found, strict=False)},
        found[count : len(nodes) - scoring],
        found[len(nodes) - 1] if scoring else None,
        found[-1] if weights else None,
        np.sum(offsets, axis=0) if offsets else None,
        None if keep.all() else np.flatnonzero(keep),
    )
    design = encode(recipe, reading, Census(reading.count), new_groups=groups == "any")
    return design if groups != "none" else replace(design, groups=(np.full(reading.count, -1),) * len(recipe.groups))
