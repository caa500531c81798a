"""The route that solves all groups of `glm` together, for the families and links whose deviance is convex."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from lsmodels.common import Array
from lsmodels.fit.collection_members import Batch, BatchRows
from lsmodels.fit.summary import SCORE_DECIMALS
from lsmodels.groups.call import Call
from lsmodels.groups.designs import GroupDesign
from lsmodels.groups.evaluation import NotTogether
from lsmodels.groups.grouping import RowGroups
from lsmodels.groups.regression import RegressionBatch, designs_of, solve_groups
from lsmodels.inference.roc import area_under_curve
from lsmodels.models.glm.model import Glm
from lsmodels.models.glm.refits import GlmRefits
from lsmodels.models.glm.response import WHOLE_NUMBER_TOLERANCE
from lsmodels.solvers.batched.glm import can_solve, solve_glm_stack
from lsmodels.solvers.batched.linear import StackEstimates, solve_stack
from lsmodels.solvers.batched.stacks import StackedRows
from lsmodels.solvers.glm.distribution import LoglikParts
from lsmodels.solvers.glm.families import LEAST_SQUARES, Family
from lsmodels.solvers.glm.quasi import SquareVariance
from lsmodels.solvers.rows import ArrayRows, Block, pick


@dataclass(frozen=True, eq=False, kw_only=True)
class GlmBatch(RegressionBatch):
    family: Family
    dispersion: Array

    def covariance_root(self) -> Array:
        root: Array = self.solved.estimates.unshifted_root * np.sqrt(self.dispersion)[:, None, None]
        return root

    def statistics(self) -> Mapping[str, Array]:
        solved, family = self.solved, self.family
        deviance, width = solved.estimates.deviance, solved.design.width
        statistics: dict[str, Array] = {}
        if family.theta is not None:  # it was given, and so has no standard error
            statistics = {"theta": np.full(len(deviance), family.theta), "theta_se": np.full(len(deviance), np.nan)}
        with np.errstate(all="ignore"):
            null_deviance, loglik = self._null_deviances(), self._logliks()
            gain = (null_deviance - deviance) / 2
            has_pseudo_r_squared = family.dispersion_known & (loglik < gain)
            statistics |= {
                "null_deviance": null_deviance,
                "df_null": solved.nobs - int(solved.design.intercept),
                "dispersion": self.dispersion,
                "pseudo_r_squared": np.where(has_pseudo_r_squared, gain / (gain - loglik), np.nan),
                "deviance_explained": 1 - deviance / null_deviance,
            }
        if family.distribution.is_proportion:
            statistics["auc"] = self._areas_under_curves()
        parameters = width if family.dispersion_known else width + 1
        return statistics | solved.totals.shared_statistics(np.sqrt(self.dispersion), loglik, parameters)

    def mean(self, predictor: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.family.link.inverse(predictor).mu

    def rows(self) -> BatchRows:
        positions, eta = self._predictors()
        y, _ = _observed(self.solved.design, self.family)
        fitted = self.mean(eta)
        return BatchRows(positions, fitted, y[positions] - fitted)

    def _predictors(self) -> tuple[Array, Array]:
        positions, origin, rest = self.solved.predictors()
        offset = self.solved.design.offset
        return positions, origin + (rest if offset is None else rest + offset[positions])

    def _responses(self) -> Iterator[Block]:
        """Yield each member's rows, without columns."""
        design = self.solved.design
        for group in self.solved.groups.tolist():
            rows = design.used.rows(group)
            yield Block(None, design.y[rows], pick(design.weights, rows))

    def _logliks(self) -> Array:
        solved, distribution = self.solved, self.family.distribution
        if self.family.without_likelihood is not None:
            return np.full(len(solved.groups), np.nan)
        logliks = []
        by_group = solved.totals
        totals = zip(by_group.deviance.tolist(), by_group.nobs.tolist(), by_group.log_weights.tolist(), strict=True)
        for block, (deviance, nobs, log_weights) in zip(self._responses(), totals, strict=True):
            sums = partial(distribution.loglik_totals, partial(_applied_to, block), deviance, nobs)
            logliks.append(distribution.loglik(LoglikParts(deviance, nobs, log_weights, sums)))
        return np.array(logliks)

    def _null_deviances(self) -> Array:
        """Return the deviances with no more than the intercept and the offset."""
        design, groups, family = self.solved.design, self.solved.groups, self.family
        y, prior = _observed(design, family)
        eta = np.zeros(len(y)) if design.offset is None else design.offset
        if design.intercept and design.offset is not None:
            return self._refitted_null_deviances(y, prior)
        if design.intercept:
            weights = np.ones(len(y)) if prior is None else prior
            eta = family.link.predictor(design.used.totals(weights * y) / design.used.totals(weights))[
                design.used.codes
            ]
        deviances = design.used.totals(family.terms(y, prior, eta).deviance)[groups]
        return np.where(np.isfinite(deviances), deviances, np.nan)

    def _refitted_null_deviances(self, y: Array, prior: Array | None) -> Array:
        design, groups, family = self.solved.design, self.solved.groups, self.family
        assert design.offset is not None
        deviances = np.full(len(design.used.labels), np.nan)
        for stack in design.stacks(groups):
            ones = np.ones((len(stack.members), 1, stack.rows.shape[1]))
            rows = StackedRows(ones, y[stack.rows], stack.weights(prior), design.offset[stack.rows])
            null = _solver(family, intercept=True)(rows)
            deviances[stack.members[null.sound]] = null.deviance[null.sound]
        for group, nobs in zip(groups.tolist(), self.solved.nobs.tolist(), strict=True):
            if math.isnan(deviances[group]):
                own = design.used.rows(group)
                arrays = ArrayRows(np.ones((len(own), 1)), y[own], pick(prior, own), design.offset[own])
                refit = GlmRefits(arrays, family, nobs, firth=False, max_iter=Glm.max_iter).on_columns(np.arange(1))
                deviances[group] = math.nan if refit is None else refit.deviance
        found: Array = deviances[groups]
        return found

    def _areas_under_curves(self) -> Array:
        design = self.solved.design
        y, prior = _observed(design, self.family)
        trials = 1.0 if prior is None else prior
        cases = np.array([np.zeros(len(y)), y * trials, (1 - y) * trials])
        positions, eta = self._predictors()
        cases[0, positions] = eta.round(SCORE_DECIMALS)
        return np.array([area_under_curve(*cases[:, design.used.rows(group)]) for group in self.solved.groups.tolist()])


