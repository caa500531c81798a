"""The links of generalised linear models: how the mean μ follows from the linear predictor η.

A link for probabilities also gives the logarithm of each outcome's probability directly. A row that lies far out in the
wrong tail then keeps its true share of the deviance, where the probability itself would round to 0 or 1.
"""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from lsmodels.common import Array, check_choice

# Predicted probabilities and means stay this far from zero, so that a loss computed from them is finite.
LEAST_PROBABILITY = 1e-150
LEAST_MEAN = 1e-300
LARGEST_LOG_ODDS = -math.log(LEAST_PROBABILITY)
LARGEST_DEVIATE = -float(special.ndtri(LEAST_PROBABILITY))
LARGEST_EXPONENT = 700.0  # exp overflows a little beyond this
# Past these two a curvature is the small difference of large numbers, so the first term of its series takes over.
FAR_DEVIATE = 1e4
SMALL_HAZARD = 1e-8


class Mean(NamedTuple):
    """The mean of each row, and its derivative dμ/dη."""

    mu: Array
    slope: Array | float


class LogProbability(NamedTuple):
    """The log-probability of a success, or of a failure, with its derivatives by η."""

    value: Array
    slope: Array
    curvature: Array  # minus the second derivative


@dataclass(frozen=True)
class Link(ABC):
    """A link function g, with η = g(μ). Two links of one class are equal."""

    name: ClassVar[str]
    keeps_units: ClassVar[bool] = False  # whether η changes scale with the response; if not, it is a pure number
    monotone_through_zero: ClassVar[bool] = True  # whether μ keeps its direction as η passes through zero

    @abstractmethod
    def predictor(self, mu: Array) -> Array:
        """Return η = g(μ)."""

    @abstractmethod
    def inverse(self, eta: Array) -> Mean:
        """Return μ and dμ/dη."""

    @abstractmethod
    def relative_curvature(self, eta: Array) -> Array:
        """Return μ″/μ′, with derivatives by η, which Firth's adjustment needs."""


class ProbabilityLink(Link):
    """A link that can serve the binomial distribution."""

    @abstractmethod
    def log_probabilities(self, eta: Array) -> tuple[LogProbability, LogProbability]:
        """Return the log-probabilities of a success and of a failure, accurate however small either is."""


class SymmetricLink(ProbabilityLink):
    """A link under which a failure at η is as likely as a success at −η."""

    @abstractmethod
    def log_success(self, eta: Array) -> LogProbability:
        """Return the log-probability of a success."""

    def log_probabilities(self, eta: Array) -> tuple[LogProbability, LogProbability]:
        mirrored = self.log_success(-eta)
        failure = LogProbability(mirrored.value, -mirrored.slope, mirrored.curvature)
        return self.log_success(eta), failure


class Logit(SymmetricLink):
    """η is the logarithm of the odds."""

    name = "logit"

    def predictor(self, mu: Array) -> Array:
        eta: Array = special.logit(mu)
        return eta

    def inverse(self, eta: Array) -> Mean:
        odds_against = np.exp(np.negative(eta).clip(-LARGEST_LOG_ODDS, LARGEST_LOG_ODDS))
        mu = 1 / (1 + odds_against)
        return Mean(mu, mu * (odds_against * mu))

    def relative_curvature(self, eta: Array) -> Array:
        return -np.tanh(eta / 2)

    def log_success(self, eta: Array) -> LogProbability:
        failure = special.expit(-eta)
        return LogProbability(special.log_expit(eta), failure, failure * special.expit(eta))


class Probit(SymmetricLink):
    """η is the quantile of the standard normal distribution."""

    name = "probit"

    def predictor(self, mu: Array) -> Array:
        eta: Array = special.ndtri(mu)
        return eta

    def inverse(self, eta: Array) -> Mean:
        eta = np.clip(eta, -LARGEST_DEVIATE, LARGEST_DEVIATE)
        return Mean(special.ndtr(eta), np.exp(-0.5 * eta * eta) / math.sqrt(2 * math.pi))

    def relative_curvature(self, eta: Array) -> Array:
        return -eta

    def log_success(self, eta: Array) -> LogProbability:
        inverse_mills_ratio = math.sqrt(2 / math.pi) / special.erfcx(-eta / math.sqrt(2))
        curvature = np.where(eta < -FAR_DEVIATE, 1.0, inverse_mills_ratio * (inverse_mills_ratio + eta))
        return LogProbability(special.log_ndtr(eta), inverse_mills_ratio, curvature)


class Cauchit(SymmetricLink):
    """η is the quantile of the standard Cauchy distribution."""

    name = "cauchit"

    def predictor(self, mu: Array) -> Array:
        return np.tan(np.pi * (mu - 0.5))

    def inverse(self, eta: Array) -> Mean:
        return Mean(np.arctan2(1, -eta) / np.pi, 1 / (np.pi * (1 + eta * eta)))

    def relative_curvature(self, eta: Array) -> Array:
        ratio: Array = -2 * eta / (1 + eta * eta)
        return ratio

    def log_success(self, eta: Array) -> LogProbability:
        mu, density = self.inverse(eta)
        slope = density / mu
        smaller_tail = np.arctan2(1, np.abs(eta)) / np.pi
        value = np.where(eta > 0, np.log1p(-smaller_tail), np.log(mu))
        return LogProbability(value, slope, slope * (slope - self.relative_curvature(eta)))


