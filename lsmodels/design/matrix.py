"""A design that the user gives as a matrix: dense, sparse, or a LinearOperator."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from lsmodels.common import Array, Matrix, counted, listing
from lsmodels.design import times
from lsmodels.design.alignment import aligned, same_labels
from lsmodels.design.columns import read_column
from lsmodels.design.deferred import read_all, speaks_arrow
from lsmodels.design.intake import private_frame, refuse_file
from lsmodels.design.interface import InMemoryDesign, RowCounts
from lsmodels.design.table import Table
from lsmodels.errors import DataError
from lsmodels.solvers.rows import ArrayRows, Block, add, pick

T = TypeVar("T")


def is_operator(a: Any) -> bool:
    return hasattr(a, "matvec") and hasattr(a, "rmatvec")


@dataclass(frozen=True, eq=False)
class MatrixDesign(ArrayRows, InMemoryDesign):
    names: tuple[str, ...] = ()
    row_counts: RowCounts = RowCounts(0)
    labels: pd.Index | None = None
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
        return None if is_operator(self.x) else super().shiftable

    def whole(self, shift: Array | None = None) -> Block:
        return Block(self.x, self.y, self.weights, self.offset) if is_operator(self.x) else super().whole(shift)

    def fold(self, reduce: Callable[[Block], T], merge: Callable[[T, T], T] = add, shift: Array | None = None) -> T:
        return reduce(self.whole()) if is_operator(self.x) else super().fold(reduce, merge, shift)

    def per_row(self, compute: Callable[[Block], Array], names: str | Sequence[str], *, beside: bool = False) -> Any:
        return InMemoryDesign.per_row(self.plain or self, compute, names, beside=beside)

    def take(self, rows: Array) -> "MatrixDesign":
        if self.plain is not None:
            raise DataError("the rows of a fit with cov= are correlated, so they can't be resampled or left out")
        if is_operator(self.x):
            raise DataError("rows can't be taken from a LinearOperator; pass a sparse matrix")
        weights = pick(self.weights, rows)
        return MatrixDesign(
            self.x[rows],
            self.y[rows],
            weights,
            pick(self.offset, rows),
            (),
            self.names,
            RowCounts.of(len(rows), weights),
            self.index[rows],
        )

    def clustered(self, keys: Sequence[Any]) -> "MatrixDesign":
        """With cluster codes, and without the rows that have none."""
        frame = pd.DataFrame(index=self.index)
        table = Table(frame, {str(at): aligned(key, frame, "by") for at, key in enumerate(keys)})
        groups = [table.factor(name).codes for name in table.extra]
        used = np.flatnonzero(np.min(groups, axis=0) >= 0)
        design = self if len(used) == len(self.y) else self.take(used)
        row_counts = replace(design.row_counts, dropped=self.row_counts.dropped + len(self.y) - len(used))
        return replace(design, groups=tuple(codes[used] for codes in groups), row_counts=row_counts)


def _with_days(values: Any) -> Any:
    if isinstance(values, pd.DataFrame):
        if not any(dtype.kind in "Mm" for dtype in values.dtypes):
            return values
        return pd.DataFrame({at: _with_days(values.iloc[:, at]) for at in range(values.shape[1])})
    if isinstance(values, np.ndarray | pd.Series | pd.Index) and values.dtype.kind in "Mm":
        column = pd.Series(values.ravel() if isinstance(values, np.ndarray) else values)
        return times.days(read_column(column, "", [])).reshape(values.shape)
    return values


def as_numbers(values: Any, name: str) -> Array:
    """A private float64 copy. Dates and durations count in days, as in a formula."""
    refuse_file(values, name)
    try:
        values = _with_days(values)
        if np.iscomplexobj(values):
            raise TypeError("it is complex")
        if isinstance(values, pd.Series | pd.DataFrame):
            return values.to_numpy(dtype=float, na_value=np.nan, copy=True)
        return (
            np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else np.array(values, dtype=float)
        )
    except (TypeError, ValueError) as problem:
        raise DataError(f"{name} must hold real numbers: {problem}") from None


def as_matrix(a: Any, name: str) -> Matrix:
    if is_operator(a):
        return aslinearoperator(a)
    if sparse.issparse(a):
        if a.dtype.kind == "c" or a.ndim != 2:
            raise DataError(f"{name} must be a matrix of real numbers")
        matrix = sparse.csr_array(a, dtype=float, copy=True)
        matrix.sum_duplicates()
        return matrix
    matrix = as_numbers(a, name)
    if matrix.ndim not in (1, 2):
        raise DataError(f"{name} must be a matrix, but has {matrix.ndim} dimensions")
    return matrix if matrix.ndim == 2 else matrix[:, None]


def as_vector(values: Any, index: pd.Index, name: str, *, align: bool = False) -> Array:
    if align and isinstance(values, pd.Series):
        values = aligned(values, pd.DataFrame(index=index), name)
    vector = as_numbers(values.toarray() if sparse.issparse(values) else values, name)
    if vector.shape not in ((len(index),), (len(index), 1)):
        raise DataError(f"{name} needs one number for each of the {len(index):,} rows, but has shape {vector.shape}")
    return vector.ravel()


def column_names(names: Sequence[str] | None, a: Any, width: int) -> tuple[str, ...]:
    if names is None:
        return tuple(map(str, a.columns)) if isinstance(a, pd.DataFrame) else tuple(f"x{at}" for at in range(width))
    if isinstance(names, str) or len(names) != width:
        raise DataError(f"names needs one name for each of the {counted(width, 'column')}")
    return tuple(map(str, names))


def _has_labels(values: Any, index: pd.Index) -> bool:
    return isinstance(values, pd.Series) and same_labels(values.index, index)


def matrix_design(a: Any, b: Any, weights: Any, names: Sequence[str] | None) -> MatrixDesign:
    labelled = isinstance(a, pd.DataFrame)
    if speaks_arrow(a):
        a = read_all(private_frame(a))
    x = as_matrix(a, "a")
    index = a.index if labelled else b.index if isinstance(b, pd.Series) else pd.RangeIndex(x.shape[0])
    if len(index) != x.shape[0] or not min(x.shape):
        raise DataError(
            f"a has shape {x.shape} and b has {len(index):,} rows; they need the same rows, and at least one"
        )
    y = as_vector(b, index, "b", align=labelled)
    by_label = labelled or (isinstance(b, pd.Series) and _has_labels(weights, index))
    w = None if weights is None else as_vector(weights, index, "weights", align=by_label)
    named = column_names(names, a, x.shape[1])
    for name, values in (("b", y), ("weights", w)):
        if values is not None and not (fine := np.isfinite(values)).all():
            raise DataError(
                f"{name} is {values[fine.argmin()]} in row {index[fine.argmin()]}; drop or correct that row"
            )
    if not is_operator(x) and not np.isfinite(x.data if sparse.issparse(x) else x).all():
        entries = sparse.coo_array(x)
        at = np.isfinite(entries.data).argmin()
        raise DataError(f"column {named[entries.col[at]]!r} of a is {entries.data[at]} in row {index[entries.row[at]]}")
    if w is not None and ((w < 0).any() or not w.any()):
        raise DataError(f"weights can't be negative or all zero; see row {index[w.argmin()]}")
    return MatrixDesign(x, y, w, None, (), named, RowCounts.of(len(y), w), index)


def _by_name(data: Any, names: tuple[str, ...]) -> Any:
    """The fit's columns of a table that has their names, and otherwise all of its columns as they stand."""
    if isinstance(data, pd.Series) and len(names) > 1 and set(names) <= set(data.index):  # one row
        data = data.to_frame().T
    elif speaks_arrow(data) or isinstance(data, Mapping):
        data = private_frame(data, names)
    if not isinstance(data, pd.DataFrame):
        return data
    found = tuple(map(str, data.columns))
    if found != names and set(names) <= set(found):
        return read_all(data.rename(columns=str)[list(names)])
    if len(found) == len(names) and any(own != name and own in names for own, name in zip(found, names, strict=True)):
        absent = [repr(name) for name in names if name not in found]
        raise DataError(f"newdata lacks the column {listing(absent)}, and has the fit's others in other places")
    return read_all(data)


def new_matrix_rows(data: Any, names: tuple[str, ...], offset: Any, weights: Any) -> MatrixDesign:
    """Rows to predict."""
    labelled, data = isinstance(data, pd.DataFrame), _by_name(data, names)
    x = as_matrix(data, "newdata")
    if isinstance(x, np.ndarray) and np.ndim(data) == 1 and len(names) > 1:
        x = x.T
    if x.shape[1] != len(names):
        raise DataError(
            f"newdata has {counted(x.shape[1], 'column')}, but the fit has {len(names):,}: {listing(names)}"
        )
    index = data.index if isinstance(data, pd.DataFrame) else pd.RangeIndex(x.shape[0])
    w, o = (
        None if values is None else as_vector(values, index, name, align=labelled and _has_labels(values, index))
        for name, values in (("weights", weights), ("offset", offset))
    )
    return MatrixDesign(x, np.zeros(len(index)), w, o, (), names, RowCounts(len(index)), index)
