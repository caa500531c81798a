"""The system A = I + ΛᵀZᵀWZΛ of a mixed model's random effects, under weights W that change at every step.

Two groupings meet in a *cell* wherever some row has that pair of their levels, and a grouping meets itself in each of
its levels. ZᵀWZ has a small block for each cell and nothing else. So a symmetric matrix is held here as one flat array
of *entries*, with the blocks of each pair of groupings in turn. The entries of ZᵀWZ are then a fixed sparse matrix
times the weights, and the transpose of that matrix takes the entries of any N to zᵀNz for every row z.

As for a linear mixed model, the first grouping is eliminated for all its levels at once. With A₁ for its block-diagonal
part of A, and C for its cross-products with the later groupings,

    E = A₁⁻¹C,    S = A₂ − CᵀE,    A⁻¹ = [A₁⁻¹ + E·S⁻¹·Eᵀ, −E·S⁻¹; −S⁻¹·Eᵀ, S⁻¹].
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lsmodels.common import Array, Matrix, lazy
from lsmodels.solvers.factorisation import CholeskyFactorisation
from lsmodels.solvers.glmm.complement import LaterEffects
from lsmodels.solvers.mixed.random_effects import Grouping, incidence


class GroupingPair(NamedTuple):
    """Where two groupings meet, in the order of the left one's levels."""

    left: int
    right: int
    left_levels: Array
    right_levels: Array
    shape: tuple[int, int, int]  # cells by the left one's effects by the right one's
    span: slice  # among the entries

    def blocks(self, entries: Array) -> Array:
        return entries[self.span].reshape(self.shape)

    @property
    def copies(self) -> int:
        """How often a symmetric matrix holds each of these blocks."""
        return 1 if self.left == self.right else 2


class ReweightedSystem:
    """Z and the pattern of its cross-products, which serve for all weights and every θ."""

    def __init__(self, groupings: Sequence[Grouping]) -> None:
        self.shapes = [(grouping.levels, grouping.z.shape[1]) for grouping in groupings]  # levels by effects
        self.starts = [0, *itertools.accumulate(levels * size for levels, size in self.shapes)]
        self.z = incidence(groupings)
        self.zt = self.z.T
        self.pairs: list[GroupingPair] = []
        positions, products = [], []
        for left, right in itertools.combinations_with_replacement(range(len(groupings)), 2):
            cell_of_row = self._add_pair(groupings, left, right)
            z_products = (groupings[left].z[:, :, None] * groupings[right].z[:, None, :]).reshape(len(cell_of_row), -1)
            per_cell = z_products.shape[1]
            positions.append(self.pairs[-1].span.start + per_cell * cell_of_row[:, None] + np.arange(per_cell))
            products.append(z_products)
        by_row = np.hstack(positions)
        starts = np.arange(len(by_row) + 1) * by_row.shape[1]
        shape = (len(by_row), self.pairs[-1].span.stop)
        self._row_products = sparse.csr_array((np.hstack(products).ravel(), by_row.ravel(), starts), shape)
        self._sums = self._row_products.T

        self.first, self.crossing = self.pairs[0], self.pairs[1 : len(groupings)]
        self.cross_span = slice(self.first.span.stop, self.pairs[len(groupings) - 1].span.stop)
        self.later = self._later_effects() if self.crossing else None

    def _add_pair(self, groupings: Sequence[Grouping], left: int, right: int) -> Array:
        """List the cells of two groupings, and return each row's."""
        one, other = groupings[left], groupings[right]
        if left == right:
            left_levels = right_levels = np.arange(one.levels)
            cell_of_row = one.codes
        else:
            keys, cell_of_row = np.unique(one.codes.astype(np.int64) * other.levels + other.codes, return_inverse=True)
            left_levels, right_levels = np.divmod(keys, other.levels)
        shape = (len(left_levels), one.z.shape[1], other.z.shape[1])
        start = self.pairs[-1].span.stop if self.pairs else 0
        span = slice(start, start + shape[0] * shape[1] * shape[2])
        self.pairs.append(GroupingPair(left, right, left_levels, right_levels, shape, span))
        return cell_of_row

    def _later_effects(self) -> LaterEffects:
        rows, columns = [], []
        for cells in self.pairs[1:]:
            _, height, width = cells.shape
            in_block = np.indices((height, width))
            rows.append((self.starts[cells.left] + height * cells.left_levels[:, None, None] + in_block[0]).ravel())
            columns.append((self.starts[cells.right] + width * cells.right_levels[:, None, None] + in_block[1]).ravel())
        return LaterEffects(np.concatenate(rows), np.concatenate(columns), self.starts[1], self.starts[-1])

    def split(self, effects: Array) -> list[Array]:
        """Return each grouping's rows of `effects`, as a view of levels by effects by any further axis."""
        spans = zip(itertools.pairwise(self.starts), self.shapes, strict=True)
        return [effects[start:stop].reshape(*shape, *effects.shape[1:]) for (start, stop), shape in spans]

    def spread(self, roots: Sequence[Array], spherical: Array) -> Array:
        """Return ZΛ·spherical, for a vector or a matrix of columns."""
        by_row: Array = self.z @ self._times(roots, spherical)
        return by_row

    def gather(self, roots: Sequence[Array], by_row: Array) -> Array:
        """Return ΛᵀZᵀ·by_row, for a vector or a matrix of columns."""
        return self._times([t.T for t in roots], self.zt @ by_row)

    def _times(self, matrices: Sequence[Array], effects: Array) -> Array:
        parts = zip(matrices, self.split(effects), strict=True)
        if effects.ndim == 1:
            return np.concatenate([(part @ t.T).ravel() for t, part in parts])
        return np.concatenate([(t @ part).reshape(len(part) * len(t), effects.shape[1]) for t, part in parts])

    def gram(self, weights: Array) -> Array:
        """Return the entries of ZᵀWZ."""
        entries: Array = self._sums @ weights
        return entries

    def row_forms(self, roots: Sequence[Array], entries: Array) -> Array:
        """Return zᵀΛNΛᵀz for each row z of Z, given the entries of N."""
        scaled = self.scaled([t.T for t in roots], entries)
        for cells in self.pairs:
            scaled[cells.span] *= cells.copies
        forms: Array = self._row_products @ scaled
        return forms

    def scaled(self, roots: Sequence[Array], entries: Array) -> Array:
        """Return the entries of ΛᵀNΛ, given those of N."""
        parts = []
        for cells in self.pairs:
            left, right = roots[cells.left], roots[cells.right]
            size = len(left) * len(right)
            kronecker = (left[:, None, :, None] * right[None, :, None, :]).reshape(size, size)
            parts.append(np.dot(entries[cells.span].reshape(-1, size), kronecker).ravel())
        return np.concatenate(parts)

    def slopes_by_roots(self, roots: Sequence[Array], gram: Array, entries: Array) -> list[Array]:
        """Return the derivative of the trace of N·ΛᵀZᵀWZΛ by each grouping's T, given the entries of ZᵀWZ and N."""
        slopes = [np.zeros(t.shape) for t in roots]
        for cells in self.pairs:
            count, height, width = cells.shape
            sums = np.dot(gram[cells.span].reshape(count, -1).T, entries[cells.span].reshape(count, -1))
            sums = cells.copies * sums.reshape(height, width, height, width)
            slopes[cells.left] += np.einsum("abcd,bd->ac", sums, roots[cells.right])
            slopes[cells.right] += np.einsum("abcd,ac->bd", sums, roots[cells.left])
        return slopes

    def level_blocks(self, entries: Array) -> list[Array]:
        """Return each grouping's diagonal blocks, as levels by effects by effects."""
        return [cells.blocks(entries) for cells in self.pairs if cells.left == cells.right]

    def factorise(self, roots: Sequence[Array], gram: Array) -> "FactorisedSystem | None":
        """Factorise A, given the entries of ZᵀWZ. Return None if it isn't positive definite."""
        entries = self.scaled(roots, gram)
        if not np.isfinite(entries).all():
            return None
        first_blocks = self.first.blocks(entries) + np.eye(self.first.shape[1])
        try:
            first_root = _inverse_roots(first_blocks)
            first_inverse = _block_products(first_root, first_root.transpose(0, 2, 1))
            if self.later is None:
                return FactorisedSystem(self, first_root, first_inverse)
            by_pair = [_block_products(first_inverse[each.left_levels], each.blocks(entries)) for each in self.crossing]
            eliminated = np.concatenate([blocks.ravel() for blocks in by_pair])
            matrix = self.later.cross_matrix(eliminated)
            factorisation = self.later.factorise(entries[self.cross_span], matrix, entries[self.cross_span.stop :])
        except np.linalg.LinAlgError:
            return None
        return FactorisedSystem(self, first_root, first_inverse, _Elimination(by_pair, matrix, factorisation))


