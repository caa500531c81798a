"""Linear least squares from start to end: shift the columns, reduce the rows, refine, and undo the shift."""

import math
from dataclasses import dataclass

from lsmodels.common import Array
from lsmodels.solvers.doubled import Doubled, exact_dot_terms
from lsmodels.solvers.factorisation import vector_norm
from lsmodels.solvers.linear.extended import solve_extended
from lsmodels.solvers.linear.reduction import Prepare, PreparedBlock, Reduction, response_less
from lsmodels.solvers.linear.refinement import Refined, refine
from lsmodels.solvers.linear.routes import reduce_rows
from lsmodels.solvers.rows import Rows
from lsmodels.solvers.solution import Solution, widen


@dataclass(frozen=True, eq=False)
class LinearSolution:
    """A solution, with the shifted form y − origin ≈ (x − shift)·centred that keeps its digits in prediction.

    Attributes:
        solution: The solution in terms of the user's columns.
        shift: What was subtracted from each column, or None without an intercept.
        origin: What was subtracted from the response.
        centred: The coefficients of the shifted columns, which are zero where a column is aliased.
        route: The name of the reduction, followed by ", refined" if it was.
        error: An estimate of the factorisation's relative error.
        explained_norm: The length of the fitted values less the offset, about their mean if there is an intercept.
        triangle: The triangle of the shifted [A b], if the route made one.
    """

    solution: Solution
    shift: Array | None
    origin: float
    centred: Array
    route: str
    error: float
    explained_norm: float
    triangle: Array | None


def least_squares_rows(origin: float) -> Prepare[None]:
    """Return the `prepare` of ordinary least squares, which subtracts the origin and the offset from the response."""
    return lambda block: PreparedBlock(block.x, response_less(block, origin), block.weights, sums=None)


def solve_linear(rows: Rows, nobs: int, method: str = "auto") -> LinearSolution:
    """Minimise ‖√W(y − offset − Xβ)‖, and refine the solution where that is needed or cheap.

    `nobs` is the number of rows that count towards the degrees of freedom, and `method` is as in `reduce_rows`.
    """
    rows = rows.with_tables()
    shift, origin = rows.centre()
    if method == "auto" and (extended := solve_extended(rows, shift, origin)):
        return assemble(extended[0], rows.shape[1], nobs, shift, origin, refined=extended[1])
    reduction, _ = reduce_rows(rows, least_squares_rows(origin), shift, method)
    refined = refine(rows, reduction, shift, origin)
    return assemble(reduction, rows.shape[1], nobs, shift, origin, refined)


def assemble(
    reduction: Reduction,
    width: int,
    nobs: int,
    shift: Array | None,
    origin: float,
    refined: Refined | None = None,
) -> LinearSolution:
    """Return the solution of a reduced problem with `width` columns, from its `refined` values if there are any.

    The corner of the reduction's triangle is overwritten with the refined residual norm.
    """
    kept, triangle = reduction.kept, reduction.triangle
    if refined is None:
        route = reduction.route
        centred = Doubled.of(reduction.coef)
        residual_norm = reduction.residual_norm
    else:
        route = f"{reduction.route}, refined"
        centred, residual_norm = refined
    if triangle is not None and len(kept) == width and len(triangle) > width:
        triangle[-1, -1] = residual_norm

    fitted_norm, explained_norm = _norms_of_fitted_values(reduction, origin)
    df_residual = nobs - len(kept)
    solution = Solution(
        factorisation=reduction.factorisation,
        coef=widen(user_coefficients(centred, reduction.factorisation.shift, origin), kept, width),
        kept=kept,
        residual_norm=residual_norm,
        response_norm=math.hypot(fitted_norm, residual_norm),
        dispersion=residual_norm * residual_norm / df_residual if df_residual > 0 else math.nan,
        df_residual=df_residual,
    )
    return LinearSolution(
        solution=solution,
        shift=shift,
        origin=origin,
        centred=widen(centred.high, kept, width, 0.0),
        route=route,
        error=reduction.error,
        explained_norm=explained_norm,
        triangle=triangle,
    )


def _norms_of_fitted_values(reduction: Reduction, origin: float) -> tuple[float, float]:
    """Return the length of the fitted values with the origin put back, and their length about their mean.

    Qᵀ keeps lengths, so both are found from the effects. Without an intercept the two are the same.
    """
    effects = reduction.effects
    if reduction.factorisation.shift is None:
        norm = vector_norm(effects)
        return norm, norm
    ones = reduction.factorisation.intercept_column
    mean = (ones @ effects) / (ones @ ones)
    return vector_norm(effects + origin * ones), vector_norm(effects - ones * mean)


def user_coefficients(centred: Doubled, shift: Array | None, origin: float) -> Array:
    """Return the coefficients of the user's columns. The intercept's terms may cancel, so they are summed exactly."""
    high, low = centred
    if shift is None:
        return high
    coef = high.copy()
    coef[0] = math.fsum([origin, high[0], low[0], -float(low @ shift), *exact_dot_terms(high, -shift)])
    return coef
