"""The parts of a simplex step for quantile regression that are the same in any precision.

With p columns, some optimal plane passes through p of the rows. Such a plane is a *vertex*, and those rows are its
*basis*. An *edge* leads away from a vertex by lifting or lowering the plane at one basis row while the others hold it.
A step follows an edge along which the objective falls, for as long as it falls. The row that the plane then meets takes
the place of the one that it left.

A row outside the basis that also lies on the plane is *tied*. Ties could make steps of length zero go round in circles.
So the response is given an infinitely small random *nudge*, whose residuals say on which side each tied row counts.
"""

from dataclasses import dataclass

import numpy as np

from lsmodels.common import Array
from lsmodels.errors import FitError

# Several times what the simplex needs from a good start, so that to reach the limit is to be going round in circles.
BASE_STEPS = 200
STEPS_PER_COLUMN = 50
# To stop one row early is harmless, but rounding must not carry a step past its last row.
ENOUGH_DESCENT = 1 - 1e-12
# A step mostly ends within a few rows. So of more than MANY_ROWS ahead, only the NEAREST_ROWS are sorted at first.
MANY_ROWS = 256
NEAREST_ROWS = 64
# The two programs that test uniqueness have an optimum of zero in one case, and far above this in the other.
CLEARLY_POSITIVE = 1e-6


def _draws(count: int) -> Array:
    return np.random.default_rng(0).standard_normal(count)


_FIRST_DRAWS = _draws(1024)  # for a small problem, to start the generator would take as long as a step


@dataclass(frozen=True, eq=False)
class Vertex:
    """An optimal plane.

    Attributes:
        coef: Its coefficients.
        basis: The rows that it passes through, one for each coefficient.
        objective: The sum of the check losses.
        unique: Whether no other plane reaches the same objective.
        clear: Whether no residual or dual value was near enough to its limit for rounding to have mattered.
        noise: A generous bound on the rounding of the plane's height at a row of unit length.
    """

    coef: Array
    basis: Array
    objective: float
    unique: bool
    clear: bool = True
    noise: float = 0.0


def check_loss(residual: Array, tau: float) -> float:
    """Return Σρ_τ(residual), which weighs positive residuals by τ and negative ones by 1 − τ."""
    return float(tau * np.maximum(residual, 0).sum() + (tau - 1) * np.minimum(residual, 0).sum())


def check_scores(below: Array, tau: float) -> Array:
    """Return the slope of the check loss in each row: τ − 1 for one that is `below` the plane, and τ for the others."""
    scores: Array = tau - below
    return scores


def most_steps(width: int) -> int:
    """Return the number of steps after which the simplex gives up."""
    return BASE_STEPS + STEPS_PER_COLUMN * width


def nudges(lengths: Array) -> Array:
    """Return the direction of the nudge, for rows of these lengths. It is the same at every call."""
    count = len(lengths)
    nudge: Array = lengths * (_FIRST_DRAWS[:count] if count <= len(_FIRST_DRAWS) else _draws(count))
    return nudge


def line_search(residual: Array, rise: Array, tied: Array, tie_breaks: Array, descent: float) -> int | None:
    """Return the row at which the objective stops falling along an edge, or None if rounding says it never does.

    Args:
        residual: The residuals at the vertex, which are zero in the basis and the tied rows.
        rise: How fast the plane rises at each row. Each row that it crosses takes |rise| off the descent.
        tied: The positions of the tied rows.
        tie_breaks: Their residuals of the nudge.
        descent: How fast the objective falls at first.
    """
    descent *= ENOUGH_DESCENT
    if len(tied):  # these are infinitely near, so they come first
        row, spent = _last_crossed(tie_breaks, rise[tied], descent)
        if row is not None:
            return int(tied[row])
        descent -= spent
    return _last_crossed(residual, rise, descent)[0]


def _last_crossed(residual: Array, rise: Array, descent: float) -> tuple[int | None, float]:
    """Return the row at which the descent is used up, or None and how much of it all the rows ahead take."""
    (ahead,) = (residual * np.sign(rise) > 0).nonzero()
    rise = rise[ahead]
    distance, cost = residual[ahead] / rise, np.abs(rise)
    if len(ahead) > MANY_ROWS:
        nearest = distance.argpartition(NEAREST_ROWS)[:NEAREST_ROWS]
        if cost[nearest].sum() * ENOUGH_DESCENT >= descent:
            ahead, distance, cost = ahead[nearest], distance[nearest], cost[nearest]
    order = distance.argsort()
    spent = np.add.accumulate(cost[order])
    last = spent.searchsorted(descent)
    return (int(ahead[order[last]]), descent) if last < len(ahead) else (None, float(cost.sum()))


def is_unique(crossing: Array) -> bool:
    """Return whether every mix of the flat edges, along which the objective is constant, crosses a tied row at once.

    `crossing` has a column for each such edge and a row for each tied row, positive where the edge crosses the row.
    So the optimum is unique unless `crossing @ mix ≤ 0` for some `mix ≥ 0` other than zero. Signs mostly settle it.
    """
    while crossing.shape[1]:
        crosses = crossing > 0
        if not crosses.any(axis=0).all():  # some edge is open by itself
            return False
        # An edge can be part of no open mix if it crosses a row that no other edge moves away from.
        barred = crosses[(crossing >= 0).all(axis=1)].any(axis=0)
        if not barred.any():
            crossing = crossing[crosses.any(axis=1)]
            crossing = crossing / np.abs(crossing).max(axis=1, keepdims=True)
            crossing = crossing / np.abs(crossing).max(axis=0)
            return _every_mix_crosses(np.unique(crossing, axis=0))
        crossing = crossing[:, ~barred]
    return True


def _every_mix_crosses(crossing: Array) -> bool:
    """Answer the question of `is_unique` by a linear program, which seeks the largest mix that crosses no row."""
    from scipy import optimize  # slow to import, and seldom needed

    rows, edges = crossing.shape
    program = optimize.linprog(-np.ones(edges), crossing, np.zeros(rows), bounds=(0, 1))
    if program.success:
        return bool(-program.fun < CLEARLY_POSITIVE)
    # That program has an optimum, so any other outcome is a failure of HiGHS. By Ville's theorem of the alternative,
    # every mix crosses a row exactly when some mix of the rows is crossed by every edge, which least squares can tell.
    try:
        _, shortfall = optimize.nnls(np.hstack([crossing.T, -np.eye(edges)]), np.ones(edges))
    except (RuntimeError, np.linalg.LinAlgError) as problem:
        raise FitError(
            "the optimum was reached, but the solvers that test whether it is unique failed "
            f"({program.get('message')}); a slightly different tau avoids that test"
        ) from problem
    return bool(shortfall < CLEARLY_POSITIVE)
