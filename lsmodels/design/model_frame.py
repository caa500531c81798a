"""Evaluate a model's variables on one table, and decide which rows are used: one mask for everything."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lsmodels.common import Array, counted, lazy
from lsmodels.design.fingerprint import changed_data
from lsmodels.design.request import Request
from lsmodels.design.table import Table
from lsmodels.errors import DataError
from lsmodels.formula.evaluate import Evaluator
from lsmodels.formula.parser import parse_expression
from lsmodels.formula.terms import Terms
from lsmodels.formula.tree import Node
from lsmodels.formula.values import Columns, Factor, Logical, Unusable, as_factor, numeric
from lsmodels.notes import Note


@dataclass(frozen=True, eq=False)
class DesignSpec:
    """What a model kind wants from the data. The columns of all `formula_parts` are laid out one after the other."""

    formula_parts: tuple[Terms, ...]
    groups: tuple[Node, ...] = ()  # taken as factors and kept as codes
    numeric: bool = False  # every variable must be one numeric column
    several_responses: bool = False

    @property
    def response(self) -> Node:
        assert self.formula_parts[0].response is not None
        return self.formula_parts[0].response

    @lazy
    def variables(self) -> dict[str, Node]:
        return {label: side.variables[label] for side in self.formula_parts for term in side.terms for label in term}


@dataclass(frozen=True, eq=False)
class ModelFrame:
    """Values for all of a table's rows, by label."""

    table: Table
    values: dict[str, Any]
    groups: list[Factor]
    response: Any
    weights: Array | None
    offset: Array | None
    used: Array | None  # positions; None for all
    dropped: int = 0
    made_missing: tuple[tuple[str, int], ...] = ()

    @property
    def count(self) -> int:
        return len(self.table) if self.used is None else len(self.used)

    def keep(self, values: Any) -> Any:
        return values if self.used is None or values is None else values[self.used]


def per_row(evaluator: Evaluator, node: Node, *, number: bool = False) -> Any:
    """A variable's value, which must have one entry for each row."""
    value, rows = evaluator.evaluate(node), len(evaluator.scope)
    if isinstance(value, Columns) and value.values.shape[1] == 1:
        value = value.values[:, 0]
    if isinstance(value, float | bool) and (number or not node.names()):
        return np.full(rows, float(value))
    if number or isinstance(value, tuple):
        value = _numbers(evaluator, node, value)
    if not isinstance(value, np.ndarray | Factor | Logical | Columns) or len(array_of(value)) != rows:
        raise node.error(f"this must give one value for each of the {rows:,} rows")
    return value


def _numbers(evaluator: Evaluator, node: Node, value: Any) -> Any:
    if isinstance(value, Factor):
        raise evaluator.not_numeric(node, value)
    try:
        return numeric(value)
    except Unusable as problem:
        raise node.error(str(problem)) from None


def array_of(value: Any) -> Array:
    return value if isinstance(value, np.ndarray) else value.codes if isinstance(value, Factor) else value.values


def missing_rows(table: Table, value: Any) -> Array | None:
    """None when it is certain that every value is there and finite."""
    values = array_of(value)
    if isinstance(value, Factor):
        return values < 0 if len(values) and values.min() < 0 else None
    if table.finite(values):
        return None
    return np.isnan(values if values.ndim == 1 else values.max(axis=1))


def refuse_infinity(table: Table, node: Node, value: Any, rows: Array) -> None:
    values = array_of(value)
    infinite = np.isinf(values if values.ndim == 1 else np.abs(values).max(axis=1)) & rows
    if infinite.any():
        raise DataError(
            f"{_subject(node)} is infinite in {table.row(int(infinite.argmax()))}; "
            "correct it, or leave the row out with subset="
        )


def _subject(node: Node) -> str:
    name = node.column()
    return node.label if name is None else name.strip("()") if name.startswith("(") else f"column {name!r}"


