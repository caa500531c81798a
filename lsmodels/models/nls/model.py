"""Nonlinear least squares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NoReturn

import numpy as np
import pandas as pd

from lsmodels.common import Array, check_count, listing
from lsmodels.design.build import FormulaDesign, build
from lsmodels.design.curve import FormulaCurve
from lsmodels.design.interface import InMemoryDesign
from lsmodels.design.model_frame import DesignSpec
from lsmodels.design.parameters import Parameter, split_formula
from lsmodels.design.request import PerRow, Request, make_request
from lsmodels.errors import DataError, FitError, ModelError
from lsmodels.fit.contract.error_models import SquaredErrors
from lsmodels.fit.contract.model import Model, private_copy
from lsmodels.fit.facade import Fit, new_fit
from lsmodels.models.known_errors import check_sigma, with_sigma
from lsmodels.models.nls import notes as nls_notes
from lsmodels.models.nls.result import CurveFunction, NonlinearResult, has_response
from lsmodels.models.nls.start import ByParameter, ParameterValue, by_coefficient, search_start
from lsmodels.notes import Note
from lsmodels.solvers.nonlinear.curves import CurveProblem, without
from lsmodels.solvers.nonlinear.identification import entangled
from lsmodels.solvers.nonlinear.solve import minimise, solution_of
from lsmodels.storage.declaration import stored

MOST_PARAMETERS = 2_000  # the Jacobian is dense, and each step decomposes a matrix of this order


class NonlinearFit(Fit, of=NonlinearResult):
    """A nonlinear least-squares fit, from `nls`. It has all that a `Fit` has, except what needs terms.

    Its summary has a t test of each parameter and the residual standard error, and says why the iteration ended.
    `plot()` draws "effect", the curve through the data, "residuals" and "qq". A parameter that can't be identified
    keeps the value that the fit uses, with NaN for its standard error.
    """

    _result: NonlinearResult

    @property
    def trace(self) -> pd.DataFrame:
        """A row for the start and each accepted step: `rss`, the `trust_radius`, and the parameters."""
        columns = ["rss", "trust_radius", *self._result.names]
        return pd.DataFrame(self._result.trace, columns=columns, copy=True).rename_axis("iteration")

    @property
    def iterations(self) -> int:
        """The number of steps that were accepted."""
        return self._result.iterations

    @property
    def stop_reason(self) -> str:
        """In words, why the iteration ended."""
        return self._result.stop_reason


def placed_curve(
    design: FormulaDesign, unplaced: Sequence[Parameter]
) -> tuple[FormulaCurve, tuple[str, ...], list[Note]]:
    """Return the curve, the names of its coefficients, and notes that say which group each of those is for."""
    recipe, parameters, notes = design.recipe, [], []
    names: list[str] = []
    for parameter in unplaced:
        levels = None if parameter.group is None else recipe.groups[parameter.group].levels
        own_names = [parameter.name]
        if levels is not None and len(levels.labels) > 1:
            own_names = [f"{parameter.name}{number}" for number in range(1, len(levels.labels) + 1)]
            meanings = [f"{name} is {label!r}" for name, label in zip(own_names, levels.labels, strict=True)]
            notes.append(Note(f"In {parameter.label}, {listing(meanings)}."))
        parameters.append(Parameter(parameter.name, parameter.label, parameter.group, len(names), len(own_names)))
        names += own_names
    if len(names) > MOST_PARAMETERS:
        raise DataError(f"the groups make {len(names):,} parameters, and the limit is {MOST_PARAMETERS:,}")
    variables = tuple(variable.label for variable in recipe.variables)
    return FormulaCurve(recipe.formula, tuple(parameters), variables, recipe.env), tuple(names), notes


@stored("Nls", "start", "lower", "upper", "max_iter", "seed", "sigma")
@dataclass(frozen=True, eq=False)
class Nls(Model[FormulaDesign, NonlinearResult]):
    start: Mapping[str, ParameterValue] | None = None
    lower: ByParameter = None
    upper: ByParameter = None
    max_iter: int = 3000
    seed: int = 0
    sigma: float | None = None

    name: ClassVar[str] = "nls"
    takes_partitions: ClassVar[bool] = True
    has_terms: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_count("max_iter", self.max_iter)
        check_count("seed", self.seed, 0)
        check_sigma(self.sigma)
        if not isinstance(self.start, Mapping | None):
            raise ModelError('start must be a dict of the parameters\' first values, such as {"Vm": 200, "K": 0.1}')

    def _split(self, request: Request) -> tuple[tuple[Parameter, ...], DesignSpec]:
        return split_formula(request, None if self.start is None else [str(key) for key in self.start])

    def design_spec(self, request: Request) -> DesignSpec:
        if self.start is None and not request.in_memory:
            raise DataError("with data in partitions nls needs start=; fit a sample in memory first, and pass its coef")
        return self._split(request)[1]

    def estimate(self, design: FormulaDesign) -> NonlinearResult:
        assert design.request is not None
        curve, names, notes = placed_curve(design, self._split(design.request)[0])
        lower = by_coefficient("lower", self.lower, -np.inf, curve, names, design.recipe.groups)
        upper = by_coefficient("upper", self.upper, np.inf, curve, names, design.recipe.groups)
        if not (lower <= upper).all():
            raise ModelError(f"lower must not exceed upper, but does for {names[int((lower <= upper).argmin())]}")
        bounds = np.array([lower, upper])
        curve = FormulaCurve(curve.formula, curve.parameters, curve.variables, curve.env, bounds)
        problem = CurveProblem(design, curve, lower, upper)
        if self.start is None:
            start, search_notes = search_start(problem, curve, self.seed)
            notes += search_notes
        else:
            start = by_coefficient("start", self.start, np.nan, curve, names, design.recipe.groups)
            allowed = np.isfinite(start) & (lower <= start) & (start <= upper)
            if not allowed.all():
                raise ModelError(f"the start of {names[int(allowed.argmin())]} must be a number within its bounds")

        linear_columns = curve.columns(curve.program.linear_parameters(range(len(curve.parameters))))
        outcome = minimise(problem, start, linear_columns, self.max_iter)
        if outcome is None:
            self._refuse_start(design, curve, start)
        solution = with_sigma(solution_of(problem, outcome, design.row_counts.nobs), self.sigma)
        free = problem.adjustable
        dependent = entangled(outcome.point, free) if len(solution.kept) < len(free) else free[:0]
        reason = nls_notes.stop_reason(outcome, names, self.max_iter)
        notes += nls_notes.of_outcome(outcome, reason)
        notes += nls_notes.of_rank(names, without(free, solution.kept), dependent)
        notes += nls_notes.of_bounds(problem, outcome, names)
        if not has_response(design.recipe):
            notes.append(nls_notes.NO_RESPONSE)
        return NonlinearResult(
            model=self,
            design=design,
            recipe=design.recipe,
            row_counts=design.row_counts,
            names=names,
            solution=solution,
            function=CurveFunction(curve, outcome.point.theta),
            error_model=SquaredErrors(),
            deviance=float(solution.residual_norm * solution.residual_norm),
            converged=outcome.converged,
            notes=tuple(notes),
            trace=outcome.trace,
            bounds=bounds,
            stop_reason=reason,
            dependent=tuple(dependent.tolist()),
            max_iter=self.max_iter,
        )

    def _refuse_start(self, design: FormulaDesign, curve: FormulaCurve, start: Array) -> NoReturn:
        """Say why the model isn't finite at the start."""
        assert design.request is not None
        # If a transform of the data is infinite, building it as a column of its own says which, and in what row.
        spec = self.design_spec(design.request)
        terms = spec.formula_parts[0]
        each_alone = terms.with_terms(tuple((label,) for label in terms.variables))
        build(design.request, replace(spec, formula_parts=(each_alone,)))
        where = ""
        if isinstance(design, InMemoryDesign):
            bad = design.stack(lambda block: ~np.isfinite(np.column_stack(curve.at(start, block))).all(axis=1))
            if bad.any():
                where = f" in row {design.index[bad].tolist()[0]!r}"
        raise FitError(f"the model or its derivative isn't finite at the start{where}; choose another start")


