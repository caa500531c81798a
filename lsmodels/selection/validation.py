"""Cross-validation and its relatives (Weihs, Mersmann and Ligges, chapter 7)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, overload

import numpy as np
import pandas as pd

from lsmodels.common import Array
from lsmodels.design.request import PerRow
from lsmodels.errors import FitError, ModelError
from lsmodels.fit.contract.classes import has_only_votes, independent_rows
from lsmodels.fit.contract.result import Result
from lsmodels.fit.facade import Fit
from lsmodels.fit.same_rows import require_same_rows
from lsmodels.inference.hypotheses import two_sided_p
from lsmodels.notes import Note, warn
from lsmodels.report import numbers
from lsmodels.report.document import Printable, Report
from lsmodels.report.frames import frame_grid
from lsmodels.selection.held_out import HeldOut, held_out, on_shared_cases
from lsmodels.selection.losses import AUC, Loss, LossArgument, choose_loss, default_loss, is_models_own
from lsmodels.selection.procedure import OutcomeOfProcedure, cases_to_validate, result_to_validate
from lsmodels.selection.refitting import Cases, joined
from lsmodels.selection.scoring import held_out_score
from lsmodels.selection.splits import Folds, Scheme, Split

SAME_LOSS = 1e-12  # relative; one model that is fitted in two ways has losses that differ by less

Candidate = Fit | OutcomeOfProcedure


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Printable):
    """The result of `cross_validate` for one fit.

    Attributes:
        estimate: The loss to expect on new data: the weighted mean loss of the held-out rows, which the .632
            bootstraps blend with that of the training rows. For `loss="auc"` it is the mean AUC of the splits.
        se: The standard error of `estimate`, with Nadeau and Bengio's (2003) correction for the splits' overlap.
        r_squared: The R² of the held-out predictions. It is negative if they are worse than the mean.
        losses: The mean loss, or the AUC, of each split.
        predictions: Each row's prediction when it was held out, averaged over the splits; NaN if it never had one.
        loss: The name of the loss.
        notes: The remarks printed under the result, including every warning.
        larger_is_better: True for the AUC, and False for a loss.
    """

    estimate: float
    se: float
    r_squared: float
    losses: pd.Series
    predictions: pd.Series | pd.DataFrame
    loss: str
    notes: tuple[str, ...]
    _heading: tuple[str, ...]
    larger_is_better: bool = False

    def _report(self) -> Report:
        lines = [
            f"{score_name(self)}: {numbers.number(self.estimate)}, standard error {numbers.number(self.se, 2)}",
            f"Cross-validated R-squared: {numbers.number(self.r_squared)}",
        ]
        return Report([self._heading, lines, [f"Note: {note}" for note in self.notes]])


def _unless_zero(total_squares: Array) -> Array:
    """Return NaN in place of zero: a response that doesn't vary, as in a one-sided `nls`, has no R-squared."""
    return np.where(total_squares > 0, total_squares, np.nan)


def score_name(validation: Validation) -> str:
    return "AUC (larger is better)" if validation.larger_is_better else f"Mean loss ({validation.loss})"


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Printable):
    """The result of `cross_validate` for several fits, which all had the same splits.

    Attributes:
        results: The `Validation` of each fit, in the order given.
        table: A row for each fit, with its `estimate`, `se` and `r_squared`, then its `difference` from the first fit,
            and the `statistic` and `p_value` of Nadeau and Bengio's (2003) corrected t test of that difference.
    """

    results: tuple[Validation, ...]
    table: pd.DataFrame
    _heading: tuple[str, ...]

    @property
    def estimate(self) -> pd.Series:
        """Each fit's mean loss, or its AUC."""
        return self.table["estimate"]

    def _report(self) -> Report:
        notes = dict.fromkeys(f"Note: {note}" for result in self.results for note in result.notes)
        return Report([self._heading, frame_grid(self.table), list(notes)])


def _corrected_error(by_split: Array, splits: Sequence[Split], case_count: int) -> float:
    """Return the standard error of a mean over splits whose training parts overlap (Nadeau and Bengio 2003)."""
    values = by_split[~np.isnan(by_split)]
    if len(values) < 2:
        return math.nan
    tested = np.mean([len(split.test) for split in splits])
    return float(np.sqrt((1 / len(values) + tested / (case_count - tested)) * values.var(ddof=1)))


