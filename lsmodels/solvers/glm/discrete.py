"""The distributions of counts: binomial and Poisson."""

import math

import numpy as np
from scipy import special

from lsmodels.common import Array
from lsmodels.errors import FitError
from lsmodels.solvers.glm.distribution import (
    POSITIVE,
    Distribution,
    LinkTraits,
    LoglikParts,
    LogMeanDistribution,
    RowTerms,
    divergence,
)
from lsmodels.solvers.glm.links import (
    LARGEST_EXPONENT,
    Cauchit,
    Cloglog,
    Identity,
    Link,
    Log,
    Logit,
    ProbabilityLink,
    Probit,
    Sqrt,
)
from lsmodels.solvers.rows import Block

# The first means are those of R, which keep the link of a response of 0, or of a proportion of 1, finite.
ADDED_TO_EACH_OUTCOME = 0.5
ADDED_TO_COUNT = 0.1
WHOLE_TOLERANCE = 1e-9  # relative; a number of trials that was computed may be off by rounding
LARGEST_POISSON_MEAN = 9e18  # beyond it NumPy's whole numbers overflow, and a count is as good as normal


class Binomial(Distribution):
    """The share of successes in some trials, whose number is the prior weight. The variance is μ(1 − μ)."""

    name = "binomial"
    links = {
        Logit(): LinkTraits(canonical=True, zeros_separate=True, ones_separate=True),
        Probit(): LinkTraits(zeros_separate=True, ones_separate=True),
        Cloglog(): LinkTraits(zeros_separate=True, ones_separate=True),
        Cauchit(): LinkTraits(convex=False, zeros_separate=True, ones_separate=True),
        Log(): LinkTraits(predictor_range=(-math.inf, 0.0), edge="probability is 1", zeros_separate=True),
        Identity(): LinkTraits(predictor_range=(0.0, 1.0), edge="probability is 0 or 1"),
    }
    dispersion_known = True
    has_quasi_family = True
    is_proportion = True
    link_without_edge = Logit()
    events_name = ("case of the rarer outcome", "cases of the rarer outcome")
    advice_on_fractions = 'give the trials as weights=, or use family="quasibinomial"'
    advice_on_overdispersion = 'use the family "quasibinomial"'

    def impossible(self, y: Array) -> tuple[Array, str]:
        if y.ndim == 2:
            return y.min(axis=1) < 0, "counts of successes and failures, none negative"
        return (y < 0) | (y > 1), "between 0 and 1, or cbind(successes, failures)"

    def observed(self, block: Block) -> tuple[Array, Array | None]:
        """Return the proportions and their weights. Successes and failures are weighted by their total."""
        if block.y.ndim == 1:
            return block.y, block.weights
        trials = block.y.sum(axis=1)
        proportions = block.y[:, 0] / np.where(trials > 0, trials, 1.0)
        if block.weights is None:
            return proportions, trials
        return proportions, trials * block.weights

    def counts(self, y: Array, weights: Array | None) -> Array:
        return y if weights is None else y * weights

    def first_means(self, y: Array, weights: Array | None) -> Array:
        trials = 1.0 if weights is None else weights
        means: Array = (trials * y + ADDED_TO_EACH_OUTCOME) / (trials + 2 * ADDED_TO_EACH_OUTCOME)
        return means

    def predictor_unit(self, link: Link) -> float:
        return 1.0  # a probability has no units for the link to keep

    def from_edge(self, y: Array, eta: Array, predictor_range: tuple[float, float]) -> Array:
        lower, upper = predictor_range
        if lower == 1:  # a negative power of the mean, which falls from 1 as η rises
            lower, upper = upper, lower
        return np.where(y == 0, eta - lower, np.where(y == 1, eta - upper, np.inf))

    def unit_deviances(self, y: Array, mu: Array) -> Array:
        deviances: Array = 2 * (divergence(y, mu, np.log(mu)) + divergence(1 - y, 1 - mu, np.log1p(-mu)))
        return deviances

    def row_terms(self, y: Array, eta: Array, link: Link) -> RowTerms:
        failed = 1 - y
        binary = not (y * failed).any()
        if binary and isinstance(link, Logit):
            return _logistic_terms(y, eta)
        assert isinstance(link, ProbabilityLink)
        success, failure = link.log_probabilities(eta)
        if binary:
            deviance = -2 * np.where(y > 0, success.value, failure.value)
        else:
            of_successes = divergence(y, np.exp(success.value), success.value)
            of_failures = divergence(failed, np.exp(failure.value), failure.value)
            deviance = 2 * (of_successes + of_failures)
        return RowTerms(
            deviance=deviance,
            score=y * success.slope + failed * failure.slope,
            information=-success.slope * failure.slope,
            curvature=y * success.curvature + failed * failure.curvature,
        )

    def loglik_terms(self, block: Block, y: Array, weights: Array) -> Array:
        """Return each row's log-likelihood at a mean equal to its response, for one trial."""
        trials = weights if block.y.ndim == 1 else block.y.sum(axis=1)
        n, k = np.round(trials), np.round(trials * y)
        log_n_choose_k = special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)
        saturated: Array = log_n_choose_k / np.where(trials > 0, trials, 1.0) - special.entr(y) - special.entr(1 - y)
        return saturated

    def loglik(self, parts: LoglikParts) -> float:
        return _below_saturated(parts)

    def effective_events(self, total: float, weight: float) -> float:
        return min(total, weight - total)

    def draw(self, mean: Array, block: Block, sigma: float, rng: np.random.Generator) -> Array:
        """Return the successes where the response counts both outcomes, and otherwise their share of the trials."""
        given = block.y.sum(axis=1) if block.y.ndim == 2 else block.weights
        trials = np.ones(len(mean)) if given is None else np.round(given)
        if given is not None and (np.abs(given - trials) > WHOLE_TOLERANCE * trials).any():
            raise FitError(
                "a binomial response can be drawn only for a whole number of trials, and this fit's weights or counts "
                "have fractions; use ls.bootstrap"
            )
        successes = np.asarray(rng.binomial(trials.astype(np.int64), np.clip(mean, 0.0, 1.0)), dtype=float)
        return successes if block.y.ndim == 2 else successes / trials

    def draws_by_weight(self, block: Block) -> bool:
        return block.y.ndim == 1  # the weights are then the trials


