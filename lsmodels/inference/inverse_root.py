"""Products with the inverse square root of B = V(I − ZZᵀ)V, for a diagonal V and a tall Z, without forming B.

The root of a diagonal matrix less one of low rank has no such form itself. But B^(−1/2) = (2/π)∫(B + t²)⁻¹dt over
t > 0, and each of those inverses has, by Woodbury's identity. With the nodes of Hale, Higham and Trefethen (2008) the
number of them grows only with the logarithm of B's condition number.
"""

import math

import numpy as np
from scipy import special

from lsmodels.common import Array
from lsmodels.inference.influence import FULL_LEVERAGE_GAP

QUADRATURE_ERROR = 1e-12


def quadrature(least: float) -> tuple[Array, Array]:
    """Return shifts s and weights w such that Σ w/(x + s) is 1/√x for all x from `least` to 1."""
    least = min(least, 0.5)
    half = math.ceil(math.log(1 / QUADRATURE_ERROR) * (3 - math.log(least)) / (4 * math.pi**2))
    step = special.ellipkm1(least) / (2 * half)
    sn, cn, dn, _ = special.ellipj((np.arange(half) + 0.5) * step, 1 - least)
    root = math.sqrt(least)
    nodes, weights = root * sn / cn, 2 / math.pi * step * root * dn / cn**2
    # The upper nodes mirror the lower ones. The elliptic functions would give them fewer digits.
    return np.append(nodes, root / nodes) ** 2, np.append(weights, weights * root / nodes**2)


def inverse_root_times(v: Array, z: Array, columns: Array) -> tuple[Array, Array]:
    """Return B^(−1/2)·columns, and the columns less their part in B's null space, on which the inverse is zero.

    Every argument is a stack of matrices; those of `v` have one column, whose largest entry is 1. ZᵀZ is at most I.
    """
    axes, lengths, _ = np.linalg.svd(z, full_matrices=False)
    gaps = 1 - lengths**2
    is_null = gaps < FULL_LEVERAGE_GAP
    nulls = int(is_null.sum(axis=1).max())
    null_space = np.linalg.qr(axes[:, :, :nulls] / v)[0] * is_null[:, None, :nulls]

    def without_null_part(values: Array) -> Array:
        return values - null_space @ (null_space.transpose(0, 2, 1) @ values) if nulls else values

    columns = without_null_part(columns)
    # From here on each column is a row, so that the long axis comes last.
    z = np.ascontiguousarray((axes * lengths[:, None, :]).transpose(0, 2, 1))
    v, sides = v.transpose(0, 2, 1), np.ascontiguousarray(columns.transpose(0, 2, 1))
    squares, scaled_sides = v * v, sides * v
    unshifted = np.where(is_null, 0.0, gaps)[:, :, None] * np.eye(gaps.shape[1])
    diagonal_part, low_rank_part = np.zeros_like(v), np.zeros_like(sides)
    for shift, weight in zip(*quadrature(squares.min() * gaps[~is_null].min(initial=1.0)), strict=True):
        inverse = 1 / (squares + shift)
        damped = z * inverse
        core = unshifted + shift * (damped @ z.transpose(0, 2, 1))  # I − ZᵀV(V² + s)⁻¹VZ, without its cancellation
        solved = np.linalg.solve(core, damped @ scaled_sides.transpose(0, 2, 1))
        diagonal_part += weight * inverse
        low_rank_part += (weight * solved.transpose(0, 2, 1)) @ damped
    return without_null_part((diagonal_part * sides + v * low_rank_part).transpose(0, 2, 1)), columns
