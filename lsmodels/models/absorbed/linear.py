"""The linear model with absorbed effects."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from lsmodels.common import lazy
from lsmodels.design.interface import Design
from lsmodels.fit import summary
from lsmodels.fit.contract.abilities import HasCovariance, RowColumns, with_dispersion
from lsmodels.fit.contract.error_models import SquaredErrors
from lsmodels.fit.contract.model import Model
from lsmodels.fit.contract.result import Description, Result
from lsmodels.fit.sandwiches import sandwiches
from lsmodels.inference.hypotheses import Test, make_test
from lsmodels.models import known_errors
from lsmodels.models.absorbed.absorber import absorber_of
from lsmodels.models.absorbed.result import AbsorbedResult
from lsmodels.models.absorbed.solve import NOT_CONVERGED, solve_within
from lsmodels.models.absorbed.within import demean
from lsmodels.models.linear.direct import LinearFit
from lsmodels.models.linear.result import LeastSquaresResult, solution_notes
from lsmodels.report import numbers
from lsmodels.storage.declaration import stored


@stored("AbsorbedLinearFit", "within_norm")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AbsorbedLinearResult(AbsorbedResult, LeastSquaresResult):
    """Its explained norm is that of the model with dummies, and its triangle that of the within problem."""

    within_norm: float  # the root of the sum of squares that the columns explain beyond the effects

    @property
    def _null_rank(self) -> int:
        return 1

    @property
    def parameter_count(self) -> float:
        return with_dispersion(self, self.whole_rank)

    @property
    def within_r_squared(self) -> float:
        total = math.hypot(self.within_norm, self.solution.residual_norm)
        return (self.within_norm / total) ** 2 if total else math.nan

    @lazy
    def overall_test(self) -> Test:
        """The test of the effects and the coefficients together, which only the classical covariance can make."""
        df = self.whole_rank - 1
        if self.chosen_covariance is not None or not df:
            return make_test(math.nan, df, self.covariance.df)
        ratio = self.explained_norm / self.sigma if self.sigma else math.inf
        return make_test(ratio * ratio, df, self.dispersion_df)

    def describe(self) -> Description:
        shares = f"R-squared: {numbers.number(self.r_squared)}, adjusted: {numbers.number(self.adj_r_squared)}"
        if self.rank:
            shares += f", within: {numbers.number(self.within_r_squared)}"
        footer = [*known_errors.noise_lines(self), shares]
        if not math.isnan(self.overall_test.statistic):
            footer.append(f"{summary.test_line(self.overall_test)} (with the absorbed effects)")
        return Description(header=self.absorbed_lines(), footer=footer)

    def statistics(self) -> dict[str, float]:
        return {**super().statistics(), "within_r_squared": self.within_r_squared}

    def covariance_choices(self) -> Mapping[str, Callable[..., HasCovariance]]:
        return sandwiches(self, cluster_type="HC1")

    def influence(self) -> RowColumns | None:
        return None


class AbsorbedLinearFit(LinearFit, of=AbsorbedLinearResult):
    """A linear model with absorbed effects. Beside all that a `LinearFit` has: `within_r_squared` and
    `absorbed_effects`. Its R², degrees of freedom and likelihood are those of the model with dummies."""

    _result: AbsorbedLinearResult

    @property
    def within_r_squared(self) -> float:
        """The share that the predictors explain of the variation that the absorbed effects leave."""
        return self._result.within_r_squared

    def absorbed_effects(self) -> dict[str, pd.Series]:
        """The effect of each level, in a Series for each factor. The first factor's hold the intercept."""
        return self._result.absorbed_effects()


def fit_absorbed(
    model: "Model[Any, Result]", design: Design, method: str = "auto", known_sigma: float | None = None
) -> AbsorbedLinearResult:
    """Fit a design whose groups are to be absorbed."""
    within = demean(design, absorber_of(design), method)
    solved, function, null_combinations = solve_within(within, design.row_counts.nobs)
    solution = known_errors.with_sigma(solved.solution, known_sigma)
    spread, left = float(within.spreads[-1]), math.hypot(solved.explained_norm, solution.residual_norm)
    between = math.sqrt(max(spread - left, 0.0)) * math.sqrt(spread + left) if within.levels.rank > 1 else 0.0
    converged = within.projection.converged
    return AbsorbedLinearResult(
        model=model,
        design=design,
        recipe=design.recipe,
        row_counts=design.row_counts,
        names=design.names,
        solution=solution,
        function=function,
        error_model=SquaredErrors(),
        deviance=float(solution.residual_norm * solution.residual_norm),
        converged=converged,
        notes=(*solution_notes(solved, known_sigma), *(() if converged else (NOT_CONVERGED,))),
        route=solved.route,
        explained_norm=math.hypot(between, solved.explained_norm),
        triangle=solved.triangle,
        absorbed=within.levels,
        null_combinations=null_combinations,
        within_norm=solved.explained_norm,
    )
