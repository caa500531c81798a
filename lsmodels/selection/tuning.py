"""The choice of a model's arguments from a grid, with nested resampling for an honest error."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, NamedTuple

import numpy as np
import pandas as pd

from lsmodels.common import Array, agree, check_choice, joined
from lsmodels.design.interface import Design
from lsmodels.design.request import PerRow
from lsmodels.errors import ModelError
from lsmodels.fit.coefficients import check_level
from lsmodels.fit.contract.abilities import HasNormalNoise, require
from lsmodels.fit.contract.choice import Choice
from lsmodels.fit.contract.model import Model
from lsmodels.fit.contract.result import Result
from lsmodels.fit.facade import FitT, new_fit, result_of
from lsmodels.notes import Note, warn
from lsmodels.report import numbers
from lsmodels.report.document import Printable, Report
from lsmodels.report.frames import frame_grid
from lsmodels.selection.held_out import by_refitting
from lsmodels.selection.losses import LossArgument, choose_loss
from lsmodels.selection.procedure import OutcomeOfProcedure, Procedure, earlier_choice_notes
from lsmodels.selection.refitting import Cases, checked_result
from lsmodels.selection.splits import Folds, Scheme
from lsmodels.selection.validation import Validation, score, score_name, validate_together

CHANCE_MISS = 2  # standard errors of a share, by which coverage may miss its level through chance alone
CHOSEN_BY_TUNE = Choice(
    what="The options were chosen by ls.tune",
    remedy="To repeat the choice in each split, validate the result of ls.tune itself, and not its best fit.",
)


@dataclass(frozen=True, eq=False, repr=False)
class Tuning(Printable, OutcomeOfProcedure, Generic[FitT]):
    """The result of `tune`. Print it for the score of each point of the grid, and the choice.

    Attributes:
        best: The model with the chosen arguments, fitted to all rows.
        arguments: The chosen value of each argument in the grid.
        table: A row for each point of the grid that was tried, with its loss or AUC and the standard error; or for
            `criterion="intervals"` with the coverage and mean length of its intervals.
        nested: The outer cross-validation of the whole procedure, choice included; None with `outer=None`.
    """

    best: FitT
    arguments: dict[str, Any]
    table: pd.DataFrame
    nested: Validation | None
    _search: "_GridSearch | None" = None

    def _with_procedure(self) -> Result:
        return result_of(self.best).changed(choice=CHOSEN_BY_TUNE._replace(procedure=self._search))

    def __getstate__(self) -> dict[str, object]:
        """Leave out a search whose loss is the user's own function, which may not pickle."""
        has_function = self._search is not None and callable(self._search.loss)
        return vars(self) | {"_search": None} if has_function else vars(self)

    @property
    def estimate(self) -> float:
        """The loss, or AUC, to expect on new data, from the outer cross-validation; NaN with `outer=None`.

        Report this one: the best score in `table` is too optimistic, because it was chosen for being the best.
        """
        return math.nan if self.nested is None else self.nested.estimate

    def _report(self) -> Report:
        lines = ["Chosen: " + ", ".join(f"{name} = {value}" for name, value in self.arguments.items())]
        if self.nested is not None:
            lines.append(f"{score_name(self.nested)} by nested cross-validation: {numbers.number(self.estimate)}")
        return Report([[result_of(self.best).heading], frame_grid(self.table), lines])


class _Winner(NamedTuple):
    best: Result
    position: int  # of the best in the grid
    scores: list[dict[str, float]]  # of each point that was tried
    notes: list[Note]


@dataclass(frozen=True, eq=False)
class _GridSearch(Procedure):
    models: Sequence["Model[Any, Result]"]  # one for each point of the grid
    scheme: Scheme
    loss: LossArgument
    level: float | None  # of the intervals to choose by; None to choose by the loss
    start_notes: Sequence[Note]  # on a fit whose terms or other options were chosen by these rows before

    def cases(self, result: Result) -> Cases:
        return Cases(result, "tune", keys=(self.scheme.stratify, self.scheme.groups))

    def repeat(self, cases: Cases, training: Array) -> Result:
        return replace(self, scheme=self.scheme.on_cases(cases, training)).choose(cases.design_of(training), 1).best

    @property
    def notes(self) -> list[Note]:
        return [Note("The tuning was repeated in each split."), *self.start_notes]

    def choose(self, design: Design, n_jobs: int) -> _Winner:
        if self.level is not None:
            return self._by_intervals(design, self.level, n_jobs)
        results = [model.estimate(design) for model in self.models]
        validated = validate_together(results, self.scheme, self.loss, n_jobs)
        column = validated.validations[0].loss if validated.validations[0].larger_is_better else "loss"
        scores = [{column: validation.estimate, "se": validation.se} for validation in validated.validations]
        return _Winner(results[validated.best], validated.best, scores, validated.notes)

    def _by_intervals(self, design: Design, level: float, n_jobs: int) -> _Winner:
        """Follow algorithm 7.7 of Weihs et al.: go on until a model is no better than the last in coverage and length.

        Of those tried, the best is the one with the shortest intervals among those that miss the level by no more than
        chance would, or else the one that misses least.
        """
        results, coverages, lengths, misses, notes = [], [], [], [], []
        for model in self.models:
            results.append(model.estimate(design))
            require(results[-1], HasNormalNoise).noise_sd()  # a model without intervals is refused before any refit
            cases = Cases(results[-1], "tune")
            held = by_refitting(cases, self.scheme.splits(cases), n_jobs, level=level)
            y = cases.observed[np.concatenate([part.cases for part in held.by_split])]
            lower, upper = np.vstack([part.bands for part in held.by_split if part.bands is not None]).T
            coverages.append(float(np.mean((lower <= y) & (y <= upper))))
            lengths.append(float(np.mean(upper - lower)))
            misses.append(abs(coverages[-1] - level))
            notes += held.notes
            if len(results) > 1 and misses[-2] <= misses[-1] and lengths[-2] <= lengths[-1]:
                break
        allowed = max(CHANCE_MISS * math.sqrt(level * (1 - level) / len(cases)), min(misses))
        best = min(range(len(results)), key=lambda position: (misses[position] > allowed, lengths[position]))
        scores = [{"coverage": coverage, "length": length} for coverage, length in zip(coverages, lengths, strict=True)]
        return _Winner(results[best], best, scores, notes)


