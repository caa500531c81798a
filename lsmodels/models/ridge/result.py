"""The result of a ridge regression."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lsmodels.common import Array, lazy
from lsmodels.errors import FitError
from lsmodels.fit import plotting, summary, term_tests
from lsmodels.fit.contract.abilities import (
    HasCovariance,
    HasDeletedResiduals,
    HasInfluence,
    HasLikelihood,
    HasNestedTests,
    HasNormalNoise,
    HasPenaltyPath,
    HasTermTests,
    PenaltyPath,
    RowColumns,
    normal_loglik,
    with_dispersion,
)
from lsmodels.fit.contract.result import Description, Plot
from lsmodels.fit.contract.steps import TableType
from lsmodels.fit.influence import least_squares_influence, smoother_deleted_residuals
from lsmodels.fit.sandwiches import sandwiches
from lsmodels.inference.covariance import Covariance
from lsmodels.report import numbers
from lsmodels.solvers.factorisation import Factorisation
from lsmodels.solvers.shrinkage.spectral import Spectral
from lsmodels.solvers.shrinkage.trace import RidgeTrace
from lsmodels.storage.declaration import stored

_CRITERION_NAMES = {"gcv": "generalised cross-validation (GCV)", "loo": "leave-one-out cross-validation"}


@stored(
    "RidgeFit",
    *("root", "penalty", "penalties", "effective_df", "criterion", "by_coefficient", "standardised"),
    renamed={"root": "covariance_root"},
)
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RidgeResult(
    HasCovariance, HasLikelihood, HasTermTests, HasNormalNoise, HasInfluence, HasDeletedResiduals, HasPenaltyPath
):
    covariance_root: Factorisation  # of M·AᵀA·M, where M is the inverse of the penalised cross-products
    penalty: float
    penalties: Array  # of each squared coefficient
    effective_df: float
    criterion: str | None  # by which the penalty was chosen; None if it was given
    by_coefficient: bool  # whether the user gave each coefficient a penalty of its own
    standardised: bool

    refusals = {
        HasNestedTests: "sums of squares of penalised fits have no F distribution; compare them by ls.cross_validate"
    }

    @property
    def gcv(self) -> float:
        return self.nobs * self.deviance / self.df_residual**2 if self.df_residual > 0 else math.nan

    @property
    def title(self) -> str:
        return "Ridge regression"

    def describe(self) -> Description:
        penalty = "by coefficient" if self.by_coefficient else numbers.number(self.penalty)
        if self.criterion is not None:
            penalty += f", chosen by {_CRITERION_NAMES[self.criterion]}"
        if self.standardised:
            penalty += ", on standardised columns"
        footer = [
            f"Penalty: {penalty}",
            f"Effective degrees of freedom: {numbers.number(self.effective_df)}, GCV: {numbers.number(self.gcv)}",
            summary.residual_error_line(self),
        ]
        return Description(footer=footer)

    def statistics(self) -> dict[str, float]:
        return {"penalty": self.penalty, "effective_df": self.effective_df, "gcv": self.gcv}

    @property
    def plots(self) -> Sequence[Plot]:
        return plotting.REGRESSION_DIAGNOSTICS

    def penalty_path(self) -> PenaltyPath:
        factorisation, root, kept = self.solution.factorisation, self.covariance_root, self.solution.kept
        assert isinstance(factorisation, Spectral) and isinstance(root, Spectral)
        if not len(factorisation.penalised):
            raise FitError("no coefficient of this fit is penalised, so none has a path; give it a positive penalty")
        trace = RidgeTrace(factorisation, root, self.solution.coef[kept], self.penalty)
        penalties = trace.grid()
        coefficients = np.full((len(penalties), self.layout.size), np.nan)
        coefficients[:, kept] = trace.coefficients(penalties) * (
            trace.deviations(self.nobs) if self.standardised else 1
        )
        remark = f"Dotted: {'largest ' if self.by_coefficient else ''}penalty {numbers.number(self.penalty)}"
        if self.criterion is not None:
            remark += f", chosen by {_CRITERION_NAMES[self.criterion]}"
        remark += f"; {numbers.number(self.effective_df)} effective degrees of freedom"
        return PenaltyPath(penalties, coefficients, self.standardised, self.penalty, remark)

    @lazy
    def default_covariance(self) -> Covariance:
        return Covariance(self.covariance_root, self.df_residual, self.sigma)

    def covariance_choices(self) -> Mapping[str, Callable[..., HasCovariance]]:
        return sandwiches(self)

    @property
    def loglik(self) -> float:
        return normal_loglik(self)

    @property
    def parameter_count(self) -> float:
        return with_dispersion(self, self.effective_df)

    def term_table(self, table_type: TableType, kind: str | None) -> pd.DataFrame:
        return term_tests.wald_table(self, table_type, kind)

    def noise_sd(self) -> float:
        return self.sigma

    def influence(self) -> RowColumns:
        return least_squares_influence(self)

    def deleted_residuals(self) -> Array | None:
        if self.criterion is not None or self.standardised:  # those are chosen afresh without each row
            return None
        return smoother_deleted_residuals(self)
