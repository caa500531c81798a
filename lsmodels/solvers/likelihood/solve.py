"""From a likelihood and its rows to the maximum, and from that to the `Solution` that inference works with."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from lsmodels.common import Array, lazy
from lsmodels.errors import FitError
from lsmodels.solvers.factorisation import column_norms, vector_norm
from lsmodels.solvers.likelihood.coordinates import WorkingTriangle
from lsmodels.solvers.likelihood.head_start import near_maximum
from lsmodels.solvers.likelihood.newton import MOST_ITERATIONS, NEGLIGIBLE_GAIN, UNSEEN_GAIN, Climb, Ending, climb
from lsmodels.solvers.likelihood.problem import Likelihood
from lsmodels.solvers.rows import Rows
from lsmodels.solvers.solution import Solution

# Where estimates run off, a direction is flat if a step of length 1 along it would lose under some share of the weight.
# A climb ends when a single row's gain is negligible, and such a step moves that row by the root of the number of rows.
# So the share grows with that number, with a margin, up to what no determined coefficient falls below.
FLAT_CURVATURE_PER_ROW = 100 * NEGLIGIBLE_GAIN
LEAST_FLAT_CURVATURE, MOST_FLAT_CURVATURE = 1e-9, 1e-4
# A coefficient is undetermined if more than this share of its own direction lies in the flat ones.
FLAT_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class Maximum:
    """The highest point found of a likelihood. It holds no rows."""

    likelihood: Likelihood
    climb: Climb
    starts: Sequence[Array]  # in working coefficients; refits may begin from them too
    max_iter: int
    row_count: int = 1  # only to judge which directions are flat

    @property
    def working(self) -> Array:
        return self.climb.coef

    @property
    def loglik(self) -> float:
        return self.climb.loglik

    @property
    def ending(self) -> Ending:
        return self.climb.ending

    @property
    def converged(self) -> bool:
        return self.ending is Ending.CONVERGED

    @lazy
    def undetermined(self) -> Array:
        """Where estimates run off, the positions of the user's coefficients that have no finite or no single value."""
        coordinates = self.likelihood.coordinates
        if self.ending is not Ending.RUNNING_OFF:
            return coordinates.kept[:0]
        curvatures, directions = self.climb.last.spectrum
        share = min(max(FLAT_CURVATURE_PER_ROW * self.row_count, LEAST_FLAT_CURVATURE), MOST_FLAT_CURVATURE)
        flat = curvatures <= max(share * coordinates.weight, curvatures[0])
        moves = (coordinates.to_user @ directions).T
        undetermined: Array = coordinates.kept[column_norms(moves[flat]) > FLAT_SHARE * column_norms(moves)]
        return undetermined

    def solution(self, df_residual: float) -> Solution:
        """Return the least-squares problem of Newton's step, whose cross-products are the observed information.

        Its residuals are those of Pearson, each of variance about 1 at a weight of 1.
        """
        coordinates, triangle = self.likelihood.coordinates, self.climb.last.triangle
        lengths = column_norms(triangle @ coordinates.from_user[:, coordinates.kept])
        residual_norm = coordinates.weight**0.5
        return Solution(
            factorisation=WorkingTriangle(triangle, coordinates.to_user, lengths),
            coef=coordinates.coef(self.working),
            kept=coordinates.kept,
            residual_norm=residual_norm,
            response_norm=math.hypot(vector_norm(triangle @ self.working), residual_norm),
            dispersion=1.0,
            df_residual=df_residual,
            dispersion_known=True,
            stopping_error=self.climb.stopping_error,
        )


def find_maximum(
    rows: Rows, likelihood: Likelihood, starts: Sequence[Array], max_iter: int = MOST_ITERATIONS
) -> Maximum:
    """Climb from each of the `starts`, which are working coefficients, and return the highest end.

    One start is enough for a concave log-likelihood. `likelihood.coordinates.working` converts the user's coefficients.
    """
    coordinates = likelihood.coordinates
    evaluate = partial(likelihood.total, rows)

    def climb_from(start: Array) -> Climb:
        if (nearer := near_maximum(rows, likelihood, start)) is not None:
            ended = climb(evaluate, nearer, coordinates.metric, coordinates.weight, max_iter)
            if ended.at_supremum:
                return ended
        return climb(evaluate, start, coordinates.metric, coordinates.weight, max_iter)

    best = highest([climb_from(start) for start in starts], coordinates.weight)
    if best.ending is Ending.IMPOSSIBLE:
        raise FitError(
            "the likelihood is zero, or overflows, at the starting values; look for a miscoded response or offset"
        )
    return Maximum(likelihood, best, starts, max_iter, rows.shape[0])


def highest(climbs: Sequence[Climb], weight: float) -> Climb:
    """Return the climb that got highest. Of those that tie, it is the first with the best ending."""
    top = max(ended.loglik for ended in climbs)
    tied = [ended for ended in climbs if ended.loglik >= top - UNSEEN_GAIN * weight]
    return min(tied, key=lambda ended: list(Ending).index(ended.ending))
