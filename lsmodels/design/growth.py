"""A design with more rows, made without reading the old ones again."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from lsmodels.common import Array
from lsmodels.design.blocks import fill_dense
from lsmodels.design.coding import Term, Variable
from lsmodels.design.fingerprint import Fingerprint
from lsmodels.design.intake import private_frame
from lsmodels.design.model_frame import DesignSpec, LevelScan
from lsmodels.design.partitioned import PartitionedDesign, examine
from lsmodels.design.recipe import Recipe, make_recipe
from lsmodels.design.sources import Appended, as_source
from lsmodels.errors import DataError
from lsmodels.formula.values import Factor, Levels, Logical, as_factor
from lsmodels.solvers.rows import scratch_matrix

MOST_PROBES = 200_000


def grow(old: Any, spec: DesignSpec, data: Any) -> tuple[PartitionedDesign, PartitionedDesign, Array | None]:
    """The new rows, all rows, and if new levels change the columns, the matrix that turns the old columns into them."""
    more = as_source(data) or Appended((private_frame(data, {*(old.recipe.transform_state.kinds or ())}),))
    request = replace(old.request, data=more, transform_state=old.recipe.transform_state, clusters=(), split=True)
    reader, model_frame, found, mark = examine(request, spec, widen_levels=True)
    counts = dict(found.counts)
    before = {None: old.recipe.response, **{variable.label: variable for variable in old.recipe.variables}}
    for key, variable in before.items():
        value = model_frame.response if key is None else model_frame.values[key]
        if isinstance(value, Factor | Logical) != bool(variable.levels):
            raise DataError(
                f"{variable.label} is {'not ' * bool(variable.levels)}a factor in the new rows, unlike in the fit"
            )
        if variable.levels:
            counts[key] = counts[key] + np.isin(as_factor(value).labels, variable.levels.labels)
    row_counts, rows = old.row_counts, old.shape[0] + found.rows
    both = LevelScan(rows, row_counts.nobs + found.nobs, 0.0, 0, counts, found.made_missing, found.notes)
    recipe, notes = make_recipe(request, spec, model_frame, both, reader.transform_state)
    row_counts = replace(
        row_counts,
        nobs=both.nobs,
        dropped=row_counts.dropped + found.dropped,
        log_weights=row_counts.log_weights + found.log_weights,
        notes=tuple(dict.fromkeys(row_counts.notes + notes)),
    )
    earlier = old.request.data.parts if isinstance(old.request.data, Appended) else (old.request.data,)
    everything = Appended((*earlier, *(more.parts if isinstance(more, Appended) else (more,))))
    both_marks = None
    if everything.may_change:  # rows that are held in memory have had no need of a fingerprint until now
        old_mark = old.request.fingerprint or Appended(earlier).fold(reader.fingerprint_of, Fingerprint.merge)
        new_mark = mark or more.fold(reader.fingerprint_of, Fingerprint.merge)
        both_marks = Fingerprint(old_mark.model, old_mark.model).merge(new_mark)
    whole = PartitionedDesign(
        recipe, reader, rows, row_counts, replace(request, data=everything, fingerprint=both_marks)
    )
    same = all(a.levels == b.levels for a, b in zip(old.recipe.variables, recipe.variables, strict=True))
    return (
        PartitionedDesign(recipe, reader, found.rows, row_counts, replace(request, fingerprint=mark)),
        whole,
        None if same else _recoding(old.recipe, recipe),
    )


def _recoding(old: Recipe, new: Recipe) -> Array:
    """Found term by term, by coding every combination of the old levels both ways."""
    matrix, rng = np.zeros((old.width, new.width)), np.random.default_rng(0)
    variables = {variable.label: variable for variable in old.variables}
    levels = {variable.label: variable.levels for variable in new.variables}
    for term, before in zip(new.terms, old.terms, strict=True):
        if not any(part.factor for part in term.parts):
            matrix[before.columns, term.columns] = 1.0
            continue
        margins = [other for other in old.terms if other is before or before.contains(other)]
        values = _probes([variables[part.variable] for part in term.parts], rng)
        moved = {
            label: Factor(v, own).recode(levels[label] or Levels(())).codes if (own := variables[label].levels) else v
            for label, v in values.items()
        }
        known, wanted = _columns(margins, values), _columns([term], moved)
        solved = np.linalg.lstsq(known, wanted, rcond=None)[0]
        solved = np.where(np.abs(solved - np.rint(solved)) < 1e-9, np.rint(solved), solved)
        if np.abs(known @ solved - wanted).max(initial=0.0) > 1e-8:
            raise DataError(
                f"a new level changes the columns of {term.label} beyond what the fit keeps; fit all rows again"
            )
        matrix[np.ix_(np.concatenate([other.columns for other in margins]), term.columns)] = solved
    return matrix


def _probes(variables: list[Variable], rng: np.random.Generator) -> dict[str, Array]:
    sizes = [len(v.levels.labels) if v.levels else len(v.columns) + 3 for v in variables]
    if math.prod(sizes) > MOST_PROBES:
        raise DataError("the new rows bring a new level to a very wide term; fit all rows again")
    grid = np.indices(sizes).reshape(len(sizes), -1)
    return {
        v.label: codes if v.levels else rng.normal(size=(size, len(v.columns)) if v.columns else size)[codes]
        for v, size, codes in zip(variables, sizes, grid, strict=True)
    }


def _columns(terms: list[Term], values: dict[str, Array]) -> Array:
    rows = len(next(iter(values.values())))
    out = scratch_matrix(rows, terms[-1].stop, None)
    fill_dense(out, terms, values, slice(None), None)
    return out[:, np.concatenate([term.columns for term in terms])]
