"""Panels whose levels are connected in many ways, and dense answers for them."""

from decimal import Decimal, localcontext

import numpy as np
from scipy import linalg


def movers(origins, targets, rng, stayers=1):
    """Return the codes of workers and firms: a mover for each pair of firms, and stayers at each, in two rows."""
    firms = np.arange(max(origins.max(), targets.max()) + 1).repeat(stayers)
    firm = np.column_stack([np.append(origins, firms), np.append(targets, firms)]).ravel()
    return [np.arange(len(firm)) // 2, rng.permutation(firm.max() + 1)[firm]]


def chain(firms, rng):
    return movers(np.arange(firms - 1), np.arange(1, firms), rng)


def ring(firms, rng):
    return movers(np.arange(firms), (np.arange(firms) + 1) % firms, rng)


def tree(firms, rng):
    return movers(rng.integers(np.arange(1, firms)), np.arange(1, firms), rng)


def grid(firms, rng):
    side = round(firms**0.5)
    at = np.arange(side**2).reshape(side, side)
    return movers(np.append(at[:-1], at[:, :-1]), np.append(at[1:], at[:, 1:]), rng)


def cliques(firms, rng, count=10):
    """Well connected groups of firms in a row, each joined to the next by one mover."""
    size = firms // count
    ends = rng.integers(size, size=(2, 4 * size * count)) + size * (np.arange(4 * size * count) % count)
    bridges = size * np.arange(count - 1)
    return movers(np.append(bridges, ends[0]), np.append(bridges + size, ends[1]), rng)


def barbell(firms, rng):
    return cliques(firms, rng, 2)


def comet(firms, rng):
    """A well connected core, from which a chain of as many firms hangs."""
    core = firms // 2
    ends = rng.integers(core, size=(2, 4 * core))
    return movers(np.append(ends[0], np.arange(core - 1, firms - 1)), np.append(ends[1], np.arange(core, firms)), rng)


def scattered(firms, rng):
    """About as many movers as firms, which leaves many components, and one large one with long branches."""
    return movers(*rng.integers(firms, size=(2, 3 * firms // 4)), rng)


GRAPHS = [chain, ring, tree, grid, cliques, barbell, comet, scattered]


def trade(countries, years, rng, kept=1.0):
    """Return the codes of exporter by year, importer by year, and pair."""
    origin, target, year = (a.ravel() for a in np.indices((countries, countries, years)))
    rows = rng.random(len(year)) < kept
    return [(origin * years + year)[rows], (target * years + year)[rows], (origin * countries + target)[rows]]


def small_factors(rng):
    """Return the codes and level counts of up to four unbalanced factors, often nested, collinear or on islands."""
    rows = int(rng.integers(1, 80))
    counts = [int(rng.integers(1, rng.choice([4, 12, 25]))) for _ in range(rng.choice([1, 2, 2, 3, 3, 3, 4]))]
    codes = [rng.integers(count, size=rows) for count in counts]
    if len(codes) > 2 and rng.random() < 0.3:
        codes[2], counts[2] = codes[0] + codes[1], counts[0] + counts[1]
    if len(codes) > 1 and rng.random() < 0.2:
        codes[1], counts[1] = codes[0] // rng.integers(1, 3), counts[0]
    islands = int(rng.choice([1, 1, 3]))
    island = rng.integers(islands, size=rows)
    return [levels * islands + island for levels in codes], [count * islands for count in counts]


def counts_of(codes):
    return [int(levels.max()) + 1 for levels in codes]


def dummies(codes, counts):
    return np.hstack([np.eye(count)[levels] for levels, count in zip(codes, counts, strict=True)])


def independent_columns(design):
    return np.sort(linalg.qr(design, mode="r", pivoting=True)[1][: np.linalg.matrix_rank(design)])


def exact_remainders(columns, codes, counts, weights):
    """Return what the dummies leave of the weighted columns, and the leverages, in arithmetic of 100 digits."""
    exact = np.vectorize(Decimal, otypes=[object])
    with localcontext(prec=100):
        roots = np.array([weight.sqrt() for weight in exact(weights)])
        design = dummies(codes, counts)
        rest = np.hstack([exact(design[:, independent_columns(design[weights > 0])]), exact(columns)]) * roots[:, None]
        leverages = 0 * roots
        while rest.shape[1] > columns.shape[1]:  # Gram-Schmidt
            first, rest = rest[:, 0], rest[:, 1:]
            rows, squares = np.flatnonzero(first), first @ first
            rest[rows] -= np.outer(first[rows], first[rows] @ rest[rows] / squares)
            leverages += first**2 / squares
        return rest.astype(float), leverages.astype(float)
