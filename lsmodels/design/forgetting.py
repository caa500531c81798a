"""What a saved fit may forget: all that coding new rows doesn't need.

A fit learns the levels of every text column that it reads, in all rows. They may be the names of people, in a column
that is only tested by `is.na`, or in rows that `subset` left out. Levels are matched by name, and new ones are simply
appended, so most can be forgotten without changing a prediction. The exceptions are those whose position counts.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from lsmodels.design.coding import Variable
from lsmodels.formula.evaluate import TransformState
from lsmodels.formula.functions import canonical
from lsmodels.formula.parser import parse_expression, parse_formula
from lsmodels.formula.tree import Node
from lsmodels.formula.values import Levels
from lsmodels.storage.declaration import FromEnv

_KEEP_ORDER = ("factor", "ordered", "relevel", "C", "I", "interaction", "ifelse", "as.character")


def env_for_prediction(env: Mapping[str, object], formula: str, offset: str | None) -> dict[str, object]:
    """Return the entries of `env` that a prediction may use. The response, weights and subset are not evaluated."""
    roots = [parse_formula(formula)[1]]
    if offset:
        roots.append(parse_expression(offset))
    used = {node.column() or node.value for root in roots for node in root.walk() if node.kind in ("name", "call")}
    return {name: FromEnv(name) if _cannot_be_saved(value) else value for name, value in env.items() if name in used}


def _cannot_be_saved(value: object) -> bool:
    """A function is code, and a matrix has a row for each of the data's."""
    return callable(value) or np.ndim(value) > 1  # type: ignore[arg-type]


def _keys(node: Node) -> tuple[str, str]:
    """Under which the evaluator may have remembered the node's levels."""
    return node.label, f"factor({node.label})"


def _is_factor_call(node: Node) -> bool:
    return node.kind == "call" and canonical(node.value) in _KEEP_ORDER


def _uses_positions(node: Node, transform_state: TransformState) -> bool:
    """Whether the node's value depends on where a level stands among those of its arguments."""
    if node.kind not in ("call", "binary") or not node.args:
        return False
    name = canonical(node.value)
    if name in ("factor", "ordered"):
        return "labels" in node.keys or node.keys[:3] == ("", "", "")
    if name == "relevel":
        return all(arg.kind != "string" for arg in node.args)
    if name not in ("as.numeric", "as.integer", "<", "<=", ">", ">="):
        return False
    arguments = [arg.bare() for arg in node.args]
    declared = (transform_state.levels.get(arg.label, Levels((), "text")).origin != "text" for arg in arguments)
    return any(declared) or any(map(_is_factor_call, arguments))


def _evaluated(variables: Sequence[Variable], offsets: Sequence[str | None]) -> Iterator[tuple[Node, Levels | None]]:
    """The expressions that a prediction evaluates, each with the levels that the model has for it."""
    for variable in variables:
        yield parse_expression(variable.code), variable.levels
    for code in offsets:
        if code:
            yield parse_expression(code), None


def state_for_prediction(
    transform_state: TransformState, variables: Sequence[Variable], offsets: Sequence[str | None]
) -> TransformState:
    """Return no more of the state than evaluating these variables and offsets needs."""
    wanted: dict[str, set[str]] = {}
    labels, columns = set(), set()
    for root, levels in _evaluated(variables, offsets):
        nodes = root.walk()
        labels |= {node.label for node in nodes}
        columns |= set(root.names())
        known = {*(levels.labels if levels else ()), *(node.value for node in nodes if node.kind == "string")}
        by_position = {part.label for node in nodes if _uses_positions(node, transform_state) for part in node.walk()}
        for node in nodes:
            for key in transform_state.levels.keys() & _keys(node):
                wanted.setdefault(key, set()).update(
                    transform_state.levels[key].labels if node.label in by_position else known
                )
    return TransformState(
        {key: state for key, state in transform_state.states.items() if key.rpartition("#")[0] in labels},
        {
            key: replace(levels, labels=tuple(label for label in levels.labels if label in wanted[key]))
            for key, levels in transform_state.levels.items()
            if key in wanted
        },
        transform_state.kinds and {name: kind for name, kind in transform_state.kinds.items() if name in columns},
        transform_state.returns and {label: kind for label, kind in transform_state.returns.items() if label in labels},
    )
