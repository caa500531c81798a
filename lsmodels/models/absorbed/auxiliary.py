"""The auxiliary regressions of the tests of assumptions, with the absorbed effects among their columns."""

from collections.abc import Callable

import numpy as np

from lsmodels.common import Array
from lsmodels.design.interface import Design
from lsmodels.fit.aliasing import VANISHING_SHARE
from lsmodels.inference.auxiliary import Regression
from lsmodels.models.absorbed.absorber import absorber_of
from lsmodels.solvers.linear.dense import drop_aliased
from lsmodels.solvers.linear.reduction import PreparedBlock, fold_triangle
from lsmodels.solvers.rows import Block, Rows


def regress_with_effects(design: Rows, derive: Callable[[Block], Block], width: int) -> Regression:
    """Do as `auxiliary.regress` does, as if each block of the design also had the dummies."""
    assert isinstance(design, Design)

    def columns_of(block: Block) -> Array:
        derived = derive(block)
        return np.column_stack([derived.x, derived.y])

    absorber = absorber_of(design, lambda block: derive(block).weights)
    projection, lengths = absorber.project(columns_of, width + 1)

    def prepare(block: Block) -> PreparedBlock[float]:
        columns, weights = columns_of(block), derive(block).weights
        total = float(columns[:, -1].sum() if weights is None else columns[:, -1] @ weights)
        within = projection.within(columns, block.groups[: len(projection.effects)])
        return PreparedBlock(within[:, :-1], within[:, -1], weights, total)

    triangle, total = fold_triangle(design, prepare, None)
    kept, square = drop_aliased(triangle, VANISHING_SHARE * lengths[:-1])
    return Regression(len(kept) + absorber.levels.rank, float(square[-1, -1]) ** 2, total, float(lengths[-1]) ** 2)
