"""Fit a GLM with absorbed effects: choose a start, descend from it, and hand over the within problem that it ends in.

The descent is that of any GLM, on the slopes and the effects together. `irls_problem.py` has its steps.
"""

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np

from lsmodels.common import ROUNDOFF, Array
from lsmodels.solvers.absorbed.infinite_rows import Escape
from lsmodels.solvers.absorbed.irls_elimination import (
    LOOSEST,
    AllowedErrors,
    EliminatedProblem,
    WarmStart,
    Weighed,
    eliminate,
)
from lsmodels.solvers.absorbed.irls_problem import AbsorbedIterate, AbsorbedProblem
from lsmodels.solvers.absorbed.irls_rows import DummyRows
from lsmodels.solvers.absorbed.irls_start import first_estimates
from lsmodels.solvers.absorbed.projection import TOLERANCE
from lsmodels.solvers.factorisation import vector_norm
from lsmodels.solvers.glm.descent import GlmDescent, IrlsEnding
from lsmodels.solvers.glm.families import Family
from lsmodels.solvers.glm.first_iterate import unspoilt
from lsmodels.solvers.glm.links import Link
from lsmodels.solvers.glm.maxima import highest_maximum, maximise
from lsmodels.solvers.glm.problem import ImpossibleMean
from lsmodels.solvers.glm.solution import GlmSolution, solution_at
from lsmodels.solvers.glm.starts import iterate_at
from lsmodels.solvers.glm.theta_search import ThetaSolution, best_theta, first_family, theta_solution
from lsmodels.solvers.rows import Block, pick
from lsmodels.solvers.solution import widen

ENOUGH_FOR_COVARIANCE = 10 * TOLERANCE  # of what the last step's projection left of the columns; more needs another


@dataclass(frozen=True, eq=False, kw_only=True)
class AbsorbedGlmSolution(GlmSolution):
    """Its `solution` is that of the demeaned columns. An `escape` is for all the columns, aliased ones included."""

    effects: Array  # of all the levels, for the columns less their centre
    elimination: EliminatedProblem | None  # of the kept columns; it is large, so refits drop it
    projected: bool  # whether the last projections met their tolerances
    escape: Escape | None = None  # if so, the rest is only where the descent stopped


def solve_absorbed_glm(
    rows: DummyRows, family: Family, df: int, *, start: Array | None = None, max_iter: int = 200, nearest: bool = False
) -> AbsorbedGlmSolution:
    """Maximise the likelihood. `df` is the number of rows less the rank of the dummies. See also `solve_glm`."""
    other_maxima = False
    with np.errstate(all="ignore"):
        problem, kept, descent = _first_descent(rows, family, start, max_iter)
        if start is None and not nearest and not family.traits.convex:
            descent, other_maxima = highest_maximum(problem, descent, max_iter)
        return _finish(problem, descent, kept, rows.unknowns.width, df, other_maxima)


def solve_absorbed_with_theta(
    rows: DummyRows, link: Link, df: int, *, start: Array | None = None, max_iter: int = 200
) -> ThetaSolution:
    """Maximise a negative binomial likelihood in θ too, unless some rows are separated, as they are under any θ."""
    width = rows.unknowns.width
    with np.errstate(all="ignore"):
        problem, kept, descent = _first_descent(rows, first_family(rows.plain, link), start, max_iter)
        if descent.separation is not None:
            return ThetaSolution(problem.family, _finish(problem, descent, kept, width, df, False), math.nan, math.nan)
        best, other_maxima = best_theta(problem, descent, max_iter, other_starts=start is None)
        assert isinstance(best.problem, AbsorbedProblem)
        return theta_solution(best, _finish(best.problem, best.descent, kept, width, df, other_maxima))


