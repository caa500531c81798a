"""The cost that a net is trained on, with its derivatives.

It is the sum of squares, or the deviance of a binary response, plus the decay times the squared weights. The output's
bias is not decayed, since a unit's change of sign moves it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from lsmodels.common import Array, lazy
from lsmodels.solvers.network.function import HiddenUnits, Network

# The Jacobian is made for a few rows at a time, so that each piece is still in cache when it is multiplied.
JACOBIAN_VALUES = 2**16
PIECE_ROWS_MULTIPLE = 64  # keeps the rows of a piece aligned in memory
LEAST_PIECE_ROWS = 256  # with fewer, the time would go to NumPy's calls


class NetPoint(NamedTuple):
    """The cost at some weights, and what its derivatives are made from."""

    weights: Array
    cost: float
    units: HiddenUnits
    weighted_residual: Array  # −½ ∂cost/∂output, by row
    working_weights: Array | None  # ½ ∂²cost/∂output², by row; None where that is 1


@dataclass(frozen=True, eq=False)
class NetProblem:
    """A net, with the standardised data and the decay that it is to be trained with."""

    network: Network
    x: Array  # a row of ones, then a row for each input
    y: Array
    row_weights: Array | None  # all positive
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
        return 1.0 if self.row_weights is None else float(self.row_weights.mean())

    @lazy
    def penalty(self) -> Array:
        """What the square of each weight is multiplied by in the cost."""
        penalty = np.full(self.network.count, self.decay * self.penalty_unit)
        penalty[self.network.output_bias] = 0.0
        return penalty

    def evaluate(self, weights: Array) -> NetPoint:
        """Run the net with these weights over all rows."""
        output, units = self.network.forward(weights, self.x)
        if self.offset is not None:
            output = output + self.offset
        if self.binary:
            sign = 2 * self.y - 1
            miss = special.expit(-sign * output)  # the probability of the response that was not observed
            losses = -2 * special.log_expit(sign * output)
            residual = sign * miss
            working_weights = miss * (1 - miss)
        else:
            residual = self.y - output
            losses = residual * residual
            working_weights = None
        if self.row_weights is not None:
            losses = losses * self.row_weights
            residual = residual * self.row_weights
            working_weights = self.row_weights if working_weights is None else working_weights * self.row_weights
        cost = float(losses.sum() + self.penalty @ weights**2)
        return NetPoint(weights, cost, units, weighted_residual=residual, working_weights=working_weights)

    def downhill(self, point: NetPoint) -> Array:
        """Return minus half the cost's gradient, by backpropagation."""
        residual, units = point.weighted_residual, point.units
        output_weights = point.weights[self.network.output_bias + 1 :]
        by_hidden_weights = (units.slope @ (self.x * residual).T) * output_weights[:, None]
        without_decay = np.concatenate([by_hidden_weights.ravel(), [residual.sum()], units.value @ residual])
        downhill: Array = without_decay - self.penalty * point.weights
        return downhill

    def gram(self, point: NetPoint) -> Array:
        """Return JᵀWJ plus the penalty, which is the Gauss–Newton part of half the cost's Hessian."""
        count = len(point.weights)
        piece_rows = max(JACOBIAN_VALUES // count // PIECE_ROWS_MULTIPLE * PIECE_ROWS_MULTIPLE, LEAST_PIECE_ROWS)
        scratch = np.empty(count * min(piece_rows, len(self.y)))
        gram = np.diag(self.penalty)
        for start in range(0, len(self.y), piece_rows):
            rows = slice(start, start + piece_rows)
            units = HiddenUnits(point.units.value[:, rows], point.units.slope[:, rows])
            jacobian = self.network.jacobian(point.weights, self.x[:, rows], units, scratch)
            if point.working_weights is not None:
                jacobian *= np.sqrt(point.working_weights[rows])
            gram += jacobian @ jacobian.T
        return gram

    def hessian(self, point: NetPoint, gram: Array) -> Array:
        """Return half the cost's Hessian. What `gram` lacks of it joins no two hidden units, so it is cheap."""
        network = self.network
        hidden, output = network.layers(point.weights)
        x_times_residual = self.x * point.weighted_residual
        second_derivatives = network.activation_function.second_derivative(hidden @ self.x, point.units)
        between_layers = point.units.slope @ x_times_residual.T
        hessian = gram.copy()
        for unit in range(network.size):
            incoming = slice(unit * len(self.x), (unit + 1) * len(self.x))
            outgoing = network.output_bias + 1 + unit
            within_unit = (x_times_residual * second_derivatives[unit]) @ self.x.T
            hessian[incoming, incoming] -= output[unit + 1] * within_unit
            hessian[incoming, outgoing] -= between_layers[unit]
            hessian[outgoing, incoming] -= between_layers[unit]
        return hessian
