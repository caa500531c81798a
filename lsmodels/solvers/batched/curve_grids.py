"""The screening of a self-starting model's grid of candidates, for many problems at once.

A fit on its own computes every candidate's curve at every row. Here problems whose inputs have a like range form a
*pool* with one grid, whose curves are computed once, at a few of the inputs, the *knots*. Each row counts at its
nearest knot. The sums that solve for a candidate's linear parameters are then products of matrices.
"""

from collections.abc import Callable, Iterator

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.batched.algebra import conditions, inverse_roots, newton_steps
from lsmodels.solvers.batched.curve_problems import SHEET_VALUES, CurveProblems
from lsmodels.solvers.nonlinear.start_search import CANDIDATE_STRIDE, SAME_CANDIDATE
from lsmodels.solvers.threads import stop_if_cancelled

MOST_KNOTS = 96  # half are spread by rank and half by value, so that both crowded and lonely inputs have one near
MOST_CONDITION = 1e10  # of a candidate's linear terms; beyond it the cost from their cross-products is rounding

# Given the positions of some rows, it returns candidates that suit them, with a column for each.
GridMaker = Callable[[Array], Array]


def best_candidates(
    problems: CurveProblems, make_grid: GridMaker, linear: Array, inputs: Array | None, count: int
) -> Array:
    """Return `count` starts for each problem, indexed by parameter, rank and problem. One that is lacking is NaN.

    Half are the best candidates, and the others are spread over the next best, as in `start_search.best_start`.
    `inputs` has the value in each row through which alone the curve depends on the data. Without such a thing, each
    problem has a grid of its own.
    """
    starts = np.full((len(problems.lower), count, len(problems)), np.nan)
    for members in _pools(problems, inputs):
        pool = problems.take(members)
        rows, owners = _rows_of(pool)
        knots, nearest = (rows, np.arange(len(rows))) if inputs is None else _knots(rows, inputs[rows])
        grid = problems.clip(make_grid(knots))
        grid[linear] = 0.0
        terms = _terms_at(pool, grid, knots, linear)

        weights = np.ones(len(rows)) if pool.root_weights is None else pool.root_weights[rows] ** 2
        cells, shape = owners * len(knots) + nearest, (len(pool), len(knots))
        knot_weights = np.bincount(cells, weights, shape[0] * shape[1]).reshape(shape)
        knot_totals = np.bincount(cells, weights * pool.y[rows], shape[0] * shape[1]).reshape(shape)
        squares = np.bincount(owners, weights * pool.y[rows] ** 2)
        step = max(SHEET_VALUES // grid.shape[1], 1)
        for first in range(0, len(pool), step):
            stop_if_cancelled()
            some = slice(first, first + step)
            coef, cost = _screen(pool, terms, linear, knot_weights[some], knot_totals[some])
            ranked = cost.argmin(axis=1)[None] if count == 1 else _spread(cost + squares[some, None], count)
            each = np.arange(len(cost))
            chosen = grid[:, ranked]
            chosen[linear] = coef[:, each, ranked]
            starts[..., members[some]] = np.where(np.isfinite(cost[each, ranked]), chosen, np.nan)
    return starts


def _spread(cost: Array, count: int) -> Array:
    """Return the candidates to try, by rank and problem. One whose cost repeats the one before is passed over."""
    order = cost.argsort(axis=1, kind="stable")
    rising = np.take_along_axis(cost, order, axis=1)
    repeats = np.pad(rising[:, 1:] <= rising[:, :-1] * (1 + SAME_CANDIDATE), ((0, 0), (1, 0)))
    distinct_first = np.take_along_axis(order, repeats.argsort(axis=1, kind="stable"), axis=1)
    ranks = np.append(np.arange(count // 2), count // 2 + CANDIDATE_STRIDE * np.arange(count - count // 2))
    chosen: Array = distinct_first.T.take(ranks, axis=0, mode="clip")
    return chosen


def _rows_of(problems: CurveProblems) -> tuple[Array, Array]:
    """Return the rows of one problem after another, and the problem of each."""
    owners = np.repeat(np.arange(len(problems)), problems.sizes)
    return np.arange(len(owners)) + (problems.firsts + problems.sizes - problems.sizes.cumsum())[owners], owners


def _pools(problems: CurveProblems, inputs: Array | None) -> Iterator[Array]:
    """Yield the positions of problems whose inputs' spans are within a ratio of two, and mostly overlap."""
    if inputs is None:
        yield from np.arange(len(problems))[:, None]
        return
    values = inputs[_rows_of(problems)[0]]
    values[np.isinf(values)] = np.nan
    firsts = problems.sizes.cumsum() - problems.sizes
    least, greatest = np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)
    octave = np.round(np.log2(greatest - least))
    place = np.round((least + greatest) / 2**octave)  # of the middle, in half spans
    has_span = np.flatnonzero(np.isfinite(place))
    order = has_span[np.lexsort((place[has_span], octave[has_span]))]
    if len(order):
        yield from np.split(order, 1 + np.flatnonzero((np.diff(place[order]) != 0) | (np.diff(octave[order]) != 0)))


def _knots(rows: Array, inputs: Array) -> tuple[Array, Array]:
    """Return a row at each knot, and for each of the rows the number of its nearest knot."""
    ordered = np.sort(inputs)
    knots = ordered[np.append(True, ordered[1:] != ordered[:-1])]
    if len(knots) > MOST_KNOTS:
        finite = knots[np.isfinite(knots)]
        by_rank = ordered[np.linspace(0, len(ordered) - 1, MOST_KNOTS // 2).astype(int)]
        by_value = finite[np.searchsorted(finite, np.linspace(finite[0], finite[-1], MOST_KNOTS // 2))]
        knots = np.union1d(by_rank, by_value)
    nearest = np.searchsorted((knots[1:] + knots[:-1]) / 2, inputs)
    row_of_knot = np.full(len(knots), rows[0])
    on_knot = np.flatnonzero(inputs == knots.take(nearest))
    row_of_knot[nearest[on_knot]] = rows[on_knot]
    return row_of_knot, nearest


def _terms_at(problems: CurveProblems, grid: Array, knots: Array, linear: Array) -> Array:
    """Return, by knot and candidate, the term of each linear parameter and then the rest of the curve."""
    value, *slopes = problems.curve.with_slopes(grid, [x[knots, None] for x in problems.columns], True)
    shape = (len(knots), grid.shape[1])
    return np.array([np.broadcast_to(term, shape) for term in (*(slopes[j] for j in linear), value)])


def _screen(problems: CurveProblems, terms: Array, linear: Array, weights: Array, totals: Array) -> tuple[Array, Array]:
    """Return, by problem and candidate, the linear parameters and the cost less the response's own squares.

    `weights` and `totals` have each problem's sums of the weights and of the weighted response at each knot.
    """
    count = len(linear)
    gram, right = np.empty((count, count, len(weights), terms.shape[2])), totals @ terms[:-1]
    for j in range(count):
        for k in range(j + 1):
            gram[j, k] = gram[k, j] = weights @ (terms[j] * terms[k])
    cost = np.zeros(gram.shape[2:])
    if (rest := terms[-1]).any():
        right -= weights @ (terms[:-1] * rest)
        cost = weights @ rest**2 - 2 * totals @ rest
    inverse_root = inverse_roots(gram)
    coef, explained = newton_steps(inverse_root, right)
    lower, upper = problems.lower[linear, None], problems.upper[linear, None]
    if np.isfinite([lower, upper]).any():
        coef = np.clip(coef, lower, upper)
        cost += np.einsum("j...,j...->...", coef, np.einsum("jk...,k...->j...", gram, coef) - 2 * right)
    else:
        cost -= explained**2
    return coef, np.where(np.isfinite(cost) & (conditions(gram, inverse_root) <= MOST_CONDITION), cost, np.inf)
