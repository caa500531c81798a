"""Robust regression from start to end: M-estimates from least squares, and MM-estimates from the S-estimate."""

import math
from dataclasses import dataclass, replace

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.doubled import Doubled
from lsmodels.solvers.factorisation import Factorisation, vector_norm
from lsmodels.solvers.linear.reduction import PreparedBlock, response_less
from lsmodels.solvers.linear.routes import reduce_rows
from lsmodels.solvers.linear.solve import LinearSolution, solve_linear, user_coefficients
from lsmodels.solvers.robust.problem import RobustRows
from lsmodels.solvers.robust.psi import Huber, Psi
from lsmodels.solvers.robust.scales import GivenScale, ScaleRule
from lsmodels.solvers.robust.search import s_estimate
from lsmodels.solvers.robust.settling import Settled, involved_columns, settle
from lsmodels.solvers.rows import ArrayRows, Block, StoredRows, dense, pick
from lsmodels.solvers.solution import Solution, widen

ON_THE_FIT = 1000  # times a typical row's rounding: where the scale is zero, a row with no more is fitted exactly
FOLLOWED = 1e-6  # a row is followed if its residual, in scales, and one less its leverage are both under this
MOST_SHARED_LEVERAGE = 0.9  # of such a row before any were rejected; with more, the others hardly bore on its fit


@dataclass(frozen=True, eq=False)
class RobustSolution:
    """A robust fit. Positions of columns count among the kept ones.

    Attributes:
        solution: That of least squares under the final weights. Its dispersion is the square of the scale.
        centred: The coefficients of the shifted columns, which are zero where a column is aliased.
        residuals: Those of the rows that have a prior weight, times the root of it.
        scale: Their scale, which is zero if most rows are fitted exactly.
        tolerance: Where the scale is zero, the size up to which a residual counts as zero.
        converged: Whether the estimating equations are solved.
        unweighted: The columns on which no row with a weight bears.
        ambiguous: The columns for which other values fit as well.
    """

    solution: Solution
    centred: Array
    residuals: Array
    scale: float
    tolerance: float
    converged: bool
    unweighted: Array
    ambiguous: Array


def robustness_weights(residuals: Array, psi: Psi, scale: float, tolerance: float) -> Array:
    """Return the weight of each residual. Where the scale is zero, a row is either on the fit or counts for nothing."""
    return psi.weight(residuals / scale) if scale else np.where(np.abs(residuals) <= tolerance, 1.0, 0.0)


def solve_m(design: StoredRows, start: LinearSolution, psi: Psi, rule: ScaleRule) -> RobustSolution:
    """Return the M-estimate that reweighting reaches from `start`, the least-squares fit of the design."""
    rows, coef = _rows_and_coefficients(design, start)
    settled = settle(rows, psi, rule, coef)
    if settled.local is not None and len(settled.local.reduction.kept) < len(coef):
        # An outlier has dragged its level so far that all the level's rows were rejected. Huber's ψ rejects none.
        settled = settle(rows, psi, rule, settle(rows, Huber(Huber.usual_k), rule, coef).point.coef)
    return _concluded(design, start, rows, psi, settled)


def solve_mm(design: StoredRows, start: LinearSolution, psi: Psi, seed: int) -> RobustSolution:
    """Return Yohai's (1987) MM-estimate: the minimum next to the S-estimate, at that one's scale."""
    rows, _ = _rows_and_coefficients(design, start)
    first = s_estimate(rows, seed)
    settled = settle(rows, psi, GivenScale(first.point.scale), first.point.coef)
    if not first.converged:
        settled = settled._replace(converged=False, error=math.inf)
    return _concluded(design, start, rows, psi, settled)


def _rows_and_coefficients(design: StoredRows, start: LinearSolution) -> tuple[RobustRows, Array]:
    kept = start.solution.kept
    return RobustRows.of(design, kept, start.shift, start.origin), start.centred[kept]


