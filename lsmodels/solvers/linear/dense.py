"""Dense reductions of [A b] to a triangle, by cross-products or by QR, and R-style aliasing on that triangle."""

import functools

import numpy as np
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpocon, dpotrf

from lsmodels.common import ROUNDOFF, Array, Matrix
from lsmodels.solvers.solution import column_norms, invert_upper, r_factor
from lsmodels.solvers.sparse_products import sparse_gram

# A column is aliased when what the earlier ones leave of it is no more than rounding. Each column is allowed
# DATA_NOISE of its length as the user holds it, and SOLVER_NOISE of its length after the shift. The second covers the
# QR factorisation's own error, and numbers that went through a text file with 15 digits.
DATA_NOISE = 4 * ROUNDOFF
SOLVER_NOISE = 2.0**-45


def cross_products(x: Matrix, y: Array) -> Array:
    """[x y]ᵀ[x y]"""
    gram = np.empty((x.shape[1] + 1,) * 2)
    gram[:-1, :-1] = x.T @ x if isinstance(x, np.ndarray) else sparse_gram(x).toarray()
    gram[:-1, -1] = gram[-1, :-1] = y @ x
    gram[-1, -1] = y @ y
    return gram


def cholesky_triangle(gram: Array) -> tuple[Array, float] | None:
    """The triangle of [A b] from its cross-products, and ‖M‖₁ for unit columns; None if the factorisation fails."""
    *squares, response = gram.diagonal().tolist()
    if not (squares and min(squares) > 1e-250 and sum(squares) + response < 1e250):
        return None
    if response < 1e-250 and gram[:-1, -1].any():
        return None
    scale = np.sqrt(squares)
    r, failed = dpotrf(gram[:-1, :-1] / scale / scale[:, None])
    if failed:
        return None
    triangle = np.zeros(gram.shape)
    triangle[:-1, :-1] = r * scale
    triangle[:-1, -1] = effects = dtrsv(r, gram[-1, :-1] / scale, trans=1)
    triangle[-1, -1] = max(response - effects @ effects, 0.0) ** 0.5
    return triangle, 1 / max(dpocon(r, 1.0)[0], 1e-300)


def qr_triangle(x: Matrix, y: Array) -> Array:
    if not isinstance(x, np.ndarray):  # made dense a few rows at a time
        x, step = x.tocsr(), max(4 * x.shape[1], 4096)
        parts = (qr_triangle(x[at : at + step].toarray(), y[at : at + step]) for at in range(0, max(len(y), 1), step))
        return functools.reduce(merge_triangles, parts)
    stacked = np.empty((len(y), x.shape[1] + 1), order="F")
    stacked[:, :-1] = x
    stacked[:, -1] = y
    return r_factor(stacked)


def merge_triangles(first: Array, second: Array) -> Array:
    return r_factor(np.vstack([first, second]))


def rounding_noise(triangle: Array, shift: Array | None) -> Array:
    """For each column of A, the length below which a remainder is mere rounding."""
    r = triangle[:, :-1]
    shifted = column_norms(r)
    return SOLVER_NOISE * shifted + DATA_NOISE * (shifted if shift is None else shifted + abs(r[0, 0] * shift))


def drop_aliased(triangle: Array, noise: Array) -> tuple[Array, Array]:
    """The columns to keep, and the square triangle of those and b. Of two dependent columns the later one goes.

    Column j of R⁻¹ is the combination of columns 0…j that leaves a remainder of unit length. If the noise of the
    columns in it adds up to one, that remainder may be nothing but noise.
    """
    width = len(noise)
    with np.errstate(all="ignore"):
        regular = len(triangle) > width and triangle.diagonal()[:width].all()
        if regular and (noise @ np.abs(invert_upper(triangle[:width, :width])) < 1).all():
            return np.arange(width), triangle
        return _eliminate(triangle.copy(), noise)


def _eliminate(work: Array, noise: Array) -> tuple[Array, Array]:
    """Householder's QR, column by column, passing over the aliased ones."""
    kept: list[int] = []
    inverse = np.zeros((min(work.shape),) * 2)
    for column in range(len(noise)):
        rank = len(kept)
        below = work[rank:, column]
        remainder = column_norms(below[:, None])[0]
        combination = inverse[:rank, :rank] @ work[:rank, column]
        if not remainder > noise[column] + noise[kept] @ np.abs(combination):
            continue
        depth = np.flatnonzero(below)[-1] + 1
        if depth > 1:
            reflector = below[:depth] / remainder
            reflector[0] += np.copysign(1.0, reflector[0])
            rest = work[rank : rank + depth, column:]
            rest -= np.outer(reflector / abs(reflector[0]), reflector @ rest)
            rest[1:, 0] = 0.0
        inverse[:rank, rank] = -combination / work[rank, column]
        inverse[rank, rank] = 1 / work[rank, column]
        kept.append(column)
    rank = len(kept)
    square = np.zeros((rank + 1, rank + 1))
    square[:rank] = work[:rank, [*kept, -1]]
    square[rank, rank] = column_norms(work[rank:, -1:])[0]
    return np.array(kept, dtype=np.intp), square


def semidefinite_cholesky(gram: Array, sizes: Array) -> tuple[Array, Array]:
    """The columns that don't depend on earlier ones, and the factor's row for each of them.

    Entry (i, j) of `gram` is uncertain by some roundings of `sizes[i] * sizes[j]`, so only half the digits of a
    remainder can be seen. A negative remainder is passed over like a vanishing one.
    """
    kept: list[int] = []
    r, inverse = np.zeros(gram.shape), np.zeros(gram.shape)
    for column in range(len(gram)):
        rank = len(kept)
        combination = inverse[:rank, :rank] @ r[:rank, column]
        row = gram[column, column:] - r[:rank, column] @ r[:rank, column:]
        if row[0] > 64 * ROUNDOFF * (sizes[column] + sizes[kept] @ np.abs(combination)) ** 2:
            r[rank, column:] = row / row[0] ** 0.5
            inverse[: rank + 1, rank] = np.append(-combination, 1.0) / row[0] ** 0.5
            kept.append(column)
    return np.array(kept, dtype=np.intp), r[: len(kept)]
