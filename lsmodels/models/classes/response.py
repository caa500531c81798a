"""The response of `multinom` and `polr`: its classes and their cases, and the notes on what those can't support."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, agree, counted, joined
from lsmodels.design.build import FormulaDesign
from lsmodels.errors import DataError
from lsmodels.fit.contract.classes import ClassErrors, ClassFunction
from lsmodels.fit.contract.layout import Layout
from lsmodels.models.likelihood.refits import LikelihoodRefits
from lsmodels.models.separation import meaningless_estimates
from lsmodels.notes import Note
from lsmodels.solvers.likelihood.classes import ClassCoding, case_weights
from lsmodels.solvers.likelihood.newton import UNSEEN_GAIN
from lsmodels.solvers.likelihood.problem import with_weight
from lsmodels.solvers.rows import Block

WHOLE_TOLERANCE = 1e-9  # relative; a weight that was computed, as from a share and a total, is still a whole number
TOLD_EXACTLY = 1e-2  # cases that a class's probabilities may miss by in all; any overlap would cost about a whole one
MOST_TERMS_TRIED = 20  # in the search for those that complete separation needs, at a refit each


class _CaseCounts(NamedTuple):
    cases: Array  # of each level
    rows: int  # that have any
    weight: float
    offset: float  # its sum over the cases
    negative: int  # counts
    fractional: int  # weights


class ClassResponse(NamedTuple):
    """The classes that have any cases."""

    labels: tuple[str, ...]
    coding: ClassCoding
    totals: Array  # the cases of each
    rows: int  # that have any cases
    copies: int | None  # as in `HasCaseWeights`
    mean_offset: float
    notes: list[Note]

    @property
    def cases(self) -> float:
        return float(self.totals.sum())

    @property
    def nobs(self) -> int:
        return whole_cases(self.cases)


def whole_cases(cases: float) -> int:
    """Return the number of observations that a sum of weights stands for."""
    return max(round(cases), 1)


def read_classes(design: FormulaDesign) -> ClassResponse:
    """Count the cases of each class, and refuse a response that isn't at least two classes."""
    response = design.recipe.response
    levels = response.levels.labels if response.levels else _column_labels(response.columns)
    every_level = ClassCoding(np.arange(len(levels)))

    def reduce(block: Block) -> _CaseCounts:
        block = with_weight(block)
        weights = np.ones(len(block.y)) if block.weights is None else block.weights
        by_row = weights if block.y.ndim == 1 else weights * block.y.sum(axis=1)
        return _CaseCounts(
            cases=np.bincount(every_level.codes(block), weights, len(levels))
            if block.y.ndim == 1
            else weights @ block.y,
            rows=int(np.count_nonzero(by_row)),
            weight=weights[by_row > 0].sum(),
            offset=float(by_row @ block.offset) if block.offset is not None and block.offset.ndim == 1 else 0.0,
            negative=int((block.y < 0).sum()),
            fractional=int((np.abs(weights - weights.round()) > WHOLE_TOLERANCE * weights).sum()),
        )

    tally = design.fold(reduce)
    if tally.negative:
        raise DataError(
            f"the columns of {response.label} must be counts, but have {counted(tally.negative, 'value')} below 0"
        )
    has_cases = tally.cases > 0
    labels = tuple(label for label, present in zip(levels, has_cases, strict=True) if present)
    if len(labels) < 2:
        found = f"only {labels[0]!r}" if labels else "none"
        raise DataError(f"the response {response.label} needs cases of two classes or more, but has {found}")

    notes = []
    if empty := [repr(label) for label in levels if label not in labels]:
        notes.append(
            Note(
                f"No case has {joined(empty, last='or')} as its {response.label}, so the model leaves "
                f"{agree(empty, 'that class', 'those classes')} out.",
                "model",
            )
        )
    if tally.fractional:
        text = (
            f"The weights aren't whole numbers, yet the default standard errors and tests take them for "
            f'{tally.cases.sum():,.6g} cases. For sampling weights use with_vcov("HC0").'
        )
        notes.append(Note(text))
    return ClassResponse(
        labels=labels,
        coding=ClassCoding(np.where(has_cases, np.cumsum(has_cases) - 1, -1)),
        totals=tally.cases[has_cases],
        rows=tally.rows,
        copies=round(tally.weight) if design.row_counts.weighted and not tally.fractional else None,
        mean_offset=float(tally.offset / tally.cases.sum()),
        notes=notes,
    )


def _column_labels(names: Sequence[str]) -> tuple[str, ...]:
    """Return the names of a matrix's columns or, unless each has its own, their numbers."""
    if all(names) and len(set(names)) == len(names):
        return tuple(names)
    return tuple(str(number) for number in range(1, len(names) + 1))


def separation_note(refits: LikelihoodRefits, layout: Layout, function: ClassFunction, errors: ClassErrors) -> Note:
    """Return the note on estimates that run off, which in these models they do only where some terms separate."""

    def misses(block: Block) -> Array:
        block = with_weight(block)
        cases = case_weights(block)
        sizes = np.abs(errors.residual(function, block))
        total: Array = sizes.sum(axis=0) if cases is None else cases @ sizes
        return total

    maximum = refits.maximum
    least_case = min(maximum.likelihood.coordinates.weight / refits.rows.shape[0], 1.0)
    is_told = refits.rows.fold(misses) < TOLD_EXACTLY * least_case
    columns = maximum.undetermined
    terms = [term for term in layout.terms if np.isin(term.columns, columns).any()]
    terms = [term for term in terms if term.variables] or terms
    if is_told.all() and len(terms) <= MOST_TERMS_TRIED:  # any term can then join in a little, though it isn't needed
        used, floor = layout.columns, maximum.loglik - UNSEEN_GAIN * maximum.likelihood.coordinates.weight
        for term in reversed(terms.copy()):
            without = np.setdiff1d(used, term.columns)
            if len(terms) > 1 and refits.on_columns(without).loglik >= floor:
                used = without
                terms.remove(term)

    if is_told.all():
        extent, finding = "Complete", "the class of every row is predicted perfectly"
    elif is_told.any():
        told = joined([repr(label) for label, exact in zip(layout.outputs, is_told, strict=True) if exact])
        extent, finding = "Partial", f"the predictors distinguish the rows of {told} perfectly from all others"
    else:
        extent, finding = "Partial", "in some rows a class is ruled out, as when a level has no case of it"
    text = (
        f"{extent} separation by {joined([term.label for term in terms]) or 'the offset'}: {finding}. "
        f"{meaningless_estimates(layout.names_at(columns), 'infinite or undetermined')}. Drop the terms that separate, "
        "or merge levels or classes."
    )
    return Note(text, "separation", about_tests=True)


def scarcity_note(scarcity: str, slopes: int) -> Note:
    """Return the note that the data is too thin for the large-sample theory behind the tests."""
    text = f"With {scarcity} for {counted(slopes, 'slope')}, p-values may be too small; drop terms, or merge classes."
    return Note(text, about_tests=True)