def _points(grid: Mapping[str, Iterable[object]]) -> list[dict[str, object]]:
    """Return every combination of the grid's values."""
    if not isinstance(grid, Mapping) or any(isinstance(v, str) or not isinstance(v, Iterable) for v in grid.values()):
        raise ModelError('grid must be a dict of lists, such as {"size": [1, 2, 4]}')
    points = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    if not (grid and points):
        raise ModelError("the grid is empty; give at least one value for each argument")
    return points


def tune(
    fit: FitT,
    grid: Mapping[str, Iterable[object]],
    *,
    folds: Folds = 10,
    outer: int | None = 5,
    criterion: str = "loss",
    level: float = 0.95,
    loss: LossArgument = None,
    stratify: bool | PerRow = None,
    groups: PerRow = None,
    seed: int = 0,
    n_jobs: int = 1,
) -> Tuning[FitT]:
    """Choose a model's arguments, such as a penalty or the size of a net, by cross-validation.

    Returns a `Tuning`, with the `best` fit and an `estimate` of its loss on new data that allows for the choice.

    Args:
        fit: The model to tune. Its arguments that are not in the grid stay as they are.
        grid: The values to try for each argument, as {"size": [1, 2, 4], "decay": [0.001, 0.1]}. Every combination
            is tried.
        folds: As in `cross_validate`.
        outer: The number of folds of an outer cross-validation, in each of which the whole choice is made again.
            None skips it, and is that many times quicker.
        criterion: "loss"; or "intervals", to go through the grid in order and choose by the coverage and length of
            prediction intervals, as for the size of a net.
        level: The confidence level of those prediction intervals.
        loss, stratify, groups, seed, n_jobs: As in `cross_validate`.

    Example:
        >>> fit = ls.ridge("mpg ~ .", ls.dataset("mtcars"), penalty=1)
        >>> tuning = ls.tune(fit, {"penalty": [0.1, 10, 1000]}, folds=5)
        >>> tuning.arguments, round(tuning.estimate, 1)
        ({'penalty': 10}, 8.1)
    """
    check_choice("criterion", criterion, ("loss", "intervals"))
    check_level(level)
    first, points = checked_result(fit, "tune"), _points(grid)
    search = _GridSearch(
        models=[first.model.changed(point) for point in points],
        scheme=Scheme(folds, stratify=stratify, groups=groups, seed=seed),
        loss=loss,
        level=level if criterion == "intervals" else None,
        start_notes=earlier_choice_notes(first),
    )
    cases = search.cases(first)
    winner = search.choose(cases.design, n_jobs)

    nested, notes = None, winner.notes
    if outer is not None:
        outer_scheme = replace(search.scheme, folds=outer, argument="outer")
        splits = outer_scheme.splits(cases)
        held = by_refitting(cases, splits, n_jobs, refit=partial(search.repeat, cases))
        held = held._replace(notes=[*held.notes, *search.start_notes])
        nested, outer_notes = score(cases, outer_scheme, splits, held, choose_loss(loss, cases))
        notes = notes + outer_notes
    warn(dict.fromkeys(notes))
    text = (
        f"{joined(list(grid))} {agree(grid, 'was')} chosen by cross-validation on these rows; tests and intervals "
        "ignore that choice."
    )
    best = winner.best.changed(notes=(*winner.best.notes, Note(text, about_tests=True)), choice=CHOSEN_BY_TUNE)
    return Tuning(
        best=new_fit(best, type(fit)),
        arguments=points[winner.position],
        table=pd.DataFrame([point | scores for point, scores in zip(points, winner.scores, strict=False)]),
        nested=nested,
        _search=search,
    )
