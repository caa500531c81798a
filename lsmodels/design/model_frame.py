"""The model frame, as in R: a model's variables evaluated on one table, and the rows of it that are used."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lsmodels.common import Array, each_of, lazy
from lsmodels.design.data.table import Table
from lsmodels.design.missing import ALL_ROWS, RowSelection, array_of, incomplete_variables, select_rows, subject
from lsmodels.design.request import Request
from lsmodels.errors import DataError
from lsmodels.formula.evaluate import Evaluator
from lsmodels.formula.parser import parse_expression
from lsmodels.formula.terms import Terms
from lsmodels.formula.tree import Node
from lsmodels.formula.values import Columns, Factor, Logical, RowValues, Unusable, Value, numeric


@dataclass(frozen=True, eq=False)
class DesignSpec:
    """What a kind of model wants from the data.

    Attributes:
        formula_parts: Lists of terms, whose columns stand one after the other, such as a mixed model's fixed effects
            and then each of its random effects. The first has the response. If a later one has offsets, the design's
            offset is a matrix, with a column for each part.
        groups: Expressions that are taken as factors and kept as codes, without columns.
        numeric: Whether every variable must be one numeric column.
        several_responses: Whether the response may be a matrix.
        classes: Whether the response is a factor with any number of levels, which numbers then are too. If it may
            also be a matrix, so may the offset.
        features: Whether the columns are for a method that measures distances between rows. There is then no
            intercept, and a factor without chosen contrasts gets all its dummies, so its levels are equally far apart.
    """

    formula_parts: tuple[Terms, ...]
    groups: tuple[Node, ...] = ()
    numeric: bool = False
    several_responses: bool = False
    classes: bool = False
    features: bool = False

    @property
    def main_part(self) -> Terms:
        return self.formula_parts[0]

    @property
    def response(self) -> Node:
        response = self.formula_parts[0].response
        assert response is not None
        return response

    @lazy
    def variables(self) -> dict[str, Node]:
        """The variables that stand in some term, by label."""
        return {label: part.variables[label] for part in self.formula_parts for term in part.terms for label in term}

    @property
    def offsets(self) -> list[Node]:
        """The offsets in the formula, of all parts in turn."""
        return [node for part in self.formula_parts for node in part.offsets]

    @property
    def offset_counts(self) -> tuple[int, ...]:
        """How many of the `offsets` each part has; empty if the first has them all."""
        counts = tuple(len(part.offsets) for part in self.formula_parts)
        return counts if any(counts[1:]) else ()


@dataclass(frozen=True, eq=False)
class ModelFrame:
    """The variables' values in all rows of a table, and the selection of those rows that are used."""

    table: Table
    values: dict[str, RowValues]  # by label
    groups: list[Factor]  # the model's, and then the cluster labels
    response: RowValues | None  # None in rows to predict
    weights: Array | None
    offset: Array | None  # the sum of all offsets
    selection: RowSelection

    @property
    def rows_used(self) -> int:
        positions = self.selection.positions
        return len(self.table) if positions is None else len(positions)

    @property
    def used_weights(self) -> Array | None:
        return None if self.weights is None else self.used(self.weights)

    @property
    def used_offset(self) -> Array | None:
        return None if self.offset is None else self.used(self.offset)

    def used(self, values: Array) -> Array:
        """Return the entries of the rows that are used, from an array with one for each of the table's rows."""
        positions = self.selection.positions
        if positions is None:
            return values
        is_column_major = values.ndim == 2 and values.flags.f_contiguous  # it stays so, since blocks are made by column
        return values.T.take(positions, axis=1).T if is_column_major else values[positions]


def make_model_frame(request: Request, spec: DesignSpec, evaluator: Evaluator, table: Table) -> ModelFrame:
    """Evaluate all that the model needs on a table, which is the evaluator's scope, and select the rows to use."""
    weights_node = parse_expression(request.weights) if request.weights else None
    subset_node = parse_expression(request.subset) if request.subset else None
    offset_nodes = spec.offsets
    if request.offset:
        offset_nodes.append(parse_expression(request.offset))
    group_nodes = [*spec.groups, *map(parse_expression, request.clusters)]
    # As in R, a variable that the formula names and then removes still takes its missing rows with it.
    named = {label: node for part in spec.formula_parts for label, node in part.variables.items()}
    removed = [node for label, node in named.items() if label not in spec.variables]

    nodes = [spec.response, *spec.variables.values(), *removed, *offset_nodes, *group_nodes]
    nodes += [node for node in (weights_node, subset_node) if node is not None]
    evaluator.check(nodes)
    table.prefetch([node.value for node in nodes if node.kind == "name"])

    evaluate = evaluate_numbers if spec.numeric else evaluate_variable
    values = {label: evaluate(evaluator, node) for label, node in spec.variables.items()}
    response = evaluate_variable(evaluator, spec.response)
    if spec.classes and isinstance(response, np.ndarray):
        response = evaluator.factor(spec.response)
    groups = [evaluator.grouping(node) for node in group_nodes]
    by_class = spec.classes and spec.several_responses
    offsets = [evaluate_offset(evaluator, node, by_class=by_class) for node in offset_nodes]
    evaluated: list[tuple[Node, RowValues]] = [
        (spec.response, response),
        *zip(spec.variables.values(), values.values(), strict=True),
        *zip(group_nodes, groups, strict=True),
        *zip(offset_nodes, offsets, strict=True),
    ]
    weights = None
    if weights_node is not None:
        weights = evaluate_numbers(evaluator, weights_node)
        evaluated.append((weights_node, weights))
    for node in removed:
        evaluated.append((node, evaluate_variable(evaluator, node)))

    selection = ALL_ROWS
    incomplete = incomplete_variables(table, evaluated)
    if incomplete or subset_node is not None:
        selection = select_rows(table, _in_subset(evaluator, subset_node), incomplete, removed, request.missing)
    model_frame = ModelFrame(
        table,
        values=values,
        groups=groups,
        response=response,
        weights=weights,
        offset=total_offset([array_of(offset) for offset in offsets], spec.offset_counts),
        selection=selection,
    )
    if weights_node is not None and weights is not None:
        _refuse_negative_weights(model_frame, weights_node, weights)
    return model_frame