def read(request: Request, spec: DesignSpec, evaluator: Evaluator, table: Table) -> ModelFrame:
    weights, subset = (parse_expression(text) if text else None for text in (request.weights, request.subset))
    offsets = [*spec.formula_parts[0].offsets, *([parse_expression(request.offset)] if request.offset else [])]
    groups = [*spec.groups, *map(parse_expression, request.clusters)]
    # As in R, a variable that the formula names and then removes still takes its missing rows with it.
    removed = [node for label, node in spec.formula_parts[0].variables.items() if label not in spec.variables]
    nodes = [spec.response, *spec.variables.values(), *removed, *offsets, *groups, *filter(None, [weights, subset])]
    evaluator.check(nodes)
    table.prefetch([node.value for node in nodes if node.kind == "name"])

    values = {label: per_row(evaluator, node, number=spec.numeric) for label, node in spec.variables.items()}
    response = per_row(evaluator, spec.response)
    group_values = [evaluator.factor(node) for node in groups]
    offset_values = [per_row(evaluator, node, number=True) for node in offsets]
    weight_values = None if weights is None else per_row(evaluator, weights, number=True)
    found = [
        (spec.response, response),
        *zip(spec.variables.values(), values.values(), strict=True),
        *zip(groups, group_values, strict=True),
        *zip(offsets, offset_values, strict=True),
        *([] if weights is None else [(weights, weight_values)]),
    ]
    found_removed = [(node, per_row(evaluator, node)) for node in removed]
    offset = sum(offset_values[1:], offset_values[0]) if offset_values else None
    model_frame = ModelFrame(table, values, group_values, response, weight_values, offset, None)

    gaps = [
        (node, value, gap) for node, value in found + found_removed if (gap := missing_rows(table, value)) is not None
    ]
    if gaps or subset is not None:
        chosen = np.ones(len(table), dtype=bool) if subset is None else _chosen(evaluator, subset)
        model_frame = _mask(model_frame, chosen, gaps, removed, request.missing)
    if weights is not None and (negative := model_frame.keep(weight_values) < 0).any():
        row = table.row(int(model_frame.keep(np.arange(len(table)))[negative.argmax()]))
        raise DataError(f"weights can't be negative, but {_subject(weights)} is negative in {row}")
    return model_frame


def _chosen(evaluator: Evaluator, subset: Node) -> Array:
    values = per_row(evaluator, subset, number=True)
    if not np.isin(values[~np.isnan(values)], (0, 1)).all():
        raise DataError(f"subset must be True or False for each row, and {subset.label} is not")
    return values == 1


def _mask(
    model_frame: ModelFrame, chosen: Array, gaps: list[tuple[Node, Any, Array]], removed: list[Node], missing: str
) -> ModelFrame:
    table, keep, made = model_frame.table, chosen.copy(), []
    for node, _, gap in gaps:
        lost = gap & chosen
        if missing == "raise" and lost.any():
            raise DataError(f'{_subject(node)} is missing in {table.row(int(lost.argmax()))}, and missing="raise"')
        keep &= ~lost
        if node.column() is not None:
            continue
        sources = [name for name in node.names() if name in table]
        for name in sources:
            if (inherited := missing_rows(table, table.value(name))) is not None:
                lost &= ~inherited
        for name in sources:
            refuse_infinity(table, Node("name", name, (name, 0, len(name))), table.value(name), lost)
        if lost.any():
            made.append((node.label, int(lost.sum())))
    for node, value, _ in gaps:
        if node not in removed:
            refuse_infinity(table, node, value, keep)
    used = None if keep.all() else np.flatnonzero(keep)
    return replace(model_frame, used=used, dropped=int(chosen.sum() - keep.sum()), made_missing=tuple(made))


@dataclass(frozen=True, eq=False)
class LevelScan:
    """What must be known of all rows before any can be coded. The surveys of partitions merge."""

    rows: int
    nobs: int  # rows with a positive weight
    log_weights: float
    dropped: int
    counts: dict[Any, Array]  # of each factor's levels, by label; the response's under None, a group's by its position
    made_missing: dict[str, int]
    notes: tuple[Note, ...]

    def merge(self, other: "LevelScan") -> "LevelScan":
        made = {label: self.made_missing.get(label, 0) + count for label, count in other.made_missing.items()}
        if any(key not in other.counts or len(counts) != len(other.counts[key]) for key, counts in self.counts.items()):
            raise changed_data()
        return LevelScan(
            self.rows + other.rows,
            self.nobs + other.nobs,
            self.log_weights + other.log_weights,
            self.dropped + other.dropped,
            {key: counts + other.counts[key] for key, counts in self.counts.items()},
            self.made_missing | made,
            tuple(dict.fromkeys(self.notes + other.notes)),
        )

    def all_notes(self) -> tuple[Note, ...]:
        made = self.made_missing.items()
        lost = (f"{label} is undefined in {counted(count, 'row')}, dropped as missing." for label, count in made)
        return (*self.notes, *(Note(text, "model") for text in lost))


def scan_levels(model_frame: ModelFrame) -> LevelScan:
    values: dict[Any, Any] = {None: model_frame.response, **model_frame.values, **dict(enumerate(model_frame.groups))}
    counts = {
        key: np.bincount(model_frame.keep(as_factor(value).codes), minlength=len(as_factor(value).labels))
        for key, value in values.items()
        if isinstance(value, Factor | Logical)
    }
    nobs, log_weights = model_frame.count, 0.0
    if (weights := model_frame.keep(model_frame.weights)) is not None:
        positive = weights[weights > 0]
        nobs, log_weights = len(positive), float(np.log(positive).sum())
    notes = tuple(dict.fromkeys(model_frame.table.notes + model_frame.table.cautions))
    return LevelScan(
        model_frame.count, nobs, log_weights, model_frame.dropped, counts, dict(model_frame.made_missing), notes
    )
