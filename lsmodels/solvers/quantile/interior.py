"""A start for quantile regression that is nearly optimal.

This is the Frisch–Newton interior point method on the dual program, after the preprocessing of Portnoy and Koenker
(1997). The columns of `x` are orthonormal, or nearly. Simplex steps follow, so the constants here decide only how long
a fit takes and, where the optimum isn't unique, which vertex it ends at.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from lsmodels.common import Array
from lsmodels.solvers.threads import stop_if_cancelled

MOST_STEPS = 60  # a guard only, since the simplex can finish from wherever the iteration stops
BOUNDARY_FRACTION = 0.9995  # of the way to the boundary, which a step may go and still stay inside
START_MARGIN = 0.3  # of the typical residual: how far inside their bound of zero the multipliers start
TINY_LENGTH = 1e-300  # stands for the length of a row of zeros, in a division

DIRECT_ROWS = 4_000  # up to here all rows are solved at once, since sampling would save next to nothing
LEAST_REDUCTION = 3  # and so they are unless the sample is this many times smaller
# The duality gaps at which to stop. The sample's plane has a sampling error anyway, so it is solved only roughly.
DIRECT_TOLERANCE = 1e-7
SAMPLE_TOLERANCE = 2e-2
BAND_TOLERANCE = 1e-6
# A sample of m rows leaves about np/√m near enough to its plane for their side to be in doubt. The two costs balance at
# m of the order of (np)^⅔. The sample has SAMPLE_FACTOR times that, and the band BAND_FACTOR times the sample's rows.
SAMPLE_FACTOR = 1.2
BAND_FACTOR = 0.9
WIDEST_BAND = 0.5  # of the rows; a wider band would save little, so it takes them all
BAND_PROBES = 2000  # rows, about, whose distances set the width of the band
MOST_BANDS = 6  # after so many attempts the simplex is left to mend the rows that are still on the wrong side
MANY_CROSSED = 0.02  # of the band's rows; if more outside it have changed sides, it was too narrow


class _NewtonStep(NamedTuple):
    """Changes of the variables of a `_DualIterate`, and how much of them keeps those variables inside their bounds."""

    coef: Array
    a: Array
    under: Array
    over: Array
    a_length: float
    multiplier_length: float


def _step_length(first: Array, second: Array) -> float:
    """Return the longest step, at most 1, that keeps positive two vectors that a whole step shrinks by these parts."""
    worst = max(float(first.max()), float(second.max()))
    return 1 / max(worst / BOUNDARY_FRACTION, 1.0)


class _DualIterate:
    """A point inside the dual program: maximise yᵀa, with xᵀa = (1 − τ)xᵀ1 and 0 ≤ a ≤ 1.

    The coefficients are the multipliers of the equations, and the residual is split as `over − under`, the multipliers
    of the bounds. At the optimum `a` is 1 in the rows over the plane, and 0 in those under it.
    """

    def __init__(self, x: Array, y: Array, tau: float, margin: float) -> None:
        self.x = x
        self.coef = np.zeros(x.shape[1])
        self.a = np.full(len(y), 1 - tau)
        self.one_less_a = np.full(len(y), tau)
        self.over = np.maximum(y, 0) + margin
        self.under = np.maximum(-y, 0) + margin
        self._weighted_x = np.empty_like(x)

    def gap(self) -> float:
        """Return the duality gap, which is zero at the optimum."""
        return float(self.under @ self.a + self.over @ self.one_less_a)

    def newton_step(self, gap: float) -> _NewtonStep | None:
        """Return Mehrotra's step, which takes two weighted regressions on `x`, or None if those break down."""
        x, a, one_less_a, under, over = self.x, self.a, self.one_less_a, self.under, self.over
        per_a = 1 / a
        per_one_less_a = 1 / one_less_a
        under_ratio = under * per_a
        over_ratio = over * per_one_less_a
        weights = 1 / (under_ratio + over_ratio)
        weighted_x = np.multiply(x, weights[:, None], out=self._weighted_x)
        cholesky, failed = dpotrf(weighted_x.T @ x)
        if failed:
            return None

        # The predictor aims at a gap of zero.
        residual = over - under
        d_coef = dpotrs(cholesky, residual @ weighted_x)[0]
        d_a = weights * (residual - x @ d_coef)
        d_under = -under - under_ratio * d_a
        d_over = over_ratio * d_a - over
        a_growth = d_a * per_a
        one_less_a_shrinkage = d_a * per_one_less_a
        a_length = _step_length(-a_growth, one_less_a_shrinkage)
        multiplier_length = _step_length(1 + a_growth, 1 - one_less_a_shrinkage)
        gap_under = (under + multiplier_length * d_under) @ (a + a_length * d_a)
        gap_over = (over + multiplier_length * d_over) @ (one_less_a - a_length * d_a)

        # The corrector aims at a gap that is the smaller, the further the predictor got, and shared equally by all the
        # bounds. It also allows for the products of the predictor's changes, which Newton's method leaves out.
        target = ((gap_under + gap_over) / gap) ** 3 * gap / (2 * len(a))
        centred_under = (target - d_a * d_under) * per_a
        centred_over = (target + d_a * d_over) * per_one_less_a
        residual += centred_under - centred_over
        d_coef = dpotrs(cholesky, residual @ weighted_x)[0]
        if not np.isfinite(d_coef).all():
            return None
        d_a = weights * (residual - x @ d_coef)
        d_under = centred_under - under - under_ratio * d_a
        d_over = centred_over - over + over_ratio * d_a
        return _NewtonStep(
            coef=d_coef,
            a=d_a,
            under=d_under,
            over=d_over,
            a_length=_step_length(-d_a * per_a, d_a * per_one_less_a),
            multiplier_length=_step_length(-d_under / under, -d_over / over),
        )

    def move(self, step: _NewtonStep) -> None:
        """Take as much of the step as stays inside the bounds."""
        d_a = step.a_length * step.a
        self.a += d_a
        self.one_less_a -= d_a
        self.coef += step.multiplier_length * step.coef
        self.under += step.multiplier_length * step.under
        self.over += step.multiplier_length * step.over


