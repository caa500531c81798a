"""How far to go along a step that proved too long.

One wild row can put a corner, or a wall, into an otherwise smooth objective, at any fraction of the step from a half
down to 1e-100. Halving would find neither, so the search brackets the minimum by the objective's slope.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

MOST_TRIALS = 80  # enough to find the scale of the length, and then all its digits
FLAT_ENOUGH = 0.5  # a slope within this share of that at the start ends the search: Wolfe's strong condition
WIDE_BRACKET = 4.0  # ends further apart than this ratio are bisected on the scale of logarithms


class LineTrial(NamedTuple):
    """The objective and its slope at some length along a step, where the whole step has the length 1."""

    length: float
    value: float  # infinite where the objective is undefined
    slope: float


def best_length(try_length: Callable[[float], LineTrial], start: LineTrial, noise: float) -> float | None:
    """Return a length under 1 near which the objective is least, or None if nothing is lower than the `start`.

    Values within `noise` of each other count as equal, and the slope then decides.
    """
    short, long = start, try_length(1.0)
    for count in range(MOST_TRIALS):
        # Tangents find a corner at once, but may creep elsewhere, so every other trial bisects.
        length = _next_length(short, long, by_tangents=count % 2 == 0)
        if not short.length < length < long.length:
            break
        trial = try_length(length)
        no_higher = trial.value <= short.value + noise
        if no_higher and abs(trial.slope) <= FLAT_ENOUGH * abs(start.slope):
            return length
        if no_higher and trial.slope < 0:
            short = trial
        else:
            long = trial
    return short.length if short.length > 0 else None


def _next_length(short: LineTrial, long: LineTrial, by_tangents: bool) -> float:
    """Return the length to try between one that is known to be too short and one that is too long."""
    crossing = _where_tangents_cross(short, long)
    if short.length == 0:
        shrunk = long.length * min(long.length, 0.5)  # halving and then squaring reaches any scale in a few trials
        return shrunk if crossing is None else min(crossing, shrunk)
    if by_tangents and crossing is not None:
        return crossing
    if long.length > WIDE_BRACKET * short.length:
        return math.sqrt(short.length) * math.sqrt(long.length)
    return (short.length + long.length) / 2


def _where_tangents_cross(short: LineTrial, long: LineTrial) -> float | None:
    """Return where the tangents at the two ends meet, which is where a corner is; None unless that is between them."""
    if not (math.isfinite(long.value) and long.slope > 0):
        return None
    width = long.length - short.length
    length = short.length + (short.value - long.value + long.slope * width) / (long.slope - short.slope)
    return length if short.length < length < long.length else None
