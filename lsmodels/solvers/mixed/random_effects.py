"""The design Z of a mixed model's random effects, and their covariance K given the data. reml.py has the notation.

With the groupings `(x | firm)` and `(1 | year)`, the columns of Z are

    firm 1: intercept, x | firm 2: intercept, x | ... | year 1 | year 2 | ...

A matrix that is block diagonal by level is held as a stack of its blocks: levels by effects by effects.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lsmodels.common import Array, Matrix, lazy
from lsmodels.solvers.factorisation import Factorisation
from lsmodels.storage.declaration import stored


class Grouping(NamedTuple):
    """A categorical variable, each level of which has its own random effects."""

    codes: Array  # each row's level, or -1 where it has none
    levels: int
    z: Array  # rows by effects: the values that the effects of the row's level multiply


def incidence(groupings: Sequence[Grouping]) -> Matrix:
    """Return Z, with the effects of one level side by side. A row without a level has zeros for that grouping."""
    columns, values = [], []
    width = 0
    for grouping in groupings:
        size = grouping.z.shape[1]
        columns.append(width + np.maximum(grouping.codes, 0)[:, None] * size + np.arange(size))
        has_level = grouping.codes >= 0
        values.append(grouping.z * has_level[:, None])
        width += grouping.levels * size
    all_columns = np.hstack(columns)
    row_count, entries_per_row = all_columns.shape
    row_starts = np.arange(row_count + 1) * entries_per_row
    return sparse.csr_array((np.hstack(values).ravel(), all_columns.ravel(), row_starts), (row_count, width))


def block_diagonal(blocks: Array) -> Matrix:
    """Return the sparse matrix that has a stack of square blocks on its diagonal."""
    count, size = blocks.shape[:2]
    order = count * size
    return sparse.csr_array(sparse.bsr_array((blocks, np.arange(count), np.arange(count + 1)), (order, order)))


class RepeatedBlocks:
    """The block-diagonal matrices with a copy of a grouping's block for each of its levels, as Λ has of T.

    `shapes` has each grouping's numbers of levels and of effects.
    """

    def __init__(self, shapes: Sequence[tuple[int, int]]) -> None:
        levels, sizes = np.array(shapes, dtype=np.intp).reshape(-1, 2).T
        block_sizes = sizes.repeat(levels)
        row_lengths = block_sizes.repeat(block_sizes)
        self._row_starts = np.append(0, np.cumsum(row_lengths))
        first_columns = (np.cumsum(block_sizes) - block_sizes).repeat(block_sizes)
        self._columns = np.arange(self._row_starts[-1]) + (first_columns - self._row_starts[:-1]).repeat(row_lengths)
        self._levels = levels.tolist()

    def matrix(self, blocks: Sequence[Array]) -> sparse.csr_array:
        """Return the matrix for one block of each grouping. It stores the blocks' zeros too."""
        copies = [np.tile(block.ravel(), count) for block, count in zip(blocks, self._levels, strict=True)]
        order = len(self._row_starts) - 1
        return sparse.csr_array((np.concatenate([[], *copies]), self._columns, self._row_starts), (order, order))


def diagonal_forms(rows: Array, blocks: Array) -> Array:
    """Return the diagonal of rows·block·rowsᵀ for each of a stack of blocks, as levels by rows."""
    products = (rows[:, :, None] * rows[:, None]).reshape(len(rows), -1)
    variances: Array = blocks.reshape(len(blocks), -1) @ products.T
    return variances


def _blocks_times(blocks: Array, columns: Array) -> Array:
    """Return `block_diagonal(blocks) @ columns`, without forming the matrix."""
    count, size = blocks.shape[:2]
    if size == 1:  # a stacked product would make a library call for each level
        scaled: Array = blocks.reshape(count, *[1] * (columns.ndim - 1)) * columns
        return scaled
    product: Array = blocks @ columns.reshape(count, size, -1)
    return product.reshape(columns.shape)


@stored(
    "Conditional",
    "first",
    "cross",
    "root",
    "factor",
    renamed={"first": "first_alone", "root": "later_root", "factor": "factorisation"},
)
@dataclass(frozen=True, eq=False)
class ConditionalCovariance:
    """K = Λ(ΛᵀZᵀZΛ + I)⁻¹Λᵀ: the covariance of the effects given the data and the fixed effects, over σ².

    K is dense, so it is kept as the parts that eliminating the first grouping leaves; system.py explains them.
    """

    first_alone: Array  # each level's block of K, were the first grouping the only one
    cross: Matrix  # ZᵀZ between the first grouping and the later ones
    later_root: Matrix  # Λ of the later groupings
    factorisation: Factorisation  # of the later groupings' system, after the elimination

    @lazy
    def _transposes(self) -> tuple[Matrix, Matrix]:
        return self.cross.T, self.later_root.T

    def times(self, columns: Array) -> Array:
        """Return K·columns."""
        first, later = columns[: self.cross.shape[0]], columns[self.cross.shape[0] :]
        transposed_cross, transposed_root = self._transposes
        eliminated = later - transposed_cross @ _blocks_times(self.first_alone, first)
        later_product = self.later_root @ self.factorisation.solve(transposed_root @ eliminated)
        first_product = _blocks_times(self.first_alone, first - self.cross @ later_product)
        return np.concatenate([first_product, later_product])

    def variances(self, z: Matrix) -> Array:
        """Return zᵀKz for each row z of a sparse matrix."""
        first_width = self.cross.shape[0]
        first, later = z[:, :first_width], z[:, first_width:]
        first_times_k = first @ block_diagonal(self.first_alone)
        variances: Array = np.asarray((first_times_k * first).sum(axis=1))
        if not later.shape[1]:
            return variances
        eliminated = later - first_times_k @ self.cross
        return variances + self.factorisation.row_variances(eliminated @ self.later_root)
