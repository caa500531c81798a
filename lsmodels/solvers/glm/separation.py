"""Whether the maximum likelihood estimate is infinite, decided by linear programming (Konis 2007).

It is if some direction d has x·d ≥ 0 for every success, x·d ≤ 0 for every failure (or zero count), x·d = 0 for every
other row, and x·d ≠ 0 somewhere. The programs hold only the rows found violated so far, so they stay small however
many rows there are.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lsmodels.common import Array, Matrix
from lsmodels.errors import FitError
from lsmodels.solvers.glm.families import Family
from lsmodels.solvers.linear.routes import reduce_rows
from lsmodels.solvers.rows import Block, Rows
from lsmodels.solvers.solution import widen

TOLERANCE = 1e-8
MOST_ROUNDS = 200
INFEASIBLE = 2  # the one status of `linprog`, beside success, that is a finding
WIDE = 50  # columns, beyond which the programs take far longer than the fit, so IRLS's own directions are tried first


@dataclass(frozen=True, eq=False)
class Separation:
    columns: Array  # those whose coefficients are infinite
    rows: int  # how many are told exactly
    complete: bool


class Undecided(Exception):
    """A linear program ended without an answer, which says nothing about separation either way."""


def _sides(family: Family, block: Block) -> Array:
    """+1 or −1 where the predictor may run off that way, 0 where it may not, and NaN for rows without weight."""
    y, weights = family.observed(block)
    sides = np.zeros(len(y))
    if family.link not in ("identity", "sqrt"):
        sides[y == 0] = -1.0
        sides[y == 1] = float(family.base == "binomial" and family.link != "log")
    return sides if weights is None else np.where(weights > 0, sides, np.nan)


def _row_sizes(block: Block, scale: Array) -> Array:
    return np.maximum(abs(block.x) @ scale / len(scale), 1.0)


class _Programs:
    def __init__(self, rows: Rows, family: Family, shift: Array | None) -> None:
        self.rows, self.family, self.shift = rows, family, shift

        def log_sizes(block: Block) -> tuple[Array, Array]:
            used, logs = 1.0 - np.isnan(_sides(family, block)), abs(block.x)
            values = logs if isinstance(logs, np.ndarray) else logs.data
            np.log(values, out=values, where=values > 0)
            return logs.T @ used, (block.x != 0).T @ used

        # Columns are measured by the geometric mean of their entries, and rows by their own size where that is larger.
        # Otherwise one wild value would shrink the rest of its column to below the tolerance.
        sums, counts = rows.fold(log_sizes, shift=shift)
        self.scale = np.exp(-sums / np.maximum(counts, 1))
        self.constraints = sparse.csr_array((0, rows.shape[1]))

    def violated(self, direction: Array, margin: float) -> Matrix:
        """The worst of the constraints `row @ direction >= margin` that don't hold."""
        family, scale, most = self.family, self.scale, max(300, 3 * len(direction))

        def worst(slack: Array, rows: Matrix) -> tuple[Array, Matrix]:
            chosen = np.argsort(slack, kind="stable")[:most]
            return slack[chosen], rows[chosen]

        def reduce(block: Block) -> tuple[Array, Matrix]:
            sides, value = _sides(family, block), block.x @ (direction * scale)
            sides = np.where(sides == 0, -np.sign(value), sides) / _row_sizes(block, scale)
            bad = np.flatnonzero(sides * value < margin - TOLERANCE)
            slack, bad = worst((sides * value)[bad], bad)
            return slack, sparse.csr_array(sparse.csr_array(block.x[bad]) * sides[bad, None] * scale)

        return self.rows.fold(
            reduce, lambda a, b: worst(np.append(a[0], b[0]), sparse.csr_array(sparse.vstack([a[1], b[1]]))), self.shift
        )[1]

    def solve(self, gain: Array | None, allowed: Array | bool = True) -> Array | None:
        """The direction in the unit box with most `gain`; without one, the shortest that separates every row using
        the `allowed` columns."""
        from scipy.optimize import linprog

        options = {"primal_feasibility_tolerance": 1e-9}
        for _ in range(MOST_ROUNDS):
            a = self.constraints
            if gain is None:
                ones = np.ones(2 * a.shape[1])
                bounds = np.column_stack([0 * ones, np.where(np.resize(allowed, len(ones)), np.inf, 0.0)])
                found = linprog(ones, sparse.hstack([-a, a]), -np.ones(a.shape[0]), bounds=bounds, options=options)
            else:
                found = linprog(-gain, -a, np.zeros(a.shape[0]), bounds=(-1, 1), options=options)
            if found.status == INFEASIBLE and gain is None:
                return None
            if not found.success:
                raise Undecided
            direction = found.x if gain is not None else found.x[: a.shape[1]] - found.x[a.shape[1] :]
            new = self.violated(direction, 0.5 * (gain is None))
            if not new.shape[0]:
                return direction
            self.constraints = sparse.vstack([a, new], format="csr")
        raise Undecided

    def progress(self, direction: Array) -> tuple[Array, int, int]:
        """The gain from the rows that `direction` doesn't separate, how many it does, and how many it doesn't."""
        family, scale = self.family, self.scale

        def reduce(block: Block) -> tuple[Array, int, int]:
            sides = _sides(family, block) / _row_sizes(block, scale)
            done = sides * (block.x @ (direction * scale)) > 10 * TOLERANCE
            gain = block.x.T @ np.where(done, 0.0, np.nan_to_num(sides)) * scale
            return gain, int(done.sum()), int((~done & ~np.isnan(sides)).sum())

        return self.rows.fold(reduce, shift=self.shift)


