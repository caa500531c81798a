"""The search for the minimum of a generalised mixed model's criterion, and the verdict on where it ends.

A few rescalings bring each variance to the right size. Newton's method then starts on a cheap Hessian, and turns to
the whole one if that converges slowly. The end is judged on the whole Hessian by central differences, which must show
a minimum and promise no gain. Steps on it give the estimates their last digits, and its inverse is their covariance.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from lsmodels.common import Array
from lsmodels.solvers.glmm.curvature import Accuracy, Curvature, DownhillStep, curvature_at, fixed_information
from lsmodels.solvers.glmm.likelihood import MarginalLikelihood, Point

MOST_STEPS = 200  # ends a search that crawls along a ridge
FIRST_SDS = (1.0, 0.1, 0.01)  # of effects of unit size; the later ones are for links under which a mean can't vary much

MOST_RESCALINGS = 4  # they find only the size of the variances, and Newton's method does the rest
RESCALING_LIMITS = (1e-2, 1e4)  # on the ratio by which one rescaling changes a variance, so that none drops to zero
WORTH_RESCALING = 0.15  # a smaller change of a standard deviation's logarithm is left to Newton's method

SHORTENINGS = 0.35 ** np.arange(24)  # down to 3e-11 of the step, since a miscoded row can bar all but the first bit
SUFFICIENT_DROP = 0.05  # of what the gradient promises
FAST = 1e-3  # while each step leaves less than this share of the squared decrement, the Hessian is used again
SLOW = 2e-2  # if one leaves more than this, the cheap Hessian is a poor guide
STALLED = 0.5  # if one leaves more than this of a negligible decrement, rounding is all that moves the search
EVALUATIONS_PER_STEP = 3  # what a step costs beside its Hessian, in columns of that

# These are squared decrements in units of the criterion, where a drop of 1 is one standard error.
NEAR = 1.0  # from here on the Hessian changes little
SETTLED = 1e-13
HARMLESS = 1e-6  # if this is all that is promised when no step succeeds, rounding is what stopped the search
POLISHED = 1e-26
MOST_POLISHING_STEPS = 3  # each gains about the digits that the Hessian has
CRITERION_ROUNDING = 1e-14  # as a share of the sizes of its terms
ROUNDING_MARGIN = 100
# A row that is nearly told exactly has next to no weight, and can hide a long way to go behind a tiny decrement. So a
# last step must also move every predictor by less than this share of its size.
SETTLED_PREDICTOR = 1e-4


class Minimum(NamedTuple):
    """The result of a search."""

    point: Point
    curvature: Curvature | None  # at the point or very near it; None if it can't be found
    converged: bool
    squared_decrement: float = math.inf  # of the step that is left


def minimise(likelihood: MarginalLikelihood, *, finite: bool = True) -> Minimum | None:
    """Return the minimum of the criterion, or None if it can't be evaluated at all. The search starts from β = 0.

    Unless the estimates are `finite`, it ends where the criterion has reached its limit.
    """
    coef, shape = np.zeros(likelihood.coef_count), likelihood.response.first_shape
    for sd in FIRST_SDS:
        start = likelihood.evaluate(likelihood.joined(coef, [sd * np.eye(len(m)) for m in likelihood.masks], shape))
        if start is not None:
            search = Search(likelihood, finite=finite)
            return search.finish(search.descend(_rescaled(likelihood, start)))
    return None


def _rescaled(likelihood: MarginalLikelihood, point: Point) -> Point:
    """Match the modes' sum of squares, for each column of a T, to what is expected of it. β takes Newton's steps."""
    system, count = likelihood.system, likelihood.coef_count
    for _ in range(MOST_RESCALINGS):
        multipliers = []
        covariances = system.level_blocks(point.factorised.inverse)
        for modes, blocks in zip(system.split(point.mode.spherical), covariances, strict=True):
            expected = len(modes) - np.einsum("lii->i", blocks)
            ratios = np.divide(np.square(modes).sum(axis=0), expected, np.ones(len(expected)), where=expected > 0)
            multipliers.append(np.sqrt(np.clip(ratios, *RESCALING_LIMITS)))
        if not np.abs(np.log(np.concatenate(multipliers))).max() > WORTH_RESCALING:
            break
        coef = point.parameters[:count]
        if count:
            coef = coef - linalg.cho_solve(
                (fixed_information(likelihood, point).root, False), point.gradient[:count] / 2
            )
        roots = [t * multiplier for t, multiplier in zip(point.mode.roots, multipliers, strict=True)]
        trial = likelihood.evaluate(likelihood.joined(coef, roots, point.mode.shape), point)
        if trial is None or trial.criterion >= point.criterion:
            break
        point = trial
    return point


class Search:
    """Newton's method on the criterion. Its steps leave `held @ parameters` as it is."""

    def __init__(self, likelihood: MarginalLikelihood, held: Array | None = None, *, finite: bool = True) -> None:
        self.likelihood, self.held, self.finite = likelihood, held, finite

    def descend(
        self,
        point: Point,
        accuracy: Accuracy = Accuracy.CHEAP,
        settled: float = SETTLED,
        guess: Curvature | None = None,
    ) -> Minimum:
        """Take steps until they promise no more than `settled`, or no more than rounding could hide.

        `guess` is the curvature at a nearby minimum, which serves if the start is good.
        """
        likelihood = self.likelihood
        cost_per_step = likelihood.size - likelihood.coef_count + EVALUATIONS_PER_STEP
        curvature, before = guess, NEAR
        for steps_taken in range(MOST_STEPS):
            step = None if curvature is None or before > NEAR else curvature.step(point.gradient, self.held)
            if step is None or step.squared_decrement > FAST * before:
                is_slow = step is not None and step.squared_decrement > SLOW * before
                is_late = is_slow or steps_taken > MOST_STEPS // 10
                if accuracy is Accuracy.CHEAP and is_late and steps_taken * cost_per_step > likelihood.coef_count:
                    accuracy = Accuracy.FORWARD
                if (curvature := curvature_at(likelihood, point, accuracy)) is None:
                    break
                step = curvature.step(point.gradient, self.held)
            left = step.squared_decrement
            is_rounding = STALLED * before < left < self._negligible(point)
            if (left <= settled or is_rounding) and self._predictors_rest(point, step):
                return Minimum(point, curvature, True, left)
            if (lower := self._backtrack(point, step)) is None:
                return Minimum(point, curvature, left < HARMLESS, left)
            point, before = lower, left
        return Minimum(point, curvature, converged=False)

    def finish(self, minimum: Minimum) -> Minimum:
        """Judge the end of a descent on the best Hessian, go on if that shows a way down, and polish."""
        point = minimum.point
        curvature = curvature_at(self.likelihood, point, Accuracy.CENTRAL)
        if curvature is None:
            return minimum._replace(converged=False)
        step = curvature.step(point.gradient, self.held)
        if step.squared_decrement > self._negligible(point) or not self._predictors_rest(point, step):
            minimum = self.descend(point, Accuracy.CENTRAL)
            if not minimum.converged or minimum.curvature is None:
                return minimum
            point, curvature = minimum.point, minimum.curvature
            step = curvature.step(point.gradient, self.held)
        for _ in range(MOST_POLISHING_STEPS):  # the criterion no longer changes, so these go on while they shrink
            if step.squared_decrement <= POLISHED:
                break
            trial = self.likelihood.evaluate(point.parameters + step.move, point)
            if trial is None or trial.criterion > point.criterion + HARMLESS:
                break
            next_step = curvature.step(trial.gradient, self.held)
            if not next_step.squared_decrement < step.squared_decrement:
                break
            point, step = trial, next_step
        return Minimum(point, curvature, True, step.squared_decrement)

    def _predictors_rest(self, point: Point, step: DownhillStep) -> bool:
        moves = self.likelihood.x @ step.move[: self.likelihood.coef_count]
        return not self.finite or bool((np.abs(moves) <= SETTLED_PREDICTOR * (1 + np.abs(point.mode.eta))).all())

    def _backtrack(self, point: Point, step: DownhillStep) -> Point | None:
        """Return the first point along ever shorter steps at which the criterion has dropped enough, or None."""
        rounding = self._rounding(point)
        for length in SHORTENINGS:
            promised = length ** (1 + step.at_saddle) * step.squared_decrement
            trial = self.likelihood.evaluate(point.parameters + length * step.move, point)
            if trial is not None and trial.criterion < point.criterion - SUFFICIENT_DROP * promised + rounding:
                return trial if length == 1 or trial.criterion < point.criterion else None
        return None

    def _negligible(self, point: Point) -> float:
        """Return the squared decrement below which the criterion can hardly show a step's gain."""
        return min(ROUNDING_MARGIN * self._rounding(point), HARMLESS)

    def _rounding(self, point: Point) -> float:
        """Return the change in the criterion that rounding alone can make, that of the predictors included."""
        mode = point.mode
        through_predictors = float(np.abs(mode.terms.score) @ (np.abs(mode.eta) + np.abs(self.likelihood.offset)))
        return CRITERION_ROUNDING * (abs(point.criterion) + len(mode.eta) + through_predictors)
