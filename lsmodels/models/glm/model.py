"""Generalised linear models, logistic regression among them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lsmodels.common import Array, check_choice, check_count, lazy, listing
from lsmodels.design.absorbed import absorbing_spec
from lsmodels.design.build import FormulaDesign
from lsmodels.design.model_frame import DesignSpec
from lsmodels.design.recipe import Recipe
from lsmodels.design.request import PerRow, Request, make_request
from lsmodels.errors import FitError, ModelError
from lsmodels.fit.contract.error_models import FamilyErrors
from lsmodels.fit.contract.function import LinearFunction
from lsmodels.fit.contract.model import Model, private_copy
from lsmodels.fit.contract.steps import TableType
from lsmodels.fit.facade import new_fit, read_anova_type
from lsmodels.fit.hypotheses import read_kind
from lsmodels.inference.hypotheses import Test
from lsmodels.models.absorbed.absorber import require_one_factor
from lsmodels.models.constrained.members import ConstraintMembers
from lsmodels.models.constrained.reading import ConstraintTexts, as_texts, read_constraints
from lsmodels.models.glm.absorbed import AbsorbedOptions, fit_absorbed_glm
from lsmodels.models.glm.absorbed_result import AbsorbedGlmResult, AbsorbedNegativeBinomialResult
from lsmodels.models.glm.constrained import ConstrainedGlmResult, ConstrainedNegativeBinomialResult, fit_family
from lsmodels.models.glm.family_fit import FamilyFit
from lsmodels.models.glm.response import ResponseTotals, check_response, ending_notes, scarce_information
from lsmodels.models.glm.result import GlmResult
from lsmodels.models.glm.theta import NegativeBinomialResult, theta_notes
from lsmodels.notes import Note
from lsmodels.solvers.constrained.glm import FamilySolution, solve_constrained_glm
from lsmodels.solvers.glm.families import FAMILY_OF_OPTION, Family, family_name
from lsmodels.storage.declaration import stored

Start = Mapping[str, float] | Sequence[float] | Array | None


class GlmFit(FamilyFit, of=(GlmResult, NegativeBinomialResult)):
    """A generalised linear model, from `glm` or `logit`. It has all that a `Fit` has.

    Its summary has a Wald test of each coefficient on the scale of the link, the dispersion (or a negative binomial's
    θ), the null and residual deviances, and the AIC. `plot()` draws "residuals", "qq", "scale_location" and "leverage".
    For a binomial response it draws "binned" residuals, "calibration" and "leverage" instead, and there is also "roc".
    """

    _result: GlmResult

    @property
    def family(self) -> str:
        """The name of the response's distribution, such as "binomial"."""
        return self._result.family.name

    @property
    def link(self) -> str:
        """The name of the link function, such as "logit"."""
        return self._result.family.link.name

    @property
    def iterations(self) -> int:
        """The number of steps that the solver took."""
        return self._result.iterations

    @property
    def dispersion(self) -> float:
        """The multiplier of the variance function.

        It is 1 for the binomial, Poisson and negative binomial, and otherwise Pearson's χ² over its degrees of freedom.
        """
        return self._result.dispersion

    @property
    def theta(self) -> float:
        """The θ in a negative binomial's variance μ + μ²/θ; infinite if the counts are not overdispersed."""
        return self._negative_binomial.theta

    @property
    def theta_se(self) -> float:
        """The standard error of `theta`; NaN if that was given, or is infinite."""
        error = self._negative_binomial.theta_se
        return math.nan if error is None else error

    @property
    def _negative_binomial(self) -> NegativeBinomialResult:
        if not isinstance(self._result, NegativeBinomialResult):
            raise FitError(f'the {self.family} family has no theta; use family="negative_binomial"')
        return self._result

    @property
    def null_deviance(self) -> float:
        """The deviance of the model that has only the intercept and the offset."""
        return self._result.null_deviance

    def test(self, *hypotheses: ArrayLike, kind: str | None = None, method: str = "wald") -> Test:
        """Test hypotheses about the coefficients jointly, and return a `Test`.

        Args:
            hypotheses: Equations such as "a = b", the names of terms, or a matrix with a row for each combination of
                the coefficients that should be zero.
            kind: "F" or "chisq". The default is F where the dispersion is estimated.
            method: "wald" (the default), "lr" (likelihood ratio) or "score".
        """
        return self._result.test(hypotheses, kind, method)

    def anova(self, type: int | str = 1, *, kind: str | None = None, method: str | None = None) -> pd.DataFrame:
        """The analysis of deviance: a table with a test for each term.

        Args:
            type: 1 tests each term after those before it, 2 after all that don't contain it, and 3 after all others.
            kind: "F" or "chisq". The default is F where the dispersion is estimated.
            method: "lr" (likelihood ratio), "score" or "wald". The default is "lr", or "wald" after `with_vcov` or with
                `firth=True`.
        """
        return self._result.term_table(read_anova_type(type), read_kind(kind), method)

    def drop1(self, *, kind: str | None = None, method: str | None = None) -> pd.DataFrame:
        """A table that tests dropping each term that no interaction contains.

        Args:
            kind: "F" or "chisq". The default is F where the dispersion is estimated.
            method: "lr" (likelihood ratio), "score" or "wald". The default is "lr", or "wald" after `with_vcov` or with
                `firth=True`.
        """
        return self._result.term_table(TableType.DROP1, read_kind(kind), method)


