"""Newton's method within bounds, safeguarded by a trust region.

A small gain alone is never taken for convergence, since gains vanish also where estimates run off to infinity. But
there the curvature changes by about the same share with every step, whereas near a maximum it stops changing.
"""

import math
from dataclasses import dataclass
from enum import Enum

import numpy as np

from lsmodels.common import ROUNDOFF, Array
from lsmodels.solvers.factorisation import vector_norm
from lsmodels.solvers.optimisers.local_model import LocalModel, Slopes
from lsmodels.solvers.optimisers.objective import Objective
from lsmodels.solvers.trust_region import GOOD_GAIN_RATIO, LEAST_GAIN_RATIO, damped_step, next_radius

NEGLIGIBLE_GAIN = 1e-12  # a step that promises less is about a millionth of a standard error
STEADY_CURVATURE = 0.01  # such a step changes the curvature by a smaller share than this, near any regular maximum
UNSTEADY_STEPS = 3  # so many in a row that change it by more show that there is no peak
FURTHER_DIGITS = 1e-4  # a step that cuts the promised gain to this share is followed by another
STRAIGHTER = 1.1  # a step that gains this multiple of what was foreseen may be doubled, as may a good one off a saddle
WORTH_DOUBLING = 1.6  # what that must multiply the gain by, unless the gain is large; estimates that run off give less
MOST_DOUBLINGS = 60
# So many steps in a row that bring less than this share of what Newton's promised are zigzagging across a kink.
ZIGZAG_STEPS, ZIGZAG_SHARE = 10, 0.01
VISIBLE = 100  # times the rounding of the log-likelihood; the first step that is tried may promise at least this
# Where the likelihood is unbounded, something passes this size, or else a peak gets so sharp that rounding a parameter
# moves the rows by this share of their spread.
HUGE = 1e100
SHARPEST = 1e-3
HIGHEST_LOGLIK = 1e20  # for each row
WILD_LOGLIK = -1e3  # for each row; lower down, such sizes are only those of a wild start


class Halt(Enum):
    """Why an ascent stopped."""

    STATIONARY = "stationary"
    RUNNING_OFF = "running off"
    UNBOUNDED = "unbounded"
    STUCK = "stuck"  # no step rises, though the slope isn't zero
    OUT_OF_ITERATIONS = "out of iterations"


def too_sharp(objective: Objective, slopes: Slopes) -> Array:
    """Return True for each parameter in which the likelihood has become too large or too sharp to be followed."""
    bends, sizes = np.sqrt(np.abs(slopes.derivatives.information.diagonal()) / objective.weight), np.abs(slopes.theta)
    is_too_sharp: Array = (ROUNDOFF * sizes * bends > SHARPEST) | (slopes.sizes > HUGE) | (sizes > HUGE)
    by_row = slopes.derivatives.loglik / objective.weight
    return (is_too_sharp | (slopes.movable & (by_row > HIGHEST_LOGLIK))) & (by_row > WILD_LOGLIK)


