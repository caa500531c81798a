"""P-values and intervals that hold for a whole family of comparisons at once.

Tukey's and Dunnett's methods refer each t statistic to the distribution of the largest of the family's. For normal
statistics, let the *inflation* R(w) be the chance that any exceeds w in size, over the chance that a given one does. It
rises smoothly from 1 to the number of comparisons, so a short table of it serves every w. With an estimated scale s,

    P(any |T| > t) = P(|T| > t) · E[R(t·s) | |T| > t]

which keeps its relative accuracy however small it is. SciPy's studentised range doesn't, and takes a hundred times as
long for each value, which matters where each of many comparisons has its own degrees of freedom.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from lsmodels.common import Array
from lsmodels.inference.hypotheses import critical_value, two_sided_p

LARGEST_DEVIATE = 30.0  # beyond this, R has reached its limit, and the normal tail is about to underflow
# R is tabulated at these deviates, which lie closest where it bends most. Interpolation then keeps about eight digits.
_DEVIATES = LARGEST_DEVIATE * np.sinh(np.linspace(0, 3, 400)) / np.sinh(3)
_FEW_DEVIATES = _DEVIATES[::7]  # where R is only sampled, and has three or four digits

# The trapezoidal rule is exact to rounding for a bell-shaped integrand with two points or more to a standard deviation.
NORMAL_STEP = 0.05
POINTS_PER_SD = 5  # where the integrand's width is known; a product of many comparisons is steeper than one
NORMAL_REACH = 9.0  # standard deviations, beyond which the normal density is below rounding
SCALE_POINTS = 500  # of the integral over log s
LONG_TAIL = 55.0  # on ν degrees of freedom, log s reaches this many standard deviations over √ν further to the left
STATISTICS_AT_ONCE = 2_000  # which keeps the work's arrays to 8 MB

PRODUCT_TOLERANCE = 1e-6  # correlations this close to products of one number for each comparison are taken for those
SAMPLE_BITS = (
    16  # other correlations are sampled at 2^16 Sobol points, which gives p-values to about 0.2% of their size
)


def bonferroni(p_values: Array) -> Array:
    adjusted: Array = np.minimum(len(p_values) * p_values, 1.0)
    return adjusted


def holm(p_values: Array) -> Array:
    """Return Holm's (1979) p-values: the k-th smallest of m is multiplied by m − k + 1, and none overtakes the next."""
    order = np.argsort(p_values, kind="stable")
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.arange(len(order), 0, -1) * p_values[order])
    capped: Array = np.minimum(adjusted, 1.0)
    return capped


@dataclass(frozen=True)
class LargestStatistic:
    """The distribution of the largest in size of some t statistics, which share their estimate of the scale."""

    comparisons: int
    log_inflation: Callable[[Array], Array]

    @staticmethod
    def tabulated(comparisons: int, deviates: Array, inflation: Array) -> "LargestStatistic":
        from scipy.interpolate import CubicSpline

        return LargestStatistic(comparisons, CubicSpline(deviates, np.log(inflation)))

    def _inflation(self, deviates: Array) -> Array:
        inflation: Array = np.exp(self.log_inflation(np.minimum(deviates, LARGEST_DEVIATE)))
        return inflation

    def p_values(self, statistics: Array, df: Array) -> Array:
        """Return the chance that the largest exceeds each statistic in size, on that statistic's degrees of freedom."""
        sizes = np.abs(statistics)
        inflation = self._inflation(sizes)
        with_scale = np.flatnonzero(np.isfinite(df))
        for start in range(0, len(with_scale), STATISTICS_AT_ONCE):
            rows = with_scale[start : start + STATISTICS_AT_ONCE]
            inflation[rows] = self._mean_inflation(sizes[rows, None], df[rows, None])
        p_values: Array = np.minimum(two_sided_p(sizes, df) * inflation.clip(1, self.comparisons), 1.0)
        return p_values

    def _mean_inflation(self, t: Array, df: Array) -> Array:
        """Return E[R(t·s) | |T| > t], by integrating over log s around its likeliest value under that condition."""
        likeliest_square = df / (df + t * t)
        left, right = -NORMAL_REACH - LONG_TAIL / np.sqrt(df), 2 * NORMAL_REACH
        from_likeliest = (left + (right - left) * np.linspace(0, 1, SCALE_POINTS)) / np.sqrt(2 * df)
        deviates = t * np.sqrt(likeliest_square) * np.exp(from_likeliest)
        log_density = df * (from_likeliest - likeliest_square * np.expm1(2 * from_likeliest) / 2)
        weights = special.softmax(log_density + special.log_ndtr(-deviates), axis=1)
        mean: Array = (weights * self._inflation(deviates)).sum(axis=1)
        return mean

    def critical_values(self, level: float, df: Array) -> Array:
        """Return how many standard errors each interval must reach, for all to cover with this probability."""
        from scipy.optimize import newton

        distinct, which = np.unique(df, return_inverse=True)
        distinct = np.append(distinct, np.inf)  # SciPy treats a single equation in another way

        def excess(log_multiples: Array) -> Array:
            log_ratio: Array = np.log(self.p_values(np.exp(log_multiples), distinct) / (1 - level))
            return log_ratio

        by_bonferroni = np.log(critical_value(1 - (1 - level) / self.comparisons, distinct))
        multiples: Array = np.exp(newton(excess, by_bonferroni, tol=1e-9))[which]
        return multiples


