"""The user's matrices and vectors, of whatever library, as private arrays of float64."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from lsmodels.common import Array, Matrix, each_of
from lsmodels.design.data import times
from lsmodels.design.data.alignment import aligned, size_in_words
from lsmodels.design.data.columns import read_column
from lsmodels.design.data.intake import refuse_file
from lsmodels.errors import DataError
from lsmodels.solvers.rows import dense


def is_operator(a: object) -> bool:
    """Return whether this is a matrix that is known only by its products with vectors, as a LinearOperator is."""
    return hasattr(a, "matvec") and hasattr(a, "rmatvec")


def as_matrix(a: object, name: str) -> Matrix:
    """Return the argument `name` as a LinearOperator, a CSR matrix or a dense one. A vector is one column."""
    if is_operator(a):
        return aslinearoperator(a)
    if sparse.issparse(a):
        return _as_sparse(a, name)
    matrix = _as_numbers(a, name)
    if matrix.ndim not in (1, 2):
        raise DataError(f"{name} must be a matrix, but has {matrix.ndim} dimensions")
    return matrix if matrix.ndim == 2 else matrix[:, None]


def as_vector(values: object, index: pd.Index, name: str, *, align: bool = False) -> Array:
    """Return the argument `name` as a number for each row of `index`. With `align`, a Series is matched by label."""
    if align and isinstance(values, pd.Series):
        values = aligned(values, pd.DataFrame(index=index), name)
    vector = _as_numbers(dense(values) if sparse.issparse(values) else values, name)
    if vector.shape not in ((len(index),), (len(index), 1)):
        raise DataError(f"{name} needs one number for {each_of(len(index), 'row')}, but {size_in_words(vector.shape)}")
    return vector.ravel()


def column_names(names: Sequence[str] | None, a: object, width: int) -> tuple[str, ...]:
    """Return the names of the columns of `a`: those given, or else those of a frame, or else x0, x1 and so on."""
    if names is not None:
        if isinstance(names, str) or len(names) != width:
            raise DataError(f"names must be a list with one name for {each_of(width, 'column')}")
        return tuple(map(str, names))
    if isinstance(a, pd.DataFrame):
        return tuple(map(str, a.columns))
    return tuple(f"x{column}" for column in range(width))


def _as_sparse(a: sparse.sparray, name: str) -> sparse.csr_array:
    if a.dtype.kind == "c" or a.ndim != 2:
        raise DataError(f"{name} must be a matrix of real numbers")
    matrix = sparse.csr_array(a, dtype=float, copy=True)
    matrix.sum_duplicates()
    return matrix


def _as_numbers(values: object, name: str) -> Array:
    """Return a float64 copy, with NaN for what is missing or masked."""
    refuse_file(values, name)
    try:
        return _as_floats(_with_times_as_days(values))
    except (TypeError, ValueError) as problem:
        raise DataError(f"{name} must hold real numbers: {problem}") from None


def _as_floats(values: Array | pd.Series | pd.DataFrame) -> Array:
    if np.iscomplexobj(values):
        raise TypeError("it is complex")
    floats: Array
    if isinstance(values, pd.Series | pd.DataFrame):
        floats = values.to_numpy(dtype=float, na_value=np.nan, copy=True)
    elif np.ma.isMaskedArray(values):
        floats = np.ma.filled(values.astype(float), np.nan)
    else:
        floats = np.array(values, dtype=float)
    return floats


def _with_times_as_days(values: object) -> object:
    """Return an array or frame with its dates and durations counted in days, as in a formula."""
    if isinstance(values, pd.DataFrame):
        if not any(dtype.kind in "Mm" for dtype in values.dtypes):
            return values
        return pd.DataFrame({column: _with_times_as_days(values.iloc[:, column]) for column in range(values.shape[1])})
    if isinstance(values, (np.ndarray, pd.Series, pd.Index)) and values.dtype.kind in "Mm":
        flat = pd.Series(values.ravel() if isinstance(values, np.ndarray) else values)
        return times.days(read_column(flat, name="", notes=[])).reshape(values.shape)
    return values
