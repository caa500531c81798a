"""The priors of a mixed model's fixed effects, for a Gibbs sampler that can draw only under normal ones.

Any other prior is replaced by a normal stand-in, and the draw is then accepted by the ratio of the two. So the stand-in
affects only how often that happens. It is chosen by expectation propagation (Minka 2001): with the fit's normal
likelihood it gives the coefficient the same mean and variance as the true prior does. The likelihood's width changes
with the variances, so there are stand-ins for several widths, and each sweep takes one at random.
"""

from collections.abc import Sequence

import numpy as np

from lsmodels.common import Array
from lsmodels.errors import FitError
from lsmodels.posterior.priors import JointPrior, Unknown

WIDTHS = (0.7, 1.0, 2.0, 4.0)  # of the likelihood, in the fit's standard errors
PASSES = 4
GRID = np.linspace(-8, 8, 401)  # in standard deviations of the likelihood
NEAR_BOUND = np.geomspace(1e-4, 1, 60)  # further points, for a posterior that is pressed against a prior's bound
# A stand-in is made weaker by this factor, since tails that are too light would leave a chain stuck in them.
WEAKENING = 0.7


class FixedEffectPriors:
    """The coefficients are `estimates` + `root`·g, where under the fit's own likelihood g is standard normal.

    The stand-ins suit a likelihood that is `width` times as wide.

    Attributes:
        precision, linear: The normal priors and the stand-ins are together exp(linear·g − gᵀ·precision·g/2).
        start: A g that the priors allow.
    """

    def __init__(self, unknowns: Sequence[Unknown], estimates: Array, root: Array, width: float) -> None:
        self._likelihood = np.eye(len(root)) / width**2
        self._estimates, self._root, self._prior = estimates, root, JointPrior(unknowns)
        # Each coefficient's factor is exp(pull·d − strength·d²/2), in its change d from the estimate.
        self._strengths = self._prior.inverse_sds**2
        self._pulls = self._strengths * (self._prior.means - estimates)
        self.is_normal = not self._prior.others
        changes = np.zeros(len(estimates))
        for _ in range(PASSES):
            for column, unknown in enumerate(unknowns):
                if unknown.prior.normal is None:
                    changes[column] = self._match(column, unknown)
        self.precision, self.linear = self._factor()
        self.start = np.linalg.solve(root, changes)

    def _factor(self) -> tuple[Array, Array]:
        return (self._root.T * self._strengths) @ self._root, self._pulls @ self._root

    def _match(self, column: int, unknown: Unknown) -> float:
        """Choose one coefficient's stand-in, given the others'. Return the posterior mean of its change."""
        self._strengths[column] = self._pulls[column] = 0.0
        precision, linear = self._factor()
        row, estimate = self._root[column], self._estimates[column]
        solved = np.linalg.solve(precision + self._likelihood, row)
        centre, variance = solved @ linear, solved @ row
        by_bounds = np.add.outer(
            np.array(unknown.support) - estimate, variance**0.5 * np.append(-NEAR_BOUND, NEAR_BOUND)
        )
        grid = np.concatenate([centre + variance**0.5 * GRID, unknown.typical_values - estimate, by_bounds.ravel()])
        grid = np.unique(grid[np.isfinite(grid)])
        heights = unknown.prior.log_density(estimate + grid) - (grid - centre) ** 2 / (2 * variance)
        heights[~np.isfinite(heights)] = -np.inf
        weights = np.exp(heights - heights.max()) * np.gradient(grid)
        mean = weights @ grid / weights.sum()
        matched = weights @ (grid - mean) ** 2 / weights.sum()
        if not matched > 0:
            raise FitError(f"the prior of {unknown.name} is too far from what the data allow to be sampled; widen it")
        self._strengths[column] = WEAKENING * max(1 / matched - 1 / variance, 0.0)
        self._pulls[column] = (mean - centre) / variance + self._strengths[column] * mean
        return float(mean)

    def coefficients(self, g: Array) -> Array:
        coef: Array = self._estimates + g @ self._root.T
        return coef

    def log_correction(self, g: Array) -> Array:
        """Return the logarithm of the true priors over the normal factor, for each row of g."""
        change = g @ self._root.T
        normal = change @ self._pulls - np.square(change) @ self._strengths / 2
        correction: Array = self._prior.log_density(self._estimates + change) - normal
        return correction


def stand_ins(unknowns: Sequence[Unknown], estimates: Array, root: Array) -> list[FixedEffectPriors]:
    """Return the priors for each of the `WIDTHS`, or just once if they are all normal or flat."""
    widths = WIDTHS[:1] if all(unknown.prior.normal for unknown in unknowns) else WIDTHS
    return [FixedEffectPriors(unknowns, estimates, root, width) for width in widths]
