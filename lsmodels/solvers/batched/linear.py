"""Least squares for a stack of groups, with a verdict on each: whether its digits can be vouched for.

Each group's columns and response are centred on their own means, and solved by their cross-products. That loses digits
in proportion to the columns' variance inflation. Where it is large the columns are made orthonormal and the
cross-products are taken again, which loses only its root, as QR does (Yamamoto and others 2015, "CholeskyQR2").
Nothing here decides on aliasing or on an exact fit: a group that comes anywhere near either is not vouched for.
"""

from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.batched.stacks import StackedRows, combination, cross_products, dots, inverse_roots, times
from lsmodels.solvers.linear.dense import DATA_NOISE, LARGEST_SQUARES, SMALLEST_SQUARES

# These three each keep the relative error near 1e-12.
MOST_INFLATION_ONCE = 1e3
MOST_INFLATION = 1e8
LEAST_RESIDUAL_SHARE = 1e-5  # of the length of the terms that cancel to give the residual
# What the other columns leave of a column, or of the response, must be this many times the rounding of the user's own
# numbers. The ordinary fit calls it aliased, or exact, at about 1.
NOISE_MARGIN = 1e3


class StackBasis(NamedTuple):
    """Each group's columns in a form that is safe to solve with.

    Attributes:
        x: The columns: shifted, and perhaps combined to be nearly orthonormal.
        inverse: The inverse of the triangle of `x`.
        to_shifted: The inverse of the triangle of the shifted columns, which leads to their coefficients.
        shift: What was subtracted from each of the user's columns.
        lengths: Those of the shifted columns.
        sound: Whether the group is far from any aliasing.
    """

    x: Array
    inverse: Array
    to_shifted: Array
    shift: Array
    lengths: Array
    sound: Array


class StackEstimates(NamedTuple):
    """Each group's estimates, with y − offset ≈ origin + (x − shift)·centred on the scale of the predictor."""

    root: Array  # times its transpose, the covariance of `centred` for a dispersion of 1
    shift: Array
    origin: Array
    centred: Array
    deviance: Array
    pearson: Array  # the sum of squares from which the dispersion is estimated
    explained: Array  # for least squares, the explained sum of squares
    sound: Array  # False where the rest means nothing

    @property
    def coef(self) -> Array:
        """The coefficients of the user's columns."""
        coef = self.centred.copy()
        coef[:, 0] += self.origin - dots(self.shift, self.centred)
        return coef

    @property
    def unshifted_root(self) -> Array:
        """The `root` for the user's columns."""
        root = self.root.copy()
        root[:, 0] -= combination(self.shift, self.root)
        return root

    @property
    def unit_errors(self) -> Array:
        """The standard errors of `coef` for a dispersion of 1."""
        root = self.unshifted_root
        errors: Array = np.sqrt(np.einsum("gik,gik->gi", root, root))
        return errors


def make_basis(x: Array, weights: Array | None, intercept: bool) -> StackBasis:
    """Return the basis of columns that this overwrites. With an `intercept`, that is the first of them."""
    shift = np.zeros(x.shape[:2])
    total = np.full(len(x), float(x.shape[2])) if weights is None else np.einsum("gr->g", weights)
    if intercept:
        sums = times(x, x[:, 0] if weights is None else weights)
        shift[:, 1:] = sums[:, 1:] / total[:, None]
        x[:, 1:] -= shift[:, 1:, None]
    gram = cross_products(x, weights)
    squares = np.einsum("gii->gi", gram)
    inverse, inflation = inverse_roots(gram)
    lengths = np.sqrt(squares)
    noise = DATA_NOISE * (lengths + np.sqrt(total)[:, None] * np.abs(shift))
    sound = (inflation < MOST_INFLATION) & (NOISE_MARGIN * np.einsum("gi,gik->g", noise, np.abs(inverse)) < 1)
    sound &= ((squares > SMALLEST_SQUARES) & (squares < LARGEST_SQUARES)).all(axis=1)

    to_shifted = inverse
    if len(again := np.flatnonzero(sound & (inflation > MOST_INFLATION_ONCE))):
        x[again] = inverse[again].transpose(0, 2, 1) @ x[again]
        second = inverse_roots(cross_products(x[again], None if weights is None else weights[again])).inverse
        to_shifted = inverse.copy()
        to_shifted[again], inverse[again] = inverse[again] @ second, second
    return StackBasis(x, inverse, to_shifted, shift, lengths, sound)


def solve_stack(rows: StackedRows, intercept: bool) -> StackEstimates:
    """Minimise each group's weighted sum of squared residuals."""
    weights = rows.weights
    basis = make_basis(rows.x, weights, intercept)
    y, origin = _centred_response(rows, intercept)
    effects = combination(times(basis.x, y if weights is None else y * weights), basis.inverse)
    residual = y - combination(times(basis.inverse, effects), basis.x)
    squares = dots(residual, residual if weights is None else residual * weights)
    centred = times(basis.to_shifted, effects)

    beyond_mean = effects[:, 1:] if intercept else effects
    cancelled = dots(np.abs(centred), basis.lengths)
    whole_length = np.sqrt(dots(effects, effects)) + np.abs(origin) * basis.lengths[:, 0]
    least_residual = np.maximum(LEAST_RESIDUAL_SHARE * cancelled, NOISE_MARGIN * DATA_NOISE * whole_length)
    in_range = (squares > SMALLEST_SQUARES) & (squares + cancelled**2 < LARGEST_SQUARES)
    return StackEstimates(
        root=basis.to_shifted,
        shift=basis.shift,
        origin=origin,
        centred=centred,
        deviance=squares,
        pearson=squares,
        explained=dots(beyond_mean, beyond_mean),
        sound=basis.sound & in_range & (np.sqrt(squares) > least_residual),
    )


def _centred_response(rows: StackedRows, intercept: bool) -> tuple[Array, Array]:
    """Return the response less the offset and the origin, and the origin."""
    y = rows.y if rows.offset is None else rows.y - rows.offset
    if not intercept:
        return y, np.zeros(len(y))
    weights = np.ones(y.shape) if rows.weights is None else rows.weights
    origin = dots(y, weights) / np.einsum("gr->g", weights)
    centred = y - origin[:, None]
    if rows.offset is not None:  # Knuth's two-sum gives back what subtracting it rounded away, which may now matter
        subtracted = rows.y - y
        centred += (rows.y - (y + subtracted)) + (subtracted - rows.offset)
    return centred, origin
