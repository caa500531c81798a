"""What a generalised linear model needs to know of the distribution of its response.

To add a distribution, write a subclass and list it in `DISTRIBUTIONS` in families.py. One with parameters of its own is
a frozen dataclass with those as fields, whose defaults are what its name alone means. Most can derive from
`LogMeanDistribution`, which makes one formula for the deviance and its derivatives serve under every link.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from lsmodels.common import ROUNDOFF, Array
from lsmodels.errors import FitError
from lsmodels.solvers.glm.links import LEAST_MEAN, Link, Log, PowerLink, ProbabilityLink, link_named
from lsmodels.solvers.rows import Block

ALL_NUMBERS = (-math.inf, math.inf)
POSITIVE = (0.0, math.inf)
# Within this relative distance of its mean, a response's deviance is taken by log1p to avoid cancellation.
NEAR_MEAN = 0.5

OverResponses = Callable[[Callable[[Block], Array]], Array]  # adds up a function of blocks, which may lack columns


class RowTerms(NamedTuple):
    """Each row's deviance with the derivatives that Newton's method needs, for a dispersion of 1."""

    deviance: Array
    score: Array  # the log-likelihood's derivative by η
    information: Array  # the expected curvature, which is the weight of IRLS
    curvature: Array  # the observed one, which may be negative


class LinkTraits(NamedTuple):
    """What holds for one distribution under one link."""

    canonical: bool = False  # the observed curvature is then the expected one
    convex: bool = True  # whether a row's deviance is convex in η, so that any maximum of the likelihood is the highest
    predictor_range: tuple[float, float] = ALL_NUMBERS  # the open interval of η in which the mean is possible
    # If a row can reach an end of that interval with a finite deviance, the maximum may lie there. This then says
    # what such a row is like, to complete the words "the fitted ...".
    edge: str | None = None
    zeros_separate: bool = False  # whether a response of 0 is fitted best at η = −∞
    ones_separate: bool = False  # whether a response of 1 is fitted best at η = +∞


class LoglikParts(NamedTuple):
    """What is known of a fit when its log-likelihood is wanted."""

    deviance: float
    nobs: int
    log_weights: float  # the sum of the logarithms of the prior weights
    sums: Callable[[], Array]  # gives `Distribution.loglik_totals`, which may take passes over the rows


@dataclass(frozen=True)
class Distribution(ABC):
    """The distribution of a response about its mean. Two are equal if their classes and their fields are."""

    name: ClassVar[str]
    links: ClassVar[Mapping[Link, LinkTraits]]  # those that it allows; the first is the default
    dispersion_known: ClassVar[bool] = False  # whether the dispersion is 1, rather than estimated
    has_quasi_family: ClassVar[bool] = False  # whether "quasi" before its name sets the dispersion free
    is_normal: ClassVar[bool] = False  # whether a response is its mean plus a normal error
    is_proportion: ClassVar[bool] = False  # whether a response is a share of trials, which two columns may give

    # These are for the wording of notes.
    link_without_edge: ClassVar[Link] = Log()
    events_name: ClassVar[tuple[str, str]] = ("event", "events")  # one and several of what `effective_events` counts
    advice_on_fractions: ClassVar[str] = ""  # what to do where counts are not whole
    advice_on_overdispersion: ClassVar[str] = ""

    @abstractmethod
    def impossible(self, y: Array) -> tuple[Array, str]:
        """Return a mask of the rows whose response can't occur, and words for what a response must be."""

    @abstractmethod
    def unit_deviances(self, y: Array, mu: Array) -> Array:
        """Return each response's deviance from a given mean, without weights."""

    @abstractmethod
    def row_terms(self, y: Array, eta: Array, link: Link) -> RowTerms:
        """Return each row's deviance and its derivatives by η, without weights. No deviance is clipped."""

    @abstractmethod
    def loglik(self, parts: LoglikParts) -> float:
        """Return the log-likelihood of a fit."""

    @abstractmethod
    def effective_events(self, total: float, weight: float) -> float:
        """Return the number of Poisson events that would fix the mean as precisely as these responses do.

        `total` is their weighted sum, `weight` the sum of their weights, and the dispersion is taken to be 1.
        """

    def link_named(self, name: str | None) -> Link:
        """Return the link that a user names, or the default one."""
        return next(iter(self.links)) if name is None else link_named(name, self.links, self.name)

    def traits(self, link: Link) -> LinkTraits:
        """Return what holds under one of its links."""
        return self.links[link]

    @property
    def without_likelihood(self) -> str | None:
        """The subject of the sentence "... has no likelihood", or None if the likelihood can be given."""
        return None

    @property
    def loss_name(self) -> str:
        """The name of `unit_losses`. Predictions under two distributions may be compared if it is the same."""
        return "squared" if self.is_normal else f"{self.name} deviance"

    def unit_losses(self, y: Array, mu: Array) -> Array:
        """Return the loss by which a predicted mean is scored."""
        return self.unit_deviances(y, mu)

    def observed(self, block: Block) -> tuple[Array, Array | None]:
        """Return a block's responses, one number for each row, and their prior weights."""
        return block.y, block.weights

    def counts(self, y: Array, weights: Array | None) -> Array | None:
        """Return the values that should be whole numbers, or None for a continuous distribution."""
        return None

    def first_means(self, y: Array, weights: Array | None) -> Array:
        """Return means to start from: the responses, moved off the boundary if they can lie on it."""
        return y

    def predictor_unit(self, link: Link) -> float:
        """Return 1 where η is a pure number, and 0 where it has units, so that only its own size is a scale."""
        return 0.0 if link.keeps_units else 1.0

    def from_edge(self, y: Array, eta: Array, predictor_range: tuple[float, float]) -> Array:
        """Return η less the edge that each row can reach with a finite deviance, or infinity if it can reach none."""
        lower, _ = predictor_range
        return eta - lower

    @property
    def pull_to_edge(self) -> float:
        """The limit of half the deviance's slope by log μ, as a row of weight 1 leaves an edge that it can reach."""
        return math.inf

    def draw(self, mean: Array, block: Block, sigma: float, rng: np.random.Generator) -> Array:
        """Return a new response for each row of the block, which has no columns and no weight of zero.

        `sigma` is the root of the dispersion, which is in range even where its square isn't.
        """
        raise FitError(f"responses can't be drawn from the {self.name} family; use ls.bootstrap")

    def draws_by_weight(self, block: Block) -> bool:
        """Return whether `draw` allows for the weights. The distribution of a count has no place for them."""
        return not self.dispersion_known

    def sigma_to_draw(self, sigma: float, deviance: float, block: Block) -> float:
        """Return the `sigma` for `draw`, given the fit's own and its deviance."""
        return sigma

    def loglik_terms(self, block: Block, y: Array, weights: Array) -> Array:
        """Return what `loglik` needs of each response, for a unit of weight. `y` and `weights` are as `observed`."""
        return np.zeros(len(y))

    def loglik_sums(self, block: Block) -> Array:
        """Return a block's weighted sum of `loglik_terms`, and its sum of weights."""
        y, weights = self.observed(block)
        if weights is None:
            weights = np.ones(len(y))
        return np.array([weights @ self.loglik_terms(block, y, weights), weights.sum()])

    def loglik_totals(self, over_responses: OverResponses, deviance: float, nobs: int) -> Array:
        """Return all that `loglik` needs of the rows."""
        return over_responses(self.loglik_sums)


