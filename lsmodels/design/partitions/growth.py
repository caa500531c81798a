"""A design with more rows, made without reading the old ones again.

The new rows may bring new levels, and so change the columns. On the old rows, each new column is then a linear
combination of the old ones. So a matrix, the recoding, turns what a fit keeps of its old rows into the new columns.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.design.blocks import fill_dense
from lsmodels.design.coding import Term, Variable
from lsmodels.design.data.fingerprint import Fingerprint
from lsmodels.design.data.intake import private_frame
from lsmodels.design.data.passes import Source
from lsmodels.design.data.sources import Concatenation, as_source
from lsmodels.design.interface import Design
from lsmodels.design.level_scan import LevelScan
from lsmodels.design.model_frame import DesignSpec
from lsmodels.design.partitions.design import PartitionedDesign
from lsmodels.design.partitions.survey import PartitionSurvey, survey_partitions
from lsmodels.design.recipe import Recipe, make_recipe
from lsmodels.design.request import Request
from lsmodels.errors import DataError
from lsmodels.formula.values import Factor, Logical, RowValues, as_factor
from lsmodels.solvers.rows import scratch_matrix

MOST_PROBE_ROWS = 200_000  # they make a dense matrix with all of a term's columns, whose memory this bounds
SPARE_PROBE_VALUES = 3  # a numeric variable takes this many more values than it has columns, so a bad recoding shows
# The probes are of about unit size, and these two lie far above the rounding of least squares on them.
WHOLE_NUMBER_TOLERANCE = 1e-9  # an entry this near a whole number is made one, so that dummies are recoded exactly
RECODING_TOLERANCE = 1e-8  # a larger residual means that no combination of the old columns gives a new one


class GrownDesign(NamedTuple):
    """The designs of the added rows and of all rows, both with the new columns."""

    added: PartitionedDesign
    whole: PartitionedDesign
    recoding: Array | None  # old columns by new ones; None if no level is new


def grow(old: Design, spec: DesignSpec, data: object) -> GrownDesign:
    """Return the design of a formula with the user's `data` added to its rows. Its transforms keep what they learnt."""
    assert old.recipe is not None and old.request is not None
    state = old.recipe.transform_state
    new_data = as_source(data) or Concatenation.of(private_frame(data, set(state.kinds or ())))
    request = replace(old.request, data=new_data, transform_state=state, clusters=(), partial=True)
    survey = survey_partitions(request, spec, adding_rows=True)

    scan = replace(
        _with_old_levels(survey, old.recipe),
        rows=old.shape[0] + survey.scan.rows,
        nobs=old.row_counts.nobs + survey.scan.nobs,
        log_weights=old.row_counts.log_weights + survey.scan.log_weights,
        dropped=old.row_counts.dropped + survey.scan.dropped,
    )
    recipe, notes = make_recipe(request, spec, survey.empty_model_frame, scan, survey.reader.transform_state)
    row_counts = replace(
        old.row_counts,
        nobs=scan.nobs,
        dropped=scan.dropped,
        log_weights=scan.log_weights,
        notes=tuple(dict.fromkeys(old.row_counts.notes + notes)),
    )
    added = PartitionedDesign(
        recipe,
        reader=survey.reader,
        rows=survey.scan.rows,
        row_counts=row_counts,
        request=replace(request, fingerprint=survey.fingerprint),
    )

    all_data = Concatenation(Concatenation.of(old.request.data).pieces + Concatenation.of(new_data).pieces)
    fingerprint = _joint_fingerprint(old.request, new_data, survey) if all_data.may_change else None
    whole = replace(added, rows=scan.rows, request=replace(request, data=all_data, fingerprint=fingerprint))
    return GrownDesign(added, whole, _recoding(old.recipe, recipe))


def _with_old_levels(survey: PartitionSurvey, old: Recipe) -> LevelScan:
    """Return the scan of the new rows, in which each level that the fit has counts once more, so that it stays."""
    model_frame, scan = survey.empty_model_frame, survey.scan
    response_counts = _counts_with_old_levels(old.response, model_frame.response, scan.response_counts)
    variable_counts = dict(scan.variable_counts)
    for variable in old.variables:
        label = variable.label
        counts = _counts_with_old_levels(variable, model_frame.values[label], variable_counts.get(label))
        if counts is not None:
            variable_counts[label] = counts
    return replace(scan, response_counts=response_counts, variable_counts=variable_counts)


