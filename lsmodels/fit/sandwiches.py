"""Robust covariances, for a kind whose estimates solve estimating equations with a term for each row."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lsmodels.common import Array, check_choice, check_count, counted
from lsmodels.design.interface import Design
from lsmodels.design.matrix import MatrixDesign
from lsmodels.design.request import PerRow
from lsmodels.errors import DataError, FitError, ModelError
from lsmodels.fit import sandwich_notes
from lsmodels.fit.contract.abilities import HasCovariance, require
from lsmodels.fit.contract.classes import copies_of, independent_rows
from lsmodels.fit.sandwich_notes import Pieces
from lsmodels.inference import sandwich
from lsmodels.inference.covariance import Covariance
from lsmodels.inference.effective import effective_clusters, effective_rows
from lsmodels.inference.tally import in_one_pass
from lsmodels.notes import Note, warn

ZERO_VARIANCE = 1e-14  # of the classical one: the rounding of a meat whose larger terms are of that variance's size
FITTED_EXACTLY = "the rows behind the estimate are fitted exactly, so their residuals show no variance"
COPIES = (
    "Each weight counts that many independent cases. If they are sampling weights these standard errors are too small: "
    'use with_vcov("cluster") by a label for each row.'
)


class _Variant(NamedTuple):
    """One of the covariances of MacKinnon and White (1985)."""

    leverage_power: float  # each residual is divided by this power of one less its leverage
    adjusts_for_df: bool
    pieces: Pieces
    adjusted: str = 'with_vcov("HC3")'  # what to use instead, where the fit has spent many degrees of freedom


_HETEROSKEDASTIC = {
    "HC0": _Variant(0.0, False, sandwich_notes.ROWS_HC0_HC1),
    "HC1": _Variant(0.0, True, sandwich_notes.ROWS_HC0_HC1),
    "HC2": _Variant(0.5, False, sandwich_notes.ROWS_HC2),
    "HC3": _Variant(1.0, False, sandwich_notes.ROWS_HC3),
}
_WITHOUT_LEVERAGES = {
    "HC0": _Variant(0.0, False, sandwich_notes.ROWS_WITHOUT_LEVERAGES, 'with_vcov("HC1")'),
    "HC1": _Variant(0.0, True, sandwich_notes.ROWS_WITHOUT_LEVERAGES),
}


class HasOwnScores(HasCovariance):
    """The sandwich is not simply that of the least-squares problem which the model ends in."""

    @abstractmethod
    def scores(self) -> sandwich.Scores:
        """Return the means to compute the rows' scores, with the factorisation of the bread."""


def sandwiches(
    result: HasCovariance, cluster_type: str = "HC0", *, leverages: bool = True
) -> dict[str, Callable[..., HasCovariance]]:
    """Return the choices of `with_vcov` for a kind that opts in to them.

    `cluster_type` is the default of the clustered covariance. R's sandwich has "HC1" for linear models only. A kind
    whose rows have no `leverages` gets no HC2 or HC3.
    """
    variants = _HETEROSKEDASTIC if leverages else _WITHOUT_LEVERAGES
    return {
        "classical": result.with_default_covariance,
        **{name: partial(_heteroskedastic, result, name, variant) for name, variant in variants.items()},
        "cluster": partial(_clustered, result, cluster_type),
        "newey_west": partial(_newey_west, result),
    }


def _scores(result: HasCovariance) -> sandwich.Scores:
    return result.scores() if isinstance(result, HasOwnScores) else least_squares_scores(result)


def least_squares_scores(result: HasCovariance) -> sandwich.Scores:
    """Return the scores of the least-squares problem that the model ends in."""
    scale = result.sigma if 0 < result.sigma < np.inf else 1.0
    return sandwich.Scores(result.solution.factorisation, result.by_row.linearise, scale, copies_of(result) is not None)


def _df_adjustment(result: HasCovariance, fewer: int = 0) -> float:
    """Return the multiplier of the standard errors that puts the residual df in place of the rows, or so many fewer."""
    count, df = independent_rows(result)
    return float(((count - fewer) / df) ** 0.5) if df > 0 else np.nan


