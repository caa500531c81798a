"""The Hessian of a generalised mixed model's criterion, and Newton's step and the covariance that follow from it.

It is taken along *directions* of like effect. Those of β are orthonormal under the information that β would have if
the weights stood still, and those of the other parameters are their own sizes. A column of the Hessian is a difference
of exact gradients. That information is a fair stand-in for the columns of β, which may be many, until the search ends.
"""

import math
from enum import Enum
from typing import NamedTuple

import numpy as np
from scipy import linalg

from lsmodels.common import Array
from lsmodels.solvers.factorisation import invert_upper
from lsmodels.solvers.glmm.likelihood import MarginalLikelihood, Point
from lsmodels.solvers.mixed.system import symmetric_part

DIFFERENCE = 1e-4  # in the predictors, or of a parameter's size; a central difference is then good to eight digits
LONGEST_DIFFERENCE = 1e-2  # in standard errors, along a direction that the modes follow so well that no predictor moves
RIDGE = 1e-14  # of the information's diagonal, so that rounding can't make it indefinite
LEAST_INFORMATION = 1e-200  # in place of one that has underflowed
LEAST_SIZE = 0.3  # of the standard deviation that one level's rows could reveal, which gives zero a size too

FLAT = 1e-9  # of the largest curvature; in a flatter direction a step is damped
UNDETERMINED = 1e-7  # of the largest curvature; a flatter combination of variances is held in the covariance
SADDLE_STEP = 0.3  # the least step off a saddle, where the gradient gives no length
LONGEST_STEP = 2.0  # of the variance parameters along any one eigenvector, since the quadratic model is only local


class Accuracy(Enum):
    """How a Hessian is found. The values are the share of its largest curvature that its errors can't reach."""

    CHEAP = 1e-2  # by forward differences for the variance parameters alone
    FORWARD = 1e-3
    CENTRAL = 1e-6


class DownhillStep(NamedTuple):
    move: Array
    squared_decrement: float  # twice the drop that the step promises
    at_saddle: bool


class FixedInformation(NamedTuple):
    """How the modes give way to β, at weights that stand still."""

    modes_per_coef: Array  # −∂û/∂β
    within: Array  # ∂η/∂β, with the modes following
    root: Array  # an upper triangle R, for which RᵀR is the information on β


def fixed_information(likelihood: MarginalLikelihood, point: Point) -> FixedInformation:
    """Return the information as a sum of two squares. As a difference it would cancel where the counts are large."""
    mode, system, x = point.mode, likelihood.system, likelihood.x
    modes_per_coef = mode.factorised.solve(system.gather(mode.roots, x * mode.curvature[:, None]))
    within = x - system.spread(mode.roots, modes_per_coef)
    weighted = within * np.sqrt(np.maximum(mode.curvature, 0.0))[:, None]
    information = weighted.T @ weighted + modes_per_coef.T @ modes_per_coef
    information += np.diag(RIDGE * len(information) * information.diagonal() + LEAST_INFORMATION)
    return FixedInformation(modes_per_coef, within, np.linalg.cholesky(information).T)


def resolutions(likelihood: MarginalLikelihood, point: Point) -> list[float]:
    """Return for each grouping the standard deviation of effects that a typical level's rows could reveal, up to 1."""
    total = float(np.maximum(point.mode.curvature, 0.0).sum())
    return [1 / math.sqrt(1 + total / levels) for levels, _ in likelihood.system.shapes]


def shape_resolution(point: Point) -> float:
    """Return the same for the shape, which acts as the standard deviation of an effect for each row."""
    return 1 / math.sqrt(1 + abs(float(point.mode.curvature.mean())))