class _Elimination(NamedTuple):
    by_pair: list[Array]  # E's blocks, for each later grouping
    matrix: Matrix  # E
    factorisation: CholeskyFactorisation  # of S


@dataclass(frozen=True, eq=False)
class FactorisedSystem:
    """A at one θ and one set of weights."""

    system: ReweightedSystem
    first_root: Array  # for each level of the first grouping, the upper triangle R with RRᵀ = A₁⁻¹
    first_inverse: Array
    elimination: _Elimination | None = None  # None if there is only one grouping

    @property
    def log_determinant(self) -> float:
        first = -2 * float(np.log(np.einsum("lii->li", self.first_root)).sum())
        return first if self.elimination is None else first + self.elimination.factorisation.log_determinant

    def solve(self, right: Array) -> Array:
        """Return A⁻¹·right, for a vector or a matrix of columns."""
        levels, size = self.system.shapes[0]
        first, later = right[: levels * size], right[levels * size :]
        columns = first.reshape(levels, size, first.size // len(first))
        alone = _block_products(self.first_inverse, columns).reshape(first.shape)
        if self.elimination is None:
            return alone
        _, matrix, factorisation = self.elimination
        solved = factorisation.solve(later - matrix.T @ first)
        return np.concatenate([alone - matrix @ solved, solved])

    @lazy
    def inverse(self) -> Array:
        """The entries of A⁻¹."""
        system = self.system
        if self.elimination is None or system.later is None:
            return self.first_inverse.ravel()
        cross, later = system.later.inverse_entries(self.elimination.matrix, self.elimination.factorisation)
        entries = np.concatenate([self.first_inverse.ravel(), cross, later])
        first = system.first.blocks(entries)
        for cells, eliminated in zip(system.crossing, self.elimination.by_pair, strict=True):
            by_cell = _block_products(cells.blocks(entries), eliminated.transpose(0, 2, 1))
            first -= np.add.reduceat(by_cell, np.searchsorted(cells.left_levels, np.arange(len(first))))
        return entries


def _block_products(left: Array, right: Array) -> Array:
    """Multiply two stacks of blocks. For a single effect, plain multiplication is many times as fast."""
    product: Array = left * right if left.shape[2] == 1 else left @ right
    return product


def _inverse_roots(blocks: Array) -> Array:
    """Return for each block the upper triangle R for which RRᵀ is its inverse."""
    if blocks.shape[1] > 1:
        return np.linalg.inv(np.linalg.cholesky(blocks)).transpose(0, 2, 1)
    if not blocks.min() > 0:
        raise np.linalg.LinAlgError
    roots: Array = 1 / np.sqrt(blocks)
    return roots
