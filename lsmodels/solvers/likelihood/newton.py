"""Newton's method for a maximum, safeguarded by a trust region, and the verdict on where it ends.

Near a maximum the steps shrink quadratically. Where the supremum lies at infinity, as under separation, the gains
shrink too, but the steps don't: each moves some predictors about as far as the one before. So a small gain alone is
never taken for convergence.

One row with a wild predictor can look the same for a long way, since its curvature hides all the others' until its
probability is 1 to the last digit. So before estimates are said to run off, the climb is tried from further on.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.likelihood.problem import Sums
from lsmodels.solvers.likelihood.quadratic import Quadratic
from lsmodels.solvers.trust_region import GOOD_GAIN_RATIO, LEAST_GAIN_RATIO, POOR_GAIN_RATIO, next_radius

MOST_ITERATIONS = 200

# These are lengths of steps: root mean squares of the changes in the rows' predictors.
SETTLED_LENGTH = 1e-10  # such a step changes the information by about this share, so it is taken without another pass
NOISE_LENGTH = 1e-7  # steps under this that have stopped shrinking are rounding; one row in 10⁹ running off moves more
FIRST_RADIUS = 1.0
LONG_STEP = 5.0  # this may land where all is flat and nothing shows the way back, so the model must have foreseen it
LEAST_RADIUS = 1e-12

# These are gains, as shares of the rows' total weight.
NEGLIGIBLE_GAIN = 1e-12  # a curvature this small still stands clear of the Hessian's rounding
ROUNDED_GAIN = 1e-15  # no sum of log-likelihoods can show less
NOISE_GAIN = 1e-24  # what the rounding of the score alone may promise
UNSEEN_GAIN = 1e-8  # the rounding of a log-likelihood with large terms may hide this, so the score judges the step
NO_CURVATURE = 1e-60  # for a step of length 1; one predictor would have to be 10³⁰ times the others to explain it
LOGLIK_ROUNDING = 1e-14  # of its own size, which with huge counts that fit badly is more than any of those

NEWTON_SHARES = (1.0, 0.5, 0.25)  # of Newton's step, which are tried before the trust region's
STEADY_SHARE = 0.5  # a step that is at least this share of the last one has not shrunk
STEADY_STEPS = 2  # so many of those in a row, with negligible gains, end the iteration
QUADRATIC_SHARE = 1e-4  # a gain under this share of the last one shows quadratic convergence
LEAP = 256  # steps; each takes a factor of e from the curvature of a row that runs off, and this leaves it none


class Ending(Enum):
    CONVERGED = "converged"
    RUNNING_OFF = "running off"  # the log-likelihood is at its supremum, but along some direction it has no peak
    OUT_OF_ITERATIONS = "out of iterations"
    STUCK = "stuck"  # no step raised the log-likelihood, though its slope isn't zero
    IMPOSSIBLE = "impossible"  # the log-likelihood isn't finite at the start


class Climb(NamedTuple):
    """Where an iteration ended."""

    coef: Array
    loglik: float
    last: Quadratic  # at `coef`, or a negligible step before it
    ending: Ending
    iterations: int
    stopping_error: float = math.inf  # as in `Solution`

    @property
    def at_supremum(self) -> bool:
        """Whether the log-likelihood is as high as it gets, so that a likelihood ratio may use it."""
        return self.ending in (Ending.CONVERGED, Ending.RUNNING_OFF)


def climb(
    evaluate: Callable[[Array], Sums], start: Array, metric: Array, weight: float, max_iter: int = MOST_ITERATIONS
) -> Climb:
    """Climb from `start` to a local maximum. `metric` and `weight` are as in `Coordinates`."""
    with np.errstate(all="ignore"):
        climber = _Climber(evaluate, metric, weight, max_iter)
        point = climber.at(start)
        if not point.possible:
            return Climb(start, -math.inf, point, Ending.IMPOSSIBLE, 0)
        if not len(start):
            return Climb(start, point.loglik, point, Ending.CONVERGED, 0, 0.0)
        return climber.run(point)


@dataclass(eq=False)
class _Climber:
    evaluate: Callable[[Array], Sums]
    metric: Array
    weight: float
    max_iter: int
    iterations: int = 0
    radius: float = FIRST_RADIUS

    def at(self, coef: Array) -> Quadratic:
        return Quadratic(coef, self.evaluate(coef), self.metric)

    def run(self, point: Quadratic) -> Climb:
        """Climb, and climb again from further on for as long as that shows that the estimates weren't running off."""
        ended = self._ascend(point)
        while ended.ending is Ending.RUNNING_OFF and ended.last.newton_step is not None:
            beyond = self.at(ended.coef + LEAP * ended.last.newton_step)
            if not (beyond.possible and beyond.loglik > ended.loglik - UNSEEN_GAIN * self.weight):
                break
            self.radius = FIRST_RADIUS
            again = self._ascend(beyond)
            if not again.loglik > ended.loglik + UNSEEN_GAIN * self.weight:
                break
            ended = again
        return ended

    def _ascend(self, point: Quadratic) -> Climb:
        last_length = last_gain = math.nan
        steady_steps = 0
        while True:
            step = point.newton_step
            if step is None:
                length = gain = math.nan
                if self._is_level(point):
                    return self._ended(point, Ending.RUNNING_OFF)
            else:
                length, gain = point.length(step), max(float(step @ point.sums.score) / 2, 0.0)
                at_rounding = gain <= NOISE_GAIN * self.weight and gain <= QUADRATIC_SHARE * last_gain
                steady = gain <= NEGLIGIBLE_GAIN * self.weight and length >= STEADY_SHARE * last_length
                steady_steps = steady_steps + 1 if steady else 0
                if length <= SETTLED_LENGTH or at_rounding or (steady and length <= NOISE_LENGTH):
                    return self._settled(point, step, gain, last_gain)
                if steady_steps >= STEADY_STEPS:
                    return self._ended(point, Ending.RUNNING_OFF)
            if self.iterations >= self.max_iter:
                return self._ended(point, Ending.OUT_OF_ITERATIONS)
            higher = self._step_up(point)
            if higher is None:
                return self._without_a_step(point, length, gain)
            self.iterations += 1
            point, last_length, last_gain = higher, length, gain

    def _is_level(self, point: Quadratic) -> bool:
        """Return whether no step promises anything, at a point whose information is not positive definite."""
        steps = (point.step_within(FIRST_RADIUS), point.direction)
        return all(step is None or point.gain(step) <= NEGLIGIBLE_GAIN * self.weight for step in steps)

    def _ended(self, point: Quadratic, ending: Ending) -> Climb:
        return Climb(point.coef, point.loglik, point, ending, self.iterations)

    def _settled(self, point: Quadratic, step: Array, gain: float, last_gain: float) -> Climb:
        """Take the last step. What it leaves is at most its own size, times the rate at which the steps shrank."""
        if self._is_flat(point):
            return self._ended(point, Ending.RUNNING_OFF)
        rate = (gain / last_gain) ** 0.5 if gain < last_gain else 1.0
        error = (2 * gain) ** 0.5 * rate
        return Climb(point.coef + step, point.loglik + gain, point, Ending.CONVERGED, self.iterations + 1, error)

    def _is_flat(self, point: Quadratic) -> bool:
        """Return whether the step is short only because the score has underflowed, far out where all is level."""
        assert point.cholesky is not None
        curvatures = (point.cholesky.diagonal() / self.metric.diagonal()) ** 2
        return bool(curvatures.min() <= NO_CURVATURE * self.weight)

    def _without_a_step(self, point: Quadratic, length: float, gain: float) -> Climb:
        """Judge a point from which no step was seen to rise."""
        if point.newton_step is None and point.gain(point.step_within(FIRST_RADIUS)) <= NEGLIGIBLE_GAIN * self.weight:
            return self._ended(point, Ending.RUNNING_OFF)  # what its direction promised was rounding
        if not gain <= NEGLIGIBLE_GAIN * self.weight:
            return self._ended(point, Ending.STUCK)
        if length > NOISE_LENGTH:
            return self._ended(point, Ending.RUNNING_OFF)
        return Climb(point.coef, point.loglik, point, Ending.CONVERGED, self.iterations, (2 * gain) ** 0.5)

    def _step_up(self, point: Quadratic) -> Quadratic | None:
        """Return a higher point. Without a true Newton step either sort of step may crawl, so both are tried."""
        higher = self._by_newton(point)
        if higher is not None and point.newton_step is not None:
            return higher
        trials = [trial for trial in (higher, self._by_trust_region(point)) if trial is not None]
        return max(trials, key=lambda trial: trial.loglik, default=None)

    def _by_newton(self, point: Quadratic) -> Quadratic | None:
        """Return the point after Newton's step, or a share of it, if it is higher by about as much as was foreseen."""
        if point.direction is None:
            return None
        for share in NEWTON_SHARES:
            step = share * point.direction
            trial, foreseen = self.at(point.coef + step), point.gain(step)
            if not trial.possible:
                continue
            rise = trial.loglik - point.loglik
            unseen = max(UNSEEN_GAIN * self.weight, LOGLIK_ROUNDING * abs(point.loglik))
            if rise > foreseen * (GOOD_GAIN_RATIO if point.length(step) > LONG_STEP else POOR_GAIN_RATIO):
                return trial
            if point.newton_step is not None and foreseen <= unseen and rise >= -unseen:
                score = trial.sums.score
                if score @ point.solve(score) < point.sums.score @ point.newton_step:
                    return trial
        return None

    def _by_trust_region(self, point: Quadratic) -> Quadratic | None:
        """Return a higher point, by ever shorter steps; or None once they promise nothing."""
        while self.radius > LEAST_RADIUS:
            step = point.step_within(self.radius)
            foreseen = point.gain(step)
            if not foreseen > ROUNDED_GAIN * self.weight:
                break
            trial = self.at(point.coef + step)
            ratio = (trial.loglik - point.loglik) / foreseen if trial.possible else math.nan
            self.radius = next_radius(self.radius, point.length(step), ratio)
            if ratio > LEAST_GAIN_RATIO:
                return trial
        self.radius = FIRST_RADIUS
        return None
