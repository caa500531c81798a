"""An expression as a list of simple steps, to which differentiating it adds more.

`a*exp(-k*x)` and its derivatives become

    t1 = -k;  t2 = t1*x;  t3 = exp(t2);  value = a*t3;  d/da = t3;  d/dk = -(a*t3)*x

A step is known by its index in the list, and its operands are the indices of earlier steps. Equal subexpressions share
one step. Derivatives are accumulated backwards from the value, so all of them together cost a small multiple of it.

A call of a function from `env=` is differentiated numerically, and by the parameters themselves rather than by its
arguments, so it needn't work row by row.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np

from lsmodels.formula.derivatives import logarithms
from lsmodels.formula.derivatives.rules import DERIVATIVES, NAMED_CONSTANTS, OPERATIONS, macro_arguments, macro_of
from lsmodels.formula.functions.distributions import DISTRIBUTION_FUNCTIONS, match_call
from lsmodels.formula.functions.names import canonical
from lsmodels.formula.parser import parse_expression
from lsmodels.formula.tree import CONSTANTS, Node
from lsmodels.formula.values import Unusable

_COMMUTATIVE = ("+", "*", "chain")
_OPERATOR_SYNONYMS = {"&&": "&", "||": "|"}


@dataclass(frozen=True)
class InputStep:
    """This step takes one of the values that each run is given: a parameter, or a column of the data."""

    position: int
    operands: ClassVar[tuple[int, ...]] = ()


@dataclass(frozen=True)
class ConstantStep:
    """This step is a fixed number."""

    number: float
    operands: ClassVar[tuple[int, ...]] = ()


@dataclass(frozen=True)
class OperationStep:
    """This step applies one of the `OPERATIONS`."""

    operation: str
    operands: tuple[int, ...]


@dataclass(frozen=True)
class EnvCallStep:
    """This step calls a function from `env=`."""

    function: str
    operands: tuple[int, ...]
    keywords: tuple[str, ...]  # for each operand; "" for a positional one


@dataclass(frozen=True)
class DifferenceStep:
    """This step finds something about an `EnvCallStep` from differences, by moving one parameter or two."""

    quantity: Literal["slope", "second_derivative", "slope_error", "noise"]
    call: int
    parameters: tuple[int, ...]

    @property
    def operands(self) -> tuple[int, ...]:
        return (self.call,)


GraphStep: TypeAlias = InputStep | ConstantStep | OperationStep | EnvCallStep | DifferenceStep


class ExpressionGraph:
    """This is a growing list of steps. The inputs come first, and the first `parameter_count` are the parameters.

    So a parameter's position is also the index of its step. Each method that adds a step returns its index.
    """

    def __init__(self, input_count: int, parameter_count: int) -> None:
        self.parameter_count = parameter_count
        self.steps: list[GraphStep] = []
        self.parameters_of: list[frozenset[int]] = []  # for each step, the parameters that it depends on
        self._index_of: dict[GraphStep, int] = {}
        for position in range(input_count):
            self.add(InputStep(position))

    def add(self, step: GraphStep) -> int:
        """Add a step, unless an equal one is there already."""
        index = self._index_of.setdefault(step, len(self.steps))
        if index == len(self.steps):
            if index < self.parameter_count:
                parameters = frozenset([index])
            else:
                parameters = frozenset[int]().union(*(self.parameters_of[operand] for operand in step.operands))
            self.steps.append(step)
            self.parameters_of.append(parameters)
        return index

    def constant(self, number: float) -> int:
        """Add a fixed number."""
        return self.add(ConstantStep(float(number)))

    def operation(self, name: str, *operands: int) -> int:
        """Add an operation on earlier steps, or something simpler that has the same value."""
        numbers = [self._number_at(operand) for operand in operands]
        if None not in numbers:
            with np.errstate(all="ignore"):
                return self.constant(float(OPERATIONS[name](*np.array(numbers))))
        simpler = self._simplified(name, operands, numbers)
        if simpler is not None:
            return simpler
        if name in _COMMUTATIVE:  # so that a*b and b*a share a step
            operands = tuple(sorted(operands))
        return self.add(OperationStep(name, operands))

    def _number_at(self, index: int) -> float | None:
        """Return the value of a step if it is a constant."""
        step = self.steps[index]
        return step.number if isinstance(step, ConstantStep) else None

    def operation_at(self, index: int) -> tuple[str, tuple[int, ...]]:
        """Return the operation of a step with its operands, or "" if it is another sort of step."""
        step = self.steps[index]
        return (step.operation, step.operands) if isinstance(step, OperationStep) else ("", ())

    def _simplified(self, name: str, operands: tuple[int, ...], numbers: list[float | None]) -> int | None:
        """Return a cheaper or a safer step with the same value, as for 1*u or log(exp(u)); None if there is none."""
        if name in ("*", "chain"):
            for number, other_operand in zip(numbers, reversed(operands), strict=True):
                if number == 1:
                    return other_operand
                if number == -1:
                    return self.operation("negate", other_operand)
        elif name == "^":
            if numbers[1] == 1:
                return operands[0]
            if numbers[1] == 2:
                return self.operation("square", operands[0])
        elif name == "negate":
            inner = self.steps[operands[0]]
            if isinstance(inner, OperationStep) and inner.operation == "negate":
                return inner.operands[0]
        elif (name in ("+", "-") and numbers[1] == 0) or (name == "/" and numbers[1] == 1):
            return operands[0]
        elif name == "ifelse" and numbers[0] is not None:
            return operands[1] if numbers[0] else operands[2]
        elif name == "-" and numbers[0] == 1:
            return logarithms.complement(self, operands[1])
        elif name == "log":
            return logarithms.logarithm(self, operands[0])
        elif name == "log_complement" and (other_tail := logarithms.complement(self, operands[0])) is not None:
            return self.operation("log", other_tail)
        return None

    def expression(self, node: Node, known: Mapping[str, int], env: Mapping[str, Any]) -> int:
        """Add the steps of an expression. `known` has the steps of some of its parts, by their labels.

        Any other name must be a number in `env` or one of the `NAMED_CONSTANTS`.
        """
        node = node.bare()
        if node.label in known:
            return known[node.label]
        if node.kind == "number":
            return self.constant(node.number)
        if node.kind == "constant" and (number := CONSTANTS[node.value]) is not None:
            return self.constant(number)
        if node.kind == "name":
            return self.constant(env[node.value] if node.value in env else NAMED_CONSTANTS[node.value])

        calls_env = node.kind == "call" and callable(env.get(node.value))
        if node.kind == "call" and not calls_env and (macro := macro_of(node)):
            arguments = {name: self.expression(part, known, env) for name, part in macro_arguments(node).items()}
            return self.expression(parse_expression(macro.expression), arguments, {})
        if not calls_env and _is_distribution(node):
            return self._distribution(node, known, env)
        operands = tuple(self.expression(argument, known, env) for argument in node.args)
        if calls_env:
            return self.add(EnvCallStep(node.value, operands, node.keys))
        return self._operation_of(node, operands)

    def _distribution(self, node: Node, known: Mapping[str, int], env: Mapping[str, Any]) -> int:
        """Add the steps of a call of a density or a distribution function."""
        steps = [self.expression(argument, known, env) for argument in node.args]
        try:
            call = match_call(canonical(node.value), zip(node.keys, steps, strict=True))
            expression = call.expression({flag: self._number_at(step) for flag, step in call.flags.items()})
        except Unusable as problem:
            raise node.error(str(problem)) from None
        return self.expression(parse_expression(expression), call.arguments, {})

    def _operation_of(self, node: Node, operands: tuple[int, ...]) -> int:
        """Add the operator or built-in function of a node, given the steps of its arguments."""
        if node.kind == "sum":
            total = operands[0]
            for sign, summand in zip(node.keys[1:], operands[1:], strict=True):
                total = self.operation(sign, total, summand)
            return total
        if node.kind == "unary":
            if node.value == "+":
                return operands[0]
            if node.value == "-":
                return self.operation("negate", operands[0])
            return self.operation("==", operands[0], self.constant(0))
        name = canonical(node.value) if node.kind == "call" else _OPERATOR_SYNONYMS.get(node.value, node.value)
        if name in ("pmin", "pmax") and operands and not any(node.keys):
            return reduce(partial(self.operation, name), operands)
        if name not in DERIVATIVES or len(operands) != len(DERIVATIVES[name]):
            raise node.error(
                "this can't be applied to parameters in this form; write it as a function and pass it in env="
            )
        return self.operation(name, *operands)

    def differentiate(self, result: int) -> dict[int, int]:
        """Add the derivatives of the step `result` by the parameters, and by each step between them and it.

        Return the step of each derivative (its adjoint), keyed by the step that it is taken with respect to.
        """
        adjoints = {result: self.constant(1)}
        for index in range(result, self.parameter_count - 1, -1):
            if index not in adjoints or not self.parameters_of[index]:
                continue
            for source, derivative in self._partial_derivatives(index):
                contribution = self.operation("chain", adjoints[index], derivative)
                if source in adjoints:
                    contribution = self.operation("+", adjoints[source], contribution)
                adjoints[source] = contribution
        return adjoints

    def _partial_derivatives(self, index: int) -> Iterator[tuple[int, int]]:
        """Yield each step through which the parameters move this one, with the step of the derivative by it."""
        step = self.steps[index]
        if isinstance(step, OperationStep):
            symbols = {"f": index, **dict(zip("uvwz", step.operands, strict=False))}
            for operand, rule in zip(step.operands, DERIVATIVES[step.operation], strict=True):
                if self.parameters_of[operand] and rule != "0":
                    yield operand, self.expression(parse_expression(rule), symbols, {})
        elif isinstance(step, EnvCallStep):
            for parameter in sorted(self.parameters_of[index]):
                yield parameter, self.add(DifferenceStep("slope", index, (parameter,)))
        else:
            assert isinstance(step, DifferenceStep) and step.quantity == "slope", "there are no third derivatives"
            for parameter in sorted(self.parameters_of[index]):
                pair = tuple(sorted((*step.parameters, parameter)))
                yield parameter, self.add(DifferenceStep("second_derivative", step.call, pair))


def _is_distribution(node: Node) -> bool:
    """Return whether this calls a density or a distribution function, other than one that is an operation itself."""
    if node.kind != "call" or (name := canonical(node.value)) not in DISTRIBUTION_FUNCTIONS:
        return False
    return name not in DERIVATIVES or node.keys != ("",)
