"""The paths of all training parts at once, for a binomial or Poisson response with many rows.

There a pass over the rows costs far more than a step, and cross-products cost several passes. So one pass gives the
gradients of all the fits, as a product of matrices. And all use the working weights of the fit to all rows, as they
were some penalties ago. That changes only how fast a fit converges, not where to. One that is slow goes on by itself.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.folding import rows_per_block
from lsmodels.solvers.lasso.active_set import minimise_quadratic
from lsmodels.solvers.lasso.curvature import ColumnProducts, products_from_gram, weighted_gram
from lsmodels.solvers.lasso.newton import LassoIterate, NewtonFollower
from lsmodels.solvers.lasso.parts import FoldedRows, total_without
from lsmodels.solvers.lasso.path import PathStart
from lsmodels.solvers.lasso.penalty import ColumnPenalty, PenaltyRule
from lsmodels.solvers.lasso.problem import PATH_TOLERANCE, LassoRows, PathPoint
from lsmodels.solvers.threads import ordered_map

# With fewer rows than these, passes are cheap, or the fits differ too much to share their working weights.
LEAST_ROWS, LEAST_ROWS_PER_COLUMN = 2_000, 20
# A fit has converged when what remains to gain is under this share of the null deviance. With 100,000 rows that is
# 0.0001 standard errors from its minimum.
REMAINING_GAIN = 1e-13
# Each step is shorter than the last by a ratio. Above the first of these for the fit to all rows, new cross-products
# are cheaper than further passes. Above the second for any fit, it had better go on by itself.
STALE_RATIO, HOPELESS_RATIO = 0.05, 0.5
MOST_PASSES = 12  # for one penalty


def suits_sharing(rows: LassoRows) -> bool:
    return not rows.is_gaussian and len(rows.y) >= max(LEAST_ROWS, LEAST_ROWS_PER_COLUMN * rows.width)


class PathsTogether:
    """The fit to all rows, and after it those that leave out each of some folds."""

    def __init__(self, folded: FoldedRows, left_out: Sequence[int], rule: PenaltyRule, start: PathStart) -> None:
        self.folded, self.fits = folded, [None, *left_out]
        self.units = [folded.unit_penalty(rule, fit) for fit in self.fits]
        self.tolerance = (REMAINING_GAIN * start.null_deviance) ** 0.5
        self.slack = PATH_TOLERANCE * start.null_deviance**0.5 * folded.rows.lengths
        step = rows_per_block(folded.rows.width, not isinstance(folded.rows.x, np.ndarray))
        self.blocks = [
            (number, fold.take(slice(first, first + step)))
            for number, fold in enumerate(folded.folds)
            for first in range(0, len(fold.y), step)
        ]
        self.coef = np.array([np.where(np.isinf(unit.l1), 0.0, start.coef) for unit in self.units])
        self.gradient = np.empty_like(self.coef)
        self.solutions: list[Array] = []  # for each penalty so far, a row for each fit
        self.converged = True
        self._evaluate(np.arange(len(self.fits)))
        self.products = self._products()

    def _evaluate(self, fits: Array) -> None:
        """Bring the gradients of some fits up to their coefficients, and with the first fit its deviance."""
        coef, left_out = self.coef[fits], np.array(self.fits)[fits]

        def of_block(numbered: tuple[int, LassoRows]) -> tuple[Array, float]:
            fold, block = numbered
            predictor = block.predictor(coef)
            deviance = float(block.terms(predictor[0]).deviance.sum()) if fits[0] == 0 else 0.0
            score = _scores(block, predictor)
            score[left_out == fold] = 0.0
            return score @ block.x, deviance

        gradients, deviances = zip(*ordered_map(of_block, self.blocks), strict=True)
        self.gradient[fits] = sum(gradients)
        if fits[0] == 0:
            self.deviance = sum(deviances)

    def _products(self) -> list[ColumnProducts]:
        coef = self.coef[0]
        grams = self.folded.by_fold(lambda fold: weighted_gram(fold.x, LassoIterate.at(fold, coef).terms.information))
        return [products_from_gram(total_without(grams, fit), self.folded.rows.disjoint) for fit in self.fits]

    def _target(self, fit: int, penalty: ColumnPenalty) -> tuple[Array, float]:
        """Return the minimum of a fit's quadratic approximation, and its distance; NaN if there is none."""
        products, coef = self.products[fit], self.coef[fit]
        if not np.isfinite(self.gradient[fit]).all():
            return coef, np.nan
        target, solved = minimise_quadratic(products, self.gradient[fit], penalty, coef, self.slack)
        step = target - coef
        return target, float(np.sqrt(abs(step @ (products.times(step) + penalty.l2 * step)))) if solved else np.nan

    def _solve(self, penalties: list[ColumnPenalty]) -> Array:
        """Return the solution of each fit. It is one short step beyond `coef`, where the gradient is known."""
        before, solutions = self.coef.copy(), self.coef.copy()
        pending, distances, stale = list(range(len(self.fits))), np.full(len(self.fits), np.inf), False
        alone: list[int] = []
        for passes in range(MOST_PASSES + 1):
            going_on: list[int] = []
            for fit in pending:
                solutions[fit], distance = self._target(fit, penalties[fit])
                ratio, distances[fit] = distance / distances[fit], distance
                stale |= fit == 0 and distance > self.tolerance and ratio > STALE_RATIO
                # The first two steps say little of the rate, since the first may be far better than is typical.
                likely_ratio = 1.0 if passes == 0 else max(2 * ratio, STALE_RATIO)
                if distance * min(likely_ratio, 1.0) <= self.tolerance:
                    continue
                (going_on if ratio < HOPELESS_RATIO and passes < MOST_PASSES else alone).append(fit)
            if not (pending := going_on):
                break
            self.coef[pending] = solutions[pending]
            self._evaluate(np.array(pending))
        for fit in alone:
            point = NewtonFollower(self.folded.training(self.fits[fit]), before[fit])(penalties[fit])
            self.coef[fit] = solutions[fit] = point.coef
            self.converged &= point.converged
        if alone:
            self._evaluate(np.array(sorted(alone)))
        if stale or 0 in alone:
            self.products = self._products()
        return solutions

    def follow(self, penalties: Array) -> Iterator[PathPoint]:
        """Yield the points of the fit to all rows. Those of all fits gather in `solutions`."""
        for penalty in penalties:
            self.solutions.append(self._solve([unit.times(penalty) for unit in self.units]))
            coef = self.solutions[-1][0]
            step = coef - self.coef[0]
            deviance = self.deviance - float(step @ (2 * self.gradient[0] - self.products[0].times(step)))
            yield PathPoint(coef, deviance, self.converged)


def _scores(block: LassoRows, predictor: Array) -> Array:
    """Return weight·(y − mean) in the predictor's memory, at a fraction of the cost of all the rows' terms."""
    if block.family.distribution.is_proportion:
        odds_against = np.exp(np.negative(predictor, out=predictor), out=predictor)
        mean = np.reciprocal(np.add(odds_against, 1, out=predictor), out=predictor)
    else:
        mean = np.exp(predictor, out=predictor)
    score: Array = np.multiply(np.subtract(block.y, mean, out=predictor), block.weights, out=predictor)
    return score
