"""Which terms of a design are kept as codes, for a `TableMatrix`, and which are written out as plain columns.

A strip costs a sum by cells for each plain column and each other strip, whatever its width. A plain column costs the
BLAS far less for each other one. So a term is tabled if it has many columns for each strip that it needs, and the
threshold is the one that makes the cross-products cheapest. If no term is, the design has no plan.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lsmodels.common import Array, Matrix
from lsmodels.design.blocks import entries_per_row, factor_columns, fill_dense
from lsmodels.design.coding import Term
from lsmodels.design.groupings import (
    Grouping,
    cell_codes,
    cell_count,
    columns_by_multiplier,
    factors_of,
    grouping_of,
    levels_in_cells,
    numeric_part,
    product_of,
    renumbered,
)
from lsmodels.solvers.rows import scratch_matrix
from lsmodels.solvers.table_matrix import Strip, TableMatrix

# Nanoseconds for each row, as measured with one thread. Only their ratios matter.
COLUMN_COST = 1.2  # to write a plain column, weigh it, and take its products with vectors
PRODUCT_COST = 0.06  # for a pair of plain columns, in the BLAS
SUM_COST = 1.7  # for one sum by cells
CROSS_TABLE_COST = 3.0  # for a pair of strips, whose codes or multipliers must be combined first
STRIP_COST = 5.0  # for a strip's codes, and its products with vectors
# Nanoseconds for each pass, however few the rows: the calls for a pair of strips, and the making of a term's coding.
PAIR_OVERHEAD = 1e5
TERM_OVERHEAD = 2e5

BLOCK_ROWS = 2**16  # enough to repay the clearing and adding of a block's tables
LONG_BLOCK_ROWS = 2**17  # where a table has more entries than that
MOST_BLOCK_VALUES = 2**20  # 8 MB of plain columns and multipliers, which stay in cache
LEAST_BLOCK_ROWS = 2**12
MOST_DENSE_CODING = 2**14  # entries; up to here a dense product takes less time than the call of a sparse one
MOST_FILL = 0.1  # the share of a coding's entries that aren't zero, beyond which the BLAS is faster at any size


@dataclass(frozen=True, eq=False)
class TablePlan:
    """How to make the blocks of one design."""

    width: int
    plain_terms: tuple[Term, ...]  # numbered among themselves
    plain_columns: Array
    multiplier_terms: tuple[Term, ...]  # the numeric parts of the tabled terms, likewise
    groupings: tuple[Grouping, ...]
    strips: tuple[Strip, ...]

    @property
    def numbers_per_row(self) -> int:
        """How many plain columns and multipliers a block holds."""
        return len(self.plain_columns) + sum(term.width for term in self.multiplier_terms)

    @property
    def is_exact(self) -> bool:
        """Whether all contrasts in the tables are 0 or ±1."""
        codings = (strip.coding for strip in self.strips)
        entries = (coding if isinstance(coding, np.ndarray) else coding.data for coding in codings)
        return all((np.sign(values) == values).all() for values in entries)

    @property
    def block_rows(self) -> int:
        largest_table = math.prod(sorted(map(cell_count, self.groupings))[-2:])
        wanted = LONG_BLOCK_ROWS if largest_table > BLOCK_ROWS else BLOCK_ROWS
        return min(wanted, max(MOST_BLOCK_VALUES // max(self.numbers_per_row, 1), LEAST_BLOCK_ROWS))

    def matrix(
        self, values: Mapping[str, Array], rows: slice, shift: Array | None, scratch: Array | None
    ) -> TableMatrix:
        """Return a stretch of rows. The arguments are as in `blocks.py`, and the numbers may be put in `scratch`."""
        count = len(self.plain_columns)
        numbers = scratch_matrix(rows.stop - rows.start, self.numbers_per_row, scratch)
        plain, multipliers = numbers[:, :count], numbers[:, count:]
        fill_dense(plain, self.plain_terms, values, rows, None if shift is None else shift[self.plain_columns])
        fill_dense(multipliers, self.multiplier_terms, values, rows, None)
        codes = tuple(cell_codes(grouping, values, rows) for grouping in self.groupings)
        return TableMatrix(self.width, plain.T, self.plain_columns, self.strips, codes, multipliers.T)


def plan_tables(terms: Sequence[Term], rows: int, is_sparse: bool) -> TablePlan | None:
    """Return the cheapest plan for so many rows, or None if dense blocks are cheaper.

    Sparse blocks are no rival: they cost several times as much for each pair of entries in a row.
    """
    width = terms[-1].stop if terms else 0
    least_cost = math.inf if is_sparse else rows * _plain_cost(width)
    if least_cost < PAIR_OVERHEAD + TERM_OVERHEAD:
        return None
    # Factors are crossed for as long as the table of two such groupings has no more entries than a block has rows.
    most_cells = math.isqrt(min(rows, BLOCK_ROWS))
    columns_per_strip = {term: product_of(factors_of(term)).width for term in terms if term.has_factor}
    best = None
    for threshold in sorted({columns.bit_length() for columns in columns_per_strip.values()}, reverse=True):
        tabled = [term for term, columns in columns_per_strip.items() if columns.bit_length() >= threshold]
        groupings, members = _grouped(tabled, most_cells)
        cost = _cost(width, members, rows)
        if cost < least_cost:
            least_cost, best = cost, (groupings, members)
    return None if best is None else _plan(terms, *best)


def _plain_cost(columns: int) -> float:
    return columns * (COLUMN_COST + PRODUCT_COST * columns / 2)


def _cost(width: int, members: list[list[Term]], rows: int) -> float:
    """Return the time of one pass, if these terms of each grouping are tabled."""
    tabled = [term for terms in members for term in terms]
    plain = width - sum(term.width for term in tabled)
    widths = [numeric_part(terms[0]).width for own in members for terms in _by_numeric_part(own).values()]
    strips = sum(widths)
    pairs = strips * (strips + 1) / 2
    per_row = _plain_cost(plain) + strips * (STRIP_COST + SUM_COST * plain) + pairs * CROSS_TABLE_COST
    return rows * per_row + pairs * PAIR_OVERHEAD + len(tabled) * TERM_OVERHEAD


def _by_numeric_part(terms: Iterable[Term]) -> dict[str, list[Term]]:
    alike: dict[str, list[Term]] = {}
    for term in terms:
        alike.setdefault(numeric_part(term).label, []).append(term)
    return alike


def _grouped(terms: Sequence[Term], most_cells: int) -> tuple[list[Grouping], list[list[Term]]]:
    """Return few groupings that cover the terms' factors, and the terms of each.

    From the largest down, a term joins the first grouping that has its factors already, or else has room for them.
    """
    groupings: list[Grouping] = []
    members: list[list[Term]] = []
    needs = {term: grouping_of([term]) for term in terms}
    for term in sorted(terms, key=lambda term: -cell_count(needs[term])):
        need = needs[term]
        covering = (place for place, grouping in enumerate(groupings) if need.keys() <= grouping.keys())
        place = next(covering, None)
        if place is None:
            roomy = (place for place, grouping in enumerate(groupings) if cell_count(grouping | need) <= most_cells)
            place = next(roomy, len(groupings))
        if place == len(groupings):
            groupings.append({})
            members.append([])
        groupings[place] |= need
        members[place].append(term)
    return groupings, members


def _plan(terms: Sequence[Term], groupings: list[Grouping], members: list[list[Term]]) -> TablePlan:
    tabled = [term for own in members for term in own]
    is_tabled = set(tabled)
    plain = [term for term in terms if term not in is_tabled]
    numeric_parts = (numeric_part(alike[0]) for label, alike in _by_numeric_part(tabled).items() if label)
    multiplier_terms = {term.label: term for term in renumbered(numeric_parts)}

    strips = []
    for place, (grouping, own) in enumerate(zip(groupings, members, strict=True)):
        levels = levels_in_cells(grouping)
        for label, alike in _by_numeric_part(own).items():
            coding = _coding(alike, levels, cell_count(grouping))
            for number, columns in enumerate(np.hstack([columns_by_multiplier(term) for term in alike])):
                strips.append(Strip(place, multiplier_terms[label].start + number if label else None, coding, columns))
    return TablePlan(
        width=terms[-1].stop,
        plain_terms=renumbered(plain),
        plain_columns=np.array([column for term in plain for column in range(term.start, term.stop)], dtype=np.intp),
        multiplier_terms=tuple(multiplier_terms.values()),
        groupings=tuple(groupings),
        strips=tuple(strips),
    )


def _coding(terms: Sequence[Term], levels: Mapping[str, Array], cells: int) -> Matrix:
    """Return the columns that the terms' factors have in each cell, given every cell's level of each factor."""
    factor_parts = [product_of(factors_of(term)) for term in terms]
    width = sum(part.width for part in factor_parts)
    as_sparse = cells * width > MOST_DENSE_CODING and sum(map(entries_per_row, factor_parts)) < MOST_FILL * width
    parts = [factor_columns(part.variables, levels, as_sparse) for part in factor_parts]
    if len(parts) == 1:
        return parts[0]
    return sparse.csr_array(sparse.hstack(parts, format="csr")) if as_sparse else np.hstack(parts)
