"""The rows of a GLM with absorbed effects, seen as those of the model with dummies.

The unknowns are one vector: the slopes of the columns less their centre, and then the effect of each level of each
factor. A block is the sparse matrix [x − centre, dummies]. That lets the line search, the barrier and the verdict of
`solvers/glm/` work unchanged. Newton's step, which takes nearly all the time, works on the codes instead.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy import sparse

from lsmodels.common import Array
from lsmodels.solvers.absorbed.factors import AbsorbedFactors
from lsmodels.solvers.rows import Block, Rows, add, dense

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Unknowns:
    """The order of the slopes and the effects. It holds no rows, so it can travel to a worker."""

    centre: Array  # a typical value of each column, which is subtracted to save digits
    level_counts: tuple[int, ...]

    @property
    def width(self) -> int:
        """The number of slopes."""
        return len(self.centre)

    @property
    def level_count(self) -> int:
        return sum(self.level_counts)

    def by_factor(self, of_levels: Array) -> tuple[Array, ...]:
        """Split a vector or a table with a row for each level into those of the factors."""
        return tuple(np.split(of_levels, np.cumsum(self.level_counts)[:-1]))

    def codes(self, block: Block) -> list[Array]:
        """Return the codes of the absorbed factors, in the type that NumPy indexes by."""
        return [codes.astype(np.intp, copy=False) for codes in block.groups[: len(self.level_counts)]]

    def with_dummies(self, block: Block) -> Block:
        """Return the block with a column for each of the unknowns."""
        count = len(block.y)
        ones, row_starts = np.ones(count), np.arange(count + 1)
        dummies = [
            sparse.csr_array((ones, codes, row_starts), (count, levels)).tocsc()
            for codes, levels in zip(self.codes(block), self.level_counts, strict=True)
        ]
        columns = (dense(block.x) - self.centre).ravel(order="F")
        positions = np.tile(np.arange(count), self.width)
        slopes = sparse.csc_array((columns, positions, count * np.arange(self.width + 1)), (count, self.width))
        return block._replace(x=sparse.csc_array(sparse.hstack([slopes, *dummies], format="csc")))


def add_effects(total: Array, effects: Sequence[Array], codes: Sequence[Array]) -> Array:
    """Add to each row's `total` the effects of its levels, in place, and return it."""
    for of_factor, levels in zip(effects, codes, strict=False):
        total += of_factor.take(levels)
    return total


@dataclass(frozen=True, eq=False)
class DummyRows(Rows):
    """Some `plain` rows, whose first groupings are absorbed, with a column for each of the `unknowns`.

    Several factors need the rows in memory, and their codes as `factors`. One factor needs neither.
    """

    plain: Rows
    unknowns: Unknowns
    factors: AbsorbedFactors | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.plain.shape[0], self.unknowns.width + self.unknowns.level_count

    @property
    def sparse(self) -> bool:
        return True

    def fold(self, reduce: Callable[[Block], T], merge: Callable[[T, T], T] = add, shift: Array | None = None) -> T:
        unknowns = self.unknowns  # the function below may go to another process, so it must not refer to `self`
        return self.plain.fold(lambda block: reduce(unknowns.with_dummies(block)), merge)

    def with_columns(self, columns: Array, fixed: Array | None = None) -> "DummyRows":
        """Return the same rows and factors with other columns. The arguments are as in `select`, for the plain rows."""
        centre = self.unknowns.centre
        unknowns = Unknowns(centre[columns] if columns.ndim == 1 else centre @ columns, self.unknowns.level_counts)
        return DummyRows(self.plain.select(columns, fixed), unknowns, self.factors)


@dataclass(frozen=True, eq=False)
class LevelSums:
    """The sums of some columns by level, which `+` merges.

    Rows wait until they outnumber the levels, or a small block would cost as much as a table of all the levels does.
    """

    level_counts: tuple[int, ...]
    summed: Array | None  # levels by columns
    waiting: list[tuple[Sequence[Array], Sequence[Array]]]  # the codes and the columns of some blocks

    @staticmethod
    def of(level_counts: tuple[int, ...], codes: Sequence[Array], columns: Sequence[Array]) -> "LevelSums":
        return LevelSums(level_counts, None, [(codes, columns)]).tidied()

    def __add__(self, other: "LevelSums") -> "LevelSums":
        summed = other.summed if self.summed is None else self.summed
        if self.summed is not None and other.summed is not None:
            summed = self.summed + other.summed
        return LevelSums(self.level_counts, summed, self.waiting + other.waiting).tidied()

    def tidied(self) -> "LevelSums":
        """Return the same sums, with the waiting rows added up if they are enough."""
        if sum(len(codes[0]) for codes, _ in self.waiting) < sum(self.level_counts):
            return self
        return LevelSums(self.level_counts, self.table(), [])

    def table(self) -> Array:
        """Return the sums, with a row for each level of each factor."""
        if not self.waiting:
            assert self.summed is not None
            return self.summed
        codes, columns = (_joined(parts) for parts in zip(*self.waiting, strict=True))
        pairs = list(zip(codes, self.level_counts, strict=True))
        sums = [np.concatenate([np.bincount(levels, column, count) for levels, count in pairs]) for column in columns]
        table = np.array(sums).T
        return table if self.summed is None else table + self.summed


def _joined(parts: Sequence[Sequence[Array]]) -> Sequence[Array]:
    """Return each of some vectors whole, given all of them for each block."""
    return parts[0] if len(parts) == 1 else [np.concatenate(pieces) for pieces in zip(*parts, strict=True)]
