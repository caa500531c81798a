"""SciPy's optimisers, which bring the parameters near a maximum. Their own verdicts count for nothing."""

import math
import warnings

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.optimisers.local_model import Slopes
from lsmodels.solvers.optimisers.objective import Objective

METHODS = ("newton", "bfgs", "nelder_mead", "annealing", "evolution")
GLOBAL_METHODS = ("annealing", "evolution")  # these search all of a box
# Where a parameter has no bound, the box ends this many times the start's size from it, or this far if that is under 1.
# It is a guess at the user's own uncertainty, and holds only the search: Newton's steps may leave the box.
UNBOUNDED_REACH = 10

IMPOSSIBLE_COST = 1e150  # stands for an infinite one, which the global methods can't compare or average
SIMPLEX_SIZE = 0.5  # of the changes in the parameters that alter a row's log-likelihood by about 1
NEAR_ENOUGH = 1e-3  # in the log-likelihood; Newton's steps do the rest


class _Cost:
    """Minus the log-likelihood at `origin + scales·z` in the parameters that aren't fixed. It keeps the best point."""

    def __init__(self, objective: Objective, start: Array, bounds: Array, origin: Array, scales: Array) -> None:
        self.objective, self.bounds, self.free = objective, bounds, bounds[0] < bounds[1]
        self.origin, self.scales = origin, scales[self.free]
        self.best, self.highest = start, objective.value(start)

    def scaled(self, theta: Array) -> Array:
        scaled: Array = (theta - self.origin)[..., self.free] / self.scales
        return scaled

    def _theta(self, z: Array) -> Array:
        theta = self.origin.copy()
        theta[self.free] += self.scales * z
        return np.clip(theta, *self.bounds)

    def _noted(self, theta: Array, loglik: float) -> float:
        if self.highest < loglik < math.inf:
            self.best, self.highest = theta, loglik
        return min(-loglik / self.objective.unit, IMPOSSIBLE_COST) if math.isfinite(loglik) else IMPOSSIBLE_COST

    def __call__(self, z: Array) -> float:
        theta = self._theta(z)
        return self._noted(theta, self.objective.value(theta))

    def with_gradient(self, z: Array) -> tuple[float, Array]:
        theta = self._theta(z)
        loglik, score = self.objective.value_and_score(theta)
        gradient = -score[self.free] * self.scales / self.objective.unit
        if not np.isfinite([loglik, *gradient]).all():  # a line search backs away from this, but stalls at a huge cost
            return (abs(self.highest) + self.objective.weight - self.highest) / self.objective.unit, np.zeros(len(z))
        return self._noted(theta, loglik), gradient


def search(method: str, objective: Objective, start: Array, bounds: Array, seed: int) -> Array:
    """Return the highest point that a method finds, which for "newton" is left at the start."""
    if method == "newton" or not (bounds[0] < bounds[1]).any():
        return start
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="scipy")
        if method in GLOBAL_METHODS:
            return _in_box(method, objective, start, search_box(start, bounds), seed)
        return _from_start(method, objective, start, bounds)


def search_box(start: Array, bounds: Array) -> Array:
    """Return the lower and the upper ends of what a global method searches."""
    reach = UNBOUNDED_REACH * np.maximum(np.abs(start), 1.0)
    return np.where(np.isinf(bounds), [start - reach, start + reach], bounds)


def _in_box(method: str, objective: Objective, start: Array, bounds: Array, seed: int) -> Array:
    from scipy import optimize

    cost = _Cost(objective, start, bounds, bounds[0], bounds[1] - bounds[0])
    first, rng = np.clip(cost.scaled(start), 0, 1), np.random.default_rng(seed)
    box = [(0.0, 1.0)] * len(first)
    if method == "annealing":
        optimize.dual_annealing(cost, box, seed=rng, x0=first, no_local_search=True)
    else:
        # SciPy's relative tolerance would depend on the constant of the log-likelihood, and a population that is
        # impossible throughout would pass any tolerance. So the search is stopped from here.
        def has_gathered(intermediate_result: optimize.OptimizeResult) -> bool:
            costs = intermediate_result.population_energies
            return bool(costs.max() < IMPOSSIBLE_COST and np.ptp(costs) < NEAR_ENOUGH)

        options = {"strategy": "rand1bin", "tol": 0, "atol": -1, "polish": False}
        optimize.differential_evolution(cost, box, seed=rng, x0=first, callback=has_gathered, **options)
    return cost.best


def _from_start(method: str, objective: Objective, start: Array, bounds: Array) -> Array:
    from scipy import optimize

    slopes = Slopes.at(objective, start, bounds)
    scales = np.maximum(np.abs(start), 1.0) if slopes is None else slopes.scales * objective.weight**0.5
    cost = _Cost(objective, start, bounds, start, scales)
    first, (lower, upper) = cost.scaled(start), cost.scaled(bounds)
    box = optimize.Bounds(lower, upper)
    if method == "nelder_mead":
        roomier = np.where(upper >= -lower, np.minimum(upper, SIMPLEX_SIZE), np.maximum(lower, -SIMPLEX_SIZE))
        options = {"initial_simplex": np.vstack([first, np.diag(roomier)]), "adaptive": len(first) > 2}
        optimize.minimize(cost, first, method="Nelder-Mead", bounds=box, options=options)
    elif np.isinf([lower, upper]).all():
        optimize.minimize(cost.with_gradient, first, method="BFGS", jac=True)
    else:
        optimize.minimize(cost.with_gradient, first, method="L-BFGS-B", jac=True, bounds=box)
    return cost.best
