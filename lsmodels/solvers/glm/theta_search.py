"""Estimate the θ of a negative binomial GLM, together with its coefficients, by maximum likelihood.

Newton's method climbs the profile likelihood of log θ, on its exact derivatives and within a bracket. The profile may
have several maxima, and one of them may be at θ = ∞: a few large counts that are fitted well speak for the Poisson,
however overdispersed all the others are. So the climbs begin from the peaks of a scan over all θ.
"""

import contextlib
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, lazy
from lsmodels.errors import FitError
from lsmodels.solvers.glm.descent import GlmDescent, IrlsEnding
from lsmodels.solvers.glm.families import Family
from lsmodels.solvers.glm.first_iterate import first_iterate, fresh_iterate
from lsmodels.solvers.glm.irls import finish
from lsmodels.solvers.glm.links import Link
from lsmodels.solvers.glm.maxima import DISTINCT_MAXIMA, highest_maximum, maximise
from lsmodels.solvers.glm.negative_binomial import NegativeBinomial
from lsmodels.solvers.glm.problem import GlmProblem
from lsmodels.solvers.glm.solution import GlmSolution
from lsmodels.solvers.glm.theta_profile import ThetaPoint
from lsmodels.solvers.rows import Block, Rows

FIRST_THETA = 1.0  # the fit under it heeds a wild count far less than the Poisson's would
# The scan goes in even steps of log θ, from LEAST_SCANNED to NEARLY_POISSON times the largest count. Beyond that the
# log-likelihood is as good as a parabola in 1/θ, so that its slope at the Poisson tells whether it has a maximum there.
SCAN_STEP = math.log(4)
LEAST_SCANNED = 0.01
NEARLY_POISSON = 100.0
# Up to this many rows the Poisson fit's means are scanned too. With more, both fits have nearly the same means.
MOST_ROWS_FOR_SECOND_SCAN = 10_000

LONGEST_STEP = 2.0  # in log θ
TOLERANCE = 1e-10  # of a step in log θ
ROUNDING_LIMIT = 1e-6  # a step as short as this that has stopped shrinking is rounding
SLOW_RATE = 0.5
MOST_STEPS = 100  # enough to cross all of θ's range, and then to find its digits by bisection alone


class ThetaSolution(NamedTuple):
    """The estimates of a negative binomial GLM."""

    family: Family  # with the estimate of θ, which is infinite if the Poisson fits best
    solved: GlmSolution
    theta_se: float  # from the observed information with the means held, as in R; NaN for an infinite θ
    loglik: float


def solve_with_theta(
    rows: Rows, link: Link, nobs: int, *, start: Array | None = None, max_iter: int = 200
) -> ThetaSolution:
    """Maximise the likelihood in the coefficients and θ. `start` is as in `solve_glm`."""
    shift, _ = rows.centre()
    family = first_family(rows, link)
    with np.errstate(all="ignore"):
        problem, kept, iterate = first_iterate(GlmProblem(rows, family, shift), start, use_sample=True)
        descent = maximise(problem, iterate, max_iter)
        best, other_maxima = best_theta(problem, descent, max_iter, other_starts=start is None)
        solved = finish(best.problem, best.descent, kept, rows.shape[1], shift, nobs, other_maxima)
    return theta_solution(best, solved)


def first_family(rows: Rows, link: Link) -> Family:
    """Return the family of the fit from which the search begins. Where all counts are 0 they say nothing of θ."""
    return Family(NegativeBinomial(FIRST_THETA if rows.fold(_largest_count, max) else math.inf), link)


def best_theta(
    problem: GlmProblem, descent: GlmDescent, max_iter: int, *, other_starts: bool
) -> tuple[ThetaPoint, bool]:
    """Return the highest point of the profile, given the fit of `first_family`, and whether there are other maxima."""
    best = ThetaPoint.of(problem, descent)
    if best.theta == math.inf:
        return best, False
    search = _ProfileClimbs(best, NEARLY_POISSON * max(problem.rows.fold(_largest_count, max), 1.0), max_iter)
    best = search.highest()
    if other_starts and not problem.family.traits.convex:
        return search.against_other_starts(best)
    return best, False


def theta_solution(best: ThetaPoint, solved: GlmSolution) -> ThetaSolution:
    """Return the estimates at the highest point, given its coefficients, whose error then allows for that of θ."""
    moved = best.step_left * math.sqrt(abs(best.curvature - best.profile_curvature))  # in standard errors
    solved = replace(solved, solution=replace(solved.solution, stopping_error=solved.solution.stopping_error + moved))
    theta_se = best.theta / math.sqrt(best.curvature) if best.curvature > 0 else math.nan
    return ThetaSolution(best.problem.family, solved, theta_se, best.loglik)


