"""The residuals and descents at a vertex of a quantile regression, in doubled precision.

The sizes in such a problem may differ wildly, so no one tolerance serves. Each number comes instead with its *terms*:
the total size of what it was summed from, to which its rounding error is proportional.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lsmodels.common import ROUNDOFF, Array, lazy
from lsmodels.solvers.doubled import Doubled, two_product
from lsmodels.solvers.quantile.pivoting import check_scores

# A sum below this part of its terms is zero: doubled precision, less ten bits for the errors that add up.
ZERO = 2.0**-96
# A sum below this part of its terms is one that rounding the data could make zero, as when tau is 0.1 and n is 10.
ZERO_IN_THE_DATA = 4 * ROUNDOFF
# A sum above this part of its terms keeps eleven digits in working precision, so it needn't be formed again.
LITTLE_CANCELLED = 2.0**-16
SETTLED = 0.1 * ZERO  # refinement ends at a step this small against the terms, which can't upset a test for zero
MOST_REFINEMENTS = 40  # each gains a digit or more, unless the basis is singular to working precision


class VertexBasis(NamedTuple):
    """The positions of the basis rows, and the inverse of those rows in working precision."""

    rows: Array
    inverse: Array


class Summed(NamedTuple):
    """Some numbers, each with its terms."""

    values: Array
    terms: Array


@dataclass(frozen=True, eq=False)
class DoubledProgram:
    """The linear program of minimising Σ weights·ρ_τ(y − xβ), on columns that have not been mixed or weighted."""

    x: Array
    y: Doubled
    weights: Array
    tau: float

    @lazy
    def _sizes(self) -> Array:
        sizes: Array = np.abs(self.x)
        return sizes

    @lazy
    def _column_totals(self) -> Doubled:
        return _weighted_sums(self.x, self.weights)

    def basis(self, rows: Array) -> VertexBasis:
        """Return the basis of these rows, or raise `LinAlgError` if they are dependent."""
        scale = self._sizes[rows].max(axis=1)  # so that a huge row doesn't win every pivot
        return VertexBasis(rows, np.linalg.inv(self.x[rows] / scale[:, None]) / scale)

    def residuals(self, y: Doubled, basis: VertexBasis) -> Summed:
        """Return the residuals of `y` from the plane through its basis rows. Those lost in rounding are zero."""
        on_basis = y.take(basis.rows)
        coef, coef_terms = _solve(self.x[basis.rows], basis.inverse, on_basis, np.abs(on_basis.high))
        residual = y.high - self.x @ coef.high
        terms = np.abs(y.high) + self._sizes @ coef_terms
        cancelled = np.flatnonzero(np.abs(residual) < LITTLE_CANCELLED * terms)
        residual[cancelled] = _less_product(y.take(cancelled), self.x[cancelled], coef).high
        residual[np.abs(residual) <= ZERO * terms] = 0.0
        residual[basis.rows] = 0.0
        return Summed(residual, terms)

    def rise(self, basis: VertexBasis, leaving: int) -> Summed:
        """Return how far the plane rises at the rows outside the basis, when it rises by one at basis row `leaving`."""
        # These are the residuals from the plane that passes through −1 at that row, and through 0 at the others.
        lowered = np.zeros(len(self.x))
        lowered[basis.rows[leaving]] = -1.0
        return self.residuals(Doubled.of(lowered), basis)

    def descents(self, basis: VertexBasis, below: Array) -> Summed:
        """Return how fast the objective falls along each edge, given which of the other rows are `below` the plane.

        The values have a column for each basis row. Row 0 is for lifting the plane there, and row 1 for lowering it.
        """
        tau = self.tau
        # Σ weight·score·x, in which the basis rows count as above the plane.
        scored = self._column_totals.times_floats(tau).plus(_weighted_sums(self.x[below], -self.weights[below]))
        scored_terms = (self.weights * np.where(below, tau + 1, tau)) @ self._sizes
        gain, terms = _solve(self.x[basis.rows].T, basis.inverse.T, scored, scored_terms)
        upwards = gain.plus_floats(-self.weights[basis.rows]).high  # the lifted plane has the row below it after all
        downwards = -gain.high
        return Summed(np.array([upwards, downwards]), terms)

    def flat_edges(self, basis: VertexBasis, below: Array, descents: Array) -> Array:
        """Return which of the `descents` could be zero if the data and τ were rounded otherwise."""
        _, downwards = descents
        score_sizes = self.weights * np.abs(check_scores(below, self.tau))
        score_sizes[basis.rows] = np.abs(self.tau * self.weights[basis.rows] + downwards)  # their dual values
        from_data = score_sizes @ self._sizes @ np.abs(basis.inverse)
        from_tau = self.tau * np.abs(self._column_totals.high @ basis.inverse)
        flat: Array = descents >= -ZERO_IN_THE_DATA * (from_data + from_tau)
        return flat


def _less_product(target: Doubled, x: Array, v: Doubled) -> Doubled:
    """Return target − x·v."""
    for column, high, low in zip(x.T, v.high, v.low, strict=True):
        product, error = two_product(column, -high)
        target = target.plus(Doubled(product, error - column * low))
    return target


def _weighted_sums(x: Array, weights: Array) -> Doubled:
    """Return weightsᵀx, by adding one half of the rows to the other until no row is left."""
    total = Doubled.of(np.zeros(x.shape[1]))
    rows = two_product(x, weights[:, None])
    while count := len(rows.high):
        if count % 2:
            total = total.plus(rows.take(-1))
        half = count // 2
        rows = rows.take(slice(0, half)).plus(rows.take(slice(half, 2 * half)))
    return total


def _solve(matrix: Array, inverse: Array, target: Doubled, target_terms: Array) -> tuple[Doubled, Array]:
    """Return matrix⁻¹·target and its terms, by refinement with an `inverse` in working precision."""
    solution = Doubled.of(inverse @ target.high)
    for _ in range(MOST_REFINEMENTS):
        step = inverse @ _less_product(target, matrix, solution).high
        solution = solution.plus_floats(step)
        terms = np.abs(inverse) @ (target_terms + np.abs(matrix) @ np.abs(solution.high))
        terms += ROUNDOFF * terms.max()  # for values that are exactly zero, which pick up the rounding of the inverse
        if (np.abs(step) <= SETTLED * terms).all():
            return solution, terms
    raise np.linalg.LinAlgError("the basis is singular to working precision")
