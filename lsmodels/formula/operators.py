"""R's operators on values. A missing operand gives a missing result, except where logic decides without it."""

import math
import operator
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from lsmodels.common import Array
from lsmodels.formula.values import (
    SEVERAL_COLUMNS,
    UNEQUAL_LENGTHS,
    Columns,
    Factor,
    Logical,
    NotNumeric,
    Numbers,
    Unusable,
    Value,
    is_number_text,
    level_label,
    members,
    numeric,
)

# Sequences list knots, breaks and levels. The limit keeps a slip such as 1:1e12 from filling the memory.
LONGEST_SEQUENCE = 100_000
# This share of a step is allowed for rounding, so that seq(0, 0.3, 0.1) reaches its end although 0.3/0.1 is below 3.
SEQUENCE_ROUNDING = 1e-10

# One truth value, or an array of them, with none missing.
Mask: TypeAlias = bool | np.bool_ | Array
# What a condition evaluates to: a truth value for each row, or a single one, which is NaN if it is missing.
Condition: TypeAlias = Logical | bool | float


def power(base: Numbers, exponent: Numbers) -> Numbers:
    """Return the power by the C library. On some processors the faster `np.power` misses exact results, such as 13⁴."""
    is_square = np.ndim(exponent) == 0 and exponent == 2
    result: Numbers = np.square(base) if is_square else np.float_power(base, exponent)
    return result


