"""Cross-products with some twenty bits more than a float has, for a design whose factors have few cells.

Within a cell, every column is a multiple of one of a few numbers: `ns(x, 5) * g` has six, however many levels g has.
So the rows are sorted by cell, and only those numbers are multiplied. Each is cut into a leading part, whose products
the BLAS sums without rounding, and a rest so small that its rounding hardly counts.
"""

import functools

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.doubled import Doubled, powers_of_two_above, two_sum
from lsmodels.solvers.rows import Block, CellRows

# The leading parts are whole multiples of 2^-LEADING_BITS times their column's length. By Cauchy and Schwarz, no sum
# of their products then needs more than twice those bits and one, however many rows there are.
LEADING_BITS = 26
PIECE_ROWS = 2**12  # the rest is then about 2^-20 of a typical entry, and the piece stays in cache
EXTRA_BITS = LEADING_BITS - (PIECE_ROWS.bit_length() - 1) // 2


def doubled_products(columns: Doubled, weights: Array | None = None) -> Doubled:
    """Return the weighted cross-products of some columns, which are given as rows. No weight is far from one."""
    count = len(columns.high)
    parts = _cut(columns)
    if weights is None:
        products = parts @ parts.T
    else:
        weighted = Doubled(parts[:count], parts[count:]).times_floats(weights)
        products = _cut(weighted) @ parts.T
    leading, rest = products[:count], products[count:]
    return two_sum(leading[:, :count], leading[:, count:] + rest[:, :count] + rest[:, count:])


def _cut(columns: Doubled) -> Array:
    """Return the leading parts of the columns, and under them the rests."""
    high, low = columns
    parts = np.empty((2 * len(high), high.shape[1]))
    leading, rest = parts[: len(high)], parts[len(high) :]
    lengths = np.sqrt(np.einsum("ij,ij->i", high, high))
    rounder = powers_of_two_above(lengths)[:, None] * (1.5 * 2.0 ** (52 - LEADING_BITS))  # as in `doubled.py`
    np.add(high, rounder, out=leading)
    leading -= rounder
    np.subtract(high, leading, out=rest)
    rest += low
    return parts


def cross_products_by_cell(cells: CellRows, shift: Array | None, origin: float) -> Doubled:
    """Return the weighted cross-products of the shifted columns and the response less its origin and the offset."""
    count, width = cells.coding.shape
    number_count = cells.numbers.shape[1]
    shift = np.zeros(width) if shift is None else shift
    # A number is centred by the shift of its own term. The interactions that have it get that back afterwards.
    centres = np.append(np.zeros(number_count), origin)
    shifted = shift.nonzero()[0]
    centres[cells.number_of_column[shifted]] = shift[shifted]
    by_cell = cells.numbers.fold(functools.partial(_products_of_block, count, centres), Doubled.plus)

    numbers = np.append(cells.number_of_column, number_count)
    put_back = np.append(centres[cells.number_of_column] - shift, 0.0)[:, None]
    coding = np.column_stack([cells.coding, np.ones(count)])[:, :, None]
    for _ in ("rows", "columns"):
        of_numbers, of_ones = (Doubled(by_cell.high[:, at], by_cell.low[:, at]) for at in (numbers, [0]))
        high, low = of_numbers.plus(of_ones.times_floats(put_back)).times_floats(coding)
        by_cell = Doubled(high.swapaxes(1, 2), low.swapaxes(1, 2))
    return functools.reduce(Doubled.plus, map(by_cell.take, range(count)))


def _products_of_block(cell_count: int, centres: Array, block: Block) -> Doubled:
    """Return, for each cell, the cross-products of the block's numbers and response, less their centres."""
    cell_of_row = block.groups[0].astype(np.uint16)  # short integers are sorted by counting
    if block.weights is not None:
        cell_of_row[block.weights == 0] = cell_count  # which leaves them out
    order = np.argsort(cell_of_row, kind="stable")
    bounds = np.searchsorted(cell_of_row.take(order), np.arange(cell_count + 1)).tolist()

    total = Doubled.of(np.zeros((cell_count, len(centres), len(centres))))
    for cell in range(cell_count):
        rows = order[bounds[cell] : bounds[cell + 1]]
        if len(rows):
            pieces = np.array_split(rows, -(-len(rows) // PIECE_ROWS))
            products = (_products_of_rows(block, piece, centres) for piece in pieces)
            total.high[cell], total.low[cell] = functools.reduce(Doubled.plus, products)
    return total


def _products_of_rows(block: Block, rows: Array, centres: Array) -> Doubled:
    values = np.empty((len(centres), len(rows)))
    block.x.T.take(rows, axis=1, out=values[:-1], mode="clip")
    block.y.take(rows, out=values[-1], mode="clip")
    high, low = two_sum(values, -centres[:, None])
    if block.offset is not None:
        high[-1], low[-1] = Doubled(high[-1], low[-1]).plus_floats(-block.offset[rows])
    if block.weights is None:
        return doubled_products(Doubled(high, low))
    # The power of two in a weight's root goes into the row, which rounds nothing, so that the cuts allow for it.
    weights = block.weights[rows]
    powers = powers_of_two_above(np.sqrt(weights))
    return doubled_products(Doubled(high * powers, low * powers), weights / powers / powers)
