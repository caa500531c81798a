"""The incidental parameters of a GLM with absorbed effects: what their errors do to the coefficients.

Each effect rests on its own few rows, and under a curved link its error doesn't average out over the levels (Neyman and
Scott 1948). To first order the coefficients' bias is −½·M·Σ wᵢx̃ᵢ·vᵢ·μ″ᵢ/μ′ᵢ, where vᵢ is the variance of row i's sum of
effects (Cordeiro and McCullagh 1991). For that we take the sum of each factor's own variance, as Fernández-Val and
Weidner (2016) do. Under the log link the sum then vanishes, since x̃ has a weighted mean of zero at each level.

The standard errors suffer too. Where the observed curvature of a row varies about its expectation, the effects take up
more of the information on the coefficients than they are expected to, by about Σ vᵢ·(curvature − wᵢ)² in Σ wᵢ.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lsmodels.common import Array
from lsmodels.fit.contract.function import kept_columns
from lsmodels.models.absorbed.result import AbsorbedResult
from lsmodels.solvers.absorbed.irls_rows import add_effects
from lsmodels.solvers.absorbed.schur import reciprocals
from lsmodels.solvers.glm.families import Family
from lsmodels.solvers.glm.links import Identity, Log
from lsmodels.solvers.rows import Block
from lsmodels.storage.declaration import stored


@stored("IncidentalBias", "name", "bias", "in_errors", "information_lost", "trials_per_effect")
@dataclass(frozen=True)
class IncidentalBias:
    """How much the estimation of the effects matters."""

    name: str  # of the coefficient whose bias is the most standard errors
    bias: float
    in_errors: float  # the size of that bias, in classical standard errors
    information_lost: float  # as a share
    trials_per_effect: float  # the prior weight for each parameter that is absorbed


def _inverse_weights(result: AbsorbedResult) -> list[Array]:
    """Return the variance that each level's effect would have, for a dispersion of 1, if all else were known."""
    return [reciprocals(weights) for weights in result.absorber.level_weights]


def rough_leverages(result: AbsorbedResult) -> Callable[[Block], Array]:
    """Return a function that gives the leverages that the effects would have if the factors were orthogonal."""
    by_row, inverses = result.by_row, _inverse_weights(result)

    def leverage(block: Block) -> Array:
        _, weights = by_row.error_model.working(by_row.function, block)
        remainders = [1 - weights * inverse[codes] for inverse, codes in zip(inverses, block.groups, strict=False)]
        return np.asarray(1 - np.prod(remainders, axis=0))

    return leverage


def effect_biases(result: AbsorbedResult, family: Family) -> list[Array]:
    """Return the first-order bias of each level's effect, which is −½ of its variance times its rows' mean of μ″/μ′.

    Unlike its error, that doesn't shrink in an average over the levels. A Poisson fit has it too.
    """
    by_row, inverses = result.by_row, _inverse_weights(result)

    def sums(block: Block) -> tuple[Array, ...]:
        eta, (y, prior) = by_row.function.predictor(block), family.observed(block)
        weights = family.terms(y, prior, eta).information
        bends = np.where(weights > 0, weights * family.link.relative_curvature(eta), 0.0)
        return tuple(np.bincount(codes, bends, len(own)) for own, codes in zip(inverses, block.groups, strict=False))

    by_level = zip(result.rows("means").fold(sums), inverses, strict=True)
    return [-0.5 * result.solution.dispersion * bends * inverse**2 for bends, inverse in by_level]


def incidental_bias(result: AbsorbedResult, family: Family) -> IncidentalBias | None:
    """Return the bias, or None for a fit that has none: a linear one, Poisson's, or one without slopes or noise."""
    link, distribution = family.link, family.distribution
    is_linear = distribution.is_normal and isinstance(link, Identity)
    if is_linear or (isinstance(link, Log) and family.traits.canonical):
        return None
    if not (result.rank and result.df_residual > 0 and result.sigma > 0):
        return None
    by_row, inverses, factorisation = result.by_row, _inverse_weights(result), result.solution.factorisation

    def sums(block: Block) -> tuple[Array, Array]:
        eta, (y, prior) = by_row.function.predictor(block), family.observed(block)
        terms = family.terms(y, prior, eta)
        weights, variances = terms.information, add_effects(np.zeros(len(eta)), inverses, block.groups)
        bends = np.where(weights > 0, weights * variances * link.relative_curvature(eta), 0.0)
        lost = variances @ (terms.curvature - weights) ** 2
        totals = np.array([lost, weights.sum(), len(y) if prior is None else prior.sum()])
        return bends @ kept_columns(by_row.function.gradient(block), by_row.kept), totals

    pull, (lost, information, trials) = result.rows("the bias").fold(sums)
    bias = -0.5 * result.solution.dispersion * factorisation.solve(pull)
    in_errors = np.abs(bias) / (result.sigma * factorisation.kappa_b)
    worst = int(np.argmax(in_errors))
    return IncidentalBias(
        name=result.names[by_row.kept[worst]],
        bias=float(bias[worst]),
        in_errors=float(in_errors[worst]),
        information_lost=float(lost / information * result.nobs / result.df_residual),  # the fit shrinks the residuals
        trials_per_effect=float(trials / result.absorbed_rank),
    )
