"""The parts of a linear model of several responses: its planes, its scores, and each response as a fit of its own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from lsmodels.common import Array, Matrix
from lsmodels.fit.contract.error_models import SquaredErrors, Weighted
from lsmodels.fit.contract.function import FittedFunction, LinearFunction
from lsmodels.inference.covariance import Covariance, Meat
from lsmodels.inference.sandwich import BlockScores, Linearised, Scores
from lsmodels.models.linear.direct import DirectResult
from lsmodels.solvers.linear.kronecker import Kronecker
from lsmodels.solvers.linear.several import OneResponse
from lsmodels.solvers.rows import Block, Rows, shifted
from lsmodels.storage.declaration import stored


@stored("Planes", "centred", "shift", "origins")
@dataclass(frozen=True, eq=False)
class Planes(FittedFunction):
    """A `LinearFunction` for each response, as a column of `centred` and an entry of `origins`."""

    centred: Array
    shift: Array | None
    origins: Array

    def of_response(self, position: int) -> LinearFunction:
        return LinearFunction(self.centred[:, position], self.shift, float(self.origins[position]))

    def _above_origins(self, block: Block) -> Array:
        values: Array = shifted(block.x, self.shift) @ self.centred
        return values if block.offset is None else values + block.offset[:, None]

    def predictor(self, block: Block) -> Array:
        predictor: Array = self._above_origins(block) + self.origins
        return predictor

    def gradient(self, block: Block) -> Matrix:
        """Return each response's gradient by its own coefficients, which is the same for all."""
        return block.x

    def subtract_from(self, y: Array, block: Block) -> Array:
        difference: Array = (y - self.origins) - self._above_origins(block)
        return difference


@dataclass(frozen=True)
class ErrorsOfOneResponse(SquaredErrors):
    """Those of least squares, in one column of blocks that have all the responses."""

    position: int

    def _own(self, block: Block) -> Block:
        return block._replace(y=block.y[:, self.position]) if block.y.ndim == 2 else block

    def observed(self, block: Block) -> Weighted:
        return super().observed(self._own(block))

    def residual(self, function: FittedFunction, block: Block) -> Array:
        return super().residual(function, self._own(block))

    def working(self, function: FittedFunction, block: Block) -> Weighted:
        return super().working(function, self._own(block))


class ResponseResult(DirectResult):
    """One response's linear model, on the design of them all."""

    def rows_for_submodels(self) -> Rows:
        assert isinstance(self.error_model, ErrorsOfOneResponse)
        return OneResponse(super().rows_for_submodels(), self.error_model.position, self.function.origin)


def covariance_of_response(joint: Covariance, position: int) -> Covariance:
    """Return one response's block of the covariance of all coefficients."""
    factorisation = joint.factorisation
    assert isinstance(factorisation, Kronecker)
    rank = len(factorisation.design.norms)
    own = slice(position * rank, (position + 1) * rank)
    meat: Meat | None = None
    if isinstance(joint.meat, tuple):
        multiplied_out, cluster_sums, weights = joint.meat
        meat = sparse.csr_array(multiplied_out)[own, own], cluster_sums[:, own], weights
    elif joint.meat is not None:
        meat = (joint.meat if isinstance(joint.meat, np.ndarray) else sparse.csr_array(joint.meat))[own, own]
    sigma = joint.sigma * float(factorisation.scales[position])
    return replace(joint, factorisation=factorisation.design, sigma=sigma, meat=meat)


def _side_by_side(parts: Sequence[Matrix]) -> Matrix:
    return np.hstack(parts) if isinstance(parts[0], np.ndarray) else sparse.csc_array(sparse.hstack(parts))


@dataclass(frozen=True, eq=False, kw_only=True)
class ScoresOfResponses(Scores):
    """Each response's scores side by side, each in units of its own σ."""

    each: Sequence[Scores]

    @staticmethod
    def joining(each: Sequence[Scores]) -> "ScoresOfResponses":
        def linearise(block: Block) -> Linearised:
            """Return the columns once for each response, which is all that the effective numbers of rows need."""
            first = each[0].linearise(block)
            return first._replace(x=_side_by_side([first.x / scores.sigma for scores in each]))

        factorisation = Kronecker(np.diag([scores.sigma for scores in each]), each[0].factorisation)
        return ScoresOfResponses(factorisation, linearise, 1.0, each=each)

    def of(self, block: Block, leverage_power: float = 0.0) -> BlockScores:
        found = [scores.of(block._replace(x=block.x.copy()), leverage_power) for scores in self.each]
        return found[0]._replace(values=_side_by_side([scores.values for scores in found]))
