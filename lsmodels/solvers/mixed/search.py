"""The search for the minimum of a mixed model's criterion, and how far from it the fixed effects may still be.

A few rescalings bring each variance to the right size. Newton's method then uses the exact gradient and the average
information of Gilmour, Thompson and Cullis (1995). That converges only linearly, so where evaluations are cheap a few
steps on the true Hessian follow. A criterion that has that in closed form turns to it as soon as the minimum is near.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from lsmodels.common import ROUNDOFF, Array
from lsmodels.errors import FitError
from lsmodels.solvers.mixed.backfitting import backfitted_start
from lsmodels.solvers.mixed.fixed_effects import coef_error
from lsmodels.solvers.mixed.newton_step import newton_step
from lsmodels.solvers.mixed.no_residual import EDGE, is_unbounded, lacks_residual, rounding_at
from lsmodels.solvers.mixed.one_grouping import OneGroupingCriterion
from lsmodels.solvers.mixed.profiled_fit import ProfiledFit
from lsmodels.solvers.mixed.reml import ProfiledCriterion
from lsmodels.solvers.mixed.system import symmetric_part
from lsmodels.solvers.threads import stop_if_cancelled

MOST_STEPS = 300  # ends a search that crawls along a ridge
# The average information usually needs under twenty steps. Where the effects are far from centred on zero, as when a
# random slope has no fixed one, it overstates the curvature and crawls, so after this many the true Hessian takes over.
MOST_INFORMATION_STEPS = 50
# It would take that many if the true curvature in some direction were under about a quarter of the information.
CRAWLING_CURVATURE = 0.35
# A search that ends with a standard deviation under NEAR_ZERO is tried again from HIGH_START, both in units of σ.
NEAR_ZERO = 1e-3
HIGH_START = 5.0
FAR_STARTS = (0.05, 20.0)  # with a known covariance these are tried too, wherever they are NEARLY_AS_LOW as the minimum
MOST_ROUGH_STEPS = 15  # on a rough criterion, which is only to give the exact search its start

MOST_RESCALINGS = 3  # they find only the size of the variances, and Newton's method does the rest
RESCALING_LIMITS = (1e-2, 1e6)  # on the ratio by which one rescaling changes a variance, so that none drops to zero
WORTH_RESCALING = 0.15  # a smaller change of a standard deviation's logarithm is left to Newton's method
LEAST_EXPECTED = 1e-300  # keeps the ratio of an observed size to an expected one defined

SHORTENINGS = 0.4 ** np.arange(14)  # the lengths that are tried, down to under 1e-5 of the step
SUFFICIENT_DROP = 0.05  # a whole step is taken if the criterion falls by this share of the step's squared decrement

# These are in units of the criterion, where a change of 1 is one standard error.
NEARLY_AS_LOW = 1.0
NEGLIGIBLE_DROP = 1e-11
QUADRATIC_DROP = 1.0  # after a step that promises less, an exact Hessian is a better guide than the information
ROUGH_DROP = 0.1  # after a step that promises less, a rough criterion's own error is what remains
HARMLESS_DROP = 1e-5  # if this is all that is promised when no step succeeds, rounding is what stopped the search
CRITERION_ROUNDING = 1e-14  # as a share of its size plus the number of rows
MOST_CANCELLATION = 1e-2  # the rounding error allowed in what the random effects leave of the cross-products

# Polishing takes an evaluation for each parameter and a few more, which up to these sizes is some milliseconds.
POLISHED_ROWS = 20_000
POLISHED_EFFECTS = 300
POLISHED_PARAMETERS = 12
FORWARD_DIFFERENCE = 1e-6  # for the Hessian from gradients: small enough for six digits, and large enough for rounding
MOST_POLISHING_STEPS = 3  # each gains about the digits that the Hessian has
POLISHED_STEP = 1e-14  # a shorter step is mere rounding
INFORMATION_MARGIN = 5.0  # by which the average information may overstate the curvature, and so understate a step


class CriterionMinimum(NamedTuple):
    """The result of the search."""

    fit: ProfiledFit
    evaluations: int
    converged: bool
    stopping_error: float  # of the fixed effects, as in `Solution`


class _ThetaDescent(NamedTuple):
    """Where one run of Newton's method ended."""

    fit: ProfiledFit
    step: Array  # the last that was computed, which shows how far θ may have to go
    converged: bool
    hessian: Array | None = None  # the true one there, if that gave the step
    squared_decrement: float = math.inf  # of that step


