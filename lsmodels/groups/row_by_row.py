"""Which expressions give a row the same value whatever other rows there are, and so can be evaluated on all at once.

The lists say what is known to be safe. A function that is in none is evaluated for each group by itself.
"""

from lsmodels.formula.evaluate import Evaluator
from lsmodels.formula.functions.catalogue import ROW_WISE
from lsmodels.formula.functions.names import CONDITIONS, canonical
from lsmodels.formula.tree import Node
from lsmodels.formula.values import Factor

_OF_EACH_ROW = {*ROW_WISE, *CONDITIONS, "I", "offset", "cbind", "round", "signif"}
_CONVERSIONS = ("as.numeric", "as.integer")  # of a factor they give the positions of its levels
# Among fewer rows these give fewer levels, but in the same order.
_FACTORS = ("factor", "ordered", "C", "interaction")


def builtin_name(evaluator: Evaluator, node: Node) -> str | None:
    """Return the name of the built-in function that a node calls, if it calls one."""
    return canonical(node.value) if node.kind == "call" and not callable(evaluator.env.get(node.value)) else None


def is_constant(evaluator: Evaluator, node: Node) -> bool:
    """Return whether an expression uses no column, and no function from `env`."""
    calls_env = any(part.kind == "call" and builtin_name(evaluator, part) is None for part in node.walk())
    return not calls_env and not any(name in evaluator.scope for name in node.names())


def is_single_constant(evaluator: Evaluator, node: Node) -> bool:
    return is_constant(evaluator, node) and isinstance(evaluator.evaluate(node), float | bool | str | None)


def is_row_by_row(evaluator: Evaluator, node: Node) -> bool:
    """Return whether each row's value depends on that row alone. For a factor, the order of its levels counts too."""
    node = node.bare()
    name = builtin_name(evaluator, node)
    if not node.args or node.keys[:1] not in (("",), ("x",)):
        return _is_plain(evaluator, node)
    first, *others = node.args
    if name == "interaction":
        return all(is_row_by_row(evaluator, argument) for argument in node.args)
    if name not in (*_FACTORS, "cut", "findInterval", "poly") or not all(is_constant(evaluator, o) for o in others):
        return _is_plain(evaluator, node)
    if name == "poly":
        raw = [evaluator.evaluate(argument) for key, argument in zip(node.keys, node.args, strict=True) if key == "raw"]
        return len(raw) == 1 and raw[0] is True and _is_plain(evaluator, first)
    if name in _FACTORS:
        renames_levels = name != "C" and ("labels" in node.keys or node.keys[:3] == ("", "", ""))
        return not renames_levels and is_row_by_row(evaluator, first)
    has_breaks = node.keys[1:2] in (("",), ("breaks",), ("vec",)) and not is_single_constant(evaluator, others[0])
    return has_breaks and _is_plain(evaluator, first)


def _is_plain(evaluator: Evaluator, node: Node) -> bool:
    """Return whether an expression is columns and single constants under operators and functions of each row."""
    node = node.bare()
    if (column := node.column()) is not None and column in evaluator.scope:
        return True
    if is_constant(evaluator, node):
        return is_single_constant(evaluator, node)
    name = builtin_name(evaluator, node)
    if node.kind == "binary" and node.value == "%in%":
        return _is_plain(evaluator, node.args[0]) and is_constant(evaluator, node.args[1])
    if name in _CONVERSIONS and len(node.args) == 1:
        return _is_plain(evaluator, node.args[0]) and not isinstance(evaluator.evaluate(node.args[0]), Factor)
    is_operator = node.kind in ("unary", "sum") or (node.kind == "binary" and node.value != ":")
    return (is_operator or name in _OF_EACH_ROW) and all(_is_plain(evaluator, argument) for argument in node.args)
