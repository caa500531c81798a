"""The weighted cross-products of a `TableMatrix`, as cross-tables of its cells.

Blocks add up their tables. The contrasts are applied once, to the totals, which gives the matrix of cross-products.
"""

import operator
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from lsmodels.common import Array, Matrix
from lsmodels.solvers.cell_sums import CellSummer
from lsmodels.solvers.table_matrix import Strip, TableMatrix

# A cross-table with more entries than this for each row is mostly empty, and sorting the rows is quicker than
# clearing and adding it whole.
MOST_ENTRIES_PER_ROW = 8
FEW_PLAIN_COLUMNS = 8  # the BLAS multiplies so few columns faster one by one, since it then needn't repack them
# A product with a vector is one running sum. Where weights repeat, a long one rounds all one way, and by enough to
# hide that a column is aliased. So it is taken by stretches of so many rows.
STRETCH = 2**10


@dataclass(frozen=True, eq=False)
class CrossTables:
    """The sums from which [x y]ᵀW[x y] follows. The response counts as the last of the plain columns."""

    width: int  # of x
    plain_columns: Array
    strips: tuple[Strip, ...]
    among_plain: Array
    with_plain: list[Array]  # for each strip, the plain columns by its cells
    among_strips: list[Matrix]  # for each of the `_pairs`, cells by cells; only the diagonal if they share a grouping
    has_response: bool  # whether it is anywhere other than zero

    def __add__(self, other: "CrossTables") -> "CrossTables":
        return replace(
            self,
            among_plain=self.among_plain + other.among_plain,
            with_plain=list(map(operator.add, self.with_plain, other.with_plain)),
            among_strips=list(map(operator.add, self.among_strips, other.among_strips)),
            has_response=self.has_response or other.has_response,
        )

    def dense(self) -> Array:
        """Return [x y]ᵀW[x y] as an array."""
        half = np.zeros((self.width + 1, self.width + 1))
        for rows, columns, products in self._half():
            half[rows[:, None], columns] = products if isinstance(products, np.ndarray) else products.toarray()
        gram = half + half.T
        gram[-1] = gram[:, -1] = self.with_response
        return gram

    def sparse(self) -> sparse.csc_array:
        """Return xᵀWx as a sparse matrix, which stores no zeros."""
        half = _assembled(self._half(), (self.width, self.width))
        return sparse.csc_array(half + half.T)

    @property
    def with_response(self) -> Array:
        """[x y]ᵀWy."""
        products = np.zeros(self.width + 1)
        products[np.append(self.plain_columns, self.width)] = self.among_plain[-1]
        if self.has_response:
            for strip, sums in zip(self.strips, self.with_plain, strict=True):
                products[strip.columns] = sums[-1] @ strip.coding
        return products

    def _half(self) -> Iterator[tuple[Array, Array, Matrix]]:
        """Yield the rows, columns and values of the parts of a matrix H such that H + Hᵀ is xᵀWx."""
        yield self.plain_columns, self.plain_columns, self.among_plain[:-1, :-1] / 2
        for strip, sums in zip(self.strips, self.with_plain, strict=True):
            yield self.plain_columns, strip.columns, sums[:-1] @ strip.coding
        for (first, second), table in zip(_pairs(self.strips), self.among_strips, strict=True):
            if first.grouping != second.grouping:
                by_cell = table @ second.coding
            elif isinstance(second.coding, np.ndarray):
                by_cell = table[:, None] * second.coding
            else:
                by_cell = sparse.diags_array(table, format="csr") @ second.coding
            products = first.coding.T @ by_cell
            yield first.columns, second.columns, products / 2 if first is second else products


def _assembled(parts: Iterable[tuple[Array, Array, Matrix]], shape: tuple[int, int]) -> sparse.csc_array:
    """Return a sparse matrix, given the rows, the columns and the values of its dense or sparse parts."""
    listed = []
    for rows, columns, part in parts:
        if isinstance(part, np.ndarray):
            in_rows, in_columns = places = part.nonzero()
            listed.append((part[places], rows[in_rows], columns[in_columns]))
        else:
            entries = part.tocoo()
            listed.append((entries.data, rows[entries.row], columns[entries.col]))
    values, rows, columns = map(np.concatenate, zip(*listed, strict=True))
    return sparse.csc_array((values, (rows.astype(np.int32), columns.astype(np.int32))), shape)


def _pairs(strips: tuple[Strip, ...]) -> Iterator[tuple[Strip, Strip]]:
    """Yield each strip with itself and with every later one."""
    return ((first, second) for position, first in enumerate(strips) for second in strips[position:])


