"""Iterative refinement, which wins back the digits that a reduction has lost.

A step forms the residual r = b − Ax from the rows, and corrects x by M·Aᵀr. This is Björck's (1967) refinement on the
augmented system, with the residual block eliminated so that it needs no Q. With r and Aᵀr formed in doubled precision,
and x held in it, the steps reach the exact solution of the data as stored.

Each step is a pass over the rows, so a large problem gets only as much refinement as it needs.
"""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from lsmodels.common import ROUNDOFF, Array
from lsmodels.solvers.doubled import Doubled, two_sum
from lsmodels.solvers.factorisation import Triangular, column_norms, vector_norm
from lsmodels.solvers.linear.reduction import Reduction, response_less
from lsmodels.solvers.linear.routes import CHOLESKY_ERROR
from lsmodels.solvers.linear.sliced_tables import sliced
from lsmodels.solvers.rows import Block, Rows, pick
from lsmodels.solvers.solution import widen

ALWAYS_REFINED = 2**16  # entries of the design; below this refinement takes about a millisecond
# A step leaves the factorisation's relative error of the error before it. Up to these errors one step is trusted to be
# enough. The dense bound is the stricter, so that columns which nearly had to go to QR are refined as if they had.
SPARSE_ONE_STEP_ERROR = 1e-9
DENSE_ONE_STEP_ERROR = 0.2 * CHOLESKY_ERROR
# A residual is a difference of terms that may be many times its size. From cross-products its norm loses the square of
# that ratio, which is three digits at HARMLESS_CANCELLATION. Formed from the rows it loses the ratio itself, which is
# accepted up to MOST_CANCELLATION. The sparse route sees only the fitted values, not their terms, so it is stricter.
HARMLESS_CANCELLATION = 30
MOST_CANCELLATION = 1e4
MOST_SPARSE_CANCELLATION = 1e3
# Cross-products carry some ten roundings each. So where a coefficient is about as sensitive to them as to the data,
# they cost it a digit more than rounding the data does. The bound is a little under one, to be on the safe side.
MOST_SENSITIVITY_RATIO = 0.7

MOST_REFINEMENTS = 30  # a guard only: the steps stop by themselves once they no longer shrink
SMALLEST_STEP = 2.0**-86  # of ‖b‖: the products are good to about 90 bits, so a shorter step is their own error
ZERO_RESIDUAL_STEPS = 64  # a residual within this many of the smallest steps can't be told from zero
STALLED_RATIO = 0.8  # a step that is more than this part of the one before shows that the steps have stopped converging
NEGLIGIBLE_CHANGE = 0.25 * ROUNDOFF  # of a coefficient: well under its last bit


class Refined(NamedTuple):
    """The coefficients of the kept, shifted columns, and the length of their residual."""

    coef: Doubled
    residual_norm: float


class Refinement(Enum):
    """How much refinement a reduction needs."""

    NONE = auto()
    ONE_STEP = auto()  # in working precision
    DOUBLED = auto()


def refine(rows: Rows, reduction: Reduction, shift: Array | None, origin: float) -> Refined | None:
    """Return the refined solution, or None if the problem is large and no digits are at stake."""
    needed = refinement_needed(rows, reduction)
    if needed is Refinement.DOUBLED:
        return refine_in_doubled_precision(rows, reduction, shift, origin)
    if needed is Refinement.ONE_STEP:
        return _correct_once(rows, reduction, shift, origin)
    return None


def refinement_needed(rows: Rows, reduction: Reduction) -> Refinement:
    """Judge how many digits the coefficients and the residual norm have lost."""
    if math.prod(rows.shape) <= ALWAYS_REFINED:
        return Refinement.DOUBLED
    if reduction.route == "qr":  # a step in working precision can't improve on QR
        return Refinement.DOUBLED
    if isinstance(reduction.factorisation, Triangular):
        return _refinement_after_cholesky(reduction, reduction.factorisation)
    if reduction.error > SPARSE_ONE_STEP_ERROR:
        return Refinement.DOUBLED
    if vector_norm(reduction.effects) < MOST_SPARSE_CANCELLATION * reduction.residual_norm:
        return Refinement.ONE_STEP
    return Refinement.DOUBLED


def _refinement_after_cholesky(reduction: Reduction, factorisation: Triangular) -> Refinement:
    """Judge a dense Cholesky reduction, which alone may need no refinement at all."""
    if reduction.error > DENSE_ONE_STEP_ERROR:
        return Refinement.DOUBLED
    residual_norm = reduction.residual_norm
    lengths = column_norms(factorisation.r)
    terms = math.hypot(vector_norm(reduction.coef * lengths), vector_norm(reduction.effects), residual_norm)
    if terms >= HARMLESS_CANCELLATION * residual_norm:
        return Refinement.ONE_STEP if terms < MOST_CANCELLATION * residual_norm else Refinement.DOUBLED

    # Compare each coefficient's sensitivity to the cross-products with that to the data, for columns of unit length.
    r_inverse = lengths[:, None] * factorisation.inverse
    m_norms = column_norms(r_inverse @ r_inverse.T)
    to_cross_products = m_norms * terms
    to_data = np.hypot(m_norms * residual_norm, column_norms(r_inverse.T) * terms) * len(lengths) ** 0.5
    if (to_cross_products > MOST_SENSITIVITY_RATIO * to_data).any():
        return Refinement.ONE_STEP
    return Refinement.NONE