class Poisson(LogMeanDistribution):
    """A count of independent events. The variance is μ."""

    name = "poisson"
    links = {
        Log(): LinkTraits(canonical=True, zeros_separate=True),
        Identity(): LinkTraits(predictor_range=POSITIVE, edge="mean is 0"),
        Sqrt(): LinkTraits(predictor_range=POSITIVE, edge="mean is 0"),
    }
    dispersion_known = True
    has_quasi_family = True
    advice_on_fractions = 'for a rate use an offset, or else use family="quasipoisson"'
    advice_on_overdispersion = 'use the family "negative_binomial" or "quasipoisson"'

    def impossible(self, y: Array) -> tuple[Array, str]:
        return y < 0, "non-negative"

    def counts(self, y: Array, weights: Array | None) -> Array:
        return y

    def first_means(self, y: Array, weights: Array | None) -> Array:
        return y + ADDED_TO_COUNT

    def from_edge(self, y: Array, eta: Array, predictor_range: tuple[float, float]) -> Array:
        lower, _ = predictor_range
        return np.where(y == 0, eta - lower, np.inf)

    def terms_by_log_mean(self, y: Array, mu: Array, log_mu: Array) -> RowTerms:
        return RowTerms(deviance=2 * divergence(y, mu, log_mu), score=y - mu, information=mu, curvature=mu)

    def loglik_terms(self, block: Block, y: Array, weights: Array) -> Array:
        """Return each row's log-likelihood at a mean equal to its response."""
        saturated: Array = special.xlogy(y, y) - y - special.gammaln(y + 1)
        return saturated

    def loglik(self, parts: LoglikParts) -> float:
        return _below_saturated(parts)

    def effective_events(self, total: float, weight: float) -> float:
        return total

    def draw(self, mean: Array, block: Block, sigma: float, rng: np.random.Generator) -> Array:
        return draw_poisson(np.maximum(mean, 0.0), rng)


def draw_poisson(mean: Array, rng: np.random.Generator) -> Array:
    """Return a Poisson count for each mean, however large."""
    huge = mean > LARGEST_POISSON_MEAN
    counts = np.asarray(rng.poisson(np.where(huge, 0.0, mean)), dtype=float)
    counts[huge] = rng.normal(mean[huge], np.sqrt(mean[huge]))
    return counts


def _below_saturated(parts: LoglikParts) -> float:
    """Return the log-likelihood for a dispersion of 1: that of the saturated model, less half the deviance."""
    saturated, _ = parts.sums()
    return float(saturated - parts.deviance / 2)


def _logistic_terms(y: Array, eta: Array) -> RowTerms:
    """Return the terms of responses of 0 and 1 under the logit link.

    This is the commonest case, and here it takes only one exponential and one logarithm. The odds are those against
    the outcome that was observed.
    """
    sign = 2 * y - 1
    log_odds = -sign * eta
    capped_log_odds = np.minimum(log_odds, LARGEST_EXPONENT)
    odds = np.exp(capped_log_odds)
    p_observed = 1 / (1 + odds)
    p_opposite = odds * p_observed
    information = p_opposite * p_observed
    return RowTerms(
        deviance=2 * (np.log1p(odds) + (log_odds - capped_log_odds)),
        score=sign * p_opposite,
        information=information,
        curvature=information,
    )
