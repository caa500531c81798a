"""The Frisch–Newton interior point method for quantile regression, on the dual program (Portnoy and Koenker 1997).

The columns of `x` are orthonormal, or nearly. Simplex steps follow, so the constants here decide only how long a fit
takes and, where the optimum isn't unique, which vertex it ends at.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from lsmodels.common import Array
from lsmodels.solvers.threads import stop_if_cancelled

MOST_STEPS = 60  # a guard only, since the simplex can finish from wherever the iteration stops
BOUNDARY_FRACTION = 0.9995  # of the way to the boundary, which a step may go and still stay inside
START_MARGIN = 0.3  # of the typical residual: how far inside their bound of zero the multipliers start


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
        weighted_x = np.multiply(x, np.sqrt(weights)[:, None], out=self._weighted_x)
        cholesky, failed = dpotrf(weighted_x.T @ weighted_x)
        if failed:
            return None

        # The predictor aims at a gap of zero.
        residual = over - under
        d_coef = dpotrs(cholesky, (weights * residual) @ x)[0]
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
        d_coef = dpotrs(cholesky, (weights * residual) @ x)[0]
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


def median_size(values: Array) -> float:
    """Return the median of the values' sizes; of two middle ones, the lower."""
    sizes, middle = np.abs(values), (len(values) - 1) // 2
    sizes.partition(middle)
    return float(sizes[middle])


def typical_size(values: Array) -> float:
    """Return the median of the values' sizes, or their mean if most are zero."""
    return median_size(values) or float(np.abs(values).mean())


def frisch_newton(x: Array, y: Array, tau: float, tolerance: float) -> Array:
    """Return nearly optimal coefficients, found from a start of zero.

    The iteration stops when the duality gap for each row is `tolerance` times τ(1 − τ) times the typical size of `y`.
    """
    count = len(y)
    typical = typical_size(y)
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