def cross_tables(x: TableMatrix, y: Array, weights: Array | None) -> CrossTables:
    """Return the tables of one block. A response that is all zero, as a GLM's is, costs nothing."""
    has_response = bool(y.any())
    columns = [*x.plain, y] if has_response else list(x.plain)
    weighted = columns if weights is None else [column * weights for column in columns]
    size = len(x.plain) + 1

    with_plain = []
    for strip in x.strips:
        sums = np.zeros((size, strip.coding.shape[0]))
        for position, column in enumerate(weighted):
            sums[position] = x.sums_by_cell(strip, x.multiplied(strip, column))
        with_plain.append(sums)

    row_weights = np.ones(x.shape[0]) if weights is None else weights
    begins_with_ones = len(x.plain) > 0 and bool((x.plain[0] == 1).all())  # the intercept has then summed the weights
    among_strips: list[Matrix] = []
    for position, first in enumerate(x.strips):  # in the order of `_pairs`
        of_first = x.multiplied(first, row_weights)
        for second in x.strips[position:]:
            if begins_with_ones and second is first and first.multiplier is None:
                among_strips.append(with_plain[position][0])
            else:
                among_strips.append(_cross_table(x, first, second, x.multiplied(second, of_first)))

    among_plain = np.zeros((size, size))
    among_plain[:-1, :-1] = _plain_products(x.plain, weighted[: size - 1], weights)
    if has_response:
        among_plain[-1] = among_plain[:, -1] = np.append(_dots(x.plain, weighted[-1]), _dots(y[None], weighted[-1]))
    return CrossTables(x.width, x.plain_columns, x.strips, among_plain, with_plain, among_strips, has_response)


def _plain_products(plain: Array, weighted: list[Array], weights: Array | None) -> Array:
    """Return the cross-products of the plain columns, which are also given times the weights."""
    if len(plain) > FEW_PLAIN_COLUMNS:
        scaled = plain if weights is None else plain * np.sqrt(weights)
        return scaled @ scaled.T
    products = np.empty((len(plain), len(plain)))
    for position, column in enumerate(weighted):
        products[position, position:] = products[position:, position] = _dots(plain[position:], column)
    return products


def _dots(rows: Array, vector: Array) -> Array:
    """Return rows @ vector, summed by stretches."""
    stretches = len(vector) // STRETCH
    end = stretches * STRETCH
    by_stretch = rows[:, :end].reshape(len(rows), stretches, STRETCH).swapaxes(0, 1)
    dots: Array = (by_stretch @ vector[:end].reshape(stretches, STRETCH, 1)).sum(axis=0)[:, 0]
    dots += rows[:, end:] @ vector[end:]
    return dots


def _cross_table(x: TableMatrix, first: Strip, second: Strip, values: Array) -> Matrix:
    """Return the sums of `values` by the cells of two strips; as a vector, if those are the same."""
    if first.grouping == second.grouping:
        return x.sums_by_cell(first, values)
    shape = first.coding.shape[0], second.coding.shape[0]
    return _sums_by_two(x.codes[first.grouping], x.codes[second.grouping], values, shape)


def table_gram(x: TableMatrix, weights: Array | None = None) -> sparse.csc_array:
    """Return the weighted cross-products of one block."""
    return cross_tables(x, np.zeros(x.shape[0]), weights).sparse()


def sums_by_group(x: TableMatrix, groups: Array, count: int) -> sparse.csc_array:
    """Return the sum of the rows in each of `count` groups, given every row's code."""
    every_group, ones = np.arange(count), np.ones(len(groups))
    of_plain = np.array([np.bincount(groups, column, count) for column in x.plain]).reshape(len(x.plain), count)
    parts = [(every_group, x.plain_columns, of_plain.T)]
    for strip in x.strips:
        shape = count, strip.coding.shape[0]
        table = _sums_by_two(groups, x.codes[strip.grouping], x.multiplied(strip, ones), shape)
        coding = strip.coding if isinstance(table, np.ndarray) else sparse.csr_array(strip.coding)
        parts.append((every_group, strip.columns, table @ coding))
    return _assembled(parts, (count, x.width))


def _sums_by_two(rows: Array, columns: Array, values: Array, shape: tuple[int, int]) -> Matrix:
    """Return the table of the sums of `values` by two codes, dense or sparse."""
    height, width = shape
    if height * width > MOST_ENTRIES_PER_ROW * len(values):
        return _sparse_table(rows, columns, values, shape)
    places = rows * width
    places += columns
    return CellSummer(places, height * width).sums(values).reshape(height, width)


def _sparse_table(rows: Array, columns: Array, values: Array, shape: tuple[int, int]) -> sparse.csr_array:
    """Return the sums of `values` by two codes. Two counting sorts put equal pairs side by side in linear time."""
    count = len(values)
    starts = np.arange(count + 1, dtype=np.int32)
    by_column = sparse.csr_array((values, columns.astype(np.int32), starts), (count, shape[1])).tocsc()
    rows_in_order = rows.astype(np.int32).take(by_column.indices)
    table = sparse.csc_array((by_column.data, rows_in_order, by_column.indptr), shape).tocsr()
    table.sum_duplicates()
    return table
