"""A net with one hidden layer on standardised inputs: its values, its derivatives and its symmetries.

The weights stand in R's order: for each hidden unit its bias and its input weights, then the output's bias and weights.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from lsmodels.common import Array
from lsmodels.storage.declaration import stored


class Activation(NamedTuple):
    value: Array
    slope: Array


def activate(name: str, z: Array) -> Activation:
    """Overwrites `z`: training spends much of its time here, and fresh arrays would double that."""
    if name == "probit":
        return Activation(special.ndtr(z), np.exp(-0.5 * z * z) / math.sqrt(2 * math.pi))
    if name == "tanh":
        value = np.tanh(z, out=z)
        return Activation(value, 1 - value * value)
    z *= 0.5
    value = np.tanh(z, out=z)
    value *= 0.5
    value += 0.5
    slope = 1 - value
    slope *= value
    return Activation(value, slope)


def second_derivative(name: str, z: Array, units: Activation) -> Array:
    if name == "probit":
        return -z * units.slope
    if name == "tanh":
        return -2 * units.value * units.slope
    return (1 - 2 * units.value) * units.slope


@stored("Network", "inputs", "size", "activation")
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

    def jacobian(self, weights: Array, x: Array, units: Activation, scratch: Array | None = None) -> Array:
        """Weights by rows; written over the start of `scratch`, if that is given."""
        shape = self.count, x.shape[1]
        out = np.empty(shape) if scratch is None else scratch[: shape[0] * shape[1]].reshape(shape)
        slopes = units.slope * weights[self.output_bias + 1 :, None]
        np.einsum("kn,in->kin", slopes, x, out=out[: self.output_bias].reshape(self.size, *x.shape))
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
