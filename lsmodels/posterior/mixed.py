"""The Gibbs sampler of a linear mixed model. A sweep draws the effects, each grouping's covariance twice, and σ.

Given its effects b = L·u, a covariance can hardly move if it is near zero, since small effects and a small variance
hold each other there. Given the standardised effects u, it can hardly move if the data fix b. So it is drawn in both
ways in turn, which mixes in either case (Yu and Meng 2011).
"""

import math
from collections.abc import Sequence

import numpy as np

from lsmodels.common import ROUNDOFF, Array, counted, progress
from lsmodels.errors import FitError
from lsmodels.models.lmer.function import FittedGrouping
from lsmodels.models.lmer.profile import variance_components
from lsmodels.models.lmer.result import MixedResult
from lsmodels.notes import Note
from lsmodels.posterior.chains import Chains, SamplingPlan, draw_normal
from lsmodels.posterior.covariances import CovarianceSampler, NoiseSampler
from lsmodels.posterior.densities import FLAT, weak_prior
from lsmodels.posterior.effects import EffectSampler
from lsmodels.posterior.fixed_priors import stand_ins
from lsmodels.posterior.linear import coefficient_root
from lsmodels.posterior.mixing import effective_share
from lsmodels.posterior.priors import ABOVE_ZERO, Unknown, beside, flat_coefficients, with_priors
from lsmodels.solvers.rows import dense

WARM_UP = 300  # sweeps
WANTED_SHARE = 0.12  # of the draws that are effective; nested groupings, or a variance near zero, may give fewer
MOST_THINNING = 6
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
    priors = stand_ins(unknowns[:rank], result.solution.coef[kept], coefficient_root(result) * result.sigma)
    x = result.solution.factorisation.whiten(dense(block.x[:, kept])) * (result.sigma * root_weights[:, None])
    groupings = [grouping.in_block(block, "known") for grouping in function.groupings]
    effects = EffectSampler(x, y, [each._replace(z=each.z * root_weights[:, None]) for each in groupings], priors)
    covariances, first = [], rank
    for grouping in function.groupings:
        own = unknowns[first : first + np.count_nonzero(grouping.mask)]
        covariances.append(CovarianceSampler(grouping.mask, grouping.scaling, len(grouping.keys), own))
        first += len(own)
    values = _draws(
        MixedChains(result, effects, covariances, NoiseSampler(result.nobs, unknowns[-1]), plan), plan.draws
    )
    notes = [note for note in result.notes if note.warning == "rank"]
    for grouping, sampler in zip(function.groupings, covariances, strict=True):
        if sampler.count < FEW_LEVELS and any(unknown.is_default for unknown in sampler.unknowns):
            text = (
                f"With only {sampler.count} levels of {grouping.label}, its standard deviation, and the intervals of "
                "what varies between those levels, depend heavily on the prior; set your own with prior=."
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
                f"{grouping.label} has {counted(len(grouping.keys), 'level')}, too few to sample the covariance of "
                f"{counted(size, 'effect')}; drop an effect, or write || for effects that are not correlated"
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


class MixedChains:
    """The state of all chains: their effects, each grouping's L, and σ. They start from scattered variances."""

    def __init__(
        self,
        result: MixedResult,
        sampler: EffectSampler,
        covariances: Sequence[CovarianceSampler],
        noise: NoiseSampler,
        plan: SamplingPlan,
    ) -> None:
        self._sampler, self._covariances, self._noise, self._rng = sampler, covariances, noise, plan.rng
        self._sigma = noise.start(result.sigma, plan.chains, plan.rng)
        self._roots = [
            covariance.start(_first_root(grouping, result.sigma), plan.chains, plan.rng)
            for covariance, grouping in zip(covariances, result.function.groupings, strict=True)
        ]
        self._effects = np.zeros((plan.chains, sampler.size))
        self._effects[:, sampler.fixed] = sampler.priors.start
        for grouping, shape in enumerate(sampler.shapes):
            self._set_effects(grouping, plan.rng.standard_normal((plan.chains, *shape)))

    def _set_effects(self, grouping: int, u: Array) -> None:
        effects = u @ self._roots[grouping].swapaxes(1, 2)
        self._effects[:, self._sampler.places[grouping]] = effects.reshape(len(u), -1)

    def _standardised(self, grouping: int) -> Array:
        effects = self._sampler.of_grouping(self._effects, grouping)
        u: Array = effects @ np.linalg.inv(self._roots[grouping]).swapaxes(1, 2)
        return u

    def _interweave(self, grouping: int) -> None:
        """Draw a grouping's L given b, and then given u, which changes b."""
        covariance, roots, u = self._covariances[grouping], self._roots, self._standardised(grouping)
        roots[grouping] = covariance.given_vectors(roots[grouping], u.swapaxes(1, 2) @ u, self._rng)
        u, variance = self._standardised(grouping), np.square(self._sigma)[:, None]
        gram, products = self._sampler.regression_on(grouping, u, self._effects, covariance.rows, covariance.columns)
        entries = draw_normal(gram / variance[..., None], products / variance, self._rng)
        roots[grouping] = covariance.given_entries(roots[grouping], entries, self._rng)
        self._set_effects(grouping, u)

    def _sweep(self) -> Array:
        """Return each chain's next fixed effects, standard deviations and correlations, and σ."""
        self._sampler.draw(self._effects, self._roots, self._sigma, self._rng)
        for grouping in range(len(self._roots)):
            self._interweave(grouping)
        scaled_squares = self._sampler.residual_squares(self._effects) / self._sigma**2
        self._sigma = self._noise.step(self._sigma, scaled_squares, self._rng)
        fixed = self._sampler.priors.coefficients(self._effects[:, self._sampler.fixed])
        components = (each.components(root) for each, root in zip(self._covariances, self._roots, strict=True))
        return np.concatenate([fixed, *components, self._sigma[:, None]], axis=1)

    def run(self, sweeps: int) -> Array:
        """Return the draws of so many more sweeps, as chains by sweeps by parameters."""
        return np.stack([self._sweep() for _ in progress(range(sweeps), "sample")], axis=1)


def _draws(chains: MixedChains, count: int) -> Array:
    """Return so many draws after the warm-up. Slow chains are run for longer, and thinned."""
    values = chains.run(WARM_UP + count)[:, WARM_UP:]
    thinning = math.ceil(WANTED_SHARE / max(effective_share(values), WANTED_SHARE / MOST_THINNING))
    if thinning == 1:
        return values
    return np.concatenate([values, chains.run((thinning - 1) * count)], axis=1)[:, ::thinning]
