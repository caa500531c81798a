"""Some rows of the design matrix, dense or sparse, from the variables' columns and codes."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from lsmodels.common import Array, Matrix
from lsmodels.design.coding import Part, Term
from lsmodels.solvers.rows import shift_columns
from lsmodels.solvers.sparse_products import row_products


def _dummy_levels(part: Part) -> Array:
    levels = np.arange(part.width)
    if part.reference is not None:
        levels[part.reference :] += 1
    return levels


def coding_matrix(part: Part) -> Array:
    """Of a factor: its levels by its columns."""
    levels = len(part.matrix) if part.matrix is not None else part.width + (part.reference is not None)
    return _dense_part(part, np.arange(levels)).T.astype(float)


def _dense_part(part: Part, values: Array) -> Array:
    """Columns by rows."""
    if not part.factor:
        return values.T if values.ndim == 2 else values[None, :]
    if part.matrix is not None:
        return part.matrix.T[:, values]
    return _dummy_levels(part).astype(values.dtype)[:, None] == values


def _dense_term(term: Term, values: Mapping[str, Array], rows: slice | Array) -> Array:
    product = _dense_part(term.parts[0], values[term.parts[0].variable][rows])
    for part in term.parts[1:]:
        other = _dense_part(part, values[part.variable][rows])
        product = (other[:, None, :] * product).reshape(len(other) * len(product), other.shape[1])
    return product


def fill_dense(
    out: Array, terms: Sequence[Term], values: Mapping[str, Array], rows: slice | Array, shift: Array | None
) -> None:
    """Write the rows into the column-major matrix `out`, each value once."""
    columns = out.T
    for term in terms:
        parts = term.parts
        if not parts:
            columns[term.start] = 1.0
        elif len(parts) == 1 and parts[0].suffixes == ("",) and not parts[0].factor:
            np.subtract(
                values[parts[0].variable][rows], 0.0 if shift is None else shift[term.start], columns[term.start]
            )
        elif shift is None or any(part.factor for part in parts):
            columns[term.start : term.stop] = _dense_term(term, values, rows)
        else:
            np.subtract(
                _dense_term(term, values, rows), shift[term.start : term.stop, None], columns[term.start : term.stop]
            )


def entries_per_row(term: Term) -> float:
    count = 1.0
    for part in term.parts:
        count *= (
            part.width if not part.factor else 1 if part.matrix is None else np.mean((part.matrix != 0).sum(axis=1))
        )
    return count


def _sparse_part(part: Part, values: Array) -> Matrix:
    if not part.factor:
        return sparse.csr_array(values.reshape(len(values), part.width))
    if part.matrix is not None:
        return sparse.csr_array(part.matrix)[values]
    if part.reference is None:
        ends, at = np.arange(len(values) + 1), values
    else:
        present = values != part.reference
        ends, at = np.concatenate([[0], np.cumsum(present)]), values[present]
        at = at - (at > part.reference)
    return sparse.csr_array((np.ones(len(at)), at.astype(np.int32), ends.astype(np.int32)), (len(values), part.width))


def sparse_block(
    count: int, terms: Sequence[Term], values: Mapping[str, Array], rows: slice | Array, shift: Array | None
) -> Matrix:
    """The rows as a CSC matrix. Columns without a factor in them are stored whole, zeros and all."""
    data, indices, lengths = [], [], [np.zeros(1, dtype=np.int32)]
    every_row = np.arange(count, dtype=np.int32)
    for term in terms:
        if any(part.factor for part in term.parts):
            pieces = (_sparse_part(part, values[part.variable][rows]) for part in term.parts)
            columns = functools.reduce(row_products, pieces).tocsc()
            data.append(columns.data)
            indices.append(columns.indices)
            lengths.append(np.diff(columns.indptr))
        else:
            data.append(_dense_term(term, values, rows).ravel() if term.parts else np.ones(count))
            indices += [every_row] * (term.stop - term.start)
            lengths.append(np.full(term.stop - term.start, count))
    parts = (
        np.concatenate(data),
        np.concatenate(indices, dtype=np.int32),
        np.cumsum(np.concatenate(lengths), dtype=np.int32),
    )
    block = sparse.csc_array(parts, (count, terms[-1].stop))
    block.has_sorted_indices = True
    return shift_columns(block, shift)
