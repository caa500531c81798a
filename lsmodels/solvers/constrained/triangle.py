"""Least squares on any face, from the triangle of the shifted [A b] and without the rows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lsmodels.common import ROUNDOFF, Array, lazy
from lsmodels.solvers.constrained.active_set import FaceMinimum
from lsmodels.solvers.constrained.face import Face, FaceFactorisation, LinearConstraints, product_without_noise
from lsmodels.solvers.constrained.nearest import nearest_allowed, nearest_on_face
from lsmodels.solvers.factorisation import Factorisation, Triangular, column_norms, r_factor, vector_norm
from lsmodels.solvers.linear.dense import drop_aliased, rounding_noise
from lsmodels.solvers.solution import widen

# Where columns are aliased, the guess of what binds is made under a ridge penalty with this root, for columns of unit
# length. It costs the guess half its digits, and decides between solutions that fit equally well to the other half.
GUESS_PENALTY = 1e-6
PRODUCT_ROUNDING = 8 * ROUNDOFF  # of a residual, as a share of the sum of the lengths of its terms
# A column has a part in a dependence if it supplies this share of it. That is R's tolerance for rank.
LEAST_PART = 1e-7


class FaceColumns(NamedTuple):
    """The model on a face as one without constraints, whose predictor is (x − shift)·(point + directions·free)."""

    point: Array  # without the origin
    directions: Array  # none of them aliased
    has_intercept: bool  # whether the first direction is the intercept's alone
    kept: Array  # of all the coefficients
    null_space: Array  # the moves of the shifted coefficients within the face that change no fitted value
    square: Array  # the triangle of the new columns, and of the response less the point's part

    @property
    def free_least_squares(self) -> Array:
        return Triangular(self.square[:-1, :-1]).backward(self.square[:-1, -1])

    @property
    def least_squares(self) -> Array:
        """The coefficients of the shifted columns that fit the response best."""
        centred: Array = self.point + self.directions @ self.free_least_squares
        return centred


@dataclass(frozen=True, eq=False)
class ShiftedTriangle:
    """A least-squares problem after its pass over the rows. `solution.py` explains the shift and the origin."""

    triangle: Array
    shift: Array | None
    origin: float = 0.0

    @lazy
    def scale(self) -> Array:
        """The length of each shifted column, or 1 for one of zeros."""
        lengths = column_norms(self.triangle[:, :-1])
        return np.where(lengths > 0, lengths, 1.0)

    @lazy
    def lengths(self) -> Array:
        """The length of each of the user's columns."""
        r = self.triangle[:, :-1]
        return column_norms(r if self.shift is None else r + r[:, :1] * self.shift)

    def whole_face(self, constraints: LinearConstraints) -> Face:
        """Return the face of the equalities. Where a constraint names the intercept, the shift shortens no column."""
        names_intercept = self.shift is not None and constraints.rows[:, 0].any()
        scale = np.maximum(self.lengths, self.scale) if names_intercept else self.scale
        return constraints.face(constraints.equalities, scale)

    def to_user(self, centred: Array, origin: float = 0.0) -> Array:
        """Return coefficients of the shifted columns, or columns of their moves, as those of the user's."""
        coef = centred.copy()
        if self.shift is not None:
            coef[0] += origin - self.shift @ centred
        return coef

    def to_shifted(self, coef: Array, origin: float = 0.0) -> Array:
        """Undo `to_user`."""
        centred = coef.copy()
        if self.shift is not None:
            centred[0] += self.shift @ coef - origin
        return centred

    def _shifted_face(self, face: Face) -> tuple[Array, Array, bool]:
        """Return the point and the directions in the shifted columns. A free intercept takes up the shift."""
        if self.shift is not None and not face.rows[:, 0].any():
            return face.point, face.directions, True
        return self.to_shifted(face.point, self.origin), self.to_shifted(face.directions), False

    def columns_on(self, face: Face) -> FaceColumns:
        """Return the face's own columns. Of two that are dependent the later one goes, as without constraints."""
        point, directions, has_intercept = self._shifted_face(face)
        r = self.triangle[:, :-1]
        reduced = r_factor(np.column_stack([r @ directions, self.triangle[:, -1] - r @ point]))
        kept, square = drop_aliased(reduced, rounding_noise(self.triangle, self.shift) @ np.abs(directions))
        aliased = np.setdiff1d(np.arange(directions.shape[1]), kept)
        null_space = directions[:, aliased]
        if len(aliased) and len(kept):
            both = r_factor(reduced[:, np.append(kept, aliased)])[: len(kept)]
            slopes = Triangular(both[:, : len(kept)]).backward(both[:, len(kept) :])
            parts = np.abs(slopes) * column_norms(reduced[:, kept])[:, None]
            slopes[parts <= LEAST_PART * parts.max(axis=0)] = 0.0
            null_space = null_space - directions[:, kept] @ slopes
        all_kept = np.setdiff1d(np.arange(len(point)), face.free[aliased])
        return FaceColumns(point, directions[:, kept], has_intercept, all_kept, null_space, square)

    def factorisation(self, columns: FaceColumns, inner: Factorisation, lengths: Array) -> FaceFactorisation:
        """Return that of the kept coefficients, from that of the face's columns and the lengths of the user's."""
        kept = columns.kept
        shift = self.shift[kept] if self.shift is not None and len(kept) else None
        return FaceFactorisation(inner, columns.directions[kept], lengths[kept], shift)

    def minimise(self, face: Face, _start: Array | None = None) -> FaceMinimum[FaceColumns]:
        """Return the minimum of half the sum of squares on a face."""
        columns = self.columns_on(face)
        centred = columns.least_squares
        r, response = self.triangle[:, :-1], self.triangle[:, -1]
        terms = np.abs(columns.point) + np.abs(columns.directions) @ np.abs(columns.free_least_squares)
        rounding = PRODUCT_ROUNDING * (vector_norm(response) + self.scale @ terms)
        gradient, gradient_rounding = self.user_gradient(columns, (r @ centred - response) @ r, rounding * self.scale)
        coef_rounding = rounding / self.scale
        if self.shift is not None:
            coef_rounding[0] += np.abs(self.shift) @ coef_rounding + PRODUCT_ROUNDING * abs(self.origin)
        coef = face.completed(self.to_user(centred, self.origin))
        return FaceMinimum(face, coef, columns, gradient, gradient_rounding, coef_rounding)

    def user_gradient(self, columns: FaceColumns, gradient: Array, rounding: Array) -> tuple[Array, Array]:
        """Return a gradient in the shifted coefficients, and its rounding, as those in the user's."""
        if self.shift is None or columns.has_intercept:  # whose own slope is zero at a minimum
            return gradient, rounding
        return gradient + self.shift * gradient[0], rounding + np.abs(self.shift) * rounding[0]

    def guess(self, constraints: LinearConstraints, whole: Face) -> tuple[Array, Array]:
        """Return allowed coefficients that are the minimum but for rounding, and the inequalities that bind there.

        In whitened coordinates that is the allowed point nearest to the minimum on the `whole` face of the equalities.
        """
        point, directions, has_intercept = self._shifted_face(whole)
        square = self.columns_on(whole).square
        if len(square) <= directions.shape[1]:
            r = self.triangle[:, :-1]
            penalty = np.diag(GUESS_PENALTY * (self.scale @ np.abs(directions)))
            columns = np.vstack([r @ directions, penalty])
            square = r_factor(np.column_stack([columns, np.pad(self.triangle[:, -1] - r @ point, (0, len(penalty)))]))
        size = directions.shape[1]
        inner = Triangular(square[:size, :size])
        coef = whole.completed(self.to_user(point + directions @ inner.backward(square[:size, -1]), self.origin))
        moves = self.to_user(directions) if has_intercept else whole.directions
        normals = inner.forward(product_without_noise(constraints.rows, moves))
        found = nearest_on_face(constraints, coef, inner.forward(moves), normals)
        return nearest_allowed(constraints, whole, found.point).point, found.held


def undetermined(
    constraints: LinearConstraints, triangle: ShiftedTriangle, is_firm: Array
) -> tuple[Array, Array] | None:
    """Return some constraints that speak of what is not determined, and the aliased coefficients; None if none does.

    Only a constraint that `is_firm` counts as determining anything.
    """
    columns = triangle.columns_on(constraints.face(np.flatnonzero(is_firm), triangle.whole_face(constraints).scale))
    if not columns.null_space.size:
        return None
    aliased = np.setdiff1d(np.arange(len(columns.point)), columns.kept)
    rows = constraints.rows
    of_shifted = rows if triangle.shift is None else rows - rows[:, :1] * triangle.shift
    moved = np.abs(of_shifted @ columns.null_space) > LEAST_PART * (np.abs(of_shifted) @ np.abs(columns.null_space))
    involved = moved | (rows[:, aliased] != 0)
    return (np.flatnonzero(involved.any(axis=1)), aliased[involved.any(axis=0)]) if involved.any() else None


def widened(coef: Array, columns: FaceColumns) -> Array:
    """Return the coefficients with NaN for the aliased ones."""
    return widen(coef[columns.kept], columns.kept, len(coef))
