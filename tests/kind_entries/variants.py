"""Variants of other entries that take paths of their own. They run only where LSMODELS_ALL_KINDS is set."""

from dataclasses import replace

import mpmath
import numpy as np
import pandas as pd
from arithmetic import FLOAT, PRECISE
from objectives import Objective, columns
from scipy import linalg, special

import lsmodels as ls
from kind_entries import Kind, core, glmer, robust, zeros

# Every label that a test gives a firm. Neighbours in this order have a correlation of a half.
FIRMS = [*(f"f{k}" for k in range(12)), *map(str, range(400))]
RELATIONSHIP = pd.DataFrame(linalg.toeplitz(0.5 ** np.arange(len(FIRMS))), FIRMS, FIRMS)
POWER = 1.5  # of Tweedie's variance
MM_K, S_K = 4.685, 1.548  # the bisquare's constants for the coefficients and for the scale


def _unit_moves(x):
    return np.linalg.inv(np.linalg.qr(x, mode="r"))


def _relationship(firms):
    labels = list(map(str, firms))
    return RELATIONSHIP.loc[labels, labels].to_numpy()


def related_intercepts(fit, data, m):
    """The REML criterion in the ratio of the standard deviations. The firms' means have the covariance D⁻¹ + ratio²·A,
    where D holds their sizes, and the deviations from those means are independent of them."""
    directions, firms = _unit_moves(columns(data)), data.firm.unique()
    table = np.column_stack([m.array(columns(data)) @ m.array(directions), m.array(data.y)])
    groups = [table[(data.firm == firm).to_numpy()] for firm in firms]
    sizes, means = m.array([len(group) for group in groups]), np.array([g.sum(axis=0) / len(g) for g in groups])
    within = sum((group - mean).T @ (group - mean) for group, mean in zip(groups, means, strict=True))
    related = m.array(_relationship(firms))

    def solved(ratio):
        of_means = np.diag(1 / sizes) + ratio[0] ** 2 * related
        gram = within + np.array([m.solve(of_means, column) for column in means.T]) @ means
        coef = m.solve(gram[:-1, :-1], gram[:-1, -1])
        determinants = m.log_determinant(of_means) + m.log_determinant(gram[:-1, :-1])
        return coef, determinants + (len(table) - 5) * m.log(gram[-1, -1] - coef @ gram[:-1, -1])

    start = np.array([fit.varcomp["sd"][0] / fit.sigma])
    return Objective(
        lambda ratio: solved(ratio)[1],
        start,
        np.array([0.1 + 0.3 * start]),
        lambda ratio: m.array(directions) @ solved(ratio)[0],
        elsewhere=(np.array([0.01]), np.array([3.0])),
        unit=1.0,
    )


def draw_related(rng, data, eta):
    effects = np.linalg.cholesky(_relationship(range(data.firm.max() + 1))) @ rng.normal(size=data.firm.max() + 1)
    return {"y": 6 + 4 * eta + effects[data.firm] + rng.normal(size=len(data))}, 6 + 4 * eta


def tweedie_deviance(fit, data, m):
    x, y = m.array(columns(data)), m.array(data["count"])
    saturated = y ** (2 - POWER) / ((1 - POWER) * (2 - POWER))

    def value(coef):
        eta = x @ coef
        where_positive = np.where(y > 0, eta, 0)  # the mean of a zero may be too small to raise to a negative power
        fitted = y * m.exp((1 - POWER) * where_positive) / (1 - POWER) - m.exp((2 - POWER) * eta) / (2 - POWER)
        return 2 * (saturated - fitted).sum()

    level = np.log(data["count"].mean()) * np.eye(5)[0]
    return Objective(value, fit.coef.to_numpy(), _unit_moves(columns(data)), elsewhere=(level,))


def draw_tweedie(rng, data, eta):
    """At the power 1.5 and a dispersion of 1, a Poisson number of exponential amounts."""
    mean = np.exp(1.5 + eta / 2)
    return {"count": rng.gamma(rng.poisson(2 * mean**0.5), mean**0.5 / 2)}, mean


def _bisquare(u):
    """Tukey's ρ, as a share of its largest value, which it has from |u| = 1 on."""
    return 1 - (1 - np.minimum(u * u, 1)) ** 3


def bisquare_at_the_least_scale(fit, data, m):
    """The objective at the fit's scale. That is the least of any plane, so it can't exceed that of these residuals."""
    x, y, coef = m.array(columns(data)), m.array(data.y), fit.coef.to_numpy()
    assert _bisquare((y - x @ coef) / (S_K * fit.sigma)).sum() >= (len(y) - 5) / 2 * (1 - 1e-9)
    return Objective(
        lambda coef: _bisquare((y - x @ coef) / (MM_K * fit.sigma)).sum() * MM_K**2 / 6,
        coef,
        _unit_moves(columns(data)) * fit.sigma,
        unit=0.5,
    )


