"""A net's cost with its derivatives, and the descent from a random start until the cost settles.

The cost is the sum of squares, or the deviance, plus the decay. The output's bias is not decayed, since a unit's change
of sign moves it. Settling is no proof of a minimum: `network_minimum.py` takes over from there.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from lsmodels.common import Array, lazy
from lsmodels.solvers.network.function import Activation, Network, second_derivative
from lsmodels.solvers.nonlinear.marquardt import damped, next_radius
from lsmodels.solvers.threads import ordered_map, stop_if_cancelled

# A step of Levenberg–Marquardt costs rows × weights² and an eigendecomposition. Past either limit L-BFGS is quicker.
MOST_MARQUARDT_WEIGHTS = 400
MOST_MARQUARDT_WORK = 1e10
WINDOW = 10  # steps over which progress is judged, since single steps along a curved valley vary widely
EXACT_FIT = 1e-12  # a cost that has fallen to this share of the first leaves nothing worth gaining
COST_ROUNDING = 1e-14  # a gain of this share of the cost can't be told from rounding
LEAST_GAIN = 1e-4  # a step is taken if it gains this share of what was predicted
JACOBIAN_VALUES = 2**16  # of a piece of the Jacobian, so that it is still in cache when it is multiplied


class Point(NamedTuple):
    """The cost at some weights, and what its derivatives are made from."""

    theta: Array
    cost: float
    units: Activation
    pull: Array  # −½ ∂cost/∂output, by row
    curvature: Array | None  # ½ ∂²cost/∂output², by row; None where that is 1


class Trained(NamedTuple):
    weights: Array
    cost: float
    iterations: int
    settled: bool  # False if the limit of steps cut the descent short
    exact: bool = False  # whether the cost has all but vanished


@dataclass(frozen=True, eq=False)
class Training:
    """The rows must have positive weights."""

    network: Network
    x: Array
    y: Array
    weights: Array | None  # of the rows
    offset: Array | None
    binary: bool
    decay: float

    @lazy
    def penalty_unit(self) -> float:
        """The penalty on a squared weight at a decay of 1.

        A deviance is twice the cross-entropy that the decay is added to. In a sum of squares the decay counts against
        a mean row weight of 1, so that the scale of the rows' weights doesn't matter.
        """
        if self.binary:
            return 2.0
        return 1.0 if self.weights is None else float(self.weights.mean())

    @lazy
    def penalty(self) -> Array:
        """On the square of each weight."""
        penalty = np.full(self.network.count, self.decay * self.penalty_unit)
        penalty[self.network.output_bias] = 0.0
        return penalty

    @property
    def by_marquardt(self) -> bool:
        count = self.network.count
        return count <= MOST_MARQUARDT_WEIGHTS and len(self.y) * count**2 <= MOST_MARQUARDT_WORK

    def at(self, theta: Array) -> Point:
        output, units = self.network.forward(theta, self.x)
        output = output if self.offset is None else output + self.offset
        if self.binary:
            sign = 2 * self.y - 1
            miss = special.expit(-sign * output)  # the probability of the response that was not observed
            losses, pull, curvature = -2 * special.log_expit(sign * output), sign * miss, miss * (1 - miss)
        else:
            pull = self.y - output
            losses, curvature = pull * pull, None
        if self.weights is not None:
            losses, pull = losses * self.weights, pull * self.weights
            curvature = self.weights if curvature is None else curvature * self.weights
        return Point(theta, float(losses.sum() + self.penalty @ theta**2), units, pull, curvature)

    def downhill(self, point: Point) -> Array:
        """Minus half the cost's gradient, by backpropagation."""
        theta, _, units, pull, _ = point
        hidden = (units.slope @ (self.x * pull).T) * theta[self.network.output_bias + 1 :, None]
        return np.concatenate([hidden.ravel(), [pull.sum()], units.value @ pull]) - self.penalty * theta

    def gram(self, point: Point) -> Array:
        """JᵀWJ plus the penalty, which is the Gauss–Newton part of half the cost's Hessian."""
        theta, _, units, _, curvature = point
        total, step = np.diag(self.penalty), max(JACOBIAN_VALUES // len(theta) // 64 * 64, 256)
        scratch = np.empty(len(theta) * min(step, len(self.y)))
        for start in range(0, len(self.y), step):
            rows = slice(start, start + step)
            some = Activation(units.value[:, rows], units.slope[:, rows])
            part = self.network.jacobian(theta, self.x[:, rows], some, scratch)
            if curvature is not None:
                part *= np.sqrt(curvature[rows])
            total += part @ part.T
        return total

    def hessian(self, point: Point, gram: Array) -> Array:
        """Half the cost's Hessian. What `gram` lacks of it joins no two hidden units, so it is cheap."""
        net, hessian = self.network, gram.copy()
        hidden, output = net.layers(point.theta)
        pulled = self.x * point.pull
        bends = second_derivative(net.activation, hidden @ self.x, point.units)
        across = point.units.slope @ pulled.T
        for k in range(net.size):
            own, out = slice(k * len(self.x), (k + 1) * len(self.x)), net.output_bias + 1 + k
            hessian[own, own] -= output[k + 1] * ((pulled * bends[k]) @ self.x.T)
            hessian[own, out] -= across[k]
            hessian[out, own] -= across[k]
        return hessian

    def first_weights(self, seed: int, start: int) -> Array:
        """Units that bend within the data, in random directions, with small output weights."""
        net, rng = self.network, np.random.default_rng([seed, start])
        steepness = {"logistic": 2.0, "tanh": 1.0, "probit": 1.2}[net.activation]
        hidden = rng.normal(size=(net.size, net.inputs + 1)) * (0.6 * steepness / max(net.inputs, 1) ** 0.5)
        hidden[:, 0] = rng.normal(size=net.size) * 0.5 * steepness
        output = rng.normal(size=net.size) * 0.1
        return np.concatenate([hidden.ravel(), [0.0 if net.activation == "tanh" else -output.sum() / 2], output])

    def best_of(self, starts: int, seed: int, max_iter: int, tolerance: float) -> Trained:
        def run(start: int) -> Trained:
            return self.train(self.first_weights(seed, start), max_iter, tolerance)

        return min(ordered_map(run, range(starts)), key=lambda trained: trained.cost)

    def train(self, theta: Array, max_iter: int, tolerance: float) -> Trained:
        """Until `WINDOW` steps together lower the cost by less than `tolerance` of it.

        Without decay a net's cost often has no minimum, only a valley that falls ever more slowly, so the solver's
        usual test on the gradient would never be met.
        """
        with np.errstate(all="ignore"):
            return (self._marquardt if self.by_marquardt else self._lbfgs)(theta, max_iter, tolerance)

    def _marquardt(self, theta: Array, max_iter: int, tolerance: float) -> Trained:
        point = self.at(theta)
        costs, radius = [point.cost], 1.0
        for iteration in range(1, max_iter + 1):
            stop_if_cancelled()
            values, vectors = np.linalg.eigh(self.gram(point))
            values, downhill = np.maximum(values, 1e-15 * values[-1]), self.downhill(point) @ vectors
            gain = 0.0
            while not gain > LEAST_GAIN:
                z = damped(values, downhill, radius)
                predicted = z @ (2 * downhill - values * z)
                if not predicted > COST_ROUNDING * point.cost:
                    return Trained(point.theta, point.cost, iteration, True)
                trial = self.at(point.theta + vectors @ z)
                gain = (point.cost - trial.cost) / predicted
                radius = next_radius(radius, float(np.linalg.norm(z)), gain)
            point = trial
            costs.append(point.cost)
            if _settled(costs, tolerance):
                return Trained(point.theta, point.cost, iteration, True, _exact(costs))
        return Trained(point.theta, point.cost, max_iter, False)

    def _lbfgs(self, theta: Array, max_iter: int, tolerance: float) -> Trained:
        from scipy.optimize import minimize

        def objective(weights: Array) -> tuple[float, Array]:
            point = self.at(weights)
            return point.cost, -2 * self.downhill(point)

        def watch(intermediate_result: object) -> None:
            stop_if_cancelled()
            costs.append(intermediate_result.fun)  # type: ignore[attr-defined]
            if _settled(costs, tolerance):
                raise StopIteration

        costs = [self.at(theta).cost]
        options = {"maxiter": 10 * max_iter, "maxfun": 30 * max_iter, "maxcor": 20, "ftol": 0.0, "gtol": 0.0}
        found = minimize(objective, theta, jac=True, method="L-BFGS-B", callback=watch, options=options)
        # A line search that fails, as it does at the floor of rounding, ends the descent without showing a minimum.
        at_limit = found.status == 1
        return Trained(found.x, self.at(found.x).cost, int(found.nit), not at_limit, _exact(costs))


def _exact(costs: list[float]) -> bool:
    return costs[-1] < EXACT_FIT * costs[0]


def _settled(costs: list[float], tolerance: float) -> bool:
    return _exact(costs) or (len(costs) > WINDOW and costs[-WINDOW - 1] - costs[-1] < tolerance * costs[-1])
