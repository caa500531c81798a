"""The draws against posteriors that are known in closed form, by quadrature, or by importance sampling."""

import os

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import quietly, r_data, simulated

import lsmodels as ls
from lsmodels.posterior import effects

DATA = simulated(30)
ERRORS_ALLOWED = 4  # Monte Carlo standard errors
at_length = pytest.mark.skipif(not os.environ.get("LSMODELS_ALL_KINDS"), reason="slow; make simulate runs it")


def sample(fit, n=500, **options):
    with quietly():
        return ls.sample(fit, n, **options)


def follows(posterior, function, cdf):
    """At the deciles and the median of the draws, the true distribution function is right within their error."""
    with quietly():
        row = posterior.estimate(function, level=0.8).iloc[0]
    effective = min(row.ess_bulk, row.ess_tail)
    assert effective > 100
    for share, end in {0.1: row.lower, 0.5: row["median"], 0.9: row.upper}.items():
        assert abs(cdf(end) - share) < ERRORS_ALLOWED * np.sqrt(share * (1 - share) / effective), (function, share)


def follows_grid(posterior, axes, log_density):
    """`axes` has an even grid for each function of the parameters, on which `log_density` is evaluated."""
    values = log_density(*np.meshgrid(*axes.values(), indexing="ij", sparse=True))
    mass = np.exp(values - special.logsumexp(values))
    for position, (function, grid) in enumerate(axes.items()):
        margin = np.moveaxis(mass, position, 0).reshape(len(grid), -1).sum(axis=1)
        follows(posterior, function, lambda x, grid=grid, m=margin: np.interp(x, grid, m.cumsum() - m / 2))


def weighted_line():
    rows = np.column_stack([np.ones(30), DATA.x, DATA.y]) * np.sqrt(DATA[["w"]].to_numpy())
    x, y = rows[:, :2], rows[:, 2]
    coef, (squares,), *_ = np.linalg.lstsq(x, y, rcond=None)
    return coef, squares, np.linalg.inv(x.T @ x)


@pytest.mark.parametrize(
    "fit, prior, shape, scale, sampler",
    [
        (ls.lm, None, 0, 0, "exact"),
        (ls.lm, {"sigma^2": "dinvgamma(3, 20)"}, 3, 20, "Gibbs"),
        (ls.lm, {"sigma^2": stats.invgamma(3, scale=20), "x": "dunif(-50, 50)"}, 3, 20, "Metropolis-Hastings"),
        (ls.glm, None, 0, 0, "Metropolis-Hastings"),
    ],
)
def test_normal_inverse_gamma(fit, prior, shape, scale, sampler):
    coef, squares, inverse = weighted_line()
    shape, scale = shape + 28 / 2, scale + squares / 2
    posterior = sample(fit("y ~ x", DATA, weights="w"), prior=prior)
    assert posterior.sampler == sampler
    follows(posterior, "sigma^2", stats.invgamma(shape, scale=scale).cdf)
    for function, row in {"x": np.array([0, 1]), "(Intercept) + 3*x": np.array([1, 3])}.items():
        follows(posterior, function, stats.t(2 * shape, row @ coef, np.sqrt(scale / shape * row @ inverse @ row)).cdf)


def test_normal_prior_with_known_errors():
    coef, _, inverse = weighted_line()
    precision = 1 / (4 * inverse[1, 1]) + 1 / 0.3**2
    mean = (coef[1] / (4 * inverse[1, 1]) - 1 / 0.3**2) / precision
    posterior = sample(ls.lm("y ~ x", DATA, weights="w", sigma=2.0), prior="normal(-1, 0.3)")
    assert posterior.sampler == "exact" and list(posterior.draws) == ["(Intercept)", "x"]
    follows(posterior, "x", stats.norm(mean, precision**-0.5).cdf)


def test_the_rate_of_table_6_2():
    fit = ls.mle("y ~ dexp(rate)", r_data("exponential_waits"), {"rate": 1})
    posterior = ls.sample(fit, 1000, prior={"rate": "dgamma(1, 1)"})
    assert abs(posterior.mean["rate"] - 0.96968) < ERRORS_ALLOWED * posterior.mcse["rate"] < 0.003
    assert posterior.sd["rate"] == pytest.approx(0.03065, rel=0.05)


def test_beta_binomial():
    data = {"won": [1, 0, 2], "lost": [6, 4, 7]}
    follows(sample(ls.logit("cbind(won, lost) ~ 1", data)), "plogis((Intercept))", stats.beta(3, 17).cdf)
    with quietly():  # the estimate is on its bound
        fit = ls.mle("won ~ dbinom(7, p)", {"won": [0, 0]}, {"p": 0.5}, lower=0, upper=1)
    follows(sample(fit, prior="dbeta(0.5, 0.5)"), "p", stats.beta(0.5, 14.5).cdf)


def test_gamma_poisson():
    data = {"y": [0, 2, 1, 9], "time": [1.0, 2, 3, 1], "w": [1, 2, 1, 0]}
    fit = ls.glm("y ~ offset(log(time))", data, "poisson", weights="w")
    follows(sample(fit), "exp((Intercept))", stats.gamma(5, scale=1 / 8).cdf)
    fit = ls.glm("y ~ 1", data, "poisson", link="identity", weights="w")
    follows(sample(fit, prior={"(Intercept)": "gamma(2, 3)"}), "(Intercept)", stats.gamma(7, scale=1 / 7).cdf)


def test_the_end_of_a_uniform_has_a_pareto_posterior():
    with quietly():
        fit = ls.mle("y ~ dunif(0, top)", {"y": [1, 2.5, 4, 3, 0.2, 2]}, {"top": 5})
    follows(sample(fit, prior="flat"), "top", stats.pareto(5, scale=4).cdf)


