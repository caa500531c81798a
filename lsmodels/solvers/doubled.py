"""Arithmetic in about twice the working precision, in which a number is held as the sum of two floats.

    two_sum(1e16, 1.0)  # high = 1e16 and low = 1.0, where a plain sum would lose the 1

Sums and products of numbers follow Knuth and Dekker. Matrix products follow Ozaki, Ogita, Oishi and Rump (2012): cut
both operands into slices so short that the BLAS multiplies the leading ones without any rounding.

The order of the operations here is the method. An expression that algebra would simplify to zero is a rounding error.
"""

import math
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from lsmodels.common import Array, Matrix

Number = TypeVar("Number", float, Array)

FLOAT_BITS = 53
SPLITTER = 2.0**27 + 1  # cuts a float into two halves of 26 bits, whose products are exact


class Doubled(NamedTuple):
    """An array of numbers, each of which is the sum of a float and the small remainder that the float can't hold."""

    high: Array
    low: Array

    @staticmethod
    def of(values: Array) -> "Doubled":
        """Return plain floats as doubled numbers."""
        return Doubled(values, np.zeros(values.shape))

    def take(self, positions: int | slice | Array) -> "Doubled":
        """Return the numbers at these positions of the first axis."""
        return Doubled(self.high[positions], self.low[positions])

    def plus(self, other: "Doubled") -> "Doubled":
        """Return the sum with other doubled numbers."""
        high, error = two_sum(self.high, other.high)
        return two_sum(high, error + self.low + other.low)

    def plus_floats(self, values: Array) -> "Doubled":
        """Return the sum with plain floats."""
        high, error = two_sum(self.high, values)
        return two_sum(high, error + self.low)

    def times_floats(self, values: Array | float) -> "Doubled":
        """Return the product with plain floats."""
        high, error = two_product(self.high, values)
        return Doubled(high, error + self.low * values)


def two_sum(a: Array, b: Array | float) -> Doubled:
    """Return a + b exactly, as the rounded sum and its error."""
    total = a + b
    b_in_total = total - a
    return Doubled(total, (a - (total - b_in_total)) + (b - b_in_total))


def two_product(a: Array, b: Array | float) -> Doubled:
    """Return a·b exactly, as the rounded product and its error."""
    product = a * b
    return Doubled(product, _product_error(a, np.asarray(b), product))


def exact_dot_terms(a: Array, b: Array) -> list[float]:
    """Return floats whose exact sum is aᵀb, for `math.fsum`. On short vectors this loop is faster than NumPy."""
    terms = []
    for left, right in zip(a.tolist(), b.tolist(), strict=True):
        if right:
            product = left * right
            terms += [product, _product_error(left, right, product)]
    return terms


def _product_error(a: Number, b: Number, product: Number) -> Number:
    """Return what rounding took from the `product` of a and b."""
    a_high, a_low = _halves(a)
    b_high, b_low = _halves(b)
    error: Number = ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low
    return error


def _halves(a: Number) -> tuple[Number, Number]:
    magnified = a * SPLITTER
    high = magnified - (magnified - a)
    return high, a - high


def powers_of_two_above(sizes: Array) -> Array:
    """Return the next power of two above each size, or one for a size of zero. To divide by it rounds nothing."""
    powers: Array = np.ldexp(1.0, np.frexp(sizes)[1])
    return powers


def _slices(high: Array, low: Array | float, bits: int, bound: float = 1.0) -> Array:
    """Cut numbers of at most `bound`, a power of two, into three parts, which are stacked along a new first axis.

    The first part is a multiple of bound·2^-bits, the second one of bound·2^-2bits, and the third is what is left.
    """
    parts = np.empty((3, *high.shape))
    first, second, rest = parts[0], parts[1], parts[2]
    # To add and then subtract 1.5·2^52 units rounds a number to a whole number of those units.
    coarse = bound * 1.5 * 2.0 ** (52 - bits)
    fine = bound * 1.5 * 2.0 ** (52 - 2 * bits)
    np.add(high, coarse, out=first)
    first -= coarse
    np.subtract(high, first, out=rest)
    np.add(rest, fine, out=second)
    second -= fine
    rest -= second
    rest += low
    return parts


def _slice_dense(x: Array, shift: Array | None, bits: int) -> tuple[Array, list[Matrix]]:
    """Return a power of two for each column of x − shift, and the slices of the columns divided by those."""
    high, low = (x.T, 0.0) if shift is None else two_sum(x.T, -shift[:, None])
    scale = powers_of_two_above(np.abs(high).max(axis=1, initial=0.0))
    reciprocal = 1 / scale[:, None]
    return scale, [part.T for part in _slices(high * reciprocal, low * reciprocal, bits)]


def _slice_sparse(x: sparse.csc_array, shift: Array | None, bits: int) -> tuple[Array, list[Matrix]]:
    """Do as `_slice_dense` does, on the stored entries."""
    counts = np.diff(x.indptr)
    high, low = (x.data, 0.0) if shift is None else two_sum(x.data, -np.repeat(shift, counts))
    largest = np.zeros(x.shape[1])
    largest[counts > 0] = np.maximum.reduceat(np.abs(high), x.indptr[:-1][counts > 0])
    scale = powers_of_two_above(largest)
    reciprocal = np.repeat(1 / scale, counts)
    parts = _slices(high * reciprocal, low * reciprocal, bits)
    return scale, [sparse.csc_array((part, x.indices, x.indptr), shape=x.shape) for part in parts]


class SlicedMatrix:
    """A block's x − shift, with the subtraction done exactly, ready for products that are good to about 90 bits."""

    def __init__(self, x: Matrix, shift: Array | None, longest_sum: int = 0) -> None:
        """`longest_sum` is for an `x` that is part of a larger matrix, whose products have so many terms."""
        # A product of two slices has twice their bits, and a sum of such products must still fit in a float.
        self.bits = (FLOAT_BITS - max(*x.shape, longest_sum).bit_length()) // 2
        if isinstance(x, np.ndarray):
            self.scale, self.slices = _slice_dense(x, shift, self.bits)
        else:
            self.scale, self.slices = _slice_sparse(x, shift, self.bits)

    def times(self, v: Doubled) -> Doubled:
        """Return (x − shift)·v."""
        return self._product(self.slices, v.high * self.scale, v.low * self.scale)

    def transposed_times(self, v: Doubled) -> Doubled:
        """Return (x − shift)ᵀ·v."""
        high, low = self._product([part.T for part in self.slices], v.high, v.low)
        return Doubled(high * self.scale, low * self.scale)

    def _product(self, slices: list[Matrix], high: Array, low: Array) -> Doubled:
        """Return the product of a sliced matrix and the vector high + low."""
        bound = math.ldexp(1.0, math.frexp(np.abs(high).max(initial=0.0))[1])
        vector_slices = _slices(high, low, self.bits, bound).T
        # Row k of each is a slice of the matrix times slice k of the vector. The three largest of these are exact.
        first = (slices[0] @ vector_slices).T
        second = (slices[1] @ vector_slices).T
        total, error = two_sum(first[0], first[1] + second[0])
        error += first[2] + second[1] + second[2] + slices[2] @ high
        return Doubled(total, error)
