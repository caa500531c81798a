"""R's `poly`: polynomials that are orthonormal on the training rows, or plain powers.

With z = x - centre, orthonormal polynomials follow from a three-term recurrence:

    p₀ = 1/β₀        pₖ₊₁ = ((z - αₖ)·pₖ - βₖ·pₖ₋₁) / βₖ₊₁

Stieltjes's procedure learns it in one pass a degree: αₖ is the sum of z·pₖ², and βₖ₊₁ is what gives pₖ₊₁ unit length.
The remembered state is one array: the centre, β₀, α₀, β₁, α₁, β₂, and so on.
"""

import math
import operator
from functools import partial

import numpy as np

from lsmodels.common import Array
from lsmodels.formula.functions.reductions import mean
from lsmodels.formula.learning import Sample, TransformLearner
from lsmodels.formula.operators import power
from lsmodels.formula.pieces import filled_columns
from lsmodels.formula.values import (
    UNEQUAL_LENGTHS,
    Columns,
    Numbers,
    Unusable,
    Value,
    column,
    true_or_false,
    whole_number,
)

MOST_COLUMNS = 500  # of one polynomial or spline; a basis is dense, so a slip in its degree could fill the memory
# The recurrence for polynomials amplifies rounding at a high degree or an outlying value. It shows as a correlation of
# the columns with the constant, which should be zero; beyond this, a fit would be off in the digits that are printed.
MOST_LOST_ORTHOGONALITY = 1e-7
TRIED_PER_NEEDED = 8  # the first so many values for each distinct one that is needed nearly always have them all


def poly(learner: TransformLearner, x: Value, *others: Value, degree: Value = 1.0, raw: Value = False) -> Columns:
    """Return the polynomials in one or several variables up to a total degree, without the constant.

    A column's name gives its degree in each variable, as in "2.1".
    """
    if len(others) == 1 and isinstance(others[0], float):  # as in poly(x, 2)
        degree = others[0]
        others = ()
    variables = (x, *others)
    total_degree = whole_number(degree, "degree", 1, MOST_COLUMNS)
    width = math.comb(total_degree + len(variables), total_degree) - 1
    if width > MOST_COLUMNS:
        raise Unusable(f"this polynomial has {width:,} columns, and the limit is {MOST_COLUMNS}; lower its degree")

    is_raw = true_or_false(raw, "raw")
    columns: list[Array] = []
    states: list[Array | None] = []
    for position, variable in enumerate(variables):
        columns.append(column(variable))
        states.append(None if is_raw else learner.recall(partial(_learn_recurrence, learner, total_degree), position))
    if len({len(values) for values in columns}) > 1:
        raise Unusable(UNEQUAL_LENGTHS)
    combinations = _degree_combinations(len(variables), total_degree)[1:]

    def fill(piece: slice, out: Array) -> None:
        if len(columns) == 1:
            _fill_by_degree(columns[0][piece], states[0], out)
            return
        bases = np.empty((len(columns), total_degree + 1, out.shape[1]))
        for basis, values, state in zip(bases, columns, states, strict=True):
            basis[0] = np.where(np.isnan(values[piece]), np.nan, 1.0)
            _fill_by_degree(values[piece], state, basis[1:])
        for product, degrees in zip(out, combinations, strict=True):
            np.multiply(bases[0, degrees[0]], bases[1, degrees[1]], out=product)
            for position in range(2, len(degrees)):
                product *= bases[position, degrees[position]]

    names = tuple(".".join(map(str, degrees)) for degrees in combinations)
    return Columns(filled_columns(len(columns[0]), width, fill), names)


def _degree_combinations(variables: int, total_degree: int) -> list[tuple[int, ...]]:
    """Return all ways to give each variable a degree within the total, the first varying fastest, from all zeros."""
    combinations: list[tuple[int, ...]] = [()]
    for _ in range(variables):
        combinations = [(first, *rest) for rest in combinations for first in range(total_degree - sum(rest) + 1)]
    return combinations


