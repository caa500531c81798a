"""Regressions of a fit's residuals on further columns, which is how most score tests are made.

The auxiliary rows are made from the fit's own, a block at a time, so no copy of the design is needed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from lsmodels.common import Array, Matrix
from lsmodels.solvers.linear.reduction import PreparedBlock
from lsmodels.solvers.linear.routes import reduce_rows
from lsmodels.solvers.rows import Block, Rows, add

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class _DerivedRows(Rows):
    rows: Rows
    derive: Callable[[Block], Block]
    width: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.shape[0], self.width

    @property
    def sparse(self) -> bool:
        return self.rows.sparse

    def fold(self, reduce: Callable[[Block], T], merge: Callable[[T, T], T] = add, shift: Array | None = None) -> T:
        assert shift is None, "the derived columns come shifted"
        derive = self.derive  # the function below may be sent to another process, and `self` holds the data
        return self.rows.fold(lambda block: reduce(derive(block)), merge)


class Regression(NamedTuple):
    """The weighted sums that a test needs of an auxiliary regression."""

    rank: int
    unexplained: float  # the residual sum of squares
    total: float  # of the response
    squares: float  # of the response


def regress(rows: Rows, derive: Callable[[Block], Block], width: int) -> Regression:
    """Fit by least squares the blocks of `width` columns that `derive` makes of the rows' own."""

    def prepare(block: Block) -> PreparedBlock[tuple[float, float]]:
        weighted = block.y if block.weights is None else block.y * block.weights
        return PreparedBlock(block.x, block.y, block.weights, sums=(weighted.sum(), float(weighted @ block.y)))

    reduction, (total, squares) = reduce_rows(_DerivedRows(rows, derive, width), prepare, None, "auto")
    return Regression(len(reduction.kept), float(reduction.residual_norm) ** 2, float(total), float(squares))


def side_by_side(*parts: Matrix) -> Matrix:
    """Return a new column-major matrix of the parts' columns, which is sparse if any part is."""
    if any(map(sparse.issparse, parts)):
        return sparse.csc_array(sparse.hstack([sparse.csc_array(part) for part in parts]))
    joined = np.empty((len(parts[0]), sum(part.shape[1] for part in parts)), order="F")
    return np.concatenate(parts, axis=1, out=joined)
