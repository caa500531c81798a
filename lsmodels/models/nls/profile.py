"""The profile of a nonlinear fit's sum of squares along one parameter."""

import math
from dataclasses import replace

import numpy as np

from lsmodels.common import Array
from lsmodels.inference.profile import profile_end
from lsmodels.solvers.nonlinear.curves import CurveProblem
from lsmodels.solvers.nonlinear.solve import solve_from
from lsmodels.solvers.solution import Solution

# These are in units of the residual variance, in which a 95% interval ends at a rise of about 4.
BETTER = 0.01  # a refit that is this much below the fit shows that the fit is a local minimum
AT_THE_CUTOFF = 0.01  # an end where the profile misses the cutoff by more is a jump between two branches of it


class Profile:
    """The refits with one parameter held. `better` is set if one of them beats the fit itself."""

    def __init__(self, problem: CurveProblem, solution: Solution, column: int, cutoff: float, max_iter: int) -> None:
        self.problem, self.solution, self.column = problem, solution, column
        self.cutoff, self.max_iter = cutoff, max_iter
        self.inside = [solution.coef]  # refits below the cutoff; only these are trusted as starts
        self.better: Array | None = None

    def _refit(self, start: Array, value: float) -> float:
        held = np.arange(len(start)) == self.column
        lower, upper = (np.where(held, value, bound) for bound in (self.problem.lower, self.problem.upper))
        refit = solve_from(replace(self.problem, lower=lower, upper=upper), np.where(held, value, start), self.max_iter)
        if refit is None:
            return math.nan
        rise = (refit.point.cost - self.solution.residual_norm**2) / self.solution.dispersion
        if rise < -BETTER and not self.solution.exact:
            self.better = refit.point.theta
        if refit.converged and rise < self.cutoff**2:
            self.inside.append(refit.point.theta)
        # A refit that failed is only an upper bound on the profile: it can show a value to be inside, never outside.
        return rise if refit.converged or rise < self.cutoff**2 else math.nan

    def excess(self, value: float) -> float:
        """The rise in the scaled sum of squares with the parameter held at a value, or NaN if that isn't known."""
        return self._refit(min(self.inside, key=lambda theta: abs(theta[self.column] - value)), value)

    def end(self, step: float) -> float:
        """The end of the interval in the direction of a first step: the bound if it has none, NaN if unknown."""
        limit = (self.problem.lower if step < 0 else self.problem.upper)[self.column]
        end = profile_end(self.excess, self.solution.coef[self.column], step, self.cutoff, limit)
        if end == limit or math.isnan(end):
            return end
        return end if abs(self.excess(end) - self.cutoff**2) <= AT_THE_CUTOFF else math.nan
