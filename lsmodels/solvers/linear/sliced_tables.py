"""Products of a `TableMatrix` in doubled precision, by the slices that `doubled.py` explains."""

from dataclasses import replace

import numpy as np

from lsmodels.common import Array, Matrix
from lsmodels.solvers.doubled import SlicedMatrix
from lsmodels.solvers.table_matrix import TableMatrix


def sliced(x: Matrix, shift: Array | None) -> SlicedMatrix:
    """Return a block's x − shift, ready for products in doubled precision."""
    return _SlicedTables(x, shift) if isinstance(x, TableMatrix) else SlicedMatrix(x, shift)


class _SlicedTables(SlicedMatrix):
    """Only the plain columns and the multipliers are cut. A coding of 0 and ±1 rounds nothing, and is its own slice."""

    def __init__(self, x: TableMatrix, shift: Array | None) -> None:
        plain = SlicedMatrix(x.plain.T, None if shift is None else x.plain_shift(shift)[:, 0], longest_sum=max(x.shape))
        multipliers = SlicedMatrix(x.multipliers.T, None, longest_sum=max(x.shape))
        self.bits = plain.bits

        self.scale = np.ones(x.width)
        self.scale[x.plain_columns] = plain.scale
        for strip in x.strips:
            if strip.multiplier is not None:
                self.scale[strip.columns] = multipliers.scale[strip.multiplier]
        multiplied = tuple(strip for strip in x.strips if strip.multiplier is not None)
        parts = zip(plain.slices, multipliers.slices, (x.strips, multiplied, multiplied), strict=True)
        self.slices = [replace(x, plain=own.T, multipliers=by.T, strips=strips) for own, by, strips in parts]
