"""The posterior of a generalised linear model, with its dispersion or its theta where the fit estimated one."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lsmodels.common import Array, lazy
from lsmodels.errors import FitError
from lsmodels.fit.contract.function import LinearFunction, kept_columns
from lsmodels.models.glm.result import GlmResult
from lsmodels.models.glm.theta import NegativeBinomialResult
from lsmodels.notes import Note
from lsmodels.posterior.chains import Chains, SamplingPlan
from lsmodels.posterior.densities import read_prior, weak_prior
from lsmodels.posterior.families import log_likelihood_of
from lsmodels.posterior.linear import coefficient_root, lacks_residuals, noise_unknowns, shifted_change
from lsmodels.posterior.metropolis import metropolis
from lsmodels.posterior.priors import ABOVE_ZERO, Unknown, beside, flat_coefficients, with_priors
from lsmodels.posterior.target import Target, with_scale
from lsmodels.posterior.wide_priors import bounded_by_prior_notes, wide_prior
from lsmodels.solvers.factorisation import invert_upper, r_factor
from lsmodels.solvers.rows import dense, pick, shifted

# Under separation, a coefficient's prior has this standard deviation for a change of its column by one standard
# deviation, or from one of two values to the other. On the scale of log-odds that is a large effect.
EFFECT_SCALE = 2.5
INTERCEPT_SCALE = 10.0  # beyond what the other terms and the offset may add at the columns' means
# The likelihood levels off as theta grows towards the Poisson, so its prior must be proper. This spans 0.01 to 1,000.
THETA_PRIOR = "dlnorm(1, 3)"
THETA_WITHOUT_ESTIMATE = 100.0  # where the search for the mode starts if the estimate is infinite

WEAK_PRIORS = (
    "{why}, so the default priors are weak normal ones and not flat. Where the data say little, the draws depend on "
    "them; set your own with prior=."
)


class GlmRows:
    """The rows of a fit that have weight, with the predictor at any coefficients."""

    def __init__(self, result: GlmResult) -> None:
        design, function, kept = result.rows_in_memory("ls.sample"), result.function, result.solution.kept
        assert isinstance(function, LinearFunction)
        prior = result.family.prior_weights(design.responses())
        block = design.whole() if prior is None else design.block(np.flatnonzero(prior))
        self.y, self.weights = result.family.observed(block)
        self.offset, self.shift = block.offset, pick(function.shift, kept)
        self.x = kept_columns(shifted(block.x, function.shift), kept)
        self.estimates, self._fitted = result.solution.coef[kept], function.predictor(block)

    def predictors(self, coef: Array) -> Array:
        """Return a row of predictors for each row of coefficients. It goes by their change, which keeps its digits."""
        values: Array = self._fitted + shifted_change(coef - self.estimates, self.shift) @ self.x.T
        return values

    @lazy
    def columns(self) -> Array:
        """The user's own columns."""
        return dense(self.x) if self.shift is None else dense(self.x) + self.shift


def sample_glm(result: GlmResult, plan: SamplingPlan) -> Chains:
    family, layout = result.family, result.layout
    if family.without_likelihood:
        raise FitError(
            f"{family.without_likelihood} has no likelihood, and so no posterior; use ls.bootstrap, or for "
            'overdispersed counts the family "negative_binomial"'
        )
    if lacks_residuals(result):
        raise FitError("the fit leaves no residuals, so its dispersion has no posterior; use fewer coefficients")
    rows, coefficients, notes = GlmRows(result), flat_coefficients(layout), []
    separated = any(note.warning == "separation" for note in result.notes)
    if separated or result.firth:
        coefficients = _weak_coefficients(rows, coefficients, layout.intercept)
    elif not result.converged:
        raise FitError("the fit did not converge, so the sampler can't start from it; see its notes")
    elif not family.traits.convex:  # the likelihood may level off, and a flat prior then gives no posterior
        errors = result.classical_covariance.errors
        wide = map(wide_prior, rows.estimates, errors)
        coefficients = [unknown._replace(prior=prior) for unknown, prior in zip(coefficients, wide, strict=True)]

    scale = _scale_of(result)
    unknowns = with_priors([*coefficients, *scale], layout, plan.prior)
    if (separated or result.firth) and any(unknown.is_default for unknown in unknowns[: result.rank]):
        why = "The data are separated" if separated else "Firth's penalty is not used, and the data may be separated"
        notes.append(Note(WEAK_PRIORS.format(why=why), "separation" if separated else None))
    chains = metropolis(_target(result, rows, unknowns, separated), plan)
    if not (separated or result.firth):
        notes += bounded_by_prior_notes(chains, result.rank)
    return replace(chains, notes=notes)


