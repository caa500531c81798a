"""`with_vcov`: the choice of a covariance after the fit."""

import inspect
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from lsmodels.common import check_choice, check_count, counted
from lsmodels.errors import DataError, FitError, ModelError, Note
from lsmodels.inference import sandwich
from lsmodels.inference.covariance import Covariance
from lsmodels.models.shared.model import warn

if TYPE_CHECKING:
    from lsmodels.models.shared.fit import Fit

Chosen = tuple[Covariance | None, tuple[Note, ...]]
_SYNONYMS = {"hac": "newey_west", "nw": "newey_west", "neweywest": "newey_west", "boot": "bootstrap"}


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
    covariance, more = compute(**options)
    if df is not None:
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
        request = replace(fit._request("clustering"), memory=fit._recipe.memory).changed(clusters=keys)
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
    return sandwich.Scores(fit._solution.factor, fit._linearise, fit.sigma if 0 < fit.sigma < np.inf else 1.0)


def _heteroskedastic(fit: "Fit", k: int) -> Chosen:
    scores = _scores(fit)
    meat, exact = sandwich.heteroskedastic(fit._design, scores, (0.0, 0.0, 0.5, 1.0)[k])
    scale = _correction(fit.nobs, fit) if k == 1 else 1.0
    text = (
        f"Leverage is 1 in {counted(exact, 'row')}, whose variance HC{k} can't see: what rests on those is too precise."
    )
    covariance = Covariance(
        scores.factor, fit._test_df, scores.sigma * scale, meat, f"heteroskedasticity-robust (HC{k})"
    )
    return covariance, (Note(text, "model"),) * bool(exact)


def _correction(count: int, fit: "Fit") -> float:
    return (count / fit.df_residual) ** 0.5 if fit.df_residual > 0 else np.nan


def _clustered(fit: "Fit", ways: int, type: str | None = None) -> Chosen:
    check_choice("type", type, (None, "HC0", "HC1"))
    scores = _scores(fit)
    meat, counts = sandwich.clustered(fit._design, scores, ways)
    keys = [key.strip("`()") for key in fit._design.request.clusters] if fit._recipe else ["the labels given"] * ways
    if min(counts) < 2:
        raise DataError(f"{keys[int(np.argmin(counts))]} has only one cluster; clustering needs at least two")
    adjusted = type == "HC1" if type else fit._model.name in ("lm", "lstsq")
    label = "clustered by " + " and ".join(
        f"{key} ({count:,} clusters)" for key, count in zip(keys, counts, strict=True)
    )
    df = fit._test_df if fit._solution.dispersion_known else min(counts) - 1
    covariance = Covariance(
        scores.factor, df, scores.sigma * (_correction(fit.nobs - 1, fit) if adjusted else 1.0), meat, label
    )
    negative = ways == 2 and scores.factor.small and np.isnan(covariance.errors).any()
    text = "Two-way clustering made some variances negative, and their standard errors NaN; cluster one way."
    return covariance, (Note(text, "model"),) * bool(negative)


def _newey_west(fit: "Fit", lags: int | None = None, adjust: bool = False) -> Chosen:
    lags = int(4 * (fit.nobs / 100) ** (2 / 9)) if lags is None else lags
    check_count("lags", lags, 0)
    if lags >= fit.nobs:
        raise ModelError(f"lags must be less than the number of observations, {fit.nobs:,}")
    scores = _scores(fit)
    meat = sandwich.newey_west(fit._design, scores, lags)
    sigma = scores.sigma * (_correction(fit.nobs, fit) if adjust else 1.0)
    return Covariance(scores.factor, fit._test_df, sigma, meat, f"Newey-West, {counted(lags, 'lag')}"), ()
