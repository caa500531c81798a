"""The solutions for falling penalties, on glmnet's grid and as far along it as glmnet goes."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from lsmodels.common import Array, Matrix, progress
from lsmodels.solvers.glm.discrete import Poisson
from lsmodels.solvers.lasso.active_set import minimise_quadratic
from lsmodels.solvers.lasso.curvature import MOST_COLUMNS_PER_ROW, products_from_gram, weighted_gram
from lsmodels.solvers.lasso.newton import NewtonFollower
from lsmodels.solvers.lasso.penalty import ColumnPenalty, PenaltyRule
from lsmodels.solvers.lasso.problem import PATH_TOLERANCE, LassoRows, PathPoint
from lsmodels.solvers.threads import stop_if_cancelled

# All of these are glmnet's defaults.
GRID_SIZE = 100
LAST_SHARE, LAST_SHARE_IF_WIDE = 1e-4, 1e-2  # of the first penalty
LEAST_ALPHA = 1e-3  # no penalty empties a ridge, so its grid starts where that for this alpha would
LEAST_POINTS = 5
MOST_EXPLAINED = 0.999  # of the null deviance
LEAST_GAIN = 1e-5  # in that share; `has_levelled_off` says over what

MOST_GRAM_COLUMNS = 4_000  # the cross-products of more take over 128 MB, and few of them are ever needed
LEAST_PREDICTED = 30  # coefficients; with fewer, so few change between penalties that a guess saves nothing


class Follower(Protocol):
    def __call__(self, penalty: ColumnPenalty, guess: Array | None = None) -> PathPoint:
        """Return the solution for a penalty, starting from a guess, or else from the solution before."""


class GaussianSums(NamedTuple):
    """XᵀWX, XᵀWy and yᵀWy, which are all that a Gaussian path needs of its rows."""

    gram: Matrix
    with_response: Array
    response_squares: float

    @staticmethod
    def of(rows: LassoRows) -> "GaussianSums":
        weighted = rows.weights * rows.y
        return GaussianSums(weighted_gram(rows.x, rows.weights), weighted @ rows.x, float(weighted @ rows.y))


class GramFollower:
    """Does as a `NewtonFollower` for a Gaussian response, without any pass over the rows."""

    def __init__(self, sums: GaussianSums, disjoint: Array, start: Array) -> None:
        self.sums, self.products = sums, products_from_gram(sums.gram, disjoint)
        self._stand_at(start)
        self.lengths = np.sqrt(self.products.diagonal)

    @property
    def deviance(self) -> float:
        return max(self.sums.response_squares - float(self.coef @ (self.sums.with_response + self.gradient)), 0.0)

    def _stand_at(self, coef: Array) -> None:
        self.coef = coef
        self.gradient: Array = self.sums.with_response - self.products.times(coef)

    def __call__(self, penalty: ColumnPenalty, guess: Array | None = None) -> PathPoint:
        stop_if_cancelled()
        slack = PATH_TOLERANCE * self.deviance**0.5 * self.lengths
        if guess is not None:
            self._stand_at(guess)
        coef, converged = minimise_quadratic(
            self.products, self.gradient, penalty, self.coef, slack, may_enter=guess is None
        )
        self._stand_at(coef)
        return PathPoint(self.coef, self.deviance, converged)


def suits_gram(rows: LassoRows) -> bool:
    """Return whether all the cross-products, once, cost less than some of them at every penalty."""
    is_narrow = rows.width <= MOST_COLUMNS_PER_ROW * len(rows.y) and rows.other_columns <= MOST_GRAM_COLUMNS
    return rows.is_gaussian and is_narrow


def follower(rows: LassoRows, start: Array) -> Follower:
    if suits_gram(rows):
        return GramFollower(GaussianSums.of(rows), rows.disjoint, start)
    return NewtonFollower(rows, start)


def follow(solve: Follower, unit: ColumnPenalty, penalties: Array) -> Iterator[PathPoint]:
    """Yield the solutions. A lasso's path is straight between changes of its support, so two predict the next."""
    last: list[Array] = []
    for place, penalty in enumerate(penalties):
        guess = None
        if len(last) == 2 and np.count_nonzero(last[1]) >= LEAST_PREDICTED:
            earlier, later = np.diff(penalties[place - 2 : place + 1])
            if abs(later) < 2 * abs(earlier):  # much further than it was seen, the direction says little
                guess = last[1] + later / earlier * (last[1] - last[0])
                guess[(np.sign(guess) != np.sign(last[1])) & (unit.l1 > 0)] = 0.0
        point = solve(unit.times(penalty), guess)
        last = [*last[-1:], point.coef]
        yield point


