"""Newton's method on a smoothed check loss, which brings a plane close to the optimum in a few passes over many rows.

The loss's corner is rounded off over a *band* of the rows nearest to the plane. Only those have any curvature, so the
Hessian costs little. The band narrows as the steps shrink, until it has some rows for each column. The smoothed optimum
then differs from the true one by a small part of the band's width, however many rows there are.

A row's distance is its residual over its *spread*, which is in proportion to the doubt about the plane at that row. So
rare levels, outlying rows and noisy groups all have their share of the band.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from lsmodels.common import Array
from lsmodels.solvers.threads import stop_if_cancelled

MOST_STEPS = 12  # two or three are usual; with many rows tied on the plane the steps never settle
WIDEST_SHARE = 0.1  # of the rows, in a band
PROBED_ROWS = 200  # about so many suffice to find a quantile of the distances
# A step leaves undone a share of itself: LEAST_UNDONE, and more by the noise of its Hessian. The next band must have
# BAND_PER_CROSSING times that share of the rows which the step crossed.
LEAST_UNDONE = 0.1
BAND_PER_CROSSING = 9
NEARLY_NARROWEST = 2  # a band up to this many times the narrowest is not worth another step
SLOPE_LEFT = 0.4  # a step is about right if at most this share of the loss's slope is left at its end, either way
MOST_TRIALS = 12  # of a step's length
TRIAL_GROWTH = 4.0
UNEVEN_DENSITY = 2.5  # the spreads are renewed if densities differ by this factor more than they and chance allow for
MOST_RENEWALS = 3  # the density at a tie, or in a level with no row beyond the quantile, never settles
BLOCK_ROWS = 4096  # whose spreads are found at a time


class NearPlane(NamedTuple):
    """The residuals from a plane near the optimum, the rows' spreads, and how many rows' sides are still in doubt."""

    residual: Array
    spreads: Array
    doubtful: int


def take_rows(x: Array, rows: Array, spare: int = 0) -> Array:
    """Return x[rows] as a column-major matrix, followed by `spare` uninitialised rows."""
    transposed = np.empty((x.shape[1], len(rows) + spare))
    transposed[:, : len(rows)] = x.T.take(rows, axis=1)
    return transposed.T


def half_width_of(distance: Array, size: int) -> float:
    """Return the `distance` within which about `size` rows lie."""
    stride = size // PROBED_ROWS | 1  # odd, so as not to fall in step with rows that come in pairs or tens
    return float(np.partition(distance[::stride], size // stride)[size // stride])


def smoothed_optimum(x: Array, residual: Array, tau: float, lengths: Array, narrowest: int) -> NearPlane:
    """Move the plane that has this `residual` to the optimum that is smoothed over a band of `narrowest` rows.

    `lengths` are those of the rows, and are positive. At least `narrowest` rows must lie beyond the quantile.
    """
    count, width = x.shape
    size = widest = max(narrowest, int(count * min(WIDEST_SHARE, tau, 1 - tau)))
    spreads, allowed_for, renewals, hessian = lengths, np.eye(width), 0, None
    for _ in range(MOST_STEPS):
        stop_if_cancelled()
        scaled = residual / spreads
        distance = np.abs(scaled)
        half_width = half_width_of(distance, size)
        if not half_width > 0:  # the plane passes through the whole band
            break
        hessian = _curvature(x, np.flatnonzero(distance <= half_width), spreads, half_width, hessian)
        gradient = _scores(scaled, half_width, tau) @ x / (2 * half_width)
        try:
            inverse = np.linalg.inv(hessian)
            uneven = renewals < MOST_RENEWALS and _is_uneven(hessian, allowed_for, size)
        except (np.linalg.LinAlgError, ValueError):  # the latter if it has overflowed
            break
        direction = inverse @ gradient
        rise = x @ direction
        rise *= _step_length(scaled, rise, spreads, half_width, tau, slope=float(gradient @ direction))
        moved = residual - rise
        crossed = np.count_nonzero((moved < 0) != (residual < 0))
        doubtful = int(BAND_PER_CROSSING * (LEAST_UNDONE + 2 * (width / size) ** 0.5) * crossed)
        residual, size = moved, min(max(doubtful, narrowest), widest)
        if uneven:
            spreads, allowed_for = _spreads(x, inverse, lengths), hessian
            renewals += 1
        elif doubtful <= min(NEARLY_NARROWEST * narrowest, widest):
            break
    return NearPlane(residual, spreads, doubtful=size)


def _scores(scaled: Array, half_width: float, tau: float) -> Array:
    """Return the smoothed loss's slopes times the band's width. Across the band they go from τ − 1 to τ."""
    scores: Array = scaled.clip(-half_width, half_width)
    scores += (2 * tau - 1) * half_width
    return scores


def _curvature(x: Array, band: Array, spreads: Array, half_width: float, previous: Array | None) -> Array:
    """Return the Hessian, with a row's worth of the `previous` one in each direction, lest the band have none there."""
    width = x.shape[1]
    rows = x.T.take(band, axis=1)
    rows /= np.sqrt(2 * half_width * spreads[band])
    hessian: Array = rows @ rows.T
    if previous is None:
        previous = np.eye(width) * (hessian.trace() / width)
    hessian += previous * (width / len(band))
    return hessian


def _is_uneven(hessian: Array, allowed_for: Array, size: int) -> bool:
    """Return whether the Hessian of a band of `size` rows is far from a multiple of the one that the spreads suit."""
    eigenvalues = linalg.eigh(hessian, allowed_for, eigvals_only=True)
    noise = (len(hessian) / size) ** 0.5
    by_chance = ((1 + noise) / (1 - noise)) ** 2  # Marchenko and Pastur's bounds
    return bool(eigenvalues[-1] > UNEVEN_DENSITY * by_chance * eigenvalues[0])


def _spreads(x: Array, inverse_hessian: Array, lengths: Array) -> Array:
    """Return how far the plane moves at each row for an error in the gradient, on the scale of the `lengths`."""
    unit = inverse_hessian / np.abs(inverse_hessian).max()
    squares = np.empty(len(x))
    for start in range(0, len(x), BLOCK_ROWS):
        moves = unit @ x[start : start + BLOCK_ROWS].T
        np.einsum("ij,ij->j", moves, moves, out=squares[start : start + BLOCK_ROWS])
    return np.where(squares > 0, np.sqrt(squares), lengths)


def _step_length(scaled: Array, rise: Array, spreads: Array, half_width: float, tau: float, slope: float) -> float:
    """Return a multiple of `rise` near which the smoothed loss stops falling. At first it falls at the rate `slope`."""
    scaled_rise = rise / spreads
    short, slope_at_short, long, slope_at_long = 0.0, slope, np.inf, 0.0
    length = 1.0
    for _ in range(MOST_TRIALS):
        left = _scores(scaled - length * scaled_rise, half_width, tau) @ rise / (2 * half_width)
        if abs(left) <= SLOPE_LEFT * slope:
            return length
        if left > 0:
            short, slope_at_short = length, left
        else:
            long, slope_at_long = length, left
        if long == np.inf:
            length *= TRIAL_GROWTH
        else:  # by the secant, but not in the far half, where it would crawl if the step is many times too long
            length = short + (long - short) * min(slope_at_short / (slope_at_short - slope_at_long), 0.5)
    return short
