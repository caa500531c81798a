"""The confidence set of Anderson and Rubin (1949), which holds its level however weak the instruments are.

If b is the true coefficient of the endogenous regressor x, the excluded instruments explain nothing of y − b·x. The
set is all b at which a test of that doesn't reject. It may be an interval, the outside of one, the whole line or empty;
under a robust covariance it may have more pieces.

Here b is measured from the estimate, so that y − b·x is r − t·x for the fit's residual r.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from lsmodels.common import Array
from lsmodels.storage.declaration import stored

# A root whose imaginary part is under this share of its size is tried as an end. Trying one too many does no harm.
NEARLY_REAL = 1e-6
SAME_ROOT = 1e-4  # rounding splits a double root, by about the square root of its own relative size
SINGULAR = 1e-12  # a covariance whose least eigenvalue is under this share of its largest has no inverse

ConfidenceSet = list[tuple[float, float]]  # disjoint intervals, from left to right


def classical_set(effects: Array, left: Array, column: int, bound: float) -> ConfidenceSet:
    """Return the t at which the instruments explain at most `bound` times what they leave of r − t·x.

    `effects` and `left` have the cross-products of what they explain and leave, with a column for each endogenous
    regressor and a last one for r. The other regressors take the coefficients that are best for t, as in the test
    of Guggenberger, Kleibergen, Mavroeidis and Chen (2012).
    """
    form = effects.T @ effects - bound * (left.T @ left)
    own, others = np.array([column, len(form) - 1]), np.delete(np.arange(len(form) - 1), column)
    among_others, across = form[np.ix_(others, others)], form[np.ix_(others, own)]
    if len(others) and np.linalg.eigvalsh(among_others)[0] <= 0:  # they can then make up for any t
        return [(-math.inf, math.inf)]
    (xx, xr), (_, rr) = form[np.ix_(own, own)] - across.T @ np.linalg.solve(among_others, across)
    return _where(lambda t: rr - 2 * t * xr + t * t * xx <= 0, _real(np.roots([xx, -2 * xr, rr])))


@stored("EffectCovariances", "of_residual", "across", "of_regressor")
@dataclass(frozen=True, eq=False)
class EffectCovariances:
    """The covariance of the instruments' effects on r − t·x, which is quadratic in t under every sandwich."""

    of_residual: Array
    across: Array  # the covariance of the effects on r with those on x, plus its transpose
    of_regressor: Array

    def at(self, t: float) -> Array:
        return self.of_residual - t * self.across + t * t * self.of_regressor

    @property
    def is_definite(self) -> bool:
        """Whether it has an inverse, which too few clusters, or two ways of them, can prevent.

        A single t without one doesn't count. An identity such as income = consumption + investment makes one.
        """
        parts = (self.of_residual, self.across, self.of_regressor)
        if not np.isfinite(parts).all():
            return False
        roots = _singular_at(*parts)
        apart = [t for t in _probes(roots) if not np.isclose(t, roots, rtol=SAME_ROOT, atol=0).any()]
        probes = [self.of_regressor, *map(self.at, apart)]
        return all(values[0] > SINGULAR * values[-1] for values in map(np.linalg.eigvalsh, probes))


def robust_set(effects: Array, covariances: EffectCovariances, bound: float) -> ConfidenceSet:
    """Return the t at which Wald's χ² for the effects on r − t·x is at most `bound`. There must be only one x.

    With g for those effects and S for their covariance, it equals the bound just where bound·S − g·gᵀ is singular. So
    all the ends are eigenvalues, and no piece can slip through a grid.
    """
    on_x, on_r = effects.T

    def accepts(t: float) -> bool:
        g = on_r - t * on_x
        return bool(np.linalg.eigvalsh(bound * covariances.at(t) - np.outer(g, g))[0] >= 0)

    ends = _singular_at(
        bound * covariances.of_residual - np.outer(on_r, on_r),
        bound * covariances.across - np.outer(on_r, on_x) - np.outer(on_x, on_r),
        bound * covariances.of_regressor - np.outer(on_x, on_x),
    )
    return _where(accepts, ends)


def _singular_at(constant: Array, linear: Array, quadratic: Array) -> list[float]:
    """Return the real t at which constant − t·linear + t²·quadratic is singular, in order."""
    sizes = np.abs(constant).max() or 1.0, np.abs(quadratic).max() or 1.0
    unit = math.sqrt(sizes[0] / sizes[1])  # of t, in which the first and the last matrix have one size
    identity, zero = np.eye(len(constant)), np.zeros(constant.shape)
    companion = np.block([[zero, identity], [-constant / sizes[0], linear * (unit / sizes[0])]])
    with np.errstate(all="ignore"):
        return _real(linalg.eigvals(companion, linalg.block_diag(identity, quadratic / sizes[1])) * unit)


def _real(roots: Array) -> list[float]:
    roots = roots[np.isfinite(roots)]
    return sorted(set(roots.real[np.abs(roots.imag) <= NEARLY_REAL * np.abs(roots)].tolist()))


def _probes(ends: Sequence[float]) -> list[float]:
    """Return a point within each of the stretches into which the ends cut the line."""
    if not ends:
        return [0.0]
    beyond = 1 + 2 * max(map(abs, ends))
    return [-beyond, *((first + second) / 2 for first, second in itertools.pairwise(ends)), beyond]


def _where(accepts: Callable[[float], bool], ends: Sequence[float]) -> ConfidenceSet:
    """Return the set in which a condition holds that can change only at these ends."""
    pieces: ConfidenceSet = []
    for (lower, upper), probe in zip(itertools.pairwise([-math.inf, *ends, math.inf]), _probes(ends), strict=True):
        if accepts(probe):
            joins_last = bool(pieces) and pieces[-1][1] == lower
            pieces.append((pieces.pop()[0] if joins_last else lower, upper))
    return pieces
