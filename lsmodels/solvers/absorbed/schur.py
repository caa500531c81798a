"""The normal equations of the dummies, once the factor with most levels is eliminated.

With A the dummies of that factor and B those of the others, AᵀWA is diagonal, and what is left for B is

    S = BᵀWB − Cᵀ(AᵀWA)⁻¹C,    where C = AᵀWB.

All of these are cross-tables, so a product with S never goes back to the rows. S is singular. Its block for any one
factor is the Laplacian of a graph whose edges join the levels that share a level of A: firms, and workers who move.
"""

import itertools

import numpy as np
from scipy import sparse

from lsmodels.common import Array, Matrix, lazy
from lsmodels.solvers.absorbed.cells import MOST_SUBTOTALS, ROWS_AT_ONCE, stretches, sums_by_level
from lsmodels.solvers.absorbed.crossing import Crossing
from lsmodels.solvers.supernodal import entry_rows

# Work is counted in entries of sparse products. The BLAS is this many times as quick with a vector, and with a matrix.
DENSE_VECTOR_GAIN = 4
DENSE_MATRIX_GAIN = 50
# S is formed if that is no more work than this many products through the tables, or is little work anyway.
PRODUCTS_TO_FORM = 3
LITTLE_WORK = 200_000
SHORT_ROW = 4  # cells; if those of a table have no longer rows on average, a list of their pairs is small


def reciprocals(values: Array) -> Array:
    """Return one over each value, and zero where it is too small to have a reciprocal."""
    inverse: Array = np.divide(1, values, out=np.zeros(len(values)), where=values >= np.finfo(float).tiny)
    return inverse


def scaled_rows(table: Matrix, factors: Array) -> Matrix:
    """Return a dense or CSR table with each row times its factor."""
    if not sparse.issparse(table):
        return table * factors[:, None]
    values = table.data * np.repeat(factors, np.diff(table.indptr))
    return sparse.csr_array((values, table.indices, table.indptr), table.shape)


class SchurComplement:
    """S for some positive weights. Its vectors have the levels of the kept factors but the first, one after another.

    Attributes:
        spans: The place of each of those factors in such a vector.
        totals: For each kept factor, the first included, the weight of each level.
        inverse_totals: The diagonal of (AᵀWA)⁻¹.
        tables: C, in a table for each factor.
    """

    def __init__(self, crossing: Crossing, weights: Array | None) -> None:
        first, *others = crossing.kept
        self.spans = crossing.spans(others)
        self.size = self.spans[-1].stop if others else 0
        self.tables = [crossing.cells(first, other).table(weights) for other in others]
        self._transposes = [table.T for table in self.tables]
        self._pairs = {
            (i, j): crossing.cells(others[i], others[j]).table(weights)
            for i, j in itertools.combinations(range(len(others)), 2)
        }
        self._pairs |= {(j, i): table.T for (i, j), table in self._pairs.items()}
        if weights is None:
            self.totals = [crossing.sizes[factor].astype(float) for factor in crossing.kept]
        elif others:
            first_totals = _row_sums(self.tables[0])
            self.totals = [first_totals, *self._transposed_products(np.ones(len(first_totals)))]
        else:
            self.totals = crossing.sums(weights)
        self.inverse_totals = reciprocals(self.totals[0])
        self.other_totals = np.concatenate([np.zeros(0), *self.totals[1:]])

    def reduced(self, sums: list[Array]) -> tuple[Array, Array]:
        """Return the means by the first factor and the right-hand side for S, given the sums by each kept factor."""
        means = sums[0] * self.inverse_totals
        parts = [own - part for own, part in zip(sums[1:], self._transposed_products(means), strict=True)]
        return means, np.concatenate([np.zeros(0), *parts])

    def _transposed_products(self, v: Array) -> list[Array]:
        """Return Cᵀv, for each factor."""
        return [
            table @ v if sparse.issparse(table) else np.sum([table[:, at] @ v[at] for at in stretches(len(v))], axis=0)
            for table in self._transposes
        ]

    def sum_lengths(self, sizes: list[Array]) -> Array:
        """Return the most terms that are added one after another for each level, given the numbers of their rows."""
        has_subtotals = [not sparse.issparse(table) and table.shape[1] <= MOST_SUBTOTALS for table in self.tables]
        pairs = zip(sizes, has_subtotals, strict=True)
        return np.concatenate([np.minimum(own, ROWS_AT_ONCE) if is_cut else own for own, is_cut in pairs])

    def means_of(self, effects: Array) -> Array:
        """Return the mean of the other factors' effects at each level of the first."""
        means = np.zeros(len(self.inverse_totals))
        for table, span in zip(self.tables, self.spans, strict=True):
            means += table @ effects[span]
        means *= self.inverse_totals
        return means

    def times(self, v: Array) -> Array:
        """Return S·v."""
        if self.is_formed:
            product, blocks = np.zeros(self.size), self.blocks
        else:
            product, blocks = self.other_totals * v, self._pairs
            product -= np.concatenate(self._transposed_products(self.means_of(v)))
        for (i, j), block in blocks.items():
            product[self.spans[i]] += block @ v[self.spans[j]]
        return product

    @lazy
    def _sizes_of_tables(self) -> tuple[Array, int]:
        """The entries that each level of the first factor has in the sparse tables, and the dense tables' width."""
        entries = np.zeros(len(self.inverse_totals))
        for table in filter(sparse.issparse, self.tables):
            entries += np.diff(table.indptr)
        return entries, sum(table.shape[1] for table in self.tables if not sparse.issparse(table))

    @lazy
    def forming_work(self) -> float:
        """The work of forming S."""
        entries, width = self._sizes_of_tables
        mixed = entries.sum() * width / DENSE_VECTOR_GAIN
        return float(entries @ entries + mixed + len(entries) * width**2 / DENSE_MATRIX_GAIN)

    @lazy
    def is_formed(self) -> bool:
        """Whether products use the entries of S, as they do where each level of A meets few others."""
        entries, width = self._sizes_of_tables
        product_work = entries.sum() + len(entries) * width / DENSE_VECTOR_GAIN
        return bool(self.forming_work <= max(PRODUCTS_TO_FORM * product_work, LITTLE_WORK))

    @lazy
    def blocks(self) -> dict[tuple[int, int], Matrix]:
        """S, as a dense or sparse block for each pair of factors."""
        blocks = {}
        for j in range(len(self.tables)):
            for i in range(j + 1):
                if i == j and _has_short_rows(self.tables[i]):
                    blocks[i, i] = _laplacian_by_pairs(self.tables[i], self.inverse_totals)
                elif i == j:
                    blocks[i, i] = _laplacian(self._through_first(i, i))
                else:
                    blocks[i, j] = self._pairs[i, j] - self._through_first(i, j)
                    blocks[j, i] = blocks[i, j].T
        return blocks

    def _through_first(self, i: int, j: int) -> Matrix:
        """Return a block of Cᵀ(AᵀWA)⁻¹C, without a copy of any dense table."""
        left, right, inverse = self.tables[i], self.tables[j], self.inverse_totals
        if sparse.issparse(left):
            return scaled_rows(left, inverse).T @ right
        if sparse.issparse(right):
            return (scaled_rows(right, inverse).T @ left).T
        return sum(scaled_rows(left[at], inverse[at]).T @ right[at] for at in stretches(len(inverse)))

    def matrix(self) -> Matrix:
        """Return S whole: dense if all its blocks are, and else as a CSR array."""
        places = range(len(self.spans))
        grid = [[self.blocks[i, j] for j in places] for i in places]
        if not any(map(sparse.issparse, self.blocks.values())):
            return np.block(grid)
        return sparse.csr_array(sparse.bmat([[sparse.coo_array(block) for block in row] for row in grid]))

    @lazy
    def diagonal(self) -> Array:
        """The diagonal of S. It is exactly zero for a level that only has whole levels of A: a firm without movers."""
        if self.is_formed:
            parts = [self.blocks[i, i].diagonal() for i in range(len(self.spans))]
        else:
            parts = [_degrees(table) for table in self.tables]
        return np.concatenate([np.zeros(0), *parts])


