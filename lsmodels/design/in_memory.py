"""A design in memory: the data's columns and factor codes, from which blocks of the matrix are made on demand."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lsmodels.common import Array, lazy, listing
from lsmodels.design.blocks import fill_dense, sparse_block
from lsmodels.design.coding import Variable
from lsmodels.design.deferred import read_all
from lsmodels.design.interface import InMemoryDesign, RowCounts
from lsmodels.design.model_frame import ModelFrame, array_of, missing_rows, per_row, refuse_infinity
from lsmodels.design.recipe import Recipe
from lsmodels.design.request import Request
from lsmodels.design.table import Table
from lsmodels.errors import DataError, FormulaError
from lsmodels.formula.evaluate import Evaluator
from lsmodels.formula.parser import parse_expression
from lsmodels.formula.values import BOOLEAN, Columns, Factor, Levels, Logical, as_factor
from lsmodels.solvers.rows import Block, pick, scratch_matrix


@dataclass(frozen=True, eq=False)
class FrameDesign(InMemoryDesign):
    recipe: Recipe
    values: dict[str, Array]
    y: Array
    weights: Array | None
    offset: Array | None
    groups: tuple[Array, ...]
    row_counts: RowCounts
    data: pd.DataFrame  # holding it also keeps copy-on-write from letting the user write into `values`
    positions: Array | None  # of these rows in `data`; None for all
    request: Request | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.y), self.recipe.width

    @lazy
    def sparse(self) -> bool:
        return self.recipe.is_sparse(self.row_counts.nobs)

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

    def take(self, rows: Array) -> "FrameDesign":
        """Some rows, perhaps repeated, coded as they are here."""
        weights = pick(self.weights, rows)
        return FrameDesign(
            self.recipe,
            {label: values[rows] for label, values in self.values.items()},
            self.y[rows],
            weights,
            pick(self.offset, rows),
            tuple(codes[rows] for codes in self.groups),
            RowCounts.of(len(rows), weights),
            self.data,
            rows if self.positions is None else self.positions[rows],
            self.request,
        )

    def with_copies_apart(self, copies: Array, clusters: Array) -> "FrameDesign":
        """After resampling clusters: a group that lies within one cluster becomes a new group in each copy of it."""
        groups, variables = list(self.groups), list(self.recipe.groups)
        for at, variable in enumerate(self.recipe.groups):
            if variable.levels and len(np.unique([groups[at], clusters], axis=1).T) == len(np.unique(groups[at])):
                labels = variable.levels.labels
                levels = tuple(f"{label} ({copy + 1})" for copy in range(copies.max() + 1) for label in labels)
                groups[at], variables[at] = groups[at] + copies * len(labels), replace(variable, levels=Levels(levels))
        return replace(self, groups=tuple(groups), recipe=replace(self.recipe, groups=tuple(variables)))


def _codes(variable: Variable, value: Any, model_frame: ModelFrame, *, strict: bool = True) -> Array:
    """A variable's numbers or codes in the rows used, which must be of the kind that the recipe knows."""
    if variable.levels is None:
        width = value.values.shape[1] if isinstance(value, Columns) else 0
        if isinstance(value, Factor) or width != len(variable.columns):
            found = f"text or categories, such as {value.labels[0]!r}" if isinstance(value, Factor) else "another shape"
            raise DataError(f"{variable.label} was numeric in the fit, but here it holds {found}")
        return model_frame.keep(array_of(value))
    if variable.levels == BOOLEAN and isinstance(value, np.ndarray) and np.isin(model_frame.keep(value), (0, 1)).all():
        value = Logical(value)
    factor = as_factor(value)
    codes = model_frame.keep(factor.recode(variable.levels).codes)
    if strict and factor.labels != variable.levels.labels and len(codes) and codes.min() < 0:
        unseen = [repr(factor.labels[code]) for code in np.unique(model_frame.keep(factor.codes)[codes < 0])]
        raise DataError(
            f"{variable.label} has the level {listing(unseen)}, which the fit never saw; "
            f"its levels are {listing(variable.levels.labels)}"
        )
    return codes


def encode(
    recipe: Recipe,
    model_frame: ModelFrame,
    row_counts: RowCounts,
    request: Request | None = None,
    *,
    new_groups: bool = False,
) -> FrameDesign:
    """With `new_groups`, a group that the recipe doesn't know gets the code -1."""
    values = {
        variable.label: _codes(variable, model_frame.values[variable.label], model_frame)
        for variable in recipe.variables
    }
    known = zip(recipe.groups, model_frame.groups, strict=False)
    groups = [_codes(variable, value, model_frame, strict=not new_groups) for variable, value in known]
    groups += [model_frame.keep(factor.codes) for factor in model_frame.groups[len(groups) :]]
    if model_frame.response is None:
        y = np.zeros(model_frame.count)
    else:
        y = _codes(recipe.response, model_frame.response, model_frame).astype(float, copy=False)
    weights, offset = model_frame.keep(model_frame.weights), model_frame.keep(model_frame.offset)
    return FrameDesign(
        recipe,
        values,
        y,
        weights,
        offset,
        tuple(groups),
        row_counts,
        model_frame.table.frame,
        model_frame.used,
        request,
    )


def encode_new_data(
    recipe: Recipe, table: Table, *, weights: str | None = None, scoring: bool = False, groups: str = "known"
) -> FrameDesign:
    """New rows, coded as the training rows were; those with a missing value are left out.

    `scoring` reads the response too, and leaves out rows with unseen levels instead of refusing them.
    `groups` is "known", "any" (an unseen one gets the code -1) or "none" (all get -1, and their columns aren't needed).
    """
    table.expect(recipe.transform_state.kinds)
    evaluator = Evaluator(table, recipe.env, recipe.transform_state, learning=False)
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
    model_frame = ModelFrame(
        table,
        {variable.label: value for variable, value in zip(recipe.variables, found, strict=False)},
        found[count : len(nodes) - scoring],
        found[len(nodes) - 1] if scoring else None,
        found[-1] if weights else None,
        np.sum(offsets, axis=0) if offsets else None,
        None if keep.all() else np.flatnonzero(keep),
    )
    design = encode(recipe, model_frame, RowCounts(model_frame.count), new_groups=groups == "any")
    return (
        design if groups != "none" else replace(design, groups=(np.full(model_frame.count, -1),) * len(recipe.groups))
    )
