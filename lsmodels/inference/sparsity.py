"""The covariances of a quantile regression, which rest on the density of the errors at the quantile.

They are those of Koenker (2005, section 3.4), with the choices of R's quantreg. Each takes the design with orthonormal
columns and gives the meat of `Covariance`.
"""

import math

import numpy as np
from scipy import special

from lsmodels.common import Array
from lsmodels.errors import FitError
from lsmodels.solvers.quantile.solve import solve_quantile

_SMALL = 2.0**-26


def _hall_sheather(tau: float, count: int) -> float:
    z = special.ndtri(tau)
    density = math.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)
    return (special.ndtri(0.975) ** 2 * 1.5 * density**2 / (2 * z * z + 1) / count) ** (1 / 3)


def _bandwidth(tau: float, count: int) -> float:
    width = _hall_sheather(tau, count)
    while tau - width <= 0 or tau + width >= 1:
        width /= 2
    return width


def _sandwich(x: Array, density: Array, tau: float, instead: str) -> Array:
    values, vectors = np.linalg.eigh((x * density[:, None]).T @ x) if np.isfinite(density).all() else (np.zeros(1), x)
    if len(values) and not values[0] > 1e-13 * values[-1]:
        raise FitError(
            "the density of the errors at this quantile can't be estimated, as happens with many ties or few rows, so "
            f"there are no standard errors of this kind; use with_vcov({instead!r})"
        )
    return tau * (1 - tau) * (vectors / values**2) @ vectors.T


def local(x: Array, y: Array, tau: float) -> Array:
    """Hendricks and Koenker's "nid": each row's density, from the fits at two neighbouring quantiles."""
    width = _bandwidth(tau, len(y))
    gap = x @ (solve_quantile(x, y, tau + width).coef - solve_quantile(x, y, tau - width).coef)
    small = _SMALL * min(1.0, 1e3 * float(np.abs(gap).mean()))  # quantreg's constant, unless the response is tiny
    apart = gap > max(small, 1e-12 * float(np.median(np.abs(y))))
    return _sandwich(x, np.where(apart, 2 * width / np.where(apart, gap - small, 1.0), 0.0), tau, "ker")


def kernel(x: Array, residual: Array, tau: float) -> Array:
    """Powell's "ker"."""
    width = _bandwidth(tau, len(residual))
    lower, upper = np.quantile(residual, [0.25, 0.75])
    width = (special.ndtri(tau + width) - special.ndtri(tau - width)) * min(
        residual.std(ddof=1), (upper - lower) / 1.34
    )
    with np.errstate(all="ignore"):
        density = np.exp(-0.5 * (residual / width) ** 2) / (math.sqrt(2 * math.pi) * width)
    return _sandwich(x, density, tau, "bootstrap")


def common(x: Array, residual: Array, tau: float) -> Array:
    """ "iid": one density for all rows, from the slope of the ordered residuals nearest to zero."""
    count, width = x.shape
    sizes = np.abs(residual)
    zeros = int((sizes <= _SMALL * min(1.0, sizes.mean())).sum())
    ranks = np.arange(zeros, min(zeros + max(width + 1, math.ceil(count * _hall_sheather(tau, count))) + 1, count))
    if len(ranks) < 2:
        raise FitError('too few residuals differ from zero to estimate their density; use with_vcov("bootstrap")')
    q, r = np.linalg.qr(np.column_stack([np.ones(len(ranks)), (ranks + 1) / (count - width)]))
    slope = solve_quantile(q, np.sort(residual[np.argsort(sizes, kind="stable")[ranks]]), 0.5).coef[1] / r[1, 1]
    return tau * (1 - tau) * slope**2 * np.eye(width)


def resampled(x: Array, y: Array, tau: float, draws: int, seed: int) -> Array:
    """The bootstrap with exponential weights on the rows, under which no draw loses a rare level."""
    rng = np.random.default_rng(seed)
    found = []
    for _ in range(draws):
        weights = rng.standard_exponential(len(y))
        found.append(solve_quantile(x * weights[:, None], y * weights, tau).coef)
    return np.atleast_2d(np.cov(np.array(found).T))
