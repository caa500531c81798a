"""The last steps to one solution, which take it from a path's tolerance to the limit of rounding.

On the support, with its signs, the objective is smooth. Newton's steps on it use gradients from the rows themselves,
and the factorisation that `lm` would choose, until they no longer shrink. A coefficient that reaches zero on the way
leaves, and one outside whose condition fails by more than rounding enters.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from lsmodels.common import ROUNDOFF, Array, Matrix
from lsmodels.solvers.factorisation import Factorisation, Triangular, column_norms, vector_norm
from lsmodels.solvers.lasso.active_set import first_zero
from lsmodels.solvers.lasso.newton import MOST_STEPS, LassoIterate, largest_move, towards
from lsmodels.solvers.lasso.penalty import ColumnPenalty
from lsmodels.solvers.lasso.problem import LassoRows
from lsmodels.solvers.linear.reduction import columns_alone
from lsmodels.solvers.linear.routes import reduce_rows
from lsmodels.solvers.rows import FEW_COLUMNS, ArrayRows, Block, Rows, add, dense, pick
from lsmodels.solvers.shrinkage.ridge import RidgePath

T = TypeVar("T")

SAME_WEIGHTS = 1e-7  # a predictor that moves by less leaves the working weights, and so the factorisation, as they are
# After two moves of the predictor this small, a step is a tiny share of the last. If it isn't, it is rounding.
SMALL_MOVE, STALLED_SHARE = 1e-4, 0.25
SCORE_ROUNDING = 16 * ROUNDOFF  # of the sizes of all the terms of a gradient
MOST_ENTRIES = 3  # of one column; if it keeps leaving again, only rounding made it enter
# A zero coefficient is tied if its gradient is this near to its penalty. It can then take over from others if they
# leave no more than the second share of its column's length.
TIED_SHARE, SPANNED_SHARE = 1e-8, 1e-9
MOST_TIES_CHECKED = 200
PARTNER_SHARE = 1e-6  # a column that makes up less of a tied one does so by rounding


class ExactLasso(NamedTuple):
    """A solution, and the penalised least-squares problem on its support.

    Attributes:
        support: The columns with a coefficient, or with no kink in their penalty.
        iterate: The coefficients of those columns, and the rows' terms.
        error: The length of one more step, as in `Solution.stopping_error`; infinite if this is not the minimum.
        tied: The columns outside the support that could take a coefficient without any change of the objective.
        partners: The columns of the support whose coefficients would then change.
    """

    support: Array
    iterate: LassoIterate
    factorisation: Factorisation
    error: float
    tied: Array
    partners: Array


@dataclass(frozen=True, eq=False)
class _RowsWithRidge(Rows):
    """Weighted rows, and then one for each squared coefficient in the penalty. Their shift has been subtracted."""

    rows: ArrayRows
    ridge: Array

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.shape[0] + int(np.count_nonzero(self.ridge)), len(self.ridge)

    @property
    def sparse(self) -> bool:
        return self.rows.sparse

    def fold(self, reduce: Callable[[Block], T], merge: Callable[[T, T], T] = add, shift: Array | None = None) -> T:
        total, columns = self.rows.fold(reduce, merge), self.ridge.nonzero()[0]
        if not len(columns):
            return total
        count = len(columns)
        x = sparse.csc_array((np.sqrt(self.ridge[columns]), (np.arange(count), columns)), (count, len(self.ridge)))
        return merge(total, reduce(Block(x if self.sparse else x.toarray(order="F"), np.zeros(count))))


def _factorise(x: Matrix, weights: Array, ridge: Array, shift: Array | None) -> tuple[Factorisation, Array]:
    """Return the factorisation of XᵀWX + diag(ridge), and the columns that it keeps."""
    count, width = x.shape
    if not width:
        return Triangular(np.zeros((0, 0))), np.arange(0)
    if width > count and ridge.any():
        path = RidgePath(np.column_stack([dense(x) * np.sqrt(weights)[:, None], np.zeros(count)]), ridge, shift)
        return path.solve(1.0).factorisation, path.kept
    rows = ArrayRows(
        dense(x) if width <= FEW_COLUMNS else x, np.zeros(count), None if (weights == 1).all() else weights
    )
    reduction, _ = reduce_rows(_RowsWithRidge(rows, ridge), columns_alone, shift)
    return reduction.factorisation, reduction.kept


class _SupportMinimum(NamedTuple):
    """The end of Newton's steps on one support."""

    iterate: LassoIterate
    factorisation: Factorisation
    error: float
    leaving: Array  # positions in the support; if there are any, the steps must go on without them


