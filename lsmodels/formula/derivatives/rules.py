"""The operations that a nonlinear model can apply to its parameters, and the derivative of each.

Three of them exist for the rules' sake. `negate` is the unary minus. `chain` is a product that the chain rule made, in
which 0·∞ may be taken as 0; in a product that the user wrote it stays undefined. `plain_log` is a logarithm that
`logarithms` has already rewritten.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from lsmodels.formula.derivatives.distribution_rules import DISTRIBUTION_DERIVATIVES, DISTRIBUTION_OPERATIONS
from lsmodels.formula.functions.catalogue import is_builtin
from lsmodels.formula.functions.distributions import DISTRIBUTION_FUNCTIONS
from lsmodels.formula.functions.mathematics import MATHEMATICS
from lsmodels.formula.functions.names import canonical
from lsmodels.formula.tree import Node
from lsmodels.formula.values import Numbers

NAMED_CONSTANTS = {"pi": math.pi, "np.pi": math.pi, "np.e": math.e}
MANY_NUMBERS = 1_000  # from here on, several quick passes beat one slow one


def _as_zero_or_one(test: np.ufunc) -> Callable[..., Numbers]:
    """Return the test with floats for its results, since the rules do arithmetic on them."""
    return lambda u, v: test(u, v) * 1.0


def _choose(test: Numbers, yes: Numbers, no: Numbers) -> Numbers:
    return np.where(test != 0, yes, no)


def _logistic(u: Numbers) -> Numbers:
    """Return SciPy's `expit`. On many numbers its formula is four times as quick with NumPy's exponential."""
    if not isinstance(u, np.ndarray) or u.size < MANY_NUMBERS:
        return MATHEMATICS["plogis"](u)
    with np.errstate(over="ignore"):
        values: Numbers = 1 / (1 + np.exp(-u))
    return values


OPERATIONS: dict[str, Callable[..., Numbers]] = {
    **MATHEMATICS,
    **DISTRIBUTION_OPERATIONS,
    "plain_log": np.log,
    "lbeta": special.betaln,
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "chain": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negate": np.negative,
    "atan2": np.arctan2,
    "pmin": np.minimum,
    "pmax": np.maximum,
    "polygamma": lambda u, v: special.polygamma(int(v), u),
    "plogis": _logistic,
    "ifelse": _choose,
    "<": _as_zero_or_one(np.less),
    "<=": _as_zero_or_one(np.less_equal),
    ">": _as_zero_or_one(np.greater),
    ">=": _as_zero_or_one(np.greater_equal),
    "==": _as_zero_or_one(np.equal),
    "!=": _as_zero_or_one(np.not_equal),
    "&": _as_zero_or_one(np.logical_and),
    "|": _as_zero_or_one(np.logical_or),
}

# The derivative of each operation by each operand, in terms of the operands u, v, w, z and the result f.
DERIVATIVES: dict[str, tuple[str, ...]] = {
    **DISTRIBUTION_DERIVATIVES,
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
    "plain_log": ("1/u",),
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
    "lbeta": ("digamma(u) - digamma(u + v)", "digamma(v) - digamma(u + v)"),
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


class Macro(NamedTuple):
    """A macro is a function that stands for an expression in its arguments, and so needs no rule of its own."""

    arguments: tuple[str, ...]
    expression: str


# The self-starting models have R's parameters. A name that is also an operation is a macro with several arguments.
MACROS = {
    "SSlogis": Macro(("input", "Asym", "xmid", "scal"), "Asym*plogis((input - xmid)/scal)"),
    "SSfpl": Macro(("input", "A", "B", "xmid", "scal"), "A + (B - A)*plogis((input - xmid)/scal)"),
    "SSmicmen": Macro(("input", "Vm", "K"), "Vm*input/(K + input)"),
    "SSasymp": Macro(("input", "Asym", "R0", "lrc"), "Asym + (R0 - Asym)*exp(-exp(lrc)*input)"),
    "SSasympOff": Macro(("input", "Asym", "lrc", "c0"), "-Asym*expm1(-exp(lrc)*(input - c0))"),
    "SSasympOrig": Macro(("input", "Asym", "lrc"), "-Asym*expm1(-exp(lrc)*input)"),
    "SSfol": Macro(
        ("Dose", "input", "lKe", "lKa", "lCl"),
        "Dose*exp(lKe + lKa - lCl)*(exp(-exp(lKe)*input) - exp(-exp(lKa)*input))/(exp(lKa) - exp(lKe))",
    ),
    "SSgompertz": Macro(("x", "Asym", "b2", "b3"), "Asym*exp(-b2*b3^x)"),
    "SSweibull": Macro(("x", "Asym", "Drop", "lrc", "pwr"), "Asym - Drop*exp(-exp(lrc)*x^pwr)"),
    "SSbiexp": Macro(("input", "A1", "lrc1", "A2", "lrc2"), "A1*exp(-exp(lrc1)*input) + A2*exp(-exp(lrc2)*input)"),
    "I": Macro(("x",), "x"),
    "power": Macro(("x", "y"), "x^y"),
    "log": Macro(("x", "base"), "log(x)/log(base)"),
    "lchoose": Macro(("n", "k"), "-log1p(n) - lbeta(n - k + 1, k + 1)"),
}


def differentiable(node: Node) -> bool:
    """Return whether this node's own operation is arithmetic, a distribution, or a call with a rule or a macro."""
    if node.kind == "call":
        name = canonical(node.value)
        return name in MACROS or (is_builtin(name) and (name in DERIVATIVES or name in DISTRIBUTION_FUNCTIONS))
    return node.kind in ("sum", "paren", "number") or node.value in ("+", "-", "*", "/", "^")


def macro_of(call: Node) -> Macro | None:
    """Return the macro that a call stands for, if it is one."""
    name = canonical(call.value)
    if name in DERIVATIVES and len(call.args) <= 1:
        return None
    return MACROS.get(name)


def macro_arguments(call: Node) -> dict[str, Node]:
    """Return the arguments of a macro's call by the macro's own names for them, in its order. All must be given."""
    names = MACROS[canonical(call.value)].arguments
    by_keyword = {key: argument for key, argument in zip(call.keys, call.args, strict=True) if key}
    positional = [argument for key, argument in zip(call.keys, call.args, strict=True) if not key]
    not_named = [name for name in names if name not in by_keyword]
    if len(call.args) != len(names) or len(positional) != len(not_named):
        raise call.error(f"{call.value} takes the arguments {', '.join(names)}")
    matched = by_keyword | dict(zip(not_named, positional, strict=True))
    return {name: matched[name] for name in names}
