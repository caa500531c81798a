"""How many independent pieces a sandwich estimate of each variance really rests on.

If piece g (a row, or a cluster) supplies γ_g of a coefficient's variance, the estimate of that variance is about as
noisy as a mean of (Σγ)²/Σγ² equal pieces. That is the effective number of clusters of Carter, Schnepel and Steigerwald
(2017). It is small, however many rows there are, when clusters are unequal or few of them are treated.
"""

from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.inference.covariance import unit_moves
from lsmodels.inference.sandwich import (
    GroupSums,
    Scores,
    combined,
    gather_group_sums,
    group_sums,
    rows_with_weight,
    summed_scores,
)
from lsmodels.inference.tally import Tally
from lsmodels.solvers.rows import Block, add, dense

CORRELATION = 0.5  # that is assumed between the errors of a cluster: halfway between none and the worst case


def effective_rows(scores: Scores, columns: Array) -> Tally[tuple[Array, Array], Array]:
    """Return the tally of the effective number of rows for each coefficient at `columns`."""
    directions = unit_moves(scores.factorisation.whole, columns)

    def reduce(block: Block) -> tuple[Array, Array]:
        sensitivities, rows = _sensitivities(scores, directions, block)
        variances, copies = np.square(sensitivities), scores.copies(block, rows)
        of_one_copy = variances if copies is None else variances / copies[:, None]
        return variances.sum(axis=0), np.einsum("ij,ij->j", variances, of_one_copy)

    def finish(totals: tuple[Array, Array]) -> Array:
        sums, sums_of_squares = totals
        counts: Array = sums**2 / sums_of_squares
        return counts

    return Tally(reduce, add, finish)


class ClusterSums(NamedTuple):
    """What the clusters of one or two groupings add up to."""

    scores: list[GroupSums]  # by each grouping, and with two also by their intersection
    effective: Array  # the number of clusters behind each of some coefficients: the least in any grouping


def cluster_sums(scores: Scores, columns: Array, ways: int) -> Tally[list[list[GroupSums]], ClusterSums]:
    """Return the tally of the scores by the blocks' last `ways` groupings, with the effective numbers at `columns`."""
    directions = unit_moves(scores.factorisation.whole, columns)

    def reduce(block: Block) -> list[list[GroupSums]]:
        of_block = scores.on(block)
        sensitivities, rows = _sensitivities(of_block, directions, block)
        with_squares = np.hstack([sensitivities, sensitivities * sensitivities])
        by_grouping = [group_sums(codes[rows], with_squares) for codes in block.groups[-ways:]]
        return [[part] for part in by_grouping + summed_scores(of_block, ways, block)]

    def finish(totals: list[list[GroupSums]]) -> ClusterSums:
        whole = [combined(parts) for parts in totals]
        by_grouping, summed = whole[:ways], whole[ways:]
        counts = []
        for grouping in by_grouping:
            sums, sums_of_squares = np.hsplit(grouping.sums, 2)
            variances = CORRELATION * sums**2 + (1 - CORRELATION) * sums_of_squares
            counts.append(variances.sum(axis=0) ** 2 / np.square(variances).sum(axis=0))
        return ClusterSums(summed, np.min(counts, axis=0))

    return Tally(reduce, gather_group_sums, finish)


def _sensitivities(scores: Scores, directions: Array, block: Block) -> tuple[Array, Array | slice]:
    """Return how far an error of one standard deviation in each row moves each estimate, and which rows those are.

    Rows without weight are left out.
    """
    x, _, weights = scores.linearise(block)
    rows = rows_with_weight(weights)
    sensitivities = dense(directions.T @ x[rows].T).T  # column-major, in which few columns go much faster
    if weights is not None:
        sensitivities = sensitivities * np.sqrt(weights[rows])[:, None]
    return sensitivities, rows
