"""A climb that needs no derivative at the maximum itself, as a Laplace likelihood has none.

It is gradient sampling (Burke, Lewis and Overton 2005), with the samples taken where steps fail. The shortest average
of the gradients within some radius is a direction in which the function rises on all sides of a kink. If that average
is zero there is no such direction, and the radius shrinks. So the end is shown to be a maximum, not just taken for one.
"""

from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.factorisation import column_norms, vector_norm
from lsmodels.solvers.optimisers.local_model import LocalModel
from lsmodels.solvers.optimisers.objective import Objective

# Lengths and slopes are those of a `LocalModel`, so a length of 1 is about a standard error.
FIRST_RADIUS = 0.1
LAST_RADIUS = 1e-7
RADIUS_SHRINKAGE = 10
LEAST_SLOPE = 1e-6
KEPT_SLOPE = 0.1  # a step is taken if the function rises by this share of what its direction promised
TRIALS_PER_PARAMETER = 400
KINK_ERROR = 1e-5  # how far from the maximum the last radius and slope may leave the estimates


class KinkEnd(NamedTuple):
    theta: Array
    is_maximum: bool


def _steepest(gradients: list[Array], normals: Array) -> Array:
    """Return the shortest average of the gradients, to which any positive multiples of the `normals` may be added."""
    from scipy.optimize import lsq_linear

    columns = np.column_stack([*gradients, *normals])
    is_gradient = np.arange(columns.shape[1]) < len(gradients)
    target = np.append(np.zeros(len(columns)), 1.0)
    shares = lsq_linear(np.vstack([columns, is_gradient]), target, (0, np.inf), method="bvls", tol=1e-15).x
    shortest: Array = columns @ shares / shares[is_gradient].sum()
    return shortest


def climb_kinks(objective: Objective, model: LocalModel, bounds: Array) -> KinkEnd:
    """Climb from the point of a model, along its directions."""
    root_unit, free = objective.unit**0.5, model.free
    directions, theta, value = model.directions * root_unit, model.theta, model.loglik
    reach = column_norms(directions.T)
    inward = np.vstack([directions, -directions]) / np.tile(np.where(reach > 0, reach, 1.0), 2)[:, None]
    here = np.zeros(len(model.rises))  # the position along the directions
    samples = [(here, model.rises / root_unit)]  # positions, each with its gradient
    radius, last_slope, rose = FIRST_RADIUS, np.inf, False
    for _ in range(TRIALS_PER_PARAMETER * (len(here) + 1)):
        samples = [sample for sample in samples if vector_norm(sample[0] - here) <= 2 * radius]
        is_near = (np.abs(bounds - theta) <= radius * reach).ravel()
        steepest = _steepest([gradient for _, gradient in samples], inward[is_near])
        slope = vector_norm(steepest)
        is_level = slope <= max(LEAST_SLOPE, radius)
        if is_level or not slope < last_slope:
            if radius <= LAST_RADIUS:
                return KinkEnd(theta, is_level)
            radius, last_slope, rose = radius / RADIUS_SHRINKAGE, np.inf, False
            continue
        move = radius * steepest / slope
        trial = np.clip(theta + directions @ move, *bounds)
        trial_value, score = objective.value_and_score(trial)
        gradient, rise = score[free] @ directions[free] / objective.unit, trial_value - value
        last_slope = slope
        if not np.isfinite([trial_value, *gradient]).all():
            continue
        samples.append((here + move, gradient))
        wanted = KEPT_SLOPE * radius * slope
        if rise > max(wanted * objective.unit, model.unseen) or (gradient @ move > wanted and rise >= -model.unseen):
            here, theta, value, last_slope = here + move, trial, trial_value, np.inf
            radius, rose = 2 * radius if rose else radius, True
        else:
            rose = False
    return KinkEnd(theta, is_maximum=False)
