"""Fit a GLM with absorbed effects: set aside the rows whose predictor is infinite, and solve for the others."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.design.build import FormulaDesign
from lsmodels.design.in_memory import FrameDesign
from lsmodels.design.interface import RowCounts
from lsmodels.errors import DataError
from lsmodels.fit.contract.error_models import FamilyErrors
from lsmodels.fit.contract.model import Model
from lsmodels.fit.contract.result import Result
from lsmodels.models.absorbed.absorber import AbsorbedLevels, Absorber, InMemoryAbsorber, absorber_of, level_counts
from lsmodels.models.absorbed.aliasing import NullCombinations, null_combinations
from lsmodels.models.absorbed.solve import NOT_CONVERGED, with_effects
from lsmodels.models.absorbed.within import centring_of, demean
from lsmodels.models.glm import absorbed_notes
from lsmodels.models.glm.absorbed_refits import solve_absorbed_family
from lsmodels.models.glm.absorbed_result import AbsorbedGlmResult, AbsorbedNegativeBinomialResult, LimitedFunction
from lsmodels.models.glm.response import ResponseTotals, ending_notes, response_totals, scarce_information
from lsmodels.models.glm.theta import theta_notes
from lsmodels.solvers.absorbed.infinite import InfiniteLimits, infinite_levels
from lsmodels.solvers.absorbed.infinite_rows import Escape
from lsmodels.solvers.absorbed.irls import AbsorbedGlmSolution, solve_absorbed_with_theta
from lsmodels.solvers.absorbed.irls_rows import DummyRows, Unknowns
from lsmodels.solvers.absorbed.projection import Projection
from lsmodels.solvers.factorisation import column_norms
from lsmodels.solvers.glm.families import Family
from lsmodels.solvers.rows import Block
from lsmodels.solvers.solution import widen


class AbsorbedOptions(NamedTuple):
    """What the fit needs of the user's arguments."""

    family: Family
    estimates_theta: bool
    start: Array | None
    max_iter: int


class _Solved(NamedTuple):
    """The fit to the rows that have stayed so far."""

    design: FormulaDesign
    totals: ResponseTotals
    absorber: Absorber  # under the prior weights
    levels: AbsorbedLevels
    family: Family  # with any estimate of θ
    theta_se: float | None
    solved: AbsorbedGlmSolution


def fit_absorbed_glm(
    model: "Model[Any, Result]", design: FormulaDesign, totals: ResponseTotals, options: AbsorbedOptions
) -> AbsorbedGlmResult:
    """Fit a design whose groups are to be absorbed, and whose responses have these `totals`."""
    recipe = design.recipe
    unknowns = Unknowns(centring_of(design).centre, tuple(level_counts(recipe)))
    limits = infinite_levels(design, options.family, unknowns)
    fit = _solve(design, totals, limits, unknowns, options)
    notes = absorbed_notes.infinite_levels(recipe, options.family, limits, totals.nobs - fit.totals.nobs)
    escapes: list[Escape] = []
    while (escape := fit.solved.escape) is not None:
        if escape.complete:
            raise absorbed_notes.complete_separation(recipe, [*escapes, escape])
        escapes.append(escape)
        limits = limits.along(escape.direction, unknowns)
        fit = _solve(design, totals, limits, unknowns, options)
    notes += absorbed_notes.separation(recipe, escapes)

    solved, family, levels = fit.solved, fit.family, fit.levels
    notes += ending_notes(recipe, solved, family) if solved.projected else [NOT_CONVERGED]
    if solved.converged:
        notes += scarce_information(fit.totals, family, solved.solution, intercept=False, remedy="ls.bootstrap")
    make_result: Callable[..., AbsorbedGlmResult] = AbsorbedGlmResult
    if family.theta is not None:
        make_result = partial(AbsorbedNegativeBinomialResult, theta_se=fit.theta_se)
    if options.estimates_theta and solved.deviance_is_least:
        notes += theta_notes(family, fit.totals, len(solved.solution.kept), levels.rank)
    null = _null_combinations(fit)
    function = _function(solved, unknowns, limits, null)
    assert solved.elimination is not None
    level_weights = unknowns.by_factor(solved.elimination.levels.weights)
    lengths = widen(solved.elimination.lengths, solved.solution.kept, unknowns.width, 0.0)
    result = make_result(
        model=model,
        design=fit.design,
        recipe=recipe,
        row_counts=replace(fit.design.row_counts, nobs=fit.totals.nobs),  # a row without trials doesn't count
        names=recipe.names,
        solution=with_effects(solved.solution, function, lengths, level_weights),
        function=function,
        error_model=FamilyErrors(family),
        deviance=solved.deviance,
        converged=solved.converged and not any(len(escape.columns) for escape in escapes),
        notes=tuple(notes),
        iterations=solved.iterations,
        firth=False,
        max_iter=options.max_iter,
        deviance_is_true=not solved.rows_without_deviance,
        absorbed=levels,
        null_combinations=null,
        has_fractions=bool(fit.totals.fractional),
    )
    result.refits.remember(np.arange(recipe.width), replace(solved, elimination=None))
    return result


