"""The family of a generalised linear model (McCullagh and Nelder 1989): a distribution with a link.

    Family.named("quasipoisson", "sqrt") == Family(Poisson(), Sqrt(), quasi=True)

What is particular to a distribution or a link is in its own class. This module adds what is the same for all: the
prior weights, the check that a mean is possible, and the working weights and residuals of IRLS.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, check_choice, check_size, lazy
from lsmodels.errors import ModelError
from lsmodels.solvers.glm.continuous import Gamma, Gaussian, InverseGaussian
from lsmodels.solvers.glm.discrete import Binomial, Poisson
from lsmodels.solvers.glm.distribution import Distribution, LinkTraits, RowTerms
from lsmodels.solvers.glm.links import ALL_LINKS, Identity, Link, Logit, link_named
from lsmodels.solvers.glm.negative_binomial import NegativeBinomial
from lsmodels.solvers.glm.quasi import VARIANCES, quasi_traits
from lsmodels.solvers.glm.tweedie import Tweedie
from lsmodels.solvers.rows import Block
from lsmodels.storage.declaration import stored

DISTRIBUTIONS: tuple[type[Distribution], ...] = (
    Gaussian,
    Binomial,
    Poisson,
    Gamma,
    InverseGaussian,
    NegativeBinomial,
    Tweedie,
)
QUASI = "quasi"
FAMILY_OF_OPTION = {"theta": NegativeBinomial.name, "power": Tweedie.name, "variance": QUASI}
_PLAIN_NAMES = {kind.name: kind for kind in DISTRIBUTIONS}
_QUASI_NAMES = {f"{QUASI}{kind.name}": kind for kind in DISTRIBUTIONS if kind.has_quasi_family}
_FAMILY_NAMES = _PLAIN_NAMES | _QUASI_NAMES
_SYNONYMS = dict.fromkeys(("negbin", "negativebinomial", "nbinom2"), NegativeBinomial.name)

# A working weight is at least LEAST_WEIGHT, and that share of the row's score. The working residual is then finite,
# and its product with the weight is still the score.
LEAST_WEIGHT = 1e-300
LEAST_WEIGHT_PER_SCORE = 1e-150


class WorkingRows(NamedTuple):
    """The rows of the least-squares problem that IRLS solves at some predictor."""

    residual: Array
    weights: Array
    deviances: Array  # weighted, and NaN where the mean is impossible


@stored("Family", "name", "link", "theta", "power", saved_as={"link": "link_name"}, made_by="named")
@dataclass(frozen=True)
class Family:
    """A distribution with one of its links. A `quasi` family has an estimated dispersion, and no likelihood."""

    distribution: Distribution
    link: Link
    quasi: bool = False

    @staticmethod
    def named(
        name: str,
        link: str | None = None,
        *,
        theta: float | None = None,
        power: float | None = None,
        variance: str | None = None,
    ) -> "Family":
        """Return the family that a user names, also by R's spelling. Without a `link` it has its default one.

        A negative binomial without `theta` has an infinite one, until that has been estimated.
        """
        name = family_name(name)
        for option, value in {"theta": theta, "power": power, "variance": variance}.items():
            if value is not None and name != FAMILY_OF_OPTION[option]:
                raise ModelError(f'{option}= is for family="{FAMILY_OF_OPTION[option]}", not {name}')
        if name == QUASI:
            return QuasiFamily.of(variance, link)
        if name == Tweedie.name:
            return _tweedie(power, link)
        distribution = _FAMILY_NAMES[name]() if theta is None else _negative_binomial(theta)
        return Family(distribution, distribution.link_named(link), quasi=name in _QUASI_NAMES)

    @property
    def name(self) -> str:
        return f"quasi{self.distribution.name}" if self.quasi else self.distribution.name

    @property
    def link_name(self) -> str:
        return self.link.name

    @property
    def label(self) -> str:
        """The name, with what else it takes to tell the variance function."""
        return self.name if self.power is None else f"{self.name}, power: {self.power:g}"

    @property
    def theta(self) -> float | None:
        return self.distribution.theta if isinstance(self.distribution, NegativeBinomial) else None

    @property
    def power(self) -> float | None:
        return self.distribution.power if isinstance(self.distribution, Tweedie) else None

    @property
    def without_likelihood(self) -> str | None:
        """The subject of the sentence "... has no likelihood", or None if the family has one."""
        return f"the {self.name} family" if self.quasi else self.distribution.without_likelihood

    @lazy
    def traits(self) -> LinkTraits:
        """What holds for the distribution under this link."""
        return self.distribution.traits(self.link)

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


@stored("QuasiFamily", "variance", made_by="named")
@dataclass(frozen=True, kw_only=True)
class QuasiFamily(Family):
    """A `variance` function with any link (Wedderburn 1974). The distribution only lends its deviance."""

    variance: str

    @staticmethod
    def of(variance: str | None, link: str | None) -> "QuasiFamily":
        """Return the family. As in R, the defaults are a constant variance and the identity link."""
        if variance is None:
            variance = "constant"
        elif isinstance(variance, str):
            variance = variance.replace(" ", "").replace("**", "^").replace("*", "")
        check_choice('variance (for any other power of mu use family="tweedie")', variance, VARIANCES)
        chosen = Identity() if link is None else link_named(link, ALL_LINKS, QUASI, any_power=True)
        return QuasiFamily(VARIANCES[variance].distribution, chosen, quasi=True, variance=variance)

    @property
    def name(self) -> str:
        return QUASI

    @property
    def label(self) -> str:
        return f"{self.name}, variance: {self.variance}"

    @lazy
    def traits(self) -> LinkTraits:
        return quasi_traits(VARIANCES[self.variance], self.link)


def family_name(name: str) -> str:
    """Return our spelling of a family's name."""
    if isinstance(name, str):
        name = name.lower().replace(".", "_").replace(" ", "_")
        name = _SYNONYMS.get(name, name)
    check_choice("family", name, [*_FAMILY_NAMES, QUASI])
    return name


def _negative_binomial(theta: float) -> NegativeBinomial:
    if not (isinstance(theta, float) and theta == math.inf):
        check_size("theta", theta)
    return NegativeBinomial(float(theta))


def _tweedie(power: float | None, link: str | None) -> Family:
    if power is None:
        raise ModelError(
            "the tweedie family needs the power of the mean in its variance, as in power=1.5; one between 1 and 2 "
            "suits a positive response with exact zeros"
        )
    check_size("power", power, zero=True)
    distribution = Tweedie(float(power))
    chosen = distribution.link_named(link)
    if power == 0:  # the one member whose mean may be negative
        return Family.named(Gaussian.name, chosen.name)
    return Family(distribution, chosen)


LEAST_SQUARES = Family(Gaussian(), Identity())
LOGISTIC = Family(Binomial(), Logit())
