"""The numeric functions, which treat each row by itself and apply to each column of a matrix."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from lsmodels.formula.operators import elementwise
from lsmodels.formula.values import Columns, Numbers, Unusable, Value, numeric, whole_number

MOST_SIGNIFICANT_DIGITS = 17  # these tell any two float64 numbers apart
MOST_DECIMALS = 300  # rounding multiplies by ten to this power, which overflows beyond 308

# The functions of one number. Nonlinear models use this table too.
MATHEMATICS: dict[str, Callable[[Numbers], Numbers]] = {
    "abs": np.abs,
    "sign": np.sign,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "log1p": np.log1p,
    "log2": np.log2,
    "log10": np.log10,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
    "sinpi": lambda x: special.sindg(180 * x),
    "cospi": lambda x: special.cosdg(180 * x),
    "floor": np.floor,
    "ceiling": np.ceil,
    "trunc": np.trunc,
    "square": np.square,
    "cbrt": np.cbrt,
    "gamma": special.gamma,
    "lgamma": special.gammaln,
    "digamma": special.digamma,
    "trigamma": lambda x: special.zeta(2, x),
    "factorial": lambda x: special.gamma(x + 1),
    "lfactorial": lambda x: special.gammaln(x + 1),
    "plogis": special.expit,
    "qlogis": special.logit,
    "pnorm": special.ndtr,
    "qnorm": special.ndtri,
    "dnorm": lambda x: np.exp(-0.5 * x * x) / math.sqrt(2 * math.pi),
}


def of_one(function: Callable[[Numbers], Numbers]) -> Callable[..., Value]:
    """Return a function of one number as a function for formulas."""
    return lambda x: elementwise(function, x)


def of_two(function: Callable[[Numbers, Numbers], Numbers]) -> Callable[..., Value]:
    """Return a function of two numbers as a function for formulas."""
    return lambda x, y: elementwise(function, x, y)


def of_many(function: Callable[[Numbers, Numbers], Numbers]) -> Callable[..., Value]:
    """Return a function for formulas that combines any number of arguments by `function`, from left to right."""

    def combine(x: Value, *others: Value) -> Numbers | Columns:
        result = elementwise(np.positive, x)
        for other in others:
            result = elementwise(function, result, other)
        return result

    return combine


def log(x: Value, base: Value = None) -> Numbers | Columns:
    """Return the logarithm. The bases 2 and 10 have functions of their own, which are exact at their powers."""
    if base is None:
        return elementwise(np.log, x)
    if isinstance(base, float) and base == 2:
        return elementwise(np.log2, x)
    if isinstance(base, float) and base == 10:
        return elementwise(np.log10, x)
    return elementwise(lambda numbers, bases: np.log(numbers) / np.log(bases), x, base)


def box_cox(x: Value, power: Value = None, **by_keyword: Value) -> Numbers | Columns:
    """Return car's `bcPower`, (x^λ - 1)/λ, which is log(x) at λ = 0. Its keyword `lambda` is reserved in Python."""
    if by_keyword.keys() != ({"lambda"} if power is None else set()):
        raise Unusable("bcPower() takes a column and its power, as in bcPower(y, lambda = 0.5)")
    if np.any(numeric(x) <= 0):
        raise Unusable("bcPower() takes positive numbers")
    return elementwise(special.boxcox, x, by_keyword.get("lambda", power))


def clip(x: Value, low: Value, high: Value) -> Numbers | Columns:
    """Return `x`, with all that is below `low` or above `high` moved to that bound."""
    return elementwise(np.clip, x, low, high)


def round_to_decimals(x: Value, digits: Value = 0.0) -> Numbers | Columns:
    """Return R's `round`. Negative digits round to tens, hundreds and so on."""

    def rounded(numbers: Numbers) -> Numbers:
        return np.round(numbers, whole_number(digits, "digits", -MOST_DECIMALS, MOST_DECIMALS))

    return elementwise(rounded, x)


def round_to_significant(x: Value, digits: Value = 6.0) -> Numbers | Columns:
    """Return R's `signif`, by way of the decimal text of each number."""
    decimals = whole_number(digits, "digits", 1, MOST_SIGNIFICANT_DIGITS) - 1
    return elementwise(np.vectorize(lambda number: float(f"{number:.{decimals}e}"), otypes=[float]), x)
