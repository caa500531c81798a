"""Tweedie's distributions (Jørgensen 1997), whose variance is φ·μᵖ.

The powers 1, 2 and 3 are those of the Poisson, gamma and inverse Gaussian. Between 1 and 2 a response is the sum of a
Poisson number of gamma amounts, such as a policy's claims or a month's rain: it is positive, or exactly 0.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from lsmodels.common import Array
from lsmodels.errors import FitError
from lsmodels.solvers.glm.continuous import Gamma, InverseGaussian
from lsmodels.solvers.glm.discrete import ADDED_TO_COUNT, draw_poisson
from lsmodels.solvers.glm.distribution import (
    NEAR_MEAN,
    POSITIVE,
    LinkTraits,
    LoglikParts,
    LogMeanDistribution,
    OverResponses,
    RowTerms,
)
from lsmodels.solvers.glm.links import POWER_LINKS, Link, Log, PowerLink, link_named
from lsmodels.solvers.glm.tweedie_density import LEAST_POWER, greatest_loglik
from lsmodels.solvers.rows import Block

_CLASSICAL = {2.0: Gamma(), 3.0: InverseGaussian()}


@dataclass(frozen=True)
class Tweedie(LogMeanDistribution):
    """A response whose variance is proportional to a positive `power` of its mean. A weight divides the variance."""

    power: float = 1.5

    name = "tweedie"

    def link_named(self, name: str | None) -> Link:
        return Log() if name is None else link_named(name, POWER_LINKS, self.name, any_power=True)

    def traits(self, link: Link) -> LinkTraits:
        return power_variance_traits(self.power, link)

    @property
    def loss_name(self) -> str:
        return f"tweedie deviance of power {self.power:.15g}"

    def impossible(self, y: Array) -> tuple[Array, str]:
        if self.power < 2:
            return y < 0, "non-negative"
        return y <= 0, "positive, unless the power is under 2"

    def first_means(self, y: Array, weights: Array | None) -> Array:
        """Return the responses, with a share of their mean for each zero, since they have units."""
        return np.where(y > 0, y, ADDED_TO_COUNT * (y.mean() if y.any() else 1.0))

    def from_edge(self, y: Array, eta: Array, predictor_range: tuple[float, float]) -> Array:
        distance = super().from_edge(y, eta, predictor_range)
        return distance if self.power > 2 else np.where(y == 0, distance, np.inf)

    def terms_by_log_mean(self, y: Array, mu: Array, log_mu: Array) -> RowTerms:
        p, positive = self.power, y > 0
        information = np.exp((2 - p) * log_mu)
        error = (y - mu) / mu
        log_ratio = np.where(np.abs(error) < NEAR_MEAN, np.log1p(error), np.log(y) - log_mu)
        scaled_y = np.where(positive, information * (y / mu), 0.0)
        # exprel(x) is (eˣ − 1)/x, which carries the formula smoothly through the powers 1 and 2.
        spread = scaled_y * special.exprel((1 - p) * log_ratio) - information * special.exprel((2 - p) * log_ratio)
        return RowTerms(
            deviance=2 * np.where(positive, log_ratio * spread, information / (2 - p)),
            score=information * np.where(positive, error, -1.0),
            information=information,
            curvature=(2 - p) * information + (p - 1) * scaled_y,
        )

    @property
    def without_likelihood(self) -> str | None:
        if LEAST_POWER <= self.power < 2:
            return None
        if self.power in _CLASSICAL:
            return f'the tweedie family of power {self.power:g}, unlike family="{_CLASSICAL[self.power].name}",'
        return f"the tweedie family, unless its power is at least {LEAST_POWER} and under 2,"

    def loglik_totals(self, over_responses: OverResponses, deviance: float, nobs: int) -> Array:
        """Return the log-likelihood itself, at its maximum in the dispersion."""
        return np.array([greatest_loglik(over_responses, self.power, deviance, nobs)])

    def loglik(self, parts: LoglikParts) -> float:
        return float(parts.sums()[0])

    def effective_events(self, total: float, weight: float) -> float:
        return weight * math.exp((2 - self.power) * math.log(total / weight))

    def draw(self, mean: Array, block: Block, sigma: float, rng: np.random.Generator) -> Array:
        p = self.power
        if p in _CLASSICAL:
            return _CLASSICAL[p].draw(mean, block, sigma, rng)
        if not 1 <= p < 2:
            raise FitError("tweedie responses can be drawn for a power from 1 to 2, or of 3; use ls.bootstrap")
        if not sigma:
            return mean
        dispersion = sigma**2 if block.weights is None else sigma**2 / block.weights
        events = draw_poisson(mean ** (2 - p) / (dispersion * (2 - p)), rng)
        if p == 1:
            return dispersion * events
        return np.asarray(rng.gamma(events * (2 - p) / (p - 1), dispersion * (p - 1) * mean ** (p - 1)))


def power_variance_traits(power: float, link: Link) -> LinkTraits:
    """Return what holds for the variance μᵖ under any link.

    Half the deviance is μ²⁻ᵖ/(2 − p) − y·μ¹⁻ᵖ/(1 − p) and a constant. It is convex in η if both terms are.
    """
    zeros_separate = 0 < power <= 2
    if isinstance(link, Log):
        return LinkTraits(canonical=power == 1, convex=1 <= power <= 2, zeros_separate=zeros_separate)
    if not isinstance(link, PowerLink):
        return LinkTraits(convex=False, zeros_separate=zeros_separate)
    m = link.power
    of_response, of_mean = m * (1 - power), m * (2 - power)  # the powers of η in the two terms
    convex = power > 0 and m * (of_response - 1) <= 0 <= m * (of_mean - 1)
    edge = None
    if m > 0 and power < 2:
        edge = "mean is 0"
    elif m < 0 and of_mean >= 1:
        edge = "mean is infinite"
    return LinkTraits(canonical=of_response == 1, convex=convex, predictor_range=POSITIVE, edge=edge)
