"""The derivative of a function of one column in each row, by differences that respect jumps and a domain's edges."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array

# The step, as a share of the column's spread or of the row's own value. Rounding then costs about four of a double's
# digits, and the function's curvature about six.
STEP = 3e-5
DIGITS = 7.0  # that can be relied on, with a margin for functions that bend or cancel more than most
STEP_AT_ZERO = 1e-3  # the second step where the value is zero, as a share of the first
LEAST_STEP = 16  # in units of the last place of the value
# Where the forward and the backward slope differ by this share, their mean is off by about its square.
ROUGH = 1e-4
JUMP = 100.0  # a slope that is so many times that on the other side spans a jump
GROWTH = 1.1  # at an edge, a slope that grows by more than this as the step shrinks is on its way to infinity


class _Sides(NamedTuple):
    """The slopes to either side, which are NaN where the function is undefined there."""

    backward: Array
    forward: Array

    @property
    def disagreement(self) -> Array:
        """Their difference as a share of their sizes, from 0 to 1; and 2 at an edge."""
        size = np.abs(self.forward) + np.abs(self.backward)
        share = np.abs(self.forward - self.backward) / np.where(size > 0, size, 1.0)
        return np.where(np.isnan(share), 2.0, share)

    @property
    def slope(self) -> Array:
        """Their mean; but the smaller across a jump, and the only one at an edge."""
        backward, forward = self
        slope = np.where(np.abs(forward) > JUMP * np.abs(backward), backward, (backward + forward) / 2)
        slope = np.where(np.abs(backward) > JUMP * np.abs(forward), forward, slope)
        return np.where(np.isnan(backward), forward, np.where(np.isnan(forward), backward, slope))


def row_slopes(function: Callable[[Array], Array], x: Array, middle: Array, spread: float) -> Array:
    """Return the derivative of each entry of `middle`, which is `function(x)` and has a row for each entry of `x`.

    The step first suits the column's `spread`. Where that is too long, as for log(x) near zero, a second suits the
    row's own value. The result is NaN where the slope is infinite, and zero where `x` is missing.
    """

    def sides(step: Array) -> _Sides:
        step = np.maximum(step, LEAST_STEP * np.spacing(np.abs(x)))
        slopes = []
        for moved in (x - step, x + step):
            slope = ((function(moved) - middle).T / (moved - x)).T
            slopes.append(np.where(np.isfinite(slope), slope, np.nan))
        return _Sides(*slopes)

    long_step = STEP * (spread or np.nanmax(np.abs(x)) or 1.0)
    first = sides(np.full(len(x), long_step))
    slope, disagreement = first.slope, first.disagreement
    if (disagreement > ROUGH).any():
        second = sides(np.where(x == 0, STEP_AT_ZERO * long_step, np.minimum(STEP * np.abs(x), long_step)))
        at_edge = second.disagreement > 1
        is_infinite = at_edge & (np.abs(second.slope) > GROWTH * np.abs(slope))
        is_better = (disagreement > ROUGH) & ((second.disagreement < disagreement) | at_edge)
        slope = np.where(is_infinite, np.nan, np.where(is_better, second.slope, slope))
    slope[np.isnan(x)] = 0.0
    return slope
