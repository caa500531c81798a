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
from lsmodels.solvers.network.cost import NetPoint, NetProblem
from lsmodels.solvers.network.training import EXACT_FIT, FIRST_RADIUS, TrainedNet, trust_region_step
from lsmodels.solvers.threads import stop_if_cancelled

# With decay a minimum exists, and is followed far. Without, most searches only creep along a valley.
MOST_STEPS_WITH_DECAY = 300
MOST_STEPS_WITHOUT_DECAY = 20
# The multiplications that a search may spend: a few seconds' worth for a minimum that exists, and a hundredth of a
# second's for one that may not. A step that Newton's own model vouches for is taken whatever it costs.
WORK_WITH_DECAY = 1e11
WORK_WITHOUT_DECAY = 5e7
EIGEN_WORK = 10  # an eigendecomposition takes as long as this many times weights³ multiplications in a product
FULL_STEP_GAIN_RATIO = 0.5  # the model vouches for a full step that gains this share of what it promised
MOST_FULL_STEPS = 12  # convergence is quadratic by then, so this many are ample

INVISIBLE_GAIN = 1e-12  # once a step would gain only this share of the cost, steps are judged by their shrinking
STEP_SHRINKAGE = 0.75  # each must be shorter than this share of the last; at a fourth power's minimum it is 2/3
NEGLIGIBLE_STEP = 1e-6  # of the weights' length; steps along a valley stay far longer
ERROR_MARGIN = 3.0  # where the cost is as flat as a fourth power, Newton's step goes a third of the way
COLLINEAR = 1e-14  # inputs whose cross-products have an eigenvalue this far below the largest are collinear


class NetMinimum(NamedTuple):
    """The end of the search for a minimum."""

    weights: Array
    steps: int
    error: float  # the distance left, as √(stepᵀ·gram·step); infinite if no minimum was found


def find_minimum(problem: NetProblem, trained: TrainedNet) -> NetMinimum:
    """Return the minimum near the trained weights.

    If none is found the error is infinite. The weights are then the lowest that were reached or, without decay, the
    trained ones.
    """
    point = problem.evaluate(trained.weights)
    radius = FIRST_RADIUS
    idle_curvature = _idle_curvature(problem)
    affordable_steps = _affordable_steps(problem)
    exact_cost = EXACT_FIT * float(problem.y @ problem.y) * problem.penalty_unit
    last_length = math.inf
    minimum = None
    for steps in range(affordable_steps + MOST_FULL_STEPS):
        stop_if_cancelled()
        gram, downhill = problem.gram(point), problem.downhill(point)
        hessian = problem.hessian(point, gram) + idle_curvature
        step = _newton_step(hessian, downhill)

        if step is not None and step @ downhill <= INVISIBLE_GAIN * (point.cost + exact_cost):
            length = float(np.linalg.norm(step))
            if length <= NEGLIGIBLE_STEP * (1 + np.linalg.norm(point.weights)):
                minimum = NetMinimum(point.weights, steps, ERROR_MARGIN * math.sqrt(abs(step @ gram @ step)))
            if not length < STEP_SHRINKAGE * last_length:
                break
            point = problem.evaluate(point.weights + step)
            last_length = length
            continue

        following = None if step is None else _full_step(problem, point, step, downhill)
        if following is None and steps < affordable_steps and np.isfinite(hessian).all():
            eigenvalues, eigenvectors = np.linalg.eigh(hessian)
            following, radius = trust_region_step(problem, point, downhill, eigenvalues, eigenvectors, radius)
        if following is None:
            break
        # The cost fell visibly, so what looked like a minimum before was none.
        point = following
        last_length = math.inf
        minimum = None

    if minimum is not None:
        return minimum
    if problem.decay:
        return NetMinimum(point.weights, steps, math.inf)
    return NetMinimum(trained.weights, 0, math.inf)  # further down a valley the weights are only wilder


def _affordable_steps(problem: NetProblem) -> int:
    """Return how many steps in the trust region the search may take."""
    count = problem.network.count
    work_per_step = len(problem.y) * count**2 + EIGEN_WORK * count**3
    if problem.decay:
        return min(MOST_STEPS_WITH_DECAY, int(WORK_WITH_DECAY / work_per_step))
    return min(MOST_STEPS_WITHOUT_DECAY, int(WORK_WITHOUT_DECAY / work_per_step))


def _idle_curvature(problem: NetProblem) -> Array | float:
    """Return a term for the Hessian that holds still the changes of weights that collinear inputs make idle."""
    if problem.decay:
        return 0.0
    eigenvalues, eigenvectors = np.linalg.eigh(problem.x @ problem.x.T)
    null_space = eigenvectors[:, eigenvalues < COLLINEAR * eigenvalues[-1]]
    if not null_space.size:
        return 0.0
    size = problem.network.size
    within_unit = null_space @ null_space.T * (len(problem.y) * problem.penalty_unit)
    return np.pad(np.kron(np.eye(size), within_unit), (0, size + 1))


def _newton_step(hessian: Array, downhill: Array) -> Array | None:
    """Return Newton's step, or None unless the Hessian is positive definite."""
    cholesky, failed = linalg.lapack.dpotrf(hessian)
    if failed:
        return None
    step: Array = linalg.lapack.dpotrs(cholesky, downhill)[0]
    return step if np.isfinite(step).all() else None


def _full_step(problem: NetProblem, point: NetPoint, step: Array, downhill: Array) -> NetPoint | None:
    """Return the point that Newton's step leads to, if it gains enough of what it promises."""
    trial = problem.evaluate(point.weights + step)
    return trial if point.cost - trial.cost > FULL_STEP_GAIN_RATIO * (step @ downhill) else None
