"""The route that solves all groups of `lm` together, and what it shares with that of `glm`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from lsmodels.common import Array, progress
from lsmodels.design.model_frame import DesignSpec
from lsmodels.fit.collection_members import Batch, BatchRows
from lsmodels.groups.call import Call
from lsmodels.groups.designs import GroupDesign, group_designs
from lsmodels.groups.evaluation import NotTogether
from lsmodels.groups.grouping import RowGroups
from lsmodels.groups.rows import grouped_rows
from lsmodels.models.lm import Lm
from lsmodels.solvers.batched.linear import StackEstimates, solve_stack
from lsmodels.solvers.batched.stacks import StackedRows, combination


@dataclass(frozen=True, eq=False)
class SolvedGroups:
    """The groups of one design that the stacks could vouch for. Each array has a row for each of them."""

    design: GroupDesign
    groups: Array  # their positions among the labels of all groups
    columns: Array
    nobs: Array
    estimates: StackEstimates

    @property
    def df_residual(self) -> Array:
        df: Array = self.nobs - self.design.width
        return df

    @property
    def log_weights(self) -> Array:
        """The sum of the logarithms of each group's positive weights."""
        weights = self.design.weights
        if weights is None:
            return np.zeros(len(self.groups))
        return self.design.used.totals(np.log(np.where(weights > 0, weights, 1.0)))[self.groups]

    def predictors(self) -> tuple[Array, Array, Array]:
        """Return the positions of the groups' rows, and their predictors without the offset in two parts.

        The first part is the origin, which is best subtracted from the response before the second.
        """
        design, estimates = self.design, self.estimates
        place = np.zeros(len(design.used.labels), dtype=np.intp)
        place[self.groups] = np.arange(len(self.groups))
        parts = []
        for stack in design.stacks(self.groups):
            own = place[stack.members]
            x = design.stacked(stack, design.used.codes, None).x - estimates.shift[own, :, None]
            real = np.ones(stack.rows.shape, dtype=bool) if stack.is_real is None else stack.is_real
            origin = np.broadcast_to(estimates.origin[own, None], real.shape)
            parts.append((stack.rows[real], origin[real], combination(estimates.centred[own], x)[real]))
        positions, origins, rest = map(np.concatenate, zip(*parts, strict=True))
        return positions, origins, rest


def designs_of(call: Call, spec: DesignSpec, grouping: RowGroups) -> list[GroupDesign]:
    """Return the groups' designs for a plain linear predictor."""
    if spec.groups or len(spec.formula_parts) > 1 or spec.main_part.spans_constant:  # absorbed effects
        raise NotTogether
    return group_designs(call.request, spec, grouped_rows(call.request, spec, grouping))


def solve_groups(
    design: GroupDesign,
    y: Array,
    weights: Array | None,
    solve: Callable[[StackedRows], StackEstimates],
    is_allowed: Array | bool = True,
) -> SolvedGroups | None:
    """Solve the design's groups that are allowed and have residual degrees of freedom, a stack at a time."""
    used = design.used
    nobs = used.sizes if weights is None else used.totals(weights > 0).astype(np.int64)
    members = design.members[((nobs > design.width) & is_allowed)[design.members]]
    if not len(members):
        return None
    solved = [
        (stack.members, solve(design.stacked(stack, y, weights)))
        for stack in progress(design.stacks(members), "Fitting groups together")
    ]
    groups = np.concatenate([members for members, _ in solved])
    estimates = StackEstimates(*map(np.concatenate, zip(*(estimates for _, estimates in solved), strict=True)))
    if not estimates.sound.all():
        groups, estimates = groups[estimates.sound], StackEstimates(*(part[estimates.sound] for part in estimates))
    place = np.zeros(len(used.labels), dtype=np.intp)
    place[design.members] = np.arange(len(design.members))
    return SolvedGroups(design, groups, design.columns[place[groups]], nobs[groups], estimates)


def shared_statistics(solved: SolvedGroups, sigma: Array, loglik: Array, parameters: int) -> dict[str, Array]:
    """Return the columns that `glance` has for every kind."""
    count = len(solved.groups)
    return {
        "sigma": sigma,
        "loglik": loglik,
        "aic": -2 * loglik + 2 * parameters,
        "bic": -2 * loglik + np.log(solved.nobs) * parameters,
        "deviance": solved.estimates.deviance,
        "df_residual": solved.df_residual,
        "rank": np.full(count, solved.design.width),
        "nobs": solved.nobs,
        "converged": np.ones(count, dtype=bool),
    }


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearBatch(Batch):
    solved: SolvedGroups
    sigma: Array
    sigma_known: bool

    def statistics(self) -> Mapping[str, Array]:
        solved, width = self.solved, self.solved.design.width
        deviance, explained = solved.estimates.deviance, solved.estimates.explained
        nobs, df_residual, null_rank = solved.nobs, solved.df_residual, int(solved.design.intercept)
        df, variance = width - null_rank, self.sigma**2
        r_squared = explained / (explained + deviance)
        statistic = explained / variance if df else np.full(len(nobs), np.nan)
        if self.sigma_known:
            misfit = deviance / variance
            p_value = special.chdtrc(df, statistic)
            further = {"chi_squared": misfit, "chi_squared_p_value": special.chdtrc(df_residual, misfit)}
            loglik = 0.5 * (solved.log_weights - nobs * np.log(2 * math.pi * variance) - misfit)
        else:
            statistic = statistic / max(df, 1)
            p_value, further = special.fdtrc(df, df_residual, statistic), {}
            loglik = 0.5 * (solved.log_weights - nobs * (np.log(2 * math.pi * deviance / nobs) + 1))
        return {
            "r_squared": r_squared,
            "adj_r_squared": 1 - (1 - r_squared) * (nobs - null_rank) / df_residual,
            "statistic": statistic,
            "p_value": p_value,
            "df": np.full(len(nobs), df),
            **further,
            **shared_statistics(solved, self.sigma, loglik, width if self.sigma_known else width + 1),
        }

    def rows(self) -> BatchRows:
        design = self.solved.design
        positions, origin, rest = self.solved.predictors()
        if design.offset is not None:
            rest = rest + design.offset[positions]
        return BatchRows(positions, origin + rest, (design.y[positions] - origin) - rest)


def linear_route(call: Call, grouping: RowGroups) -> list[Batch]:
    """Solve the groups of `lm`. A user who has chosen a method gets that, in ordinary fits."""
    model = Lm(**call.options)  # type: ignore[arg-type]
    if model.method != "auto":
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
            columns=solved.columns,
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
