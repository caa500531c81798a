"""The linear model with absorbed effects."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from lsmodels.common import Array, lazy
from lsmodels.design.interface import Design
from lsmodels.errors import FitError
from lsmodels.fit import diagnostics, summary
from lsmodels.fit.contract.abilities import Diagnostic, HasCovariance, HasDeletedResiduals, RowColumns
from lsmodels.fit.contract.error_models import SquaredErrors
from lsmodels.fit.contract.model import Model
from lsmodels.fit.contract.result import Description, Result
from lsmodels.fit.influence import least_squares_influence, smoother_deleted_residuals
from lsmodels.fit.sandwiches import sandwiches
from lsmodels.inference.hypotheses import Test, make_test
from lsmodels.models import known_errors
from lsmodels.models.absorbed.absorber import absorber_of
from lsmodels.models.absorbed.auxiliary import regress_with_effects
from lsmodels.models.absorbed.result import AbsorbedResult
from lsmodels.models.absorbed.solve import solve_within, within_notes
from lsmodels.models.absorbed.within import demean
from lsmodels.models.linear.direct import LinearFit
from lsmodels.models.linear.result import LeastSquaresResult, solution_notes
from lsmodels.report import numbers
from lsmodels.storage.declaration import stored

NO_SERIAL_TESTS = (
    "There is no test of serial correlation, since the absorbed effects make the residuals of a group correlated in "
    'any case; with_vcov("cluster") by the group allows for it.'
)
NO_TEST_OF_SHAPE = "There is no shapiro_wilk test, since the absorbed levels are too many to find the rows' leverages."


@stored("AbsorbedLinearFit", "within_norm")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AbsorbedLinearResult(AbsorbedResult, LeastSquaresResult, HasDeletedResiduals):
    """Its explained norm is that of the model with dummies, and its triangle that of the within problem."""

    within_norm: float  # the root of the sum of squares that the columns explain beyond the effects

    @property
    def _null_rank(self) -> int:
        return 1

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
        return least_squares_influence(self) if self.has_leverages else None

    def deleted_residuals(self) -> Array | None:
        return smoother_deleted_residuals(self) if self.has_leverages else None

    def diagnostics(self) -> Sequence[Diagnostic]:
        shape = Diagnostic.lacking("shapiro_wilk", NO_TEST_OF_SHAPE)
        return [
            diagnostics.breusch_pagan(self, regress=regress_with_effects),
            *(Diagnostic.lacking(name, NO_SERIAL_TESTS) for name in ("durbin_watson", "breusch_godfrey")),
            diagnostics.reset(self, regress=regress_with_effects),
            diagnostics.shapiro_wilk(self) if self.has_leverages else shape,
            *known_errors.diagnostics(self),
        ]


class AbsorbedLinearFit(LinearFit, of=AbsorbedLinearResult):
    """A linear model with absorbed fixed effects, from `lm` with a formula such as "y ~ x | firm".

    It has all that a `LinearFit` has, with the same plots. Its summary also counts the absorbed levels and gives the
    within R². Its R², degrees of freedom and likelihood are those of the model with a dummy for each level.
    """

    _result: AbsorbedLinearResult

    @property
    def within_r_squared(self) -> float:
        """The share that the predictors explain of the variation that the absorbed effects leave."""
        return self._result.within_r_squared

    def absorbed_effects(self) -> dict[str, pd.Series]:
        """Each level's effect, in a dict with a Series for each factor. The first factor's include the intercept."""
        return self._result.absorbed_effects()

    def add_rows(self, data: object) -> LinearFit:
        """Raise a `FitError`, since new `data` would change the absorbed effects. Use `update` with all the rows."""
        raise FitError(
            "add_rows doesn't take a fit with absorbed effects, since new rows would change them; use update(data=...) "
            "with all the rows"
        )


def fit_absorbed(
    model: "Model[Any, Result]", design: Design, method: str = "auto", known_sigma: float | None = None
) -> AbsorbedLinearResult:
    """Fit a design whose groups are to be absorbed."""
    within = demean(design, absorber_of(design), method)
    solved, function, null_combinations = solve_within(within, design.row_counts.nobs)
    solution = known_errors.with_sigma(solved.solution, known_sigma)
    spread, left = float(within.spreads[-1]), math.hypot(solved.explained_norm, solution.residual_norm)
    between = math.sqrt(max(spread - left, 0.0)) * math.sqrt(spread + left) if within.levels.rank > 1 else 0.0
    response_is_absorbed = solution.exact and left <= within.noise[-1]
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
        converged=within.projection.converged,
        notes=(*solution_notes(solved, known_sigma), *within_notes(within)),
        route=solved.route,
        explained_norm=math.hypot(between, solved.explained_norm),
        triangle=solved.triangle,
        absorbed=within.levels,
        null_combinations=null_combinations,
        within_norm=0.0 if response_is_absorbed else solved.explained_norm,
    )