class LogMeanDistribution(Distribution):
    """A distribution that gives its derivatives by log μ, where they are simplest. The chain rule carries them to η."""

    @abstractmethod
    def terms_by_log_mean(self, y: Array, mu: Array, log_mu: Array) -> RowTerms:
        """Return the rows' terms under the log link. `log_mu` is still good where `mu` has underflowed."""

    def unit_deviances(self, y: Array, mu: Array) -> Array:
        return self.terms_by_log_mean(y, mu, np.log(mu)).deviance

    def row_terms(self, y: Array, eta: Array, link: Link) -> RowTerms:
        if isinstance(link, Log):
            return self.terms_by_log_mean(y, np.exp(eta), eta)
        if not isinstance(link, PowerLink):
            return self._terms_of_probability(y, eta, link)
        terms = self.terms_by_log_mean(y, eta**link.power, link.power * np.log(eta))
        slope = link.power / eta  # d(log μ)/dη
        return RowTerms(
            deviance=terms.deviance,
            score=terms.score * slope,
            information=terms.information * slope * slope,
            curvature=(terms.curvature + terms.score / link.power) * slope * slope,
        )

    def _terms_of_probability(self, y: Array, eta: Array, link: Link) -> RowTerms:
        """Return the terms under a link that keeps the mean below 1, as a quasi family may have."""
        assert isinstance(link, ProbabilityLink)
        log_mu, _ = link.log_probabilities(eta)
        terms = self.terms_by_log_mean(y, np.exp(log_mu.value), log_mu.value)
        return RowTerms(
            deviance=terms.deviance,
            score=terms.score * log_mu.slope,
            information=terms.information * log_mu.slope**2,
            curvature=terms.curvature * log_mu.slope**2 + terms.score * log_mu.curvature,
        )


def divergence(y: Array | float, mu: Array, log_mu: Array) -> Array:
    """Return y·log(y/μ) − (y − μ), also where μ has underflowed."""
    with np.errstate(all="ignore"):
        error = y - mu
        relative_error = error / mu
        if np.min(mu, initial=1.0) > LEAST_MEAN and np.max(relative_error, initial=0.0) < math.inf:
            # Where y is far below μ this logarithm loses digits, but y times it is then negligible beside μ.
            return np.asarray(y * np.log1p(np.maximum(relative_error, ROUNDOFF - 1)) - error)
        log_ratio = np.where(np.abs(relative_error) < NEAR_MEAN, np.log1p(relative_error), np.log(y) - log_mu)
        return np.where(y > 0, y * log_ratio, 0.0) - error