def _solve(
    design: FormulaDesign, totals: ResponseTotals, limits: InfiniteLimits, unknowns: Unknowns, options: AbsorbedOptions
) -> _Solved:
    """Fit the rows whose predictor is finite under these limits."""
    family, estimates_theta, start, max_iter = options
    if limits.any:
        design = _finite_rows(design, limits)
        totals = response_totals(design, family)
        if not totals.nobs:
            raise _nothing_left(design)
    absorber = absorber_of(design, family.prior_weights if design.recipe.response.columns else None)
    factors = absorber.factors if isinstance(absorber, InMemoryAbsorber) and len(unknowns.level_counts) > 1 else None
    rows = DummyRows(design, unknowns, factors)
    levels = absorber.levels
    df = totals.nobs - levels.rank
    if not estimates_theta:
        solved = solve_absorbed_family(rows, family, df, start=start, max_iter=max_iter)
        return _Solved(design, totals, absorber, levels, family, None, solved)
    fit = solve_absorbed_with_theta(rows, family.link, df, start=start, max_iter=max_iter)
    assert isinstance(fit.solved, AbsorbedGlmSolution)
    return _Solved(design, totals, absorber, levels, fit.family, fit.theta_se, fit.solved)


def _finite_rows(design: FormulaDesign, limits: InfiniteLimits) -> FormulaDesign:
    """Return the design without the rows whose predictor is infinite."""
    keeps, before = limits.finite, design.row_counts

    def count(block: Block) -> tuple[int, int, float]:
        kept = keeps(block)
        counts = RowCounts.of(int(kept.sum()), None if block.weights is None else block.weights[kept])
        return int(kept.sum()), counts.nobs, counts.log_weights

    finite: FormulaDesign
    if isinstance(design, FrameDesign):
        finite = design.take(np.flatnonzero(design.stack(keeps)))
        nobs, log_weights = finite.row_counts.nobs, finite.row_counts.log_weights
    else:
        rows, nobs, log_weights = design.fold(count)
        finite = replace(design, keeps=keeps, rows=rows)
    if not nobs:
        raise _nothing_left(design)
    return replace(finite, row_counts=replace(before, nobs=nobs, log_weights=log_weights, set_aside=before.nobs - nobs))


def _nothing_left(design: FormulaDesign) -> DataError:
    return DataError(
        f"no rows are left to fit: the absorbed effects alone predict {design.recipe.response.label} perfectly, since "
        "each level's responses are all alike; absorb fewer or coarser factors"
    )


def _function(
    solved: AbsorbedGlmSolution, unknowns: Unknowns, limits: InfiniteLimits, null: NullCombinations | None
) -> LimitedFunction:
    """Return the fitted function. The projection of an aliased column follows from those that it depends on."""
    elimination, kept, width = solved.elimination, solved.solution.kept, unknowns.width
    assert elimination is not None
    tables = np.asfortranarray(widen(elimination.tables.T, kept, width, 0.0).T)
    if null is not None:
        first, *later = null.effects
        of_combinations = np.vstack([first + (null.centre - unknowns.centre) @ null.multipliers, *later])
        tables[:, np.isnan(solved.solution.coef)] = of_combinations - tables @ null.multipliers
    lengths = widen(column_norms(elimination.factorisation.r), kept, width, 0.0)
    projection = Projection(
        effects=unknowns.by_factor(tables),
        error=elimination.column_error * lengths,
        lengths=lengths,
        steps=0,
        converged=elimination.converged,
    )
    effects = unknowns.by_factor(solved.effects)
    return LimitedFunction(
        solved.centred, centre=unknowns.centre, effects=effects, projection=projection, limits=limits
    )


def _null_combinations(fit: _Solved) -> NullCombinations | None:
    """Return what makes the aliased columns redundant, if there are any."""
    design, kept = fit.design, fit.solved.solution.kept
    if len(kept) == design.shape[1]:
        return None
    within = demean(design, fit.absorber)
    return NullCombinations.of(within, null_combinations(within.triangle, within.noise[:-1], kept))
