"""Intervals from the profile of a deviance or a sum of squares (Bates and Watts 1988, chapter 6)."""

import math
from collections.abc import Callable

MOST_STEPS = 30


def profile_end(excess: Callable[[float], float], estimate: float, step: float, cutoff: float, limit: float) -> float:
    """Where, going from `estimate` in the direction of `step`, the root of `excess` reaches `cutoff`.

    `excess(value)` is the rise in the scaled deviance with the parameter held at that value, or NaN if that fit fails.
    The end is `limit` if the profile stays below the cutoff up to there, and NaN if it can't be followed.
    """
    from scipy.optimize import brentq

    def gap(value: float) -> float:
        rise = excess(value)
        return math.sqrt(max(rise, 0.0)) - cutoff if rise == rise else math.nan

    inside, failures, first, before = estimate, 0, abs(step), -cutoff
    for _ in range(MOST_STEPS):
        trial = min(inside + step, limit) if step > 0 else max(inside + step, limit)
        found = gap(trial)
        if not math.isfinite(found):
            step, failures = step / 3, failures + 1
        elif found >= 0:
            try:
                return float(brentq(gap, inside, trial, xtol=1e-10 * abs(step), rtol=1e-12))
            except (ValueError, RuntimeError):
                return math.nan
        elif trial == limit or (
            abs(trial - estimate) > 4 * first and abs(found - before) < 1e-4
        ):  # it has levelled off
            return limit
        else:
            inside, before, step = trial, found, step * (1.0 if failures else 2.0)
    return math.nan if failures else limit
