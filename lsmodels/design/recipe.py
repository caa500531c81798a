"""Everything about a design but its rows: enough to name the columns, and to code new data the same way."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from lsmodels.common import Array, counted, lazy, listing
from lsmodels.design import checks
from lsmodels.design.blocks import entries_per_row
from lsmodels.design.coding import INTERCEPT, Term, Variable, choose_contrasts, code_terms
from lsmodels.design.forgetting import env_for_prediction, state_for_prediction
from lsmodels.design.level_scan import LevelScan
from lsmodels.design.model_frame import DesignSpec, ModelFrame
from lsmodels.design.request import Request
from lsmodels.design.table_plan import TablePlan, plan_tables
from lsmodels.errors import DataError
from lsmodels.formula.learning import TransformState
from lsmodels.formula.tree import Node
from lsmodels.formula.values import BOOLEAN, Columns, Factor, Levels, Logical, RowValues
from lsmodels.notes import Note
from lsmodels.storage.declaration import stored

# The dense route tells nearly dependent columns apart better, so a design is sparse only where that saves much work.
FEWEST_SPARSE_COLUMNS = 100  # with fewer the dense route is cheap for each row, however many rows there are
MOST_DENSE_COLUMNS = 1_500  # from here on its factorisation is dear, however few rows there are
MOST_DENSE_WORK = 2e9  # in between, the limit on rows times squared columns, which its cross-products cost
COLUMNS_PER_ENTRY = 5  # rows that are fuller than one entry in this many gain too little from being stored sparse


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
    "offset_by_class",
    "offset_counts",
    "absorbs",
    renamed={"memory": "transform_state", "sides": "part_sizes"},
    saved_as={"memory": "transform_state_to_save", "env": "env_to_save"},
)
@dataclass(frozen=True, eq=False)
class Recipe:
    """How data becomes the columns of a design. It plays the part of patsy's `DesignInfo`."""

    formula: str
    response: Variable
    variables: tuple[Variable, ...]
    terms: tuple[Term, ...]
    groups: tuple[Variable, ...]  # factors that are kept as codes, without columns
    offsets: tuple[str, ...]  # the expressions of those in the formula
    offset: str | None  # the expression of the argument
    weights: str | None
    transform_state: TransformState
    env: dict[str, object]
    part_sizes: tuple[int, ...]  # how many terms each of the `DesignSpec.formula_parts` has
    offset_by_class: bool = False  # whether the offsets have a column for each class of the response
    offset_counts: tuple[int, ...] = ()  # as in `DesignSpec`
    absorbs: bool = False  # whether the groups are absorbed factors, whose projection fills in every column

    @lazy
    def width(self) -> int:
        return self.terms[-1].stop if self.terms else 0

    @property
    def intercept(self) -> bool:
        """Whether the first part of the formula has an intercept, which is then column 0."""
        return self.part_sizes[0] > 0 and self.terms[0].label == INTERCEPT

    @lazy
    def names(self) -> tuple[str, ...]:
        """The names of the columns, as R gives them."""
        return tuple(name for term in self.terms for name in term.names())

    @lazy
    def shiftable(self) -> Array | None:
        """The columns that a solver may centre: those of numeric terms. None if no intercept would absorb the shift."""
        if not self.intercept:
            return None
        numeric = (term for term in self.terms if term.variables and not term.has_factor)
        return np.array([column for term in numeric for column in range(term.start, term.stop)], dtype=np.intp)

    @property
    def env_to_save(self) -> dict[str, object]:
        return env_for_prediction(self.env, self.formula, self.offset)

    @property
    def transform_state_to_save(self) -> TransformState:
        return state_for_prediction(self.transform_state, (*self.variables, *self.groups), (*self.offsets, self.offset))

    def is_sparse(self, rows: int) -> bool:
        """Return whether the sparse route pays: the dense one would be much work, and a row has few entries."""
        if self.width < FEWEST_SPARSE_COLUMNS or self.absorbs:
            return False
        if self.width < MOST_DENSE_COLUMNS and rows * self.width**2 < MOST_DENSE_WORK:
            return False
        return sum(map(entries_per_row, self.terms)) < self.width / COLUMNS_PER_ENTRY

    def table_plan(self, rows: int) -> TablePlan | None:
        """Return how to keep the factors as codes, or None if writing out their columns is faster."""
        return None if self.absorbs else plan_tables(self.terms, rows, self.is_sparse(rows))

    def terms_of_part(self, part: int) -> tuple[Term, ...]:
        """Return the terms of one of the `DesignSpec.formula_parts`."""
        first = sum(self.part_sizes[:part])
        return self.terms[first : first + self.part_sizes[part]]


