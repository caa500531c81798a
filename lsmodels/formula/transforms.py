"""Functions that learn something from the training rows and replay it on new ones: `scale`, `poly`, `cut`, `mean`.

Each takes a `Learner` first. `learner.recall(learn)` gives the remembered state, calling `learn` only the first time.
`learn` sees the column as a `Sample`, through reductions that merge, so the same code serves data in partitions.
"""

import itertools
import math
import operator
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Protocol, TypeVar

import numpy as np

from lsmodels.common import Array
from lsmodels.formula.operators import power
from lsmodels.formula.values import (
    Columns,
    Factor,
    Levels,
    Unusable,
    column,
    flag,
    from_codes,
    items,
    level_label,
    numeric,
    whole,
)

T = TypeVar("T")

MOST_COLUMNS = 500  # of one polynomial or spline
# The recurrence for polynomials amplifies rounding at a high degree or an outlying value. It shows as a correlation of
# the columns with the constant, which should be zero; beyond this, a fit would be off in the digits that are printed.
MOST_LOST_ORTHOGONALITY = 1e-7


class Sample(Protocol):
    """The finite values of a column."""

    def fold(self, reduce: Callable[[Array], T], merge: Callable[[T, T], T]) -> T: ...

    def values(self) -> Array:
        """All of them at once, which data in partitions refuses."""


class Learner(Protocol):
    def recall(self, learn: Callable[[Sample], Any], argument: int = 0) -> Array: ...

    def caution(self, text: str) -> None:
        """Have a warning given, which goes on from "In poly(x, 2), "."""


def total(sample: Sample, *functions: Callable[[Array], Any]) -> Array:
    """The count, then the sum of each function of the values."""
    sums = sample.fold(lambda x: np.array([len(x), *(np.sum(f(x), dtype=float) for f in functions)]), operator.add)
    if not sums[0]:
        raise Unusable("the column has no values to learn from")
    return sums


def _larger(a: Array, b: Array) -> Array:
    return np.maximum(a, b)


def extent(sample: Sample) -> Array:
    ends = sample.fold(lambda x: np.array([-x.min(initial=np.inf), x.max(initial=-np.inf)]), _larger) * [-1, 1]
    if ends[0] > ends[1]:
        raise Unusable("the column has no values to learn from")
    return ends


def _mean(sample: Sample) -> float:
    count, first = total(sample, np.positive)
    return first / count + total(sample, lambda x: x - first / count)[1] / count


def _variance(sample: Sample, centre: float, lost: float = 1.0) -> float:
    count, squares = total(sample, lambda x: (x - centre) ** 2)
    return squares / (count - lost)


def _statistic(learn: Callable[[Sample], Any]) -> Callable[..., Any]:
    def function(learner: Learner, x: Any, *, na_rm: Any = True) -> Any:
        column(x)
        return learner.recall(learn)[0]

    return function


def _quantile(learner: Learner, x: Any, probs: Any = (0.0, 0.25, 0.5, 0.75, 1.0), *, na_rm: Any = True) -> Any:
    column(x)
    at = np.atleast_1d(numeric(probs))
    if not ((at >= 0) & (at <= 1)).all():
        raise Unusable("probs must lie between 0 and 1")
    found = learner.recall(lambda sample: np.quantile(sample.values(), at))
    return found[0] if len(found) == 1 else tuple(found.tolist())


def _scale(learner: Learner, x: Any, center: Any = True, scale: Any = True, lost: Any = 1.0) -> Array:
    def learn(sample: Sample) -> tuple[float, float]:
        middle = _mean(sample) if center is True else float(numeric(center))
        return middle, _variance(sample, middle, lost) ** 0.5 if scale is True else float(numeric(scale)) or 1.0

    values = column(x)
    middle, spread = learner.recall(learn)
    if not spread > 0:
        raise Unusable("a constant column can't be scaled")
    return (values - middle) / spread


def _standardize(learner: Learner, x: Any, center: Any = True, rescale: Any = True, ddof: Any = 0.0) -> Array:
    return _scale(learner, x, center, rescale, numeric(ddof))


def _recurrence(x: Array, state: Array) -> list[Array]:
    """Orthonormal polynomials by their three-term recurrence. The state is the centre, β₀, α₀, β₁, α₁, β₂, …"""
    x = x - state[0]
    basis = [np.zeros(len(x)), np.full(len(x), 1 / state[1])]
    for alpha, before, after in zip(state[2::2], state[1:-1:2], state[3::2], strict=True):
        basis.append(((x - alpha) * basis[-1] - before * basis[-2]) / after)
    return basis[1:]


def _learn_polynomials(learner: Learner, sample: Sample, degree: int) -> Array:
    distinct = sample.fold(lambda x: np.unique(x)[: degree + 1], lambda a, b: np.union1d(a, b)[: degree + 1])
    if len(distinct) <= degree:
        raise Unusable(f"the degree must be less than the number of distinct values, which is {len(distinct)}")
    centre = _mean(sample)
    state = np.array([centre, total(sample)[0] ** 0.5])
    lost = 0.0
    for _ in range(degree):  # Stieltjes's procedure
        alpha = total(sample, lambda x, s=state: (x - centre) * _recurrence(x, s)[-1] ** 2)[1]  # type: ignore[misc]
        state = np.append(state, [alpha, 1.0])
        sums, squares = sample.fold(partial(_last_moments, state), operator.add)
        state[-1] = squares**0.5
        lost = max(lost, abs(sums) / (state[1] * state[-1]))
    if lost > MOST_LOST_ORTHOGONALITY:
        learner.caution(
            "the degree is too high for these values: rounding has spoilt the polynomials, so the fit is not that of "
            "this degree. Lower it, or use ns()."
        )
    return state