def inflated_negative_binomial(fit, data, m):
    """Minus twice the log-likelihood, in the coefficients and log θ; that of the Poisson where θ is infinite."""
    poisson = zeros.KINDS["zeroinfl"].objective(fit, data, m)
    if fit.theta == np.inf:
        return poisson
    x, is_zero = m.array(columns(data)), data.visits.to_numpy() == 0
    y = m.array(data.visits[~is_zero])
    log_gamma = np.vectorize(mpmath.loggamma, otypes=[object]) if m is PRECISE else special.gammaln

    def value(parameters):
        eta, zeta, log_theta = x @ parameters[:5], x @ parameters[5:10], parameters[10:]
        theta = m.exp(log_theta)
        if m is not PRECISE and theta[0] > max(1e6, 10 * fit.theta):  # where differences of log Γ are rounding
            return np.inf
        of_no_count = theta * m.log_expit(log_theta - eta)
        ways = log_gamma(y + theta) - log_gamma(theta) - log_gamma(y + 1)
        positive = ways + y * m.log_expit(eta[~is_zero] - log_theta) + (of_no_count + m.log_expit(-zeta))[~is_zero]
        return -2 * (zeros.inflated_zeros(m, -of_no_count[is_zero], zeta[is_zero]).sum() + positive.sum())

    start, directions = np.append(fit.coef, np.log(fit.theta)), linalg.block_diag(poisson.directions, 0.1)
    return Objective(value, start, directions, lambda parameters: parameters[:-1], unit=1.0)


def draw_inflated(rng, data, eta):
    mean, chance, theta = 3 * np.exp(1.5 + eta / 2), special.expit(eta), 4
    counts = rng.negative_binomial(theta, theta / (theta + mean))
    return {"visits": (rng.random(len(data)) < chance) * counts}, chance * mean


def binary_intercepts(fit, data, m):
    """Laplace's approximation, as a function of the coefficients and the firms' standard deviation."""
    firm = pd.factorize(data.firm)[0]
    x, y, members = m.array(columns(data)), data.won.to_numpy(), [firm == k for k in range(firm.max() + 1)]

    def derivatives(eta, sd, modes, m):
        """Of minus each firm's joint log-density, by its standardised effect."""
        chance = m.exp(m.log_expit(eta + sd * modes[firm]))
        by_row = np.column_stack([chance - y, chance * (1 - chance)])
        excess, information = np.array([by_row[rows].sum(axis=0) for rows in members]).T
        return modes + sd * excess, 1 + sd * sd * information

    def rough_modes(eta, sd):
        """By Newton's method, which gives way to bisection where it would leave the bracket."""
        reach = abs(sd) * np.bincount(firm) + 1
        lower, upper, modes = -reach, reach, 0 * reach
        for _ in range(100):
            slope, curvature = derivatives(eta, sd, modes, FLOAT)
            if (np.abs(slope / curvature) < 1e-9).all():
                break
            lower, upper = np.where(slope < 0, modes, lower), np.where(slope > 0, modes, upper)
            newton = modes - slope / curvature
            modes = np.where(np.abs(newton - modes) <= (upper - lower) / 2, newton, (lower + upper) / 2)
        return modes

    def value(parameters):
        eta, sd = x @ parameters[:-1], parameters[-1]
        modes = m.array(rough_modes(FLOAT.array(eta), float(sd)))
        for _ in range(3 if m is PRECISE else 1):
            slope, curvature = derivatives(eta, sd, modes, m)
            modes = modes - slope / curvature
        loglik = m.log_expit((2 * y - 1) * (eta + sd * modes[firm])).sum()
        return -2 * loglik + modes @ modes + m.log(derivatives(eta, sd, modes, m)[1]).sum()

    start = np.append(fit.coef, fit.varcomp["sd"][0])
    directions = linalg.block_diag(_unit_moves(columns(data)), 0.1 + 0.3 * start[-1])
    elsewhere = (np.array([0, 0, 0, 0, 0, 1.0]),) if len(y) < 1000 else ()
    return Objective(value, start, directions, lambda parameters: parameters[:-1], elsewhere, unit=1.0)


VARIANTS = {
    "lmer_related": replace(
        core.KINDS["lmer"],
        options={"cov": {"firm": RELATIONSHIP}},
        objective=related_intercepts,
        refuses=("sandwich", "clusters"),  # to resample, since the firms are all related
        draw=draw_related,
        many_rows=24_000,
    ),
    "tweedie": Kind(
        ls.glm,
        "count ~ x + z + g",
        {"family": "tweedie", "power": POWER},
        tweedie_deviance,
        ("prediction",),
        draw=draw_tweedie,
    ),
    "rlm_mm": replace(robust.KINDS["rlm"], options={"method": "MM"}, objective=bisquare_at_the_least_scale),
    "zeroinfl_theta": replace(
        zeros.KINDS["zeroinfl"],
        options={"family": "negative_binomial"},
        objective=inflated_negative_binomial,
        draw=draw_inflated,
    ),
    "glmer_binary": replace(
        glmer.KINDS["glmer"],
        formula="won ~ x + z + g + (1 | firm)",
        options={"family": "binomial"},
        objective=binary_intercepts,
    ),
}
KINDS = {name: replace(kind, routine=False) for name, kind in VARIANTS.items()}
