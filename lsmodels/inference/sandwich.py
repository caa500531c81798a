"""The meat of robust covariances, each as a tally that one pass over the rows makes.

A row's *score* is its term in the estimating equations: its row of the design, times its weight and its residual. Every
meat is a sum of products of scores, over the pairs of rows that may be dependent.

White (1980) and MacKinnon and White (1985) for HC0 to HC3; Cameron, Gelbach and Miller (2011) for clusters; Newey and
West (1987); Driscoll and Kraay (1998).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from lsmodels.common import Array, Matrix
from lsmodels.inference.covariance import Meat
from lsmodels.inference.influence import FULL_LEVERAGE_GAP
from lsmodels.inference.tally import Tally
from lsmodels.solvers.codes import distinct_by_table
from lsmodels.solvers.cross_tables import sums_by_group, table_gram
from lsmodels.solvers.factorisation import Factorisation
from lsmodels.solvers.rows import Block, add, dense, pick, scale_rows, shift_columns
from lsmodels.solvers.table_matrix import TableMatrix

WIDE_CLUSTER = 200  # columns that its rows touch; multiplied out, its term of the meat would have the square of that
_CODE_BITS = 32  # a cluster's code fits in so many, so two codes make one 64-bit key
KEYS_PER_ROW = 100  # while the keys range over no more than this, a table of them all is quicker than sorting them
WAITING = 4  # the parts of a sum by groups are combined once they have this many times the groups of the first


class Linearised(NamedTuple):
    """A block of the least-squares problem that a model ends in."""

    x: Matrix  # the columns that aren't aliased
    residual: Array
    weights: Array | None


class BlockScores(NamedTuple):
    """The scores of one block."""

    values: Matrix  # a row for each of the block's rows that has a weight
    rows: Array | slice  # where those are in the block
    full_leverage: int  # how many of them have leverage 1, if leverages were needed


def rows_with_weight(weights: Array | None) -> Array | slice:
    """Return an index of the rows whose weight isn't zero. It is a slice if that is all of them, to save copies."""
    if weights is None or weights.all():
        return slice(None)
    return np.flatnonzero(weights)


@dataclass(frozen=True, eq=False)
class Scores:
    """The means to compute a fit's scores, which are divided by `sigma` to keep their squares in range.

    `factorisation` is that of the bread. `hat` is that of the rows which `linearise` gives, where the two differ.
    """

    factorisation: Factorisation
    linearise: Callable[[Block], Linearised]
    sigma: float
    counts_copies: bool = False  # whether a row stands for as many independent copies as the block's weight says
    hat: Factorisation | None = None
    leverage: Callable[[Block], Array] | None = None  # of each row, where it is not that of the linearised rows
    effect_variances: Callable[[Block], Array] | None = None  # what absorbed effects add to it, for a weight of 1

    def on(self, block: Block) -> Self:
        """Return the scores for this block alone, which then is linearised only once however often it is asked for."""
        linearised = self.linearise(block)
        return replace(self, linearise=lambda _: linearised)

    def copies(self, block: Block, rows: Array | slice) -> Array | None:
        """Return the numbers of copies of some rows, or None if each is one."""
        return pick(block.weights, rows) if self.counts_copies else None

    def of(self, block: Block, leverage_power: float = 0.0) -> BlockScores:
        """Return a block's scores, each divided by this power of 1 − leverage, and zero where the leverage is 1.

        Dense scores come whitened, so that their cross-products don't square the condition number. Whitening would
        fill sparse ones in, so those only have the factorisation's shift subtracted from their columns.
        """
        x, residual, weights = self.linearise(block)
        rows = rows_with_weight(weights)
        x = x[rows]
        row_weights = 1.0 if weights is None else weights[rows]
        multipliers = residual[rows] / self.sigma * row_weights
        full_leverage = 0
        if leverage_power:
            if self.leverage is None:
                leverage = (self.hat or self.factorisation).row_variances(x) * row_weights
            else:
                leverage = self.leverage(block)[rows]
            left = 1.0 if self.effect_variances is None else 1 - self.effect_variances(block)[rows] * row_weights
            one_minus_leverage = left - leverage
            gap = one_minus_leverage if self.leverage is None else np.abs(one_minus_leverage)
            fitted_exactly = gap < FULL_LEVERAGE_GAP
            # A row that its absorbed effects fit by themselves has no part in any coefficient.
            full_leverage = int((fitted_exactly & (left >= FULL_LEVERAGE_GAP)).sum())
            multipliers = np.where(fitted_exactly, 0.0, multipliers / np.abs(one_minus_leverage) ** leverage_power)
        x = self.factorisation.whiten(x) if isinstance(x, np.ndarray) else shift_columns(x, self.factorisation.shift)
        return BlockScores(scale_rows(x, multipliers), rows, full_leverage)


