"""The covariances of a quantile regression, which rest on the density of the errors at the quantile.

They are those of Koenker (2005, section 3.4), with the choices of R's quantreg. The *sparsity* is the reciprocal of
that density, and so the slope of the errors' quantile function. Each function here takes a design `x` with orthonormal
columns. Most return the *bread* H⁻¹, where H = xᵀ·diag(density)·x. The coefficients at quantiles τ ≤ τ′ then have the
covariance τ(1 − τ′)·H⁻¹H′⁻¹, which for those columns is the meat of `Covariance`.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from lsmodels.common import Array
from lsmodels.errors import FitError
from lsmodels.solvers.quantile.interior import median_size
from lsmodels.solvers.quantile.solve import row_lengths, solve_near, solve_quantile

BANDWIDTH_QUANTILE = 0.975  # Hall and Sheather's bandwidth is the best one for 95% intervals
IQR_PER_SD = 1.34  # of a normal distribution, rounded as in quantreg so that the results agree
# Like quantreg, this takes a residual or a gap between two fits for zero below the root of the machine's precision.
# That threshold ignores the response's units, so it is lowered for a tiny response.
ZERO = 2.0**-26
TINY_GAP_MULTIPLE = 1e3  # the threshold for a gap is at most ZERO times this multiple of the mean gap
GAP_ROUNDING = 1e-12  # and for a huge response, a gap of this share of it is only rounding
NOISE_SHARE = 2.0**-5  # and so is one of this share of the bound on the planes' rounding, as where they are the same
SINGULAR = 1e-13  # the densities leave some direction undetermined if an eigenvalue is this far below the largest
BLOCK_ROWS = 2048  # that are weighted at a time, so that they stay in the cache


def nid_bread(x: Array, y: Array, tau: float, coef: Array) -> Array:
    """Return Hendricks and Koenker's "nid", which takes each row's density from fits at two neighbouring quantiles.

    Those start from `coef`, the fit at `tau`.
    """
    bandwidth = _bandwidth(tau, len(y))
    lower, upper = solve_near(x, y, (tau - bandwidth, tau + bandwidth), coef)
    gap = x @ (upper.coef - lower.coef)
    zero = ZERO * min(1.0, TINY_GAP_MULTIPLE * float(np.abs(gap).sum()) / len(y))
    rounding = NOISE_SHARE * (lower.noise + upper.noise) * row_lengths(x)
    apart = gap > np.maximum(rounding, max(zero, GAP_ROUNDING * median_size(y)))  # the fits may touch or cross in a row
    density = np.divide(2 * bandwidth, gap - zero, out=np.zeros(len(y)), where=apart)
    return _bread(x, density, alternative="ker")


def kernel_bread(x: Array, residual: Array, tau: float) -> Array:
    """Return Powell's "ker", which takes each row's density from a normal kernel at its residual."""
    bandwidth = _bandwidth(tau, len(residual))
    lower, upper = np.quantile(residual, [0.25, 0.75])
    robust_sd = min(residual.std(ddof=1), (upper - lower) / IQR_PER_SD)
    kernel_sd = (special.ndtri(tau + bandwidth) - special.ndtri(tau - bandwidth)) * robust_sd
    with np.errstate(all="ignore"):
        density = np.exp(-0.5 * (residual / kernel_sd) ** 2) / (math.sqrt(2 * math.pi) * kernel_sd)
    return _bread(x, density, alternative="bootstrap")


def iid_bread(x: Array, residual: Array, tau: float) -> Array:
    """Return "iid", which has one sparsity for all rows: the slope of the ordered residuals nearest to zero."""
    count, width = x.shape
    sizes = np.abs(residual)
    zeros = int((sizes <= ZERO * min(1.0, sizes.mean())).sum())  # the fit passes through these, so they say nothing
    window = max(width + 1, math.ceil(count * _hall_sheather(tau, count)))
    ranks = np.arange(zeros, min(zeros + window + 1, count))
    if len(ranks) < 2:
        raise FitError('too few residuals differ from zero to estimate their density; use with_vcov("bootstrap")')
    nearest = np.sort(residual[np.argsort(sizes, kind="stable")[ranks]])
    # The slope is that of a median regression on their probabilities, whose solver wants orthonormal columns.
    q, r = np.linalg.qr(np.column_stack([np.ones(len(ranks)), (ranks + 1) / (count - width)]))
    sparsity = solve_quantile(q, nearest, 0.5).coef[1] / r[1, 1]
    bread: Array = sparsity * np.eye(width)
    return bread


def joint_meat(breads: Sequence[Array], taus: Sequence[float]) -> Array:
    """Return the covariance of the coefficients at these quantiles, one quantile's after another's."""
    stacked, tau = np.concatenate(breads), np.array(taus).repeat(len(breads[0]))
    meat: Array = np.minimum.outer(tau, tau) * (1 - np.maximum.outer(tau, tau)) * (stacked @ stacked.T)
    return meat


def bootstrap_meat(x: Array, y: Array, taus: Sequence[float], draws: int, seed: int) -> Array:
    """Return the covariance of refits with exponential weights on the rows, under which no draw loses a rare level.

    It is laid out as in `joint_meat`.
    """
    rng = np.random.default_rng(seed)
    replicates = []
    for _ in range(draws):
        weights = rng.standard_exponential(len(y))
        weighted_x, weighted_y = x * weights[:, None], y * weights
        replicates.append(np.concatenate([solve_quantile(weighted_x, weighted_y, tau).coef for tau in taus]))
    return np.atleast_2d(np.cov(np.array(replicates).T))


def _hall_sheather(tau: float, count: int) -> float:
    """Return Hall and Sheather's bandwidth for `count` rows, on the scale of probabilities."""
    z = special.ndtri(tau)
    density = math.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)
    return float((special.ndtri(BANDWIDTH_QUANTILE) ** 2 * 1.5 * density**2 / (2 * z * z + 1) / count) ** (1 / 3))


def _bandwidth(tau: float, count: int) -> float:
    """Return that bandwidth, halved until the quantiles on both sides of `tau` exist."""
    bandwidth = _hall_sheather(tau, count)
    while tau - bandwidth <= 0 or tau + bandwidth >= 1:
        bandwidth /= 2
    return bandwidth


def _bread(x: Array, density: Array, alternative: str) -> Array:
    """Return the bread for these densities. If H is singular, the error suggests the `alternative`."""
    if np.isfinite(density).all():
        roots, products = np.sqrt(density), np.zeros((x.shape[1], x.shape[1]))
        for start in range(0, len(x), BLOCK_ROWS):
            block = x[start : start + BLOCK_ROWS] * roots[start : start + BLOCK_ROWS, None]
            products += block.T @ block
        eigenvalues, eigenvectors = np.linalg.eigh(products)
        if not len(eigenvalues) or eigenvalues[0] > SINGULAR * eigenvalues[-1]:
            bread: Array = (eigenvectors / eigenvalues) @ eigenvectors.T
            return bread
    raise FitError(
        "the density of the errors at this quantile can't be estimated, as happens with many ties or few rows, so "
        f"there are no standard errors of this kind; use with_vcov({alternative!r})"
    )
