"""A net with one hidden layer on standardised inputs: its values, its Jacobian, and its training.

The weights stand in R's order: for each hidden unit its bias and its input weights, then the output's bias and weights.
The cost is the sum of squares, or the deviance, plus the decay. The output's bias is not decayed, since a unit's change
of sign moves it.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from lsmodels.common import Array
from lsmodels.solvers.marquardt import damped, next_radius
from lsmodels.solvers.threads import stop_if_cancelled

MOST_MARQUARDT_WEIGHTS = 400
WINDOW = 10  # steps over which progress is judged


class Activation(NamedTuple):
    value: Array
    slope: Array


def activate(name: str, z: Array) -> Activation:
    if name == "probit":
        return Activation(special.ndtr(z), np.exp(-0.5 * z * z) / math.sqrt(2 * math.pi))
    if name == "tanh":
        value = np.tanh(z)
        return Activation(value, 1 - value * value)
    value = 0.5 + 0.5 * np.tanh(0.5 * z)
    return Activation(value, value * (1 - value))


@dataclass(frozen=True)
class Network:
    """Inputs are passed as rows, with a first row of ones."""

    inputs: int
    size: int
    activation: str

    @property
    def count(self) -> int:
        return self.size * (self.inputs + 2) + 1

    @property
    def output_bias(self) -> int:
        return self.size * (self.inputs + 1)

    def layers(self, weights: Array) -> tuple[Array, Array]:
        """Views: the hidden weights by unit, and the output weights with their bias first."""
        return weights[: self.output_bias].reshape(self.size, -1), weights[self.output_bias :]

    def forward(self, weights: Array, x: Array) -> tuple[Array, Activation]:
        hidden, output = self.layers(weights)
        units = activate(self.activation, hidden @ x)
        return output[0] + output[1:] @ units.value, units

    def jacobian(self, weights: Array, x: Array, units: Activation) -> Array:
        """Weights by rows."""
        out = np.empty((self.count, x.shape[1]))
        slopes = units.slope * weights[self.output_bias + 1 :, None]
        np.multiply(slopes[:, None, :], x, out=out[: self.output_bias].reshape(self.size, *x.shape))
        out[self.output_bias] = 1.0
        out[self.output_bias + 1 :] = units.value
        return out

    def canonical(self, weights: Array) -> Array:
        """The same function with every output weight positive and the largest first (Weihs et al., Theorem 4.5)."""
        hidden, output = self.layers(weights)
        signs, order = np.where(output[1:] < 0, -1.0, 1.0), np.argsort(-np.abs(output[1:]), kind="stable")
        bias = output[0] + (0.0 if self.activation == "tanh" else output[1:][signs < 0].sum())
        return np.concatenate([(hidden * signs[:, None])[order].ravel(), [bias], np.abs(output[1:])[order]])

    def reducible(self, weights: Array, x: Array) -> list[str]:
        """How a smaller net would give the same function (Definition 4.11), as nearly as training can tell."""
        (hidden, output), values = self.layers(weights), self.forward(weights, x)[1].value
        spread = values.std(axis=1)
        idle = output[1:] * spread < 1e-3 * max(float((output[1:] * spread).max()), 0.1)
        found = [
            f"h{k + 1} {'is constant' if spread[k] < output[k + 1] else 'has no output weight'}"
            for k in np.flatnonzero(idle)
        ]
        for k in np.flatnonzero(~idle):
            apart = np.minimum(*(np.linalg.norm(hidden[:k] + sign * hidden[k], axis=1) for sign in (1, -1)))
            found += [
                f"h{k + 1} repeats h{j + 1}" for j in np.flatnonzero(apart < 0.05 * np.linalg.norm(hidden[k]))[:1]
            ]
        return found


class Trained(NamedTuple):
    weights: Array
    cost: float
    iterations: int
    converged: bool


@dataclass(frozen=True, eq=False)
class Training:
    network: Network
    x: Array
    y: Array
    weights: Array | None  # of the rows
    offset: Array | None
    binary: bool
    penalty: Array  # on the square of each weight

    @property
    def by_marquardt(self) -> bool:
        count = self.network.count
        return count <= MOST_MARQUARDT_WEIGHTS and len(self.y) * count**2 <= 1e10

    def at(self, theta: Array) -> tuple[float, Activation, Array, Array | None]:
        """The cost, the hidden units, and each row's pull (−½ ∂cost/∂output) and weight."""
        output, units = self.network.forward(theta, self.x)
        output = output if self.offset is None else output + self.offset
        if self.binary:
            mu = special.expit(output)
            losses, pull, curvature = 2 * np.logaddexp(0, output * (1 - 2 * self.y)), self.y - mu, mu * (1 - mu)
        else:
            pull = self.y - output
            losses, curvature = pull * pull, None
        if self.weights is not None:
            losses, pull = losses * self.weights, pull * self.weights
            curvature = self.weights if curvature is None else curvature * self.weights
        return float(losses.sum() + self.penalty @ theta**2), units, pull, curvature

    def gradient(self, theta: Array, units: Activation, pull: Array) -> Array:
        """Minus half the cost's gradient, by backpropagation."""
        hidden = ((units.slope * pull) @ self.x.T) * theta[self.network.output_bias + 1 :, None]
        return np.concatenate([hidden.ravel(), [pull.sum()], units.value @ pull]) - self.penalty * theta

    def gram(self, theta: Array, units: Activation, curvature: Array | None) -> Array:
        total, step = np.diag(self.penalty), max(2**17 // len(theta), 256)
        for start in range(0, len(self.y), step):
            rows = slice(start, start + step)
            part = self.network.jacobian(theta, self.x[:, rows], Activation(units.value[:, rows], units.slope[:, rows]))
            if curvature is not None:
                part *= np.sqrt(curvature[rows])
            total += part @ part.T
        return total

    def first_weights(self, rng: np.random.Generator) -> Array:
        """Units that bend within the data, in random directions, with small output weights."""
        net = self.network
        steepness = {"logistic": 2.0, "tanh": 1.0, "probit": 1.2}[net.activation]
        hidden = rng.normal(size=(net.size, net.inputs + 1)) * (0.6 * steepness / net.inputs**0.5)
        hidden[:, 0] = rng.normal(size=net.size) * 0.5 * steepness
        output = rng.normal(size=net.size) * 0.1
        return np.concatenate([hidden.ravel(), [0.0 if net.activation == "tanh" else -output.sum() / 2], output])

    def train(self, theta: Array, max_iter: int, tolerance: float) -> Trained:
        """Until `WINDOW` steps together lower the cost by less than `tolerance` of it.

        Without decay a net's cost often has no minimum, only a valley that falls ever more slowly, so the solver's
        usual test on the gradient would never be met.
        """
        with np.errstate(all="ignore"):
            return (self._marquardt if self.by_marquardt else self._lbfgs)(theta, max_iter, tolerance)

    def _settled(self, costs: list[float], tolerance: float) -> bool:
        return costs[-1] < 1e-12 * costs[0] or (
            len(costs) > WINDOW and costs[-WINDOW - 1] - costs[-1] < tolerance * costs[-1]
        )

    def _marquardt(self, theta: Array, max_iter: int, tolerance: float) -> Trained:
        cost, units, pull, curvature = self.at(theta)
        costs, radius = [cost], 1.0
        for iteration in range(1, max_iter + 1):
            stop_if_cancelled()
            values, vectors = np.linalg.eigh(self.gram(theta, units, curvature))
            values, gradient = np.maximum(values, 1e-15 * values[-1]), self.gradient(theta, units, pull) @ vectors
            gain = 0.0
            while not gain > 1e-4:
                z = damped(values, gradient, radius)
                predicted = z @ (2 * gradient - values * z)
                if not predicted > 1e-14 * cost:
                    return Trained(theta, cost, iteration, True)
                trial = theta + vectors @ z
                found = self.at(trial)
                gain = (cost - found[0]) / predicted
                radius = next_radius(radius, float(np.linalg.norm(z)), gain)
            theta, (cost, units, pull, curvature) = trial, found
            costs.append(cost)
            if self._settled(costs, tolerance):
                return Trained(theta, cost, iteration, True)
        return Trained(theta, cost, max_iter, False)

    def _lbfgs(self, theta: Array, max_iter: int, tolerance: float) -> Trained:
        from scipy.optimize import minimize

        def objective(weights: Array) -> tuple[float, Array]:
            cost, units, pull, _ = self.at(weights)
            return cost, -2 * self.gradient(weights, units, pull)

        def watch(intermediate_result: object) -> None:
            stop_if_cancelled()
            costs.append(intermediate_result.fun)  # type: ignore[attr-defined]
            if self._settled(costs, tolerance):
                raise StopIteration

        costs = [objective(theta)[0]]
        options = {"maxiter": 10 * max_iter, "maxfun": 30 * max_iter, "maxcor": 20, "ftol": 0.0, "gtol": 0.0}
        found = minimize(objective, theta, jac=True, method="L-BFGS-B", callback=watch, options=options)
        return Trained(found.x, float(found.fun), int(found.nit), found.status != 1)
