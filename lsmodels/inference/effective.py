"""How many independent pieces a sandwich estimate of each variance really rests on.

If piece g (a row, or a cluster) supplies γ_g of a coefficient's variance, the estimate of that variance is about as
noisy as a mean of (Σγ)²/Σγ² equal pieces. That is the effective number of clusters of Carter, Schnepel and Steigerwald
(2017). It is small, however many rows there are, when clusters are unequal or few of them are treated.
"""

import numpy as np

from lsmodels.common import Array
from lsmodels.inference.covariance import unit_moves
from lsmodels.inference.sandwich import Scores, Tally, group_sums, merge_group_sums
from lsmodels.solvers.rows import Block, dense

CORRELATION = 0.5  # that is assumed between the errors of a cluster: halfway between none and the worst case


def _shares(scores: Scores, directions: Array, block: Block) -> tuple[Array, Array | slice]:
    """How far an error of one standard deviation in each row with a weight moves each estimate, and those rows."""
    x, _, weights = scores.linearise(block)
    used = slice(None) if weights is None or weights.all() else np.flatnonzero(weights)
    moves = dense(x[used] @ directions)
    return (moves if weights is None else moves * np.sqrt(weights[used])[:, None]), used


def effective_rows(scores: Scores, columns: Array) -> Tally:
    """Gives the effective number of rows for each coefficient at `columns`."""
    directions = unit_moves(scores.factorisation, columns)

    def reduce(block: Block) -> tuple[Array, Array]:
        squares = np.square(_shares(scores, directions, block)[0])
        return squares.sum(axis=0), np.einsum("ij,ij->j", squares, squares)

    return Tally(reduce, finish=lambda sums: sums[0] ** 2 / sums[1])


def effective_clusters(scores: Scores, columns: Array, ways: int) -> Tally:
    """Gives, for each coefficient at `columns`, the least effective number of clusters in the last `ways` groupings."""
    directions = unit_moves(scores.factorisation, columns)

    def reduce(block: Block) -> list[tuple[Array, Array]]:
        moves, used = _shares(scores, directions, block)
        both = np.hstack([moves, moves * moves])
        return [group_sums(codes[used], both) for codes in block.groups[-ways:]]

    def finish(by_grouping: list[tuple[Array, Array]]) -> Array:
        counts = []
        for _, sums in by_grouping:
            together, apart = np.hsplit(sums, 2)
            variances = CORRELATION * together**2 + (1 - CORRELATION) * apart
            counts.append(variances.sum(axis=0) ** 2 / np.square(variances).sum(axis=0))
        return np.min(counts, axis=0)

    return Tally(reduce, merge_group_sums, finish)
