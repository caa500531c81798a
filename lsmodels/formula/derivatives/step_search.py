"""The search for the step of a numerical derivative, by what the function does.

The size of a parameter is no guide to a step: the centre of a narrow line may be 6563, and a slope may be zero. So a
step is tried, and judged by how well a polynomial describes the seven values that it gives. Too long a step shows
curvature that the polynomial lacks, and too short a one shows the function's noise. The search goes down or up from the
first step until that misfit is least.

Each level of a parameter by group has its own step. They are searched side by side, so where a search for one step
would have an `if`, this has a mask over the levels.
"""

from collections.abc import Callable

import numpy as np

from lsmodels.common import ROUNDOFF, Array
from lsmodels.formula.derivatives.stencils import DifferenceEstimate, MovableParameter

FIRST_STEP = 2e-3  # of the parameter, or of 1 if that is zero; right for most smooth functions in double precision
SHORTEST_STEP = 64  # in units of the parameter's last place; with less the nodes would run together
STRIDE = 7.0  # the ratio of one step to the next
LEAP = 343.0  # the same after a useless step; even a function in single precision has a wider range of useful steps
MOST_TRIALS = 14  # in each direction, which spans 35 powers of ten

# These concern the relative error of the slope.
GOOD_ENOUGH = 1e-11  # this ends the search; rounding allows about a hundredth of it
USELESS = 0.05  # a step with a larger error says nothing of the derivative, nor of how far off it is
WORSE = 2.0  # the search turns back once the error is this many times the least so far

# These are changes of the function, as shares of its size.
SLIGHT = 1e-4  # after a useless step that changed it more, a leap upwards might pass over all the useful ones
NOTICEABLE = 0.1  # a step that changes it more is too long to be lost in noise, and a longer one gains little
ROUNDING = 100 * ROUNDOFF  # a generous allowance for the rounding of its values, as the stencil's weights amplify it


class DifferenceStepSearch:
    """This searches for the best step of one parameter. Making it tries the first step.

    `try_step` gives the estimate from a step for each level. `sizes` are the magnitudes of the function, by row.
    """

    def __init__(
        self, try_step: Callable[[Array], DifferenceEstimate], parameter: MovableParameter, sizes: Array
    ) -> None:
        self._try_step = try_step
        self._parameter = parameter
        self._sizes = sizes
        self._first_step = FIRST_STEP * np.where(parameter.values == 0, 1.0, np.abs(parameter.values))
        self.first = try_step(self._first_step)
        self._best = self.first
        self._was_flat = self.first.largest_change == 0  # whether some step left the function as it was

    def first_is_good_enough(self) -> bool:
        return bool((self.first.relative_error <= GOOD_ENOUGH).all())

    def best_estimate(self) -> DifferenceEstimate:
        """Search in both directions, and return for each level the estimate with the least error."""
        size = self._parameter.largest_by_level(self._sizes)
        immovable = self._immovable_levels()
        # Go down first, where the function is more likely to be defined and quick, unless the change is mere rounding.
        lost_in_rounding = self.first.largest_change * GOOD_ENOUGH < ROUNDING * size
        self._walk(~immovable, upwards=lost_in_rounding, size=size)
        self._walk(~immovable, upwards=~lost_in_rounding, size=size)

        # Where short steps change nothing and long ones make no sense, the function is constant here.
        is_constant = immovable | (self._was_flat & (self._best.relative_error >= USELESS))
        return self._best.zeroed().where(is_constant, self._best, self._parameter)

    def _immovable_levels(self) -> Array:
        """Return which levels are fixed by their bounds, or have no rows."""
        parameter = self._parameter
        immovable: Array = np.broadcast_to(parameter.lower == parameter.upper, parameter.values.shape)
        if parameter.codes is not None:
            immovable = immovable | (np.bincount(parameter.codes, minlength=len(parameter.values)) == 0)
        return immovable

    def _walk(self, levels: Array, *, upwards: Array, size: Array) -> None:
        """Try ever longer steps from the first where `upwards` is true, and ever shorter ones elsewhere.

        Only the `levels` take part, each until its error stops falling. `size` is the function's, by level.
        """
        shortest = SHORTEST_STEP * np.spacing(np.abs(self._parameter.values))
        step = self._first_step
        latest = self.first
        # A level is done if the other direction has gained a stride on the first step, and gave a useful estimate.
        least_error = self._best.relative_error
        searching = levels & ((least_error >= self.first.relative_error / STRIDE) | (least_error >= USELESS))
        for _ in range(MOST_TRIALS):
            can_lengthen = np.isfinite(latest.relative_error) & ~(latest.largest_change > NOTICEABLE * size)
            can_shorten = (latest.largest_change != 0) & (step > shortest)
            searching &= np.where(upwards, can_lengthen, can_shorten) & (least_error > GOOD_ENOUGH)
            if not searching.any():
                break

            near_useful_steps = (latest.relative_error < USELESS) | (upwards & (latest.largest_change > SLIGHT * size))
            ratio = np.where(near_useful_steps, STRIDE, LEAP)
            next_step = np.where(upwards, step * ratio, np.maximum(step / ratio, shortest))
            step = np.where(searching, next_step, step)
            latest = self._try_step(step)

            self._was_flat |= searching & (latest.largest_change == 0)
            self._best = latest.where(searching & (latest.relative_error < least_error), self._best, self._parameter)
            least_error = self._best.relative_error
            searching &= (least_error >= USELESS) | (latest.relative_error < WORSE * least_error)
