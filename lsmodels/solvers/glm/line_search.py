"""How far to go along a step that proved too long.

One wild row can put a corner, or a wall, into an otherwise smooth objective, at any fraction of the step from a half
down to 1e-100. Halving would find neither, so the search brackets the minimum by the objective's slope.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

MOST_TRIALS = 80  # enough to find the scale of the length, and then all its digits
FLAT_ENOUGH = 0.5  # of the slope at the start: the strong condition of Wolfe
WIDE_BRACKET = 4.0  # ends further apart than this ratio are bisected on the scale of logarithms


class Trial(NamedTuple):
    length: float
    value: float  # infinite where the objective is undefined
    slope: float


def _tangents_cross(low: Trial, high: Trial) -> float:
    """Where the tangents at the two ends meet, which is where a corner is; NaN unless that lies between them."""
    if not (math.isfinite(high.value) and high.slope > 0):
        return math.nan
    width = high.length - low.length
    length = low.length + (low.value - high.value + high.slope * width) / (high.slope - low.slope)
    return length if low.length < length < high.length else math.nan


def _next_length(low: Trial, high: Trial, by_tangents: bool) -> float:
    crossing = _tangents_cross(low, high)
    if low.length == 0:
        shrunk = high.length * min(high.length, 0.5)  # squaring reaches any scale in a few trials
        return crossing if crossing < shrunk else shrunk
    if by_tangents and not math.isnan(crossing):
        return crossing
    if high.length > WIDE_BRACKET * low.length:
        return math.sqrt(low.length) * math.sqrt(high.length)
    return (low.length + high.length) / 2


def best_length(try_length: Callable[[float], Trial], start: Trial, noise: float) -> float | None:
    """A length under 1 near which the objective is least, or None if nothing is lower than the `start`.

    Values within `noise` of each other count as equal, and the slope then decides.
    """
    low, high = start, try_length(1.0)
    for count in range(MOST_TRIALS):
        length = _next_length(low, high, by_tangents=count % 2 == 0)
        if not low.length < length < high.length:
            break
        trial = try_length(length)
        no_higher = trial.value <= low.value + noise
        if no_higher and abs(trial.slope) <= FLAT_ENOUGH * abs(start.slope):
            return length
        if no_higher and trial.slope < 0:
            low = trial
        else:
            high = trial
    return low.length or None
