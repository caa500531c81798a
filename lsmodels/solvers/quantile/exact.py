"""Simplex steps for quantile regression in doubled precision, on the columns as the user gave them.

Making the columns orthonormal mixes them. Beside a miscoded value of 1e12 that leaves four digits of the other rows,
and an edge along which the slope changes completely can look flat. So on such data the vertex that was found in
working precision is only a start. Here every tolerance is a multiple of the terms that its own number was summed from.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from lsmodels.common import ROUNDOFF, Array, lazy
from lsmodels.solvers.doubled import Pair, add_pairs, two_product, two_sum
from lsmodels.solvers.quantile.pivoting import Vertex, is_unique, line_search, most_steps, nudges
from lsmodels.solvers.rows import StoredRows, dense, systematic_sample
from lsmodels.solvers.solution import Factorisation, Triangular, column_norms
from lsmodels.solvers.threads import stop_if_cancelled

# Working precision takes dual values within 1e-9 for equal, so it copes with sizes that differ by much less than 1e9.
WILD_RATIO = 1e5
SAMPLED_ROWS = 255  # to find the typical size of a column's values
# A sum below this part of its terms is zero: doubled precision, less ten bits for the errors that add up.
ZERO = 2.0**-96
# A sum below this part of its terms is one that rounding the data could make zero, as when tau is 0.1 and n is 10.
ZERO_IN_THE_DATA = 4 * ROUNDOFF
# A sum above this part of its terms keeps eleven digits in working precision, so it needn't be formed again.
LITTLE_CANCELLED = 2.0**-16
MOST_REFINEMENTS = 40  # each gains a digit or more, unless the basis is singular to working precision


class Original(NamedTuple):
    """The rows from which the orthonormal problem was made."""

    rows: StoredRows
    factorisation: Factorisation  # the triangle of the weighted and shifted columns
    kept: Array  # the columns that aren't aliased
    used: Array | None  # the rows that have a weight, if not all


def _typical(sizes: Array) -> Array:
    """A size that miscoded values can't set: the lowest decile of those in each column that aren't zero."""
    ordered = np.sort(np.where(sizes > 0, sizes, np.inf), axis=0)
    return ordered[np.maximum((sizes > 0).sum(axis=0) - 1, 0) // 10, np.arange(sizes.shape[1])]


def needs_doubling(original: Original, vertex: Vertex, y: Array, tau: float) -> bool:
    """Whether the sizes in the problem are so unequal that rounding may have decided the vertex or its uniqueness."""
    factorisation, weights = cast(Triangular, original.factorisation), getattr(original.rows, "weights", None)
    lengths = column_norms(factorisation.r)
    if (lengths @ np.abs(factorisation.inverse)).max() > WILD_RATIO:
        return True
    if vertex.clear:
        return False
    if min(tau, 1 - tau) * WILD_RATIO < 1:
        return True
    if weights is not None and weights.max() > WILD_RATIO * weights[weights > 0].min():
        return True
    sample = np.union1d(systematic_sample(len(y), SAMPLED_ROWS), vertex.basis)
    if np.abs(y[vertex.basis]).max() > WILD_RATIO * _typical(np.abs(y[sample, None]))[0]:
        return True
    block = original.rows.block(sample if original.used is None else original.used[sample])
    x = dense(block.x)[:, original.kept]
    sizes = np.abs(x if factorisation.shift is None else x - factorisation.shift)
    typical = _typical(sizes if block.weights is None else sizes * block.weights[:, None])
    return bool((lengths > WILD_RATIO * typical).any())


def _less_product(target: Pair, x: Array, v: Pair) -> Pair:
    """target − x·v"""
    for column, high, low in zip(x.T, *v, strict=True):
        product, error = two_product(column, -high)
        target = add_pairs(target, (product, error - column * low))
    return target


def _weighted_sums(x: Array, weights: Array) -> Pair:
    """weightsᵀx, by adding one half of the rows to the other until one row is left."""
    total = (np.zeros(x.shape[1]), np.zeros(x.shape[1]))
    high, low = two_product(x, weights[:, None])
    while len(high):
        if len(high) % 2:
            total = add_pairs(total, (high[-1], low[-1]))
        half = len(high) // 2
        high, low = add_pairs((high[:half], low[:half]), (high[half : 2 * half], low[half : 2 * half]))
    return total


class _Solved(NamedTuple):
    value: Pair
    terms: Array  # the size of what each value was summed from, to which its error is proportional


def _solve(matrix: Array, inverse: Array, target: Pair, terms: Array) -> _Solved:
    """By refinement. `terms` are those of the target."""
    value = (inverse @ target[0], np.zeros(len(matrix)))
    for _ in range(MOST_REFINEMENTS):
        step = inverse @ _less_product(target, matrix, value)[0]
        value = add_pairs(value, (step, 0.0))
        # The second part is for values that are exactly zero, which pick up the rounding of the inverse.
        sizes = np.abs(inverse) @ (terms + np.abs(matrix) @ np.abs(value[0]))
        sizes += ROUNDOFF * sizes.max()
        if (np.abs(step) <= 0.1 * ZERO * sizes).all():
            return _Solved(value, sizes)
    raise np.linalg.LinAlgError("the basis is singular to working precision")


@dataclass(frozen=True, eq=False)
class _Program:
    x: Array
    y: Pair
    weights: Array

    @staticmethod
    def of(original: Original) -> "_Program":
        shift, origin = original.rows.centre()
        block = original.rows.whole(shift)
        used = slice(None) if original.used is None else original.used
        y = two_sum(block.y[used], -origin)
        if block.offset is not None:
            y = add_pairs(y, (-block.offset[used], 0.0))
        x = np.asfortranarray(dense(block.x)[:, original.kept][used])
        # Powers of two bring the columns to like sizes without any rounding.
        x = np.ldexp(x, -np.frexp(_typical(np.abs(x)))[1])
        return _Program(x, y, np.ones(len(x)) if block.weights is None else block.weights[used])

    @lazy
    def sizes(self) -> Array:
        return np.abs(self.x)

    @lazy
    def totals(self) -> Pair:
        return _weighted_sums(self.x, self.weights)

    def inverse(self, basis: Array) -> Array:
        scale = self.sizes[basis].max(axis=1)  # so that a huge row doesn't win every pivot
        return np.linalg.inv(self.x[basis] / scale[:, None]) / scale

    def residuals(self, y: Pair, basis: Array, inverse: Array) -> tuple[Array, Array]:
        """Of the plane through the basis rows of `y`, with the terms that each was summed from."""
        coef = _solve(self.x[basis], inverse, (y[0][basis], y[1][basis]), np.abs(y[0][basis]))
        residual, terms = y[0] - self.x @ coef.value[0], np.abs(y[0]) + self.sizes @ coef.terms
        again = np.flatnonzero(np.abs(residual) < LITTLE_CANCELLED * terms)
        residual[again] = _less_product((y[0][again], y[1][again]), self.x[again], coef.value)[0]
        residual[np.abs(residual) <= ZERO * terms] = 0.0
        residual[basis] = 0.0
        return residual, terms

    def rise(self, basis: Array, inverse: Array, row: int) -> tuple[Array, Array]:
        """How far the plane rises at the other rows when it rises by one at `row` of the basis, with the terms."""
        lowered = np.zeros(len(self.x))
        lowered[row] = -1.0
        return self.residuals((lowered, np.zeros(len(lowered))), basis, inverse)

    def descents(self, tau: float, below: Array, basis: Array, inverse: Array) -> tuple[Array, Array]:
        """How fast the objective falls as the plane leaves each basis row upwards (first row) or downwards (second).

        Also the terms of those rates. `below` marks the other rows that are under the plane.
        """
        high, error = two_product(self.totals[0], tau)
        under = _weighted_sums(self.x[below], -self.weights[below])
        pull = add_pairs((high, error + tau * self.totals[1]), under)
        terms = (self.weights * (tau + below)) @ self.sizes
        gain = _solve(self.x[basis].T, inverse.T, pull, terms)
        upwards = add_pairs(gain.value, (-self.weights[basis], 0.0))[0]
        return np.array([upwards, -gain.value[0]]), gain.terms

    def flat(self, descents: Array, tau: float, below: Array, basis: Array, inverse: Array) -> Array:
        """Which of the `descents` would be zero if the data and tau were rounded otherwise."""
        pulls = self.weights * np.abs(tau - below)
        pulls[basis] = np.abs(tau * self.weights[basis] + descents[1])  # their dual values
        terms = pulls @ self.sizes @ np.abs(inverse) + tau * np.abs(self.totals[0] @ inverse)
        return descents >= -ZERO_IN_THE_DATA * terms


def doubled_simplex(original: Original, tau: float, basis: Array, lengths: Array) -> tuple[Array, float, bool] | None:
    """The optimal basis, the objective and whether the optimum is unique; None if doubled precision is not enough.

    `lengths` are those of the orthonormal problem's rows. Ties break as they did there, so its optimum needs no step.
    """
    program, basis = _Program.of(original), basis.copy()
    weights = program.weights
    nudge = (nudges(lengths) / weights, np.zeros(len(weights)))
    try:
        for _ in range(most_steps(len(basis))):
            stop_if_cancelled()
            inverse = program.inverse(basis)
            residual, residual_terms = program.residuals(program.y, basis, inverse)
            tied = np.setdiff1d(np.flatnonzero(residual == 0), basis, assume_unique=True)
            fine = program.residuals(nudge, basis, inverse)[0][tied] if len(tied) else np.zeros(0)
            below = residual < 0
            below[tied] = fine < 0
            descents, terms = program.descents(tau, below, basis, inverse)
            if (descents <= ZERO * terms).all():
                touching = np.flatnonzero(np.abs(residual) <= ZERO_IN_THE_DATA * residual_terms)
                flat = program.flat(descents, tau, below, basis, inverse)
                unique = is_unique(_crossing(program, basis, inverse, flat, touching, below))
                return basis, math.fsum(weights * residual * (tau - below)), unique
            steepness = np.where(descents > ZERO * terms, descents / column_norms(inverse), -np.inf)
            downwards, leaving = np.unravel_index(np.argmax(steepness), steepness.shape)
            change = program.rise(basis, inverse, basis[leaving])[0] * (-weights if downwards else weights)
            entering = line_search(residual * weights, change, tied, fine * weights[tied], descents[downwards, leaving])
            if entering is None:
                return None
            basis[leaving] = entering
    except np.linalg.LinAlgError:
        return None
    return None


def _crossing(program: _Program, basis: Array, inverse: Array, flat: Array, touching: Array, below: Array) -> Array:
    """How fast each flat edge crosses each row that touches the plane, as `is_unique` takes it."""
    touching = np.setdiff1d(touching, basis, assume_unique=True)
    towards = np.where(below[touching], -1.0, 1.0)
    crossing = np.empty((len(touching), flat.sum()))
    for edge, (downwards, leaving) in enumerate(np.argwhere(flat)):
        rise, terms = program.rise(basis, inverse, basis[leaving])
        rise[np.abs(rise) <= ZERO_IN_THE_DATA * terms] = 0.0
        crossing[:, edge] = rise[touching] * (-towards if downwards else towards)
    return crossing
