"""A residual variance of zero, which is a valid estimate where related levels have one row each: a heritability of 1.

θ is in units of σ, so that edge lies at infinity. The criterion levels off towards it as 1/‖θ‖², while its rounding
grows as ‖θ‖². So the edge is taken to be reached where both are negligible, and θ may then turn but not grow.
"""

import numpy as np

from lsmodels.common import ROUNDOFF
from lsmodels.solvers.mixed.profiled_fit import ProfiledFit
from lsmodels.solvers.mixed.reml import ProfiledCriterion

EDGE = 2e3  # the length of θ there, at which the residual has under a millionth of the variance
# The most slope and curvature that the criterion may have by log ‖θ‖. If any rows tell of a residual variance, however
# small, one of those is 1 or more.
LEVEL = 0.05
# A straight line in σ² errs by about the square of the slope by log ‖θ‖ at which it starts. That slope can also be
# small by chance, so the line never starts before the residual's share is a ten-thousandth.
LINEAR_SLOPE = 3e-3
LEAST_LINEAR = 100.0


def lacks_residual(criterion: ProfiledCriterion, fit: ProfiledFit) -> bool:
    """Return whether the fit is at that edge, and a residual variance would not lower the criterion."""
    if not _is_level(criterion, fit):
        return False
    return bool(fit.theta @ criterion.gradient(fit) < rounding_at(criterion, float(np.linalg.norm(fit.theta))))


def _is_level(criterion: ProfiledCriterion, fit: ProfiledFit) -> bool:
    theta = fit.theta
    if not criterion.has_related_levels or np.linalg.norm(theta) < EDGE:
        return False
    return bool(max(abs(theta @ criterion.gradient(fit)), abs(theta @ criterion.information(fit) @ theta)) < LEVEL)


def is_unbounded(criterion: ProfiledCriterion, fit: ProfiledFit) -> bool:
    """Return whether the fit has passed that edge on a likelihood that rises for ever.

    It does so where a covariance is singular and the fixed effects fit its null space, as an intercept does for a
    centred genomic matrix. Each such dimension takes 2·log ‖θ‖ from the criterion, and no residual is left to resist.
    """
    theta = fit.theta
    if criterion.reml or not criterion.has_related_levels or np.linalg.norm(theta) < EDGE:
        return False
    return bool(theta @ criterion.gradient(fit) < -1 and _noise_df(criterion, fit) < 1 / 2)


def _noise_df(criterion: ProfiledCriterion, fit: ProfiledFit) -> float:
    """Return the degrees of freedom that neither the random nor the fixed effects have taken from the residuals."""
    split = criterion.system.split
    by_grouping = zip(
        fit.roots, fit.expected, split(fit.zt_vinv_x @ fit.coef_root), split(fit.related_x @ fit.coef_root), strict=True
    )
    taken = sum(
        np.sum(t @ t.T * (expected - np.einsum("lap,lbp->ab", own, related)))
        for t, expected, own, related in by_grouping
    )
    return float(criterion.df - criterion.x.shape[1] - taken)


def linear_beyond(criterion: ProfiledCriterion, fit: ProfiledFit) -> float | None:
    """Return a length of θ from which on the criterion is linear in σ²; None if it has no edge beyond this fit."""
    if not criterion.has_related_levels:
        return None
    beyond = criterion.evaluate(2 * EDGE * fit.theta / np.linalg.norm(fit.theta))
    if beyond is None or not _is_level(criterion, beyond):
        return None
    slope = abs(beyond.theta @ criterion.gradient(beyond))
    return float(np.clip(2 * EDGE * np.sqrt(slope / LINEAR_SLOPE), LEAST_LINEAR, EDGE))


def rounding_at(criterion: ProfiledCriterion, length: float) -> float:
    """Return the size of the criterion's rounding error where θ is this long."""
    return criterion.df * ROUNDOFF * length**2
