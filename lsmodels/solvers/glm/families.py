"""The families of generalised linear models (McCullagh and Nelder 1989), each with a link."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from lsmodels.common import Array, check_choice
from lsmodels.solvers.glm import likelihood
from lsmodels.solvers.glm.likelihood import RowTerms, divergence
from lsmodels.solvers.glm.links import LINKS
from lsmodels.solvers.rows import Block
from lsmodels.storage.declaration import stored

# The first link of each is its default, and the canonical one.
FAMILIES = {
    "gaussian": ("identity", "log", "inverse", "sqrt"),
    "binomial": ("logit", "probit", "cloglog", "cauchit", "log", "identity"),
    "poisson": ("log", "identity", "sqrt"),
    "gamma": ("inverse", "log", "identity", "sqrt"),
    "inverse_gaussian": ("1/mu^2", "inverse", "log", "identity"),
}
# The links under which a row's deviance is not convex in η, so that the likelihood may have several maxima.
_NOT_CONVEX = {
    "gaussian": ("log", "inverse", "sqrt"),
    "binomial": ("cauchit",),
    "gamma": ("identity", "sqrt"),
    "inverse_gaussian": ("log", "identity"),
}
# The links under which a mean can reach the edge of its range at a finite η, and with a finite deviance.
_WITH_EDGE = {
    "gaussian": ("sqrt",),
    "binomial": ("log", "identity"),
    "poisson": ("identity", "sqrt"),
    "inverse_gaussian": ("inverse",),
}
# A working weight is at least LEAST_WEIGHT, and that share of the row's score. The working residual is then finite,
# and its product with the weight is still the score.
LEAST_WEIGHT = 1e-300
LEAST_WEIGHT_PER_SCORE = 1e-150


class Working(NamedTuple):
    residual: Array
    weights: Array
    deviances: Array  # one for each row, weighted; NaN where the mean is impossible


@stored("Family", "name", "link")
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

    @property
    def convex(self) -> bool:
        """Whether the deviance is convex in the coefficients, so that any maximum of the likelihood is the highest."""
        return self.link not in _NOT_CONVEX.get(self.base, ())

    @property
    def has_edge(self) -> bool:
        """Whether the maximum can lie where some mean is on the edge of its range."""
        return self.link in _WITH_EDGE.get(self.base, ())

    @property
    def can_separate(self) -> bool:
        """Whether responses of 0, or of 1, can send estimates to infinity."""
        return self.base in ("binomial", "poisson") and LINKS[self.link].power is None

    @property
    def predictor_unit(self) -> float:
        """1 where η is a pure number, and 0 where it has the response's units, so that only its own size is a scale."""
        return 1.0 if LINKS[self.link].power is None or self.base == "binomial" else 0.0

    @property
    def predictor_range(self) -> tuple[float, float]:
        """The open interval of η in which the mean is possible."""
        if self.base == "binomial":
            return {"log": (-math.inf, 0.0), "identity": (0.0, 1.0)}.get(self.link, (-math.inf, math.inf))
        if self.link == "log" or (self.base == "gaussian" and self.link != "sqrt"):
            return -math.inf, math.inf
        return 0.0, math.inf

    def from_edge(self, y: Array, prior: Array | None, eta: Array) -> Array:
        """η less the edge that each row can reach with a finite deviance; infinite for a row that can reach none."""
        lower, upper = self.predictor_range
        if self.base in ("binomial", "poisson"):
            distance = np.where(y == 0, eta - lower, np.where(y == 1, eta - upper, np.inf))
        else:
            distance = eta - lower
        return distance if prior is None else np.where(prior > 0, distance, np.inf)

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

    def deviances(self, y: Array, mu: Array) -> Array:
        """Each response's deviance from a given mean."""
        with np.errstate(all="ignore"):
            if self.base == "binomial":
                return 2 * (divergence(y, mu, np.log(mu)) + divergence(1 - y, 1 - mu, np.log1p(-mu)))
            return likelihood.BY_LOG_MEAN[self.base](y, mu, np.log(mu)).deviance

    def _unweighted_terms(self, y: Array, eta: Array) -> RowTerms:
        if self.link == "logit" and not (y * (1 - y)).any():
            return likelihood.logistic_terms(y, eta)
        if self.base == "binomial":
            return likelihood.binomial_terms(y, eta, LINKS[self.link])
        if (self.base, self.link) == ("gaussian", "identity"):
            return likelihood.least_squares_terms(y, eta)
        return likelihood.terms_by_mean(self.base, y, eta, LINKS[self.link])

    def terms(self, y: Array, prior: Array | None, eta: Array) -> RowTerms:
        """Each row's deviance and its derivatives, times the prior weight. An impossible mean has a deviance of NaN."""
        with np.errstate(all="ignore"):
            terms, (lower, upper) = self._unweighted_terms(y, eta), self.predictor_range
            if self.canonical:
                terms = terms._replace(curvature=terms.information)
            if lower > -math.inf or upper < math.inf:
                terms = terms._replace(deviance=np.where((lower < eta) & (eta < upper), terms.deviance, np.nan))
            if prior is None:
                return terms
            if prior.all():
                return RowTerms(*(values * prior for values in terms))
            return RowTerms(*(np.where(prior > 0, values * prior, 0.0) for values in terms))

    def _working_weights(self, terms: RowTerms) -> Array:
        floor = np.abs(terms.score) * (LEAST_WEIGHT_PER_SCORE * self.predictor_unit) + LEAST_WEIGHT
        return np.maximum(terms.information, floor)

    def working_residual(self, terms: RowTerms) -> Array:
        """(y − μ)·dη/dμ, the score over the information."""
        return terms.score / self._working_weights(terms)

    def working(self, y: Array, prior: Array | None, eta: Array) -> Working:
        """The rows of the least-squares problem that IRLS solves at `eta`."""
        terms = self.terms(y, prior, eta)
        weights = self._working_weights(terms)
        return Working(terms.score / weights, weights if prior is None else weights * (prior > 0), terms.deviance)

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
        elif self.base == "gaussian":
            terms = np.zeros(len(y))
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
