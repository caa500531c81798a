"""The smaller models behind the tests and profiles of a GLM with absorbed effects. Each keeps all the effects."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from lsmodels.common import Array
from lsmodels.models.glm.refits import GlmRefits, rows_without_deviance
from lsmodels.solvers.absorbed.factors import AbsorbedFactors
from lsmodels.solvers.absorbed.irls import AbsorbedGlmSolution, absorbed_score_statistic, solve_absorbed_glm
from lsmodels.solvers.absorbed.irls_rows import DummyRows, Unknowns
from lsmodels.solvers.glm.families import Family
from lsmodels.solvers.glm.first_iterate import NoPossibleStart
from lsmodels.solvers.glm.quasi import SquareVariance
from lsmodels.solvers.glm.solution import GlmSolution
from lsmodels.solvers.rows import Block, Rows, add

T = TypeVar("T")


def solve_absorbed_family(
    rows: DummyRows, family: Family, df: int, *, start: Array | None = None, max_iter: int
) -> AbsorbedGlmSolution:
    """Do as `solve_family`, with the same convention for zeros under the variance μ²."""
    zeros = rows_without_deviance(rows.plain, family)
    if not zeros:
        return solve_absorbed_glm(rows, family, df, start=start, max_iter=max_iter)
    smooth = replace(family, distribution=SquareVariance(smooth=True))
    solved = solve_absorbed_glm(rows, smooth, df, start=start, max_iter=max_iter, nearest=True)
    coef = np.append(solved.centred, solved.effects)
    deviance = rows.fold(lambda block: float(family.block_terms(block, coef).deviance.sum()))
    return replace(solved, deviance=deviance, rows_without_deviance=zeros)


@dataclass(frozen=True, eq=False, kw_only=True)
class AbsorbedRefits(GlmRefits):
    """Its `nobs` is the number of rows less the rank of the dummies."""

    level_counts: tuple[int, ...]
    factors: AbsorbedFactors | None  # as in `DummyRows`

    def with_dummies(self, rows: Rows) -> DummyRows:
        """Return some columns of the fit's rows with its dummies. They have no centre, so all refits share a basis."""
        return DummyRows(rows, Unknowns(np.zeros(rows.shape[1]), self.level_counts), self.factors)

    def _fit(self, rows: Rows) -> GlmSolution | None:
        try:
            solved = solve_absorbed_family(self.with_dummies(rows), self.family, self.nobs, max_iter=self.max_iter)
        except NoPossibleStart:
            return None
        return replace(solved, elimination=None) if solved.deviance_is_least else None

    def _score(self, rows: Rows, coef: Array, smaller: GlmSolution) -> float:
        assert isinstance(smaller, AbsorbedGlmSolution)
        return absorbed_score_statistic(self.with_dummies(rows), self.family, np.append(coef, smaller.effects))


@dataclass(frozen=True, eq=False)
class InterceptRows(Rows):
    """Some rows with an intercept in place of all their columns, for the null model."""

    rows: Rows

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.shape[0], 1

    def fold(self, reduce: Callable[[Block], T], merge: Callable[[T, T], T] = add, shift: Array | None = None) -> T:
        return self.rows.fold(lambda block: reduce(block._replace(x=np.ones((len(block.y), 1)))), merge)
