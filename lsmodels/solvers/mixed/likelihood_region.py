"""Profile-likelihood intervals of a linear mixed model. reml.py has the notation.

The parameters whose deviance is within a cutoff of the least make up a region. A quantity's profile interval runs from
the least to the greatest value that it takes there, so each end is one constrained optimum (Neale and Miller 1997), and
no profile has to be traced. A variance of zero or a correlation of ±1 is an ordinary point of the region.

A *point* has three parts:

    σθ/σ̂      the entries of the roots of the effects' covariances, in units of the estimate σ̂
    log(σ/σ̂)  or σ/σ̂ itself where σ can be zero, which is then an ordinary point too
    t         how far one fixed effect is held from its estimate, in its standard errors; absent unless it is sought

All other fixed effects are at their best for the point.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.errors import FitError
from lsmodels.solvers.mixed.no_residual import linear_beyond, rounding_at
from lsmodels.solvers.mixed.profiled_fit import ProfiledFit
from lsmodels.solvers.mixed.reml import ProfiledCriterion
from lsmodels.solvers.mixed.search import CRITERION_ROUNDING, minimum_from_above
from lsmodels.solvers.mixed.system import symmetric_part
from lsmodels.solvers.threads import stop_if_cancelled

# The optimiser works in coordinates that have about one standard error as their unit, and these are in those.
LIFT = 0.3  # by which a start moves a diagonal entry of a root off zero, where every derivative by it vanishes
TOLERANCE = 1e-11  # of the optimiser, unless the deviance's rounding is larger
ROUNDINGS = 100  # times that rounding where σ can be zero, or the optimiser spends all its steps on the last digit
SETTLED = 1e-5  # an end is found when a fresh run from it gains no more than this
FIRST_REACH = 8.0  # of a run along each axis
REACH_FACTOR = 4.0  # it grows by this after a run that ends inside the region, and shrinks after one that ends outside
AT_BOUNDARY = 1e-8  # a variance this near to zero, or a correlation this near to ±1, is there
MOST_RUNS = 16
MOST_STEPS = 100  # in one run, which usually takes about ten
MOST_HALVINGS = 30  # of the way to a start, until that is within the region

# These are in units of the deviance.
ON_EDGE = 1e-5  # a point may exceed the cutoff by this much
BELOW_LEAST = 1e-3  # a point that is lower than the fit by this much shows that the fit was not the maximum
FAR_OUTSIDE = 1e10  # stands for a deviance that can't be evaluated, so that the optimiser steps back

FORWARD_DIFFERENCE = 1e-5  # for the Hessian, which only sets the coordinates
WIDEST_LOG_SIGMA = 50.0  # beyond this a trial point is absurd, and its powers might overflow


class Sloped(NamedTuple):
    value: float
    gradient: Array  # by the point


Quantity = Callable[[Array], Sloped]  # a function of the point


class LikelihoodRegion:
    """The points at which an ML `criterion` is no more than `cutoff` above its minimum, which is at `best`.

    An end that the search fails to find is NaN.
    """

    def __init__(self, criterion: ProfiledCriterion, best: ProfiledFit, cutoff: float) -> None:
        self.criterion, self.best, self.cutoff = criterion, best, cutoff
        self.sigma = math.sqrt(best.penalised_rss / criterion.df)
        self.tolerance = max(TOLERANCE, CRITERION_ROUNDING * (abs(best.criterion) + criterion.df))
        self.longest_theta = linear_beyond(criterion, best)  # None unless σ can be zero, as in no_residual.py
        if self.longest_theta:
            self.tolerance = max(self.tolerance, ROUNDINGS * rounding_at(criterion, self.longest_theta))
        self.centre = self._point(best)
        self.axes = self._axes()
        self.centres = [self.centre, *self._second_centres()]

    # The intervals.

    def sd_interval(self, grouping: int, effect: Array) -> tuple[float, float]:
        """Return that of an effect, which is the combination `effect` of the grouping's scaled effects."""

        def variance(point: Array) -> Sloped:
            loadings = effect @ self._roots(point)[grouping]
            return Sloped(loadings @ loadings, self._by_point(grouping, 2 * np.outer(effect, loadings)))

        return self._sd_range(variance)

    def sigma_interval(self) -> tuple[float, float]:
        def variance(point: Array) -> Sloped:
            if self.longest_theta:
                return Sloped(point[-1] ** 2, np.append(np.zeros(len(point) - 1), 2 * point[-1]))
            value = math.exp(2 * min(point[-1], WIDEST_LOG_SIGMA))
            return Sloped(value, np.append(np.zeros(len(point) - 1), 2 * value))

        return self._sd_range(variance)

    def correlation_interval(self, grouping: int, first: Array, second: Array) -> tuple[float, float]:
        """Return that of two effects, neither of whose variances may be zero anywhere in the region.

        The correlation ρ is the cosine between two vectors, and has no slope at ±1 for a search to leave by. So what
        is maximised is √(2 ± 2ρ), the length of the sum or the difference of those vectors at unit length.
        """

        def chord(side: int, point: Array) -> Sloped:
            root = self._roots(point)[grouping]
            a, b = first @ root, side * second @ root
            length_a, length_b = np.linalg.norm(a), np.linalg.norm(b)
            a, b = a / length_a, b / length_b
            length = float(np.linalg.norm(a + b))
            along = (a + b) / length
            by_root = np.outer(first, along - (along @ a) * a) / length_a
            by_root += np.outer(side * second, along - (along @ b) * b) / length_b
            return Sloped(length, self._by_point(grouping, by_root))

        lower, upper = (side * (self._end(partial(chord, side), 1, limit=2.0) ** 2 / 2 - 1) for side in (-1, 1))
        return lower, upper

    def fixed_effect_interval(self, row: Array) -> tuple[float, float]:
        """Return how far `row @ β` may lie below and above its estimate, as a negative and a positive number."""
        error = self.sigma * float(np.linalg.norm(row @ self.best.coef_root))

        def held(point: Array) -> Sloped:
            return Sloped(point[-1], np.append(np.zeros(len(point) - 1), 1.0))

        lower, upper = (error * self._end(held, side, row=row / error) for side in (-1, 1))
        return lower, upper

    def _sd_range(self, variance: Quantity) -> tuple[float, float]:
        """The variance itself is smooth at zero. Far out the deviance grows only as its logarithm does, so that is
        what is maximised, or else any step out of the region would seem to pay."""

        def log_variance(point: Array) -> Sloped:
            value, gradient = variance(point)
            return Sloped(np.log(value), gradient / value)

        lower, log_upper = self._end(variance, -1, limit=0.0), self._end(log_variance, 1)
        return self.sigma * math.sqrt(lower), self.sigma * math.exp(log_upper / 2)

    # The deviance.

    def _point(self, fit: ProfiledFit) -> Array:
        ratio = math.sqrt(fit.penalised_rss / self.best.penalised_rss)
        return np.append(ratio * fit.theta, ratio if self.longest_theta else math.log(ratio))

    def _roots(self, point: Array) -> list[Array]:
        return self.criterion.roots(point[: len(self.best.theta)])

    def _by_point(self, grouping: int, by_root: Array) -> Array:
        """Turn derivatives by one grouping's root into a gradient by the point."""
        entries = self.criterion.entries
        return np.array([*(by_root[at.row, at.column] if at.grouping == grouping else 0.0 for at in entries), 0.0])

    def _rise(self, point: Array, row: Array | None = None) -> Sloped:
        """Return the deviance above its least. With a `row`, `row @ β` is held at its estimate plus the point's t."""
        at = len(self.best.theta)
        least = np.linalg.norm(self.centre) / self.longest_theta if self.longest_theta else 0.0
        if abs(point[at]) >= least:
            return self._evaluated_rise(point, row)
        # So small a σ would be lost in rounding, so the deviance is extended to it along a straight line in σ².
        first, second = (
            self._evaluated_rise(np.where(np.arange(len(point)) == at, ratio, point), row)
            for ratio in (least, least * 2**0.5)
        )
        along = (point[at] / least) ** 2 - 1
        gradient = first.gradient + along * (second.gradient - first.gradient)
        gradient[at] = (second.value - first.value) * 2 * point[at] / least**2
        return Sloped(first.value + along * (second.value - first.value), gradient)

    def _evaluated_rise(self, point: Array, row: Array | None) -> Sloped:
        stop_if_cancelled()
        criterion, count, rows = self.criterion, len(self.best.theta), self.criterion.df
        log_ratio = math.log(abs(point[count])) if self.longest_theta else point[count]
        fit = criterion.evaluate(point[:count] / math.exp(log_ratio)) if abs(log_ratio) < WIDEST_LOG_SIGMA else None
        if fit is None:
            return Sloped(FAR_OUTSIDE, np.zeros(len(point)))
        variance = (self.sigma * math.exp(log_ratio)) ** 2
        squares, zt_vinv_r, related_r, by_held = fit.penalised_rss, fit.zt_vinv_r, fit.related_r, []
        if row is not None:
            whitened = row @ fit.coef_root
            distance = point[-1] - row @ (fit.coef - self.best.coef)
            multiplier = distance / (whitened @ whitened)
            squares += distance * multiplier
            moved = fit.coef_root @ whitened * multiplier
            zt_vinv_r, related_r = zt_vinv_r - fit.zt_vinv_x @ moved, related_r - fit.related_x @ moved
            by_held = [2 * multiplier / variance]

        determinants = fit.eliminated.log_determinant - self.best.eliminated.log_determinant
        rise = determinants + rows * 2 * log_ratio + (squares / variance - rows)
        if rise < -BELOW_LEAST:
            raise FitError(
                "the likelihood has another, higher maximum than the one that was found, so it has no profile to "
                "follow; simplify the random part, or use ls.bootstrap"
            )
        parts = zip(fit.expected, criterion.system.split(zt_vinv_r), criterion.system.split(related_r), strict=True)
        by_theta = criterion.by_theta(
            [expected - a.T @ related / variance for expected, a, related in parts], fit.roots
        )
        by_log_ratio = 2 * (rows - squares / variance) - by_theta @ fit.theta
        by_sigma = by_log_ratio / point[count] if self.longest_theta else by_log_ratio
        return Sloped(rise, np.concatenate([by_theta / math.exp(log_ratio), [by_sigma], by_held]))

    def _axes(self) -> Array:
        """Return, as columns, independent steps of about one standard error, but no longer than the parameters."""
        units = np.append(self.criterion.units(self.best), np.linalg.norm(self.centre) if self.longest_theta else 1.0)
        at_centre = self._rise(self.centre).gradient
        changes = [self._rise(self.centre + step).gradient - at_centre for step in np.diag(FORWARD_DIFFERENCE * units)]
        eigenvalues, eigenvectors = np.linalg.eigh(symmetric_part(np.array(changes) * units / FORWARD_DIFFERENCE))
        axes: Array = units[:, None] * eigenvectors / np.sqrt(np.maximum(eigenvalues / 2, 1.0))
        return axes

    def _second_centres(self) -> list[Array]:
        """Return the point of a second minimum within the cutoff, as there may be with few groups or a wild row."""
        other = minimum_from_above(self.criterion)
        if other is None or not BELOW_LEAST < abs(other.criterion - self.best.criterion) < self.cutoff:
            return []
        return [self._point(other)]

    # The search.

    def _lifted(self, point: Array) -> Array:
        """Return the point with no diagonal entry of a root, nor a σ that can be zero, nearer to zero than `LIFT`."""
        diagonal = np.flatnonzero(np.append(self.criterion.on_diagonal, self.longest_theta is not None))
        least = LIFT * min(self.cutoff, 1.0) / np.linalg.norm(np.linalg.inv(self.axes), axis=0)[diagonal]
        lifted = point.copy()
        lifted[diagonal] = np.copysign(np.maximum(np.abs(point[diagonal]), least), point[diagonal])
        return lifted

    def _start(self, base: Array, step: Array, row: Array | None) -> Array:
        """Return a point along the step that is not far outside the region."""
        for _ in range(MOST_HALVINGS):
            if self._rise(base + step, row).value < 2 * self.cutoff:
                break
            step = step / 2
        return self._lifted(base + step)

    def _end(self, quantity: Quantity, side: int, limit: float = math.nan, row: Array | None = None) -> float:
        """Return the quantity's least value in the region, or for `side` 1 its greatest. It can't pass `limit`."""
        axes = self.axes
        if row is not None:
            axes = np.pad(axes, (0, 1))
            axes[-1, -1] = 1.0
        ends = []
        for centre in self.centres:
            base = self._lifted(centre if row is None else np.append(centre, 0.0))
            slopes = quantity(base).gradient @ axes
            spread = float(np.linalg.norm(slopes))  # about the quantity's standard error
            start = self._start(base, side * math.sqrt(self.cutoff) * axes @ slopes / spread, row)
            ends.append(self._climb(quantity, side, limit, start, axes, spread, row))
        return side * float(np.max(side * np.array(ends)))

    def _climb(
        self, quantity: Quantity, side: int, limit: float, point: Array, axes: Array, spread: float, row: Array | None
    ) -> float:
        """Return the end that lies uphill of the point.

        Each run starts near the best point so far, but off any zero, where it could rest without being at the end.
        """
        best, reach = -side * math.inf, FIRST_REACH
        for _ in range(MOST_RUNS):
            spread = max(spread, float(np.linalg.norm(quantity(point).gradient @ axes)))
            reached, rise = self._run(quantity, side / spread, point, axes, reach, row)
            if not rise <= self.cutoff + ON_EDGE:
                point, reach = self._start(point, reached - point, row), reach / REACH_FACTOR
                continue
            value = quantity(reached).value
            gain, on_edge = side * (value - best) / spread, rise >= self.cutoff - ON_EDGE
            if abs(value - limit) <= (AT_BOUNDARY if on_edge else SETTLED) * spread:  # off the edge, nothing stops it
                return limit
            if on_edge and abs(gain) <= SETTLED:
                return value
            if gain > 0:
                best, point = value, self._lifted(reached)
                reach *= 1.0 if on_edge else REACH_FACTOR
            else:  # the run went astray
                reach /= REACH_FACTOR
        return math.nan

    def _run(
        self, quantity: Quantity, scale: float, start: Array, axes: Array, reach: float, row: Array | None
    ) -> tuple[Array, float]:
        """Maximise `scale` times the quantity, within `reach` along each axis. Return the last point and its rise."""
        from scipy.optimize import minimize

        known: dict[bytes, Sloped] = {}  # the optimiser asks for a value and its gradient apart

        def rise(steps: Array) -> Sloped:
            if (key := steps.tobytes()) not in known:
                known[key] = self._rise(start + axes @ steps, row)
            return known[key]

        at_start = quantity(start).value

        def objective(steps: Array) -> tuple[float, Array]:
            value, gradient = quantity(start + axes @ steps)
            return scale * (at_start - value), -scale * gradient @ axes

        within = {
            "type": "ineq",
            "fun": lambda steps: self.cutoff - rise(steps).value,
            "jac": lambda steps: -rise(steps).gradient @ axes,
        }
        # As `bounds`, these would draw a warning from some versions of SciPy whenever rounding oversteps them.
        faces = np.vstack([np.eye(len(start)), -np.eye(len(start))])
        near = {"type": "ineq", "fun": lambda steps: reach + faces @ steps, "jac": lambda steps: faces}
        options = {"ftol": self.tolerance, "maxiter": MOST_STEPS}
        steps = minimize(objective, 0 * start, jac=True, method="SLSQP", constraints=[within, near], options=options).x
        return start + axes @ steps, rise(steps).value
