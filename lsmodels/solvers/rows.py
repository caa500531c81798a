"""What a solver sees of the data: a fold over blocks of rows.

    gram = rows.fold(lambda block: block.x.T @ block.x)

The blocks, and the order in which their results merge, depend on the data's shape alone. So the result is the same
for any number of threads.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from lsmodels.common import Array, Matrix
from lsmodels.solvers.threads import ordered_map, stop_if_cancelled

T = TypeVar("T")

BLOCK_VALUES = 2**19  # 4 MB: large enough that NumPy's call overhead and the GIL don't show, and still in cache
SPARSE_BLOCK_ROWS = 2**17
BLOCKS_PER_TASK = 2


class Block(NamedTuple):
    """Some rows. `x` is column-major (dense or CSC) scratch that a solver may overwrite; the rest is read-only."""

    x: Matrix
    y: Array
    weights: Array | None = None
    offset: Array | None = None
    groups: tuple[Array, ...] = ()

    def predictor(self, coef: Array) -> Array:
        linear = self.x @ coef
        return linear if self.offset is None else linear + self.offset


def add(first: Any, second: Any) -> Any:
    """The default merge: a sum, item by item for tuples."""
    if isinstance(first, tuple):
        return tuple(map(add, first, second))
    return None if first is None else first + second


def pick(values: Array | None, rows: slice | Array) -> Array | None:
    return None if values is None else values[rows]


def dense(x: Matrix) -> Array:
    return x if isinstance(x, np.ndarray) else x.toarray()


def scale_rows(x: Matrix, by: Array) -> Matrix:
    """Multiply each row of a block's `x` by a number, in place."""
    if isinstance(x, np.ndarray):
        x *= by[:, None]
    else:
        x.data *= by[x.indices]
    return x


def shift_columns(x: Matrix, shift: Array | None) -> Matrix:
    """Subtract a number from each column of a block's `x`, in place. A shifted sparse column must be stored whole."""
    if shift is None:
        return x
    if isinstance(x, np.ndarray):
        x -= shift
    else:
        for column in shift.nonzero()[0]:
            x.data[x.indptr[column] : x.indptr[column + 1]] -= shift[column]
    return x


def shifted(x: Matrix, shift: Array | None) -> Matrix:
    """As `shift_columns`, leaving `x` as it is."""
    if shift is None:
        return x
    return x - shift if isinstance(x, np.ndarray) else shift_columns(x.copy(), shift)


def systematic_sample(total: int, size: int) -> Array:
    """`size` sorted positions, one from each stretch of the rows, jittered so that no period in the data is hit."""
    if size >= total:
        return np.arange(total)
    steps = np.arange(size)
    return ((steps + (steps * steps * 0.6180339887498949) % 1.0) * (total / size)).astype(np.intp)


