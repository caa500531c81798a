"""The logarithms of distribution functions, which stay accurate where the probability underflows or is nearly 1.

A `side` is 1 for the lower tail and −1 for the upper one.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from lsmodels.common import Array
from lsmodels.formula.functions.log_densities import binomial_term, poisson_term, positive
from lsmodels.formula.values import Numbers

SMALLEST_TAIL = 1e-250  # SciPy's probabilities begin to lose digits to underflow not far below this
FRACTION_TERMS = 40  # of a continued fraction; that far out in a tail, a dozen are exact to rounding


def log_one_minus_exp(x: Numbers) -> Numbers:
    """Return log(1 − exp(−x)), by whichever form keeps its digits (Maechler 2012)."""
    return np.where(x < math.log(2), np.log(-np.expm1(-x)), np.log1p(-np.exp(-x)))


def normal_hazard(x: Numbers) -> Numbers:
    """Return φ(x)/Φ(x), the inverse of Mills' ratio."""
    ratio: Numbers = math.sqrt(2 / math.pi) / special.erfcx(-x / math.sqrt(2))
    return ratio


def _logarithm(tail: Numbers, other_tail: Numbers, far_out: Callable[..., Numbers], *arguments: Numbers) -> Numbers:
    """Return the logarithm of a tail: by the other one if that is the smaller, and by `far_out` if it underflows."""
    logarithm = np.where(tail < 0.5, np.log(tail), np.log1p(-other_tail))
    if (is_far := np.asarray(tail < SMALLEST_TAIL)).any():
        logarithm[is_far] = far_out(*(np.broadcast_to(each, is_far.shape)[is_far] for each in arguments))
    return logarithm


def _far_gamma_tail(x: Array, shape: Array, side: Array) -> Numbers:
    """Return the logarithm of a tiny tail, by the continued fractions 8.9.1 and 8.9.2 of the DLMF."""
    lower = upper = np.zeros(len(x))
    for k in range(FRACTION_TERMS, 0, -1):
        lower = -(shape + k - 1) * x / (shape + 2 * k - 1 + k * x / (shape + 2 * k + lower))
        upper = (k - shape) / (1 + k / (x + upper))
    value = poisson_term(shape, x, np.log(x)) + np.log(shape) - np.log(np.where(side > 0, shape + lower, x + upper))
    return np.where(np.isinf(x), -np.inf, value)


def log_gamma_tail(x: Numbers, shape: Numbers, side: Numbers) -> Numbers:
    """Return the logarithm of a tail of the gamma distribution with a scale of 1."""
    shape = positive(shape)
    below, above = special.gammainc(shape, x), special.gammaincc(shape, x)
    tails = np.where(side > 0, below, above), np.where(side > 0, above, below)
    return _logarithm(*tails, _far_gamma_tail, x, shape, side)


def _far_beta_tail(x: Array, rest: Array, a: Array, b: Array) -> Numbers:
    """Return the logarithm of a tiny lower tail, by the continued fraction 8.17.22 of the DLMF."""
    fraction = np.zeros(len(x))
    for k in range(FRACTION_TERMS, -1, -1):
        even = (k + 1) * (b - k - 1) * x / ((a + 2 * k + 1) * (a + 2 * k + 2))
        fraction = -(a + k) * (a + b + k) * x / ((a + 2 * k) * (a + 2 * k + 1)) / (1 + even / (1 + fraction))
    return binomial_term(a, b, np.log(x), np.log(rest)) - np.log1p(a / b) - np.log1p(fraction)


def _lower_beta_tail(x: Numbers, rest: Numbers, a: Numbers, b: Numbers) -> Numbers:
    """Return the logarithm of a lower tail. `rest` is 1 − x, and only the smaller of the two has all its digits."""
    is_low = x <= rest
    near = np.where(is_low, a, b), np.where(is_low, b, a), np.minimum(x, rest)
    inner, outer = special.betainc(*near), special.betaincc(*near)
    return _logarithm(np.where(is_low, inner, outer), np.where(is_low, outer, inner), _far_beta_tail, x, rest, a, b)


def log_beta_tail(x: Numbers, a: Numbers, b: Numbers, side: Numbers) -> Numbers:
    """Return the logarithm of a tail of the beta distribution."""
    pairs = ((x, 1 - x), (1 - x, x), (positive(a), positive(b)), (positive(b), positive(a)))
    return _lower_beta_tail(*(np.where(side > 0, lower, upper) for lower, upper in pairs))


def log_t_tail(x: Numbers, df: Numbers) -> Numbers:
    """Return the logarithm of the lower tail of Student's distribution."""
    df, square = positive(df), np.square(x)
    beyond = _lower_beta_tail(1 / (1 + square / df), 1 / (1 + df / square), df / 2, 0.5) - math.log(2)
    return np.where(np.isinf(df), special.log_ndtr(x), np.where(x < 0, beyond, np.log1p(-np.exp(beyond))))
