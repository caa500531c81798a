"""Two-stage least squares with absorbed effects, which are exogenous: it is that of the demeaned columns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np

from lsmodels.common import Array, Matrix, lazy
from lsmodels.design.build import FormulaDesign
from lsmodels.design.in_memory import FrameDesign
from lsmodels.design.recipe import Recipe
from lsmodels.errors import FitError
from lsmodels.models.absorbed.absorber import Absorber, absorber_of
from lsmodels.models.absorbed.aliasing import NullCombinations, null_combinations
from lsmodels.models.absorbed.function import AbsorbedFunction
from lsmodels.models.absorbed.result import AbsorbedResult
from lsmodels.models.absorbed.solve import with_effects
from lsmodels.models.absorbed.within import Demeaning, Within, unexplained
from lsmodels.models.ivreg.result import InstrumentalResult
from lsmodels.models.ivreg.rows import Centring, first_columns
from lsmodels.report import numbers
from lsmodels.solvers.factorisation import Triangular, vector_norm
from lsmodels.solvers.instrumented.solve import TwoStageSolution
from lsmodels.solvers.rows import Block
from lsmodels.solvers.solution import Solution
from lsmodels.storage.declaration import stored


@stored("AbsorbedStructuralFunction")
@dataclass(frozen=True, eq=False, kw_only=True)
class AbsorbedStructuralFunction(AbsorbedFunction):
    """The predictor of the regressors and the effects, also for blocks that have instruments after those."""

    def above_origin(self, block: Block) -> Array:
        return super().above_origin(first_columns(block, len(self.centred)))

    def gradient(self, block: Block) -> Array:
        return super().gradient(first_columns(block, len(self.centred)))


def _demeaned(demeaning: Demeaning, block: Block) -> tuple[Matrix, Array]:
    columns = demeaning(block)
    return columns[:, :-1], columns[:, -1]


@stored("AbsorbedInstrumentalFit", "within_total_norm", omitted=["demeaning"])
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AbsorbedInstrumentalResult(AbsorbedResult, InstrumentalResult):
    recipe: Recipe
    function: AbsorbedStructuralFunction
    within_total_norm: float  # the length of what the effects alone leave of the response
    demeaning: Demeaning | None  # of all the design's columns; a saved file lacks it

    @property
    def centring(self) -> Centring:
        assert self.demeaning is not None
        return partial(_demeaned, self.demeaning)

    @property
    def within_r_squared(self) -> float:
        return 1 - (self.solution.residual_norm / self.within_total_norm) ** 2 if self.within_total_norm else math.nan

    @property
    def _without_instruments(self) -> FormulaDesign:
        design = self.rows("this")
        assert isinstance(design, FormulaDesign)
        return replace(design, recipe=self.recipe)

    @lazy
    def absorber(self) -> Absorber:
        return absorber_of(self._without_instruments)

    def unspanned(self, values: Array) -> float:
        design = self._without_instruments
        assert isinstance(design, FrameDesign)
        return unexplained(replace(design, y=values, offset=None))

    def marginal_precision(self) -> Array:
        raise FitError(
            "the variance inflation factors depend on the absorbed effects, whose part in the two stages is not kept; "
            "write the factors as factor(g) before the '|', or see conditioning()"
        )

    def header(self) -> list[str]:
        return [*super().header(), *self.absorbed_lines()]

    def shares_line(self) -> str:
        return f"{super().shares_line()}, within: {numbers.number(self.within_r_squared)}"

    def statistics(self) -> dict[str, float]:
        return {**super().statistics(), "within_r_squared": self.within_r_squared}

    def own_rows(self) -> Mapping[str, str]:
        return {**AbsorbedResult.own_rows(self), **InstrumentalResult.own_rows(self)}


def structural_function(within: Within, centred: Array) -> AbsorbedStructuralFunction:
    """Return the fitted function with these coefficients of the regressors, which are the first columns."""
    demeaning, projection, own = within.rows.demeaning, within.projection, [*range(len(centred)), -1]
    of_regressors = replace(
        projection,
        effects=tuple(table[:, own] for table in projection.effects),
        error=projection.error[own],
        lengths=projection.lengths[own],
    )
    function = AbsorbedFunction.of(centred, of_regressors, demeaning.centre[: len(centred)], demeaning.origin)
    return AbsorbedStructuralFunction(**{field.name: getattr(function, field.name) for field in fields(function)})


def aliased_regressors(within: Within, solution: Solution) -> NullCombinations | None:
    """Return the combinations of the regressors that the effects absorb, if there are any."""
    count = len(solution.coef)
    if len(solution.kept) == count:
        return None
    multipliers = null_combinations(within.triangle[:, :count], within.noise[:count], solution.kept)
    null = NullCombinations.of(within, np.pad(multipliers, ((0, within.rows.shape[1] - count), (0, 0))))
    return replace(null, multipliers=multipliers, centre=null.centre[:count])


def solution_with_effects(within: Within, solved: TwoStageSolution, function: AbsorbedFunction) -> Solution:
    """Return the solution of the demeaned problem, with the conditioning of the model with dummies.

    What the projection left lies among the dummies, which are orthogonal to the rest. So it reaches the estimating
    equations only as the product of what it left in the regressors, or their projections, and in the residual, or its.
    """
    solution, stages, error = solved.solution, solved.stages, within.projection.error
    in_residual = float(error[-1] + error[: len(solved.centred)] @ np.abs(solved.centred))
    if solution.df_residual <= 0 or (within.projection.converged and solution.residual_norm <= in_residual):
        solution = replace(solution, residual_norm=0.0, dispersion=0.0 if solution.df_residual > 0 else math.nan)
    assert isinstance(solution.factorisation, Triangular)
    inverse, of_instruments = solution.factorisation.inverse, error[stages.instruments]
    in_explained = float(of_instruments @ np.abs(stages.on_instruments(stages.triangle[:, -1])))
    in_projections = vector_norm(of_instruments @ np.abs(stages.on_instruments(stages.projected) @ inverse))
    in_regressors = vector_norm(error[solution.kept] @ np.abs(inverse))
    return replace(
        with_effects(solution, function, within.lengths[: len(solved.centred)], within.absorber.level_weights),
        response_norm=float(within.lengths[-1]),
        df_residual=max(solution.df_residual, 0),
        stopping_error=in_projections * (in_residual + in_explained) + in_regressors * in_explained,
    )
