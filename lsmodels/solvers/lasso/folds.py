"""The path on all rows, and the loss of each training part's path on the fold that it left out."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, progress
from lsmodels.solvers.folding import rows_per_block
from lsmodels.solvers.lasso.parts import FoldedRows, total_without
from lsmodels.solvers.lasso.path import (
    GaussianSums,
    GramFollower,
    PathStart,
    SolvedPath,
    collect,
    follow,
    follower,
    suits_gram,
)
from lsmodels.solvers.lasso.penalty import PenaltyRule
from lsmodels.solvers.lasso.problem import LassoRows, PathPoint
from lsmodels.solvers.lasso.together import PathsTogether, suits_sharing

# With more folds, or more numbers in the cross-products of them all, each training part is read by itself.
MOST_SHARING_FOLDS = 50
MOST_SHARED_VALUES = 2**27  # 1 GB
# As in cv.glmnet, no held-out probability counts as nearer to 0 or 1, so that one row can't decide the penalty.
LEAST_PROBABILITY = 1e-5


class ValidatedPath(NamedTuple):
    path: SolvedPath
    losses: Array  # the mean deviance in each fold that was left out, by penalties
    converged: bool  # whether all fits did


def solve_paths(
    folded: FoldedRows,
    left_out: Sequence[int],
    rule: PenaltyRule,
    start: PathStart,
    penalties: Array,
    *,
    may_end_early: bool,
) -> ValidatedPath:
    """Solve the path on all rows, and for as many of the penalties as that takes, without each fold in `left_out`."""
    rows = folded.rows
    values = folded.count * rows.width * rows.other_columns
    can_share = folded.count <= MOST_SHARING_FOLDS and values <= MOST_SHARED_VALUES
    if can_share and suits_sharing(rows):
        together = PathsTogether(folded, left_out, rule, start)
        path = collect(together.follow(penalties), penalties, rows, start, may_end_early=may_end_early)
        by_fit = np.array(together.solutions).swapaxes(0, 1)[1:]
        losses = [mean_losses(folded.folds[fold], coef) for fold, coef in zip(left_out, by_fit, strict=True)]
        return ValidatedPath(path, np.array(losses), together.converged)

    path_without = (_from_sums if can_share and suits_gram(rows) else _from_rows)(folded, rule, start.coef)
    path = collect(path_without(None, penalties), penalties, rows, start, may_end_early=may_end_early)
    losses, converged = [], path.converged
    for fold in progress(left_out, "folds"):
        points = list(path_without(fold, path.penalties))
        losses.append(mean_losses(folded.folds[fold], np.array([point.coef for point in points])))
        converged &= all(point.converged for point in points)
    return ValidatedPath(path, np.array(losses), converged)


PathWithout = Callable[[int | None, Array], Iterable[PathPoint]]  # of the fold to leave out, and the penalties


def _from_sums(folded: FoldedRows, rule: PenaltyRule, start: Array) -> PathWithout:
    sums = folded.by_fold(GaussianSums.of)

    def path_without(fold: int | None, penalties: Array) -> Iterable[PathPoint]:
        unit = folded.unit_penalty(rule, fold)
        own_start = np.where(np.isinf(unit.l1), 0.0, start)
        return follow(GramFollower(total_without(sums, fold), folded.rows.disjoint, own_start), unit, penalties)

    return path_without


def _from_rows(folded: FoldedRows, rule: PenaltyRule, start: Array) -> PathWithout:
    def path_without(fold: int | None, penalties: Array) -> Iterable[PathPoint]:
        rows = folded.training(fold)
        unit = rows.unit_penalty(rule)
        return follow(follower(rows, np.where(np.isinf(unit.l1), 0.0, start)), unit, penalties)

    return path_without


def mean_losses(rows: LassoRows, coefficients: Array) -> Array:
    """Return the weighted mean deviance of the rows under each row of `coefficients`."""
    total, step = np.zeros(len(coefficients)), rows_per_block(len(coefficients), sparse=False)
    for first in range(0, len(rows.y), step):
        block = rows.take(slice(first, first + step))
        total += _unit_losses(block, block.predictor(coefficients)) @ block.weights
    mean: Array = total / rows.weights.sum()
    return mean


def _unit_losses(block: LassoRows, predictor: Array) -> Array:
    if block.is_gaussian:
        squares: Array = np.square(np.subtract(predictor, block.y, out=predictor), out=predictor)
        return squares
    family = block.family
    if family.distribution.is_proportion:
        limit = np.log((1 - LEAST_PROBABILITY) / LEAST_PROBABILITY)
        predictor = np.clip(predictor, -limit, limit)
    deviances = family.terms(np.tile(block.y, len(predictor)), None, predictor.ravel()).deviance
    return np.where(np.isnan(deviances), np.inf, deviances).reshape(predictor.shape)  # NaN where the mean overflowed
