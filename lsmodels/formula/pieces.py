"""Work on long columns in pieces, whose intermediate results stay in cache, and which threads share among them.

The pieces depend on the number of rows alone, so no result depends on the number of threads.
"""

from collections.abc import Callable, Sequence
from contextlib import closing
from typing import TypeVar

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.threads import ordered_map

S = TypeVar("S")
T = TypeVar("T")

PIECE_ROWS = 2**15  # a few columns of this length fit in a core's own cache, and NumPy's call overhead hardly shows
MOST_PIECE_VALUES = 2**19  # 4 MB, for the pieces of a wide result
LEAST_PIECE_ROWS = 2**12
PIECES_PER_TASK = 4  # to spread the cost of handing a task to a thread


def pieces_of(rows: int, width: int = 1) -> list[slice]:
    """Return the pieces of so many rows, for a result with `width` columns. Even no rows make one piece."""
    length = min(PIECE_ROWS, max(MOST_PIECE_VALUES // width, LEAST_PIECE_ROWS))
    return [slice(start, start + length) for start in range(0, max(rows, 1), length)]


def map_pieces(task: Callable[[S], T], pieces: Sequence[S], per_task: int = PIECES_PER_TASK) -> list[T]:
    """Return the results of a task for each piece, in order."""
    if len(pieces) <= per_task:
        return list(map(task, pieces))
    batches = [pieces[start : start + per_task] for start in range(0, len(pieces), per_task)]
    with closing(ordered_map(lambda batch: list(map(task, batch)), batches)) as results:
        return [result for of_batch in results for result in of_batch]


def filled_columns(rows: int, width: int, fill: Callable[[slice, Array], None]) -> Array:
    """Return a column-major matrix. `fill` is given each piece, and its part of the matrix as columns by rows."""
    columns = np.empty((width, rows))
    map_pieces(lambda piece: fill(piece, columns[:, piece]), pieces_of(rows, width))
    return columns.T


def by_piece(function: Callable[[Array], Array], values: Array, dtype: type = float) -> Array:
    """Return a function of a column that treats each row by itself."""
    if len(values) <= PIECE_ROWS:
        return function(values).astype(dtype, copy=False)
    result: Array = np.empty(len(values), dtype)
    map_pieces(lambda piece: np.copyto(result[piece], function(values[piece]), "unsafe"), pieces_of(len(values)))
    return result
