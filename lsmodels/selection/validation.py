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
from lsmodels.fit.contract.result import Result
from lsmodels.fit.facade import Fit
from lsmodels.fit.same_rows import require_same_rows
from lsmodels.inference.hypotheses import two_sided_p
from lsmodels.notes import Note, warn
from lsmodels.report import numbers
from lsmodels.report.document import Printable, Report
from lsmodels.report.frames import frame_grid
from lsmodels.selection.held_out import HeldOut, held_out, on_shared_cases
from lsmodels.selection.losses import Loss, LossArgument, choose_loss, is_models_own
from lsmodels.selection.refitting import Cases, checked_result
from lsmodels.selection.splits import Folds, Scheme, Split
from lsmodels.solvers.sampling import systematic_sample

# The shares of the cases that a bootstrap sample holds and lacks, 1 − 1/e and 1/e, as Efron rounds them.
IN_SAMPLE = 0.632
OUT_OF_SAMPLE = 0.368
MOST_BLIND_PREDICTIONS = 500  # fitted values that every response is set against; all would take quadratic time


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Printable):
    """The result of `cross_validate` for one fit."""

    estimate: float  # the weighted mean loss of the held-out rows; for the .632 bootstraps, their blend
    se: float  # from the splits' variance, with Nadeau and Bengio's correction for their overlap
    r_squared: float
    losses: pd.Series  # by split
    predictions: pd.Series | pd.DataFrame  # held out, averaged over the splits; NaN for a row never predicted
    loss: str
    notes: tuple[str, ...]
    _heading: tuple[str, ...]

    def _report(self) -> Report:
        lines = [
            f"Mean loss ({self.loss}): {numbers.number(self.estimate)}, standard error {numbers.number(self.se, 2)}",
            f"Cross-validated R-squared: {numbers.number(self.r_squared)}",
        ]
        return Report([self._heading, lines, [f"Note: {note}" for note in self.notes]])


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Printable):
    """The result of `cross_validate` for several fits: their `results`, and a `table` of tests against the first."""

    results: tuple[Validation, ...]
    table: pd.DataFrame
    _heading: tuple[str, ...]

    @property
    def estimate(self) -> pd.Series:
        """Each fit's mean loss."""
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


def _blend(method: str, held_out_loss: float, cases: Cases, loss: Loss) -> float:
    """Blend the held-out loss with that on the training rows (Efron 1983; Efron and Tibshirani 1997)."""
    y, weights = cases.observed, cases.weights
    fitted = cases.design.stack(cases.result.by_row.fitted)[cases.rows]
    training_loss = float(np.average(loss.of_rows(y, fitted), weights=weights))
    share = IN_SAMPLE
    if method == ".632+":  # the loss with no information is that of every response against every fitted value
        sampled = systematic_sample(len(cases), MOST_BLIND_PREDICTIONS)
        each = [np.average(loss.of_rows(y, fitted[np.full(len(cases), case)]), weights=weights) for case in sampled]
        blind_loss = np.average(each, weights=weights[sampled])
        held_out_loss = min(held_out_loss, blind_loss)
        if held_out_loss > training_loss:
            overfitting = (held_out_loss - training_loss) / (blind_loss - training_loss)
            share /= 1 - OUT_OF_SAMPLE * overfitting
    return float((1 - share) * training_loss + share * held_out_loss)


def _averaged_predictions(cases: Cases, predicted: Array, means: Array) -> pd.Series | pd.DataFrame:
    """Return each case's mean over the splits that predicted it. `predicted` has the case of each of the `means`."""
    sums = np.zeros(cases.observed.shape)
    np.add.at(sums, predicted, means)
    averages = (sums.T / np.bincount(predicted, minlength=len(cases))).T
    if averages.ndim == 1:
        return pd.Series(averages, cases.index, name="fit")
    return pd.DataFrame(averages, cases.index, list(cases.result.layout.outputs))


