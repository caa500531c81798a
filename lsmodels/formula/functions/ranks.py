"""Quantiles of finite values, found without sorting them all.

A histogram tells which few of its bins hold the wanted ranks, and selection then goes on among the values in those.
"""

import numpy as np

from lsmodels.common import Array
from lsmodels.formula.pieces import PIECE_ROWS, map_pieces, pieces_of

MOST_SORTED = 2**9  # so few values are sorted sooner than several ranks are selected from them
BINS = 2**12
PROBED = 2**8  # values that set the histogram's range; all but their extremes do, so that an outlier can't widen it


def quantiles(values: Array, probabilities: Array) -> Array:
    """Return R's default quantiles of at least one value."""
    positions = (len(values) - 1) * probabilities
    below = positions.astype(np.intp)
    low, high = _at_ranks(values, np.array([below, np.minimum(below + 1, len(values) - 1)]))
    share = positions - below
    found: Array = np.where(share < 0.5, low + (high - low) * share, high - (high - low) * (1 - share))
    return found


def median(values: Array) -> float:
    """Return the median of at least one value."""
    middle: float = _at_ranks(values, np.arange((len(values) - 1) // 2, len(values) // 2 + 1)).mean()
    return middle


def _at_ranks(values: Array, ranks: Array) -> Array:
    """Return `np.sort(values)[ranks]`."""
    candidates, ranks = _narrowed(values, ranks) if len(values) > PIECE_ROWS else (values.copy(), ranks)
    _select(candidates, sorted(set(ranks.ravel().tolist())))
    found: Array = candidates[ranks]
    return found


def _narrowed(values: Array, ranks: Array) -> tuple[Array, Array]:
    """Return a copy of the values in the bins that hold some ranks, and what those ranks are among them."""
    low, high = np.sort(values[:: len(values) // PROBED])[[1, -2]]
    with np.errstate(all="ignore"):
        bins_per_unit = BINS / (high - low)
    if not 0 < bins_per_unit < np.inf:
        return values.copy(), ranks
    bins = np.empty(len(values), np.uint16)

    def count(piece: slice) -> Array:
        with np.errstate(over="ignore"):
            place = (values[piece] - low) * bins_per_unit  # rounding may merge two values, but never swaps them
        bins[piece] = place.clip(0, BINS - 1, out=place)
        return np.bincount(bins[piece], minlength=BINS)

    pieces = pieces_of(len(values))
    counts = np.sum(map_pieces(count, pieces), axis=0)
    bin_of_rank = counts.cumsum().searchsorted(ranks, side="right")
    is_wanted = np.zeros(BINS, dtype=bool)
    is_wanted[bin_of_rank] = True
    candidates = np.concatenate(map_pieces(lambda piece: values[piece][is_wanted.take(bins[piece])], pieces))
    return candidates, ranks - np.where(is_wanted, 0, counts).cumsum()[bin_of_rank]


def _select(values: Array, ranks: list[int]) -> None:
    """Rearrange the values so that those of some rising ranks stand where sorting would put them.

    For a list of ranks NumPy goes through all the later values for each, so the list is bisected here.
    """
    if len(values) <= MOST_SORTED:
        values.sort()
    elif ranks:
        middle = len(ranks) // 2
        rank = ranks[middle]
        values.partition(rank)
        _select(values[:rank], ranks[:middle])
        _select(values[rank + 1 :], [later - rank - 1 for later in ranks[middle + 1 :]])
