"""The likelihood of the multinomial logit model: the log-odds of each class against the first are linear.

With pₖ for a row's probabilities, the information's block for classes j ≠ k is −Σ pⱼpₖ·xxᵀ. One product gives them all:
that of the columns pₖ·x, side by side, with themselves. The block of class k is Σ pₖ(1 − pₖ)·xxᵀ, and so minus the sum
of the others in its row, the first class's included. Unlike 1 − pₖ, that sum keeps its digits where pₖ is nearly 1.

Arrays here have a row for each class, so that every operation runs along the data's rows.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lsmodels.common import Array, Matrix, lazy
from lsmodels.solvers.likelihood.classes import ClassCoding
from lsmodels.solvers.likelihood.coordinates import Basis, Coordinates
from lsmodels.solvers.likelihood.problem import HasCheapScore, Sums
from lsmodels.solvers.rows import Block, dense

PIECE_VALUES = 2**16  # of the columns pₖ·x at a time, which then stay in the cache
LEAST_PIECE_ROWS = 512  # with fewer, adding up the pieces' products would cost as much as making them
# The products cost the square of the classes times those of one equation, so a design that is kept dense for least
# squares is better sparse here if its first rows have so small a share of entries that aren't zero.
FIRST_ROWS, SPARSE_SHARE = 256, 0.05


def offset_of_log_odds(offset: Array | None) -> Array | float:
    """Return what an offset adds to the log-odds. One column adds to them all, and several are one for each class."""
    if offset is None:
        return 0.0
    return offset if offset.ndim == 1 else offset.T[1:] - offset.T[0]


def log_softmax(log_odds: Array) -> Array:
    """Return the logarithms of all classes' probabilities, given the log-odds of all but the first."""
    logs = np.zeros((len(log_odds) + 1, log_odds.shape[1]))
    logs[1:] = log_odds
    logs -= logs.max(axis=0)
    logs -= np.log(np.exp(logs).sum(axis=0))
    return logs


def class_residuals(counts: Array, probabilities: Array) -> Array:
    """Return the counts less their expectations. That of a likely class is minus the others', which doesn't cancel."""
    residuals: Array = counts - counts.sum(axis=0) * probabilities
    is_likely = probabilities > 0.5
    is_likely &= is_likely.sum(axis=0) == 1  # two halves may both round upwards
    residuals *= ~is_likely
    residuals -= is_likely * residuals.sum(axis=0)
    return residuals


@dataclass(frozen=True, eq=False)
class MultinomialLikelihood(HasCheapScore):
    """The coefficients of the second class come first, then those of the third, and so on."""

    basis: Basis
    coding: ClassCoding

    @lazy
    def coordinates(self) -> Coordinates:
        return Coordinates.joined([self.basis.coordinates] * (self.coding.count - 1))

    def by_class(self, working: Array) -> Array:
        """Return the working coefficients with a row for each class but the first."""
        return working.reshape(self.coding.count - 1, self.basis.coordinates.rank)

    def _log_probabilities(self, columns: Matrix, block: Block, working: Array) -> Array:
        return log_softmax(self.by_class(working) @ columns.T + offset_of_log_odds(block.offset))

    def _cases(self, block: Block) -> Array:
        counts = self.coding.counts(block)
        return counts if block.weights is None else counts * block.weights

    def score(self, block: Block, working: Array) -> Array:
        columns = self.basis.columns(block.x)
        probabilities = np.exp(self._log_probabilities(columns, block, working))
        return np.ravel(class_residuals(self._cases(block), probabilities)[1:] @ columns)

    def sums(self, block: Block, working: Array) -> Sums:
        columns, counts = self.basis.columns(block.x), self._cases(block)
        logs = self._log_probabilities(columns, block, working)
        probabilities = np.exp(logs)
        score = class_residuals(counts, probabilities)[1:] @ columns
        if block.weights is not None or block.y.ndim > 1:
            probabilities *= np.sqrt(counts.sum(axis=0))
        return Sums(float(np.vdot(counts, logs)), score.ravel(), _information(columns, probabilities))

    def row_scores(self, block: Block, working: Array) -> Array:
        columns = self.basis.columns(block.x)
        probabilities = np.exp(self._log_probabilities(columns, block, working))
        residuals = class_residuals(self.coding.counts(block), probabilities)[1:]
        scores: Array = (residuals[:, None] * dense(columns).T).reshape(len(working), len(block.y)).T
        return scores


def _information(columns: Matrix, multipliers: Array) -> Array:
    """Return the information, given each class's probabilities times the roots of the rows' numbers of cases."""
    classes, width = len(multipliers), columns.shape[1]
    blocks = -_products(columns, multipliers).reshape(classes, width, classes, width)
    each = np.arange(classes)
    blocks[each, :, each] = 0.0
    blocks[each, :, each] = -blocks.sum(axis=2)
    information: Array = blocks[1:, :, 1:].reshape((classes - 1) * width, (classes - 1) * width)
    return information


def _products(columns: Matrix, multipliers: Array) -> Array:
    """Return the cross-products of the columns times each row of multipliers, side by side."""
    if (
        isinstance(columns, np.ndarray)
        and np.count_nonzero(columns[:FIRST_ROWS]) < SPARSE_SHARE * columns[:FIRST_ROWS].size
    ):
        columns = sparse.csr_array(columns)
    if not isinstance(columns, np.ndarray):
        scaled = sparse.hstack([sparse.diags_array(own) @ columns for own in multipliers], format="csc")
        return dense(scaled.T @ scaled)
    count, size = len(columns), len(multipliers) * columns.shape[1]
    products = np.zeros((size, size))
    step = max(PIECE_VALUES // max(size, 1), LEAST_PIECE_ROWS)
    for start in range(0, count, step):
        rows = slice(start, min(start + step, count))
        piece = (multipliers[:, None, rows] * columns.T[:, rows]).reshape(size, rows.stop - start)
        products += piece @ piece.T
    return products
