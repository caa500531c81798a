"""Some rows of the design matrix, dense or sparse, from the variables' numbers and codes.

Throughout, `values` has each variable's numbers, or for a factor its codes, by label, and `rows` picks from them.
`shift` has a number for each column, to be subtracted from it so that the column is roughly centred and the solver
loses fewer digits. It is zero for the intercept and for all terms with a factor, which so stay sparse.
"""

import functools
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from lsmodels.common import Array, Matrix
from lsmodels.design.coding import CodedVariable, Term
from lsmodels.solvers.rows import shift_columns
from lsmodels.solvers.sparse_products import row_products


def level_count(factor: CodedVariable) -> int:
    """Return how many levels a factor has."""
    if factor.matrix is not None:
        return len(factor.matrix)
    return factor.width if factor.reference is None else factor.width + 1


def coding_matrix(factor: CodedVariable) -> Array:
    """Return a factor's coding as a matrix of its levels by its columns."""
    return _dense_variable(factor, np.arange(level_count(factor))).T.astype(float)


def factor_columns(factors: Sequence[CodedVariable], codes: Mapping[str, Array], as_sparse: bool) -> Matrix:
    """Return the columns of the interaction of some factors, or of one, as an array or as a CSR matrix."""
    if as_sparse:
        return functools.reduce(row_products, (_sparse_variable(coded, codes[coded.label]) for coded in factors))
    return _dense_product(factors, codes, slice(None)).T.astype(float)


def fill_dense(
    out: Array, terms: Sequence[Term], values: Mapping[str, Array], rows: slice | Array, shift: Array | None
) -> None:
    """Write the rows into the column-major matrix `out`, each value once."""
    columns = out.T
    for term in terms:
        if not term.variables:
            columns[term.start] = 1.0
            continue
        first = term.variables[0]
        is_one_numeric_column = len(term.variables) == 1 and first.suffixes == ("",) and not first.is_factor
        if is_one_numeric_column:
            centre = 0.0 if shift is None else shift[term.start]
            np.subtract(values[first.label][rows], centre, out=columns[term.start])
        elif shift is None or term.has_factor:
            columns[term.start : term.stop] = _dense_product(term.variables, values, rows)
        else:
            span = slice(term.start, term.stop)
            np.subtract(_dense_product(term.variables, values, rows), shift[span, None], out=columns[span])


def _dense_product(variables: Sequence[CodedVariable], values: Mapping[str, Array], rows: slice | Array) -> Array:
    """Return the part of the matrix for a term of these variables, transposed: columns by rows."""
    first = variables[0]
    product = _dense_variable(first, values[first.label][rows])
    for coded in variables[1:]:
        columns = _dense_variable(coded, values[coded.label][rows])
        product = (columns[:, None, :] * product).reshape(len(columns) * len(product), columns.shape[1])
    return product


def _dense_variable(coded: CodedVariable, values: Array) -> Array:
    """Return a variable's columns by rows, from its numbers or codes. Dummies are booleans."""
    if not coded.is_factor:
        return values.T if values.ndim == 2 else values[None, :]
    if coded.matrix is not None:
        return coded.matrix.T[:, values]
    level_of_column = np.arange(coded.width)
    if coded.reference is not None:
        level_of_column[coded.reference :] += 1
    dummies: Array = level_of_column.astype(values.dtype)[:, None] == values
    return dummies


def entries_per_row(term: Term) -> float:
    """Return about how many of a term's columns aren't zero in a row."""
    entries = 1.0
    for coded in term.variables:
        if not coded.is_factor:
            entries *= coded.width
        elif coded.matrix is not None:
            entries *= np.mean((coded.matrix != 0).sum(axis=1))
    return entries


def sparse_block(
    row_count: int, terms: Sequence[Term], values: Mapping[str, Array], rows: slice | Array, shift: Array | None
) -> sparse.csc_array:
    """Return the rows as a CSC matrix. Columns without a factor are stored whole, zeros and all, for the shift."""
    entries: list[Array] = []
    row_numbers: list[Array] = []
    column_lengths: list[Array] = [np.zeros(1, dtype=np.int32)]  # with a zero first, their running sums are `indptr`
    every_row = np.arange(row_count, dtype=np.int32)
    for term in terms:
        if term.has_factor:
            of_variables = (_sparse_variable(coded, values[coded.label][rows]) for coded in term.variables)
            columns = functools.reduce(row_products, of_variables).tocsc()
            entries.append(columns.data)
            row_numbers.append(columns.indices)
            column_lengths.append(np.diff(columns.indptr))
        else:
            entries.append(
                _dense_product(term.variables, values, rows).ravel() if term.variables else np.ones(row_count)
            )
            row_numbers.extend(every_row for _ in range(term.width))
            column_lengths.append(np.full(term.width, row_count))
    indices = np.concatenate(row_numbers, dtype=np.int32)
    indptr = np.cumsum(np.concatenate(column_lengths), dtype=np.int32)
    block = sparse.csc_array((np.concatenate(entries), indices, indptr), (row_count, terms[-1].stop))
    block.has_sorted_indices = True
    return shift_columns(block, shift)


def _sparse_variable(coded: CodedVariable, values: Array) -> sparse.csr_array:
    """Return a variable's rows by columns, from its numbers or codes."""
    if not coded.is_factor:
        return sparse.csr_array(values.reshape(len(values), coded.width))
    if coded.matrix is not None:
        return sparse.csr_array(coded.matrix)[values]
    if coded.reference is None:
        indptr = np.arange(len(values) + 1)
        columns = values
    else:
        has_dummy = values != coded.reference
        indptr = np.concatenate([[0], np.cumsum(has_dummy)])
        codes = values[has_dummy]
        columns = codes - (codes > coded.reference)  # the levels after the reference move up by one
    ones = np.ones(len(columns))
    return sparse.csr_array((ones, columns.astype(np.int32), indptr.astype(np.int32)), (len(values), coded.width))
