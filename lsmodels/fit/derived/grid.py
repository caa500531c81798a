"""The reference grid: the values that each predictor takes in a marginal mean.

The conventions are those of emmeans (Searle, Speed and Milliken 1980; Lenth 2016). A discrete predictor takes each of
its levels, and any other its mean, unless `at=` gives values. The *focal* predictors, those of `of=` and `by=`, tell
the means apart. The others are averaged over, or held fixed if they have just one value. An offset stands at its
own mean, unless one of its columns is in use besides.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from lsmodels.common import Array, closest, joined, lazy, listing
from lsmodels.design.data.column_kinds import DURATION, FACTOR, LOGICAL, NUMBER, is_date, plural, zone_of
from lsmodels.design.data.columns import VECTOR_TYPES
from lsmodels.design.data.table import Table
from lsmodels.design.predictor_rows import DataColumn, Predictors
from lsmodels.design.predictor_summary import PredictorColumn, PredictorSummary
from lsmodels.errors import FitError, ModelError
from lsmodels.fit.contract.result import Result
from lsmodels.formula.values import Factor, Logical, level_label, numeric
from lsmodels.report import numbers

Names: TypeAlias = str | Sequence[str] | None
At: TypeAlias = Mapping[str, object] | None


@dataclass(frozen=True, eq=False)
class Axis:
    """The values that one predictor takes."""

    column: PredictorColumn
    values: DataColumn
    levels: Array | None  # where each value stands among the column's levels; None unless all are levels
    is_chosen: bool = False  # whether the values came from `at=`

    @property
    def name(self) -> str:
        return self.column.name

    @lazy
    def shown(self) -> list[object]:
        """The values as a user would write them: labels, numbers, flags or times."""
        value, kind = self.values.value, self.column.kind
        if isinstance(value, Factor):
            return list(value.text())
        if isinstance(value, Logical):
            return [bool(flag) for flag in value.values]
        if is_date(kind):
            dates = pd.to_datetime(value, unit="D", utc=True).round("ms")
            return list(dates.tz_convert(zone_of(kind)))
        return list(pd.to_timedelta(value, unit="D").round("ms") if kind == DURATION else value.tolist())

    @lazy
    def labels(self) -> list[str]:
        """The values as text."""
        if self.levels is not None:
            return [self.column.labels[level] for level in self.levels]
        return [numbers.number(each, 5) if isinstance(each, float) else level_label(each) for each in self.shown]

    def __len__(self) -> int:
        return len(self.shown)


def predictors_of(result: Result, purpose: str) -> tuple[Predictors, PredictorSummary]:
    """Return the fit's predictors and their summary, or say why `purpose` can't be had."""
    if result.data_predictors is None:
        raise FitError(f"{purpose} needs a fit that was made from a formula; here, use estimate()")
    if result.predictor_summary is None:
        raise FitError(
            f"{purpose} needs the levels and means of the data's columns, and this fit's file doesn't hold them (it "
            "is from an earlier release, or they would have shown labels that the model doesn't); fit the model again"
        )
    return result.data_predictors, result.predictor_summary


def listed(names: Names, argument: str) -> list[str]:
    """Return one name, several or none as a list."""
    given = [] if names is None else [names] if isinstance(names, str) else names
    if not isinstance(given, VECTOR_TYPES) or not all(isinstance(name, str) for name in given):
        raise ModelError(f"{argument}= must be the name of a column or a list of names, not {names!r}")
    return list(given)


def predictor_names(predictors: Predictors, names: Names, argument: str) -> list[str]:
    """Return the predictors that the user named: by their columns, by variables such as "factor(cyl)", or as "a:b"."""
    found = []
    for name in listed(names, argument):
        parts = [name] if _predictor(predictors, name) else re.split(r"[:*+]", name.removeprefix("~"))
        for part in parts:
            predictor = _predictor(predictors, part.strip())
            if predictor is None:
                raise ModelError(_not_a_predictor(predictors, part.strip(), argument))
            found.append(predictor)
    return list(dict.fromkeys(found))


def _predictor(predictors: Predictors, name: str) -> str | None:
    if name in predictors.of_interest:
        return name
    for variable in (*predictors.recipe.variables, *predictors.groups):
        if name in (variable.label, variable.code):
            inside = predictors.in_code(variable.code)
            return inside[0] if len(inside) == 1 and inside[0] in predictors.of_interest else None
    return None


def _not_a_predictor(predictors: Predictors, name: str, argument: str) -> str:
    opening = f"{argument}= names {name!r}, which is not a column that the predictors use"
    if "|" in name:
        return f'{opening}; for R\'s ~ a | b, write "a", by="b"'
    if predictors.recipe.absorbs and any(name == group.label for group in predictors.recipe.groups):
        way_out = f"see absorbed_effects(), or write it as factor({name}) before the '|'"
        return f"{argument}= names {name!r}, whose effects are absorbed; {way_out}"
    if predictors.population and any(name == group.label for group in predictors.recipe.groups):
        return f"{argument}= names {name!r}, whose effects are random; see ranef(), or predict() for its groups"
    if near := closest(name, predictors.of_interest):
        return f"{opening}; did you mean {near!r}?"
    return f"{opening}; those are {listing(predictors.of_interest, 10) or 'none'}"


def chosen_axes(predictors: Predictors, summary: PredictorSummary, at: At) -> dict[str, Axis]:
    """Return the axes that `at=` gives."""
    if not isinstance(at, Mapping | None):
        raise ModelError('at= must be a dict from columns to a value or several, such as {"dose": [1, 2]}')
    axes = {}
    for key, given in (at or {}).items():
        names = predictor_names(predictors, key, "at")
        if len(names) != 1:
            raise ModelError(f"each key of at= must be one column, and {key!r} is not")
        axes[names[0]] = _chosen_axis(predictors, summary.columns[names[0]], given)
    return axes


def _chosen_axis(predictors: Predictors, column: PredictorColumn, given: object) -> Axis:
    name = column.name
    values = list(given) if isinstance(given, VECTOR_TYPES) else [given]
    if not values or any(not pd.api.types.is_scalar(value) or pd.isna(value) for value in values):
        raise ModelError(f"at= needs a value or a list of values for {name}, and none may be missing")
    values = list(dict.fromkeys(values))
    labels = [level_label(bool(value) if column.kind == LOGICAL and value in (0, 1) else value) for value in values]
    labels = [label.removesuffix(" 00:00:00") if is_date(column.kind) else label for label in labels]
    if set(labels) <= set(column.labels):
        levels = np.array([column.labels.index(label) for label in labels])
        return Axis(column, column.levels().take(levels), levels, is_chosen=True)
    if column.kind in (FACTOR, LOGICAL) or name in predictors.made_factors:
        unseen = next(label for label in labels if label not in column.labels)
        raise ModelError(f"at= gives {name} the level {unseen!r}, but its levels are {listing(column.labels, 10)}")
    table = Table(pd.DataFrame({name: values}))
    table.expect({name: column.kind})
    value = table.value(name)
    is_bare_number = is_date(column.kind) and table.kinds[name] == NUMBER
    if isinstance(value, Factor) or is_bare_number or not np.isfinite(numeric(value)).all():
        finite = "finite " if column.kind == NUMBER else ""
        raise ModelError(f"at= must give {finite}{plural(column.kind)} for {name}, not {given!r}")
    return Axis(column, DataColumn(np.asarray(numeric(value))), None, is_chosen=True)


def default_axis(column: PredictorColumn) -> Axis:
    """Return all the levels of a discrete predictor, or the mean of any other."""
    if column.is_discrete:
        return Axis(column, column.levels(), np.arange(len(column.labels)))
    return Axis(column, DataColumn(np.array([column.mean])), None)


def crossed(axes: Sequence[Axis]) -> Array:
    """Return a row for each combination of the axes' values, with the position of each. The first changes fastest."""
    sizes = [len(axis) for axis in axes]
    return np.indices(sizes[::-1]).reshape(len(sizes), math.prod(sizes))[::-1].T


