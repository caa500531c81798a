"""Products of sparse blocks, in forms that suit a design matrix."""

import numpy as np
from scipy import sparse

from lsmodels.common import Array, Matrix


def sparse_gram(x: Matrix) -> sparse.csc_array:
    """Return the cross-products xᵀx.

    A design's numeric columns are full, with an entry stored in every row. A sparse product is slow on those, so they
    go to the BLAS.
    """
    if not (sparse.issparse(x) and x.format == "csc"):
        x = sparse.csc_array(x)
    rows, width = x.shape
    counts = np.diff(x.indptr)
    is_full = counts == rows
    if not (rows and is_full.any()):
        return sparse.csc_array(x.T @ x)

    # From here on the columns are held as rows. `others` has all of them, but is empty in the full ones.
    x.sort_indices()
    full = _in_columns(x.data, x.indptr, is_full).reshape(-1, rows)
    if is_full.all():
        return sparse.csc_array(full @ full.T)
    entries = _in_columns(x.data, x.indptr, ~is_full)
    entry_rows = _in_columns(x.indices, x.indptr, ~is_full)
    starts = _starts(np.where(is_full, 0, counts)).astype(x.indptr.dtype)
    others = sparse.csr_array((entries, entry_rows, starts), (width, rows))

    half = _half_of_full_products(full, others, is_full)
    return sparse.csc_array(_products_among(others) + (half + half.T))


def _starts(counts: Array) -> Array:
    """Return the `indptr` of a compressed matrix whose rows or columns have these numbers of entries."""
    return np.append(0, np.cumsum(counts))


def _in_columns(values: Array, indptr: Array, chosen: Array) -> Array:
    """Return the part of a CSC matrix's `data` or `indices` in the chosen columns: a view, if those are neighbours."""
    changes = np.flatnonzero(np.diff(chosen, prepend=False, append=False))
    runs = [values[start:stop] for start, stop in indptr[changes].reshape(-1, 2)]
    return runs[0] if len(runs) == 1 else np.concatenate(runs)


def _half_of_full_products(full: Array, others: sparse.csr_array, is_full: Array) -> sparse.csr_array:
    """Return a matrix H such that H + Hᵀ holds every cross-product in which a full column takes part."""
    width = len(is_full)
    products = np.array([others @ column for column in full])
    products[:, np.flatnonzero(is_full)] = full @ full.T / 2
    columns = np.tile(np.arange(width), len(full))
    return sparse.csr_array((products.ravel(), columns, _starts(np.where(is_full, width, 0))), (width, width))


def _products_among(columns: sparse.csr_array) -> Matrix:
    """Return the cross-products of sparse columns, which are given as rows."""
    never_meet = columns.nnz <= columns.shape[1] and np.bincount(columns.indices, minlength=1).max() <= 1
    if never_meet:  # as with the levels of a single factor
        squares = sparse.csr_array((columns.data**2, columns.indices, columns.indptr), columns.shape)
        return sparse.diags_array(squares.sum(axis=1))
    return columns @ columns.T


def row_products(first: sparse.csr_array, second: sparse.csr_array) -> sparse.csr_array:
    """Return, row by row, all products of an entry of `first` with one of `second`, as in an interaction.

    The product of columns i and j is column i + j·(the width of `first`), so the first one's column varies fastest.
    """
    rows, first_width = first.shape
    first_counts = np.diff(first.indptr)
    second_counts = np.diff(second.indptr)

    # Each entry of `second` gives a run of products, one with each entry of `first` in the same row.
    run_lengths = np.repeat(first_counts, second_counts)
    run_starts = np.cumsum(run_lengths) - run_lengths
    starts_in_first = np.repeat(first.indptr[:-1], second_counts)
    in_first = np.arange(run_lengths.sum()) - np.repeat(run_starts - starts_in_first, run_lengths)

    columns = first.indices[in_first] + np.repeat(first_width * second.indices.astype(np.int64), run_lengths)
    products = first.data[in_first] * np.repeat(second.data, run_lengths)
    starts = _starts(first_counts * second_counts.astype(np.int64))
    return sparse.csr_array((products, columns, starts), (rows, first_width * second.shape[1]))
