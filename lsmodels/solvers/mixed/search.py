"""The search for the minimum of a mixed model's criterion, and how far from it the fixed effects may still be.

Newton's method uses the exact gradient and the average information of Gilmour, Thompson and Cullis (1995). That
converges only linearly, so where evaluations are cheap a few steps on the true Hessian follow.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from lsmodels.common import ROUNDOFF, Array
from lsmodels.errors import FitError
from lsmodels.solvers.mixed.reml import Criterion, Point
from lsmodels.solvers.threads import stop_if_cancelled

MOST_STEPS = 300
MOST_RESCALINGS = 3
RESCALING_LIMITS = (1e-2, 1e6)  # of a variance, in one rescaling
WORTH_RESCALING = 0.15  # a smaller change of a standard deviation's logarithm is left to Newton's method
NEAR_ZERO, HIGH_START = 1e-3, 5.0  # standard deviations, over the residual's

# Steps are measured in `Criterion.units`.
EIGENVALUE_FLOOR = 1e-8  # of the largest; a flatter direction is one that the data doesn't determine
SADDLE_CURVATURE = 1e-4  # a curvature this far below zero is no rounding error
SADDLE_STEP = 0.3
LONGEST_STEP = 2.0
SHORTENINGS = 0.4 ** np.arange(14)
SUFFICIENT_DROP = 0.05  # of the promised one, for a whole step to be taken

# In units of the criterion, where a change of 1 is one standard error.
NEGLIGIBLE_DROP = 1e-11
CRITERION_ROUNDING = 1e-14  # of its size and the number of rows
MOST_CANCELLATION = 1e-2  # of what the random effects leave of the cross-products
HARMLESS_DROP = 1e-5  # if this is all that is promised when no step succeeds, rounding is what stopped the search

# Polishing takes an evaluation for each parameter and a few more, which up to these sizes is some milliseconds.
POLISHED_ROWS, POLISHED_EFFECTS, POLISHED_PARAMETERS = 20_000, 300, 12
DIFFERENCE = 1e-6  # for the Hessian from gradients: small enough for six digits, and large enough for rounding
MOST_POLISHING_STEPS = 3
POLISHED_STEP = 1e-14
INFORMATION_MARGIN = 5.0  # by which the average information may overstate the curvature, and so understate a step


class Minimum(NamedTuple):
    point: Point
    evaluations: int
    converged: bool
    stopping_error: float  # of the fixed effects, as in `Solution`


class _Search:
    def __init__(self, criterion: Criterion) -> None:
        self.criterion, self.evaluations = criterion, 0

    def at(self, theta: Array) -> Point | None:
        stop_if_cancelled()
        self.evaluations += 1
        return self.criterion.at(theta)

    def rescale(self, point: Point, idle: Array) -> Point:
        """Far from the minimum, matching the observed to the expected size of each column of T beats a Newton step."""
        for _ in range(MOST_RESCALINGS):
            sizes = zip(point.roots, point.observed, point.expected, strict=True)
            ratios = [(t.T @ o @ t).diagonal() / np.maximum((t.T @ e @ t).diagonal(), 1e-300) for t, o, e in sizes]
            factors = np.sqrt(np.clip([ratios[k][j] for k, _, j in self.criterion.entries], *RESCALING_LIMITS))
            factors[idle] = 1.0
            if not np.abs(np.log(factors)).max() > WORTH_RESCALING:
                break
            trial = self.at(point.theta * factors)
            if trial is None or trial.criterion >= point.criterion:
                break
            point = trial
        return point

    def newton(self, point: Point, curvature: Array) -> tuple[Array, float]:
        """A step downhill, and twice the drop that it promises. Taking each eigenvalue's size makes it lead down."""
        units = self.criterion.units(point)
        eigenvalues, eigenvectors = linalg.eigh(curvature * units * units[:, None])
        gradient = (self.criterion.gradient(point) * units) @ eigenvectors
        step = -gradient / np.maximum(np.abs(eigenvalues), EIGENVALUE_FLOOR * max(eigenvalues[-1], 1.0))
        at_saddle = eigenvalues[0] < -SADDLE_CURVATURE
        if at_saddle and abs(step[0]) < SADDLE_STEP:  # the gradient vanishes at a variance of zero that should grow
            step[0] = math.copysign(SADDLE_STEP, step[0])
        promised = float(-gradient @ step)
        if at_saddle:
            promised -= eigenvalues[0] * step[0] ** 2
        return units * (eigenvectors @ step) / max(np.abs(step).max() / LONGEST_STEP, 1.0), promised

    def noise(self, point: Point) -> float:
        return max(NEGLIGIBLE_DROP, CRITERION_ROUNDING * (abs(point.criterion) + len(self.criterion.y)))

    def descend(self, point: Point) -> tuple[Point, Array, bool]:
        """The last point, the step from it, and whether it is a minimum."""
        for _ in range(MOST_STEPS):
            step, promised = self.newton(point, self.criterion.information(point))
            if promised <= self.noise(point):
                return point, step, True
            for length in SHORTENINGS:
                trial = self.at(point.theta + length * step)
                needed = SUFFICIENT_DROP * promised if length == 1 else 0.0
                if trial is not None and trial.criterion < point.criterion - needed:
                    break
            else:
                return point, step, promised < HARMLESS_DROP
            point = trial
        return point, step, False

    def hessian(self, point: Point) -> Array | None:
        gradient, rows = self.criterion.gradient(point), []
        for move in np.diag(np.copysign(DIFFERENCE * self.criterion.units(point), point.theta)):
            if (moved := self.at(point.theta + move)) is None:
                return None
            rows.append((self.criterion.gradient(moved) - gradient) / move.sum())
        return np.add(rows, np.transpose(rows)) / 2

    def polish(self, point: Point) -> tuple[Point, Array] | None:
        """The criterion no longer changes here, so steps are taken for as long as they shrink."""
        if (hessian := self.hessian(point)) is None:
            return None
        step, promised = self.newton(point, hessian)
        if promised > HARMLESS_DROP:
            return None
        for _ in range(MOST_POLISHING_STEPS):
            if np.abs(step / self.criterion.units(point)).max() <= POLISHED_STEP:
                break
            trial = self.at(point.theta + step)
            if trial is None or trial.criterion > point.criterion + HARMLESS_DROP:
                break
            next_step, next_promised = self.newton(trial, hessian)
            if not next_promised < promised:
                break
            point, step, promised = trial, next_step, next_promised
        return point, step


