"""The weighted cross-products H = XᵀWX, in the three forms in which equations with some of their columns are cheap."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dsymv

from lsmodels.common import Array, Matrix, lazy
from lsmodels.solvers.lasso.factor import (
    CLEAR_SHARE,
    DEPENDENT_SHARE,
    LEAST_DIAGONAL,
    DampedRoot,
    FaceStep,
    KeptFactor,
    damped_solve,
)
from lsmodels.solvers.rows import dense, scale_rows
from lsmodels.solvers.sparse_products import sparse_gram

LEAST_DISJOINT = 30  # columns; eliminating fewer saves less than it costs
MANY_COLUMNS = 120  # with fewer, new cross-products or a new factor cost less than the care of old ones
MOST_COLUMNS_PER_ROW = 2  # with more, an elastic net's equations are better solved by rows


class ColumnProducts(ABC):
    diagonal: Array

    @abstractmethod
    def times(self, coef: Array) -> Array:
        """Return H·coef."""

    @abstractmethod
    def solve(self, columns: Array, ridge: Array, force: Array) -> FaceStep:
        """Solve (H + diag(ridge))·step = force, for the part of H in these columns."""


@dataclass(eq=False)
class WholeProducts(ColumnProducts):
    """H itself, with the last factor of many of its columns, which serves until too many have changed."""

    matrix: Array
    diagonal: Array
    kept: KeptFactor | None = None

    def times(self, coef: Array) -> Array:
        if len(coef) < MANY_COLUMNS:
            return self.matrix @ coef
        product: Array = dsymv(1.0, self.matrix if self.matrix.flags.f_contiguous else self.matrix.T, coef)
        return product

    def solve(self, columns: Array, ridge: Array, force: Array) -> FaceStep:
        if self.kept is not None and (step := self.kept.solve(self.matrix, columns, ridge, force)) is not None:
            return FaceStep(step, dependent=False)
        sizes, part = self.diagonal[columns] + ridge, self.matrix.take(columns, 0).take(columns, 1)
        if len(columns) < MANY_COLUMNS:
            return damped_solve(part, sizes, sizes, force)
        root = DampedRoot.of(part, sizes, sizes)
        if root.least_share >= CLEAR_SHARE:
            self.kept = KeptFactor(root.lower, columns, ridge)
        return root.solve(force)

    def extended(self, x: Array, weights: Array) -> "WholeProducts":
        """Return the cross-products of x, given that these are those of its first columns."""
        known = len(self.matrix)
        matrix = np.empty((x.shape[1], x.shape[1]))
        matrix[:known, :known] = self.matrix
        matrix[known:] = (x[:, known:].T * weights) @ x
        matrix[:known, known:] = matrix[known:, :known].T
        return WholeProducts(matrix, matrix.diagonal().copy(), self.kept)


@dataclass(frozen=True, eq=False)
class BorderedProducts(ColumnProducts):
    """H is diagonal among the `disjoint` columns, so those are eliminated at once. `border` has its other rows."""

    border: Array
    diagonal: Array
    disjoint: Array

    @lazy
    def _others(self) -> Array:
        return np.flatnonzero(~self.disjoint)

    def times(self, coef: Array) -> Array:
        product: Array = self.diagonal * coef + coef[self._others] @ self.border
        product[self._others] = self.border @ coef
        return product

    def solve(self, columns: Array, ridge: Array, force: Array) -> FaceStep:
        sizes, easy = self.diagonal[columns] + ridge + LEAST_DIAGONAL, self.disjoint[columns]
        rows = self.border[np.searchsorted(self._others, columns[~easy])]
        roots = np.sqrt(sizes[easy])
        cross, easy_force = rows.take(columns[easy], 1) / roots, force[easy] / roots
        reduced = rows.take(columns[~easy], 1) - cross @ cross.T
        found = damped_solve(
            reduced, reduced.diagonal() + ridge[~easy], sizes[~easy], force[~easy] - cross @ easy_force
        )
        step = np.empty(len(columns))
        step[~easy], step[easy] = found.step, (easy_force - found.step @ cross) / roots
        return FaceStep(step, found.dependent)


@dataclass(frozen=True, eq=False)
class WideProducts(ColumnProducts):
    """H = AᵀA, for an A with more columns than rows. An elastic net may use them all."""

    a: Array
    diagonal: Array

    def times(self, coef: Array) -> Array:
        product: Array = (self.a @ coef) @ self.a
        return product

    def solve(self, columns: Array, ridge: Array, force: Array) -> FaceStep:
        a, sizes = self.a[:, columns], self.diagonal[columns] + ridge
        if len(columns) <= len(a) or not ridge.any():
            return damped_solve(a.T @ a, sizes, sizes, force)
        # Woodbury's identity eliminates the columns that have a ridge, by equations with a line for each row.
        easy = ridge > 0
        roots = np.sqrt(np.maximum(ridge, DEPENDENT_SHARE * sizes)[easy])
        scaled, free, easy_force = a[:, easy] / roots, a[:, ~easy], force[easy] / roots
        kernel = scaled @ scaled.T
        diagonal = kernel.diagonal() + 1
        solved = damped_solve(kernel, diagonal, diagonal, np.column_stack([scaled @ easy_force, free])).step
        reduced = free.T @ solved[:, 1:]
        own = reduced.diagonal().copy()
        found = damped_solve(reduced, own, own, force[~easy] - solved[:, 0] @ free)
        step = np.empty(len(columns))
        step[~easy] = found.step
        step[easy] = (easy_force - (solved[:, 0] + solved[:, 1:] @ found.step) @ scaled) / roots
        return FaceStep(step, found.dependent)


def weighted_gram(x: Matrix, weights: Array) -> Matrix:
    """Return XᵀWX, which is sparse if X is."""
    if not isinstance(x, np.ndarray):
        return sparse_gram(scale_rows(x.copy(), np.sqrt(weights))).tocsr()
    a = x if (weights == 1).all() else x * np.sqrt(weights)[:, None]
    return a.T @ a


def products_from_gram(gram: Matrix, disjoint: Array) -> ColumnProducts:
    diagonal = np.array(gram.diagonal())
    if np.count_nonzero(disjoint) < LEAST_DISJOINT:
        return WholeProducts(dense(gram), diagonal)
    return BorderedProducts(dense(gram[np.flatnonzero(~disjoint)]), diagonal, disjoint)


def products_of(x: Matrix, weights: Array, disjoint: Array) -> ColumnProducts:
    """Return the cross-products in the form that suits the columns."""
    if x.shape[1] <= MOST_COLUMNS_PER_ROW * x.shape[0] or not isinstance(x, np.ndarray):
        return products_from_gram(weighted_gram(x, weights), disjoint)
    a = x * np.sqrt(weights)[:, None]
    return WideProducts(a, np.einsum("ij,ij->j", a, a))
