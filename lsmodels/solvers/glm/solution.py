"""What the GLM solver hands over: how it ended, and the weighted least-squares problem that it ended in."""

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np

from lsmodels.common import ROUNDOFF, Array
from lsmodels.solvers.glm.descent import GlmDescent, IrlsEnding
from lsmodels.solvers.glm.families import Family
from lsmodels.solvers.glm.problem import GlmIterate, GlmProblem, ImpossibleMean
from lsmodels.solvers.glm.separation import Separation
from lsmodels.solvers.solution import Solution, widen

# One hopeless row can make Pearson's residuals astronomical. It sways the solution through its score alone, which stays
# modest, so for the conditioning their sum of squares counts as no more than this many times the deviance.
MOST_PEARSON = 100.0


@dataclass(frozen=True, eq=False)
class GlmSolution:
    """The estimates of a GLM, with what must be said about them."""

    solution: Solution
    shift: Array | None  # what was subtracted from each column, if there is an intercept
    centred: Array  # the coefficients of the shifted columns; zero where aliased
    deviance: float
    iterations: int
    ending: IrlsEnding = IrlsEnding.CONVERGED
    separation: Separation | None = None
    edge_rows: int = 0  # how many have a mean on the edge of its range
    separation_undecided: bool = False  # whether the search for separation failed
    other_maxima: bool = False  # whether another start led to a lower maximum
    rows_without_deviance: int = 0  # how many have an infinite one, for which a convention stands in

    @property
    def converged(self) -> bool:
        return self.ending is IrlsEnding.CONVERGED

    @property
    def deviance_is_least(self) -> bool:
        """Whether the deviance has reached its limit, as it does even where estimates are infinite."""
        return not self.ending.unfinished


def least_squares_solution(problem: GlmProblem, descent: GlmDescent, kept: Array, width: int, nobs: int) -> Solution:
    """Return the end of a descent as the solution of IRLS's last problem, which is weighted by the information.

    `kept` has the positions of the problem's columns among the `width` of the design.
    """
    family = problem.family
    final = descent.iterate
    if not family.traits.canonical:
        if descent.ending is IrlsEnding.SEPARATED:
            problem = replace(problem, provisional=True)
        with contextlib.suppress(ImpossibleMean):
            final = problem.evaluate(descent.coef, expected=True) or final
    return solution_at(family, final, descent.coef, kept, width, nobs, _stopping_error(family, descent, final))


def solution_at(
    family: Family, final: GlmIterate, coef: Array, kept: Array, width: int, nobs: int, stopping_error: float
) -> Solution:
    """Return the solution with these coefficients, given an iterate that is weighted by the information there."""
    totals = final.totals
    df_residual = nobs - len(kept)
    # Where η is a pure number, the rounding of a mean moves it by an absolute amount, however near zero it is.
    rounding = ROUNDOFF * math.sqrt(family.predictor_unit * totals.weight)
    residual_norm = math.sqrt(max(min(totals.pearson, MOST_PEARSON * totals.deviance), 0.0))
    return Solution(
        factorisation=final.factorisation,
        coef=widen(final.factorisation.unshift(coef), kept, width),
        kept=kept,
        residual_norm=residual_norm,
        response_norm=math.hypot(math.sqrt(totals.predictor_squares), residual_norm),
        dispersion=_dispersion(family, totals.pearson, df_residual),
        df_residual=df_residual,
        dispersion_known=family.dispersion_known,
        stopping_error=stopping_error + rounding,
    )


def _dispersion(family: Family, pearson: float, df_residual: int) -> float:
    """Return 1 if the dispersion is known, and otherwise Pearson's χ² over its degrees of freedom."""
    if family.dispersion_known:
        return 1.0
    return pearson / df_residual if df_residual > 0 else math.nan


def _stopping_error(family: Family, descent: GlmDescent, final: GlmIterate) -> float:
    """Return how far the coefficients may be from the optimum, in standard errors for a dispersion of 1."""
    factorisation = final.factorisation
    if not descent.converged:
        error = math.inf
    elif family.traits.canonical or not factorisation.small:
        error = descent.iterate.decrement * _size_ratio(descent.error, descent.iterate.step)
    else:  # the decrement was measured by the observed curvature, but the standard errors are by the expected one
        error = float((np.abs(factorisation.unshift(descent.error)) / factorisation.kappa_b).max(initial=0.0))
    return error


def _size_ratio(part: Array, whole: Array) -> float:
    """Return the ratio of two 1-norms, or zero if `whole` is."""
    return float(np.abs(part).sum() / np.abs(whole).sum()) if whole.any() else 0.0