def _scale_of(result: GlmResult) -> list[Unknown]:
    """Return the parameter of the errors, if the fit estimated one."""
    if isinstance(result, NegativeBinomialResult) and result.theta_se is not None:
        return [Unknown(beside(result.layout, "theta"), read_prior(THETA_PRIOR), ABOVE_ZERO)]
    return noise_unknowns(result, "sigma" if result.family.distribution.is_normal else "dispersion")


def _weak_coefficients(rows: GlmRows, coefficients: Sequence[Unknown], intercept: bool) -> list[Unknown]:
    """Return the coefficients with normal priors that are scaled to their columns, after Gelman et al. (2008)."""
    x = rows.columns
    least, greatest = x.min(axis=0), x.max(axis=0)
    two_valued = ((x == least) | (x == greatest)).all(axis=0)
    spreads = np.where(two_valued, greatest - least, x.std(axis=0))
    scales = EFFECT_SCALE / np.where(spreads > 0, spreads, np.abs(greatest))
    if intercept:
        offset = 0.0 if rows.offset is None else abs(rows.offset.mean())
        scales[0] = INTERCEPT_SCALE + offset + EFFECT_SCALE * np.abs(x.mean(axis=0))[1:] @ scales[1:]
    priors = (weak_prior("dnorm(0, {})", scale) for scale in scales)
    return [unknown._replace(prior=prior) for unknown, prior in zip(coefficients, priors, strict=True)]


def _target(result: GlmResult, rows: GlmRows, unknowns: Sequence[Unknown], separated: bool) -> Target:
    rank, family, has_scale = result.rank, result.family, len(unknowns) > result.rank
    scale, relative_error = _scale_estimate(result) if has_scale else (None, math.nan)
    of_predictors = log_likelihood_of(family, rows.y, rows.weights, scale)

    def log_likelihood(points: Array) -> Array:
        return of_predictors(rows.predictors(points[:, :rank]), points[:, -1])

    estimates, root = rows.estimates, coefficient_root(result) * result.sigma
    if separated or not np.isfinite(root).all():
        estimates, root = _without_fit(result, rows)
    elif any(note.warning == "model" and note.about_tests for note in result.notes) and family.traits.edge:
        root = _without_fit(result, rows)[1] * result.sigma  # on an edge the fit's own has no width across it
    target = Target(unknowns, log_likelihood, estimates, root, len(rows.y), one_mode=family.traits.convex)
    return target if scale is None else with_scale(target, scale, relative_error)


def _without_fit(result: GlmResult, rows: GlmRows) -> tuple[Array, Array]:
    """Return a start and a root from the first step of IRLS, for a fit whose own estimates ran off to infinity."""
    guess = result.family.first_guess(rows.y, rows.weights)
    root_weights = np.sqrt(result.family.working(rows.y, rows.weights, guess).weights)
    response = guess if rows.offset is None else guess - rows.offset
    triangle = r_factor(np.column_stack([rows.columns, response]) * root_weights[:, None])[: result.rank]
    root = invert_upper(triangle[:, :-1])
    return root @ triangle[:, -1], root


def _scale_estimate(result: GlmResult) -> tuple[float, float]:
    """Return the estimate of theta, sigma or the dispersion, and roughly its relative error."""
    if isinstance(result, NegativeBinomialResult):
        relative_error = (result.theta_se or math.nan) / result.theta
        return (
            (result.theta, relative_error) if relative_error < 1 else (min(result.theta, THETA_WITHOUT_ESTIMATE), 1.0)
        )
    if result.family.distribution.is_normal:
        return result.sigma, (2 * result.nobs) ** -0.5
    return result.deviance / result.df_residual, (2 / result.nobs) ** 0.5
