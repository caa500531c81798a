"""What a saved fit may forget: all that coding new rows doesn't need.

A fit learns the levels of every text column that it reads, in all rows. They may be the names of people, in a column
that is only tested by `is.na`, or in rows that `subset` left out. Levels are matched by name, and new ones are simply
appended, so most can be forgotten without changing a prediction. The exceptions are those whose position counts.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from lsmodels.design.coding import Variable
from lsmodels.design.request import names_and_functions
from lsmodels.formula.functions.names import canonical
from lsmodels.formula.learning import TransformState
from lsmodels.formula.parser import parse_expression, parse_sides
from lsmodels.formula.tree import Node
from lsmodels.formula.values import Levels
from lsmodels.storage.declaration import FromEnv

T = TypeVar("T")

_MAY_RETURN_FACTORS = (
    *("factor", "ordered", "relevel", "C", "I", "interaction", "ifelse", "as.character"),
    *("droplevels", "addNA", "paste", "paste0", "as.vector"),
)
_READ_POSITIONS = ("as.numeric", "as.integer", "unclass", "<", "<=", ">", ">=")


def env_for_prediction(env: Mapping[str, object], formula: str, offset: str | None) -> dict[str, object]:
    """Return the entries of `env` that a prediction may use. The response, weights and subset are not evaluated."""
    expressions = [parse_sides(formula)[1]]
    if offset:
        expressions.append(parse_expression(offset))
    used = names_and_functions(expressions)
    return {name: FromEnv(name) if _cannot_be_saved(value) else value for name, value in env.items() if name in used}


def _cannot_be_saved(value: object) -> bool:
    """Return whether this is a function, which is code, or a matrix, which has a row for each of the data's."""
    if callable(value):
        return True
    dimensions: int = value.ndim if hasattr(value, "ndim") else np.asarray(value).ndim
    return dimensions > 1


def state_for_prediction(
    state: TransformState, variables: Sequence[Variable], offsets: Sequence[str | None]
) -> TransformState:
    """Return no more of the state than evaluating these variables and offsets needs."""
    expressions = [(parse_expression(variable.code), variable.levels) for variable in variables]
    expressions += [(parse_expression(code), None) for code in offsets if code]

    node_labels: set[str] = set()
    column_names: set[str] = set()
    needed: dict[str, set[str]] = {}
    for expression, levels_in_model in expressions:
        node_labels.update(node.label for node in expression.walk())
        column_names.update(expression.names())
        for key, labels in _needed_levels(expression, levels_in_model, state):
            needed.setdefault(key, set()).update(labels)

    return TransformState(
        # The key of what a transform learnt is the label of its call, then "#" and a number.
        states={key: learnt for key, learnt in state.states.items() if key.rpartition("#")[0] in node_labels},
        levels={
            key: replace(levels, labels=tuple(label for label in levels.labels if label in needed[key]))
            for key, levels in state.levels.items()
            if key in needed
        },
        kinds=_restricted(state.kinds, column_names),
        returns=_restricted(state.returns, node_labels),
    )


def _restricted(mapping: dict[str, T] | None, keys: set[str]) -> dict[str, T] | None:
    return None if mapping is None else {key: value for key, value in mapping.items() if key in keys}


def _needed_levels(
    expression: Node, levels_in_model: Levels | None, state: TransformState
) -> list[tuple[str, set[str]]]:
    """Return the keys of `state.levels` that an expression reads, each with the levels that must be kept under it.

    Those are all of them where their position counts, and otherwise the ones that the model or the formula names.
    """
    nodes = expression.walk()
    named = {node.value for node in nodes if node.kind == "string"}
    if levels_in_model is not None:
        named.update(levels_in_model.labels)
    by_position = {inner.label for node in nodes if _uses_positions(node, state) for inner in node.walk()}
    needed = []
    for node in nodes:
        for key in (node.label, f"factor({node.label})"):  # the evaluator remembers a node's levels under either
            if key in state.levels:
                needed.append((key, set(state.levels[key].labels) if node.label in by_position else named))
    return needed


def _uses_positions(node: Node, state: TransformState) -> bool:
    """Return whether the node's value depends on where a level stands among those of its arguments."""
    if node.kind not in ("call", "binary") or not node.args:
        return False
    name = canonical(node.value)
    if name in ("factor", "ordered"):  # new labels are given in the levels' order, by keyword or as the third argument
        return "labels" in node.keys or node.keys[:3] == ("", "", "")
    if name == "relevel":  # a reference that isn't in quotes may be a position
        return all(arg.kind != "string" for arg in node.args)
    if name == "dummy":  # it has a column for every level but the first, unless they are named in quotes
        return len(node.args) == 1 or any(inner.kind in ("name", "number") for inner in node.args[-1].walk())
    return name in _READ_POSITIONS and any(_has_order_of_levels(arg.bare(), state) for arg in node.args)


def _has_order_of_levels(node: Node, state: TransformState) -> bool:
    """Return whether the node may be a factor whose levels have an order, unlike plain text."""
    if node.label in state.levels and state.levels[node.label].origin != "text":
        return True
    return node.kind == "call" and canonical(node.value) in _MAY_RETURN_FACTORS