def _settle(rows: LassoRows, penalty: ColumnPenalty, coef: Array, signs: Array, shift: Array | None) -> _SupportMinimum:
    """Minimise the objective over all these columns, with the kinks' slopes taken for these signs."""
    iterate, last_length, moves = LassoIterate.at(rows, coef), np.inf, [np.inf]
    for _ in range(MOST_STEPS):
        if moves[-1] > SAME_WEIGHTS:
            factorisation, kept = _factorise(rows.x, iterate.terms.information, penalty.l2, shift)
            if len(kept) < rows.width:
                newcomers = ((coef == 0) & (signs != 0)).nonzero()[0]
                aliased = newcomers if len(newcomers) else np.setdiff1d(np.arange(rows.width), kept)
                return _SupportMinimum(iterate, factorisation, np.inf, aliased)
        force = iterate.terms.score @ rows.x - penalty.l1 * signs - penalty.l2 * iterate.coef
        whitened = factorisation.forward(force)
        length, step = vector_norm(whitened), factorisation.backward(whitened)
        is_near = moves[-1] <= SAME_WEIGHTS or max(moves[-2:]) <= SMALL_MOVE
        if not length or (is_near and length > STALLED_SHARE * last_length):
            return _SupportMinimum(
                iterate, factorisation, length, ((iterate.coef == 0) & (penalty.l1 > 0)).nonzero()[0]
            )
        if (backwards := (iterate.coef == 0) & (step * signs < 0) & (penalty.l1 > 0)).any():
            return _SupportMinimum(iterate, factorisation, np.inf, backwards.nonzero()[0])
        moved = towards(rows, penalty, iterate, first_zero(iterate.coef, step, penalty.l1)[1])
        if moved is None:
            break
        if (reached := (moved.coef == 0) & (penalty.l1 > 0)).any():
            return _SupportMinimum(moved, factorisation, np.inf, reached.nonzero()[0])
        moves.append(0.0 if rows.is_gaussian else largest_move(iterate, moved))
        iterate, last_length = moved, length
    return _SupportMinimum(iterate, factorisation, np.inf, np.arange(0))


def _gradient_rounding(rows: LassoRows, inside: LassoRows, iterate: LassoIterate, columns: Array) -> Array:
    """Return how much of the gradient in these columns may be rounding."""
    if not len(columns):
        return np.zeros(0)
    sizes = abs(inside.x) @ np.abs(iterate.coef) + np.abs(iterate.predictor) + rows.family.predictor_unit
    by_row = np.abs(iterate.terms.score) + iterate.terms.information * sizes
    rounding: Array = SCORE_ROUNDING * (by_row @ abs(rows.x[:, columns]))
    return rounding


def solve_exactly(rows: LassoRows, penalty: ColumnPenalty, start: Array, shift: Array | None) -> ExactLasso:
    """Return the solution, given a `start` near it whose columns are independent."""
    coef, signs = start.copy(), np.sign(start)
    is_inside, entries = (coef != 0) | (penalty.l1 == 0), np.zeros(rows.width, dtype=int)
    while True:  # each round takes out a column, or uses up one of the entries
        support = is_inside.nonzero()[0]
        inside = rows.of(support)
        settled = _settle(inside, penalty.of(support), coef[support], signs[support], pick(shift, support))
        coef[support] = settled.iterate.coef
        if len(leaving := support[settled.leaving]):
            coef[leaving], is_inside[leaving] = 0.0, False
            continue
        score = settled.iterate.terms.score
        gradient = score @ rows.x
        near = (~is_inside & (np.abs(gradient) >= (1 - TIED_SHARE) * penalty.l1)).nonzero()[0]
        excess = np.abs(gradient[near]) - penalty.l1[near] - _gradient_rounding(rows, inside, settled.iterate, near)
        urgency = np.where(entries[near] < MOST_ENTRIES, excess / rows.lengths[near], 0.0)
        if not (urgency > 0).any() or np.isinf(settled.error):
            break
        column = near[urgency.argmax()]
        is_inside[column], signs[column] = True, np.sign(gradient[column])
        entries[column] += 1
    error = np.inf if (excess > rows.slack(score)[near]).any() else settled.error
    tied, partners = _ties(rows, inside, settled, near[penalty.l2[near] == 0][:MOST_TIES_CHECKED])
    return ExactLasso(support, settled.iterate, settled.factorisation, error, tied, support[partners])


def _ties(rows: LassoRows, inside: LassoRows, settled: _SupportMinimum, candidates: Array) -> tuple[Array, Array]:
    """Return those of the candidates that the support spans, and the positions in it of the columns that do so.

    Such a column can take any small coefficient from its partners and leave both the fit and the penalty as they are,
    so the solution is not unique (Tibshirani 2013).
    """
    if not len(candidates) or not inside.width:
        return candidates[:0], candidates[:0]
    weights, factorisation = settled.iterate.terms.information[:, None], settled.factorisation
    columns = left = dense(rows.x[:, candidates])
    shares = np.zeros((inside.width, len(candidates)))
    for _ in range(2):  # the second time refines the first
        shares += factorisation.backward(factorisation.forward((weights * left).T @ inside.x).T)
        left = columns - inside.x @ shares
    lengths = column_norms(np.sqrt(weights) * columns)
    spanned = column_norms(np.sqrt(weights) * left) <= SPANNED_SHARE * lengths
    made_up = np.abs(shares[:, spanned]) * inside.lengths[:, None] > PARTNER_SHARE * rows.lengths[candidates[spanned]]
    return candidates[spanned], np.flatnonzero(made_up.any(axis=1))
