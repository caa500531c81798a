"""Reach a maximum of a GLM's likelihood and, where there may be several, look for the highest.

A second maximum arises when one row is so wild that the fit can either heed it or ignore it. So other starts are tried
only if the first descent fails, or ends with such a row in sight.
"""

import math
from dataclasses import replace

import numpy as np

from lsmodels.solvers.glm import starts
from lsmodels.solvers.glm.boundary import follow_barrier
from lsmodels.solvers.glm.descent import GlmDescent, IrlsEnding, descend
from lsmodels.solvers.glm.firth import descend_firth
from lsmodels.solvers.glm.problem import GlmIterate, GlmProblem
from lsmodels.solvers.linear.routes import qr_is_affordable
from lsmodels.solvers.linear.sparse import DOUBTFUL_ERROR
from lsmodels.solvers.rows import Block

# The largest of n well-behaved deviances is about 2·log(n) times their mean, so this multiple of log(n) is gross.
GROSS_DEVIANCE = 3.0
HIGH_LEVERAGE = 0.5  # above it a row has more say in its own fitted value than all the others together
DISTINCT_MAXIMA = 1e-9  # a relative difference in deviance that neither rounding nor the tolerance explains


def maximise(problem: GlmProblem, start: GlmIterate, max_iter: int) -> GlmDescent:
    """Descend from `start` to the nearest maximum, which may lie on the boundary."""
    descent = _descend_provisionally(problem, start, max_iter) or descend(problem, start, max_iter)
    if descent.ending is IrlsEnding.BLOCKED:
        return follow_barrier(problem, descent, max_iter)
    return descent


def _descend_provisionally(problem: GlmProblem, start: GlmIterate, max_iter: int) -> GlmDescent | None:
    """Return the descent of a sparse design without QR, unless that leaves doubt of its accuracy.

    Where a factor's reference level separates, its vanishing weights make the other dummies nearly add up to the
    intercept. That spoils only the estimates which are infinite, and the separation is proved from the rows.
    """
    if not (problem.rows.sparse and problem.family.can_separate):
        return None
    descent = descend(replace(problem, provisional=True), start, max_iter)
    accurate = descent.iterate.factorisation_error < DOUBTFUL_ERROR or not qr_is_affordable(problem.rows)
    return descent if accurate or descent.ending is IrlsEnding.SEPARATED else None


def highest_maximum(problem: GlmProblem, first: GlmDescent, max_iter: int) -> tuple[GlmDescent, bool]:
    """Return the best of `first` and the descents from other starts, and whether they found different maxima."""
    if first.ending is IrlsEnding.SEPARATED or _is_beyond_doubt(problem, first):
        return first, False
    best = first
    several_maxima = False
    for start in starts.varied(problem):
        other = maximise(problem, start, max_iter)
        gain = best.deviance - other.deviance
        if abs(gain) > DISTINCT_MAXIMA * best.deviance:
            if best.converged and other.converged:
                several_maxima = True
            if gain > 0:
                best = other
        elif best.ending.unfinished and not other.ending.unfinished:
            best = other
    return best, several_maxima


def best_firth_root(problem: GlmProblem, start: GlmIterate, max_iter: int) -> GlmDescent:
    """Return the descent to Firth's estimates, or to the better root if there are two.

    The penalty rewards a wild row's information, which makes a second root. The plain maximum leads to the other.
    """
    first = descend_firth(problem, start, max_iter)
    if _is_beyond_doubt(problem, first):
        return first
    plain = maximise(problem, start, max_iter)
    if not plain.converged:
        return first
    second = descend_firth(problem, plain.iterate, max_iter)
    if first.converged != second.converged:
        return first if first.converged else second
    return min(first, second, key=lambda descent: descent.iterate.totals.objective)


def _is_beyond_doubt(problem: GlmProblem, descent: GlmDescent) -> bool:
    """Return whether a descent converged, with no row of such leverage or so bad a fit that it could make a rival."""
    if not (descent.converged and problem.has_leverages):
        return False
    family = problem.family
    coef = descent.iterate.coef
    factorisation = descent.iterate.for_shifted_rows()
    row_count = problem.rows.shape[0]
    gross_deviance = GROSS_DEVIANCE * math.log(row_count + 1) * descent.deviance / row_count

    def has_wild_row(block: Block) -> bool:
        terms = family.block_terms(block, coef)
        leverage = np.abs(terms.curvature) * factorisation.row_variances(block.x)
        return bool((terms.deviance > gross_deviance).any() or (leverage > HIGH_LEVERAGE).any())

    return not problem.rows.fold(has_wild_row, shift=problem.shift)
