"""Which parts of an expression treat each row by itself, so that long columns can go through them piece by piece.

In `log(abs(x - mean(x)) + 1)` the operands are `x`, `mean(x)` and `1`. They are evaluated first, on all the rows. The
rest is then evaluated for a piece at a time, and only its final result is ever as long as the data.
"""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from lsmodels.formula.functions.catalogue import ROW_WISE
from lsmodels.formula.functions.names import canonical
from lsmodels.formula.pieces import map_pieces
from lsmodels.formula.tree import Node
from lsmodels.formula.values import Logical, Value, column, numeric

STRETCH_ROWS = 2**17  # longer than other pieces, since the expression is interpreted anew for each

Operands = dict[int, Value]  # by the `id` of their nodes


def is_row_wise(node: Node, env: Mapping[str, object]) -> bool:
    """Return whether an operator or a function gives each row a result from that row's arguments alone."""
    if node.kind == "call":
        return canonical(node.value) in ROW_WISE and not callable(env.get(node.value))
    return node.kind in ("unary", "sum") or (node.kind == "binary" and node.value not in (":", "%in%"))


def has_several_steps(node: Node, env: Mapping[str, object]) -> bool:
    """Return whether an expression is row-wise and has intermediate results, without which pieces only add a copy."""
    return is_row_wise(node, env) and any(is_row_wise(argument.bare(), env) for argument in node.args)


def operands_of(node: Node, env: Mapping[str, object]) -> Iterator[Node]:
    """Yield the largest parts of an expression that aren't row-wise, from left to right."""
    node = node.bare()
    if is_row_wise(node, env):
        for argument in node.args:
            yield from operands_of(argument, env)
    else:
        yield node


def in_pieces(evaluate: Callable[[Operands], Value], operands: Operands, rows: int) -> Value:
    """Return what `evaluate` makes of the operands: by piece if they are columns and numbers, and else all at once."""
    columns = {key: value for key, value in operands.items() if not isinstance(value, float | bool)}
    if not columns or not all(_is_column(value, rows) for value in columns.values()):
        return evaluate(operands)

    def fill(piece: slice) -> bool:
        value = evaluate(operands | {key: _piece_of(whole, piece) for key, whole in columns.items()})
        result[piece] = column(value)
        return isinstance(value, Logical)

    result = np.empty(rows)
    pieces = [slice(start, start + STRETCH_ROWS) for start in range(0, rows, STRETCH_ROWS)]
    are_conditions = map_pieces(fill, pieces, per_task=1)
    return Logical(result) if are_conditions[0] else result


def _is_column(value: Value, rows: int) -> bool:
    return isinstance(value, np.ndarray | Logical) and np.shape(numeric(value)) == (rows,)


def _piece_of(value: Value, piece: slice) -> Value:
    return Logical(value.values[piece]) if isinstance(value, Logical) else column(value)[piece]
