"""Generalised linear models, logistic regression among them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from lsmodels.common import Array, check_choice, check_count, lazy, listing
from lsmodels.design.model_frame import DesignSpec
from lsmodels.design.request import PerRow, Request, make_request
from lsmodels.errors import FitError, ModelError
from lsmodels.inference.hypotheses import Test, critical, make_test
from lsmodels.models.glm_tests import NOT_FITTED, Comparison, Refits
from lsmodels.models.responses import check_response, ending_notes, over_responses, scarce_information
from lsmodels.models.shared import term_tests
from lsmodels.models.shared.fit import Fit, normal_loglik
from lsmodels.models.shared.model import Model, emit_warnings, own_copy
from lsmodels.models.shared.surface import GlmSurface
from lsmodels.report import numbers
from lsmodels.solvers.glm.families import Family
from lsmodels.solvers.glm.irls import GlmSolution, solve_glm
from lsmodels.solvers.linear.solve import solve_linear

_METHODS = {"lr": "likelihood-ratio", "score": "score", "wald": "Wald"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GlmFit(Fit):
    """A generalised linear model. Beside all that a `Fit` has: `family`, `link`, `dispersion`, `null_deviance`,
    `deviance_residuals`, `pearson_residuals`, `iterations`, and `method=` in `test`, `anova` and `drop1`."""

    _model: "Glm"
    _surface: GlmSurface
    _deviance: float
    iterations: int

    _SAVED: ClassVar[tuple[str, ...]] = (*Fit._SAVED, "null_deviance", "_loglik_sums")

    @property
    def family(self) -> str:
        return self._surface.family.name

    @property
    def link(self) -> str:
        return self._surface.family.link

    @property
    def dispersion(self) -> float:
        """1 for binomial and poisson; otherwise Pearson's χ² over its degrees of freedom."""
        return float(self._solution.dispersion)

    @property
    def deviance(self) -> float:
        return self._deviance

    @lazy
    def null_deviance(self) -> float:
        """The deviance with no more than the intercept and the offset."""
        null = self._refits.on_columns(np.arange(int(self._intercept)))
        return math.nan if null is None else null.deviance  # there is none under the inverse link with no intercept

    @property
    def deviance_residuals(self) -> pd.Series:
        """The signed roots of each row's part of the deviance."""
        return self._rows("deviance_residuals").per_row(self._surface.deviance_residual, "deviance_residuals")

    @property
    def pearson_residuals(self) -> pd.Series:
        """Observed minus fitted, over the root of the variance function."""
        return self._rows("pearson_residuals").per_row(self._surface.pearson, "pearson_residuals")

    @lazy
    def _loglik_sums(self) -> Array:
        return over_responses(self._rows("loglik"), self._surface.family.loglik_sums)

    @property
    def loglik(self) -> float:
        family = self._surface.family
        if family.name != family.base:
            raise FitError(
                f"the {family.name} family has no likelihood, and so no loglik, aic or bic; compare fits by ls.anova "
                "or ls.cross_validate"
            )
        if family.name == "gaussian":
            return normal_loglik(self.deviance, self.nobs, self._row_counts.log_weights)
        return family.loglik(self._loglik_sums, self.deviance)

    @lazy
    def _refits(self) -> Refits:
        return Refits(self._rows("this test"), self._surface.family, partial(self._model.solve, nobs=self.nobs))

    def _method(self, method: str | None) -> str:
        """Tests by the likelihood know nothing of a chosen covariance, or of Firth's adjustment."""
        check_choice("method", method, (None, *_METHODS))
        if self._chosen is None and not self._model.firth:
            return method or "lr"
        if method not in (None, "wald"):
            raise FitError('with firth=True, or after with_vcov, the likelihood gives no valid test; use method="wald"')
        return "wald"

    def test(self, *hypotheses: Any, kind: str | None = None, method: str = "wald") -> Test:
        """As `Fit.test`; `method` is "wald", "lr" (likelihood ratio) or "score"."""
        if self._method(method) == "wald":
            return super().test(*hypotheses, kind=kind)
        rows, values, label = term_tests.read_hypotheses(self, hypotheses)
        rise = self._refits.restrict(self._solution, self.deviance, rows, values, by_score=method == "score")
        test = term_tests.scaled_test(self, rise, len(rows), term_tests.test_kind(kind), label)
        return replace(test, notes=self._doubts(test.df))

    def anova(self, type: int = 1, *, kind: str | None = None, method: str | None = None) -> pd.DataFrame:
        """The analysis of deviance, with types as in `Fit.anova`; `method` is "lr" (the default), "score" or "wald"."""
        return self._deviance_table(term_tests.anova_steps(self._terms, type), term_tests.test_kind(kind), method)

    def drop1(self, *, kind: str | None = None, method: str | None = None) -> pd.DataFrame:
        """As `Fit.drop1`, with `method` as in `anova`."""
        return self._deviance_table(term_tests.drop1_steps(self._terms), term_tests.test_kind(kind), method)

    def _deviance_table(self, steps: term_tests.Steps, kind: str | None, method: str | None) -> pd.DataFrame:
        if (method := self._method(method)) == "wald":
            return term_tests.wald_table(self, steps, kind)
        # As in R, the F test of drop1 alone takes its dispersion from the deviance rather than from Pearson's χ².
        by_deviance = steps.type == 0 and (kind == "F" or (kind is None and not self._solution.dispersion_known))
        scale = np.float64(self.deviance / max(self.df_residual, 1) if by_deviance else self.dispersion)
        df_residual = self.df_residual if by_deviance else self._test_df
        found = [
            self._refits.compare(step, len(self._narrow(step.term.columns)), by_score=method == "score")
            for step in steps.steps
        ]
        tests = [make_test(row.statistic / scale, row.df, df_residual, kind) for row in found]
        lost = [label for label, row in zip(steps.labels, found, strict=True) if math.isnan(row.deviance)]
        notes = [f"There is no test of {listing(lost)}, for want of a model to compare: {NOT_FITTED}."] if lost else []
        first = {0: ["<none>"], 1: ["NULL"]}.get(steps.type, [])
        if first:
            found.insert(0, Comparison(math.nan, 0.0, self.nobs - self._intercept, self.null_deviance, math.nan))
        columns: dict[str, Any] = dict(zip(Comparison._fields, np.reshape(found, (-1, 5)).T, strict=True))
        del columns["statistic"]
        if steps.type == 1:
            columns["deviance"][0] = math.nan
        else:
            del columns["df_residual"], columns["residual_deviance"]
        if steps.type == 0:
            columns["deviance"] = deviance = self.deviance + columns["deviance"]
            if not self.family.startswith("quasi"):
                scaled = self.nobs * np.log(deviance) if self.family == "gaussian" else deviance / self.dispersion
                columns["aic"] = self.aic + scaled - scaled[0] - 2 * np.nan_to_num(columns["df"])
        columns |= term_tests.test_columns(tests, len(first))
        title = f"Analysis of deviance. {steps.title}: {_METHODS[method]} tests"
        return term_tests.term_table(self, steps, columns, first + steps.labels, title, notes)

    def _nested_table(self, fits: Sequence[Any], kind: str | None) -> tuple[dict[str, Any], str]:
        if any(fit._method(None) == "wald" for fit in fits):
            return term_tests.nested_wald(fits, kind)
        return term_tests.nested_deviances(fits, kind, ("residual_deviance", "deviance")), "Analysis of deviance"

    def _comparable(self, other: Any) -> bool:
        return isinstance(other, GlmFit) and other._surface.family == self._surface.family

    def _profile(self, columns: Array, level: float) -> Array:
        if self._model.firth:
            raise FitError('the plain likelihood has no profile around a Firth estimate; use method="wald"')
        self._rows("a profile")
        cutoff, ends = critical(level, math.inf), np.full((len(columns), 2), np.nan)
        spans = self._wide(np.minimum(self._classical.errors * cutoff, 10 * self._ranges))
        for row, column in enumerate(columns):
            if not np.isnan(spans[column]):
                ends[row] = self._refits.profile(self._solution, self.deviance, column, spans[column], cutoff)
        return ends

    @property
    def _ranges(self) -> Array:
        """A bound on the first step of a profile; under separation the standard errors are no guide."""
        return (
            np.full(self.rank, np.inf)
            if self.converged
            else np.abs(self._solution.coef[self._solution.kept]) / 20 + 0.01
        )

    def _noise(self) -> float:
        if self.family != "gaussian":
            raise FitError(
                f"a new {self.family} observation is not normal about its mean, so there is no prediction interval of "
                'this form; use interval="confidence" for the mean'
            )
        return self.sigma

    @property
    def _title(self) -> str:
        return (
            "Logistic regression" if (self.family, self.link) == ("binomial", "logit") else "Generalised linear model"
        )

    @property
    def _residual_caption(self) -> str:
        return "Deviance residuals"

    @property
    def _panels(self) -> tuple[str, ...]:
        return ("binned", "calibration", "leverage") if self._surface.family.base == "binomial" else super()._panels

    def _header(self) -> list[str]:
        return [f"Family: {self.family}, link: {self.link}" + ", with Firth's bias reduction" * self._model.firth]

    def _footer(self) -> list[str]:
        return [
            (
                f"Dispersion: {numbers.number(self.dispersion)} "
                f"({'fixed' if self._solution.dispersion_known else 'estimated'})"
            ),
            (
                f"Null deviance: {numbers.number(self.null_deviance, 5)} on "
                f"{self.nobs - self._intercept} degrees of freedom"
            ),
            f"Residual deviance: {numbers.number(self.deviance, 5)} on {self.df_residual} degrees of freedom",
            *([] if self.family.startswith("quasi") else [f"AIC: {numbers.number(self.aic, 5)}"]),
        ]

    def _statistics(self) -> dict[str, float]:
        return {
            "null_deviance": self.null_deviance,
            "df_null": self.nobs - self._intercept,
            "dispersion": self.dispersion,
        }


