"""One step of the search for a mixed model's variances, which leads downhill whatever the curvature."""

import math

import numpy as np
from scipy.linalg import lapack

from lsmodels.common import Array
from lsmodels.errors import FitError
from lsmodels.solvers.mixed.no_residual import lacks_residual
from lsmodels.solvers.mixed.profiled_fit import ProfiledFit
from lsmodels.solvers.mixed.reml import ProfiledCriterion

# Steps are measured in `ProfiledCriterion.units`.
EIGENVALUE_FLOOR = 1e-8  # as a share of the largest; a flatter direction is one that the data doesn't determine
SADDLE_CURVATURE = 1e-4  # a curvature this far below zero is no rounding error
SADDLE_STEP = 0.3  # the least step off a saddle, where the gradient gives no length
LONGEST_STEP = 2.0  # in any direction, since the quadratic model is not to be trusted far


def newton_step(criterion: ProfiledCriterion, fit: ProfiledFit, hessian: Array) -> tuple[Array, float]:
    """Return a step downhill, and its squared decrement, which is twice the drop that it promises.

    The step is found in the Hessian's eigenbasis, where taking each eigenvalue's size makes it lead down.
    """
    units = criterion.units(fit)
    hessian, gradient = hessian * units * units[:, None], criterion.gradient(fit) * units
    if lacks_residual(criterion, fit):  # then θ may only turn
        outwards = fit.theta / units / np.linalg.norm(fit.theta / units)
        along = np.outer(outwards, outwards)
        across = np.eye(len(units)) - along
        hessian, gradient = across @ hessian @ across + along, across @ gradient
    eigenvalues, eigenvectors = _eigen(hessian)
    gradient = gradient @ eigenvectors
    step = -gradient / np.maximum(np.abs(eigenvalues), EIGENVALUE_FLOOR * max(eigenvalues[-1], 1.0))
    at_saddle = eigenvalues[0] < -SADDLE_CURVATURE
    if at_saddle and abs(step[0]) < SADDLE_STEP:  # the gradient vanishes at a variance of zero that should grow
        step[0] = math.copysign(SADDLE_STEP, step[0])
    squared_decrement = float(-gradient @ step)
    if at_saddle:
        squared_decrement -= eigenvalues[0] * step[0] ** 2
    shortening = max(np.abs(step).max() / LONGEST_STEP, 1.0)
    return units * (eigenvectors @ step) / shortening, squared_decrement


def _eigen(matrix: Array) -> tuple[Array, Array]:
    """Return a symmetric matrix's eigenvalues and vectors, without the checks that take `eigh` most of its time."""
    eigenvalues, eigenvectors, *_, failed = lapack.dsyevr(matrix, lower=True)
    if failed or not math.isfinite(eigenvalues[0]):
        raise FitError("the likelihood has no finite second derivatives by the variances; rescale the response")
    return eigenvalues, eigenvectors
