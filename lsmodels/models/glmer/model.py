"""Generalised linear mixed models, with lme4's formulas."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from lsmodels.common import check_count
from lsmodels.design.in_memory import FrameDesign
from lsmodels.design.model_frame import DesignSpec
from lsmodels.design.request import PerRow, Request, make_request
from lsmodels.errors import ModelError
from lsmodels.fit.contract.error_models import FamilyErrors
from lsmodels.fit.contract.model import Model, require_dense
from lsmodels.fit.facade import new_fit
from lsmodels.models.glm.response import check_response, scarce_information
from lsmodels.models.glmer.fit import GlmerFit
from lsmodels.models.glmer.notes import FitReview, fractions_note
from lsmodels.models.glmer.problem import GlmerProblem
from lsmodels.models.glmer.result import GlmerResult
from lsmodels.models.lmer.problem import later_levels, mixed_design_spec
from lsmodels.solvers.glm.families import Family, family_name
from lsmodels.solvers.glm.links import Log
from lsmodels.storage.declaration import stored

FAMILIES = ("binomial", "poisson", "negative_binomial")
MOST_NODES = 100  # as in lme4; the weights of further nodes would be too small to count


@stored("Glmer", "family", "link", "nagq", "theta")
@dataclass(frozen=True, eq=False)
class Glmer(Model[FrameDesign, GlmerResult]):
    family: str
    link: str | None = None
    nagq: int = 1
    theta: float | None = None

    name: ClassVar[str] = "glmer"
    takes_random_effects: ClassVar[bool] = True

    def __post_init__(self) -> None:
        family = self._family()
        if self.nagq == 0:
            raise ModelError("lme4's nAGQ=0 is a quicker and rougher fit, which isn't needed here; leave nagq at 1")
        check_count("nagq", self.nagq)
        if self.nagq > MOST_NODES:
            raise ModelError(f"nagq can be at most {MOST_NODES}, and 25 is nearly always enough")
        if self.nagq > 1 and family.traits.edge:
            raise ModelError(
                f"quadrature would reach effects at which the {family.link.name} link gives no possible mean; use "
                f"nagq=1, or the {family.distribution.link_without_edge.name} link"
            )

    def _family(self) -> Family:
        """Return the family, with an infinite θ if that is to be estimated."""
        if not isinstance(self.family, str) or "(" in self.family:  # statsmodels' object, or R's call
            raise ModelError(
                f'a family and its link are given by name, as in family="binomial", link="probit", not {self.family!r}'
            )
        name = family_name(self.family)
        if name not in FAMILIES:
            advice = "a normal response, or the logarithm of a positive one, is for ls.lmer"
            if name.startswith("quasi"):
                advice = "for overdispersion use the negative binomial, or add an effect for each row, as (1 | row)"
            raise ModelError(f'ls.glmer takes "binomial", "poisson" or "negative_binomial", not {name}; {advice}')
        family = Family.named(name, self.link, theta=self.theta)
        if family.theta is not None and family.link != Log():
            raise ModelError(f"a negative binomial mixed model has the log link only, not {family.link.name}")
        return family

    def design_spec(self, request: Request) -> DesignSpec:
        spec = mixed_design_spec(self.terms(request), "ls.glm")
        return replace(spec, several_responses=self._family().distribution.is_proportion)

    def largest_order(self, design: FrameDesign) -> int:
        return later_levels(design.recipe)

    def estimate(self, design: FrameDesign) -> GlmerResult:
        require_dense(design, self.name)
        assert design.request is not None
        family, recipe = self._family(), design.recipe
        estimates_theta = family.theta is not None and self.theta is None
        totals, _ = check_response(design, family)  # its note would advise a quasi family
        problem = GlmerProblem(design, self.terms(design.request), family, estimates_theta, self.nagq)
        solved = problem.solve()
        point, solution, review = solved.minimum.point, solved.solution(), FitReview(problem, solved)

        theta_se = None
        if estimates_theta:  # the search had ±1/√θ in its place
            shape = np.abs(solved.shape[0])
            family = Family.named(family.name, theta=float(shape**-2))
            theta_se = float(2 * np.linalg.norm(solved.covariance_root[-1]) / shape**3) if shape else math.nan
        notes = [fractions_note(family)] if totals.fractional else []
        notes += review.notes(recipe)
        if solved.converged:
            notes += scarce_information(totals, family, solution, recipe.intercept, "refits to simulate()")
        return GlmerResult(
            model=self,
            design=design,
            recipe=recipe,
            row_counts=replace(design.row_counts, nobs=totals.nobs),  # a row without trials doesn't count
            names=design.names[: problem.width],
            solution=solution,
            function=problem.function(solved),
            error_model=FamilyErrors(family),
            deviance=max(float(point.mode.terms.deviance.sum()), 0.0),
            converged=solved.converged,
            notes=tuple(notes),
            criterion=point.criterion,
            nagq=int(self.nagq),
            covariance_root=solved.covariance_root[: solved.likelihood.theta_span.stop],
            theta_se=theta_se,
            mean_response=totals.total / totals.weight,
            singular=any(solved.singular),
            few_groups=review.too_few_groups(),
            evaluations=solved.likelihood.evaluations,
        )


def glmer(
    formula: str,
    data: object,
    family: str,
    *,
    link: str | None = None,
    nagq: int = 1,
    theta: float | None = None,
    weights: PerRow = None,
    offset: PerRow = None,
    subset: PerRow = None,
    missing: str = "drop",
    contrasts: object = None,
    env: Mapping[str, object] | None = None,
) -> GlmerFit:
    """Fit a generalised linear mixed model by maximum likelihood, and return a `GlmerFit`.

    Use it for binary responses or counts that come in groups, such as repeated visits of patients. The coefficients are
    on the scale of the link, and compare rows within a group. `fit.varcomp` has the variances of the random effects.

    Args:
        formula: As in `lmer`.
        data: As in `rq`.
        family: "binomial", "poisson" or "negative_binomial". A binomial response is 0/1, has two levels, is
            `cbind(successes, failures)`, or is a proportion with the trials as `weights`.
        link: By default "logit" for the binomial, which also takes "probit", "cloglog", "cauchit", "log" and
            "identity"; and "log" for counts. The Poisson also takes "sqrt" and "identity".
        nagq: The number of nodes of adaptive Gauss–Hermite quadrature for each random effect. The default of 1 is
            Laplace's approximation. More are more accurate where the groups are small, but need a single grouping.
        theta, weights: As in `glm`.
        offset, subset, missing, contrasts, env: As in `lm`.

    Example:
        >>> fit = ls.glmer("y ~ trt + log(base) + (1 | subject)", ls.dataset("epil"), "poisson")
        >>> fit.coef.round(2).to_dict()
        {'(Intercept)': -1.38, 'trtprogabide': -0.33, 'log(base)': 1.01}
        >>> fit.varcomp["sd"].round(2).tolist()
        [0.52]
    """
    model = Glmer(family=family, link=link, nagq=nagq, theta=theta)
    request = make_request(formula, data, weights, offset, subset, missing, contrasts, env)
    return new_fit(model.fit(request), GlmerFit)
