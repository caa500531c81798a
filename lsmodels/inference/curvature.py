"""How far a nonlinear model bends within the standard errors of its parameters.

Wald intervals take the model to be linear over their length. Move the parameters one standard error along the line on
which one of them changes most, and the fitted values move by a vector s, which itself changes by s′. The measure is
|s·s′|/‖s‖², the share by which that parameter's standard error changes on the way. It is a third of the skewness of
Hougaard (1985).
"""

from collections.abc import Callable

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.rows import Block, Rows

STEP = 0.25  # of a standard error: long enough that a noisy function's second difference still means something


def curvatures(rows: Rows, values: Callable[[Array, Block], Array], theta: Array, moves: Array) -> Array:
    """The measure for each row of `moves`, which are one standard error long. NaN where the model is undefined."""

    def reduce(block: Block) -> Array:
        weights = np.ones(len(block.y)) if block.weights is None else block.weights
        centre, sums = values(theta, block), np.zeros((2, len(moves)))
        for at, move in enumerate(STEP * moves):
            ahead, behind = (
                np.where(weights > 0, values(theta + side * move, block) - centre, 0.0) for side in (1, -1)
            )
            slope, bend = (ahead - behind) / (2 * STEP), (ahead + behind) / STEP**2
            sums[:, at] = (weights * slope) @ bend, (weights * slope) @ slope
        return sums

    products, squares = rows.fold(reduce)
    return np.abs(products) / squares