_ARITHMETIC: dict[str, Callable[[Numbers, Numbers], Numbers]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "%%": np.mod,
    "%/%": np.floor_divide,
    "^": power,
}
_COMPARISONS: dict[str, Callable[..., Mask]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_WITH_SIDES_SWAPPED = {"==": "==", "!=": "!=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
COMPARING = {*_COMPARISONS, "%in%"}


def unary(symbol: str, value: Value) -> Value:
    """Return the result of the prefix operator `-`, `+`, `!` or `~`."""
    if symbol == "-":
        return elementwise(np.negative, value)
    if symbol == "+":
        return elementwise(np.positive, value)
    if symbol == "~" and not isinstance(value, Logical | bool):
        raise Unusable(
            "a '~' here would mean 'not', but no condition follows it; leave it out, since a formula has only one '~', "
            "and weights, offset and by need none"
        )
    numbers = numeric(value)
    return condition(numbers == 0, missing=np.isnan(numbers))


def binary(symbol: str, left: Value, right: Value) -> Value:
    """Return the result of an infix operator."""
    if symbol in _ARITHMETIC:
        return elementwise(_ARITHMETIC[symbol], left, right)
    if symbol in _COMPARISONS:
        return _compare(symbol, left, right)
    if symbol == "%in%":
        return _is_among(left, right)
    if symbol == ":":
        return sequence(left, right)
    if symbol in ("&", "&&"):
        return _both(numeric(left), numeric(right))
    return _either(numeric(left), numeric(right))


def elementwise(function: Callable[..., Numbers], *values: Value) -> Numbers | Columns:
    """Return a numeric function of the values, taken column by column where one of them has several."""
    operands: list[Numbers] = []
    column_names = None
    for value in values:
        if isinstance(value, Columns) and value.values.shape[1] > 1:
            operands.append(value.values.T)  # with the rows last, a single column broadcasts against it
            column_names = column_names or value.names
        else:
            operands.append(numeric(value))
    _check_lengths(*operands)
    result = function(*operands)
    if column_names is None:
        return result
    return Columns(np.transpose(result), column_names)


def _check_lengths(*operands: Numbers) -> None:
    try:
        np.broadcast(*operands)
    except ValueError:
        raise Unusable(UNEQUAL_LENGTHS) from None


def condition(truth: Mask, missing: Mask = False) -> Condition:
    """Return truth values as the value of a condition, which is missing wherever `missing` is true."""
    is_complete = isinstance(truth, np.ndarray) and not np.count_nonzero(missing)
    values = np.asarray(truth, dtype=float) if is_complete else np.where(missing, np.nan, truth)
    if values.ndim > 1:
        raise Unusable(SEVERAL_COLUMNS)
    if values.ndim == 1:
        return Logical(values)
    return math.nan if missing else bool(truth)


def _both(left: Numbers, right: Numbers) -> Condition:
    """Return `left & right`, which is false if either is false, even if the other is missing."""
    _check_lengths(left, right)
    undisproved = np.logical_and(left != 0, right != 0)
    return condition(undisproved, missing=undisproved & (np.isnan(left) | np.isnan(right)))


def _either(left: Numbers, right: Numbers) -> Condition:
    """Return `left | right`, which is true if either is true, even if the other is missing."""
    _check_lengths(left, right)
    proved = (np.abs(left) > 0) | (np.abs(right) > 0)
    return condition(proved, missing=~proved & (np.isnan(left) | np.isnan(right)))


def sequence(start: Value, stop: Value, by: Value = None, length_out: Value = None) -> tuple[float, ...]:
    """Return R's `seq` or `start:stop`. A `by` or `length_out` of zero counts as not given."""
    by = by or None
    length_out = length_out or None
    if not (
        isinstance(start, float)
        and isinstance(stop, float)
        and isinstance(by, float | None)
        and isinstance(length_out, float | None)
    ):
        raise Unusable("here ':' makes a sequence between two numbers; for a product of columns use '*'")
    if length_out is not None:
        _check_sequence_length(length_out)
        return tuple(np.linspace(start, stop, int(length_out)).tolist())
    if by is None:
        by = 1.0 if stop >= start else -1.0
    length = np.floor((stop - start) / by + SEQUENCE_ROUNDING) + 1
    _check_sequence_length(length)
    return tuple((start + by * np.arange(length)).tolist())


def _check_sequence_length(length: float) -> None:
    if not 1 <= length <= LONGEST_SEQUENCE:
        raise Unusable(f"a sequence has from 1 to {LONGEST_SEQUENCE:,} members")


def _is_among(value: Value, choices: Value) -> Condition:
    """Return `value %in% choices`, which is never missing."""
    if isinstance(value, Factor):
        chosen = set(map(level_label, members(choices)))
        return Logical(np.nan_to_num(value.by_level([label in chosen for label in value.labels])))
    numbers = numeric(value)
    return condition(np.isin(numbers, np.array([_as_compared_number(choice) for choice in members(choices)])))


def _as_compared_number(value: Value) -> Numbers:
    """Return a value that is compared with numbers. Text must spell a number, for dates have become days by now."""
    if not isinstance(value, str):
        return numeric(value)
    if is_number_text(value):
        return np.float64(value)
    raise Unusable(f"numbers can't be compared with the text {value!r}; a date is written as '2024-03-07'")


def _compare(symbol: str, left: Value, right: Value) -> Condition:
    """Return the result of `==`, `!=`, `<`, `<=`, `>` or `>=`."""
    if isinstance(left, Factor) and isinstance(right, Factor):
        return _compare_factors(symbol, left, right)
    if isinstance(left, Factor):
        return _compare_with_level(symbol, left, right)
    if isinstance(right, Factor):
        return _compare_with_level(_WITH_SIDES_SWAPPED[symbol], right, left)
    left, right = _as_compared_number(left), _as_compared_number(right)
    _check_lengths(left, right)
    return condition(_COMPARISONS[symbol](left, right), missing=np.isnan(left) | np.isnan(right))


def _compare_factors(symbol: str, left: Factor, right: Factor) -> Condition:
    """Return where two factors have, or don't have, the same label."""
    if symbol not in ("==", "!="):
        raise Unusable("two factors can only be compared by '==' and '!='")
    right_codes = right.recode(left.levels, extend=True).codes
    _check_lengths(left.codes, right_codes)
    return condition(_COMPARISONS[symbol](left.codes, right_codes), missing=(left.codes < 0) | (right_codes < 0))


def _compare_with_level(symbol: str, factor: Factor, constant: Value) -> Logical:
    """Return the comparison of a factor with a constant: by the levels' order if it has one, and else as text."""
    if not isinstance(constant, str | float | bool):
        raise NotNumeric(factor)
    compare = _COMPARISONS[symbol]
    label = level_label(constant)
    if symbol not in ("==", "!="):
        if factor.levels.ordered:
            if label not in factor.labels:
                raise Unusable(f"{label!r} is not a level of the factor")
            position = factor.labels.index(label)
            return Logical(factor.by_level([bool(compare(code, position)) for code in range(len(factor.labels))]))
        if not isinstance(constant, str):
            raise NotNumeric(factor)
        if factor.levels.origin != "text":
            raise Unusable("the levels of an unordered factor have no order to compare by")
    return Logical(factor.by_level([bool(compare(level, label)) for level in factor.labels]))
