"""Products of sparse blocks."""

import numpy as np
from scipy import sparse

from lsmodels.common import Array, Matrix


def _runs(x: Matrix, chosen: Array) -> tuple[Array, Array]:
    """The entries and row numbers of some columns; views, where the columns are neighbours."""
    edges = x.indptr[np.flatnonzero(np.diff(chosen, prepend=False, append=False))].reshape(-1, 2)
    parts = [[values[start:stop] for start, stop in edges] for values in (x.data, x.indices)]
    data, rows = (runs[0] if len(runs) == 1 else np.concatenate(runs) for runs in parts)
    return data, rows


def sparse_gram(x: Matrix) -> Matrix:
    """xᵀx, with the BLAS for the columns that are stored whole."""
    x = x if sparse.issparse(x) and x.format == "csc" else sparse.csc_array(x)
    counts = np.diff(x.indptr)
    whole = counts == x.shape[0]
    if not (x.shape[0] and whole.any()):
        return sparse.csc_array(x.T @ x)
    x.sort_indices()
    columns, at = _runs(x, whole)[0].reshape(-1, x.shape[0]), np.flatnonzero(whole)
    if whole.all():
        return sparse.csc_array(columns @ columns.T)
    starts = np.append(0, np.cumsum(counts * ~whole)).astype(x.indptr.dtype)
    rest = sparse.csr_array((*_runs(x, ~whole), starts), x.shape[::-1])  # transposed, and empty in the whole columns
    half = np.array([rest @ column for column in columns])
    half[:, at] = columns @ columns.T / 2
    starts = np.append(0, np.cumsum(whole * x.shape[1]))
    half = sparse.csr_array((half.ravel(), np.tile(np.arange(x.shape[1]), len(at)), starts), (x.shape[1],) * 2)
    if rest.nnz <= x.shape[0] and np.bincount(rest.indices, minlength=1).max() <= 1:  # the levels of a single factor
        squares = sparse.csr_array((rest.data**2, rest.indices, rest.indptr), rest.shape).sum(axis=1)
        return sparse.csc_array(half + half.T + sparse.diags_array(squares))
    return sparse.csc_array(half + half.T + rest @ rest.T)


def row_products(first: Matrix, second: Matrix) -> Matrix:
    """Row by row, all products of the entries of two CSR matrices; the first one's column varies fastest."""
    width, count = np.diff(first.indptr), np.diff(second.indptr)
    runs = np.repeat(width, count)  # one for each entry of `second`
    at = np.arange(runs.sum()) - np.repeat(np.cumsum(runs) - runs - np.repeat(first.indptr[:-1], count), runs)
    columns = first.indices[at] + np.repeat(first.shape[1] * second.indices.astype(np.int64), runs)
    parts = (
        first.data[at] * np.repeat(second.data, runs),
        columns,
        np.append(0, np.cumsum(width * count.astype(np.int64))),
    )
    return sparse.csr_array(parts, (first.shape[0], first.shape[1] * second.shape[1]))
