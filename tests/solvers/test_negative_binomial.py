"""The negative binomial density and its derivatives, against sums in 120-digit decimal arithmetic."""

import math
from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy import stats

from lsmodels.solvers.glm.negative_binomial import NegativeBinomial, overdispersion_score

COUNTS = np.array([0.0, 0, 0, 1, 1, 2, 7, 7, 30, 30, 400, 400])
MEANS = np.array([1e-9, 0.7, 1e6, 1e-9, 1.3, 50, 7.001, 0.2, 24, 1e5, 380, 3])


def exact(count, mu, theta):
    """The log-density, its derivatives by log θ and the mixed one. The gamma functions of a count are finite sums."""
    with localcontext() as context:
        context.prec = 120
        y, mu, theta = int(count), Decimal(mu), Decimal(theta)
        total, steps = theta + mu, [theta + k for k in range(y)]
        ways = math.prod(steps, start=Decimal(1)) / math.factorial(y)
        density = ways.ln() + theta * (theta / total).ln() + y * (mu / total).ln()
        first = sum(1 / step for step in steps) + (theta / total).ln() + (mu - y) / total
        second = -sum(1 / step**2 for step in steps) + 1 / theta - 1 / total - (mu - y) / total**2
        mixed = theta * mu * (y - mu) / total**2
        return [float(each) for each in (density, theta * first, -theta * first - theta**2 * second, -mixed)]


@pytest.mark.parametrize("theta", [1e-8, 1e-3, 0.4, 3.0, 9.9, 10.0, 250.0, 1e6, 1e12, 1e30])
def test_the_density_and_its_derivatives_keep_their_digits(theta):
    counts = NegativeBinomial(theta)
    density, score, curvature, mixed = np.array([exact(y, mu, theta) for y, mu in zip(COUNTS, MEANS, strict=True)]).T
    terms = counts.terms_by_log_theta(COUNTS, MEANS)
    rounding = 1e-13 * COUNTS / (theta + COUNTS)  # of the terms that cancel where a derivative is near zero
    np.testing.assert_allclose(counts.log_density(COUNTS, MEANS, np.log(MEANS)), density, rtol=1e-13)
    assert (np.abs(terms.score - score) <= 1e-12 * np.abs(score) + rounding).all()
    assert (np.abs(terms.curvature - curvature) <= 1e-12 * np.abs(curvature) + rounding).all()
    np.testing.assert_allclose(terms.mixed_curvature, mixed, rtol=1e-14)


@pytest.mark.parametrize("theta", [1e300, math.inf])
def test_an_infinite_theta_is_the_poisson(theta):
    counts = NegativeBinomial(theta)
    density = counts.log_density(COUNTS, MEANS, np.log(MEANS))
    np.testing.assert_allclose(density, stats.poisson.logpmf(COUNTS, MEANS), rtol=1e-12)
    np.testing.assert_allclose(counts.terms_by_log_theta(COUNTS, MEANS), 0.0, atol=1e-280)


def test_the_score_of_overdispersion_is_the_limit_of_that_of_theta():
    limit = [-1e30 * exact(y, mu, 1e30)[1] for y, mu in zip(COUNTS, MEANS, strict=True)]
    np.testing.assert_allclose(overdispersion_score(COUNTS, MEANS), limit, rtol=1e-12, atol=1e-14)


def test_huge_counts_tend_to_the_gamma_distribution():
    y, mu = np.array([3e14, 1e15, 8e15]), np.full(3, 2e15)
    density = NegativeBinomial(2.5).log_density(y, mu, np.log(mu))
    np.testing.assert_allclose(density, stats.gamma.logpdf(y, 2.5, scale=mu / 2.5), rtol=1e-13)


def test_repeated_counts_give_the_same_from_a_table():
    counts, y = NegativeBinomial(1.7), np.tile([0.0, 1, 4, 2], 10)
    np.testing.assert_array_equal(counts.saturated(y)[:4], counts.saturated(y[:4]))
