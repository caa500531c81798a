"""`Fit.marginal_effects`: the slope of the prediction, or its change between levels, averaged over the data's rows."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, agree, closest, counted, joined, listing
from lsmodels.design.predictor_fold import fold_predictors
from lsmodels.design.predictor_rows import PredictorRows, Predictors
from lsmodels.design.predictor_summary import PredictorColumn, PredictorSummary
from lsmodels.errors import FitError, ModelError
from lsmodels.fit.coefficients import check_level
from lsmodels.fit.contract.abilities import LONG_TERM, HasCovariance
from lsmodels.fit.contract.classes import copies_of
from lsmodels.fit.contract.outcomes import Outcomes
from lsmodels.fit.contract.own_span import HasOwnSpan
from lsmodels.fit.derived.grid import (
    At,
    Axis,
    Names,
    chosen_axes,
    crossed,
    listed,
    predictor_names,
    predictors_of,
)
from lsmodels.fit.derived.means import MOST_NAMED
from lsmodels.fit.derived.responses import Probe, needs_differences, probe_sums
from lsmodels.fit.derived.subgroups import Subgroup, SubgroupSums, merge_sums, split_rows
from lsmodels.fit.derived.table import Quantities, check_room, estimate_table, wald_estimates
from lsmodels.formula.functions.names import canonical
from lsmodels.formula.operators import COMPARING
from lsmodels.formula.parser import parse_expression
from lsmodels.inference import row_slopes
from lsmodels.inference.conditioning import MOST_DIGITS
from lsmodels.report.estimate_subject import Subject
from lsmodels.report.estimates import EstimateTable

SLOPE = "dY/dX"  # what the column `contrast` has for a slope, as in R's marginaleffects
_JUMPING = {*COMPARING, "%%", "%/%", "%in%", "round", "floor", "ceiling", "trunc", "sign", "cut", "as.integer"}


class _Effect(NamedTuple):
    """One row of the table: the sum of a probe, less that of the `reference` probe for a change between levels."""

    term: str
    contrast: str
    probe: int
    reference: int | None = None


@dataclass(frozen=True, eq=False)
class _BlockSums:
    """Called with a block of rows, this gives the probes' sums in each of its subgroups, at each setting of `at=`."""

    outcomes: Outcomes
    probes: Sequence[Probe]
    at: Sequence[Axis]
    by: Sequence[str]
    counts_copies: bool  # whether a row counts as often as its weight says

    def __call__(self, rows: PredictorRows, scratch: Array | None) -> SubgroupSums:
        subgroups = {}
        for labels, values, part in split_rows(rows, self.by):
            copies = self._copies(part)
            sums = np.array([self._at(row, part, scratch) for row in crossed(self.at)])
            subgroups[labels] = Subgroup(values, part.count if copies is None else round(copies.sum()), sums)
        return subgroups

    def _copies(self, rows: PredictorRows) -> Array | None:
        return rows.weights if self.counts_copies else None

    def _at(self, positions: Array, rows: PredictorRows, scratch: Array | None) -> Array:
        for axis, position in zip(self.at, positions, strict=True):
            rows = rows.with_value(axis.name, axis.values.take(np.array([position])))
        functions, error_model, copies = self.outcomes.functions, self.outcomes.error_model, self._copies(rows)
        return np.array([probe_sums(each, error_model, self.probes, rows, scratch, copies) for each in functions])


