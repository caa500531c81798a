"""A net's descent from a random start, until its cost settles.

Without decay the cost often has no minimum, only a valley that falls ever more slowly, so the usual test on the
gradient would never be met. Training therefore stops when progress is slow. That is no proof of a minimum:
`minimum.py` takes over from there.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.network.cost import NetPoint, NetProblem
from lsmodels.solvers.network.function import Network
from lsmodels.solvers.threads import ordered_map, stop_if_cancelled
from lsmodels.solvers.trust_region import LEAST_GAIN_RATIO, damped_step, next_radius

if TYPE_CHECKING:  # scipy.optimize is slow to import, and only large nets need it
    from scipy.optimize import OptimizeResult

# The standard deviations of a random start. The first two are of a unit's z, in widths of its activation, so that units
# bend within the data. The output weights are small, so that the net starts out nearly constant.
START_SD_OF_INPUTS = 0.6
START_SD_OF_BIAS = 0.5
START_SD_OF_OUTPUT_WEIGHTS = 0.1

WINDOW = 10  # steps over which progress is judged, since single steps along a curved valley vary widely
EXACT_FIT = 1e-12  # a cost that has fallen to this share of the first leaves nothing worth gaining
COST_ROUNDING = 1e-14  # a gain of this share of the cost can't be told from rounding
EIGENVALUE_ROUNDING = 1e-15  # nor can an eigenvalue of this share of the largest
FIRST_RADIUS = 1.0  # on standardised data the weights are of about this size

# A step of Levenberg–Marquardt costs rows × weights² and an eigendecomposition. Past either limit L-BFGS is quicker.
MOST_MARQUARDT_WEIGHTS = 400
MOST_MARQUARDT_WORK = 1e10
# A step of L-BFGS is far cheaper and gains less, so each step that `max_iter` allows buys several.
LBFGS_STEPS_PER_ITERATION = 10
LBFGS_EVALUATIONS_PER_ITERATION = 30  # which leaves room for the line searches
LBFGS_MEMORY = 20  # past steps that make up its Hessian; they cost little beside a pass over the rows
_LBFGS_AT_LIMIT = 1  # SciPy's status when the steps or the evaluations ran out


class TrainedNet(NamedTuple):
    """The end of one descent."""

    weights: Array
    cost: float
    iterations: int
    settled: bool  # False if the limit of steps cut the descent short
    exact: bool = False  # whether the cost has all but vanished


def random_weights(network: Network, seed: int, start: int) -> Array:
    """Return the weights of the start with this number: units in random directions, and an output near zero."""
    rng = np.random.default_rng([seed, start])
    activation = network.activation_function
    input_sd = START_SD_OF_INPUTS * activation.width / max(network.inputs, 1) ** 0.5
    hidden = rng.normal(size=(network.size, network.inputs + 1)) * input_sd
    hidden[:, 0] = rng.normal(size=network.size) * START_SD_OF_BIAS * activation.width
    output_weights = rng.normal(size=network.size) * START_SD_OF_OUTPUT_WEIGHTS
    output_bias = 0.0 if activation.odd else -output_weights.sum() / 2  # it cancels the units' values at z = 0
    return np.concatenate([hidden.ravel(), [output_bias], output_weights])


def train_best_of(problem: NetProblem, starts: int, seed: int, max_iter: int, tolerance: float) -> TrainedNet:
    """Train from several random starts, side by side, and return the end with the least cost."""

    def train_from(start: int) -> TrainedNet:
        return train(problem, random_weights(problem.network, seed, start), max_iter, tolerance)

    return min(ordered_map(train_from, range(starts)), key=lambda trained: trained.cost)


def train(problem: NetProblem, weights: Array, max_iter: int, tolerance: float) -> TrainedNet:
    """Descend from `weights` until `WINDOW` steps together lower the cost by less than `tolerance` of it."""
    count = problem.network.count
    with np.errstate(all="ignore"):
        if count <= MOST_MARQUARDT_WEIGHTS and len(problem.y) * count**2 <= MOST_MARQUARDT_WORK:
            return _train_by_marquardt(problem, weights, max_iter, tolerance)
        return _train_by_lbfgs(problem, weights, max_iter, tolerance)


def _train_by_marquardt(problem: NetProblem, weights: Array, max_iter: int, tolerance: float) -> TrainedNet:
    point = problem.evaluate(weights)
    costs = [point.cost]
    radius = FIRST_RADIUS
    for iteration in range(1, max_iter + 1):
        stop_if_cancelled()
        eigenvalues, eigenvectors = np.linalg.eigh(problem.gram(point))
        eigenvalues = np.maximum(eigenvalues, EIGENVALUE_ROUNDING * eigenvalues[-1])
        following, radius = trust_region_step(
            problem, point, problem.downhill(point), eigenvalues, eigenvectors, radius
        )
        if following is None:
            return TrainedNet(point.weights, point.cost, iteration, settled=True)
        point = following
        costs.append(point.cost)
        if _has_settled(costs, tolerance):
            return TrainedNet(point.weights, point.cost, iteration, settled=True, exact=_is_exact(costs))
    return TrainedNet(point.weights, point.cost, max_iter, settled=False)


def trust_region_step(
    problem: NetProblem, point: NetPoint, downhill: Array, eigenvalues: Array, eigenvectors: Array, radius: float
) -> tuple[NetPoint | None, float]:
    """Shrink the trust region until it holds a lower point. Return that, or None, and the next radius.

    The eigenvalues, in rising order, and the eigenvectors are those of half the Hessian or of a stand-in for it.
    """
    slopes = downhill @ eigenvectors
    indefinite = eigenvalues[0] < 0
    curvatures = eigenvalues - eigenvalues[0] if indefinite else eigenvalues
    curvatures = np.maximum(curvatures, EIGENVALUE_ROUNDING * eigenvalues[-1])
    while True:
        step = damped_step(curvatures, slopes, radius)
        if indefinite and step @ step < radius**2:  # at a saddle the slope is nil, and the curvature shows the way down
            step[0] = math.copysign(math.sqrt(radius**2 - step[1:] @ step[1:]), slopes[0])
        predicted = step @ (2 * slopes - eigenvalues * step)
        if not predicted > COST_ROUNDING * point.cost:
            return None, radius
        trial = problem.evaluate(point.weights + eigenvectors @ step)
        gain_ratio = (point.cost - trial.cost) / predicted
        radius = next_radius(radius, float(np.linalg.norm(step)), gain_ratio)
        if gain_ratio > LEAST_GAIN_RATIO:
            return trial, radius


def _train_by_lbfgs(problem: NetProblem, weights: Array, max_iter: int, tolerance: float) -> TrainedNet:
    from scipy.optimize import minimize

    costs = [problem.evaluate(weights).cost]

    def cost_and_gradient(trial: Array) -> tuple[float, Array]:
        point = problem.evaluate(trial)
        return point.cost, -2 * problem.downhill(point)

    def stop_when_settled(intermediate_result: "OptimizeResult") -> None:  # SciPy goes by the argument's name
        stop_if_cancelled()
        costs.append(intermediate_result.fun)
        if _has_settled(costs, tolerance):
            raise StopIteration

    options = {
        "maxiter": LBFGS_STEPS_PER_ITERATION * max_iter,
        "maxfun": LBFGS_EVALUATIONS_PER_ITERATION * max_iter,
        "maxcor": LBFGS_MEMORY,
        "ftol": 0.0,
        "gtol": 0.0,
    }
    end = minimize(cost_and_gradient, weights, jac=True, method="L-BFGS-B", callback=stop_when_settled, options=options)
    return TrainedNet(
        weights=end.x,
        cost=problem.evaluate(end.x).cost,
        iterations=int(end.nit),
        # A line search that fails, as it does at the floor of rounding, ends the descent without showing a minimum.
        settled=end.status != _LBFGS_AT_LIMIT,
        exact=_is_exact(costs),
    )


def _is_exact(costs: list[float]) -> bool:
    return costs[-1] < EXACT_FIT * costs[0]


def _has_settled(costs: list[float], tolerance: float) -> bool:
    """Return whether a descent may stop, given its cost at the start and after each step."""
    if _is_exact(costs):
        return True
    return len(costs) > WINDOW and costs[-WINDOW - 1] - costs[-1] < tolerance * costs[-1]
