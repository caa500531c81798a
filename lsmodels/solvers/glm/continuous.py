"""The continuous distributions: Gaussian, gamma and inverse Gaussian. Their dispersion is estimated."""

import math

import numpy as np
from scipy import special

from lsmodels.common import Array
from lsmodels.solvers.glm.distribution import (
    POSITIVE,
    LinkTraits,
    LoglikParts,
    LogMeanDistribution,
    RowTerms,
    divergence,
)
from lsmodels.solvers.glm.links import Identity, Inverse, InverseSquare, Link, Log, Sqrt
from lsmodels.solvers.rows import Block

LARGE_SHAPE = 1e5  # from here on two terms of a series give log x − ψ(x), where the difference itself would cancel


class Gaussian(LogMeanDistribution):
    """The normal distribution, whose variance does not depend on its mean."""

    name = "gaussian"
    links = {
        Identity(): LinkTraits(canonical=True),
        Log(): LinkTraits(convex=False),
        Inverse(): LinkTraits(convex=False),
        Sqrt(): LinkTraits(convex=False, predictor_range=POSITIVE, edge="mean is 0"),
    }
    is_normal = True

    def impossible(self, y: Array) -> tuple[Array, str]:
        return np.zeros(len(y), dtype=bool), "a number"

    def terms_by_log_mean(self, y: Array, mu: Array, log_mu: Array) -> RowTerms:
        return RowTerms(deviance=(y - mu) ** 2, score=(y - mu) * mu, information=mu * mu, curvature=mu * (2 * mu - y))

    def row_terms(self, y: Array, eta: Array, link: Link) -> RowTerms:
        if isinstance(link, Identity):  # the mean may be zero, where the chain rule through log μ fails
            ones = np.ones(len(y))
            return RowTerms(deviance=(y - eta) ** 2, score=y - eta, information=ones, curvature=ones)
        return super().row_terms(y, eta, link)

    def loglik(self, parts: LoglikParts) -> float:
        """Return the log-likelihood at its maximum in σ. A weight divides a row's variance, and is not a count."""
        if not parts.deviance:
            return math.inf
        return 0.5 * (parts.log_weights - parts.nobs * (math.log(2 * math.pi * parts.deviance / parts.nobs) + 1))

    def effective_events(self, total: float, weight: float) -> float:
        return math.inf  # normal errors need no large sample

    def draw(self, mean: Array, block: Block, sigma: float, rng: np.random.Generator) -> Array:
        return np.asarray(rng.normal(mean, sigma / np.sqrt(_weights(block))))


class Gamma(LogMeanDistribution):
    """A positive response with a constant coefficient of variation. The variance is proportional to μ²."""

    name = "gamma"
    links = {
        Inverse(): LinkTraits(canonical=True, predictor_range=POSITIVE),
        Log(): LinkTraits(),
        Identity(): LinkTraits(convex=False, predictor_range=POSITIVE),
        Sqrt(): LinkTraits(convex=False, predictor_range=POSITIVE),
    }

    def impossible(self, y: Array) -> tuple[Array, str]:
        return y <= 0, "positive"

    def terms_by_log_mean(self, y: Array, mu: Array, log_mu: Array) -> RowTerms:
        ratio = y / mu
        return RowTerms(
            deviance=2 * divergence(1.0, ratio, np.log(y) - log_mu),
            score=ratio - 1,
            information=np.ones(len(y)),
            curvature=ratio,
        )

    def loglik_terms(self, block: Block, y: Array, weights: Array) -> Array:
        return _log_responses(y, weights)

    def loglik(self, parts: LoglikParts) -> float:
        """Return the log-likelihood at a dispersion of the deviance over the sum of the weights, as R does."""
        sum_of_logs, weight = parts.sums()
        if not parts.deviance > 0:
            return math.inf
        shape = weight / parts.deviance
        return float(weight * (shape * np.log(shape) - shape - special.gammaln(shape) - 0.5) - sum_of_logs)

    def effective_events(self, total: float, weight: float) -> float:
        return weight

    def draw(self, mean: Array, block: Block, sigma: float, rng: np.random.Generator) -> Array:
        if not sigma:
            return mean
        shape = _weights(block) / sigma**2
        return np.asarray(rng.gamma(shape, mean / shape))

    def sigma_to_draw(self, sigma: float, deviance: float, block: Block) -> float:
        """Return the root of the dispersion φ by maximum likelihood, as R does, in place of Pearson's.

        With the shape k = w/φ in a row of weight w, it makes the sum of w·(log k − ψ(k)) half the deviance. That
        difference lies between 1/(2k) and 1/k, so φ lies between a half of the mean deviance and the whole.
        """
        from scipy.optimize import brentq

        weights, mean_deviance = _weights(block), deviance / len(block.y)
        if not mean_deviance > 0:
            return 0.0

        def score(share: float) -> float:
            k = weights / (share * mean_deviance)
            differences = np.where(k < LARGE_SHAPE, np.log(k) - special.digamma(k), (1 + 1 / (6 * k)) / (2 * k))
            return float(2 * weights @ differences / deviance - 1)

        return math.sqrt(brentq(score, 0.25, 2.0) * mean_deviance)


class InverseGaussian(LogMeanDistribution):
    """A positive response with a long right tail. The variance is proportional to μ³."""

    name = "inverse_gaussian"
    links = {
        InverseSquare(): LinkTraits(canonical=True, predictor_range=POSITIVE),
        Inverse(): LinkTraits(predictor_range=POSITIVE, edge="mean is infinite"),
        Log(): LinkTraits(convex=False),
        Identity(): LinkTraits(convex=False, predictor_range=POSITIVE),
    }

    def impossible(self, y: Array) -> tuple[Array, str]:
        return y <= 0, "positive"

    def terms_by_log_mean(self, y: Array, mu: Array, log_mu: Array) -> RowTerms:
        ratio = y / mu
        return RowTerms(
            deviance=(ratio - 1) ** 2 / y,
            score=(ratio - 1) / mu,
            information=1 / mu,
            curvature=(2 * ratio - 1) / mu,
        )

    def loglik_terms(self, block: Block, y: Array, weights: Array) -> Array:
        return _log_responses(y, weights)

    def loglik(self, parts: LoglikParts) -> float:
        """Return the log-likelihood at a dispersion of the deviance over the sum of the weights, as R does."""
        sum_of_logs, weight = parts.sums()
        if not parts.deviance > 0:
            return math.inf
        shape = weight / parts.deviance
        return float(-0.5 * (weight * (1 + np.log(2 * np.pi / shape)) + 3 * sum_of_logs))

    def effective_events(self, total: float, weight: float) -> float:
        mean = total / weight
        return weight / mean

    def draw(self, mean: Array, block: Block, sigma: float, rng: np.random.Generator) -> Array:
        return np.asarray(rng.wald(mean, _weights(block) / sigma**2)) if sigma else mean


def _weights(block: Block) -> Array:
    return np.ones(len(block.y)) if block.weights is None else block.weights


def _log_responses(y: Array, weights: Array) -> Array:
    """Return log y, with zero for a row that has no weight."""
    return np.log(np.where(weights > 0, y, 1.0))
