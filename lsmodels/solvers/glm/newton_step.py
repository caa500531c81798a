"""Newton's step from a factorisation of the weighted design, also where some rows have a negative curvature.

Such a row can't have its curvature w as a weight in least squares. It gets |w|, which counts it 2·|w| too high, and the
Hessian is then RᵀR − C, where R is the factorisation's triangle and the excess C sums 2·|w|·xxᵀ over those rows.
"""

from collections.abc import Callable

import numpy as np

from lsmodels.common import Array, Matrix
from lsmodels.solvers.cross_tables import table_gram
from lsmodels.solvers.factorisation import Factorisation
from lsmodels.solvers.rows import scale_rows
from lsmodels.solvers.table_matrix import TableMatrix

# Conjugate gradients correct the step for C until this share of the score is left. A step that is cut short by the
# limit still leads downhill, and only converges more slowly.
CORRECTION_TOLERANCE = 1e-10
MOST_CORRECTIONS = 200


def excess_curvature(x: Matrix, curvature: Array) -> Matrix:
    """Return the part of C that comes from the rows `x`."""
    weights = np.maximum(-2 * curvature, 0.0)
    if isinstance(x, TableMatrix):
        return table_gram(x, weights)
    scaled = scale_rows(x.copy(), np.sqrt(weights))
    return scaled.T @ scaled


def newton_step(factorisation: Factorisation, score: Array, excess: Matrix | None) -> Array:
    """Solve (RᵀR − excess)·step = score, by conjugate gradients with R as the preconditioner."""
    whitened_score = factorisation.forward(score)
    if excess is None:
        return factorisation.backward(whitened_score)

    def whitened_excess(direction: Array) -> Array:
        return factorisation.forward(excess @ factorisation.backward(direction))

    return factorisation.backward(corrected_step(lambda residual: residual, whitened_excess, whitened_score))


def corrected_step(
    solve: Callable[[Array], Array],
    times_excess: Callable[[Array], Array],
    score: Array,
    tolerance: float = CORRECTION_TOLERANCE,
) -> Array:
    """Solve (P − C)·step = score by conjugate gradients, given products with P⁻¹ and with C.

    The iteration ends early if it meets negative curvature, so that the step always leads downhill (Dembo and
    Steihaug 1983).
    """
    step = np.zeros(len(score))
    residual = image = score  # the image is P times the direction
    direction = solve(score)
    first_squares = squares = residual @ direction
    for _ in range(MOST_CORRECTIONS):
        hessian_times_direction = image - times_excess(direction)
        curvature = direction @ hessian_times_direction
        if not curvature > 0:
            step = step + direction
            break
        length = squares / curvature
        step = step + length * direction
        residual = residual - length * hessian_times_direction
        solved = solve(residual)
        squares, squares_before = residual @ solved, squares
        if squares <= tolerance**2 * first_squares:
            break
        direction = solved + squares / squares_before * direction
        image = residual + squares / squares_before * image
    return step