def _is_cheap(criterion: Criterion) -> bool:
    return (
        len(criterion.y) <= POLISHED_ROWS
        and criterion.system.rest.shape[0] <= POLISHED_EFFECTS
        and len(criterion.entries) <= POLISHED_PARAMETERS
    )


def is_swamped(criterion: Criterion, point: Point) -> bool:
    """Whether the residual variance is so small beside some level's that the criterion is mostly rounding."""
    blocks = zip(point.roots, criterion.system.diagonal_blocks(), strict=True)
    ratio = max(np.einsum("ai,lab,bi->l", root, own, root).max() for root, own in blocks)
    return bool(ratio * ROUNDOFF > MOST_CANCELLATION)


def minimise(criterion: Criterion, idle: Array) -> Minimum:
    """Start from variances equal to the residual's, and from zero in the `idle` entries of θ, which do nothing."""
    search = _Search(criterion)
    start = np.where(criterion.on_diagonal & ~idle, 1.0, 0.0)
    point = search.at(start)
    if point is None:
        raise FitError("the fixed effects fit the response exactly, so no variance is left to share out")
    point, step, converged = search.descend(search.rescale(point, idle))
    # A wild row can give the criterion a false minimum at a variance of zero, so such a result is tried from above.
    doubtful = not converged or (np.abs(point.theta[start > 0]) < NEAR_ZERO).any()
    if doubtful and _is_cheap(criterion) and (high := search.at(HIGH_START * start)) is not None:
        second = search.descend(high)
        gain = point.criterion - second[0].criterion
        if gain > HARMLESS_DROP or (not converged and gain > -HARMLESS_DROP):
            point, step, converged = second
    if not converged or is_swamped(criterion, point):
        return Minimum(point, search.evaluations, False, math.inf)
    polished = search.polish(point) if _is_cheap(criterion) else None
    point, step = polished or (point, INFORMATION_MARGIN * step)
    return Minimum(point, search.evaluations, True, criterion.error_of_fixed_effects(point, step))
