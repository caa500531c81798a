"""Trust-region Levenberg–Marquardt (Moré 1978), with bounds.

The cost stops changing when only half the digits of the parameters are right. So a descent has two kinds of step: those
in the trust region, which are judged by the cost, and then *finishing* steps, which are judged by whether the
Gauss–Newton step shrinks. A descent only says why it stopped; `verdict.py` says what it found.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from lsmodels.common import ROUNDOFF, Array
from lsmodels.solvers.nonlinear.curves import CurveProblem, TangentPlane, cost_noise
from lsmodels.solvers.nonlinear.damped_steps import DampedSteps
from lsmodels.solvers.nonlinear.small_matrices import vector_length
from lsmodels.solvers.threads import stop_if_cancelled
from lsmodels.solvers.trust_region import LEAST_GAIN_RATIO, next_radius

# The start.
FIRST_RADIUS = 0.1  # relative to the scaled parameters; cautious, since a long first step can land on a plateau
LEAST_SCALE = 1e-300  # keeps a parameter's scale positive even where the cost is zero
LONGEST_LEAP = 1e3  # relative to a parameter, in a patient descent's step that could remove the whole residual

# The end. The offset is the length of the Gauss–Newton step's effect on the fit.
FULL_TOLERANCE = 1e-12  # an offset of this share of the residuals' length is not worth a pass
ROUNDING_PER_LEAST_OFFSET = 25  # nor is one so far below the residuals' rounding, most of which lies off the plane
ROUNDINGS_IN_OFFSET = 4  # an offset within so many times that rounding may be nothing else
MOST_FAILURES = 60  # in a row, by when the trust region has shrunk by 18 powers of ten or more
# A descent crawls if so many steps in a row have lowered the cost by less than this share, all together.
CRAWL_STEPS = 10
CRAWL_DROP = 1e-5

# Curved valleys.
LONG_VALLEY = 15  # after this many steps, one that leaves the floor of a curved valley is led back to it
TARGET_GAIN_RATIO = 0.8  # that the way back must promise; it is just enough to widen the trust region
WAYS_BACK = (2**-10, 2**-8, 2**-6, 2**-4, 2**-2, 1.0)  # the lengths to try, relative to that of the step

# Finishing steps. Each is a multiple of the Gauss–Newton step.
FINISHING = 1e3  # they begin once all that is left to gain is this many times the cost's noise
MOST_FINISHING_FAILURES = 8  # in a row, after which another multiple is unlikely to help
ALLOWED_RISE = 10  # times the cost's noise, for the least cost that the next tangent plane promises
# The multiple is estimated by a secant, which is made of noise by the end. So it is kept within safe limits, and isn't
# used if a step left nearly all of the way.
LEAST_MULTIPLE = 0.01
GREATEST_MULTIPLE = 3.0
MOST_SHARE_LEFT = 0.9


class DescentStop(Enum):
    """The reason why a descent stopped."""

    SMALL_STEP = auto()  # the Gauss–Newton step is within the tolerance, or is rounding
    NO_PROGRESS = auto()  # it isn't, but every step fails
    CRAWLING = auto()
    LIMIT = auto()  # of the iterations


@dataclass(frozen=True, eq=False)
class MarquardtDescent:
    """The end of a descent, and the way there."""

    theta: Array
    plane: TangentPlane
    step: Array  # the Gauss–Newton step from here
    stop: DescentStop
    tries: int  # the number of steps, with those that were rejected
    trace: Array  # a row for each accepted point: the cost, the trust radius, and the parameters


def descend_from(problem: CurveProblem, theta: Array, max_iter: int, tolerance: float) -> MarquardtDescent | None:
    """Descend from a start that hasn't been evaluated. Return None if the model is undefined there."""
    plane = problem.evaluate(theta)
    if plane is None:
        return None
    return marquardt(problem, theta, plane, max_iter, tolerance)


