"""Least squares from cross-products in extended precision, for a large design that is moderately ill-conditioned.

Such a design would take a pass for Cholesky, one for QR, and at least one of refinement in doubled precision. With the
extra bits of `cell_products.py`, squaring the condition number loses nothing that a float could show. So one pass gives
a triangle as good as that of QR, and the refinement works on the cross-products in place of the rows.
"""

import math

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from lsmodels.common import Array
from lsmodels.solvers.doubled import Doubled, SlicedMatrix, powers_of_two_above
from lsmodels.solvers.factorisation import Triangular, column_norms, vector_norm
from lsmodels.solvers.linear.cell_products import EXTRA_BITS, cross_products_by_cell, doubled_products
from lsmodels.solvers.linear.dense import cholesky_triangle, cross_products
from lsmodels.solvers.linear.reduction import (
    CHOLESKY_ROUNDING,
    QR_ROUNDING,
    Reduction,
    columns_alone,
    fold_weighted,
    from_cross_products,
)
from lsmodels.solvers.linear.refinement import DENSE_ONE_STEP_ERROR, Refined, refine_in_doubled_precision
from lsmodels.solvers.rows import Rows, add

LEAST_VALUES = 2**22  # in a smaller design, the look at a sample would be felt
SAMPLE_ROWS = 2**10
SAMPLE_ROWS_PER_COLUMN = 20
MOST_SAMPLED_SHARE = 0.05  # of the rows, which is what the look adds to the time of a wide design that needs no help
# Up to this condition number of AᵀA, a plain Cholesky triangle is near enough for one correction to finish it.
MOST_CONDITION = 2.0**32
STEPS = 3  # of refinement, each of which gains at least nine digits


def solve_extended(rows: Rows, shift: Array | None, origin: float) -> tuple[Reduction, Refined] | None:
    """Return the reduction and its refined solution, or None if this route isn't needed or isn't enough."""
    if rows.sparse or math.prod(rows.shape) < LEAST_VALUES:
        return None
    cells = rows.by_cells() if _looks_ill_conditioned(rows, shift) else None
    if cells is None:
        return None
    gram = cross_products_by_cell(cells, shift, origin)
    rough = from_cross_products(gram.high, shift)
    if rough is None or not rough.error <= CHOLESKY_ROUNDING * MOST_CONDITION:
        return None
    assert isinstance(rough.factorisation, Triangular)
    condition = rough.error / CHOLESKY_ROUNDING

    factorisation = Triangular(_corrected(rough.factorisation.r, gram), shift)
    coef, residual_norm = refined = _refined(factorisation, gram)
    triangle = np.zeros(gram.high.shape)
    triangle[:-1, :-1] = factorisation.r
    triangle[:, -1] = np.append(SlicedMatrix(factorisation.r, None).times(coef).high, residual_norm)
    error = QR_ROUNDING * math.sqrt(condition)
    reduction = Reduction("cholesky", factorisation, rough.kept, triangle[:-1, -1], residual_norm, error, triangle)

    # The coefficients lose the condition number, and the residual norm the square of its cancellation.
    terms = vector_norm(coef.high * column_norms(factorisation.r))
    if condition < 2.0**EXTRA_BITS and terms < 2.0 ** (EXTRA_BITS / 2) * residual_norm:
        return reduction, refined
    return reduction, refine_in_doubled_precision(rows, reduction, shift, origin)


def _looks_ill_conditioned(rows: Rows, shift: Array | None) -> bool:
    """Return whether a sample shows that plain cross-products won't do, or won't without doubled refinement."""
    count, width = rows.shape
    size = max(SAMPLE_ROWS, SAMPLE_ROWS_PER_COLUMN * width)
    sample = rows.without_tables().sample(size) if size <= MOST_SAMPLED_SHARE * count else None
    if sample is None:
        return False
    gram, _ = fold_weighted(sample, columns_alone, shift, cross_products, add)
    present = np.append(np.flatnonzero(gram.diagonal()[:-1]), -1)  # the sample may lack a rare level
    found = cholesky_triangle(gram[np.ix_(present, present)])
    return found is not None and DENSE_ONE_STEP_ERROR / CHOLESKY_ROUNDING < found[1] < MOST_CONDITION


def _corrected(r: Array, gram: Doubled) -> Array:
    """Return the triangle of AᵀA, given a rough one, R. It is that of I + R⁻ᵀ(AᵀA − RᵀR)R⁻¹, times R."""
    of_rough = doubled_products(Doubled.of(r.T))
    excess = (gram.high[:-1, :-1] - of_rough.high) + (gram.low[:-1, :-1] - of_rough.low)
    whitened = solve_triangular(r, solve_triangular(r, excess, trans="T").T, trans="T")
    corrected: Array = cholesky(np.eye(len(r)) + whitened) @ r
    return corrected


def _refined(factorisation: Triangular, gram: Doubled) -> Refined:
    """Return the solution of the normal equations, with their residual formed in doubled precision."""
    # For columns of about unit length, so that the slices suit them all.
    units = powers_of_two_above(np.sqrt(gram.high.diagonal()))
    unit_rows = SlicedMatrix(gram.high / units[:, None], None)
    coef = Doubled.of(np.zeros(len(units) - 1))
    for _ in range(STEPS + 1):
        combination = Doubled(np.append(-coef.high, 1.0), np.append(-coef.low, 0.0))  # of [A b], for the residual
        high, low = unit_rows.times(combination)
        with_residual = (high + low) * units + gram.low @ combination.high
        coef = coef.plus_floats(factorisation.backward(factorisation.forward(with_residual[:-1])))
    return Refined(coef, math.sqrt(max(with_residual @ combination.high, 0.0)))
