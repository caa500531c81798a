"""The search for the posterior's mode, which priors and bounds move away from the estimates, and for rival modes."""

import math
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, progress
from lsmodels.errors import FitError
from lsmodels.posterior.target import FreeCoordinates

# Steps are in standard deviations. The curvature is wanted over the posterior's width, and not just at its peak.
SLOPE_STEP = 1e-4
CURVATURE_STEP = 0.3
LEVEL_SLOPE = 1e-2  # a climb ends at a slope under this, far nearer to the mode than a sampler needs
MOST_STEPS = 100
ROUNDS = 2  # of climbing; the second is in the coordinates that the first has found
MOST_FOR_CURVATURE = 60  # parameters; with more, second differences would cost more than all the sampling
IMPOSSIBLE_DEPTH = 1e100  # stands for minus the log-density where that is infinite, which no line search can use
RESCUE_POINTS = 200  # tried at random around a start that is impossible

MOST_MIRRORED = 8  # parameters whose sign is changed for a start, since a model may know only their squares
STARTS_FROM_PRIORS = 4
LEAST_SHARE = 0.05  # a mode with less of the mass than this, against the main one's, can't move a 95% interval far
FAR_BELOW = 20.0  # a point that is so much lower in log-density than the main mode is not worth its curvature
APART = 5.0  # standard deviations; a point that is nearer to the main mode belongs to it


class PosteriorMode(NamedTuple):
    """A mode, with the root of the covariance of the normal density that has the same curvature."""

    z: Array
    height: float
    root: Array

    @property
    def log_mass(self) -> float:
        return self.height + float(np.linalg.slogdet(self.root)[1])

    def is_apart_from(self, other: "PosteriorMode") -> bool:
        return bool(np.linalg.norm(np.linalg.solve(other.root, self.z - other.z)) > APART)


def find_peaks(space: FreeCoordinates, rng: np.random.Generator) -> tuple[PosteriorMode, list[PosteriorMode]]:
    """Return the mode to sample about, and any others that were found with a share of the mass that matters.

    It is the one that the estimates lead to, unless that is negligible beside another.
    """
    main = _settled(space, _possible_start(space, rng))
    rivals = []
    for start in progress(_far_starts(space, main, rng), "modes"):
        peak = _climbed(space, PosteriorMode(start, float(space.log_density(start[None])[0]), main.root))
        if peak.height > main.height - FAR_BELOW and peak.is_apart_from(main):
            rivals.append(_settled(space, peak))
    best = max(rivals, key=lambda peak: peak.log_mass, default=main)
    if main.log_mass < best.log_mass + math.log(LEAST_SHARE) and main.height < best.height:
        main = best
    least = main.log_mass + math.log(LEAST_SHARE)
    return main, [peak for peak in rivals if peak.log_mass > least and peak.is_apart_from(main)]


def _possible_start(space: FreeCoordinates, rng: np.random.Generator) -> PosteriorMode:
    points = np.zeros((1, space.size))
    if space.log_density(points)[0] == -math.inf:
        nearby = rng.standard_normal((RESCUE_POINTS, space.size)) * rng.lognormal(size=(RESCUE_POINTS, 1))
        points = np.vstack([nearby, *(_from_priors(space, rng) for _ in range(RESCUE_POINTS))])
    heights = space.log_density(points)
    if heights.max() == -math.inf:
        raise FitError("no values of the parameters were found that both the priors and the data allow; widen a prior")
    return PosteriorMode(points[heights.argmax()], float(heights.max()), np.eye(space.size))


def _from_priors(space: FreeCoordinates, rng: np.random.Generator) -> Array:
    """Return the z of the estimates, after each that has a proper prior was replaced by a typical value of it."""
    choices = zip((unknown.typical_values for unknown in space.target.unknowns), space.target.estimates, strict=True)
    return space.near(np.array([rng.choice(values) if len(values) else estimate for values, estimate in choices]))


def _far_starts(space: FreeCoordinates, main: PosteriorMode, rng: np.random.Generator) -> list[Array]:
    target = space.target
    if target.one_mode and all(unknown.is_default for unknown in target.unknowns):
        return []
    starts = [_from_priors(space, rng) for _ in range(STARTS_FROM_PRIORS)]
    if not target.one_mode:
        point = space.parameters(main.z[None])[0][0]
        signed = [k for k, unknown in enumerate(target.unknowns) if unknown.support[0] < -point[k] < unknown.support[1]]
        mirrors = [[k] for k in signed[:MOST_MIRRORED]] + ([signed] if len(signed) > 1 else [])
        starts += [space.near(np.where(np.isin(np.arange(space.size), each), -point, point)) for each in mirrors]
    return starts


def _settled(space: FreeCoordinates, peak: PosteriorMode) -> PosteriorMode:
    for _ in range(ROUNDS):
        before, peak = peak, _with_curvature(space, _climbed(space, peak))
        if peak.height - before.height < 1 and abs(peak.log_mass - before.log_mass) < 1:
            break
    return peak


def _climbed(space: FreeCoordinates, start: PosteriorMode) -> PosteriorMode:
    """Return the highest point that BFGS meets. The differences for a gradient are all taken in one batch."""
    from scipy.optimize import minimize

    if start.height == -math.inf:
        return start
    best, moves = start, SLOPE_STEP * np.vstack([np.zeros(space.size), start.root.T, -start.root.T])

    def depth_and_slopes(step: Array) -> tuple[float, Array]:
        nonlocal best
        z = start.z + start.root @ step
        heights = space.log_density(z + moves)
        if heights[0] > best.height:
            best = PosteriorMode(z, float(heights[0]), start.root)
        if not np.isfinite(heights).all():
            return IMPOSSIBLE_DEPTH, np.zeros(space.size)
        forward, backward = heights[1:].reshape(2, -1)
        return -heights[0], (backward - forward) / (2 * SLOPE_STEP)

    options = {"gtol": LEVEL_SLOPE, "maxiter": MOST_STEPS}
    minimize(depth_and_slopes, np.zeros(space.size), jac=True, method="BFGS", options=options)
    return best


def _with_curvature(space: FreeCoordinates, peak: PosteriorMode) -> PosteriorMode:
    """Return the peak with the root that second differences give, or as it is if they don't show a maximum."""
    if space.size > MOST_FOR_CURVATURE:
        return peak
    first, second = np.triu_indices(space.size)
    steps = CURVATURE_STEP / 2 * peak.root.T
    sums, differences = steps[first] + steps[second], steps[first] - steps[second]
    heights = space.log_density(peak.z + np.vstack([differences, -differences, sums, -sums])).reshape(4, -1)
    curvature = np.zeros((space.size, space.size))
    curvature[second, first] = (heights[:2].sum(axis=0) - heights[2:].sum(axis=0)) / CURVATURE_STEP**2
    if not np.isfinite(curvature).all():
        return peak
    values, vectors = np.linalg.eigh(curvature)
    return peak._replace(root=peak.root @ (vectors / np.sqrt(values))) if values[0] > 0 else peak