@np.errstate(all="ignore")
def marquardt(
    problem: CurveProblem,
    theta: Array,
    plane: TangentPlane,
    max_iter: int,
    tolerance: float = FULL_TOLERANCE,
    first_radius: float = FIRST_RADIUS,
    *,
    patient: bool = False,
) -> MarquardtDescent:
    """Descend from `theta` until the offset is `tolerance` of the residuals' length, or no step helps.

    A step to where the model overflows or is undefined is rejected like any bad one. A `patient` descent goes on when
    it crawls, and doesn't let a parameter that has almost no effect spoil every step by leaping.
    """
    scale = scale_at_start(theta, plane.jacobian_norms, plane.residual_norm)
    if patient:
        longest_moves = np.where(theta == 0, math.inf, LONGEST_LEAP * np.abs(theta))
        scale = np.maximum(scale, plane.residual_norm / longest_moves)
    radius = first_radius * vector_length(scale * theta) or plane.residual_norm
    walker = _MarquardtWalker(problem, DampedSteps(problem, theta, plane, scale), radius)
    stop = walker.run(max_iter, tolerance, patient)
    end = walker.here
    return MarquardtDescent(
        theta=end.theta,
        plane=end.plane,
        step=end.gauss_newton,
        stop=stop,
        tries=walker.tries,
        trace=np.array(walker.trace),
    )


def scale_at_start(theta: Array, jacobian_norms: Array, residual_norm: Array | float) -> Array:
    """Return what each parameter is multiplied by in the length of a step, so that its unit doesn't matter."""
    if jacobian_norms.all():
        return jacobian_norms
    # A parameter without effect is taken to move the fit by one rounding when it moves by its own size.
    without_effect = ROUNDOFF * residual_norm / np.where(theta == 0, 1.0, np.abs(theta)) + LEAST_SCALE
    return np.where(jacobian_norms > 0, jacobian_norms, without_effect)