def _averaged_predictions(cases: Cases, predicted: Array, means: Array) -> pd.Series | pd.DataFrame:
    """Return each case's mean over the splits that predicted it. `predicted` has the case of each of the `means`."""
    sums = np.zeros(cases.observed.shape)
    np.add.at(sums, predicted, means)
    averages = (sums.T / np.bincount(predicted, minlength=len(cases))).T
    if averages.ndim == 1:
        return pd.Series(averages, cases.index, name="fit")
    return pd.DataFrame(averages, cases.index, list(cases.result.layout.outputs))


def score(
    cases: Cases, scheme: Scheme, splits: Sequence[Split], held: HeldOut, loss: Loss | None
) -> tuple[Validation, list[Note]]:
    """Sum up the held-out predictions by a loss, or for None by their AUC. Also return the notes, to be warned of."""
    predicted, means = joined(held.by_split)[:2]
    if not len(predicted):
        raise FitError("no held-out row could be predicted: each has a level that its training split lacks")
    y, weights = cases.observed[predicted], cases.weights[predicted]
    with np.errstate(all="ignore"):
        estimate, by_split, scoring_notes = held_out_score(cases, held.by_split, loss, scheme.method)
        notes = [*held.notes, *scoring_notes]
        total_squares = weights @ (y - np.average(y, axis=0, weights=weights)) ** 2
        r_squared = float(np.mean(1 - weights @ (y - means) ** 2 / _unless_zero(total_squares)))
        validation = Validation(
            estimate=estimate,
            se=_corrected_error(by_split, splits, len(cases)),
            r_squared=math.nan if has_only_votes(cases.result) else r_squared,
            losses=pd.Series(by_split, name="loss").rename_axis("split"),
            predictions=_averaged_predictions(cases, predicted, means),
            loss=AUC if loss is None else loss.name,
            notes=tuple(note.text for note in notes),
            _heading=(cases.result.heading, scheme.label),
            larger_is_better=loss is None,
        )
    return validation, notes


class OnSameSplits(NamedTuple):
    validations: list[Validation]
    splits: list[Split]
    notes: list[Note]

    @property
    def best(self) -> int:
        """The position of the fit with the least loss, or the largest AUC."""
        sign = -1 if self.validations[0].larger_is_better else 1
        return position_of_least([sign * validation.estimate for validation in self.validations])


def position_of_least(scores: Sequence[float]) -> int:
    """Return where the least score stands; the first of equals, and a NaN only if there is nothing else."""
    return int(np.argmin(np.nan_to_num(scores, nan=math.inf)))


def validate_together(results: Sequence[Result], scheme: Scheme, loss: LossArgument, n_jobs: int) -> OnSameSplits:
    """Validate fits on the same splits, and on the cases that all of them can predict."""
    cases_by_fit = [cases_to_validate(result) for result in results]
    for result in results[1:]:
        require_same_rows(results[0], result, weights=False)
    loss = default_loss(loss, results)
    own_losses_differ = is_models_own(loss) and len({result.error_model.loss_name for result in results}) > 1
    if own_losses_differ or len({len(cases) for cases in cases_by_fit}) > 1:
        raise ModelError('these fits have no loss in common; choose one, such as loss="squared"')
    losses = [choose_loss(loss, cases) for cases in cases_by_fit]
    splits = scheme.splits(cases_by_fit[0])
    by_fit = on_shared_cases([held_out(cases, scheme, splits, n_jobs) for cases in cases_by_fit], splits)
    scored = [
        score(cases, scheme, splits, held, own_loss)
        for cases, held, own_loss in zip(cases_by_fit, by_fit, losses, strict=True)
    ]
    return OnSameSplits([each for each, _ in scored], splits, [note for _, notes in scored for note in notes])


def _beyond(rounding: Array | float, differences: Array) -> Array:
    """Return the differences, with zero for each that is only rounding, which a test would take for a finding."""
    return np.where(np.abs(differences) <= rounding, 0.0, differences)


def _comparison(validated: OnSameSplits, names: Sequence[str], scheme: Scheme, nobs: int) -> Comparison:
    validations, first = validated.validations, validated.validations[0]
    rounding = SAME_LOSS * np.abs(np.nan_to_num(first.losses.to_numpy(), posinf=0.0))
    differences = [_beyond(rounding, (validation.losses - first.losses).to_numpy()) for validation in validations[1:]]
    with np.errstate(all="ignore"):
        if first.losses.count():
            means = _beyond(rounding.mean(), np.array([math.nan, *map(np.nanmean, differences)]))
        else:  # an AUC of all splits together
            means = np.array([math.nan, *(validation.estimate - first.estimate for validation in validations[1:])])
        statistics = means / [math.nan, *(_corrected_error(each, validated.splits, nobs) for each in differences)]
    columns = {
        "estimate": [validation.estimate for validation in validations],
        "se": [validation.se for validation in validations],
        "r_squared": [validation.r_squared for validation in validations],
        "difference": means,
        "statistic": statistics,
        "p_value": two_sided_p(statistics, first.losses.count() - 1),
    }
    heading = (
        f"{scheme.label}, {score_name(first) if first.larger_is_better else f'{first.loss} loss'}",
        "Each fit against the first, by Nadeau and Bengio's corrected t test",
    )
    return Comparison(tuple(validations), pd.DataFrame(columns, pd.Index(list(names), name="model")), heading)


