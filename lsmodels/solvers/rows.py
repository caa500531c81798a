"""What a solver sees of the data: a fold over blocks of rows.

    gram = rows.fold(lambda block: block.x.T @ block.x)

This reduces each block to its cross-products and adds those up. The whole design never has to exist, and the same line
runs on threads, on the chunks of a file, or on a cluster. `solution.py` explains the shift of the columns.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from lsmodels.common import Array, Matrix
from lsmodels.solvers.folding import fold_in_threads, rows_per_block
from lsmodels.solvers.sampling import rounded_medians, rows_for_medians, systematic_sample
from lsmodels.solvers.table_matrix import TableMatrix
from lsmodels.solvers.threads import stop_if_cancelled

T = TypeVar("T")

FEW_COLUMNS = 32  # so few columns of a sparse design are made dense, since sparse methods have little to save on them


class Block(NamedTuple):
    """Some rows of the design, with their response, weights, offset and the codes of each grouping factor.

    `x` is column-major (dense or CSC) and not yet weighted. A solver may overwrite it, but must not keep it, since its
    memory serves the next block. The other parts are read-only. Only who asks `Rows.with_tables` gets a `TableMatrix`.
    """

    x: Matrix
    y: Array
    weights: Array | None = None
    offset: Array | None = None
    groups: tuple[Array, ...] = ()

    def predictor(self, coef: Array) -> Array:
        """Return the linear predictor x·coef + offset."""
        linear: Array = self.x @ coef
        return linear if self.offset is None else linear + self.offset


@dataclass(frozen=True)
class ByProducts:
    """A function of a block that takes only products of its `x`, and so may be given tables by `StoredRows.stack`."""

    compute: Callable[[Block], Array]

    def __call__(self, block: Block) -> Array:
        return self.compute(block)


def add(first: Any, second: Any) -> Any:
    """Merge the results of two blocks by `+`. Tuples, named or not, are added item by item, and None stays None."""
    if first is None:
        return None
    if not isinstance(first, tuple):
        return first + second
    sums = map(add, first, second)
    return tuple(sums) if type(first) is tuple else type(first)(*sums)


def pick(values: Array | None, rows: slice | Array) -> Array | None:
    """Return `values[rows]`, or None if there are no values."""
    return None if values is None else values[rows]


def dense(x: Matrix) -> Array:
    """Return a sparse matrix as an array, and an array as it is."""
    array: Array = x if isinstance(x, np.ndarray) else x.toarray()
    return array


def scale_rows(x: Matrix, by: Array) -> Matrix:
    """Multiply each row of a block's `x` by its number in `by`, in place unless it is tables, and return the result."""
    if isinstance(x, TableMatrix):
        return x.with_rows_times(by)
    if isinstance(x, np.ndarray):
        x *= by[:, None]
    else:
        x.data *= by[x.indices]
    return x


def shift_columns(x: Matrix, shift: Array | None) -> Matrix:
    """Subtract its shift from each column of a block's `x`, in place, and return `x`.

    A sparse column whose shift isn't zero must have an entry stored in every row.
    """
    if shift is None:
        return x
    if isinstance(x, np.ndarray):
        x -= shift
    elif isinstance(x, TableMatrix):
        np.subtract(x.plain, x.plain_shift(shift), out=x.plain)
    else:
        for column in shift.nonzero()[0]:
            x.data[x.indptr[column] : x.indptr[column + 1]] -= shift[column]
    return x


def shifted(x: Matrix, shift: Array | None) -> Matrix:
    """Return the columns less their shift, as `shift_columns` does, but leave `x` as it is.

    Here a sparse column may have gaps, as the dummy of a factor's commonest level does. The shift fills them.
    """
    if shift is None:
        return x
    if isinstance(x, np.ndarray):
        return x - shift
    if isinstance(x, TableMatrix):
        return replace(x, plain=x.plain - x.plain_shift(shift))
    rows, columns = x.shape[0], shift.nonzero()[0]
    if (np.diff(x.indptr)[columns] == rows).all():
        return shift_columns(x.copy(), shift)
    return sparse.csc_array(x - sparse.csc_array(np.ones((rows, 1))) @ sparse.csc_array(shift[None, :]))


