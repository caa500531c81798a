"""Whether sparse cross-products should be factorised with a dense core, and the elimination that leads to that core.

No two levels of one factor share a row, so their block of the cross-products is diagonal, and all can be eliminated at
once. Such a set of columns is a **round**. The first is usually the largest factor, and others follow while they are
cheap. Where factors are crossed, the factorisation of what then remains, the **core**, is nearly full in any order, and
LAPACK does it many times as fast as SuperLU. Where they are nested, or linked as in a band or a grid, it stays sparse,
and the whole matrix is left to SuperLU.

Costs are counted in operations of the BLAS, from where the entries are. So the choice never depends on a timing.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lsmodels.common import Array, Matrix
from lsmodels.solvers.sparse_factor import is_dense_column
from lsmodels.solvers.sparse_pairs import row_costs, subtract_gram
from lsmodels.solvers.threads import stop_if_cancelled
from lsmodels.storage.declaration import stored

SUSPECT_PIVOT = 1e-6  # a pivot of the unit-diagonal matrix below this may be a zero that rounding has lifted
FEWEST_COLUMNS = 100  # SuperLU is quick on a smaller matrix, however it fills in
SMALL_CORE = 300  # columns, which LAPACK factorises in less time than another round would take
LARGEST_CORE = 25_000  # columns, which take 5 GB; a fit holds two or three such matrices
ENTRY_COST = 1500  # of each entry that a round handles, if what it leaves is to stay sparse
SUPERLU_COST = 20  # of each operation of a factorisation by SuperLU
FURTHER_GAIN = 30  # what further rounds may yet divide the core's cost by, if they leave a third of its columns
# Once the matrix is filling in, each round takes fewer columns and has more pairs. Past both these, it is the last.
LEAST_SHARE = 0.1
MOST_PAIRS = 2**20
MOST_ROUNDS = 30
SWEEPS = 3  # in the search for a round's columns; later ones would add few
# On a grid, a fill-reducing order takes about this many operations for each entry within the band.
WORK_PER_BAND_ENTRY = 30


@stored("EliminationRound", "chosen", "roots", "cross")
@dataclass(frozen=True, eq=False)
class EliminationRound:
    """The rows [diag(roots), cross] of the triangle R, for columns that have no cross-products with each other."""

    chosen: Array  # a mask over the columns that earlier rounds have left
    roots: Array
    cross: sparse.csr_array  # the chosen columns by the others


class EliminatedRounds(NamedTuple):
    """The rounds of a matrix, and the cross-products of the core's columns as they were before the last of those."""

    rounds: tuple[EliminationRound, ...]
    remaining: sparse.csr_array

    @property
    def core_width(self) -> int:
        return int(self.remaining.shape[0])

    @property
    def cost(self) -> float:
        """The cost of forming the core and factorising it."""
        return float(row_costs(self.rounds[-1].cross).sum()) + cholesky_cost(self.core_width)

    def core(self) -> Array:
        """Return the core, as a column-major matrix of which only the lower triangle is right."""
        core: Array = self.remaining.toarray().T
        subtract_gram(core, self.rounds[-1].cross)
        return core


class SparseFill(NamedTuple):
    """A rough forecast of a factorisation by SuperLU."""

    cost: float
    widest_front: int  # the order of the largest dense part of its triangle


def cholesky_cost(width: int) -> float:
    """Return the operations of a dense Cholesky factorisation."""
    return float(width) ** 3 / 3


