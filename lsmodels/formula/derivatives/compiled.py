"""The expression of a nonlinear model, compiled once and then run at each value of the parameters.

    >>> compiled = CompiledExpression(parse_expression("a*exp(-k*x)"), ["a", "k", "x"], 2, {})
    >>> value, by_a, by_k = compiled.run([2.0, 0.5, x], slopes=True)

A slope is a first derivative by a parameter. Each result is an array with a value for each row, or a single number if
it is the same in all.
"""

import math
import operator
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from lsmodels.common import ROUNDOFF, lazy
from lsmodels.errors import FormulaError
from lsmodels.formula.derivatives import dependence
from lsmodels.formula.derivatives.differences import NumericalDerivatives
from lsmodels.formula.derivatives.graph import (
    ConstantStep,
    DifferenceStep,
    EnvCallStep,
    ExpressionGraph,
    InputStep,
    OperationStep,
)
from lsmodels.formula.derivatives.rules import OPERATIONS
from lsmodels.formula.derivatives.stencils import MovableParameter
from lsmodels.formula.operators import Mask
from lsmodels.formula.tree import Node
from lsmodels.formula.values import Numbers

# Threads share a compiled expression, so they take turns to add steps. A lock of its own would keep it from pickling.
_ADDING_STEPS = threading.Lock()
# On single numbers, as the parameters are, Python's operators take a twentieth of the time of NumPy's functions.
_QUICK_OPERATIONS: dict[str, Callable[..., Numbers]] = OPERATIONS | {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "chain": operator.mul,
    "negate": operator.neg,
}


class CurveQuantity(NamedTuple):
    """This says what one of the results of `CompiledExpression.quantities` is.

    A "noise" is one of several independent parts of the value's error, and a "slope_error" one of a slope's.
    """

    kind: Literal["value", "slope", "second_derivative", "slope_error", "noise"]
    parameters: tuple[int, ...] = ()  # those by which the derivative is taken
    multiplier: float = 1.0  # by which the result is still to be multiplied


class _ScheduledStep(NamedTuple):
    """This is a step that a run takes. On few rows the run's own overhead is most of its time, so all is looked up."""

    step_index: int
    operation: Callable[..., Numbers] | None  # None unless the step is an operation on one operand or two
    first: int
    second: int | None
    is_result: bool
    last_uses: list[int]  # the steps whose values can be freed after it


class _Schedule(NamedTuple):
    """This says how some results are computed."""

    constants: list[Numbers]  # a place for the value of each step, with those of the constants filled in
    ready: list[int]  # the results that are inputs or constants
    steps: list[_ScheduledStep]