def score(cases: Cases, scheme: Scheme, splits: Sequence[Split], held: HeldOut, loss: Loss) -> Validation:
    """Sum up the held-out predictions."""
    parts = held.by_split
    predicted, means = np.concatenate([part.cases for part in parts]), np.concatenate([part.mean for part in parts])
    if not len(predicted):
        raise FitError("no held-out row could be predicted: each has a level that its training split lacks")
    y, weights = cases.observed[predicted], cases.weights[predicted]
    split_of = np.repeat(range(len(parts)), [len(part.cases) for part in parts])
    with np.errstate(all="ignore"):
        if loss.by_split:
            losses = np.concatenate([loss.of_rows(cases.observed[p.cases], p.mean) for p in parts if len(p.cases)])
        else:
            losses = loss.of_rows(y, means)
        by_split = np.bincount(split_of, weights * losses, len(parts)) / np.bincount(split_of, weights, len(parts))
        estimate = float(np.average(losses, weights=weights))
        if scheme.method in (".632", ".632+"):
            estimate = _blend(scheme.method, estimate, cases, loss)
        total_squares = weights @ (y - np.average(y, axis=0, weights=weights)) ** 2
        return Validation(
            estimate=estimate,
            se=_corrected_error(by_split, splits, len(cases)),
            r_squared=float(np.mean(1 - weights @ (y - means) ** 2 / total_squares)),
            losses=pd.Series(by_split, name="loss").rename_axis("split"),
            predictions=_averaged_predictions(cases, predicted, means),
            loss=loss.name,
            notes=tuple(note.text for note in held.notes),
            _heading=(cases.result.heading, scheme.label),
        )


class OnSameSplits(NamedTuple):
    validations: list[Validation]
    splits: list[Split]
    notes: list[Note]

    @property
    def best(self) -> int:
        """The position of the fit with the least loss."""
        return position_of_least([validation.estimate for validation in self.validations])


def position_of_least(scores: Sequence[float]) -> int:
    """Return where the least score stands; the first of equals, and a NaN only if there is nothing else."""
    return int(np.argmin(np.nan_to_num(scores, nan=math.inf)))


def validate_together(results: Sequence[Result], scheme: Scheme, loss: LossArgument, n_jobs: int) -> OnSameSplits:
    """Validate fits on the same splits, and on the cases that all of them can predict."""
    cases_by_fit = [Cases(result, "cross-validation") for result in results]
    for result in results[1:]:
        require_same_rows(results[0], result, weights=False)
    own_losses_differ = is_models_own(loss) and len({result.error_model.loss_name for result in results}) > 1
    if own_losses_differ or len({len(cases) for cases in cases_by_fit}) > 1:
        raise ModelError('these fits have no loss in common; choose one, such as loss="squared"')
    losses = [choose_loss(loss, cases) for cases in cases_by_fit]
    splits = scheme.splits(cases_by_fit[0])
    by_fit = on_shared_cases([held_out(cases, scheme, splits, n_jobs) for cases in cases_by_fit], splits)
    validations = [
        score(cases, scheme, splits, held, own_loss)
        for cases, held, own_loss in zip(cases_by_fit, by_fit, losses, strict=True)
    ]
    return OnSameSplits(validations, splits, [note for held in by_fit for note in held.notes])


def _comparison(validated: OnSameSplits, names: Sequence[str], scheme: Scheme, nobs: int) -> Comparison:
    validations, first = validated.validations, validated.validations[0]
    differences = [(validation.losses - first.losses).to_numpy() for validation in validations[1:]]
    with np.errstate(all="ignore"):
        means = np.array([math.nan, *map(np.nanmean, differences)])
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
        f"{scheme.label}, {first.loss} loss",
        "Each fit against the first, by Nadeau and Bengio's corrected t test",
    )
    return Comparison(tuple(validations), pd.DataFrame(columns, pd.Index(list(names), name="model")), heading)


@overload
def cross_validate(
    fit: Fit,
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
    fit: Sequence[Fit] | Mapping[str, Fit],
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
    fit: Fit | Sequence[Fit] | Mapping[str, Fit],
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
    """Estimate a model's loss on new data by refitting it, transforms and all, to parts of its rows.

    Args:
        fit: One fit; or a list or dict of fits to the same rows, to compare them on the same splits by the corrected
            t test of Nadeau and Bengio.
        folds: A number, "loo" for leave-one-out, or a label for each row.
        method: "kfold", "subsample", or the bootstrap's "e0", ".632" or ".632+".
        repeats: How often to split anew: by default once for k-fold, and otherwise 200 times.
        test_size: The share that subsampling holds out.
        stratify: Labels (an expression, array or Series) to spread evenly over the splits, or True for the response.
        groups: Labels of rows that are held out together.
        loss: "squared", "absolute", "deviance", "error_rate", or a function of the observed and predicted arrays.
            The default is the loss that the model minimises.
        seed: Of the splits.
        n_jobs: Threads; -1 for all cores. The result is the same for any.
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
    results = [checked_result(each, "cross-validation") for each in fits]
    validated = validate_together(results, scheme, loss, n_jobs)
    warn(validated.notes)
    if isinstance(fit, Fit):
        return validated.validations[0]
    names = list(fit) if isinstance(fit, Mapping) else [result.heading for result in results]
    return _comparison(validated, names, scheme, results[0].nobs)
