"""A nonlinear expression as a straight-line program for its value and its exact derivatives.

`a*exp(-k*x)` becomes

    t1 = -k;  t2 = t1*x;  t3 = exp(t2);  value = a*t3;  d/da = t3;  d/dk = -(a*t3)*x

Equal subexpressions share one step. Derivatives are accumulated backwards from the value, so all of them together cost
a small multiple of it. Second derivatives are those of the first. A call of a function from `env=` is differentiated
numerically, and by the parameters themselves rather than by its arguments, so it needn't work row by row.
"""

import math
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from lsmodels.common import ROUNDOFF, lazy
from lsmodels.errors import FormulaError
from lsmodels.formula.differences import Differences, Freedom
from lsmodels.formula.functions import MATHEMATICS, canonical
from lsmodels.formula.parser import parse_expression
from lsmodels.formula.tree import CONSTANTS, Node

# The derivative of each operation by each operand, in terms of the operands u, v, w and the result f.
_DERIVATIVES: dict[str, tuple[str, ...]] = {
    "+": ("1", "1"),
    "-": ("1", "-1"),
    "*": ("v", "u"),
    "chain": ("v", "u"),
    "/": ("1/v", "-chain(f, 1/v)"),
    "^": ("chain(v, u^(v - 1))", "chain(f, log(u))"),
    "negate": ("-1",),
    "abs": ("sign(u)",),
    "sqrt": ("0.5/f",),
    "square": ("2*u",),
    "cbrt": ("1/(3*f^2)",),
    "exp": ("f",),
    "expm1": ("exp(u)",),
    "log": ("1/u",),
    "log1p": ("1/(1 + u)",),
    "log2": ("1/log(2)/u",),
    "log10": ("1/log(10)/u",),
    "sin": ("cos(u)",),
    "cos": ("-sin(u)",),
    "tan": ("1 + f^2",),
    "sinpi": ("pi*cospi(u)",),
    "cospi": ("-pi*sinpi(u)",),
    "asin": ("1/sqrt((1 - u)*(1 + u))",),
    "acos": ("-1/sqrt((1 - u)*(1 + u))",),
    "atan": ("1/(1 + u^2)",),
    "atan2": ("v/(u^2 + v^2)", "-u/(u^2 + v^2)"),
    "sinh": ("cosh(u)",),
    "cosh": ("sinh(u)",),
    "tanh": ("1/cosh(u)^2",),
    "asinh": ("1/sqrt(u^2 + 1)",),
    "acosh": ("1/sqrt((u - 1)*(u + 1))",),
    "atanh": ("1/((1 - u)*(1 + u))",),
    "gamma": ("f*digamma(u)",),
    "lgamma": ("digamma(u)",),
    "digamma": ("trigamma(u)",),
    "trigamma": ("polygamma(u, 2)",),
    "polygamma": ("polygamma(u, v + 1)", "0"),
    "factorial": ("f*digamma(u + 1)",),
    "lfactorial": ("digamma(u + 1)",),
    "plogis": ("f*plogis(-u)",),
    "qlogis": ("1/(u*(1 - u))",),
    "pnorm": ("dnorm(u)",),
    "qnorm": ("1/dnorm(f)",),
    "dnorm": ("-chain(u, f)",),
    "pmin": ("u <= v", "u > v"),
    "pmax": ("u >= v", "u < v"),
    "ifelse": ("0", "u != 0", "u == 0"),
    **dict.fromkeys(["sign", "floor", "ceiling", "trunc"], ("0",)),
    **dict.fromkeys(["<", "<=", ">", ">=", "==", "!=", "&", "|"], ("0", "0")),
}


def _truth(test: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda u, v: test(u, v) * 1.0


_OPERATIONS: dict[str, Callable[..., Any]] = {
    **MATHEMATICS,
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power, "negate": np.negative},
    **{"chain": np.multiply, "atan2": np.arctan2, "pmin": np.minimum, "pmax": np.maximum},
    **{"<": _truth(np.less), "<=": _truth(np.less_equal), ">": _truth(np.greater), ">=": _truth(np.greater_equal)},
    **{"==": _truth(np.equal), "!=": _truth(np.not_equal), "&": _truth(np.logical_and), "|": _truth(np.logical_or)},
    "polygamma": lambda u, v: special.polygamma(int(v), u),
    "ifelse": lambda u, v, w: np.where(u != 0, v, w),
}

