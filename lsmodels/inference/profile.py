"""Intervals from the profile of a deviance or a sum of squares (Bates and Watts 1988, chapter 6).

The profile's *height* at some value of a parameter is the root of the rise in the scaled deviance when the parameter is
held there. For a linear model that is the absolute t statistic, and an interval ends where it reaches the critical
value. The search strides outwards from the estimate until it has passed that point, and then closes in on it.
"""

import math
from collections.abc import Callable

MOST_STEPS = 30  # doubling each time, these go a billion first steps out
STEP_GROWTH = 2.0  # until some refit has failed; after that the steps never grow again
STEP_SHRINKAGE = 3  # after a refit that failed
# The profile has levelled off if a step changes its height by less than this, so many first steps from the estimate.
LEVEL = 1e-4
LEAST_STEPS_OUT = 4
# An end is found to these shares of the last step and of its own size, which is as well as the refits can place it.
STEP_TOLERANCE = 1e-10
RELATIVE_TOLERANCE = 1e-12


def profile_end(excess: Callable[[float], float], estimate: float, step: float, cutoff: float, limit: float) -> float:
    """Return where the profile's height reaches `cutoff`, going from `estimate` in the direction of `step`.

    `excess(value)` is the rise in the scaled deviance with the parameter held at that value, or NaN if that fit fails.
    The end is `limit` if the profile stays below the cutoff up to there, and NaN if it can't be followed.
    """
    from scipy.optimize import brentq

    def above_cutoff(value: float) -> float:
        rise = excess(value)
        if math.isnan(rise):
            return math.nan
        return math.sqrt(max(rise, 0.0)) - cutoff

    far_out = LEAST_STEPS_OUT * abs(step)
    inside = estimate  # the farthest value that is known to lie in the interval
    gap_inside = -cutoff
    any_failed = False
    for _ in range(MOST_STEPS):
        trial = min(inside + step, limit) if step > 0 else max(inside + step, limit)
        gap = above_cutoff(trial)
        if not math.isfinite(gap):
            step /= STEP_SHRINKAGE
            any_failed = True
            continue
        if gap >= 0:
            tolerance = STEP_TOLERANCE * abs(step)
            try:
                return float(brentq(above_cutoff, inside, trial, xtol=tolerance, rtol=RELATIVE_TOLERANCE))
            except (ValueError, RuntimeError):
                return math.nan
        levelled_off = abs(trial - estimate) > far_out and abs(gap - gap_inside) < LEVEL
        if trial == limit or levelled_off:
            return limit
        inside, gap_inside = trial, gap
        if not any_failed:
            step *= STEP_GROWTH
    return math.nan if any_failed else limit
