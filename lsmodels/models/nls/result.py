"""The result of nonlinear least squares, and its fitted function."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lsmodels.common import Array, counted, lazy
from lsmodels.design.coding import CodedVariable, Term
from lsmodels.design.curve import FormulaCurve
from lsmodels.design.recipe import Recipe
from lsmodels.errors import FitError
from lsmodels.fit import diagnostics, nested_tests, plotting
from lsmodels.fit.contract.abilities import (
    Diagnostic,
    HasCovariance,
    HasDiagnostics,
    HasInfluence,
    HasLikelihood,
    HasNestedTests,
    HasNormalNoise,
    HasProfile,
    HasTermTests,
    NestedTable,
    RowColumns,
    normal_loglik,
    with_dispersion,
)
from lsmodels.fit.contract.function import FittedFunction
from lsmodels.fit.contract.layout import Layout
from lsmodels.fit.contract.model import Model
from lsmodels.fit.contract.outcomes import Outcomes
from lsmodels.fit.contract.result import Description, Plot, Result
from lsmodels.fit.effect_plot import effect
from lsmodels.fit.influence import least_squares_deletions, least_squares_influence
from lsmodels.fit.sandwiches import sandwiches
from lsmodels.formula.parser import parse_expression
from lsmodels.inference import curvature
from lsmodels.inference.covariance import Covariance, unit_moves
from lsmodels.inference.hypotheses import critical_value
from lsmodels.models import known_errors
from lsmodels.models.linear.result import is_linear_model
from lsmodels.models.nls import notes as nls_notes
from lsmodels.models.nls.profile import Profile
from lsmodels.notes import Note, warn
from lsmodels.solvers.nonlinear.curves import CurveProblem
from lsmodels.solvers.rows import Block
from lsmodels.solvers.sampling import systematic_sample
from lsmodels.solvers.solution import widen
from lsmodels.storage.declaration import stored

MOST_CURVATURE = 0.25  # by simulation, a 95% Wald interval misses over 7% of the time from about 0.4 on
MOST_JUDGED = 20  # parameters whose curvature is measured, at two evaluations of the model each
NOISELESS = 1e-10  # of the response: with less noise than this, a standard error is too short to measure a bend in
FIRST_PROFILE_STEP = 0.5  # of the way to the end of Wald's interval, so that the first refit starts near its solution


def has_response(recipe: Recipe) -> bool:
    """Return whether the left-hand side is data, unlike that of `~ expression` or `0 ~ expression`."""
    return bool(parse_expression(recipe.response.code).names())


def parameter_layout(curve: FormulaCurve, names: tuple[str, ...], kept: Array) -> Layout:
    """Return the layout in which each parameter is a term, which for one by group has a coefficient for each level."""
    terms = tuple(
        Term(p.name, (CodedVariable(p.name, ("",) * p.size),), p.start, p.start + p.size) for p in curve.parameters
    )
    return Layout(names, kept, terms)


def start_by_level(curve: FormulaCurve, theta: Array, recipe: Recipe) -> dict[str, float | dict[str, float]]:
    """Return estimates as `start=` takes them. They go by level, since other rows may lack some."""
    start: dict[str, float | dict[str, float]] = {}
    for parameter in curve.parameters:
        values = theta[parameter.start : parameter.start + parameter.size]
        levels = None if parameter.group is None else recipe.groups[parameter.group].levels
        start[parameter.name] = values[0] if levels is None else dict(zip(levels.labels, values, strict=True))
    return start


@stored("CurveFunction", "curve", "theta")
@dataclass(frozen=True, eq=False)
class CurveFunction(FittedFunction):
    curve: FormulaCurve
    theta: Array  # the value of every parameter, also of one that can't be identified

    def predictor(self, block: Block) -> Array:
        return self.curve.values(self.theta, block)

    def gradient(self, block: Block) -> Array:
        return self.curve.at(self.theta, block)[1]


@stored(
    "NonlinearFit",
    *("trace", "bounds", "stop_reason", "max_iter", "dependent"),
    cached=["bent"],
    renamed={"bent": "too_curved"},
)
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NonlinearResult(
    HasCovariance, HasLikelihood, HasNestedTests, HasProfile, HasNormalNoise, HasInfluence, HasDiagnostics
):
    function: CurveFunction
    trace: Array  # a row for the start and each step: the sum of squares, the trust radius and the parameters
    bounds: Array  # a lower and an upper row
    stop_reason: str
    max_iter: int  # for the refits of a profile
    dependent: tuple[int, ...] = ()  # the coefficients whose values depend on that of one that can't be identified

    refusals = {
        HasTermTests: "a nonlinear formula has no terms to add or drop; use test(), or ls.anova(smaller, larger)"
    }

    @property
    def iterations(self) -> int:
        return len(self.trace) - 1

    @property
    def has_response(self) -> bool:
        return self.recipe is not None and has_response(self.recipe)

    def _require_response(self, lacking: str, instead: str) -> None:
        if not self.has_response:
            raise FitError(
                f"the formula has no response, so there are no {lacking}; {instead}, or write the model as y ~ curve"
            )

    def outcomes(self, on_link: bool) -> Outcomes:
        self._require_response("means or effects", "use estimate() for a function of the parameters")
        return super().outcomes(on_link)

    @lazy
    def layout(self) -> Layout:
        return parameter_layout(self.function.curve, self.names, self.solution.kept)

    @lazy
    def entangled(self) -> Array:
        return np.isin(self.layout.columns, self.dependent)

    @property
    def model_for_refits(self) -> "Model[Any, Result]":
        """The model that starts from these estimates."""
        assert self.recipe is not None
        return self.model.changed({"start": start_by_level(self.function.curve, self.function.theta, self.recipe)})

    @lazy
    def too_curved(self) -> Array:
        """The coefficients within whose standard errors the model is too far from linear for Wald's tests."""
        solution, theta, (lower, upper) = self.solution, self.function.theta, self.bounds
        noise_norm = self.sigma * self.nobs**0.5 if solution.dispersion_known else solution.residual_norm
        has_noise = noise_norm > NOISELESS * solution.response_norm
        if self.design is None or not (self.converged and has_noise):
            return np.arange(0)
        judged = systematic_sample(self.rank, MOST_JUDGED)
        moves = widen(unit_moves(solution.factorisation, judged) * self.sigma, solution.kept, len(theta), 0.0).T
        within_bounds = (np.abs(moves) * curvature.STEP <= np.minimum(theta - lower, upper - theta)).all(axis=1)
        with np.errstate(all="ignore"):
            curvatures = curvature.curvatures(self.design, self.function.curve.values, theta, moves[within_bounds])
        columns: Array = solution.kept[judged[within_bounds][~(curvatures <= MOST_CURVATURE)]]
        return columns

    # The summary.

    @property
    def title(self) -> str:
        return "Nonlinear model"

    def describe(self) -> Description:
        state = "Converged" if self.converged else "Not converged"
        ending = f"{state} after {counted(self.iterations, 'iteration')}: {self.stop_reason}"
        return Description(footer=[*known_errors.noise_lines(self), ending])

    def statistics(self) -> dict[str, float]:
        return known_errors.statistics(self)

    @property
    def default_covariance_notes(self) -> tuple[Note, ...]:
        return known_errors.misfit_notes(self)

    @property
    def lazy_notes(self) -> tuple[Note, ...]:
        return tuple(nls_notes.of_curvature(self.names, self.too_curved))

    @property
    def plots(self) -> Sequence[Plot]:
        if not self.has_response:  # the fitted values are the residuals over again
            return (plotting.qq, plotting.histogram)
        return (effect, plotting.residuals, plotting.qq)

    # The abilities.

    @property
    def default_covariance(self) -> Covariance:
        return self.classical_covariance

    def covariance_choices(self) -> Mapping[str, Callable[..., HasCovariance]]:
        return sandwiches(self)

    @property
    def loglik(self) -> float:
        return normal_loglik(self)

    @property
    def parameter_count(self) -> float:
        return with_dispersion(self, self.rank)

    def noise_sd(self) -> float:
        self._require_response("new observations to predict or to draw", "resample its rows with ls.bootstrap")
        return self.sigma

    def influence(self) -> RowColumns:
        return least_squares_influence(self)

    def deletion_effects(self, columns: Array) -> RowColumns:
        return least_squares_deletions(self, columns, fixed_scale=self.solution.dispersion_known)

    def diagnostics(self) -> Sequence[Diagnostic]:
        if not self.has_response:  # the other tests regress on the expression or its slopes, which hold the errors
            return [diagnostics.shapiro_wilk(self), *known_errors.diagnostics(self)]
        return [*diagnostics.normal_error_tests(self), *known_errors.diagnostics(self)]

    def can_test_with(self, other: Result) -> bool:
        return isinstance(other, NonlinearResult) or is_linear_model(other)

    def nested_table(self, results: Sequence[Result], kind: str | None) -> NestedTable:
        return nested_tests.by_sums_of_squares(results, kind, "Extra sum of squares")

    def profile(self, columns: Array, level: float) -> Array:
        problem = CurveProblem(self.rows("a profile"), self.function.curve, *self.bounds)
        ends = np.full((len(columns), 2), np.nan)
        if not self.converged:
            warn([nls_notes.NO_PROFILE])
            return ends
        cutoff, errors = critical_value(level, self.dispersion_df), self.layout.widen(self.classical_covariance.errors)
        for row, column in enumerate(columns):
            if errors[column] > 0:
                profile = Profile(problem, self.solution, column, cutoff, self.max_iter)
                first_step = errors[column] * cutoff * FIRST_PROFILE_STEP
                with np.errstate(all="ignore"):
                    ends[row] = profile.end(-first_step), profile.end(first_step)
                if profile.better is not None:
                    warn([nls_notes.better_fit(self.names, column, profile.better)])
                    ends[row] = np.nan
        return ends