class Cloglog(ProbabilityLink):
    """η is the logarithm of the cumulative hazard −log(1 − μ): the complementary log-log link."""

    name = "cloglog"

    def predictor(self, mu: Array) -> Array:
        return np.log(-np.log1p(-mu))

    def inverse(self, eta: Array) -> Mean:
        hazard = np.clip(np.exp(eta), LEAST_PROBABILITY, LARGEST_LOG_ODDS)
        return Mean(-np.expm1(-hazard), hazard * np.exp(-hazard))

    def relative_curvature(self, eta: Array) -> Array:
        return -np.expm1(np.minimum(eta, LARGEST_EXPONENT))

    def log_probabilities(self, eta: Array) -> tuple[LogProbability, LogProbability]:
        hazard = np.exp(np.minimum(eta, LARGEST_EXPONENT))
        small = hazard < SMALL_HAZARD
        slope = 1 / special.exprel(hazard)
        success = LogProbability(
            value=np.where(small, eta - hazard / 2, _log_complement(-hazard)),
            slope=slope,
            curvature=np.where(small, hazard / 2, slope * (slope + hazard - 1)),
        )
        failure = LogProbability(value=-hazard, slope=-hazard, curvature=hazard)
        return success, failure


class Log(ProbabilityLink):
    """η = log μ."""

    name = "log"

    def predictor(self, mu: Array) -> Array:
        return np.log(mu)

    def inverse(self, eta: Array) -> Mean:
        mu = np.maximum(np.exp(eta), LEAST_MEAN)
        return Mean(mu, mu)

    def relative_curvature(self, eta: Array) -> Array:
        return np.ones_like(eta)

    def log_probabilities(self, eta: Array) -> tuple[LogProbability, LogProbability]:
        odds = 1 / np.expm1(-eta)
        success = LogProbability(eta, np.ones_like(eta), np.zeros_like(eta))
        failure = LogProbability(_log_complement(eta), -odds, odds * (1 + odds))
        return success, failure


class PowerLink(ProbabilityLink):
    """A link under which μ = ηᵐ, where m is the `power`."""

    power: ClassVar[float]
    keeps_units = True
    monotone_through_zero = False

    def predictor(self, mu: Array) -> Array:
        return mu ** (1 / self.power)

    def inverse(self, eta: Array) -> Mean:
        return Mean(eta**self.power, self.power * eta ** (self.power - 1))

    def relative_curvature(self, eta: Array) -> Array:
        return (self.power - 1) / eta

    def log_probabilities(self, eta: Array) -> tuple[LogProbability, LogProbability]:
        log_mu, slope = self.power * np.log(eta), self.power / eta
        falling = -slope / np.expm1(-log_mu)
        failure = LogProbability(_log_complement(log_mu), falling, falling * (falling - self.relative_curvature(eta)))
        return LogProbability(log_mu, slope, slope / eta), failure


class Identity(PowerLink):
    """η = μ."""

    name = "identity"
    power = 1.0
    monotone_through_zero = True

    def predictor(self, mu: Array) -> Array:
        return mu

    def inverse(self, eta: Array) -> Mean:
        return Mean(eta, 1.0)

    def relative_curvature(self, eta: Array) -> Array:
        return np.zeros_like(eta)

    def log_probabilities(self, eta: Array) -> tuple[LogProbability, LogProbability]:
        success = LogProbability(np.log(eta), 1 / eta, eta**-2.0)
        failure = LogProbability(np.log1p(-eta), -1 / (1 - eta), (1 - eta) ** -2.0)
        return success, failure


class Sqrt(PowerLink):
    """η = √μ."""

    name = "sqrt"
    power = 2.0


class Inverse(PowerLink):
    """η = 1/μ."""

    name = "inverse"
    power = -1.0


class InverseSquare(PowerLink):
    """η = 1/μ²."""

    name = "1/mu^2"
    power = -0.5


@dataclass(frozen=True)
class AnyPower(PowerLink):
    """η = μ to some `exponent` other than 0, for a power that has no name of its own."""

    exponent: float
    text: str = field(compare=False)  # the exponent as the user wrote it

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"mu^{self.text}"

    @property
    def power(self) -> float:  # type: ignore[override]
        return 1 / self.exponent


_BY_EXPONENT: dict[float, Link] = {0: Log(), 1: Identity(), 0.5: Sqrt(), -1: Inverse(), -2: InverseSquare()}
POWER_LINKS = tuple(_BY_EXPONENT.values())
ALL_LINKS = (*POWER_LINKS, Logit(), Probit(), Cloglog(), Cauchit())
_POWER_OF_MU = re.compile(r"mu\^(-?\d*\.?\d+|\(-?\d+/[1-9]\d*\))")


def link_named(name: str, choices: Iterable[Link], family: str, *, any_power: bool = False) -> Link:
    """Return one of the choices or, with `any_power`, a link such as "mu^-0.5" or "mu^(1/3)"."""
    if any_power and isinstance(name, str) and (power := _POWER_OF_MU.fullmatch(name.replace(" ", ""))):
        exponent = float(Fraction(power[1].strip("()")))
        return _BY_EXPONENT.get(exponent) or AnyPower(exponent, power[1])
    links = {each.name: each for each in choices}
    if isinstance(name, str) and name == "inverse_squared":
        name = InverseSquare.name
    unless = ', unless it is a power such as "mu^(1/3)",' if any_power else ""
    check_choice(f"the link of the {family} family{unless}", name, links)
    return links[name]


def _log_complement(log_probability: Array) -> Array:
    """Return log(1 − p) from log p, accurately at both ends (Mächler 2012)."""
    likely = log_probability > -math.log(2)
    return np.where(likely, np.log(-np.expm1(log_probability)), np.log1p(-np.exp(log_probability)))
