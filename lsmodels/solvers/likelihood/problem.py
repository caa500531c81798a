"""What a kind supplies to have its likelihood maximised."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.likelihood.coordinates import Coordinates
from lsmodels.solvers.rows import Block, Rows, pick


class Sums(NamedTuple):
    """The log-likelihood of some rows, weights included, and its derivatives by the working coefficients."""

    loglik: float  # NaN or −inf where the coefficients are impossible
    score: Array
    information: Array  # minus the exact Hessian, which need not be positive definite


class Likelihood(ABC):
    """A log-likelihood that is a sum over rows. It holds none of them, so it can travel to a worker.

    Its methods get blocks of the design's own columns, unshifted, and only rows whose weight is positive.
    """

    @property
    @abstractmethod
    def coordinates(self) -> Coordinates:
        """How the working coefficients relate to the user's."""

    @abstractmethod
    def sums(self, block: Block, working: Array) -> Sums:
        """Return the block's part of the log-likelihood and of its derivatives."""

    @abstractmethod
    def row_scores(self, block: Block, working: Array) -> Array:
        """Return the score of each row at a weight of 1, with a column for each working coefficient."""

    def total(self, rows: Rows, working: Array) -> Sums:
        """Return the sums over all rows, in one pass."""

        def reduce(block: Block) -> Sums:
            block = with_weight(block)
            if not len(block.y):
                return Sums(0.0, np.zeros(len(working)), np.zeros((len(working), len(working))))
            with np.errstate(all="ignore"):
                return self.sums(block, working)

        return rows.fold(reduce)


class HasCheapScore(Likelihood):
    """A likelihood whose score costs a small part of its Hessian, so that steps which reuse a Hessian pay."""

    @abstractmethod
    def score(self, block: Block, working: Array) -> Array:
        """Return the `score` of the block's `sums`. The block may have no rows."""


def with_weight(block: Block) -> Block:
    """Return the block without its rows of weight zero, whose log-likelihood may be anything, even infinite."""
    if block.weights is None or block.weights.all():
        return block
    rows = np.flatnonzero(block.weights)
    groups = tuple(codes[rows] for codes in block.groups)
    return Block(block.x[rows], block.y[rows], block.weights[rows], pick(block.offset, rows), groups)
