"""The tests and intervals of a GLM that refit it: likelihood ratio, score, analysis of deviance, and profiles."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from lsmodels.common import Array
from lsmodels.errors import FitError
from lsmodels.fit.contract.steps import TermStep
from lsmodels.fit.hypotheses import Restrictions
from lsmodels.inference.profile import profile_end
from lsmodels.inference.sandwich import rows_with_weight
from lsmodels.solvers.glm.families import LEAST_SQUARES, Family
from lsmodels.solvers.glm.first_iterate import NoPossibleStart
from lsmodels.solvers.glm.irls import score_statistic, solve_glm
from lsmodels.solvers.glm.quasi import SquareVariance
from lsmodels.solvers.glm.solution import GlmSolution
from lsmodels.solvers.linear.solve import solve_linear
from lsmodels.solvers.rows import Block, Rows
from lsmodels.solvers.solution import Solution, widen

NOT_FITTED = "no coefficients were found that keep every mean possible under this link, or the fit did not converge"


def solve_family(
    rows: Rows, family: Family, nobs: int, *, start: Array | None = None, firth: bool, max_iter: int
) -> GlmSolution:
    """Fit a GLM by iteration or, where it is plain least squares, in one step with the digits of `lm`."""
    if zeros := rows_without_deviance(rows, family):
        return replace(_solve_with_zeros(rows, family, nobs, start, max_iter), rows_without_deviance=zeros)
    if (family.distribution, family.link) != (LEAST_SQUARES.distribution, LEAST_SQUARES.link):
        return solve_glm(rows, family, nobs, start=start, firth=firth, max_iter=max_iter)
    solved = solve_linear(rows, nobs)
    centred = solved.centred.copy()
    centred[:1] += solved.origin
    return GlmSolution(solved.solution, solved.shift, centred, deviance=solved.solution.residual_norm**2, iterations=1)


def rows_without_deviance(rows: Rows, family: Family) -> int:
    """Return the number of responses of 0 under the variance μ², whose deviance is infinite."""
    return rows.fold(_count_zeros) if isinstance(family.distribution, SquareVariance) else 0


def _count_zeros(block: Block) -> int:
    return int(np.count_nonzero(block.y[rows_with_weight(block.weights)] == 0))


def _solve_with_zeros(rows: Rows, family: Family, nobs: int, start: Array | None, max_iter: int) -> GlmSolution:
    """Fit the variance μ² by its smooth deviance, and report R's.

    The smooth one falls without end where the mean of a zero can reach 0, so the nearest minimum is the estimate.
    """
    smooth = replace(family, distribution=SquareVariance(smooth=True))
    solved = solve_glm(rows, smooth, nobs, start=start, max_iter=max_iter, nearest=True)
    coef = solved.centred
    deviance = rows.fold(lambda block: float(family.block_terms(block, coef).deviance.sum()), shift=solved.shift)
    return replace(solved, deviance=deviance)


class DevianceStep(NamedTuple):
    """A larger model against a smaller one. What needs a model that couldn't be fitted is NaN."""

    df: float
    drop: float = math.nan  # in deviance
    df_residual: float = math.nan  # of the larger model
    deviance: float = math.nan  # of the larger model
    statistic: float = math.nan  # the drop, or Rao's score, times the dispersion


@dataclass(frozen=True, eq=False)
class GlmRefits:
    """Smaller models on the rows of a fit. Each is fitted once, and is None if it has no least deviance to offer."""

    rows: Rows
    family: Family
    nobs: int
    firth: bool
    max_iter: int
    _by_columns: dict[bytes, GlmSolution | None] = field(default_factory=dict)

    def _fit(self, rows: Rows) -> GlmSolution | None:
        try:
            solved = solve_family(rows, self.family, self.nobs, firth=self.firth, max_iter=self.max_iter)
        except NoPossibleStart:
            return None
        return solved if solved.deviance_is_least else None

    def _score(self, rows: Rows, coef: Array, smaller: GlmSolution) -> float:
        """Return Rao's statistic for the model of `rows` at the `smaller` fit, which has these coefficients there."""
        return score_statistic(rows, self.family, coef)

    def remember(self, columns: Array, solved: GlmSolution) -> None:
        self._by_columns[_key(columns)] = solved if solved.deviance_is_least else None

    def on_columns(self, columns: Array) -> GlmSolution | None:
        key = _key(columns)
        if key not in self._by_columns:
            self._by_columns[key] = self._fit(self.rows.select(columns))
        return self._by_columns[key]

    def compare(self, step: TermStep, df: int, by_score: bool) -> DevianceStep:
        """Test the step's larger model against its base. `df` stands for their difference if either has no fit."""
        small, large = self.on_columns(step.base), self.on_columns(step.larger)
        if large is None:
            return DevianceStep(df)
        df_residual = large.solution.df_residual
        if small is None:
            return DevianceStep(df, df_residual=df_residual, deviance=large.deviance)
        statistic = drop = max(small.deviance - large.deviance, 0.0)
        if by_score:
            base_in_larger = np.searchsorted(step.larger, step.base)
            coef = widen(np.nan_to_num(small.solution.coef), base_in_larger, len(step.larger), 0.0)
            statistic = self._score(self.rows.select(step.larger), coef, small)
        return DevianceStep(
            df=small.solution.df_residual - df_residual,
            drop=drop,
            df_residual=df_residual,
            deviance=large.deviance,
            statistic=statistic,
        )

    def restrict(self, solution: Solution, deviance: float, restrictions: Restrictions, by_score: bool) -> float:
        """Return the rise from the fit's `deviance` under the restrictions, or Rao's score there.

        The coefficients that obey them are one solution plus any combination of some free directions.
        """
        kept, width, norms = solution.kept, len(solution.coef), solution.factorisation.norms
        scaled = restrictions.rows / norms
        fixed = widen(np.linalg.lstsq(scaled, restrictions.values, rcond=None)[0] / norms, kept, width, 0.0)
        free = widen(linalg.null_space(scaled) / norms[:, None], kept, width, 0.0)
        small = self._fit(self.rows.select(free, fixed))
        if small is None:
            raise FitError(f'the model can\'t be fitted under these hypotheses: {NOT_FITTED}; use method="wald"')
        if by_score:
            return self._score(self.rows, fixed + free @ np.nan_to_num(small.solution.coef), small)
        return small.deviance - deviance

    def profile(
        self, solution: Solution, deviance: float, column: int, first_step: float, cutoff: float
    ) -> list[float]:
        """Return the two values of a coefficient at which the root of the rise in scaled deviance reaches `cutoff`."""
        others = solution.kept[solution.kept != column]

        def rise(value: float) -> float:
            held = np.zeros(len(solution.coef))
            held[column] = value
            try:
                refit = self._fit(self.rows.select(others, held))
            except FitError:  # far out on a profile the weights may be too extreme to factorise
                return math.nan
            return math.nan if refit is None else (refit.deviance - deviance) / solution.dispersion

        estimate = solution.coef[column]
        return [profile_end(rise, estimate, side * first_step, cutoff, side * math.inf) for side in (-1, 1)]


def _key(columns: Array) -> bytes:
    return columns.astype(np.intp).tobytes()