class PathStart(NamedTuple):
    """Where every path on these rows begins."""

    coef: Array  # of the fit with only the unpenalised columns
    null_deviance: float  # with only the intercept, if there is one, and the offset
    largest_penalty: float  # the least that leaves every penalised coefficient at zero; 0 if any does

    @staticmethod
    def of(rows: LassoRows, rule: PenaltyRule, unit: ColumnPenalty) -> "PathStart":
        coef, intercept = np.zeros(rows.width), np.arange(0 if rule.shift is None else 1)
        mean = rows.response_spread.mean
        coef[intercept] = rows.family.link.predictor(mean) - (0.0 if rows.offset is None else rows.offset.mean())
        deviances = []
        for columns in (intercept, unit.free):
            newton = NewtonFollower(rows.of(columns), coef[columns])
            coef[columns], deviance, _ = newton(ColumnPenalty.none(len(columns)))
            deviances.append(deviance)
        gradient = np.abs(newton.iterate.terms.score @ rows.x)
        weights = rows.spread.weight * rule.factors * rule.units(rows.spread) * max(rule.alpha, LEAST_ALPHA)
        pulled = np.isfinite(unit.l1) & (weights > 0) & (gradient > rows.slack(newton.iterate.terms.score))
        return PathStart(coef, deviances[0], float((gradient[pulled] / weights[pulled]).max(initial=0.0)))

    def explained(self, deviance: float) -> float:
        """Return the share of the null deviance that a fit explains."""
        return 1 - deviance / self.null_deviance if self.null_deviance > 0 else 0.0


def default_grid(start: PathStart, rows: int, slopes: int) -> Array:
    """Return penalties that fall evenly on a log scale. Where none makes any difference, they start from 1."""
    last_share = LAST_SHARE_IF_WIDE if rows < slopes else LAST_SHARE
    grid: Array = (start.largest_penalty or 1.0) * np.geomspace(1, last_share, GRID_SIZE)
    return grid


def has_levelled_off(rows: LassoRows, explained: list[float]) -> bool:
    """Return whether glmnet would end a path here, given the share of the deviance that each fit so far explains."""
    if len(explained) < LEAST_POINTS:
        return False
    last = explained[-1]
    if last > MOST_EXPLAINED:
        return True
    if isinstance(rows.family.distribution, Poisson):
        return last - explained[-LEAST_POINTS] < 10 * LEAST_GAIN * last
    return last - explained[-2] < LEAST_GAIN * (last if rows.is_gaussian else 1.0)


class SolvedPath(NamedTuple):
    penalties: Array  # falling
    coefficients: Array  # penalties by columns
    explained: Array  # the shares of the null deviance
    converged: bool


def collect(
    points: Iterable[PathPoint], penalties: Array, rows: LassoRows, start: PathStart, *, may_end_early: bool
) -> SolvedPath:
    """Take the points of a path, which are solved only as they are asked for."""
    taken, explained = [], []
    for point in progress(points, "penalties", len(penalties)):
        taken.append(point)
        explained.append(start.explained(point.deviance))
        if may_end_early and has_levelled_off(rows, explained):
            break
    coefficients = np.array([point.coef for point in taken])
    return SolvedPath(penalties[: len(taken)], coefficients, np.array(explained), all(p.converged for p in taken))
