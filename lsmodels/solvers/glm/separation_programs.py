"""The linear programs that look for a separating direction. separation.py says what that is.

Each row of the data is one constraint. The programs hold only the rows found violated so far: a solution is checked by
a pass over the data, the worst rows are added, and it is solved again. So they stay small however many rows there are.

Columns are measured by the geometric mean of their entries, and rows by their own size where that is larger. Otherwise
one wild value would shrink the rest of its column to below the tolerance. Directions are in those units.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from lsmodels.common import Array, Matrix
from lsmodels.solvers.glm.families import Family
from lsmodels.solvers.glm.problem import GlmProblem
from lsmodels.solvers.rows import Block

# Each of these is ten times the one before, so that a constraint which the program has met is not found violated, and
# a row that is off by a tolerated amount is not found separated.
PROGRAM_TOLERANCE = 1e-9
VIOLATION_TOLERANCE = 1e-8
SEPARATED_MARGIN = 10 * VIOLATION_TOLERANCE
# The shortest direction is asked for a margin of 1 in the rows that the program holds. Any positive margin separates,
# so other rows are added only if they have less than this.
ENOUGH_MARGIN = 0.5
# A round adds the larger of these numbers of rows. As many rows as columns fix a vertex, and more save passes.
ROWS_PER_ROUND = 300
ROWS_PER_ROUND_AND_COLUMN = 3
MOST_ROUNDS = 200  # ends a search that rounding keeps from settling
INFEASIBLE = 2  # the one status of `linprog`, beside success, that is a finding


class SeparationUndecided(Exception):
    """A linear program ended without an answer, which says nothing about separation either way."""


class SeparatedRows(NamedTuple):
    """How far one direction goes towards separating the rows that have a weight."""

    separated: int
    remaining: int
    gain: Array  # the sum of the remaining rows, each signed by its side: the objective that would separate more


def free_sides(family: Family, block: Block) -> Array:
    """Return +1 or −1 where a row's predictor may run off that way, 0 where it may not, and NaN without a weight."""
    y, prior = family.observed(block)
    sides = np.zeros(len(y))
    if family.traits.zeros_separate:
        sides[y == 0] = -1.0
    if family.traits.ones_separate:
        sides[y == 1] = 1.0
    return sides if prior is None else np.where(prior > 0, sides, np.nan)


