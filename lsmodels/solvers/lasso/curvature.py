"""The weighted cross-products H = XᵀWX, in the three forms in which equations with some of their columns are cheap."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from lsmodels.common import ROUNDOFF, Array, Matrix, lazy
from lsmodels.errors import FitError
from lsmodels.solvers.rows import dense, scale_rows
from lsmodels.solvers.sparse_products import sparse_gram

# This share of the diagonal is added to it, and a hundred times more each time that rounding defeats Cholesky. Along a
# dependence among the columns the step is then huge but finite, and ends where it first takes a coefficient to zero.
DAMPINGS = 128 * ROUNDOFF * 100.0 ** np.arange(8)
DEPENDENT_SHARE = 1e-10  # of its squared length; a column of which the others leave less is taken to depend on them
LEAST_DIAGONAL = 1e-290  # in place of the zero of a column all of whose rows have lost their weights to underflow
LEAST_DISJOINT = 30  # columns; eliminating fewer saves less than it costs


class FaceStep(NamedTuple):
    step: Array
    dependent: bool  # whether the columns are


class ColumnProducts(ABC):
    diagonal: Array

    @abstractmethod
    def times(self, coef: Array) -> Array:
        """Return H·coef."""

    @abstractmethod
    def solve(self, columns: Array, ridge: Array, force: Array) -> FaceStep:
        """Solve (H + diag(ridge))·step = force, for the part of H in these columns."""


def _damped_solve(matrix: Array, diagonal: Array, sizes: Array, force: Array) -> FaceStep:
    """Solve with a symmetric matrix, after overwriting its diagonal. `sizes` are the columns' squared lengths."""
    if not len(force):
        return FaceStep(force, dependent=False)
    for damping in DAMPINGS:
        np.fill_diagonal(matrix, diagonal + damping * sizes + LEAST_DIAGONAL)
        root, failed = dpotrf(matrix.T, lower=1, clean=0)
        if not failed:
            dependent = damping > DAMPINGS[0] or (root.diagonal() ** 2 < DEPENDENT_SHARE * sizes).any()
            return FaceStep(dpotrs(root, force, lower=1)[0], bool(dependent))
    raise FitError("the cross-products of the columns overflowed; rescale the largest columns, or the weights")


@dataclass(frozen=True, eq=False)
class WholeProducts(ColumnProducts):
    matrix: Array
    diagonal: Array

    def times(self, coef: Array) -> Array:
        return self.matrix @ coef

    def solve(self, columns: Array, ridge: Array, force: Array) -> FaceStep:
        sizes = self.diagonal[columns] + ridge
        return _damped_solve(self.matrix.take(columns, 0).take(columns, 1), sizes, sizes, force)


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
        found = _damped_solve(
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
            return _damped_solve(a.T @ a, sizes, sizes, force)
        # Woodbury's identity eliminates the columns that have a ridge, by equations with a line for each row.
        easy = ridge > 0
        roots = np.sqrt(np.maximum(ridge, DEPENDENT_SHARE * sizes)[easy])
        scaled, free, easy_force = a[:, easy] / roots, a[:, ~easy], force[easy] / roots
        kernel = scaled @ scaled.T
        diagonal = kernel.diagonal() + 1
        solved = _damped_solve(kernel, diagonal, diagonal, np.column_stack([scaled @ easy_force, free])).step
        reduced = free.T @ solved[:, 1:]
        own = reduced.diagonal().copy()
        found = _damped_solve(reduced, own, own, force[~easy] - solved[:, 0] @ free)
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
    if x.shape[1] <= 2 * x.shape[0] or not isinstance(x, np.ndarray):
        return products_from_gram(weighted_gram(x, weights), disjoint)
    a = x * np.sqrt(weights)[:, None]
    return WideProducts(a, np.einsum("ij,ij->j", a, a))
