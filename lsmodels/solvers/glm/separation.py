"""Whether the maximum likelihood estimate is infinite, decided by linear programming (Konis 2007).

It is if some direction d has x·d ≥ 0 for every success, x·d ≤ 0 for every failure (or zero count), x·d = 0 for every
other row, and x·d ≠ 0 somewhere: the likelihood then rises along d for ever. The rows with x·d ≠ 0 are separated, and
the separation is complete if all are. If y is 1 just where x > 3, for example, d = (−3, 1) separates the rows (1, x).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from lsmodels.common import Array
from lsmodels.errors import FitError
from lsmodels.solvers.glm.families import Family
from lsmodels.solvers.glm.problem import GlmIterate, GlmProblem
from lsmodels.solvers.glm.separation_programs import SeparatedRows, SeparationPrograms, SeparationUndecided, free_sides
from lsmodels.solvers.linear.reduction import PreparedBlock
from lsmodels.solvers.linear.routes import reduce_rows
from lsmodels.solvers.rows import Block
from lsmodels.solvers.solution import widen

# With more columns than this the programs take far longer than the fit, so IRLS's own directions are tried first.
MANY_COLUMNS = 50
# Newton's step takes about the whole working residual of a row that is running off, and next to none of a row at its
# optimum. A step that takes under SAFE_SHARE from every row turns no residual's sign, with room for rounding. A row
# that loses no more than SETTLED_SHARE is taken to be at its optimum.
SAFE_SHARE = 0.5
SETTLED_SHARE = 0.1
NEGLIGIBLE_PART = 1e-6  # a part of a direction this far below the largest is put down to rounding and tolerances
COLUMN_COUNTS = (1, 2, 4, 8, 16, 32)  # doubling finds a small set that separates in few programs, each of them small


@dataclass(frozen=True, eq=False)
class Separation:
    """A proof that some estimates are infinite."""

    columns: Array  # those whose coefficients are infinite
    rows: int  # how many have a response that is told exactly
    complete: bool  # whether all do


class HasOwnSearch(GlmProblem, ABC):
    """A problem with too many columns for the programs, which looks for separation in its own way."""

    @abstractmethod
    def separation(self, iterate: GlmIterate) -> Separation | None:
        """Do as `find_separation`."""


def find_separation(problem: GlmProblem, iterate: GlmIterate, trust_step: bool) -> Separation | None:
    """Return the separation, or None if the estimate is finite. Raise `SeparationUndecided` if the programs fail.

    With `trust_step`, the iterate's step saves the programs where it shows that the estimate is finite.
    """
    width = problem.rows.shape[1]
    if width == 0 or (trust_step and _step_shows_finite(problem, iterate)):
        return None
    if isinstance(problem, HasOwnSearch):
        return problem.separation(iterate)
    programs = SeparationPrograms(problem)
    if width > MANY_COLUMNS:
        separation = _shown_by_coef(programs, iterate) or _shown_by_step(programs, iterate)
        if separation is not None:
            return separation
    return _shown_by_programs(programs)


def _residual_shares(family: Family, block: Block, coef: Array, step: Array) -> Array:
    """Return the share of its working residual that the step takes from each row that may run off, and 0 for others."""
    terms = family.block_terms(block, coef)
    shares = np.where(terms.score == 0, 1.0, (block.x @ step) * terms.curvature / terms.score)
    return np.where(np.abs(free_sides(family, block)) == 1, shares, 0.0)


def _step_shows_finite(problem: GlmProblem, iterate: GlmIterate) -> bool:
    """Return whether Newton's step leaves the sign of every working residual as it is.

    The residuals that remain are then a positive combination of the rows that sums to zero, which no separating
    direction allows.
    """
    family = problem.family
    coef, step = iterate.coef, iterate.step

    def any_in_doubt(block: Block) -> bool:
        return bool((_residual_shares(family, block, coef, step) > SAFE_SHARE).any())

    return not problem.rows.fold(any_in_doubt, shift=problem.shift)


def _shown_by_coef(programs: SeparationPrograms, iterate: GlmIterate) -> Separation | None:
    """Return the complete separation, if the coefficients themselves put every row on its own side."""
    direction = iterate.coef / programs.scale
    counts = programs.count_separated(direction / (np.abs(direction).max() or 1.0))
    if counts.remaining:
        return None
    return Separation(_needed_columns(programs, direction), counts.separated, complete=True)


def _shown_by_step(programs: SeparationPrograms, iterate: GlmIterate) -> Separation | None:
    """Return the partial separation, if Newton's step points along it.

    Under partial separation IRLS ends up stepping along a separating direction, with all other rows at their optimum.
    If the step, freed of what it does to those, meets every constraint, the programs could add nothing.
    """
    problem = programs.problem
    family = problem.family
    coef, step = iterate.coef, iterate.step

    def moves_of_settled_rows(block: Block) -> PreparedBlock[None]:
        has_weight = ~np.isnan(free_sides(family, block))
        running_off = _residual_shares(family, block, coef, step) > SETTLED_SHARE
        return PreparedBlock(block.x, block.x @ step, (has_weight & ~running_off).astype(float), sums=None)

    try:
        settled, _ = reduce_rows(problem.rows, moves_of_settled_rows, problem.shift)
    except FitError:
        return None
    direction = (step - widen(settled.coef, settled.kept, len(step), 0.0)) / programs.scale
    largest = np.abs(direction).max()
    if not largest > NEGLIGIBLE_PART * np.abs(step / programs.scale).max():
        return None
    if programs.violated(direction / largest, margin=0.0).shape[0]:
        return None
    counts = programs.count_separated(direction / largest)
    if not (counts.separated and counts.remaining):
        return None
    return Separation(_columns_used(direction), counts.separated, complete=False)


def widest_direction(programs: SeparationPrograms) -> tuple[Array, SeparatedRows]:
    """Return a direction that separates as many rows as possible, by adding up others until none separates any more."""
    direction = np.zeros(len(programs.scale))
    counts = programs.count_separated(direction)
    while counts.remaining:
        extended = direction + programs.best_direction(counts.gain)
        extended_counts = programs.count_separated(extended)
        if extended_counts.separated <= counts.separated:
            break
        direction, counts = extended, extended_counts
    return direction, counts


def _shown_by_programs(programs: SeparationPrograms) -> Separation | None:
    """Return the separation of as many rows as possible."""
    direction, counts = widest_direction(programs)
    if not counts.separated:
        return None
    if counts.remaining:
        return Separation(_columns_used(direction), counts.separated, complete=False)
    return Separation(_needed_columns(programs, direction), counts.separated, complete=True)


def _columns_used(direction: Array) -> Array:
    """Return the columns in which a direction is not negligible."""
    return np.flatnonzero(np.abs(direction) > NEGLIGIBLE_PART * np.abs(direction).max())


def _needed_columns(programs: SeparationPrograms, direction: Array) -> Array:
    """Return columns that are enough for the complete separation that `direction` shows.

    Once separation is complete any column can join in a little, so all that it can do without are left out.
    """
    try:
        shortest = None
        if len(direction) <= MANY_COLUMNS:
            shortest = programs.shortest_direction(allowed=np.ones(len(direction), dtype=bool))
        return _pruned_columns(programs, direction if shortest is None else shortest)
    except SeparationUndecided:  # the separation itself is proved, and the columns of its direction are enough for it
        return _columns_used(direction)


def _pruned_columns(programs: SeparationPrograms, direction: Array) -> Array:
    """Return a few of the direction's columns that separate every row, or all of them if no few do.

    Its largest parts are tried alone first, since programs on few columns are quick. The intercept, which is column 0
    wherever there is a shift, always stays.
    """
    first_slope = 0 if programs.problem.shift is None else 1
    largest_first = first_slope + np.argsort(-np.abs(direction[first_slope:]), kind="stable")
    for count in COLUMN_COUNTS:
        candidates = largest_first[:count]
        allowed = np.zeros(len(direction), dtype=bool)
        allowed[:first_slope] = True
        allowed[candidates] = True
        if programs.shortest_direction(allowed) is None:
            continue
        for column in candidates[::-1]:
            allowed[column] = False
            if programs.shortest_direction(allowed) is None:
                allowed[column] = True
        return np.flatnonzero(allowed)
    return _columns_used(direction)