def _normal_points(step: float) -> tuple[Array, Array]:
    """Return points from the normal distribution's left tail to beyond every deviate, with their masses."""
    z = step * np.arange(-round(NORMAL_REACH / step), (NORMAL_REACH + LARGEST_DEVIATE) / step)
    return z, step * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


@lru_cache(maxsize=32)
def tukey(means: int) -> LargestStatistic:
    """Return the distribution for all differences of so many independent means of one variance (Tukey 1953).

    With unequal variances it is conservative (Hayter 1984). If the largest mean is z, the range exceeds r unless all
    the others lie above z − r.
    """
    z, masses = _normal_points(NORMAL_STEP)
    below = special.ndtr(z)
    far_below = special.ndtr(z - np.sqrt(2) * _DEVIATES[:, None])
    with np.errstate(divide="ignore"):
        any_far_below = -np.expm1((means - 1) * np.log1p(-far_below / below))
    tail = any_far_below @ (means * below ** (means - 1) * masses)
    return LargestStatistic.tabulated(means * (means - 1) // 2, _DEVIATES, tail / (2 * special.ndtr(-_DEVIATES)))


def dunnett(covariance: Array) -> LargestStatistic:
    """Return the distribution for estimates with this covariance, such as differences from a control (Dunnett 1955)."""
    sd = np.sqrt(covariance.diagonal())
    correlation = covariance / np.outer(sd, sd)
    loadings = _common_loadings(correlation)
    if loadings is None:
        return LargestStatistic.tabulated(len(sd), _FEW_DEVIATES, _sampled_inflation(correlation))
    return LargestStatistic.tabulated(len(sd), _DEVIATES, _inflation_given_common_part(loadings))


def _common_loadings(correlation: Array) -> Array | None:
    """Return λ such that each correlation is λᵢλⱼ, as for independent means less one control; or else None."""
    count = len(correlation)
    with np.errstate(all="ignore"):
        logs = np.log(np.abs(correlation))  # for three or more, a row's sum is (count − 2)·log λᵢ + Σ log λ
        total = logs.sum() / (2 * (count - 1))
        loadings = np.exp((logs.sum(axis=1) - total) / (count - 2) if count > 2 else np.full(2, total / 2))
        products = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
        fits = np.abs(products - (correlation if count > 2 else np.abs(correlation))).max() < PRODUCT_TOLERANCE
    is_smooth = 1 - loadings.max() ** 2 > (2 * NORMAL_STEP) ** 2
    return loadings if fits and is_smooth else None


def _inflation_given_common_part(loadings: Array) -> Array:
    """Return R where statistic i is λᵢz plus a part of its own, so that all are independent given z."""
    z, masses = _normal_points(max(np.sqrt(1 - loadings.max() ** 2) / POINTS_PER_SD, NORMAL_STEP))
    masses = (1 + np.sign(z)) * masses  # the integrand is symmetric about zero
    z, masses, w = z[masses > 0], masses[masses > 0], _DEVIATES[:, None]
    log_all_within = np.zeros((len(w), len(z)))
    for loading, repeats in zip(*np.unique(loadings.round(12), return_counts=True), strict=True):
        own_sd = np.sqrt(1 - loading**2)
        beyond = special.ndtr((loading * z - w) / own_sd) + special.ndtr((-loading * z - w) / own_sd)
        with np.errstate(divide="ignore"):
            log_all_within += repeats * np.log1p(-np.minimum(beyond, 1.0))
    inflation: Array = -np.expm1(log_all_within) @ masses / (2 * special.ndtr(-_DEVIATES))
    return inflation


def _sampled_inflation(correlation: Array) -> Array:
    """Return R for any correlations, at the few deviates (Owen, Maximov and Chertkov 2019).

    Given that statistic i exceeds w, let N be the number that do. Then R is the sum over i of E[1/N]. The points are
    always the same, so the result is too.
    """
    from scipy.stats import qmc

    count = len(correlation)
    variances, axes = np.linalg.eigh(correlation)
    root = axes * np.sqrt(np.maximum(variances, 0.0))
    bits = max(SAMPLE_BITS - (count - 1).bit_length(), SAMPLE_BITS // 2)
    uniform = qmc.Sobol(count + 1, seed=0).random_base2(bits).clip(1e-12, 1 - 1e-12)
    statistics = special.ndtri(uniform[:, 1:]) @ root.T
    exceeding = -special.ndtri(uniform[:, :1] * special.ndtr(-_FEW_DEVIATES))  # a column for each deviate
    inflation = np.zeros(len(_FEW_DEVIATES))
    for given in range(count):
        slopes = np.delete(correlation[given], given)
        independent_parts = np.delete(statistics, given, axis=1) - statistics[:, [given]] * slopes
        for position, deviate in enumerate(_FEW_DEVIATES):
            others = np.abs(independent_parts + exceeding[:, [position]] * slopes) > deviate
            inflation[position] += np.mean(1 / (1 + others.sum(axis=1)))
    return inflation
