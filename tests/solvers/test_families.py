"""Families and links as types: their identity, their derivatives, and the addition of a distribution."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import special, stats

from lsmodels.solvers.glm.distribution import LinkTraits, LoglikParts, LogMeanDistribution, RowTerms, divergence
from lsmodels.solvers.glm.families import DISTRIBUTIONS, Family
from lsmodels.solvers.glm.irls import solve_glm
from lsmodels.solvers.glm.links import Log
from lsmodels.solvers.rows import ArrayRows
from lsmodels.storage.codec import Decoder, Encoder

FAMILIES = [Family(distribution(), link) for distribution in DISTRIBUTIONS for link in distribution.links]
FAMILIES += [Family.named("quasibinomial"), Family.named("quasipoisson", "sqrt")]
each_family = pytest.mark.parametrize("family", FAMILIES, ids=lambda family: f"{family.name}-{family.link.name}")


@each_family
def test_a_family_equals_its_copies_and_no_other(family):
    assert FAMILIES.count(family) == 1
    assert {family} == {pickle.loads(pickle.dumps(family)), Family.named(family.name, family.link.name)}


@each_family
def test_a_family_is_saved_as_two_names(family):
    saved = Encoder().encode(family)
    assert saved == {"record": "Family", "fields": {"name": family.name, "link": family.link.name}}
    assert Decoder([], {}, "file").decode(saved) == family


@each_family
def test_the_terms_are_the_derivatives_of_the_deviance(family):
    y, mu, step = np.array([0.2, 0.5, 0.9]), np.array([0.6, 0.3, 0.7]), 1e-6
    eta = family.link.predictor(mu)
    below, terms, above = (family.terms(y, None, eta + change) for change in (-step, 0.0, step))
    np.testing.assert_allclose(terms.deviance, family.unit_deviances(y, mu))
    np.testing.assert_allclose(-2 * terms.score, (above.deviance - below.deviance) / (2 * step), rtol=1e-6)
    np.testing.assert_allclose(-terms.curvature, (above.score - below.score) / (2 * step), rtol=1e-6, atol=1e-8)
    np.testing.assert_allclose(terms.information, family.terms(mu, None, eta).curvature)


@dataclass(frozen=True)
class NegativeBinomial(LogMeanDistribution):
    theta: float = 1.0

    name = "negative_binomial"
    links = {Log(): LinkTraits(zeros_separate=True)}
    dispersion_known = True

    def impossible(self, y):
        return y < 0, "non-negative"

    def first_means(self, y, weights):
        return y + 0.1

    def terms_by_log_mean(self, y, mu, log_mu):
        share = self.theta / (self.theta + mu)
        excess = divergence(y + self.theta, mu + self.theta, np.log(mu + self.theta))
        return RowTerms(
            deviance=2 * (divergence(y, mu, log_mu) - excess),
            score=share * (y - mu),
            information=share * mu,
            curvature=share * mu * (self.theta + y) / (self.theta + mu),
        )

    def loglik_terms(self, block, y, weights):
        theta = self.theta
        ways = special.gammaln(y + theta) - special.gammaln(theta) - special.gammaln(y + 1)
        return ways + special.xlogy(y, y / (y + theta)) + theta * np.log(theta / (y + theta))

    def loglik(self, parts):
        return parts.sums()[0] - parts.deviance / 2

    def effective_events(self, total, weight):
        return total / (1 + total / weight / self.theta)


def test_a_distribution_with_a_parameter_is_one_class():
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(200), rng.normal(size=200)])
    y = rng.negative_binomial(2.5, 2.5 / (2.5 + np.exp(x @ [1.0, 0.5]))).astype(float)
    distribution, rows = NegativeBinomial(2.5), ArrayRows(x, y)
    assert Family(distribution, Log()) != Family(NegativeBinomial(3.0), Log())

    fit = solve_glm(rows, Family(distribution, Log()), len(y))

    def loglik(coef):
        return stats.nbinom.logpmf(y, 2.5, 2.5 / (2.5 + np.exp(x @ coef))).sum()

    coef = fit.solution.coef
    assert fit.converged
    assert all(loglik(coef + change) < loglik(coef) for change in 1e-5 * np.vstack([np.eye(2), -np.eye(2)]))
    parts = LoglikParts(fit.deviance, len(y), 0.0, lambda: rows.fold(distribution.loglik_sums))
    assert distribution.loglik(parts) == pytest.approx(loglik(coef))
