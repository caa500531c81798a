"""The links of generalised linear models: how the mean μ follows from the linear predictor η.

A link for probabilities also gives the logarithm of each outcome's probability directly. A row that lies far out in the
wrong tail then keeps its true share of the deviance, where the probability itself would round to 0 or 1.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from lsmodels.common import Array

# Predicted probabilities stay this far from zero, so that a loss computed from them is finite.
LEAST_PROBABILITY = 1e-150
LARGEST_LOG_ODDS = -math.log(LEAST_PROBABILITY)
LARGEST_DEVIATE = -float(special.ndtri(LEAST_PROBABILITY))
LEAST_MEAN = 1e-300
LARGEST_EXPONENT = 700.0  # exp overflows a little beyond this
# Where a curvature is the small difference of large numbers, the first term of its series takes over.
FAR_DEVIATE = 1e4
SMALL_HAZARD = 1e-8


class Mean(NamedTuple):
    mu: Array
    slope: Array | float  # dμ/dη


class Outcome(NamedTuple):
    """The log-probability of a success, or of a failure, with its derivatives by η."""

    log_probability: Array
    slope: Array
    curvature: Array  # minus the second derivative


class Link(NamedTuple):
    link: Callable[[Array], Array]
    inverse: Callable[[Array], Mean]
    bend: Callable[[Array], Array]  # μ''/μ', for Firth's adjustment
    outcomes: Callable[[Array], tuple[Outcome, Outcome]] | None = None  # success and failure
    power: float | None = None  # m, where μ = ηᵐ; under every other link η is a pure number, without units


def _logit_mean(eta: Array) -> Mean:
    odds_against = np.exp(np.negative(eta).clip(-LARGEST_LOG_ODDS, LARGEST_LOG_ODDS))
    mu = 1 / (1 + odds_against)
    return Mean(mu, mu * (odds_against * mu))


def _probit_mean(eta: Array) -> Mean:
    eta = np.clip(eta, -LARGEST_DEVIATE, LARGEST_DEVIATE)
    return Mean(special.ndtr(eta), np.exp(-0.5 * eta * eta) / math.sqrt(2 * math.pi))


def _cloglog_mean(eta: Array) -> Mean:
    hazard = np.clip(np.exp(eta), LEAST_PROBABILITY, LARGEST_LOG_ODDS)
    return Mean(-np.expm1(-hazard), hazard * np.exp(-hazard))


def _cauchit_mean(eta: Array) -> Mean:
    return Mean(np.arctan2(1, -eta) / np.pi, 1 / (np.pi * (1 + eta * eta)))


def _log_mean(eta: Array) -> Mean:
    mu = np.maximum(np.exp(eta), LEAST_MEAN)
    return Mean(mu, mu)


def _cauchit_bend(eta: Array) -> Array:
    return -2 * eta / (1 + eta * eta)


def _logit_success(eta: Array) -> Outcome:
    failure = special.expit(-eta)
    return Outcome(special.log_expit(eta), failure, failure * special.expit(eta))


def _probit_success(eta: Array) -> Outcome:
    slope = math.sqrt(2 / math.pi) / special.erfcx(-eta / math.sqrt(2))  # the inverse Mills ratio
    return Outcome(special.log_ndtr(eta), slope, np.where(eta < -FAR_DEVIATE, 1.0, slope * (slope + eta)))


def _cauchit_success(eta: Array) -> Outcome:
    mu, density = _cauchit_mean(eta)
    slope = density / mu
    log_probability = np.where(eta > 0, np.log1p(-np.arctan2(1, np.abs(eta)) / np.pi), np.log(mu))
    return Outcome(log_probability, slope, slope * (slope - _cauchit_bend(eta)))


def _symmetric(success: Callable[[Array], Outcome]) -> Callable[[Array], tuple[Outcome, Outcome]]:
    """Both outcomes of a link under which a failure at η is as likely as a success at −η."""

    def outcomes(eta: Array) -> tuple[Outcome, Outcome]:
        mirrored = success(-eta)
        return success(eta), mirrored._replace(slope=-mirrored.slope)

    return outcomes


def _log_complement(log_probability: Array) -> Array:
    """log(1 − p) from log p, accurate at both ends (Mächler 2012)."""
    likely = log_probability > -math.log(2)
    return np.where(likely, np.log(-np.expm1(log_probability)), np.log1p(-np.exp(log_probability)))


def _cloglog_outcomes(eta: Array) -> tuple[Outcome, Outcome]:
    hazard = np.exp(np.minimum(eta, LARGEST_EXPONENT))
    slope, small = 1 / special.exprel(hazard), hazard < SMALL_HAZARD
    success = Outcome(
        np.where(small, eta - hazard / 2, _log_complement(-hazard)),
        slope,
        np.where(small, hazard / 2, slope * (slope + hazard - 1)),
    )
    return success, Outcome(-hazard, -hazard, hazard)


def _log_outcomes(eta: Array) -> tuple[Outcome, Outcome]:
    odds = 1 / np.expm1(-eta)
    return Outcome(eta, np.ones_like(eta), np.zeros_like(eta)), Outcome(_log_complement(eta), -odds, odds * (1 + odds))


def _identity_outcomes(eta: Array) -> tuple[Outcome, Outcome]:
    return Outcome(np.log(eta), 1 / eta, eta**-2.0), Outcome(np.log1p(-eta), -1 / (1 - eta), (1 - eta) ** -2.0)


def _power_link(power: float) -> Link:
    return Link(
        lambda mu: mu ** (1 / power),
        lambda eta: Mean(eta**power, power * eta ** (power - 1)),
        lambda eta: (power - 1) / eta,
        power=power,
    )


LINKS = {
    "identity": Link(lambda mu: mu, lambda eta: Mean(eta, 1.0), np.zeros_like, _identity_outcomes, power=1.0),
    "log": Link(np.log, _log_mean, np.ones_like, _log_outcomes),
    "logit": Link(special.logit, _logit_mean, lambda eta: -np.tanh(eta / 2), _symmetric(_logit_success)),
    "probit": Link(special.ndtri, _probit_mean, np.negative, _symmetric(_probit_success)),
    "cloglog": Link(
        lambda mu: np.log(-np.log1p(-mu)),
        _cloglog_mean,
        lambda eta: -np.expm1(np.minimum(eta, LARGEST_EXPONENT)),
        _cloglog_outcomes,
    ),
    "cauchit": Link(lambda mu: np.tan(np.pi * (mu - 0.5)), _cauchit_mean, _cauchit_bend, _symmetric(_cauchit_success)),
    "sqrt": _power_link(2.0),
    "inverse": _power_link(-1.0),
    "1/mu^2": _power_link(-0.5),
}