def plan_factorisation(gram: Matrix) -> EliminatedRounds | SparseFill:
    """Return the elimination of a symmetric matrix with a unit diagonal or, if SuperLU is cheaper, what that costs."""
    rest = sparse.csr_array(gram.T if gram.format == "csc" else gram)
    if rest.shape[0] < FEWEST_COLUMNS:
        return SparseFill(SUPERLU_COST * cholesky_cost(rest.shape[0]), rest.shape[0])
    rounds: list[EliminationRound] = []
    while True:
        stop_if_cancelled()
        diagonal, is_dense = rest.diagonal(), is_dense_column(rest)
        chosen = _unrelated_columns(rest, diagonal >= SUSPECT_PIVOT)
        core_width = len(chosen) - int(chosen.sum())
        core_cost = cholesky_cost(core_width)
        # Dense columns cost the same on either route, so their pairs are no sign of fill.
        in_dense_columns = np.bincount(rest[np.flatnonzero(is_dense)].indices, minlength=len(chosen))
        pairs = float(np.square(np.diff(rest.indptr) - in_dense_columns - 1.0)[chosen].sum())
        round_cost = ENTRY_COST * (pairs + rest.nnz)

        is_last = core_width <= SMALL_CORE or core_cost < round_cost
        if not is_last:
            fills_in = chosen.mean() < LEAST_SHARE and pairs > MOST_PAIRS
            is_last = fills_in or cholesky_cost(len(chosen)) - core_cost < round_cost or len(rounds) == MOST_ROUNDS
            fill = _sparse_fill(rest, is_dense)
            if fill.cost * (1 if is_last else FURTHER_GAIN) < core_cost:
                return fill

        own, others = np.flatnonzero(chosen), np.flatnonzero(~chosen)
        in_others = rest[:, others]
        roots, cross, rest = np.sqrt(diagonal[own]), in_others[own], in_others[others]
        cross.data /= np.repeat(roots, np.diff(cross.indptr))
        rounds.append(EliminationRound(chosen, roots, cross))
        if is_last:
            return EliminatedRounds(tuple(rounds), rest)
        rest = sparse.csr_array(rest - sparse.csr_array(cross.T) @ cross)


def _unrelated_columns(matrix: sparse.csr_array, allowed: Array) -> Array:
    """Return a mask of many allowed columns with few entries, no two of which have an entry in common.

    Each sweep takes the free columns that have fewer entries than all their free neighbours (Luby 1986).
    """
    size = matrix.shape[0]
    counts = np.diff(matrix.indptr)
    ranks = counts + np.random.default_rng(0).permutation(size) / size  # ties in order would leave a chain one end
    chosen, free = np.zeros(size, dtype=bool), np.flatnonzero(allowed)
    for _ in range(SWEEPS):
        if not len(free):
            break
        rows = matrix if len(free) == size else matrix[free]
        free_ranks = np.full(size, np.inf)
        free_ranks[free] = ranks[free]
        wins = np.minimum.reduceat(free_ranks.take(rows.indices), rows.indptr[:-1]) == ranks[free]
        chosen[free[wins]] = True
        free_ranks[rows.indices[np.repeat(wins, counts[free])]] = np.inf
        free = np.flatnonzero(np.isfinite(free_ranks))
    return chosen


def _sparse_fill(matrix: sparse.csr_array, is_dense: Array) -> SparseFill:
    """Judge the fill from the band of the matrix, in the order of Cuthill and McKee, which takes only linear time.

    A column's front is the number of later rows that its elimination can reach. The widest front of each connected
    part cuts that part in two, and a cut like it becomes dense in any order.
    """
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    others = np.flatnonzero(~is_dense)
    size, border = len(others), int(is_dense.sum())
    if not size:
        return SparseFill(SUPERLU_COST * cholesky_cost(border), border)
    inner = matrix[others][:, others] if border else matrix
    indices, starts = inner.indices.astype(np.int32, copy=False), inner.indptr.astype(np.int32, copy=False)
    order = reverse_cuthill_mckee(sparse.csr_array((inner.data, indices, starts), inner.shape), symmetric_mode=True)
    position = np.empty(size, dtype=np.intp)
    position[order] = np.arange(size)
    first_reached = position.copy()
    has_entries = np.diff(starts) > 0  # rounding can leave even a diagonal entry out
    first_neighbours = np.minimum.reduceat(position.take(indices), starts[:-1][has_entries])
    first_reached[has_entries] = np.minimum(position[has_entries], first_neighbours)
    fronts = np.cumsum(np.bincount(first_reached, minlength=size) - 1.0)

    widest = np.maximum.reduceat(fronts, np.append(0, np.flatnonzero(fronts[:-1] == 0) + 1))
    in_band = fronts @ np.minimum(fronts, max(WORK_PER_BAND_ENTRY, inner.nnz / size))
    in_border = np.square(np.diff(matrix.indptr)[others] - np.diff(starts), dtype=float).sum()
    widest_front = int(widest.max()) + border
    work = in_band + in_border + (widest**3).sum() / 3 + cholesky_cost(widest_front) - cholesky_cost(widest.max())
    return SparseFill(SUPERLU_COST * float(work), widest_front)
