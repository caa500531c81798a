"""The rows in folds. What a training part needs of its rows is summed from its folds, each of which is read once."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from lsmodels.common import Array, lazy
from lsmodels.solvers.lasso.penalty import ColumnPenalty, ColumnSpread, PenaltyRule
from lsmodels.solvers.lasso.problem import LassoRows
from lsmodels.solvers.rows import add
from lsmodels.solvers.threads import ordered_map

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class FoldedRows:
    """Rows that stand fold by fold, with fold k from `bounds[k]` to `bounds[k + 1]`.

    A *fit* is named by the fold that it leaves out, and that of all the rows by None.
    """

    rows: LassoRows
    bounds: Array

    @property
    def count(self) -> int:
        return len(self.bounds) - 1

    @lazy
    def folds(self) -> list[LassoRows]:
        return [self.rows.take(slice(*self.bounds[fold : fold + 2])) for fold in range(self.count)]

    def training(self, left_out: int | None) -> LassoRows:
        if left_out is None:
            return self.rows
        return self.rows.take(np.delete(np.arange(len(self.rows.y)), slice(*self.bounds[left_out : left_out + 2])))

    def by_fold(self, compute: Callable[[LassoRows], T]) -> list[T]:
        return list(ordered_map(compute, self.folds))

    @lazy
    def _spreads(self) -> list[ColumnSpread]:
        return self.by_fold(lambda fold: fold.spread)

    def spread(self, left_out: int | None) -> ColumnSpread:
        return total_without(self._spreads, left_out, ColumnSpread.merged)

    def unit_penalty(self, rule: PenaltyRule, left_out: int | None) -> ColumnPenalty:
        if left_out is None:
            return self.rows.unit_penalty(rule)
        response = total_without([fold.response_spread for fold in self.folds], left_out, ColumnSpread.merged)
        return rule.unit_penalty(self.spread(left_out), self.rows.response_scale(rule, response))


def total_without(by_fold: Sequence[T], left_out: int | None, merge: Callable[[T, T], T] = add) -> T:
    """Merge the values of the other folds. Subtracting one from the total would leave the rounding of its outliers."""
    return functools.reduce(merge, (value for fold, value in enumerate(by_fold) if fold != left_out))
