"""Driscoll and Kraay's (1998) covariance for a panel: Newey and West's, of the scores summed in each period."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from lsmodels.common import Array, check_choice, check_count, counted
from lsmodels.design.cluster_labels import last_levels
from lsmodels.design.data.alignment import aligned
from lsmodels.design.data.table import Table
from lsmodels.design.request import PerRow
from lsmodels.errors import DataError, ModelError
from lsmodels.fit import sandwich_notes
from lsmodels.fit.contract.abilities import HasCovariance
from lsmodels.fit.sandwiches.clusters import sum_by_labels
from lsmodels.fit.sandwiches.labels import label_names, label_sets, with_labels
from lsmodels.fit.sandwiches.scores import ZERO_VARIANCE, judged_coefficients, notes_on, scores_of
from lsmodels.formula.values import Levels, is_number_text
from lsmodels.inference.covariance import Covariance
from lsmodels.inference.sandwich import meat_of_periods
from lsmodels.notes import Note

NO_VARIANCE = "the residuals cancel within every period, as they do when each period has its own effect"
# Text in these forms sorts by time: 2024-03-07 with or without the hour, 2024-03, 2024Q1, 2024-W09.
_YEAR_FIRST = re.compile(r"\d{4}([-/]\d\d([-/]\d\d([ T]\d\d:.*)?)?|[- ]?[QqHh]\d|[- ]?[MmWw]\d\d)")
GAP = 1.5  # a step between numbered periods that is more than so many times the usual one has skipped a period


def driscoll_kraay(
    result: HasCovariance, time: PerRow = None, lags: int | None = None, adjust: bool = True
) -> HasCovariance:
    """Return the fit on a covariance that allows any dependence within a period, and between periods `lags` apart.

    With `adjust` it has fixest's small-sample factors, which count every absorbed effect.
    """
    check_choice("adjust", adjust, (True, False))
    if lags is not None:
        check_count("lags", lags, 0)
    keys = label_sets(time)
    if len(keys) != 1:
        raise ModelError('Driscoll-Kraay errors need time=: one column of numbers or dates, such as "year"')
    labelled = with_labels(result, keys, "time")
    (name,) = label_names(labelled.rows("with_vcov"), 1)
    times = _times(_levels(result, labelled, keys[0]), name)

    scores = scores_of(labelled)
    found = sum_by_labels(labelled, scores, 1, count_nested=True)
    (codes, sums), periods = found.sums[0], found.clusters[0]
    if periods < 2:
        raise DataError(f"{name} has {counted(periods, 'period')} with residuals; Driscoll-Kraay errors need many")
    if lags is None:
        lags = int(periods**0.25)  # as in pyfixest, plm and sandwich
    if lags >= periods:
        raise ModelError(f"lags must be less than the number of periods, {periods:,}")
    sums = sums[np.argsort(times[codes])]

    adjustment = found.df_adjustment * (periods / (periods - 1)) ** 0.5 if adjust else 1.0
    covariance = Covariance(
        scores.factorisation,
        periods - 1,
        sigma=scores.sigma * adjustment,
        meat=meat_of_periods(sums, lags),
        label=f"panel-robust (Driscoll-Kraay by {name}, {periods:,} periods, {counted(lags, 'lag')})",
        floor=ZERO_VARIANCE,
        clustered=True,
        lags=lags,
    )
    stretches = np.minimum(found.effective, periods / (lags + 1))
    notes = notes_on(labelled, covariance, sandwich_notes.PERIODS, stretches, NO_VARIANCE)
    judged = judged_coefficients(labelled)
    widening = covariance.errors_at(judged) / replace(covariance, meat=meat_of_periods(sums, 0)).errors_at(judged)
    notes += sandwich_notes.too_few_lags(widening**2, lags)
    if not adjust:
        notes += sandwich_notes.unadjusted(round(found.parameters), found.rows, "adjust=True")
    return labelled.with_covariance(covariance, notes + _gap_notes(np.sort(times[codes]), name, lags))


def _levels(original: HasCovariance, labelled: HasCovariance, key: PerRow) -> Levels:
    """Return the levels that the periods' codes stand for. A fit to a matrix has kept only the codes."""
    design = labelled.rows("with_vcov")
    if design.request is not None:
        return last_levels(design)
    frame = pd.DataFrame(index=original.rows_in_memory("with_vcov").index)
    return Table(frame, {"time": aligned(key, frame, "time")}).factor("time").levels


def _times(levels: Levels, name: str) -> Array:
    """Return a number for each level that puts it in its place in time, or refuse labels that have no such order."""
    labels = levels.labels
    if not levels.ordered:
        if all(map(is_number_text, labels)):
            return np.array(labels, dtype=float)
        if all(map(_YEAR_FIRST.fullmatch, labels)):
            return np.argsort(np.argsort(labels))
        if levels.origin != "number":  # which durations and pandas' periods are too
            example = next(label for label in labels if not is_number_text(label))
            raise DataError(
                f"the order in time of {name} can't be told from labels such as {example!r}; make it numbers, dates "
                "(pd.to_datetime) or an ordered Categorical"
            )
    return np.arange(len(labels))


def _gap_notes(times: Array, name: str, lags: int) -> list[Note]:
    """Return a remark if numbered periods, which are given in order, skip some."""
    steps = np.diff(times)
    gaps = int((steps > GAP * np.median(steps)).sum())
    if not (gaps and lags):
        return []
    return [Note(f"{name} has {counted(gaps, 'gap')}; the periods on either side of a gap count as neighbours.")]
