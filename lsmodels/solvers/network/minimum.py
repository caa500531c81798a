"""Newton's method in a trust region, from where a net's training settled to a minimum that can be shown to be one.

Weights count as a minimum only if the cost's exact Hessian is positive definite there and Newton's steps have shrunk
to nothing. A small gradient would not do: it is also found at a saddle, and along a valley in which some weights run
to infinity, where the gains vanish but the steps keep their length.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from lsmodels.common import Array
from lsmodels.solvers.network.training import COST_ROUNDING, EXACT_FIT, LEAST_GAIN, Point, Trained, Training
from lsmodels.solvers.nonlinear.marquardt import damped, next_radius
from lsmodels.solvers.threads import stop_if_cancelled

# With decay a minimum exists, and is followed far. Without, most searches only creep along a valley.
MOST_STEPS_WITH_DECAY = 300
MOST_STEPS_WITHOUT_DECAY = 20
# The multiplications that a search may spend: a few seconds' worth for a minimum that exists, and a hundredth of a
# second's for one that may not. A step that Newton's own model vouches for is taken whatever it costs.
WORK_WITH_DECAY = 1e11
WORK_WITHOUT_DECAY = 5e7
EIGEN_WORK = 10  # an eigendecomposition takes as long as this many times weights³ multiplications in a product
MOST_FULL_STEPS = 12  # convergence is quadratic by then, so this many are ample
NEAR = 1e-12  # once a step would gain only this share of the cost, steps are judged by their shrinking instead
NEGLIGIBLE_STEP = 1e-6  # of the weights' length; steps along a valley stay far longer
ERROR_MARGIN = 3.0  # where the cost is as flat as a fourth power, Newton's step goes a third of the way
COLLINEAR = 1e-14  # inputs whose cross-products have an eigenvalue this far below the largest are collinear


class Minimum(NamedTuple):
    weights: Array
    steps: int
    error: float  # the distance left, as √(stepᵀ·gram·step); infinite if no minimum was found


def find_minimum(training: Training, trained: Trained) -> Minimum:
    """The minimum near the trained weights; or those weights as they are, if none is found."""
    point, radius, idle = training.at(trained.weights), 1.0, _idle_directions(training)
    searches, last_length, best = _affordable_steps(training), math.inf, None
    floor = EXACT_FIT * float(training.y @ training.y) * training.penalty_unit
    for count in range(searches + MOST_FULL_STEPS):
        stop_if_cancelled()
        gram, downhill = training.gram(point), training.downhill(point)
        hessian = training.hessian(point, gram) + idle
        step = _newton_step(hessian, downhill)
        if step is not None and step @ downhill <= NEAR * (point.cost + floor):
            length = float(np.linalg.norm(step))
            if length <= NEGLIGIBLE_STEP * (1 + np.linalg.norm(point.theta)):
                best = Minimum(point.theta, count, ERROR_MARGIN * math.sqrt(abs(step @ gram @ step)))
            if not length < 0.75 * last_length:
                break
            point, last_length = training.at(point.theta + step), length
            continue
        following = None if step is None else _full_step(training, point, step, downhill)
        if following is None and count < searches and np.isfinite(hessian).all():
            following, radius = _step_within(training, point, hessian, downhill, radius)
        if following is None:
            break
        point, last_length, best = following, math.inf, None
    if best is not None:
        return best
    if training.decay:
        return Minimum(point.theta, count, math.inf)
    return Minimum(trained.weights, 0, math.inf)  # further down a valley the weights are only wilder


def _affordable_steps(training: Training) -> int:
    count = training.network.count
    work = len(training.y) * count**2 + EIGEN_WORK * count**3
    if training.decay:
        return min(MOST_STEPS_WITH_DECAY, int(WORK_WITH_DECAY / work))
    return min(MOST_STEPS_WITHOUT_DECAY, int(WORK_WITHOUT_DECAY / work))


def _idle_directions(training: Training) -> Array | float:
    """A curvature for the changes of weights that collinear inputs leave without any effect, to hold them still."""
    if training.decay:
        return 0.0
    net = training.network
    values, vectors = np.linalg.eigh(training.x @ training.x.T)
    null = vectors[:, values < COLLINEAR * values[-1]]
    if not null.size:
        return 0.0
    within_unit = null @ null.T * (len(training.y) * training.penalty_unit)
    return np.pad(np.kron(np.eye(net.size), within_unit), (0, net.size + 1))


def _newton_step(hessian: Array, downhill: Array) -> Array | None:
    """None unless the Hessian is positive definite."""
    factorisation, failed = linalg.lapack.dpotrf(hessian)
    if failed:
        return None
    step = linalg.lapack.dpotrs(factorisation, downhill)[0]
    return step if np.isfinite(step).all() else None


def _full_step(training: Training, point: Point, step: Array, downhill: Array) -> Point | None:
    """Where Newton's step leads, if it gains at least half of what it promises."""
    trial = training.at(point.theta + step)
    return trial if point.cost - trial.cost > 0.5 * (step @ downhill) else None


def _step_within(
    training: Training, point: Point, hessian: Array, downhill: Array, radius: float
) -> tuple[Point | None, float]:
    """A lower point, if the trust region can be shrunk until it holds one, and the next radius."""
    values, vectors = np.linalg.eigh(hessian)
    slopes = downhill @ vectors
    shifted = np.maximum(values - min(values[0], 0.0), 1e-15 * values[-1])
    while True:
        z = damped(shifted, slopes, radius)
        if values[0] < 0 and z @ z < radius**2:  # at a saddle the slope is nil, and the curvature shows the way down
            z[0] = math.copysign(math.sqrt(radius**2 - z[1:] @ z[1:]), slopes[0])
        predicted = z @ (2 * slopes - values * z)
        if not predicted > COST_ROUNDING * point.cost:
            return None, radius
        trial = training.at(point.theta + vectors @ z)
        gain = (point.cost - trial.cost) / predicted
        radius = next_radius(radius, float(np.linalg.norm(z)), gain)
        if gain > LEAST_GAIN:
            return trial, radius
