"""Newton's method for a stack of generalised linear models whose deviance is convex.

A group has converged when its step moves no row's predictor, which proves a finite maximum. One that doesn't get there
soon, as under separation, is not vouched for; telling why is left to the ordinary fit.
"""

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.batched.linear import LEAST_RESIDUAL_SHARE, MOST_INFLATION_ONCE, StackEstimates, make_basis
from lsmodels.solvers.batched.stacks import StackedRows, combination, cross_products, dots, inverse_roots, times
from lsmodels.solvers.glm.descent import DEVIANCE_ROUNDING
from lsmodels.solvers.glm.distribution import RowTerms
from lsmodels.solvers.glm.families import Family

MOST_STEPS = 20  # an ordinary maximum takes five to ten, and under separation each step moves some row by about 1
LAST_MOVE = 1e-7  # a step that moves no predictor by this share leaves an error of about its square
# The columns are orthonormal under the first weights. They may lose this much of that to the final ones.
MOST_FINAL_INFLATION = 10 * MOST_INFLATION_ONCE
SHARE_WORTH_DROPPING = 0.3  # of the groups; when so many have finished, it pays to copy the others into a smaller stack


def can_solve(family: Family) -> bool:
    """Return whether any maximum of the family's likelihood is the only one, and lies inside the range of the mean."""
    return family.traits.convex and family.traits.edge is None


def solve_glm_stack(rows: StackedRows, family: Family, intercept: bool) -> StackEstimates:
    """Maximise each group's likelihood. The responses and weights are those of `Family.observed`."""
    prior = np.ones(rows.y.shape) if rows.weights is None else rows.weights
    mean = dots(rows.y, prior) / np.einsum("gr->g", prior)
    guess = _first_guess(rows, family, mean)
    at_guess = row_terms(rows, family, guess)
    basis = make_basis(rows.x, at_guess.information, intercept)
    rows = rows._replace(x=basis.inverse.transpose(0, 2, 1) @ basis.x)
    # In orthonormal columns, the first step of IRLS is a plain product.
    less_offset = guess if rows.offset is None else guess - rows.offset
    first = times(rows.x, at_guess.information * less_offset + at_guess.score)
    # Should that be worse than a constant mean, or impossible, Newton's steps start from the constant.
    safe = times(rows.x, at_guess.information * _constant_predictor(rows, family, mean))
    coef, converged = _descend(rows, family, safe, first - safe, basis.sound)

    eta = predictor(rows, coef)
    terms = row_terms(rows, family, eta)
    final = inverse_roots(cross_products(rows.x, terms.information))
    pearson = np.einsum("gr->g", np.where(prior > 0, terms.score**2 / terms.information, 0.0))
    deviance = np.einsum("gr->g", terms.deviance)
    rounded_length = np.sqrt(dots(terms.information, eta * eta + family.predictor_unit))
    sound = converged & (final.inflation < MOST_FINAL_INFLATION) & np.isfinite(pearson)
    sound &= np.sqrt(np.minimum(pearson, deviance)) > LEAST_RESIDUAL_SHARE * rounded_length

    centred, zeros = times(basis.to_shifted, coef), np.zeros(len(coef))
    root = basis.to_shifted @ final.inverse
    return StackEstimates(root, basis.shift, zeros, centred, deviance, pearson, zeros, sound)


def predictor(rows: StackedRows, coef: Array) -> Array:
    eta = combination(coef, rows.x)
    return eta if rows.offset is None else eta + rows.offset


def row_terms(rows: StackedRows, family: Family, eta: Array) -> RowTerms:
    """Return `Family.terms` in the shape of the stack."""
    terms = family.terms(rows.y.ravel(), None if rows.weights is None else rows.weights.ravel(), eta.ravel())
    return RowTerms(*(values.reshape(eta.shape) for values in terms))


def _first_guess(rows: StackedRows, family: Family, mean: Array) -> Array:
    """Return the predictor halfway, on the scale of the mean, between each response and its group's mean.

    That is inside the range unless all of a group's responses are on its edge, and depends on no other group.
    """
    return family.link.predictor((rows.y + mean[:, None]) / 2)


def _constant_predictor(rows: StackedRows, family: Family, mean: Array) -> Array:
    """Return a column with a value for each group that, beside the offset, gives about the mean response."""
    constant = family.link.predictor(mean)[:, None]
    return constant if rows.offset is None else constant - rows.offset.mean(axis=1, keepdims=True)


def _descend(rows: StackedRows, family: Family, coef: Array, step: Array, is_going: Array) -> tuple[Array, Array]:
    """Return the coefficients that steps lead to, the first of them given, and whether each group has converged."""
    found, converged = coef.copy(), np.zeros(len(coef), dtype=bool)
    groups = np.arange(len(coef))
    deviance = np.einsum("gr->g", row_terms(rows, family, predictor(rows, coef)).deviance)
    deviance[np.isnan(deviance)] = np.inf
    for steps_tried in range(MOST_STEPS):
        if not is_going.any():
            break
        if is_going.mean() < 1 - SHARE_WORTH_DROPPING:
            rows = rows.take(is_going)
            groups, coef, step, deviance, is_going = (
                values[is_going] for values in (groups, coef, step, deviance, is_going)
            )
        trial = coef + step
        eta = predictor(rows, trial)
        terms = row_terms(rows, family, eta)
        trial_deviance = np.einsum("gr->g", terms.deviance)
        accepted = trial_deviance <= deviance * (1 + DEVIANCE_ROUNDING)
        newton = inverse_roots(cross_products(rows.x, terms.curvature)).solve(times(rows.x, terms.score))

        scale = family.predictor_unit or np.abs(eta)
        is_still = (np.abs(combination(newton, rows.x)) <= LAST_MOVE * scale).all(axis=1)
        done = is_going & is_still & np.isfinite(trial_deviance)
        found[groups[done]], converged[groups[done]] = (trial + newton)[done], True
        coef = np.where(accepted[:, None], trial, coef)
        step = np.where(accepted[:, None], newton, step / 2 if steps_tried else 0.0)  # the first may lead uphill
        deviance = np.where(accepted, trial_deviance, deviance)
        is_going = is_going & ~done & np.isfinite(step).all(axis=1)
    return found, converged
