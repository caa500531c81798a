"""The posterior of a linear model. It needs the fit's factorisation and its sum of squares, but none of the rows.

With G such that GGᵀ = (XᵀWX)⁻¹, write the coefficients as β̂ + Gz. The sum of squares is then RSS + zᵀz.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from lsmodels.common import Array, progress
from lsmodels.errors import FitError
from lsmodels.fit.contract.result import Result
from lsmodels.posterior.chains import Chains, SamplingPlan
from lsmodels.posterior.covariances import NoiseSampler
from lsmodels.posterior.densities import FLAT, FLAT_IN_LOG
from lsmodels.posterior.metropolis import metropolis
from lsmodels.posterior.priors import ABOVE_ZERO, JointPrior, Unknown, beside, flat_coefficients, with_priors
from lsmodels.posterior.target import Target, with_scale

WARM_UP = 200  # sweeps; the coefficients are drawn in one block, so a handful would nearly always do


def coefficient_root(result: Result) -> Array:
    """Return G, for the coefficients that aren't aliased."""
    return result.solution.factorisation.unwhiten(np.eye(result.rank))


def noise_unknowns(result: Result, name: str = "sigma") -> list[Unknown]:
    """Return the scale of the errors with its default prior, or nothing if it is known."""
    return [] if result.solution.dispersion_known else [Unknown(beside(result.layout, name), FLAT_IN_LOG, ABOVE_ZERO)]


def lacks_residuals(result: Result) -> bool:
    """Return whether the fit is exact, and so has no estimate of the scale of the errors."""
    return not result.solution.dispersion_known and (result.df_residual <= 0 or result.solution.exact)


def first_sigma_of(result: Result, prior: object) -> float:
    """Return the fit's σ or, where it leaves no residuals, a typical value of the user's prior for it."""
    if not lacks_residuals(result):
        return result.sigma
    (noise,) = noise_unknowns(result)
    own = (
        {key: value for key, value in prior.items() if key in (noise.name, f"{noise.name}^2")}
        if isinstance(prior, Mapping)
        else None
    )
    typical = with_priors([noise], result.layout, own)[0].typical_values
    if not len(typical):
        raise FitError(
            f"the fit leaves no residuals, so {noise.name} has no posterior under its default prior; use fewer "
            f'coefficients, or give it a prior that keeps it from zero, as in prior={{"{noise.name}": "dlnorm(0, 1)"}}'
        )
    return float(np.median(typical))


def sample_linear(result: Result, plan: SamplingPlan) -> Chains:
    """Draw by the most direct sampler that the priors allow."""
    unknowns = with_priors([*flat_coefficients(result.layout), *noise_unknowns(result)], result.layout, plan.prior)
    coefficients, noise, sigma = unknowns[: result.rank], unknowns[result.rank :], first_sigma_of(result, plan.prior)
    if all(unknown.prior is FLAT for unknown in coefficients) and all(unknown.is_default for unknown in noise):
        return Chains(_exact(result, plan), unknowns, "exact")
    if all(unknown.prior.normal for unknown in coefficients):
        return _gibbs(result, unknowns, sigma, plan)
    return metropolis(_target(result, unknowns, sigma), plan)


def _estimates(result: Result) -> Array:
    estimates: Array = result.solution.coef[result.solution.kept]
    return estimates


def _exact(result: Result, plan: SamplingPlan) -> Array:
    """Draw σ² as RSS over a χ², and then the coefficients, which given σ are normal."""
    shape, known = (plan.chains, plan.draws), result.solution.dispersion_known
    sigma = np.full((*shape, 1), result.sigma)
    if not known:
        sigma /= np.sqrt(plan.rng.chisquare(result.df_residual, sigma.shape) / result.df_residual)
    coef = _estimates(result) + sigma * (plan.rng.standard_normal((*shape, result.rank)) @ coefficient_root(result).T)
    return coef if known else np.concatenate([coef, sigma], axis=2)


def _gibbs(result: Result, unknowns: Sequence[Unknown], first_sigma: float, plan: SamplingPlan) -> Chains:
    """Draw z and σ in turn. In the singular vectors of the normal priors' precision, z has independent entries."""
    rank, rng, root = result.rank, plan.rng, coefficient_root(result)
    prior = JointPrior(unknowns[:rank])
    left, strengths, right = np.linalg.svd(prior.inverse_sds[:, None] * root)
    strengths[np.count_nonzero(prior.inverse_sds) :] = 0.0
    pull = strengths * (((prior.means - _estimates(result)) * prior.inverse_sds) @ left)

    def draw_z(sigma: Array) -> Array:
        scale = sigma[..., None]
        shrinkage = 1 / (1 + np.square(strengths * scale))
        noise = rng.standard_normal(shrinkage.shape) @ right.T  # the draws then don't depend on the vectors' signs
        z: Array = scale * (scale * pull * shrinkage + np.sqrt(shrinkage) * noise)
        return z

    sigmas = np.full((plan.chains, WARM_UP + plan.draws), first_sigma)
    if known := result.solution.dispersion_known:
        z = draw_z(sigmas)
    else:
        z, noise = np.empty((*sigmas.shape, rank)), NoiseSampler(result.nobs, unknowns[rank])
        sigma = noise.start(first_sigma, plan.chains, rng)
        for sweep in progress(range(sigmas.shape[1]), "sample"):
            z[:, sweep] = draw_z(sigma)
            sigma = sigmas[:, sweep] = noise.step(sigma, _scaled_squares(result, z[:, sweep], sigma), rng)
    coef = _estimates(result) + z[:, WARM_UP:] @ (right @ root.T)
    if known:
        return Chains(coef, unknowns, "exact")
    return Chains(np.concatenate([coef, sigmas[:, WARM_UP:, None]], axis=2), unknowns, "Gibbs")


def _scaled_squares(result: Result, z: Array, sigma: Array) -> Array:
    """Return the sum of squares over σ², for each row of z."""
    squares: Array = np.square(result.solution.residual_norm / sigma) + np.square(z / sigma[:, None]).sum(axis=1)
    return squares


def _target(result: Result, unknowns: Sequence[Unknown], first_sigma: float) -> Target:
    rank, estimates, factorisation = result.rank, _estimates(result), result.solution.factorisation
    # The inverse of G is taken in the shifted columns, where it keeps its digits.
    to_z = np.linalg.inv(factorisation.backward(np.eye(rank))).T

    def log_likelihood(points: Array) -> Array:
        sigma = points[:, rank] if len(unknowns) > rank else np.full(len(points), first_sigma)
        z = shifted_change(points[:, :rank] - estimates, factorisation.shift) @ to_z
        values: Array = -result.nobs * np.log(sigma) - _scaled_squares(result, z, sigma) / 2
        return values

    target = Target(unknowns, log_likelihood, estimates, coefficient_root(result) * first_sigma)
    return target if len(unknowns) == rank else with_scale(target, first_sigma, (2 * result.nobs) ** -0.5)


def shifted_change(change: Array, shift: Array | None) -> Array:
    """Turn rows of changes of the user's coefficients into those of the shifted columns' coefficients, in place."""
    if shift is not None:
        change[:, 0] += change @ shift
    return change
