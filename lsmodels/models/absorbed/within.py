"""The within problem: least squares on what the absorbed factors leave of the columns and the response.

By the theorem of Frisch, Waugh and Lovell it has the slopes, the residuals and the slopes' block of (AᵀA)⁻¹ of the
model with dummies. Projecting takes passes of its own, but its outcome is a table for each factor, with which any
block can be demeaned by itself. So the problem is an ordinary `Rows`.

    within = demean(design, absorber_of(design))
    solved = solve_within(within, design.row_counts.nobs)
    function = within.function(solved.solution.coef)
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from lsmodels.common import ROUNDOFF, Array, lazy
from lsmodels.design.interface import Design, InMemoryDesign
from lsmodels.design.partitions.design import PartitionedDesign
from lsmodels.models.absorbed.absorber import AbsorbedLevels, Absorber, absorber_of
from lsmodels.models.absorbed.function import AbsorbedFunction
from lsmodels.solvers.absorbed.projection import Projection, subtract_effects
from lsmodels.solvers.factorisation import column_norms, invert_upper, r_factor
from lsmodels.solvers.linear.dense import DATA_NOISE, SOLVER_NOISE, drop_aliased
from lsmodels.solvers.linear.reduction import Reduction, response_less
from lsmodels.solvers.linear.routes import reduce_rows
from lsmodels.solvers.linear.solve import least_squares_rows
from lsmodels.solvers.rows import Block, Rows, add, dense, shift_columns
from lsmodels.solvers.sampling import rounded_medians, rows_for_medians

T = TypeVar("T")

# What is still to be removed may be this share of any combination of the columns and the response. It reaches the
# residuals as it is, but the coefficients only as its square, since it is orthogonal to what remains.
MOST_LEFT = 1e-8


@dataclass(frozen=True, eq=False)
class Demeaning:
    """What makes a block's rows of the within problem. It holds no rows, so it can travel to a worker."""

    centre: Array  # a typical value of each column, which is subtracted first to save digits
    origin: float  # the same for the response, less its offset
    projection: Projection | None = None  # of the columns and the response so centred; None before it is known

    def __call__(self, block: Block) -> Array:
        """Return the columns, with the response as a last one."""
        columns = np.empty((len(block.y), len(self.centre) + 1), order="F")
        np.subtract(dense(block.x), self.centre, out=columns[:, :-1])
        columns[:, -1] = response_less(block, self.origin)
        if self.projection is not None:
            tables = self.projection.effects
            for position, column in enumerate(columns.T):
                subtract_effects(column, [table[:, position] for table in tables], block.groups[: len(tables)])
        return columns


@dataclass(frozen=True, eq=False)
class WithinRows(Rows):
    """The demeaned rows, which keep their weights and groupings. They have no offset, and no intercept to shift."""

    rows: Rows
    demeaning: Demeaning

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.shape

    def fold(self, reduce: Callable[[Block], T], merge: Callable[[T, T], T] = add, shift: Array | None = None) -> T:
        demeaning = self.demeaning  # the function below may go to another process, so it must not refer to `self`

        def reduce_demeaned(block: Block) -> T:
            columns = demeaning(block)
            return reduce(block._replace(x=shift_columns(columns[:, :-1], shift), y=columns[:, -1], offset=None))

        return self.rows.fold(reduce_demeaned, merge)


