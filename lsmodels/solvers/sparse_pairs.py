"""Products of sparse rows with a dense symmetric matrix, of which only the lower triangle is read or written.

A short row touches the matrix only at the pairs of its entries, so those are listed. A long one is made dense, and
goes to the BLAS.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from lsmodels.common import Array
from lsmodels.solvers.threads import stop_if_cancelled

PAIR_COST = 200  # the operations that the BLAS does in the time of one listed pair
LISTED_PAIRS = 2**16  # at a time, so that they stay in the cache
DENSE_VALUES = 2**22  # of long rows that are made dense at a time: 32 MB


def row_costs(rows: sparse.csr_array) -> Array:
    """Return what each row costs in either product, in operations of the BLAS."""
    counts = np.diff(rows.indptr).astype(float)
    costs: Array = np.minimum(PAIR_COST * counts * (counts + 1) / 2, float(rows.shape[1]) ** 2)
    return costs


def subtract_gram(lower: Array, rows: sparse.csr_array) -> None:
    """Subtract rowsᵀ·rows from the column-major matrix `lower`, in place."""
    flat = lower.reshape(-1, order="F")
    is_long = _is_long(rows)
    for _, places, products in _pairs(rows, ~is_long):
        np.subtract.at(flat, places.ravel(), products.ravel())
    for _, columns in _dense_columns(rows, is_long):
        blas.dsyrk(-1.0, columns, beta=1.0, c=lower, lower=True, overwrite_c=True)


def quadratic_forms(lower: Array, rows: sparse.csr_array) -> Array:
    """Return xᵀMx for each row x, where the column-major `lower` holds M."""
    flat = lower.reshape(-1, order="F")
    is_long = _is_long(rows)
    one_sided = np.zeros(rows.shape[0])  # the sums over the triangle, with its diagonal
    for chosen, places, products in _pairs(rows, ~is_long):
        one_sided[chosen] = np.einsum("ij,ij->j", flat.take(places), products)
    for chosen, columns in _dense_columns(rows, is_long):
        one_sided[chosen] = np.einsum("ij,ij->j", columns, blas.dtrmm(1.0, lower, columns, lower=True))
    forms: Array = 2 * one_sided - rows.power(2) @ lower.diagonal()
    return forms


def _is_long(rows: sparse.csr_array) -> Array:
    is_long: Array = (row_costs(rows) >= rows.shape[1] ** 2) & (np.diff(rows.indptr) > 0)
    return is_long


def _pairs(rows: sparse.csr_array, wanted: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Yield some rows of one length, and the flat places and the products of their pairs, with a column each."""
    rows.sort_indices()
    counts = np.where(wanted, np.diff(rows.indptr), 0)
    by_count = np.argsort(counts, kind="stable")
    for alike in np.split(by_count, np.flatnonzero(np.diff(counts[by_count], prepend=0)))[1:]:
        count = counts[alike[0]]
        earlier, later = np.triu_indices(count)
        step = max(LISTED_PAIRS // len(later), 1)
        for start in range(0, len(alike), step):
            stop_if_cancelled()
            chosen = alike[start : start + step]
            entries = rows.indptr[chosen] + np.arange(count)[:, None]
            columns, values = rows.indices[entries].astype(np.intp), rows.data[entries]
            places = (columns * rows.shape[1]).take(earlier, axis=0)
            places += columns.take(later, axis=0)
            products = values.take(earlier, axis=0)
            products *= values.take(later, axis=0)
            yield chosen, places, products


def _dense_columns(rows: sparse.csr_array, wanted: Array) -> Iterator[tuple[Array, Array]]:
    """Yield some rows at a time, with their entries as the columns of a dense matrix."""
    positions = np.flatnonzero(wanted)
    step = max(DENSE_VALUES // max(rows.shape[1], 1), 1)
    for start in range(0, len(positions), step):
        stop_if_cancelled()
        chosen = positions[start : start + step]
        yield chosen, rows[chosen].toarray().T
