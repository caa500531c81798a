"""Condition numbers of a least-squares solution and of its components.

They say how far the solution x of min ‖Ax − b‖ moves when the data do, with a change of the data measured as
√(α²‖ΔA‖² + β²‖Δb‖²). By default α = 1/‖A‖ and β = 1/‖b‖, so that changes are relative. With M = (AᵀA)⁻¹ and r the
residual, the condition number of a linear function lᵀx is

    √(‖Ml‖²·‖r‖²/α² + lᵀMl·(‖x‖²/α² + 1/β²))

Below, ‖r‖/α is the *residual term*, and the root of the last bracket is the *solution term*.

Equation numbers are those of Baboulin, Dongarra, Gratton and Langou (2008), "Computing the conditioning of the
components of a linear least-squares solution".
"""

from typing import NamedTuple

import numpy as np

from lsmodels.common import ROUNDOFF, Array
from lsmodels.inference.covariance import unit_rows
from lsmodels.solvers.factorisation import WHITENED_VALUES, column_norms
from lsmodels.solvers.solution import Solution

EXACT_SPECTRUM = 1_000  # columns; above this ‖M‖₂ is found by Lanczos iteration
LANCZOS_TOLERANCE = 1e-6  # more digits than anyone reads off a condition number
MOST_DIGITS = 15.0  # the decimal digits that a double always holds


class ComponentConditioning(NamedTuple):
    """The conditioning of some coefficients. The fields' names are the columns of `Fit.conditioning`."""

    kappa_b: Array  # the absolute condition number if only b changes
    kappa_ab: Array  # the absolute condition number if A changes too
    relative: Array  # the relative condition number, with the columns scaled to unit length
    digits: Array  # how many survive the rounding of the data, and the solver's stopping


def condition_of_components(
    solution: Solution, columns: Array, alpha: float | None = None, beta: float | None = None
) -> ComponentConditioning:
    """Return the conditioning of the coefficients at these positions among the kept columns (equations 4 and 6)."""
    x, norms = _all_unknowns(solution)
    with np.errstate(all="ignore"):
        # Each l is a unit vector times its column's length, which keeps the products in range whatever the units.
        lengths = norms[columns]
        root_variance, product_norm, scaled_product_norm = _component_norms(solution, columns, norms)
        residual_term, solution_term = _data_terms(solution, x, norms, alpha, beta)
        kappa_ab = np.hypot(product_norm * residual_term, root_variance * solution_term) / lengths

        relative, digits = _relative_condition(
            solution, root_variance, scaled_product_norm, np.abs(x[columns] * lengths)
        )
        return ComponentConditioning(
            kappa_b=root_variance / lengths, kappa_ab=kappa_ab, relative=relative, digits=digits
        )


def digits_of_functions(solution: Solution, gradients: Array, sizes: Array) -> Array:
    """Return how many digits can be trusted of some functions of the kept coefficients, given the size of each."""
    with np.errstate(all="ignore"):
        root_variance, product = _inverse_times(solution, gradients)
        return _relative_condition(solution, root_variance, _scaled_norms(solution, gradients, product), sizes)[1]


def _relative_condition(
    solution: Solution, root_variance: Array, scaled_product_norm: Array, sizes: Array
) -> tuple[Array, Array]:
    """Return the relative condition numbers and the digits of linear functions l, from √(lᵀMl), ‖norms·Ml‖ and |lᵀx|.

    They are those of the problem with columns of unit length, in which ‖A‖² is the number of columns.
    """
    x, norms = _all_unknowns(solution)
    scaled_a_norm = len(x) ** 0.5
    scaled_residual_term = solution.residual_norm * scaled_a_norm
    scaled_solution_term = np.hypot(_norm(x * norms) * scaled_a_norm, solution.response_norm)
    scaled_kappa = np.hypot(scaled_product_norm * scaled_residual_term, root_variance * scaled_solution_term)
    relative = np.where(root_variance == 0, 0.0, scaled_kappa / sizes)  # no data can move what a constraint fixes

    magnification = relative
    if solution.squared:  # the rounding of AᵀA reaches x through M itself, not through its root
        magnification = relative + scaled_product_norm * scaled_solution_term / sizes
    from_stopping = root_variance * solution.stopping_error / sizes
    relative_error = np.fmax(ROUNDOFF * magnification, from_stopping)
    digits = np.fmin(np.fmax(-np.log10(relative_error), 0.0), MOST_DIGITS)  # unlike clip, these turn NaN into 0
    return relative, digits


def condition_of_function(solution: Solution, weights: Array, alpha: float | None, beta: float | None) -> float:
    """Return the absolute condition number of the linear function `weights @ x` (Theorem 2)."""
    root_variance, product = _inverse_times(solution, weights[None, :])
    residual_term, solution_term = _data_terms(solution, *_all_unknowns(solution), alpha, beta)
    return float(np.hypot(_norm(_pulls(solution, product)[:, 0]) * residual_term, root_variance[0] * solution_term))


