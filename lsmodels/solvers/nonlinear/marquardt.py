"""Trust-region Levenberg–Marquardt (Moré 1978), with bounds.

The sum of squares stops changing when only half the digits of the parameters are right. From there on, steps are
judged by whether the Gauss–Newton step shrinks. A descent only says why it stopped; `verdict.py` says what it found.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from lsmodels.common import ROUNDOFF, Array, lazy
from lsmodels.solvers.nonlinear.curves import Local, Problem, cost_noise
from lsmodels.solvers.solution import column_norms
from lsmodels.solvers.threads import stop_if_cancelled

DONE = 1e-12  # a Gauss–Newton step that would explain this little of the residuals' length is not worth a pass
SINGULAR = 1e-13  # singular values below this, with columns of unit length, are taken for rounding
FINISHING = 1e3  # the cost no longer judges steps once all that is left to gain is this many times its noise
LEAST_GAIN = 1e-4  # the share of its predicted drop in cost that a step has to deliver
MOST_FAILURES = 60  # in a row, by when the trust region has shrunk by 18 powers of ten or more
MOST_FINISHING_FAILURES = 8
# A descent crawls if so many steps in a row have lowered the cost by less than this share, all together.
CRAWL_STEPS, CRAWL_GAIN = 10, 1e-5
LONG_VALLEY = 15  # after this many steps, one that leaves the floor of a curved valley is led back to it
LONGEST_LEAP = 1e3  # relative to a parameter, in a patient descent's step that could remove the whole residual
WAYS_BACK = (2**-10, 2**-8, 2**-6, 2**-4, 2**-2, 1.0)  # their lengths, relative to that step's


class Stop(Enum):
    SMALL_STEP = auto()
    NO_PROGRESS = auto()
    CRAWLING = auto()
    LIMIT = auto()


@dataclass(frozen=True, eq=False)
class Descent:
    theta: Array
    local: Local
    step: Array  # the Gauss–Newton step from here
    stop: Stop
    tries: int
    trace: Array  # a row for each accepted point: the cost, the trust radius, and the parameters


class _Steps:
    """All damped steps from one point, by the SVD of the scaled factor of the parameters that are free to move."""

    def __init__(self, local: Local, scale: Array, free: Array) -> None:
        self.local, self.scale, self.free = local, scale, free
        r = local.r[:, free]
        # The Gauss–Newton step is found with columns of unit length, so that it doesn't depend on the scale's history.
        lengths = column_norms(r)
        lengths[lengths == 0] = 1.0
        self.newton = np.zeros(len(scale))
        self.newton[free] = np.linalg.lstsq(r / lengths, local.effects, rcond=SINGULAR)[0] / lengths
        self.offset = float(np.linalg.norm(local.r @ self.newton))

    @lazy
    def _spectrum(self) -> tuple[Array, Array, Array]:
        """The singular values, the effects along the left vectors, and the right vectors."""
        u, values, vt = np.linalg.svd(self.local.r[:, self.free] / self.scale[self.free], full_matrices=False)
        return values, self.local.effects @ u, vt

    def within(self, radius: float) -> tuple[Array, bool]:
        """The best step no longer than about `radius`, and whether it is the Gauss–Newton step."""
        if np.linalg.norm(self.newton * self.scale) <= 1.1 * radius:
            return self.newton, True
        step = np.zeros(len(self.scale))
        values, effects, vt = self._spectrum
        step[self.free] = damped(values**2, values * effects, radius) @ vt / self.scale[self.free]
        return step, False


def damped(curvature: Array, gradient: Array, radius: float) -> Array:
    """gradient / (curvature + λ), with λ such that its length is about `radius`, by Hebden's iteration."""
    damping = max(float(np.max(np.abs(gradient) / radius - curvature)), 1e-28 * float(curvature.max()), 1e-300)
    for _ in range(50):
        z = gradient / (curvature + damping)
        length = math.sqrt(z @ z)
        if not length > 1.1 * radius:
            break
        damping += (length / radius - 1) * length**2 / float(z @ (z / (curvature + damping)))
    return z


def next_radius(radius: float, length: float, gain: float) -> float:
    """`gain` is the actual drop in cost over the predicted one."""
    if not gain >= 0.25:
        return min(radius, length) * (0.5 if gain > -1 else 0.25)
    return max(radius, 2 * length) if gain > 0.75 else radius


def _steps_at(problem: Problem, theta: Array, local: Local, scale: Array) -> _Steps:
    downhill = local.downhill
    held = ((theta <= problem.lower) & (downhill <= 0)) | ((theta >= problem.upper) & (downhill >= 0))
    return _Steps(local, scale, ~held)


