"""The links and the families of generalised linear models (McCullagh and Nelder 1989)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from lsmodels.common import Array, check_choice
from lsmodels.solvers.rows import Block

TINY = 1e-150  # the floor of a probability or a slope: its square is still a normal number


class Mean(NamedTuple):
    mu: Array
    slope: Any  # dμ/dη
    rest: Array | None = None  # 1 − μ, where the link can give it without cancellation


class Link(NamedTuple):
    link: Callable[[Any], Any]
    inverse: Callable[[Array], Mean]
    bend: Callable[[Array], Any]  # μ''/μ', for Firth's adjustment
    positive: bool = False  # whether η must be


def _logit(eta: Array) -> Mean:
    odds = np.exp(np.negative(eta).clip(-345.0, 345.0))
    mu = 1 / (1 + odds)
    rest = odds * mu
    return Mean(mu, mu * rest, rest)


def _probit(eta: Array) -> Mean:
    eta = np.clip(eta, -26.0, 26.0)
    return Mean(special.ndtr(eta), np.exp(-0.5 * eta * eta) / np.sqrt(2 * np.pi), special.ndtr(-eta))


def _cloglog(eta: Array) -> Mean:
    hazard = np.clip(np.exp(eta), TINY, 345.0)
    rest = np.exp(-hazard)
    return Mean(-np.expm1(-hazard), hazard * rest, rest)


def _cauchit(eta: Array) -> Mean:
    return Mean(np.arctan2(1, -eta) / np.pi, 1 / (np.pi * (1 + eta * eta)), np.arctan2(1, eta) / np.pi)


def _log(eta: Array) -> Mean:
    mu = np.maximum(np.exp(eta), 1e-300)
    return Mean(mu, mu)


LINKS = {
    "identity": Link(lambda mu: mu, lambda eta: Mean(eta, 1.0), np.zeros_like),
    "log": Link(np.log, _log, np.ones_like),
    "logit": Link(special.logit, _logit, lambda eta: -np.tanh(eta / 2)),
    "probit": Link(special.ndtri, _probit, np.negative),
    "cloglog": Link(lambda mu: np.log(-np.log1p(-mu)), _cloglog, lambda eta: -np.expm1(eta)),
    "cauchit": Link(lambda mu: np.tan(np.pi * (mu - 0.5)), _cauchit, lambda eta: -2 * eta / (1 + eta * eta)),
    "sqrt": Link(np.sqrt, lambda eta: Mean(eta * eta, 2 * eta), np.reciprocal, True),
    "inverse": Link(lambda mu: 1 / mu, lambda eta: Mean(1 / eta, -1 / (eta * eta)), lambda eta: -2 / eta),
    "1/mu^2": Link(lambda mu: mu**-2.0, lambda eta: Mean(eta**-0.5, -0.5 * eta**-1.5), lambda eta: -1.5 / eta, True),
}

# The first link of each is its default, and the canonical one.
FAMILIES = {
    "gaussian": ("identity", "log", "inverse", "sqrt"),
    "binomial": ("logit", "probit", "cloglog", "cauchit", "log", "identity"),
    "poisson": ("log", "identity", "sqrt"),
    "gamma": ("inverse", "log", "identity", "sqrt"),
    "inverse_gaussian": ("1/mu^2", "inverse", "log", "identity"),
}
_VARIANCE_POWER = {"gaussian": 0, "poisson": 1, "gamma": 2, "inverse_gaussian": 3}


class Working(NamedTuple):
    residual: Array
    weights: Array
    deviances: Array  # one for each row, weighted; NaN where the mean is impossible


@dataclass(frozen=True)
class Family:
    name: str
    link: str

    @staticmethod
    def named(name: str, link: str | None) -> "Family":
        name = name.lower().replace(".", "_") if isinstance(name, str) else name
        check_choice("family", name, (*FAMILIES, "quasibinomial", "quasipoisson"))
        links = FAMILIES[name.removeprefix("quasi")]
        link = {None: links[0], "inverse_squared": "1/mu^2"}.get(link, link) if isinstance(link, str | None) else link
        check_choice(f"the link of the {name} family", link, links)
        return Family(name, str(link))

    @property
    def base(self) -> str:
        return self.name.removeprefix("quasi")

    @property
    def dispersion_known(self) -> bool:
        return self.name in ("binomial", "poisson")

    @property
    def canonical(self) -> bool:
        return self.link == FAMILIES[self.base][0]

    def observed(self, block: Block) -> tuple[Array, Array | None]:
        """The response and its weights; successes and failures become proportions weighted by their totals."""
        if block.y.ndim == 1:
            return block.y, block.weights
        trials = block.y.sum(axis=1)
        shares = block.y[:, 0] / np.where(trials > 0, trials, 1.0)
        return shares, trials if block.weights is None else trials * block.weights

    def impossible(self, y: Array) -> tuple[Array, str]:
        """The rows whose response the family can't have, and what it must be."""
        if y.ndim == 2:
            return y.min(axis=1) < 0, "counts of successes and failures, none negative"
        if self.base == "binomial":
            return (y < 0) | (y > 1), "between 0 and 1, or cbind(successes, failures)"
        if self.base == "poisson":
            return y < 0, "non-negative"
        return (y <= 0) & (self.base != "gaussian"), "positive"

    def first_guess(self, y: Array, weights: Array | None) -> Array:
        """A predictor to start from: the link of the response, moved off the boundary."""
        if self.base == "binomial":
            trials = 1.0 if weights is None else weights
            y = (trials * y + 0.5) / (trials + 1)
        return LINKS[self.link].link(y + 0.1 if self.base == "poisson" else y)

    def deviances(self, y: Array, mu: Array, rest: Array | None = None) -> Array:
        match self.base:
            case "gaussian":
                return (y - mu) ** 2
            case "binomial":
                rest, other = 1 - mu if rest is None else rest, 1 - y
                if not (y * other).any():
                    return -2 * np.log(y * mu + other * rest)
                return 2 * (_divergence(y, mu) + _divergence(other, rest))
            case "poisson":
                return 2 * _divergence(y, mu)
            case "gamma":
                return 2 * _divergence(1.0, y / mu)
        return ((y - mu) / mu) ** 2 / y

    def working(self, y: Array, prior: Array | None, eta: Array) -> Working:
        mu, slope, rest = LINKS[self.link].inverse(eta)
        possible: Any = (eta > 0) if LINKS[self.link].positive else True
        if self.base != "binomial":
            residual, weights = (y - mu) / slope, (slope / mu ** (_VARIANCE_POWER[self.base] / 2)) ** 2
            possible = possible if self.base == "gaussian" else possible & (mu > 0)
        else:
            if rest is None:
                rest = 1 - mu
                possible = (mu > 0) & (rest > 0)
            residual = (y * rest - (1 - y) * mu) / slope
            weights = slope if self.canonical else (slope / mu) * (slope / rest)
        deviances = self.deviances(y, mu, rest)
        if possible is not True:
            deviances = np.where(possible, deviances, np.nan)
        if prior is None:
            return Working(residual, weights, deviances)
        found = residual, weights * prior, deviances * prior
        return Working(*found) if prior.all() else Working(*(np.where(prior > 0, values, 0.0) for values in found))

    def loglik_sums(self, block: Block) -> Array:
        """The sums over the rows from which `loglik` is made."""
        y, weights = self.observed(block)
        weights = np.ones(len(y)) if weights is None else weights
        if self.base == "binomial":
            trials = weights if block.y.ndim == 1 else block.y.sum(axis=1)
            won, tried = np.round(trials * y), np.round(trials)
            ways = special.gammaln(tried + 1) - special.gammaln(won + 1) - special.gammaln(tried - won + 1)
            terms = ways / np.where(trials > 0, trials, 1.0) - special.entr(y) - special.entr(1 - y)
        elif self.base == "poisson":
            terms = special.xlogy(y, y) - y - special.gammaln(y + 1)
        else:
            terms = np.log(np.where(weights > 0, y, 1.0))
        return np.array([weights @ terms, weights.sum()])

    def loglik(self, sums: Array, deviance: float) -> float:
        """As in R, an unknown dispersion is taken to be the deviance over the sum of the weights."""
        total, weight = sums
        if self.dispersion_known:
            return float(total - deviance / 2)
        if not deviance > 0:
            return np.inf
        shape = weight / deviance
        if self.base == "gamma":
            return float(weight * (shape * np.log(shape) - shape - special.gammaln(shape) - 0.5) - total)
        return float(-0.5 * (weight * (1 + np.log(2 * np.pi / shape)) + 3 * total))


def _divergence(y: Any, mu: Array) -> Array:
    """y·log(y/μ) − (y − μ), without the cancellation where y is near μ."""
    change = (y - mu) / mu
    near = np.abs(change) < 0.5
    return y * np.where(near, np.log1p(change * near), np.log(np.where(y > 0, y / mu, 1.0))) - (y - mu)
