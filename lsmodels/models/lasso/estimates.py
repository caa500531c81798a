"""The fit at one penalty, told as the solution of the least-squares problem on its support."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lsmodels.common import ROUNDOFF, Array, joined
from lsmodels.design.recipe import Recipe
from lsmodels.fit.contract.function import LinearFunction
from lsmodels.models.glm.response import ending_notes, separation_note
from lsmodels.models.lasso.problem import LassoSetup, aliased_notes
from lsmodels.models.separation import DROP_OR_MERGE
from lsmodels.notes import Note
from lsmodels.solvers.doubled import Doubled
from lsmodels.solvers.glm.solution import MOST_PEARSON
from lsmodels.solvers.lasso.exact import ExactLasso, solve_exactly
from lsmodels.solvers.lasso.path import PathStart, follower
from lsmodels.solvers.linear.solve import user_coefficients
from lsmodels.solvers.solution import Solution, widen

# With few rows for each column, a fit goes down to its penalty by stages, each with this share of the one before.
# That keeps it from trying more columns than the rows can tell apart.
STAGE_SHARE, MOST_STAGES = 0.3, 30
AMPLE_ROWS_PER_COLUMN = 10

NOT_CONVERGED = Note(
    "The fit did not reach the minimum of its objective; use a larger penalty, or drop collinear columns.",
    "convergence",
)


class LassoEstimates(NamedTuple):
    solution: Solution  # whose `kept` is the support, and whose other coefficients are zero
    function: LinearFunction
    deviance: float
    converged: bool
    notes: tuple[Note, ...]


def approach(setup: LassoSetup, start: PathStart, penalty: float) -> Array:
    """Return the solution for one penalty, to the tolerance of a path."""
    rows, unit = setup.rows, setup.unit
    solve = follower(rows, start.coef)
    if len(rows.y) < AMPLE_ROWS_PER_COLUMN * rows.width:
        stages = start.largest_penalty * STAGE_SHARE ** np.arange(1, MOST_STAGES)
        for stage in stages[stages > penalty]:
            solve(unit.times(stage))
    return solve(unit.times(penalty)).coef


def penalised_estimates(setup: LassoSetup, penalty: float, near: Array) -> LassoEstimates:
    """Return the exact solution, given coefficients that are `near` it."""
    rows, shift, column_penalty = setup.rows, setup.rule.shift, setup.unit.times(penalty)
    exact = solve_exactly(rows, column_penalty, near, shift)
    iterate, support, factorisation = exact.iterate, exact.support, exact.factorisation
    terms = iterate.terms
    ridge = column_penalty.l2[support]
    effective_df = len(support) - (float(ridge @ factorisation.kappa_b**2) if ridge.any() else 0.0)
    df_residual = len(rows.y) - effective_df
    if rows.is_gaussian:
        squares, rounding = iterate.deviance, 0.0
        response_squares = float(rows.weights @ (rows.y + setup.origin) ** 2)
        dispersion = squares / df_residual if df_residual > 0 else math.nan
    else:  # as for a GLM
        pearson = float(rows.family.working_residual(terms) @ terms.score)
        squares, rounding = min(pearson, MOST_PEARSON * iterate.deviance), ROUNDOFF * terms.information.sum() ** 0.5
        response_squares, dispersion = float(terms.information @ iterate.predictor**2) + squares, 1.0
    solution = Solution(
        factorisation=factorisation,
        coef=widen(
            user_coefficients(Doubled.of(iterate.coef), factorisation.shift, setup.origin), support, rows.width, 0.0
        ),
        kept=support,
        residual_norm=math.sqrt(max(squares, 0.0) + (ridge * iterate.coef) @ iterate.coef),
        response_norm=math.sqrt(response_squares),
        dispersion=dispersion,
        df_residual=df_residual,
        dispersion_known=not rows.is_gaussian,
        stopping_error=exact.error + rounding,
    )
    function = LinearFunction(widen(iterate.coef, support, rows.width, 0.0), shift, setup.origin)
    converged = math.isfinite(exact.error)
    notes = _tie_notes(setup.design.recipe, exact) if converged else (NOT_CONVERGED,)
    return LassoEstimates(solution, function, iterate.deviance, converged, notes)


def _tie_notes(recipe: Recipe, exact: ExactLasso) -> tuple[Note, ...]:
    if not len(exact.tied):
        return ()
    slopes = exact.partners[exact.partners >= recipe.intercept]
    tied, partners = (joined([recipe.names[column] for column in columns]) for columns in (exact.tied, slopes))
    text = (
        f"The solution is not unique: {tied} could take over from {partners} with the same fit and the same penalty. "
        "Drop such columns, or use an alpha below 1, which shares the effect among them."
    )
    return (Note(text, "rank"),)


def unpenalised_estimates(setup: LassoSetup) -> LassoEstimates:
    """Return the fit of `lm` or `glm`, with zeros for the columns that are constant or aliased."""
    recipe, width = setup.design.recipe, setup.rows.width
    columns = np.flatnonzero(np.isfinite(setup.unit.l1))
    solved = setup.without_penalty(columns)
    support = columns[solved.solution.kept]
    solution = replace(solved.solution, coef=widen(solved.solution.coef[solved.solution.kept], support, width, 0.0))
    if solved.separation is None:
        notes = ending_notes(recipe, solved, setup.rows.family)
    else:
        separation = replace(solved.separation, columns=columns[solved.separation.columns])
        notes = [separation_note(recipe, separation, f"use a penalty above 0, or {DROP_OR_MERGE}")]
    return LassoEstimates(
        replace(solution, kept=support),
        LinearFunction(widen(solved.centred, columns, width, 0.0), setup.rule.shift),
        solved.deviance,
        solved.converged,
        (*aliased_notes(recipe, np.setdiff1d(columns, support)), *notes),
    )
