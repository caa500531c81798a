"""What every design offers to a model and to its fit, wherever the rows are."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from lsmodels.common import Array
from lsmodels.design.recipe import Recipe
from lsmodels.design.request import Request
from lsmodels.notes import Note
from lsmodels.solvers.rows import Block, Rows, StoredRows
from lsmodels.storage.declaration import stored


@stored("Census", "nobs", "dropped", "log_weights", "weighted", "notes", "set_aside")
@dataclass(frozen=True)
class RowCounts:
    """What a fit remembers of its rows."""

    nobs: int  # the rows with a positive weight
    dropped: int = 0  # the rows left out for missing values
    log_weights: float = 0.0  # the sum of the logarithms of the positive weights
    weighted: bool = False
    notes: tuple[Note, ...] = ()
    set_aside: int = 0  # the rows with a weight that the fit itself left out, since they say nothing of its estimates

    @staticmethod
    def of(rows: int, weights: Array | None) -> "RowCounts":
        """Return the counts for so many rows, none of them dropped."""
        if weights is None:
            return RowCounts(rows)
        positive = weights[weights > 0]
        return RowCounts(len(positive), log_weights=float(np.log(positive).sum()), weighted=True)


class Design(Rows):
    """Rows for a solver, with where they came from.

    A design that the user gave as a matrix has no formula, and so neither a `recipe` nor a `request`.
    """

    row_counts: RowCounts
    recipe: Recipe | None
    request: Request | None

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the columns."""
        assert self.recipe is not None
        return self.recipe.names

    @property
    def is_operator(self) -> bool:
        """Whether the matrix is known only by its products with vectors."""
        return False

    @property
    def correlated(self) -> bool:
        """Whether the user's rows have correlated errors, so that these rows are mixtures of them."""
        return False

    @abstractmethod
    def per_row(
        self, compute: Callable[[Block], Array], names: str | Sequence[str], *, beside: bool = False
    ) -> pd.Series | pd.DataFrame:
        """Compute a Series, or with several names a DataFrame, optionally `beside` the data's columns.

        For data in partitions the result is in partitions too.
        """


class InMemoryDesign(Design, StoredRows):
    """A design whose rows are all at hand, and have labels."""

    y: Array
    weights: Array | None
    offset: Array | None
    groups: tuple[Array, ...]
    positions: Array | None  # of these rows in the user's data; None if they are all of it

    @property
    def index(self) -> pd.Index:
        return pd.RangeIndex(self.shape[0])

    @abstractmethod
    def take(self, rows: Array) -> Self:
        """Return some rows, perhaps repeated, coded as they are here."""

    def weighted(self) -> Block:
        """Return the rows whose weight isn't zero."""
        return self.whole() if self.weights is None else self.block(np.flatnonzero(self.weights))

    def responses(self) -> Block:
        """Return all rows, without their columns."""
        return Block(None, self.y, self.weights, self.offset)

    def frame(self) -> pd.DataFrame:
        """Return the data's own columns, in the rows used."""
        return pd.DataFrame(index=self.index)

    def per_row(
        self, compute: Callable[[Block], Array], names: str | Sequence[str], *, beside: bool = False
    ) -> pd.Series | pd.DataFrame:
        values = self.stack(compute)
        if isinstance(names, str):
            return pd.Series(values, self.index, name=names, copy=True)
        if not beside:
            return pd.DataFrame(values, self.index, list(names))
        frame = self.frame()
        distinct_names = [f".{name}" if name in frame.columns else name for name in names]
        return pd.concat([frame, pd.DataFrame(values, self.index, distinct_names)], axis=1)
