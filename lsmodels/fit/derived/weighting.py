"""How much each point of a reference grid counts in its mean.

The weights of a grid are a product of independent *margins*, each a table of some axes' combinations with a weight for
each. With equal weights every axis is a margin by itself. So a term that involves two of twenty factors can be averaged
over those two alone, and the whole grid is never formed.
"""

import itertools
import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lsmodels.common import Array
from lsmodels.design.predictor_summary import Cells
from lsmodels.errors import FitError
from lsmodels.fit.contract.result import Result
from lsmodels.fit.derived.grid import Axis, ReferenceGrid, crossed

WEIGHTS = {  # each with how a heading describes it
    "equal": "with equal weights",
    "proportional": "in proportion to how often their combinations occur",
    "outer": "in proportion to how often each level occurs",
    "cells": "in proportion to how often they occur within each mean's own rows",
}
MOST_POINTS = 5_000_000  # of a grid that must be formed whole, which then takes some seconds


class Points(NamedTuple):
    """Some points of a grid, and how to average a function of them into each of the grid's means."""

    positions: dict[str, Array]  # each point's place on the axes that were asked for
    shares: sparse.csc_array  # of the points in each distinct average; a row sums to 1, or to 0 if it has no points
    average_of_mean: Array  # which of those each mean is


class Weighting(NamedTuple):
    """The margins of a grid, whose codes are positions on its axes, and the sets of predictors that are nested."""

    grid: ReferenceGrid
    margins: list[Cells]
    nested: list[tuple[str, ...]]

    def points(self, names: Collection[str]) -> Points:
        """Return the points over which to average a function of these predictors alone."""
        wanted = {*names, *(axis.name for axis in self.grid.focal)}
        margins = [_projected(margin, wanted) for margin in self.margins if not set(margin.names).isdisjoint(names)]
        count = math.prod(len(margin.totals) for margin in margins)
        if count > MOST_POINTS:
            raise FitError(
                f"these means would average over {count:,} combinations of levels; hold some predictors fixed with "
                'at=, or average over the data with weights="proportional" or marginal_effects()'
            )
        positions: dict[str, Array] = {}
        weights, period = np.ones(count), 1
        for margin in margins:
            rows = np.arange(count) // period % max(len(margin.totals), 1)
            positions.update(zip(margin.names, margin.codes[rows].T, strict=True))
            weights *= margin.totals[rows]
            period *= len(margin.totals)

        average_of_point, average_of_mean = np.zeros(count, dtype=np.intp), np.zeros(self.grid.size, dtype=np.intp)
        averages = 1
        for axis, of_means in zip(self.grid.focal, crossed(self.grid.focal).T, strict=True):
            if axis.name in positions:
                average_of_point += averages * positions[axis.name]
                average_of_mean += averages * of_means
                averages *= len(axis)
        weights /= np.bincount(average_of_point, weights, averages)[average_of_point]
        shares = sparse.csc_array((weights, (average_of_point, np.arange(count))), shape=(averages, count))
        return Points({name: positions[name] for name in names}, shares, average_of_mean)


def weighting(result: Result, grid: ReferenceGrid, weights: str) -> Weighting:
    """Return the weighting that `weights` names. Of nested predictors, only the combinations that occur count."""
    counted = [axis for axis in grid.axes.values() if axis.levels is not None]
    averaged = [axis.name for axis in counted if axis not in grid.focal and len(axis) > 1]
    needs_cells = weights in ("proportional", "cells") and bool(averaged)
    may_be_nested = result.rank < result.layout.size and len(counted) > 1  # nesting always aliases some columns
    all_cells = result.predictor_cells if needs_cells or may_be_nested else None
    if needs_cells and all_cells is None:
        raise FitError(
            f"weights={weights!r} needs the counts of the combinations of levels, which this fit's file doesn't hold "
            'because there are so many; use weights="outer", or fit the model again'
        )
    joint, nested = [], []
    if all_cells is not None:
        cells = _on_axes(all_cells, counted)
        nested = _nested_sets(all_cells, cells.names) if may_be_nested else []
        if needs_cells:
            joint = [cells if weights == "cells" else _projected(cells, {*averaged, *itertools.chain(*nested)})]
        elif weights == "equal":
            joint = [_equal_within_nests(_projected(cells, names)) for names in nested]
        else:
            joint = [_projected(cells, names) for names in nested]
    covered = {name for margin in joint for name in margin.names}
    alone = [_margin_of(axis, weights) for axis in grid.axes.values() if axis.name not in covered]
    return Weighting(grid, joint + alone, nested)


def _margin_of(axis: Axis, weights: str) -> Cells:
    totals = np.ones(len(axis))
    if weights == "outer" and axis.levels is not None and axis.column.totals is not None:
        totals = axis.column.totals[axis.levels]
    return Cells((axis.name,), np.arange(len(axis))[:, None], totals)


def _on_axes(cells: Cells, axes: Sequence[Axis]) -> Cells:
    """Return those of the data's cells that lie on these axes, coded by their positions there."""
    codes = np.empty((len(cells.totals), len(axes)), dtype=np.intp)
    for column, axis in enumerate(axes):
        position_of_level = np.full(len(axis.column.labels), -1)
        position_of_level[axis.levels] = np.arange(len(axis))
        codes[:, column] = position_of_level[cells.codes[:, cells.names.index(axis.name)]]
    on_axes = (codes >= 0).all(axis=1)
    return Cells.of([axis.name for axis in axes], codes[on_axes], cells.totals[on_axes])


def _projected(cells: Cells, names: Collection[str]) -> Cells:
    """Return the table of only those of its predictors that are among `names`."""
    columns = [column for column, name in enumerate(cells.names) if name in names]
    if len(columns) == len(cells.names):
        return cells
    return Cells.of([cells.names[column] for column in columns], cells.codes[:, columns], cells.totals)


def _nested_sets(cells: Cells, names: Sequence[str]) -> list[tuple[str, ...]]:
    """Return the sets of predictors that nesting ties together, as when each class belongs to one school."""
    levels = {name: len(_projected(cells, [name]).totals) for name in names}
    tied = {name: {name} for name in names}
    for first, second in itertools.combinations([name for name in names if levels[name] > 1], 2):
        if len(_projected(cells, (first, second)).totals) == max(levels[first], levels[second]):
            together = tied[first] | tied[second]
            tied.update(dict.fromkeys(together, together))
    outermost_first = sorted(names, key=levels.__getitem__)
    sets = (tuple(name for name in outermost_first if name in members) for members in tied.values())
    return list(dict.fromkeys(members for members in sets if len(members) > 1))


def _equal_within_nests(cells: Cells) -> Cells:
    """Return weights under which the outermost levels count alike, and so do the inner ones within each of those."""
    weights, parent = np.ones(len(cells.totals)), np.zeros(len(cells.totals), dtype=np.intp)
    for codes in sorted(cells.codes.T, key=lambda codes: len(np.unique(codes))):
        pairs, child = np.unique(np.column_stack([parent, codes]), axis=0, return_inverse=True)
        weights /= np.bincount(pairs[:, 0])[parent]
        parent = child.ravel()
    return Cells(cells.names, cells.codes, weights)