def _through_exact_rows(rows: RobustRows, coef: Array, tolerance: float) -> Array:
    """Return the plane of the rows that are fitted exactly, to the last digit, if they determine it."""
    exact = np.flatnonzero(np.abs(rows.y - rows.x @ coef) <= tolerance)
    plane = solve_linear(ArrayRows(rows.x[exact], rows.y[exact]), len(exact)).solution
    return plane.coef if len(plane.kept) == len(coef) else coef


def _concluded(
    design: StoredRows, start: LinearSolution, rows: RobustRows, psi: Psi, settled: Settled
) -> RobustSolution:
    (coef, residuals, scale), tolerance = settled.point, 0.0
    kept, width = start.solution.kept, design.shape[1]
    if not scale:
        tolerance = ON_THE_FIT * rows.noise(coef)
        coef = _through_exact_rows(rows, coef, tolerance)
        residuals = rows.y - rows.x @ coef
    weights = robustness_weights(residuals, psi, scale, tolerance)
    factorisation, weighted_columns = _final_factorisation(design, start, coef, psi, scale, tolerance)
    unweighted = np.setdiff1d(np.arange(len(kept)), weighted_columns)

    roots, shift = np.sqrt(weights), pick(start.shift, kept)
    response = rows.y if shift is None else rows.y + start.origin * (rows.x @ np.eye(len(kept), 1)[:, 0])
    solution = replace(
        start.solution,
        factorisation=start.solution.factorisation if len(unweighted) else factorisation,
        coef=widen(user_coefficients(Doubled.of(coef), shift, start.origin), kept, width),
        residual_norm=vector_norm(roots * residuals),
        response_norm=vector_norm(roots * response),
        dispersion=scale * scale,
        stopping_error=math.inf if len(unweighted) else settled.error,
    )
    return RobustSolution(
        solution=solution,
        centred=widen(coef, kept, width, 0.0),
        residuals=residuals,
        scale=scale,
        tolerance=tolerance,
        converged=settled.converged,
        unweighted=unweighted,
        ambiguous=_ambiguous_columns(settled, start.solution.factorisation),
    )


def _ambiguous_columns(settled: Settled, unweighted: Factorisation) -> Array:
    """Return the columns for which other values fit as well.

    That is so along a direction without curvature, past a saddle, and where the fit follows one row of a few and
    rejects the others, since it could as well have followed another.
    """
    local, columns = settled.local, np.array(settled.forked, dtype=np.intp)
    if local is None or not settled.converged or not len(local.reduction.kept):
        return columns
    values, vectors = local.curvatures
    fitted = dense(local.rows.x[np.flatnonzero(np.abs(local.u) < FOLLOWED)])
    whitened = local.reduction.factorisation.forward(fitted[:, local.reduction.kept])
    alone = np.square(whitened).sum(axis=1) > 1 - FOLLOWED
    had_company = np.square(unweighted.forward(fitted)).sum(axis=1) < MOST_SHARED_LEVERAGE
    directions = np.hstack([vectors[:, values == 0], whitened[alone & had_company].T])
    return np.union1d(columns, involved_columns(local, directions)) if directions.size else np.unique(columns)


def _final_factorisation(
    design: StoredRows, start: LinearSolution, coef: Array, psi: Psi, scale: float, tolerance: float
) -> tuple[Factorisation, Array]:
    """Return the factorisation of the user's columns under the prior and the robustness weights, and what it kept."""
    kept = start.solution.kept

    def prepare(block: Block) -> PreparedBlock[None]:
        prior = 1.0 if block.weights is None else block.weights
        residuals = (response_less(block, start.origin) - block.x @ coef) * np.sqrt(prior)
        weights = prior * robustness_weights(residuals, psi, scale, tolerance)
        return PreparedBlock(block.x, np.zeros(len(block.y)), weights, sums=None)

    columns = design if len(kept) == design.shape[1] else design.select(kept)
    reduction, _ = reduce_rows(columns, prepare, pick(start.shift, kept))
    return reduction.factorisation, reduction.kept