def minimise(criterion: ProfiledCriterion, idle: Array) -> CriterionMinimum:
    """Return the minimum of the criterion.

    The search starts from variances equal to the residual's, and from zero in the `idle` entries of θ, which have no
    effect on the criterion. A rough criterion or moments may give it a better start.
    """
    search = _ThetaSearch(criterion)
    start = np.where(criterion.on_diagonal & ~idle, 1.0, 0.0)
    descent = _first_descent(search, start, idle)

    # A wild row can give the criterion a false minimum at a variance of zero, so such a result is tried from above.
    at_zero = (np.abs(descent.fit.theta[start > 0]) < NEAR_ZERO).any()
    if (at_zero or not descent.converged) and _is_cheap(criterion):
        descent = search.retry(descent, HIGH_START * start)
    # A few relatives tell little of a heritability, so its criterion may be nearly level, with a minimum at either end.
    if criterion.has_related_levels and _is_cheap(criterion):
        for theta in np.outer(FAR_STARTS, start):
            far = search.evaluate(theta)
            if far is not None and far.criterion < descent.fit.criterion + NEARLY_AS_LOW:
                descent = search.retry(descent, theta)
    # Effects that are far from centred on zero can also give a second minimum, with correlations of the other sign.
    if not criterion.on_diagonal.all() and (search.crawled or _would_crawl(criterion, descent)):
        descent = search.retry(descent, np.where(criterion.on_diagonal, descent.fit.theta, -descent.fit.theta))
    if not descent.converged or is_swamped(criterion, descent.fit):
        return CriterionMinimum(descent.fit, search.evaluations, converged=False, stopping_error=math.inf)

    if lacks_residual(criterion, descent.fit):
        error = coef_error(criterion, descent.fit, INFORMATION_MARGIN * descent.step, to_edge=True)
        return CriterionMinimum(descent.fit, search.evaluations, converged=True, stopping_error=error)
    polished = search.polish(descent) if criterion.has_exact_hessian or _is_cheap(criterion) else None
    if polished is None:
        fit, step = descent.fit, INFORMATION_MARGIN * descent.step
    else:
        fit, step = polished
    return CriterionMinimum(fit, search.evaluations, converged=True, stopping_error=coef_error(criterion, fit, step))


def minimum_from_above(criterion: ProfiledCriterion) -> ProfiledFit | None:
    """Return where a descent from large variances ends, which may be a second minimum; None if that would be dear."""
    search = _ThetaSearch(criterion)
    start = search.evaluate(HIGH_START * criterion.on_diagonal) if _is_cheap(criterion) else None
    return None if start is None else search.descend(start).fit


def is_swamped(criterion: ProfiledCriterion, fit: ProfiledFit) -> bool:
    """Return whether the residual variance is so small beside some level's that the criterion is mostly rounding."""
    largest_ratio = max(
        np.einsum("lab,ab->l", gram_blocks, t @ t.T).max()  # each level's trace of TᵀZᵀZT
        for t, gram_blocks in zip(fit.roots, criterion.gram_blocks, strict=True)
    )
    return bool(largest_ratio * ROUNDOFF > MOST_CANCELLATION)


def _is_cheap(criterion: ProfiledCriterion) -> bool:
    """Return whether the model is small enough that some more evaluations would not be felt."""
    return (
        len(criterion.y) <= POLISHED_ROWS
        and criterion.dense_order <= POLISHED_EFFECTS
        and len(criterion.entries) <= POLISHED_PARAMETERS
    )