def absorbed_score_statistic(rows: DummyRows, family: Family, coef: Array) -> float:
    """Do as `score_statistic`, at a vector of all the unknowns."""
    unknowns = rows.unknowns

    def weigh(block: Block) -> Weighed[None]:
        terms = family.block_terms(unknowns.with_dummies(block), coef)
        if not np.isfinite(terms.deviance).all():
            raise ImpossibleMean
        return Weighed(terms.information, terms.score, None)

    try:
        solved, _ = eliminate(rows, weigh, lambda _, length: AllowedErrors(TOLERANCE * length, TOLERANCE))
    except ImpossibleMean:
        return math.nan
    return float(solved.score @ solved.solution)


def _first_descent(
    rows: DummyRows, family: Family, start: Array | None, max_iter: int
) -> tuple[AbsorbedProblem, Array, GlmDescent]:
    """Return the problem without its aliased columns, the columns that it keeps, and the descent to a maximum.

    Columns that are independent under the weights of the start are so under any, which spares most fits a pass.
    """
    problem = AbsorbedProblem(rows=rows, family=family, shift=None, latest=WarmStart.cold(rows.unknowns))
    kept, coef, iterate = np.arange(rows.unknowns.width), first_estimates(problem, start), None
    if coef is not None:
        with contextlib.suppress(ImpossibleMean):
            iterate = problem.evaluate(coef, dampings=())
    if iterate is None:
        kept = _independent_columns(rows, family)
        if len(kept) < rows.unknowns.width:
            rows = rows.with_columns(kept)
            problem = replace(problem, rows=rows, latest=WarmStart.cold(rows.unknowns))
            coef = first_estimates(problem, pick(start, kept))
        iterate = iterate_at(problem, coef)
    return problem, kept, maximise(problem, unspoilt(problem, iterate), max_iter)


def _independent_columns(rows: DummyRows, family: Family) -> Array:
    """Return the columns that aren't aliased under the prior weights."""

    def design_alone(block: Block) -> Weighed[None]:
        prior = family.prior_weights(block)
        return Weighed(np.ones(len(block.y)) if prior is None else prior, np.zeros(len(block.y)), None)

    return eliminate(rows, design_alone, lambda _, length: AllowedErrors(0.0, LOOSEST))[0].kept


def _finish(
    problem: AbsorbedProblem, descent: GlmDescent, kept: Array, width: int, df: int, other_maxima: bool
) -> AbsorbedGlmSolution:
    """Return the end of a descent as a solution for `width` columns, of which the problem has the `kept`."""
    last = final = descent.iterate
    assert isinstance(last, AbsorbedIterate)
    is_final = problem.family.traits.canonical and last.elimination.column_error <= ENOUGH_FOR_COVARIANCE
    if not is_final and descent.separation is None:
        with contextlib.suppress(ImpossibleMean):
            final = problem.final(descent.coef) or final
    assert isinstance(final, AbsorbedIterate)

    slopes, effects = np.split(descent.coef, [len(kept)])
    error = vector_norm(final.elimination.factorisation.r @ descent.error[: len(kept)])
    rounding = ROUNDOFF * vector_norm(effects * np.sqrt(final.elimination.levels.weights))  # they may cancel
    error = error + last.elimination.solution_error + rounding if descent.converged else math.inf
    solution = solution_at(problem.family, final, slopes, kept, width, max(df, len(kept)), error)
    escape = descent.separation
    if isinstance(escape, Escape):
        of_slopes, of_effects = np.split(escape.direction, [len(kept)])
        direction = np.append(widen(of_slopes, kept, width, 0.0), of_effects)
        escape = replace(escape, columns=kept[escape.columns[escape.columns < len(kept)]], direction=direction)
    projected = last.elimination.converged and final.elimination.converged
    return AbsorbedGlmSolution(
        solution=solution,
        shift=None,
        centred=widen(slopes, kept, width, 0.0),
        deviance=max(descent.deviance, 0.0),
        iterations=descent.iterations,
        ending=IrlsEnding.STALLED if descent.converged and not projected else descent.ending,
        edge_rows=descent.edge_rows,
        separation_undecided=descent.separation_undecided,
        other_maxima=other_maxima,
        effects=effects,
        elimination=final.elimination,
        projected=projected,
        escape=escape if isinstance(escape, Escape) else None,
    )
