"""`lm` under constraints. Its tables come from the triangle, as the fit itself does."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lsmodels.common import Array, lazy
from lsmodels.design.build import FormulaDesign
from lsmodels.errors import FitError, ModelError
from lsmodels.fit.contract.abilities import TableColumns
from lsmodels.fit.contract.function import LinearFunction
from lsmodels.fit.contract.model import Model
from lsmodels.fit.contract.result import Description, Result
from lsmodels.fit.contract.steps import TableType
from lsmodels.inference.hypotheses import Test, make_test
from lsmodels.models.constrained.members import ConstraintMembers
from lsmodels.models.constrained.reading import read_constraints
from lsmodels.models.constrained.result import ConstrainedResult
from lsmodels.models.linear.direct import DirectResult, LinearFit
from lsmodels.solvers.constrained.face import Face
from lsmodels.solvers.constrained.linear import solve_constrained
from lsmodels.solvers.constrained.triangle import ShiftedTriangle
from lsmodels.solvers.factorisation import vector_norm
from lsmodels.storage.declaration import stored


@stored("ConstrainedLinearFit", "total_norm")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ConstrainedLinearResult(ConstrainedResult, DirectResult):
    function: LinearFunction
    total_norm: float  # the root of the total sum of squares

    @property
    def objective_name(self) -> str:
        return "half the residual sum of squares"

    def describe(self) -> Description:
        return self.with_constraints(super().describe())

    def statistics(self) -> dict[str, float]:
        return super().statistics() | self.equality_statistics()

    @property
    def r_squared(self) -> float:
        """It is negative where the constraints make the fit worse than the mean."""
        return 1 - (self.solution.residual_norm / self.total_norm) ** 2 if self.total_norm else math.nan

    @lazy
    def overall_test(self) -> Test:
        """There is none where the constraints forbid all slopes to be zero, or where the data chose some of them."""
        if not self.binding_inequalities:
            return self.joint_test(self.layout.columns[self._null_rank :])
        return make_test(math.nan, 0, self.covariance.df)

    # Smaller models.

    @lazy
    def _problem(self) -> ShiftedTriangle:
        assert self.triangle is not None
        return ShiftedTriangle(self.triangle, self.function.shift, self.function.origin)

    def _gain(self, smaller: Face, larger: Face) -> tuple[int, float, int]:
        """Return the rank and the sum of squares that a face adds to one within it, and then its own rank."""
        small, large = self._problem.columns_on(smaller), self._problem.columns_on(larger)
        rank = large.directions.shape[1]
        if not (df := rank - small.directions.shape[1]):
            return 0, 0.0, rank
        return df, vector_norm(self._problem.triangle[:, :-1] @ (large.least_squares - small.least_squares)) ** 2, rank

    def _extra_squares(self, base: Array, added: Array) -> tuple[int, float]:
        larger = self.face.with_zeros(np.setdiff1d(self.layout.columns, np.append(base, added)))
        smaller = larger.with_zeros(added)
        return (0, math.nan) if larger.is_empty or smaller.is_empty else self._gain(smaller, larger)[:2]

    def _deletion_columns(self, extra: Sequence[tuple[int, float]]) -> TableColumns:
        columns = super()._deletion_columns(extra)
        is_forbidden = np.isnan([0.0, *(squares for _, squares in extra)])
        return {name: np.where(is_forbidden, np.nan, values) for name, values in columns.items()}

    def term_table(self, table_type: TableType, kind: str | None) -> pd.DataFrame:
        return self.with_table_notes(super().term_table(table_type, kind), table_type)

    def compare_without_equalities(self, whole: Face) -> Test:
        everywhere = Face.of(whole.rows[:0], whole.values[:0], whole.scale)
        df, squares, rank = self._gain(whole, everywhere)
        if self.solution.dispersion_known:
            return make_test(squares / self.solution.dispersion, df, math.inf)
        rss, df_residual = self._problem.columns_on(everywhere).square[-1, -1] ** 2, self.nobs - rank
        with np.errstate(all="ignore"):
            return make_test(squares * df_residual / rss if df_residual > 0 else math.nan, df, df_residual)

    # Short cuts for resampling, which hold only where no resample can meet another bound.

    def deleted_residuals(self) -> Array | None:
        return super().deleted_residuals() if self.constraints.is_equality.all() else None

    def reweighting(self) -> Callable[[Array], Array] | None:
        return None


class ConstrainedLinearFit(ConstraintMembers, LinearFit, of=ConstrainedLinearResult):
    """A linear model under linear constraints, from `lm` with `constraints=`.

    It has all that a `LinearFit` has, with the same plots. Its summary also shows which constraints bind, and tests the
    equalities. Its `rank` counts the coefficients that the constraints leave free.
    """

    _result: ConstrainedLinearResult

    def add_rows(self, data: object) -> LinearFit:
        """Raise a `FitError`, since new `data` may change what the constraints name. Use `update` with all the rows."""
        raise FitError("add_rows doesn't take a fit with constraints; use update(data=...) with all the rows")


def fit_constrained(
    model: "Model[Any, Result]", design: FormulaDesign, texts: Sequence[str], method: str, sigma: float | None
) -> ConstrainedLinearResult:
    if design.recipe.response.columns:
        raise ModelError("a model with constraints takes one response; fit each column by itself")
    constraints, route = read_constraints(texts, design), "dense" if method == "auto" else method
    solved, active, total_norm = solve_constrained(design, constraints, design.row_counts.nobs, design.names, route)
    return ConstrainedLinearResult.of(
        model, design, solved, sigma, automatic_route=method == "auto", active=active, total_norm=total_norm
    )
