"""The fitted function: from a block of rows to their predictor. It holds no rows, so it can travel to a worker."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from lsmodels.common import Array, Matrix
from lsmodels.design.new_data import GroupHandling
from lsmodels.inference.covariance import Covariance
from lsmodels.solvers.rows import Block, shifted
from lsmodels.storage.declaration import stored


class FittedFunction(ABC):
    """A function of the rows at the fitted coefficients. No method changes the block."""

    @abstractmethod
    def predictor(self, block: Block) -> Array:
        """Return each row's value on the scale of the link, offset included; a column for each of several outputs."""

    @abstractmethod
    def gradient(self, block: Block) -> Matrix:
        """Return the predictor's derivatives, with a column for every coefficient."""

    def takes_tables(self, shiftable: Array | None) -> bool:
        """Return whether it needs only products of a block's `x`, with no other columns shifted than these."""
        return False

    def subtract_from(self, y: Array, block: Block) -> Array:
        """Return `y` less the predictor."""
        difference: Array = y - self.predictor(block)
        return difference


@stored("LinearFunction", "centred", "shift", "origin")
@dataclass(frozen=True, eq=False)
class LinearFunction(FittedFunction):
    """A linear predictor, computed as origin + (x − shift)·centred.

    That is x·coef, but keeps its digits where the columns or the response lie far from zero. A fit with this function
    has one coefficient for each column of the design, and is checked for exact dependences among them.
    """

    centred: Array  # the coefficients of the shifted columns; zero where aliased
    shift: Array | None = None  # what is subtracted from each column; None without an intercept
    origin: float = 0.0  # what was subtracted from the response

    def above_origin(self, block: Block) -> Array:
        value: Array = shifted(block.x, self.shift) @ self.centred
        return value if block.offset is None else value + block.offset

    def predictor(self, block: Block) -> Array:
        return self.above_origin(block) + self.origin

    def gradient(self, block: Block) -> Matrix:
        return block.x

    def takes_tables(self, shiftable: Array | None) -> bool:
        if type(self) is not LinearFunction:  # a subclass reads the block in its own way
            return False
        return self.shift is None or (shiftable is not None and not np.delete(self.shift, shiftable).any())

    def subtract_from(self, y: Array, block: Block) -> Array:
        difference: Array = (y - self.origin) - self.above_origin(block)
        return difference


class HasRandomEffects(FittedFunction):
    """A function that adds each group's predicted effect, and can also predict for a group that it never saw."""

    @abstractmethod
    def for_groups(self, groups: GroupHandling) -> Self:
        """Return the function for rows whose groups must be "known", may be "any", or count as "none"."""

    @abstractmethod
    def standard_errors(self, block: Block, gradient: Matrix, covariance: Covariance) -> Array:
        """Return those of the predictor, allowing for its random effects. `gradient` is by the kept coefficients."""

    @abstractmethod
    def sd_between_groups(self, block: Block) -> Array | float:
        """Return the standard deviation of the effects that a new observation has and the predictor leaves out."""

    @abstractmethod
    def effect_sampler(self, block: Block) -> Callable[[np.random.Generator], Array]:
        """Return a function that draws new effects for all groups, and gives what they add to each row's predictor."""

    def check_resampling(self, block: Block, clusters: Array | None) -> None:
        """Raise a `FitError` if resamples of these rows, singly or by their `clusters`, can't stand for new data."""


def kept_columns(x: Matrix, kept: Array) -> Matrix:
    """Return the columns that aren't aliased, without a copy if that is all of them."""
    return x if len(kept) == x.shape[1] else x[:, kept]