def condition_of_solution(solution: Solution, alpha: float | None, beta: float | None) -> float:
    """Return the absolute condition number of all coefficients together (equation 5).

    With random effects or instruments it is Theorem 1's expression for the coefficients, which is within √3 of it.
    """
    size = len(solution.kept)
    if size <= EXACT_SPECTRUM or solution.unreported is not None or solution.instrumented is not None:
        _, product = _inverse_times(solution, np.eye(size))
        inverse_norm = float(np.linalg.norm(product[:size], 2))
        product_norm = float(np.linalg.norm(_pulls(solution, product), 2))  # with the rows of any unreported effects
    else:
        inverse_norm = product_norm = _inverse_norm_by_lanczos(solution)
    residual_term, solution_term = _data_terms(solution, *_all_unknowns(solution), alpha, beta)
    return float(np.hypot(product_norm * residual_term, inverse_norm**0.5 * solution_term))


def _inverse_norm_by_lanczos(solution: Solution) -> float:
    """Return ‖M‖₂ without forming M."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    size = len(solution.kept)
    inverse = LinearOperator((size, size), lambda v: solution.factorisation.solve(v.reshape(size, 1)), dtype=float)
    start = np.cos(np.arange(size))  # as good as a random one, and the same every time
    return float(eigsh(inverse, 1, v0=start, tol=LANCZOS_TOLERANCE, return_eigenvectors=False)[0])


def _norm(vector: Array) -> float:
    """Return a vector's length, without overflow or underflow."""
    return float(column_norms(vector[:, None])[0])


def _all_unknowns(solution: Solution) -> tuple[Array, Array]:
    """Return x, with any unreported effects after the coefficients, and the lengths of A's columns."""
    x, norms = solution.coef[solution.kept], solution.factorisation.norms
    if solution.instrumented is not None:  # the excluded instruments are data too, with coefficients of zero
        norms = solution.instrumented.norms
        x = np.pad(x, (0, len(norms) - len(x)))
    if solution.unreported is None:
        return x, norms
    return np.append(x, solution.unreported.coef), np.append(norms, solution.unreported.norms)


def _data_terms(
    solution: Solution, x: Array, norms: Array, alpha: float | None, beta: float | None
) -> tuple[float, float]:
    """Return the residual term and the solution term."""
    size_of_a = _norm(norms) if alpha is None else 1 / alpha
    size_of_b = solution.response_norm if beta is None else 1 / beta
    return solution.residual_norm * size_of_a, np.hypot(_norm(x) * size_of_a, size_of_b)


def _inverse_times(solution: Solution, rows: Array) -> tuple[Array, Array]:
    """Return √(lᵀMl) for each row l, and the products Ml as columns."""
    whitened = solution.factorisation.whiten(rows).T
    product = solution.factorisation.unwhiten(whitened)
    if solution.unreported is not None:
        product = np.vstack([product, solution.unreported.cross @ rows.T])
    return column_norms(whitened), product


def _pulls(solution: Solution, product: Array) -> Array:
    """Return the columns whose lengths multiply the residual term. Without instruments they are Ml itself."""
    if solution.instrumented is None:
        return product
    size = len(solution.kept)
    return np.vstack([solution.instrumented.plain @ product[:size], product[size:]])


def _scaled_norms(solution: Solution, rows: Array, product: Array) -> Array:
    """Return ‖norms·Ml‖ for each row l, given the `product` that `_inverse_times` made of them."""
    unreported, norms = solution.unreported, solution.factorisation.norms[:, None]
    of_reported, of_others = product[: len(norms)], product[len(norms) :]
    of_reported = of_reported * norms if solution.instrumented is None else solution.instrumented.scaled @ of_reported
    if unreported is None:
        return column_norms(of_reported)
    if unreported.scaled_cross is None:
        return column_norms(np.vstack([of_reported, of_others * unreported.norms[:, None]]))
    return column_norms(np.vstack([of_reported, unreported.scaled_cross @ rows.T]))


def _component_norms(solution: Solution, columns: Array, norms: Array) -> tuple[Array, Array, Array]:
    """Return √(lᵀMl), ‖Ml‖ and ‖norms·Ml‖, where each l is the unit vector of a column times that column's length."""
    batch_size = max(WHITENED_VALUES // max(len(norms), 1), 1)
    batches = []
    for start in range(0, max(len(columns), 1), batch_size):
        batch = columns[start : start + batch_size]
        rows = unit_rows(batch, len(solution.kept)) * norms[batch, None]
        root_variance, product = _inverse_times(solution, rows)
        batches.append((root_variance, column_norms(_pulls(solution, product)), _scaled_norms(solution, rows, product)))
    if len(batches) == 1:
        return batches[0]
    root_variance, product_norm, scaled_product_norm = map(np.concatenate, zip(*batches, strict=True))
    return root_variance, product_norm, scaled_product_norm
