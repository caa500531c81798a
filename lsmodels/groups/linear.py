"""The route that solves all groups of `lm` together."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from lsmodels.common import Array
from lsmodels.fit.collection_members import Batch, BatchRows
from lsmodels.groups.call import Call
from lsmodels.groups.evaluation import NotTogether
from lsmodels.groups.grouping import RowGroups
from lsmodels.groups.regression import RegressionBatch, designs_of, solve_groups
from lsmodels.models.lm import Lm
from lsmodels.solvers.batched.linear import solve_stack


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearBatch(RegressionBatch):
    sigma: Array
    sigma_known: bool

    def covariance_root(self) -> Array:
        root: Array = self.solved.estimates.unshifted_root * self.sigma[:, None, None]
        return root

    def statistics(self) -> Mapping[str, Array]:
        solved, width = self.solved, self.solved.design.width
        deviance, explained = solved.estimates.deviance, solved.estimates.explained
        nobs, df_residual, null_rank = solved.nobs, solved.df_residual, int(solved.design.intercept)
        df, variance = width - null_rank, self.sigma**2
        r_squared = explained / (explained + deviance)
        statistic = explained / variance if df else np.full(len(nobs), np.nan)
        if self.sigma_known:
            p_value = special.chdtrc(df, statistic)
        else:
            statistic = statistic / max(df, 1)
            p_value = special.fdtrc(df, df_residual, statistic)
        return {
            "r_squared": r_squared,
            "adj_r_squared": 1 - (1 - r_squared) * (nobs - null_rank) / df_residual,
            "statistic": statistic,
            "p_value": p_value,
            "df": np.full(len(nobs), df),
            **solved.totals.normal_statistics(self.sigma, self.sigma_known),
        }

    def rows(self) -> BatchRows:
        design = self.solved.design
        positions, origin, rest = self.solved.predictors()
        if design.offset is not None:
            rest = rest + design.offset[positions]
        return BatchRows(positions, origin + rest, (design.y[positions] - origin) - rest)


def linear_route(call: Call, grouping: RowGroups) -> list[Batch]:
    """Solve the groups of `lm`. A user who has chosen a method or constraints gets those, in ordinary fits."""
    model = Lm(**call.options)  # type: ignore[arg-type]
    if model.method != "auto" or call.options.get("constraints") is not None:
        raise NotTogether
    batches: list[Batch] = []
    for design in designs_of(call, model.design_spec(call.request), grouping):
        if design.y.ndim > 1:
            raise NotTogether
        solved = solve_groups(design, design.y, design.weights, partial(solve_stack, intercept=design.intercept))
        if solved is None:
            continue
        sigma = np.sqrt(solved.estimates.deviance / solved.df_residual)
        if model.sigma is not None:
            sigma = np.full(len(sigma), float(model.sigma))
        batch = LinearBatch(
            members=solved.groups,
            names=design.names,
            columns=design.columns(solved.groups),
            coef=solved.estimates.coef,
            se=solved.estimates.unit_errors * sigma[:, None],
            df=solved.df_residual if model.sigma is None else math.inf,
            shared_notes=design.notes,
            has_all_notes=model.sigma is None,  # the residuals may be too large for the errors given
            solved=solved,
            sigma=sigma,
            sigma_known=model.sigma is not None,
        )
        batches.append(batch)
    return batches