def find_separation(
    rows: Rows, family: Family, shift: Array | None, coef: Array, step: Array, trust_step: bool
) -> Separation | None:
    """The separation, or None if the estimate is finite. Raises `Undecided` if the programs fail.

    With `trust_step`, Newton's `step` from `coef` saves the programs where it shows that the estimate is finite. It
    does when it leaves the sign of every working residual as it is: the residuals that remain are then a positive
    combination of the rows that sums to zero, which no separating direction allows.
    """

    def reach(block: Block) -> Array:
        """The share of its working residual that the step takes from each row that may run off."""
        terms = family.terms(*family.observed(block), block.predictor(coef))
        share = np.where(terms.score == 0, 1.0, (block.x @ step) * terms.curvature / terms.score)
        return np.where(np.abs(_sides(family, block)) == 1, share, 0.0)

    if not rows.shape[1] or (trust_step and not rows.fold(lambda block: (reach(block) > 0.5).any(), shift=shift)):
        return None
    programs = _Programs(rows, family, shift)
    if len(coef) > WIDE:
        direction = coef / programs.scale
        _, separated, left = programs.progress(direction / (np.abs(direction).max() or 1.0))
        if not left:
            return Separation(np.flatnonzero(_needed(programs, direction)), separated, True)
        if (found := _shown_by_step(programs, step, reach)) is not None:
            return found
    direction = np.zeros(rows.shape[1])
    gain, separated, left = programs.progress(direction)
    while left and (more := programs.solve(gain)) is not None:
        gain, count, left = programs.progress(direction + more)
        if count <= separated:
            break
        direction, separated = direction + more, count
    if not separated:
        return None
    return Separation(
        np.flatnonzero(_support(direction) if left else _needed(programs, direction)), separated, not left
    )


def _shown_by_step(programs: _Programs, step: Array, reach: Callable[[Block], Array]) -> Separation | None:
    """Under partial separation IRLS ends up stepping along a separating direction, with all other rows at their
    optimum. If the step, freed of what it does to those, meets every constraint, the programs could add nothing."""
    family = programs.family

    def settled(block: Block) -> tuple[Matrix, Array, Array, None]:
        still = ~np.isnan(_sides(family, block)) & ~(reach(block) > 0.1)
        return block.x, block.x @ step, still.astype(float), None

    try:
        stray = reduce_rows(programs.rows, settled, programs.shift)[0]
    except FitError:
        return None
    direction = (step - widen(stray.coef, stray.kept, len(step), 0.0)) / programs.scale
    size = np.abs(direction).max()
    if not size > 1e-6 * np.abs(step / programs.scale).max() or programs.violated(direction / size, 0.0).shape[0]:
        return None
    _, separated, left = programs.progress(direction / size)
    return Separation(np.flatnonzero(_support(direction)), separated, False) if separated and left else None


def _support(direction: Array) -> Array:
    return np.abs(direction) > 1e-6 * np.abs(direction).max()


def _needed(programs: _Programs, direction: Array) -> Array:
    """Once separation is complete any column can join in a little, so leave out all that it can do without.

    The largest parts of the direction are tried alone first, since programs on few columns are quick.
    """
    try:
        shortest = programs.solve(None) if len(direction) <= WIDE else None
        sizes, first = np.abs(direction if shortest is None else shortest), int(programs.shift is not None)
        order = first + np.argsort(-sizes[first:], kind="stable")
        for count in (1, 2, 4, 8, 16, 32):
            allowed = np.arange(len(sizes)) < first
            allowed[order[:count]] = True
            if programs.solve(None, allowed) is not None:
                for column in order[:count][::-1]:
                    allowed[column] = False
                    allowed[column] = programs.solve(None, allowed) is None
                return allowed
    except Undecided:  # the separation itself is proved, and the columns of its direction are enough for it
        return _support(direction)
    return _support(sizes)
