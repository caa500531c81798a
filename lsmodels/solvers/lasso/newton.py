"""The minimum of a penalised deviance, by Newton's method with the penalty kept whole (Lee, Sun and Saunders 2014).

Each step minimises the penalty plus the deviance's quadratic approximation. It does so in a working set: the columns
that are in the model or nearest to entering it. Of all the others nothing is needed but the gradient, once the working
set is at its minimum.
"""

from typing import NamedTuple

import numpy as np

from lsmodels.common import ROUNDOFF, Array
from lsmodels.solvers.glm.distribution import RowTerms
from lsmodels.solvers.lasso.active_set import minimise_quadratic
from lsmodels.solvers.lasso.penalty import ColumnPenalty
from lsmodels.solvers.lasso.problem import LassoRows, PathPoint
from lsmodels.solvers.lasso.working_set import WorkingSet
from lsmodels.solvers.threads import stop_if_cancelled

MOST_STEPS = 300  # a predictor that runs off gains about 1 in each, and under any penalty it stops before this
MOST_HALVINGS = 60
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
        self.rows, self.working = rows, WorkingSet(rows)
        self._stand_at(LassoIterate.at(rows, start))

    def _stand_at(self, iterate: LassoIterate) -> None:
        self.iterate = iterate
        self.gradient: Array = iterate.terms.score @ self.rows.x
        self.slack = self.rows.slack(iterate.terms.score)

    def __call__(self, penalty: ColumnPenalty, guess: Array | None = None) -> PathPoint:
        converged = self._descend(penalty, guess)
        return PathPoint(self.iterate.coef, self.iterate.deviance, converged)

    def _descend(self, penalty: ColumnPenalty, guess: Array | None) -> bool:
        for _ in range(MOST_STEPS):
            before = self.iterate
            excess = penalty.excess(before.coef, self.gradient)
            if not (excess > self.slack).any():
                return True
            columns = self.working.choose(before.coef, excess, self.slack, penalty)
            rows, own, gradient = self.working.rows, penalty.of(columns), self.gradient[columns]
            iterate = before._replace(coef=before.coef[columns])
            if guess is not None:
                guessed, guess = LassoIterate.at(rows, guess[columns]), None
                if guessed.objective(own) < iterate.objective(own):
                    iterate, gradient = guessed, guessed.terms.score @ rows.x
            iterate, solved = self._steps(own, iterate, gradient)
            coef = np.zeros(self.rows.width)
            coef[columns] = iterate.coef
            self._stand_at(iterate._replace(coef=coef))
            if not solved or self._has_stopped(before, self.iterate):
                return solved
        return False

    def _steps(self, penalty: ColumnPenalty, iterate: LassoIterate, gradient: Array) -> tuple[LassoIterate, bool]:
        """Return the minimum in the working set, and whether it was reached."""
        rows, slack = self.working.rows, self.slack[self.working.columns]
        for _ in range(MOST_STEPS):
            stop_if_cancelled()
            products = self.working.products(iterate.terms.information)
            target, solved = minimise_quadratic(products, gradient, penalty, iterate.coef, slack / 2)
            moved = towards(rows, penalty, iterate, target)
            if moved is None:
                break
            # A Gaussian response needs no second step, and with all columns the caller's check is the same as ours.
            if not solved or rows.is_gaussian or rows.width == self.rows.width or self._has_stopped(iterate, moved):
                return moved, solved
            iterate, gradient, slack = moved, moved.terms.score @ rows.x, rows.slack(moved.terms.score)
            if (penalty.excess(iterate.coef, gradient) <= slack).all():
                return iterate, True
        return iterate, False

    def _has_stopped(self, before: LassoIterate, after: LassoIterate) -> bool:
        """Return whether a step changed nothing, so that what is unmet is rounding."""
        return (
            np.array_equal(before.coef, after.coef) if self.rows.is_gaussian else largest_move(before, after) < NO_MOVE
        )
