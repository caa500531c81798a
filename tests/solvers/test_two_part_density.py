"""The log-densities of zero-inflated and hurdle counts, and their derivatives, against the textbook's in 60 digits."""

import itertools

import mpmath
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from support import close

from lsmodels.solvers.zeros.counts import Counts
from lsmodels.solvers.zeros.processes import Hurdle, Inflation

CHANCES = {  # of the event, and of the other outcome
    "logit": lambda zeta: (1 / (1 + mpmath.exp(-zeta)), 1 / (1 + mpmath.exp(zeta))),
    "probit": lambda zeta: (mpmath.ncdf(zeta), mpmath.ncdf(-zeta)),
    "cloglog": lambda zeta: (-mpmath.expm1(-mpmath.exp(zeta)), mpmath.exp(-mpmath.exp(zeta))),
    "cauchit": lambda zeta: (mpmath.atan2(1, -zeta) / mpmath.pi, mpmath.atan2(1, zeta) / mpmath.pi),
}


def textbook(process, y, eta, zeta, tau):
    def log_count(k):
        mu, theta = mpmath.exp(eta), mpmath.exp(tau)
        choices = mpmath.loggamma(k + theta) - mpmath.loggamma(theta) - mpmath.loggamma(k + 1)
        return choices + k * (eta - tau) - (k + theta) * mpmath.log1p(mu / theta)

    event, other = CHANCES[process.link_name](zeta)
    if isinstance(process, Inflation):
        return mpmath.log(event * (y == 0) + other * mpmath.exp(log_count(y)))
    return mpmath.log(event) + log_count(y) - mpmath.log(-mpmath.expm1(log_count(0))) if y else mpmath.log(other)


@given(
    st.sampled_from([Inflation, Hurdle]),
    st.sampled_from(list(CHANCES)),
    st.sampled_from([0, 1, 2, 37, 10**9]),
    st.sampled_from([-60.0, -19.0, -17.0, -2.0, 0.5, 3.0, 21.0, 700.0]),
    st.floats(-12, 4),
    st.sampled_from([-20.0, -2.0, 0.7, 6.0, 25.0]),
)
def test_values_and_derivatives(kind, link, y, eta, zeta, tau):
    process, at = kind(link), [mpmath.mpf(value) for value in (eta, zeta, tau)]
    with np.errstate(all="ignore"):
        found = process.log_density(Counts(np.exp(tau), by_theta=True), *np.array([[y], [eta], [zeta]], dtype=float))

    def exact(*by):
        with mpmath.workdps(60):
            return float(mpmath.diff(lambda *moved: textbook(process, y, *moved), at, [by.count(k) for k in range(3)]))

    noise = 1e-11 + 1e-15 * abs(exact())
    close(found.loglik[0], exact(), 1e-10, noise)
    close(np.ravel(found.slopes), [exact(k) for k in range(3)], 1e-9, noise)
    for pair in itertools.combinations_with_replacement(range(3), 2):
        close(found.curvatures.get(pair, [0.0])[0], -exact(*pair), 1e-8, noise)


def test_a_count_of_one_keeps_its_digits_as_its_mean_vanishes():
    """Its log-probability given that it is positive is then −(μ + μ/θ)/2. A wild row multiplies any rounding."""
    eta = np.array([-30.0, -200.0, -1e8])
    for theta in (np.inf, 0.5):
        with np.errstate(all="ignore"):
            found = Counts(theta).truncated_log_density(np.ones(3), eta)
        close([found.loglik, found.slopes[0], -found.curvatures[0, 0]], [-np.exp(eta) * (1 + 1 / theta) / 2] * 3, 1e-11)
