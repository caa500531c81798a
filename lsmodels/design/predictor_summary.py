"""What marginal means need to know of the data: each predictor's levels and their counts, or its mean.

A saved fit keeps this, so it holds no row, and no label that the model doesn't show anyway.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.design.data.column_kinds import LOGICAL, NUMBER
from lsmodels.design.interface import Design
from lsmodels.design.predictor_fold import fold_predictors
from lsmodels.design.predictor_rows import DataColumn, PredictorRows, Predictors
from lsmodels.design.recipe import Recipe
from lsmodels.formula.values import Factor, Levels, Logical, as_factor
from lsmodels.storage.declaration import stored

FIRST_ROWS = 64  # a column that has three values in so many rows needs no further search for them
MOST_SAVED_CELLS = 10_000  # more would outweigh the rest of the file
LEAST_ROWS_PER_SAVED_CELL = 2  # on average; with fewer, a list of the cells that occur is nearly a list of the rows


@stored("PredictorColumn", "name", "kind", "mean", "sd", "labels", "numbers", "totals")
@dataclass(frozen=True, eq=False)
class PredictorColumn:
    """One predictor in the rows used.

    It is *discrete* if it is a factor or a logical, if the formula makes a factor of it, or if it has just two values.
    """

    name: str
    kind: str  # as in `column_kinds`
    mean: float = math.nan  # this and the next are unweighted, and only for a column of numbers or times
    sd: float = math.nan
    labels: tuple[str, ...] = ()  # of the levels that occur; none unless it is discrete
    numbers: Array | None = None  # each level's value, unless the column is a factor
    totals: Array | None = None  # each level's sum of weights, which without weights is its count

    @property
    def is_discrete(self) -> bool:
        return bool(self.labels)

    def levels(self) -> DataColumn:
        """Return a row for each level."""
        factor = Factor(np.arange(len(self.labels), dtype=np.int32), Levels(self.labels))
        if self.numbers is None:
            return DataColumn(factor, factor)
        return DataColumn(Logical(self.numbers) if self.kind == LOGICAL else self.numbers, factor)

    def positions(self, column: DataColumn) -> Array:
        """Return where each row's value stands among the levels, or -1 if it is none of them."""
        factor = as_factor(column.value) if column.factor is None else column.factor
        return factor.recode(Levels(self.labels)).codes


@stored("Cells", "names", "codes", "totals")
@dataclass(frozen=True, eq=False)
class Cells:
    """The combinations of the discrete predictors' levels that occur, each with its sum of weights."""

    names: tuple[str, ...]
    codes: Array  # a row for each cell, and a column for each name
    totals: Array

    @staticmethod
    def of(names: Sequence[str], codes: Array, weights: Array) -> "Cells":
        """Return the distinct rows of `codes`, in order, with the sum of the weights of each."""
        cell = np.zeros(len(codes), dtype=np.int64)
        for column in codes.T:  # renumbering after each column keeps the numbers below the square of the rows
            cell = np.unique(cell * (int(column.max(initial=0)) + 1) + column, return_inverse=True)[1]
        first_rows = np.unique(cell, return_index=True)[1]
        return Cells(tuple(names), codes[first_rows], np.bincount(cell, weights, len(first_rows)))


@stored("PredictorSummary", "columns", "offset_means", "cells")
@dataclass(frozen=True, eq=False)
class PredictorSummary:
    """All predictors by name. The cells take a pass of their own, so they are only counted for a saved file."""

    columns: Mapping[str, PredictorColumn]
    offset_means: Mapping[str, float]  # by the offsets' expressions
    cells: Cells | None = None


class _Level(NamedTuple):
    rank: float  # what the levels are sorted by
    number: float
    total: float


class _ColumnTally(NamedTuple):
    """What some rows say of one column. `levels` is None once the column is known not to be discrete."""

    rows: int
    mean: float
    squares: float  # about the mean
    levels: dict[str, _Level] | None
    is_factor: bool

    def merged(self, other: "_ColumnTally") -> "_ColumnTally":
        count = self.rows + other.rows
        share, difference = other.rows / max(count, 1), other.mean - self.mean
        squares = self.squares + other.squares + difference * difference * self.rows * share
        levels = None
        if self.levels is not None and other.levels is not None:
            levels = dict(self.levels)
            for label, level in other.levels.items():
                levels[label] = level._replace(total=level.total + levels[label].total) if label in levels else level
            if len(levels) > 2 and not self.is_factor:
                levels = None
        return _ColumnTally(count, self.mean + share * difference, squares, levels, self.is_factor)


def _tally(column: DataColumn, weights: Array | None) -> _ColumnTally:
    value, factor = column
    numbers = None if isinstance(value, Factor) else value.values if isinstance(value, Logical) else value
    count, mean, squares = 0, 0.0, 0.0
    if isinstance(value, np.ndarray):
        present = value if np.isfinite(value.sum()) else value[np.isfinite(value)]
        count = len(present)
        if count:
            mean = float(present.mean())
            deviations = present - mean
            squares = float(deviations @ deviations)
        if factor is None and len(np.unique(present[:FIRST_ROWS])) <= 2 and len(np.unique(present)) <= 2:
            factor = as_factor(value)
    levels = None if factor is None else _levels(factor, numbers, weights)
    return _ColumnTally(count, mean, squares, levels, is_factor=column.factor is not None)


