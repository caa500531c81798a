"""The result of a GLM under constraints. Its smaller models, profiles and null hypotheses all lie within its face."""

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from lsmodels.common import Array, lazy
from lsmodels.errors import FitError
from lsmodels.fit.contract.result import Description
from lsmodels.fit.contract.steps import TableType, TermStep
from lsmodels.fit.hypotheses import Restrictions
from lsmodels.inference.hypotheses import Test, make_test
from lsmodels.inference.profile import profile_end
from lsmodels.models.constrained.result import ConstrainedResult
from lsmodels.models.glm.refits import NOT_FITTED, DevianceStep, GlmRefits, solve_family
from lsmodels.models.glm.result import GlmResult
from lsmodels.models.glm.theta import NegativeBinomialResult
from lsmodels.solvers.constrained.face import Face
from lsmodels.solvers.constrained.glm import FaceRows, FamilySolution, design_triangle
from lsmodels.solvers.constrained.triangle import ShiftedTriangle
from lsmodels.solvers.glm.families import Family
from lsmodels.solvers.glm.irls import score_statistic
from lsmodels.solvers.glm.solution import GlmSolution
from lsmodels.solvers.glm.theta_search import solve_with_theta
from lsmodels.solvers.rows import Rows
from lsmodels.solvers.solution import Solution, widen
from lsmodels.storage.declaration import stored


def fit_family(
    family: Family, estimates_theta: bool, nobs: int, firth: bool, max_iter: int, rows: Rows, start: Array | None
) -> FamilySolution:
    """Fit some rows without constraints."""
    if estimates_theta:
        return FamilySolution(*solve_with_theta(rows, family.link, nobs, start=start, max_iter=max_iter))
    return FamilySolution(family, solve_family(rows, family, nobs, start=start, firth=firth, max_iter=max_iter))


@dataclass(frozen=True, eq=False)
class FaceRefits(GlmRefits):
    """Smaller models within a face. `on_columns` still gives one without constraints, as the null model is."""

    face: Face = field(kw_only=True)

    @lazy
    def _design(self) -> ShiftedTriangle:
        return design_triangle(self.rows, self.family)

    def rows_on(self, face: Face) -> FaceRows:
        return FaceRows(self.rows, self._design.shift, self._design.columns_on(face))

    def on_face(self, face: Face) -> GlmSolution | None:
        return None if face.is_empty else self._fit(self.rows_on(face))

    def remember(self, columns: Array, solved: GlmSolution) -> None:
        """The fit itself is none of the models of `on_columns`."""

    def _score_on(self, larger: Face, smaller: Face, fit: GlmSolution) -> float:
        """Return Rao's statistic for the larger face, at the fit on the smaller."""
        small, rows = self._design.columns_on(smaller), self.rows_on(larger)
        at_fit = rows.columns._replace(point=small.point + small.directions @ fit.centred)
        return score_statistic(FaceRows(self.rows, rows.shift, at_fit), self.family, np.zeros(rows.shape[1]))

    def compare(self, step: TermStep, df: int, by_score: bool) -> DevianceStep:
        larger = self.face.with_zeros(np.setdiff1d(np.arange(self.rows.shape[1]), step.larger))
        smaller = larger.with_zeros(step.term.columns)
        if (large := self.on_face(larger)) is None:
            return DevianceStep(math.nan)
        df_residual = large.solution.df_residual
        if (small := self.on_face(smaller)) is None:
            return DevianceStep(math.nan, df_residual=df_residual, deviance=large.deviance)
        drop = max(small.deviance - large.deviance, 0.0)
        statistic = self._score_on(larger, smaller, small) if by_score else drop
        return DevianceStep(small.solution.df_residual - df_residual, drop, df_residual, large.deviance, statistic)

    def restrict(self, solution: Solution, deviance: float, restrictions: Restrictions, by_score: bool) -> float:
        rows = widen(restrictions.rows.T, solution.kept, len(solution.coef), 0.0).T
        smaller = self._without_aliased(solution).narrowed(rows, restrictions.values)
        if (small := self.on_face(smaller)) is None:
            raise FitError(f'the model can\'t be fitted under these hypotheses: {NOT_FITTED}; use method="wald"')
        return self._score_on(self.face, smaller, small) if by_score else small.deviance - deviance

    def _without_aliased(self, solution: Solution) -> Face:
        return self.face.with_zeros(np.flatnonzero(np.isnan(solution.coef)))

    def profile(
        self, solution: Solution, deviance: float, column: int, first_step: float, cutoff: float
    ) -> list[float]:
        face, unit = self._without_aliased(solution), np.eye(1, len(solution.coef), column)
        estimate = solution.coef[column]
        if face.fixes(unit)[0]:
            return [estimate, estimate]

        def rise(value: float) -> float:
            try:
                refit = self.on_face(face.narrowed(unit, np.array([value])))
            except FitError:  # far out on a profile the weights may be too extreme to factorise
                return math.nan
            return math.nan if refit is None else (refit.deviance - deviance) / solution.dispersion

        return [profile_end(rise, estimate, side * first_step, cutoff, side * math.inf) for side in (-1, 1)]


@stored("ConstrainedGlmFit")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ConstrainedGlmResult(ConstrainedResult, GlmResult):
    @property
    def objective_name(self) -> str:
        return "half the deviance"

    def describe(self) -> Description:
        return self.with_constraints(super().describe())

    def statistics(self) -> dict[str, float]:
        return super().statistics() | self.equality_statistics()

    @lazy
    def refits(self) -> FaceRefits:
        rows = self.rows("this test")
        return FaceRefits(rows, self.family, self.nobs, firth=False, max_iter=self.max_iter, face=self.face)

    def profile(self, columns: Array, level: float) -> Array:
        ends = super().profile(columns, level)
        on_bound = self.layout.widen(self.lacks_error(np.eye(self.layout.rank)))[columns] == 1
        return np.where(on_bound[:, None], np.nan, ends)

    def term_table(self, table_type: TableType, kind: str | None, method: str | None = None) -> pd.DataFrame:
        return self.with_table_notes(super().term_table(table_type, kind, method), table_type)

    def compare_without_equalities(self, whole: Face) -> Test:
        """Each fit estimates its own θ. An unknown dispersion is that of the fit without constraints."""
        estimates_theta, untested = bool(self.held_in_tests), make_test(math.nan, len(whole.rows), math.inf)
        try:
            small, large = (
                fit_family(self.family, estimates_theta, self.nobs, False, self.max_iter, rows, None)
                for rows in (self.refits.rows_on(whole), self.refits.rows)
            )
        except FitError:
            return untested
        if not (small.solved.deviance_is_least and large.solved.deviance_is_least and self.deviance_is_true):
            return untested
        solution = large.solved.solution
        df = small.solved.solution.df_residual - solution.df_residual
        with np.errstate(all="ignore"):
            statistic = np.float64(small.misfit - large.misfit) / solution.dispersion
        return make_test(statistic, df, math.inf if solution.dispersion_known else solution.df_residual)


@stored("ConstrainedNegativeBinomialFit")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ConstrainedNegativeBinomialResult(ConstrainedGlmResult, NegativeBinomialResult):
    def _with_own_theta(self, rows: Rows) -> tuple[float, float]:
        """The test of a given θ, which passes the whole design, must keep to the constraints."""
        return super()._with_own_theta(self.refits.rows_on(self.face) if rows is self.design else rows)
