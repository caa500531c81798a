"""R's `poly`: polynomials that are orthonormal on the training rows, or plain powers.

With z = x - centre, orthonormal polynomials follow from a three-term recurrence:

    p₀ = 1/β₀        pₖ₊₁ = ((z - αₖ)·pₖ - βₖ·pₖ₋₁) / βₖ₊₁

Stieltjes's procedure learns it one degree at a time: αₖ is the sum of z·pₖ², and βₖ₊₁ is what gives pₖ₊₁ unit length.
The remembered state is one array: the centre, β₀, α₀, β₁, α₁, β₂, and so on.
"""

import math
import operator
from functools import partial

import numpy as np

from lsmodels.common import Array
from lsmodels.formula.functions.reductions import count_and_sum, mean
from lsmodels.formula.learning import Sample, TransformLearner
from lsmodels.formula.operators import power
from lsmodels.formula.values import Columns, Numbers, Unusable, Value, column, true_or_false, whole_number

MOST_COLUMNS = 500  # of one polynomial or spline; a basis is dense, so a slip in its degree could fill the memory
# The recurrence for polynomials amplifies rounding at a high degree or an outlying value. It shows as a correlation of
# the columns with the constant, which should be zero; beyond this, a fit would be off in the digits that are printed.
MOST_LOST_ORTHOGONALITY = 1e-7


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

    bases: list[list[Numbers]] = []  # for each variable, its polynomials by degree
    for position, variable in enumerate(variables):
        values = column(variable)
        constant = np.where(np.isnan(values), np.nan, 1.0)
        if true_or_false(raw, "raw"):
            bases.append([constant, *(power(values, exponent) for exponent in range(1, total_degree + 1))])
        else:
            state = learner.recall(partial(_learn_recurrence, learner, total_degree), argument=position)
            bases.append([constant, *_orthonormal_polynomials(values, state)[1:]])

    columns = []
    names = []
    for degrees in _degree_combinations(len(variables), total_degree)[1:]:
        columns.append(np.prod(np.array([basis[k] for basis, k in zip(bases, degrees, strict=True)]), axis=0))
        names.append(".".join(map(str, degrees)))
    return Columns(np.array(columns).T, tuple(names))


def _degree_combinations(variables: int, total_degree: int) -> list[tuple[int, ...]]:
    """Return all ways to give each variable a degree within the total, the first varying fastest, from all zeros."""
    combinations: list[tuple[int, ...]] = [()]
    for _ in range(variables):
        combinations = [(first, *rest) for rest in combinations for first in range(total_degree - sum(rest) + 1)]
    return combinations


def _orthonormal_polynomials(x: Array, state: Array) -> list[Array]:
    """Return p₀, p₁, ... at `x`, as far as the state goes."""
    z = x - state[0]
    betas = state[1::2]
    alphas = state[2::2]
    previous: Array = np.zeros(len(x))
    polynomials: list[Array] = [np.full(len(x), 1 / betas[0])]
    for k, alpha in enumerate(alphas):
        current = polynomials[k]
        polynomials.append(((z - alpha) * current - betas[k] * previous) / betas[k + 1])
        previous = current
    return polynomials


def _learn_recurrence(learner: TransformLearner, degree: int, sample: Sample) -> Array:
    """Return the state for the polynomials up to `degree`, and warn if rounding has spoilt them."""
    _check_distinct_values(sample, degree)
    centre = mean(sample)
    count, _ = count_and_sum(sample)
    root_count = count**0.5
    state = np.array([centre, root_count])
    lost_orthogonality = 0.0
    for _ in range(degree):
        _, alpha = count_and_sum(sample, partial(_summands_of_alpha, state))
        state = np.append(state, [alpha, 1.0])  # a β of 1 gives the new polynomial before it is scaled
        total, sum_of_squares = sample.fold(partial(_sums_of_last_polynomial, state), operator.add)
        beta = sum_of_squares**0.5
        state[-1] = beta
        lost_orthogonality = max(lost_orthogonality, abs(total) / (root_count * beta))
    if lost_orthogonality > MOST_LOST_ORTHOGONALITY:
        learner.caution(
            "the degree is too high for these values: rounding has spoilt the polynomials, so the fit is not that of "
            "this degree. Lower it, or use ns()."
        )
    return state


def _check_distinct_values(sample: Sample, degree: int) -> None:
    """Refuse a sample with too few distinct values for the degree. No more of them are collected than are needed."""
    needed = degree + 1
    distinct = sample.fold(lambda x: np.unique(x)[:needed], lambda some, others: np.union1d(some, others)[:needed])
    if len(distinct) < needed:
        raise Unusable(f"the degree must be less than the number of distinct values, which is {len(distinct)}")


def _summands_of_alpha(state: Array, x: Array) -> Array:
    summands: Array = (x - state[0]) * _orthonormal_polynomials(x, state)[-1] ** 2
    return summands


def _sums_of_last_polynomial(state: Array, x: Array) -> Array:
    """Return the sum and the sum of squares of the state's last polynomial over `x`."""
    last = _orthonormal_polynomials(x, state)[-1]
    return np.array([np.sum(last), np.sum(last**2)])
