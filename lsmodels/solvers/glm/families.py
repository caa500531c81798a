"""The family of a generalised linear model (McCullagh and Nelder 1989): a distribution with a link.

    Family.named("quasipoisson", "sqrt") == Family(Poisson(), Sqrt(), quasi=True)

What is particular to a distribution or a link is in its own class. This module adds what is the same for all: the
prior weights, the check that a mean is possible, and the working weights and residuals of IRLS.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, check_choice, lazy
from lsmodels.solvers.glm.continuous import Gamma, Gaussian, InverseGaussian
from lsmodels.solvers.glm.discrete import Binomial, Poisson
from lsmodels.solvers.glm.distribution import Distribution, LinkTraits, RowTerms
from lsmodels.solvers.glm.links import Identity, InverseSquare, Link, Logit
from lsmodels.solvers.rows import Block
from lsmodels.storage.declaration import stored

DISTRIBUTIONS: tuple[type[Distribution], ...] = (
    Gaussian,
    Binomial,
    Poisson,
    Gamma,
    InverseGaussian,
)
_PLAIN_NAMES = {kind.name: kind for kind in DISTRIBUTIONS}
_QUASI_NAMES = {f"quasi{kind.name}": kind for kind in DISTRIBUTIONS if kind.has_quasi_family}
_FAMILY_NAMES = _PLAIN_NAMES | _QUASI_NAMES
_LINK_SYNONYMS = {"inverse_squared": InverseSquare.name}

# A working weight is at least LEAST_WEIGHT, and that share of the row's score. The working residual is then finite,
# and its product with the weight is still the score.
LEAST_WEIGHT = 1e-300
LEAST_WEIGHT_PER_SCORE = 1e-150


class WorkingRows(NamedTuple):
    """The rows of the least-squares problem that IRLS solves at some predictor."""

    residual: Array
    weights: Array
    deviances: Array  # weighted, and NaN where the mean is impossible


@stored("Family", "name", "link", saved_as={"link": "link_name"}, made_by="named")
@dataclass(frozen=True)
class Family:
    """A distribution with one of its links. A `quasi` family has an estimated dispersion, and no likelihood."""

    distribution: Distribution
    link: Link
    quasi: bool = False

    @staticmethod
    def named(name: str, link: str | None = None) -> "Family":
        """Return the family that a user names, also by R's spelling. Without a `link` it has its default one."""
        if isinstance(name, str):
            name = name.lower().replace(".", "_")
        check_choice("family", name, _FAMILY_NAMES)
        distribution = _FAMILY_NAMES[name]()
        links = {each.name: each for each in distribution.links}
        if link is None:
            link = next(iter(links))
        elif isinstance(link, str):
            link = _LINK_SYNONYMS.get(link, link)
        check_choice(f"the link of the {name} family", link, links)
        return Family(distribution, links[link], quasi=name in _QUASI_NAMES)

    @property
    def name(self) -> str:
        return f"quasi{self.distribution.name}" if self.quasi else self.distribution.name

    @property
    def link_name(self) -> str:
        return self.link.name

    @lazy
    def traits(self) -> LinkTraits:
        """What holds for the distribution under this link."""
        return self.distribution.links[self.link]

    @property
    def dispersion_known(self) -> bool:
        return self.distribution.dispersion_known and not self.quasi

    @property
    def can_separate(self) -> bool:
        """Whether responses of 0, or of 1, can send estimates to infinity."""
        return self.traits.zeros_separate or self.traits.ones_separate

    @property
    def predictor_unit(self) -> float:
        """The scale of η apart from its own size: 1 where it is a pure number, and 0 where it has units."""
        return self.distribution.predictor_unit(self.link)

    def observed(self, block: Block) -> tuple[Array, Array | None]:
        """Return a block's responses, one number for each row, and their prior weights."""
        return self.distribution.observed(block)

    def prior_weights(self, block: Block) -> Array | None:
        """Return a block's prior weights, which include the trials of a binomial response."""
        _, prior = self.distribution.observed(block)
        return prior

    def first_guess(self, y: Array, prior: Array | None) -> Array:
        """Return a predictor to start from: the link of the response, moved off the boundary."""
        return self.link.predictor(self.distribution.first_means(y, prior))

    def from_edge(self, y: Array, prior: Array | None, eta: Array) -> Array:
        """Return η less the edge that each row can reach; infinity for a row that can reach none, or has no weight."""
        distance = self.distribution.from_edge(y, eta, self.traits.predictor_range)
        return distance if prior is None else np.where(prior > 0, distance, np.inf)

    def unit_deviances(self, y: Array, mu: Array) -> Array:
        """Return each response's deviance from a given mean, without weights."""
        with np.errstate(all="ignore"):
            return self.distribution.unit_deviances(y, mu)

    def mean_interval(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Turn an interval of the predictor into one of the mean."""
        least_predictor, _ = self.traits.predictor_range
        if least_predictor == 0 and not self.link.monotone_through_zero:
            lower = np.maximum(lower, 0.0)
        at_lower, at_upper = self.link.inverse(lower).mu, self.link.inverse(upper).mu
        return np.minimum(at_lower, at_upper), np.maximum(at_lower, at_upper)

    def terms(self, y: Array, prior: Array | None, eta: Array) -> RowTerms:
        """Return each row's deviance and its derivatives, times the prior weight.

        An impossible mean has a deviance of NaN. A row without weight has zeros, whatever its mean.
        """
        with np.errstate(all="ignore"):
            terms = self.distribution.row_terms(y, eta, self.link)
            if self.traits.canonical:
                terms = terms._replace(curvature=terms.information)
            lower, upper = self.traits.predictor_range
            if lower > -math.inf or upper < math.inf:
                possible = (lower < eta) & (eta < upper)
                terms = terms._replace(deviance=np.where(possible, terms.deviance, np.nan))
            if prior is None:
                return terms
            if prior.all():
                return RowTerms(*(values * prior for values in terms))
            return RowTerms(*(np.where(prior > 0, values * prior, 0.0) for values in terms))

    def block_terms(self, block: Block, coef: Array) -> RowTerms:
        """Return the `terms` of a block's rows at some coefficients."""
        y, prior = self.observed(block)
        return self.terms(y, prior, block.predictor(coef))

    def working_residual(self, terms: RowTerms) -> Array:
        """Return (y − μ)·dη/dμ, which is the score over the information."""
        return terms.score / self._working_weights(terms)

    def working(self, y: Array, prior: Array | None, eta: Array) -> WorkingRows:
        """Return the rows of the least-squares problem that IRLS solves at `eta`."""
        terms = self.terms(y, prior, eta)
        weights = self._working_weights(terms)
        residual = terms.score / weights
        if prior is not None:
            weights = np.where(prior > 0, weights, 0.0)
        return WorkingRows(residual, weights, terms.deviance)

    def _working_weights(self, terms: RowTerms) -> Array:
        floor = np.abs(terms.score) * (LEAST_WEIGHT_PER_SCORE * self.predictor_unit) + LEAST_WEIGHT
        return np.maximum(terms.information, floor)


LEAST_SQUARES = Family(Gaussian(), Identity())
LOGISTIC = Family(Binomial(), Logit())
