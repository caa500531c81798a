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

    def loglik_terms(self, block: Block, y: Array, weights: Array) -> Array:
        """Return zeros: the responses enter the log-likelihood through the deviance alone."""
        return np.zeros(len(y))

    def loglik(self, parts: LoglikParts) -> float:
        """Return the log-likelihood at its maximum in σ. A weight divides a row's variance, and is not a count."""
        if not parts.deviance:
            return math.inf
        return 0.5 * (parts.log_weights - parts.nobs * (math.log(2 * math.pi * parts.deviance / parts.nobs) + 1))

    def effective_events(self, total: float, weight: float) -> float:
        return math.inf  # normal errors need no large sample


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


def _log_responses(y: Array, weights: Array) -> Array:
    """Return log y, with zero for a row that has no weight."""
    return np.log(np.where(weights > 0, y, 1.0))
