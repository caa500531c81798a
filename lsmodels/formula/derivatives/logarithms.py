"""Logarithms of expressions that would underflow or overflow on the way, such as a mixture of densities.

Whatever is built from exponentials, densities and distribution functions is kept as factor·exp(exponent). So

    log(p*exp(u) + q*exp(v))   becomes   log(p*exp(u - m) + q*exp(v - m)) + m,   with m the log of the larger term,

which is the same function, and is finite however far out a row lies.
"""

from typing import NamedTuple, Protocol

from lsmodels.formula.functions.log_densities import LOG_ROOT_TWO_PI

_SYMMETRIC = ("pnorm", "plogis")  # for these, 1 − f(u) is f(−u)


class StepList(Protocol):
    """This is what is needed here of an `ExpressionGraph`."""

    def constant(self, number: float) -> int: ...
    def operation(self, name: str, *operands: int) -> int: ...
    def operation_at(self, index: int) -> tuple[str, tuple[int, ...]]: ...


class _ScaledValue(NamedTuple):
    """These are the steps of the two parts of factor·exp(exponent)."""

    factor: int
    exponent: int


def logarithm(graph: StepList, index: int) -> int | None:
    """Add the logarithm of a step in a form that is safe, or return None if there is nothing to gain."""
    scaled = _scaled(graph, index, {})
    if scaled is None:
        return None
    if scaled.factor == graph.constant(1):
        return scaled.exponent
    return graph.operation("+", graph.operation("plain_log", scaled.factor), scaled.exponent)


def complement(graph: StepList, index: int) -> int | None:
    """Add one minus a probability as its other tail, or return None if the step is no such thing."""
    name, operands = graph.operation_at(index)
    return graph.operation(name, graph.operation("negate", *operands)) if name in _SYMMETRIC else None


def _scaled(graph: StepList, index: int, known: dict[int, _ScaledValue | None]) -> _ScaledValue | None:
    """Return a step as a factor and an exponent, or None if it has no exponential to take out."""
    if index not in known:
        name, operands = graph.operation_at(index)
        exponent = _exponent(graph, name, operands)
        if exponent is None:
            known[index] = _combined(graph, name, operands, known)
        else:
            known[index] = _ScaledValue(graph.constant(1), exponent)
    return known[index]


def _exponent(graph: StepList, name: str, operands: tuple[int, ...]) -> int | None:
    """Add the logarithm of an operation that has one of its own."""
    if name == "exp":
        return operands[0]
    if name in _SYMMETRIC:
        return graph.operation(f"log_{name}", *operands)
    if name == "dnorm":
        half_square = graph.operation("*", graph.constant(-0.5), graph.operation("square", *operands))
        return graph.operation("-", half_square, graph.constant(LOG_ROOT_TWO_PI))
    return None


def _combined(
    graph: StepList, name: str, operands: tuple[int, ...], known: dict[int, _ScaledValue | None]
) -> _ScaledValue | None:
    """Return the result of arithmetic on steps, some of which may have an exponent."""
    values = {"^": operands[:1], "ifelse": operands[1:], **dict.fromkeys("+-*/", operands)}.get(name, ())
    found = [_scaled(graph, value, known) for value in values]
    if not any(found):
        return None
    apply, one = graph.operation, graph.constant(1)
    parts = [part or _ScaledValue(value, graph.constant(0)) for part, value in zip(found, values, strict=True)]
    factors, exponents = zip(*parts, strict=True)
    match name:
        case "^":
            return _ScaledValue(apply("^", factors[0], operands[1]), apply("times", exponents[0], operands[1]))
        case "ifelse":
            return _ScaledValue(apply(name, operands[0], *factors), apply(name, operands[0], *exponents))
        case "*" | "/":
            return _ScaledValue(apply(name, *factors), apply("+" if name == "*" else "-", *exponents))
    common = apply("common_exponent", *parts[0], *parts[1])
    # The probability of an interval may lie far out in the upper tail, where both exponentials are nearly 1.
    exponential = "expm1" if name == "-" and factors == (one, one) else "exp"
    summands = (apply("times", factor, apply(exponential, apply("-", exponent, common))) for factor, exponent in parts)
    return _ScaledValue(apply(name, *summands), common)