@dataclass(frozen=True, eq=False)
class Glm(Model):
    family: str = "gaussian"
    link: str | None = None
    firth: bool = False
    start: Any = None
    max_iter: int = 200

    name: ClassVar[str] = "glm"
    partitions: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_count("max_iter", self.max_iter)
        check_choice("firth", self.firth, (False, True))
        if self.firth and not self.distribution.dispersion_known:
            raise ModelError(f"firth=True is for the binomial and poisson families, not {self.distribution.name}")
        Family.named(self.family, self.link)

    @property
    def distribution(self) -> Family:
        return Family.named(self.family, self.link)

    def design_spec(self, request: Request) -> DesignSpec:
        return replace(super().design_spec(request), several_responses=self.distribution.base == "binomial")

    def solve(self, rows: Any, nobs: int, start: Array | None = None) -> GlmSolution:
        family = self.distribution
        if family == Family("gaussian", "identity"):
            found = solve_linear(rows, nobs)
            centred = found.centred + found.origin * (np.arange(len(found.centred)) == 0)
            return GlmSolution(found.solution, found.shift, centred, found.solution.residual_norm**2, 1)
        return solve_glm(rows, family, nobs, start=start, firth=self.firth, max_iter=self.max_iter)

    def estimate(self, design: Any) -> GlmFit:
        names = design.recipe.names
        responses, notes = check_response(design, self.distribution)
        nobs = responses.nobs
        found = self.solve(design, nobs, self._start(names))
        notes += ending_notes(design.recipe, found, self.distribution)
        if found.converged and not self.firth:
            notes += scarce_information(responses, self.distribution, found.solution, design.recipe.intercept)
        fit = GlmFit._of(
            self,
            design,
            found.solution,
            GlmSurface(found.centred, found.shift, 0.0, self.distribution),
            _notes=tuple(notes),
            _deviance=found.deviance,
            iterations=found.iterations,
            converged=found.converged,
        )
        fit = fit if nobs == fit.nobs else replace(fit, _row_counts=replace(design.row_counts, nobs=nobs))
        fit._refits.known[np.arange(len(names), dtype=np.intp).tobytes()] = found if found.deviance_is_least else None
        return fit

    def _start(self, names: tuple[str, ...]) -> Array | None:
        if self.start is None:
            return None
        given = [self.start.get(name, 0.0) for name in names] if hasattr(self.start, "get") else self.start
        if np.shape(given) != (len(names),):
            raise ModelError(f"start needs a number for each coefficient, or a dict by name: {listing(names)}")
        return np.nan_to_num(np.array(given, dtype=float))


