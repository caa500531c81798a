"""M = (L D Lᵀ)⁻¹ where L has entries, and nowhere else: the partial inversion of Takahashi, Fagan and Chin (1973).

In the frontal form of Neumaier and Groeneveld (1998): for a block J of columns, with S the later rows that it touches,

    W = L_SJ L_JJ⁻¹,    M_SJ = −M_SS W,    M_JJ = L_JJ⁻ᵀ D_J⁻¹ L_JJ⁻¹ − Wᵀ M_SJ

The block's front is the dense part of M in the rows and columns J ∪ S. Its M_SS is part of the front of its parent, the
block that holds the first row of S, so the work goes from the last columns to the first. Any division into consecutive
blocks gives the right answer. Blocks that follow the elimination tree keep the fronts small.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dtrtri

from lsmodels.common import Array
from lsmodels.solvers.threads import serial_blas, stop_if_cancelled

BLOCK_COLUMNS = 64  # at most: enough for the BLAS to do the work, without filling the fronts with zeros


class _BlockTree(NamedTuple):
    """How blocks of consecutive columns depend on each other."""

    later_rows: list[Array]  # S, for each block
    children: list[list[int]]  # for each block, those whose M_SS is part of its front
    roots: list[int]  # the blocks that touch no later row


def partial_inverse(lower: sparse.csc_array, pivots: Array) -> sparse.csc_array:
    """Return the entries of (L D Lᵀ)⁻¹ at the places where L has entries.

    Args:
        lower: L, which is unit lower triangular, with its diagonal stored. Stored zeros count as entries.
        pivots: The diagonal of D.
    """
    width = len(pivots)
    blocks = _assign_blocks(lower)

    # Renumber the rows and columns so that each block is consecutive.
    order = np.argsort(blocks, kind="stable")
    new_number = np.empty(width, dtype=np.intp)
    new_number[order] = np.arange(width)
    lower = sparse.csc_array(lower)[:, order]
    edges = np.append(np.flatnonzero(np.diff(blocks[order], prepend=-1)), width).tolist()

    with serial_blas():
        entries = _invert_blocks(lower.data, new_number[lower.indices], lower.indptr, pivots[order], edges)
    return sparse.csc_array((entries, lower.indices, lower.indptr), lower.shape)[:, new_number]


def _assign_blocks(lower: sparse.csc_array) -> Array:
    """Return a number for each column's block, such that L is still triangular once it is sorted by those."""
    width = lower.shape[0]
    entry_columns = np.repeat(np.arange(width, dtype=lower.indices.dtype), np.diff(lower.indptr))
    # A column's parent in the elimination tree is its first row below the diagonal, or `width` if there is none.
    rows_below = np.where(lower.indices > entry_columns, lower.indices, width)
    blocks = _cut_tree(np.minimum.reduceat(rows_below, lower.indptr[:-1]).tolist())
    if (blocks[lower.indices] >= blocks[entry_columns]).all():
        return blocks
    # Entries that cancelled to zero are missing from L, so this was not the true tree. Keep the order as it is.
    return np.arange(width) // BLOCK_COLUMNS


def _cut_tree(parents: list[int]) -> Array:
    """Return the last column of each column's block, which is a piece of the tree, or pieces with one parent."""
    width = len(parents)
    sizes = [1] * width + [BLOCK_COLUMNS]  # the roots' parent counts as full, so that nothing joins it
    joins = list(range(width))
    last_left_out: dict[int, int] = {}  # for each parent, the latest child for which it had no room
    for column, parent in enumerate(parents):
        if sizes[parent] + sizes[column] <= BLOCK_COLUMNS:
            joins[column] = parent
            sizes[parent] += sizes[column]
            continue
        sibling = last_left_out.get(parent)
        if sibling is not None and sizes[sibling] + sizes[column] <= BLOCK_COLUMNS:
            joins[sibling] = column
            sizes[column] += sizes[sibling]
        last_left_out[parent] = column

    last = np.array(joins)
    while not np.array_equal(further := last[last], last):  # follow each chain of joins to its end
        last = further
    return last


def _block_tree(rows: Array, starts: Array, edges: list[int]) -> _BlockTree:
    """Find the later rows that each block touches, itself or through its children, and from those its parent."""
    count = len(edges) - 1
    block_of = np.repeat(np.arange(count), np.diff(edges))
    tree = _BlockTree(later_rows=[], children=[[] for _ in range(count)], roots=[])
    for block, (first, stop) in enumerate(itertools.pairwise(edges)):
        inherited = [tree.later_rows[child] for child in tree.children[block]]
        touched = np.concatenate([rows[starts[first] : starts[stop]], *inherited])
        touched = np.sort(touched[touched >= stop])
        tree.later_rows.append(touched[np.diff(touched, prepend=-1) > 0])
        if len(touched):
            tree.children[block_of[touched[0]]].append(block)
        else:
            tree.roots.append(block)
    return tree


def _invert_blocks(values: Array, rows: Array, starts: Array, pivots: Array, edges: list[int]) -> Array:
    """Return M's entry for each of L's, given L's three CSC arrays. Block k has the columns edges[k]:edges[k + 1]."""
    tree = _block_tree(rows, starts, edges)
    inverse = np.empty(len(values))
    row_in_front = np.empty(len(pivots), dtype=np.intp)
    pending = [(block, np.zeros(0, dtype=np.intp), np.zeros((0, 0))) for block in tree.roots]
    while pending:
        stop_if_cancelled()
        block, parent_rows, parent_front = pending.pop()
        first, stop = edges[block], edges[block + 1]
        later_rows = tree.later_rows[block]
        front_rows = np.concatenate([np.arange(first, stop), later_rows])
        row_in_front[front_rows] = np.arange(len(front_rows))

        entries = slice(starts[first], starts[stop])
        entry_columns = np.repeat(np.arange(stop - first), np.diff(starts[first : stop + 1]))
        places = (row_in_front[rows[entries]], entry_columns)
        panel = np.zeros((len(front_rows), stop - first))
        panel[places] = values[entries]

        in_parent = np.searchsorted(parent_rows, later_rows)
        m_ss = parent_front.take(in_parent, axis=0).take(in_parent, axis=1)
        front = _front(panel, pivots[first:stop], m_ss)
        inverse[entries] = front[places]
        pending += [(child, front_rows, front) for child in tree.children[block]]
    return inverse


def _front(panel: Array, pivots: Array, m_ss: Array) -> Array:
    """Return a block's front by the formulas above. `panel` has L_JJ on top of L_SJ."""
    size = len(pivots)
    l_jj_inverse = dtrtri(panel[:size], lower=1)[0]
    w = panel[size:] @ l_jj_inverse
    m_ss_w = m_ss @ w
    front = np.empty((len(panel), len(panel)))
    front[:size, :size] = (l_jj_inverse.T / pivots) @ l_jj_inverse + w.T @ m_ss_w
    front[size:, :size] = -m_ss_w
    front[:size, size:] = -m_ss_w.T
    front[size:, size:] = m_ss
    return front
