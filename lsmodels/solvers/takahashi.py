"""M = (L D Lᵀ)⁻¹ where L has entries, and nowhere else: the partial inversion of Takahashi, Fagan and Chin (1973).

In the frontal form of Neumaier and Groeneveld (1998): for a block J of columns, with S the later rows that it touches,

    W = L_SJ L_JJ⁻¹,    M_SJ = −M_SS W,    M_JJ = L_JJ⁻ᵀ D_J⁻¹ L_JJ⁻¹ − Wᵀ M_SJ

and M_SS is part of the dense front (J ∪ S) of the block that holds the first row of S. Any division into consecutive
blocks gives the right answer. Blocks that follow the elimination tree keep the fronts small, and blocks of some tens of
columns let the BLAS do the work.
"""

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dtrtri

from lsmodels.common import Array, Matrix
from lsmodels.solvers.threads import serial_blas, stop_if_cancelled

BLOCK_COLUMNS = 64


def _blocks(lower: Matrix) -> Array:
    """For each column, the last column of its block: a piece of the elimination tree, or pieces with one parent."""
    count = lower.shape[0]
    own = np.repeat(np.arange(count, dtype=lower.indices.dtype), np.diff(lower.indptr))
    parents = np.minimum.reduceat(np.where(lower.indices > own, lower.indices, count), lower.indptr[:-1]).tolist()
    sizes, joins = [1] * count + [BLOCK_COLUMNS], list(range(count))
    waiting: dict[int, int] = {}
    for column, parent in enumerate(parents):
        if sizes[parent] + sizes[column] <= BLOCK_COLUMNS:
            joins[column] = parent
            sizes[parent] += sizes[column]
            continue
        sibling = waiting.get(parent)
        if sibling is not None and sizes[sibling] + sizes[column] <= BLOCK_COLUMNS:
            joins[sibling] = column
            sizes[column] += sizes[sibling]
        waiting[parent] = column
    last = np.array(joins)
    while not np.array_equal(further := last[last], last):
        last = further
    return last if (last[lower.indices] >= last[own]).all() else np.arange(count) // BLOCK_COLUMNS  # entries cancelled


def partial_inverse(lower: Matrix, pivots: Array) -> Matrix:
    """`lower` is unit lower triangular, in CSC form with its diagonal stored. Stored zeros count as entries."""
    count, blocks = len(pivots), _blocks(lower)
    order = np.argsort(blocks, kind="stable")
    place = np.empty(count, dtype=np.intp)
    place[order] = np.arange(count)
    lower, pivots = sparse.csc_array(lower)[:, order], pivots[order]
    rows, starts = place[lower.indices], lower.indptr
    edges = np.append(np.flatnonzero(np.diff(blocks[order], prepend=-1)), count).tolist()
    owner = np.repeat(np.arange(len(edges) - 1), np.diff(edges))

    below: list[Array] = []
    children: list[list[int]] = [[] for _ in edges]
    for block, (first, stop) in enumerate(zip(edges, edges[1:], strict=False)):
        touched = np.concatenate([rows[starts[first] : starts[stop]], *(below[child] for child in children[block])])
        touched = np.sort(touched[touched >= stop])
        below.append(touched[np.diff(touched, prepend=-1) > 0])
        children[owner[touched[0]] if len(touched) else -1].append(block)

    found, position = np.empty(lower.nnz), np.empty(count, dtype=np.intp)
    stack = [(block, np.zeros(0, dtype=np.intp), np.zeros((0, 0))) for block in children[-1]]
    with serial_blas():
        while stack:
            stop_if_cancelled()
            block, outer_rows, outer = stack.pop()
            first, stop, later = edges[block], edges[block + 1], below[block]
            size, front_rows = stop - first, np.concatenate([np.arange(first, stop), later])
            position[front_rows] = np.arange(len(front_rows))
            entries, panel = slice(starts[first], starts[stop]), np.zeros((len(front_rows), size))
            places = position[rows[entries]], np.repeat(np.arange(size), np.diff(starts[first : stop + 1]))
            panel[places] = lower.data[entries]
            inverse = dtrtri(panel[:size], lower=1)[0]
            at = np.searchsorted(outer_rows, later)
            known, w = outer.take(at, axis=0).take(at, axis=1), panel[size:] @ inverse
            cross = known @ w
            front = np.empty((len(front_rows),) * 2)
            front[:size, :size] = (inverse.T / pivots[first:stop]) @ inverse + w.T @ cross
            front[size:, :size], front[:size, size:], front[size:, size:] = -cross, -cross.T, known
            found[entries] = front[places]
            stack += [(child, front_rows, front) for child in children[block]]
    return sparse.csc_array((found, lower.indices, starts), lower.shape)[:, place]