class AbsorbedGlmFit(GlmFit, of=(AbsorbedGlmResult, AbsorbedNegativeBinomialResult)):
    """A generalised linear model with absorbed fixed effects, from `glm` with a formula such as "y ~ x | firm".

    It has all that a `GlmFit` has, with the same plots. Its summary also counts the absorbed levels. Its deviances,
    degrees of freedom and likelihood are those of the model with a dummy for each level.
    """

    _result: AbsorbedGlmResult

    @property
    def within_r_squared(self) -> float:
        """The share that the predictors explain of the deviance that the absorbed effects leave."""
        return self._result.within_r_squared

    def absorbed_effects(self) -> dict[str, pd.Series]:
        """Each level's effect on the link's scale, in a dict with a Series for each factor. Some may be infinite."""
        return self._result.absorbed_effects()


class ConstrainedGlmFit(ConstraintMembers, GlmFit, of=(ConstrainedGlmResult, ConstrainedNegativeBinomialResult)):
    """A generalised linear model under linear constraints, from `glm` with `constraints=`.

    It has all that a `GlmFit` has, with the same plots. Its summary also shows which constraints bind, and tests the
    equalities. Its `rank` counts the coefficients that the constraints leave free.
    """

    _result: ConstrainedGlmResult


@stored("Glm", "family", "link", "firth", "start", "max_iter", "theta", "power", "variance", "constraints")
@dataclass(frozen=True, eq=False)
class Glm(Model[FormulaDesign, GlmResult]):
    family: str = "gaussian"
    link: str | None = None
    firth: bool = False
    start: Start = None
    max_iter: int = 200
    theta: float | None = None
    power: float | None = None
    variance: str | None = None
    constraints: ConstraintTexts = None

    name: ClassVar[str] = "glm"
    takes_partitions: ClassVar[bool] = True
    most_parts: ClassVar[int] = 2
    takes_absorbed_effects: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_count("max_iter", self.max_iter)
        check_choice("firth", self.firth, (False, True))
        if not isinstance(self.family, str) or "(" in self.family:  # statsmodels' object, or R's call
            raise ModelError(
                f'a family and its link are given by name, as in family="binomial", link="probit", not {self.family!r}'
            )
        family = self._family
        if self.firth and not family.dispersion_known:
            raise ModelError(f"firth=True is for binomial, poisson and negative binomial responses, not {family.name}")
        if self.firth and self._estimates_theta:
            raise ModelError("firth=True needs theta=; the fit without firth estimates it, even under separation")
        object.__setattr__(self, "constraints", as_texts(self.constraints))
        if self.firth and self.constraints:
            raise ModelError(
                "Firth's method doesn't take constraints; omit firth=True, since bounds also keep estimates finite, or "
                "write the equalities into the formula, as I(a + b) for a = b"
            )

    @lazy
    def _family(self) -> Family:
        return Family.named(self.family, self.link, theta=self.theta, power=self.power, variance=self.variance)

    @property
    def _estimates_theta(self) -> bool:
        return self.theta is None and self._family.theta is not None

    @property
    def sparse_factorisations(self) -> int:
        """One for each step, with a few for the start and the aliasing. Least squares takes no steps."""
        return 2 if (self._family.name, self._family.link.name) == ("gaussian", "identity") else 12

    def changed(self, arguments: Mapping[str, object]) -> Self:
        """Return the model with other options. A new family leaves behind those of the old one."""
        family = arguments.get("family")
        if not isinstance(family, str) or "(" in family:
            return super().changed(arguments)
        outdated = {option: None for option, owner in FAMILY_OF_OPTION.items() if owner != family_name(family)}
        return super().changed({**outdated, **arguments})

    def design_spec(self, request: Request) -> DesignSpec:
        spec = super().design_spec(request)
        if spec.main_part.later_parts:
            predictors, absorbed = spec.main_part.parts
            spec = absorbing_spec([predictors], absorbed)
            if spec.groups and self.firth:
                raise ModelError(
                    "Firth's method needs the leverage of every row at each step, which absorbed effects make too "
                    "slow; write the factors as factor(g) before the '|', or omit firth=True"
                )
            if not request.in_memory:
                require_one_factor(len(spec.groups))
        return replace(spec, several_responses=self._family.distribution.is_proportion)

    def estimate(self, design: FormulaDesign) -> GlmResult:
        family, recipe = self._family, design.recipe
        totals, notes = check_response(design, family)
        start = self._start(recipe.names)
        constraints = read_constraints(self.constraints, design) if self.constraints else None
        if recipe.absorbs:
            options = AbsorbedOptions(family, self._estimates_theta, start, self.max_iter)
            return fit_absorbed_glm(self._with_start_by_name(recipe.names), design, totals, options)
        fit_rows = partial(fit_family, family, self._estimates_theta, totals.nobs, self.firth, self.max_iter)
        make_result: Callable[..., GlmResult] = GlmResult if family.theta is None else NegativeBinomialResult
        if constraints is None:
            fit = fit_rows(design, start)
        else:
            fit, active = solve_constrained_glm(design, family, constraints, fit_rows, recipe.names, start)
            result_type = ConstrainedGlmResult if family.theta is None else ConstrainedNegativeBinomialResult
            make_result = partial(result_type, active=active)
        if self._estimates_theta:
            make_result = partial(make_result, theta_se=fit.theta_se)
        solved = fit.solved
        result = make_result(
            model=self._with_start_by_name(recipe.names),
            design=design,
            recipe=recipe,
            row_counts=replace(design.row_counts, nobs=totals.nobs),  # a row without trials doesn't count
            names=recipe.names,
            solution=solved.solution,
            function=LinearFunction(solved.centred, solved.shift),
            error_model=FamilyErrors(fit.family),
            deviance=solved.deviance,
            converged=solved.converged,
            notes=(*notes, *self._notes(recipe, totals, fit)),
            iterations=solved.iterations,
            firth=self.firth,
            max_iter=self.max_iter,
            deviance_is_true=not solved.rows_without_deviance,
        )
        result.refits.remember(np.arange(recipe.width), solved)
        return result

    def _notes(self, recipe: Recipe, totals: ResponseTotals, fit: FamilySolution) -> list[Note]:
        """Return what must be said of where the solver ended, and of how much the data tells."""
        family, solved = fit.family, fit.solved
        rank = totals.nobs - round(solved.solution.df_residual)
        firth = "theta= and firth=True" if self._estimates_theta else "firth=True"
        notes = ending_notes(recipe, solved, family, "bounds in constraints=" if self.constraints else firth)
        if solved.converged and not self.firth:
            remedy = "ls.bootstrap" if self._estimates_theta or self.constraints else None
            of_free = replace(solved.solution, kept=np.arange(rank))  # only the slopes that are free need events
            notes += scarce_information(totals, family, of_free, recipe.intercept, remedy)
        if self._estimates_theta and solved.deviance_is_least:
            notes += theta_notes(family, totals, rank)
        return notes

    def _with_start_by_name(self, names: tuple[str, ...]) -> Self:
        """Return the model with a start that also serves a fit of other terms, as a list would not."""
        if self.start is None or isinstance(self.start, Mapping):
            return self
        return replace(self, start=dict(zip(names, map(float, np.array(self.start, dtype=float)), strict=True)))

    def _start(self, names: tuple[str, ...]) -> Array | None:
        if self.start is None:
            return None
        values = [self.start.get(name, 0.0) for name in names] if isinstance(self.start, Mapping) else self.start
        if np.shape(values) != (len(names),):
            raise ModelError(f"start needs a number for each coefficient, or a dict by name: {listing(names)}")
        start: Array = np.nan_to_num(np.array(values, dtype=float))
        return start