def _judged(result: HasCovariance) -> Array:
    """Return the kept columns whose standard errors are judged. The intercept, seldom tested, counts only if alone."""
    layout = result.layout
    first_of_terms = np.array([term.start for term in layout.terms], dtype=np.intp)
    columns = sandwich_notes.judged_columns(layout.among_kept(first_of_terms), layout.rank)
    if layout.terms and not layout.terms[0].variables:  # each of several equations has an intercept of its own
        intercepts = layout.among_kept(layout.terms[0].columns)
    else:
        intercepts = np.arange(int(layout.intercept))
    slopes = np.setdiff1d(columns, intercepts)
    return slopes if len(slopes) else columns


def _notes(result: HasCovariance, covariance: Covariance, pieces: Pieces, counts: Array, cause: str) -> list[Note]:
    """Return notes on the standard errors that don't exist, for that `cause`, and on those that rest on too little.

    `counts` are the effective numbers of pieces behind the judged standard errors.
    """
    layout, judged = result.layout, _judged(result)
    notes = []
    if result.df_residual > 0:
        checked = np.arange(layout.rank) if covariance.factorisation.small else judged
        missing = checked[np.isnan(covariance.errors_at(checked))]
        notes += sandwich_notes.no_variance(layout.names_at(layout.kept[missing]), cause)
    slopes = layout.rank - 1 if layout.intercept else layout.rank
    return notes + sandwich_notes.few_pieces(pieces, layout.names_at(layout.kept[judged]), counts, slopes)


def _heteroskedastic(result: HasCovariance, name: str, variant: _Variant) -> HasCovariance:
    scores = _scores(result)
    (meat, full_leverage_rows), counts = in_one_pass(
        result.rows("with_vcov"),
        sandwich.heteroskedastic(scores, variant.leverage_power),
        effective_rows(scores, _judged(result)),
    )
    covariance = Covariance(
        scores.factorisation,
        result.dispersion_df,
        sigma=scores.sigma * _df_adjustment(result) if variant.adjusts_for_df else scores.sigma,
        meat=meat,
        label=f"heteroskedasticity-robust ({name})",
        floor=ZERO_VARIANCE,
        by_row=True,
    )
    notes = []
    if full_leverage_rows:
        text = f"Leverage is 1 in {counted(full_leverage_rows, 'row')}, whose variance {name} can't see"
        notes.append(Note(f"{text}: what rests on those is too precise.", "model"))
    if scores.counts_copies:
        notes.append(Note(COPIES))
    notes += _notes(result, covariance, variant.pieces, counts, FITTED_EXACTLY)
    if not (variant.adjusts_for_df or variant.leverage_power):
        notes += sandwich_notes.unadjusted(result.rank, independent_rows(result)[0], variant.adjusted)
    return result.with_covariance(covariance, notes)


def _cluster_keys(by: Any) -> list[PerRow]:
    """Return the one or two sets of labels that the user gave, as a list, a table or a single set."""
    keys: list[PerRow]
    if isinstance(by, list | tuple) and len(by) <= 2 and all(isinstance(key, str) or np.ndim(key) for key in by):
        keys = list(by)
    elif hasattr(by, "columns"):
        keys = [by[name] for name in by.columns]
    else:
        keys = [by]
    if by is None or not 1 <= len(keys) <= 2:
        raise ModelError('clustering needs by=: a column such as "firm", or two such as ["firm", "year"]')
    return keys


def _with_cluster_labels(result: HasCovariance, keys: Sequence[PerRow]) -> HasCovariance:
    """Return the fit on a design that has the labels; fitted again if rows without a label must go."""
    old = result.rows("clustering")
    design: Design
    if isinstance(old, MatrixDesign):
        design = old.clustered(keys)
    else:
        assert old.recipe is not None
        request = replace(result.request("clustering"), transform_state=old.recipe.transform_state)
        design = result.model.design(request.changed(clusters=keys))
    lost = old.shape[0] - design.shape[0]
    if not lost:
        return result.changed(design=design)
    refit = require(result.model_for_refits.estimate(design), HasCovariance)
    if lost < 0:  # rows that an earlier clustering left out have come back
        return refit
    note = Note(
        f"The cluster label is missing in {counted(lost, 'row')}, so the model was fitted again without.", "model"
    )
    warn([note])
    return refit.changed(notes=(*refit.notes, note))