# Functions that stand for a formula in their arguments; the self-starting models have R's parameters.
MACROS: dict[str, tuple[str, str]] = {
    "SSlogis": ("input Asym xmid scal", "Asym*plogis((input - xmid)/scal)"),
    "SSfpl": ("input A B xmid scal", "A + (B - A)*plogis((input - xmid)/scal)"),
    "SSmicmen": ("input Vm K", "Vm*input/(K + input)"),
    "SSasymp": ("input Asym R0 lrc", "Asym + (R0 - Asym)*exp(-exp(lrc)*input)"),
    "SSgompertz": ("x Asym b2 b3", "Asym*exp(-b2*b3^x)"),
    "SSweibull": ("x Asym Drop lrc pwr", "Asym - Drop*exp(-exp(lrc)*x^pwr)"),
    "SSbiexp": ("input A1 lrc1 A2 lrc2", "A1*exp(-exp(lrc1)*input) + A2*exp(-exp(lrc2)*input)"),
    "I": ("x", "x"),
    "power": ("x y", "x^y"),
    "log": ("x base", "log(x)/log(base)"),
    "pnorm": ("q mean sd", "pnorm((q - mean)/sd)"),
    "dnorm": ("x mean sd", "dnorm((x - mean)/sd)/sd"),
    "plogis": ("q location scale", "plogis((q - location)/scale)"),
}


def differentiable(node: Node) -> bool:
    """Whether a program can do this node's own operation."""
    if node.kind == "call":
        return canonical(node.value) in _DERIVATIVES or canonical(node.value) in MACROS
    return node.kind in ("sum", "paren", "number") or node.value in ("+", "-", "*", "/", "^")


def macro_arguments(node: Node) -> dict[str, Node]:
    formals = MACROS[canonical(node.value)][0].split()
    named = {key: arg for key, arg in zip(node.keys, node.args, strict=True) if key}
    rest = [arg for key, arg in zip(node.keys, node.args, strict=True) if not key]
    if len(node.args) != len(formals) or not named.keys() <= set(formals) or len(named) + len(rest) < len(formals):
        raise node.error(f"{node.value} takes the arguments {', '.join(formals)}")
    return {formal: named[formal] if formal in named else rest.pop(0) for formal in formals}


class _Step(NamedTuple):
    """Beside the operations there are "input", "constant" and "foreign", which is a call of a function from `env=`.

    "slope", "slope_error", "bend" and "noise" take such a call as their operand, and parameters as their detail.
    """

    operation: str
    operands: tuple[int, ...]
    detail: Any = None


_Plan = list[tuple[int, _Step, list[int]]]
_GROWING = threading.Lock()


class Extra(NamedTuple):
    """What one of the results of `Program.extras` is."""

    # "value"; "slope"; "bend", a second derivative; "slope_error", a part of a slope's error; "noise", of the value's
    kind: str
    parameters: tuple[int, ...] = ()
    factor: float = 1.0  # by which the result is to be multiplied