def _applied_to(block: Block, reduce: Callable[[Block], Array]) -> Array:
    return reduce(block)


def _observed(design: GroupDesign, family: Family) -> tuple[Array, Array | None]:
    return family.observed(Block(None, design.y, design.weights))


def _solver(family: Family, intercept: bool) -> Callable[[StackedRows], StackEstimates]:
    if (family.distribution, family.link) == (LEAST_SQUARES.distribution, LEAST_SQUARES.link):
        return partial(solve_stack, intercept=intercept)
    return partial(solve_glm_stack, family=family, intercept=intercept)


def _has_plain_responses(design: GroupDesign, family: Family, y: Array, prior: Array | None) -> Array:
    """Return whether each group's responses would pass without an error, a warning or a convention."""
    is_odd, _ = family.distribution.impossible(design.y)
    if not family.quasi and (counts := family.distribution.counts(y, prior)) is not None:
        is_odd = is_odd | (np.abs(counts - np.rint(counts)) > WHOLE_NUMBER_TOLERANCE)
    if isinstance(family.distribution, SquareVariance):
        is_odd = is_odd | (y == 0)
    is_plain: Array = design.used.totals(is_odd) == 0
    return is_plain


def glm_route(call: Call, grouping: RowGroups, **fixed: object) -> list[Batch]:
    """Solve the groups of `glm`, or of a function that calls it with some `fixed` options."""
    model = Glm(**fixed, **call.options)  # type: ignore[arg-type]
    family = Family.named(model.family, model.link, theta=model.theta, power=model.power, variance=model.variance)
    estimates_theta = model.theta is None and family.theta is not None
    if model.firth or estimates_theta or model.start is not None or model.max_iter < Glm.max_iter:
        raise NotTogether
    if not can_solve(family) or call.options.get("constraints") is not None:
        raise NotTogether
    batches: list[Batch] = []
    for design in designs_of(call, model.design_spec(call.request), grouping):
        if design.y.shape[1:] not in ((), (2,)):
            raise NotTogether
        y, prior = _observed(design, family)
        is_plain = _has_plain_responses(design, family, y, prior)
        solved = solve_groups(design, y, prior, _solver(family, design.intercept), is_plain)
        if solved is None:
            continue
        known = family.dispersion_known
        dispersion = np.ones(len(solved.groups)) if known else solved.estimates.pearson / solved.df_residual
        batch = GlmBatch(
            members=solved.groups,
            names=design.names,
            columns=design.columns(solved.groups),
            coef=solved.estimates.coef,
            se=solved.estimates.unit_errors * np.sqrt(dispersion)[:, None],
            df=math.inf if known else solved.df_residual,
            shared_notes=design.notes,
            has_all_notes=False,  # there may be remarks on scarce events, or on overdispersion
            solved=solved,
            family=family,
            dispersion=dispersion,
        )
        batches.append(batch)
    return batches
