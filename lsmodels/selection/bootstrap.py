"""The bootstrap of cases, residuals or clusters (Efron and Tibshirani 1993)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np
import pandas as pd
from scipy import special

from lsmodels.common import Array, agree, check_choice, check_count, counted, lazy
from lsmodels.design.request import PerRow
from lsmodels.errors import FitError, ModelError
from lsmodels.fit.coefficients import check_level
from lsmodels.fit.contract.abilities import HasCovariance
from lsmodels.fit.contract.classes import independent_rows
from lsmodels.fit.contract.result import Result
from lsmodels.fit.facade import FitT, as_fit, result_of
from lsmodels.notes import Note, warn
from lsmodels.report.document import Printable, Report
from lsmodels.report.frames import frame_grid
from lsmodels.selection.refitting import checked_result, run
from lsmodels.selection.resampler import Resampler, StatisticValue

BATCH = 25  # draws that share one random generator, and so are one task for a thread
JACKKNIFE_PARTS = 500  # with more clusters they are left out in groups, which gives nearly the same acceleration
LEAST_DENOMINATOR = 1e-9  # in BCa's formula; below zero it would send an end to the wrong tail
# With fewer than these, 95% percentile intervals covered less than 92.5% of the time in some of the simulations that
# docs/accuracy.md lists.
ENOUGH_ROWS = 60  # beyond the number of coefficients
ENOUGH_CLUSTERS = 40  # of equal size

GROUPS_HELD_FIXED = Note(
    "The groups of the random effects were not resampled, so their sampling error is left out; resample whole groups "
    "with by=.",
    "model",
)


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Printable):
    """The result of `bootstrap`. Print it for each estimate with its bias, standard error and 95% interval.

    Attributes:
        estimate: The coefficients, or the `statistic`, of the original fit.
        replicates: The same for the resamples, with a row for each refit that succeeded.
        failed: The number of refits that failed, and are left out.
        notes: The remarks printed under the table, including every warning.
    """

    estimate: pd.Series
    replicates: pd.DataFrame
    failed: int
    notes: tuple[str, ...]
    _resampler: Resampler
    _n_jobs: int

    @property
    def se(self) -> pd.Series:
        """The bootstrap standard errors: the standard deviations of the replicates."""
        return self.replicates.std().rename("se")

    @property
    def bias(self) -> pd.Series:
        """The estimated bias: the mean of the replicates minus the estimate."""
        return (self.replicates.mean() - self.estimate).rename("bias")

    @property
    def vcov(self) -> pd.DataFrame:
        """The bootstrap covariance matrix of the estimates: that of the replicates."""
        return self.replicates.cov()

    @lazy
    def _acceleration(self) -> Array:
        """A sixth of the skewness of the jackknife's influence values."""
        resampler = self._resampler
        parts = min(resampler.cluster_count, JACKKNIFE_PARTS)
        part_of_cluster = np.random.default_rng(0).permutation(resampler.cluster_count) % parts

        def without_each(left_out: Array) -> Array:
            return resampler.on_counts((part_of_cluster != left_out[:, None]).astype(int))

        batches = np.array_split(np.arange(parts), math.ceil(parts / BATCH))
        values = np.vstack(run(without_each, batches, self._n_jobs, "jackknife"))
        values = values[~np.isnan(values[:, resampler.known]).any(axis=1)]
        influence = values.sum(axis=0) / max(len(values), 1) - values
        acceleration: Array = np.nan_to_num((influence**3).sum(axis=0) / (6 * (influence**2).sum(axis=0) ** 1.5))
        return acceleration

    def _corrected(self, tails: Array) -> Array:
        """Move the tail probabilities of percentile intervals to those of bias-corrected and accelerated ones."""
        draws, estimate = self.replicates.to_numpy(), self.estimate.to_numpy()
        share_below = (draws < estimate).mean(axis=0) + (draws == estimate).mean(axis=0) / 2
        half_a_draw = 0.5 / len(draws)
        bias = special.ndtri(np.clip(share_below, half_a_draw, 1 - half_a_draw))[:, None]
        z = bias + special.ndtri(tails)
        with np.errstate(all="ignore"):
            denominator = np.maximum(1 - self._acceleration[:, None] * z, LEAST_DENOMINATOR)
            corrected: Array = special.ndtr(bias + z / denominator)
        return corrected

    def confint(self, level: float = 0.95, *, method: str = "percentile") -> pd.DataFrame:
        """Bootstrap confidence intervals, in the columns `lower` and `upper`.

        Args:
            level: The confidence level.
            method: "percentile" takes quantiles of the replicates. "bca" corrects those for bias and skewness, and
                needs up to 500 more refits for a jackknife.
        """
        check_level(level)
        check_choice("method", method, ("percentile", "bca"))
        tails = np.tile([(1 - level) / 2, (1 + level) / 2], (len(self.estimate), 1))
        if method == "bca":
            tails = self._corrected(tails)
        ends = [np.quantile(draws, tail) for draws, tail in zip(self.replicates.to_numpy().T, tails, strict=True)]
        return pd.DataFrame(ends, self.estimate.index, ["lower", "upper"])

    def _report(self) -> Report:
        resampler = self._resampler
        heading = [resampler.cases.result.heading, f"Bootstrap of {resampler.method}, {len(self.replicates):,} refits"]
        table = pd.concat([self.estimate, self.bias, self.se, self.confint()], axis=1)
        legend = ["lower, upper: the 95% percentile interval", *(f"Note: {note}" for note in self.notes)]
        return Report([heading, frame_grid(table), legend])