def marginal_effects(result: HasCovariance, of: Names, by: Names, at: At, level: float) -> EstimateTable:
    """Return the table of `Fit.marginal_effects`."""
    check_level(level)
    design = result.rows("marginal_effects")
    predictors, summary = predictors_of(result, "marginal_effects")
    names, notes = _chosen_predictors(predictors, summary, of)
    at_axes = list(chosen_axes(predictors, summary, at).values())
    by_names = _subgroup_columns(result, predictors, by, at_axes)
    probes, effects = _plan(predictors, [summary.columns[name] for name in names])
    outcomes = result.outcomes_of_effects() if isinstance(result, HasOwnSpan) else result.outcomes(on_link=False)
    check_room(len(probes) * len(crossed(at_axes)) * len(outcomes.functions), result, "effects")

    portable = outcomes._replace(without_effects=None)  # which may hold the rows
    sums = _BlockSums(portable, probes, at_axes, by_names, counts_copies=copies_of(result) is not None)
    subgroups = sorted(fold_predictors(design, predictors, sums, merge_sums, by_names).values(), key=Subgroup.order)
    if not subgroups:
        raise FitError(f"a value of {joined(by_names, last='or')} is missing in every row that the fit used")
    averages = np.concatenate([subgroup.sums / subgroup.rows for subgroup in subgroups])
    quantities = _quantities(outcomes, effects, averages, result.gradient_width)
    is_numerical = [
        needs_differences(each, predictors, probes[effect.probe]) for each in outcomes.functions for effect in effects
    ]
    most_digits = np.where(np.repeat(is_numerical, len(averages)), row_slopes.DIGITS, MOST_DIGITS)
    estimates = wald_estimates(result, quantities._replace(most_digits=most_digits), level)

    labels = outcomes.labelled(_labels(effects, subgroups, by_names, at_axes), len(effects) * len(averages))
    notes += _jump_notes(predictors, [probe.name for probe in probes if probe.level is None])
    notes += _undefined_notes(np.array(labels[0][1])[np.isnan(estimates.estimate)].tolist())
    heading = [
        f"Average marginal effects on {outcomes.quantity}, with {100 * level:g}% intervals",
        *_description(result, sum(subgroup.rows for subgroup in subgroups), by_names, at_axes),
        *outcomes.remarks,
    ]
    subject = Subject("effects", f"Average effect on {outcomes.quantity}", of=("term", "contrast"))
    return estimate_table(result, estimates, labels, heading, notes, subject)


def _quantities(outcomes: Outcomes, effects: Sequence[_Effect], averages: Array, size: int) -> Quantities:
    """Return the effects in the table's order: by outcome, then by effect, and then by subgroup and setting.

    The axes of `averages` are the subgroups with their settings, the outcomes, the probes, and value and gradient.
    """
    values, gradients = [], []
    for position in range(len(outcomes.functions)):
        by_probe = averages[:, position]
        for effect in effects:
            own = by_probe[:, effect.probe]
            if effect.reference is not None:
                own = own - by_probe[:, effect.reference]
            values.append(own[:, 0])
            gradients.append(outcomes.among_all(position, own[:, 1:], size))
    if outcomes.without_effects is None:
        return Quantities(np.concatenate(values), np.vstack(gradients))
    by_coefficients, further_errors = outcomes.without_effects(np.vstack(gradients))
    return Quantities(np.concatenate(values), by_coefficients, further_error=further_errors)


def _labels(
    effects: Sequence[_Effect], subgroups: Sequence[Subgroup], by: Sequence[str], at: Sequence[Axis]
) -> list[tuple[str, Sequence[object]]]:
    """Return the columns that label one outcome's rows."""
    rows = list(itertools.product(effects, subgroups, crossed(at)))
    labels: list[tuple[str, Sequence[object]]] = [
        ("term", [effect.term for effect, _, _ in rows]),
        ("contrast", [effect.contrast for effect, _, _ in rows]),
    ]
    labels += [(name, [subgroup.values[k].shown for _, subgroup, _ in rows]) for k, name in enumerate(by)]
    labels += [(axis.name, [axis.shown[setting[k]] for _, _, setting in rows]) for k, axis in enumerate(at)]
    return labels


def _undefined_notes(terms: Sequence[str]) -> list[str]:
    if not terms:
        return []
    return [
        f"Some effects of {joined(list(dict.fromkeys(terms)))} can't be estimated, and are NaN. Either they take a "
        "combination of the predictors on which the data says nothing, such as an empty cell, or the slope is infinite "
        "in some row, as that of sqrt(x) is at 0. Choose other rows with by=, or other values with at=."
    ]


