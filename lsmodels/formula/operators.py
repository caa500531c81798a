"""R's operators on values. A missing operand gives a missing result, except where logic decides without it."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from lsmodels.formula.values import Columns, Factor, Logical, Unusable, items, level_label, numeric, parses

LONGEST_SEQUENCE = 100_000


def power(base: Any, exponent: Any) -> Any:
    """By the C library. On some processors the faster `np.power` misses even exact results, such as 13⁴."""
    return np.square(base) if np.ndim(exponent) == 0 and exponent == 2 else np.float_power(base, exponent)


_ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "%%": np.mod,
    "%/%": np.floor_divide,
    "^": power,
}
_COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
COMPARING = {*_COMPARISONS, "%in%"}


def elementwise(function: Callable[..., Any], *values: Any) -> Any:
    """A numeric function of values, column by column where one has several."""
    wide = [value for value in values if isinstance(value, Columns) and value.values.shape[1] > 1]
    arrays = [value.values.T if any(value is other for other in wide) else numeric(value) for value in values]
    try:
        np.broadcast(*arrays, 0.0) if len(arrays) < 32 else np.broadcast_shapes(*map(np.shape, arrays))
    except ValueError:
        raise Unusable("the operands differ in length") from None
    result = function(*arrays)
    return Columns(result.T, wide[0].names) if wide else result


def logical(truth: Any, missing: Any = False) -> Any:
    values = np.where(missing, np.nan, truth)
    if values.ndim > 1:
        raise Unusable("this has several columns where one is needed")
    return Logical(values) if values.ndim else float(values) if missing else bool(truth)


def unary(symbol: str, value: Any) -> Any:
    if symbol == "~" and not isinstance(value, Logical | bool):
        raise Unusable("'~' here negates a condition; a formula has one '~', and weights, offset and by need none")
    if symbol in "!~":
        values = numeric(value)
        return logical(values == 0, np.isnan(values))
    return elementwise(np.negative if symbol == "-" else np.positive, value)


def binary(symbol: str, left: Any, right: Any) -> Any:
    if symbol in _ARITHMETIC:
        return elementwise(_ARITHMETIC[symbol], left, right)
    if symbol in _COMPARISONS:
        return _compare(symbol, left, right)
    if symbol == "%in%":
        return _member(left, right)
    if symbol == ":":
        return sequence(left, right)
    return elementwise(_both if symbol[0] == "&" else _either, numeric(left), numeric(right))


def _both(a: Any, b: Any) -> Any:
    false = (a == 0) | (b == 0)
    return logical(~false, ~false & (np.isnan(a) | np.isnan(b)))


def _either(a: Any, b: Any) -> Any:
    true = (np.abs(a) > 0) | (np.abs(b) > 0)
    return logical(true, ~true & (np.isnan(a) | np.isnan(b)))


def sequence(start: Any, stop: Any, by: Any = None, length_out: Any = None) -> Any:
    if not all(isinstance(value, float) for value in (start, stop, by or 1.0, length_out or 1.0)):
        raise Unusable("a sequence runs between two numbers; for a product of columns use '*'")
    step = by or (1.0 if stop >= start else -1.0)
    count = length_out or np.floor((stop - start) / step + 1e-10) + 1
    if not 1 <= count <= LONGEST_SEQUENCE:
        raise Unusable(f"a sequence has from 1 to {LONGEST_SEQUENCE:,} members")
    values = np.linspace(start, stop, int(count)) if length_out else start + step * np.arange(count)
    return tuple(values.tolist())


def _member(value: Any, among: Any) -> Any:
    if isinstance(value, Factor):
        wanted = set(map(level_label, items(among)))
        return Logical(np.nan_to_num(value.by_level([label in wanted for label in value.labels])))
    return logical(np.isin(numeric(value), [_number(item) for item in items(among)]))


def _number(value: Any) -> Any:
    """Text beside numbers must be a number. The evaluator has turned dates into days."""
    if not isinstance(value, str):
        return numeric(value)
    if parses(value):
        return np.float64(value)
    raise Unusable(f"numbers can't be compared with the text {value!r}; a date is written as '2024-03-07'")


def _compare(symbol: str, left: Any, right: Any) -> Any:
    test = _COMPARISONS[symbol]
    if isinstance(right, Factor) and not isinstance(left, Factor):
        return _compare(symbol.translate(str.maketrans("<>", "><")), right, left)
    if not isinstance(left, Factor):
        return elementwise(lambda a, b: logical(test(a, b), np.isnan(a) | np.isnan(b)), _number(left), _number(right))
    equality = symbol in ("==", "!=")
    if isinstance(right, Factor):
        if not equality:
            raise Unusable("two factors can only be compared by '==' and '!='")
        other = right.recode(left.levels, extend=True).codes
        return elementwise(lambda a, b: logical(test(a, b), (a < 0) | (b < 0)), left.codes, other)
    if not isinstance(right, str | float | bool) or not (equality or left.levels.ordered or isinstance(right, str)):
        numeric(left)
    label = level_label(right)
    if equality or not left.levels.ordered:
        if not equality and left.levels.origin != "text":
            raise Unusable("the levels of an unordered factor have no order to compare by")
        return Logical(left.by_level([test(level, label) for level in left.labels]))
    if label not in left.labels:
        raise Unusable(f"{label!r} is not a level of the factor")
    return Logical(left.by_level(test(np.arange(len(left.labels)), left.labels.index(label))))
