"""`with_vcov`: the choice of a covariance after the fit."""

import inspect
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from lsmodels.common import Array, check_choice, check_count, counted
from lsmodels.errors import DataError, FitError, ModelError
from lsmodels.inference import sandwich
from lsmodels.inference.covariance import BY_ROW, Covariance
from lsmodels.inference.effective import effective_clusters, effective_rows
from lsmodels.inference.sandwich import in_one_pass
from lsmodels.models.shared import sandwich_notes
from lsmodels.models.shared.model import warn
from lsmodels.models.shared.sandwich_notes import Pieces
from lsmodels.notes import Note

if TYPE_CHECKING:
    from lsmodels.models.shared.fit import Fit

Chosen = tuple[Covariance | None, tuple[Note, ...]]
_SYNONYMS = {"hac": "newey_west", "nw": "newey_west", "neweywest": "newey_west", "boot": "bootstrap"}
ZERO_VARIANCE = 1e-14  # of the classical one: the rounding of a meat whose larger terms are of that variance's size
FITTED_EXACTLY = "the rows behind the estimate are fitted exactly, so their residuals show no variance"


def with_vcov(fit: Any, kind: str, options: dict[str, Any]) -> Any:
    fit._rows("with_vcov")
    spelt = str(kind).lower().replace("-", "_")
    known = {name.lower(): name for name in fit._own_covariances()}
    name = known.get(_SYNONYMS.get(spelt, spelt))
    if name is None:
        raise FitError(
            f"the covariances of ls.{fit._model.name} are {', '.join(map(repr, known.values()))}, not {kind!r}"
        )
    df = options.pop("df", None)
    if df is not None and not (isinstance(df, float | int) and df > 0):
        raise ModelError(f"df must be a positive number, not {df!r}")
    notes: tuple[Note, ...] = ()
    if name == "cluster":
        by = options.pop("by", None)
        fit, notes, options["ways"] = _with_clusters(fit, by)
    compute = fit._own_covariances()[name]
    try:
        inspect.signature(compute).bind(**options)
    except TypeError as problem:
        raise TypeError(f"with_vcov({name!r}) {problem}") from None
    with np.errstate(all="ignore"):
        covariance, more = compute(**options)
    if df is not None:
        more = fit._default_covariance_notes if covariance is None else more
        covariance = replace(covariance or fit._classical, df=df)
    warn(notes + more)
    return replace(fit, _notes=fit._notes + notes)._with(covariance, more)


def _with_clusters(fit: "Fit", by: Any) -> tuple["Fit", tuple[Note, ...], int]:
    """The fit on a design that has the cluster labels; fitted again if rows without a label must go."""
    several = isinstance(by, list | tuple) and len(by) <= 2 and all(isinstance(key, str) or np.ndim(key) for key in by)
    keys = list(by) if several else [by[name] for name in by.columns] if hasattr(by, "columns") else [by]
    if by is None or not 1 <= len(keys) <= 2:
        raise ModelError('clustering needs by=: a column such as "firm", or two such as ["firm", "year"]')
    if fit._recipe is None:
        design = fit._design.clustered(keys)
    else:
        request = replace(fit._request("clustering"), transform_state=fit._recipe.transform_state).changed(
            clusters=keys
        )
        design = fit._model.design(request)
    lost = fit._design.shape[0] - design.shape[0]
    if not lost:
        return replace(fit, _design=design), (), len(keys)
    text = f"The cluster label is missing in {counted(abs(lost), 'row')}, so the model was fitted again without."
    return fit._refitting_model().estimate(design), (Note(text, "model"),) if lost > 0 else (), len(keys)


def sandwiches(fit: "Fit") -> dict[str, Any]:
    return {
        "classical": lambda: (None, ()),
        **{f"HC{k}": partial(_heteroskedastic, fit, k) for k in range(4)},
        "cluster": partial(_clustered, fit),
        "newey_west": partial(_newey_west, fit),
    }


def _scores(fit: "Fit") -> sandwich.Scores:
    return sandwich.Scores(fit._solution.factorisation, fit._linearise, fit.sigma if 0 < fit.sigma < np.inf else 1.0)


def _judged(fit: "Fit") -> Array:
    """The kept columns whose standard errors are judged. The intercept, seldom tested, is judged only if alone."""
    starts = np.array([term.start for term in fit._coefficient_terms.values()], dtype=np.intp)
    columns = sandwich_notes.judged_columns(fit._narrow(starts), fit.rank)
    has_intercept = fit._model.linear_predictor and fit._intercept
    return columns[1:] if has_intercept and len(columns) > 1 else columns