def _counts_with_old_levels(old: Variable, value: RowValues | None, counts: Array | None) -> Array | None:
    """Do as `_with_old_levels` for one variable, which must be a factor in both sets of rows or in neither."""
    if not isinstance(value, Factor | Logical):
        if old.levels is not None:
            raise DataError(f"{old.label} is not a factor in the new rows, unlike in the fit")
        return None
    if old.levels is None:
        raise DataError(f"{old.label} is a factor in the new rows, unlike in the fit")
    assert counts is not None
    return counts + np.isin(as_factor(value).labels, old.levels.labels)


def _joint_fingerprint(old: Request, new_data: Source, survey: PartitionSurvey) -> Fingerprint:
    """Return the fingerprint of the old and the new rows. Those in memory have had no need of one until now."""

    def taken_now(source: Source) -> Fingerprint:
        return source.fold(survey.reader.fingerprint_of_frame, Fingerprint.merge)

    of_old = taken_now(Concatenation.of(old.data)) if old.fingerprint is None else old.fingerprint
    of_new = taken_now(new_data) if survey.fingerprint is None else survey.fingerprint
    return Fingerprint(of_old.model, of_old.model).merge(of_new)  # the grown design has no cluster labels


def _recoding(old: Recipe, new: Recipe) -> Array | None:
    """Return the matrix that turns the old columns into the new ones, or None if no level is new.

    It is found term by term. Made-up rows, the probes, hold every combination of the term's old levels. They are coded
    both ways, and the new term's columns are regressed on those of the old term and of the terms marginal to it.
    """
    if all(before.levels == after.levels for before, after in zip(old.variables, new.variables, strict=True)):
        return None
    old_variables = {variable.label: variable for variable in old.variables}
    new_variables = {variable.label: variable for variable in new.variables}
    recoding = np.zeros((old.width, new.width))
    rng = np.random.default_rng(0)
    for old_term, new_term in zip(old.terms, new.terms, strict=True):
        if not new_term.has_factor:
            recoding[old_term.columns, new_term.columns] = 1.0
            continue
        old_probes = _probes([old_variables[coded.label] for coded in new_term.variables], rng)
        new_probes = {
            label: _in_new_levels(values, old_variables[label], new_variables[label])
            for label, values in old_probes.items()
        }
        margins = [term for term in old.terms if term is old_term or old_term.contains(term)]
        combination = _exact_combination(_coded(margins, old_probes), _coded([new_term], new_probes))
        if combination is None:
            raise DataError(
                f"a new level changes the columns of {new_term.label} too much to extend the fit; fit all rows again"
            )
        recoding[np.ix_(_columns_of(margins), new_term.columns)] = combination
    return recoding


def _probes(variables: Sequence[Variable], rng: np.random.Generator) -> dict[str, Array]:
    """Return rows with every combination of the factors' codes and of a few random values of each numeric variable."""
    sizes = [
        len(variable.columns) + SPARE_PROBE_VALUES if variable.levels is None else len(variable.levels.labels)
        for variable in variables
    ]
    if math.prod(sizes) > MOST_PROBE_ROWS:
        raise DataError("the new rows bring a new level to a very wide term; fit all rows again")
    grid = np.indices(sizes).reshape(len(sizes), -1)
    probes: dict[str, Array] = {}
    for variable, size, codes in zip(variables, sizes, grid, strict=True):
        if variable.levels is None:
            shape = (size, len(variable.columns)) if variable.columns else (size,)
            probes[variable.label] = rng.normal(size=shape)[codes]
        else:
            probes[variable.label] = codes
    return probes


def _in_new_levels(values: Array, old: Variable, new: Variable) -> Array:
    """Return a factor's old codes as its new ones, and numbers as they are."""
    if old.levels is None or new.levels is None:
        return values
    return Factor(values, old.levels).recode(new.levels).codes


def _columns_of(terms: Sequence[Term]) -> Array:
    return np.concatenate([term.columns for term in terms])


def _coded(terms: Sequence[Term], probes: Mapping[str, Array]) -> Array:
    """Return the terms' columns on the probes."""
    rows = len(next(iter(probes.values())))
    matrix = scratch_matrix(rows, terms[-1].stop, None)
    fill_dense(matrix, terms, probes, slice(None), None)
    return matrix[:, _columns_of(terms)]


def _exact_combination(old_columns: Array, new_columns: Array) -> Array | None:
    """Return the matrix that gives the new columns from the old, or None if there is none."""
    combination = np.linalg.lstsq(old_columns, new_columns, rcond=None)[0]
    nearest_whole = np.rint(combination)
    combination = np.where(np.abs(combination - nearest_whole) < WHOLE_NUMBER_TOLERANCE, nearest_whole, combination)
    if np.abs(old_columns @ combination - new_columns).max(initial=0.0) > RECODING_TOLERANCE:
        return None
    return combination
