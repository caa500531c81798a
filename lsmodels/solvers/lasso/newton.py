"""The minimum of a penalised deviance, by Newton's method with the penalty kept whole (Lee, Sun and Saunders 2014).

Each step minimises the penalty plus the deviance's quadratic approximation. It does so among the columns that are in
the model or nearest to entering it, so that of all the others nothing is needed but the gradient.
"""

from typing import NamedTuple

import numpy as np

from lsmodels.common import ROUNDOFF, Array
from lsmodels.solvers.glm.distribution import RowTerms
from lsmodels.solvers.lasso.active_set import minimise_quadratic, most_urgent
from lsmodels.solvers.lasso.curvature import products_of
from lsmodels.solvers.lasso.penalty import ColumnPenalty
from lsmodels.solvers.lasso.problem import LassoRows, PathPoint
from lsmodels.solvers.threads import stop_if_cancelled

MOST_STEPS = 300  # a predictor that runs off gains about 1 in each, and under any penalty it stops before this
MOST_HALVINGS = 60
LEAST_CANDIDATES = 20  # columns outside the model that a step considers, or else as many as are in it
OBJECTIVE_ROUNDING = 256 * ROUNDOFF  # a rise of the objective by this share may be rounding
NO_MOVE = 1e-12  # of a predictor on the scale of a link; one that changes by less has stopped


class LassoIterate(NamedTuple):
    """Some coefficients, with what they give for each row."""

    coef: Array
    predictor: Array
    terms: RowTerms
    deviance: float

    @staticmethod
    def at(rows: LassoRows, coef: Array) -> "LassoIterate":
        predictor = rows.predictor(coef)
        terms = rows.terms(predictor)
        return LassoIterate(coef, predictor, terms, float(terms.deviance.sum()))

    def objective(self, penalty: ColumnPenalty) -> float:
        return self.deviance / 2 + penalty.value(self.coef)


def towards(rows: LassoRows, penalty: ColumnPenalty, start: LassoIterate, target: Array) -> LassoIterate | None:
    """Go to the minimum of a quadratic approximation, or back from it until the objective is no higher than it was."""
    if rows.is_gaussian:  # the approximation is exact
        return LassoIterate.at(rows, target)
    before, score = start.objective(penalty), start.terms.score
    # The predictor's terms may cancel, so its rounding is judged by their sizes.
    from_terms = np.sqrt(score @ (score / rows.weights)) * (rows.lengths @ np.abs(start.coef))
    allowed = before + OBJECTIVE_ROUNDING * (before + np.abs(score) @ (1 + np.abs(start.predictor)) + from_terms)
    for _ in range(MOST_HALVINGS):
        trial = LassoIterate.at(rows, target)
        if trial.objective(penalty) <= allowed:
            return trial
        target = (start.coef + target) / 2
    return None


def largest_move(before: LassoIterate, after: LassoIterate) -> float:
    """Return the largest change of a row's predictor, as a share of the predictor where that exceeds 1."""
    return float((np.abs(after.predictor - before.predictor) / (1 + np.abs(before.predictor))).max())


class NewtonFollower:
    """Gives the solution for each penalty that it is called with, starting from the one before."""

    def __init__(self, rows: LassoRows, start: Array) -> None:
        self.rows = rows
        self._stand_at(LassoIterate.at(rows, start))

    def _stand_at(self, iterate: LassoIterate) -> None:
        self.iterate = iterate
        self.gradient: Array = iterate.terms.score @ self.rows.x
        self.slack = self.rows.slack(iterate.terms.score)

    def __call__(self, penalty: ColumnPenalty) -> PathPoint:
        converged = self._descend(penalty)
        return PathPoint(self.iterate.coef, self.iterate.deviance, converged)

    def _descend(self, penalty: ColumnPenalty) -> bool:
        rows = self.rows
        for _ in range(MOST_STEPS):
            stop_if_cancelled()
            iterate, coef = self.iterate, self.iterate.coef
            excess = penalty.excess(coef, self.gradient)
            unmet = excess > self.slack
            if not unmet.any():
                return True
            working = (coef != 0) | (penalty.l1 == 0)
            outside = (unmet & ~working).nonzero()[0]
            most = max(LEAST_CANDIDATES, int(working.sum()))
            working[most_urgent(outside, excess, penalty, most)] = True
            columns = working.nonzero()[0]

            x = rows.x if len(columns) == rows.width else rows.x[:, columns]
            products = products_of(x, iterate.terms.information, rows.disjoint[columns])
            target = coef.copy()
            target[columns], solved = minimise_quadratic(
                products, self.gradient[columns], penalty.of(columns), coef[columns], self.slack[columns] / 2
            )
            if np.array_equal(target, coef):  # what is unmet is rounding
                return solved
            moved = towards(rows, penalty, iterate, target)
            if moved is None:
                return False
            self._stand_at(moved)
            if not solved or (not rows.is_gaussian and largest_move(iterate, moved) < NO_MOVE):
                return solved
        return False