def _last_moments(state: Array, x: Array) -> Array:
    last = _recurrence(x, state)[-1]
    return np.array([np.sum(last), np.sum(last**2)])


def _powers(variables: int, degree: int) -> list[tuple[int, ...]]:
    """The exponents that sum to at most `degree`, the first varying fastest."""
    found: list[tuple[int, ...]] = [()]
    for _ in range(variables):
        found = [(k, *later) for later in found for k in range(degree - sum(later) + 1)]
    return found


def _poly(learner: Learner, x: Any, *more: Any, degree: Any = 1.0, raw: Any = False) -> Columns:
    if len(more) == 1 and isinstance(more[0], float):
        degree, more = more[0], ()
    order = whole(degree, "degree", 1, MOST_COLUMNS)
    if (width := math.comb(order + len(more) + 1, order) - 1) > MOST_COLUMNS:
        raise Unusable(f"this polynomial has {width:,} columns, and the limit is {MOST_COLUMNS}; lower its degree")
    bases = []
    for at, values in enumerate(map(column, (x, *more))):
        if flag(raw, "raw"):
            basis = [power(values, k) for k in range(1, order + 1)]
        else:
            state = learner.recall(lambda sample: _learn_polynomials(learner, sample, order), at)
            basis = _recurrence(values, state)[1:]
        bases.append([np.where(np.isnan(values), np.nan, 1.0), *basis])
    powers = _powers(len(bases), order)[1:]
    columns = [np.prod([basis[k] for basis, k in zip(bases, ks, strict=True)], axis=0) for ks in powers]
    return Columns(np.array(columns).T, tuple(".".join(map(str, ks)) for ks in powers))


def _cut(
    learner: Learner,
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: Any = False,
    right: Any = True,
    dig_lab: Any = 3.0,
    ordered_result: Any = False,
) -> Any:
    values = column(x)
    if isinstance(breaks, float):
        count = whole(breaks, "the number of intervals", 2, 10_000)
        low, high = learner.recall(extent)
        margin = (high - low or abs(low) or 1.0) / 1000
        edges = np.linspace(low, high, count + 1) if high > low else np.linspace(low - margin, high + margin, count + 1)
        edges[[0, -1]] = low - margin, high + margin
    else:
        edges = np.sort(column(breaks))
    if len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise Unusable("the breaks must be two or more distinct numbers")
    right, include_lowest = flag(right, "right"), flag(include_lowest, "include.lowest")
    codes = np.searchsorted(edges, values, side="left" if right else "right") - 1
    if include_lowest:
        codes[values == edges[0 if right else -1]] = 0 if right else len(edges) - 2
    codes[codes >= len(edges) - 1] = -1
    if labels is False:
        return np.where(codes < 0, np.nan, codes + 1.0)
    if labels is None:
        labels = _interval_labels(edges, right, include_lowest, whole(dig_lab, "dig.lab", 1, 17))
    if len(items(labels)) != len(edges) - 1:
        raise Unusable(f"there are {len(items(labels))} labels for {len(edges) - 1} intervals")
    factor: Factor = from_codes(codes, list(map(level_label, items(labels))), "declared")
    return replace(factor, levels=Levels(factor.labels, ordered=flag(ordered_result, "ordered_result")))


def _interval_labels(edges: Array, right: bool, include_lowest: bool, least_digits: int) -> tuple[str, ...]:
    for digits in range(least_digits, 18):
        ends = [f"{edge + 0.0:.{digits}g}".replace("inf", "Inf") for edge in edges]
        if len(set(ends)) == len(ends):
            break
    labels = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in itertools.pairwise(ends)]
    if include_lowest and right:
        labels[0] = "[" + labels[0][1:]
    elif include_lowest:
        labels[-1] = labels[-1][:-1] + "]"
    return tuple(labels)


TRANSFORMS: dict[str, Callable[..., Any]] = {
    "mean": _statistic(_mean),
    "sum": _statistic(lambda sample: total(sample, np.positive)[1]),
    "var": _statistic(lambda sample: _variance(sample, _mean(sample))),
    "sd": _statistic(lambda sample: _variance(sample, _mean(sample)) ** 0.5),
    "std": _statistic(lambda sample: _variance(sample, _mean(sample), 0.0) ** 0.5),
    "min": _statistic(lambda sample: extent(sample)[0]),
    "max": _statistic(lambda sample: extent(sample)[1]),
    "median": _statistic(lambda sample: np.median(sample.values())),
    "quantile": _quantile,
    "scale": lambda learner, x, center=True, scale=True: _scale(learner, x, center, scale),
    "center": lambda learner, x: _scale(learner, x, True, False),
    "standardize": _standardize,
    "poly": _poly,
    "cut": _cut,
}
