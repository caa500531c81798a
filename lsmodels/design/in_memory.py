"""A design in memory: the data's columns and factor codes, from which blocks of the matrix are made on demand."""

import functools
import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pandas as pd

from lsmodels.common import Array, Matrix, agree, joined, lazy, listing
from lsmodels.design.blocks import fill_dense, sparse_block
from lsmodels.design.cell_plan import plan_cells
from lsmodels.design.coding import Variable
from lsmodels.design.data.deferred import read_all
from lsmodels.design.groupings import cell_codes
from lsmodels.design.interface import InMemoryDesign, RowCounts
from lsmodels.design.missing import array_of
from lsmodels.design.model_frame import ModelFrame
from lsmodels.design.recipe import Recipe
from lsmodels.design.request import Request
from lsmodels.design.table_plan import TablePlan
from lsmodels.errors import DataError
from lsmodels.formula.values import BOOLEAN, Columns, Factor, Levels, Logical, RowValues, as_factor
from lsmodels.inference.nesting import cluster_of_levels
from lsmodels.solvers.rows import Block, CellRows, Rows, TabledRows, add, pick, scratch_matrix
from lsmodels.solvers.sampling import systematic_sample
from lsmodels.solvers.threads import ordered_map

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class FrameDesign(InMemoryDesign):
    """The design of a formula on one frame. Its arrays have only the rows that are used."""

    recipe: Recipe
    values: dict[str, Array]  # each variable's numbers or codes, by label
    y: Array
    weights: Array | None
    offset: Array | None
    groups: tuple[Array, ...]  # the codes of the recipe's groups, and then of any cluster labels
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

    def block(self, rows: slice | Array, shift: Array | None = None, scratch: Array | None = None) -> Block:
        """Return some rows of the matrix, less `shift`. Dense ones are written into `scratch`, if there is one."""
        count = len(self.y[rows])
        if self.sparse:
            x = sparse_block(count, self.recipe.terms, self.values, rows, shift)
        else:
            x = scratch_matrix(count, self.recipe.width, scratch)
            fill_dense(x, self.recipe.terms, self.values, rows, shift)
        return self.block_with(x, rows)

    def block_with(self, x: Matrix, rows: slice | Array) -> Block:
        """Return the block of these rows, given their matrix."""
        groups = tuple(codes[rows] for codes in self.groups)
        return Block(x, self.y[rows], weights=pick(self.weights, rows), offset=pick(self.offset, rows), groups=groups)

    @lazy
    def _table_plan(self) -> TablePlan | None:
        return self.recipe.table_plan(self.row_counts.nobs)

    def with_tables(self, exact: bool = False) -> Rows:
        plan = self._table_plan
        return self if plan is None or (exact and not plan.is_exact) else TabledFrame(self, plan)

    def by_cells(self) -> CellRows | None:
        plan = plan_cells(self.recipe.terms, len(self.y))
        if plan is None:
            return None
        cells = cell_codes(plan.grouping, self.values, slice(None)) if plan.grouping else np.zeros(len(self.y), np.intp)
        numbers = replace(self, recipe=replace(self.recipe, terms=plan.numeric_terms), groups=(cells,))
        return CellRows(numbers, plan.number_of_column, plan.coding)

    def take(self, rows: Array) -> "FrameDesign":
        weights = pick(self.weights, rows)
        return FrameDesign(
            self.recipe,
            values={label: values[rows] for label, values in self.values.items()},
            y=self.y[rows],
            weights=weights,
            offset=pick(self.offset, rows),
            groups=tuple(codes[rows] for codes in self.groups),
            row_counts=RowCounts.of(len(rows), weights),
            data=self.data,
            positions=rows if self.positions is None else self.positions[rows],
            request=self.request,
        )

    def with_copies_apart(self, copies: Array, clusters: Array) -> "FrameDesign":
        """Return the design of a resample of clusters, in which each copy of a cluster has groups of its own.

        That applies to every grouping factor that is nested in the clusters. For each row, `clusters` has the code of
        its cluster, and `copies` says which copy of that it belongs to, counted from 0.
        """
        groups = list(self.groups)
        variables = list(self.recipe.groups)
        for position, variable in enumerate(self.recipe.groups):
            if variable.levels is None:
                continue
            labels = variable.levels.labels
            if cluster_of_levels(groups[position], groups[position].max() + 1, clusters) is None:
                continue
            groups[position] = groups[position] + copies * len(labels)
            variables[position] = replace(variable, levels=Levels(labels_of_copies(labels, copies.max() + 1)))
        return replace(self, groups=tuple(groups), recipe=replace(self.recipe, groups=tuple(variables)))

    def __getstate__(self) -> dict[str, object]:
        """Leave out the frame if the request has it too, since that pickles only the columns that are used."""
        state = {name: value for name, value in vars(self).items() if name != "_table_plan"}
        return state if self.request is None else state | {"data": None}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        if self.request is not None:
            vars(self)["data"] = self.request.data