class _MarquardtWalker:
    """The state of a descent in progress."""

    def __init__(self, problem: CurveProblem, start: DampedSteps, radius: float) -> None:
        self.problem = problem
        self.here = start
        self.radius = radius
        self.multiple = 1.0  # of the Gauss–Newton step, in a finishing step
        self.tries = 0
        self.failures = 0  # since the last accepted step
        self.trace = [[start.plane.cost, radius, *start.theta.tolist()]]

    def run(self, max_iter: int, tolerance: float, patient: bool) -> DescentStop:
        """Take steps until there is a reason to stop, and return it."""
        while self.tries < max_iter:
            stop_if_cancelled()
            plane, offset = self.here.plane, self.here.offset
            rounding = plane.least_rounding
            if offset <= max(tolerance * plane.residual_norm, rounding / ROUNDING_PER_LEAST_OFFSET):
                return DescentStop.SMALL_STEP
            if not patient and self._is_crawling():
                return DescentStop.CRAWLING
            noise = cost_noise(plane.cost, rounding)
            finishing = offset**2 <= FINISHING * noise
            tried = self._try_finishing_step(noise) if finishing else self._try_trust_region_step()
            if not tried:
                only_rounding = offset <= ROUNDINGS_IN_OFFSET * plane.rounding(self.here.theta)
                return DescentStop.SMALL_STEP if only_rounding else DescentStop.NO_PROGRESS
            self.tries += 1
        return DescentStop.LIMIT

    def _is_crawling(self) -> bool:
        if len(self.trace) <= CRAWL_STEPS:
            return False
        earlier_cost = self.trace[-1 - CRAWL_STEPS][0]
        return bool(earlier_cost < (1 + CRAWL_DROP) * self.here.plane.cost)

    def _accept(self, following: DampedSteps) -> None:
        self.here = following
        self.failures = 0
        self.trace.append([following.plane.cost, self.radius, *following.theta.tolist()])

    def _steps_from(self, theta: Array, plane: TangentPlane) -> DampedSteps:
        """Return the steps from the next point. A scale never shrinks, lest a parameter that loses its effect leap."""
        return DampedSteps(self.problem, theta, plane, np.maximum(self.here.scale, plane.jacobian_norms))

    def _try_trust_region_step(self) -> bool:
        """Accept or reject one step, and adapt the radius. Return False if no step is left that is worth trying."""
        here = self.here
        step, undamped = here.within(self.radius)
        theta = self.problem.clip(here.theta + step)
        step = theta - here.theta
        predicted = here.plane.predicted_drop(step)
        if self.failures >= MOST_FAILURES or (undamped and not np.count_nonzero(step)):
            return False
        if self.failures and 0 < predicted < ROUNDOFF * here.plane.cost:  # the cost could not show such a drop
            return False

        length = here.length_of(step)
        plane = self.problem.evaluate(theta) if predicted > 0 else None
        gain_ratio = -math.inf
        if plane is not None:
            target = here.plane.cost - TARGET_GAIN_RATIO * predicted
            if len(self.trace) > LONG_VALLEY and plane.cost > target:
                theta, plane = self._back_to_floor(theta, plane, length, target)
            gain_ratio = (here.plane.cost - plane.cost) / predicted
        self.radius = next_radius(self.radius, length or self.radius, gain_ratio)
        if plane is not None and gain_ratio > LEAST_GAIN_RATIO:
            self._accept(self._steps_from(theta, plane))
        else:
            self.failures += 1
        return True

    def _back_to_floor(
        self, theta: Array, plane: TangentPlane, length: float, target: float
    ) -> tuple[Array, TangentPlane]:
        """Undo what a straight step of this `length`, which led to `theta`, lost in a curved valley.

        Return the end of a short further step that promises a cost below `target` and does lower it, or else the point
        given. With such steps the trust region stays wide, and a long valley takes far fewer of them.
        """
        steps = DampedSteps(self.problem, theta, plane, self.here.scale)
        for share in WAYS_BACK:  # the shortest that will do, since a longer one would leave the floor again
            step, _ = steps.within(share * length)
            on_floor = self.problem.clip(theta + step)
            if plane.cost - plane.predicted_drop(on_floor - theta) < target:
                plane_on_floor = self.problem.evaluate(on_floor)
                if plane_on_floor is not None and plane_on_floor.cost < plane.cost:
                    return on_floor, plane_on_floor
                break
        return theta, plane

    def _try_finishing_step(self, noise: float) -> bool:
        """Accept or reject one finishing step, and adapt the multiple. Return False if none is worth trying."""
        here = self.here
        theta = self.problem.clip(here.theta + here.gauss_newton * self.multiple)
        above_rounding = here.offset > ROUNDINGS_IN_OFFSET * here.plane.least_rounding
        most_failures = MOST_FINISHING_FAILURES if above_rounding else 1
        if self.failures >= most_failures or not (theta - here.theta).any():
            return False

        plane = self.problem.evaluate(theta)
        if plane is None:
            self.multiple /= 4
            self.failures += 1
            return True
        following = self._steps_from(theta, plane)
        shrinks = following.offset < here.offset
        # In a curved valley the step may leave the floor for once, and still halve the way that is left.
        halves_the_way = here.length_of(following.gauss_newton) < 0.5 * here.length_of(here.gauss_newton)
        low_enough = plane.cost - following.offset**2 <= here.plane.cost + ALLOWED_RISE * noise
        accepted = low_enough and (shrinks or halves_the_way)

        by_secant = _secant_multiple(here, following, self.multiple)
        if shrinks:
            self.multiple = by_secant
        elif accepted:
            self.multiple = 1.0
        else:
            self.multiple = min(by_secant, self.multiple / 2)
        if accepted:
            self._accept(following)
        else:
            self.failures += 1
        return True


def _secant_multiple(before: DampedSteps, after: DampedSteps, multiple: float) -> float:
    """Return the multiple of the Gauss–Newton step that would have left none of the way, given what `multiple` left.

    It differs from 1 where the residuals are large, since Gauss–Newton then overshoots or falls short every time.
    """
    r = before.plane.r
    share_left = float((r @ after.gauss_newton) @ (r @ before.gauss_newton)) / before.offset / before.offset
    if share_left < MOST_SHARE_LEFT:
        return min(max(multiple / (1 - share_left), LEAST_MULTIPLE), GREATEST_MULTIPLE)
    return multiple / 2
