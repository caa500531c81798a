"""The plan of a sparse Cholesky factor L that is computed many times for one pattern, or that fills in heavily.

In a fill-reducing order the first columns of L are very short and the last are nearly full, so there are two parts:

    rounds    short columns, none of which depends on another of its round, so that NumPy can treat them all at once;
    panels    the rest, as runs of columns that share their later rows (supernodes), which the BLAS treats as dense.

All of L is one flat array. A short column is stored as its diagonal entry and then those below. A panel is stored row
by row: first the square of its own columns, and then its later rows. supernodal.py has the arithmetic.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lsmodels.common import Array, Matrix, lazy
from lsmodels.solvers.sparse_factor import fill_reducing_order

SHORT_COLUMN = 32  # entries below the diagonal; every pair of them is listed, so a longer column goes into a panel
MOST_ROUNDS = 24  # later ones would have too few columns to repay NumPy's overhead
WIDEST_PANEL = 512  # enough for the BLAS's full speed, and the unused half of a panel's square stays small
# Joining a panel to its parent pads it with zeros, but saves its overhead and the scattering of its update. These are
# the costs of those two, in operations of the BLAS.
PANEL_OVERHEAD = 2e6
SCATTER_COST = 200  # for each entry of the square of its later rows

Index = Array | slice


class Round(NamedTuple):
    """Consecutive short columns. Their entries below the diagonal are numbered from 0, column by column."""

    columns: slice
    diagonal: Array  # the places of their diagonal entries in the flat array
    entries: Array  # the places of the others
    rows: Array  # of those entries
    starts: Array  # the number of each column's first entry, and then their count
    # Each pair of entries in one column, an entry with itself included, and the place at which their rows meet.
    first: Array
    second: Array
    meeting: Array


class Overlap(NamedTuple):
    """The later rows `start:stop` of one panel are columns of another, the `target`."""

    target: int
    start: int
    stop: int
    in_target: tuple[Index, Index]  # the rows for all later rows from `start` on, and those columns


class Supernode(NamedTuple):
    """One panel."""

    columns: slice
    later_rows: Array
    places: slice  # in the flat array


class _Run(NamedTuple):
    """Columns that will be stored together, numbered in the fill-reducing order."""

    columns: list[int]
    later_rows: set[int]
    work: float  # the operations that they would take without any padding
    round: int  # MOST_ROUNDS for a panel


class FactorPlan:
    """Where L has entries, for a symmetric matrix with entries only where `pattern` has them.

    Attributes:
        order: L is the factor of matrix[order][:, order].
        size: The length of the flat array.
        work: The floating-point operations of one factorisation.
    """

    def __init__(self, pattern: Matrix) -> None:
        order = fill_reducing_order(sparse.csr_array(pattern != 0, dtype=float))
        runs = _runs(sparse.csc_array(sparse.tril(sparse.csr_array(pattern)[order][:, order], -1)))
        runs.sort(key=lambda run: (run.round, run.columns[-1]))
        regrouped = np.fromiter(itertools.chain.from_iterable(run.columns for run in runs), np.intp)
        self.order = order[regrouped]
        self._position = np.argsort(self.order)
        self._round_of_run = np.array([run.round for run in runs])

        self._widths = np.array([len(run.columns) for run in runs])
        self._later_counts = np.array([len(run.later_rows) for run in runs])
        heights = self._widths + self._later_counts
        self._first_columns, self._first_rows = _starts(self._widths), _starts(heights)
        self._first_places = _starts(self._widths * heights)
        self._run_of_column = np.repeat(np.arange(len(runs)), self._widths)
        rows = np.fromiter(itertools.chain.from_iterable((*run.columns, *run.later_rows) for run in runs), np.intp)
        # A sorted key for each row of each run, in which an entry's place can be looked up.
        self._keys = np.sort(np.repeat(np.arange(len(runs)), heights) * len(order) + np.argsort(regrouped)[rows])
        self.size = int(self._first_places[-1])
        self.work = sum(_operations(len(run.columns), len(run.later_rows)) for run in runs)

    def places(self, rows: Array, columns: Array) -> Array:
        """Return where these entries of the symmetric matrix, which must be in the pattern, are in the flat array."""
        return self._places_in_order(self._position[rows], self._position[columns])

    def _places_in_order(self, rows: Array, columns: Array) -> Array:
        rows, columns = np.maximum(rows, columns), np.minimum(rows, columns)
        run = self._run_of_column[columns]
        row_in_run = np.searchsorted(self._keys, run * len(self.order) + rows) - self._first_rows[run]
        places: Array = self._first_places[run] + row_in_run * self._widths[run] + columns - self._first_columns[run]
        return places

    @lazy
    def rounds(self) -> list[Round]:
        edges = np.searchsorted(self._round_of_run, np.arange(MOST_ROUNDS + 1)).tolist()
        return [self._round(slice(first, stop)) for first, stop in itertools.pairwise(edges) if stop > first]

    def _round(self, columns: slice) -> Round:
        """Up to the first panel, runs are columns, and a place in the flat array is also one among the keys."""
        diagonal, counts = self._first_places[columns], self._later_counts[columns]
        starts = _starts(counts)
        in_column = np.arange(starts[-1]) - np.repeat(starts[:-1], counts)
        entries = np.repeat(diagonal + 1, counts) + in_column
        rows = self._keys[entries] % len(self.order)
        first = np.repeat(np.arange(len(entries)), in_column + 1)
        second = first - (np.arange(len(first)) - _starts(in_column + 1)[first])
        meeting = self._places_in_order(rows[first], rows[second])
        return Round(columns, diagonal, entries, rows, starts, first, second, meeting)

    @lazy
    def panels(self) -> list[Supernode]:
        return [
            Supernode(
                slice(*self._first_columns[run : run + 2].tolist()),
                self._rows_of(run)[self._widths[run] :],
                slice(*self._first_places[run : run + 2].tolist()),
            )
            for run in np.flatnonzero(self._round_of_run == MOST_ROUNDS).tolist()
        ]

    def _rows_of(self, run: int) -> Array:
        rows: Array = self._keys[self._first_rows[run] : self._first_rows[run + 1]] % len(self.order)
        return rows

    @lazy
    def overlaps(self) -> list[list[Overlap]]:
        """For each panel, the later ones whose columns are among its rows."""
        short_columns = len(self._widths) - len(self.panels)
        rows_of = [self._rows_of(short_columns + panel) for panel in range(len(self.panels))]

        def overlap(rows: Array, start: int, stop: int) -> Overlap:
            target = int(self._run_of_column[rows[start]]) - short_columns
            in_target = np.searchsorted(rows_of[target], rows[start:])
            down, across = _as_slice(in_target), _as_slice(in_target[: stop - start])
            if not isinstance(across, slice):
                down = in_target[:, None]
            return Overlap(target, start, stop, (down, across))

        overlaps = []
        for _, rows, _ in self.panels:
            edges = np.flatnonzero(np.diff(self._run_of_column[rows], prepend=-1, append=-1)).tolist()
            overlaps.append([overlap(rows, start, stop) for start, stop in itertools.pairwise(edges)])
        return overlaps


def _starts(counts: Array) -> Array:
    return np.append(0, np.cumsum(counts))


def _as_slice(positions: Array) -> Index:
    """Return sorted positions as a slice if they have no gaps, since NumPy then needs no copy."""
    first, last = int(positions[0]), int(positions[-1])
    return slice(first, last + 1) if last - first + 1 == len(positions) else positions


def _operations(width: int, later_rows: int) -> float:
    """Return the work of eliminating a panel, which is the sum of the squares of its columns' lengths."""
    return ((width + later_rows) ** 3 - later_rows**3) / 3


