"""The cross-table of two factors, whose pattern is found once and filled again for each set of weights."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from lsmodels.common import Array, Matrix, lazy

# A table is dense if it has at most DENSE_CELLS_PER_ROW cells for each row of the data, as with workers by years. One
# of up to FEW_CELLS is dense anyway, because each call on a sparse array costs as much as so many cells.
DENSE_CELLS_PER_ROW = 2
FEW_CELLS = 20_000
ROWS_AT_ONCE = 65_536
MOST_SUBTOTALS = 4_096  # with no more levels, each stretch of rows is summed apart, which rounds long sums less


def index_type(largest: int) -> type[np.int32 | np.int64]:
    """Return the narrowest type for a sparse array's indices, since its products are limited by reading those."""
    return np.int32 if largest < np.iinfo(np.int32).max else np.int64


def stretches(count: int) -> list[slice]:
    """Cut so many rows into stretches whose temporary arrays stay in the cache."""
    return [slice(start, start + ROWS_AT_ONCE) for start in range(0, count, ROWS_AT_ONCE)]


def sums_by_level(codes: Array, count: int, values: Array | None) -> Array:
    """Return the sum of the values, or else the number of rows, at each level."""
    sums = np.zeros(count)
    for rows in stretches(len(codes)):
        _add_by_level(sums, codes[rows], None if values is None else values[rows])
    return sums


def _add_by_level(sums: Array, codes: Array, values: Array | None) -> None:
    if len(sums) <= MOST_SUBTOTALS:
        sums += np.bincount(codes, values, len(sums))
    else:
        np.add.at(sums, codes, 1.0 if values is None else values)


def bipartite_components(table: Matrix) -> tuple[Array, Array]:
    """Return labels for the rows and for the columns of a table, which are equal where its entries connect them."""
    table = sparse.csr_array(table)
    height, width = table.shape
    # Each row is stood for by its first column, and its columns are linked in a path. That leaves a far smaller graph.
    lengths = np.diff(table.indptr)
    is_linked = np.ones(table.nnz + 1, dtype=bool)  # to the entry before
    is_linked[table.indptr] = False
    later = np.flatnonzero(is_linked)
    links = sparse.coo_array((np.ones(len(later)), (table.indices[later - 1], table.indices[later])), (width, width))
    count, of_columns = connected_components(links, directed=False)
    of_rows = count + np.cumsum(lengths == 0) - 1
    of_rows[lengths > 0] = of_columns[table.indices[table.indptr[:-1][lengths > 0]]]
    return of_rows, of_columns


@dataclass(frozen=True, eq=False)
class _SparsePattern:
    """The cells that have rows, as in a CSR array, and which rows those are."""

    indices: Array
    indptr: Array
    order: Array  # of the rows, in which those of each cell are together
    starts: Array  # of each cell's rows in that order


@dataclass(frozen=True, eq=False)
class CrossCells:
    """The pairs of levels that the rows have of two factors."""

    first: Array
    second: Array
    shape: tuple[int, int]

    @property
    def is_dense(self) -> bool:
        return self.shape[0] * self.shape[1] <= max(DENSE_CELLS_PER_ROW * len(self.first), FEW_CELLS)

    def _dense_positions(self, rows: slice) -> Array:
        positions: Array = np.multiply(self.first[rows], self.shape[1], dtype=np.intp)
        positions += self.second[rows]
        return positions

    @lazy
    def _pattern(self) -> _SparsePattern:
        # SciPy's counting sort by the first factor, and its short sorts by the second, beat one sort of the pairs.
        count = len(self.first)
        narrow = index_type(max(count + 1, sum(self.shape)))
        rows = np.arange(count + 1, dtype=narrow)
        order: Array
        edges: Array
        if (self.first[1:] >= self.first[:-1]).all():
            order, edges = (
                rows[:-1],
                np.searchsorted(self.first, np.arange(self.shape[0] + 1, dtype=narrow)).astype(narrow),
            )
            second = self.second.astype(narrow)
        else:
            arrays = self.second.astype(narrow), self.first.astype(narrow), rows
            by_first = sparse.csc_array(arrays, (self.shape[0], count)).tocsr()
            order, edges, second = by_first.indices, by_first.indptr, by_first.data
        entries = sparse.csr_array((order, second, edges), self.shape)
        entries.sort_indices()

        begins_cell = np.ones(count + 1, dtype=bool)
        np.not_equal(entries.indices[1:], entries.indices[:-1], out=begins_cell[1:-1])
        begins_cell[edges] = True
        if begins_cell.all():
            return _SparsePattern(entries.indices, edges, entries.data, np.arange(count, dtype=narrow))
        starts = np.flatnonzero(begins_cell[:-1])
        indptr = np.searchsorted(starts, edges).astype(narrow)
        return _SparsePattern(entries.indices[starts], indptr, entries.data, starts)

    def table(self, weights: Array | None) -> Matrix:
        """Return the total weight of each cell, as a dense array or a CSR array."""
        if self.is_dense:
            table = np.zeros(self.shape)
            for rows in stretches(len(self.first)):
                _add_by_level(table.ravel(), self._dense_positions(rows), None if weights is None else weights[rows])
            return table
        pattern = self._pattern
        if weights is None:
            totals = np.diff(pattern.starts, append=len(pattern.order)).astype(float)
        else:
            totals = weights.take(pattern.order)
            if len(pattern.starts) < len(totals):
                totals = np.add.reduceat(totals, pattern.starts)
        return sparse.csr_array((totals, pattern.indices, pattern.indptr), self.shape)

    def representatives(self) -> Array:
        """Return one row of each cell that has any, in the order of the cells."""
        if not self.is_dense:
            rows: Array = self._pattern.order[self._pattern.starts]
            return rows
        rows = np.full(self.shape[0] * self.shape[1], -1)
        rows[self._dense_positions(slice(None))] = np.arange(len(self.first))
        return np.compress(rows >= 0, rows)

    @lazy
    def components(self) -> tuple[Array, Array]:
        """For the levels of each factor, the label of their connected component. An unused level is alone in one."""
        return bipartite_components(self.table(None))
