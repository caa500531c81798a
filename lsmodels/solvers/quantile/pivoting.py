"""The parts of a simplex step for quantile regression that are the same in any precision."""

from dataclasses import dataclass

import numpy as np

from lsmodels.common import Array
from lsmodels.errors import FitError

# The two programs that test uniqueness have an optimum of zero in one case, and far above this in the other.
CLEARLY_POSITIVE = 1e-6


@dataclass(frozen=True, eq=False)
class Vertex:
    """An optimal plane, and the rows that it interpolates."""

    coef: Array
    basis: Array
    objective: float
    unique: bool
    clear: bool = True  # whether no residual or dual value was near enough to its limit for rounding to have mattered


def most_steps(width: int) -> int:
    """Several times what the simplex needs from a good start, so that to reach it is to be going round in circles."""
    return 200 + 50 * width


def nudges(lengths: Array) -> Array:
    """The direction of the infinitely small change of the response that breaks ties."""
    return np.random.default_rng(0).standard_normal(len(lengths)) * lengths


def line_search(residual: Array, change: Array, tied: Array, fine: Array, descent: float) -> int | None:
    """The row at which the objective stops falling along an edge. Each row crossed takes |change| off the descent."""
    ahead = fine * np.sign(change[tied]) > 0
    rows = tied[ahead][np.argsort(fine[ahead] / change[tied[ahead]])]
    enough = descent * (1 - 1e-12)  # to stop one row early is harmless, and rounding must not carry us past the last
    if np.abs(change[rows]).sum() < descent:
        others = np.flatnonzero(residual * np.sign(change) > 0)
        distance = residual[others] / change[others]
        near = np.argpartition(distance, 64)[:64] if len(others) > 256 else np.arange(len(others))
        if np.abs(change[rows]).sum() + np.abs(change[others[near]]).sum() < descent:
            near = np.arange(len(others))
        rows = np.append(rows, others[near[np.argsort(distance[near])]])
    stop = np.searchsorted(np.cumsum(np.abs(change[rows])), enough)
    return int(rows[stop]) if stop < len(rows) else None


def is_unique(crossing: Array) -> bool:
    """Whether no mix of the edges along which the objective is flat can be followed without crossing a tied row.

    `crossing` has a column for each such edge and a row for each tied row, positive where the edge crosses the row.
    So the question is whether `crossing @ mix ≤ 0` for some `mix ≥ 0` other than zero. Signs mostly settle it.
    """
    while crossing.shape[1]:
        crossed = crossing > 0
        if not crossed.any(axis=0).all():
            return False
        barred = crossed[(crossing >= 0).all(axis=1)].any(axis=0)  # by a row that no other edge moves away from
        if not barred.any():
            crossing = crossing[crossed.any(axis=1)]
            crossing = crossing / np.abs(crossing).max(axis=1, keepdims=True)
            return _every_mix_crosses(np.unique(crossing / np.abs(crossing).max(axis=0), axis=0))
        crossing = crossing[:, ~barred]
    return True


def _every_mix_crosses(crossing: Array) -> bool:
    from scipy import optimize

    edges = crossing.shape[1]
    found = optimize.linprog(-np.ones(edges), crossing, np.zeros(len(crossing)), bounds=(0, 1))
    if found.success:
        return bool(-found.fun < CLEARLY_POSITIVE)
    # That program has an optimum, so any other outcome is a failure of HiGHS. By Ville's theorem of the alternative,
    # every mix crosses a row exactly when some mix of the rows is crossed by every edge, which least squares can tell.
    try:
        shortfall = optimize.nnls(np.hstack([crossing.T, -np.eye(edges)]), np.ones(edges))[1]
    except (RuntimeError, np.linalg.LinAlgError) as problem:
        raise FitError(
            f"the optimum was reached, but the solvers that test whether it is unique failed ({found.get('message')}); "
            "a slightly different tau avoids that test"
        ) from problem
    return bool(shortfall < CLEARLY_POSITIVE)
