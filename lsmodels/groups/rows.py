"""The model frame of all groups at once: the variables' values, and the rows that each group uses.

Whatever would make a group's own fit raise an error or give a warning about its data, such as an infinite value, only
takes that group out. Its ordinary fit then says so in the ordinary words.
"""

from typing import NamedTuple

import numpy as np
from pandas.api.types import infer_dtype

from lsmodels.common import Array
from lsmodels.design.data.table import Table
from lsmodels.design.missing import ALL_ROWS, IncompleteVariable, array_of, incomplete_variables
from lsmodels.design.model_frame import DesignSpec, ModelFrame, evaluate_numbers, evaluate_variable, total_offset
from lsmodels.design.request import Request
from lsmodels.formula.learning import TransformState
from lsmodels.formula.parser import parse_expression
from lsmodels.formula.tree import Node
from lsmodels.formula.values import RowValues
from lsmodels.groups.evaluation import GroupedEvaluator, NotTogether
from lsmodels.groups.grouping import RowGroups

# A column of objects is read by what it holds, which in one group may be something else, unless it all is one of these.
_UNIFORM_OBJECTS = ("string", "boolean", "integer", "floating", "mixed-integer-float", "decimal")


class GroupedRows(NamedTuple):
    """A model frame with values for all the data's rows, and the groups of those rows that are used."""

    frame: ModelFrame
    used: RowGroups  # a group that is left to its ordinary fit has no rows here
    transform_state: TransformState  # the levels and the kinds of the columns; not what groups learnt for themselves
    row_by_row: bool  # whether they learnt nothing, so that the state serves for new rows


def grouped_rows(request: Request, spec: DesignSpec, grouping: RowGroups) -> GroupedRows:
    """Evaluate all that a model without grouping factors needs, as each group would on its own rows."""
    table = request.table()
    evaluator = GroupedEvaluator(table, request, grouping)
    variables = {label: node for part in spec.formula_parts for label, node in part.variables.items()}
    offset_nodes = spec.offsets + ([parse_expression(request.offset)] if request.offset else [])
    weights_node, subset_node = (parse_expression(code) if code else None for code in (request.weights, request.subset))
    nodes = [spec.response, *variables.values(), *offset_nodes, *filter(None, (weights_node, subset_node))]
    evaluator.check(nodes)
    _require_uniform_inputs(request, table, nodes)
    table.prefetch([node.value for node in nodes if node.kind == "name"])

    evaluate = evaluate_numbers if spec.numeric else evaluate_variable
    values: dict[str, RowValues] = {label: evaluate(evaluator, node) for label, node in variables.items()}
    response = evaluate_variable(evaluator, spec.response)
    if evaluator.is_summary(spec.response) or (not spec.numeric and any(map(evaluator.is_summary, variables.values()))):
        raise NotTogether
    offsets = [evaluate_numbers(evaluator, node) for node in offset_nodes]
    evaluated = [(spec.response, response), *zip(variables.values(), values.values(), strict=True)]
    evaluated += zip(offset_nodes, offsets, strict=True)
    weights = None
    if weights_node is not None:
        weights = evaluate_numbers(evaluator, weights_node)
        evaluated.append((weights_node, weights))

    incomplete = incomplete_variables(table, evaluated)
    is_used = _complete_rows(evaluator, incomplete, _in_subset(evaluator, subset_node), request.missing)
    removed = [node for label, node in variables.items() if label not in spec.variables]  # these may be infinite
    for node, value, _ in incomplete:
        if node not in removed:
            evaluator.doubt_rows(np.isinf(array_of(value)).reshape(len(table), -1).any(axis=1) & is_used)
    if weights is not None:
        evaluator.doubt_rows((weights < 0) & is_used)
    if table.cautions or any(note.warning for note in table.notes):  # there is no telling which groups they are about
        raise NotTogether
    if evaluator.doubtful.any():
        is_used &= ~evaluator.doubtful[grouping.codes]
    frame = ModelFrame(
        table,
        values={label: values[label] for label in spec.variables},
        groups=[],
        response=response,
        weights=weights,
        offset=total_offset(offsets, ()),
        selection=ALL_ROWS,
    )
    return GroupedRows(frame, grouping.only(is_used), evaluator.transform_state, not evaluator.has_learnt)


def _require_uniform_inputs(request: Request, table: Table, nodes: list[Node]) -> None:
    """Decline columns that one group might read in another way, and matrices from `env`, which may have its rows."""
    for name in {name for node in nodes for name in node.names()}:
        if name not in table:
            if getattr(request.env.get(name), "ndim", 1) > 1:
                raise NotTogether
            continue
        positions = table.column_positions.get(name)
        column = table.frame.iloc[:, positions[0]] if positions else table.extra[name]
        if column.dtype == np.dtype(object) and infer_dtype(column, skipna=True) not in _UNIFORM_OBJECTS:
            raise NotTogether


def _in_subset(evaluator: GroupedEvaluator, subset: Node | None) -> Array:
    if subset is None:
        return np.ones(len(evaluator.table), dtype=bool)
    values = evaluate_numbers(evaluator, subset)
    evaluator.doubt_rows((values != 0) & (values != 1) & ~np.isnan(values))
    is_chosen: Array = values == 1
    return is_chosen


def _complete_rows(
    evaluator: GroupedEvaluator, incomplete: list[IncompleteVariable], in_subset: Array, missing: str
) -> Array:
    """Return which rows of the subset have every variable, and doubt groups whose gaps aren't plain missing data."""
    table, is_used = evaluator.table, in_subset.copy()
    for node, _, is_missing in incomplete:
        is_lost = is_missing & in_subset
        is_used &= ~is_lost
        if missing == "raise":
            evaluator.doubt_rows(is_lost)
        elif node.column() is None:  # a transform may be undefined where its columns have values
            columns = [(node, table.value(name)) for name in node.names() if name in table]
            for column in incomplete_variables(table, columns):
                is_lost &= ~column.is_missing
            evaluator.doubt_rows(is_lost)
    return is_used
