"""How a block's response is read as classes."""

from dataclasses import dataclass

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.rows import Block
from lsmodels.storage.declaration import stored


@stored("ClassCoding", "positions")
@dataclass(frozen=True, eq=False)
class ClassCoding:
    """A response is the code of each row's level, or a matrix with a column of counts for each level.

    Attributes:
        positions: The class of each level. It is −1 for a level that no case has, which the model leaves out.
    """

    positions: Array

    @property
    def count(self) -> int:
        return int(self.positions.max()) + 1

    def codes(self, block: Block) -> Array:
        """Return each row's class. The response must not be a matrix."""
        codes: Array = self.positions[block.y.astype(np.intp)]
        return codes

    def counts(self, block: Block) -> Array:
        """Return the cases at a weight of 1, with a *row* for each class and a column for each of the block's rows."""
        if block.y.ndim == 1:
            return np.equal.outer(np.arange(self.count), self.codes(block)).astype(float)
        return np.ascontiguousarray(block.y.T[self.positions >= 0])


def case_weights(block: Block) -> Array | None:
    """Return the number of cases that each row stands for, or None if that is one."""
    if block.y.ndim == 1:
        return block.weights
    totals: Array = block.y.sum(axis=1)
    return totals if block.weights is None else totals * block.weights
