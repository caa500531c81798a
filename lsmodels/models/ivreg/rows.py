"""What a fit with instruments makes of a block of rows. Nothing here holds rows, so it can travel to a worker.

The fit's own blocks have the excluded instruments after the regressors. Blocks of new data have only the regressors.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lsmodels.common import Array, Matrix, lazy
from lsmodels.fit.contract.function import LinearFunction
from lsmodels.inference.auxiliary import side_by_side
from lsmodels.inference.sandwich import Linearised
from lsmodels.solvers.factorisation import Triangular
from lsmodels.solvers.instrumented.stages import Stages
from lsmodels.solvers.linear.reduction import response_less
from lsmodels.solvers.rows import Block, shifted
from lsmodels.storage.declaration import stored

# From a block to its columns and its response as the solver had them: shifted, or without the absorbed effects.
Centring = Callable[[Block], tuple[Matrix, Array]]


def first_columns(block: Block, count: int) -> Block:
    return block if block.x.shape[1] == count else block._replace(x=block.x[:, :count])


@stored("StructuralFunction")
@dataclass(frozen=True, eq=False)
class StructuralFunction(LinearFunction):
    """The linear predictor of the regressors themselves, and not of their projections."""

    def above_origin(self, block: Block) -> Array:
        return super().above_origin(first_columns(block, len(self.centred)))

    def gradient(self, block: Block) -> Matrix:
        return first_columns(block, len(self.centred)).x


@dataclass(frozen=True, eq=False)
class Shifting:
    """The `Centring` of a fit without absorbed effects."""

    shift: Array | None
    origin: float

    def __call__(self, block: Block) -> tuple[Matrix, Array]:
        return shifted(block.x, self.shift), response_less(block, self.origin)


@dataclass(frozen=True, eq=False)
class Combinations:
    """The rows of a regression whose columns and residual are made of the centred columns x and response y.

    Its columns are `x[:, plain]` and then `x @ combined`, and its residual is `of_response·y + x @ of_columns`.
    """

    centring: Centring
    plain: Array
    combined: Array
    of_response: float
    of_columns: Array

    def __call__(self, block: Block) -> Linearised:
        x, y = self.centring(block)
        return Linearised(self.columns(x), self.of_response * y + x @ self.of_columns, block.weights)

    def columns(self, x: Matrix) -> Matrix:
        combined = x @ self.combined
        return side_by_side(x[:, self.plain], _with_every_entry(combined) if sparse.issparse(x) else combined)


def _with_every_entry(columns: Array) -> sparse.csc_array:
    """Return dense columns as sparse ones that store their zeros too, as columns that are to be shifted must."""
    count, width = columns.shape
    return sparse.csc_array(
        (columns.ravel("F"), np.tile(np.arange(count), width), count * np.arange(width + 1)), columns.shape
    )


def on_all_columns(stages: Stages, multipliers: Array, width: int) -> Array:
    """Return multipliers of the first columns of the stages' triangle as those of all `width` columns of a block."""
    widened = np.zeros((width, *multipliers.shape[1:]))
    widened[stages.columns[: len(multipliers)]] = multipliers
    return widened


@dataclass(frozen=True, eq=False)
class SecondStage:
    """The rows of the estimating equations: the regressors' projections, with the residuals of the regressors."""

    centring: Centring
    stages: Stages
    factorisation: Triangular
    centred: Array  # the coefficients, with zeros for the excluded instruments

    @lazy
    def _rows(self) -> Combinations:
        first_stage = on_all_columns(self.stages, self.stages.first_stage, len(self.centred))
        return Combinations(self.centring, self.stages.exogenous, first_stage, 1.0, -self.centred)

    @lazy
    def _order(self) -> Array:
        """What takes the exogenous regressors and then the endogenous ones into the order of the coefficients."""
        return np.argsort(np.concatenate([self.stages.exogenous, self.stages.endogenous]))

    def linearise(self, block: Block) -> Linearised:
        projections, residual, weights = self._rows(block)
        shift = self.factorisation.shift
        return Linearised(shifted(projections[:, self._order], None if shift is None else -shift), residual, weights)

    def leverage(self, block: Block) -> Array:
        """Return w·xᵀM·x̂, which is how much a row's fitted value follows its response. It need not lie in [0, 1]."""
        x, _ = self.centring(block)
        projections, endogenous = self._rows.columns(x)[:, self._order], self.stages.endogenous
        of_shifted = self._of_shifted
        inverse, places = of_shifted.inverse, np.searchsorted(self.stages.regressors, endogenous)
        first_residuals = x[:, endogenous] - x @ self._rows.combined
        moves = projections @ (inverse @ inverse[places].T)
        variances: Array = of_shifted.row_variances(projections) + (np.asarray(first_residuals) * moves).sum(axis=1)
        return variances if block.weights is None else variances * block.weights

    @lazy
    def _of_shifted(self) -> Triangular:
        return Triangular(self.factorisation.r)