def _remarks(fit: "Fit", covariance: Covariance, pieces: Pieces, counts: Array, cause_of_none: str) -> list[Note]:
    """The notes on standard errors that don't exist, and on those whose effective `counts` are too few."""
    columns, kept = _judged(fit), fit._solution.kept
    checked = np.arange(fit.rank) if covariance.factorisation.small else columns
    missing = checked[np.isnan(covariance.errors_at(checked))] if fit.df_residual > 0 else checked[:0]
    notes = sandwich_notes.no_variance([fit._names[at] for at in kept[missing]], cause_of_none)
    names = [fit._names[at] for at in kept[columns]]
    return notes + sandwich_notes.few_pieces(pieces, names, counts, fit.rank - fit._intercept)


def _heteroskedastic(fit: "Fit", k: int) -> Chosen:
    scores = _scores(fit)
    (meat, exact), counts = in_one_pass(
        fit._design, sandwich.heteroskedastic(scores, (0.0, 0.0, 0.5, 1.0)[k]), effective_rows(scores, _judged(fit))
    )
    scale = _correction(fit.nobs, fit) if k == 1 else 1.0
    covariance = Covariance(
        scores.factorisation, fit._test_df, scores.sigma * scale, meat, f"{BY_ROW} (HC{k})", ZERO_VARIANCE
    )
    notes = _remarks(fit, covariance, sandwich_notes.ROWS[k], counts, FITTED_EXACTLY)
    if k == 0:
        notes += sandwich_notes.unadjusted(fit.rank, fit.nobs, 'with_vcov("HC3")')
    if exact:
        text = f"Leverage is 1 in {counted(exact, 'row')}, whose variance HC{k} can't see"
        notes.insert(0, Note(f"{text}: what rests on those is too precise.", "model"))
    return covariance, tuple(notes)


def _correction(count: int, fit: "Fit") -> float:
    return (count / fit.df_residual) ** 0.5 if fit.df_residual > 0 else np.nan


def _clustered(fit: "Fit", ways: int, type: str | None = None) -> Chosen:
    check_choice("type", type, (None, "HC0", "HC1"))
    scores = _scores(fit)
    (meat, counts), effective = in_one_pass(
        fit._design, sandwich.clustered(scores, ways), effective_clusters(scores, _judged(fit), ways)
    )
    keys = [key.strip("`()") for key in fit._design.request.clusters] if fit._recipe else ["the labels given"] * ways
    if min(counts) < 2:
        raise DataError(f"{keys[int(np.argmin(counts))]} has only one cluster; clustering needs at least two")
    adjusted = type == "HC1" if type else fit._model.name in ("lm", "lstsq")
    label = "clustered by " + " and ".join(
        f"{key} ({count:,} clusters)" for key, count in zip(keys, counts, strict=True)
    )
    df = fit._test_df if fit._solution.dispersion_known else min(counts) - 1
    sigma = scores.sigma * (_correction(fit.nobs - 1, fit) if adjusted else 1.0)
    covariance = Covariance(scores.factorisation, df, sigma, meat, label, ZERO_VARIANCE)
    cause = "the clustered variance is zero, as when each group is a single cluster; more clusters are needed"
    if ways == 2:
        cause = "two-way clustering makes the variance negative, or zero; cluster one way"
    notes = _remarks(fit, covariance, sandwich_notes.CLUSTERS, effective, cause)
    if not adjusted:
        notes += sandwich_notes.unadjusted(fit.rank, fit.nobs, 'type="HC1"')
    return covariance, tuple(notes)


def _newey_west(fit: "Fit", lags: int | None = None, adjust: bool = False) -> Chosen:
    lags = int(4 * (fit.nobs / 100) ** (2 / 9)) if lags is None else lags
    check_count("lags", lags, 0)
    if lags >= fit.nobs:
        raise ModelError(f"lags must be less than the number of observations, {fit.nobs:,}")
    scores = _scores(fit)
    columns = _judged(fit)
    meat, (without_lags, _), counts = in_one_pass(
        fit._design,
        sandwich.newey_west(scores, lags),
        sandwich.heteroskedastic(scores, 0.0),
        effective_rows(scores, columns),
    )
    sigma = scores.sigma * (_correction(fit.nobs, fit) if adjust else 1.0)
    label = f"Newey-West, {counted(lags, 'lag')}"
    covariance = Covariance(scores.factorisation, fit._test_df, sigma, meat, label, ZERO_VARIANCE)
    counts = np.minimum(counts, fit.nobs / (lags + 1))
    notes = _remarks(fit, covariance, sandwich_notes.STRETCHES, counts, FITTED_EXACTLY)
    ratios = covariance.errors_at(columns) / replace(covariance, meat=without_lags).errors_at(columns)
    notes += sandwich_notes.too_few_lags(ratios**2, lags)
    if not adjust:
        notes += sandwich_notes.unadjusted(fit.rank, fit.nobs, "adjust=True")
    return covariance, tuple(notes)
