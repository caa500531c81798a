"""Fit a GLM: choose a start, descend from it, and hand over the least-squares problem that it ends in.

The steps are Newton's, each a weighted least-squares problem. Under a canonical link that is the usual IRLS. Under
other links IRLS weighs by the expected curvature, which a badly fitted row makes useless, so here that serves only for
the covariance.
"""

import math
from dataclasses import replace

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.glm.descent import GlmDescent
from lsmodels.solvers.glm.families import Family
from lsmodels.solvers.glm.first_iterate import first_iterate
from lsmodels.solvers.glm.maxima import best_firth_root, highest_maximum, maximise
from lsmodels.solvers.glm.problem import GlmProblem, ImpossibleMean
from lsmodels.solvers.glm.solution import GlmSolution, least_squares_solution
from lsmodels.solvers.glm.starts import for_shifted_columns
from lsmodels.solvers.linear.reduction import PreparedBlock
from lsmodels.solvers.linear.routes import reduce_rows
from lsmodels.solvers.rows import Block, Rows
from lsmodels.solvers.solution import widen


def solve_glm(
    rows: Rows,
    family: Family,
    nobs: int,
    *,
    start: Array | None = None,
    firth: bool = False,
    max_iter: int = 200,
    nearest: bool = False,
) -> GlmSolution:
    """Maximise the likelihood, or with `firth` solve the adjusted score.

    `start` is for the user's own columns. Given one, the fit is the maximum that it leads to, and no other is sought.
    Nor is any with `nearest`.
    """
    shift, _ = rows.centre()
    other_maxima = False
    with np.errstate(all="ignore"):
        problem, kept, iterate = first_iterate(GlmProblem(rows, family, shift), start, use_sample=not firth)
        if firth:
            descent = best_firth_root(problem, iterate, max_iter)
        else:
            descent = maximise(problem, iterate, max_iter)
            if start is None and not nearest and not family.traits.convex:
                descent, other_maxima = highest_maximum(problem, descent, max_iter)
        return finish(problem, descent, kept, rows.shape[1], shift, nobs, other_maxima)


def finish(
    problem: GlmProblem,
    descent: GlmDescent,
    kept: Array,
    width: int,
    shift: Array | None,
    nobs: int,
    other_maxima: bool,
) -> GlmSolution:
    """Return the end of a descent as a solution for `width` columns, of which the problem has the `kept`."""
    separation = descent.separation
    if separation is not None:
        separation = replace(separation, columns=kept[separation.columns])
    return GlmSolution(
        solution=least_squares_solution(problem, descent, kept, width, nobs),
        shift=shift,
        centred=widen(descent.coef, kept, width, 0.0),
        deviance=max(descent.deviance, 0.0),
        iterations=descent.iterations,
        ending=descent.ending,
        separation=separation,
        edge_rows=descent.edge_rows,
        separation_undecided=descent.separation_undecided,
        other_maxima=other_maxima,
    )


def score_statistic(rows: Rows, family: Family, coef: Array) -> float:
    """Return Rao's statistic for the model of `rows`, times the dispersion, at a smaller model's coefficients.

    Those are for the user's own columns. The result is NaN if they make some mean impossible.
    """
    shift, _ = rows.centre()
    shifted_coef = for_shifted_columns(coef, shift)

    def information_and_score(block: Block) -> PreparedBlock[Array]:
        terms = family.block_terms(block, shifted_coef)
        if not np.isfinite(terms.deviance).all():
            raise ImpossibleMean
        return PreparedBlock(block.x, np.zeros(len(block.y)), terms.information, sums=terms.score @ block.x)

    try:
        reduction, score = reduce_rows(rows.with_tables(), information_and_score, shift)
    except ImpossibleMean:
        return math.nan
    return float(np.square(reduction.factorisation.forward(score[reduction.kept])).sum())
