"""The Gibbs sampler of a linear mixed model. A sweep draws the effects, each grouping's covariance twice, and σ.

Given its effects b = L·u, a covariance can hardly move if it is near zero, since small effects and a small variance
hold each other there. Given the standardised effects u, it can hardly move if the data fix b. So it is drawn in both
ways in turn, which mixes in either case (Yu and Meng 2011).
"""

from collections.abc import Sequence

import numpy as np

from lsmodels.common import ROUNDOFF, Array, progress
from lsmodels.errors import FitError
from lsmodels.models.lmer.function import FittedGrouping
from lsmodels.models.lmer.profile import variance_components
from lsmodels.models.lmer.result import MixedResult
from lsmodels.notes import Note
from lsmodels.posterior.chains import Chains, SamplingPlan, draw_normal
from lsmodels.posterior.covariances import CovarianceSampler, NoiseSampler
from lsmodels.posterior.densities import FLAT, weak_prior
from lsmodels.posterior.effects import EffectSampler
from lsmodels.posterior.fixed_priors import FixedEffectPriors
from lsmodels.posterior.linear import coefficient_root
from lsmodels.posterior.priors import ABOVE_ZERO, Unknown, beside, flat_coefficients, with_priors
from lsmodels.solvers.rows import dense

WARM_UP = 300  # sweeps
# A standard deviation has a half-t prior (Gelman 2006), which gives a proper posterior even with two groups. Its scale
# is that at which the effects would vary this many times as much as the response does about the fixed effects.
SD_PRIOR = "student_t(3, 0, {})"
SD_SCALE = 2.0
LEAST_START = 0.1  # in units of σ, for a standard deviation whose estimate is zero
FEW_LEVELS = 5  # with fewer, the upper end of a standard deviation's interval is mostly its prior's
MOST_ROUNDING = 1e-2  # of the sum of squared residuals, which is a difference of cross-products, in units of σ²


def sample_mixed(result: MixedResult, plan: SamplingPlan) -> Chains:
    block, function = result.rows_in_memory("ls.sample").weighted(), result.function
    root_weights = np.ones(len(block.y)) if block.weights is None else np.sqrt(block.weights)
    y = function.for_groups("none").subtract_from(block.y, block) * root_weights
    _check(result, y)
    unknowns = with_priors(_defaults(result, float(np.sqrt(np.mean(y * y)))), result.layout, plan.prior)

    kept, rank = result.solution.kept, result.rank
    priors = FixedEffectPriors(unknowns[:rank], result.solution.coef[kept], coefficient_root(result) * result.sigma)
    x = result.solution.factorisation.whiten(dense(block.x[:, kept])) * (result.sigma * root_weights[:, None])
    groupings = [grouping.in_block(block, "known") for grouping in function.groupings]
    effects = EffectSampler(x, y, [each._replace(z=each.z * root_weights[:, None]) for each in groupings], priors)
    covariances, first = [], rank
    for grouping in function.groupings:
        own = unknowns[first : first + np.count_nonzero(grouping.mask)]
        covariances.append(CovarianceSampler(grouping.mask, grouping.scaling, len(grouping.keys), own))
        first += len(own)
    values = _run(result, effects, priors, covariances, NoiseSampler(result.nobs, unknowns[-1]), plan)
    notes = [note for note in result.notes if note.warning == "rank"]
    for grouping, sampler in zip(function.groupings, covariances, strict=True):
        if sampler.count < FEW_LEVELS and any(unknown.is_default for unknown in sampler.unknowns):
            text = (
                f"With only {sampler.count} levels of {grouping.label}, its standard deviation, and the intervals of "
                "what varies between those levels, depend much on the prior; set your own with prior=."
            )
            notes.append(Note(text))
    return Chains(values, unknowns, "Gibbs", notes=notes)


def _check(result: MixedResult, y: Array) -> None:
    instead = 'use confint(method="profile")'
    if result.related:
        raise FitError(f"ls.sample has no sampler for effects with a known covariance; {instead}")
    if not ROUNDOFF * (y @ y) < MOST_ROUNDING * result.sigma**2:
        raise FitError(
            "the response hardly varies within the groups, so rounding would hide the residual variance; sample "
            "ls.lm of the groups' means"
        )
    for grouping in result.function.groupings:
        if len(grouping.keys) <= (size := int(grouping.mask.sum(axis=0).max())):
            raise FitError(
                f"{grouping.label} has {len(grouping.keys)} levels, too few to sample the covariance of {size} "
                "effects; drop an effect, or write || for effects that are not correlated"
            )


