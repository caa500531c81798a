"""The elastic net's penalty, column by column, as glmnet defines it (Friedman, Hastie and Tibshirani 2010).

With W the sum of the weights, sⱼ the standard deviation of column j and fⱼ its factor, a penalty λ adds

    W·λ·Σ fⱼ·(α·|sⱼβⱼ| + (1 − α)·(sⱼβⱼ)²/(2t))

to half the deviance. t is 1, except that glmnet divides a Gaussian response by its standard deviation, which t then is.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lsmodels.common import ROUNDOFF, Array, Matrix
from lsmodels.solvers.folding import BLOCK_VALUES

CONSTANT_SHARE = 8 * ROUNDOFF  # of its mean; a column with no larger a standard deviation varies by rounding alone


class ColumnPenalty(NamedTuple):
    """The penalty Σ l1·|β| + ½·Σ l2·β². A coefficient whose `l1` is infinite is held at zero."""

    l1: Array
    l2: Array

    @staticmethod
    def none(width: int) -> "ColumnPenalty":
        return ColumnPenalty(np.zeros(width), np.zeros(width))

    @property
    def free(self) -> Array:
        """The positions of the columns that have no penalty."""
        return np.flatnonzero((self.l1 == 0) & (self.l2 == 0))

    def times(self, multiple: float) -> "ColumnPenalty":
        """Return a positive multiple of the penalty."""
        l2 = multiple * self.l2
        overflowed = np.isinf(l2)
        return ColumnPenalty(np.where(overflowed, np.inf, multiple * self.l1), np.where(overflowed, 0.0, l2))

    def holding(self, columns: Array) -> "ColumnPenalty":
        """Return the penalty with these columns held at zero too."""
        l1 = self.l1.copy()
        l1[columns] = np.inf
        return ColumnPenalty(l1, self.l2)

    def of(self, columns: Array) -> "ColumnPenalty":
        return ColumnPenalty(self.l1[columns], self.l2[columns])

    def value(self, coef: Array) -> float:
        used = coef != 0
        sizes = np.abs(coef[used])
        return float(sizes @ (self.l1[used] + self.l2[used] * sizes / 2))

    def excess(self, coef: Array, gradient: Array) -> Array:
        """Return by how much each coefficient misses its condition for a minimum; zero or less if it meets it.

        `gradient` is that of the log-likelihood. It must balance the penalty's slope where a coefficient isn't zero,
        and be no larger than `l1` where it is.
        """
        pull = gradient - self.l2 * coef
        excess: Array = np.where(coef == 0, np.abs(pull) - self.l1, np.abs(pull - np.copysign(self.l1, coef)))
        return excess


class ColumnSpread(NamedTuple):
    """The weighted means of some columns, and their sums of squares about those."""

    weight: float
    mean: Array
    squares: Array

    @staticmethod
    def of(x: Matrix, weights: Array) -> "ColumnSpread":
        """Return the spread by two passes, of which the second also corrects the first's rounding."""
        total = float(weights.sum())
        mean = weights @ x / total
        sums, squares = (_dense_deviations if isinstance(x, np.ndarray) else _sparse_deviations)(x, weights, mean)
        return ColumnSpread(total, mean + sums / total, np.maximum(squares - sums * (sums / total), 0.0))

    def merged(self, other: "ColumnSpread") -> "ColumnSpread":
        """Return the spread of both sets of rows together."""
        total, gap = self.weight + other.weight, other.mean - self.mean
        share = other.weight / total
        return ColumnSpread(total, self.mean + share * gap, self.squares + other.squares + self.weight * share * gap**2)

    @property
    def lengths(self) -> Array:
        """The lengths of the weighted columns."""
        lengths: Array = np.sqrt(self.squares + self.weight * self.mean**2)
        return lengths

    def deviations(self, shift: Array | None) -> Array:
        """Return the standard deviations, with the weights' sum as divisor; exactly zero for a constant column."""
        deviations = np.sqrt(self.squares / self.weight)
        size = np.abs(self.mean if shift is None else self.mean + shift)
        return np.where(deviations <= CONSTANT_SHARE * size, 0.0, deviations)


def _dense_deviations(x: Array, weights: Array, mean: Array) -> tuple[Array, Array]:
    """Return the weighted sums of x − mean and of its squares, a few columns at a time so that they stay in cache."""
    sums, squares = np.empty((2, len(mean)))
    step = max(BLOCK_VALUES // 8 // len(x), 1)
    for start in range(0, len(mean), step):
        columns = slice(start, start + step)
        deviations = x[:, columns] - mean[columns]
        sums[columns] = weights @ deviations
        squares[columns] = weights @ np.square(deviations, out=deviations)
    return sums, squares


def _sparse_deviations(x: sparse.csc_array, weights: Array, mean: Array) -> tuple[Array, Array]:
    """Do the same for a sparse matrix, in which each entry that isn't stored deviates by −mean."""
    counts = np.diff(x.indptr)
    column = np.repeat(np.arange(len(mean)), counts)
    of_entries, deviations = weights[x.indices], x.data - mean[column]
    unstored = np.where(counts < len(weights), weights.sum() - np.bincount(column, of_entries, len(mean)), 0.0)
    sums = np.bincount(column, of_entries * deviations, len(mean)) - unstored * mean
    return sums, np.bincount(column, of_entries * deviations**2, len(mean)) + unstored * mean**2


@dataclass(frozen=True, eq=False)
class PenaltyRule:
    """What makes the penalty of any set of rows, since each training part is standardised by itself.

    Attributes:
        alpha: The share of the penalty that is on the coefficients' sizes.
        factors: The factor of each column; zero for the intercept, and infinite for a column to hold at zero.
        scale: Whether the columns are standardised.
        shift: What has been subtracted from the columns; None unless the first is an intercept.
    """

    alpha: float
    factors: Array
    scale: bool
    shift: Array | None

    def constant(self, columns: ColumnSpread) -> Array:
        """Return True for each column but the intercept that doesn't vary. glmnet holds those at zero."""
        constant: Array = columns.deviations(self.shift) == 0
        constant[:1] &= self.shift is None
        return constant

    def units(self, columns: ColumnSpread) -> Array:
        """Return what each coefficient is multiplied by before it is penalised."""
        return columns.deviations(self.shift) if self.scale else np.ones(len(self.factors))

    def unit_penalty(self, columns: ColumnSpread, response_scale: float) -> ColumnPenalty:
        """Return the penalty for a λ of 1."""
        held, units = self.constant(columns) | np.isinf(self.factors), self.units(columns)
        weights = columns.weight * np.where(held, 0.0, self.factors) * units
        l2 = (1 - self.alpha) * weights * (units / response_scale)
        return ColumnPenalty(np.where(held, np.inf, self.alpha * weights), l2)