def _runs(below: sparse.csc_array) -> list[_Run]:
    """Return the short columns and the panels of the factor of a matrix with these entries below its diagonal.

    A column of L has the matrix's rows and those of its children: the columns whose first row it is.
    """
    finished: list[_Run] = []
    children_of: dict[int, list[_Run]] = {}
    for column, (start, stop) in enumerate(itertools.pairwise(below.indptr.tolist())):
        children = sorted(children_of.pop(column, ()), key=lambda child: -len(child.later_rows))
        rows = set(below.indices[start:stop].tolist())
        inherited = children[0].later_rows if children else set()
        for child in children[1:]:
            rows |= child.later_rows
        rows = rows - inherited - {column}
        count = len(rows) + len(inherited) - bool(children)

        round_number = max((child.round + 1 for child in children), default=0)
        round_number = min(round_number, MOST_ROUNDS) if count <= SHORT_COLUMN else MOST_ROUNDS
        columns, work = [column], _operations(1, count)
        for child in children:
            width = len(columns) + len(child.columns)
            padding = _operations(width, count) - work - child.work
            saved = PANEL_OVERHEAD + SCATTER_COST * len(child.later_rows) ** 2
            if child.round == MOST_ROUNDS and width <= WIDEST_PANEL and padding <= saved:
                columns, work = child.columns + columns, work + child.work
            else:
                finished.append(child)
                if child is children[0]:  # otherwise its set is taken over, which spares a copy of every long column
                    inherited = set(inherited)
        inherited |= rows
        inherited.discard(column)

        run = _Run(columns, inherited, work, round_number)
        if inherited:
            parent = column + 1 if column + 1 in inherited else min(inherited)
            children_of.setdefault(parent, []).append(run)
        else:
            finished.append(run)
    return finished