def _defaults(result: MixedResult, spread: float) -> list[Unknown]:
    """Return the parameters. `spread` is the root mean square of the response about the fixed effects."""
    groupings, unknowns = result.function.groupings, flat_coefficients(result.layout)
    for name, position, effects in variance_components(groupings):
        if len(effects) == 2:
            unknowns.append(Unknown(name, FLAT, (-1.0, 1.0)))
        else:
            units = float(np.linalg.norm(groupings[position].scaling[effects[0]])) if effects else 1.0
            prior = weak_prior(SD_PRIOR, SD_SCALE * spread * units)
            unknowns.append(Unknown(beside(result.layout, name), prior, ABOVE_ZERO))
    return unknowns


def _first_root(grouping: FittedGrouping, sigma: float) -> Array:
    relative = grouping.root @ grouping.root.T + LEAST_START**2 * np.eye(len(grouping.root))
    return sigma * np.linalg.cholesky(relative)


def _run(
    result: MixedResult,
    sampler: EffectSampler,
    priors: FixedEffectPriors,
    covariances: Sequence[CovarianceSampler],
    noise: NoiseSampler,
    plan: SamplingPlan,
) -> Array:
    """Return the draws of the fixed effects, the groupings' standard deviations and correlations, and σ."""
    rng, shape = plan.rng, (plan.chains, WARM_UP + plan.draws)
    sigma = noise.start(result.sigma, plan.chains, rng)
    roots = [
        covariance.start(_first_root(grouping, result.sigma), plan.chains, rng)
        for covariance, grouping in zip(covariances, result.function.groupings, strict=True)
    ]
    effects = np.zeros((plan.chains, sampler.size))
    for grouping, root in enumerate(roots):
        first = rng.standard_normal(sampler.of_grouping(effects, grouping).shape) @ root.swapaxes(1, 2)
        effects[:, sampler.places[grouping]] = first.reshape(plan.chains, -1)
    effects[:, sampler.fixed] = priors.start

    fixed, sigmas = np.empty((*shape, result.rank)), np.empty((*shape, 1))
    all_roots = [np.empty((*shape, *root.shape[1:])) for root in roots]
    for sweep in progress(range(shape[1]), "sample"):
        sampler.draw(effects, roots, sigma, rng)
        for grouping, covariance in enumerate(covariances):
            roots[grouping] = _interweave(sampler, grouping, covariance, effects, roots[grouping], sigma, rng)
            all_roots[grouping][:, sweep] = roots[grouping]
        sigma = noise.step(sigma, sampler.residual_squares(effects) / sigma**2, rng)
        fixed[:, sweep], sigmas[:, sweep, 0] = effects[:, sampler.fixed], sigma
    components = [covariance.components(each) for covariance, each in zip(covariances, all_roots, strict=True)]
    return np.concatenate([priors.coefficients(fixed), *components, sigmas], axis=2)[:, WARM_UP:]


def _interweave(
    sampler: EffectSampler,
    grouping: int,
    covariance: CovarianceSampler,
    effects: Array,
    root: Array,
    sigma: Array,
    rng: np.random.Generator,
) -> Array:
    """Return a grouping's new L, drawn first given b and then given u. Its `effects` change with the second draw."""
    b = sampler.of_grouping(effects, grouping)
    u = b @ np.linalg.inv(root).swapaxes(1, 2)
    root = covariance.given_vectors(root, u.swapaxes(1, 2) @ u, rng)
    u = b @ np.linalg.inv(root).swapaxes(1, 2)
    gram, products = sampler.regression_on(grouping, u, effects, covariance.rows, covariance.columns)
    variance = np.square(sigma)[:, None]
    root = covariance.given_entries(root, draw_normal(gram / variance[..., None], products / variance, rng), rng)
    effects[:, sampler.places[grouping]] = (u @ root.swapaxes(1, 2)).reshape(len(u), -1)
    return root