@dataclass(frozen=True, eq=False)
class TabledFrame(TabledRows):
    """A design in memory whose blocks keep their factors as codes."""

    rows: FrameDesign
    plan: TablePlan

    def fold(self, reduce: Callable[[Block], T], merge: Callable[[T, T], T] = add, shift: Array | None = None) -> T:
        design, plan, total = self.rows, self.plan, max(self.shape[0], 1)
        block_rows = math.ceil(total / math.ceil(total / plan.block_rows))  # all alike, so that threads end together
        free_scratch: list[Array] = []  # as in `fold_in_threads`

        def reduce_block(start: int) -> T:
            try:
                scratch = free_scratch.pop()
            except IndexError:
                scratch = np.empty(block_rows * plan.numbers_per_row)
            rows = slice(start, min(start + block_rows, self.shape[0]))
            result = reduce(design.block_with(plan.matrix(design.values, rows, shift, scratch), rows))
            free_scratch.append(scratch)
            return result

        with np.errstate(all="ignore"), closing(ordered_map(reduce_block, range(0, total, block_rows))) as results:
            return functools.reduce(merge, results)

    def sample(self, size: int) -> Rows:
        """Return a sample that takes the same route as all the rows do."""
        sample = self.rows.take(systematic_sample(self.shape[0], size))
        return TabledFrame(replace(sample, row_counts=self.rows.row_counts), self.plan)


def labels_of_copies(labels: tuple[str, ...], count: int) -> tuple[str, ...]:
    """Return the levels that a grouping factor has in `with_copies_apart`."""
    return tuple(f"{label} ({copy + 1})" for copy in range(count) for label in labels)


def encode(
    recipe: Recipe,
    model_frame: ModelFrame,
    row_counts: RowCounts,
    request: Request | None = None,
    *,
    allow_new_groups: bool = False,
) -> FrameDesign:
    """Return the design of a model frame's rows, with its factors coded by the recipe's levels.

    A level that the recipe lacks is refused, except that with `allow_new_groups` a group gets the code -1.
    """
    values = {
        variable.label: _encoded(variable, model_frame.values[variable.label], model_frame)
        for variable in recipe.variables
    }
    groups = [
        _encoded(variable, factor, model_frame, allow_new_levels=allow_new_groups)
        for variable, factor in zip(recipe.groups, model_frame.groups, strict=False)
    ]
    cluster_labels = model_frame.groups[len(recipe.groups) :]
    groups += [model_frame.used(factor.codes) for factor in cluster_labels]
    if model_frame.response is None:
        y = np.zeros(model_frame.rows_used)
    else:
        y = _encoded(recipe.response, model_frame.response, model_frame).astype(float, copy=False)
    return FrameDesign(
        recipe,
        values=values,
        y=y,
        weights=model_frame.used_weights,
        offset=model_frame.used_offset,
        groups=tuple(groups),
        row_counts=row_counts,
        data=model_frame.table.frame,
        positions=model_frame.selection.positions,
        request=request,
    )


def _encoded(variable: Variable, value: RowValues, model_frame: ModelFrame, *, allow_new_levels: bool = False) -> Array:
    """Return a variable's numbers or codes in the rows used. Its value must be of the type that the recipe knows."""
    levels = variable.levels
    if levels is None:
        _check_numeric(variable, value)
        return model_frame.used(array_of(value))
    if levels == BOOLEAN and isinstance(value, np.ndarray) and np.isin(model_frame.used(value), (0, 1)).all():
        value = Logical(value)
    factor = as_factor(value)
    codes = model_frame.used(factor.recode(levels).codes)
    if not allow_new_levels and factor.labels != levels.labels and len(codes) and codes.min() < 0:
        unseen = [repr(factor.labels[code]) for code in np.unique(model_frame.used(factor.codes)[codes < 0])]
        raise DataError(
            f"{variable.label} has the {agree(unseen, 'level')} {joined(unseen)}, which the fit never saw; "
            f"its levels are {listing(levels.labels)}"
        )
    return codes


def _check_numeric(variable: Variable, value: RowValues) -> None:
    """Refuse a value that isn't numbers in as many columns as the variable had in the fit."""
    if isinstance(value, Factor):
        raise DataError(
            f"{variable.label} was numeric in the fit, but here it holds text or categories, "
            f"such as {value.labels[0]!r}"
        )
    matrix_columns = value.values.shape[1] if isinstance(value, Columns) else 0
    if matrix_columns != len(variable.columns):
        raise DataError(f"{variable.label} has another shape than in the fit; give it the same number of columns")
