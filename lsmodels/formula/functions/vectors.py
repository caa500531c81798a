"""The functions that combine values, choose between them, or convert them to numbers and conditions."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lsmodels.common import Array
from lsmodels.formula.breaks import breaks_passed
from lsmodels.formula.operators import LONGEST_SEQUENCE, Condition, condition, elementwise
from lsmodels.formula.pieces import by_piece
from lsmodels.formula.tree import Node
from lsmodels.formula.values import (
    UNEQUAL_LENGTHS,
    Columns,
    Factor,
    Levels,
    Logical,
    Numbers,
    Unusable,
    Value,
    as_factor,
    column,
    from_codes,
    is_number_text,
    level_label,
    members,
    numeric,
    whole_number,
)


def combine(*values: Value) -> tuple[Value, ...]:
    """Return R's `c`: the members of all the values, in one flat list."""
    combined = tuple(member for value in values for member in members(value))
    if len(combined) > LONGEST_SEQUENCE:
        raise Unusable(f"c() takes at most {LONGEST_SEQUENCE:,} members")
    return combined


def repeat(x: Value, times: Value = 1.0, *, each: Value = 1.0) -> tuple[Value, ...]:
    """Return R's `rep` of constants. `times` is for the whole list, or has a count for each member."""
    if not isinstance(x, tuple | str | float | bool):
        raise Unusable("rep() takes constants, as in rep(c(1, 2), 3)")
    listed = members(x)
    copies = whole_number(each, "each", 1, LONGEST_SEQUENCE)
    counts = [whole_number(count, "times", 0, LONGEST_SEQUENCE) for count in members(times)]
    if len(counts) == 1:
        rounds, counts = counts[0], [copies] * len(listed)
    elif len(counts) == len(listed) and copies == 1:
        rounds = 1
    else:
        raise Unusable("times must be one count, or one for each member")
    if not 1 <= rounds * sum(counts) <= LONGEST_SEQUENCE:
        raise Unusable(f"rep() gives from 1 to {LONGEST_SEQUENCE:,} members")
    return tuple(member for member, count in zip(listed, counts, strict=True) for _ in range(count)) * rounds


def find_interval(x: Value, vec: Value) -> Array:
    """Return R's `findInterval`: for each value, how many of the rising numbers `vec` it has reached."""
    values, breaks = column(x), np.atleast_1d(numeric(vec))
    if np.isnan(breaks).any() or (np.diff(breaks) < 0).any():
        raise Unusable("the breaks of findInterval() must be in rising order")
    return by_piece(
        lambda piece: np.where(np.isnan(piece), piece, breaks_passed(piece, breaks, or_reached=True)), values
    )


def bind_columns(call: Node, values: Sequence[Value]) -> Columns:
    """Return R's `cbind` of the values. Each column is named by its keyword in the call, or else by its expression."""
    columns: list[Numbers] = []
    names: list[str] = []
    for key, argument, value in zip(call.keys, call.args, values, strict=True):
        if isinstance(value, Columns):
            columns += list(value.values.T)
            names += value.names
        else:
            columns.append(numeric(value))
            names.append(key or argument.column() or argument.label)
    shapes = {np.shape(numbers) for numbers in columns if np.ndim(numbers)}  # a single number is repeated
    if len(shapes) != 1:
        raise Unusable("cbind() takes columns of one length")
    return Columns(np.array(np.broadcast_arrays(*columns)).T, tuple(names))


def ifelse(test: Value, yes: Value, no: Value) -> Value:
    """Return `yes` where the test is true and `no` where it is false. It is a factor if either is text or a factor."""
    if isinstance(yes, str | Factor) or isinstance(no, str | Factor):
        return _choose_labels(column(test), yes, no)
    chosen = elementwise(_choose_numbers, test, yes, no)
    both_logical = isinstance(yes, bool | Logical) and isinstance(no, bool | Logical)
    if both_logical and isinstance(chosen, np.ndarray) and chosen.ndim == 1:
        return Logical(chosen)
    return chosen


def _choose_numbers(test: Numbers, yes: Numbers, no: Numbers) -> Array:
    chosen, is_missing = np.where(test != 0, yes, no), np.isnan(test)
    return np.where(is_missing, np.nan, chosen) if is_missing.any() else chosen


def _choose_labels(test: Array, yes: Value, no: Value) -> Factor:
    """Return `ifelse` as a factor, whose levels are those of both branches, sorted as text."""
    if_true = _branch_as_factor(yes, len(test))
    if_false = _branch_as_factor(no, len(test))
    # The codes point into the labels of the first branch followed by those of the second.
    codes_if_false = np.where(if_false.codes < 0, -1, if_false.codes + len(if_true.labels))
    codes = np.where(np.isnan(test), -1, np.where(test != 0, if_true.codes, codes_if_false))
    chosen = from_codes(codes, if_true.labels + if_false.labels, "text")
    return replace(chosen, levels=Levels(chosen.labels, "declared"))


def _branch_as_factor(branch: Value, rows: int) -> Factor:
    """Return a branch of `ifelse` as a factor of so many rows. A constant is repeated."""
    if isinstance(branch, float) and math.isnan(branch):
        return Factor(np.full(rows, -1), Levels(()))
    if isinstance(branch, str | float | bool):
        return Factor(np.zeros(rows, dtype=np.int32), Levels((level_label(branch),)))
    factor = as_factor(branch)
    if len(factor.codes) != rows:
        raise Unusable(UNEQUAL_LENGTHS)
    return factor


def is_missing(x: Value) -> Condition:
    """Return R's `is.na`."""
    if isinstance(x, Factor):
        return condition(x.codes < 0)
    return condition(np.isnan(numeric(x)))


def is_finite(x: Value) -> Condition:
    """Return R's `is.finite`, which is false for a missing value."""
    return condition(np.isfinite(numeric(x)))


def exclusive_or(x: Value, y: Value) -> Condition:
    """Return R's `xor`."""
    left, right = numeric(x), numeric(y)
    return condition((left != 0) != (right != 0), missing=np.isnan(left) | np.isnan(right))


def unclass(x: Value) -> Value:
    """Return R's `unclass`: for a factor the positions of its levels, and anything else as it is."""
    if not isinstance(x, Factor):
        return x
    if x.levels.origin == "text":
        raise Unusable(
            "unclass() numbers the levels of a factor, and text has no order of its own; make the column categorical, "
            "or write unclass(factor(g, levels = c('low', 'high')))"
        )
    return as_numeric(x)


def as_numeric(x: Value) -> Numbers | Columns:
    """Return R's `as.numeric`: the numbers that text spells, but for any other factor the positions of its levels."""
    if not isinstance(x, Factor):
        return elementwise(np.positive, x)
    if x.levels.origin == "text":
        return x.by_level([float(label) if is_number_text(label) else np.nan for label in x.labels])
    x.refuse_unseen()
    return x.by_level(np.arange(1, len(x.labels) + 1))


def as_integer(x: Value) -> Numbers | Columns:
    """Return R's `as.integer`, which rounds towards zero."""
    return elementwise(np.trunc, as_numeric(x))


def as_logical(x: Value) -> Condition:
    """Return R's `as.logical` of numbers: all but zero are true."""
    numbers = numeric(x)
    return condition(numbers != 0, missing=np.isnan(numbers))
