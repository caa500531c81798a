"""`by_group`: solve together what can be, fit the other groups one by one, and sum up the warnings."""

import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from lsmodels.common import Array, counted, listing, progress
from lsmodels.errors import DataError, FitError, ModelError
from lsmodels.fit.collection_members import Batch, Members
from lsmodels.fit.facade import Fit
from lsmodels.formula.learning import TransformState
from lsmodels.groups.call import Call, make_call
from lsmodels.groups.fits import GroupFits
from lsmodels.groups.grouping import By, RowGroups, keys_of, make_grouping
from lsmodels.groups.routes import solve_together
from lsmodels.notes import WARNINGS, Note, warn

LABELS_SHOWN = 3  # in a warning

# For each class of warning, the groups that gave one, with the texts.
Warned = dict[type[Warning], dict[int, list[str]]]


def by_group(function: Callable[..., Fit], formula: str, data: object, by: By, **options: object) -> GroupFits:
    """Fit a model to each group of the rows. Each result is that of a separate fit to the group's own rows.

    Returns a `GroupFits`, which is like a dict from labels to fits, with tables such as `coef` and `tidy()` over all of
    them. For `lm`, `glm`, `logit` and `nls` the groups are solved together, which is far quicker than a loop. A group
    that can't be fitted is listed in the result's `failed`, and doesn't stop the others.

    Args:
        function: A model's function, such as `ls.lm`; or one of your own, which takes a formula and a DataFrame and
            returns a fit.
        formula: The formula that each group is fitted by. A `.` leaves out the columns of `by`.
        data: A pandas, Polars or Arrow table, or a dict of arrays. It must be in memory.
        by: The groups: a column's name, an expression over the columns, an array or a Series; or a list of those, for
            their combinations.
        options: The function's other arguments, such as `family` or `weights`. Those with a value for each row are
            split with the rows. `start` may be a DataFrame with a row for each label, such as the `coef` of earlier
            fits.

    Example:
        >>> fits = ls.by_group(ls.lm, "mpg ~ wt", ls.dataset("mtcars"), by="cyl")
        >>> fits.coef["wt"].round(2).to_dict()
        {4: -5.65, 6: -2.78, 8: -2.19}
        >>> fits[8].nobs
        14
    """
    call = make_call(function, formula, data, options)
    keys = keys_of(by, call.request.frame)
    key_state = TransformState()
    grouping = make_grouping(keys, call.request, key_state)
    if not len(grouping.labels):
        raise DataError("there are no groups to fit: the data is empty, or by is missing in every row")
    call = call.without_columns(grouping.labels.names)

    batches = solve_together(call, grouping)
    is_left = np.ones(len(grouping.labels), dtype=bool)
    for batch in batches:
        is_left[batch.members] = False
    warned = _warnings_of(batches)
    fits, errors = _fit_each(call, grouping, np.flatnonzero(is_left), warned)
    failed = dict(zip(grouping.labels.take(list(errors)), map(_message, errors.values()), strict=True))
    if len(errors) == len(grouping.labels):
        raise _nothing_fitted(failed, errors[0]) from errors[0]

    groups = np.delete(np.arange(len(grouping.labels)), list(errors))
    result = GroupFits(call, keys, key_state, grouping, groups, _members(groups, fits, batches), failed)
    warn(_notes_on_whole(grouping, failed))
    _sum_up(warned, grouping.labels)
    return result


def _fit_each(
    call: Call, grouping: RowGroups, groups: Array, warned: Warned
) -> tuple[dict[int, Fit], dict[int, Exception]]:
    """Return the ordinary fits of these groups and the errors of those that have none, and add to `warned`."""
    fits: dict[int, Fit] = {}
    errors: dict[int, Exception] = {}
    may_be_the_call = len(groups) == len(grouping.labels)  # until some group has a fit
    cleared = set()  # the messages that have been found to be the groups' own
    labelled = zip(groups.tolist(), grouping.labels.take(groups), strict=True)
    for group, label in progress(labelled, "Fitting groups", len(groups)):
        outcome, given = call.attempt(grouping.rows(group), label)
        if isinstance(outcome, Fit):
            fits[group], may_be_the_call = outcome, False
            for warning in given:
                warned.setdefault(type(warning), {}).setdefault(group, []).append(str(warning))
            continue
        if may_be_the_call and str(outcome) not in cleared and call.is_at_fault(outcome, label):
            raise outcome
        cleared.add(str(outcome))
        errors[group] = outcome.with_traceback(None) if errors else outcome  # a traceback holds all the fit's arrays
    return fits, errors


def _message(error: Exception) -> str:
    return str(error) if isinstance(error, ModelError) else f"{type(error).__name__}: {error}"


def _nothing_fitted(failed: Mapping[Hashable, str], first: Exception) -> ModelError:
    label, message = next(iter(failed.items()))
    kind = type(first) if isinstance(first, ModelError) else FitError
    return kind(f"no group could be fitted. For {label!r}: {message}")


def _members(groups: Array, fits: Mapping[int, Fit], batches: Sequence[Batch]) -> Members:
    """Return the members, numbered by their places among the `groups` that have a fit."""
    if groups[-1] == len(groups) - 1:
        return Members(len(groups), fits, batches)
    place = np.zeros(groups[-1] + 1, dtype=np.intp)
    place[groups] = np.arange(len(groups))
    renumbered = [
        replace(
            batch,
            members=place[batch.members],
            own_notes={int(place[group]): notes for group, notes in batch.own_notes.items()},
        )
        for batch in batches
    ]
    return Members(len(groups), {int(place[group]): fit for group, fit in fits.items()}, renumbered)


# Warnings.


def _warnings_of(batches: Sequence[Batch]) -> Warned:
    """Return the warnings that the members of the batches would have given as separate fits."""
    warned: Warned = {}

    def add(note: Note, groups: list[int]) -> None:
        for group in groups:
            warned.setdefault(WARNINGS[note.warning or ""], {}).setdefault(group, []).append(note.text)

    for batch in batches:
        for note in batch.shared_notes:
            if note.warning:
                add(note, batch.members.tolist())
        for group, notes in batch.own_notes.items():
            for note in notes:
                if note.warning:
                    add(note, [group])
    return warned


def _notes_on_whole(grouping: RowGroups, failed: Mapping[Hashable, str]) -> list[Note]:
    if not failed:
        return []
    label, message = next(iter(failed.items()))
    text = (
        f"{len(failed):,} of {counted(len(grouping.labels), 'group')} could not be fitted; the messages are in "
        f".failed. For {label!r}: {message}"
    )
    return [Note(text, "model")]


def _sum_up(warned: Warned, labels: pd.Index) -> None:
    """Give one warning of each class, which counts the groups and quotes the first."""
    key_of = {kind: key for key, kind in WARNINGS.items()}
    for kind, by_group in warned.items():
        groups = sorted(by_group)
        named = [repr(label) for label in labels.take(groups)]
        quoted = " ".join(dict.fromkeys(by_group[groups[0]]))
        text = f"In {len(groups):,} of {counted(len(labels), 'group')} ({listing(named, LABELS_SHOWN)})"
        if all(texts == by_group[groups[0]] for texts in by_group.values()):
            text += f": {quoted}"
        else:
            text += f" there are warnings; see .notes for all of them. For {named[0]}: {quoted}"
        if kind in key_of:
            warn([Note(text, key_of[kind])])
        else:
            warnings.warn(text, kind, stacklevel=4)
