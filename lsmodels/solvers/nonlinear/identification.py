"""Why the Jacobian of a nonlinear model is singular at some point, and which parameters take part.

Its rank at other points tells three cases apart. In `a*b*x` it is the same everywhere: the model has a parameter too
many. Where two terms have merged, or one is multiplied by zero, it is higher close by: the point may well be a minimum.
Where a term has underflowed or parameters have run off, it is higher only far away: the descent has left the data.
"""

from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.linear.dense import DATA_NOISE
from lsmodels.solvers.nonlinear.curves import Point, Problem, independent, slope_noise
from lsmodels.solvers.nonlinear.newton import free_parameters
from lsmodels.solvers.solution import column_norms, invert_upper

EXACT = 1e-12  # residuals this small beside the terms of the model are an exact fit
NEARBY = (0.3, 1e-2, 1e-4, 1e-6)  # relative moves; the small ones keep a narrow peak far from zero on its data
TOWARDS_ONE = (0.5, 0.1)  # powers that take huge and tiny parameters to more moderate ones
# The rank elsewhere is judged more strictly than here, so that a remainder at the very threshold decides nothing.
STRICT_ANYWHERE, STRICT_NEARBY = 10.0, 1000.0
LEAST_SHARE = 1e-8  # of an aliased derivative, that another has to supply to be named with it


def entangled(point: Point, among: Array) -> Array:
    """Those of some parameters that are not aliased, but whose derivatives make up that of an aliased one."""
    errors, r = slope_noise(point), point.local.r
    kept, triangle = independent(point.local, among, errors)
    aliased, lengths = np.setdiff1d(among, kept), column_norms(r)
    aliased = aliased[lengths[aliased] > 0]
    if not (len(kept) and len(aliased)):
        return kept[:0]
    shares = np.abs(np.linalg.lstsq(r[:, kept] / lengths[kept], r[:, aliased] / lengths[aliased], rcond=0)[0])
    noise = (errors[kept] + DATA_NOISE) @ shares + errors[aliased]
    reach = column_norms(invert_upper(triangle[:-1, :-1] / lengths[kept]).T)
    return kept[(shares > np.maximum(LEAST_SHARE, np.outer(reach, noise))).any(axis=1)]


def is_exact(point: Point, start: Array) -> bool:
    """Terms that have grown since the start don't count, or a drift would make any residual look like rounding."""
    size = point.local.response + np.minimum(np.abs(point.theta), np.abs(start)) @ column_norms(point.local.r)
    return point.local.cost**0.5 <= EXACT * size


class Rank(NamedTuple):
    """Why the Jacobian of the free parameters is singular, if it is."""

    aliased: Array  # these depend on the others wherever the parameters are, and may keep their values
    lost: Array  # the model has stopped telling these apart, here and all around; it does elsewhere


def explain_rank(problem: Problem, point: Point, trace: Array) -> Rank:
    theta, free, errors = point.theta, free_parameters(problem, point), slope_noise(point)
    here = independent(point.local, free, errors)[0]
    if len(here) == len(free):
        return Rank(free[:0], free[:0])
    vanished = free[column_norms(point.local.r)[free] == 0]
    if len(vanished):
        vanished = vanished[problem.influential()[vanished]]

    def most_kept(places: list[Array], margin: float) -> tuple[Array, Array]:
        """The most parameters that are independent at one place, and those that have an effect at any."""
        best, alive = free[:0], np.zeros(len(theta), dtype=bool)
        for place in places:
            if len(best) < len(free) and (local := problem.probe(place)) is not None:
                best = max(best, independent(local, free, errors, margin)[0], key=len)
                alive |= column_norms(local.r) > 0
        return best, alive

    # An exact fit may have its parameters at zero, where their own sizes are no measure of what is near.
    sizes = np.abs(trace[:, 2:]).max(axis=0) if is_exact(point, trace[0, 2:]) else np.abs(theta)
    inwards = np.where(problem.upper - theta < theta - problem.lower, -1.0, 1.0)
    jitter = inwards * np.where(sizes > 0, sizes, 1.0) * np.random.default_rng(0).uniform(0.2, 1.0, len(theta))
    nearby, alive = most_kept([theta + share * jitter for share in NEARBY], STRICT_NEARBY)
    visited = [trace[at, 2:] for at in sorted({0, len(trace) // 16, len(trace) // 4, len(trace) // 2})]
    moderate = [np.sign(theta) * np.abs(theta) ** power for power in TOWARDS_ONE]
    anywhere = max(nearby, most_kept(visited + moderate, STRICT_ANYWHERE)[0], key=len)

    if not alive[vanished].all():
        return Rank(free[:0], vanished[~alive[vanished]])
    if len(anywhere) <= len(here):
        return Rank(np.setdiff1d(free, here), free[:0])
    if len(nearby) == len(anywhere):
        return Rank(np.setdiff1d(free, nearby), free[:0])
    return Rank(free[:0], np.union1d(np.setdiff1d(free, here), entangled(point, free)))