def _small_sample_notes(resampler: Resampler) -> list[Note]:
    """Resamples vary less than samples do, and their quantiles allow nothing for the uncertainty of that variation."""
    result, sizes = resampler.cases.result, np.bincount(resampler.clusters).astype(float)
    if resampler.method == "clusters":
        effective = sizes.sum() ** 2 / (sizes @ sizes)  # the number of equal clusters that give as precise a mean
        if round(effective) >= ENOUGH_CLUSTERS:
            return []
        few = counted(resampler.cluster_count, "cluster")
        if round(effective) < resampler.cluster_count:
            few += f" (so uneven in size that they are worth only {effective:.0f})"
        instead = "a mixed model (ls.lmer), whose intervals allow for the number of groups"
    else:
        rows, df = independent_rows(result)
        if df >= ENOUGH_ROWS or math.isnan(df):  # a kind without coefficients has no such degrees of freedom
            return []
        few = f"{counted(rows, 'row')} for {counted(result.whole_rank, 'coefficient')}"
        instead = 'the fit\'s own confint(), after with_vcov("HC3") if the variance is not constant'
    text = f"With {few}, bootstrap intervals tend to be too short: a 95% interval may cover only 80 to 92% of the time."
    return [Note(f"{text} For coefficients, prefer {instead}." if isinstance(result, HasCovariance) else text)]


def _of_result(statistic: Callable[[FitT], StatisticValue], fit: FitT, result: Result) -> StatisticValue:
    """Call the user's statistic on a refit, or on their own `fit` where the result is that one's."""
    return statistic(fit if result is result_of(fit) else cast(FitT, as_fit(result)))


def bootstrap(
    fit: FitT,
    n: int = 1000,
    seed: int = 0,
    *,
    method: str | None = None,
    by: PerRow = None,
    statistic: Callable[[FitT], StatisticValue] | None = None,
    n_jobs: int = 1,
) -> Bootstrap:
    """Refit a model to resamples of its rows, for standard errors and intervals that assume no distribution.

    Returns a `Bootstrap`, with `se`, `bias` and `confint()`. A refit that fails is left out, with a warning.

    Args:
        fit: The model to refit.
        n: The number of resamples.
        seed: The seed of the resampling.
        method: "cases" resamples the rows. "residuals" keeps the predictors, and resamples the residuals. "clusters"
            resamples whole groups of rows. The default is "cases", or "clusters" if `by` is given.
        by: The cluster labels: a column's name, an expression over the columns, an array or a Series.
        statistic: A function from a fit to a number, an array, a dict or a Series; by default the coefficients.
        n_jobs: The number of threads, or -1 for all cores. The result does not depend on it.

    Example:
        >>> fit = ls.lm("dist ~ speed", ls.dataset("cars"))
        >>> ls.bootstrap(fit).confint().loc["speed"].round(1).tolist()
        [3.1, 4.8]
        >>> ls.bootstrap(fit, n=200, statistic=lambda refit: refit.r_squared).se.round(2).tolist()
        [0.08]
    """
    check_count("n", n, 2)
    check_count("seed", seed, 0)
    method = method or ("cases" if by is None else "clusters")
    check_choice("method", method, ("cases", "residuals", "clusters"))
    if (method == "clusters") == (by is None):
        raise ModelError('method="clusters" needs the cluster labels as by=, and by= goes with no other method')
    of_result = None if statistic is None else partial(_of_result, statistic, fit)
    resampler = Resampler(checked_result(fit, "the bootstrap"), method, by, of_result)

    def draw_batch(first: int) -> Array:
        return resampler.draw(np.random.default_rng([seed, first]), min(BATCH, n - first))

    values = np.vstack(run(draw_batch, range(0, n, BATCH), n_jobs, "bootstrap"))
    values = values[np.isfinite(values[:, resampler.known]).all(axis=1)]
    failed = n - len(values)
    if len(values) < 2:
        raise FitError(f"{failed} of {n} refits failed; the data has too few rows for this model to be resampled")
    notes = []
    if failed:
        text = (
            f"{failed} of {n} refits failed and {agree(failed, 'is')} left out, which makes the spread look smaller "
            "than it is. A refit fails on an error, on separation, if it does not converge, or if it lacks a level."
        )
        notes.append(Note(text, "model"))
    notes += _small_sample_notes(resampler)
    if method != "clusters" and resampler.cases.has_random_effects:
        notes.append(GROUPS_HELD_FIXED)
    if (choice := resampler.cases.result.choice) is not None:
        text = f"{choice.what}, and every refit keeps them, so the spread leaves out the uncertainty of that choice."
        notes.append(Note(text))
    notes += resampler.cases.result.bootstrap_notes
    warn(notes)
    return Bootstrap(
        estimate=resampler.estimate,
        replicates=pd.DataFrame(values, columns=resampler.estimate.index),
        failed=failed,
        notes=tuple(note.text for note in notes),
        _resampler=resampler,
        _n_jobs=n_jobs,
    )
