"""Arithmetic in about twice the working precision. A number is a pair (high, low) whose sum it is.

Sums and products of numbers follow Knuth and Dekker. Matrix products follow Ozaki, Ogita, Oishi and Rump (2012): cut
both operands into slices so short that the BLAS multiplies the leading ones without any rounding.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from lsmodels.common import Array, Matrix

Pair = tuple[Any, Any]


def two_sum(a: Any, b: Any) -> Pair:
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


def two_product(a: Any, b: Any) -> Pair:
    product = a * b
    (a1, a2), (b1, b2) = _halves(a), _halves(b)
    return product, ((a1 * b1 - product) + a1 * b2 + a2 * b1) + a2 * b2


def add_pairs(first: Pair, second: Pair) -> Pair:
    high, low = two_sum(first[0], second[0])
    return two_sum(high, low + first[1] + second[1])


def _halves(a: Array) -> Pair:
    spread = a * 134217729.0
    high = spread - (spread - a)
    return high, a - high


def _power_above(largest: Any) -> Any:
    return np.ldexp(1.0, np.frexp(largest)[1])


def _slices(high: Array, low: Any, bits: int, size: float = 1.0) -> Array:
    """Numbers of at most `size`, a power of two, as multiples of size·2^-bits, of size·2^-2bits, and what is left."""
    out = np.empty((3, *high.shape))
    first, second, rest = out[0], out[1], out[2]
    coarse, fine = size * 1.5 * 2.0 ** (52 - bits), size * 1.5 * 2.0 ** (52 - 2 * bits)
    np.add(high, coarse, out=first)
    first -= coarse
    np.subtract(high, first, out=rest)
    np.add(rest, fine, out=second)
    second -= fine
    rest -= second
    rest += low
    return out


class SlicedMatrix:
    """A block's `x`, less a shift of its columns, ready for products good to about 90 bits."""

    def __init__(self, x: Matrix, shift: Array | None) -> None:
        self.bits = (53 - max(x.shape).bit_length()) // 2
        if isinstance(x, np.ndarray):
            high, low = (x.T, 0.0) if shift is None else two_sum(x.T, -shift[:, None])
            self.scale = _power_above(np.abs(high).max(axis=1, initial=0.0))
            unit = 1 / self.scale[:, None]
            self.slices = [part.T for part in _slices(high * unit, low * unit, self.bits)]
        else:
            counts = np.diff(x.indptr)
            high, low = (x.data, 0.0) if shift is None else two_sum(x.data, -np.repeat(shift, counts))
            largest = np.zeros(x.shape[1])
            largest[counts > 0] = np.maximum.reduceat(np.abs(high), x.indptr[:-1][counts > 0])
            self.scale = _power_above(largest)
            unit = np.repeat(1 / self.scale, counts)
            parts = _slices(high * unit, low * unit, self.bits)
            self.slices = [sparse.csc_array((part, x.indices, x.indptr), shape=x.shape) for part in parts]

    def times(self, v: Pair) -> Pair:
        return self._product(self.slices, v[0] * self.scale, v[1] * self.scale)

    def transposed_times(self, v: Pair) -> Pair:
        high, low = self._product([part.T for part in self.slices], *v)
        return high * self.scale, low * self.scale

    def _product(self, slices: list[Matrix], high: Array, low: Array) -> Pair:
        parts = _slices(high, low, self.bits, math.ldexp(1.0, math.frexp(np.abs(high).max(initial=0.0))[1])).T
        first, second = (slices[0] @ parts).T, (slices[1] @ parts).T
        total, error = two_sum(first[0], first[1] + second[0])
        error += first[2] + second[1] + second[2] + slices[2] @ high
        return total, error