def nls(
    formula: str,
    data: object,
    start: Mapping[str, ParameterValue] | pd.Series | None = None,
    *,
    lower: ByParameter = None,
    upper: ByParameter = None,
    weights: PerRow = None,
    offset: PerRow = None,
    subset: PerRow = None,
    missing: str = "drop",
    env: Mapping[str, object] | None = None,
    max_iter: int = 3000,
    seed: int = 0,
    sigma: float | None = None,
) -> NonlinearFit:
    """Fit a curve with named parameters by nonlinear least squares, and return a `NonlinearFit`.

    `fit.plot()` draws the curve through the data, `fit.confint(method="profile")` gives intervals that allow for its
    curvature, and `fit.estimate("2*K")` estimates any function of the parameters.

    Args:
        formula: The response and its curve, as in "rate ~ Vm*conc/(K + conc)", or with one of R's self-starting curves,
            as in "y ~ SSlogis(x, Asym, xmid, scal)". `Vm[state]` has a value for each group. Without a response, as in
            "~ (rate - Vm*conc/(K + conc))/sqrt(conc)", the expression is itself the residual.
        data: As in `lm`.
        start: A dict of each parameter's starting value: a number, or for a parameter by group a list or a dict by
            level. Without it, every name that isn't a column is a parameter, and a start is searched for. Data larger
            than memory needs one.
        lower: Lower bounds, as a dict by parameter, a sequence in the order of the coefficients, or one number for all.
        upper: Upper bounds, in the same forms. Equal bounds hold a parameter fixed.
        weights: As in `lm`.
        offset: A known amount that is added to the curve, as an expression over the columns, an array or a Series.
        subset, missing, env: As in `lm`.
        max_iter: The most steps to try.
        seed: The seed of the search for a start.
        sigma: The standard deviation of a row of weight 1, if it is known; tests are then z and χ².
            `sigma=1.0, weights="1/err^2"` is SciPy's `curve_fit` with `sigma=err, absolute_sigma=True`.

    Example:
        >>> fit = ls.nls("rate ~ Vm*conc/(K + conc)", ls.dataset("Puromycin"), subset="state == 'treated'")
        >>> fit.coef.round(3).to_dict()
        {'Vm': 212.684, 'K': 0.064}
    """
    model = Nls(
        start=private_copy(start),
        lower=private_copy(lower),
        upper=private_copy(upper),
        max_iter=max_iter,
        seed=seed,
        sigma=sigma,
    )
    request = make_request(formula, data, weights, offset, subset, missing, None, env, needs_response=False)
    return new_fit(model.fit(request), NonlinearFit)
