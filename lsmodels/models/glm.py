"""Generalised linear models, logistic regression among them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lsmodels.common import Array, check_choice, check_count, listing
from lsmodels.design.build import FormulaDesign
from lsmodels.design.model_frame import DesignSpec
from lsmodels.design.request import PerRow, Request, make_request
from lsmodels.errors import ModelError
from lsmodels.fit.contract.error_models import FamilyErrors
from lsmodels.fit.contract.function import LinearFunction
from lsmodels.fit.contract.model import Model, private_copy
from lsmodels.fit.contract.steps import TableType
from lsmodels.fit.facade import Fit, new_fit, read_anova_type
from lsmodels.fit.hypotheses import read_kind
from lsmodels.inference.hypotheses import Test
from lsmodels.models.glm_refits import solve_family
from lsmodels.models.glm_response import check_response, ending_notes, scarce_information
from lsmodels.models.glm_result import GlmResult
from lsmodels.solvers.glm.families import Family
from lsmodels.storage.declaration import stored

Start = Mapping[str, float] | Sequence[float] | Array | None


class GlmFit(Fit, of=GlmResult):
    """A generalised linear model. Beside all that a `Fit` has: `family`, `link`, `dispersion`, `null_deviance`,
    `deviance_residuals`, `pearson_residuals`, `iterations`, and `method=` in `test`, `anova` and `drop1`."""

    _result: GlmResult

    @property
    def family(self) -> str:
        """The name of the family."""
        return self._result.family.name

    @property
    def link(self) -> str:
        """The name of the link."""
        return self._result.family.link.name

    @property
    def iterations(self) -> int:
        """The number of steps that the solver took."""
        return self._result.iterations

    @property
    def dispersion(self) -> float:
        """1 for binomial and poisson; otherwise Pearson's χ² over its degrees of freedom."""
        return self._result.dispersion

    @property
    def null_deviance(self) -> float:
        """The deviance with no more than the intercept and the offset."""
        return self._result.null_deviance

    @property
    def deviance_residuals(self) -> pd.Series:
        """The signed roots of each row's part of the deviance."""
        result = self._result
        return result.rows("deviance_residuals").per_row(result.by_row.deviance_residual, "deviance_residuals")

    @property
    def pearson_residuals(self) -> pd.Series:
        """Observed minus fitted, over the root of the variance function."""
        result = self._result
        return result.rows("pearson_residuals").per_row(result.by_row.pearson, "pearson_residuals")

    def test(self, *hypotheses: ArrayLike, kind: str | None = None, method: str = "wald") -> Test:
        """As `Fit.test`; `method` is "wald", "lr" (likelihood ratio) or "score"."""
        return self._result.test(hypotheses, kind, method)

    def anova(self, type: int | str = 1, *, kind: str | None = None, method: str | None = None) -> pd.DataFrame:
        """The analysis of deviance, with types as in `Fit.anova`; `method` is "lr" (the default), "score" or "wald"."""
        return self._result.term_table(read_anova_type(type), read_kind(kind), method)

    def drop1(self, *, kind: str | None = None, method: str | None = None) -> pd.DataFrame:
        """As `Fit.drop1`, with `method` as in `anova`."""
        return self._result.term_table(TableType.DROP1, read_kind(kind), method)


@stored("Glm", "family", "link", "firth", "start", "max_iter")
@dataclass(frozen=True, eq=False)
class Glm(Model[FormulaDesign, GlmResult]):
    family: str = "gaussian"
    link: str | None = None
    firth: bool = False
    start: Start = None
    max_iter: int = 200

    name: ClassVar[str] = "glm"
    takes_partitions: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_count("max_iter", self.max_iter)
        check_choice("firth", self.firth, (False, True))
        if not isinstance(self.family, str) or "(" in self.family:  # statsmodels' object, or R's call
            raise ModelError(
                f'a family and its link are given by name, as in family="binomial", link="probit", not {self.family!r}'
            )
        family = Family.named(self.family, self.link)
        if self.firth and not family.dispersion_known:
            raise ModelError(f"firth=True is for the binomial and poisson families, not {family.name}")

    def design_spec(self, request: Request) -> DesignSpec:
        distribution = Family.named(self.family, self.link).distribution
        return replace(super().design_spec(request), several_responses=distribution.is_proportion)

    def estimate(self, design: FormulaDesign) -> GlmResult:
        family, recipe = Family.named(self.family, self.link), design.recipe
        totals, notes = check_response(design, family)
        start = self._start(recipe.names)
        solved = solve_family(design, family, totals.nobs, start=start, firth=self.firth, max_iter=self.max_iter)
        notes += ending_notes(recipe, solved, family)
        if solved.converged and not self.firth:
            notes += scarce_information(totals, family, solved.solution, recipe.intercept)
        result = GlmResult(
            model=self,
            design=design,
            recipe=recipe,
            row_counts=replace(design.row_counts, nobs=totals.nobs),  # a row without trials doesn't count
            names=recipe.names,
            solution=solved.solution,
            function=LinearFunction(solved.centred, solved.shift),
            error_model=FamilyErrors(family),
            deviance=solved.deviance,
            converged=solved.converged,
            notes=tuple(notes),
            iterations=solved.iterations,
            firth=self.firth,
            max_iter=self.max_iter,
        )
        result.refits.remember(np.arange(recipe.width), solved)
        return result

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
    firth: bool = False,
    weights: PerRow = None,
    offset: PerRow = None,
    subset: PerRow = None,
    missing: str = "drop",
    contrasts: object = None,
    env: Mapping[str, object] | None = None,
    start: Start = None,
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
    model = Glm(family=family, link=link, firth=firth, start=private_copy(start), max_iter=max_iter)
    request = make_request(formula, data, weights, offset, subset, missing, contrasts, env)
    return new_fit(model.fit(request), GlmFit)


def logit(formula: str, data: object, **arguments: Any) -> GlmFit:
    """Logistic regression: `glm` with the binomial family, and any of its other arguments."""
    return glm(formula, data, "binomial", **arguments)