def _chosen_predictors(predictors: Predictors, summary: PredictorSummary, of: Names) -> tuple[list[str], list[str]]:
    """Return those that the user named, or else all but offsets and long factors; and a note on the latter."""
    names, notes = predictor_names(predictors, of, "of"), []
    if of is None:
        names = predictors.with_effects
        if long := [name for name in names if len(summary.columns[name].labels) > LONG_TERM + 1]:
            names = [name for name in names if name not in long]
            notes.append(f"The effects of {joined(long)} are left out, since the levels are many; ask for them by of=.")
    if not names:
        raise FitError(" ".join(["there is no predictor to give the effect of.", *notes]).removesuffix("."))
    return names, notes


def _subgroup_columns(result: HasCovariance, predictors: Predictors, by: Names, at: Sequence[Axis]) -> list[str]:
    """Return the columns of `by=`, which needn't be predictors."""
    table = result.request("marginal_effects").table()
    names = []
    for name in listed(by, "by"):
        if name in table:
            names.append(name)
        elif near := closest(name, table.column_positions) if name.isidentifier() else None:
            raise ModelError(f"by= names {name!r}, which is not a column of the data; did you mean {near!r}?")
        else:
            names += predictor_names(predictors, name, "by")
    # A column that at= sets has no subgroups left, and gets its own column of the table anyway.
    return [name for name in dict.fromkeys(names) if name not in {axis.name for axis in at}]


def _plan(predictors: Predictors, columns: Sequence[PredictorColumn]) -> tuple[list[Probe], list[_Effect]]:
    """Return the probes to make, and the effects that follow. A factor, a logical or a 0/1 column has changes."""
    probes: list[Probe] = []
    effects = []
    for column in columns:
        name, labels, first = column.name, column.labels, len(probes)
        if not np.isnan(column.mean) and name not in predictors.made_factors and labels != ("0", "1"):
            probes.append(Probe(name, spread=column.sd))
            effects.append(_Effect(name, SLOPE, first))
            continue
        reference, levels = _reference_level(predictors, column), column.levels()
        probes += [Probe(name, levels.take(np.array([position]))) for position in range(len(labels))]
        for position, label in enumerate(labels):
            if position != reference:
                effects.append(_Effect(name, f"{label} - {labels[reference]}", first + position, first + reference))
    if not effects:
        names = [column.name for column in columns]
        raise FitError(f"{joined(names)} {agree(names, 'has')} only one level in the rows used, and so no effect")
    return probes, effects


def _reference_level(predictors: Predictors, column: PredictorColumn) -> int:
    """Return the level that the coefficients are measured from, as after `relevel`; or else the first."""
    for term in predictors.terms_with[column.name]:
        for coded in term.variables:
            variable = predictors.variable(coded.label)
            if predictors.in_code(variable.code) != [column.name] or coded.reference is None or not variable.levels:
                continue
            if set(variable.levels.labels) == set(column.labels):
                return column.labels.index(variable.levels.labels[coded.reference])
    return 0


def _jump_notes(predictors: Predictors, names: Sequence[str]) -> list[str]:
    """Return a note for each predictor whose slope misses part of its effect."""
    notes = []
    factors = {variable.code for variable in (*predictors.recipe.variables, *predictors.groups) if variable.levels}
    for name in names:
        jumping = [code for code in sorted(predictors.codes_with[name]) if code in factors or _may_jump(code, name)]
        if jumping:
            notes.append(
                f"The slope of {name} leaves out any jumps of {joined(jumping)}. For the whole change between two "
                f'values, use pairs("{name}", at={{"{name}": [...]}}).'
            )
    return notes


def _may_jump(code: str, name: str) -> bool:
    operations = (node for node in parse_expression(code).walk() if node.kind in ("call", "binary"))
    return any(canonical(node.value) in _JUMPING and name in node.names() for node in operations)


def _description(result: HasCovariance, rows: int, by: Sequence[str], at: Sequence[Axis]) -> list[str]:
    line = f"Averaged over {counted(rows, 'row')}"
    if copies_of(result) is not None:
        line = f"Averaged over {counted(rows, 'case')}, as the weights count them"
    elif result.row_counts.weighted:
        line += ", each counting once whatever its weight"
    if by:
        line += f", within each {' and '.join(by)}"
    lines = [line]
    if at:
        lines.append(f"Set in every row: {listing([axis.name for axis in at], MOST_NAMED)}; other columns as observed")
    return lines
