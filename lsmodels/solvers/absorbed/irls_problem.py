"""Newton's step for a GLM with absorbed effects, with projections no closer than the step deserves.

A step of relative length ρ leaves an error of about ρ² even if it is exact, so its projections may leave that much too
(Dembo, Eisenstat and Steihaug 1982). The deviance and the score are always those of the true objective, and so the
descent and its verdict are those of any other GLM.
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from lsmodels.common import ROUNDOFF, Array, Matrix
from lsmodels.solvers.absorbed.infinite_rows import Escape, find_escape
from lsmodels.solvers.absorbed.irls_elimination import (
    LOOSEST,
    AllowedErrors,
    EliminatedProblem,
    WarmStart,
    Weighed,
    eliminate,
)
from lsmodels.solvers.absorbed.irls_rows import DummyRows, add_effects
from lsmodels.solvers.absorbed.projection import TOLERANCE
from lsmodels.solvers.glm.families import LEAST_WEIGHT_PER_SCORE
from lsmodels.solvers.glm.newton_step import corrected_step, excess_curvature
from lsmodels.solvers.glm.problem import GlmIterate, GlmTotals, ImpossibleMean, Weighing
from lsmodels.solvers.glm.separation import HasOwnSearch
from lsmodels.solvers.linear.reduction import Prepare
from lsmodels.solvers.rows import Block

STEP_ROUNDING = 256 * ROUNDOFF  # of the root of the deviance: no sum of the rows' scores is better than this
START_ERROR = 1e-3  # the share of itself by which a regression that only gives a start may be off
DRIFT_ERROR = 1e-6  # the same for the drift of the estimates with θ, which only sets the length of a Newton step
# A row's weight is at least this share of its information. Under some links a row has no curvature, and the effect of a
# level with only such rows would have no step.
LEAST_CURVATURE = 1e-8


@dataclass(frozen=True, eq=False)
class AbsorbedIterate(GlmIterate):
    """An iterate of the slopes and the effects. Its factorisation is that of the demeaned columns alone."""

    elimination: EliminatedProblem

    def solve(self, vector: Array, excess: Matrix | None) -> Array:
        return _solve(self.elimination, vector, excess, DRIFT_ERROR)


def _solve(elimination: EliminatedProblem, vector: Array, excess: Matrix | None, share: float) -> Array:
    """Return the inverse of the Hessian times a vector, to about this share of itself."""
    if excess is None:
        return elimination.solve(vector, share)
    return corrected_step(lambda residual: elimination.solve(residual, share), excess.dot, vector, share)


class _StepSums(NamedTuple):
    totals: GlmTotals
    excess: Matrix | None  # as in `newton_step`
    least_weights: list[float]  # one for each block, since adding lists joins them


@dataclass(frozen=True, eq=False, kw_only=True)
class AbsorbedProblem(HasOwnSearch):
    """The rows of a GLM whose columns are independent of each other and of the dummies.

    With `exact_columns` every step projects the columns as closely as the covariance needs.
    """

    rows: DummyRows
    latest: WarmStart
    exact_columns: bool = False

    has_leverages: ClassVar[bool] = False

    def weighed_by(self, weighing: Weighing, coef: Array) -> AbsorbedIterate | None:
        unknowns, family = self.rows.unknowns, self.family
        slopes, effects = coef[: unknowns.width], unknowns.by_factor(coef[unknowns.width :])
        least_per_score = LEAST_WEIGHT_PER_SCORE * family.predictor_unit

        def weigh(block: Block) -> Weighed[_StepSums]:
            x_coef = add_effects((block.x - unknowns.centre) @ slopes, effects, block.groups)
            terms, weights, totals, least_weight = weighing.of(block, x_coef)
            if not family.traits.canonical:
                weights = np.maximum(weights, LEAST_CURVATURE * terms.information)
            if not least_weight:
                weights = np.maximum(weights, least_per_score * np.abs(terms.score))
            if not (math.isfinite(totals.weight) and np.isfinite(terms.score).all()):
                raise ImpossibleMean
            excess = None
            if weighing.may_be_concave:
                excess = excess_curvature(unknowns.with_dummies(block).x, terms.curvature)
            return Weighed(weights, terms.score, _StepSums(totals, excess, [least_weight]))

        elimination, sums = eliminate(self.rows, weigh, self._accuracy, self.latest)
        if len(elimination.kept) < unknowns.width:
            return None
        self.latest.tables, self.latest.projector = elimination.tables, elimination.levels.projector
        step = elimination.solution
        if sums.excess is not None and sums.excess.count_nonzero():
            length = math.sqrt(max(float(elimination.score @ step), 0.0))
            step = _solve(elimination, elimination.score, sums.excess, max(_forcing(sums.totals, length), DRIFT_ERROR))
        return AbsorbedIterate(
            coef=coef,
            totals=sums.totals,
            score=elimination.score,
            step=step,
            factorisation=elimination.factorisation,
            factorisation_error=elimination.factorisation_error,
            least_weight=min(sums.least_weights),
            damped=weighing.extra_weight > 0,
            elimination=elimination,
        )

    def _accuracy(self, sums: _StepSums, length: float) -> AllowedErrors:
        share, root_deviance = _forcing(sums.totals, length), math.sqrt(max(sums.totals.deviance, 0.0))
        of_columns = TOLERANCE if self.exact_columns else max(share, TOLERANCE)
        return AllowedErrors(max(share * length, STEP_ROUNDING * root_deviance), of_columns)

    def regress(self, prepare: Prepare[None], share: float = START_ERROR) -> tuple[Array, int]:
        """Do as for any GLM, to this share of the fitted values. The rank counts every dummy."""
        unknowns = self.rows.unknowns
        solved = self._regression(lambda block: prepare(unknowns.with_dummies(block)), share)
        return solved.solution, len(solved.kept) + unknowns.level_count

    def regress_plain(self, prepare: Prepare[None]) -> Array:
        """Return a start by `regress`, for a `prepare` that needs no dummies. The first step begins from its tables."""
        solved = self._regression(prepare, START_ERROR)
        self.latest.tables, self.latest.projector = solved.tables, solved.levels.projector
        return solved.solution

    def _regression(self, prepare: Prepare[None], share: float) -> EliminatedProblem:
        def weigh(block: Block) -> Weighed[None]:
            _, y, weights, _ = prepare(block)
            return Weighed(np.ones(len(y)), y, None) if weights is None else Weighed(weights, weights * y, None)

        # It starts cold, since the latest tables may hold the pull of a wild row that has no weight here.
        return eliminate(self.rows, weigh, lambda _, length: AllowedErrors(share * length, share))[0]

    def separation(self, iterate: GlmIterate) -> Escape | None:
        return find_escape(self, iterate, self.regress)

    def final(self, coef: Array) -> GlmIterate | None:
        """Return the iterate for the covariance: weighted by the information, with the columns projected closely."""
        return replace(self, exact_columns=True).evaluate(coef, expected=True)


def _forcing(totals: GlmTotals, length: float) -> float:
    """Return the share of itself by which a step of this weighted length may be off."""
    root_deviance = math.sqrt(max(totals.deviance, 0.0))
    return length / root_deviance if length < LOOSEST * root_deviance else LOOSEST
