"""Dense reductions of [A b] to a triangle, by cross-products or by QR, and R-style aliasing on that triangle.

The triangle has the same cross-products as [A b], and so holds all that least squares needs of the rows:

    [ R  effects ]      RᵀR = AᵀA,   effects = Qᵀb,   coefficients = R⁻¹·effects
    [ 0  ‖r‖     ]
"""

import functools

import numpy as np
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpocon, dpotrf

from lsmodels.common import ROUNDOFF, Array, Matrix
from lsmodels.solvers.factorisation import column_norms, invert_upper, r_factor
from lsmodels.solvers.sparse_products import sparse_gram

# A column is aliased when what the earlier ones leave of it is no more than rounding. Each column is allowed
# DATA_NOISE of its length as the user holds it, and SOLVER_NOISE of its length after the shift. The second covers the
# QR factorisation's own error, and numbers that went through a text file with 15 digits.
DATA_NOISE = 4 * ROUNDOFF
SOLVER_NOISE = 2.0**-45
# Where only cross-products are given, each is allowed this part of the product of its two columns' lengths. It covers
# the roundings that add up over the rows and in the elimination.
GRAM_NOISE = 64 * ROUNDOFF
# Sums of squares between these bounds have lost nothing to underflow, and are far from overflow.
SMALLEST_SQUARES, LARGEST_SQUARES = 1e-250, 1e250
LEAST_RECIPROCAL_CONDITION = 1e-300  # LAPACK's estimate may be zero, and is divided by
# Sparse rows are made dense for QR in pieces. A piece must be tall, or merging its triangle would cost as much again.
PIECE_ROWS = 4096
PIECE_ROWS_PER_COLUMN = 4


def cross_products(x: Matrix, y: Array) -> Array:
    """Return [x y]ᵀ[x y], as a dense matrix."""
    size = x.shape[1] + 1
    gram = np.empty((size, size))
    gram[:-1, :-1] = x.T @ x if isinstance(x, np.ndarray) else sparse_gram(x).toarray()
    gram[:-1, -1] = gram[-1, :-1] = y @ x
    gram[-1, -1] = y @ y
    return gram


def weighted_lengths(columns: Array, weights: Array | None) -> Array:
    """Return the length of each column under the weights, even where its squares would overflow or underflow."""
    weighted = columns if weights is None else columns * np.sqrt(weights)[:, None]
    squares = np.einsum("ij,ij->j", weighted, weighted)
    in_range = ((squares > SMALLEST_SQUARES) & (squares < LARGEST_SQUARES)).all()
    return np.sqrt(squares) if in_range else column_norms(weighted)


def cholesky_triangle(gram: Array) -> tuple[Array, float] | None:
    """Return the triangle of [A b] from its cross-products, and an estimate of ‖M‖₁ for columns of unit length.

    Return None if squares have left the range of floats, or if AᵀA is not positive definite as it was rounded.
    """
    *squares, response_squares = gram.diagonal().tolist()
    if not (squares and min(squares) > SMALLEST_SQUARES and sum(squares) + response_squares < LARGEST_SQUARES):
        return None
    if response_squares < SMALLEST_SQUARES and gram[:-1, -1].any():  # the response is tiny, but not zero
        return None
    lengths = np.sqrt(squares)
    unit_r, failed = dpotrf(gram[:-1, :-1] / lengths / lengths[:, None])
    if failed:
        return None
    effects = dtrsv(unit_r, gram[-1, :-1] / lengths, trans=1)
    triangle = np.zeros(gram.shape)
    triangle[:-1, :-1] = unit_r * lengths
    triangle[:-1, -1] = effects
    triangle[-1, -1] = max(response_squares - effects @ effects, 0.0) ** 0.5
    reciprocal_condition = dpocon(unit_r, 1.0)[0]
    return triangle, 1 / max(reciprocal_condition, LEAST_RECIPROCAL_CONDITION)


def qr_triangle(x: Matrix, y: Array) -> Array:
    """Return the triangle of [x y] by QR. It has no more rows than `x`, so it need not be square."""
    if not isinstance(x, np.ndarray):
        return _qr_triangle_in_pieces(x.tocsr(), y)
    stacked = np.empty((len(y), x.shape[1] + 1), order="F")
    stacked[:, :-1] = x
    stacked[:, -1] = y
    return r_factor(stacked)


