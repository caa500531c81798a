"""How a mixed model's fixed effects, and their covariance, depend on the variance parameters θ.

The first tells how many of their digits are right, and the second gives Satterthwaite's degrees of freedom.
"""

import numpy as np

from lsmodels.common import Array
from lsmodels.errors import FitError
from lsmodels.solvers.mixed.no_residual import lacks_residual
from lsmodels.solvers.mixed.profiled_fit import ProfiledFit
from lsmodels.solvers.mixed.reml import ProfiledCriterion
from lsmodels.solvers.mixed.system import symmetric_part

ROUNDING_MARGIN = 3.0  # for an estimate of rounding error that is itself made of roundings
# Central differences take this step, in `ProfiledCriterion.units`. Their truncation error is about its square.
CENTRAL_DIFFERENCE = 1e-4
ONE_SIDED_DIFFERENCE = 1e-6  # half as many evaluations, where those are costly, still give about six digits
# An eigenvalue of the Hessian under this share of the largest is within that error of zero, so the data does not
# determine its direction.
FLAT_EIGENVALUE = 1e-8


def coef_error(criterion: ProfiledCriterion, fit: ProfiledFit, step: Array, *, to_edge: bool = False) -> float:
    """Return how far the whitened fixed effects are from their exact values, if θ has `step` still to go.

    Large variances also cost digits to cancellation. The residuals show that, being no longer orthogonal to X. With
    `to_edge`, θ has also to grow without bound, which moves them by half their slope by log ‖θ‖.
    """
    slopes_by_theta = criterion.effect_changes(fit).T @ fit.zt_vinv_x @ fit.coef_root
    residual = criterion.conditional_residual(fit.coef, fit.effects)
    rounding = ROUNDING_MARGIN * np.linalg.norm(residual @ criterion.x @ fit.coef_root)
    beyond = np.linalg.norm(fit.theta @ slopes_by_theta) if to_edge else 0.0
    return float(np.linalg.norm(slopes_by_theta, axis=1) @ np.abs(step) + rounding + beyond)


def covariance_sensitivities(criterion: ProfiledCriterion, fit: ProfiledFit) -> Array:
    """Return the change in the fixed effects' covariance along each independent standard deviation of θ, stacked.

    As in lmerTest the information on θ is the observed one, if need be from differences of the exact gradient.
    """
    hessian_rows, covariance_slopes = [], []
    one_sided = criterion.is_costly
    difference = ONE_SIDED_DIFFERENCE if one_sided else CENTRAL_DIFFERENCE
    units = criterion.units(fit)
    for position, step in enumerate(np.diag(difference * units)):
        above = criterion.evaluate(fit.theta + step)
        below = fit if one_sided else criterion.evaluate(fit.theta - step)
        if above is None or below is None:
            raise FitError(
                "the likelihood can't be evaluated around its maximum, so Satterthwaite's degrees of freedom can't be "
                "found; simplify the random part"
            )
        distance = step[position] if one_sided else 2 * step[position]
        hessian_rows.append((criterion.gradient(above) - criterion.gradient(below)) / distance)
        covariance_slopes.append(
            (_df_times_covariance(above) - _df_times_covariance(below)) / (distance * criterion.df)
        )

    hessian = criterion.hessian(fit) if criterion.has_exact_hessian else symmetric_part(np.array(hessian_rows))
    if lacks_residual(criterion, fit):  # then only the direction of θ is estimated
        length = float(np.linalg.norm(fit.theta))
        across = np.eye(len(hessian)) - np.outer(fit.theta, fit.theta) / length**2
        hessian, units = across @ hessian @ across, np.full(len(units), length)
    # By θ itself the curvature of a large variance is tiny, however well the data determines it.
    eigenvalues, eigenvectors = np.linalg.eigh(hessian * units * units[:, None])
    determined = eigenvalues > FLAT_EIGENVALUE * max(eigenvalues[-1], 1.0)
    # The criterion is −2 times the log-likelihood, so the covariance of θ is twice the inverse of its Hessian.
    deviations = units[:, None] * eigenvectors[:, determined] * np.sqrt(2 / eigenvalues[determined])
    sensitivities: Array = np.einsum("ik,iab->kab", deviations, np.array(covariance_slopes))
    return sensitivities


def _df_times_covariance(fit: ProfiledFit) -> Array:
    """Return the covariance of the fixed effects, σ²(XᵀV⁻¹X)⁻¹, times the degrees of freedom of σ."""
    return fit.penalised_rss * fit.coef_root @ fit.coef_root.T
