"""What a projection off the factors finds: for each column, the effect of each level."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.absorbed.cells import stretches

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
        converged: Whether every column met the tolerance, or came as near as rounding allows. If not, `error` may be
            as large as `lengths`, and then says nothing of whether a column is absorbed.
    """

    effects: tuple[Array, ...]
    error: Array
    lengths: Array
    steps: int
    converged: bool

    def within(self, columns: Array, codes: Sequence[Array]) -> Array:
        """Return what remains of some rows of the columns, which have these codes, in the shape of `columns`."""
        remainder = np.array(columns, dtype=float, order="F")
        for position, column in enumerate(remainder.T if remainder.ndim == 2 else [remainder]):
            subtract_effects(column, [table[:, position] for table in self.effects], codes)
        return remainder


def subtract_effects(column: Array, effects: Sequence[Array], codes: Sequence[Array]) -> None:
    """Subtract from a column, in place, each factor's effects in the rows that have these codes.

    The factor with most levels goes first. It holds most of the column, so what is left for the others is small, and
    is rounded less than the sum of the effects would be.
    """
    pairs = sorted(zip(effects, codes, strict=True), key=lambda pair: -len(pair[0]))
    for rows in stretches(len(column)):
        for own, levels in pairs:
            # `take` is the quicker, but would first copy effects that aren't contiguous.
            column[rows] -= own.take(levels[rows]) if own.flags.c_contiguous else own[levels[rows]]