def _fill_by_degree(x: Array, state: Array | None, out: Array) -> None:
    """Write p₁, p₂, ... at `x` into the rows of `out`, or without a state the plain powers."""
    if state is None:
        out[0] = x
        for exponent in range(2, len(out) + 1):
            out[exponent - 1] = power(x, exponent)
        return
    z = x - state[0]
    previous: Numbers = 0.0
    current: Numbers = 1 / state[1]
    for degree, row in enumerate(out):
        previous, current = current, _next_polynomial(z, state, degree, previous, current, row)


def _next_polynomial(z: Array, state: Array, degree: int, previous: Numbers, current: Numbers, out: Array) -> Array:
    """Write into `out`, and return, the polynomial after the `current` one, which has this degree."""
    beta, alpha, next_beta = state[2 * degree + 1 : 2 * degree + 4]
    np.subtract(z, alpha, out=out)
    out *= current
    out -= beta * previous
    out /= next_beta
    return out


def _learn_recurrence(learner: TransformLearner, degree: int, sample: Sample) -> Array:
    """Return the state for the polynomials up to `degree`, and warn if rounding has spoilt them."""
    _check_distinct_values(sample, degree)
    centre = mean(sample)
    count, total, distances = sample.fold(lambda x: _count_and_sums(x - centre), operator.add)
    root_count = count**0.5
    # Until its β is known, a polynomial is divided by this power of two, which keeps its squares in range.
    unit = np.ldexp(1.0, np.frexp(distances / count)[1])
    state = np.array([centre, root_count])
    alpha = total / count
    lost_orthogonality = 0.0
    for _ in range(degree):
        provisional = np.concatenate([state, [alpha, unit]])
        total, squares, moment = sample.fold_resuming(partial(_sums_of_last_polynomial, provisional), operator.add)
        state = np.concatenate([state, [alpha, unit * squares**0.5]])
        alpha = moment / squares
        lost_orthogonality = max(lost_orthogonality, abs(total) / (root_count * squares**0.5))
    if lost_orthogonality > MOST_LOST_ORTHOGONALITY:
        learner.caution(
            "the degree is too high for these values: rounding has spoilt the polynomials, so the fit is not that of "
            "this degree. Lower it, or use ns()."
        )
    return state


def _count_and_sums(z: Array) -> Array:
    return np.array([len(z), z.sum(), np.abs(z).sum()])


def _check_distinct_values(sample: Sample, degree: int) -> None:
    """Refuse a sample with too few distinct values for the degree. No more of them are collected than are needed."""
    needed = degree + 1

    def some_distinct(x: Array) -> set[float]:
        among_first = set(x[: TRIED_PER_NEEDED * needed].tolist())
        return among_first if len(among_first) >= needed else set(np.unique(x)[:needed].tolist())

    def merge(some: set[float], others: set[float]) -> set[float]:
        return some if len(some) >= needed else some | others

    distinct = sample.fold(some_distinct, merge)
    if len(distinct) < needed:
        raise Unusable(f"the degree must be less than the number of distinct values, which is {len(distinct)}")


def _sums_of_last_polynomial(state: Array, x: Array, kept: list[Array]) -> Array:
    """Return the sums of p, p² and z·p² over `x`, for the state's last polynomial p, whose β is provisional.

    `kept` holds the two polynomials before the last pass's p, and is moved on by one degree. If it is empty, all the
    lower degrees are gone through.
    """
    z = x - state[0]
    last = len(state) // 2 - 2  # the degree from which the last step starts
    previous, current = kept or (np.zeros(1), np.array([1 / state[1]]))
    for degree in range(last - 1 if kept else 0, last):
        previous, current = current, _next_polynomial(z, state, degree, previous, current, np.empty(len(x)))
    kept[:] = previous, current
    p = _next_polynomial(z, state, last, previous, current, np.empty(len(x)))
    total = p.sum()
    p *= p
    z *= p
    return np.array([total, p.sum(), z.sum()])