def _levels(factor: Factor, numbers: Array | None, weights: Array | None) -> dict[str, _Level]:
    """Return the levels that occur. A factor's keep their order, and those of numbers go by size."""
    slots = factor.codes + 1  # the missing values go first, and are then left out
    totals = np.bincount(slots, weights, len(factor.labels) + 1)[1:]
    number_of = np.full(len(totals) + 1, np.nan)
    if numbers is not None:
        number_of[slots] = numbers
    ranks = np.arange(len(totals)) if numbers is None else number_of[1:]
    return {
        factor.labels[code]: _Level(float(ranks[code]), float(number_of[code + 1]), float(totals[code]))
        for code in np.flatnonzero(totals).tolist()
    }


def summarise(design: Design, predictors: Predictors) -> PredictorSummary:
    """Return the summary of the rows that have weight, from one pass over them."""
    # An offset with a column for each class has no one mean, so it is worked out at the means of its columns.
    offset_codes = () if predictors.recipe.offset_by_class else predictors.offsets

    def reduce(rows: PredictorRows, scratch: Array | None) -> list[_ColumnTally]:
        offsets = [DataColumn(rows.one_offset(code)) for code in offset_codes]
        return [_tally(column, rows.weights) for column in (*rows.columns.values(), *offsets)]

    tallies = fold_predictors(
        design, predictors, reduce, lambda first, second: list(map(_ColumnTally.merged, first, second))
    )
    kinds = predictors.recipe.transform_state.kinds or {}
    columns = {name: _column(name, kinds[name], own) for name, own in zip(predictors.by_name, tallies, strict=False)}
    of_offsets = zip(offset_codes, tallies[len(columns) :], strict=True)
    return PredictorSummary(columns, {code: tally.mean for code, tally in of_offsets})


def _column(name: str, kind: str, tally: _ColumnTally) -> PredictorColumn:
    column = PredictorColumn(name, kind)
    if tally.rows:
        column = replace(column, mean=tally.mean, sd=math.sqrt(tally.squares / tally.rows))
    if not tally.levels or not (tally.is_factor or (kind == NUMBER and len(tally.levels) == 2)):
        return column
    labels = tuple(sorted(tally.levels, key=tally.levels.__getitem__))
    _, numbers, totals = np.array([tally.levels[label] for label in labels]).T.copy()
    return replace(column, labels=labels, numbers=None if np.isnan(numbers).all() else numbers, totals=totals)


def count_cells(design: Design, predictors: Predictors, summary: PredictorSummary) -> Cells:
    """Return the cells of the rows that have weight, from one pass over them."""
    discrete = [column for column in summary.columns.values() if column.is_discrete]
    names = [column.name for column in discrete]

    def reduce(rows: PredictorRows, scratch: Array | None) -> Cells:
        codes = np.zeros((rows.count, len(discrete)), dtype=np.int32)
        for position, column in enumerate(discrete):
            codes[:, position] = column.positions(rows.columns[column.name])
        complete = (codes >= 0).all(axis=1)
        weights = np.ones(rows.count) if rows.weights is None else rows.weights
        return Cells.of(names, codes[complete], weights[complete])

    def merge(first: Cells, second: Cells) -> Cells:
        return Cells.of(names, np.vstack([first.codes, second.codes]), np.append(first.totals, second.totals))

    return fold_predictors(design, predictors, reduce, merge)


def summary_to_save(design: Design, predictors: Predictors, summary: PredictorSummary) -> PredictorSummary | None:
    """Return the summary with its cells, if they are few; or None if it would give away labels of the data."""
    if _has_private_labels(summary, predictors.recipe):
        return None
    possible = math.prod(len(column.labels) for column in summary.columns.values() if column.is_discrete)
    if not 1 < possible <= MOST_SAVED_CELLS:
        return summary
    cells = count_cells(design, predictors, summary)
    occurring = len(cells.totals)
    if occurring == possible or occurring * LEAST_ROWS_PER_SAVED_CELL <= design.row_counts.nobs:
        return replace(summary, cells=cells)
    return summary


def _has_private_labels(summary: PredictorSummary, recipe: Recipe) -> bool:
    """Return whether a column has labels that a saved file otherwise forgets, as `owner` has in `is.na(owner)`."""
    saved = {label for levels in recipe.transform_state_to_save.levels.values() for label in levels.labels}
    in_model = [label for each in (*recipe.variables, *recipe.groups) if each.levels for label in each.levels.labels]
    saved.update(in_model)
    names = "\n".join(in_model)  # where the label of a level of interaction(a, b) shows those of a and b
    return any(
        label not in saved and label not in names
        for column in summary.columns.values()
        if column.numbers is None or len(column.labels) > 2
        for label in column.labels
    )