def _first_descent(search: "_ThetaSearch", start: Array, idle: Array) -> _ThetaDescent:
    """Descend from the best guess at hand. A small model is also tried from `start`, unless its guess proves right."""
    criterion = search.criterion
    near = _ThetaSearch(criterion.rough()).approach(start, idle) if criterion.is_costly else None
    if near is not None and (first := search.evaluate(near)):
        return search.descend(first)

    guessed = None
    guess = None if idle.any() else _start_from_moments(criterion)
    if guess is not None and (first := search.evaluate(guess)):
        if not _is_cheap(criterion):
            return search.descend(search.rescale(first, idle))
        guessed = search.descend(first, is_near=True)
        if guessed.converged and first.criterion - guessed.fit.criterion < NEARLY_AS_LOW * len(start):
            return guessed

    first = search.evaluate(start)
    if first is None:
        raise FitError("the fixed effects fit the response exactly, so no variance is left to share out")
    descent = search.descend(search.rescale(first, idle))
    return descent if guessed is None else _better(descent, guessed)


def _start_from_moments(criterion: ProfiledCriterion) -> Array | None:
    """Return a θ near the minimum, if that can be had for less than the evaluations that it saves."""
    if isinstance(criterion, OneGroupingCriterion):
        return criterion.moment_start()
    return None if _is_cheap(criterion) else backfitted_start(criterion)


def _better(first: _ThetaDescent, second: _ThetaDescent) -> _ThetaDescent:
    """Return the `second` if it ends clearly lower, or no higher than a `first` that failed."""
    gain = first.fit.criterion - second.fit.criterion
    return second if gain > HARMLESS_DROP or (not first.converged and gain > -HARMLESS_DROP) else first


def _would_crawl(criterion: ProfiledCriterion, descent: _ThetaDescent) -> bool:
    """Return whether an exact Hessian shows that the average information would have crawled towards this end."""
    if not criterion.has_exact_hessian:
        return False
    hessian = criterion.hessian(descent.fit) if descent.hessian is None else descent.hessian
    _, not_positive = lapack.dpotrf(hessian - CRAWLING_CURVATURE * criterion.information(descent.fit))
    return bool(not_positive)


