"""How absorbed factors lie among clusters, and the counts that fixest's small-sample rules make of that (Bergé 2018).

A factor is *nested* if each of its levels lies within one cluster, and otherwise *crossed* with the clusters.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.inference.tally import Tally
from lsmodels.solvers.rows import Block

UNSEEN = -1


class Placement(NamedTuple):
    """Where the rows lie that have weight and aren't singletons."""

    rows: int
    clusters: list[Array]  # for each grouping, whether each code occurs
    # For each factor and then each grouping, the cluster that each level lies in; None if some level lies in several.
    homes: list[list[Array | None]]

    @property
    def nested(self) -> list[bool]:
        """Whether each factor is nested in any of the groupings."""
        return [any(home is not None for home in of_factor) for of_factor in self.homes]


def shared_rows(shared_levels: Sequence[Array], block: Block) -> Array | slice:
    """Return an index of the block's rows that have weight and aren't singletons."""
    masks = [shared[codes] for shared, codes in zip(shared_levels, block.groups, strict=False) if not shared.all()]
    if block.weights is not None and not block.weights.all():
        masks.append(block.weights > 0)
    return np.flatnonzero(np.logical_and.reduce(masks)) if masks else slice(None)


def cluster_of_levels(codes: Array, level_count: int, clusters: Array) -> Array | None:
    """Return the cluster that each level lies in, or UNSEEN if it has no row. Return None if the factor is crossed."""
    homes = np.empty(level_count, dtype=clusters.dtype)  # filling it for each block would cost more than the test
    homes[codes] = clusters
    if not np.array_equal(homes[codes], clusters):
        return None
    homes.fill(UNSEEN)
    homes[codes] = clusters
    return homes


def placement(shared_levels: Sequence[Array], ways: int) -> Tally[Placement, Placement]:
    """Return the tally of how the blocks' first groupings, the absorbed factors, lie in their last `ways`."""

    def reduce(block: Block) -> Placement:
        rows = shared_rows(shared_levels, block)
        clusters = [codes[rows] for codes in block.groups[-ways:]]
        homes = [
            [cluster_of_levels(codes[rows], len(shared), labels) for labels in clusters]
            for shared, codes in zip(shared_levels, block.groups, strict=False)
        ]
        return Placement(len(clusters[0]), [np.bincount(labels) > 0 for labels in clusters], homes)

    def merge(earlier: Placement, later: Placement) -> Placement:
        homes = [list(map(_merged_homes, *pair)) for pair in zip(earlier.homes, later.homes, strict=True)]
        return Placement(earlier.rows + later.rows, list(map(_either, earlier.clusters, later.clusters)), homes)

    return Tally(reduce, merge, finish=lambda total: total)


def _either(first: Array, second: Array) -> Array:
    """Return the union of two masks, of which the shorter is False beyond its end."""
    shorter, longer = sorted((first, second), key=len)
    union = longer.copy()
    union[: len(shorter)] |= shorter
    return union


def _merged_homes(first: Array | None, second: Array | None) -> Array | None:
    if first is None or second is None or ((first != second) & (np.minimum(first, second) != UNSEEN)).any():
        return None
    merged: Array = np.maximum(first, second)
    return merged


def counted_effects(shared_levels: Sequence[Array], nested: Sequence[bool]) -> int:
    """Return the effects that fixest counts: an intercept, and all levels but one of each factor that isn't nested."""
    crossed = (shared for shared, is_nested in zip(shared_levels, nested, strict=True) if not is_nested)
    return 1 + sum(int(shared.sum()) - 1 for shared in crossed)
