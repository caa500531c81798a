"""The tests and intervals of a GLM that refit it: likelihood ratio, score, analysis of deviance, and profiles."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import linalg

from lsmodels.common import Array
from lsmodels.errors import FitError
from lsmodels.inference.profile import profile_end
from lsmodels.models.shared.term_tests import Step
from lsmodels.solvers.glm.families import Family
from lsmodels.solvers.glm.irls import GlmSolution, NoPossibleStart, score_statistic
from lsmodels.solvers.rows import Rows
from lsmodels.solvers.solution import Solution, widen

NOT_FITTED = "no coefficients were found that keep every mean possible under this link, or the fit did not converge"


class Comparison(NamedTuple):
    """A larger model against a smaller one. What needs a model that couldn't be fitted is NaN."""

    df: float
    deviance: float  # the drop in it
    df_residual: float
    residual_deviance: float
    statistic: float  # the drop in deviance, or Rao's score, times the dispersion


@dataclass(frozen=True, eq=False)
class Refits:
    """Smaller models on the rows of a fit. Each is fitted once, and is None if it has no least deviance to offer."""

    rows: Rows
    family: Family
    solve: Callable[[Rows], GlmSolution]
    known: dict[bytes, GlmSolution | None] = field(default_factory=dict)

    def _fit(self, rows: Rows) -> GlmSolution | None:
        try:
            found = self.solve(rows)
        except NoPossibleStart:
            return None
        return found if found.deviance_is_least else None

    def on_columns(self, columns: Array) -> GlmSolution | None:
        key = columns.astype(np.intp).tobytes()
        if key not in self.known:
            self.known[key] = self._fit(self.rows.select(columns))
        return self.known[key]

    def compare(self, step: Step, df: int, by_score: bool) -> Comparison:
        """The step's larger model against its base. `df` stands for their difference in rank if either has no fit."""
        small, large = self.on_columns(step.base), self.on_columns(step.larger)
        if large is None:
            return Comparison(df, math.nan, math.nan, math.nan, math.nan)
        if small is None:
            return Comparison(df, math.nan, large.solution.df_residual, large.deviance, math.nan)
        statistic = drop = max(small.deviance - large.deviance, 0.0)
        if by_score:
            places = np.searchsorted(step.larger, step.base)
            coef = widen(np.nan_to_num(small.solution.coef), places, len(step.larger), 0.0)
            statistic = score_statistic(self.rows.select(step.larger), self.family, coef)
        df_residual = large.solution.df_residual
        return Comparison(small.solution.df_residual - df_residual, drop, df_residual, large.deviance, statistic)

    def restrict(self, solution: Solution, deviance: float, rows: Array, values: Array, by_score: bool) -> float:
        """The rise from the fit's `deviance`, or Rao's score, when `rows @ coef = values` over its kept columns."""
        kept, width, norms = solution.kept, len(solution.coef), solution.factorisation.norms
        fixed = widen(np.linalg.lstsq(rows / norms, values, rcond=None)[0] / norms, kept, width, 0.0)
        free = widen(linalg.null_space(rows / norms) / norms[:, None], kept, width, 0.0)
        small = self._fit(self.rows.select(free, fixed))
        if small is None:
            raise FitError(f'the model can\'t be fitted under these hypotheses: {NOT_FITTED}; use method="wald"')
        if by_score:
            return score_statistic(self.rows, self.family, fixed + free @ np.nan_to_num(small.solution.coef))
        return small.deviance - deviance

    def profile(
        self, solution: Solution, deviance: float, column: int, first_step: float, cutoff: float
    ) -> list[float]:
        """The two values of a coefficient at which the root of the rise in scaled deviance reaches `cutoff`."""
        others = solution.kept[solution.kept != column]

        def excess(value: float) -> float:
            held = value * (np.arange(len(solution.coef)) == column)
            try:
                found = self._fit(self.rows.select(others, held))
            except FitError:  # far out on a profile the weights may be too extreme to factorise
                return math.nan
            return math.nan if found is None else (found.deviance - deviance) / solution.dispersion

        estimate = solution.coef[column]
        return [profile_end(excess, estimate, side * first_step, cutoff, side * math.inf) for side in (-1, 1)]