def scratch_matrix(rows: int, columns: int, scratch: Array | None) -> Array:
    """Return an uninitialised column-major matrix, in the memory of `scratch` if there is any."""
    flat = np.empty(rows * columns) if scratch is None else scratch[: rows * columns]
    return flat.reshape(columns, rows).T


class CellRows(NamedTuple):
    """A design whose column j is `coding[cell, j]` times column `number_of_column[j]` of its `numbers`."""

    numbers: "Rows"  # dense, with a first column of ones; each row's cell is its code in the only grouping
    number_of_column: Array
    coding: Array


class Rows(ABC):
    """A design matrix with its response, weights and offset, which can be read in passes from first row to last."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""

    @property
    def sparse(self) -> bool:
        """Whether blocks hold sparse matrices."""
        return False

    @abstractmethod
    def fold(self, reduce: Callable[[Block], T], merge: Callable[[T, T], T] = add, shift: Array | None = None) -> T:
        """Reduce each block, with `shift` subtracted from its columns, and merge the results in row order.

        `reduce` may run in several threads at once. The response is left as it is: no origin is subtracted.
        """

    def centre(self) -> tuple[Array | None, float]:
        """Return the shift of the columns and the origin of the response, or None and zero without an intercept."""
        return None, 0.0

    def sample(self, size: int) -> "Rows | None":
        """Return `size` rows from all through the data, or None where that would take a pass."""
        return None

    def with_tables(self, exact: bool = False) -> "Rows":
        """Return the same rows for a caller that needs only products: `x` is a `TableMatrix` wherever that is faster.

        Their shift must be zero in every column that has a factor, as that of `centre` is. With `exact`, the tables
        have no contrasts but 0 and ±1, which multiply without rounding.
        """
        return self

    def without_tables(self) -> "Rows":
        """Return the same rows with `x` as a dense or sparse matrix. Rows that give such are returned themselves."""
        return self

    @property
    def has_tables(self) -> bool:
        """Whether blocks hold a `TableMatrix`."""
        return self.without_tables() is not self

    def by_cells(self) -> CellRows | None:
        """Return the design by the cells of all its factors, if that is known and the cells are few."""
        return None

    def select(self, columns: Array, fixed: Array | None = None) -> "Rows":
        """Return the same rows with other columns, without copying any.

        Args:
            columns: The positions of the columns to keep, or a matrix, for the new columns `x @ columns`.
            fixed: Coefficients of all the present columns, which are held fixed by adding `x @ fixed` to the offset.
        """
        return _SelectedColumns(self.without_tables(), columns, fixed)


@dataclass(frozen=True, eq=False)
class TabledRows(Rows):
    """The view that `Rows.with_tables` returns. A subclass supplies the `fold`."""

    rows: Rows

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.shape

    @property
    def sparse(self) -> bool:
        """Whether the cross-products are factorised as a sparse matrix."""
        return self.rows.sparse

    def centre(self) -> tuple[Array | None, float]:
        return self.rows.centre()

    def without_tables(self) -> Rows:
        return self.rows

    def by_cells(self) -> CellRows | None:
        return self.rows.by_cells()


class StoredRows(Rows):
    """Rows in memory, any of which can be had at once. A subclass supplies `shape`, `block` and `shiftable`."""

    @abstractmethod
    def block(self, rows: slice | Array, shift: Array | None = None, scratch: Array | None = None) -> Block:
        """Return these rows, with `shift` subtracted from the columns. A dense `x` may be built in `scratch`."""

    @property
    @abstractmethod
    def shiftable(self) -> Array | None:
        """The positions of the columns that gain from a shift, or None if column 0 is not an intercept."""

    def whole(self, shift: Array | None = None) -> Block:
        """Return all the rows as one block."""
        return self.block(slice(0, self.shape[0]), shift)

    def fold(self, reduce: Callable[[Block], T], merge: Callable[[T, T], T] = add, shift: Array | None = None) -> T:
        total, width = self.shape
        with np.errstate(all="ignore"):
            if total <= rows_per_block(width, self.sparse):
                stop_if_cancelled()
                return reduce(self.whole(shift))
            return fold_in_threads(
                lambda rows, scratch: reduce(self.block(rows, shift, scratch)), merge, self.shape, self.sparse
            )

    def stack(self, compute: Callable[[Block], Array]) -> Array:
        """Return a result for every row, given a function that computes those of one block."""
        rows = self.with_tables() if isinstance(compute, ByProducts) else self
        parts = rows.fold(lambda block: [compute(block)])
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def centre(self) -> tuple[Array | None, float]:
        columns = self.shiftable
        if columns is None:
            return None, 0.0
        total, width = self.shape
        block = self.block(rows_for_medians(total))
        values = np.empty((len(block.y), len(columns) + 1), order="F")
        values[:, :-1] = dense(block.x[:, columns])
        values[:, -1] = block.y if block.y.ndim == 1 else block.y[:, 0]
        if block.weights is not None:
            values = values[block.weights > 0]
        shift = np.zeros(width)
        if not len(values):
            return shift, 0.0
        medians = rounded_medians(values)
        shift[columns] = medians[:-1]
        return shift, float(medians[-1])

    def sample(self, size: int) -> Rows:
        block = self.block(systematic_sample(self.shape[0], size))
        return ArrayRows(*block)


@dataclass(frozen=True, eq=False)
class ArrayRows(StoredRows):
    """The rows of a matrix that exists whole. A dense first column of ones counts as an intercept."""

    x: Matrix
    y: Array
    weights: Array | None = None
    offset: Array | None = None
    groups: tuple[Array, ...] = ()

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.x.shape
        return rows, columns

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
        return Block(x, self.y[rows], weights=pick(self.weights, rows), offset=pick(self.offset, rows), groups=groups)


@dataclass(frozen=True, eq=False)
class _SelectedColumns(Rows):
    """The view that `Rows.select` returns. A shift is one of the new columns, so it is subtracted last."""

    rows: Rows
    columns: Array
    fixed: Array | None

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.shape[0], self.columns.shape[-1]

    @property
    def sparse(self) -> bool:
        return self.rows.sparse and self.columns.ndim == 1 and len(self.columns) > FEW_COLUMNS

    def fold(self, reduce: Callable[[Block], T], merge: Callable[[T, T], T] = add, shift: Array | None = None) -> T:
        # The function below may be sent to another process, so it must not refer to `self`, which holds the data.
        columns, fixed = self.columns, self.fixed
        stays_sparse = self.sparse

        def reduce_selected(block: Block) -> T:
            offset = block.offset if fixed is None else block.predictor(fixed)
            x = block.x[:, columns] if columns.ndim == 1 else block.x @ columns
            if not (stays_sparse or isinstance(x, TableMatrix)):
                x = np.asfortranarray(dense(x))
            return reduce(block._replace(x=shift_columns(x, shift), offset=offset))

        return self.rows.fold(reduce_selected, merge)

    def with_tables(self, exact: bool = False) -> Rows:
        are_distinct_columns = self.columns.ndim == 1 and len(np.unique(self.columns)) == len(self.columns)
        return replace(self, rows=self.rows.with_tables(exact)) if are_distinct_columns else self

    def without_tables(self) -> Rows:
        return replace(self, rows=self.rows.without_tables()) if self.rows.has_tables else self

    def centre(self) -> tuple[Array | None, float]:
        shift, origin = self.rows.centre()
        keeps_intercept = self.columns.ndim == 1 and len(self.columns) > 0 and self.columns[0] == 0
        if shift is None or not keeps_intercept:
            return None, 0.0
        return shift[self.columns], origin
