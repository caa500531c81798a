"""Partial least squares, for one or several responses, by deflation (Wold's NIPALS with each direction from an SVD)."""

from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.doubled import two_sum
from lsmodels.solvers.solution import r_factor


class Components(NamedTuple):
    """A column for each component. All but `projection` are for the centred, perhaps scaled, columns."""

    centre: Array  # of x, then of y
    weights: Array
    loadings: Array
    y_loadings: Array
    projection: Array  # from the centred columns, in their own units, to the scores
    squares: Array  # of the scores
    total: float  # the sum of squares of x
    drift: Array  # what rounding took from the means of x

    def plane(self, count: int) -> tuple[Array, Array]:
        """A point that the fit with `count` components passes through, and its slopes."""
        slopes = self.projection[:, :count] @ self.y_loadings[:, :count].T
        return self.centre - np.append(0 * self.drift, self.drift @ slopes), slopes

    def errors(self, x: Array, y: Array, weights: Array, count: int) -> Array:
        """The sums of squared errors, by number of components and response."""
        planes, width = map(self.plane, range(1, count + 1)), x.shape[1]
        return np.array([weights @ (y - point[width:] - (x - point[:width]) @ slopes) ** 2 for point, slopes in planes])


def components(x: Array, y: Array, weights: Array, count: int, scale: bool) -> Components:
    """Fewer than `count` if nothing is left to explain."""
    table = np.column_stack([x, y])
    table -= (first := table[0].copy())  # so that a constant column vanishes exactly
    table -= (mean := weights @ table / weights.sum())
    table *= np.sqrt(weights / weights.mean())[:, None]
    width, spread = x.shape[1], np.ones(x.shape[1])
    if len(table) > 2 * table.shape[1]:
        table = r_factor(table)
    x, y = table[:, :width], table[:, width:]
    if scale:
        spread = np.linalg.norm(x, axis=0) / max(len(weights) - 1, 1) ** 0.5
        spread[spread == 0] = 1.0
    x = x / spread
    sizes, size, found = np.linalg.norm(x, axis=0), np.linalg.norm(y), []
    for _ in range(count):
        products = x.T @ y
        if (np.linalg.norm(products, axis=1) <= 1e-14 * sizes * size).all():
            break
        direction = products @ np.linalg.svd(products, full_matrices=False)[2][0]
        direction *= np.sign((direction @ products).sum() or 1.0) / np.linalg.norm(direction)
        score = x @ direction
        squares = score @ score
        loading, y_loading = score @ x / squares, score @ y / squares
        x, y = x - np.outer(score, loading), y - np.outer(score, y_loading)
        found.append(np.concatenate([direction, loading, y_loading, [squares]]))
    w, p, q, squares = np.split(np.reshape(found, (-1, 2 * width + y.shape[1] + 1)).T, [width, 2 * width, -1])
    projection = np.linalg.solve(np.triu(p.T @ w).T, w.T).T / spread[:, None]
    centre, drift = two_sum(first, mean)
    return Components(centre, w, p, q, projection, squares[0], float(sizes @ sizes), drift[:width])