def make_recipe(
    request: Request, spec: DesignSpec, model_frame: ModelFrame, scan: LevelScan, transform_state: TransformState
) -> tuple[Recipe, tuple[Note, ...]]:
    """Check the design, and return its recipe and the notes on it.

    `scan` is of all rows. `model_frame` may be of any partition, even an empty one: only its values' types matter.
    """
    checks.check_rows_left(model_frame, scan)
    notes = [*scan.notes(), *(note for part in spec.formula_parts for note in part.notes)]
    variables = {}
    for label, node in spec.variables.items():
        value = model_frame.values[label]
        variables[label] = _variable(node, value, scan.variable_counts.get(label))
        if isinstance(value, Factor) and not request.partial:
            notes += checks.check_factor(node, value, scan.variable_counts[label])

    contrasts = _contrasts(request, model_frame, variables)
    terms: list[Term] = []
    part_sizes = []
    for part in spec.formula_parts:
        start = terms[-1].stop if terms else 0
        terms_of_part = code_terms(part, variables, contrasts, start, features=spec.features)
        terms += terms_of_part
        part_sizes.append(len(terms_of_part))
    checks.check_width(terms, scan.rows)

    assert model_frame.response is not None
    recipe = Recipe(
        formula=request.formula,
        response=_response(spec, model_frame.response, scan.response_counts, request.partial),
        variables=tuple(variables.values()),
        terms=tuple(terms),
        groups=tuple(map(_variable, spec.groups, model_frame.groups, scan.group_counts)),  # without the cluster labels
        offsets=tuple(node.code for node in spec.offsets),
        offset=request.offset,
        weights=request.weights,
        transform_state=transform_state,
        env=request.used_env(),
        part_sizes=tuple(part_sizes),
        offset_by_class=spec.classes and model_frame.offset is not None and model_frame.offset.ndim > 1,
        offset_counts=spec.offset_counts,
        absorbs=spec.main_part.spans_constant,
    )
    notes += checks.power_notes([node for part in spec.formula_parts for node in part.powered], variables)
    if not spec.classes:
        notes += checks.response_notes(recipe.response)
    elif isinstance(model_frame.response, Factor) and scan.response_counts is not None:
        notes += checks.check_classes(spec.response, model_frame.response, scan.response_counts)
    return recipe, tuple(dict.fromkeys(notes))


def _variable(node: Node, value: RowValues, counts: Array | None) -> Variable:
    """Return the description of a variable. A factor loses the levels that, by `counts`, no row has."""
    if isinstance(value, Logical):
        return Variable(node.label, node.code, levels=BOOLEAN)
    if isinstance(value, Factor):
        assert counts is not None
        present = tuple(itertools.compress(value.labels, counts.tolist()))
        return Variable(node.label, node.code, levels=Levels(present, value.levels.origin, value.levels.ordered))
    if isinstance(value, Columns):
        return Variable(node.label, node.code, columns=value.names)
    return Variable(node.label, node.code)


def _contrasts(request: Request, model_frame: ModelFrame, variables: dict[str, Variable]) -> dict[str, object]:
    """Return the contrasts chosen for the factors. Those in the formula, as in C(g, Sum), override the argument."""
    contrasts = choose_contrasts(request.contrasts, variables, model_frame.table.column_positions)
    for label, value in model_frame.values.items():
        if isinstance(value, Factor) and value.contrast is not None:
            contrasts[label] = value.contrast
    return contrasts


def _response(spec: DesignSpec, value: RowValues, counts: Array | None, partial: bool) -> Variable:
    """Return the description of the response.

    Unless the model is for `classes`, a factor must have two levels, though `partial` data may lack one.
    """
    node = spec.response
    if isinstance(value, Columns) and not spec.several_responses:
        raise node.error("this model takes one response; fit each column by itself")
    response = _variable(node, value, counts)
    if spec.classes or not isinstance(value, Factor):
        return response
    assert counts is not None and response.levels is not None
    if value.levels.origin == "text" and not partial:
        checks.check_text_response(node, value, counts)
    present = response.levels.labels
    if len(value.labels) == 2 and (partial or len(present) == 2):
        return replace(response, levels=value.levels)
    if len(present) != 2:
        raise DataError(
            f"the response {node.label} must be numeric or have two levels, but has {counted(len(present), 'level')}: "
            f"{listing([repr(label) for label in present])}"
            + ("; for several classes use ls.multinom, or ls.polr if they are ordered" if len(present) > 2 else "")
        )
    return response
