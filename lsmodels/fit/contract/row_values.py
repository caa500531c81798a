"""What a fit gives for each row, as functions of a block that can run wherever the rows are."""

from dataclasses import dataclass

from lsmodels.common import Array
from lsmodels.fit.contract.error_models import ErrorModel
from lsmodels.fit.contract.function import FittedFunction, kept_columns
from lsmodels.inference.sandwich import Linearised
from lsmodels.solvers.rows import Block


@dataclass(frozen=True, eq=False)
class RowValues:
    """A fitted function under an error model. Unlike a fit's own methods, these carry no data with them."""

    function: FittedFunction
    error_model: ErrorModel
    kept: Array

    def fitted(self, block: Block) -> Array:
        return self.error_model.mean(self.function.predictor(block))

    def residual(self, block: Block) -> Array:
        return self.error_model.residual(self.function, block)

    def pearson(self, block: Block) -> Array:
        return self.error_model.pearson(self.function, block)

    def deviance_residual(self, block: Block) -> Array:
        return self.error_model.deviance_residual(self.function, block)

    def linearise(self, block: Block) -> Linearised:
        """Return the block's rows of the least-squares problem that the model ends in."""
        residual, weights = self.error_model.working(self.function, block)
        return Linearised(kept_columns(self.function.gradient(block), self.kept), residual, weights)
