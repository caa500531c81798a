"""Linear algebra on a small matrix for each level of a grouping, done for all the levels at once.

NumPy's stacked routines make a library call for each matrix, which for a 2 by 2 one is nearly all overhead. So here the
levels are the *last* axis, and every operation runs along it.
"""

import numpy as np
from scipy.linalg import lapack

from lsmodels.common import Array
from lsmodels.solvers.mixed.random_effects import Grouping

# Beyond NARROW columns, cross-products are quicker than QR, and a recursive QR in blocks than a plain one. The
# cross-products are used if the earlier columns leave each column WELL_APART of its squares, which loses under a digit.
NARROW = 8
WELL_APART = 0.2
BLOCK = 32
LEAST_SQUARES = np.finfo(float).tiny  # keeps a column of zeros from being divided by zero


def level_triangles(grouping: Grouping, x: Array, y: Array) -> tuple[Array, Array]:
    """Reduce each level's rows of [Z X y] to as many rows as it has effects, with the same cross-products with Z.

    Return those, as columns by rows by levels, and the triangle of what all the levels' Z leave of [X y]. The method is
    modified Gram–Schmidt, whose triangle is backward stable even for a level with dependent columns (Björck and Paige
    1992), such as one with a slope and a single row.
    """
    codes, levels, z = grouping
    size = z.shape[1]
    columns = np.empty((size + x.shape[1] + 1, len(y)))
    columns[:size], columns[size:-1], columns[-1] = z.T, x.T, y
    triangles = np.zeros((len(columns), size, levels))
    spare = np.empty(len(y))

    def sum_of_products(first: Array, second: Array) -> Array:
        return np.bincount(codes, np.multiply(first, second, out=spare), levels)

    for effect, pivot in enumerate(columns[:size]):
        triangles[effect, effect] = np.sqrt(np.maximum(sum_of_products(pivot, pivot), LEAST_SQUARES))
        pivot /= triangles[effect, effect].take(codes, out=spare, mode="clip")
        for later in range(effect + 1, len(columns)):
            triangles[later, effect] = sum_of_products(pivot, columns[later])
            triangles[later, effect].take(codes, out=spare, mode="clip")  # that mode writes in place
            columns[later] -= np.multiply(spare, pivot, out=spare)
    return triangles, triangle_of(columns[size:])


def triangle_of(columns: Array) -> Array:
    """Return the square R of a QR factorisation, for `columns` that are given as rows and may be overwritten."""
    count, length = columns.shape
    r: Array
    if count <= NARROW:
        reflected = lapack.dgeqrf(columns.T, overwrite_a=True)[0]
    else:
        gram = columns @ columns.T
        r, failed = lapack.dpotrf(gram)
        if not failed and (r.diagonal() ** 2 >= WELL_APART * gram.diagonal()).all():
            return r
        reflected = lapack.dgeqrt(min(BLOCK, count, length), columns.T, overwrite_a=True)[0]
    r = np.zeros((count, count))
    for row in range(min(count, length)):
        r[row, row:] = reflected[row, row:]
    return r


def whitening(b: Array) -> tuple[Array, Array, float]:
    """Return L⁻¹ and L⁻¹B for each level's B, where L is lower triangular and LLᵀ = I + BBᵀ, and the sum of log|LLᵀ|.

    They come from making the rows of [I B] orthonormal. In the sum itself a large B would swamp the I.
    """
    size, _, levels = b.shape
    rows = np.zeros((size, 2 * size, levels))
    rows[:, size:] = b
    squares = np.empty((size, levels))
    for position, row in enumerate(rows):
        row[position] = 1.0
        if position:
            earlier = rows[position - 1]
            rows[position:] -= np.einsum("ikl,kl->il", rows[position:], earlier)[:, None] * earlier
        row /= np.sqrt(np.einsum("kl,kl->l", row, row, out=squares[position]))
    return rows[:, :size], rows[:, size:], float(np.log(squares).sum())


def inverse_cholesky(matrices: Array) -> Array:
    """Return L⁻¹ for each level's positive definite matrix LLᵀ, or raise `LinAlgError` if one is not."""
    size, _, levels = matrices.shape
    rows = np.zeros((size, 2 * size, levels))  # elimination turns [LLᵀ I] into [Lᵀ L⁻¹]
    rows[:, :size] = matrices
    for position, row in enumerate(rows):
        row[size + position] = 1.0
        if position:
            earlier = rows[position - 1]
            rows[position:] -= earlier[position:size, None] * earlier
        if not row[position].min() > 0:
            raise np.linalg.LinAlgError
        row /= np.sqrt(row[position])
    return rows[:, size:]


def inner_products(first: Array, second: Array) -> Array:
    """Return first·secondᵀ for each level."""
    products: Array = np.einsum("ikl,jkl->ijl", first, second)
    return products


def outer_sums(blocks: Array) -> Array:
    """Return blockᵀ·block for each level."""
    sums: Array = np.einsum("kil,kjl->ijl", blocks, blocks)
    return sums


def combine(matrix: Array, blocks: Array) -> Array:
    """Return matrix·block for each level."""
    count, size, levels = blocks.shape
    combined: Array = matrix @ blocks.reshape(count, size * levels)
    return combined.reshape(len(matrix), size, levels)
