"""Everything about a design but its rows: enough to name the columns, and to code new data the same way."""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lsmodels.common import Array, counted, lazy, listing
from lsmodels.design.blocks import entries_per_row
from lsmodels.design.coding import INTERCEPT, Term, Variable, choose_contrasts, lay_out
from lsmodels.design.columns import look_alikes, refuse_numbers_as_text
from lsmodels.design.forgetting import env_for_prediction, state_for_prediction
from lsmodels.design.model_frame import DesignSpec, LevelScan, ModelFrame
from lsmodels.design.request import Request
from lsmodels.errors import DataError
from lsmodels.formula.dates import conversion_advice
from lsmodels.formula.evaluate import TransformState
from lsmodels.formula.tree import Node
from lsmodels.formula.values import BOOLEAN, Columns, Factor, Levels, Logical
from lsmodels.notes import Note
from lsmodels.storage.declaration import stored

MOST_COLUMNS = 20_000_000
IDENTIFIER_COLUMNS = 2_000  # a term this wide, with a column for nearly every row, was an identifier


@stored(
    "Recipe",
    "formula",
    "response",
    "variables",
    "terms",
    "groups",
    "offsets",
    "offset",
    "weights",
    "memory",
    "env",
    "sides",
    renamed={"memory": "transform_state", "sides": "part_sizes"},
    saved_as={"memory": "transform_state_to_save", "env": "env_to_save"},
)
@dataclass(frozen=True, eq=False)
class Recipe:
    formula: str
    response: Variable
    variables: tuple[Variable, ...]
    terms: tuple[Term, ...]
    groups: tuple[Variable, ...]
    offsets: tuple[str, ...]  # those in the formula
    offset: str | None  # the argument
    weights: str | None
    transform_state: TransformState
    env: dict[str, Any]
    part_sizes: tuple[int, ...]  # how many terms each of the `DesignSpec.formula_parts` has

    @lazy
    def width(self) -> int:
        return self.terms[-1].stop if self.terms else 0

    @property
    def intercept(self) -> bool:
        return bool(self.part_sizes[0]) and self.terms[0].label == INTERCEPT

    @lazy
    def names(self) -> tuple[str, ...]:
        return tuple(name for term in self.terms for name in term.names())

    @lazy
    def shiftable(self) -> Array | None:
        if not self.intercept:
            return None
        numeric = (term for term in self.terms if term.parts and not any(part.factor for part in term.parts))
        return np.array([column for term in numeric for column in range(term.start, term.stop)], dtype=np.intp)

    @property
    def env_to_save(self) -> dict[str, object]:
        return env_for_prediction(self.env, self.formula, self.offset)

    @property
    def transform_state_to_save(self) -> TransformState:
        return state_for_prediction(self.transform_state, (*self.variables, *self.groups), (*self.offsets, self.offset))

    def is_sparse(self, rows: int) -> bool:
        """Whether the sparse route pays: many columns, few entries in a row, and too much work for the dense one."""
        if self.width < 100 or (self.width < 1500 and rows * self.width**2 < 2e9):
            return False
        return sum(map(entries_per_row, self.terms)) < self.width / 5

    def terms_of_part(self, at: int) -> tuple[Term, ...]:
        first = sum(self.part_sizes[:at])
        return self.terms[first : first + self.part_sizes[at]]


def _variable(node: Node, value: Any, counts: Array | None) -> Variable:
    if isinstance(value, Logical):
        return Variable(node.label, node.code, BOOLEAN)
    if isinstance(value, Factor):
        assert counts is not None
        labels = tuple(label for label, count in zip(value.labels, counts.tolist(), strict=True) if count)
        return Variable(node.label, node.code, Levels(labels, value.levels.origin, value.levels.ordered))
    return Variable(node.label, node.code, None, value.names if isinstance(value, Columns) else ())


def make_recipe(
    request: Request, spec: DesignSpec, model_frame: ModelFrame, level_scan: LevelScan, transform_state: TransformState
) -> tuple[Recipe, tuple[Note, ...]]:
    """`model_frame` may be of any partition, even an empty one: only the kinds of its values matter."""
    if not level_scan.nobs:
        raise DataError(_no_rows(model_frame, level_scan))
    variables, notes = {}, [*level_scan.all_notes(), *spec.formula_parts[0].notes]
    for label, node in spec.variables.items():
        value = model_frame.values[label]
        variables[label] = _variable(node, value, level_scan.counts.get(label))
        if isinstance(value, Factor) and not request.split:
            notes += _check_factor(node, value, level_scan.counts[label])
    asked = choose_contrasts(request.contrasts, variables, model_frame.table.keys)
    written = {label: value.contrast for label, value in model_frame.values.items() if getattr(value, "contrast", None)}
    terms: list[Term] = []
    sides = []
    for side in spec.formula_parts:
        laid = lay_out(side, variables, asked | written, terms[-1].stop if terms else 0)
        terms += laid
        sides.append(len(laid))
    _check_width(terms, level_scan.rows)
    groups = (_variable(node, model_frame.groups[at], level_scan.counts[at]) for at, node in enumerate(spec.groups))
    offsets = tuple(node.code for node in spec.formula_parts[0].offsets)
    response = _response(spec, model_frame.response, level_scan.counts.get(None), request.split)
    recipe = Recipe(
        request.formula,
        response,
        tuple(variables.values()),
        tuple(terms),
        tuple(groups),
        offsets,
        request.offset,
        request.weights,
        transform_state,
        request.used_env(),
        tuple(sides),
    )
    return recipe, (*notes, *_formula_notes(spec, variables, response))