def _largest_count(block: Block) -> float:
    return float(block.y.max(initial=0.0, where=True if block.weights is None else block.weights > 0))


@dataclass(frozen=True, eq=False)
class _ProfileClimbs:
    """The search for the highest maximum of the profile, from the fit at some `first` θ."""

    first: ThetaPoint
    nearly_poisson: float  # the θ at which the scan ends
    max_iter: int

    @lazy
    def poisson(self) -> ThetaPoint:
        return self.first.moved_to(math.inf, self.max_iter)

    def highest(self) -> ThetaPoint:
        """Return the highest of the maxima that the peaks of the scans lead to."""
        peaks = self._peaks(self.first)
        maxima = [self._climb(theta) for theta in peaks]
        if self.first.problem.rows.shape[0] <= MOST_ROWS_FOR_SECOND_SCAN:
            with contextlib.suppress(FitError):  # the Poisson's weights may be too extreme to factorise
                known = np.log([*peaks, *(point.theta for point in maxima)])
                for theta in self._peaks(self.poisson):
                    if not np.isclose(known, math.log(theta), rtol=0, atol=SCAN_STEP).any():
                        maxima.append(self._climb(theta))
        return max(maxima, key=_merit)

    def against_other_starts(self, best: ThetaPoint) -> tuple[ThetaPoint, bool]:
        """Fit afresh at the best θ, where the coefficients may have several maxima, and climb on from a higher one.

        Also return whether different maxima were found.
        """
        problem, descent = best.problem, best.descent
        afresh = maximise(problem, fresh_iterate(problem), self.max_iter)
        rival, several = highest_maximum(problem, afresh, self.max_iter)
        gain = descent.deviance - rival.deviance
        distinct = abs(gain) > DISTINCT_MAXIMA * (descent.deviance + 1)
        if distinct and gain > 0:
            best = max(best, replace(self, first=ThetaPoint.of(problem, rival)).highest(), key=_merit)
        return best, several or (distinct and descent.converged and rival.converged)

    def _peaks(self, point: ThetaPoint) -> list[float]:
        """Return each θ near which the likelihood of a point's means has a maximum."""
        grid = np.arange(math.log(LEAST_SCANNED), math.log(self.nearly_poisson) + SCAN_STEP, SCAN_STEP)
        heights = np.pad(point.logliks_at(np.exp(grid)), 1, constant_values=-np.inf)
        rise, fall = heights[1:-1] - heights[:-2], heights[1:-1] - heights[2:]
        vertices = grid + SCAN_STEP / 2 * np.nan_to_num((rise - fall) / (rise + fall))  # of a parabola through three
        vertices[-1] = math.inf
        return [math.exp(vertex) for vertex in vertices[(rise > 0) & (fall >= 0)]] or [FIRST_THETA]

    def _climb(self, theta: float) -> ThetaPoint:
        """Return the maximum that lies uphill from a θ."""
        if theta == math.inf:
            if not self.poisson.overdispersed:
                return self.poisson
            theta = self.nearly_poisson
        point = self.first.moved_to(theta, self.max_iter)
        lower, upper, previous_step = -math.inf, math.inf, math.inf
        for _ in range(MOST_STEPS):
            if point.descent.ending.unfinished:
                return point
            here = math.log(point.theta)
            if point.score > 0 and point.theta >= self.nearly_poisson and not self.poisson.overdispersed:
                return self.poisson
            lower, upper = (here, upper) if point.score > 0 else (lower, here)
            step = _newton_step(point)
            if abs(step) > TOLERANCE and not lower < here + step < upper:
                step = (lower + upper) / 2 - here
            if abs(step) <= TOLERANCE or SLOW_RATE * abs(previous_step) <= abs(step) <= ROUNDING_LIMIT:
                return replace(point, step_left=abs(step))
            point, previous_step = point.moved_to(math.exp(here + step), self.max_iter), step
        return replace(point, descent=replace(point.descent, ending=IrlsEnding.STALLED))


def _newton_step(point: ThetaPoint) -> float:
    """Return the step in log θ, which is the longest allowed where the profile is not concave."""
    if abs(point.score) < LONGEST_STEP * point.profile_curvature:
        return point.score / point.profile_curvature
    return math.copysign(LONGEST_STEP, point.score)


def _merit(point: ThetaPoint) -> float:
    """Return the log-likelihood, less a little if it is not that of a maximum, so that an equal one that is wins."""
    return point.loglik - point.descent.ending.unfinished * DISTINCT_MAXIMA * abs(point.loglik)