@overload
def cross_validate(
    fit: Candidate,
    folds: Folds = ...,
    *,
    method: str = ...,
    repeats: int | None = ...,
    test_size: float = ...,
    stratify: bool | PerRow = ...,
    groups: PerRow = ...,
    loss: LossArgument = ...,
    seed: int = ...,
    n_jobs: int = ...,
) -> Validation: ...


@overload
def cross_validate(
    fit: Sequence[Candidate] | Mapping[str, Candidate],
    folds: Folds = ...,
    *,
    method: str = ...,
    repeats: int | None = ...,
    test_size: float = ...,
    stratify: bool | PerRow = ...,
    groups: PerRow = ...,
    loss: LossArgument = ...,
    seed: int = ...,
    n_jobs: int = ...,
) -> Comparison: ...


def cross_validate(
    fit: Candidate | Sequence[Candidate] | Mapping[str, Candidate],
    folds: Folds = 10,
    *,
    method: str = "kfold",
    repeats: int | None = None,
    test_size: float = 0.2,
    stratify: bool | PerRow = None,
    groups: PerRow = None,
    loss: LossArgument = None,
    seed: int = 0,
    n_jobs: int = 1,
) -> Validation | Comparison:
    """Estimate how well a model predicts new data, by refitting it to some of its rows and predicting the others.

    Transforms such as `poly` and `scale` are computed anew in each split. Returns a `Validation`, whose `estimate` is
    the mean loss, or for several fits a `Comparison`.

    Args:
        fit: One fit; or a list or dict of fits to the same rows, to compare them on the same splits. The result of
            `tune` may stand for a fit. Its tuning is repeated in each split, as is the search of a fit from
            `step(outer=...)`.
        folds: The number of folds, "loo" for leave-one-out, or an array or Series with the fold of each row.
        method: "kfold"; "subsample" for repeated random splits; or a bootstrap. "e0" predicts the rows that each
            resample leaves out, and ".632" and ".632+" blend that loss with the loss on the training rows.
        repeats: How often to split anew: by default once for "kfold", and otherwise 200 times.
        test_size: The share of the rows that "subsample" holds out.
        stratify: Labels to spread evenly over the splits (a column's name, an expression, an array or a Series), or
            True for the response.
        groups: Labels of rows that are held out together, such as those of one patient; given like `stratify`.
        loss: "squared", "absolute", "deviance", "error_rate", or a function of the observed and predicted arrays.
            "auc" is the area under a binary fit's ROC curve, for which larger is better. The default is the loss that
            the model minimises, or the error rate if any of the fits is a classifier of scikit-learn.
        seed: The seed of the random splits.
        n_jobs: The number of threads, or -1 for all cores. The result does not depend on it.

    Example:
        >>> fit = ls.lm("mpg ~ wt", ls.dataset("mtcars"))
        >>> round(ls.cross_validate(fit, "loo").estimate, 2)
        10.25
        >>> ls.cross_validate([fit, fit.update(". ~ . + hp")], "loo").estimate.round(2).tolist()
        [10.25, 7.7]
    """
    scheme = Scheme(
        folds=folds, method=method, repeats=repeats, test_size=test_size, stratify=stratify, groups=groups, seed=seed
    )
    if isinstance(fit, Mapping):
        fits = list(fit.values())
    elif isinstance(fit, Sequence):
        fits = list(fit)
    else:
        fits = [fit]
    if not fits:
        raise ModelError("there are no fits to compare")
    results = [result_to_validate(each) for each in fits]
    validated = validate_together(results, scheme, loss, n_jobs)
    warn(dict.fromkeys(validated.notes))
    if isinstance(fit, Candidate):
        return validated.validations[0]
    names = list(fit) if isinstance(fit, Mapping) else [result.heading for result in results]
    return _comparison(validated, names, scheme, independent_rows(results[0])[0])
