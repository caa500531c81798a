"""Cross-validation and its relatives (Weihs, Mersmann and Ligges, chapter 7)."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lsmodels.common import Array, check_choice, counted
from lsmodels.errors import FitError, ModelError
from lsmodels.inference.hypotheses import two_sided
from lsmodels.models.shared.fit import Fit
from lsmodels.models.shared.model import warn
from lsmodels.models.shared.nested import require_same_rows
from lsmodels.models.shared.summaries import heading
from lsmodels.notes import Note
from lsmodels.report import numbers
from lsmodels.report.document import Printable, Report
from lsmodels.report.frames import frame_grid
from lsmodels.selection.refitting import Cases, Predicted, run
from lsmodels.selection.splits import BOOTSTRAPS, Scheme, Split
from lsmodels.solvers.rows import systematic_sample

Loss = Callable[[Array, Array], Array]
_LOSSES: dict[str, Loss] = {
    "squared": lambda y, mean: (y - mean) ** 2,
    "absolute": lambda y, mean: np.abs(y - mean),
    "error_rate": lambda y, mean: np.where(mean > 0.5, 1 - y, y),
}


def choose_loss(loss: Any, units: Cases) -> tuple[str, Loss]:
    """Its name, and a function that gives one number for each row."""
    if callable(loss):
        name, function = getattr(loss, "__name__", "given"), loss
    else:
        loss = loss.replace(" ", "_") if isinstance(loss, str) else loss
        check_choice("loss, unless it is a function,", loss, (None, "deviance", *_LOSSES))
        name = units.fit._surface.loss if loss in (None, "deviance") else loss
        function = _LOSSES.get(name, units.fit._surface.unit_deviance)
    if name == "error_rate" and ((units.observed < 0) | (units.observed > 1)).any():
        raise ModelError('loss="error_rate" is for a binary response')

    def by_row(y: Array, mean: Array) -> Array:
        values = np.asarray(function(y, mean), dtype=float)
        return np.full(len(y), values) if not values.ndim else values.reshape(len(y), -1).mean(axis=1)

    return name, by_row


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
            f"Mean loss ({self.loss}): {numbers.number(self.estimate)}, standard error {numbers.number(self.se, 2)}"
        ]
        lines.append(f"Cross-validated R-squared: {numbers.number(self.r_squared)}")
        return Report([self._heading, lines, [f"Note: {note}" for note in self.notes]])


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Printable):
    """The result of `cross_validate` for several fits: their `results`, and a `table` of tests against the first."""

    results: tuple[Validation, ...]
    table: pd.DataFrame
    _heading: tuple[str, ...]

    @property
    def estimate(self) -> pd.Series:
        return self.table["estimate"]

    def _report(self) -> Report:
        notes = dict.fromkeys(f"Note: {note}" for result in self.results for note in result.notes)
        return Report([self._heading, frame_grid(self.table), list(notes)])


def held_out(
    units: Cases,
    splits: list[Split],
    n_jobs: int,
    refit: Callable[[Array], Fit] | None = None,
    level: float | None = None,
) -> tuple[list[Predicted], list[Note]]:
    """Each split's predictions; none from a split whose refit fails."""

    def task(split: Split) -> tuple[Predicted, Any]:
        try:
            fit = (refit or units.refit)(split.train(len(units)))
            return units.predict(fit, split.test, level), fit._settled
        except ModelError as problem:
            return Predicted(split.test[:0], units.observed[:0], np.zeros((0, 2))), problem

    found = run(task, splits, n_jobs, "refits")
    failures = [state for _, state in found if isinstance(state, ModelError)]
    if len(failures) == len(splits):
        raise FitError(f"the model could be fitted to none of the training splits: {failures[0]}")
    notes = [
        Note(f"{len(failures)} of {len(splits)} refits failed and are left out; the first: {problem}", "model")
        for problem in failures[:1]
    ]
    if stalled := sum(not state for _, state in found):
        notes.append(Note(f"{stalled} of {len(splits)} refits did not converge.", "convergence"))
    skipped = sum(
        len(split.test) - len(part.units)
        for split, (part, state) in zip(splits, found, strict=True)
        if not isinstance(state, ModelError)
    )
    return [part for part, _ in found], notes + _skipped_notes(skipped)


def _skipped_notes(count: int) -> list[Note]:
    text = (
        f"{counted(count, 'held-out row')} could not be predicted, for a level "
        "or cell missing from the training split, and"
    )
    return [Note(f"{text} did not count.")] * bool(count)


def _predictions(units: Cases, scheme: Scheme, splits: list[Split], n_jobs: int) -> tuple[list[Predicted], list[Note]]:
    recipe = units.fit._recipe
    learns = recipe is not None and bool(recipe.transform_state.states)
    residuals = units.fit._leave_one_out() if scheme.leaves_one_out and not learns else None
    if residuals is None:
        return held_out(units, splits, n_jobs)
    mean = units.observed - residuals[units.rows]
    known = ~np.isnan(mean)
    parts = [split.test if known[split.test[0]] else split.test[:0] for split in splits]
    return [Predicted(test, mean[test]) for test in parts], _skipped_notes(int((~known).sum()))


def corrected_error(values: Array, splits: list[Split], count: int) -> float:
    """Nadeau and Bengio (2003): training sets overlap, so the splits' results are not independent."""
    values = values[~np.isnan(values)]
    tested = np.mean([len(split.test) for split in splits])
    return (
        float(np.sqrt((1 / len(values) + tested / (count - tested)) * values.var(ddof=1)))
        if len(values) > 1
        else math.nan
    )