class Rows(ABC):
    """A design matrix with its response, weights and offset."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]: ...

    @property
    def sparse(self) -> bool:
        """Whether blocks hold sparse matrices."""
        return False

    @abstractmethod
    def fold(self, reduce: Callable[[Block], T], merge: Callable[[T, T], T] = add, shift: Array | None = None) -> T:
        """Reduce each block, with `shift` subtracted from its columns, and merge the results in row order."""

    def centre(self) -> tuple[Array | None, float]:
        """Typical values to subtract from the columns and the response. None unless column 0 is an intercept."""
        return None, 0.0

    def sample(self, size: int) -> "Rows | None":
        """A spread-out sample of the rows, where one is cheap to take."""
        return None

    def select(self, columns: Array, fixed: Array | None = None) -> "Rows":
        """Only some columns or, given a matrix, `x @ columns`. With `fixed`, `x @ fixed` is added to the offset."""
        return _Selection(self, columns, fixed)


class StoredRows(Rows):
    """Rows in memory, any of which can be had at once."""

    @abstractmethod
    def block(self, rows: slice | Array, shift: Array | None = None, scratch: Array | None = None) -> Block: ...

    @property
    @abstractmethod
    def shiftable(self) -> Array | None:
        """The columns that gain from a shift, or None if column 0 is not an intercept."""

    def whole(self, shift: Array | None = None) -> Block:
        return self.block(slice(0, self.shape[0]), shift)

    def fold(self, reduce: Callable[[Block], T], merge: Callable[[T, T], T] = add, shift: Array | None = None) -> T:
        total, width = self.shape
        size = (
            SPARSE_BLOCK_ROWS
            if self.sparse
            else min(max(BLOCK_VALUES // max(width, 1), 2 * width), 2**15) // 64 * 64 + 8
        )

        span = size if self.sparse else BLOCKS_PER_TASK * size

        spare: list[Any] = []  # scratch is reused, since fresh memory costs a page fault for every 4 kB

        def reduce_block(start: int, scratch: Array | None) -> T:
            stop_if_cancelled()
            return reduce(self.block(slice(start, min(start + size, total)), shift, scratch))

        def task(first: int) -> T:
            try:
                scratch = spare.pop()
            except IndexError:
                scratch = None if self.sparse else np.empty(size * width)
            starts = range(first, min(first + span, total), size)
            result = functools.reduce(merge, (reduce_block(start, scratch) for start in starts))
            spare.append(scratch)
            return result

        with np.errstate(all="ignore"):
            if total <= size:
                stop_if_cancelled()
                return reduce(self.whole(shift))
            with closing(ordered_map(task, range(0, total, span))) as results:
                return functools.reduce(merge, results)

    def stack(self, compute: Callable[[Block], Array]) -> Array:
        """A result for every row."""
        parts = self.fold(lambda block: [compute(block)])
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def centre(self) -> tuple[Array | None, float]:
        # A median lies within one standard deviation of the mean, and outliers can't drag it away from the data.
        columns = self.shiftable
        if columns is None:
            return None, 0.0
        total = self.shape[0]
        block = self.block(slice(0, total, total // 64 + 1) if total <= 4096 else systematic_sample(total, 255))
        values = np.empty((len(block.y), len(columns) + 1), order="F")
        values[:, :-1], values[:, -1] = dense(block.x[:, columns]), block.y if block.y.ndim == 1 else block.y[:, 0]
        if block.weights is not None:
            values = values[block.weights > 0]
        shift = np.zeros(self.shape[1])
        if not len(values):
            return shift, 0.0
        values.sort(axis=0)
        middle = values[len(values) // 2]
        # Rounded to a part of the spread, so that the shift is exact more often, and is no row's own value.
        steps = np.ldexp(1.0, np.frexp(gaps := values[3 * len(values) // 4] - values[len(values) // 4])[1] - 3)
        middle = np.where(gaps > 0, middle - np.fmod(middle, steps), middle)
        shift[columns] = middle[:-1]
        return shift, float(middle[-1])

    def sample(self, size: int) -> Rows:
        block = self.block(systematic_sample(self.shape[0], size))
        return ArrayRows(*block)


def scratch_matrix(rows: int, columns: int, scratch: Array | None) -> Array:
    """An uninitialised column-major matrix, in `scratch` if there is one."""
    flat = np.empty(rows * columns) if scratch is None else scratch[: rows * columns]
    return flat.reshape(columns, rows).T


@dataclass(frozen=True, eq=False)
class ArrayRows(StoredRows):
    """Rows of a matrix that exists whole."""

    x: Matrix
    y: Array
    weights: Array | None = None
    offset: Array | None = None
    groups: tuple[Array, ...] = ()

    @property
    def shape(self) -> tuple[int, int]:
        return self.x.shape

    @property
    def sparse(self) -> bool:
        return bool(sparse.issparse(self.x))

    @property
    def shiftable(self) -> Array | None:
        if self.sparse or not self.x.size or not (self.x[:, 0] == 1).all():
            return None
        return np.arange(1, self.shape[1])

    def block(self, rows: slice | Array, shift: Array | None = None, scratch: Array | None = None) -> Block:
        source = self.x[rows]
        if self.sparse:
            x = shift_columns(sparse.csc_array(source, copy=True), shift)
        else:
            x = scratch_matrix(len(source), self.shape[1], scratch)
            np.subtract(source, 0.0 if shift is None else shift, out=x)
        groups = tuple(codes[rows] for codes in self.groups)
        return Block(x, self.y[rows], pick(self.weights, rows), pick(self.offset, rows), groups)


@dataclass(frozen=True, eq=False)
class _Selection(Rows):
    rows: Rows
    columns: Array
    fixed: Array | None

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.shape[0], self.columns.shape[-1]

    @property
    def sparse(self) -> bool:
        return self.rows.sparse and self.columns.ndim == 1 and len(self.columns) > 32

    def fold(self, reduce: Callable[[Block], T], merge: Callable[[T, T], T] = add, shift: Array | None = None) -> T:
        columns, fixed, densify = self.columns, self.fixed, not self.sparse

        def narrow(block: Block) -> T:
            offset = block.offset if fixed is None else block.x @ fixed + (0 if block.offset is None else block.offset)
            x = block.x[:, columns] if columns.ndim == 1 else block.x @ columns
            x = np.asfortranarray(dense(x)) if densify else x
            return reduce(block._replace(x=shift_columns(x, shift), offset=offset))

        return self.rows.fold(narrow, merge)

    def centre(self) -> tuple[Array | None, float]:
        shift, origin = self.rows.centre()
        if shift is None or self.columns.ndim > 1 or not len(self.columns) or self.columns[0] != 0:
            return None, 0.0
        return shift[self.columns], origin