@dataclass(frozen=True, eq=False)
class ReferenceGrid:
    """An axis for every predictor, and which of them are focal."""

    predictors: Predictors
    axes: dict[str, Axis]
    of: list[Axis]
    by: list[Axis]
    held_offsets: dict[str, float]  # those that stand at their own means, by their expressions

    @property
    def focal(self) -> list[Axis]:
        return self.of + self.by

    @property
    def size(self) -> int:
        """The number of means."""
        return math.prod(len(axis) for axis in self.focal)

    @lazy
    def _others(self) -> list[Axis]:
        predictors = self.predictors
        in_offsets = predictors.in_code(*(code for code in predictors.offsets if code not in self.held_offsets))
        axes = (self.axes[name] for name in dict.fromkeys([*predictors.with_effects, *in_offsets]))
        return [axis for axis in axes if axis not in self.focal]

    @property
    def averaged(self) -> list[Axis]:
        return [axis for axis in self._others if len(axis) > 1]

    @property
    def held(self) -> list[Axis]:
        return [axis for axis in self._others if len(axis) == 1]


def reference_grid(result: Result, of: Names, by: Names, at: At, purpose: str) -> ReferenceGrid:
    """Return the grid for the user's arguments. Messages call what it is for `purpose`."""
    predictors, summary = predictors_of(result, purpose)
    if matrices := [name for name, entry in predictors.env.items() if getattr(entry, "ndim", 0) > 1]:
        raise FitError(
            f"{purpose} needs the predictors as columns of the data, and {matrices[0]} is a matrix from env=; "
            "put its columns in the data, and fit again"
        )
    of_names, by_names = predictor_names(predictors, of, "of"), predictor_names(predictors, by, "by")
    if both := [name for name in of_names if name in by_names]:
        raise ModelError(f"{joined(both)} can't be in both of= and by=")
    axes = {name: default_axis(column) for name, column in summary.columns.items()}
    chosen = chosen_axes(predictors, summary, at)
    axes |= chosen
    in_use = {*predictors.with_effects, *of_names, *by_names, *chosen}
    return ReferenceGrid(
        predictors,
        axes,
        of=[axes[name] for name in of_names],
        by=[axes[name] for name in by_names],
        held_offsets={
            code: mean for code, mean in summary.offset_means.items() if in_use.isdisjoint(predictors.in_code(code))
        },
    )


def columns_of(axes: Sequence[Axis], repeat: int = 1) -> dict[str, list[object]]:
    """Return the columns of a table with `repeat` rows for each combination of the axes' values."""
    positions = np.repeat(crossed(axes), repeat, axis=0)
    return {axis.name: [axis.shown[at] for at in own] for axis, own in zip(axes, positions.T, strict=True)}