def frisch_newton(x: Array, y: Array, tau: float, tolerance: float) -> Array:
    """Return nearly optimal coefficients, found from a start of zero.

    The iteration stops when the duality gap for each row is `tolerance` times τ(1 − τ) times the typical size of `y`.
    """
    count = len(y)
    sizes = np.abs(y)
    typical = float(np.partition(sizes, count // 2)[count // 2]) or float(sizes.mean())
    if not typical:
        return np.zeros(x.shape[1])
    iterate = _DualIterate(x, y, tau, margin=START_MARGIN * typical)
    for _ in range(MOST_STEPS):
        stop_if_cancelled()
        gap = iterate.gap()
        if not gap > tolerance * count * typical * tau * (1 - tau):
            break
        step = iterate.newton_step(gap)
        if step is None:
            break
        iterate.move(step)
    return iterate.coef


def near_optimum(x: Array, y: Array, tau: float, lengths: Array) -> Array:
    """Return nearly optimal coefficients. `lengths` are those of the rows of `x`.

    With many rows, a sample gives a first plane. Only a band of rows around it is then solved in full, since of the
    others only the side matters.
    """
    count, width = x.shape
    size = int(SAMPLE_FACTOR * (width * count) ** (2 / 3) * (4 * tau * (1 - tau)) ** (-1 / 3))
    if count <= DIRECT_ROWS or LEAST_REDUCTION * size > count:
        return frisch_newton(x, y, tau, DIRECT_TOLERANCE)

    # Half of the sample is drawn in proportion to leverage, which takes in rare levels, and half evenly.
    leverage = lengths * lengths
    chance = np.minimum((0.5 * size / width) * leverage + 0.5 * size / count, 1.0)
    sample = np.flatnonzero(np.random.default_rng(0).random(count) < chance)
    coef = frisch_newton(
        _take_rows(x, sample) / chance[sample, None], y[sample] / chance[sample], tau, SAMPLE_TOLERANCE
    )

    residual = y - x @ coef
    distance = np.abs(residual) / np.maximum(lengths, TINY_LENGTH)
    distance[chance == 1] = 0.0  # rows of such leverage are always in the band
    probes = np.sort(distance[sample[:: max(len(sample) // BAND_PROBES, 1)]])
    share = BAND_FACTOR * size / count
    misplaced = np.zeros(count, dtype=bool)
    for _ in range(MOST_BANDS):
        half_width = probes[int(share * len(probes))] if share < WIDEST_BAND else np.inf
        in_band = (distance <= half_width) | misplaced
        correction = _solve_band(x, residual, tau, in_band)
        crossed = ~in_band & ((residual - x @ correction) * residual < 0)
        crossings = np.count_nonzero(crossed)
        if crossings <= 1:  # a single row is cheaper for the simplex to mend
            break
        misplaced |= crossed
        if crossings > MANY_CROSSED * np.count_nonzero(in_band):
            share *= 2
    corrected: Array = coef + correction
    return corrected


def _solve_band(x: Array, residual: Array, tau: float, in_band: Array) -> Array:
    """Return the coefficients for `residual`, with the rows above the band summed into one, and those below it too."""
    rows = np.flatnonzero(in_band)
    sides = np.array([(residual > 0) & ~in_band, (residual < 0) & ~in_band], dtype=float)
    reduced = _take_rows(x, rows, spare=2)
    reduced[-2:] = sides @ x
    return frisch_newton(reduced, np.append(residual[rows], sides @ residual), tau, BAND_TOLERANCE)


def _take_rows(x: Array, rows: Array, spare: int = 0) -> Array:
    """Return x[rows] as a column-major matrix, followed by `spare` uninitialised rows."""
    transposed = np.empty((x.shape[1], len(rows) + spare))
    transposed[:, : len(rows)] = x.T.take(rows, axis=1)
    return transposed.T