# Independent rows.


def heteroskedastic(scores: Scores, leverage_power: float) -> Tally[tuple[Matrix, int], tuple[Matrix, int]]:
    """Return the tally of the meat for independent rows, and of the number of rows with leverage 1.

    `leverage_power` is 0 for HC0 and HC1, ½ for HC2 and 1 for HC3.
    """

    def reduce(block: Block) -> tuple[Matrix, int]:
        values, rows, full_leverage = scores.of(block, leverage_power)
        if (copies := scores.copies(block, rows)) is not None:  # each has its share of the score, squared by itself
            values = scale_rows(values, copies**-0.5)
        return table_gram(values) if isinstance(values, TableMatrix) else values.T @ values, full_leverage

    return Tally(reduce, add, finish=lambda total: total)


# Clusters.


class GroupSums(NamedTuple):
    """The sums of a matrix's rows within groups."""

    keys: Array  # the distinct keys, in order
    sums: Matrix  # a row for each


def group_sums(keys: Array, values: Matrix) -> GroupSums:
    """Return the sum of the rows of `values` that have each distinct key. No key is negative."""
    count = len(keys)
    if count and isinstance(values, np.ndarray) and keys.max() < KEYS_PER_ROW * count:
        keys = keys.astype(np.intp, copy=False)
        distinct, group_of_row = distinct_by_table(keys, keys.max() + 1)
        return GroupSums(distinct, _membership(group_of_row, len(distinct)) @ values)
    distinct, group_of_row = np.unique(keys, return_inverse=True)
    if isinstance(values, TableMatrix):
        return GroupSums(distinct, sparse.csr_array(sums_by_group(values, group_of_row, len(distinct))))
    return GroupSums(distinct, _membership(group_of_row, len(distinct)) @ values)


def _membership(group_of_row: Array, groups: int) -> Matrix:
    count = len(group_of_row)
    return sparse.csc_array((np.ones(count), group_of_row, np.arange(count + 1)), (groups, count))


def combined(parts: Sequence[GroupSums]) -> GroupSums:
    """Return the sums over several sets of rows together."""
    if len(parts) == 1:
        return parts[0]
    keys = np.concatenate([part.keys for part in parts])
    if sparse.issparse(parts[0].sums):
        return group_sums(keys, sparse.vstack([part.sums for part in parts]))
    return group_sums(keys, np.vstack([part.sums for part in parts]))


def gather_group_sums(earlier: list[list[GroupSums]], later: list[list[GroupSums]]) -> list[list[GroupSums]]:
    """Return the parts of each grouping's sums over two sets of rows. They are yet to be `combined`.

    Combining costs as much as the groups so far, so it waits until the later parts outweigh those. Doing it for every
    block would take time in proportion to the rows times the groups.
    """
    gathered = [first + second for first, second in zip(earlier, later, strict=True)]
    return [
        [combined(parts)] if sum(len(part.keys) for part in parts) > WAITING * len(parts[0].keys) else parts
        for parts in gathered
    ]


def cluster_keys(block: Block, rows: Array | slice, ways: int) -> list[Array]:
    """Return some rows' codes in the block's last one or two groupings, and with two those of their intersection."""
    keys = [codes[rows].astype(np.int64, copy=False) for codes in block.groups[-ways:]]
    return keys if ways == 1 else [*keys, keys[0] + (keys[1] << _CODE_BITS)]


