"""Numerical derivatives of a function from `env=`, with steps chosen by what the function does.

The size of a parameter is no guide to a step: the centre of a narrow line may be 6563, and a slope may be zero. So a
step is tried, and judged by how well a polynomial describes the seven values that it gives. Too long a step shows
curvature that the polynomial lacks, and too short a one shows the function's noise. The search goes down or up from the
first step until that misfit is least. Each level of a parameter by group has its own step.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from lsmodels.common import ROUNDOFF, Array

FIRST_STEP = 2e-3  # of the parameter, or of 1 if that is zero; right for most smooth functions in double precision
SHORTEST_STEP = 64  # in units of the parameter's last place; with less the nodes would run together
GOOD_ENOUGH = 1e-11  # a relative error that ends the search; rounding allows about a hundredth of it
USELESS = 0.05  # a step with a larger relative error says nothing of the derivative, nor of how far off it is
STRIDE = 7.0  # the ratio of one step to the next
LEAP = 343.0  # the same after a useless step; even a function in single precision has a wider range of useful steps
MOST_TRIALS = 14  # in each direction, which spans 35 powers of ten
WORSE = 2.0  # the search turns back once the error is this many times the least so far
# These are changes of the function, as shares of its size.
SLIGHT = 1e-4  # after a useless step that changed it more, a leap upwards might pass over all the useful ones
NOTICEABLE = 0.1  # a step that changes it more is too long to be lost in noise, and a longer one gains little


class Freedom(NamedTuple):
    """How a parameter may be moved. The function is never called with it outside its bounds."""

    values: Array  # one for each level
    codes: Array | None = None  # each row's level, for a parameter by group
    lower: Array | float = -math.inf
    upper: Array | float = math.inf

    def by_row(self, by_level: Array) -> Any:
        return by_level[0] if self.codes is None else by_level[self.codes]

    def largest(self, by_row: Array) -> Array:
        """For each level, the largest magnitude among its rows; NaN if any of them is."""
        if self.codes is None:
            return np.abs(by_row).max(initial=0.0).reshape(1)
        found = np.zeros(len(self.values))
        np.maximum.at(found, self.codes, np.abs(by_row))
        return found


def _stencil(nodes: Sequence[float]) -> tuple[Array, Array]:
    """The nodes, nearest first, and four rows of weights for the changes of the function at them.

    The rows give the first derivative and the second; by how much the first differs without the two farthest nodes;
    and the noise in one value, from the highest difference.
    """
    powers = np.array(nodes)[:, None] ** np.arange(1, 7)
    fine, coarse = np.linalg.inv(powers), np.linalg.inv(powers[:4, :4])
    highest = fine[5] / math.hypot(*fine[5], fine[5].sum())
    return np.array(nodes), np.array([fine[0], 2 * fine[1], fine[0] - np.append(coarse[0], [0, 0]), highest])


# The nodes are in no simple ratio, so that a periodic function can't look smooth over a step of many periods.
_CENTRAL = _stencil([0.2863, -0.2863, 0.618, -0.618, 1.0, -1.0])
_ONE_SIDED = _stencil([0.0917, 0.2863, 0.4731, 0.618, 0.8543, 1.0])


class Estimate(NamedTuple):
    """What one step says of the derivatives by one parameter. All but the last two have a value for each row."""

    slope: Array
    bend: Array  # the second derivative
    slope_error: Array
    noise: Array  # in the function's own values
    shifts: Array  # two rows: the two nearest nodes, as changes of the parameter
    changes: Array  # two rows: the changes of the function there
    error: Array  # relative, for each level: infinite if the function is undefined, and 1 if it didn't change
    change: Array  # the largest, for each level

    def where(self, levels: Array, other: "Estimate", freedom: Freedom) -> "Estimate":
        """This estimate for some levels, and the other for the rest."""
        if levels.all() or not levels.any():
            return self if levels.all() else other
        masks = [freedom.by_row(levels)] * (len(self) - 2) + [levels] * 2
        return Estimate(*map(np.where, masks, self, other))


class Differences:
    """The derivatives of one call at one point.

    `call` gives the function's value with some parameters, named by their positions, replaced.
    """

    def __init__(self, call: Callable[[Mapping[int, Any]], Any], centre: Any, freedoms: Sequence[Freedom]) -> None:
        self.call, self.freedoms = call, freedoms
        self.scalar = not np.ndim(centre)
        self.centre = np.atleast_1d(centre)
        self.defined = np.isfinite(self.centre)
        self.sizes = np.where(self.defined, np.abs(self.centre), 0.0)
        self.found: dict[int, Estimate] = {}

    def by(self, parameter: int) -> Estimate:
        if parameter not in self.found:
            self.found[parameter] = self._search(parameter)
        return self.found[parameter]

    def shaped(self, by_row: Array) -> Any:
        """In the shape of the function's own value."""
        return by_row.flat[0] if self.scalar else by_row

    def bend(self, first: int, second: int) -> Array:
        """A second derivative. A mixed one takes two more calls, and has about half the digits of a slope."""
        one, other = self.by(first), self.by(second)
        if first == second:
            return one.bend
        total = np.zeros(self.centre.shape)
        for node in (0, 1):
            shifts = {first: one.shifts[node], second: other.shifts[node]}
            moved = {at: self.freedoms[at].by_row(self.freedoms[at].values) + by for at, by in shifts.items()}
            both = self.call({at: self._argument(at, value) for at, value in moved.items()}) - self.centre
            area = shifts[first] * shifts[second]
            total = total + np.where(area == 0, 0.0, (both - one.changes[node] - other.changes[node]) / area)
        return total / 2

    def _argument(self, parameter: int, by_row: Array) -> Any:
        return by_row.flat[0] if self.freedoms[parameter].codes is None else by_row

    def _apply(self, parameter: int, step: Array, stencil: tuple[Array, Array]) -> Estimate:
        freedom, (nodes, weights) = self.freedoms[parameter], stencil
        places = freedom.values + nodes[:, None] * step
        allowed = ((freedom.lower <= places) & (places <= freedom.upper)).all(axis=0)
        places = np.where(allowed, places, freedom.values)
        changes = np.zeros((len(nodes), *self.centre.shape))
        if allowed.any():
            for node, place in enumerate(places):
                changes[node] = self.call({parameter: freedom.by_row(place)})
            changes = np.where(self.defined, changes - self.centre, 0.0)

        # Far from zero the places are rounded, so each change is corrected to the node that was meant.
        meant = (nodes[:, None] * step)[:, [0] if freedom.codes is None else freedom.codes]
        shifts = (places - freedom.values)[:, [0] if freedom.codes is None else freedom.codes]
        length = freedom.by_row(step)
        first, second = weights[:2] @ changes
        offsets = np.where(shifts == 0, 0.0, (meant - shifts) / length)
        first, second, doubt, noise = weights @ (changes + offsets * (first + second * nodes[:, None]))

        doubt = np.abs(doubt) + np.abs(weights[0]).sum() * (np.abs(noise) + ROUNDOFF * self.sizes)
        change = freedom.largest(np.abs(first) + np.abs(second) / 2)
        error = np.where(change == 0, 1.0, freedom.largest(doubt) / change)
        return Estimate(
            slope=first / length,
            bend=second / length / length,
            slope_error=doubt / np.abs(length),
            noise=np.abs(noise),
            shifts=shifts[:2],
            changes=changes[:2],
            error=np.where(allowed & np.isfinite(error), error, math.inf),
            change=np.where(allowed, change, math.nan),
        )

    def _trial(self, parameter: int, step: Array) -> Estimate:
        """From both sides where the function is defined there, and else from one."""
        found = self._apply(parameter, step, _CENTRAL)
        for side in (1, -1):
            undefined = np.isinf(found.error)
            if not undefined.any():
                break
            found = self._apply(parameter, side * step, _ONE_SIDED).where(undefined, found, self.freedoms[parameter])
        return found

    def _search(self, parameter: int) -> Estimate:
        freedom = self.freedoms[parameter]
        start = FIRST_STEP * np.where(freedom.values == 0, 1.0, np.abs(freedom.values))
        best = first = self._trial(parameter, start)
        if (first.error <= GOOD_ENOUGH).all() and self.defined.all():
            return first
        shortest = SHORTEST_STEP * np.spacing(np.abs(freedom.values))
        size = freedom.largest(self.sizes)
        flat = first.change == 0
        settled = np.broadcast_to(freedom.lower == freedom.upper, start.shape)
        if freedom.codes is not None:
            settled = settled | (np.bincount(freedom.codes, minlength=len(start)) == 0)

        # Down first, where the function is more likely to be defined and quick, unless the change is mere rounding.
        faint = first.change * GOOD_ENOUGH < 100 * ROUNDOFF * size
        for upwards in (faint, ~faint):
            step, last = start, first
            going = ~settled & np.where(upwards, ~(first.change > NOTICEABLE * size), True)
            going &= (best.error >= first.error / STRIDE) | (best.error >= USELESS)
            for _ in range(MOST_TRIALS):
                going &= best.error > GOOD_ENOUGH
                going &= np.where(upwards, np.isfinite(last.error), (last.change != 0) & (step > shortest))
                if not going.any():
                    break
                ratio = np.where((last.error < USELESS) | (upwards & (last.change > SLIGHT * size)), STRIDE, LEAP)
                step = np.where(going, np.where(upwards, step * ratio, np.maximum(step / ratio, shortest)), step)
                last = self._trial(parameter, step)
                flat |= going & (last.change == 0)
                best = last.where(going & (last.error < best.error), best, freedom)
                going &= (best.error >= USELESS) | (last.error < WORSE * best.error)
                going &= ~(upwards & (last.change > NOTICEABLE * size))

        # Where short steps change nothing and long ones make no sense, the function is level here.
        level = settled | (flat & (best.error >= USELESS))
        zeros = Estimate(*(np.zeros(np.shape(part)) for part in best))
        best = zeros.where(level, best, freedom)
        unknown = freedom.by_row(np.isinf(best.error)) | ~self.defined
        return best._replace(slope=np.where(unknown, math.nan, best.slope))