def glm(
    formula: str,
    data: object,
    family: str = "gaussian",
    *,
    link: str | None = None,
    theta: float | None = None,
    power: float | None = None,
    variance: str | None = None,
    firth: bool = False,
    weights: PerRow = None,
    offset: PerRow = None,
    subset: PerRow = None,
    missing: str = "drop",
    contrasts: object = None,
    env: Mapping[str, object] | None = None,
    start: Start = None,
    max_iter: int = 200,
    constraints: ConstraintTexts = None,
) -> GlmFit:
    """Fit a generalised linear model by maximum likelihood, and return a `GlmFit`.

    Use it for a response that is binary, a count or a skewed positive amount. The coefficients are on the scale of the
    link, and `fit.tidy(exponentiate=True)` turns them into odds ratios or rate ratios. `fit.predict(newdata)` gives
    means, and `fit.drop1()` tests each term. The fit warns of separation, and its summary notes overdispersion.

    Args:
        formula: The model in R's syntax, as in "y ~ x + factor(g)". Factors after a bar, as in "y ~ x | firm + year",
            are absorbed as fixed effects, and give an `AbsorbedGlmFit`.
        data: As in `lm`.
        family: The distribution of the response: "gaussian", "binomial", "poisson", "gamma", "inverse_gaussian",
            "negative_binomial", "tweedie", "quasibinomial", "quasipoisson" or "quasi". A binomial response is 0/1,
            boolean, text or a factor with two levels (the second is the success), `cbind(successes, failures)`, or a
            proportion with the trials as `weights`.
        link: "identity", "log", "logit", "probit", "cloglog", "cauchit", "sqrt", "inverse" or "1/mu^2", as the family
            allows; for "tweedie" and "quasi" also any power, such as "mu^(1/3)". The default is the canonical one, but
            "log" for the negative binomial and "tweedie", and "identity" for "quasi".
        theta: The θ in the negative binomial's variance μ + μ²/θ. By default it is estimated by maximum likelihood.
        power: The p in the tweedie family's variance φ·μᵖ. Between 1 and 2 it suits amounts with exact zeros.
        variance: For the quasi family: "constant" (the default), "mu(1-mu)", "mu", "mu^2" or "mu^3".
        firth: Whether to reduce the bias by Firth's method, which also keeps the estimates finite under separation.
        weights: Prior weights, as an expression over the columns, an array or a Series. For a proportion they are the
            numbers of trials; otherwise each multiplies its row's part of the deviance.
        offset, subset, missing, contrasts, env: As in `lm`.
        start: Coefficients to start from, in order or as a dict by name. By default a start is found from the data.
        max_iter: The most iterations to take.
        constraints: Linear equalities and inequalities that the coefficients must obey, as one string or a list, such
            as `["a = b", "0 <= a <= 1"]`. They give a `ConstrainedGlmFit`.

    Example:
        >>> fit = ls.glm("breaks ~ wool + tension", ls.dataset("warpbreaks"), "poisson")
        >>> fit.coef.round(3).to_dict()
        {'(Intercept)': 3.692, 'woolB': -0.206, 'tensionM': -0.321, 'tensionH': -0.518}
    """
    model = Glm(family, link, firth, private_copy(start), max_iter, theta, power, variance, constraints)
    request = make_request(formula, data, weights, offset, subset, missing, contrasts, env)
    return new_fit(model.fit(request), GlmFit)