def scale_for(norm: float) -> float:
    """Return the power of two that brings `norm` just under one. It keeps squares in range, and rounds nothing."""
    return math.ldexp(1.0, -math.frexp(norm)[1])


def _correct_once(rows: Rows, reduction: Reduction, shift: Array | None, origin: float) -> Refined:
    """Take one step in working precision, which makes the Cholesky route as accurate as QR."""
    coef = widen(reduction.coef, reduction.kept, rows.shape[1], 0.0)
    scale = scale_for(reduction.residual_norm)

    def residual_products(block: Block) -> tuple[Array, float]:
        residual = (response_less(block, origin) - block.x @ coef) * scale
        weighted = residual if block.weights is None else residual * block.weights
        return block.x.T @ weighted, float(weighted @ residual)

    gradient, squares = rows.fold(residual_products, shift=shift)
    effects = reduction.factorisation.forward(gradient[reduction.kept])
    step = reduction.factorisation.backward(effects / scale)
    residual_norm = math.sqrt(max(squares - effects @ effects, 0.0)) / scale
    return Refined(two_sum(reduction.coef, step), residual_norm)


def refine_in_doubled_precision(rows: Rows, reduction: Reduction, shift: Array | None, origin: float) -> Refined:
    """Take steps until another would change nothing. A step's length is what it moves the fitted values by."""
    factorisation, kept = reduction.factorisation, reduction.kept
    width = rows.shape[1]
    response_norm = math.hypot(vector_norm(reduction.effects), reduction.residual_norm)
    scale = scale_for(response_norm)
    smallest_step = SMALLEST_STEP * response_norm
    interpolates = rows.shape[0] == len(kept)  # and so leaves no residual, whose length would need settling too

    coef = Doubled.of(reduction.coef)
    previous_length = math.inf
    for _ in range(MOST_REFINEMENTS):
        all_coef = Doubled(widen(coef.high, kept, width, 0.0), widen(coef.low, kept, width, 0.0))
        gradient, squares = _doubled_residual_products(rows, all_coef, shift, origin, scale)
        effects = factorisation.forward((gradient.high + gradient.low)[kept]) / scale
        step_length = vector_norm(effects)
        residual_norm = math.sqrt(max(squares - (step_length * scale) ** 2, 0.0)) / scale  # after the step
        if step_length > previous_length:
            break
        coef = coef.plus_floats(factorisation.backward(effects))
        if step_length <= smallest_step or step_length > STALLED_RATIO * previous_length:
            break
        if _is_settled(reduction, coef.high, origin, math.inf if interpolates else residual_norm, step_length):
            break
        previous_length = step_length

    if interpolates or residual_norm <= ZERO_RESIDUAL_STEPS * smallest_step:
        residual_norm = 0.0
    return Refined(coef, residual_norm)


def _is_settled(reduction: Reduction, coef: Array, origin: float, residual_norm: float, step_length: float) -> bool:
    """Return whether the step after one of this length would change neither the residual norm nor a coefficient."""
    # The residual's square was found by subtracting the step's, whose error must be below the rounding of the result.
    if not step_length * max(reduction.error / ROUNDOFF, 1.0) ** 0.5 <= residual_norm:
        return False
    factorisation = reduction.factorisation
    next_change = factorisation.error_scale * (reduction.error * step_length)
    user_coef = factorisation.unshift(coef)
    if factorisation.shift is not None:
        user_coef[0] += origin
    return bool((next_change <= NEGLIGIBLE_CHANGE * np.abs(user_coef)).all())


def _doubled_residual_products(
    rows: Rows, coef: Doubled, shift: Array | None, origin: float, scale: float
) -> tuple[Doubled, float]:
    """Return XᵀWr in doubled precision and rᵀWr, for the shifted columns X and the residual r times `scale`."""
    negated = Doubled(-coef.high, -coef.low)

    def residual_products(block: Block) -> tuple[Doubled, float]:
        block = without_unweighted_rows(block)
        x = sliced(block.x, shift)  # the fold's own subtraction of the shift would round
        response = two_sum(block.y, -origin)
        if block.offset is not None:
            response = response.plus_floats(-block.offset)
        high, low = response.plus(x.times(negated))
        residual = Doubled(high * scale, low * scale)
        weighted = residual if block.weights is None else residual.times_floats(block.weights)
        return x.transposed_times(weighted), float(weighted.high @ residual.high)

    def merge(first: tuple[Doubled, float], second: tuple[Doubled, float]) -> tuple[Doubled, float]:
        return first[0].plus(second[0]), first[1] + second[1]

    return rows.without_tables().with_tables(exact=True).fold(residual_products, merge)


def without_unweighted_rows(block: Block) -> Block:
    """Leave out the rows of weight zero, since whatever stands in them must not set the scale of the slices."""
    if block.weights is None or block.weights.all():
        return block
    used = np.flatnonzero(block.weights)
    return Block(block.x[used], block.y[used], weights=block.weights[used], offset=pick(block.offset, used))
