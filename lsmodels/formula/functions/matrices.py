"""The functions that make a matrix from a factor, or take one apart."""

import numpy as np

from lsmodels.common import Array, listing
from lsmodels.formula.functions.polynomials import MOST_COLUMNS
from lsmodels.formula.values import Columns, Unusable, Value, as_factor, column, level_label, members, true_or_false


def dummy(f: Value, levelsToKeep: Value = None) -> Columns:  # noqa: N803
    """Return lme4's `dummy`: a column of 0 and 1 for each of some levels, by default for all but the first."""
    factor = as_factor(f)
    if levelsToKeep is None:
        factor.refuse_unseen()
        kept = factor.known_labels[1:]
    else:
        kept = tuple(map(level_label, members(levelsToKeep)))
    if absent := [label for label in kept if label not in factor.known_labels]:
        raise Unusable(f"{absent[0]!r} is not among the levels {listing(factor.known_labels)}")
    if not 1 <= len(kept) <= MOST_COLUMNS:
        raise Unusable(f"dummy() makes from 1 to {MOST_COLUMNS} columns, and here would make {len(kept):,}")
    columns = [factor.by_level([label == level for label in factor.labels]) for level in kept]
    return Columns(np.array(columns).T, kept)


def pick_columns(matrix: Value, which: Value) -> Columns:
    """Return R's `matrix[, which]`: columns by name, by position from 1, or all but those at negative positions."""
    if not isinstance(matrix, Columns):
        raise Unusable("only a matrix has columns to choose from, as one from env=, poly() or cbind() does")
    chosen, width = members(which), len(matrix.names)
    numbers = [int(one) for one in chosen if isinstance(one, float) and abs(one) in range(1, width + 1)]
    if all(isinstance(one, str) and one in matrix.names for one in chosen):
        positions = [matrix.names.index(str(name)) for name in chosen]
    elif len(numbers) == len(chosen) and min(numbers) > 0:
        positions = [number - 1 for number in numbers]
    elif len(numbers) == len(chosen) and max(numbers) < 0:
        positions = [position for position in range(width) if -(position + 1) not in numbers]
    else:
        positions = []
    if not positions:
        raise Unusable(f"choose columns by position, from 1 to {width}, or by name: {listing(matrix.names)}")
    return Columns(matrix.values[:, positions], tuple(matrix.names[position] for position in positions))


def as_matrix(x: Value) -> Array | Columns:
    """Return R's `as.matrix`, which leaves numbers as they are."""
    return x if isinstance(x, Columns) else column(x)


def row_sums(x: Value, na_rm: Value = False) -> Array:
    """Return R's `rowSums`."""
    if not isinstance(x, Columns):
        raise Unusable("expected a matrix here, as in cbind(a, b)")
    sums: Array = (np.nansum if true_or_false(na_rm, "na.rm") else np.sum)(x.values, axis=1)
    return sums


def row_means(x: Value, na_rm: Value = False) -> Array:
    """Return R's `rowMeans`."""
    sums = row_sums(x, na_rm)
    assert isinstance(x, Columns)
    means: Array = sums / np.sum(~np.isnan(x.values), axis=1)
    return means