class Program:
    """`inputs` label the subexpressions given at each run; the first `count` are the parameters."""

    def __init__(self, root: Node, inputs: Sequence[str], count: int, env: Mapping[str, Any]) -> None:
        self.steps: list[_Step] = []
        self.known: dict[_Step, int] = {}
        self.moved_by: list[frozenset[int]] = []  # for each step, the parameters that it depends on
        self.env, self.count = env, count
        self.value = self._compile(root, {label: self._add("input", (), at) for at, label in enumerate(inputs)}, env)
        self._adjoints = self._differentiate(self.value)
        self.slopes = [self._adjoints[at] if at in self._adjoints else self._constant(0) for at in range(count)]
        self._plans: dict[tuple[int, ...], _Plan] = {}

    def _add(self, operation: str, operands: tuple[int, ...], detail: Any = None) -> int:
        constants = [self.steps[at].detail if self.steps[at].operation == "constant" else None for at in operands]
        if operation in _OPERATIONS and None not in constants:
            with np.errstate(all="ignore"):
                return self._constant(_OPERATIONS[operation](*constants))
        if operation in ("*", "chain") and (1 in constants or -1 in constants):
            at = constants.index(1 if 1 in constants else -1)
            return operands[1 - at] if constants[at] == 1 else self._add("negate", (operands[1 - at],))
        if operation == "^" and constants[1] in (1, 2):
            return operands[0] if constants[1] == 1 else self._add("square", operands[:1])
        if operation == "negate" and self.steps[operands[0]].operation == "negate":
            return self.steps[operands[0]].operands[0]
        step = _Step(operation, tuple(sorted(operands)) if operation in ("+", "*", "chain") else operands, detail)
        if step not in self.known:
            self.known[step] = len(self.steps)
            self.steps.append(step)
            own = [detail] if operation == "input" and detail < self.count else []
            self.moved_by.append(frozenset(own).union(*(self.moved_by[at] for at in operands)))
        return self.known[step]

    def _constant(self, value: Any) -> int:
        return self._add("constant", (), float(value))

    def _compile(self, node: Node, bound: Mapping[str, int], env: Mapping[str, Any]) -> int:
        node = node.bare()
        if node.label in bound:
            return bound[node.label]
        if node.kind == "number" or (node.kind == "constant" and CONSTANTS[node.value] is not None):
            return self._constant(CONSTANTS.get(node.value, node.value))
        if node.kind == "name":
            return self._constant(env[node.value] if node.value in env else _NAMED[node.value])
        foreign = node.kind == "call" and callable(env.get(node.value))
        name = canonical(node.value) if node.kind == "call" else node.value
        if node.kind == "call" and not foreign and name in MACROS and (name not in _DERIVATIVES or len(node.args) > 1):
            arguments = {formal: self._compile(arg, bound, env) for formal, arg in macro_arguments(node).items()}
            return self._compile(parse_expression(MACROS[name][1]), arguments, {})
        operands = tuple(self._compile(arg, bound, env) for arg in node.args)
        if foreign:
            return self._add("foreign", operands, (node.value, node.keys))
        if node.kind == "sum":
            total = operands[0]
            for sign, operand in zip(node.keys[1:], operands[1:], strict=True):
                total = self._add(sign, (total, operand))
            return total
        if node.kind == "unary":
            if name in "!~":
                return self._add("==", (operands[0], self._constant(0)))
            return operands[0] if name == "+" else self._add("negate", operands)
        name = {"&&": "&", "||": "|"}.get(name, name)
        if name not in _OPERATIONS or len(operands) != len(_DERIVATIVES.get(name, "uv")):
            raise node.error(
                "this can't be applied to parameters in this form; write it as a function and pass it in env="
            )
        return self._add(name, operands)

    def _differentiate(self, result: int) -> dict[int, int]:
        """The derivative of one step by each step that it depends on, and that the parameters move."""
        adjoints = {result: self._constant(1)}
        for at in range(result, self.count - 1, -1):
            if at in adjoints and self.moved_by[at]:
                for source, local in self._partials(at):
                    term = self._add("chain", (adjoints[at], local))
                    adjoints[source] = self._add("+", (adjoints[source], term)) if source in adjoints else term
        return adjoints

    def _partials(self, at: int) -> Iterator[tuple[int, int]]:
        """The steps through which the parameters move this one, each with the derivative by it."""
        operation, operands, detail = self.steps[at]
        if operation == "foreign":
            for parameter in sorted(self.moved_by[at]):
                yield parameter, self._add("slope", (at,), (parameter,))
        elif operation == "slope":
            for parameter in sorted(self.moved_by[at]):
                yield parameter, self._add("bend", operands, tuple(sorted((*detail, parameter))))
        elif operation not in _DERIVATIVES:
            raise FormulaError(f"{operation}() of a parameter has no derivative here; pass it in env=")
        else:
            names = {"f": at, **dict(zip("uvw", operands, strict=False))}
            for operand, rule in zip(operands, _DERIVATIVES[operation], strict=True):
                if self.moved_by[operand] and rule != "0":
                    yield operand, names[rule] if rule in names else self._compile(parse_expression(rule), names, {})

    @lazy
    def _extras(self) -> dict[int, list[Extra]]:
        """What each of the steps that `extras` gives stands for. This adds steps, so threads take turns."""
        with _GROWING:
            return self._add_extras()

    def _add_extras(self) -> dict[int, list[Extra]]:
        found = [(self.value, Extra("value"))]
        for first, slope in enumerate(self.slopes):
            found.append((slope, Extra("slope", (first,))))
            adjoints = self._differentiate(slope)
            found += [(adjoints[at], Extra("bend", (first, at))) for at in range(first, self.count) if at in adjoints]
        for at, adjoint in self._adjoints.items():  # each step's rounding reaches the value through its adjoint
            found.append((self._add("chain", (adjoint, at)), Extra("noise", (), ROUNDOFF)))
            if self.steps[at].operation == "foreign":
                for parameter in sorted(self.moved_by[at]):
                    noise, error = (self._add(kind, (at,), (parameter,)) for kind in ("noise", "slope_error"))
                    found.append((self._add("chain", (adjoint, noise)), Extra("noise")))
                    found.append((self._add("chain", (adjoint, error)), Extra("slope_error", (parameter,))))
        by_step: dict[int, list[Extra]] = {}
        for at, extra in found:
            by_step.setdefault(at, []).append(extra)
        return by_step

    def linear(self, candidates: Sequence[int]) -> list[int]:
        """A set of parameters in which the value is jointly affine, chosen greedily."""
        chosen: list[int] = []
        for candidate in candidates:
            moves = [at == candidate or at in chosen for at in range(len(self.steps))]
            for at, step in enumerate(self.steps[: self.value + 1]):
                inner = [moves[operand] for operand in step.operands]
                moves[at] = moves[at] or any(inner)
                keeps = step.operation in ("+", "-", "negate") or (step.operation == "*" and not all(inner))
                keeps = (
                    keeps or (step.operation == "/" and not inner[1]) or (step.operation == "ifelse" and not inner[0])
                )
                if any(inner) and not keeps:
                    break
            else:
                chosen.append(candidate)
        return chosen

    def _plan(self, results: tuple[int, ...]) -> _Plan:
        """The steps that the results need, each with the values that it is the last to use."""
        if results not in self._plans:
            needed, used, plan = set(results), set[int](), []
            for at in range(max(results), -1, -1):
                if at in needed:
                    operands = self.steps[at].operands
                    plan.append((at, self.steps[at], list({at, *operands} - used)))
                    needed.update(operands)
                    used.update(operands)
            self._plans[results] = plan[::-1]
        return self._plans[results]

    def _execute(
        self, results: tuple[int, ...], inputs: Sequence[Any], careful: bool, freedoms: Sequence[Freedom]
    ) -> Iterator[tuple[int, Any]]:
        """Each result with its step, as soon as it is known, so that a caller needn't hold them all at once."""
        values: dict[int, Any] = {}
        differences: dict[int, Differences] = {}
        wanted = set(results)
        for at, (operation, operands, detail), spent in self._plan(results):
            args = [values[operand] for operand in operands]
            if careful and operation == "chain":
                value = np.where((args[0] == 0) | (args[1] == 0), 0.0, args[0] * args[1])
            elif detail is None:
                value = _OPERATIONS[operation](*args)
            elif operation == "input":
                value = inputs[detail]
            elif operation == "constant":
                value = detail
            elif operation == "foreign":
                value = self._call(detail, args)
            else:
                if operands[0] not in differences:
                    differences[operands[0]] = self._differences(operands[0], args[0], inputs, freedoms)
                call = differences[operands[0]]
                value = call.shaped(call.bend(*detail) if operation == "bend" else getattr(call.by(*detail), operation))
            values[at] = value
            if at in wanted:
                yield at, value
            for operand in spent:
                del values[operand]

    def run(
        self, inputs: Sequence[Any], *, slopes: bool = False, careful: bool = False, freedoms: Sequence[Freedom] = ()
    ) -> list[Any]:
        """The value, then the derivatives if asked. Those of a function from `env=` need the parameters' `freedoms`.

        `careful` takes 0·∞ as 0 in the chain rule, which gives the limit at an edge: the derivative of x^b by b at
        x = 0, or that of a logistic curve whose exponential has overflowed.
        """
        results = (self.value, *self.slopes) if slopes else (self.value,)
        found = dict(self._execute(results, inputs, careful, freedoms))
        return [found[at] for at in results]

    def extras(
        self, inputs: Sequence[Any], *, careful: bool = False, freedoms: Sequence[Freedom] = ()
    ) -> Iterator[tuple[Extra, Any]]:
        """The value, the first and second derivatives, and the parts of their errors, in no fixed order."""
        meanings = self._extras
        for at, value in self._execute(tuple(meanings), inputs, careful, freedoms):
            for extra in meanings[at]:
                yield extra, value

    def influence(self, inputs: Sequence[Any]) -> list[Any]:
        """For each parameter, the rows that it could move at any values of the parameters.

        They are all but those where the data multiply it by zero, or choose a branch without it.
        """
        known: dict[int, Any] = {}  # NaN where a step depends on the parameters
        moved: dict[int, dict[int, Any]] = {}
        for at, (operation, operands, detail), _ in self._plan((self.value,)):
            if not self.moved_by[at]:
                known[at], moved[at] = next(self._execute((at,), inputs, False, ()))[1], {}
            elif operation == "input":
                known[at], moved[at] = math.nan, {detail: True}
            else:
                args = [known[operand] for operand in operands]
                passes: list[Any] = [True] * len(args)
                known[at] = math.nan
                if operation in ("*", "/"):
                    vanishes = (args[0] == 0) | ((args[1] == 0) & (operation == "*"))
                    known[at], passes = np.where(vanishes, 0.0, math.nan), [np.logical_not(vanishes)] * 2
                elif operation == "negate":
                    known[at] = -args[0]
                elif operation == "ifelse":
                    passes = [True, args[0] != 0, np.isnan(args[0]) | (args[0] == 0)]
                moved[at] = {}
                for operand, passing in zip(operands, passes, strict=True):
                    for parameter, rows in moved[operand].items():
                        moved[at][parameter] = moved[at].get(parameter, False) | (rows & passing)
        return [moved[self.value].get(parameter, False) for parameter in range(self.count)]

    @lazy
    def numerical(self) -> bool:
        """Whether some derivative has to be found from differences."""
        return any(step.operation == "slope" for step in self.steps)

    def _call(self, detail: tuple[Any, ...], args: list[Any]) -> Any:
        name, keys = detail
        copies = [(key, np.copy(arg) if np.ndim(arg) else np.float64(arg)) for key, arg in zip(keys, args, strict=True)]
        try:
            found = self.env[name](*(arg for key, arg in copies if not key), **{key: arg for key, arg in copies if key})
            return np.asarray(found, dtype=float)
        except (ArithmeticError, ValueError):  # outside the function's domain, which a step may well be
            return np.float64(np.nan)
        except Exception as problem:
            raise FormulaError(f"the function {name!r} from env= failed: {problem!r}") from problem

    def _differences(self, call: int, centre: Any, inputs: Sequence[Any], freedoms: Sequence[Freedom]) -> Differences:
        by_group = [codes for at in self.moved_by[call] if (codes := freedoms[at].codes) is not None]
        if np.ndim(centre) > 1 or (by_group and np.shape(centre) not in ((), np.shape(by_group[0]))):
            raise FormulaError(
                f"the function {self.steps[call].detail[0]!r} from env= must give one value for each row"
            )
        if by_group:
            centre = np.broadcast_to(centre, np.shape(by_group[0]))

        def moved(replaced: Mapping[int, Any]) -> Any:
            try:
                changed = [replaced.get(at, value) for at, value in enumerate(inputs)]
                value = next(self._execute((call,), changed, False, ()))[1]
            except FormulaError:  # the call worked at the centre, so this too is the edge of its domain
                return math.nan
            return value if np.shape(value) in ((), np.shape(centre)) else math.nan

        return Differences(moved, centre, freedoms)


_NAMED = {"pi": math.pi, "np.pi": math.pi, "np.e": math.e}


def named_constant(name: str) -> bool:
    return name in _NAMED
