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

MOST_STEPS = 15  # four is usual; with many rows tied on the plane the steps never settle
WIDEST_SHARE = 0.1  # of the rows, in a band
BAND_PER_CROSSING = 3  # what a step leaves undone lies within a band of this many times the rows that it crossed
SLOPE_LEFT = 0.4  # a step is about right if at most this share of the loss's slope is left at its end, either way
MOST_TRIALS = 12  # of a step's length
TRIAL_GROWTH = 4.0
UNEVEN_DENSITY = 2.5  # the spreads are renewed if densities differ by this factor more than they and chance allow for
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


def smoothed_optimum(x: Array, residual: Array, tau: float, lengths: Array, narrowest: int) -> NearPlane:
    """Move the plane that has this `residual` to the optimum that is smoothed over a band of `narrowest` rows.

    `lengths` are those of the rows, and are positive. At least `narrowest` rows must lie beyond the quantile.
    """
    count, width = x.shape
    size = widest = max(narrowest, int(count * min(WIDEST_SHARE, tau, 1 - tau)))
    column_totals = np.ones(count) @ x
    spreads, allowed_for, hessian = lengths, np.eye(width), None
    for _ in range(MOST_STEPS):
        stop_if_cancelled()
        scaled = residual / spreads
        distance = np.abs(scaled)
        half_width = float(np.partition(distance, size)[size])
        if not half_width > 0:  # the plane passes through the whole band
            break
        hessian = _curvature(x, np.flatnonzero(distance <= half_width), spreads, half_width, hessian)
        gradient = scaled.clip(-half_width, half_width) @ x / (2 * half_width) + (tau - 0.5) * column_totals
        try:
            inverse = np.linalg.inv(hessian)
            uneven = _is_uneven(hessian, allowed_for, size)
        except (np.linalg.LinAlgError, ValueError):  # the latter if it has overflowed
            break
        direction = inverse @ gradient
        rise = x @ direction
        rise *= _step_length(scaled, rise, spreads, half_width, tau, slope=float(gradient @ direction))
        moved = residual - rise
        crossed = np.count_nonzero((moved < 0) != (residual < 0))
        residual = moved
        size = min(max(BAND_PER_CROSSING * int(crossed), narrowest), widest)
        if uneven:
            spreads, allowed_for = _spreads(x, inverse, lengths), hessian
        elif BAND_PER_CROSSING * crossed <= narrowest:
            break
    return NearPlane(residual, spreads, doubtful=size)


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
    scaled_rise, tilt = rise / spreads, (tau - 0.5) * rise.sum()
    short, slope_at_short, long, slope_at_long = 0.0, slope, np.inf, 0.0
    length = 1.0
    for _ in range(MOST_TRIALS):
        moved = scaled - length * scaled_rise
        left = moved.clip(-half_width, half_width, out=moved) @ rise / (2 * half_width) + tilt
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
