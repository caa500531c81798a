"""Many small curves, each to the minimum at which a fit on its own would end, or given up."""

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.batched.algebra import inverse_roots, newton_steps
from lsmodels.solvers.batched.curve_descent import descend
from lsmodels.solvers.batched.curve_grids import GridMaker, best_candidates
from lsmodels.solvers.batched.curve_minima import Minima, conclude
from lsmodels.solvers.batched.curve_problems import CurveProblems
from lsmodels.solvers.nonlinear import solve
from lsmodels.solvers.nonlinear.conclusion import MOST_QUICK_STEPS

SAME_MINIMUM = 1e-10  # two ends are one if the way between them would raise the cost by less than this share
CLEARLY_HIGHER = 1e-5  # the share by which the costs of two minima must differ to be ranked without doubt
EQUAL_COSTS = 1e-11  # and that within which they are equal without doubt, as when two terms have been swapped
CLEARLY_FARTHER = 1e-6  # likewise for the distances of such minima from the start

# A self-starting curve has no second minimum to speak of if it explains the data, and if the model is nearly linear as
# far as the standard errors reach.
SHARP_BEND = 0.5
POOR_BEND = 1.5  # from here on the standard errors say little of where else the curve might lie
MOST_UNEXPLAINED = 0.25  # of the response's sum of squares about its mean


@np.errstate(all="ignore")
def solve_from_starts(problems: CurveProblems, start: Array, linear: Array) -> Minima:
    """Return for each problem what `solve.minimise` finds from its start, with the same rivals after a long descent."""
    descents = descend(problems, start)
    minima = conclude(problems, descents)
    surely_direct = minima.quick & (descents.points + MOST_QUICK_STEPS <= solve.DIRECT_STEPS)
    contested = np.flatnonzero(minima.found & ~surely_direct)
    if not len(contested):
        return minima

    some, first = problems.take(contested), minima.take(contested)
    rivals = _ends_from(some, *_rival_starts(some, start[:, contested], linear))
    ends = Minima(*(np.concatenate(fields, axis=-1) for fields in zip(first, rivals, strict=True)))
    best = _lowest_and_nearest(ends, start[:, contested])
    surely_long = descents.points[contested] >= solve.DIRECT_STEPS
    best.found[:] &= surely_long | _coincide(best, first.theta)
    minima.put(contested, best)
    return minima


@np.errstate(all="ignore")
def solve_from_grids(
    problems: CurveProblems, make_grid: GridMaker, linear: Array, inputs: Array | None, tries: int
) -> Minima:
    """Return the minimum that a search of a self-starting model's grid finds. See `best_candidates` for the arguments.

    The best candidate's minimum is taken if it is a sharp one. Otherwise `tries` candidates must all lead to it. Where
    the curve is poor, rival minima are common, and so those are the very candidates of a fit on its own.
    """
    minima = _ends_from(problems, best_candidates(problems, make_grid, linear, inputs, 1))
    poor = (minima.cost > MOST_UNEXPLAINED * _total_squares(problems)) | (minima.bend > POOR_BEND)
    for doubtful, pooled_by in ((~poor & (minima.bend > SHARP_BEND), inputs), (poor, None)):
        if len(contested := np.flatnonzero(minima.found & doubtful)):
            some = problems.take(contested)
            others = _ends_from(some, best_candidates(some, make_grid, linear, pooled_by, tries))
            agree = others.found & _coincide(others, np.tile(minima.theta[:, contested], tries))
            minima.found[contested] = agree.reshape(tries, -1).all(axis=0)
    return minima


def _ends_from(problems: CurveProblems, starts: Array, first_radii: Array | None = None) -> Minima:
    """Return the ends from starts that are indexed by parameter, try and problem, for one try after another."""
    repeated = problems.take(np.tile(np.arange(len(problems)), starts.shape[1]))
    start = starts.reshape(len(starts), -1)
    if first_radii is None:
        return conclude(repeated, descend(repeated, start))
    return conclude(repeated, descend(repeated, start, np.repeat(first_radii, len(problems))))


def _rival_starts(problems: CurveProblems, start: Array, linear: Array) -> tuple[Array, Array]:
    """Return the starts of the rivals, by parameter, rival and problem, and the first radius of each rival."""
    starts, radii = [start], [solve.BOLD_RADIUS]
    for multipliers, first_radius in solve.jitters(len(start)):
        theta = problems.clip(start * multipliers[:, None])
        theta[linear] = 0.0
        planes = problems.evaluate(theta)
        theta[linear] = newton_steps(inverse_roots(planes.gram[np.ix_(linear, linear)]), planes.downhill[linear])[0]
        starts.append(problems.clip(theta))
        radii.append(first_radius)
    return np.stack(starts, axis=1), np.array(radii)


def _lowest_and_nearest(ends: Minima, start: Array) -> Minima:
    """Return each problem's lowest end, and among equal ones the nearest to its start. A close call is given up."""
    count = start.shape[1]
    cost = ends.cost.reshape(-1, count)
    excess = cost / cost.min(axis=0) - 1
    distance = solve.distance_from(np.tile(start, len(cost)), ends.theta).reshape(cost.shape)
    distance[~(excess <= EQUAL_COSTS)] = np.inf
    best = ends.take(distance.argmin(axis=0) * count + np.arange(count))
    same = _coincide(ends, np.tile(best.theta, len(cost))).reshape(cost.shape)
    farther = np.isfinite(distance) & (distance > (1 + CLEARLY_FARTHER) * distance.min(axis=0))
    best.found[:] = (ends.found.reshape(cost.shape) & (same | farther | (excess > CLEARLY_HIGHER))).all(axis=0)
    return best


def _coincide(minima: Minima, theta: Array) -> Array:
    """Return whether each minimum is at these parameters."""
    way = theta - minima.theta
    coincide: Array = np.einsum("jg,jkg,kg->g", way, minima.gram, way) <= SAME_MINIMUM * minima.cost
    return coincide


def _total_squares(problems: CurveProblems) -> Array:
    """Return the weighted sum of squares of each problem's response about its mean."""
    squares = np.empty(len(problems))
    for sheet in problems.sheets:
        weights = np.ones(sheet.y.shape) if sheet.root_weights is None else sheet.root_weights**2
        mean = (weights * sheet.y).sum(axis=0) / weights.sum(axis=0)
        squares[sheet.members] = (weights * (sheet.y - mean) ** 2).sum(axis=0)
    return squares