def evaluate_variable(evaluator: Evaluator, node: Node) -> RowValues:
    """Return a variable's value, which must have an entry for each row. A constant is repeated."""
    return _for_each_row(evaluator, node, evaluator.evaluate(node))


def _for_each_row(evaluator: Evaluator, node: Node, value: Value) -> RowValues:
    rows = len(evaluator.scope)
    if isinstance(value, Columns) and value.values.shape[1] == 1:
        value = value.values[:, 0]
    elif isinstance(value, tuple):
        value = _as_numbers(evaluator, node, value)
    elif isinstance(value, float | bool) and not node.names():
        return np.full(rows, float(value))
    if not isinstance(value, np.ndarray | Factor | Logical | Columns) or len(array_of(value)) != rows:
        raise _not_one_for_each_row(node, rows)
    return value


def evaluate_again(evaluator: Evaluator, node: Node) -> RowValues:
    """Return a fit's variable on other rows. A curve's may be one number learnt from a column, such as mean(x)."""
    value = evaluator.evaluate(node)
    if isinstance(value, float) and any(name in evaluator.scope for name in node.names()):
        return np.full(len(evaluator.scope), value)
    return _for_each_row(evaluator, node, value)


def evaluate_numbers(evaluator: Evaluator, node: Node) -> Array:
    """Return an expression's value as a number for each row. A single number, such as mean(x), is repeated."""
    value = evaluator.evaluate(node)
    rows = len(evaluator.scope)
    if isinstance(value, float | bool):
        return np.full(rows, float(value))
    numbers = _as_numbers(evaluator, node, value)
    if not isinstance(numbers, np.ndarray) or len(numbers) != rows:
        raise _not_one_for_each_row(node, rows)
    return numbers


def evaluate_offset(evaluator: Evaluator, node: Node, *, by_class: bool) -> Array | Columns:
    """Return an offset's number for each row. One that is `by_class` may instead have several columns."""
    inner = node.args[0] if node.kind == "call" and node.value == "offset" and len(node.args) == 1 else node
    if by_class and isinstance(value := evaluator.evaluate(inner), Columns) and len(value.names) > 1:
        if len(value.values) != len(evaluator.scope):
            raise _not_one_for_each_row(node, len(evaluator.scope))
        return value
    return evaluate_numbers(evaluator, node)


def total_offset(offsets: Sequence[Array], counts: Sequence[int]) -> Array | None:
    """Return the sum of the formula's offsets and then the argument's, or None if there are none.

    With the `counts` of `DesignSpec.offset_counts` there is a column for each part. The argument belongs to the first.
    """
    if counts:
        totals = np.zeros((len(offsets[0]), len(counts)), order="F")
        for values, part in zip(offsets, [*np.repeat(range(len(counts)), counts), 0], strict=False):
            totals[:, part] += values
        return totals
    if len({offset.shape for offset in offsets}) > 1:
        raise DataError("the offsets differ in their numbers of columns; give each of them a column for every class")
    return sum(offsets[1:], offsets[0]) if offsets else None


def _as_numbers(evaluator: Evaluator, node: Node, value: Value) -> Array | float:
    """Return a value as numbers, or refuse it with its place in the formula."""
    if isinstance(value, Factor):
        raise evaluator.not_numeric(node, value)
    try:
        numbers: Array | float = numeric(value)
    except Unusable as problem:
        raise node.error(str(problem)) from None
    return numbers


def _not_one_for_each_row(node: Node, rows: int) -> Exception:
    return node.error(f"this expression must give one value for {each_of(rows, 'row')}")


def _in_subset(evaluator: Evaluator, subset: Node | None) -> Array:
    """Return whether each row is in the subset. One for which that is missing isn't."""
    if subset is None:
        return np.ones(len(evaluator.scope), dtype=bool)
    values = np.atleast_1d(_as_numbers(evaluator, subset, evaluator.evaluate(subset)))
    if not np.isin(values[~np.isnan(values)], (0, 1)).all():
        raise DataError(
            f"subset must be True or False for each row, and {subset.label} is not; to choose rows by their numbers, "
            "pass data.iloc[...] or data.drop(...) as the data"
        )
    if len(values) != len(evaluator.scope):  # a single truth value is repeated, and any other length refused
        values = evaluate_numbers(evaluator, subset)
    is_chosen: Array = values == 1
    return is_chosen


def _refuse_negative_weights(model_frame: ModelFrame, node: Node, weights: Array) -> None:
    is_negative = model_frame.used(weights) < 0
    if is_negative.any():
        positions = model_frame.used(np.arange(len(weights)))
        row = model_frame.table.row_name(int(positions[is_negative.argmax()]))
        raise DataError(f"weights can't be negative, but {subject(node)} is negative in {row}")
