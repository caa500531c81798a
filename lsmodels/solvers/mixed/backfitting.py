"""A start for the variances of several groupings with one effect each, found without a factorisation.

At the minimum each variance is the sum of its squared predicted effects over their effective number (Harville 1977).
Here the effects are improved one grouping at a time, and their effective number comes from the diagonal of the Schur
complement alone. That is exact for two nested groupings, and close wherever crossed levels meet many others. Each sweep
costs a few sparse products. The notation is that of reml.py and schur.py.
"""

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.mixed.reml import ProfiledCriterion

MOST_SWEEPS = 20
SETTLED = 1e-5  # a smaller relative change of every variance is within the error of the diagonal
LEAST_VARIANCE = 1e-4  # over σ²; whether one is smaller still, or zero, is left to the search
LEAST_EFFECTIVE = 1.0  # effects, below which a grouping's own data says next to nothing of its variance
IN_FIXED = 1 - 1e-8  # the share of a column's squares that the fixed effects fit, if it is one of theirs


def backfitted_start(criterion: ProfiledCriterion) -> Array | None:
    """Return a θ near the minimum; None if the model is not of this sort, or rounding hides the residual variance."""
    shapes = criterion.system.shapes
    if criterion.has_related_levels or any(size > 1 for _, size in shapes):
        return None
    backfit = _Backfit(criterion)
    variances = np.ones(len(shapes))
    for _ in range(MOST_SWEEPS):
        earlier, variances = variances, backfit.sweep(variances)
        if not np.isfinite(variances).all():
            return None
        if np.abs(variances / earlier - 1).max() < SETTLED:
            break
    return np.sqrt(variances)


class _Backfit:
    """The effects so far, and the cross-products that improve them."""

    def __init__(self, criterion: ProfiledCriterion) -> None:
        self.criterion = criterion
        system = criterion.system
        self.levels = np.array([levels for levels, _ in system.shapes])
        self.starts = np.cumsum(self.levels) - self.levels
        self.spans = [slice(start, start + count) for start, count in zip(self.starts, self.levels, strict=True)]
        self.gram_rows = [system.gram[span] for span in self.spans]
        self.counts = system.gram.diagonal()
        self.squared_cross = system.cross.power(2)
        self.transposed_squares = self.squared_cross.T
        self.zt_x, self.zt_y = criterion.zt_xy[:, :-1], criterion.zt_xy[:, -1]
        self.effects = np.zeros(len(self.counts))
        self.coef = criterion.xy_gram[-1, :-1]
        # Where the fixed effects fit the sum of a grouping's columns, as an intercept does, its effects sum to zero.
        fitted_squares = np.square(np.add.reduceat(self.zt_x, self.starts)).sum(axis=1)
        self.is_centred = fitted_squares > IN_FIXED * np.add.reduceat(self.counts, self.starts)

    def sweep(self, variances: Array) -> Array:
        """Improve the effects for these variances, and return the variances that they suggest, or NaN."""
        first, later = self.spans[0], slice(self.levels[0], None)
        precisions = np.repeat(1 / variances, self.levels)
        k = 1 / (self.counts + precisions)  # the diagonal of K; for the first grouping that of K₁, until below
        within_first = np.maximum(self.counts[later] - self.transposed_squares @ k[first], 0.0)
        k[later] = 1 / (within_first + precisions[later])
        self._improve(0, k, precisions)
        for grouping in range(1, len(self.spans)):
            self._improve(grouping, k, precisions)
            self._improve(0, k, precisions)
        k[first] += k[first] ** 2 * (self.squared_cross @ k[later])

        effective = np.add.reduceat(1 - k * precisions, self.starts) * (1 - self.is_centred / self.levels)
        squares = np.add.reduceat(self.effects**2, self.starts)
        penalised_rss = self._residual_squares() + squares @ (1 / variances)
        if not penalised_rss > 0:
            return np.full(len(variances), np.nan)
        suggested = squares / np.maximum(effective, LEAST_EFFECTIVE) * self.criterion.df / penalised_rss
        bounded: Array = np.maximum(suggested, LEAST_VARIANCE)
        return bounded

    def _improve(self, grouping: int, k: Array, precisions: Array) -> None:
        """Move one grouping's effects towards their best for the others, and let the fixed effects follow."""
        span, effects = self.spans[grouping], self.effects
        zt_residual = self.zt_y[span] - self.zt_x[span] @ self.coef - self.gram_rows[grouping] @ effects
        effects[span] += k[span] * (zt_residual - precisions[span] * effects[span])
        if self.is_centred[grouping]:
            effects[span] -= effects[span].mean()
        self.coef = self.criterion.xy_gram[-1, :-1] - effects @ self.zt_x

    def _residual_squares(self) -> float:
        """Return ‖y − Xβ − Zb‖², in which β is at its best for b."""
        zt_z_b = self.criterion.system.gram @ self.effects
        return float(self.criterion.xy_gram[-1, -1] + self.effects @ (zt_z_b - 2 * self.zt_y) - self.coef @ self.coef)
