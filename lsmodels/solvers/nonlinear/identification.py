"""Why the Jacobian of a nonlinear model is singular at some point, and which parameters take part.

Its rank at other points tells three cases apart. In `a*b*x` it is the same everywhere: the model has a parameter too
many. Where two terms have merged, or one is multiplied by zero, it is higher close by: the point may well be a minimum.
Where a term has underflowed or parameters have run off, it is higher only far away: the descent has left the data.
"""

from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.factorisation import column_norms, invert_upper
from lsmodels.solvers.linear.dense import DATA_NOISE
from lsmodels.solvers.nonlinear.curves import CurveProblem, ExaminedPoint, independent_parameters, without
from lsmodels.solvers.nonlinear.newton import free_parameters

EXACT_FIT = 1e-12  # residuals this small beside the terms of the model are an exact fit
LEAST_SHARE = 1e-8  # of an aliased derivative, that another has to supply to be named with it

# The other points at which the rank is taken.
NEARBY_MOVES = (0.3, 1e-2, 1e-4, 1e-6)  # relative; the small ones keep a narrow peak far from zero on its data
LEAST_JITTER = 0.2  # each parameter makes a random share of such a move, from this up, so that equal ones part
PATH_DIVISORS = (16, 4, 2)  # the start, and the points after 1/16, 1/4 and 1/2 of the descent, before it had run off
TOWARDS_ONE = (0.5, 0.1)  # powers that take huge and tiny parameters to more moderate ones
# The rank elsewhere is judged more strictly than here, so that a remainder at the very threshold decides nothing.
RANK_MARGIN_ANYWHERE = 10.0
RANK_MARGIN_NEARBY = 1000.0


def entangled(point: ExaminedPoint, among: Array) -> Array:
    """Return those of some parameters that aren't aliased, but whose derivatives make up that of an aliased one."""
    r, norms, errors = point.plane.r, point.plane.jacobian_norms, point.jacobian_errors
    kept, kept_r = independent_parameters(point.plane, among, errors)
    aliased = without(among, kept)
    aliased = aliased[norms[aliased] > 0]
    if not (len(kept) and len(aliased)):
        return kept[:0]
    # Each aliased column is regressed on the kept ones. A share counts if noise in the columns can't account for it.
    shares = np.abs(np.linalg.lstsq(r[:, kept] / norms[kept], r[:, aliased] / norms[aliased], rcond=0)[0])
    noise = (errors[kept] + DATA_NOISE) @ shares + errors[aliased]
    magnification = column_norms(invert_upper(kept_r / norms[kept]).T)
    counts = shares > np.maximum(LEAST_SHARE, np.outer(magnification, noise))
    involved: Array = kept[counts.any(axis=1)]
    return involved


def is_exact_fit(point: ExaminedPoint, start: Array) -> bool:
    """Return whether the residuals are no more than the rounding of the response and of the model's terms.

    Terms that have grown since the start don't count, or a drift would make any residual look like rounding.
    """
    size_of_terms = np.minimum(np.abs(point.theta), np.abs(start)) @ point.plane.jacobian_norms
    return bool(point.plane.residual_norm <= EXACT_FIT * (point.plane.response_norm + size_of_terms))


class RankDeficiency(NamedTuple):
    """The parameters that make a Jacobian singular. Both arrays are empty if it isn't, or if it is only just here."""

    aliased: Array  # these depend on the others wherever the parameters are, and may keep their values
    lost: Array  # the model has stopped telling these apart, here and all around; it does elsewhere


def explain_rank(problem: CurveProblem, point: ExaminedPoint, visited: Array) -> RankDeficiency:
    """Find why the Jacobian of the free parameters is singular. `visited` has a row for each point of the descent."""
    free, errors = free_parameters(problem, point), point.jacobian_errors
    none = free[:0]
    kept_here = independent_parameters(point.plane, free, errors).kept
    if len(kept_here) == len(free):
        return RankDeficiency(aliased=none, lost=none)
    vanished = free[point.plane.jacobian_norms[free] == 0]
    if len(vanished):  # those that the data leave out of every row never had an effect to lose
        vanished = vanished[problem.influential()[vanished]]

    def highest_rank(places: list[Array], margin: float) -> tuple[Array, Array]:
        """Return the most parameters that are independent at one place, and which have an effect at any."""
        most_kept = none
        has_effect = np.zeros(len(point.theta), dtype=bool)
        for theta in places:
            if len(most_kept) == len(free):
                break
            plane = problem.probe(theta)
            if plane is not None:
                most_kept = max(most_kept, independent_parameters(plane, free, errors, margin).kept, key=len)
                has_effect |= plane.jacobian_norms > 0
        return most_kept, has_effect

    kept_nearby, has_effect_nearby = highest_rank(_nearby_places(problem, point, visited), RANK_MARGIN_NEARBY)
    kept_far_off, _ = highest_rank(_distant_places(point.theta, visited), RANK_MARGIN_ANYWHERE)
    rank_anywhere = max(len(kept_nearby), len(kept_far_off))

    if not has_effect_nearby[vanished].all():
        return RankDeficiency(aliased=none, lost=vanished[~has_effect_nearby[vanished]])
    if rank_anywhere <= len(kept_here):
        return RankDeficiency(aliased=without(free, kept_here), lost=none)
    if len(kept_nearby) == rank_anywhere:
        return RankDeficiency(aliased=without(free, kept_nearby), lost=none)
    return RankDeficiency(aliased=none, lost=np.union1d(without(free, kept_here), entangled(point, free)))


def _nearby_places(problem: CurveProblem, point: ExaminedPoint, visited: Array) -> list[Array]:
    """Return parameters at several distances from the point, each moved away from its nearer bound."""
    theta = point.theta
    # An exact fit may have its parameters at zero, where their own sizes are no measure of what is near.
    sizes = np.abs(visited).max(axis=0) if is_exact_fit(point, visited[0]) else np.abs(theta)
    inwards = np.where(problem.upper - theta < theta - problem.lower, -1.0, 1.0)
    jitter = np.random.default_rng(0).uniform(LEAST_JITTER, 1.0, len(theta))
    direction = inwards * np.where(sizes > 0, sizes, 1.0) * jitter
    return [theta + move * direction for move in NEARBY_MOVES]


def _distant_places(theta: Array, visited: Array) -> list[Array]:
    """Return parameters at which the model is likely to be healthy: early ones, and more moderate ones."""
    early_steps = sorted({0, *(len(visited) // divisor for divisor in PATH_DIVISORS)})
    early = [visited[step] for step in early_steps]
    moderate = [np.sign(theta) * np.abs(theta) ** power for power in TOWARDS_ONE]
    return early + moderate