def _qr_triangle_in_pieces(x: Matrix, y: Array) -> Array:
    step = max(PIECE_ROWS_PER_COLUMN * x.shape[1], PIECE_ROWS)
    pieces = (slice(start, start + step) for start in range(0, max(len(y), 1), step))
    return functools.reduce(merge_triangles, (qr_triangle(x[rows].toarray(), y[rows]) for rows in pieces))


def merge_triangles(first: Array, second: Array) -> Array:
    """Return the triangle of two sets of rows together, given the triangle of each."""
    return r_factor(np.vstack([first, second]))


def rounding_noise(triangle: Array, shift: Array | None) -> Array:
    """Return, for each column of A, the length below which what other columns leave of it is mere rounding.

    `triangle` is that of the shifted columns. The user's own were longer, by up to their shift times the intercept's
    length, and were rounded at that size.
    """
    r = triangle[:, :-1]
    shifted_lengths = column_norms(r)
    user_lengths = shifted_lengths if shift is None else shifted_lengths + abs(r[0, 0] * shift)
    return SOLVER_NOISE * shifted_lengths + DATA_NOISE * user_lengths


def drop_aliased(triangle: Array, noise: Array) -> tuple[Array, Array]:
    """Return the columns to keep, and the square triangle of those and b. Of two dependent columns the later one goes.

    Column j of R⁻¹ is the combination of columns 0…j that leaves a remainder of unit length. If the noise of the
    columns in it adds up to one, that remainder may be nothing but noise.
    """
    width = len(noise)
    with np.errstate(all="ignore"):
        invertible = len(triangle) > width and triangle.diagonal()[:width].all()
        if invertible and (noise @ np.abs(invert_upper(triangle[:width, :width])) < 1).all():
            return np.arange(width), triangle
        return _qr_without_aliased(triangle.copy(), noise)


def _qr_without_aliased(work: Array, noise: Array) -> tuple[Array, Array]:
    """Do what `drop_aliased` promises by Householder's QR, passing over each aliased column. This overwrites `work`."""
    kept: list[int] = []
    most_kept = min(work.shape)
    inverse = np.zeros((most_kept, most_kept))  # R⁻¹ of the columns kept so far
    for column in range(len(noise)):
        rank = len(kept)
        # Regress the column on the kept ones.
        coef = inverse[:rank, :rank] @ work[:rank, column]
        remainder = column_norms(work[rank:, column, None])[0]
        if not remainder > noise[column] + noise[kept] @ np.abs(coef):
            continue
        _reflect(work[rank:, column:], remainder)
        inverse[:rank, rank] = -coef / work[rank, column]
        inverse[rank, rank] = 1 / work[rank, column]
        kept.append(column)
    rank = len(kept)
    square = np.zeros((rank + 1, rank + 1))
    square[:rank] = work[:rank, [*kept, -1]]
    square[rank, rank] = column_norms(work[rank:, -1:])[0]
    return np.array(kept, dtype=np.intp), square


def _reflect(matrix: Array, length: float) -> None:
    """Apply, in place, the reflection that clears the first column below its top. That column has this `length`."""
    depth = np.flatnonzero(matrix[:, 0])[-1] + 1
    if depth == 1:
        return
    rows = matrix[:depth]
    reflector = rows[:, 0] / length
    reflector[0] += np.copysign(1.0, reflector[0])
    rows -= np.outer(reflector / abs(reflector[0]), reflector @ rows)
    rows[1:, 0] = 0.0


def semidefinite_cholesky(gram: Array, sizes: Array) -> tuple[Array, Array]:
    """Return the columns that don't depend on earlier ones, and the row of R for each of them.

    Entry (i, j) of `gram` is uncertain by some roundings of `sizes[i] * sizes[j]`, so only half the digits of a
    remainder can be seen. A negative remainder is passed over like a vanishing one.
    """
    kept: list[int] = []
    r = np.zeros(gram.shape)
    inverse = np.zeros(gram.shape)  # R⁻¹ of the columns kept so far
    for column in range(len(gram)):
        rank = len(kept)
        # Regress the column on the kept ones. What is left of its cross-products begins with its squared remainder.
        coef = inverse[:rank, :rank] @ r[:rank, column]
        products = gram[column, column:] - r[:rank, column] @ r[:rank, column:]
        if products[0] > GRAM_NOISE * (sizes[column] + sizes[kept] @ np.abs(coef)) ** 2:
            remainder = products[0] ** 0.5
            r[rank, column:] = products / remainder
            inverse[: rank + 1, rank] = np.append(-coef, 1.0) / remainder
            kept.append(column)
    return np.array(kept, dtype=np.intp), r[: len(kept)]