def _finishing_step(
    local: Local, steps: _Steps, found: Local, following: _Steps, length: float, noise: float
) -> tuple[bool, float]:
    """Whether to accept `length` times the Gauss–Newton step, which led to `found`, and the next such multiple."""
    shrinks = following.offset < steps.offset
    # In a curved valley the step may leave the floor for once, and still halve the way that is left.
    nearer = np.linalg.norm(following.newton * steps.scale) < 0.5 * np.linalg.norm(steps.newton * steps.scale)
    lowest = found.cost - following.offset**2 <= local.cost + 10 * noise
    accepted = lowest and (shrinks or bool(nearer))
    # A secant says by how much Gauss–Newton overshoots, as it does with large residuals.
    ratio = float((local.r @ following.newton) @ (local.r @ steps.newton)) / steps.offset / steps.offset
    better = min(max(length / (1 - ratio), 0.01), 3.0) if ratio < 0.9 else length / 2
    if shrinks:
        return accepted, better
    return accepted, 1.0 if accepted else min(better, length / 2)


def _back_to_floor(
    problem: Problem, theta: Array, local: Local, scale: Array, length: float, target: float
) -> tuple[Array, Local] | None:
    """A short step that undoes what a straight step lost in a curved valley, if it promises a cost below `target`.

    With it the trust region stays wide, and a long valley takes far fewer steps. `length` is that of the straight one.
    """
    steps = _steps_at(problem, theta, local, scale)
    for share in WAYS_BACK:  # the shortest that will do, since a longer one would leave the floor again
        trial = problem.clip(theta + steps.within(share * length)[0])
        moved = local.r @ (trial - theta)
        if local.cost - moved @ (2 * local.effects - moved) < target:
            found = problem.evaluate(trial)
            return None if found is None or found.cost >= local.cost else (trial, found)
    return None


@np.errstate(all="ignore")
def marquardt(
    problem: Problem,
    theta: Array,
    local: Local,
    max_iter: int,
    tolerance: float = DONE,
    boldness: float = 0.1,
    *,
    patient: bool = False,
) -> Descent:
    """Descend from `theta`. A step to where the model overflows or is undefined is rejected like any bad one.

    `boldness` is the first trust radius, relative to the scaled parameters. A `patient` descent goes on when it crawls,
    and doesn't let a parameter that has almost no effect spoil every step by leaping.
    """
    scale = column_norms(local.r)
    scale = np.where(scale > 0, scale, ROUNDOFF * local.cost**0.5 / np.where(theta == 0, 1.0, np.abs(theta)) + 1e-300)
    if patient:
        scale = np.maximum(scale, local.cost**0.5 / np.where(theta == 0, math.inf, LONGEST_LEAP * np.abs(theta)))
    radius = boldness * float(np.linalg.norm(scale * theta)) or local.cost**0.5
    steps, trace = _steps_at(problem, theta, local, scale), [[local.cost, radius, *theta]]
    length, failures, tries, stop = 1.0, 0, 0, Stop.LIMIT
    while tries < max_iter:
        stop_if_cancelled()
        rounding = ROUNDOFF * (local.response + local.cost**0.5)
        if steps.offset <= max(tolerance * local.cost**0.5, rounding / 25):
            stop = Stop.SMALL_STEP
            break
        if not patient and len(trace) > CRAWL_STEPS and trace[-1 - CRAWL_STEPS][0] < (1 + CRAWL_GAIN) * local.cost:
            stop = Stop.CRAWLING
            break
        noise = cost_noise(local.cost, rounding)
        finishing = steps.offset**2 <= FINISHING * noise
        step, whole = (steps.newton * length, True) if finishing else steps.within(radius)
        trial = problem.clip(theta + step)
        step = trial - theta
        moved = local.r @ step
        predicted = float(moved @ (2 * local.effects - moved))
        allowed = MOST_FAILURES
        if finishing:
            allowed = MOST_FINISHING_FAILURES if steps.offset > 4 * rounding else 1
        if (
            failures >= allowed
            or (whole and not step.any())
            or (failures and not finishing and 0 < predicted < ROUNDOFF * local.cost)
        ):
            stop = Stop.SMALL_STEP if steps.offset <= 4 * local.rounding(theta) else Stop.NO_PROGRESS
            break

        tries += 1
        found = problem.evaluate(trial) if predicted > 0 or finishing else None
        target = local.cost - 0.8 * predicted  # which would widen the trust region
        if found is not None and not finishing and len(trace) > LONG_VALLEY and found.cost > target:
            taken = float(np.linalg.norm(step * steps.scale))
            trial, found = _back_to_floor(problem, trial, found, steps.scale, taken, target) or (trial, found)
        gain = -math.inf if found is None or finishing else (local.cost - found.cost) / predicted
        accepted = found is not None and (finishing or gain > LEAST_GAIN)
        if found is not None and accepted:
            following = _steps_at(problem, trial, found, np.maximum(steps.scale, column_norms(found.r)))
            if finishing:
                accepted, length = _finishing_step(local, steps, found, following, length, noise)
        elif finishing:
            length /= 4
        if not finishing:
            radius = next_radius(radius, float(np.linalg.norm(step * steps.scale)) or radius, gain)
        failures = 0 if accepted else failures + 1
        if found is not None and accepted:
            theta, local, steps = trial, found, following
            trace.append([local.cost, radius, *theta])
    return Descent(theta, local, steps.newton, stop, tries, np.array(trace))
