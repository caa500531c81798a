"""A design that the user gives as a matrix: dense, sparse, or a LinearOperator."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from lsmodels.common import Array, Matrix, agree, counted, joined, listing
from lsmodels.design.data.alignment import UserColumn, aligned, same_labels
from lsmodels.design.data.arrays import as_matrix, as_vector, column_names, is_operator
from lsmodels.design.data.arrow import is_arrow_table
from lsmodels.design.data.deferred import read_all
from lsmodels.design.data.intake import private_frame
from lsmodels.design.data.table import Table
from lsmodels.design.interface import InMemoryDesign, RowCounts
from lsmodels.errors import DataError
from lsmodels.solvers.rows import ArrayRows, Block, add, pick

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class MatrixDesign(ArrayRows, InMemoryDesign):
    """The design of a matrix. An operator can't be cut into blocks or shifted, so it is always one block as it is."""

    names: tuple[str, ...] = ()
    row_counts: RowCounts = RowCounts(0)
    labels: pd.Index | None = None  # of the rows
    plain: "MatrixDesign | None" = None  # the user's rows, where these are whitened by a noise covariance

    recipe = None
    request = None
    positions = None

    @property
    def is_operator(self) -> bool:
        return is_operator(self.x)

    @property
    def correlated(self) -> bool:
        return self.plain is not None

    @property
    def index(self) -> pd.Index:
        return super().index if self.labels is None else self.labels

    @property
    def shiftable(self) -> Array | None:
        return None if self.is_operator else super().shiftable

    def whole(self, shift: Array | None = None) -> Block:
        return Block(self.x, self.y, self.weights, self.offset) if self.is_operator else super().whole(shift)

    def fold(self, reduce: Callable[[Block], T], merge: Callable[[T, T], T] = add, shift: Array | None = None) -> T:
        return reduce(self.whole()) if self.is_operator else super().fold(reduce, merge, shift)

    def per_row(
        self, compute: Callable[[Block], Array], names: str | Sequence[str], *, beside: bool = False
    ) -> pd.Series | pd.DataFrame:
        """Compute a result for each of the user's rows, rather than for the whitened ones."""
        if self.plain is not None:
            return self.plain.per_row(compute, names, beside=beside)
        return super().per_row(compute, names, beside=beside)

    def take(self, rows: Array) -> "MatrixDesign":
        if self.correlated:
            raise DataError("the rows of a fit with cov= are correlated, so they can't be resampled or left out")
        if self.is_operator:
            raise DataError("rows can't be taken from a LinearOperator; pass a sparse matrix")
        weights = pick(self.weights, rows)
        return MatrixDesign(
            x=self.x[rows],
            y=self.y[rows],
            weights=weights,
            offset=pick(self.offset, rows),
            names=self.names,
            row_counts=RowCounts.of(len(rows), weights),
            labels=self.index[rows],
        )

    def clustered(self, keys: Sequence[UserColumn]) -> "MatrixDesign":
        """Return the design with the codes of each set of cluster labels, and without the rows that lack a label."""
        frame = pd.DataFrame(index=self.index)
        table = Table(frame, {str(position): aligned(key, frame, "by") for position, key in enumerate(keys)})
        clusters = [table.factor(name).codes for name in table.extra]
        used = np.flatnonzero(np.min(clusters, axis=0) >= 0)
        unlabelled = len(self.y) - len(used)
        design = self.take(used) if unlabelled else self
        row_counts = replace(design.row_counts, dropped=self.row_counts.dropped + unlabelled)
        return replace(design, groups=tuple(codes[used] for codes in clusters), row_counts=row_counts)


