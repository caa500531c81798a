"""How rows in memory are cut into blocks, and how the blocks are shared among threads.

The blocks, and the order in which their results merge, depend on the data's shape alone. So the result is the same to
the last bit for any number of threads.
"""

import functools
from collections.abc import Callable
from contextlib import closing
from typing import TypeVar

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.threads import ordered_map, stop_if_cancelled

T = TypeVar("T")

BLOCK_VALUES = 2**19  # 4 MB: large enough that NumPy's call overhead and the GIL don't show, and still in cache
LEAST_ROWS_PER_COLUMN = 2  # so that reducing a wide block to a square matrix still makes it smaller
MOST_BLOCK_ROWS = 2**15  # so that a narrow design still has blocks for every thread
SPARSE_BLOCK_ROWS = 2**17  # a sparse row is small, and merging sparse results is costly
BLOCKS_PER_TASK = 2  # of a dense design, to spread the cost of handing a task to a thread


def rows_per_block(width: int, sparse: bool) -> int:
    """Return the number of rows in each block of a design with `width` columns."""
    if sparse:
        return SPARSE_BLOCK_ROWS
    rows = max(BLOCK_VALUES // max(width, 1), LEAST_ROWS_PER_COLUMN * width)
    rows = min(rows, MOST_BLOCK_ROWS)
    # A column then fills an odd number of 64-byte cache lines, so its neighbours don't compete for the same ones.
    return rows // 64 * 64 + 8


def fold_in_threads(
    reduce: Callable[[slice, Array | None], T], merge: Callable[[T, T], T], shape: tuple[int, int], sparse: bool
) -> T:
    """Reduce each block of a design of this `shape`, and merge the results in row order.

    `reduce` is given the block's rows and, for a dense design, scratch memory in which to build the block.
    """
    total, width = shape
    block_rows = rows_per_block(width, sparse)
    task_rows = block_rows if sparse else BLOCKS_PER_TASK * block_rows
    free_scratch: list[Array | None] = []  # it is reused, since fresh memory costs a page fault for every 4 kB

    def reduce_block(start: int, scratch: Array | None) -> T:
        stop_if_cancelled()
        return reduce(slice(start, min(start + block_rows, total)), scratch)

    def task(first_row: int) -> T:
        try:
            scratch = free_scratch.pop()
        except IndexError:
            scratch = None if sparse else np.empty(block_rows * width)
        starts = range(first_row, min(first_row + task_rows, total), block_rows)
        result = functools.reduce(merge, (reduce_block(start, scratch) for start in starts))
        free_scratch.append(scratch)
        return result

    with closing(ordered_map(task, range(0, total, task_rows))) as results:
        return functools.reduce(merge, results)
