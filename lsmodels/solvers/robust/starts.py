"""Sets of rows from which to start the search for the S-estimate. One of them should be free of outliers.

A random set of p rows is clean with probability 0.6^p if 40% are outliers, which serves up to about ten columns. Beyond
that the halves of the data do the work: outliers that are many and that agree lie to one side in some direction.
"""

import numpy as np

from lsmodels.common import Array

INDEPENDENT = 1e-10  # of a row's squared length, that the rows chosen before it must leave
NULL_DIRECTION = 1e-13  # of the largest singular value; a direction with less is not among these rows
MOST_DIRECTIONS = 20  # of each sort, along which the rows are halved
CONCENTRATION_STEPS = 3
RIDGE = 1e-10  # of the mean of a diagonal, which makes cross-products invertible where some rows lack a level


def typical_sizes(x: Array) -> Array:
    """Return the median size of each column's entries that aren't zero, or 1 if it has none."""
    sizes = np.sort(np.abs(x), axis=0)
    middle = len(x) - 1 - np.count_nonzero(sizes, axis=0) // 2
    medians = sizes[middle, np.arange(x.shape[1])]
    return np.where(medians > 0, medians, 1.0)


def _unit_rows(x: Array) -> Array:
    largest = np.abs(x).max(axis=1, keepdims=True, initial=0.0)
    x = x / np.where(largest > 0, largest, 1.0)
    unit: Array = x / np.maximum(np.linalg.norm(x, axis=1, keepdims=True), 1.0)
    return unit


def balancing_basis(x: Array) -> Array:
    """Return a matrix B such that the rows of x·B point about equally in all directions.

    Each row counts by its direction alone, so that none can swamp the others as it would in a QR factorisation.
    """
    sizes = typical_sizes(x)
    _, values, vectors = np.linalg.svd(np.linalg.qr(_unit_rows(x / sizes), mode="r"))
    values = np.pad(values, (0, x.shape[1] - len(values)))
    basis: Array = vectors.T / np.where(values > NULL_DIRECTION * values[0], values, 1.0) / sizes[:, None]
    return basis


def elemental_sets(x: Array, count: int, rng: np.random.Generator) -> Array:
    """Return `count` random sets of as many independent rows as there are columns, each as a row of zeros and ones.

    Plain random sets would nearly all be singular where a factor has many levels, or a rare one. So the rows are taken
    in a random order, and any that depends on those before it is passed over (Koller and Stahel 2017).
    """
    unit, (rows, width), sets = _unit_rows(x), x.shape, np.arange(count)
    priority = rng.random((count, rows)) + 1
    left = np.tile(np.square(unit).sum(axis=1), (count, 1))  # the squared length that the chosen rows leave of each
    bases, chosen = np.zeros((count, width, width)), np.zeros((count, rows))
    for step in range(width):
        row = (priority * (left > INDEPENDENT)).argmax(axis=1)
        found = left[sets, row] > INDEPENDENT
        chosen[sets[found], row[found]] = 1.0
        new, earlier = unit[row][:, None, :], bases[:, :step]
        new = (new - new @ earlier.transpose(0, 2, 1) @ earlier)[:, 0]
        bases[found, step] = new[found] / np.linalg.norm(new[found], axis=1, keepdims=True)
        left -= np.square(bases[:, step] @ unit.T)
    return chosen


def halves(x: Array, y: Array) -> Array:
    """Return sets of a little over half of the rows, each as a row of zeros and ones, and the set of all rows.

    They are the low, the high and the central rows along each of some directions, and the rows nearest to the centre.
    The directions are the columns themselves, their principal components, and those in which the data is most and
    least long-tailed, which is where clusters show (Peña and Prieto 2001). Columns of few values take no part.
    """
    table = np.column_stack([y, x])
    table = table - np.median(table, axis=0)
    table = table[:, np.count_nonzero(table, axis=0) > len(y) // 2]
    size = min((len(y) + x.shape[1] + 1) // 2, len(y))
    if not table.size:
        return np.ones((1, len(y)))
    table = table / typical_sizes(table)
    table = np.clip(table, -1 / INDEPENDENT, 1 / INDEPENDENT)
    centred = table - table.mean(axis=0)
    components = np.linalg.svd(centred, full_matrices=False)[0]
    leverages = np.square(components).sum(axis=1)
    by_tails = components @ np.linalg.eigh(components.T @ (components * leverages[:, None]))[1]
    ends = MOST_DIRECTIONS // 2
    if by_tails.shape[1] > MOST_DIRECTIONS:
        by_tails = np.hstack([by_tails[:, :ends], by_tails[:, -ends:]])
    along = np.hstack([table[:, :MOST_DIRECTIONS], components[:, :MOST_DIRECTIONS], by_tails]).T
    central = np.abs(along - np.median(along, axis=1, keepdims=True))
    lengths = [np.square(table).sum(axis=1), np.abs(table).max(axis=1), leverages, -leverages]
    sets = _least(np.vstack([along, -along, central, lengths]), size)
    return np.vstack([sets, [_concentrated(table, rows, size) for rows in sets], np.ones(len(y))])


def _least(values: Array, size: int) -> Array:
    """Mark the `size` least values along the last axis with ones."""
    marks = np.zeros(values.shape)
    np.put_along_axis(marks, np.argpartition(values, size - 1)[..., :size], 1.0, axis=-1)
    return marks


def _concentrated(table: Array, rows: Array, size: int) -> Array:
    """Replace a set by the rows nearest to it in its own metric, a few times (Rousseeuw and Van Driessen 1999)."""
    for _ in range(CONCENTRATION_STEPS):
        centred = table - rows @ table / size
        scatter = (centred.T * rows) @ centred
        scatter[np.diag_indices_from(scatter)] += RIDGE * (scatter.diagonal() + 1)
        rows = _least(np.einsum("ij,ij->i", centred @ np.linalg.inv(scatter), centred), size)
    return rows
