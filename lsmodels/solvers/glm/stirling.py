"""The error δ of Stirling's formula, log Γ(x) = (x − ½)·log x − x + ½·log 2π + δ(x), with its derivatives.

A density that is written with δ (Loader 2000) has no differences of large log-gammas, so it keeps its digits however
large a count or a shape is. All three functions take positive numbers, and give zero at infinity.
"""

import math

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import special

from lsmodels.common import Array

SERIES_FROM = 10.0  # from here on, ten terms of the asymptotic series are exact to rounding
_POWERS = np.arange(1, 21, 2)
_SERIES = special.bernoulli(20)[2::2] / (_POWERS * (_POWERS + 1))  # δ(x) is the sum of these over x to the _POWERS


def stirling_error(x: Array) -> Array:
    """Return δ(x)."""
    values, small = _series(x, _SERIES)
    near = x[small]
    values[small] = special.gammaln(near) - (near - 0.5) * np.log(near) + near - 0.5 * math.log(2 * math.pi)
    return values


def stirling_slope(x: Array) -> Array:
    """Return x·δ′(x)."""
    values, small = _series(x, -_POWERS * _SERIES)
    near = x[small]
    values[small] = near * (special.digamma(near + 1) - np.log(near)) - 0.5
    return values


def stirling_bend(x: Array) -> Array:
    """Return x²·δ″(x)."""
    values, small = _series(x, _POWERS * (_POWERS + 1) * _SERIES)
    near = x[small]
    values[small] = near * near * special.zeta(2, near + 1) - near + 0.5
    return values


def _series(x: Array, coefficients: Array) -> tuple[Array, Array]:
    """Return a series in the odd powers of 1/x, and a mask of the values that are too small for it."""
    inverse = 1 / np.maximum(x, SERIES_FROM)
    return inverse * polyval(inverse * inverse, coefficients), x < SERIES_FROM
