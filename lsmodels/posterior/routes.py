"""The kinds that can be sampled, by the exact class of their result.

A subclass changes the model, as absorbed effects or constraints do, so it does not inherit a route: whatever is not
listed is refused.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from lsmodels.errors import FitError
from lsmodels.fit.contract.constraints import HasConstraints
from lsmodels.fit.contract.result import Result
from lsmodels.models.glm.result import GlmResult
from lsmodels.models.glm.theta import NegativeBinomialResult
from lsmodels.models.linear.direct import DirectResult
from lsmodels.models.lmer.result import MixedResult
from lsmodels.models.mle.result import MleResult
from lsmodels.models.multivariate.parts import ResponseResult
from lsmodels.models.nls.result import NonlinearResult
from lsmodels.posterior.chains import Chains, SamplingPlan
from lsmodels.posterior.curves import sample_curve
from lsmodels.posterior.glm import sample_glm
from lsmodels.posterior.linear import sample_linear
from lsmodels.posterior.mixed import sample_mixed
from lsmodels.posterior.named import sample_likelihood
from lsmodels.solvers.factorisation import SMALL_COLUMNS

ROUTES: dict[type[Result], Callable[[Any, SamplingPlan], Chains]] = {
    DirectResult: sample_linear,
    ResponseResult: sample_linear,
    GlmResult: sample_glm,
    NegativeBinomialResult: sample_glm,
    NonlinearResult: sample_curve,
    MleResult: sample_likelihood,
    MixedResult: sample_mixed,
}

# What serves in place of a sampler, by the name of the kind's function.
INSTEAD = {
    "ridge": 'for its Bayesian form, sample a fit of ls.lm with a normal prior, as in prior="dnorm(0, 1)"',
    "lasso": 'for its Bayesian form, sample a fit of ls.lm or ls.glm with prior="dlaplace(0, 1)"',
    "rq": "a quantile fit has no likelihood of the data, so use ls.bootstrap",
    "rlm": "use ls.bootstrap, or sample ls.mle with a density that has heavy tails",
    "glmer": 'use confint(method="profile")',
    "lstsq": "solve it by a direct method, such as the default for a dense matrix",
}


def run_sampler(result: Result, plan: SamplingPlan) -> Chains:
    """Return the draws by the route of the fit's kind, or raise the FitError that says what to use."""
    route = ROUTES.get(type(result))
    if route is None:
        raise FitError(_refusal(result))
    if result.chosen_covariance is not None:
        raise FitError(
            "a posterior takes the model's errors as they are stated, so it would ignore the covariance that with_vcov "
            "chose; use ls.bootstrap, model the groups with ls.lmer, or sample the fit without with_vcov"
        )
    if result.rank > SMALL_COLUMNS:
        raise FitError(f"ls.sample takes at most {SMALL_COLUMNS:,} coefficients, not {result.rank:,}; use confint()")
    try:
        with np.errstate(all="ignore"):
            return route(result, plan)
    except np.linalg.LinAlgError:
        raise FitError(
            "the sampler met a matrix that is singular in double precision, as happens where the posterior is "
            "improper or the columns are nearly dependent; give proper priors, centre the columns, or drop a term"
        ) from None


def _refusal(result: Result) -> str:
    name = result.model.name
    if result.absorbed_rank:
        return (
            "ls.sample has no sampler for absorbed effects; write them as factor(g), or as (1 | g) in ls.lmer, or use "
            "ls.bootstrap"
        )
    if result.layout.outputs and name == "lm":
        return "ls.sample takes one response at a time; fit the response of interest by itself"
    if isinstance(result, HasConstraints):
        return (
            "ls.sample has no sampler for a fit with constraints; sample the fit without them, with a prior such as "
            '"dunif(0, 10)" for each bound, or use ls.bootstrap'
        )
    instead = INSTEAD.get(name, "use ls.bootstrap")
    return f"ls.sample takes plain fits of lm, glm, nls, lmer and mle, and not this one of ls.{name}; {instead}"
