"""A design as a few numbers for each row, and a coding for each combination of its factors' levels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.design.blocks import factor_columns
from lsmodels.design.coding import INTERCEPT, Term
from lsmodels.design.groupings import (
    Grouping,
    cell_count,
    columns_by_multiplier,
    factors_of,
    grouping_of,
    levels_in_cells,
    numeric_part,
    renumbered,
)

MOST_CELLS = 64  # a block then has some hundreds of rows in each, which repays NumPy's calls


class CellPlan(NamedTuple):
    """Column j of the design is `coding[cell, j]` times column `number_of_column[j]` of the `numeric_terms`."""

    grouping: Grouping  # of all the factors
    numeric_terms: tuple[Term, ...]  # the distinct numeric parts of the terms, after a column of ones
    number_of_column: Array
    coding: Array


def plan_cells(terms: Sequence[Term], rows: int) -> CellPlan | None:
    """Return the plan, or None if the cells are too many for so many rows."""
    grouping = grouping_of(terms)
    cells, width = cell_count(grouping), terms[-1].stop
    if cells > MOST_CELLS or cells * width**2 > rows:  # the cells' cross-products would outweigh the pass
        return None
    parts = {"": Term(INTERCEPT, (), 0, 1)} | {part.label: part for part in map(numeric_part, terms) if part.variables}
    placed = dict(zip(parts, renumbered(parts.values()), strict=True))

    levels = levels_in_cells(grouping)
    number_of_column, coding = np.empty(width, dtype=np.intp), np.ones((cells, width))
    for term in terms:
        columns = columns_by_multiplier(term)
        number_of_column[columns] = placed[numeric_part(term).label].columns[:, None]
        if term.has_factor:
            coding[:, columns] = factor_columns(factors_of(term), levels, as_sparse=False)[:, None, :]
    return CellPlan(grouping, tuple(placed.values()), number_of_column, coding)
