"""A net's fitted function, and the way between the data's units and the standardised ones that it is trained in."""

from dataclasses import dataclass

import numpy as np

from lsmodels.common import Array, lazy
from lsmodels.models.shared.surface import FamilySurface
from lsmodels.solvers.glm.families import Family
from lsmodels.solvers.network.function import Network
from lsmodels.solvers.network.training import Training
from lsmodels.solvers.rows import Block, dense


@dataclass(frozen=True, eq=False)
class NetSurface(FamilySurface):
    """`weights` are for the standardised inputs and response, which `centre` and `spread` (response last) define."""

    family: Family
    network: Network
    weights: Array
    centre: Array
    spread: Array

    def inputs(self, block: Block) -> Array:
        x = dense(block.x)[:, -self.network.inputs :]
        return np.vstack([np.ones(len(x)), ((x - self.centre[:-1]) / self.spread[:-1]).T])

    def training(self, block: Block, decay: float) -> Training:
        """The problem of fitting these rows, whose weights must be positive."""
        y = (block.y - self.centre[-1]) / self.spread[-1]
        offset = None if block.offset is None else block.offset / self.spread[-1]
        return Training(self.network, self.inputs(block), y, block.weights, offset, self.family.dispersion_known, decay)

    def predictor(self, block: Block) -> Array:
        value = self.centre[-1] + self.spread[-1] * self.network.forward(self.weights, self.inputs(block))[0]
        return value if block.offset is None else value + block.offset

    def inner_gradient(self, block: Block) -> Array:
        x = self.inputs(block)
        return self.spread[-1] * self.network.jacobian(self.weights, x, self.network.forward(self.weights, x)[1]).T

    def gradient(self, block: Block) -> Array:
        return self.inner_gradient(block) @ self.standardising

    @lazy
    def standardising(self) -> Array:
        """The upper triangular map from weights in the user's units to those inside, but for the output's bias."""
        net = self.network
        unit = np.diag(np.append(1.0, self.spread[:-1]))
        unit[0, 1:] = self.centre[:-1]
        matrix = np.eye(net.count) / self.spread[-1]
        matrix[: net.output_bias, : net.output_bias] = np.kron(np.eye(net.size), unit)
        return matrix

    def coefficients(self) -> Array:
        hidden, output = (layer.copy() for layer in self.network.layers(self.weights))
        hidden[:, 1:] /= self.spread[:-1]
        hidden[:, 0] -= hidden[:, 1:] @ self.centre[:-1]
        output *= self.spread[-1]
        output[0] += self.centre[-1]
        return np.append(hidden, output)
