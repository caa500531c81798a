"""Trust-region Levenberg–Marquardt (Moré 1978), with bounds.

The sum of squares stops changing when only half the digits of the parameters are right. From there on, steps are
judged by whether the Gauss–Newton step shrinks, which it does until all are.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lsmodels.common import ROUNDOFF, Array
from lsmodels.solvers.record import column_norms

CLOSE = 1e-6  # a Gauss–Newton step that would explain this little of the residual's length means convergence
DONE = 1e-12


class Local(NamedTuple):
    """The cost near a point: cost − ‖effects‖² + ‖effects − r·step‖²."""

    cost: float
    r: Array
    effects: Array
    size: float  # the length of the response, which sets the rounding in the residuals


@dataclass(frozen=True, eq=False)
class Descent:
    theta: Array
    local: Local
    converged: bool
    reason: str
    trace: Array  # a row for each accepted point: the cost, the trust radius, and the parameters


class _Steps:
    """All damped steps from one point, by the SVD of the scaled factor of the parameters that are free to move."""

    def __init__(self, local: Local, scale: Array, free: Array) -> None:
        self.scale, self.free = scale, free
        r = local.r[:, free]
        u, self.values, self.vt = np.linalg.svd(r / scale[free], full_matrices=False)
        self.effects = local.effects @ u
        # The Gauss–Newton step is found with columns of unit length, so that it doesn't depend on the scale's history.
        lengths = column_norms(r)
        lengths[lengths == 0] = 1.0
        self.newton = np.zeros(len(scale))
        self.newton[free] = np.linalg.lstsq(r / lengths, local.effects, rcond=1e-13)[0] / lengths
        self.offset = float(np.linalg.norm(local.r @ self.newton))

    def within(self, radius: float) -> tuple[Array, bool]:
        """The best step no longer than about `radius`, and whether it is the Gauss–Newton step."""
        if np.linalg.norm(self.newton * self.scale) <= 1.1 * radius:
            return self.newton, True
        step = np.zeros(len(self.scale))
        step[self.free] = damped(self.values**2, self.values * self.effects, radius) @ self.vt / self.scale[self.free]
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


def _steps_at(theta: Array, local: Local, scale: Array, lower: Array, upper: Array) -> _Steps:
    downhill = local.effects @ local.r
    free = ~(((theta <= lower) & (downhill <= 0)) | ((theta >= upper) & (downhill >= 0)))
    return _Steps(local, scale, free)


@np.errstate(all="ignore")
def marquardt(
    evaluate: Callable[[Array], Local | None],
    theta: Array,
    local: Local,
    bounds: tuple[Array, Array],
    max_iter: int,
    tolerance: float = DONE,
    boldness: float = 0.1,
) -> Descent:
    """`evaluate` gives None where the model overflows or is undefined; such a step is rejected like any bad one.

    `boldness` is the first trust radius, relative to the scaled parameters.
    """
    lower, upper = bounds
    scale = column_norms(local.r)
    scale = np.where(scale > 0, scale, ROUNDOFF * local.cost**0.5 / np.where(theta == 0, 1.0, np.abs(theta)) + 1e-300)
    radius = boldness * float(np.linalg.norm(scale * theta)) or local.cost**0.5
    steps, trace = _steps_at(theta, local, scale, lower, upper), [[local.cost, radius, *theta]]
    length, failures, reason = 1.0, 0, f"the limit of {max_iter:,} iterations was reached"
    for _ in range(max_iter):
        residual, rounding = local.cost**0.5, 4 * ROUNDOFF * local.size
        if steps.offset <= tolerance * residual or steps.offset <= 0.01 * rounding:
            reason = "the Gauss-Newton step is negligible"
            break
        noise = 1e-14 * local.cost + 2 * residual * rounding
        finishing = steps.offset**2 <= 1e3 * noise
        step, newton = (steps.newton * length, True) if finishing else steps.within(radius)
        trial = np.clip(theta + step, lower, upper)
        step = trial - theta
        moved = local.r @ step
        predicted = float(moved @ (2 * local.effects - moved))
        if failures >= (60 if not finishing else 8 if steps.offset > rounding else 1) or (
            not step.any() and (finishing or newton)
        ):
            reason = "no step lowers the sum of squares any further"
            break
        found = evaluate(trial) if predicted > 0 or finishing else None
        gain = -math.inf if found is None else (local.cost - found.cost) / predicted if predicted > 0 else 0.0
        accepted = finishing or gain > 1e-4
        if found is not None and accepted:
            wider = np.maximum(scale, column_norms(found.r))
            following = _steps_at(trial, found, wider, lower, upper)
            if finishing:  # a secant says by how much Gauss–Newton overshoots, as it does with large residuals
                ratio = float((local.r @ following.newton) @ (local.r @ steps.newton)) / steps.offset**2
                tried, length = length, min(max(length / (1 - ratio), 0.01), 3.0) if ratio < 0.9 else length / 2
                # In a curved valley the step may leave the floor for once, and still halve the way that is left.
                nearer = np.linalg.norm(following.newton * scale) < 0.5 * np.linalg.norm(steps.newton * scale)
                lowest = found.cost - following.offset**2 <= local.cost + 10 * noise
                accepted = lowest and (following.offset < steps.offset or bool(nearer))
                length = length if following.offset < steps.offset else 1.0 if accepted else min(length, tried / 2)
        elif finishing:
            length, accepted = length / 4, False
        if not finishing:
            radius = next_radius(radius, float(np.linalg.norm(step * scale)) or radius, gain)
        failures = 0 if accepted else failures + 1
        if found is not None and accepted:
            theta, local, steps, scale = trial, found, following, wider
            trace.append([local.cost, radius, *theta])
    converged = steps.offset <= max(CLOSE, tolerance) * local.cost**0.5 + 100 * ROUNDOFF * local.size
    return Descent(theta, local, bool(converged), reason, np.array(trace))
