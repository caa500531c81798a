"""The likelihood of a negative binomial GLM as a function of θ, with the coefficients at their best for each."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, Matrix
from lsmodels.solvers.glm import starts
from lsmodels.solvers.glm.descent import GlmDescent
from lsmodels.solvers.glm.families import Family
from lsmodels.solvers.glm.first_iterate import fresh_iterate
from lsmodels.solvers.glm.maxima import highest_maximum, maximise
from lsmodels.solvers.glm.negative_binomial import NegativeBinomial, overdispersion_score
from lsmodels.solvers.glm.newton_step import excess_curvature
from lsmodels.solvers.glm.problem import GlmProblem
from lsmodels.solvers.rows import Block

# Each fit takes infinite estimates a few steps further, until sparse cross-products can't be factorised. So the next
# one starts this many of the last steps back, which by then move nothing else.
RETREAT_STEPS = 3
LONGEST_FORECAST = 1.0  # in log θ; over a longer step the coefficients' tangent is no better a start than they are
OFF_EDGE = 1e-6  # a start on an edge goes this share of the way to a constant mean, to give the barrier room
# The score of overdispersion is a difference of sums the size of the total count, and below this share it is rounding.
ROUNDING_OF_SCORE = 1e-10


class _ThetaSums(NamedTuple):
    saturated: float
    score: float
    curvature: float
    mixed: Array  # minus the derivatives by log θ and each coefficient
    excess: Matrix | None  # as in `newton_step`
    overdispersion: float


@dataclass(frozen=True, eq=False)
class ThetaPoint:
    """The fit at one θ, with the derivatives of its log-likelihood by log θ."""

    theta: float
    problem: GlmProblem
    descent: GlmDescent
    loglik: float
    score: float
    curvature: float  # with the coefficients held
    profile_curvature: float  # with the coefficients following θ
    drift: Array  # the derivative of the coefficients
    overdispersed: bool  # at θ = ∞, whether the likelihood rises towards a finite θ
    step_left: float = 0.0  # at a maximum, how far log θ may be from it

    @staticmethod
    def of(problem: GlmProblem, descent: GlmDescent) -> "ThetaPoint":
        """Return the point at which a descent has ended, by one pass over the rows."""
        family, coef = problem.family, descent.coef
        counts = family.distribution
        assert isinstance(counts, NegativeBinomial)

        def reduce(block: Block) -> _ThetaSums:
            y, weights, eta = _weighted_rows(family, block, coef)
            mu, slope = family.link.inverse(eta)
            terms = counts.terms_by_log_theta(y, mu)
            curvature = None if family.traits.convex else family.block_terms(block, coef).curvature
            return _ThetaSums(
                saturated=float(weights @ counts.saturated(y)),
                score=float(weights @ terms.score),
                curvature=float(weights @ terms.curvature),
                mixed=(weights * terms.mixed_curvature * (slope / mu)) @ block.x,
                excess=None if curvature is None else excess_curvature(block.x, curvature),
                overdispersion=float(weights @ (overdispersion_score(y, mu) - ROUNDING_OF_SCORE * y)),
            )

        sums = problem.rows.fold(reduce, shift=problem.shift)
        mixed = sums.mixed
        drift = -descent.iterate.solve(mixed, sums.excess) if mixed.any() else mixed
        return ThetaPoint(
            theta=counts.theta,
            problem=problem,
            descent=descent,
            loglik=sums.saturated - descent.deviance / 2,
            score=sums.score,
            curvature=sums.curvature,
            profile_curvature=sums.curvature + float(mixed @ drift),
            drift=drift,
            overdispersed=sums.overdispersion > 0,
        )

    def moved_to(self, theta: float, max_iter: int) -> "ThetaPoint":
        """Return the point at another θ, starting from this one. Its iterations include those that led here."""
        problem = replace(self.problem, family=Family(NegativeBinomial(theta), self.problem.family.link))
        step, coef = math.log(theta) - math.log(self.theta), self.descent.coef
        start = None
        if abs(step) <= LONGEST_FORECAST and self.descent.converged and not self.descent.edge_rows:
            start = starts.iterate_at(problem, coef + step * self.drift)
        if self.descent.edge_rows and (inside := starts.from_mean(problem)) is not None:
            coef = coef + OFF_EDGE * (inside - coef)
        if self.descent.separation is not None and problem.rows.sparse:
            retreated = coef - RETREAT_STEPS * self.descent.iterate.step
            start = starts.iterate_at(replace(problem, provisional=True), retreated)
        start = start or starts.iterate_at(problem, coef)
        descent = maximise(problem, start or fresh_iterate(problem), max_iter)
        if descent.ending.unfinished:
            descent, _ = highest_maximum(problem, descent, max_iter)
        return ThetaPoint.of(problem, replace(descent, iterations=self.descent.iterations + descent.iterations))

    def logliks_at(self, thetas: Array) -> Array:
        """Return the log-likelihood of these same means under each θ, which is a lower bound of the profile."""
        family, coef = self.problem.family, self.descent.coef

        def reduce(block: Block) -> Array:
            y, weights, eta = _weighted_rows(family, block, coef)
            mu = family.link.inverse(eta).mu
            log_mu = np.log(mu)
            return np.array([weights @ NegativeBinomial(theta).log_density(y, mu, log_mu) for theta in thetas])

        return self.problem.rows.fold(reduce, shift=self.problem.shift)


def _weighted_rows(family: Family, block: Block, coef: Array) -> tuple[Array, Array, Array]:
    """Return the responses, weights and predictors. A row without weight gets values that are possible."""
    y, prior = family.observed(block)
    eta = block.predictor(coef)
    if prior is None:
        return y, np.ones(len(y)), eta
    return np.where(prior > 0, y, 0.0), prior, np.where(prior > 0, eta, 1.0)