def _blend(method: str, outside: float, units: Cases, loss: Loss) -> float:
    """Efron (1983), and Efron and Tibshirani (1997)."""
    y, weights, count = units.observed, units.weights, len(units)
    fitted = units.design.stack(units.fit._surface.fitted)[units.rows]
    inside, share = float(np.average(loss(y, fitted), weights=weights)), 0.632
    if method == ".632+":  # the loss with no information is that of every response against every fitted value
        against = systematic_sample(count, 500)
        blind = np.average(
            [np.average(loss(y, fitted[[at] * count]), weights=weights) for at in against], weights=weights[against]
        )
        outside = min(outside, blind)
        share /= 1 - 0.368 * ((outside - inside) / (blind - inside) if outside > inside else 0.0)
    return float((1 - share) * inside + share * outside)


def summarise(
    units: Cases, scheme: Scheme, splits: list[Split], parts: list[Predicted], notes: list[Note], loss: Any
) -> Validation:
    name, function = choose_loss(loss, units)
    at, mean = np.concatenate([part.units for part in parts]), np.concatenate([part.mean for part in parts])
    if not len(at):
        raise FitError("no held-out row could be predicted: each has a level that its training split lacks")
    y, weights, split = (
        units.observed[at],
        units.weights[at],
        np.repeat(range(len(parts)), [len(part.units) for part in parts]),
    )
    with np.errstate(all="ignore"):
        values = (
            np.concatenate([function(units.observed[p.units], p.mean) for p in parts if len(p.units)])
            if callable(loss)
            else function(y, mean)
        )
        losses = np.bincount(split, weights * values, len(parts)) / np.bincount(split, weights, len(parts))
        estimate = float(np.average(values, weights=weights))
        if scheme.method in BOOTSTRAPS[1:]:
            estimate = _blend(scheme.method, estimate, units, function)
        r_squared = np.mean(
            1 - weights @ (y - mean) ** 2 / (weights @ (y - np.average(y, axis=0, weights=weights)) ** 2)
        )
        sums = np.zeros(units.observed.shape)
        np.add.at(sums, at, mean)
        averaged, index = (sums.T / np.bincount(at, minlength=len(units))).T, units.design.index[units.rows]
        error = corrected_error(losses, splits, len(units))
    predictions = (
        pd.Series(averaged, index, name="fit")
        if averaged.ndim == 1
        else pd.DataFrame(averaged, index, list(units.fit._responses))
    )
    by_split = pd.Series(losses, name="loss").rename_axis("split")
    texts = tuple(note.text for note in notes)
    return Validation(
        estimate, error, float(r_squared), by_split, predictions, name, texts, (heading(units.fit), scheme.label)
    )


def compare(
    fits: Sequence[Fit], scheme: Scheme, loss: Any, n_jobs: int
) -> tuple[list[Validation], list[Split], list[Note]]:
    """On the same splits, and on the rows that all of the fits can predict."""
    everyone = [Cases(fit, "cross-validation") for fit in fits]
    for fit in fits[1:]:
        require_same_rows(fits[0], fit, weights=False)
    if len({len(units) for units in everyone}) > 1 or (
        loss in (None, "deviance") and len({units.fit._surface.loss for units in everyone}) > 1
    ):
        raise ModelError('these fits have no loss in common; choose one, such as loss="squared"')
    choose_loss(loss, everyone[0])
    splits = scheme.splits(everyone[0])
    found = [_predictions(units, scheme, splits, n_jobs) for units in everyone]
    for at, split in enumerate(splits):
        if any(len(parts[at].units) < len(split.test) for parts, _ in found):
            shared = set.intersection(*(set(parts[at].units.tolist()) for parts, _ in found))
            for parts, _ in found:
                keep = np.isin(parts[at].units, list(shared))
                parts[at] = Predicted(parts[at].units[keep], parts[at].mean[keep])
    results = [
        summarise(units, scheme, splits, parts, notes, loss)
        for units, (parts, notes) in zip(everyone, found, strict=True)
    ]
    return results, splits, [note for _, notes in found for note in notes]


def cross_validate(
    fit: Fit | Sequence[Fit] | Mapping[str, Fit],
    folds: Any = 10,
    *,
    method: str = "kfold",
    repeats: int | None = None,
    test_size: float = 0.2,
    stratify: Any = None,
    groups: Any = None,
    loss: str | Loss | None = None,
    seed: int = 0,
    n_jobs: int = 1,
) -> Any:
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
    scheme = Scheme(folds, method, repeats, test_size, stratify, groups, seed)
    if not isinstance(fit, Sequence | Mapping):
        (result,), _, notes = compare([fit], scheme, loss, n_jobs)
        warn(notes)
        return result
    fits = list(fit.values() if isinstance(fit, Mapping) else fit)
    if not fits:
        raise ModelError("there are no fits to compare")
    results, splits, notes = compare(fits, scheme, loss, n_jobs)
    warn(notes)
    changes = [(result.losses - results[0].losses).to_numpy() for result in results[1:]]
    with np.errstate(all="ignore"):
        statistics = np.array([math.nan, *(np.nanmean(c) / corrected_error(c, splits, fits[0].nobs) for c in changes)])
    table = pd.DataFrame(
        {name: [getattr(result, name) for result in results] for name in ("estimate", "se", "r_squared")}
        | {"difference": [math.nan, *map(np.nanmean, changes)], "statistic": statistics}
        | {"p_value": two_sided(statistics, results[0].losses.count() - 1)},
        pd.Index(list(fit) if isinstance(fit, Mapping) else [heading(one) for one in fits], name="model"),
    )
    lines = (
        f"{scheme.label}, {results[0].loss} loss",
        "Each fit against the first, by Nadeau and Bengio's corrected t test",
    )
    return Comparison(tuple(results), table, lines)
