"""The meat of robust covariances, each as a tally that one pass over the rows makes.

White (1980) and MacKinnon and White (1985) for HC0 to HC3; Cameron, Gelbach and Miller (2011) for clusters; Newey and
West (1987). The small-sample factors are those of R's sandwich package.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lsmodels.common import Array, Matrix
from lsmodels.inference.covariance import Meat
from lsmodels.solvers.rows import Block, Rows, add, dense, scale_rows, shift_columns
from lsmodels.solvers.solution import Factorisation

WIDE_CLUSTER = 200  # columns that its rows touch; multiplied out, its term of the meat would have the square of that


class Linearised(NamedTuple):
    """A block of the least-squares problem that a model ends in."""

    x: Matrix  # the columns that aren't aliased
    residual: Array
    weights: Array | None


@dataclass(frozen=True, eq=False)
class Scores:
    """Each row's term of the estimating equations, divided by `sigma` to keep their squares in range."""

    factorisation: Factorisation
    linearise: Callable[[Block], Linearised]
    sigma: float

    def of(self, block: Block, leverage_power: float = 0.0) -> tuple[Matrix, Array | slice, int]:
        """The scores, the rows that they belong to (those with a weight), and how many rows have leverage 1.

        Dense scores come whitened, so that their cross-products don't square the condition number.
        """
        x, residual, weights = self.linearise(block)
        used = slice(None) if weights is None or weights.all() else np.flatnonzero(weights)
        size = residual[used] / self.sigma * (1.0 if weights is None else weights[used])
        x, exact = x[used], 0
        if leverage_power:
            room = 1 - self.factorisation.row_variances(x) * (1.0 if weights is None else weights[used])
            exact = int((room < 1e-10).sum())
            size = np.where(room < 1e-10, 0.0, size / np.abs(room) ** leverage_power)
        x = self.factorisation.whiten(x) if isinstance(x, np.ndarray) else shift_columns(x, self.factorisation.shift)
        return scale_rows(x, size), used, exact


class Tally(NamedTuple):
    """The two functions of a fold over the rows, and one that turns its total into the result."""

    reduce: Callable[[Block], Any]
    merge: Callable[[Any, Any], Any] = add
    finish: Callable[[Any], Any] = lambda total: total


def in_one_pass(rows: Rows, *tallies: Tally) -> list[Any]:
    """The result of each tally, for a single reading of the rows."""
    totals = rows.fold(
        lambda block: [tally.reduce(block) for tally in tallies],
        lambda first, second: [tally.merge(a, b) for tally, a, b in zip(tallies, first, second, strict=True)],
    )
    return [tally.finish(total) for tally, total in zip(tallies, totals, strict=True)]


def heteroskedastic(scores: Scores, leverage_power: float) -> Tally:
    """Gives the meat, and the number of rows with leverage 1."""

    def reduce(block: Block) -> tuple[Matrix, int]:
        s, _, exact = scores.of(block, leverage_power)
        return s.T @ s, exact

    return Tally(reduce)


def group_sums(keys: Array, values: Matrix) -> tuple[Array, Matrix]:
    """The distinct keys, and the sum of the rows of `values` that have each."""
    distinct, at = np.unique(keys, return_inverse=True)
    member = sparse.csc_array((np.ones(len(at)), at, np.arange(len(at) + 1)), (len(distinct), len(at)))
    return distinct, member @ values


def clustered(scores: Scores, ways: int) -> Tally:
    """Gives the meat by the last `ways` (one or two) groupings of the blocks, and the number of clusters in each."""
    subsets = [subset for size in range(1, ways + 1) for subset in itertools.combinations(range(-ways, 0), size)]

    def reduce(block: Block) -> list[tuple[Array, Matrix]]:
        s, used, _ = scores.of(block)
        keys = (sum(block.groups[way][used].astype(np.int64) << 32 * k for k, way in enumerate(ws)) for ws in subsets)
        return [group_sums(np.asarray(key), s) for key in keys]

    return Tally(reduce, merge_group_sums, partial(_clustered_meat, subsets, ways))


def merge_group_sums(
    first: list[tuple[Array, Matrix]], second: list[tuple[Array, Matrix]]
) -> list[tuple[Array, Matrix]]:
    """Of two lists of `group_sums`, item by item."""
    stack = sparse.vstack if sparse.issparse(first[0][1]) else np.vstack
    pairs = zip(first, second, strict=True)
    return [group_sums(np.concatenate([a[0], b[0]]), stack([a[1], b[1]])) for a, b in pairs]


def _clustered_meat(
    subsets: list[tuple[int, ...]], ways: int, by_subset: list[tuple[Array, Matrix]]
) -> tuple[Meat, list[int]]:
    sums = [values for _, values in by_subset]
    counts = [values.shape[0] for values in sums]
    signed = [
        (-1) ** (len(subset) + 1) * count / max(count - 1, 1) for subset, count in zip(subsets, counts, strict=True)
    ]
    if not sparse.issparse(sums[0]):
        return sum(weight * (values.T @ values) for weight, values in zip(signed, sums, strict=True)), counts[:ways]
    totals, weights = sparse.csr_array(sparse.vstack(sums)), np.repeat(signed, counts)
    wide = np.diff(totals.indptr) > WIDE_CLUSTER
    narrow, wide = np.flatnonzero(~wide), np.flatnonzero(wide)
    meat = totals[narrow].T @ sparse.csr_array(totals[narrow].multiply(weights[narrow, None]))
    return (meat, totals[wide], weights[wide]) if len(wide) else meat, counts[:ways]


def newey_west(scores: Scores, lags: int) -> Tally:
    """With Bartlett's weights. A block hands on its first and last `lags` rows, for the products across its edges."""
    weights = 1 - np.arange(lags + 1) / (lags + 1)
    weights[0] = 0.5

    def within(s: Matrix) -> Matrix:
        count = min(lags + 1, s.shape[0])
        if not count:
            return s.T @ s
        return s.T @ (sparse.diags_array(list(weights[:count]), offsets=range(count), shape=(s.shape[0],) * 2) @ s)

    def reduce(block: Block) -> tuple[Matrix, Array, Array]:
        s = scores.of(block)[0]
        return within(s), dense(s[:lags]).copy(), dense(s[max(s.shape[0] - lags, 0) :]).copy()

    def merge(a: tuple[Matrix, Array, Array], b: tuple[Matrix, Array, Array]) -> tuple[Matrix, Array, Array]:
        distance = len(a[2]) - np.arange(len(a[2]))[:, None] + np.arange(len(b[1]))
        kind = sparse.csr_array if sparse.issparse(a[0]) else np.asarray
        across = kind(a[2]).T @ kind(np.maximum(1 - distance / (lags + 1), 0) @ b[1])
        tail = np.vstack([a[2], b[2]])
        return a[0] + b[0] + across, np.vstack([a[1], b[1]])[:lags], tail[max(len(tail) - lags, 0) :]

    return Tally(reduce, merge, lambda total: total[0] + total[0].T)