def _no_rows(model_frame: ModelFrame, level_scan: LevelScan) -> str:
    if level_scan.rows:
        return "no rows are left to fit: every weight is zero"
    if not level_scan.dropped:
        return "no rows are left to fit: the data, or the subset of it, is empty"
    arrays = {label: value for label, value in model_frame.values.items() if isinstance(value, np.ndarray)}
    if isinstance(model_frame.response, np.ndarray):
        arrays["the response"] = model_frame.response
    gaps = {label: int(np.isnan(values).sum()) for label, values in arrays.items()}
    gaps |= {
        label: int((value.codes < 0).sum()) for label, value in model_frame.values.items() if isinstance(value, Factor)
    }
    worst = [f"{label} ({count:,})" for label, count in sorted(gaps.items(), key=lambda item: -item[1]) if count]
    where = f", most often in {listing(worst, 3)}" if worst else ""
    return f"no rows are left to fit: each of the {counted(level_scan.dropped, 'row')} has a missing value{where}"


def _check_factor(node: Node, value: Factor, counts: Array) -> list[Note]:
    notes = []
    if value.levels.origin == "text":
        present = list(itertools.compress(value.labels, counts.tolist()))
        if node.column() is not None and (advice := conversion_advice(present)):
            text = (
                f"{node.label} {advice}. As it is, each value is a level; if that is meant, write factor({node.label})."
            )
            notes.append(Note(text, "model"))
        else:
            refuse_numbers_as_text(node.label, value.labels, counts)
        notes += look_alikes(node.label, value.labels, counts)
    if np.count_nonzero(counts) == 1:
        raise DataError(
            f"the factor {node.label} has only one level in the rows used, {value.labels[int(counts.argmax())]!r}; "
            "drop it from the formula"
        )
    return notes


def _check_width(terms: list[Term], rows: int) -> None:
    for term in terms:
        width = term.stop - term.start
        identifier = width > max(IDENTIFIER_COLUMNS, 0.9 * rows) and any(part.factor for part in term.parts)
        if identifier or term.stop > MOST_COLUMNS:
            raise DataError(
                f"the term {term.label} would make {width:,} columns for {rows:,} "
                "rows. If it is an identifier, drop it "
                "from the formula; if it holds numbers or dates, convert it (pd.to_numeric, pd.to_datetime)"
            )


def _response(spec: DesignSpec, value: Any, counts: Array | None, split: bool) -> Variable:
    node = spec.response
    response = _variable(node, value, counts)
    if isinstance(value, Columns) and not spec.several_responses:
        raise node.error("this model takes one response; fit each column by itself")
    if not isinstance(value, Factor):
        return response
    assert counts is not None and response.levels is not None
    if value.levels.origin == "text" and not split:
        if len(response.levels.labels) > 2 and (advice := conversion_advice(response.levels.labels)):
            raise DataError(f"the response {node.label} {advice}")
        refuse_numbers_as_text(node.label, value.labels, counts)
    if len(value.labels) == 2 and (split or len(response.levels.labels) == 2):
        return replace(response, levels=value.levels)
    if len(response.levels.labels) != 2:
        labels = response.levels.labels
        raise DataError(
            f"the response {node.label} must be numeric or have two levels, but has {len(labels):,}: "
            f"{listing([repr(label) for label in labels])}"
        )
    return response


def _formula_notes(spec: DesignSpec, variables: dict[str, Variable], response: Variable) -> list[Note]:
    notes = []
    for node in spec.formula_parts[0].powered:
        base, power = node.args[0].bare().label, node.args[1].label
        if base in variables and variables[base].levels is None:
            advice = f"for the power write I({node.label}), or poly({base}, {power})"
            notes.append(Note(f"In a formula {node.label} means just {base}; {advice}.", "model"))
    if response.levels:
        failure, success = response.levels.labels
        truth = (
            "True is success (1), False" if response.levels is BOOLEAN else f"{success!r} is success (1), {failure!r}"
        )
        notes.append(Note(f"In the response {response.label}, {truth} failure (0)."))
    return notes