class SeparationPrograms:
    """The programs for one GLM, which share the constraints that have been found so far."""

    def __init__(self, problem: GlmProblem) -> None:
        self.problem = problem
        self.scale = _column_scales(problem)  # a direction times this is a change in the coefficients
        self.constraints = sparse.csr_array((0, problem.rows.shape[1]))

    def best_direction(self, gain: Array) -> Array:
        """Return the direction in the unit box that has the most `gain` and violates no row."""
        from scipy.optimize import linprog

        options = {"primal_feasibility_tolerance": PROGRAM_TOLERANCE}
        for _ in range(MOST_ROUNDS):
            margins = np.zeros(self.constraints.shape[0])
            result = linprog(-gain, -self.constraints, margins, bounds=(-1, 1), options=options)
            if not result.success:
                raise SeparationUndecided
            direction: Array = result.x
            if not self._add_violated(direction, margin=0.0):
                return direction
        raise SeparationUndecided

    def shortest_direction(self, allowed: Array) -> Array | None:
        """Return the direction of least 1-norm that separates every row by the `allowed` columns, or None.

        The variables of the program are the direction's positive parts, followed by its negative parts.
        """
        from scipy.optimize import linprog

        options = {"primal_feasibility_tolerance": PROGRAM_TOLERANCE}
        width = len(allowed)
        costs = np.ones(2 * width)
        bounds = np.column_stack([np.zeros(2 * width), np.where(np.tile(allowed, 2), np.inf, 0.0)])
        for _ in range(MOST_ROUNDS):
            of_both_parts = sparse.hstack([-self.constraints, self.constraints])
            margins = np.ones(self.constraints.shape[0])
            result = linprog(costs, of_both_parts, -margins, bounds=bounds, options=options)
            if result.status == INFEASIBLE:
                return None
            if not result.success:
                raise SeparationUndecided
            direction: Array = result.x[:width] - result.x[width:]
            if not self._add_violated(direction, ENOUGH_MARGIN):
                return direction
        raise SeparationUndecided

    def _add_violated(self, direction: Array, margin: float) -> bool:
        """Add the worst of the constraints that `direction` violates, and return whether there were any."""
        violated = self.violated(direction, margin)
        if not violated.shape[0]:
            return False
        self.constraints = sparse.vstack([self.constraints, violated], format="csr")
        return True

    def violated(self, direction: Array, margin: float) -> Matrix:
        """Return the rows of the worst constraints `row @ direction >= margin` that don't hold."""
        family, scale = self.problem.family, self.scale
        most_rows = max(ROWS_PER_ROUND, ROWS_PER_ROUND_AND_COLUMN * len(direction))

        def worst(margins: Array) -> Array:
            return np.argsort(margins, kind="stable")[:most_rows]

        def worst_of_block(block: Block) -> tuple[Array, Matrix]:
            moves = block.x @ (direction * scale)
            sides = free_sides(family, block)
            # A row that must stay where it is gets the one of its two inequalities that the direction breaks.
            multipliers = np.where(sides == 0, -np.sign(moves), sides) / _row_sizes(block, scale)
            margins = multipliers * moves
            short = np.flatnonzero(margins < margin - VIOLATION_TOLERANCE)
            chosen = short[worst(margins[short])]
            constraints = sparse.csr_array(block.x[chosen]) * multipliers[chosen, None] * scale
            return margins[chosen], sparse.csr_array(constraints)

        def worst_of_both(first: tuple[Array, Matrix], second: tuple[Array, Matrix]) -> tuple[Array, Matrix]:
            all_margins, all_constraints = zip(first, second, strict=True)
            margins = np.concatenate(all_margins)
            chosen = worst(margins)
            return margins[chosen], sparse.csr_array(sparse.vstack(all_constraints))[chosen]

        _, constraints = self.problem.rows.fold(worst_of_block, worst_of_both, self.problem.shift)
        return constraints

    def count_separated(self, direction: Array) -> SeparatedRows:
        """Return how many rows `direction` separates, and what remains."""
        family, scale = self.problem.family, self.scale

        def count_in_block(block: Block) -> SeparatedRows:
            multipliers = free_sides(family, block) / _row_sizes(block, scale)
            separated = multipliers * (block.x @ (direction * scale)) > SEPARATED_MARGIN
            remaining = ~separated & ~np.isnan(multipliers)
            gain = block.x.T @ np.where(remaining, multipliers, 0.0) * scale
            return SeparatedRows(int(separated.sum()), int(remaining.sum()), gain)

        return self.problem.rows.fold(count_in_block, shift=self.problem.shift)


def _column_scales(problem: GlmProblem) -> Array:
    """Return one over the geometric mean of the sizes of each column's nonzero entries, in the rows with a weight."""
    family = problem.family

    def sum_logs(block: Block) -> tuple[Array, Array]:
        has_weight = np.where(np.isnan(free_sides(family, block)), 0.0, 1.0)
        logs = abs(block.x)
        entries = logs if isinstance(logs, np.ndarray) else logs.data
        np.log(entries, out=entries, where=entries > 0)
        return logs.T @ has_weight, (block.x != 0).T @ has_weight

    sums, counts = problem.rows.fold(sum_logs, shift=problem.shift)
    return np.exp(-sums / np.maximum(counts, 1))


def _row_sizes(block: Block, scale: Array) -> Array:
    """Return the mean size of each row's scaled entries, or 1 if that is more."""
    mean_sizes: Array = abs(block.x) @ scale / len(scale)
    return np.maximum(mean_sizes, 1.0)
