"""The likelihood of Tweedie's distributions with a power p between 1 and 2, by the series of Dunn and Smyth (2005).

A response is the sum of j gamma amounts of shape α = (2 − p)/(p − 1), where j is Poisson. As for any GLM, the
log-density is that at μ = y less the deviance over 2φ. At μ = y a zero is certain, and for a positive response

    y·f(y) = √α/2π · Σⱼ exp(−δ(j) − δ(αj) − (1 + α)·(j·log(j/λ) − j + λ)),    λ = y²⁻ᵖ/((2 − p)·φ)

where δ is the error of Stirling's formula. No term cancels another. They form a bell about j = λ, and where that is
wide, every kth term times k has the same sum, so that no row needs more than about 50.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.glm.distribution import OverResponses, divergence
from lsmodels.solvers.glm.stirling import stirling_error
from lsmodels.solvers.rows import Block

# As p nears 1 the density gathers into spikes at the multiples of φ, and the likelihood has ever more maxima in φ.
# Below SMOOTH_POWER the highest is sought on a grid in log φ, whose spacing is a share of p − 1.
LEAST_POWER = 1.05
SMOOTH_POWER = 1.25
GRID_SPACING = 0.5
GRID_REACH = 1.5

NEARLY_NORMAL = 1e-6  # a φ·yᵖ⁻² below which the saddlepoint and its first correction are exact to about 1e-14
STRIDES_PER_DEVIATION = 1.5  # the error of skipping terms is then exp(−2π²·1.5²), or 5e-20
NEGLIGIBLE_TERM = 1e-17  # relative to the first
LEAST_GAIN = 1e-9  # a Newton step that promises less is counted but not taken
LONGEST_STEP = 1.0  # in log φ
MOST_STEPS = 200


class Saturated(NamedTuple):
    """The log-densities at μ = y, with their first two derivatives by log φ."""

    value: Array
    slope: Array
    bend: Array


def saturated(y: Array, dispersion: Array | float, power: float) -> Saturated:
    """Return the terms of some positive responses."""
    log_spread = np.log(dispersion) + (power - 2) * np.log(y)  # of the squared coefficient of variation
    correction = power * (power - 3) / 24 * np.exp(log_spread)
    terms = np.array([correction - 0.5 * (math.log(2 * math.pi) + log_spread), correction - 0.5, correction])
    wide = log_spread > math.log(NEARLY_NORMAL)
    terms[:, wide] = _by_series(-log_spread[wide] - math.log(2 - power), shape=(2 - power) / (power - 1))
    return Saturated(terms[0] - np.log(y), terms[1], terms[2])


def _by_series(log_events: Array, shape: float) -> Saturated:
    """Return the terms of y·f(y), given log λ and α."""
    events = np.exp(log_events)
    centre = np.maximum(np.rint(events), 1.0)
    stride = np.maximum(np.floor(np.sqrt(events / (1 + shape)) / STRIDES_PER_DEVIATION), 1.0)

    def log_term(j: Array, rows: Array) -> Array:
        distance = divergence(j, events[rows], log_events[rows])
        terms: Array = -stirling_error(j) - stirling_error(shape * j) - (1 + shape) * distance
        return terms

    first = log_term(centre, np.arange(len(events)))
    total, moment, square = np.ones_like(events), np.zeros_like(events), np.zeros_like(events)  # of j − centre
    for side in (-1, 1):
        rows, offset = np.arange(len(events)), side * stride
        going_on = centre + offset >= 1
        while len(rows := rows[going_on]):
            offset = offset[going_on]
            term = np.exp(log_term(centre[rows] + offset, rows) - first[rows])
            total[rows] += term
            moment[rows] += term * offset
            square[rows] += term * offset**2
            offset = offset + side * stride[rows]
            going_on = (term > NEGLIGIBLE_TERM) & (centre[rows] + offset >= 1)
    mean = moment / total
    return Saturated(
        value=first + np.log(total * stride * math.sqrt(shape) / (2 * math.pi)),
        slope=-(1 + shape) * (centre - events + mean),
        bend=(1 + shape) * ((1 + shape) * (square / total - mean**2) - events),
    )


def greatest_loglik(over_responses: OverResponses, power: float, deviance: float, nobs: int) -> float:
    """Return the log-likelihood of a fit with this deviance, at its maximum in the dispersion."""

    def loglik_at(log_dispersion: float) -> Array:
        dispersion = math.exp(log_dispersion)
        misfit = deviance / (2 * dispersion)
        totals: Array = over_responses(partial(_block_sums, power, dispersion)) + np.array([-misfit, misfit, -misfit])
        return totals

    if not deviance > 0:
        return math.inf
    here = math.log(deviance / nobs)
    if power < SMOOTH_POWER:
        grid = here + np.arange(-GRID_REACH, GRID_REACH, GRID_SPACING * (power - 1))
        here = max(grid, key=lambda each: loglik_at(each)[0])
    value, slope, bend = loglik_at(here)
    longest = LONGEST_STEP
    for _ in range(MOST_STEPS):
        step = float(np.clip(slope / -bend, -longest, longest)) if bend < 0 else math.copysign(longest, slope)
        if slope * step / 2 < LEAST_GAIN:
            return float(value + slope * step / 2)
        trial = loglik_at(here + step)
        if trial[0] > value:
            here, (value, slope, bend) = here + step, trial
        else:
            longest = abs(step) / 2
    return math.nan


def _block_sums(power: float, dispersion: float, block: Block) -> Array:
    weights = np.ones(len(block.y)) if block.weights is None else block.weights
    used = (block.y > 0) & (weights > 0)
    return np.array([terms.sum() for terms in saturated(block.y[used], dispersion / weights[used], power)])
