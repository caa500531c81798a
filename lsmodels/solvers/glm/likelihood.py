"""Each row's deviance as a function of its linear predictor η, with the derivatives that Newton's method needs.

Nothing here is clipped in a way that changes the deviance. For the families other than the binomial, the derivatives
are first taken by log μ, where they are simplest, and then carried to η by the chain rule.
"""

from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.glm.links import LARGEST_EXPONENT, Link

NEAR = 0.5  # within this relative distance of its mean, a response's deviance is taken by log1p to avoid cancellation


class RowTerms(NamedTuple):
    """A value for each row, for a dispersion of 1."""

    deviance: Array
    score: Array  # the log-likelihood's derivative by η
    information: Array  # the expected curvature: the weight of IRLS
    curvature: Array  # the observed one, which may be negative


def divergence(y: Array | float, mu: Array, log_mu: Array) -> Array:
    """y·log(y/μ) − (y − μ), also where μ has underflowed."""
    with np.errstate(all="ignore"):
        change = (y - mu) / mu
        log_ratio = np.where(np.abs(change) < NEAR, np.log1p(change), np.log(y) - log_mu)
        return np.where(y > 0, y * log_ratio, 0.0) - (y - mu)


def logistic_terms(y: Array, eta: Array) -> RowTerms:
    """For responses of 0 and 1 under the logit link, the commonest case, with one exponential and one logarithm."""
    sign = 2 * y - 1
    log_odds_against = -sign * eta
    limited = np.minimum(log_odds_against, LARGEST_EXPONENT)
    odds_against = np.exp(limited)
    observed = 1 / (1 + odds_against)
    other = odds_against * observed
    information = other * observed
    return RowTerms(2 * (np.log1p(odds_against) + (log_odds_against - limited)), sign * other, information, information)


def binomial_terms(y: Array, eta: Array, link: Link) -> RowTerms:
    assert link.outcomes is not None
    (success, failure), rest = link.outcomes(eta), 1 - y
    if (y * rest).any():
        deviance = 2 * (
            divergence(y, np.exp(success.log_probability), success.log_probability)
            + divergence(rest, np.exp(failure.log_probability), failure.log_probability)
        )
    else:
        deviance = -2 * np.where(y > 0, success.log_probability, failure.log_probability)
    return RowTerms(
        deviance,
        y * success.slope + rest * failure.slope,
        -success.slope * failure.slope,
        y * success.curvature + rest * failure.curvature,
    )


def least_squares_terms(y: Array, eta: Array) -> RowTerms:
    """For the Gaussian family under the identity link, whose mean may be zero."""
    ones = np.ones(len(y))
    return RowTerms((y - eta) ** 2, y - eta, ones, ones)


def gaussian_by_log_mean(y: Array, mu: Array, log_mu: Array) -> RowTerms:
    return RowTerms((y - mu) ** 2, (y - mu) * mu, mu * mu, mu * (2 * mu - y))


def poisson_by_log_mean(y: Array, mu: Array, log_mu: Array) -> RowTerms:
    return RowTerms(2 * divergence(y, mu, log_mu), y - mu, mu, mu)


def gamma_by_log_mean(y: Array, mu: Array, log_mu: Array) -> RowTerms:
    ratio = y / mu
    return RowTerms(2 * divergence(1.0, ratio, np.log(y) - log_mu), ratio - 1, np.ones(len(y)), ratio)


def inverse_gaussian_by_log_mean(y: Array, mu: Array, log_mu: Array) -> RowTerms:
    ratio = y / mu
    return RowTerms((ratio - 1) ** 2 / y, (ratio - 1) / mu, 1 / mu, (2 * ratio - 1) / mu)


BY_LOG_MEAN = {
    "gaussian": gaussian_by_log_mean,
    "poisson": poisson_by_log_mean,
    "gamma": gamma_by_log_mean,
    "inverse_gaussian": inverse_gaussian_by_log_mean,
}


def terms_by_mean(family: str, y: Array, eta: Array, link: Link) -> RowTerms:
    """For a family of `BY_LOG_MEAN`, under the log link or a power."""
    if link.power is None:
        return BY_LOG_MEAN[family](y, np.exp(eta), eta)
    terms = BY_LOG_MEAN[family](y, eta**link.power, link.power * np.log(eta))
    slope = link.power / eta  # of log μ
    return RowTerms(
        terms.deviance,
        terms.score * slope,
        terms.information * slope * slope,
        (terms.curvature + terms.score / link.power) * slope * slope,
    )