def _row_sums(table: Matrix) -> Array:
    sums: Array = table @ np.ones(table.shape[1])
    return sums


def _laplacian(links: Matrix) -> Matrix:
    """Return the Laplacian that has these links off its diagonal. Summing them for the diagonal can't cancel."""
    if not sparse.issparse(links):
        np.fill_diagonal(links, 0.0)
        return np.diag(_row_sums(links)) - links
    links = sparse.csr_array(links.T)  # it is symmetric, and came in CSC form
    links.data[links.indices == entry_rows(links)] = 0.0
    return sparse.csr_array(sparse.diags_array(_row_sums(links)) - links)


def _has_short_rows(table: Matrix) -> bool:
    return bool(sparse.issparse(table) and (np.diff(table.indptr) ** 2.0).sum() <= SHORT_ROW * table.nnz)


def _laplacian_by_pairs(table: sparse.csr_array, inverse_totals: Array) -> sparse.csr_array:
    """Return that Laplacian from the pairs of cells in each row. Unlike a sparse product, it reads them in order."""
    lengths, width = np.diff(table.indptr), table.shape[1]
    shares, ends = table.data * inverse_totals.repeat(lengths), table.indptr[1:].repeat(lengths)
    cells, gap, parts = np.arange(table.nnz, dtype=ends.dtype), 0, []
    while len(cells):
        gap += 1
        cells = cells[cells + gap < ends[cells]]
        parts.append((table.indices[cells], table.indices[cells + gap], shares[cells] * table.data[cells + gap]))
    left, right, links = map(np.concatenate, zip(*parts, strict=True))
    degrees = sums_by_level(left, width, links) + sums_by_level(right, width, links)
    own = np.arange(width, dtype=left.dtype)
    places = np.concatenate([left, right, own]), np.concatenate([right, left, own])
    return sparse.csr_array((np.concatenate([-links, -links, degrees]), places), (width, width))


def _degrees(table: Matrix) -> Array:
    """Return the diagonal of that Laplacian without forming it: Σ c(1 − c/a) over cells c, in rows whose sum is a."""
    totals = np.maximum(_row_sums(table), np.finfo(float).tiny)
    if not sparse.issparse(table):
        degrees: Array = np.einsum("ij,ij->j", table, 1 - table / totals[:, None])
        return degrees
    shares = table.data / np.repeat(totals, np.diff(table.indptr))
    return sums_by_level(table.indices, table.shape[1], table.data * (1 - shares))
