"""The special functions that the logarithms of R's densities are written with.

Each keeps its digits however large a count or a shape is, by Loader's (2000) form without differences of log-gammas,
and gives NaN for an impossible parameter. Some take a number beside its logarithm, which may be known more exactly.
"""

import math

import numpy as np
from scipy import special

from lsmodels.formula.values import Numbers
from lsmodels.solvers.glm.stirling import stirling_bend, stirling_error, stirling_slope

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
LARGE_COUNT = 100.0  # below this, the plain sum of log-gammas is right to about 1e-13, and several times as quick
WHOLE_NUMBER_TOLERANCE = 1e-7  # R's, so that a proportion times its total passes for a count


def positive(x: Numbers) -> Numbers:
    """Return x, or NaN where it isn't positive."""
    return np.where(x > 0, x, np.nan)


def times(x: Numbers, y: Numbers) -> Numbers:
    """Return the product, in which 0·∞ is 0, as in x·log(p) for an outcome that is impossible and didn't occur."""
    product = x * y
    if not np.isnan(product).any():
        return product
    return np.where(np.isnan(product) & ~np.isnan(x) & ~np.isnan(y), 0.0, product)


def not_count(x: Numbers) -> Numbers:
    """Return 1 where x is negative or a fraction, and 0 where it is a count or missing."""
    whole = np.rint(x)
    return ((whole < 0) | (np.abs(x - whole) > WHOLE_NUMBER_TOLERANCE * np.maximum(whole, 1.0))) * 1.0


def _stirling_error(x: Numbers) -> Numbers:
    return stirling_error(np.atleast_1d(x)).reshape(np.shape(x))


def digamma_excess(x: Numbers) -> Numbers:
    """Return ψ(x) − log x."""
    return (stirling_slope(np.atleast_1d(x)).reshape(np.shape(x)) - 0.5) / x


def trigamma_excess(x: Numbers) -> Numbers:
    """Return ψ′(x) − 1/x."""
    return (stirling_bend(np.atleast_1d(x)).reshape(np.shape(x)) + 0.5) / x / x


def _saddle_point(x: Numbers, mean: Numbers, log_mean: Numbers) -> Numbers:
    """Return the logarithm of mean^x·exp(−mean)/Γ(x + 1), for any x that isn't negative."""
    relative = np.divide(mean - x, x)
    log_ratio = np.where(np.abs(relative) < 0.5, np.log1p(relative), log_mean - np.log(x))
    for_positive = x * log_ratio - (mean - x) - _stirling_error(x) - 0.5 * np.log(x) - LOG_ROOT_TWO_PI
    return np.where(x == 0, 0 * np.sign(log_mean) - mean, for_positive)


def poisson_term(x: Numbers, mean: Numbers, log_mean: Numbers) -> Numbers:
    """Return the logarithm of the Poisson probability of x, which needn't be whole."""
    plain: Numbers = times(x, log_mean) - mean - special.gammaln(x + 1)
    if not np.any(x > LARGE_COUNT):
        return plain
    return np.where(x > LARGE_COUNT, _saddle_point(x, mean, log_mean), plain)


def binomial_term(successes: Numbers, failures: Numbers, log_p: Numbers, log_q: Numbers) -> Numbers:
    """Return the logarithm of the binomial probability, given those of one success and of one failure."""
    trials = successes + failures
    ways = special.gammaln(trials + 1) - special.gammaln(successes + 1) - special.gammaln(failures + 1)
    plain: Numbers = ways + times(successes, log_p) + times(failures, log_q)
    if not np.any(trials > LARGE_COUNT):
        return plain
    log_trials = np.log(trials)
    of_successes = _saddle_point(successes, trials * np.exp(log_p), log_trials + log_p)
    of_failures = _saddle_point(failures, trials * np.exp(log_q), log_trials + log_q)
    is_large = (trials > LARGE_COUNT) & (successes > 0) & (failures > 0)
    return np.where(is_large, of_successes + of_failures - _saddle_point(trials, trials, log_trials), plain)


def negative_binomial_term(x: Numbers, size: Numbers, mean: Numbers) -> Numbers:
    """Return the logarithm of the negative binomial probability, which for an infinite size is the Poisson's."""
    size, mean = positive(size), np.where(mean >= 0, mean, np.nan)
    value = binomial_term(size, x, -np.log1p(mean / size), -np.log1p(size / mean)) - np.log1p(x / size)
    if not np.isinf(size).any():
        return value
    return np.where(np.isinf(size), poisson_term(x, mean, np.log(mean)), value)


def log_t_density(x: Numbers, df: Numbers) -> Numbers:
    """Return the logarithm of Student's density, which for infinite degrees of freedom is the normal one."""
    df = positive(df)
    constant = _stirling_error((df + 1) / 2) - _stirling_error(df / 2) + (df * np.log1p(1 / df) - 1) / 2
    return np.where(np.isinf(df), -x * x / 2, constant - (df + 1) / 2 * np.log1p(x * x / df)) - LOG_ROOT_TWO_PI
