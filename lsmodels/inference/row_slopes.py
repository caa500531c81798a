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


class RowEnds(NamedTuple):
    """The two values of the column between which each row's slope is taken."""

    lower: Array
    upper: Array
    weights: Array  # one over their distance; NaN where the slope is infinite, and zero where the column is missing


class _StepTrial(NamedTuple):
    """What a step to either side of each row has shown."""

    lower: Array
    upper: Array
    steepness: Array  # the size of the slope
    disagreement: Array  # of the slopes to either side, as a share of their sizes: from 0 to 1, and 2 at an edge


def _try(function: Callable[[Array], Array], x: Array, middle: Array, step: Array) -> _StepTrial:
    """Use both sides of a row; but only the gentler one across a jump, and at an edge the only one."""
    step = np.maximum(step, LEAST_STEP * np.spacing(np.abs(x)))
    backward, forward = (
        (function(moved) - middle).reshape(len(x), -1).T / (moved - x) for moved in (x - step, x + step)
    )
    behind, ahead = (
        np.nan_to_num(np.abs(slopes).max(axis=0), nan=np.inf, posinf=np.inf) for slopes in (backward, forward)
    )
    at_edge = np.isinf(behind + ahead)
    disagreement = np.abs(forward - backward).max(axis=0) / np.where(behind + ahead > 0, behind + ahead, 1.0)
    return _StepTrial(
        lower=np.where(behind > JUMP * ahead, x, x - step),
        upper=np.where(ahead > JUMP * behind, x, x + step),
        steepness=np.minimum(behind, ahead),
        disagreement=np.where(at_edge, 2.0, disagreement),
    )


def row_ends(function: Callable[[Array], Array], x: Array, middle: Array, spread: float) -> RowEnds:
    """Choose the differences for a function whose value at `x` is `middle`, with a row for each entry of `x`.

    The step first suits the column's `spread`. Where that is too long, as for log(x) near zero, a second suits the
    row's own value.
    """
    long_step = STEP * (spread or np.nanmax(np.abs(x)) or 1.0)
    first = _try(function, x, middle, np.full(len(x), long_step))
    lower, upper, is_infinite = first.lower, first.upper, np.zeros(len(x), dtype=bool)
    if (first.disagreement > ROUGH).any():
        short_step = np.where(x == 0, STEP_AT_ZERO * long_step, np.minimum(STEP * np.abs(x), long_step))
        second = _try(function, x, middle, short_step)
        at_edge = second.disagreement > 1
        is_infinite = at_edge & (second.steepness > GROWTH * first.steepness)
        is_better = (first.disagreement > ROUGH) & ((second.disagreement < first.disagreement) | at_edge)
        lower, upper = np.where(is_better, second.lower, lower), np.where(is_better, second.upper, upper)
    return RowEnds(lower, upper, np.where(np.isnan(x), 0.0, np.where(is_infinite, np.nan, 1 / (upper - lower))))


def row_slopes(function: Callable[[Array], Array], x: Array, middle: Array, spread: float) -> Array:
    """Return the derivative of each entry of `middle`, by the differences of `row_ends`."""
    lower, upper, weights = row_ends(function, x, middle, spread)
    slopes: Array = ((function(upper) - function(lower)).T * weights).T
    return slopes
