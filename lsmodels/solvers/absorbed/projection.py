"""What a projection off the factors finds: for each column, the effect of each level."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lsmodels.common import Array

TOLERANCE = 1e-10  # the default for what may be left to remove, as a share of the length of the column that remains


@dataclass(frozen=True, eq=False)
class Projection:
    """The weighted least-squares fit of the dummies to each of some columns. All lengths are weighted.

    Attributes:
        effects: For each factor, a table of levels by columns. They are one solution of many, and a level without
            weight has the effect 0.
        error: For each column, a bound on the length of what is still to be removed, rounding included.
        lengths: For each column, the length of what remains. If it is within `error`, the column is absorbed.
        steps: The number of steps of conjugate gradients.
        converged: Whether every column met the tolerance, or came as near as rounding allows.
    """

    effects: tuple[Array, ...]
    error: Array
    lengths: Array
    steps: int
    converged: bool

    def fitted(self, codes: Sequence[Array]) -> Array:
        """Return the sum of the effects for the rows that have these codes, as rows by columns."""
        total: Array = np.take(self.effects[0], codes[0], axis=0)
        for table, levels in zip(self.effects[1:], codes[1:], strict=True):
            total += np.take(table, levels, axis=0)
        return total

    def within(self, columns: Array, codes: Sequence[Array]) -> Array:
        """Return what remains of some rows of the columns, which have these codes, in the shape of `columns`."""
        return columns - self.fitted(codes).reshape(columns.shape)
