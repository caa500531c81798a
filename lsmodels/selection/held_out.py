"""Predictions of cases from fits that didn't see them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, agree, counted
from lsmodels.errors import FitError, ModelError
from lsmodels.fit.contract.abilities import HasDeletedResiduals
from lsmodels.fit.contract.classes import HasDeletedProbabilities
from lsmodels.fit.contract.result import Result
from lsmodels.notes import Note
from lsmodels.selection.procedure import optimism_notes, procedure_of
from lsmodels.selection.refitting import Cases, Predicted, run
from lsmodels.selection.splits import Scheme, Split


class HeldOut(NamedTuple):
    by_split: list[Predicted]  # with no cases for a split whose refit failed
    notes: list[Note]


class _Attempt(NamedTuple):
    predicted: Predicted
    settled: bool = True
    failure: ModelError | None = None


def by_refitting(
    cases: Cases,
    splits: Sequence[Split],
    n_jobs: int,
    refit: Callable[[Array], Result] | None = None,
    level: float | None = None,
) -> HeldOut:
    """Fit each training part, by `refit` if that is given, and predict its test part, with intervals at any `level`."""

    def attempt(split: Split) -> _Attempt:
        try:
            result = (refit or cases.refit)(split.train(len(cases)))
            return _Attempt(cases.predict(result, split.test, level), result.settled)
        except ModelError as failure:
            return _Attempt(Predicted(split.test[:0], cases.observed[:0], np.zeros((0, 2))), failure=failure)

    attempts = run(attempt, splits, n_jobs, "refits")
    failures = [each.failure for each in attempts if each.failure is not None]
    if len(failures) == len(splits):
        raise FitError(f"the model could be fitted to none of the training splits: {failures[0]}")
    notes = []
    if failures:
        text = (
            f"{len(failures)} of {len(splits)} refits failed and {agree(failures, 'is')} left out. "
            f"The first error was: {failures[0]}"
        )
        notes.append(Note(text, "model"))
    if unsettled := [each for each in attempts if not each.settled]:
        notes.append(Note(f"{len(unsettled)} of {len(splits)} refits did not converge.", "convergence"))
    skipped = sum(
        len(split.test) - len(each.predicted.cases)
        for split, each in zip(splits, attempts, strict=True)
        if each.failure is None
    )
    return HeldOut([each.predicted for each in attempts], notes + _skipped_notes(skipped))


def held_out(cases: Cases, scheme: Scheme, splits: Sequence[Split], n_jobs: int) -> HeldOut:
    """Predict each split's test part. If the rows chose the model, choose it again, or else warn."""
    if (procedure := procedure_of(cases.result)) is None:
        held, notes = _of_fixed_model(cases, scheme, splits, n_jobs), optimism_notes(cases.result.choice)
    else:
        held, notes = by_refitting(cases, splits, n_jobs, refit=partial(procedure.repeat, cases)), procedure.notes
    return held._replace(notes=[*held.notes, *notes])


def _of_fixed_model(cases: Cases, scheme: Scheme, splits: Sequence[Split], n_jobs: int) -> HeldOut:
    """Predict each split's test part, without refitting where the kind knows a way."""
    means = _deleted_means(cases) if scheme.leaves_one_out else None
    if means is None:
        return by_refitting(cases, splits, n_jobs)
    predictable = ~np.isnan(means if means.ndim == 1 else means[:, 0])
    tests = [split.test[predictable[split.test]] for split in splits]
    return HeldOut([Predicted(test, means[test]) for test in tests], _skipped_notes(int((~predictable).sum())))


def _deleted_means(cases: Cases) -> Array | None:
    """Return each case's prediction by the fit without it, or None if that takes refits."""
    result = cases.result
    if result.recipe is not None and result.recipe.transform_state.states:  # transforms must be learnt anew
        return None
    if isinstance(result, HasDeletedProbabilities):
        probabilities: Array = result.deleted_probabilities()[cases.rows]
        return probabilities
    residuals = result.deleted_residuals() if isinstance(result, HasDeletedResiduals) else None
    return None if residuals is None else cases.observed - residuals[cases.rows]


def on_shared_cases(by_fit: Sequence[HeldOut], splits: Sequence[Split]) -> list[HeldOut]:
    """Keep, in each split, only the cases that all of the fits could predict."""
    shared = [HeldOut(list(each.by_split), each.notes) for each in by_fit]
    for number, split in enumerate(splits):
        parts = [each.by_split[number] for each in by_fit]
        if any(len(part.cases) < len(split.test) for part in parts):
            in_all = list(set.intersection(*(set(part.cases.tolist()) for part in parts)))
            for each, part in zip(shared, parts, strict=True):
                each.by_split[number] = part.only(np.isin(part.cases, in_all))
    return shared


def _skipped_notes(count: int) -> list[Note]:
    if not count:
        return []
    text = (
        f"{counted(count, 'held-out row')} could not be predicted and did not count, because the training rows "
        f"lacked {agree(count, 'its')} level or combination of levels."
    )
    return [Note(text)]
