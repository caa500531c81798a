"""The bootstrap of cases, residuals or clusters (Efron and Tibshirani 1993)."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from lsmodels.common import Array, check_choice, check_count, counted, lazy
from lsmodels.errors import FitError, ModelError
from lsmodels.models.shared.fit import Fit
from lsmodels.models.shared.model import check_level, warn
from lsmodels.models.shared.summaries import heading
from lsmodels.notes import Note
from lsmodels.report.document import Printable, Report
from lsmodels.report.frames import frame_grid
from lsmodels.selection.refitting import Cases, run

BATCH = 25  # draws that share one random generator
JACKKNIFE_PARTS = 500
# With fewer than these, 95% percentile intervals covered less than 92.5% of the time in some of the simulations that
# docs/selection.md lists.
ENOUGH_ROWS = 60  # beyond the number of coefficients
ENOUGH_CLUSTERS = 40  # of equal size


class _Resampler:
    """Refits keep the fit's own coding of the columns, so that each coefficient means the same in all of them."""

    def __init__(self, fit: Fit, method: str, by: Any, statistic: Callable[[Fit], Any] | None) -> None:
        self.units = units = Cases(fit, "the bootstrap")
        self.method, self.statistic = method, statistic
        self.clusters = units.labels(by, "by") if method == "clusters" else np.arange(len(units))
        self.count = int(self.clusters.max()) + 1
        if self.count < 2:
            raise ModelError("the bootstrap needs at least two rows, or two clusters")
        self.reweigh = fit._reweighted() if statistic is None else None
        value = fit.coef if statistic is None else statistic(fit)
        self.estimate = pd.Series(
            value if isinstance(value, pd.Series | dict) else np.ravel(value), dtype=float, name="estimate"
        )
        self.known = self.estimate.notna().to_numpy()
        if method == "residuals":
            try:
                fit._noise()
            except FitError:
                raise FitError(
                    'this model has no residuals of one distribution to exchange; use method="cases"'
                ) from None
            self.fitted = units.design.stack(fit._surface.fitted)
            residuals = units.design.stack(fit._surface.pearson)[units.rows]
            self.residuals = (residuals - residuals.mean(axis=0)) * (fit.nobs / max(fit.df_residual, 1)) ** 0.5

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"reweigh": None}  # a closure, and only a quicker way to the same refits

    def _value(self, design: Any) -> Array:
        """All NaN if the refit fails, doesn't converge or loses a coefficient."""
        try:
            fit = self.units.model.estimate(design)
            if fit._settled and np.array_equal(np.isnan(fit._solution.coef), np.isnan(self.units.fit._solution.coef)):
                value = fit._solution.coef if self.statistic is None else self.statistic(fit)
                value = pd.Series(value) if isinstance(value, dict) else value
                if np.size(value) == len(self.known):
                    return np.ravel(value).astype(float)
        except ModelError:
            pass
        return np.full(len(self.known), np.nan)

    def _cases(self, times: Array) -> Array:
        units = self.units
        rows = np.repeat(np.arange(len(units)), times[self.clusters])
        design = units.design.take(units.rows[rows])
        if self.method == "clusters" and units.model.unseen_groups == "any":
            design = design.with_copies_apart(np.arange(len(rows)) - np.searchsorted(rows, rows), self.clusters[rows])
        return self._value(design)

    def weighted(self, counts: Array) -> Array:
        """A row of values for each row of `counts`, which says how often each cluster is taken."""
        values = (
            np.full((len(counts), len(self.known)), np.nan)
            if self.reweigh is None
            else self.reweigh(counts[:, self.clusters])
        )
        for at in np.flatnonzero(np.isnan(values).all(axis=1)):
            values[at] = self._cases(counts[at])
        return values

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        drawn: Iterable[Array] = (rng.integers(self.count, size=self.count) for _ in range(size))
        if self.method != "residuals":
            return self.weighted(np.array([np.bincount(picks, minlength=self.count) for picks in drawn]))
        units, values = self.units, []
        for picks in drawn:
            y = self.fitted.copy()
            y[units.rows] += (self.residuals[picks].T / np.sqrt(units.weights)).T
            values.append(self._value(replace(units.design, y=y)))
        return np.array(values)


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Printable):
    """The result of `bootstrap`."""

    estimate: pd.Series
    replicates: pd.DataFrame  # a row for each refit that succeeded
    failed: int
    notes: tuple[str, ...]
    _resampler: _Resampler
    _n_jobs: int

    @property
    def se(self) -> pd.Series:
        return self.replicates.std().rename("se")

    @property
    def bias(self) -> pd.Series:
        return (self.replicates.mean() - self.estimate).rename("bias")

    @property
    def vcov(self) -> pd.DataFrame:
        return self.replicates.cov()

    @lazy
    def _acceleration(self) -> Array:
        """From the jackknife, of groups of rows where they are many."""
        resampler = self._resampler
        parts = min(resampler.count, JACKKNIFE_PARTS)
        part = np.random.default_rng(0).permutation(resampler.count) % parts
        batches = np.array_split(np.arange(parts), -(-parts // BATCH))
        values = np.vstack(
            run(lambda batch: resampler.weighted((part != batch[:, None]) * 1), batches, self._n_jobs, "jackknife")
        )
        values = values[~np.isnan(values[:, resampler.known]).any(axis=1)]
        influence = values.sum(axis=0) / max(len(values), 1) - values
        return np.nan_to_num((influence**3).sum(axis=0) / (6 * (influence**2).sum(axis=0) ** 1.5))

    def confint(self, level: float = 0.95, *, method: str = "percentile") -> pd.DataFrame:
        """Intervals, `lower` and `upper`, by `method` "percentile" or "bca"."""
        check_level(level)
        check_choice("method", method, ("percentile", "bca"))
        draws = self.replicates.to_numpy()
        tails = np.tile([(1 - level) / 2, (1 + level) / 2], (draws.shape[1], 1))
        if method == "bca":
            below = (draws < self.estimate.to_numpy()).mean(axis=0) + (draws == self.estimate.to_numpy()).mean(
                axis=0
            ) / 2
            bias = special.ndtri(np.clip(below, 0.5 / len(draws), 1 - 0.5 / len(draws)))[:, None]
            z = bias + special.ndtri(tails)
            with np.errstate(all="ignore"):
                tails = special.ndtr(bias + z / np.maximum(1 - self._acceleration[:, None] * z, 1e-9))
        ends = [np.quantile(column, tail) for column, tail in zip(draws.T, tails, strict=True)]
        return pd.DataFrame(ends, self.estimate.index, ["lower", "upper"])

    def _report(self) -> Report:
        lines = [
            heading(self._resampler.units.fit),
            f"Bootstrap of {self._resampler.method}, {len(self.replicates):,} refits",
        ]
        table = pd.concat([self.estimate, self.bias, self.se, self.confint()], axis=1)
        return Report(
            [
                lines,
                frame_grid(table),
                ["lower, upper: the 95% percentile interval", *(f"Note: {n}" for n in self.notes)],
            ]
        )


def _small_sample_notes(resampler: _Resampler) -> list[Note]:
    """Resamples vary less than samples do, and their quantiles allow nothing for the uncertainty of that spread."""
    fit, sizes = resampler.units.fit, np.bincount(resampler.clusters).astype(float)
    if resampler.method == "clusters":
        effective = sizes.sum() ** 2 / (sizes @ sizes)  # the number of equal clusters that give as precise a mean
        if round(effective) >= ENOUGH_CLUSTERS:
            return []
        few = counted(resampler.count, "cluster")
        if round(effective) < resampler.count:
            few += f", as uneven in size as to be worth {effective:.0f}"
        instead = "a mixed model (ls.lmer), whose intervals allow for the number of groups"
    else:
        if fit.df_residual >= ENOUGH_ROWS:
            return []
        few = f"{counted(fit.nobs, 'row')} for {counted(fit.rank, 'coefficient')}"
        instead = 'the fit\'s own confint(), after with_vcov("HC3") if the variance is not constant'
    text = (
        f"With {few}, bootstrap intervals tend to be too short: a 95% interval may cover only 80 to 92% of the time. "
        f"For coefficients, prefer {instead}."
    )
    return [Note(text)]


def bootstrap(
    fit: Fit,
    n: int = 1000,
    seed: int = 0,
    *,
    method: str | None = None,
    by: Any = None,
    statistic: Callable[[Fit], Any] | None = None,
    n_jobs: int = 1,
) -> Bootstrap:
    """Refit a model to `n` resamples of its rows.

    Args:
        seed: Of the resampling.
        method: "cases", "residuals" or "clusters"; by default cases, or clusters if `by` is given.
        by: The cluster labels: an expression over the columns, an array or a Series.
        statistic: A function from a fit to a number, an array, a dict or a Series; by default the coefficients.
        n_jobs: Threads; -1 for all cores. The result is the same for any.
    """
    check_count("n", n, 2)
    check_count("seed", seed, 0)
    method = method or ("cases" if by is None else "clusters")
    check_choice("method", method, ("cases", "residuals", "clusters"))
    if (method == "clusters") == (by is None):
        raise ModelError('method="clusters" and by= go together')
    resampler = _Resampler(fit, method, by, statistic)
    batches = run(
        lambda at: resampler.draw(np.random.default_rng([seed, at]), min(BATCH, n - at)),
        range(0, n, BATCH),
        n_jobs,
        "bootstrap",
    )
    values = np.vstack(batches)
    values = values[np.isfinite(values[:, resampler.known]).all(axis=1)]
    if len(values) < 2:
        raise FitError(f"{n - len(values)} of {n} refits failed; the model is too large for its data to be resampled")
    notes = _small_sample_notes(resampler)
    if len(values) < n:
        text = (
            f"{n - len(values)} of {n} refits failed (an error, no convergence, separation or a lost level) and are "
            "left out, which makes the spread look smaller than it is."
        )
        notes.insert(0, Note(text, "model"))
    if method != "clusters" and resampler.units.model.unseen_groups == "any":
        notes.append(
            Note("The groups were held fixed, so their sampling error is left out; resample them with by=.", "model")
        )
    warn(notes)
    table = pd.DataFrame(values, columns=resampler.estimate.index)
    return Bootstrap(resampler.estimate, table, n - len(values), tuple(note.text for note in notes), resampler, n_jobs)
