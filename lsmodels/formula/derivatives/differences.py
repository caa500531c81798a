"""Numerical derivatives of a function from `env=`, each with an estimate of its error.

This module makes the estimate from a given step, by a stencil. `step_search` chooses the step.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from lsmodels.common import ROUNDOFF, Array
from lsmodels.formula.derivatives.stencils import CENTRAL, ONE_SIDED, DifferenceEstimate, MovableParameter, Stencil
from lsmodels.formula.derivatives.step_search import DifferenceStepSearch
from lsmodels.formula.values import Numbers


class NumericalDerivatives:
    """These are the derivatives of one call at one point, each found when it is first asked for.

    `call_with` gives the function's value with some parameters, named by their positions, replaced. `centre` is its
    value with none replaced.
    """

    def __init__(
        self,
        call_with: Callable[[Mapping[int, Numbers]], Numbers],
        centre: Numbers,
        parameters: Sequence[MovableParameter],
    ) -> None:
        self._call_with = call_with
        self._parameters = parameters
        self._is_scalar = not np.ndim(centre)
        self._centre = np.atleast_1d(centre)
        self._defined = np.isfinite(self._centre)
        self._sizes = np.where(self._defined, np.abs(self._centre), 0.0)
        self._estimates: dict[int, DifferenceEstimate] = {}

    def estimate(self, position: int) -> DifferenceEstimate:
        """Return the derivatives by one parameter, from the best step. The slope is NaN where no step gave one."""
        if position not in self._estimates:
            self._estimates[position] = self._search(position)
        return self._estimates[position]

    def second_derivative(self, first: int, second: int) -> Array:
        """Return a second derivative. A mixed one takes two more calls, and has about half the digits of a slope."""
        if first == second:
            return self.estimate(first).second_derivative
        by_first, by_second = self.estimate(first), self.estimate(second)
        total: Array = np.zeros(self._centre.shape)
        for node in (0, 1):
            first_move, second_move = by_first.nearest_moves[node], by_second.nearest_moves[node]
            moved = {first: self._moved_by(first, first_move), second: self._moved_by(second, second_move)}
            joint_change = self._call_with(moved) - self._centre
            interaction = joint_change - by_first.nearest_changes[node] - by_second.nearest_changes[node]
            area = first_move * second_move
            total = total + np.where(area == 0, 0.0, interaction / area)
        return total / 2

    def shaped_as_value(self, by_row: Array) -> Numbers:
        """Return a result as a single number if the function's own value is one."""
        return by_row.flat[0] if self._is_scalar else by_row

    def _moved_by(self, position: int, move: Array) -> Numbers:
        """Return a parameter plus a move, as the function takes it: by row if it is by group, else as one number."""
        parameter = self._parameters[position]
        moved: Array = parameter.by_row(parameter.values) + move
        return moved.flat[0] if parameter.codes is None else moved

    def _search(self, position: int) -> DifferenceEstimate:
        parameter = self._parameters[position]
        search = DifferenceStepSearch(partial(self._try_step, position), parameter, self._sizes)
        if search.first_is_good_enough() and self._defined.all():
            return search.first
        best = search.best_estimate()
        unknown = np.logical_or(parameter.by_row(np.isinf(best.relative_error)), ~self._defined)
        return best._replace(slope=np.where(unknown, math.nan, best.slope))

    def _try_step(self, position: int, step: Array) -> DifferenceEstimate:
        """Return the estimate from a step: to both sides where the function is defined there, and else to one."""
        estimate = self._apply_stencil(position, step, CENTRAL)
        for side in (1, -1):
            undefined = np.isinf(estimate.relative_error)
            if not undefined.any():
                break
            one_sided = self._apply_stencil(position, side * step, ONE_SIDED)
            estimate = one_sided.where(undefined, estimate, self._parameters[position])
        return estimate

    def _apply_stencil(self, position: int, step: Array, stencil: Stencil) -> DifferenceEstimate:
        """Return the estimate from one stencil, with a step for each level. Its arrays have a row for each node."""
        parameter = self._parameters[position]
        nodes = stencil.nodes[:, None]
        intended_moves = nodes * step
        places = parameter.values + intended_moves
        in_bounds = ((parameter.lower <= places) & (places <= parameter.upper)).all(axis=0)
        places = np.where(in_bounds, places, parameter.values)
        changes: Array = np.zeros((len(nodes), *self._centre.shape))
        if in_bounds.any():
            for node, place in enumerate(places):
                changes[node] = self._call_with({position: parameter.by_row(place)})
            changes = np.where(self._defined, changes - self._centre, 0.0)

        # Far from zero the places are rounded, so each change is corrected to the node that was meant.
        level_of_row = [0] if parameter.codes is None else parameter.codes
        moves = (places - parameter.values)[:, level_of_row]
        step_by_row = parameter.by_row(step)
        shortfalls = np.where(moves == 0, 0.0, (intended_moves[:, level_of_row] - moves) / step_by_row)
        rough_first, rough_second = stencil.weights[:2] @ changes
        corrected = changes + shortfalls * (rough_first + rough_second * nodes)
        first, second, truncation, noise = stencil.weights @ corrected  # the derivatives are in units of the step

        noise_gain = np.abs(stencil.weights[0]).sum()
        error = np.abs(truncation) + noise_gain * (np.abs(noise) + ROUNDOFF * self._sizes)
        largest_change = parameter.largest_by_level(np.abs(first) + np.abs(second) / 2)
        relative_error = np.where(largest_change == 0, 1.0, parameter.largest_by_level(error) / largest_change)
        return DifferenceEstimate(
            slope=first / step_by_row,
            second_derivative=second / step_by_row / step_by_row,
            slope_error=error / np.abs(step_by_row),
            noise=np.abs(noise),
            nearest_moves=moves[:2],
            nearest_changes=changes[:2],
            relative_error=np.where(in_bounds & np.isfinite(relative_error), relative_error, math.inf),
            largest_change=np.where(in_bounds, largest_change, math.nan),
        )
