"""Candidate values for the nonlinear parameters of a curve. The linear ones are solved for, so they need none.

The ranges below are meant to cover every curve that the data could show, and somewhat more. They need not be fine,
since descents from the best candidates do the rest.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from lsmodels.common import Array

# The grids of the self-starting models. The span is the range of the model's input.
QUANTILES = np.linspace(0, 1, 9)  # a curve's middle may lie where the data are dense,
PLACES_IN_SPANS = np.linspace(-0.5, 1.5, 9)  # or anywhere up to half a span beyond them
WIDTHS_IN_SPANS = np.geomspace(0.01, 2, 8)  # of a logistic curve, from nearly a step to nearly a line
RATES_PER_SPAN = np.geomspace(0.3, 50, 8)  # of a Gompertz curve, from nearly a line to nearly a step
WEIBULL_POWERS = np.geomspace(0.3, 12, 9)
WEIBULL_TIME_STRIDE = 3  # its grid has two dimensions, so it takes only every third time constant
# A Michaelis–Menten constant runs from where all inputs are saturated to where none is.
HALF_SATURATIONS = 30
SATURATED = 30  # the least input, over the least constant
UNSATURATED = 100  # the greatest constant, over the greatest input
# An exponential's time constant runs from a decay that only the first rows show to one that is nearly a line.
TIME_CONSTANTS = 24
TIMES_PER_SPAN = 100  # the shortest fits at least this often into the span,
TIMES_TO_FIRST_INPUT = 3  # and this often into the least input, which matters if the inputs are spaced by ratios,
SHORTEST_TIME_IN_SPANS = 1e-6  # but it is no shorter than this
LONGEST_TIME_IN_SPANS = 30
# The gap to the asymptote at the least input, as a share of the asymptote. At 1 the curve crosses zero there.
GAPS_TO_ASYMPTOTE = np.geomspace(0.01, 10, 13)

# Random starts. A parameter's role is guessed, and then its value is drawn around what is typical of that role.
ROLE_SHARES = {"number": 0.22, "place": 0.2, "width": 0.18, "rate": 0.22, "rate in a power": 0.1, "anything": 0.08}
SD_IN_DECADES = 0.7  # so two draws in three are within a ratio of five of the typical value
TYPICAL_WIDTH_IN_SPANS = 0.2
TYPICAL_RATE_PER_SPAN = 3
MOST_DECADES = 6  # on either side of 1, for a parameter that may be anything
NEGATIVE_SHARE = 0.2  # models are mostly written so that their parameters are positive


def self_start(name: str, inputs: Sequence[Array], y: Array) -> Iterator[dict[str, float]]:
    """Yield a grid of values, by parameter, for the self-starting model of this name with these inputs and response.

    The last input is the one that the curve runs along. Only `SSfol` has another, the dose.
    """
    x = inputs[-1]
    x = x[np.isfinite(x)] if np.isfinite(x).any() else np.ones(1)
    span = float(np.ptp(x)) or 1.0
    greatest = float(np.abs(x).max()) or 1.0
    least = float(np.abs(x[x != 0]).min()) if x.any() else 1.0
    places = np.concatenate([np.quantile(x, QUANTILES), x.min() + span * PLACES_IN_SPANS])
    shortest_time = min(span / TIMES_PER_SPAN, max(least / TIMES_TO_FIRST_INPUT, span * SHORTEST_TIME_IN_SPANS))
    times = np.geomspace(shortest_time, LONGEST_TIME_IN_SPANS * span, TIME_CONSTANTS)
    match name:
        case "SSlogis" | "SSfpl":  # the four-parameter curve is the same with the other sign, so its scale is positive
            signs = (1, -1) if name == "SSlogis" else (1,)
            for middle, width, sign in itertools.product(places, span * WIDTHS_IN_SPANS, signs):
                yield {"xmid": middle, "scal": sign * width}
        case "SSmicmen":
            for half_saturation in np.geomspace(least / SATURATED, UNSATURATED * greatest, HALF_SATURATIONS):
                yield {"K": half_saturation}
        case "SSasymp" | "SSasympOrig":
            for time in times:
                yield {"lrc": -np.log(time)}
        case "SSasympOff":
            for time, gap in itertools.product(times, GAPS_TO_ASYMPTOTE):
                yield {"lrc": -np.log(time), "c0": x.min() + time * np.log(gap)}
        case "SSfol":  # swapping the rates gives the same curve; absorption is taken to be the faster, as in R
            dose, elapsed = inputs
            for shorter, longer in itertools.combinations(times, 2):
                cleared = dose * (np.exp(-elapsed / longer) - np.exp(-elapsed / shorter)) / (longer - shorter)
                yield {"lKe": -np.log(longer), "lKa": -np.log(shorter), "lCl": -_log_multiple(cleared, y)}
        case "SSgompertz":
            for middle, rate, sign in itertools.product(places, RATES_PER_SPAN / span, (1, -1)):
                yield {"b2": np.exp(sign * rate * middle), "b3": np.exp(-sign * rate)}
        case "SSweibull":
            weibull_times = np.append(places[places > 0], times[::WEIBULL_TIME_STRIDE])
            for time, power in itertools.product(weibull_times, WEIBULL_POWERS):
                yield {"lrc": -power * np.log(time), "pwr": power}
        case "SSbiexp":  # the faster decay comes first, as in R
            for shorter, longer in itertools.combinations(times, 2):
                yield {"lrc1": -np.log(shorter), "lrc2": -np.log(longer)}


def _log_multiple(shape: Array, y: Array) -> float:
    """Return the logarithm of the size of the multiple of `shape` that is nearest to `y`, or 0 if there is none."""
    logarithm = float(np.log(abs(np.nansum(shape * y)) / np.nansum(shape * shape)))
    return logarithm if np.isfinite(logarithm) else 0.0


def random_starts(columns: Array, lower: Array, upper: Array, count: int, seed: int) -> Array:
    """Return `count` rows of random parameters within the bounds, for a model of the data in `columns`.

    Each parameter may be a pure number, a place or a width along a column, or a rate in a column or in its square or
    cube. Its role and its column are drawn anew for every row.
    """
    rng = np.random.default_rng(seed)
    shape = (count, len(lower))
    if not columns.size:
        columns = np.ones((1, 1))
    column = rng.integers(columns.shape[1], size=shape)
    spans = np.ptp(columns, axis=0)
    span = np.where(spans > 0, spans, 1.0)[column]
    multiple = 10 ** rng.normal(0, SD_IN_DECADES, shape)
    by_role = {
        "number": multiple,
        "place": columns[rng.integers(len(columns), size=shape), column],
        "width": TYPICAL_WIDTH_IN_SPANS * span * multiple,
        "rate": TYPICAL_RATE_PER_SPAN * multiple / span,
        "rate in a power": multiple / span ** rng.integers(2, 4, shape),
        "anything": 10 ** rng.uniform(-MOST_DECADES, MOST_DECADES, shape),
    }
    roles = rng.choice(len(ROLE_SHARES), shape, p=list(ROLE_SHARES.values()))
    draws = np.choose(roles, [by_role[role] for role in ROLE_SHARES])
    draws *= np.where(rng.random(shape) < NEGATIVE_SHARE, -1, 1)

    # A draw beyond a single bound becomes a distance from it. Between two bounds it is drawn again, uniformly.
    from_one_bound = np.where(np.isfinite(lower), lower + np.abs(draws), upper - np.abs(draws))
    between_bounds = lower + (upper - lower) * rng.random(shape)
    replacements = np.where(np.isfinite(upper - lower), between_bounds, from_one_bound)
    return np.where((draws < lower) | (draws > upper), replacements, draws)
