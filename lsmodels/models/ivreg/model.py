"""Linear models with endogenous regressors, by two-stage least squares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

from lsmodels.common import Array, counted, joined
from lsmodels.design.absorbed import absorbing_spec
from lsmodels.design.build import FormulaDesign
from lsmodels.design.model_frame import DesignSpec
from lsmodels.design.request import PerRow, Request, make_request
from lsmodels.errors import FitError
from lsmodels.fit.contract.error_models import SquaredErrors
from lsmodels.fit.contract.model import Model
from lsmodels.fit.facade import new_fit
from lsmodels.formula.instruments import FORMS, InstrumentedTerms, expand_instrumented, updated, with_regressors_for_dot
from lsmodels.models.absorbed.absorber import absorber_of, require_one_factor
from lsmodels.models.absorbed.solve import within_notes
from lsmodels.models.absorbed.within import demean
from lsmodels.models.ivreg import absorbed
from lsmodels.models.ivreg.design import of_regressors, shared_columns, without_repeated_terms
from lsmodels.models.ivreg.fit import IvFit
from lsmodels.models.ivreg.result import InstrumentalResult
from lsmodels.models.ivreg.rows import StructuralFunction
from lsmodels.models.linear.result import exactness_notes
from lsmodels.notes import Note
from lsmodels.solvers.instrumented.solve import ComputedColumns, NotIdentified, TwoStageSolution, solve_two_stage
from lsmodels.solvers.rows import pick
from lsmodels.solvers.solution import Solution
from lsmodels.storage.declaration import stored


@stored("Ivreg")
@dataclass(frozen=True, eq=False)
class Ivreg(Model[FormulaDesign, InstrumentalResult]):
    name: ClassVar[str] = "ivreg"
    takes_partitions: ClassVar[bool] = True

    def terms(self, request: Request) -> InstrumentedTerms:
        return expand_instrumented(request.formula, request.columns())

    def updated_formula(self, request: Request, change: str) -> str:
        return updated(self.terms(request), change)

    def design_spec(self, request: Request) -> DesignSpec:
        terms = self.terms(request)
        spec = absorbing_spec([terms.regressors, terms.instruments], terms.absorbed)
        if not request.in_memory:
            require_one_factor(len(spec.groups))
        return spec

    def design(self, request: Request) -> FormulaDesign:
        """A request with a `.` would hold on to every column of the data, so one for the regressors is spelt out."""
        design = super().design(replace(request, formula=with_regressors_for_dot(request.formula)))
        return without_repeated_terms(replace(design, recipe=replace(design.recipe, formula=request.formula)))

    def largest_order(self, design: FormulaDesign) -> int:
        return design.shape[1]

    def estimate(self, design: FormulaDesign) -> InstrumentalResult:
        assert design.request is not None
        shared = shared_columns(design.recipe, self.terms(design.request).instruments)
        try:
            return self._with_effects(design, shared) if design.recipe.absorbs else self._plain(design, shared)
        except NotIdentified as problem:
            raise FitError(_why_unidentified(design, problem)) from None

    def _plain(self, design: FormulaDesign, shared: Array) -> InstrumentalResult:
        recipe = of_regressors(design.recipe)
        solved = solve_two_stage(design, design.row_counts.nobs, recipe.width, shared)
        return InstrumentalResult(
            model=self,
            design=design,
            recipe=recipe,
            row_counts=design.row_counts,
            names=recipe.names,
            solution=solved.solution,
            function=StructuralFunction(solved.centred, pick(solved.shift, slice(recipe.width)), solved.origin),
            error_model=SquaredErrors(),
            deviance=solved.solution.residual_norm * solved.solution.residual_norm,
            notes=_notes(design, solved, solved.solution),
            stages=solved.stages,
            further_names=design.names[recipe.width :],
            total_norm=solved.total_norm,
            shift=solved.shift,
        )

    def _with_effects(self, design: FormulaDesign, shared: Array) -> InstrumentalResult:
        recipe, within = of_regressors(design.recipe), demean(design, absorber_of(design))
        computed = ComputedColumns(within.reduction, within.noise[:-1], within.lengths[:-1])
        df_total = design.row_counts.nobs - within.levels.rank
        solved = solve_two_stage(within.rows, df_total, recipe.width, shared, computed)
        function = absorbed.structural_function(within, solved.centred)
        solution = absorbed.solution_with_effects(within, solved, function)
        return absorbed.AbsorbedInstrumentalResult(
            model=self,
            design=design,
            recipe=recipe,
            row_counts=design.row_counts,
            names=recipe.names,
            solution=solution,
            function=function,
            error_model=SquaredErrors(),
            deviance=solution.residual_norm * solution.residual_norm,
            converged=within.projection.converged,
            notes=(*_notes(design, solved, solution), *within_notes(within)),
            stages=solved.stages,
            further_names=design.names[recipe.width :],
            total_norm=float(within.spreads[-1]),
            shift=None,
            absorbed=within.levels,
            null_combinations=absorbed.aliased_regressors(within, solution),
            within_total_norm=solved.total_norm,
            demeaning=within.rows.demeaning,
        )


def _named(design: FormulaDesign, columns: Sequence[int] | Array) -> str:
    return joined([design.names[column] for column in columns])


def _redundancy(design: FormulaDesign, columns: Array) -> str:
    """Return a clause on instruments that were left out."""
    others = "the absorbed effects, the exogenous regressors" if design.recipe.absorbs else "the exogenous regressors"
    add = "add" if len(columns) > 1 else "adds"
    return f"{_named(design, columns)} {add} nothing to {others} and the other instruments"


def _why_unidentified(design: FormulaDesign, problem: NotIdentified) -> str:
    endogenous, excluded = problem.stages.endogenous, problem.stages.excluded
    if len(excluded) >= len(endogenous):
        beyond = "the other regressors" if len(endogenous) > 1 else "the exogenous regressors"
        return (
            f"the instruments ({_named(design, excluded)}) predict nothing of {_named(design, problem.columns)} beyond "
            f"{beyond}, so the model is not identified; use other instruments"
        )
    instruments = f"only {counted(len(excluded), 'instrument')} ({_named(design, excluded)})"
    since = f", since {_redundancy(design, problem.redundant)}" if len(problem.redundant) else ""
    return (
        f"the model is not identified: it has {counted(len(endogenous), 'endogenous regressor')} "
        f"({_named(design, endogenous)}) but {instruments if len(excluded) else 'no instrument'}{since}. Add "
        "instruments, and name every exogenous regressor as one: y ~ x + price | x + z, or y ~ x | price ~ z"
    )


def _notes(design: FormulaDesign, solved: TwoStageSolution, solution: Solution) -> tuple[Note, ...]:
    notes, stages = [], solved.stages
    if len(solved.redundant):
        count = counted(len(solved.redundant), "instrument")
        notes.append(Note(f"The fit leaves out {count}, since {_redundancy(design, solved.redundant)}.", "rank"))
    if not len(stages.endogenous):
        text = f"No regressor is left to be instrumented, so this is the fit of ls.lm; for instruments {FORMS}."
        notes.append(Note(text, "model"))
    return (*notes, *exactness_notes(solution))


def ivreg(
    formula: str,
    data: object,
    *,
    weights: PerRow = None,
    offset: PerRow = None,
    subset: PerRow = None,
    missing: str = "drop",
    contrasts: object = None,
    env: Mapping[str, object] | None = None,
) -> IvFit:
    """Fit a linear model with endogenous regressors by two-stage least squares, and return an `IvFit`.

    Use it where a regressor is correlated with the errors, and you have instruments that affect the response only
    through it. The summary tests the instruments, and the fit warns if they are weak; `fit.anderson_rubin()` then gives
    an interval that still holds.

    Args:
        formula: The regressors and then all the instruments, as in "y ~ x + price | x + z". Or the exogenous regressors
            and then the endogenous ones with their instruments, as in "y ~ x | price ~ z" or "y ~ x | price | z".
            Factors to absorb stand in between, as in "y ~ x | firm + year | price ~ z", and give an `AbsorbedIvFit`.
        data, weights, offset, subset, missing, contrasts, env: As in `lm`.

    Example:
        >>> sales = ls.dataset("CigarettesSW")
        >>> fit = ls.ivreg("log(packs) ~ log(price) | I(taxs - tax)", sales, subset="year == 1995")
        >>> fit.coef.round(2).to_dict()
        {'(Intercept)': 10.18, 'log(price)': -1.08}
    """
    request = make_request(formula, data, weights, offset, subset, missing, contrasts, env)
    return new_fit(Ivreg().fit(request), IvFit)
