"""The sandwiches over single rows: independent ones, and those of one series in time."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lsmodels.common import check_count, counted
from lsmodels.errors import FitError, ModelError
from lsmodels.fit import sandwich_notes
from lsmodels.fit.contract.abilities import HasCovariance
from lsmodels.fit.contract.absorption import HasAbsorbedEffects
from lsmodels.fit.contract.classes import independent_rows
from lsmodels.fit.sandwich_notes import Pieces
from lsmodels.fit.sandwiches.scores import ZERO_VARIANCE, judged_coefficients, notes_on, rows_for_scores, scores_of
from lsmodels.inference import sandwich
from lsmodels.inference.covariance import Covariance
from lsmodels.inference.effective import effective_rows
from lsmodels.inference.tally import in_one_pass
from lsmodels.notes import Note

FITTED_EXACTLY = "the rows behind the estimate are fitted exactly, so their residuals show no variance"
COPIES = (
    "Each weight counts as that many independent cases. If they are sampling weights, these standard errors are "
    'too small: use with_vcov("cluster", by=...) with a different label for each row.'
)
ONE_SERIES = (
    "Newey-West treats the rows as one time series, in their order. That is wrong for a panel: use "
    'with_vcov("driscoll_kraay", time=...) or with_vcov("cluster", by=...).'
)


class Variant(NamedTuple):
    """One of the covariances of MacKinnon and White (1985)."""

    leverage_power: float  # each residual is divided by this power of one less its leverage
    adjusts_for_df: bool
    pieces: Pieces
    adjusted: str = 'with_vcov("HC3")'  # what to use instead, where the fit has spent many degrees of freedom


HETEROSKEDASTIC = {
    "HC0": Variant(0.0, False, sandwich_notes.ROWS_HC0_HC1),
    "HC1": Variant(0.0, True, sandwich_notes.ROWS_HC0_HC1),
    "HC2": Variant(0.5, False, sandwich_notes.ROWS_HC2),
    "HC3": Variant(1.0, False, sandwich_notes.ROWS_HC3),
}
WITHOUT_LEVERAGES = {
    "HC0": Variant(0.0, False, sandwich_notes.ROWS_WITHOUT_LEVERAGES, 'with_vcov("HC1")'),
    "HC1": Variant(0.0, True, sandwich_notes.ROWS_WITHOUT_LEVERAGES),
}


def _df_adjustment(result: HasCovariance) -> float:
    """Return the multiplier of the standard errors that puts the residual df in place of the rows."""
    count, df = independent_rows(result)
    return float((count / df) ** 0.5) if df > 0 else np.nan


def _unadjusted(result: HasCovariance, remedy: str) -> list[Note]:
    """Return a note if the fit has spent many degrees of freedom, on its coefficients and any absorbed effects."""
    count, df = independent_rows(result)
    spent = round(count - df) if isinstance(result, HasAbsorbedEffects) else result.rank
    return sandwich_notes.unadjusted(spent, count, remedy)


def heteroskedastic(result: HasCovariance, name: str, variant: Variant) -> HasCovariance:
    """Return the fit on a covariance that lets each row have a variance of its own."""
    scores = scores_of(result)
    if variant.leverage_power and isinstance(result, HasAbsorbedEffects):
        scores = replace(scores, effect_variances=result.effect_variances())
    (meat, full_leverage_rows), counts = in_one_pass(
        result.rows("with_vcov") if variant.leverage_power else rows_for_scores(result, "with_vcov"),
        sandwich.heteroskedastic(scores, variant.leverage_power),
        effective_rows(scores, judged_coefficients(result)),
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
        text = (
            f"Leverage is 1 in {counted(full_leverage_rows, 'row')}. Such a row is fitted exactly, so {name} can't see "
            "its variance, and the standard errors that depend on it are too small."
        )
        notes.append(Note(text, "model"))
    if scores.counts_copies:
        notes.append(Note(COPIES))
    notes += notes_on(result, covariance, variant.pieces, counts, FITTED_EXACTLY)
    if not (variant.adjusts_for_df or variant.leverage_power):
        notes += _unadjusted(result, variant.adjusted)
    return result.with_covariance(covariance, notes)


def _default_lags(nobs: int) -> int:
    """Return the rule of thumb of Newey and West (1994) for Bartlett's weights."""
    return int(4 * (nobs / 100) ** (2 / 9))


def newey_west(result: HasCovariance, lags: int | None = None, adjust: bool = False) -> HasCovariance:
    """Return the fit on a covariance that lets each row depend on its neighbours."""
    count, _ = independent_rows(result)
    if count != result.row_counts.nobs:
        raise FitError('the weights count cases, which have no order in time; use a row for each case, or "cluster"')
    if lags is None:
        lags = _default_lags(count)
    check_count("lags", lags, 0)
    if lags >= count:
        raise ModelError(f"lags must be less than the number of observations, {count:,}")
    scores, judged = scores_of(result), judged_coefficients(result)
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
        label=f"autocorrelation-robust (Newey-West, {counted(lags, 'lag')})",
        floor=ZERO_VARIANCE,
        lags=lags,
    )
    stretches = np.minimum(row_counts, count / (lags + 1))
    notes = notes_on(result, covariance, sandwich_notes.STRETCHES, stretches, FITTED_EXACTLY)
    widening = covariance.errors_at(judged) / replace(covariance, meat=meat_without_lags).errors_at(judged)
    notes += sandwich_notes.too_few_lags(widening**2, lags)
    if not adjust:
        notes += _unadjusted(result, "adjust=True")
    if isinstance(result, HasAbsorbedEffects):
        notes.append(Note(ONE_SERIES, "model", about_tests=True))
    return result.with_covariance(covariance, notes)
