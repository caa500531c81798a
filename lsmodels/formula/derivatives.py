"""A nonlinear expression as a straight-line program for its value and its exact derivatives.

`a*exp(-k*x)` becomes

    t1 = -k;  t2 = t1*x;  t3 = exp(t2);  value = a*t3;  d/da = t3;  d/dk = -(a*t3)*x

Equal subexpressions share one step. Derivatives are accumulated backwards from the value, so all of them together cost
a small multiple of it.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from lsmodels.common import ROUNDOFF
from lsmodels.errors import FormulaError
from lsmodels.formula.functions import MATHEMATICS, canonical
from lsmodels.formula.parser import parse_expression
from lsmodels.formula.tree import CONSTANTS, Node

# The derivative of each operation by each operand, in terms of the operands u, v, w and the result f.
_DERIVATIVES: dict[str, tuple[str, ...]] = {
    "+": ("1", "1"),
    "-": ("1", "-1"),
    "*": ("v", "u"),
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
    operation: str  # or "input", "constant", "foreign" (a function from env) or "slope" (its numerical derivative)
    operands: tuple[int, ...]
    detail: Any = None


class Program:
    """`inputs` label the subexpressions given at each run; the first `count` are the parameters."""

    def __init__(self, root: Node, inputs: Sequence[str], count: int, env: Mapping[str, Any]) -> None:
        self.steps: list[_Step] = []
        self.known: dict[_Step, int] = {}
        self.env, self.count = env, count
        self.value = self._compile(root, {label: self._add("input", (), at) for at, label in enumerate(inputs)}, env)
        self.slopes = self._differentiate()
        self._plans = {slopes: self._plan([self.value, *self.slopes * slopes]) for slopes in (False, True)}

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
        if name not in _OPERATIONS or len(operands) != len(_DERIVATIVES.get(name, "u" if name == "trigamma" else "uv")):
            raise node.error(
                "this can't be applied to parameters in this form; write it as a function and pass it in env="
            )
        return self._add(name, operands)

    def _differentiate(self) -> list[int]:
        varies = [at < self.count for at in range(len(self.steps))]
        for at, step in enumerate(self.steps):
            varies[at] = varies[at] or any(varies[operand] for operand in step.operands)
        adjoints = {self.value: self._constant(1)}
        for at in range(self.value, self.count - 1, -1):
            step = self.steps[at]
            for which, operand in enumerate(step.operands if at in adjoints else ()):
                if not varies[operand]:
                    continue
                if step.operation == "foreign":
                    local = self._add("slope", step.operands, (*step.detail, which))
                elif step.operation not in _DERIVATIVES:
                    raise FormulaError(f"{step.operation}() of a parameter has no derivative here; pass it in env=")
                elif (rule := _DERIVATIVES[step.operation][which]) == "0":
                    continue
                else:
                    local = self._compile(
                        parse_expression(rule), {"f": at, **dict(zip("uvw", step.operands, strict=False))}, {}
                    )
                term = self._add("chain", (adjoints[at], local))
                adjoints[operand] = self._add("+", (adjoints[operand], term)) if operand in adjoints else term
        return [adjoints[at] if at in adjoints else self._constant(0) for at in range(self.count)]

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

    def _plan(self, results: list[int]) -> list[tuple[int, _Step, list[int]]]:
        """The steps that the results need, each with the values that it is the last to use."""
        needed, plan = set(results), []
        for at in range(len(self.steps) - 1, -1, -1):
            if at in needed:
                plan.append((at, self.steps[at], list(set(self.steps[at].operands) - needed)))
                needed.update(self.steps[at].operands)
        return plan[::-1]

    def run(self, inputs: Sequence[Any], *, slopes: bool = False, careful: bool = False) -> list[Any]:
        """The value, then the derivatives if asked.

        `careful` takes 0·∞ as 0 in the chain rule, which gives the limit at an edge: the derivative of x^b by b at
        x = 0, or that of a logistic curve whose exponential has overflowed.
        """
        values: dict[int, Any] = {}
        for at, (operation, operands, detail), spent in self._plans[slopes]:
            args = [values[operand] for operand in operands]
            if not operands:
                values[at] = (
                    inputs[detail]
                    if operation == "input"
                    else detail
                    if operation == "constant"
                    else self._call(detail, [])
                )
            elif detail is not None:
                values[at] = self._call(detail, args) if operation == "foreign" else self._slope(detail, args)
            elif careful and operation == "chain":
                values[at] = np.where((args[0] == 0) | (args[1] == 0), 0.0, args[0] * args[1])
            else:
                values[at] = _OPERATIONS[operation](*args)
            for operand in spent:
                del values[operand]
        return [values[at] for at in (self.value, *self.slopes * slopes)]

    def _call(self, detail: tuple[Any, ...], args: list[Any]) -> Any:
        name, keys = detail[:2]
        copies = [(key, np.copy(arg) if np.ndim(arg) else np.float64(arg)) for key, arg in zip(keys, args, strict=True)]
        try:
            found = self.env[name](*(arg for key, arg in copies if not key), **{key: arg for key, arg in copies if key})
            return np.asarray(found, dtype=float)
        except (ArithmeticError, ValueError):  # outside the function's domain, which a step may well be
            return np.float64(np.nan)
        except Exception as problem:
            raise FormulaError(f"the function {name!r} from env= failed: {problem!r}") from problem

    def _slope(self, detail: tuple[Any, ...], args: list[Any]) -> Any:
        which = detail[2]

        def moved(step: Any) -> Any:
            return self._call(detail, [arg + step if at == which else arg for at, arg in enumerate(args)])

        return _numerical_slope(moved, args[which])


_NAMED = {"pi": math.pi, "np.pi": math.pi, "np.e": math.e}


def named_constant(name: str) -> bool:
    return name in _NAMED


def _numerical_slope(moved: Callable[[Any], Any], at: Any) -> Any:
    """A fourth-order difference whose step is searched for: an argument near zero is no guide to it."""
    step = 1e-3 * (np.abs(at) + np.abs(at).mean()) if np.any(at) else 1e-3
    step = np.ldexp(1.0, np.frexp(step)[1])
    best, least, growing, centre = np.nan, np.inf, None, moved(0.0)
    for _ in range(24):
        far, near = [moved(step), moved(-step)], [moved(step / 2), moved(-step / 2)]
        wide, narrow = (far[0] - far[1]) / (2 * step), (near[0] - near[1]) / step
        size = np.abs(narrow).max()
        if np.isfinite(wide + narrow).all():
            truncation = (np.abs(wide - narrow).max() / size) ** 2 if size else 0.0
            rounding = 4 * ROUNDOFF * np.max(np.abs(centre) / step) / size if size else 1.0
            slope = narrow + (narrow - wide) / 3
        else:  # at the edge of the function's domain, look to one side
            sides = [sign * (4 * near[k] - far[k] - 3 * centre) / step for k, sign in enumerate((1, -1))]
            slope, truncation, rounding = np.where(np.isfinite(sides[0]), *sides), 1e-3, 0.0
        if truncation + rounding < least and np.isfinite(slope).all():
            best, least = slope, truncation + rounding
        if least < 1e-11 or growing == (rounding <= truncation):
            break
        growing = bool(rounding > truncation)
        step = step * ((1024.0 if rounding > 1e-6 else 16.0) if growing else 0.125)
    return best
