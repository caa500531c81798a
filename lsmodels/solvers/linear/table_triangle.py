"""The QR triangle of a `TableMatrix`, without writing out its widest factor.

Within a cell, an orthogonal change of the rows gives one row of means and the deviations from it. The factor's columns
are constant there, so their deviations are zero. What is left for QR is a row for each cell, and the deviations of the
other columns alone.
"""

import functools

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.cell_sums import CellSummer
from lsmodels.solvers.factorisation import r_factor
from lsmodels.solvers.linear.dense import PIECE_ROWS_PER_COLUMN, merge_triangles, qr_triangle
from lsmodels.solvers.table_matrix import Strip, TableMatrix

PIECE_VALUES = 2**20  # the other columns are written out 8 MB at a time
# A second round takes out what rounding left in the first one's means, so that an aliased column still looks aliased.
CENTRING_ROUNDS = 2


def table_triangle(x: TableMatrix, y: Array, weights: Array | None) -> Array:
    """Return the triangle of [x y] under the weights."""
    constant_in_cells = (strip for strip in x.strips if strip.multiplier is None)
    widest = max(constant_in_cells, key=lambda strip: len(strip.columns), default=None)
    other_columns = np.delete(np.arange(x.width), [] if widest is None else widest.columns)
    others = x[:, other_columns]
    row_weights = np.ones(len(y)) if weights is None else weights

    def triangle_of(rows: slice) -> Array:
        piece = others[rows]
        if widest is None:
            root_weights = np.sqrt(row_weights[rows])
            return qr_triangle(piece.toarray() * root_weights[:, None], y[rows] * root_weights)
        columns = np.vstack([piece.toarray().T, y[rows]])
        return _triangle_by_cells(widest, piece.codes[widest.grouping], columns, other_columns, row_weights[rows])

    step = max(PIECE_VALUES // (len(other_columns) + 1), PIECE_ROWS_PER_COLUMN * x.width)
    pieces = (slice(start, start + step) for start in range(0, max(len(y), 1), step))
    return functools.reduce(merge_triangles, map(triangle_of, pieces))


def _triangle_by_cells(strip: Strip, codes: Array, columns: Array, positions: Array, weights: Array) -> Array:
    """Return the triangle of a strip and some `columns`, which are given as rows and are overwritten.

    `positions` says where those stand in the design. The last of them, which is the response, has none.
    """
    cells = strip.coding.shape[0]
    summer = CellSummer(codes, cells)
    cell_weights = summer.sums(weights)
    shares = weights / np.where(cell_weights > 0, cell_weights, 1.0).take(codes)
    means = np.zeros((len(columns), cells))
    for column, mean in zip(columns, means, strict=True):
        for _ in range(CENTRING_ROUNDS):
            left = summer.sums(column * shares)
            column -= left.take(codes)
            mean += left
    columns *= np.sqrt(weights)
    within = r_factor(columns.T)

    used = np.flatnonzero(cell_weights)
    width = len(strip.columns) + len(columns)
    positions = np.append(positions, width - 1)
    stacked = np.zeros((len(used) + len(within), width), order="F")
    between = stacked[: len(used)]
    between[:, strip.columns] = strip.rows_of_coding(used)
    between[:, positions] = means[:, used].T
    between *= np.sqrt(cell_weights[used, None])
    stacked[len(used) :, positions] = within
    return r_factor(stacked)
