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
    """Return the measure for each row of `moves`, or NaN where the model is undefined.

    `values(theta, block)` gives the fitted values, and each move is one standard error long. s and s′ are found by
    central differences.
    """

    def reduce(block: Block) -> Array:
        weights = np.ones(len(block.y)) if block.weights is None else block.weights
        fitted = values(theta, block)
        sums = np.zeros((2, len(moves)))
        for k, move in enumerate(STEP * moves):
            ahead = np.where(weights > 0, values(theta + move, block) - fitted, 0.0)
            behind = np.where(weights > 0, values(theta - move, block) - fitted, 0.0)
            slope = (ahead - behind) / (2 * STEP)
            change_of_slope = (ahead + behind) / STEP**2
            sums[0, k] = (weights * slope) @ change_of_slope
            sums[1, k] = (weights * slope) @ slope
        return sums

    products, squares = rows.fold(reduce)
    measure: Array = np.abs(products) / squares
    return measure