def summed_scores(scores: Scores, ways: int, block: Block) -> list[GroupSums]:
    """Return the sums of a block's scores, by each of its `cluster_keys`."""
    values, rows, _ = scores.of(block)
    return [group_sums(keys, values) for keys in cluster_keys(block, rows, ways)]


def meat_of_sums(sums: Sequence[Matrix], weights: Sequence[float]) -> Meat:
    """Return the weighted total of the cross-products of some matrices, whose rows are sums of scores."""
    if sparse.issparse(sums[0]):
        row_weights = np.repeat(weights, [values.shape[0] for values in sums])
        return _sparse_clustered_meat(sparse.csr_array(sparse.vstack(sums)), row_weights)
    return sum(weight * (values.T @ values) for weight, values in zip(weights, sums, strict=True))


def _sparse_clustered_meat(sums: Matrix, weights: Array) -> Meat:
    """Return sumsᵀ·diag(weights)·sums, multiplied out only for the clusters whose terms stay sparse."""
    is_wide = np.diff(sums.indptr) > WIDE_CLUSTER
    narrow, wide = np.flatnonzero(~is_wide), np.flatnonzero(is_wide)
    product = sums[narrow].T @ sparse.csr_array(sums[narrow].multiply(weights[narrow, None]))
    if not len(wide):
        return product
    return product, sums[wide], weights[wide]


# Serial dependence.


def meat_of_periods(sums: Matrix, lags: int) -> Meat:
    """Return Driscoll and Kraay's meat, from the summed scores of each period in order, with Bartlett's weights.

    Two periods k apart share lags + 1 − k windows of lags + 1 periods. So the windows can be treated as clusters.
    """
    periods = sums.shape[0]
    windows = sparse.diags_array([1.0] * (lags + 1), offsets=range(-lags, 1), shape=(periods + lags, periods))
    return meat_of_sums([windows @ sums], [1 / (lags + 1)])


class SerialProducts(NamedTuple):
    """What a stretch of consecutive rows hands on, for Newey and West's meat."""

    half_meat: Matrix  # the weighted products of each score with the later ones, and half of that with itself
    head: Array  # the first `lags` scores, for the products across its edges
    tail: Array  # the last `lags` scores


def newey_west(scores: Scores, lags: int) -> Tally[SerialProducts, Matrix]:
    """Return the tally of the meat for rows that depend on those up to `lags` away, with Bartlett's weights."""
    lag_weights = 1 - np.arange(lags + 1) / (lags + 1)
    lag_weights[0] = 0.5  # since the transpose is added in the end

    def half_meat_within(values: Matrix) -> Matrix:
        count = values.shape[0]
        if not count:
            return values.T @ values
        bands = min(lags + 1, count)
        kernel = sparse.diags_array(list(lag_weights[:bands]), offsets=range(bands), shape=(count, count))
        return values.T @ (kernel @ values)

    def last_rows(values: Matrix) -> Matrix:
        return values[max(values.shape[0] - lags, 0) :]

    def reduce(block: Block) -> SerialProducts:
        values = scores.of(block).values  # these may be in scratch memory, so the ends are copied
        return SerialProducts(half_meat_within(values), dense(values[:lags]).copy(), dense(last_rows(values)).copy())

    def merge(earlier: SerialProducts, later: SerialProducts) -> SerialProducts:
        before, after = earlier.tail, later.head
        distances = len(before) - np.arange(len(before))[:, None] + np.arange(len(after))
        weighted_after = np.maximum(1 - distances / (lags + 1), 0) @ after
        as_matrix = sparse.csr_array if sparse.issparse(earlier.half_meat) else np.asarray
        across = as_matrix(before).T @ as_matrix(weighted_after)
        return SerialProducts(
            half_meat=earlier.half_meat + later.half_meat + across,
            head=np.vstack([earlier.head, later.head])[:lags],
            tail=last_rows(np.vstack([earlier.tail, later.tail])),
        )

    return Tally(reduce, merge, finish=lambda total: total.half_meat + total.half_meat.T)