def glm(
    formula: str,
    data: Any,
    family: str = "gaussian",
    *,
    link: str | None = None,
    firth: bool = False,
    weights: PerRow = None,
    offset: PerRow = None,
    subset: PerRow = None,
    missing: str = "drop",
    contrasts: Any = None,
    env: Mapping[str, Any] | None = None,
    start: Any = None,
    max_iter: int = 200,
) -> GlmFit:
    """Fit a generalised linear model by maximum likelihood. Arguments not listed here are as in `lm`.

    Args:
        family: "gaussian", "binomial", "poisson", "gamma", "inverse_gaussian", "quasibinomial" or "quasipoisson".
            A binomial response is 0/1, boolean, text or a factor with two levels, `cbind(successes, failures)`, or
            a proportion with the trials as `weights`.
        link: "identity", "log", "logit", "probit", "cloglog", "cauchit", "sqrt", "inverse" or "1/mu^2", as the family
            allows; by default the canonical one.
        firth: Reduce the bias by Firth's method, which also keeps the estimates finite under separation.
        start: Coefficients to start from, in order or as a dict by name.
        max_iter: The most iterations of IRLS.
    """
    model = Glm(family, link, firth, own_copy(start), max_iter)
    return emit_warnings(model.fit(make_request(formula, data, weights, offset, subset, missing, contrasts, env)))


def logit(formula: str, data: Any, **arguments: Any) -> GlmFit:
    """Logistic regression: `glm` with the binomial family, and any of its other arguments."""
    return glm(formula, data, "binomial", **arguments)
