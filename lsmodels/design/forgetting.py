"""What a saved fit may forget: all that coding new rows doesn't need.

A fit learns the levels of every text column that it reads, in all rows. They may be the names of people, in a column
that is only tested by `is.na`, or in rows that `subset` left out. Levels are matched by name, and new ones are simply
appended, so most can be forgotten without changing a prediction. The exceptions are those whose position counts.
"""

from collections.abc import Iterator
from dataclasses import replace

from lsmodels.design.recipe import Recipe
from lsmodels.formula.evaluate import Memory
from lsmodels.formula.functions import canonical
from lsmodels.formula.parser import parse_expression, parse_formula
from lsmodels.formula.tree import Node
from lsmodels.formula.values import Levels

_KEEP_ORDER = ("factor", "ordered", "relevel", "C", "I", "interaction", "ifelse", "as.character")


def names_in(formula: str, offset: str | None) -> set[str]:
    """The constants and functions that a prediction may use. The response, weights and subset are not evaluated."""
    roots = [parse_formula(formula)[1], *([parse_expression(offset)] if offset else [])]
    return {node.column() or node.value for root in roots for node in root.walk() if node.kind in ("name", "call")}


def _keys(node: Node) -> tuple[str, str]:
    """Under which the evaluator may have remembered the node's levels."""
    return node.label, f"factor({node.label})"


def _is_factor_call(node: Node) -> bool:
    return node.kind == "call" and canonical(node.value) in _KEEP_ORDER


def _uses_positions(node: Node, memory: Memory) -> bool:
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
    declared = (memory.levels.get(arg.label, Levels((), "text")).origin != "text" for arg in arguments)
    return any(declared) or any(map(_is_factor_call, arguments))


def _evaluated(recipe: Recipe) -> Iterator[tuple[Node, Levels | None]]:
    """The expressions that a prediction evaluates, each with the levels that the model has for it."""
    for variable in (*recipe.variables, *recipe.groups):
        yield parse_expression(variable.code), variable.levels
    for code in (*recipe.offsets, recipe.offset):
        if code:
            yield parse_expression(code), None


def memory_for_prediction(recipe: Recipe) -> Memory:
    memory = recipe.memory
    wanted: dict[str, set[str]] = {}
    labels, columns = set(), set()
    for root, levels in _evaluated(recipe):
        nodes = root.walk()
        labels |= {node.label for node in nodes}
        columns |= set(root.names())
        known = {*(levels.labels if levels else ()), *(node.value for node in nodes if node.kind == "string")}
        by_position = {part.label for node in nodes if _uses_positions(node, memory) for part in node.walk()}
        for node in nodes:
            for key in memory.levels.keys() & _keys(node):
                wanted.setdefault(key, set()).update(memory.levels[key].labels if node.label in by_position else known)
    return Memory(
        {key: state for key, state in memory.states.items() if key.rpartition("#")[0] in labels},
        {
            key: replace(levels, labels=tuple(label for label in levels.labels if label in wanted[key]))
            for key, levels in memory.levels.items()
            if key in wanted
        },
        memory.kinds and {name: kind for name, kind in memory.kinds.items() if name in columns},
        memory.returns and {label: kind for label, kind in memory.returns.items() if label in labels},
    )