@dataclass(frozen=True, eq=False)
class Within:
    """A design after its projection. Each array has an entry for each column, and a last one for the response."""

    absorber: Absorber
    rows: WithinRows
    centred_lengths: Array  # the weighted lengths before the projection, about the centre
    method: str = "auto"

    @property
    def projection(self) -> Projection:
        assert self.rows.demeaning.projection is not None
        return self.rows.demeaning.projection

    @lazy
    def levels(self) -> AbsorbedLevels:
        return self.absorber.levels

    @lazy
    def reduction(self) -> Reduction:
        """Its triangle has every column. Its choice of those to keep is not to be used, as it doesn't know `noise`."""
        return reduce_rows(self.rows, least_squares_rows(0.0), None, self.method)[0]

    @property
    def triangle(self) -> Array:
        assert self.reduction.triangle is not None
        return self.reduction.triangle

    @lazy
    def _mean_lengths(self) -> tuple[Array, Array]:
        """The signed lengths of the columns' weighted means: about the centre, and as the user has them."""
        weights, demeaning = self.absorber.level_weights, self.rows.demeaning
        root_total = math.sqrt(weights[0].sum())
        sums = np.sum([each @ table for each, table in zip(weights, self.projection.effects, strict=True)], axis=0)
        return sums / root_total, sums / root_total + root_total * np.append(demeaning.centre, demeaning.origin)

    @lazy
    def spreads(self) -> Array:
        """The lengths before the projection, about the weighted means."""
        lengths, of_means = self.centred_lengths, np.abs(self._mean_lengths[0])
        spreads: Array = np.sqrt(np.maximum(lengths - of_means, 0.0)) * np.sqrt(lengths + of_means)
        return spreads

    @lazy
    def lengths(self) -> Array:
        """The lengths as the user has the columns."""
        lengths: Array = np.hypot(self.spreads, self._mean_lengths[1])
        return lengths

    @lazy
    def rounding(self) -> Array:
        """The remainder that rounding alone may leave of an absorbed column: what is allowed with dummies too."""
        rounding: Array = SOLVER_NOISE * self.centred_lengths + DATA_NOISE * self.lengths
        return rounding

    @property
    def noise(self) -> Array:
        """The length below which a remainder can't be told from nothing, for `drop_aliased`.

        A projection that didn't converge adds none, or it would have every column dropped.
        """
        return self.rounding + self.projection.error if self.projection.converged else self.rounding

    @property
    def is_close_enough(self) -> bool:
        """Whether what the projection left is too little to matter, even beside a nearly dependent column."""
        error = np.where(self.projection.error > self.rounding, self.projection.error, 0.0)
        if not error.any():
            return True
        remains = column_norms(self.triangle) > self.rounding
        if error[~remains].any() or len(self.triangle) < remains.sum():
            return False
        square = r_factor(self.triangle[:, remains])
        return bool(square.diagonal().all() and (error[remains] @ np.abs(invert_upper(square)) < MOST_LEFT).all())

    def function(self, coef: Array) -> AbsorbedFunction:
        """Return the fitted function that has these coefficients, with NaN or zero for a column that has none."""
        return AbsorbedFunction.of(coef, self.projection, self.rows.demeaning.centre, self.rows.demeaning.origin)


def demean(design: Design, absorber: Absorber, method: str = "auto") -> Within:
    """Project the design's columns and response off the factors. `method` is that of `reduce_rows`.

    Where the usual tolerance is not enough, or rounding kept it from being met, what remains is projected once more,
    as closely as rounding allows.
    """
    width = design.shape[1] + 1
    centring = centring_of(design)
    first, lengths = absorber.project(centring, width)
    within = Within(absorber, WithinRows(design, replace(centring, projection=first)), lengths, method)
    if first.converged and within.is_close_enough:
        return within
    second, _ = absorber.project(within.rows.demeaning, width, tolerance=ROUNDOFF)
    if not (second.error <= np.maximum(first.error, within.rounding)).all():
        return within
    effects = tuple(map(np.add, first.effects, second.effects))
    both = replace(
        second, effects=effects, steps=first.steps + second.steps, converged=first.converged or second.converged
    )
    return replace(within, rows=WithinRows(design, replace(centring, projection=both)))


def unexplained(design: Design) -> float:
    """Return the weighted length of what the columns and the effects leave of the response."""
    within = demean(design, absorber_of(design), "qr")
    return abs(float(drop_aliased(within.triangle, within.noise[:-1])[1][-1, -1]))


def centring_of(design: Design) -> Demeaning:
    """Return the subtraction of typical values, which are rounded medians of a sample, as for an intercept."""
    if isinstance(design, PartitionedDesign):
        return design.of_first_partition(centring_of)
    assert isinstance(design, InMemoryDesign)
    block = design.block(rows_for_medians(design.shape[0]))
    if block.weights is not None and not block.weights.any():
        assert design.weights is not None
        weighted = np.flatnonzero(design.weights)
        block = design.block(weighted[rows_for_medians(len(weighted))])
    if block.y.ndim == 2:  # successes and failures
        block = block._replace(y=block.y[:, 0])
    values = Demeaning(np.zeros(design.shape[1]), 0.0)(block)
    medians = rounded_medians(values if block.weights is None else values[block.weights > 0])
    return Demeaning(medians[:-1], float(medians[-1]))
