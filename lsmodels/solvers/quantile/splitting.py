"""A start for a small quantile regression, by Douglas–Rachford splitting of its dual program.

The dual values must lie between τ − 1 and τ, and be orthogonal to the columns. Splitting meets the two demands in turn.
It converges far more slowly than an interior point method, but an iteration is five calls of NumPy in place of sixty,
and a few dozen of them leave the simplex only a few steps.
"""

import numpy as np
from scipy.linalg.blas import dgemv
from scipy.linalg.lapack import dpotrf, dpotrs

from lsmodels.common import Array
from lsmodels.solvers.quantile.interior import typical_size

# These decide only the time. They were tuned on the number of simplex steps that remain.
ITERATIONS_FACTOR = 0.8  # times the square root of the columns and the cube root of the rows
RELAXATION = 1.7
TYPICAL_RESIDUAL = 0.7  # to which the residuals are scaled, beside dual values that have a range of 1
FARTHEST = 30.0  # typical sizes; of a value beyond that only the sign is used, so that a miscoded one does no harm

# From the iterate z, its nearest dual values u and the residual e, this gives 2u − z and the next z before projection.
_MIXTURES = np.array([[-1.0, 2.0, 0.0], [1 - RELAXATION, RELAXATION, RELAXATION]])


def split_distances(x: Array, y: Array, tau: float, start: Array | None) -> tuple[Array, float]:
    """Return a number for each row that is smallest for those which the optimal plane is likely to pass through.

    Also return the typical size of a residual. `start` has the coefficients of a plane near the optimal one, or is None
    to begin from least squares.
    """
    count, width = x.shape
    projector = dpotrs(dpotrf(x.T.dot(x))[0], np.eye(width))[0].dot(x.T)  # takes a response to its coefficients
    if start is None:
        limit = FARTHEST * typical_size(y)
        start = projector @ np.minimum(np.maximum(y, -limit), limit)
    residual = y - x @ start
    scale = typical_size(residual) or 1.0
    residual *= TYPICAL_RESIDUAL / scale

    state, mixed = np.empty((3, count)), np.empty((2, count))
    iterate, dual, orthogonal_residual = state
    reflected, unprojected = mixed
    lower, upper = np.full(count, tau - 1), np.full(count, tau)  # NumPy takes arrays faster than numbers
    np.minimum(np.maximum(residual, -FARTHEST), FARTHEST, out=iterate)
    np.subtract(iterate, x @ (projector @ iterate), out=orthogonal_residual)
    for _ in range(int(ITERATIONS_FACTOR * width**0.5 * count ** (1 / 3))):
        np.minimum(np.maximum(iterate, lower), upper, out=dual)
        _MIXTURES.dot(state, mixed)
        iterate[:] = dgemv(-RELAXATION, x, projector.dot(reflected), 1.0, unprojected)
    # In the limit the iterate is each row's dual value plus its residual, so the basis is what lies within the bounds.
    return np.abs(iterate - (tau - 0.5)), scale
