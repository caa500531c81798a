"""What the steps of an expression show, whatever the parameters' values: which enter linearly, and in which rows."""

import math
from collections.abc import Callable, Collection, Iterable, Sequence

import numpy as np

from lsmodels.formula.derivatives.graph import EnvCallStep, ExpressionGraph, GraphStep, InputStep, OperationStep
from lsmodels.formula.operators import Mask
from lsmodels.formula.values import Numbers

_NOT_SMOOTH = frozenset(["abs", "sign", "sqrt", "pmin", "pmax", "floor", "ceiling", "trunc", "<", "<=", ">", ">="])


def is_affine(steps: Sequence[GraphStep], parameters: Collection[int]) -> bool:
    """Return whether every step is an affine function of these parameters together, while the others are held."""
    varies: list[bool] = []
    for index, step in enumerate(steps):
        operand_varies = [varies[operand] for operand in step.operands]
        some_operand_varies = any(operand_varies)
        if some_operand_varies and not _stays_affine(step, operand_varies):
            return False
        varies.append(some_operand_varies or index in parameters)
    return True


def _stays_affine(step: GraphStep, operand_varies: list[bool]) -> bool:
    """Return whether a step is affine in those of its operands that vary."""
    if not isinstance(step, OperationStep):
        return False
    match step.operation:
        case "+" | "-" | "negate":
            return True
        case "*":
            return not all(operand_varies)
        case "/":
            return not operand_varies[1]
        case "ifelse":
            return not operand_varies[0]
    return False


def may_have_kinks(graph: ExpressionGraph, result: int) -> bool:
    """Return whether some step up to `result` isn't known to be smooth in the parameters."""
    return any(
        graph.parameters_of[index] and (isinstance(step, EnvCallStep) or graph.operation_at(index)[0] in _NOT_SMOOTH)
        for index, step in enumerate(graph.steps[: result + 1])
    )


def movable_rows(graph: ExpressionGraph, indices: Iterable[int], value_of: Callable[[int], Numbers]) -> dict[int, Mask]:
    """Return, by parameter, the rows in which it can move the last of the steps `indices`.

    Those must be in order, and include all that the last one needs. `value_of` computes a step that depends on no
    parameter. A parameter that can move no row may be absent from the result.
    """
    fixed_values: dict[int, Numbers] = {}  # of each step, with NaN in the rows where the parameters decide it
    movable: dict[int, dict[int, Mask]] = {}  # for each step, the rows in which each parameter can move it
    for index in indices:
        step = graph.steps[index]
        movable[index] = {}
        if not graph.parameters_of[index]:
            fixed_values[index] = value_of(index)
        elif isinstance(step, InputStep):
            fixed_values[index] = math.nan
            movable[index][step.position] = True
        else:
            fixed_values[index], open_rows = _pass_through(step, [fixed_values[operand] for operand in step.operands])
            for operand, is_open in zip(step.operands, open_rows, strict=True):
                for parameter, rows in movable[operand].items():
                    movable[index][parameter] = movable[index].get(parameter, False) | (rows & is_open)
    return movable[index]


def _pass_through(step: GraphStep, operands: list[Numbers]) -> tuple[Numbers, list[Mask]]:
    """Return a step's value where the data alone decide it, and for each operand the rows in which it matters.

    The operands and the value are NaN wherever they depend on the parameters.
    """
    operation = step.operation if isinstance(step, OperationStep) else None
    if operation in ("*", "/"):
        vanishes = operands[0] == 0
        if operation == "*":
            vanishes = vanishes | (operands[1] == 0)
        matters = np.logical_not(vanishes)
        return np.where(vanishes, 0.0, math.nan), [matters, matters]
    if operation == "negate":
        return -operands[0], [True]
    if operation == "ifelse":
        test = operands[0]
        return math.nan, [True, test != 0, np.isnan(test) | (test == 0)]
    return math.nan, [True for _ in operands]
