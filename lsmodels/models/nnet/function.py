"""A net's fitted function, and the way between the data's units and the standardised ones that it is trained in."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, lazy
from lsmodels.design.interface import InMemoryDesign
from lsmodels.fit.contract.error_models import ErrorModel
from lsmodels.fit.contract.function import FittedFunction
from lsmodels.solvers.factorisation import Triangular, column_norms
from lsmodels.solvers.linear.dense import merge_triangles
from lsmodels.solvers.linear.reduction import PreparedBlock, fold_triangle, from_triangle
from lsmodels.solvers.network.cost import NetProblem
from lsmodels.solvers.network.function import Network
from lsmodels.solvers.rows import Block, dense
from lsmodels.solvers.solution import Solution
from lsmodels.storage.declaration import stored

CONSTANT = 1e-15  # a column whose standard deviation is this share of its mean varies by rounding alone


@stored("NetFunction", "network", "weights", "centre", "spread", renamed={"spread": "sd"})
@dataclass(frozen=True, eq=False)
class NetFunction(FittedFunction):
    """`weights` are for the standardised inputs and response, which `centre` and `sd` (response last) define."""

    network: Network
    weights: Array
    centre: Array
    sd: Array

    @staticmethod
    def untrained(network: Network, block: Block, binary: bool) -> "NetFunction":
        """Return the function that standardises these rows. Log odds need no standardising."""
        response = block.y if block.offset is None else block.y - block.offset
        centre, sd = _centre_and_sd(np.column_stack([dense(block.x)[:, -network.inputs :], response]), block.weights)
        if binary:
            centre[-1], sd[-1] = 0.0, 1.0
        return NetFunction(network, np.zeros(0), centre, sd)

    @property
    def response_sd(self) -> float:
        return float(self.sd[-1])

    def _inputs(self, block: Block) -> Array:
        """Return the standardised inputs as rows, after a row of ones."""
        x = dense(block.x)[:, -self.network.inputs :]
        return np.vstack([np.ones(len(x)), ((x - self.centre[:-1]) / self.sd[:-1]).T])

    def training(self, block: Block, binary: bool, decay: float) -> NetProblem:
        """Return the problem of fitting these rows, whose weights must be positive."""
        return NetProblem(
            network=self.network,
            x=self._inputs(block),
            y=(block.y - self.centre[-1]) / self.response_sd,
            row_weights=block.weights,
            offset=None if block.offset is None else block.offset / self.response_sd,
            binary=binary,
            decay=decay,
        )

    def predictor(self, block: Block) -> Array:
        value: Array = self.centre[-1] + self.response_sd * self.network.forward(self.weights, self._inputs(block))[0]
        return value if block.offset is None else value + block.offset

    def standardised_gradient(self, block: Block) -> Array:
        """Return the predictor's derivatives by `weights`."""
        x = self._inputs(block)
        return self.response_sd * self.network.jacobian(self.weights, x, self.network.forward(self.weights, x)[1]).T

    def gradient(self, block: Block) -> Array:
        gradient: Array = self.standardised_gradient(block) @ self.standardising
        return gradient

    @lazy
    def standardising(self) -> Array:
        """The upper triangular map from the coefficients to `weights`, but for a constant in the output's bias."""
        network = self.network
        of_one_unit = np.diag(np.append(1.0, self.sd[:-1]))
        of_one_unit[0, 1:] = self.centre[:-1]
        matrix: Array = np.eye(network.count) / self.response_sd
        matrix[: network.output_bias, : network.output_bias] = np.kron(np.eye(network.size), of_one_unit)
        return matrix

    def coefficients(self) -> Array:
        """Return the weights in the data's own units."""
        hidden, output = (layer.copy() for layer in self.network.layers(self.weights))
        hidden[:, 1:] /= self.sd[:-1]
        hidden[:, 0] -= hidden[:, 1:] @ self.centre[:-1]
        output *= self.response_sd
        output[0] += self.centre[-1]
        return np.append(hidden, output)


def _centre_and_sd(table: Array, weights: Array | None) -> tuple[Array, Array]:
    """Return each column's mean and standard deviation; 1 for that of a constant column."""
    shares = np.full(len(table), 1 / len(table)) if weights is None else weights / weights.sum()
    centre = shares @ table
    centre += shares @ (table - centre)  # a second pass recovers the digits of a column that lies far from zero
    sd = column_norms((table - centre) * np.sqrt(shares)[:, None])
    sd[sd <= CONSTANT * np.abs(centre)] = 1.0
    return centre, sd


class LinearisedNet(NamedTuple):
    solution: Solution  # of the Jacobian's rows J, above a row for each weight's decay
    meat: Array | None  # of the covariance σ²·M JᵀJ M; None without decay, when that is σ²·M
    effective_df: float
    deviance: float


def linearise_net(
    design: InMemoryDesign, function: NetFunction, error_model: ErrorModel, penalties: Array, binary: bool
) -> LinearisedNet:
    """Return the least-squares problem that a trained net ends in. `penalties` are those of the squared `weights`."""

    def prepare(block: Block) -> PreparedBlock[None]:
        residual, weights = error_model.working(function, block)
        return PreparedBlock(function.standardised_gradient(block), residual, weights, sums=None)

    root_penalties = np.sqrt(penalties) * function.response_sd
    decay_rows = np.column_stack([np.diag(root_penalties), -root_penalties * function.weights])
    standardised = from_triangle(merge_triangles(fold_triangle(design, prepare, None)[0], decay_rows), None)
    triangle, kept = standardised.factorisation, standardised.kept
    assert isinstance(triangle, Triangular)

    meat, effective_df = None, float(len(kept))
    df: float = design.row_counts.nobs - len(kept)
    if root_penalties.any():
        shrinkage = triangle.inverse * root_penalties[kept, None]
        meat = np.eye(len(kept)) - shrinkage.T @ shrinkage
        effective_df = float(meat.trace())
        df = design.row_counts.nobs - effective_df

    deviance = float(np.square(design.stack(lambda block: error_model.deviance_residual(function, block))).sum())
    dispersion = 1.0
    if not binary:
        dispersion = deviance / df if df > 0 else math.nan
    coef = function.coefficients()
    factorisation = Triangular(triangle.r @ function.standardising[np.ix_(kept, kept)])
    solution = Solution(
        factorisation=factorisation,
        coef=coef,
        kept=kept,
        residual_norm=standardised.residual_norm,
        response_norm=math.hypot(*(factorisation.r @ coef[kept] + standardised.effects), standardised.residual_norm),
        dispersion=dispersion,
        df_residual=df,
        dispersion_known=binary,
    )
    return LinearisedNet(solution, meat, effective_df, deviance)