class CompiledExpression:
    """This computes an expression and its derivatives by the parameters.

    `inputs` are the labels of the subexpressions whose values each run is given, in that order. The first
    `parameter_count` of them are the parameters.
    """

    def __init__(self, root: Node, inputs: Sequence[str], parameter_count: int, env: Mapping[str, object]) -> None:
        self._env = env
        self._input_count = len(inputs)
        self._graph = graph = ExpressionGraph(len(inputs), parameter_count)
        # The value and the derivatives are held as the indices of their steps.
        self._value = graph.expression(root, {label: position for position, label in enumerate(inputs)}, env)
        self._adjoints = graph.differentiate(self._value)
        self._slopes = [
            self._adjoints[parameter] if parameter in self._adjoints else graph.constant(0)
            for parameter in range(parameter_count)
        ]
        self._schedules: dict[tuple[tuple[int, ...], bool], _Schedule] = {}
        self._linear: dict[tuple[int, ...], list[int]] = {}
        self.calls_env = any(isinstance(step, EnvCallStep) for step in graph.steps)
        self.may_have_kinks = dependence.may_have_kinks(graph, self._value)
        self.needs_differences = any(isinstance(step, DifferenceStep) for step in graph.steps)

    def __getstate__(self) -> dict[str, object]:
        """Leave out the schedules, since not every operation can be pickled."""
        return vars(self) | {"_schedules": {}}

    def run(
        self,
        inputs: Sequence[Numbers],
        *,
        slopes: bool = False,
        take_limits: bool = False,
        movable: Sequence[MovableParameter] = (),
    ) -> list[Numbers]:
        """Return the value, followed with `slopes` by the derivative by each parameter.

        `take_limits` takes 0·∞ as 0 in the chain rule, which gives the limit at an edge: the derivative of x^b by b at
        x = 0, or that of a logistic curve whose exponential has overflowed. If `needs_differences`, the slopes need
        `movable`, which says how each parameter may be moved.
        """
        results = (self._value, *self._slopes) if slopes else (self._value,)
        values = dict(self._execute(results, inputs, take_limits, movable))
        return [values[index] for index in results]

    def quantities(
        self,
        inputs: Sequence[Numbers],
        *,
        errors: bool = True,
        take_limits: bool = False,
        movable: Sequence[MovableParameter] = (),
    ) -> Iterator[tuple[CurveQuantity, Numbers]]:
        """Yield the value, the first and second derivatives, and the parts of their `errors`, in no fixed order.

        A second derivative comes once for each pair of parameters, unless it is always zero. The options are `run`'s.
        """
        quantities = self._quantities_by_step if errors else self._derivatives_by_step
        for index, value in self._execute(tuple(quantities), inputs, take_limits, movable):
            for quantity in quantities[index]:
                yield quantity, value

    def along(
        self,
        inputs: Sequence[Numbers],
        direction: Sequence[Numbers],
        *,
        take_limits: bool = False,
        movable: Sequence[MovableParameter] = (),
    ) -> list[Numbers]:
        """Return the value, the slopes, and then how fast each slope changes as the parameters move in a direction.

        That is each row's Hessian times the direction. It is computed without the Hessian, whose entries would cancel
        twice the digits where columns are nearly dependent. `direction` has each parameter's move, which may be a
        column of several for as many directions at once. The options are `run`'s.
        """
        results = (self._value, *self._slopes, *self._slopes_along)
        values = dict(self._execute(results, [*inputs, *direction], take_limits, movable))
        return [values[index] for index in results]

    @lazy
    def _slopes_along(self) -> list[int]:
        """These are the steps of the derivatives of the slope along a direction, whose moves are further inputs."""
        graph, parameters = self._graph, range(self._graph.parameter_count)
        with _ADDING_STEPS:
            slope = graph.constant(0)
            for parameter in parameters:
                move = graph.add(InputStep(self._input_count + parameter))
                slope = graph.operation("+", graph.operation("chain", move, self._slopes[parameter]), slope)
            adjoints = graph.differentiate(slope)
            return [adjoints.get(parameter, graph.constant(0)) for parameter in parameters]

    def linear_parameters(self, candidates: Sequence[int]) -> list[int]:
        """Return some of the candidates, in which the value is jointly affine. They are chosen greedily, in order."""
        if (key := tuple(candidates)) not in self._linear:
            steps = self._graph.steps[: self._value + 1]
            chosen: list[int] = []
            for candidate in candidates:
                if dependence.is_affine(steps, [*chosen, candidate]):
                    chosen.append(candidate)
            self._linear[key] = chosen
        return list(self._linear[key])

    def movable_rows(self, inputs: Sequence[Numbers]) -> list[Mask]:
        """Return for each parameter the rows that it could move, at any values of the parameters.

        They are all but those where the data multiply it by zero, or choose a branch without it.
        """
        indices = [index for index, _ in self._needed_by((self._value,))]
        rows = dependence.movable_rows(self._graph, indices, lambda index: self._value_of(index, inputs))
        return [rows.get(parameter, False) for parameter in range(self._graph.parameter_count)]

    @lazy
    def _quantities_by_step(self) -> dict[int, list[CurveQuantity]]:
        """This holds what each result of `quantities` stands for. Its steps are only added when they are needed."""
        with _ADDING_STEPS:
            steps = [(self._value, CurveQuantity("value")), *self._add_derivatives(), *self._add_errors()]
        by_step: dict[int, list[CurveQuantity]] = {}
        for index, quantity in steps:
            by_step.setdefault(index, []).append(quantity)
        return by_step

    @lazy
    def _derivatives_by_step(self) -> dict[int, list[CurveQuantity]]:
        """This holds the same without the errors."""
        return {
            index: wanted
            for index, quantities in self._quantities_by_step.items()
            if (wanted := [quantity for quantity in quantities if quantity.kind not in ("noise", "slope_error")])
        }

    def _add_derivatives(self) -> Iterator[tuple[int, CurveQuantity]]:
        """Add the second derivatives, as those of the slopes, and yield the steps of both."""
        for first, slope in enumerate(self._slopes):
            yield slope, CurveQuantity("slope", (first,))
            adjoints = self._graph.differentiate(slope)
            for second in range(first, len(self._slopes)):
                if second in adjoints:
                    yield adjoints[second], CurveQuantity("second_derivative", (first, second))

    def _add_errors(self) -> Iterator[tuple[int, CurveQuantity]]:
        """Add and yield the steps for the parts of the errors. A step's error reaches the value through its adjoint."""
        graph = self._graph
        for index, adjoint in self._adjoints.items():
            yield graph.operation("chain", adjoint, index), CurveQuantity("noise", multiplier=ROUNDOFF)
            if isinstance(graph.steps[index], EnvCallStep):
                for parameter in sorted(graph.parameters_of[index]):
                    noise = graph.add(DifferenceStep("noise", index, (parameter,)))
                    slope_error = graph.add(DifferenceStep("slope_error", index, (parameter,)))
                    yield graph.operation("chain", adjoint, noise), CurveQuantity("noise")
                    yield graph.operation("chain", adjoint, slope_error), CurveQuantity("slope_error", (parameter,))

    def _needed_by(self, results: tuple[int, ...]) -> list[tuple[int, list[int]]]:
        """Return the steps that the results need, in order, each with those that no later one needs."""
        used_later: set[int] = set()
        wanted = set(results)
        backwards = []
        for index in range(max(results), -1, -1):
            if index in wanted or index in used_later:
                operands = self._graph.steps[index].operands
                backwards.append((index, list({index, *operands} - used_later)))
                used_later.update(operands)
        return backwards[::-1]

    def _schedule(self, results: tuple[int, ...], take_limits: bool) -> _Schedule:
        """Work out how to compute these results."""
        operations = _QUICK_OPERATIONS | {"chain": _product_or_zero} if take_limits else _QUICK_OPERATIONS
        schedule = _Schedule([math.nan] * (max(results) + 1), [], [])
        for index, last_uses in self._needed_by(results):
            step, is_result = self._graph.steps[index], index in results
            if isinstance(step, ConstantStep):
                schedule.constants[index] = step.number
            if isinstance(step, ConstantStep) or index < self._input_count:
                schedule.ready.extend([index] if is_result else [])
            elif isinstance(step, OperationStep) and len(step.operands) <= 2:
                first, second = step.operands[0], step.operands[1] if len(step.operands) > 1 else None
                operation = operations[step.operation]
                schedule.steps.append(_ScheduledStep(index, operation, first, second, is_result, last_uses))
            else:
                schedule.steps.append(_ScheduledStep(index, None, index, None, is_result, last_uses))
        return schedule

    def _execute(
        self,
        results: tuple[int, ...],
        inputs: Sequence[Numbers],
        take_limits: bool,
        movable: Sequence[MovableParameter],
    ) -> Iterator[tuple[int, Numbers]]:
        """Yield each result with its step as soon as it is known, so that a caller needn't hold them all at once."""
        if (schedule := self._schedules.get((results, take_limits))) is None:
            schedule = self._schedules[results, take_limits] = self._schedule(results, take_limits)
        inputs, moves = inputs[: self._input_count], inputs[self._input_count :]
        values = [*inputs, *schedule.constants[len(inputs) :]]
        derivatives: dict[int, NumericalDerivatives] = {}  # by the step of the call
        for index in schedule.ready:
            yield index, values[index]
        for index, operation, first, second, is_result, last_uses in schedule.steps:
            if operation is not None:
                values[index] = operation(values[first]) if second is None else operation(values[first], values[second])
            elif isinstance(step := self._graph.steps[index], OperationStep):
                values[index] = OPERATIONS[step.operation](*[values[operand] for operand in step.operands])
            elif isinstance(step, InputStep):
                values[index] = moves[step.position - self._input_count]
            elif isinstance(step, EnvCallStep):
                values[index] = self._call_env(step, [values[operand] for operand in step.operands])
            else:
                assert isinstance(step, DifferenceStep)
                if step.call not in derivatives:
                    derivatives[step.call] = self._differentiate_call(step.call, values[step.call], inputs, movable)
                values[index] = _from_differences(step, derivatives[step.call])
            if is_result:
                yield index, values[index]
            for finished in last_uses:
                values[finished] = math.nan

    def _value_of(self, index: int, inputs: Sequence[Numbers]) -> Numbers:
        """Return the value of one step that is no derivative."""
        _, value = next(self._execute((index,), inputs, take_limits=False, movable=()))
        return value

    def _call_env(self, step: EnvCallStep, arguments: list[Numbers]) -> Numbers:
        """Return the result of a function from `env=`, which gets copies in case it writes to its arguments."""
        positional = []
        keywords = {}
        for keyword, argument in zip(step.keywords, arguments, strict=True):
            copy = np.copy(argument) if np.ndim(argument) else np.float64(argument)
            if keyword:
                keywords[keyword] = copy
            else:
                positional.append(copy)
        function = self._env[step.function]
        assert callable(function)
        try:
            return np.asarray(function(*positional, **keywords), dtype=float)
        except (ArithmeticError, ValueError):  # outside the function's domain, which a trial point may well be
            return np.float64(np.nan)
        except Exception as problem:
            raise FormulaError(f"the function {step.function!r} from env= failed: {problem!r}") from problem

    def _differentiate_call(
        self, call: int, centre: Numbers, inputs: Sequence[Numbers], movable: Sequence[MovableParameter]
    ) -> NumericalDerivatives:
        """Return the numerical derivatives of the step `call`, whose value at these inputs is `centre`."""
        step = self._graph.steps[call]
        assert isinstance(step, EnvCallStep)
        parameters = [movable[parameter] for parameter in self._graph.parameters_of[call]]
        group_codes = [parameter.codes for parameter in parameters if parameter.codes is not None]
        if np.ndim(centre) > 1 or (group_codes and np.shape(centre) not in ((), group_codes[0].shape)):
            raise FormulaError(f"the function {step.function!r} from env= must give one value for each row")
        if group_codes:
            centre = np.broadcast_to(centre, group_codes[0].shape)

        def call_with(replaced: Mapping[int, Numbers]) -> Numbers:
            try:
                value = self._value_of(call, [replaced.get(position, old) for position, old in enumerate(inputs)])
            except FormulaError:  # the call worked at the centre, so this too is the edge of its domain
                return math.nan
            return value if np.shape(value) in ((), np.shape(centre)) else math.nan

        return NumericalDerivatives(call_with, centre, movable)


def _product_or_zero(left: Numbers, right: Numbers) -> Numbers:
    """Return the product, which is zero if either operand is, even if the other is infinite or undefined."""
    product = left * right
    if not np.isnan(product).any():
        return product
    return np.where((left == 0) | (right == 0), 0.0, product)


def _from_differences(step: DifferenceStep, derivatives: NumericalDerivatives) -> Numbers:
    """Return the quantity that the step asks for."""
    match step.quantity:
        case "slope":
            by_row = derivatives.estimate(*step.parameters).slope
        case "slope_error":
            by_row = derivatives.estimate(*step.parameters).slope_error
        case "noise":
            by_row = derivatives.estimate(*step.parameters).noise
        case "second_derivative":
            by_row = derivatives.second_derivative(*step.parameters)
    return derivatives.shaped_as_value(by_row)