class _ThetaSearch:
    """The stages of the search, with a count of the evaluations that they make."""

    def __init__(self, criterion: ProfiledCriterion) -> None:
        self.criterion = criterion
        self.evaluations = 0
        self.crawled = False  # whether the true Hessian had to take over

    def evaluate(self, theta: Array) -> ProfiledFit | None:
        stop_if_cancelled()
        self.evaluations += 1
        return self.criterion.evaluate(theta)

    def rescale(self, fit: ProfiledFit, idle: Array) -> ProfiledFit:
        """Match the expected to the observed size of each column of T. Far from the minimum that beats Newton."""
        for _ in range(MOST_RESCALINGS):
            ratios = [
                (t.T @ observed @ t).diagonal() / np.maximum((t.T @ expected @ t).diagonal(), LEAST_EXPECTED)
                for t, observed, expected in zip(fit.roots, fit.observed, fit.expected, strict=True)
            ]
            variance_ratios = [ratios[entry.grouping][entry.column] for entry in self.criterion.entries]
            multipliers = np.sqrt(np.clip(variance_ratios, *RESCALING_LIMITS))
            multipliers[idle] = 1.0
            if not np.abs(np.log(multipliers)).max() > WORTH_RESCALING:
                break
            if self.criterion.has_related_levels and np.linalg.norm(fit.theta * multipliers) > EDGE:
                break  # only Newton's steps are short enough not to pass it
            trial = self.evaluate(fit.theta * multipliers)
            if trial is None or trial.criterion >= fit.criterion:
                break
            fit = trial
        return fit

    def approach(self, theta: Array, idle: Array) -> Array | None:
        """Return a θ near the minimum, by whole Newton steps, which need no value of the criterion; or None."""
        fit = self.evaluate(theta)
        fit = fit and self.rescale(fit, idle)
        nearest, least_decrement = None, math.inf
        for _ in range(MOST_ROUGH_STEPS):
            if fit is None:
                break
            step, squared_decrement = newton_step(self.criterion, fit, self.criterion.information(fit))
            if squared_decrement < ROUGH_DROP or np.linalg.norm(fit.theta + step) > EDGE:
                return fit.theta + step
            if squared_decrement < least_decrement:
                nearest, least_decrement = fit.theta, squared_decrement
            fit = self.evaluate(fit.theta + step)
        return nearest

    def descend(self, fit: ProfiledFit, *, is_near: bool = False) -> _ThetaDescent:
        """Take Newton steps, until they promise no more than rounding could hide."""
        step = np.zeros(len(fit.theta))
        for steps_taken in range(MOST_STEPS):
            if is_unbounded(self.criterion, fit):
                break
            hessian = None
            if steps_taken >= MOST_INFORMATION_STEPS:
                hessian = self._hessian(fit)
                self.crawled = True
            elif is_near and self.criterion.has_exact_hessian:
                hessian = self.criterion.hessian(fit)
            curvature = self.criterion.information(fit) if hessian is None else hessian
            step, squared_decrement = newton_step(self.criterion, fit, curvature)
            if squared_decrement <= self._noise(fit):
                return _ThetaDescent(fit, step, converged=True, hessian=hessian, squared_decrement=squared_decrement)
            lower = self._backtrack(fit, step, squared_decrement)
            if lower is None:
                return _ThetaDescent(fit, step, converged=squared_decrement < HARMLESS_DROP)
            fit, is_near = lower, squared_decrement < QUADRATIC_DROP
        return _ThetaDescent(fit, step, converged=False)

    def retry(self, first: _ThetaDescent, theta: Array) -> _ThetaDescent:
        """Descend from `theta` too, and return the better end."""
        start = self.evaluate(theta)
        if start is None:
            return first
        second = self.descend(start)
        if first.converged and is_unbounded(self.criterion, second.fit):  # the local minimum is then the estimate
            return first
        return _better(first, second)

    def polish(self, descent: _ThetaDescent) -> tuple[ProfiledFit, Array] | None:
        """Return the fit after some steps on the true Hessian, and the step that is left; None if that is no guide.

        The criterion no longer changes here, so steps are taken for as long as they shrink.
        """
        fit, step, _, hessian, squared_decrement = descent
        if hessian is None:
            hessian = self._hessian(fit)
            if hessian is None:
                return None
            step, squared_decrement = newton_step(self.criterion, fit, hessian)
        if squared_decrement > HARMLESS_DROP:
            return None
        for _ in range(MOST_POLISHING_STEPS if _is_cheap(self.criterion) else 1):
            if np.abs(step / self.criterion.units(fit)).max() <= POLISHED_STEP:
                break
            trial = self.evaluate(fit.theta + step)
            if trial is None or trial.criterion > fit.criterion + HARMLESS_DROP:
                break
            next_step, next_squared_decrement = newton_step(self.criterion, trial, hessian)
            if not next_squared_decrement < squared_decrement:
                break
            fit = trial
            step, squared_decrement = next_step, next_squared_decrement
        return fit, step

    def _backtrack(self, fit: ProfiledFit, step: Array, squared_decrement: float) -> ProfiledFit | None:
        """Return the first fit along ever shorter steps that lowers the criterion, or None."""
        for length in SHORTENINGS:
            needed_drop = SUFFICIENT_DROP * squared_decrement if length == 1 else 0.0
            trial = self.evaluate(fit.theta + length * step)
            if trial is not None and trial.criterion < fit.criterion - needed_drop:
                return trial
        return None

    def _noise(self, fit: ProfiledFit) -> float:
        """Return the change in the criterion that is negligible, or that rounding alone can make."""
        noise = max(NEGLIGIBLE_DROP, CRITERION_ROUNDING * (abs(fit.criterion) + len(self.criterion.y)))
        return max(noise, rounding_at(self.criterion, EDGE)) if lacks_residual(self.criterion, fit) else noise

    def _hessian(self, fit: ProfiledFit) -> Array | None:
        """Return the Hessian, if need be from differences of the gradient, each away from zero; None if those fail."""
        if self.criterion.has_exact_hessian:
            return self.criterion.hessian(fit)
        gradient = self.criterion.gradient(fit)
        differences = np.copysign(FORWARD_DIFFERENCE * self.criterion.units(fit), fit.theta)
        rows = []
        for difference, step in zip(differences, np.diag(differences), strict=True):
            moved = self.evaluate(fit.theta + step)
            if moved is None:
                return None
            rows.append((self.criterion.gradient(moved) - gradient) / difference)
        return symmetric_part(np.array(rows))