@pytest.mark.parametrize("top", ["dnorm(20, 10)", pytest.param("dlogis(20, 5)", marks=at_length)])
def test_a_curve_by_quadrature(top):
    """The rate has a long plateau. Under the normal prior the top is integrated out, and otherwise it isn't."""
    data = r_data("BOD")
    fit = ls.nls("demand ~ top*(1 - exp(-rate*Time))", data, start={"top": 20, "rate": 0.5})
    of_top = stats.norm(20, 10) if top.startswith("dnorm") else stats.logistic(20, 5)

    def log_density(top, log_rate):
        squares = sum((y - top * (1 - np.exp(-np.exp(log_rate) * t))) ** 2 for t, y in data.to_numpy())
        return -3 * np.log(squares) + of_top.logpdf(top) - np.exp(log_rate) / 3 + log_rate

    posterior = sample(fit, prior={"top": top, "rate": "dexp(1/3)"})
    follows_grid(posterior, {"top": np.linspace(-20, 80, 500), "log(rate)": np.linspace(-7, 4, 400)}, log_density)


def test_the_sine_wave_of_the_book():
    t = np.arange(1, 129)
    data = {"t": t, "y": np.sin(2 * np.pi * 440 / 11025 * t)}
    with quietly():
        fit = ls.nls("y ~ a*cos(omega*t) + b*sin(omega*t)", data, start={"a": 0.5, "b": 0.5, "omega": 0.24})
    prior = {"a": "dnorm(0.5, 1)", "b": "dnorm(0.5, 1)", "omega": "dunif(0, 1.7)", "sigma^2": "dinvgamma(0.5, 10)"}
    posterior = ls.sample(fit, 500, prior=prior)
    assert posterior.mean["omega"] == pytest.approx(0.2507, abs=1.5e-4)


@pytest.mark.parametrize(
    "name, prior",
    [
        ("Dyestuff2", {}),  # the estimate of the variance is zero
        pytest.param(
            "Dyestuff",  # with priors that are far from the data
            {"(Intercept)": stats.uniform(1560, 100), "sd_(Intercept)|Batch": stats.gamma(60, scale=2)},
            marks=at_length,
        ),
    ],
)
def test_one_grouping_by_quadrature(name, prior):
    data = r_data(name)
    means, scale = data.groupby("Batch", observed=True).Yield.mean().to_numpy(), data.Yield.std(ddof=0)
    within = data.Yield.var(ddof=0) * 30 - means.var() * 30
    default = stats.t(3, scale=float(f"{2 * scale:.2g}"))

    def log_density(mean, sd, sigma):
        total = sigma**2 + 5 * sd**2
        between = 30 * (means.var() + (means.mean() - mean) ** 2)
        loglik = -24 * np.log(sigma) - within / (2 * sigma**2) - 3 * np.log(total) - between / (2 * total)
        return loglik + prior.get("sd_(Intercept)|Batch", default).logpdf(sd) + default.logpdf(sigma)

    cells = (np.arange(100) + 0.5) / 100
    axes = {
        "(Intercept)": 1560 + 100 * cells if prior else means.mean() + scale * (4 * cells - 2),
        "sd_(Intercept)|Batch": 3.5 * scale * cells,
        "sigma": scale * (0.3 + 1.8 * cells),
    }
    follows_grid(sample(ls.lmer("Yield ~ (1 | Batch)", data), 2000 if prior else 300, prior=prior), axes, log_density)


@at_length
@pytest.mark.parametrize("work", [effects.MOST_BLOCK_WORK, 0], ids=["one block", "in turn"])
def test_slopes_and_crossed_groups_by_importance_sampling(work, monkeypatch):
    monkeypatch.setattr(effects, "MOST_BLOCK_WORK", work)
    rng, rows, count = np.random.default_rng(3), np.arange(16), 60_000
    data = pd.DataFrame({"g": rows % 4, "h": rows % 3, "x": rng.normal(1, 1, 16), "w": rng.uniform(0.5, 2, 16)})
    data["y"] = rng.normal(size=4)[data.g] * (1 + data.x) + rng.normal(size=3)[data.h] + rng.normal(size=16)
    priors = dict.fromkeys(["sd_(Intercept)|g", "sd_x|g", "sd_(Intercept)|h"], stats.halfnorm(0, 1.5))
    priors |= {"sigma": stats.gamma(6, scale=0.2), "cor_x.(Intercept)|g": stats.uniform(-1, 2)}
    points = {name: prior.rvs(count, random_state=rng) for name, prior in priors.items()}
    first, slope, other, sigma, correlation = (values[:, None, None] for values in points.values())
    x, y, g, h = (data[name].to_numpy() for name in "xygh")
    of_g = first**2 + slope**2 * np.outer(x, x) + first * slope * correlation * np.add.outer(x, x)
    covariance = 4 + of_g * (g[:, None] == g) + other**2 * (h[:, None] == h) + sigma**2 * np.diag(1 / data.w)
    solved = np.linalg.solve(covariance, np.broadcast_to(y[:, None], (count, 16, 1)))[..., 0]
    weights = special.softmax(-(np.linalg.slogdet(covariance)[1] + solved @ y) / 2)
    points["(Intercept)"] = 4 * solved.sum(axis=1)  # its conditional mean

    fit = ls.lmer("y ~ (x | g) + (1 | h)", data, weights="w")
    posterior = sample(fit, 2000, prior=priors | {"(Intercept)": "dnorm(0, 2)"})
    for name, values in points.items():
        mean = weights @ values
        error = np.hypot(posterior.mcse[name], np.linalg.norm(weights * (values - mean)))
        assert abs(posterior.mean[name] - mean) < ERRORS_ALLOWED * error < 0.2 * posterior.sd[name], name
