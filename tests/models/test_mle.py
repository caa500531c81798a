"""Likelihoods by formula: against R, by every method, and where the maximum is not a regular one."""

import runpy

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats
from support import ROOT, close, fit_case, quietly, r_cases, r_data

import lsmodels as ls

METHODS = ["newton", "bfgs", "nelder_mead", "annealing", "evolution"]
LINE, LINE_START = "y ~ dnorm(a + b*x, s)", {"a": 0, "b": 0, "s": 1}
MIXTURE = "~ log(p*dnorm(m, a, s) + (1 - p)*dnorm(m, b, s))"
SHARE = {"lower": {"p": 0}, "upper": {"p": 1}}


def sample(n=61):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=n), "g": np.array(list("abc"))[np.arange(n) % 3]})
    return data.assign(
        y=1 + 2 * data.x + rng.normal(size=n),
        k=rng.poisson(np.exp(1 + data.x / 3)),
        u=rng.uniform(2, 5, n),
        m=rng.normal(size=n) + 5 * (rng.random(n) < 0.3),
        even=rng.binomial(6, 0.5, n),
    )


DATA = sample()


@r_cases("mle")
def test_against_r(case):
    fit = fit_case(ls.mle, case)
    tolerance = 1e-7 if case.by in ("glm", "survreg") else 2e-4  # the others differentiate numerically
    assert fit.converged and fit.loglik >= case.loglik - 1e-9
    close([fit.loglik, fit.aic], [case.loglik, case.aic], 1e-9)
    close((fit.coef - case.coef) / fit.se, 0, atol=tolerance)
    close(fit.se, case.se, tolerance)
    if hasattr(case, "profile") and "pgamma" not in case.formula:  # R interpolates its profiles; that one is slow
        ends = fit.confint(method="profile", names=fit.coef.index[-1])
        close((ends.iloc[0] - case.profile[-2:]) / fit.se.iloc[-1], 0, atol=2e-3)
    if case.by == "glm":
        close(fit.with_vcov("HC0").se, case.hc0, 1e-4)
        close(fit.predict(r_data(case.data)[:3], "confidence").upper, case.upper, 1e-7)
        close(fit.test(*case.hypotheses, method="lr").statistic, case.ratio, 1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_rosenbrocks_function(method):
    formula, start = "~ -(100*(b2 - b1^2)^2 + (1 - b1)^2)", {"b1": -1.2, "b2": 1}
    box = {"lower": -5, "upper": 5} if method in ("annealing", "evolution") else {}
    fit = ls.mle(formula, pd.DataFrame(index=[0]), start, method=method, **box)
    assert fit.converged and (method == "newton" or fit.iterations < 10)
    close(fit.coef, [1, 1], 1e-12)
    close(np.linalg.inv(fit.vcov), [[802, -400], [-400, 200]])


@pytest.mark.parametrize("method", ["annealing", "evolution"])
def test_a_global_method_finds_the_highest_of_many_peaks(method):
    data, formula = {"y": [-20, -9, 3, 3.2, 3.4, 11, 30]}, "y ~ dcauchy(m, 0.1)"
    grid = np.linspace(-40, 40, 8001)
    best = grid[stats.cauchy.logpdf(np.c_[data["y"]], grid, 0.1).sum(axis=0).argmax()]
    close(ls.mle(formula, data, {"m": -20}).coef, [-20], atol=0.01)
    close(ls.mle(formula, data, {"m": -20}, lower=-40, upper=40, method=method, seed=3).coef, [best], atol=0.01)
    half_bounded = ls.mle(formula, data, {"m": -2}, lower=-10, method=method, seed=3)
    close(half_bounded.coef, [best], atol=0.01)
    assert "stayed near the start: m from -10 to 18." in half_bounded.notes[0]


@pytest.mark.parametrize("method", ["annealing", "evolution"])
def test_newtons_steps_leave_the_box_of_a_global_search(method):
    fit = ls.mle("y ~ dnorm(m, 1)", {"y": [499.0, 503.0]}, {"m": 0}, method=method)
    assert fit.converged
    close(fit.coef, [501])


def test_the_books_desirability():
    names = runpy.run_path(str(ROOT / "examples" / "desirability.py"))
    assert names["fit"].converged
    assert (round(names["desirability"], 3), round(names["r"], 1), round(names["s"], 1)) == (0.506, 38.3, 57.2)


@settings(max_examples=10)
@given(st.integers(-6, 6), st.integers(-6, 6), st.sampled_from([0, 2000, 10**7]), st.sampled_from(METHODS[:3]))
def test_units_and_origins_do_not_matter(x_power, y_power, origin, method):
    data = DATA.assign(x=(DATA.x + origin) * 10.0**x_power, y=DATA.y * 10.0**y_power)
    fit, line = ls.mle(LINE, data, LINE_START, method=method), ls.lm("y ~ x", data)
    sd = (line.deviance / 61) ** 0.5
    close(fit.coef, [*line.coef, sd], 1e-7)
    close(fit.se, [*line.se * sd / line.sigma, sd / 122**0.5], 1e-7)


def test_a_wild_start_and_a_saddle():
    years = DATA.assign(x=2000 + DATA.x)
    close(ls.mle("k ~ dpois(exp(a + b*x))", years, {"a": 0, "b": 0.1}).coef, ls.glm("k ~ x", years, "poisson").coef)
    apart, together = (ls.mle(MIXTURE, DATA, {"p": 0.5, "a": 1, "b": b, "s": 1}, **SHARE) for b in (5, 1))
    close(together.loglik, apart.loglik)


def test_an_estimate_on_its_bound_has_a_profile_but_no_p_value(tmp_path):
    with pytest.warns(ls.ModelWarning, match="On a bound, and so without a standard error or a p-value: p"):
        fit = ls.mle("y ~ dbinom(1, p)", {"y": np.ones(10)}, {"p": 0.5}, lower=0, upper=1)
    assert fit.converged and fit.coef["p"] == 1 and fit.p_values.isna().all() and fit.aic == 2
    close(fit.confint(method="profile"), [[np.exp(-stats.chi2.ppf(0.95, 1) / 20), 1]])
    close(fit.test("p = 0.5", method="lr").statistic, 20 * np.log(2))
    for ask in (lambda: fit.test("p = 0.5"), lambda: fit.estimate("1 - p")):
        with pytest.raises(ls.FitError, match="p is on a bound"):
            ask()
    fit.save(tmp_path / "fit")
    assert ls.load(tmp_path / "fit").notes == fit.notes and "aliased" not in fit.summary()


def test_an_effect_that_a_bound_decides_has_no_p_value():
    with quietly():
        effect = ls.mle(LINE, DATA, LINE_START, upper={"b": 1}).marginal_effects()
    assert effect.estimate[0] == pytest.approx(1) and effect[["std_error", "p_value", "lower"]].isna().all(axis=None)


def test_equal_bounds_hold_a_parameter():
    held = ls.mle(LINE, DATA, LINE_START, lower={"b": 2}, upper={"b": 2})
    close(held.coef, [(DATA.y - 2 * DATA.x).mean(), 2, (DATA.y - 2 * DATA.x).std(ddof=0)])
    fit = ls.mle(LINE, DATA, LINE_START)
    ratio = 61 * np.log(((DATA.y - 2 * DATA.x).var(ddof=0)) / (ls.lm("y ~ x", DATA).deviance / 61))
    close([ls.anova(held, fit).statistic.iloc[1], fit.test("b = 2", method="lr").statistic], [ratio] * 2)


def test_a_hypothesis_on_a_bound_is_noted():
    fit = ls.mle(LINE, DATA, LINE_START, lower={"b": 0})
    assert "on its bound" in fit.test("b", method="lr").notes[0] and not fit.test("b = 1", method="lr").notes
    with pytest.raises(ls.FitError, match="outside the bounds"):
        fit.test("b = -1", method="lr")


@pytest.mark.parametrize(
    "formula, start, names",
    [
        ("(x > 0) ~ dbinom(1, plogis(a + b*x))", {"a": 0, "b": 0}, "a and b"),
        ("k*(g != 'b') ~ dpois(exp(a[g] + b*x))", {"a": 0, "b": 0}, "a2"),
        ("even ~ dnbinom(mu = m, size = k)", {"m": 1, "k": 1}, "k"),
        ("~ dt((u - m)/s, exp(v), log = TRUE) - log(s)", {"m": 1, "s": 1, "v": 1}, "v"),
    ],
)
def test_estimates_that_run_off_are_named(formula, start, names):
    with pytest.warns(ls.SeparationWarning, match=f"no peak in {names}:"):
        assert not ls.mle(formula, DATA, start).converged


def test_an_estimate_that_runs_off_has_half_a_profile():
    with quietly():
        fit = ls.mle("y ~ dpois(exp(a))", {"y": np.zeros(5)}, {"a": 0})
    close(fit.confint(method="profile"), [[-np.inf, np.log(stats.chi2.ppf(0.95, 1) / 10)]])


@pytest.mark.parametrize(
    "formula, start",
    [
        ("1 + 2*x ~ dnorm(a + b*x, exp(c))", {"a": 0, "b": 0, "c": 0}),
        ("~ a*u", {"a": 0}),
        ("0*x ~ dnorm(0, exp(c))", {"c": 0}),
        ("~ -dnorm(y, a, exp(c), log = TRUE)", {"a": 0, "c": 0}),
        ("~ log(0.1*dnorm(m, a, s) + 0.9*dnorm(m, 1, 3))", {"a": DATA.m.max(), "s": 1e-3}),
    ],
)
def test_an_unbounded_likelihood(formula, start):
    with pytest.warns(ls.ConvergenceWarning, match="unbounded"):
        fit = ls.mle(formula, DATA, start)
    assert not fit.converged and fit.se.isna().all()


@pytest.mark.parametrize("slope", ["(a + b)", "a*b"])
def test_unidentified_parameters_are_named(slope):
    with pytest.warns(ls.RankWarning, match="can't identify a and b:"):
        fit = ls.mle(f"y ~ dnorm(c + {slope}*x, s)", DATA, {"a": 0, "b": 0, "c": 0, "s": 1})
    line = ls.mle(LINE, DATA, LINE_START)
    close([fit.aic, *fit.se[["c", "s"]]], [line.aic, *line.se[["a", "s"]]])
    close(fit.predict(DATA, "confidence"), line.predict(DATA, "confidence"))


def test_a_laplace_likelihood_is_maximised_at_its_kink():
    with pytest.warns(ls.ModelWarning, match="kink"):
        fit = ls.mle("~ -abs(y - a - b*x)/s - log(2*s)", DATA, LINE_START)
    median = ls.rq("y ~ x", DATA)
    assert fit.converged and fit.se.isna().all()
    close(fit.coef, [*median.coef, median.residuals.abs().mean()], 1e-6)
    ratio = 122 * np.log((DATA.y - DATA.y.median()).abs().mean() / median.residuals.abs().mean())
    close(fit.test("b", method="lr").statistic, ratio, 1e-7)
    for ask in (lambda: fit.test("b"), lambda: fit.with_vcov("HC0")):
        with pytest.raises(ls.FitError, match="not at a smooth maximum"):
            ask()


def test_limits_that_the_data_set():
    with pytest.warns(ls.ModelWarning, match="last possible value of a and b"):
        fit = ls.mle("u ~ dunif(a, b)", DATA, {"a": 0, "b": 9})
    assert fit.converged and list(fit.coef) == [DATA.u.min(), DATA.u.max()] and fit.se.isna().all()
    with pytest.raises(ls.FitError, match="need not be chi-squared"):
        fit.confint(method="profile")
    with pytest.warns(ls.ConvergenceWarning, match="depends on other parameters"):
        ls.mle("u ~ dunif(a + c*x, 9)", DATA, {"a": 0, "c": 0})


def test_a_step_function_and_too_few_iterations_are_not_taken_for_convergence():
    with pytest.warns(ls.ConvergenceWarning, match="level in m"):
        ls.mle("y ~ dnorm(b*(x > m), 2)", DATA, {"b": 1, "m": 1})
    with pytest.warns(ls.ConvergenceWarning, match="may have a jump"):
        ls.mle("~ dbinom(k, n, p, log = TRUE)", DATA, {"n": 30, "p": 0.1})
    with pytest.warns(ls.ConvergenceWarning, match="in 2 iterations"):
        assert ls.mle(LINE, DATA, LINE_START, max_iter=2).se.isna().all()


def test_a_profile_that_finds_a_higher_peak_says_so():
    fit = ls.mle("y ~ dcauchy(m, 1)", {"y": [0, 0.1, 0.2, 5, 5.5, 6, 6.5]}, {"m": 0})
    assert fit.coef["m"] < 2
    with pytest.warns(ls.ConvergenceWarning, match="local maximum"):
        assert fit.confint(0.99, method="profile").isna().all(axis=None)
    with pytest.raises(ls.FitError, match="local maximum"):
        fit.test("m = 5.5", method="lr")


@pytest.mark.parametrize(
    "formula, start, error, message",
    [
        ("y ~ dpois(a)", 1, ls.DataError, r"dpois\(\) is for whole numbers from 0, but y is [\d.]+ in row 0"),
        ("k ~ dgamma(a)", 1, ls.DataError, "for positive numbers, but k is 0"),
        ("k ~ dbinom(3, a)", 0.5, ls.DataError, "more than its size, 3"),
        ("k ~ dbinom(a, 0.5)", 20, ls.FitError, "size of dbinom.. is a whole number"),
        ("y ~ dnorm(0, a)", -1, ls.FitError, "undefined in row 0 .* sd = -1.* since sd must be positive"),
        ("~ log(dexp(y, a)/2 + dexp(y)/2)", 2, ls.FitError, r"zero in row \d+ .* is for numbers from 0"),
        ("~ log(a*x)", 1, ls.FitError, r"undefined in row 1 .*: log\(-0.13"),
        ("y ~ dnorm(sqrt(a))", 0, ls.FitError, "no finite derivatives by a in row 0"),
        ("y ~ a*x", 1, ls.FormulaError, "must be one of R's densities"),
        ("y ~ dnrom(a)", 1, ls.FormulaError, "dnorm"),
        ("y ~ dnorm(y, a)", 1, ls.FormulaError, "leave the response and log out"),
        ("y ~ dnorm(a, log = TRUE)", 1, ls.FormulaError, "leave the response and log out"),
        ("~ dnorm(y, a)", 1, ls.FormulaError, "has no logarithm"),
        ("~ dnorm(log(u), a)", 1, ls.FormulaError, "has no logarithm"),
        ("~ sum(dnorm(y, a, log = TRUE))", 1, ls.FormulaError, "leave out sum"),
    ],
)
def test_what_cannot_be_fitted(formula, start, error, message):
    with pytest.raises(error, match=message):
        ls.mle(formula, DATA, {"a": start})


@pytest.mark.parametrize(
    "density, law",
    [
        ("dnorm(1, 2)", stats.norm(1, 2)),
        ("dlogis(1, 2)", stats.logistic(1, 2)),
        ("dcauchy(1, 2)", stats.cauchy(1, 2)),
        ("dt(5)", stats.t(5)),
        ("dunif(1, 4)", stats.uniform(1, 3)),
        ("dlnorm(1, 0.5)", stats.lognorm(0.5, scale=np.e)),
        ("dexp(2)", stats.expon(scale=0.5)),
        ("dgamma(3, 2)", stats.gamma(3, scale=0.5)),
        ("dchisq(3)", stats.chi2(3)),
        ("dweibull(2, 3)", stats.weibull_min(2, scale=3)),
        ("dbeta(2, 3)", stats.beta(2, 3)),
        ("dpois(3)", stats.poisson(3)),
        ("dbinom(9, 0.3)", stats.binom(9, 0.3)),
        ("dnbinom(2, 0.3)", stats.nbinom(2, 0.3)),
        ("dgeom(0.3)", stats.geom(0.3, loc=-1)),
    ],
)
def test_means_residuals_and_draws_against_scipy(density, law):
    y = law.rvs(40, random_state=1)
    fit = ls.mle(f"y ~ {density.replace('(', '(a*', 1)}", {"y": y}, {"a": 1}, lower=1, upper=1)
    close(fit.fitted, law.median() if "cauchy" in density else law.mean(), atol=1e-15)
    below = law.cdf(y) - (law.pmf(y) / 2 if hasattr(law, "pmf") else 0)
    close(fit._result.residual_quartiles, np.quantile(special.ndtri(below), np.arange(5) / 4))
    drawn, points = fit.simulate(50).to_numpy().ravel(), law.ppf([0.2, 0.5, 0.8])
    close((drawn[:, None] <= points).mean(axis=0), law.cdf(points), atol=0.04)


def test_the_likelihood_at_other_values():
    fit = ls.mle("y ~ dnorm(a[g] + b*x, s)", DATA, LINE_START, upper={"b": 3}, weights="u")
    values = np.array([[1, 2, 3, 2, 1.5], [0, 0, 1, 1, 4], [0, 0, 0, 4, 1], [0, 0, 0, 1, -1]])
    means = values[:2, np.arange(61) % 3] + np.outer(values[:2, 3], DATA.x)
    expected = stats.norm.logpdf(DATA.y, means, values[:2, 4:]) @ DATA.u.to_numpy()
    close(fit.loglik_at(values), [*expected, -np.inf, -np.inf])
    close([fit.loglik_at(fit.coef), fit.loglik_at({}), fit.bounds.upper["b"]], [fit.loglik, fit.loglik, 3])
    with pytest.raises(ls.ModelError, match="'c' is not among the parameters"):
        fit.loglik_at({"c": 1})


def test_a_formula_without_a_response(tmp_path):
    stated, fit = ls.mle(LINE, DATA, LINE_START), ls.mle("~ dnorm(y, a + b*x, s, log = T)", DATA, LINE_START)
    close(fit.with_vcov("HC0").se, stated.with_vcov("HC0").se)
    close(ls.bootstrap(fit, 5).se, ls.bootstrap(stated, 5).se)
    for ask in (fit.predict, fit.simulate, fit.augment, fit.marginal_effects, lambda: fit.residuals):
        with pytest.raises(ls.FitError, match="has no response"):
            ask()
    fit.save(tmp_path / "fit")
    assert ls.load(tmp_path / "fit").summary() == fit.summary()


def test_a_function_of_the_users():
    fit = ls.mle("~ f(y - a - b*x, s)", DATA, LINE_START, env={"f": lambda r, s: -((r / s) ** 2) / 2 - np.log(s)})
    exact = ls.mle(LINE, DATA, LINE_START)
    close([fit.coef, fit.se], [exact.coef, exact.se], 1e-5)