class Curvature(NamedTuple):
    """The Hessian along the `directions`, which are columns. The first `coef_count` of them move β."""

    directions: Array
    hessian: Array
    coef_count: int
    accuracy: Accuracy

    def step(self, gradient: Array, held: Array | None = None) -> DownhillStep:
        """Return a step downhill that leaves `held @ parameters` as it is.

        It is found in the Hessian's eigenbasis, where taking each eigenvalue's size makes it lead down.
        """
        free = np.eye(len(gradient)) if held is None else linalg.null_space((held @ self.directions)[None])
        if not free.size:
            return DownhillStep(np.zeros(len(gradient)), 0.0, at_saddle=False)
        eigenvalues, eigenvectors = np.linalg.eigh(free.T @ self.hessian @ free)
        eigenvectors = free @ eigenvectors
        largest = max(float(np.abs(eigenvalues).max()), 1.0)
        slopes = gradient @ self.directions @ eigenvectors
        lengths = -slopes / np.maximum(np.abs(eigenvalues), FLAT * largest)
        at_saddle = bool(eigenvalues[0] < -self.accuracy.value * largest)
        if at_saddle and abs(lengths[0]) < SADDLE_STEP:  # the gradient vanishes at a variance of zero that should grow
            lengths[0] = math.copysign(SADDLE_STEP, lengths[0])
        reach = np.abs(eigenvectors[self.coef_count :] * lengths).max(axis=0)
        lengths /= np.maximum(reach / LONGEST_STEP, 1.0)
        squared_decrement = float(-slopes @ lengths - at_saddle * eigenvalues[0] * lengths[0] ** 2)
        return DownhillStep(self.directions @ (eigenvectors @ lengths), squared_decrement, at_saddle)

    def covariance_root(self) -> Array:
        """Return a matrix whose product with its transpose is the covariance of the parameters.

        At a singular fit some combinations of θ leave every variance as it is. Those are held.
        """
        count = self.coef_count
        curvatures, combinations = np.linalg.eigh(self.hessian[count:, count:])
        determined = curvatures > UNDETERMINED * max(curvatures[-1], 1.0)
        free = linalg.block_diag(np.eye(count), combinations[:, determined] / np.sqrt(curvatures[determined]))
        eigenvalues, eigenvectors = np.linalg.eigh(free.T @ self.hessian @ free)
        root: Array = self.directions @ free @ eigenvectors * np.sqrt(2 / np.maximum(np.abs(eigenvalues), RIDGE))
        return root


def curvature_at(likelihood: MarginalLikelihood, point: Point, accuracy: Accuracy) -> Curvature | None:
    """Return the curvature, or None if the criterion can't be evaluated all around the point."""
    count, fixed = likelihood.coef_count, fixed_information(likelihood, point)
    directions = np.diag(_sizes(likelihood, point))
    directions[:count, :count] = invert_upper(fixed.root)
    differences = np.copysign(DIFFERENCE, point.parameters)  # away from zero
    first = count if accuracy is Accuracy.CHEAP else 0
    if not first:
        differences[:count] = _coef_differences(point, fixed.within @ directions[:count, :count])

    hessian = 2 * np.eye(likelihood.size)
    for position in range(first, likelihood.size):
        move = differences[position] * directions[:, position]
        ahead = likelihood.beside(point, move)
        behind = likelihood.beside(point, -move) if accuracy is Accuracy.CENTRAL else point
        if ahead is None or behind is None:
            return None
        distance = differences[position] * (1 if behind is point else 2)
        hessian[position] = (ahead.gradient - behind.gradient) @ directions / distance
    hessian[:first, first:] = hessian[first:, :first].T
    return Curvature(directions, symmetric_part(hessian), count, accuracy)


def _sizes(likelihood: MarginalLikelihood, point: Point) -> Array:
    """Return the scale on which each parameter but β varies. For an entry of T it is the length of its row."""
    mode = point.mode
    by_root = [
        np.broadcast_to(np.linalg.norm(t, axis=1, keepdims=True) + LEAST_SIZE * resolution, t.shape)
        for t, resolution in zip(mode.roots, resolutions(likelihood, point), strict=True)
    ]
    of_shape = np.abs(mode.shape) + LEAST_SIZE * shape_resolution(point)
    return likelihood.joined(np.ones(likelihood.coef_count), by_root, of_shape)


def _coef_differences(point: Point, changes: Array) -> Array:
    """Return how far to go along each direction of β, given its `changes` of the predictors.

    The rows that bear the direction's information should move by `DIFFERENCE`, however far others do.
    """
    typical = np.abs(point.mode.curvature) @ np.abs(changes * changes * changes)
    differences: Array = DIFFERENCE / np.maximum(typical, DIFFERENCE / LONGEST_DIFFERENCE)
    return differences
