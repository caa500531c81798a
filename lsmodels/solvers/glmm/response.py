"""What the likelihood of a mixed model needs to know of each row's response, beyond what a GLM does.

That is the row's weight W in Laplace's approximation, with its derivative. Under a canonical link the observed and the
expected curvature are the same. Under another, W is the expected one as in lme4, but for the negative binomial it is
the observed one as in glmmTMB, which also estimates θ with the other parameters.

A predictor may have a leading axis for several nodes of a quadrature.
"""

import math

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.glm.distribution import RowTerms
from lsmodels.solvers.glm.families import Family
from lsmodels.solvers.glm.links import Log, PowerLink, ProbabilityLink
from lsmodels.solvers.glm.negative_binomial import NegativeBinomial
from lsmodels.solvers.rows import Block

FIRST_SHAPE = 0.5  # which is a θ of 4
LEAST_SHAPE = 1e-30  # in place of zero, so that it can be divided by


class RowResponse:
    """A binomial or Poisson response, which has no shape to estimate. The `block` needs no columns."""

    first_shape: Array = np.zeros(0)

    def __init__(self, family: Family, block: Block) -> None:
        self.family, self.block = family, block
        self.y, self.prior = family.observed(block)
        self._constant = -2 * float(family.distribution.loglik_sums(block)[0])

    def family_at(self, shape: Array) -> Family:
        return self.family

    def terms(self, eta: Array, shape: Array) -> RowTerms:
        return self.family_at(shape).terms(self.y, self.prior, eta)

    def constant(self, shape: Array) -> float:
        """Return what takes the deviance to −2 times the log-likelihood."""
        return self._constant

    def weights(self, terms: RowTerms, eta: Array, shape: Array) -> tuple[Array, Array]:
        """Return W, and its derivative by η."""
        link = self.family.link
        if self.family.traits.canonical:
            return terms.curvature, terms.curvature * link.relative_curvature(eta)
        if not self.family.distribution.is_proportion:
            assert isinstance(link, PowerLink)
            return terms.information, terms.information * (link.power - 2) / eta
        assert isinstance(link, ProbabilityLink)
        success, failure = link.log_probabilities(eta)
        slopes = success.curvature * failure.slope + success.slope * failure.curvature
        return terms.information, slopes if self.prior is None else slopes * self.prior

    # The derivatives by the shape have a leading axis, which is empty unless there is one.

    def criterion_by_shape(self, eta: Array, shape: Array) -> Array:
        """Return the derivative of −2 times each row's log-likelihood."""
        return np.zeros((0, *eta.shape))

    def terms_by_shape(self, terms: RowTerms, eta: Array, shape: Array) -> tuple[Array, Array]:
        """Return the derivatives of each row's score and of its W."""
        return np.zeros((0, len(eta))), np.zeros((0, len(eta)))


class NegativeBinomialResponse(RowResponse):
    """A negative binomial response under the log link, whose θ is given."""

    def theta_at(self, shape: Array) -> float:
        assert self.family.theta is not None
        return self.family.theta

    def weights(self, terms: RowTerms, eta: Array, shape: Array) -> tuple[Array, Array]:
        return terms.curvature, terms.curvature * (1 - 2 * self._gamma_share(eta, shape))

    def _gamma_share(self, eta: Array, shape: Array) -> Array:
        """Return μ/(θ + μ), the share of the variance that is beyond the Poisson's."""
        share: Array = 1 / (1 + np.exp(math.log(self.theta_at(shape)) - eta))
        return share


class EstimatedThetaResponse(NegativeBinomialResponse):
    """The same with θ to be estimated. The shape is ±1/√θ, so that the Poisson is an ordinary minimum at zero."""

    first_shape = np.array([FIRST_SHAPE])

    def theta_at(self, shape: Array) -> float:
        return max(abs(float(shape[0])), LEAST_SHAPE) ** -2

    def family_at(self, shape: Array) -> Family:
        return Family(NegativeBinomial(self.theta_at(shape)), Log())

    def constant(self, shape: Array) -> float:
        return -2 * float(self.family_at(shape).distribution.loglik_sums(self.block)[0])

    def criterion_by_shape(self, eta: Array, shape: Array) -> Array:
        score = NegativeBinomial(self.theta_at(shape)).terms_by_log_theta(self.y, np.exp(eta)).score
        return self._by_shape(-2 * (score if self.prior is None else score * self.prior), shape)

    def terms_by_shape(self, terms: RowTerms, eta: Array, shape: Array) -> tuple[Array, Array]:
        share = self._gamma_share(eta, shape)
        of_weights = terms.curvature * (2 * share - self.y / (self.theta_at(shape) + self.y))
        return self._by_shape(terms.score * share, shape), self._by_shape(of_weights, shape)

    def _by_shape(self, by_log_theta: Array, shape: Array) -> Array:
        return by_log_theta[None] * math.copysign(2 * math.sqrt(self.theta_at(shape)), -shape[0])
