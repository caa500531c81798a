"""Groups of rows as stacks of arrays, and the algebra of a stack of small matrices.

Groups of like size are stacked, so that one call of NumPy does a step for all of them. The shorter ones are padded with
copies of their last row, which get no weight. Throughout, the first axis counts the groups, and the last the rows.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.batched import algebra

STACK_VALUES = 2**18  # 2 MB of the matrix at a time, which stays in the cache, and still hides the cost of a call
MOST_PADDING = 1.3  # the longest group of a stack is at most this many times as long as the shortest


class GroupStack(NamedTuple):
    """Some groups, and where their rows are."""

    members: Array
    rows: Array  # groups by rows: positions in the data
    is_real: Array | None  # False for the padding; None if there is none

    def weights(self, given: Array | None) -> Array | None:
        """Return these rows' weights, given any for the rows of the data."""
        if self.is_real is None:
            return None if given is None else given[self.rows]
        return self.is_real.astype(float) if given is None else given[self.rows] * self.is_real


class StackedRows(NamedTuple):
    """The regression problems of a stack."""

    x: Array  # groups by columns by rows; a solver may overwrite it
    y: Array
    weights: Array | None
    offset: Array | None

    def take(self, groups: Array) -> "StackedRows":
        weights, offset = (None if part is None else part[groups] for part in (self.weights, self.offset))
        return StackedRows(self.x[groups], self.y[groups], weights, offset)


def stacks(order: Array, starts: Array, sizes: Array, members: Array, width: int) -> Iterator[GroupStack]:
    """Yield the `members` in stacks, for so many columns. A group's rows are `sizes` of `order` from `starts`."""
    members = members[np.argsort(sizes[members], kind="stable")]
    lengths = sizes[members]
    first = 0
    while first < len(members):
        alike = int(np.searchsorted(lengths, int(MOST_PADDING * lengths[first]), side="right"))
        room = STACK_VALUES // (width * max(int(lengths[first]), width))  # the square matrices count too
        end = min(alike, first + max(room, 1))
        steps, own = np.arange(lengths[end - 1]), lengths[first:end, None]
        is_real = None if own[0] == own[-1] else steps < own
        places = steps if is_real is None else np.minimum(steps, own - 1)
        yield GroupStack(members[first:end], order[starts[members[first:end], None] + places], is_real)
        first = end


def dots(first: Array, second: Array) -> Array:
    """Return each group's sum of products."""
    sums: Array = np.einsum("gr,gr->g", first, second)
    return sums


def times(matrices: Array, vectors: Array) -> Array:
    """Return each group's matrix times its vector."""
    products: Array = (matrices @ vectors[:, :, None])[:, :, 0]
    return products


def combination(coef: Array, x: Array) -> Array:
    """Return each group's sum of its columns, times its coefficients."""
    sums: Array = (coef[:, None, :] @ x)[:, 0]
    return sums


def cross_products(x: Array, weights: Array | None) -> Array:
    """Return each group's weighted cross-products of its columns."""
    # Given one array twice, NumPy would call the BLAS's symmetric product, which is slower on small matrices.
    weighted = x.copy(order="K") if weights is None else x * weights[:, None, :]
    gram: Array = weighted @ x.transpose(0, 2, 1)
    return gram


class InverseRoots(NamedTuple):
    """For each group's cross-products G = RᵀR, the inverse of the triangle R."""

    inverse: Array  # NaN or infinite where G is not positive definite
    inflation: Array  # the sum of Gⱼⱼ·(G⁻¹)ⱼⱼ, which is about the condition number of G for columns of unit length

    def solve(self, right_sides: Array) -> Array:
        """Return G⁻¹ times each group's vector."""
        return times(self.inverse, combination(right_sides, self.inverse))


def inverse_roots(gram: Array) -> InverseRoots:
    """Factorise all groups' cross-products, from their lower triangles."""
    groups_last = np.ascontiguousarray(gram.T)
    inverse = algebra.inverse_roots(groups_last)
    return InverseRoots(np.ascontiguousarray(inverse.transpose(2, 0, 1)), algebra.conditions(groups_last, inverse))
