"""The refits behind the bootstrap. They keep the fit's own coding, so a coefficient means the same in all of them."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lsmodels.common import Array
from lsmodels.design.in_memory import FrameDesign
from lsmodels.design.interface import InMemoryDesign
from lsmodels.design.matrix import MatrixDesign
from lsmodels.design.request import PerRow
from lsmodels.errors import FitError, ModelError
from lsmodels.fit.contract.abilities import HasNormalNoise, HasQuickReweighting, require
from lsmodels.fit.contract.function import HasRandomEffects
from lsmodels.fit.contract.result import Result
from lsmodels.selection.refitting import Cases

StatisticValue = ArrayLike | Mapping[str, float]


class Resampler:
    """Gives a statistic, by default the coefficients, on resamples. Unless `method` is "clusters", each case is one."""

    def __init__(
        self, result: Result, method: str, by: PerRow, statistic: Callable[[Result], StatisticValue] | None
    ) -> None:
        if statistic is None:
            result.check_coefficients()
        self.cases = Cases(result, "the bootstrap")
        self.model, self.method, self.statistic = result.model_for_bootstrap, method, statistic
        self.clusters = self.cases.codes(by, "by") if method == "clusters" else np.arange(len(self.cases))
        self.cluster_count = int(self.clusters.max()) + 1
        if self.cluster_count < 2:
            raise ModelError("the bootstrap needs at least two rows, or two clusters")
        if isinstance(result.function, HasRandomEffects):
            rows = self.cases.design.block(self.cases.rows)
            result.function.check_resampling(rows, self.clusters if method == "clusters" else None)
        self.reweighting = None
        if statistic is None and isinstance(result, HasQuickReweighting):
            self.reweighting = result.reweighting()
        value = result.layout.series(result.solution.coef, "coef") if statistic is None else statistic(result)
        labelled = value if isinstance(value, pd.Series | Mapping) else np.ravel(value)
        self.estimate = pd.Series(labelled, dtype=float, name="estimate")
        self.known = self.estimate.notna().to_numpy()
        if method == "residuals":
            self.fitted = self.cases.design.stack(result.by_row.fitted)
            self.residuals = _exchangeable_residuals(self.cases)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"reweighting": None}  # a closure, and only a quicker way to the same refits

    def _statistic_on(self, design: InMemoryDesign) -> Array:
        """Return the statistic of a refit; all NaN if that fails, doesn't converge or loses a coefficient."""
        failed = np.full(len(self.known), np.nan)
        try:
            refit = self.model.estimate(design)
            same_aliasing = np.array_equal(np.isnan(refit.solution.coef), np.isnan(self.cases.result.solution.coef))
            if not (refit.settled and same_aliasing):
                return failed
            value = refit.solution.coef if self.statistic is None else self.statistic(refit)
        except ModelError:
            return failed
        values = np.ravel(list(value.values()) if isinstance(value, Mapping) else value)
        return values.astype(float) if len(values) == len(failed) else failed

    def _on_clusters(self, times: Array) -> Array:
        cases = self.cases
        drawn = np.repeat(np.arange(len(cases)), times[self.clusters])
        design = cases.design.take(cases.rows[drawn])
        if self.method == "clusters" and (cases.has_random_effects or cases.result.absorbed_rank):
            assert isinstance(design, FrameDesign)
            copy_numbers = np.arange(len(drawn)) - np.searchsorted(drawn, drawn)
            design = design.with_copies_apart(copy_numbers, self.clusters[drawn])
        return self._statistic_on(design)

    def on_counts(self, counts: Array) -> Array:
        """Return a row of values for each row of `counts`, which says how often each cluster is taken."""
        if self.reweighting is None:
            values = np.full((len(counts), len(self.known)), np.nan)
        else:
            values = self.reweighting(counts[:, self.clusters])
        for row in np.flatnonzero(np.isnan(values).all(axis=1)):
            values[row] = self._on_clusters(counts[row])
        return values

    def _on_residuals(self, drawn: Array) -> Array:
        cases, y = self.cases, self.fitted.copy()
        y[cases.rows] += (self.residuals[drawn].T / np.sqrt(cases.weights)).T
        assert isinstance(cases.design, FrameDesign | MatrixDesign)
        return self._statistic_on(replace(cases.design, y=y))

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """Return a row of values for each of `size` random resamples."""
        draws = (rng.integers(self.cluster_count, size=self.cluster_count) for _ in range(size))
        if self.method == "residuals":
            return np.array([self._on_residuals(drawn) for drawn in draws])
        return self.on_counts(np.array([np.bincount(drawn, minlength=self.cluster_count) for drawn in draws]))


def _exchangeable_residuals(cases: Cases) -> Array:
    """Return the residuals at a weight of 1, centred, and enlarged to have the variance of the errors."""
    result = cases.result
    try:
        require(result, HasNormalNoise).noise_sd()
    except FitError:
        raise FitError(
            "the residuals of this model don't share one distribution, so they can't be resampled; use method=\"cases\""
        ) from None
    if result.df_residual <= 0:
        raise FitError("the fit passes through every row, so it has no residuals to resample; simulate() new responses")
    residuals = cases.design.stack(result.by_row.pearson)[cases.rows]
    enlarged: Array = (residuals - residuals.mean(axis=0)) * (result.nobs / max(result.df_residual, 1)) ** 0.5
    return enlarged
