"""What the log-likelihood's own values around a point show, and its derivatives there can't."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.optimisers.local_model import LocalModel
from lsmodels.solvers.optimisers.objective import Objective, on_bound, within
from lsmodels.solvers.sampling import systematic_sample

DISTANCES = (1e-3, 0.03, 0.3, 1.0, 3.0, 10.0)  # in lengths of a `LocalModel`, which are about standard errors
CLEARLY = 100  # times the rounding of the log-likelihood; a change of this size is real
LEAST_CHANGE = 1e-9  # and one under this is of no interest
MOST_PROBED = 20  # directions along which a peak is checked for a kink, at two evaluations each
SMALL_FALL = 1e-6  # that a smooth peak has where it is checked; a kink falls by about the root of this
KINKED_FALL = 10  # times that
NEAR = 1e-3  # a bound or an edge that stops a climb is nearer than this length
MOST_BISECTIONS = 100


def clear_change(objective: Objective, model: LocalModel) -> float:
    """Return the least change in the log-likelihood that counts."""
    return max(CLEARLY * model.unseen, LEAST_CHANGE * objective.unit)


def _around(objective: Objective, model: LocalModel, direction: Array, bounds: Array) -> Iterator[Array]:
    """Yield points on both sides along a direction."""
    for distance in DISTANCES:
        for side in (-1, 1):
            theta = np.clip(model.theta + side * distance * objective.unit**0.5 * direction, *bounds)
            if not np.array_equal(theta, model.theta):
                yield theta


def higher_point(objective: Objective, model: LocalModel, bounds: Array) -> Array | None:
    """Return a higher point than a stationary one, which may be a saddle, a plateau, or level at a bound."""
    held = np.diag(model.slopes.scales)[~model.free & (bounds[0] < bounds[1])]
    doubtful = [*model.directions.T[~model.is_peaked], *model.idle.T, *held]
    trials = [theta for direction in doubtful for theta in _around(objective, model, direction, bounds)]
    values = [objective.value(theta) for theta in trials]
    if values and model.loglik + clear_change(objective, model) < max(values) < math.inf:
        return trials[int(np.argmax(values))]
    return _way_off_bound(objective, model, bounds) if len(held) else None


def _way_off_bound(objective: Objective, model: LocalModel, bounds: Array) -> Array | None:
    """Return a point as high as this one from which a parameter could leave its bound.

    A mixture's share of zero may be the best only because the idle component is in the wrong place.
    """
    inward = (1.0 * (model.theta == bounds[0]) - (model.theta == bounds[1])) * model.slopes.scales
    best, steepest = None, NEAR * objective.unit**0.5
    for theta in (theta for direction in model.idle.T for theta in _around(objective, model, direction, bounds)):
        value, score = objective.value_and_score(theta)
        slope = (inward * score)[(inward != 0) & (theta == model.theta)].max(initial=0.0)
        if value >= model.loglik - model.unseen and steepest < slope < math.inf:
            best, steepest = theta, slope
    return best


def on_plateau(objective: Objective, model: LocalModel, bounds: Array, start: Array) -> Array:
    """Return True for each parameter that has no effect here, but has one further off."""
    is_level = model.free & (model.slopes.sizes == 0)
    for column in np.flatnonzero(is_level):
        own = np.arange(len(start)) == column
        trials = [*_around(objective, model, own * model.slopes.scales, bounds), np.where(own, start, model.theta)]
        changes = np.array([objective.value(theta) for theta in trials]) - model.loglik
        is_level[column] = (np.abs(changes[np.isfinite(changes)]) > clear_change(objective, model)).any()
    # Where another parameter's bound is what makes it idle, as a share of zero does to a component, it is unidentified.
    plateau: Array = is_level & ~on_bound(model.theta, bounds)[bounds[0] < bounds[1]].any()
    return plateau


def is_smooth_peak(objective: Objective, model: LocalModel, bounds: Array) -> bool:
    """Return whether the log-likelihood falls no faster than its curvature says, close by on all sides."""
    if not model.is_peaked.all():
        return False
    fall = max(SMALL_FALL * objective.unit, CLEARLY * (model.unseen + model.rounding_gain))
    steps = (model.directions * np.sqrt(2 * fall / model.bends)).T
    trials = (model.theta + side * steps[k] for k in systematic_sample(len(steps), MOST_PROBED) for side in (-1, 1))
    return all(objective.value(theta) >= model.loglik - KINKED_FALL * fall for theta in trials if within(theta, bounds))


def onto_bounds(objective: Objective, model: LocalModel, bounds: Array) -> Array | None:
    """Return the point with a parameter moved onto a bound that it has all but reached, if that costs nothing."""
    reach = NEAR * objective.unit**0.5 * np.maximum(model.errors, model.slopes.scales)
    distances = np.abs(bounds - model.theta)
    for side, column in np.argwhere((distances <= reach) & ~on_bound(model.theta, bounds) & (model.slopes.sizes > 0)):
        theta = model.theta.copy()
        theta[column] = bounds[side, column]
        if model.loglik - model.unseen <= objective.value(theta) < math.inf:
            return theta
    return None


class Edge(NamedTuple):
    """The value of a parameter beyond which the likelihood is zero or undefined."""

    column: int
    side: int  # 0 for a lower limit and 1 for an upper one
    value: float


def edge_nearby(objective: Objective, model: LocalModel, bounds: Array) -> Edge | None:
    """Return an edge that some parameter meets as soon as it moves."""
    theta = model.theta

    def is_possible(column: int, value: float) -> bool:
        return math.isfinite(objective.value(np.where(np.arange(len(theta)) == column, value, theta)))

    steps = np.outer([-1, 1], NEAR * objective.unit**0.5 * model.slopes.scales)
    for (side, column), moved in np.ndenumerate(np.clip(theta + steps, *bounds)):
        inside, beyond = float(theta[column]), float(moved)
        if beyond == inside or is_possible(column, beyond):
            continue
        if inside * beyond <= 0 and is_possible(column, 0.0):  # the usual edge, which halving would never reach
            inside = 0.0
        for _ in range(MOST_BISECTIONS):
            if (middle := (inside + beyond) / 2) in (inside, beyond):
                break
            inside, beyond = (middle, beyond) if is_possible(column, middle) else (inside, middle)
        return Edge(column, side, inside)
    return None


def is_oblique(objective: Objective, model: LocalModel, edge: Edge) -> bool:
    """Return whether an edge moves with the other parameters, so that it can't be taken for a bound."""
    steps = np.diag(objective.unit**0.5 * model.slopes.scales)
    beyond = model.theta.copy()
    beyond[edge.column] = edge.value + (2 * edge.side - 1) * NEAR**2 * steps[edge.column, edge.column]
    others = np.delete(steps, edge.column, axis=0)
    return any(math.isfinite(objective.value(theta)) for theta in [beyond, *(beyond + others), *(beyond - others)])
