"""Candidate values for the nonlinear parameters of a curve. The linear ones are solved for, so they need none."""

import itertools
from collections.abc import Iterator

import numpy as np

from lsmodels.common import Array


def self_start(name: str, x: Array) -> Iterator[dict[str, float]]:
    """A grid for a self-starting model, scaled to its input `x`."""
    x = x[np.isfinite(x)] if np.isfinite(x).any() else np.ones(1)
    span, top = float(np.ptp(x)) or 1.0, float(np.abs(x).max()) or 1.0
    least = float(np.abs(x[x != 0]).min()) if x.any() else 1.0
    places = np.concatenate([np.quantile(x, np.linspace(0, 1, 9)), x.min() + span * np.linspace(-0.5, 1.5, 9)])
    times = np.geomspace(min(span / 100, max(least / 3, span * 1e-6)), 30 * span, 24)
    match name:
        case "SSlogis" | "SSfpl":  # the four-parameter curve is the same with the other sign, so its scale is positive
            signs = (1, -1) if name == "SSlogis" else (1,)
            for middle, width, sign in itertools.product(places, span * np.geomspace(0.01, 2, 8), signs):
                yield {"xmid": middle, "scal": sign * width}
        case "SSmicmen":
            yield from ({"K": half} for half in np.geomspace(least / 30, 100 * top, 30))
        case "SSasymp":
            yield from ({"lrc": -np.log(time)} for time in times)
        case "SSgompertz":
            for middle, rate, sign in itertools.product(places, np.geomspace(0.3, 50, 8) / span, (1, -1)):
                yield {"b2": np.exp(sign * rate * middle), "b3": np.exp(-sign * rate)}
        case "SSweibull":
            for time, power in itertools.product(np.append(places[places > 0], times[::3]), np.geomspace(0.3, 12, 9)):
                yield {"lrc": -power * np.log(time), "pwr": power}
        case "SSbiexp":  # the faster decay comes first, as in R
            yield from ({"lrc1": -np.log(a), "lrc2": -np.log(b)} for a, b in itertools.combinations(times, 2))


def random_starts(columns: Array, lower: Array, upper: Array, count: int, seed: int) -> Array:
    """Each parameter may be a pure number, a place or a width along a column, or a rate in a power of one."""
    rng = np.random.default_rng(seed)
    shape = (count, len(lower))
    columns = columns if columns.size else np.ones((1, 1))
    which = rng.integers(columns.shape[1], size=shape)
    span = np.ptp(columns, axis=0)
    span = np.where(span > 0, span, 1.0)[which]
    spread = 10 ** rng.normal(0, 0.7, shape)
    kinds = [
        spread,
        columns[rng.integers(len(columns), size=shape), which],
        0.2 * span * spread,
        3 * spread / span,
        spread / span ** rng.integers(2, 4, shape),
        10 ** rng.uniform(-6, 6, shape),
    ]
    draws = np.choose(rng.choice(len(kinds), shape, p=[0.22, 0.2, 0.18, 0.22, 0.1, 0.08]), kinds)
    draws *= np.where(rng.random(shape) < 0.2, -1, 1)
    outside = (draws < lower) | (draws > upper)
    inside = np.where(np.isfinite(lower), lower + np.abs(draws), upper - np.abs(draws))
    inside = np.where(np.isfinite(upper - lower), lower + (upper - lower) * rng.random(shape), inside)
    return np.where(outside, inside, draws)
