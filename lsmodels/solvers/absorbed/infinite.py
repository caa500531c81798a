"""The rows of a GLM whose predictor is infinite at the maximum of the likelihood.

If all the counts of a level are 0, or all its binary responses alike, the likelihood rises for ever as its effect runs
off. In the limit those rows are fitted exactly, and say nothing of anything else, so they leave the fit. That can leave
a level of another factor with responses that are all alike, which goes in the next round.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lsmodels.common import Array, lazy
from lsmodels.solvers.absorbed.irls_rows import LevelSums, Unknowns, add_effects
from lsmodels.solvers.glm.families import Family
from lsmodels.solvers.glm.separation_programs import SEPARATED_MARGIN, free_sides
from lsmodels.solvers.rows import Block, Rows, dense
from lsmodels.storage.declaration import stored

NEVER = np.iinfo(np.int32).max  # the round of a level whose effect is finite


@stored("SeparatingDirection", "centre", "slopes", "effects")
@dataclass(frozen=True, eq=False)
class SeparatingDirection:
    """A direction along which the likelihood rises for ever. Its largest move of a row in the data is 1."""

    centre: Array
    slopes: Array
    effects: tuple[Array, ...]

    def sides(self, block: Block) -> Array:
        moves = add_effects((dense(block.x) - self.centre) @ self.slopes, self.effects, block.groups)
        return np.where(np.abs(moves) > SEPARATED_MARGIN, np.sign(moves), 0.0)


@stored("InfiniteLimits", "falls", "rises", "directions")
@dataclass(frozen=True, eq=False)
class InfiniteLimits:
    """What runs off to infinity. Each round outruns the later ones, and the levels outrun the directions."""

    falls: tuple[Array, ...]  # for each factor, the round in which each level's effect goes to −∞, or NEVER
    rises: tuple[Array, ...]  # the same for +∞
    directions: tuple[SeparatingDirection, ...] = ()

    @property
    def level_sides(self) -> tuple[Array, ...]:
        """For each factor, −1 or +1 for a level whose effect is infinite, and otherwise 0."""
        return tuple(np.sign(falls - rises) for falls, rises in zip(self.falls, self.rises, strict=True))

    @lazy
    def any(self) -> bool:
        """Whether anything is infinite."""
        return bool(self.directions or self._infinite_by_factor)

    def sides(self, block: Block) -> Array:
        """Return −1 or +1 for a row whose predictor is infinite, 0 where it is finite, and NaN where it may be any."""
        sides, rows = np.zeros(len(block.y)), self._at_infinite_levels(block)
        codes = [each[rows] for each in block.groups[: len(self.falls)]]
        falls, rises = (_first_round(rounds, codes) for rounds in (self.falls, self.rises))
        sides[rows] = np.where(falls == rises, np.nan, np.sign(falls - rises))
        for direction in self.directions:
            sides = np.where(sides == 0, direction.sides(block), sides)
        return sides

    def _at_infinite_levels(self, block: Block) -> Array:
        """Return the positions of the rows that have such a level, which are few as a rule."""
        found = np.zeros(len(block.y), dtype=bool)
        for position, is_infinite in self._infinite_by_factor.items():
            found |= is_infinite.take(block.groups[position])
        return np.flatnonzero(found)

    @lazy
    def _infinite_by_factor(self) -> dict[int, Array]:
        return {position: sides != 0 for position, sides in enumerate(self.level_sides) if sides.any()}

    def finite(self, block: Block) -> Array:
        """Return a mask of the rows that stay in the fit."""
        finite: Array = self.sides(block) == 0
        return finite

    def along(self, direction: Array, unknowns: Unknowns) -> "InfiniteLimits":
        """Return the limits with one more direction, which is a vector of the unknowns."""
        slopes, effects = np.split(direction, [unknowns.width])
        found = SeparatingDirection(unknowns.centre, slopes, unknowns.by_factor(effects))
        return replace(self, directions=(*self.directions, found))


def _first_round(rounds: Sequence[Array], codes: Sequence[Array]) -> Array:
    first: Array = np.min([of_levels[own] for of_levels, own in zip(rounds, codes, strict=True)], axis=0)
    return first


def infinite_levels(rows: Rows, family: Family, unknowns: Unknowns) -> InfiniteLimits:
    """Return the levels whose responses make their effect infinite, in as many rounds as it takes."""
    falls, rises = np.full((2, unknowns.level_count), NEVER, dtype=np.int32)
    limits = InfiniteLimits(unknowns.by_factor(falls), unknowns.by_factor(rises))
    # Where only zeros leave, no level loses a response that kept its effect finite.
    needs_rounds = family.traits.ones_separate and len(unknowns.level_counts) > 1
    for count in range(unknowns.level_count if family.can_separate else 0):
        sums = rows.fold(partial(_count_sides, family, unknowns, limits if count else None))
        sizes, balance = sums.table().T
        alike = (sizes > 0) & (np.abs(balance) == sizes)
        falls, rises = np.where(alike & (balance < 0), count, falls), np.where(alike & (balance > 0), count, rises)
        limits = InfiniteLimits(unknowns.by_factor(falls), unknowns.by_factor(rises))
        if not (needs_rounds and alike.any()):
            break
    return limits


def _count_sides(family: Family, unknowns: Unknowns, limits: InfiniteLimits | None, block: Block) -> LevelSums:
    """Count each level's rows that are still in the fit, and add up the sides to which they may run off."""
    sides = free_sides(family, block)
    counted = ~np.isnan(sides) if limits is None else ~np.isnan(sides) & limits.finite(block)
    columns = [counted.astype(float), np.where(counted, sides, 0.0)]
    return LevelSums.of(unknowns.level_counts, unknowns.codes(block), columns)
