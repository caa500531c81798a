"""Calls of R's densities and distribution functions: the matching of their arguments, and their values."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from lsmodels.formula.functions.laws import LAWS, SPECIAL_FUNCTIONS, Law, substituted
from lsmodels.formula.functions.mathematics import MATHEMATICS
from lsmodels.formula.operators import elementwise
from lsmodels.formula.parser import parse_expression
from lsmodels.formula.tree import CONSTANTS, Node
from lsmodels.formula.values import Numbers, Unusable, Value

T = TypeVar("T")

DISTRIBUTION_FUNCTIONS = {prefix + name: law for name, law in LAWS.items() for prefix in "dp"}
_FLAGS = {"d": ("log",), "p": ("lower.tail", "log.p")}

_STEPS: dict[str, Callable[..., Numbers]] = {
    **MATHEMATICS,
    **SPECIAL_FUNCTIONS,
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power},
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal, "==": np.equal, "!=": np.not_equal},
    **{"pmin": np.minimum, "pmax": np.maximum, "ifelse": np.where},
}


class DistributionCall(NamedTuple, Generic[T]):
    """A call whose arguments have been matched. The first is called `x`, also where R calls it `q`."""

    name: str
    arguments: dict[str, T]
    flags: dict[str, T]  # those that were given of `log`, `lower.tail` and `log.p`

    @property
    def law(self) -> Law:
        return DISTRIBUTION_FUNCTIONS[self.name]

    def expression(self, flags: Mapping[str, object]) -> str:
        """Return what the call stands for, in terms of its `arguments`, given the values of its flags."""
        for flag, value in flags.items():
            if not isinstance(value, bool | float) or value not in (0, 1):
                raise Unusable(f"{flag} must be TRUE or FALSE in {self.name}()")
        law = self.law
        logarithm, plain = (law.log_density, law.density) if self.name[0] == "d" else (law.log_tail, law.tail)
        text = logarithm if flags.get("log") or flags.get("log.p") else plain or f"exp({logarithm})"
        return with_defaults(
            substituted(text, side="1" if flags.get("lower.tail", True) else "-1"), law, self.arguments
        )


def with_defaults(expression: str, law: Law, given: Collection[str]) -> str:
    """Return an expression in a distribution's parameters, with its default in place of each that isn't given."""
    for name, default in reversed(list(law.parameters.items())):  # a default may name an earlier parameter
        if name not in given and default is not None:
            expression = substituted(expression, **{name: default})
    return expression


def match_call(name: str, arguments: Iterable[tuple[str, T]]) -> DistributionCall[T]:
    """Match arguments, each with its keyword or "", as R does: by name, by the start of a name, and then in order."""
    law, flags = DISTRIBUTION_FUNCTIONS[name], _FLAGS[name[0]]
    formals = ["x" if name[0] == "d" else "q", *law.parameters, *flags]
    takes = f"{name}() takes the arguments {', '.join(formal for formal in formals if formal != 'ncp')}"
    matched: dict[str, T] = {}
    for keyword, argument in sorted(arguments, key=lambda pair: not pair[0]):
        keyword = keyword.replace("_", ".")
        candidates = [formal for formal in formals if formal.startswith(keyword) and formal not in matched]
        if keyword in formals:
            candidates = [] if keyword in matched else [keyword]
        if not candidates or (keyword and len(candidates) > 1):
            raise Unusable(takes)
        matched[candidates[0]] = argument
    if "ncp" in matched:
        raise Unusable(f"{takes}; there is no non-central form, and a flag needs its name, as in {flags[-1]} = TRUE")
    if law.either and all(parameter in matched for parameter in law.either):
        raise Unusable(f"{name}() takes {' or '.join(law.either)}, but not both")
    for formal in formals[: -len(flags)]:
        alternatives = law.either if formal in law.either else (formal,)
        if formal != "ncp" and law.parameters.get(formal) is None and not matched.keys() & alternatives:
            raise Unusable(f"{name}() needs a value for {' or '.join(alternatives)}")
    numbers = {"x" if formal == "q" else formal: value for formal, value in matched.items() if formal not in flags}
    return DistributionCall(name, numbers, {flag: matched[flag] for flag in flags if flag in matched})


def _value(node: Node, arguments: Mapping[str, Numbers]) -> Numbers:
    """Return the value of one of the expressions of a `Law`."""
    node = node.bare()
    if node.kind == "name":
        return math.pi if node.value == "pi" else arguments[node.value]
    if node.kind in ("number", "constant"):
        return np.float64(node.number if node.kind == "number" else CONSTANTS[node.value])
    operands = [_value(argument, arguments) for argument in node.args]
    if node.kind == "unary":
        return -operands[0]
    if node.kind == "sum":
        signed = (-operand if sign == "-" else operand for sign, operand in zip(node.keys, operands, strict=True))
        return sum(signed, 0.0)
    return _STEPS[node.value](*operands) * 1.0


def _evaluate(name: str, /, *positional: Value, **keywords: Value) -> Value:
    call = match_call(name, [*(("", value) for value in positional), *keywords.items()])
    root = parse_expression(call.expression(call.flags))

    def compute(*numbers: Numbers) -> Numbers:
        with np.errstate(all="ignore"):
            return _value(root, dict(zip(call.arguments, map(np.asarray, numbers), strict=True)))

    return elementwise(compute, *call.arguments.values())


DISTRIBUTIONS: dict[str, Callable[..., Value]] = {name: partial(_evaluate, name) for name in DISTRIBUTION_FUNCTIONS}
