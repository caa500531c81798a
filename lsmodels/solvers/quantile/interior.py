"""A start for quantile regression that is nearly optimal: the Frisch–Newton interior point method on the dual program,
after the preprocessing of Portnoy and Koenker (1997). The columns of `x` are orthonormal, or nearly.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from lsmodels.common import Array
from lsmodels.solvers.threads import stop_if_cancelled

DIRECT_ROWS = 4_000
MOST_STEPS = 60


def _to_boundary(*ratios: Array) -> float:
    """The longest step, at most 1, that keeps positive what shrinks by these fractions."""
    return 1 / max(max(float(ratio.max()) for ratio in ratios) / 0.9995, 1.0)


def frisch_newton(x: Array, y: Array, tau: float, tolerance: float) -> Array:
    """Maximise yᵀa with xᵀa = (1 − τ)xᵀ1 and 0 ≤ a ≤ 1, by Mehrotra's method, from coefficients of zero.

    The residual is split as `over − under`, the multipliers of `1 − a` and of `a`. The iteration stops when the mean
    complementarity is `tolerance` times the typical residual.
    """
    count, coef = len(y), np.zeros(x.shape[1])
    sizes = np.abs(y)
    typical = float(np.partition(sizes, count // 2)[count // 2]) or float(sizes.mean())
    if not typical:
        return coef
    a, rest = np.full(count, 1 - tau), np.full(count, tau)
    over, under = np.maximum(y, 0) + 0.3 * typical, np.maximum(-y, 0) + 0.3 * typical
    scaled = np.empty_like(x)
    for _ in range(MOST_STEPS):
        stop_if_cancelled()
        gap = under @ a + over @ rest
        if not gap > tolerance * count * typical * tau * (1 - tau):
            break
        per_a, per_rest, residual = 1 / a, 1 / rest, over - under
        low, high = under * per_a, over * per_rest
        weights = 1 / (low + high)
        np.multiply(x, weights[:, None], out=scaled)
        factorisation, failed = dpotrf(scaled.T @ x)
        if failed:
            break
        step = dpotrs(factorisation, residual @ scaled)[0]
        da = weights * (residual - x @ step)
        down, up = da * per_a, da * per_rest
        primal, dual = _to_boundary(-down, up), _to_boundary(1 + down, 1 - up)
        d_under, d_over = -under - low * da, high * da - over
        reached = (under + dual * d_under) @ (a + primal * da) + (over + dual * d_over) @ (rest - primal * da)
        target = (reached / gap) ** 3 * gap / (2 * count)
        centre_under, centre_over = (target - da * d_under) * per_a, (target + da * d_over) * per_rest
        residual += centre_under - centre_over
        step = dpotrs(factorisation, residual @ scaled)[0]
        da = weights * (residual - x @ step)
        d_under, d_over = centre_under - under - low * da, centre_over - over + high * da
        primal, dual = _to_boundary(-da * per_a, da * per_rest), _to_boundary(-d_under / under, -d_over / over)
        if not np.isfinite(step).all():
            break
        da *= primal
        a += da
        rest -= da
        coef += dual * step
        under += dual * d_under
        over += dual * d_over
    return coef


def _rows(x: Array, chosen: Array, spare: int = 0) -> Array:
    out = np.empty((x.shape[1], len(chosen) + spare))
    out[:, : len(chosen)] = x.T.take(chosen, axis=1)
    return out.T


def near_optimum(x: Array, y: Array, tau: float, lengths: Array) -> Array:
    """`lengths` are those of the rows of `x`.

    A sample gives a first plane. Rows far above it, and far below, are each summed into one row, since only their side
    matters. Sampling in proportion to leverage takes in rare levels, and doesn't depend on the rows' order.
    """
    count, width = x.shape
    size = int(1.2 * (width * count) ** (2 / 3) * (4 * tau * (1 - tau)) ** (-1 / 3))
    if count <= DIRECT_ROWS or 3 * size > count:
        return frisch_newton(x, y, tau, 1e-7)
    leverage = lengths * lengths
    chance = np.minimum((0.5 * size / width) * leverage + 0.5 * size / count, 1.0)
    sample = np.flatnonzero(np.random.default_rng(0).random(count) < chance)
    coef = frisch_newton(_rows(x, sample) / chance[sample, None], y[sample] / chance[sample], tau, 2e-2)
    first = y - x @ coef
    distance = np.abs(first) / np.maximum(lengths, 1e-300)
    distance[chance == 1] = 0.0
    probe = np.sort(distance[sample[:: max(len(sample) // 2000, 1)]])
    share, wrong = 0.9 * size / count, np.zeros(count, dtype=bool)
    for _ in range(6):
        band = probe[int(share * len(probe))] if share < 0.5 else np.inf
        near = (distance <= band) | wrong
        sides = np.array([(first > 0) & ~near, (first < 0) & ~near], dtype=float)
        rows = np.flatnonzero(near)
        reduced = _rows(x, rows, 2)
        reduced[-2:] = sides @ x
        change = frisch_newton(reduced, np.append(first[rows], sides @ first), tau, 1e-6)
        crossed = ~near & ((first - x @ change) * first < 0)
        if np.count_nonzero(crossed) <= 1:
            break
        wrong |= crossed
        share *= 2 if np.count_nonzero(crossed) > 0.02 * len(rows) else 1
    return coef + change
