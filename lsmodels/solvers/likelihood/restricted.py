"""Maxima under linear restrictions, for likelihood ratios and profiles.

The coefficients that obey the restrictions are one point plus any combination of some directions. The same likelihood
is climbed along those, so a kind has nothing to supply.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from lsmodels.common import Array
from lsmodels.solvers.factorisation import column_norms, r_factor
from lsmodels.solvers.likelihood.coordinates import Coordinates
from lsmodels.solvers.likelihood.newton import Climb, Ending, climb
from lsmodels.solvers.likelihood.problem import Sums
from lsmodels.solvers.likelihood.solve import Maximum, highest
from lsmodels.solvers.linear.dense import SOLVER_NOISE, drop_aliased
from lsmodels.solvers.rows import Rows


class Subspace(NamedTuple):
    """The working coefficients `point + directions @ any`."""

    point: Array
    directions: Array  # independent columns

    @property
    def rank(self) -> int:
        return int(self.directions.shape[1])

    @staticmethod
    def of_columns(coordinates: Coordinates, columns: Array) -> "Subspace":
        """Return the model with only these of the user's coefficients. One that was aliased may now count."""
        directions = coordinates.from_user[:, columns]
        if not np.isin(columns, coordinates.kept).all():
            moves = coordinates.metric @ directions
            with_response = np.pad(moves, ((0, 1), (0, 1)))
            directions = directions[:, drop_aliased(r_factor(with_response), SOLVER_NOISE * column_norms(moves))[0]]
        return Subspace(np.zeros(coordinates.rank), directions)

    @staticmethod
    def where(coordinates: Coordinates, rows: Array, values: Array) -> "Subspace":
        """Return the model in which `rows @ coef = values`, for independent rows over the kept coefficients."""
        metric = coordinates.metric
        q, r = linalg.qr(linalg.solve_triangular(metric, (rows @ coordinates.to_user).T, trans="T"))
        point = q[:, : len(rows)] @ linalg.solve_triangular(r[: len(rows)], values, trans="T")
        both = linalg.solve_triangular(metric, np.column_stack([point, q[:, len(rows) :]]))
        return Subspace(both[:, 0], both[:, 1:])


class Restricted(NamedTuple):
    loglik: float  # NaN if the supremum wasn't reached
    working: Array


def maximum_within(rows: Rows, maximum: Maximum, subspace: Subspace, *, concave: bool) -> Restricted:
    """Return the maximum of a fit's likelihood within a subspace.

    The climb starts where the fit's own quadratic model is highest. It starts from each of the fit's starts as well,
    unless the log-likelihood is `concave` and the first climb has found its one peak.
    """
    likelihood, coordinates = maximum.likelihood, maximum.likelihood.coordinates
    point, directions = subspace
    if subspace.rank:  # with orthonormal directions the information is no worse conditioned than the fit's
        orthonormal = linalg.qr(coordinates.metric @ directions, mode="economic")[0]
        directions = linalg.solve_triangular(coordinates.metric, orthonormal)

    def evaluate(free: Array) -> Sums:
        loglik, score, information = likelihood.total(rows, point + directions @ free)
        return Sums(loglik, score @ directions, directions.T @ information @ directions)

    def climb_near(working: Array, metric: Array) -> Climb:
        start = np.linalg.lstsq(metric @ directions, metric @ (working - point), rcond=None)[0]
        return climb(evaluate, start, np.eye(subspace.rank), coordinates.weight, maximum.max_iter)

    climbs = [climb_near(maximum.working, maximum.climb.last.triangle)]
    if not (concave and climbs[0].ending is Ending.CONVERGED):
        climbs += [climb_near(start, coordinates.metric) for start in maximum.starts]
    best = highest(climbs, coordinates.weight)
    return Restricted(best.loglik if best.at_supremum else math.nan, point + directions @ best.coef)