def _clustered(result: HasCovariance, default_type: str, by: PerRow = None, type: str | None = None) -> HasCovariance:
    check_choice("type", type, (None, "HC0", "HC1"))
    keys = _cluster_keys(by)
    result = _with_cluster_labels(result, keys)
    rows, scores, ways = result.rows("clustering"), _scores(result), len(keys)
    (meat, clusters), effective = in_one_pass(
        rows, sandwich.clustered(scores, ways), effective_clusters(scores, _judged(result), ways)
    )
    if rows.request is None:
        names = ["the labels given" for _ in keys]
    else:
        names = [code.strip("`()") for code in rows.request.clusters]
    if min(clusters) < 2:
        raise DataError(f"{names[int(np.argmin(clusters))]} has only one cluster; clustering needs at least two")

    adjusts_for_df = (type or default_type) == "HC1"
    groupings = (f"{name} ({count:,} clusters)" for name, count in zip(names, clusters, strict=True))
    covariance = Covariance(
        scores.factorisation,
        result.dispersion_df if result.solution.dispersion_known else min(clusters) - 1,
        sigma=scores.sigma * _df_adjustment(result, fewer=1) if adjusts_for_df else scores.sigma,
        meat=meat,
        label=f"clustered by {' and '.join(groupings)}",
        floor=ZERO_VARIANCE,
        clustered=True,
    )
    if ways == 1:
        cause = "the clustered variance is zero, as when each group is a single cluster; more clusters are needed"
    else:
        cause = "two-way clustering makes the variance negative, or zero; cluster one way"
    notes = _notes(result, covariance, sandwich_notes.CLUSTERS, effective, cause)
    if not adjusts_for_df:
        notes += sandwich_notes.unadjusted(result.rank, independent_rows(result)[0], 'type="HC1"')
    return result.with_covariance(covariance, notes)


def _default_lags(nobs: int) -> int:
    """Return the rule of thumb of Newey and West (1994) for Bartlett's weights."""
    return int(4 * (nobs / 100) ** (2 / 9))


def _newey_west(result: HasCovariance, lags: int | None = None, adjust: bool = False) -> HasCovariance:
    count, _ = independent_rows(result)
    if count != result.row_counts.nobs:
        raise FitError('the weights count cases, which have no order in time; use a row for each case, or "cluster"')
    if lags is None:
        lags = _default_lags(count)
    check_count("lags", lags, 0)
    if lags >= count:
        raise ModelError(f"lags must be less than the number of observations, {count:,}")
    scores, judged = _scores(result), _judged(result)
    meat, ((meat_without_lags, _), row_counts) = in_one_pass(
        result.rows("with_vcov"),
        sandwich.newey_west(scores, lags),
        sandwich.heteroskedastic(scores, 0.0).beside(effective_rows(scores, judged)),
    )
    covariance = Covariance(
        scores.factorisation,
        result.dispersion_df,
        sigma=scores.sigma * _df_adjustment(result) if adjust else scores.sigma,
        meat=meat,
        label=f"Newey-West, {counted(lags, 'lag')}",
        floor=ZERO_VARIANCE,
        lags=lags,
    )
    stretches = np.minimum(row_counts, count / (lags + 1))
    notes = _notes(result, covariance, sandwich_notes.STRETCHES, stretches, FITTED_EXACTLY)
    widening = covariance.errors_at(judged) / replace(covariance, meat=meat_without_lags).errors_at(judged)
    notes += sandwich_notes.too_few_lags(widening**2, lags)
    if not adjust:
        notes += sandwich_notes.unadjusted(result.rank, count, "adjust=True")
    return result.with_covariance(covariance, notes)
