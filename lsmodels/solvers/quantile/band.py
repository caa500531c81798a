"""A start for a quantile regression with many rows, after the preprocessing of Portnoy and Koenker (1997).

Of a row that is far from the optimal plane only the side matters. So a sample gives a first plane, `smoothing.py`
brings that close to the optimum, and only a band of rows around it is solved in full. Simplex steps on all rows follow,
so the constants here decide only how long a fit takes and, where the optimum isn't unique, which vertex it ends at.
"""

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.quantile.interior import frisch_newton, typical_size
from lsmodels.solvers.quantile.smoothing import NearPlane, smoothed_optimum, take_rows

# The smoothed optimum for a band of m rows and p columns is off by about √(pm/12) rows, so m must be well above 6p.
BAND_ROWS_PER_COLUMN = 16
BAND_BASE_ROWS = 200
SHORTEST_LENGTH = 1e-8  # of the longest; stands for that of a row of zeros, in a division
# The duality gaps at which to stop. The sample's plane has a sampling error anyway, so it is solved only roughly.
SAMPLE_TOLERANCE = 5e-2
BAND_TOLERANCE = 1e-6
POOLED_DISTANCE = 3.0  # half-widths; a pooled row counts as no farther off than this, which spares interior steps
TOUCHING = 1e-6  # of the typical residual: a row that ends up this near to the plane is tied, and hasn't crossed it
MOST_BANDS = 12  # after so many attempts the simplex is left to mend the rows that are still on the wrong side
MANY_CROSSED = 0.1  # of the band's rows; if more outside it have changed sides, it was too narrow
BAND_GROWTH = 3
WIDEST_BAND = 0.5  # of the rows; a wider band would save little, so it takes them all


def band_rows(width: int) -> int:
    """Return the number of rows in the narrowest band, for this many columns."""
    return BAND_ROWS_PER_COLUMN * width + BAND_BASE_ROWS


def banded_residuals(x: Array, y: Array, tau: float, lengths: Array, start: Array | None) -> Array:
    """Return the residuals from a nearly optimal plane. There must be at least twice as many rows as a band has.

    `lengths` are those of the rows of `x`. `start` has the coefficients of a plane near the optimum, if one is known.
    """
    count, width = x.shape
    narrowest = band_rows(width)
    lengths = np.maximum(lengths, SHORTEST_LENGTH * lengths.max())
    # Smoothing needs rows on both sides of the plane. So for an extreme quantile it finds a milder one.
    milder = min(max(tau, narrowest / count), 1 - narrowest / count)
    if start is None:
        start = _plane_of_sample(x, y, milder, lengths, narrowest)
    near = smoothed_optimum(x, y - x @ start, milder, lengths, narrowest)
    return _finish_in_band(x, near, tau, required=near.residual * np.sign(tau - milder) > 0)


def _plane_of_sample(x: Array, y: Array, tau: float, lengths: Array, size: int) -> Array:
    """Return rough coefficients from about `size` rows. Half are drawn by leverage, which takes in rare levels."""
    leverage = lengths * lengths
    chance = np.minimum((0.5 * size / leverage.sum()) * leverage + 0.5 * size / len(y), 1.0)
    sample = np.flatnonzero(np.random.default_rng(0).random(len(y)) < chance)
    chance = chance[sample]
    return frisch_newton(take_rows(x, sample) / chance[:, None], y[sample] / chance, tau, SAMPLE_TOLERANCE)


def _finish_in_band(x: Array, near: NearPlane, tau: float, required: Array) -> Array:
    """Solve a band that has the `required` rows, and wider ones until the others keep their sides. Return residuals."""
    residual, spreads, size = near
    distance = np.abs(residual) / spreads
    for _ in range(MOST_BANDS):
        half_width = np.partition(distance, size)[size] if size < WIDEST_BAND * len(x) else np.inf
        in_band = (distance <= half_width) | required
        moved = residual - x @ _solve_band(x, residual, tau, in_band, (POOLED_DISTANCE * half_width) * spreads)
        crossed = ~in_band & ((moved < 0) != (residual < 0))
        if crossed.any():
            crossed &= np.abs(moved) > TOUCHING * typical_size(residual)
        crossings = np.count_nonzero(crossed)
        if crossings <= 1:  # a single row is cheaper for the simplex to mend
            break
        if crossings > MANY_CROSSED * size:
            size *= BAND_GROWTH
        if crossings <= size:
            required = required | crossed
    corrected: Array = moved
    return corrected


def _solve_band(x: Array, residual: Array, tau: float, in_band: Array, farthest: Array) -> Array:
    """Return the coefficients for `residual`, with the rows above the band summed into one, and those below it too."""
    rows = np.flatnonzero(in_band)
    reduced = take_rows(x, rows, spare=2)
    response = np.append(residual[rows], [0.0, 0.0])
    sizes = np.minimum(np.abs(residual), farthest)
    for position, sign, side in ((-2, 1.0, residual > 0), (-1, -1.0, residual < 0)):
        pooled = (side & ~in_band).astype(float)
        reduced[position], response[position] = pooled @ x, sign * (pooled @ sizes)
    return frisch_newton(reduced, response, tau, BAND_TOLERANCE)
