"""The parts of one numerical derivative: the parameter that is moved, the places it is moved to, and the estimate.

A parameter by group, such as `Vm[state]`, has a value for each level of its factor, and any other has one level. All
levels are moved at once, each by a step of its own, since each row belongs to just one of them.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.formula.values import Numbers


class MovableParameter(NamedTuple):
    """This says where a parameter is, and how it may be moved. The function is never called outside its bounds."""

    values: Array  # one for each level
    codes: Array | None = None  # each row's level, for a parameter by group
    lower: Numbers = -math.inf
    upper: Numbers = math.inf

    def by_row(self, by_level: Array) -> Numbers:
        """Return each row's entry of `by_level`, or just the one entry if the parameter is not by group."""
        entries: Numbers = by_level[0] if self.codes is None else by_level[self.codes]
        return entries

    def largest_by_level(self, by_row: Array) -> Array:
        """Return for each level the largest magnitude among its rows, or NaN if any of them is."""
        if self.codes is None:
            return np.array([np.abs(by_row).max(initial=0.0)])
        largest = np.zeros(len(self.values))
        np.maximum.at(largest, self.codes, np.abs(by_row))
        return largest


class Stencil(NamedTuple):
    """A stencil is six places at which to call the function, and the weights for its changes from the centre there.

    The weights are those of the polynomial through all seven values. Their four rows give, in units of the step, the
    first derivative and the second; by how much the first differs without the two farthest nodes; and the noise in one
    value, from the highest difference.
    """

    nodes: Array  # as multiples of the step, the nearest first
    weights: Array


def _stencil_at(nodes: Sequence[float]) -> Stencil:
    powers = np.array(nodes)[:, None] ** np.arange(1, 7)
    # Row k of an inverse gives the polynomial's coefficient of the power k + 1.
    from_six = np.linalg.inv(powers)
    from_four = np.linalg.inv(powers[:4, :4])
    truncation = from_six[0] - np.append(from_four[0], [0, 0])
    # With the centre's weight, which is minus their sum, these have unit length and so pass on noise at its own size.
    highest_difference = from_six[5] / math.hypot(*from_six[5], from_six[5].sum())
    return Stencil(np.array(nodes), np.array([from_six[0], 2 * from_six[1], truncation, highest_difference]))


# The nodes are in no simple ratio, so that a periodic function can't look smooth over a step of many periods.
CENTRAL = _stencil_at([0.2863, -0.2863, 0.618, -0.618, 1.0, -1.0])
ONE_SIDED = _stencil_at([0.0917, 0.2863, 0.4731, 0.618, 0.8543, 1.0])


class DifferenceEstimate(NamedTuple):
    """This is what one step says of the derivatives by one parameter."""

    # These have a value for each row of the data.
    slope: Array
    second_derivative: Array
    slope_error: Array
    noise: Array  # in the function's own values
    # So have these, for each of the two nearest nodes. Mixed second derivatives use them again.
    nearest_moves: Array  # of the parameter
    nearest_changes: Array  # of the function
    # These have a value for each level.
    relative_error: Array  # of the slope: infinite if the function is undefined, and 1 if it didn't change
    largest_change: Array  # of the function over the step

    def zeroed(self) -> "DifferenceEstimate":
        """Return an estimate of the same shape for a function that doesn't change."""
        return DifferenceEstimate(*(np.zeros(np.shape(part)) for part in self))

    def where(self, levels: Array, other: "DifferenceEstimate", parameter: MovableParameter) -> "DifferenceEstimate":
        """Return this estimate for the levels at which `levels` is true, and the other for the rest."""
        if levels.all():
            return self
        if not levels.any():
            return other
        rows = parameter.by_row(levels)
        return DifferenceEstimate(
            slope=np.where(rows, self.slope, other.slope),
            second_derivative=np.where(rows, self.second_derivative, other.second_derivative),
            slope_error=np.where(rows, self.slope_error, other.slope_error),
            noise=np.where(rows, self.noise, other.noise),
            nearest_moves=np.where(rows, self.nearest_moves, other.nearest_moves),
            nearest_changes=np.where(rows, self.nearest_changes, other.nearest_changes),
            relative_error=np.where(levels, self.relative_error, other.relative_error),
            largest_change=np.where(levels, self.largest_change, other.largest_change),
        )
