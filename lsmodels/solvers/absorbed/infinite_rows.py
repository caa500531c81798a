"""Separation that needs a predictor, or several factors together (Correia, Guimarães and Zylkin 2019).

`solvers/glm/separation.py` says what a separating direction is. Its linear programs would have an unknown for each
level, so here they are a last resort for small problems. Where Newton's steps creep, they point nearly along such a
direction. So the rows that a step doesn't move towards their response are pinned, and what it does to those is taken
out by least squares. That is repeated until no row moves the wrong way, which is a proof, or until nothing moves.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.glm.families import Family
from lsmodels.solvers.glm.problem import GlmIterate, GlmProblem
from lsmodels.solvers.glm.separation import NEGLIGIBLE_PART, Separation, widest_direction
from lsmodels.solvers.glm.separation_programs import (
    PROGRAM_TOLERANCE,
    SEPARATED_MARGIN,
    SeparationPrograms,
    SeparationUndecided,
    free_sides,
)
from lsmodels.solvers.linear.reduction import Prepare, PreparedBlock
from lsmodels.solvers.rows import Block

REGRESSION_ERROR = 1e-13  # relative, so that the pinned rows move by far less than PROGRAM_TOLERANCE
LEAST_KEPT = 1e-3  # of a guess's largest move; a direction that has lost more may be nothing but the regressions' error
MOST_ROUNDS = 30  # each pins about half of the rows that moved the right way by chance
FAR_GONE = 1e-4  # of the mean size of a score: a row with less is taken to be running off
MOST_PROGRAM_UNKNOWNS = 1_000  # up to which the linear programs take seconds

Regress = Callable[[Prepare[None], float], tuple[Array, int]]
RowMask = Callable[[Block], Array]


@dataclass(frozen=True, eq=False)
class Escape(Separation):
    """A separation with its direction, whose largest move is 1. It separates the rows that move by SEPARATED_MARGIN."""

    direction: Array


class _Moves(NamedTuple):
    """What a direction does to the rows that have a weight."""

    largest: float
    wrong: float  # the largest move that a row's response doesn't allow


def find_escape(problem: GlmProblem, iterate: GlmIterate, regress: Regress) -> Escape | None:
    """Return a separation, or None if there is none. Raise `SeparationUndecided` if that can't be told."""
    for guess, may_run in _guesses(problem, iterate):
        direction = _proved(problem, regress, guess, may_run)
        if direction is not None:
            return _escape(problem, direction)
    return None


def _guesses(problem: GlmProblem, iterate: GlmIterate) -> Iterator[tuple[Array, RowMask]]:
    """Yield vectors that may be near a separating direction, each with the rows that it may separate."""
    family, coef = problem.family, iterate.coef

    def along(direction: Array) -> tuple[Array, RowMask]:
        return direction, partial(_moves_outwards, family, direction, _moves(problem, direction).largest)

    yield along(iterate.step)

    # A step may draw back the rows that have run furthest, but the estimates themselves have moved them all.
    def scores(block: Block) -> Array:
        y, prior = family.observed(block)
        return np.abs(family.terms(y, None, block.predictor(coef)).score) * (1.0 if prior is None else prior > 0)

    far_gone = FAR_GONE * problem.rows.fold(lambda block: float(scores(block).sum())) / problem.rows.shape[0]
    yield coef, lambda block: (scores(block) < far_gone) & (np.abs(free_sides(family, block)) == 1)

    if problem.rows.shape[1] > MOST_PROGRAM_UNKNOWNS:
        raise SeparationUndecided
    programs = SeparationPrograms(problem)
    direction, counts = widest_direction(programs)
    if counts.separated:
        yield along(direction * programs.scale)
        raise SeparationUndecided


def _proved(problem: GlmProblem, regress: Regress, guess: Array, may_run: RowMask) -> Array | None:
    """Return the separating direction that is left of a guess, with a largest move of 1, or None."""
    family, direction, conditions = problem.family, guess, [may_run]
    least = LEAST_KEPT * _moves(problem, guess).largest
    for _ in range(MOST_ROUNDS):
        of_pinned, _ = regress(partial(_pinned_moves, family, direction, tuple(conditions)), REGRESSION_ERROR)
        direction = direction - of_pinned
        largest, wrong = _moves(problem, direction)
        if not largest > least:
            return None
        if wrong <= PROGRAM_TOLERANCE * largest:
            return direction / largest
        conditions.append(partial(_moves_outwards, family, direction, largest))
    return None


def _moves_outwards(family: Family, direction: Array, largest: float, block: Block) -> Array:
    """Return a mask of the rows that a direction moves towards their response by more than its error."""
    outwards: Array = free_sides(family, block) * (block.x @ direction) > PROGRAM_TOLERANCE * largest
    return outwards


def _pinned_moves(family: Family, direction: Array, conditions: Sequence[RowMask], block: Block) -> PreparedBlock[None]:
    """Return the moves of the rows, with a weight for those that fail some condition."""
    pinned = ~np.isnan(free_sides(family, block)) & ~np.all([holds(block) for holds in conditions], axis=0)
    return PreparedBlock(block.x, block.x @ direction, pinned.astype(float), sums=None)


def _moves(problem: GlmProblem, direction: Array) -> _Moves:
    family = problem.family

    def extremes(block: Block) -> Array:
        sides, moves = free_sides(family, block), block.x @ direction
        sizes = np.where(np.isnan(sides), 0.0, np.abs(moves))
        return np.array([sizes.max(initial=0.0), sizes.max(initial=0.0, where=~(sides * moves > 0))])

    largest, wrong = problem.rows.fold(extremes, lambda first, second: np.maximum(first, second))
    return _Moves(float(largest), float(wrong))


def _escape(problem: GlmProblem, direction: Array) -> Escape:
    """Count the rows that a direction separates, and find the unknowns that have a part in it."""
    family = problem.family

    def count(block: Block) -> tuple[int, int, Array]:
        has_weight = ~np.isnan(free_sides(family, block))
        separated = has_weight & (np.abs(block.x @ direction) > SEPARATED_MARGIN)
        return int(separated.sum()), int(has_weight.sum()), abs(block.x).T @ has_weight.astype(float)

    separated, total, sizes = problem.rows.fold(count)
    columns = np.flatnonzero(np.abs(direction) * sizes > NEGLIGIBLE_PART)
    return Escape(columns, separated, complete=separated == total, direction=direction)
