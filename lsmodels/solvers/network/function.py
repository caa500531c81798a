"""A net with one hidden layer on standardised inputs: its values, its derivatives and its symmetries.

The weights stand in R's order: for each hidden unit its bias and its input weights, then the output's bias and weights.
With two inputs and two units that is

    b→h1 i1→h1 i2→h1   b→h2 i1→h2 i2→h2   b→o h1→o h2→o

Arrays of data are transposed here: `x` has a row of ones and then a row for each input, and a column for each
observation. Theorems and definitions are those of Weihs, Mersmann and Ligges, "Foundations of Statistical Algorithms".
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from lsmodels.common import Array
from lsmodels.storage.declaration import stored

# A unit is idle if it moves the output by this share of what the strongest unit does. If even that one is weak, all are
# measured against a share of the standardised response instead. Training leaves a needless unit small, but not zero.
IDLE_SHARE = 1e-3
LEAST_STRONGEST_EFFECT = 0.1
SAME_UNIT = 0.05  # a unit repeats another if their weights differ by this share, or do so but for the sign


class HiddenUnits(NamedTuple):
    """The hidden units' values, and the activation's slopes there, as units by observations."""

    value: Array
    slope: Array


class Activation(ABC):
    """The S-shaped function that a hidden unit applies to the weighted sum of its inputs, z."""

    width: float  # roughly how far z must go to take it through its bend, relative to tanh
    odd: bool  # whether f(−z) = −f(z); otherwise f(−z) = 1 − f(z)

    @abstractmethod
    def apply(self, z: Array) -> HiddenUnits:
        """Return f(z) and f′(z). It may overwrite `z`, since fresh arrays would double the time spent here."""

    @abstractmethod
    def second_derivative(self, z: Array, units: HiddenUnits) -> Array:
        """Return f″(z), given what `apply` returned for the same values."""


class _LogisticActivation(Activation):
    width = 2.0
    odd = False

    def apply(self, z: Array) -> HiddenUnits:
        # This is (1 + tanh(z/2))/2, in place.
        z *= 0.5
        value = np.tanh(z, out=z)
        value *= 0.5
        value += 0.5
        slope = 1 - value
        slope *= value
        return HiddenUnits(value, slope)

    def second_derivative(self, z: Array, units: HiddenUnits) -> Array:
        second: Array = (1 - 2 * units.value) * units.slope
        return second


class _TanhActivation(Activation):
    width = 1.0
    odd = True

    def apply(self, z: Array) -> HiddenUnits:
        value = np.tanh(z, out=z)
        return HiddenUnits(value, 1 - value * value)

    def second_derivative(self, z: Array, units: HiddenUnits) -> Array:
        second: Array = -2 * units.value * units.slope
        return second


class _ProbitActivation(Activation):
    width = 1.2
    odd = False

    def apply(self, z: Array) -> HiddenUnits:
        return HiddenUnits(special.ndtr(z), np.exp(-0.5 * z * z) / math.sqrt(2 * math.pi))

    def second_derivative(self, z: Array, units: HiddenUnits) -> Array:
        second: Array = -z * units.slope
        return second


ACTIVATIONS = {"logistic": _LogisticActivation(), "tanh": _TanhActivation(), "probit": _ProbitActivation()}


@stored("Network", "inputs", "size", "activation")
@dataclass(frozen=True)
class Network:
    """The shape of a net. Its weights are passed to each method."""

    inputs: int
    size: int  # the number of hidden units
    activation: str  # a key of `ACTIVATIONS`

    @property
    def activation_function(self) -> Activation:
        return ACTIVATIONS[self.activation]

    @property
    def count(self) -> int:
        """The number of weights."""
        return self.size * (self.inputs + 2) + 1

    @property
    def output_bias(self) -> int:
        """The position of the output's bias, which is also the number of hidden weights."""
        return self.size * (self.inputs + 1)

    def layers(self, weights: Array) -> tuple[Array, Array]:
        """Return two views: the hidden weights with a row for each unit, and the output's bias and weights."""
        return weights[: self.output_bias].reshape(self.size, -1), weights[self.output_bias :]

    def forward(self, weights: Array, x: Array) -> tuple[Array, HiddenUnits]:
        """Return the net's output for each observation, and the hidden units that it is made from."""
        hidden, output = self.layers(weights)
        units = self.activation_function.apply(hidden @ x)
        return output[0] + output[1:] @ units.value, units

    def jacobian(self, weights: Array, x: Array, units: HiddenUnits, scratch: Array | None = None) -> Array:
        """Return the output's derivatives, as weights by observations. They overwrite `scratch`, if that is given."""
        bias, observations = self.output_bias, x.shape[1]
        if scratch is None:
            jacobian = np.empty((self.count, observations))
        else:
            jacobian = scratch[: self.count * observations].reshape(self.count, observations)
        output_slopes = units.slope * weights[bias + 1 :, None]  # by each unit's z
        np.einsum("kn,in->kin", output_slopes, x, out=jacobian[:bias].reshape(self.size, *x.shape))
        jacobian[bias] = 1.0
        jacobian[bias + 1 :] = units.value
        return jacobian

    def canonical(self, weights: Array) -> Array:
        """Return the weights of the same function with positive output weights, the largest first (Theorem 4.5)."""
        hidden, output = self.layers(weights)
        bias, output_weights = output[0], output[1:]
        flipped = output_weights < 0
        hidden = np.where(flipped[:, None], -hidden, hidden)
        if not self.activation_function.odd:  # w·f(z) = w − w·f(−z)
            bias = bias + output_weights[flipped].sum()
        order = np.argsort(-np.abs(output_weights), kind="stable")
        return np.concatenate([hidden[order].ravel(), [bias], np.abs(output_weights)[order]])

    def reducible(self, weights: Array, x: Array) -> list[str]:
        """Return a phrase for each unit without which a net would give about the same function (Definition 4.11).

        The weights must be canonical.
        """
        hidden, output = self.layers(weights)
        output_weights = output[1:]
        _, units = self.forward(weights, x)
        unit_sd = units.value.std(axis=1)
        effects = output_weights * unit_sd
        idle = effects < IDLE_SHARE * max(float(effects.max()), LEAST_STRONGEST_EFFECT)

        phrases = []
        for unit in np.flatnonzero(idle):
            cause = "is constant" if unit_sd[unit] < output_weights[unit] else "has no output weight"
            phrases.append(f"h{unit + 1} {cause}")
        for unit in np.flatnonzero(~idle):
            earlier = hidden[:unit]
            distances = np.minimum(
                np.linalg.norm(earlier + hidden[unit], axis=1), np.linalg.norm(earlier - hidden[unit], axis=1)
            )
            repeated = np.flatnonzero(distances < SAME_UNIT * np.linalg.norm(hidden[unit]))
            if len(repeated):
                phrases.append(f"h{unit + 1} repeats h{repeated[0] + 1}")
        return phrases