def matrix_design(a: object, b: object, weights: object, names: Sequence[str] | None) -> MatrixDesign:
    """Return the design for the arguments of `lstsq`.

    The rows have the labels of `a` if it is a pandas frame, and a Series is then matched with them. Otherwise they have
    those of `b`, and the weights go by label only if they have just the same ones.
    """
    index_of_a = a.index if isinstance(a, pd.DataFrame) else None
    a_has_labels = index_of_a is not None
    if is_arrow_table(a):
        a = read_all(private_frame(a))
    x = as_matrix(a, "a")
    if index_of_a is not None:
        index = index_of_a
    elif isinstance(b, pd.Series):
        index = b.index
    else:
        index = pd.RangeIndex(x.shape[0])
    if len(index) != x.shape[0] or 0 in x.shape:
        raise DataError(
            f"a has shape {x.shape} and b has {counted(len(index), 'row')}; they need the same number of rows, "
            "and a can't be empty"
        )
    y = as_vector(b, index, "b", align=a_has_labels)
    weight_values = None
    if weights is not None:
        by_label = a_has_labels or (isinstance(b, pd.Series) and _has_labels(weights, index))
        weight_values = as_vector(weights, index, "weights", align=by_label)
    names = column_names(names, a, x.shape[1])

    _check_finite_vector(y, "b", index)
    if weight_values is not None:
        _check_finite_vector(weight_values, "weights", index)
    if not is_operator(x):
        _check_finite_matrix(x, names, index)
    if weight_values is not None and ((weight_values < 0).any() or not weight_values.any()):
        raise DataError(f"weights can't be negative or all zero; see row {index[weight_values.argmin()]}")
    row_counts = RowCounts.of(len(y), weight_values)
    return MatrixDesign(x, y, weights=weight_values, names=names, row_counts=row_counts, labels=index)


def _has_labels(values: object, index: pd.Index) -> bool:
    """Return whether this is a Series with exactly the labels of `index`, in any order."""
    return isinstance(values, pd.Series) and same_labels(values.index, index)


def _check_finite_vector(values: Array, name: str, index: pd.Index) -> None:
    is_finite = np.isfinite(values)
    if not is_finite.all():
        row = is_finite.argmin()
        raise DataError(f"{name} is {values[row]} in row {index[row]}; drop or correct that row")


def _check_finite_matrix(x: Matrix, names: Sequence[str], index: pd.Index) -> None:
    if np.isfinite(x.data if sparse.issparse(x) else x).all():
        return
    entries = sparse.coo_array(x)
    first = np.isfinite(entries.data).argmin()
    raise DataError(
        f"column {names[entries.col[first]]!r} of a is {entries.data[first]} in row {index[entries.row[first]]}"
    )


def new_matrix_rows(data: object, names: tuple[str, ...], offset: object, weights: object) -> MatrixDesign:
    """Return the design of rows to predict, for a fit to a matrix whose columns have these names."""
    has_labels = isinstance(data, pd.DataFrame)
    data = _columns_by_name(data, names)
    x = as_matrix(data, "newdata")
    if isinstance(x, np.ndarray) and len(names) > 1 and x.shape[1] == 1 and np.asarray(data).ndim == 1:
        x = x.T  # a vector is one row here
    if x.shape[1] != len(names):
        raise DataError(
            f"newdata has {counted(x.shape[1], 'column')}, but the fit has {len(names):,}: {listing(names)}"
        )
    index = data.index if isinstance(data, pd.DataFrame) else pd.RangeIndex(x.shape[0])

    def optional_vector(values: object, name: str) -> Array | None:
        if values is None:
            return None
        return as_vector(values, index, name, align=has_labels and _has_labels(values, index))

    return MatrixDesign(
        x=x,
        y=np.zeros(len(index)),
        weights=optional_vector(weights, "weights"),
        offset=optional_vector(offset, "offset"),
        names=names,
        row_counts=RowCounts(len(index)),
        labels=index,
    )


def _columns_by_name(data: object, names: tuple[str, ...]) -> object:
    """Return the fit's columns of a table that has their names, and any other data with its columns as they stand."""
    if isinstance(data, pd.Series) and len(names) > 1 and set(names) <= set(data.index):  # one row
        data = data.to_frame().T
    elif is_arrow_table(data) or isinstance(data, Mapping):
        data = private_frame(data, names)
    if not isinstance(data, pd.DataFrame):
        return data
    given = tuple(map(str, data.columns))
    if given != names and set(names) <= set(given):
        return read_all(data.rename(columns=str)[list(names)])
    if len(given) == len(names):
        is_misplaced = (name in names and name != expected for name, expected in zip(given, names, strict=True))
        if any(is_misplaced):
            absent = [repr(name) for name in names if name not in given]
            raise DataError(
                f"newdata lacks the {agree(absent, 'column')} {joined(absent)}, and its other columns are not in the "
                "fit's order; name its columns as in the fit"
            )
    return read_all(data)