def logit(
    formula: str,
    data: object,
    *,
    link: str | None = None,
    firth: bool = False,
    weights: PerRow = None,
    offset: PerRow = None,
    subset: PerRow = None,
    missing: str = "drop",
    contrasts: object = None,
    env: Mapping[str, object] | None = None,
    start: Start = None,
    max_iter: int = 200,
    constraints: ConstraintTexts = None,
    **arguments: Any,
) -> GlmFit:
    """Fit a logistic regression, the model for a yes-or-no response, and return a `GlmFit`.

    This is `glm` with the binomial family. The response may be:

    - 0 and 1, or False and True;
    - text or a factor with two levels, of which the second is the success (for text, in alphabetical order);
    - a condition, as in "I(weight < 2500) ~ age";
    - counts, as in "cbind(successes, failures) ~ dose";
    - a proportion, with the numbers of trials as `weights`.

    The coefficients are log-odds. Print `fit.summary()` to see them with their tests. Then
    `fit.tidy(exponentiate=True)` gives odds ratios with intervals, `fit.predict(newdata)` probabilities,
    `fit.marginal_effects()` the average change in probability, and `fit.drop1()` a likelihood-ratio test of each term.
    `fit.plot()` checks the fit, and `fit.plot("roc")` draws the ROC curve.

    If the predictors separate the successes from the failures, some estimates are infinite and you get a
    `SeparationWarning`; `firth=True` then gives finite ones. For more than two classes use `multinom` or `polr`, and
    for random effects `glmer`.

    Args:
        formula, data: As in `glm`.
        link: "logit" (the default), "probit", "cloglog", "cauchit", "log" (for risk ratios) or "identity" (for risk
            differences).
        firth: As in `glm`.
        weights: The number of trials behind each proportion, or of cases that each row stands for. Give an expression
            over the columns, an array or a Series.
        offset, subset, missing, contrasts, env: As in `lm`.
        start, max_iter, constraints: As in `glm`.
        arguments: The options that `glm` has for other families (`theta`, `power` and `variance`) may be passed as
            None, so that one dict of options can serve both functions.

    Example:
        >>> fit = ls.logit("am ~ wt", ls.dataset("mtcars"))
        >>> odds_ratios = fit.tidy(exponentiate=True).set_index("term")
        >>> odds_ratios.loc["wt", ["estimate", "lower", "upper"]].round(3).to_dict()
        {'estimate': 0.018, 'lower': 0.001, 'upper': 0.299}
        >>> fit.predict({"wt": [2.5, 3.5]}).round(2).tolist()
        [0.88, 0.11]
    """
    return glm(
        formula,
        data,
        "binomial",
        link=link,
        firth=firth,
        weights=weights,
        offset=offset,
        subset=subset,
        missing=missing,
        contrasts=contrasts,
        env=env,
        start=start,
        max_iter=max_iter,
        constraints=constraints,
        **arguments,
    )
