"""A start for a quantile regression with many rows, after the preprocessing of Portnoy and Koenker (1997).

Of a row that is far from the optimal plane only the side matters. So a sample gives a first plane, `smoothing.py`
brings that close to the optimum, and only a band of rows around it is solved in full. Simplex steps on all rows follow,
so the constants here decide only how long a fit takes and, where the optimum isn't unique, which vertex it ends at.
"""

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.quantile.interior import frisch_newton
from lsmodels.solvers.quantile.pivoting import nudges
from lsmodels.solvers.quantile.smoothing import PROBED_ROWS, NearPlane, half_width_of, smoothed_optimum, take_rows
from lsmodels.solvers.sampling import systematic_sample

# The smoothed optimum for a band of m rows and p columns is off by about √(pm/12) rows, so m must be well above 6p.
BAND_ROWS_PER_COLUMN = 16
BAND_BASE_ROWS = 200
LEAST_BAND_SHARE = 0.015  # of the rows; to solve so many takes less than another step of smoothing
SHORTEST_LENGTH = 1e-8  # of the longest; stands for that of a row of zeros, in a division
# The duality gaps at which to stop. The sample's plane has a sampling error anyway, so it is solved only roughly.
SAMPLE_TOLERANCE = 5e-2
BAND_TOLERANCE = 1e-6
POOLED_DISTANCE = 3.0  # half-widths; a pooled row counts as no farther off than this, which spares interior steps
TOUCHING = 1e-6  # of a large residual: a row that ends up this near to the plane is tied, and hasn't crossed it
LARGE_RESIDUAL = 0.95  # the quantile of their sizes, which is that of a row that is neither tied nor miscoded
# So many rows don't touch the plane by chance.
MANY_TIES_PER_COLUMN = 3
MANY_TIES_SHARE = 1e-4
NUDGE_SIZE = 0.1  # of the distance at which a row touches, so that no other row changes its side
MOST_BANDS = 12  # after so many attempts the simplex is left to mend the rows that are still on the wrong side
MANY_CROSSED = 0.1  # of the band's rows; if more outside it have changed sides, it was too narrow
BAND_GROWTH = 3
WIDEST_BAND = 0.5  # of the rows; a wider band would save little, so it takes them all


def band_rows(count: int, width: int) -> int:
    """Return the number of rows in the narrowest band, for a problem of this shape."""
    return max(BAND_ROWS_PER_COLUMN * width + BAND_BASE_ROWS, int(LEAST_BAND_SHARE * count))


def banded_residuals(x: Array, y: Array, tau: float, lengths: Array, start: Array | None) -> Array:
    """Return the residuals from a nearly optimal plane. There must be at least twice as many rows as a band has.

    `lengths` are those of the rows of `x`. `start` has the coefficients of a plane near the optimum, if one is known.
    """
    positive_lengths = np.maximum(lengths, SHORTEST_LENGTH * lengths.max())
    residual, touching = _near_optimum(x, y, tau, positive_lengths, start)
    tied = np.abs(residual) <= touching * positive_lengths
    if np.count_nonzero(tied) < MANY_TIES_PER_COLUMN * x.shape[1] + MANY_TIES_SHARE * len(y):
        return residual
    # The simplex would need several steps for each column to break these ties. Solve for its nudge in the same way.
    nudged = np.where(tied, 0.0, residual) + (NUDGE_SIZE * touching) * nudges(lengths)
    return _near_optimum(x, nudged, tau, positive_lengths, np.zeros(x.shape[1]))[0]


def _near_optimum(x: Array, y: Array, tau: float, lengths: Array, start: Array | None) -> tuple[Array, float]:
    """Return the residuals from a nearly optimal plane, and the size for each unit of length that may be a tie."""
    count, width = x.shape
    narrowest = band_rows(count, width)
    # Smoothing needs rows on both sides of the plane. So for an extreme quantile it finds a milder one.
    milder = min(max(tau, narrowest / count), 1 - narrowest / count)
    if start is None:
        start = _plane_of_sample(x, y, milder, lengths, narrowest)
    near = smoothed_optimum(x, y - x @ start, milder, lengths, narrowest)
    probes = systematic_sample(count, PROBED_ROWS)
    sizes = np.sort(np.abs(near.residual[probes]) / np.maximum(lengths[probes], np.median(lengths[probes])))
    touching = TOUCHING * float(sizes[int(LARGE_RESIDUAL * len(sizes))])
    beyond = np.zeros(count, dtype=bool) if tau == milder else near.residual * (tau - milder) > 0
    return _finish_in_band(x, near, tau, beyond, touching * lengths), touching


def _plane_of_sample(x: Array, y: Array, tau: float, lengths: Array, size: int) -> Array:
    """Return rough coefficients from about `size` rows. Half are drawn by leverage, which takes in rare levels."""
    leverage = lengths * lengths
    chance = np.minimum((0.5 * size / leverage.sum()) * leverage + 0.5 * size / len(y), 1.0)
    sample = np.flatnonzero(np.random.default_rng(0).random(len(y)) < chance)
    chance = chance[sample]
    return frisch_newton(take_rows(x, sample) / chance[:, None], y[sample] / chance, tau, SAMPLE_TOLERANCE)


def _finish_in_band(x: Array, near: NearPlane, tau: float, required: Array, touching: Array) -> Array:
    """Solve a band that has the `required` rows, and wider ones until the others keep their sides. Return residuals.

    A row whose residual is within `touching` counts as on either side.
    """
    residual, spreads, size = near
    distance = np.abs(residual) / spreads
    for _ in range(MOST_BANDS):
        half_width = half_width_of(distance, size) if size < WIDEST_BAND * len(x) else np.inf
        in_band = (distance <= half_width) | required
        sizes = np.minimum(distance, POOLED_DISTANCE * half_width) * spreads
        moved = residual - x @ _solve_band(x, residual, tau, in_band, sizes)
        crossed = ~in_band & ((moved < 0) != (residual < 0))
        crossed &= np.abs(moved) > touching
        crossings = np.count_nonzero(crossed)
        if crossings <= 1:  # a single row is cheaper for the simplex to mend
            break
        if crossings > MANY_CROSSED * size:
            size *= BAND_GROWTH
        if crossings <= size:
            required = required | crossed
    corrected: Array = moved
    return corrected


def _solve_band(x: Array, residual: Array, tau: float, in_band: Array, sizes: Array) -> Array:
    """Return the coefficients for `residual`, with the rows above the band summed into one, and those below it too.

    In those sums the residuals count with these `sizes`.
    """
    rows = np.flatnonzero(in_band)
    reduced = take_rows(x, rows, spare=2)
    response = np.append(residual[rows], [0.0, 0.0])
    for position, sign, side in ((-2, 1.0, residual > 0), (-1, -1.0, residual < 0)):
        pooled = (side & ~in_band).astype(float)
        reduced[position], response[position] = pooled @ x, sign * (pooled @ sizes)
    return frisch_newton(reduced, response, tau, BAND_TOLERANCE)
