"""The step within a trust region, and the rule for its radius, which nonlinear models and neural nets share.

A quadratic model of the cost is trusted only within some radius of the current point. The best step within it is
Newton's step with a damping λ added to every curvature. Its *gain ratio*, the drop in cost that it brings over the drop
that the model predicted, decides whether it is taken and what the next radius is.
"""

import math

import numpy as np

from lsmodels.common import Array

# The radius is only a rough guide, so a step may be this many times as long. An exact fit would cost more iterations.
RADIUS_SLACK = 1.1
MOST_DAMPING_ITERATIONS = 50  # only a guard: the iteration is Newton's, on an equation that is nearly linear
# The damping is never zero, so that a direction without curvature gives no division by zero. The first floor is
# relative to the largest curvature, and the second serves if that is zero too.
LEAST_RELATIVE_DAMPING = 1e-28
LEAST_DAMPING = 1e-300

# These are gain ratios. Almost any drop in cost is worth taking, but the radius grows only if the model was good.
LEAST_GAIN_RATIO = 1e-4  # above this a step is taken
POOR_GAIN_RATIO = 0.25  # below this the radius is halved
GOOD_GAIN_RATIO = 0.75  # above this the radius becomes twice the step's length
RUINOUS_GAIN_RATIO = -1.0  # here the cost rose by all that it should have fallen, and the radius is quartered


def damped_step(curvatures: Array, slopes: Array, radius: float) -> Array:
    """Return slopes / (curvatures + λ), with the least λ that makes it no longer than about `radius`.

    Both arrays are in the eigenbasis of the model's Hessian, and no curvature may be negative. λ is found by Hebden's
    iteration, which starts below it and rises.
    """
    damping = max(
        float(np.max(np.abs(slopes) / radius - curvatures)),  # with less, one component alone would be too long
        LEAST_RELATIVE_DAMPING * float(curvatures.max()),
        LEAST_DAMPING,
    )
    for _ in range(MOST_DAMPING_ITERATIONS):
        step: Array = slopes / (curvatures + damping)
        length = math.sqrt(step @ step)
        if not length > RADIUS_SLACK * radius:
            break
        damping += (length / radius - 1) * length**2 / float(step @ (step / (curvatures + damping)))
    return step


def next_radius(radius: float, step_length: float, gain_ratio: float) -> float:
    """Return the radius after a step with this gain ratio. NaN, as from an overflow, counts as the worst ratio."""
    if gain_ratio > GOOD_GAIN_RATIO:
        return max(radius, 2 * step_length)
    if gain_ratio >= POOR_GAIN_RATIO:
        return radius
    if gain_ratio > RUINOUS_GAIN_RATIO:
        return min(radius, step_length) / 2
    return min(radius, step_length) / 4
