"""Linear least squares: one reduction, then refinement wherever digits are at stake.

Refinement is Björck's (1967) on the augmented system, with the residual block eliminated so that it needs no Q:
r = b − Ax and Aᵀr are formed in doubled precision, and x is held in it. That reaches the exact solution of the data as
stored.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from lsmodels.common import ROUNDOFF, Array
from lsmodels.solvers.doubled import Pair, SlicedMatrix, add_pairs, two_product, two_sum
from lsmodels.solvers.linear.reduction import Prepare, Reduction
from lsmodels.solvers.linear.routes import ENOUGH, reduce_rows
from lsmodels.solvers.rows import Block, Rows
from lsmodels.solvers.solution import Solution, Triangular, column_norms, widen

ALWAYS_REFINED = 2**16  # entries of the design; below this refinement takes about a millisecond
MOST_REFINEMENTS = 30


@dataclass(frozen=True, eq=False)
class LinearSolution:
    """A solution, with the shifted form y − origin ≈ (x − shift)·centred that keeps its digits in prediction."""

    solution: Solution
    shift: Array | None
    origin: float
    centred: Array  # zero where aliased
    route: str
    error: float  # of the factor, relatively
    explained_norm: float  # of the fitted values less the offset, about their mean if there is an intercept
    triangle: Array | None  # of the shifted [A b]


def response_less(block: Block, origin: float) -> Array:
    y = block.y - origin
    return y if block.offset is None else y - block.offset


def least_squares_rows(origin: float) -> Prepare:
    return lambda block: (block.x, response_less(block, origin), block.weights, None)


def solve_linear(rows: Rows, nobs: int, method: str = "auto") -> LinearSolution:
    """Minimise ‖√W(y − offset − Xβ)‖. The solution is refined where that is needed or cheap."""
    shift, origin = rows.centre()

    reduction, _ = reduce_rows(rows, least_squares_rows(origin), shift, method)
    cheap = rows.shape[0] * rows.shape[1] <= ALWAYS_REFINED
    precision = 2 if cheap else _precision_needed(reduction)
    refined = (_correct if precision == 1 else _refine)(rows, reduction, shift, origin) if precision else None
    return assemble(reduction, rows.shape[1], nobs, shift, origin, refined)


def assemble(
    reduction: Reduction,
    width: int,
    nobs: int,
    shift: Array | None,
    origin: float,
    refined: tuple[Pair, float] | None = None,
) -> LinearSolution:
    kept, factorisation, triangle = reduction.kept, reduction.factorisation, reduction.triangle
    (high, low), residual_norm = refined or ((reduction.coef, np.zeros(len(kept))), reduction.residual_norm)
    if triangle is not None and len(kept) == width and len(triangle) > width:
        triangle[-1, -1] = residual_norm
    explained = response = reduction.effects
    if factorisation.shift is not None:
        level = factorisation.intercept_column
        explained = reduction.effects - level * ((level @ reduction.effects) / (level @ level))
        response = reduction.effects + origin * level
    df = nobs - len(kept)
    solution = Solution(
        factorisation,
        widen(_user_coefficients((high, low), factorisation.shift, origin), kept, width),
        kept,
        residual_norm,
        math.hypot(_length(response), residual_norm),
        residual_norm * residual_norm / df if df > 0 else math.nan,
        df,
    )
    route = reduction.route if refined is None else f"{reduction.route}, refined"
    centred = widen(high, kept, width, 0.0)
    return LinearSolution(solution, shift, origin, centred, route, reduction.error, _length(explained), triangle)


def _length(v: Array) -> float:
    return math.hypot(*v.tolist()) if len(v) < 1000 else float(column_norms(v[:, None])[0])


def _user_coefficients(centred: Pair, shift: Array | None, origin: float) -> Array:
    high, low = centred
    if shift is None:
        return high
    products = (two_product(a, -b) for a, b in zip(high.tolist(), shift.tolist(), strict=True) if b)
    coef = high.copy()
    coef[0] = math.fsum([origin, high[0], low[0], -float(low @ shift), *itertools.chain(*products)])
    return coef


def _precision_needed(reduction: Reduction) -> int:
    """Of the residuals in refinement: 2 for doubled, 1 for working precision, or 0 if no digits are at stake.

    They are when the error of the cross-products, some ten roundings each, may be ten times what rounding the data
    would do, or when the residual norm cancels.
    """
    factorisation = reduction.factorisation
    if reduction.route == "qr" or reduction.error > 1e-9:
        return 2
    sizes = _length(reduction.effects), reduction.residual_norm
    if not isinstance(factorisation, Triangular):
        return 1 if sizes[0] < 1e3 * sizes[1] else 2
    if reduction.error > 0.2 * ENOUGH:
        return 2
    lengths = column_norms(factorisation.r)
    size = math.hypot(_length(reduction.coef * lengths), *sizes)
    if size >= 30 * reduction.residual_norm:
        return 1 if size < 1e4 * reduction.residual_norm else 2
    root = lengths[:, None] * factorisation.inverse
    columns = column_norms(root @ root.T)
    inherent = np.hypot(columns * reduction.residual_norm, column_norms(root.T) * size) * len(lengths) ** 0.5
    return int((columns * size > 0.7 * inherent).any())


def _correct(rows: Rows, reduction: Reduction, shift: Array | None, origin: float) -> tuple[Pair, float]:
    """One step in working precision, which makes the Cholesky route as accurate as QR."""
    coef = widen(reduction.coef, reduction.kept, rows.shape[1], 0.0)
    unit = math.ldexp(1.0, -math.frexp(reduction.residual_norm)[1])

    def reduce(block: Block) -> tuple[Array, float]:
        residual = (response_less(block, origin) - block.x @ coef) * unit
        weighted = residual if block.weights is None else residual * block.weights
        return block.x.T @ weighted, float(weighted @ residual)

    gradient, squares = rows.fold(reduce, shift=shift)
    effects = reduction.factorisation.forward(gradient[reduction.kept])
    step = reduction.factorisation.backward(effects / unit)
    return two_sum(reduction.coef, step), math.sqrt(max(squares - effects @ effects, 0.0)) / unit


def _refine(rows: Rows, reduction: Reduction, shift: Array | None, origin: float) -> tuple[Pair, float]:
    factorisation, kept, width = reduction.factorisation, reduction.kept, rows.shape[1]
    coef = (reduction.coef, np.zeros(len(kept)))
    size = math.hypot(_length(reduction.effects), reduction.residual_norm)
    unit = math.ldexp(1.0, -math.frexp(size)[1])  # keeps squares in range
    floor, previous = 2.0**-86 * size, math.inf
    for _ in range(MOST_REFINEMENTS):
        wide = (widen(coef[0], kept, width, 0.0), widen(coef[1], kept, width, 0.0))
        gradient, squares = _residual_products(rows, wide, shift, origin, unit)
        effects = factorisation.forward((gradient[0] + gradient[1])[kept]) / unit
        step = _length(effects)
        residual_norm = math.sqrt(max(squares - (step * unit) ** 2, 0.0)) / unit
        if step > previous:
            break
        coef = add_pairs(coef, (factorisation.backward(effects), 0.0))
        if step <= floor or step > 0.8 * previous:
            break
        # What the next step would move each coefficient by, at most; and the norm must no longer cancel.
        left = factorisation.error_scale * (reduction.error * step)
        user = factorisation.unshift(coef[0])
        if factorisation.shift is not None:
            user[0] += origin
        settled = step * max(reduction.error / ROUNDOFF, 1.0) ** 0.5 <= residual_norm
        if settled and (left <= 0.25 * ROUNDOFF * np.abs(user)).all():
            break
        previous = step
    return coef, 0.0 if residual_norm <= 64 * floor else residual_norm


def _residual_products(rows: Rows, coef: Pair, shift: Array | None, origin: float, unit: float) -> tuple[Pair, float]:
    """XᵀWr in doubled precision and rᵀWr, with the residual r multiplied by `unit`."""
    negated = (-coef[0], -coef[1])

    def reduce(block: Block) -> tuple[Pair, float]:
        x, y, weights, offset = block[:4]
        if weights is not None and not weights.all():  # whatever stands in such rows must not set the slices' scale
            used = np.flatnonzero(weights)
            x, y, weights, offset = x[used], y[used], weights[used], None if offset is None else offset[used]
        matrix = SlicedMatrix(x, shift)
        response = two_sum(y, -origin)
        if offset is not None:
            response = add_pairs(response, (-offset, 0.0))
        high, low = add_pairs(response, matrix.times(negated))
        weighted = high, low = high * unit, low * unit
        if weights is not None:
            product, error = two_product(high, weights)
            weighted = product, error + low * weights
        return matrix.transposed_times(weighted), float(weighted[0] @ high)

    return rows.fold(reduce, lambda a, b: (add_pairs(a[0], b[0]), a[1] + b[1]))
