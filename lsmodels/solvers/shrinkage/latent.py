"""Partial least squares, for one or several responses, by deflation (Wold's NIPALS with each direction from an SVD).

A component is the unit combination of the predictors whose scores have the largest covariance with the responses. The
predictors and the responses are then replaced by their residuals on those scores, and the next component is found.
"""

from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.doubled import Doubled, two_sum
from lsmodels.solvers.factorisation import r_factor

# Nothing is left to explain once every cross-product with the responses is below this part of the largest that it could
# have been at the start. What is left then is the rounding of the deflations.
EXHAUSTED = 1e-14
TALL = 2  # with more rows than this for each column, the table is replaced by its triangle, which is cheaper to deflate


class PlsComponents(NamedTuple):
    """The components of a PLS fit. Each matrix has a column for each component.

    All but `projection` are for the centred, perhaps scaled, predictors.

    Attributes:
        centre: The means of the predictors, followed by those of the responses.
        weights: The unit direction of each component, among the deflated predictors.
        loadings: The predictors' regressions on the scores.
        y_loadings: The responses' regressions on the scores.
        projection: The map from the centred predictors, in their own units, to the scores.
        squares: The sum of squares of each component's scores.
        total: The sum of squares of all the predictors.
        centre_error: What rounding took from the means of the predictors.
    """

    centre: Array
    weights: Array
    loadings: Array
    y_loadings: Array
    projection: Array
    squares: Array
    total: float
    centre_error: Array

    def plane(self, count: int) -> tuple[Array, Array]:
        """Return a point that the fit with `count` components passes through, and its slopes, predictors by responses.

        The point is `centre`, with the responses moved to make up for the rounding of the predictors' means.
        """
        slopes = self.projection[:, :count] @ self.y_loadings[:, :count].T
        point = self.centre.copy()
        point[len(slopes) :] -= self.centre_error @ slopes
        return point, slopes

    def errors(self, x: Array, y: Array, weights: Array, count: int) -> Array:
        """Return the weighted sums of squared errors in these rows, by 1 to `count` components and by response."""
        width = x.shape[1]
        sums = []
        for used in range(1, count + 1):
            point, slopes = self.plane(used)
            sums.append(weights @ (y - point[width:] - (x - point[:width]) @ slopes) ** 2)
        return np.array(sums)


class _Deflations(NamedTuple):
    """The parts of `PlsComponents` that deflation finds."""

    weights: Array
    loadings: Array
    y_loadings: Array
    squares: Array


def extract_components(x: Array, y: Array, weights: Array, count: int, scale: bool) -> PlsComponents:
    """Return `count` components, or fewer if nothing is left to explain.

    Args:
        x: The predictors, without an intercept.
        y: The responses, with a column for each.
        weights: A weight for each row.
        count: The most components to find.
        scale: Whether to divide each predictor by its standard deviation.
    """
    width = x.shape[1]
    table, means = _centred_table(x, y, weights)
    x, y = table[:, :width], table[:, width:]
    sd = np.ones(width)
    if scale:
        sd = np.linalg.norm(x, axis=0) / max(len(weights) - 1, 1) ** 0.5
        sd[sd == 0] = 1.0
    x = x / sd
    lengths = np.linalg.norm(x, axis=0)

    negligible = EXHAUSTED * lengths * np.linalg.norm(y)
    directions, loadings, y_loadings, squares = _deflate(x, y, count, negligible)
    # The directions W apply to deflated predictors. For the undeflated ones the map is W(PᵀW)⁻¹, with PᵀW triangular.
    projection = np.linalg.solve(np.triu(loadings.T @ directions).T, directions.T).T / sd[:, None]
    return PlsComponents(
        centre=means.high,
        weights=directions,
        loadings=loadings,
        y_loadings=y_loadings,
        projection=projection,
        squares=squares,
        total=float(lengths @ lengths),
        centre_error=means.low[:width],
    )


def _centred_table(x: Array, y: Array, weights: Array) -> tuple[Array, Doubled]:
    """Return [x y] centred and weighted, or a triangle with the same cross-products, and the means of its columns."""
    table = np.column_stack([x, y])
    first_row = table[0].copy()
    table -= first_row  # so that a constant column vanishes exactly
    mean_difference = weights @ table / weights.sum()
    table -= mean_difference
    table *= np.sqrt(weights / weights.mean())[:, None]
    if len(table) > TALL * table.shape[1]:
        table = r_factor(table)
    return table, two_sum(first_row, mean_difference)


def _deflate(x: Array, y: Array, count: int, negligible: Array) -> _Deflations:
    """Take out up to `count` components, for as long as some predictor's products with `y` are not `negligible`."""
    width, responses = x.shape[1], y.shape[1]
    rows = []  # one for each component, with its parts side by side
    for _ in range(count):
        products = x.T @ y
        if (np.linalg.norm(products, axis=1) <= negligible).all():
            break
        response_direction = np.linalg.svd(products, full_matrices=False).Vh[0]
        direction = products @ response_direction
        # The sign of a singular vector is arbitrary, so choose the one whose scores rise with the responses.
        direction *= np.sign((direction @ products).sum() or 1.0) / np.linalg.norm(direction)
        scores = x @ direction
        squares = scores @ scores
        loadings = scores @ x / squares
        y_loadings = scores @ y / squares
        x = x - np.outer(scores, loadings)
        y = y - np.outer(scores, y_loadings)
        rows.append(np.concatenate([direction, loadings, y_loadings, [squares]]))
    table = np.reshape(rows, (len(rows), 2 * width + responses + 1)).T
    return _Deflations(
        weights=table[:width], loadings=table[width : 2 * width], y_loadings=table[2 * width : -1], squares=table[-1]
    )
