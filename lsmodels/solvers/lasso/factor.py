"""Cholesky's factor of some columns' cross-products, and its use after a few columns have entered or left.

A new factor of k columns takes k³/3 operations. An old one is corrected by equations with a line for each column that
has changed, at k² operations for each. The factor itself is never altered, so rounding does not build up.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtrs

from lsmodels.common import ROUNDOFF, Array
from lsmodels.errors import FitError

# This share of the diagonal is added to it, and a hundred times more each time that rounding defeats Cholesky. Along a
# dependence among the columns the step is then huge but finite, and ends where it first takes a coefficient to zero.
DAMPINGS = 128 * ROUNDOFF * 100.0 ** np.arange(8)
DEPENDENT_SHARE = 1e-10  # of its squared length; a column of which the others leave less is taken to depend on them
CLEAR_SHARE = 1e-6  # if they leave less than this, a correction loses too many digits, and a new factor must decide
LEAST_DIAGONAL = 1e-290  # in place of the zero of a column all of whose rows have lost their weights to underflow
MOST_CHANGED_SHARE = 0.125  # of a factor's columns; to correct for more costs as much as a new factor


class FaceStep(NamedTuple):
    step: Array
    dependent: bool  # whether the columns are


class DampedRoot(NamedTuple):
    lower: Array
    least_share: float  # of a column's squared length that those before it leave; 0 if it took more damping

    @staticmethod
    def of(matrix: Array, diagonal: Array, sizes: Array) -> "DampedRoot":
        """Factorise a symmetric matrix, after overwriting its diagonal. `sizes` are the columns' squared lengths."""
        for damping in DAMPINGS:
            np.fill_diagonal(matrix, diagonal + damping * sizes + LEAST_DIAGONAL)
            lower, failed = dpotrf(matrix.T, lower=1, clean=0)
            if not failed:
                shares = lower.diagonal() ** 2 / (sizes + LEAST_DIAGONAL)
                return DampedRoot(lower, float(shares.min()) if damping == DAMPINGS[0] else 0.0)
        raise FitError("the cross-products of the columns overflowed; rescale the largest columns, or the weights")

    def solve(self, force: Array) -> FaceStep:
        return FaceStep(dpotrs(self.lower, force, lower=1)[0], self.least_share < DEPENDENT_SHARE)


def damped_solve(matrix: Array, diagonal: Array, sizes: Array, force: Array) -> FaceStep:
    """Solve with a symmetric matrix, which is given as to `DampedRoot.of`."""
    return DampedRoot.of(matrix, diagonal, sizes).solve(force) if len(force) else FaceStep(force, dependent=False)


class KeptFactor:
    """The factor L of H + diag(ridge) in some columns, which are clearly independent."""

    def __init__(self, lower: Array, columns: Array, ridge: Array) -> None:
        self.lower, self.columns, self.ridge = lower, columns, ridge
        self._borders: dict[int, Array] = {}

    def _forward(self, values: Array) -> Array:
        solved: Array = dtrtrs(self.lower, values, lower=1)[0]
        return solved

    def _border(self, matrix: Array, changed: Array) -> Array:
        """Return a row for each changed column: L⁻¹ times its cross-products, or if it has left, its unit vector."""
        if new := [column for column in changed.tolist() if column not in self._borders]:
            units = np.equal.outer(new, self.columns)
            sides = np.where(units.any(axis=1, keepdims=True), units, matrix[new].take(self.columns, 1))
            self._borders.update(zip(new, self._forward(sides.T).T, strict=True))
        return np.array([self._borders[column] for column in changed.tolist()]).reshape(-1, len(self.columns))

    def solve(self, matrix: Array, columns: Array, ridge: Array, force: Array) -> Array | None:
        """Solve (H + diag(ridge))·step = force in these columns. Return None if that needs a new factor."""
        places = np.full(len(matrix), -1)
        places[self.columns] = np.arange(len(self.columns))
        is_old = places[columns] >= 0
        stayed, entered = places[columns[is_old]], columns[~is_old]
        left = np.delete(self.columns, stayed)
        too_many = len(entered) + len(left) > MOST_CHANGED_SHARE * len(self.columns)
        if too_many or not np.array_equal(ridge[is_old], self.ridge[stayed]):
            return None

        old_force, step = np.zeros(len(self.columns)), np.empty(len(columns))
        old_force[stayed] = force[is_old]
        border = self._border(matrix, np.concatenate([left, entered]))
        held, sides = border[: len(left)], np.vstack([border[len(left) :], self._forward(old_force)])
        if len(left):  # their steps are zero once everything is orthogonal to their rows
            products = held @ held.T
            root = DampedRoot.of(products, products.diagonal().copy(), products.diagonal().copy())
            if root.least_share < CLEAR_SHARE:
                return None
            sides -= root.solve(held @ sides.T).step.T @ held
        cross, whitened = sides[:-1], sides[-1]
        if len(entered):
            reduced = matrix[entered[:, None], entered] - cross @ cross.T
            sizes = matrix[entered, entered] + ridge[~is_old]
            root = DampedRoot.of(reduced, reduced.diagonal() + ridge[~is_old], sizes)
            if root.least_share < CLEAR_SHARE:
                return None
            step[~is_old] = root.solve(force[~is_old] - cross @ whitened).step
            whitened -= step[~is_old] @ cross
        step[is_old] = dtrtrs(self.lower, whitened, lower=1, trans=1)[0][stayed]
        return step