@dataclass(eq=False)
class Ascent:
    """The state of a climb, which may be resumed from other points and within narrower bounds."""

    objective: Objective
    bounds: Array
    max_iter: int
    iterations: int = 0
    radius: float = math.nan

    def model_at(self, theta: Array) -> LocalModel | None:
        """Return the model in the parameters that Newton's step keeps within bounds, or None if it isn't finite."""
        slopes = Slopes.at(self.objective, theta, self.bounds)
        if slopes is None:
            return None
        model = LocalModel.of(self.objective, slopes, slopes.free(self.bounds))
        while (blocked := self._blocked(model, model.newton_moves)).any():
            model = LocalModel.of(self.objective, slopes, model.free & ~blocked)
        return model

    def _blocked(self, model: LocalModel, moves: Array) -> Array:
        """Return True for each parameter that is on a bound which the step would cross."""
        step, (lower, upper) = model.directions @ moves, self.bounds
        is_blocked: Array = ((model.theta == lower) & (step < 0)) | ((model.theta == upper) & (step > 0))
        return is_blocked

    def run(self, model: LocalModel) -> tuple[LocalModel, Halt]:
        """Climb from a point, and return the last one."""
        weight, unsteady_steps, poor_steps = self.objective.weight, 0, 0
        self.radius = max(weight, model.slopes.derivatives.magnitude) / weight**0.5  # enough to change every row
        while True:
            if too_sharp(self.objective, model.slopes).any():
                return model, Halt.UNBOUNDED
            if not model.promised:
                return model, Halt.STATIONARY
            if self.iterations >= self.max_iter:
                return model, Halt.OUT_OF_ITERATIONS
            negligible = model.promised <= NEGLIGIBLE_GAIN * self.objective.unit + model.rounding_gain
            unseen = negligible or model.promised <= model.unseen
            higher = self._unseen_step(model) if unseen else self._step_up(model)
            if higher is None:
                return model, Halt.STUCK
            self.iterations += 1
            is_poor = higher.loglik - model.loglik < min(ZIGZAG_SHARE * model.promised, self.objective.unit)
            poor_steps = poor_steps + 1 if is_poor and not unseen else 0
            if poor_steps >= ZIGZAG_STEPS and self.objective.may_have_kinks:
                return higher, Halt.STUCK
            if negligible and np.array_equal(higher.free, model.free):
                step = model.directions @ model.newton_moves
                if abs(higher.bend_along(step) - model.bend_along(step)) > STEADY_CURVATURE * model.bend_along(step):
                    unsteady_steps += 1
                    if unsteady_steps >= UNSTEADY_STEPS:
                        return higher, Halt.RUNNING_OFF
                elif not higher.rounding_gain < higher.promised < FURTHER_DIGITS * model.promised:
                    return higher, Halt.STATIONARY
            else:
                unsteady_steps = 0
                if unseen and higher.promised >= model.promised and np.array_equal(higher.free, model.free):
                    return model, Halt.STUCK
            model = higher

    def _landing(self, model: LocalModel, moves: Array) -> tuple[Array, Array]:
        """Return the parameters after a step that ends at the first bound in its way, and the moves that are made."""
        step = model.directions @ moves
        if (blocked := self._blocked(model, moves)).any():
            step[blocked] = 0.0
            moves = model.coordinates @ step
        ahead = np.where(step > 0, self.bounds[1], self.bounds[0])
        room = np.where(step == 0, np.inf, (ahead - model.theta) / step)
        share = min(room.min(), 1.0)
        return np.where(room <= share, ahead, np.clip(model.theta + share * step, *self.bounds)), share * moves

    def _unseen_step(self, model: LocalModel) -> LocalModel | None:
        """Take Newton's step where rounding hides its gain, unless the log-likelihood is seen to fall."""
        theta = self._landing(model, model.newton_moves)[0]
        least = model.loglik - model.unseen - model.rounding_gain
        return self.model_at(theta) if self.objective.value(theta) >= least else None

    def _step_up(self, model: LocalModel) -> LocalModel | None:
        """Return a higher point, by ever shorter steps; or None once they promise nothing that could be seen."""
        self.radius = max(self.radius, VISIBLE * model.unseen / vector_norm(model.rises))
        while True:
            moves = damped_step(model.bends, model.rises, self.radius)
            if not model.gain(moves) > model.unseen / 2:
                return None
            theta, made = self._landing(model, moves)
            foreseen, rise = model.gain(made), self.objective.value(theta) - model.loglik
            reaches_bound = np.equal(theta, self.bounds).sum() > np.equal(model.theta, self.bounds).sum()
            if reaches_bound and abs(foreseen) <= model.unseen and rise >= -model.unseen:
                ratio, made = 1.0, moves
            else:
                ratio = rise / foreseen if foreseen > 0 else math.nan
            higher = None
            is_straight = ratio > (STRAIGHTER if model.is_peaked.all() else GOOD_GAIN_RATIO)
            if is_straight and (further := self._further(model, made, rise)) is not None:
                higher = self.model_at(further)
            if ratio > LEAST_GAIN_RATIO:
                higher = higher or self.model_at(theta)
            self.radius = next_radius(self.radius, vector_norm(made), ratio if higher else math.nan)
            if higher is not None:
                return higher

    def _further(self, model: LocalModel, moves: Array, rise: float) -> Array | None:
        """Return a point further along a step, where Newton's steps would crawl, as on an exponential's wall."""
        best = None
        for _ in range(MOST_DOUBLINGS):
            moves = 2 * moves
            theta = self._landing(model, moves)[0]
            further_rise = self.objective.value(theta) - model.loglik
            if not min(rise + self.objective.weight, WORTH_DOUBLING * rise) < further_rise < math.inf:
                break
            best, rise = theta, further_rise
        return best
