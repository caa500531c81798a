"""The choice of a model's arguments from a grid, with nested resampling for an honest error."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lsmodels.common import Array, check_choice
from lsmodels.errors import ModelError
from lsmodels.models.shared.fit import Fit
from lsmodels.models.shared.model import check_level, emit_warnings, warn
from lsmodels.models.shared.summaries import heading
from lsmodels.notes import Note
from lsmodels.report import numbers
from lsmodels.report.document import Printable, Report
from lsmodels.report.frames import frame_grid
from lsmodels.selection.refitting import Cases
from lsmodels.selection.splits import Scheme
from lsmodels.selection.validation import Validation, compare, held_out, summarise


@dataclass(frozen=True, eq=False, repr=False)
class Tuning(Printable):
    """The result of `tune`."""

    best: Fit  # to all rows
    arguments: dict[str, Any]
    table: pd.DataFrame  # a row for each point of the grid that was tried
    nested: Validation | None  # of the whole procedure, choice included

    @property
    def estimate(self) -> float:
        """The loss to expect on new data. The table's least is too hopeful, having been chosen for being least."""
        return math.nan if self.nested is None else self.nested.estimate

    def _report(self) -> Report:
        lines = ["Chosen: " + ", ".join(f"{name} = {value}" for name, value in self.arguments.items())]
        if self.nested is not None:
            lines.append(f"Mean loss ({self.nested.loss}) by nested cross-validation: {numbers.number(self.estimate)}")
        return Report([[heading(self.best)], frame_grid(self.table), lines])


@dataclass(frozen=True, eq=False)
class _Search:
    models: list[Any]
    scheme: Scheme
    loss: Any
    level: float | None

    def choose(self, design: Any, n_jobs: int) -> tuple[Fit, int, list[dict[str, float]], list[Note]]:
        if self.level is not None:
            return self._by_intervals(design, self.level, n_jobs)
        fits = [model.estimate(design) for model in self.models]
        results, _, notes = compare(fits, self.scheme, self.loss, n_jobs)
        best = int(np.argmin(np.nan_to_num([result.estimate for result in results], nan=math.inf)))
        return fits[best], best, [{"loss": result.estimate, "se": result.se} for result in results], notes

    def _by_intervals(
        self, design: Any, level: float, n_jobs: int
    ) -> tuple[Fit, int, list[dict[str, float]], list[Note]]:
        """Algorithm 7.7 of Weihs et al.: go on until a model is no better than the last in coverage and in length.

        Of those tried, the best is the one with the shortest intervals among those that miss the level by no more than
        chance would, or else the one that misses least.
        """
        fits, rows, notes, misses = [], [], [], []
        for model in self.models:
            fits.append(model.estimate(design))
            fits[-1]._noise()
            units = Cases(fits[-1], "tune")
            parts, more = held_out(units, self.scheme.splits(units), n_jobs, level=level)
            y = units.observed[np.concatenate([part.units for part in parts])]
            lower, upper = np.vstack([part.bands for part in parts if part.bands is not None]).T
            rows.append(
                {"coverage": float(np.mean((lower <= y) & (y <= upper))), "length": float(np.mean(upper - lower))}
            )
            misses.append(abs(rows[-1]["coverage"] - level))
            notes += more
            if len(rows) > 1 and misses[-2] <= misses[-1] and rows[-2]["length"] <= rows[-1]["length"]:
                break
        allowed = max(2 * math.sqrt(level * (1 - level) / len(units)), min(misses))
        best = min(range(len(rows)), key=lambda at: (misses[at] > allowed, rows[at]["length"]))
        return fits[best], best, rows, notes


def tune(
    fit: Fit,
    grid: Mapping[str, Iterable[Any]],
    *,
    folds: Any = 10,
    outer: int | None = 5,
    criterion: str = "loss",
    level: float = 0.95,
    loss: Any = None,
    stratify: Any = None,
    groups: Any = None,
    seed: int = 0,
    n_jobs: int = 1,
) -> Tuning:
    """Choose a model's arguments by cross-validation. Arguments not listed here are as in `cross_validate`.

    Args:
        grid: The values to try for each argument, as {"size": [1, 2, 4], "decay": [0.001, 0.1]}.
        outer: The folds of an outer cross-validation, in each of which the whole choice is made again. None skips it.
        criterion: "loss"; or "intervals", to go through the grid in order and choose by the coverage and length of
            prediction intervals at `level`, as for the size of a net.
    """
    check_choice("criterion", criterion, ("loss", "intervals"))
    check_level(level)
    units = Cases(fit, "tune", (stratify, groups))
    if not isinstance(grid, Mapping) or not all(
        isinstance(v, Iterable) and not isinstance(v, str) for v in grid.values()
    ):
        raise ModelError('grid must be a dict of lists, such as {"size": [1, 2, 4]}')
    points = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    if not (grid and points):
        raise ModelError("the grid is empty")
    if outer is not None:  # labels must be able to follow the rows into the outer splits
        folds, stratify, groups = (units.as_series(key) for key in (folds, stratify, groups))
    scheme = Scheme(folds, stratify=stratify, groups=groups, seed=seed)
    search = _Search(
        [fit._model.changed(point) for point in points], scheme, loss, level if criterion == "intervals" else None
    )
    best, at, rows, notes = search.choose(units.design, n_jobs)
    nested = None
    if outer is not None:

        def refit(train: Array) -> Fit:
            return search.choose(units.design_of(train), 1)[0]

        splits = (outside := replace(scheme, folds=outer)).splits(units)
        parts, more = held_out(units, splits, n_jobs, refit)
        nested, notes = summarise(units, outside, splits, parts, more, loss), notes + more
    warn(dict.fromkeys(notes))
    note = Note(
        f"{', '.join(grid)} was chosen by cross-validation on these rows; tests and intervals ignore that choice."
    )
    table = pd.DataFrame([point | row for point, row in zip(points, rows, strict=False)])
    return Tuning(emit_warnings(replace(best, _notes=(*best._notes, note))), points[at], table, nested)
