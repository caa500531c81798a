"""A GLM reaches the maximum of its true likelihood on awkward data, or says why it didn't."""

import awkward
import numpy as np
import objectives
import pandas as pd
import pytest
from arithmetic import FLOAT, least_found
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special
from support import close, quietly

import lsmodels as ls
from lsmodels.solvers.glm.families import DISTRIBUTIONS

RESPONSE = {"gaussian": "y", "binomial": "won", "poisson": "count", "gamma": "amount", "inverse_gaussian": "amount"}
PAIRS = [(each.name, link.name) for each in DISTRIBUTIONS if each.name in RESPONSE for link in each.links]


def with_wild_row(rows, value, outcome=0, at=0, slope=2.0):
    rng = np.random.default_rng(0)
    x = rng.normal(size=rows)
    y = rng.binomial(1, special.expit(slope * x))
    x[at], y[at] = value, outcome
    return {"x": x, "y": y}


@pytest.mark.parametrize(
    "link, data, slope, tolerance",
    [  # by Newton's method on the exact likelihood; R agrees under the logit link
        ("logit", (2000, 99), 1.4537399490985397, 1e-12),
        ("probit", (2000, 99), 0.088723, 1e-5),
        ("cloglog", (300, 10), 0.27521, 1e-4),
        ("logit", (140_000, 99_999, 0, 12_345, 0.5), -1.628443665746041e-05, 1e-9),
    ],
)
def test_one_miscoded_row(link, data, slope, tolerance):
    fit = ls.logit("y ~ x", with_wild_row(*data), link=link)
    assert fit.converged
    close(fit.coef["x"], slope, tolerance)


def test_a_wild_row_outside_the_sample_aliases_nothing():
    rng = np.random.default_rng(0)
    x = rng.normal(size=140_000)
    rng.binomial(1, special.expit(0.5 * x))
    y = rng.poisson(np.exp(0.5 * x))
    x[12_345], y[12_345] = 999, 0
    close(ls.glm("y ~ x", {"x": x, "y": y}, "poisson").coef["x"], 0.004255, 2e-4)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
@pytest.mark.parametrize("code", [1e12, 9.97e36])
def test_a_wild_row_that_agrees_with_the_rest_is_as_good_as_absent(link, code):
    """Its pull and its weight vanish together, which looks first like convergence and then like separation."""
    data = pd.DataFrame(with_wild_row(200, code, 1, slope=1.0))
    fit = ls.logit("y ~ x", data, link=link)
    assert fit.converged
    close(fit.coef, ls.logit("y ~ x", data[1:], link=link).coef, 1e-9)


def test_a_badly_fitted_row_keeps_its_score_and_costs_no_digits():
    data = with_wild_row(2000, 30)
    fit = ls.logit("y ~ x", data)
    close(fit.coef["x"], 1.875783674642955, 1e-13)
    assert fit.conditioning().digits["x"] > 10
    x = np.column_stack([np.ones(2000), data["x"]])
    eta = x @ fit.coef.to_numpy()
    close(fit.deviance_residuals[0], -np.sqrt(2 * eta[0]))
    moves = (x * (data["y"] - special.expit(eta))[:, None]) @ fit.vcov.to_numpy()
    close(fit.with_vcov("HC0").se, np.linalg.norm(moves, axis=0))


@pytest.mark.parametrize("family, link", PAIRS)
@settings(max_examples=3)
@given(st.sampled_from(awkward.SORTS[1:]), st.integers(0, 10**6))
def test_no_general_optimiser_does_better(family, link, sort, seed):
    data = sort(np.random.default_rng(seed), 40)
    with quietly():
        fit = ls.glm(f"{RESPONSE[family]} ~ x + z + g", data, family, link=link)
    if not fit.converged:
        assert any("separation by" in note or "levels off" in note for note in fit.notes)
        return
    with np.errstate(all="ignore"):
        objective = objectives.glm(fit, data, FLOAT)
        close(objective.value(objective.start), fit.deviance, 1e-8)
    assert least_found(objective.value, objective.start, objective.directions, 60) >= fit.deviance * (1 - 1e-8)


@pytest.mark.parametrize("link", ["log", "inverse", "identity", "sqrt"])
@pytest.mark.parametrize("outlier", [25_000, 1e12, 1e-12])
def test_very_skewed_gamma_data_give_the_group_means(link, outlier):
    data = pd.DataFrame({"g": list("aaaaabbbbb"), "y": [1, 2, 1, 3, outlier, 400, 900, 650, 1200, 300]})
    fit = ls.glm("y ~ 0 + g", data, "gamma", link=link)
    assert fit.converged
    close(fit.fitted, data.groupby("g").y.transform("mean"), 1e-10)


def test_a_maximum_on_the_boundary():
    """R's optim, and its glm on that face, give an intercept of 0 and this deviance."""
    x = "6.1 7.1 .9 6.3 9.8 4.2 1.1 9.6 6.8 2 6.7 9.9 2.1 8.5 7 2.2 1.8 9.5 3.4 4.4 6.6 4.4 0 2.6 4.7"
    y = "2 8 0 6 9 2 0 11 2 1 8 10 0 6 4 1 0 14 3 1 4 2 0 0 0"
    data = {"x": np.array(x.split(), float), "y": np.array(y.split(), float)}
    data["z"] = [int(digit) for digit in "0111110000100010011001010"]
    with pytest.warns(ls.ModelWarning, match="boundary.*in 1 row the fitted mean is 0"):
        fit = ls.glm("y ~ x + z", data, "poisson", link="sqrt")
    assert fit.converged and abs(fit.coef.iloc[0]) < 1e-9
    close(fit.deviance, 18.4812190466, 1e-10)


@pytest.mark.parametrize(
    "family, link, middle, errors",
    [
        ("binomial", "log", 1, [0.5, 0.5, 1.0]),
        ("binomial", "identity", 1, [0.25, 0.25, 7**0.5 / 8]),
        ("poisson", "identity", 0, [0.25, 0.25, 7**0.5 / 8]),
    ],
)
def test_a_group_on_the_boundary_has_finite_residuals_and_errors(family, link, middle, errors):
    data = pd.DataFrame({"g": list("aaaabbbbcccc"), "y": [1, 0, 0, 1, *[middle] * 4, 0, 0, 1, 0]})
    with pytest.warns(ls.ModelWarning, match="boundary.*in 4 rows"):
        fit = ls.glm("y ~ g", data, family, link=link)
    close(fit.fitted, data.groupby("g").y.transform("mean"), 0, 1e-9)
    close(fit.with_vcov("HC0").se, errors, 1e-6)
    close([fit.deviance_residuals[4:8], fit.pearson_residuals[4:8]], 0, 0, 1e-4)
    assert "boundary" in fit.anova().notes[0]


def test_a_mean_that_the_link_cannot_reach_is_a_drift():
    data = {"g": list("aaabbb"), "y": [2.0, 3, 4, -1, 0.5, -2]}
    with pytest.warns(ls.ConvergenceWarning, match="levels off without a maximum"):
        fit = ls.glm("y ~ g", data, link="log")
    assert not fit.converged and (fit.conditioning().digits == 0).all()


def test_the_higher_of_two_maxima_is_found():
    """One maximum heeds the last row, with a slope near zero; at the other its mean has vanished."""
    x = np.append(np.linspace(0, 2, 20), -999.0)
    data = {"x": x, "y": np.append(np.exp(x[:-1]) + 0.1 * np.cos(9 * x[:-1]), 3.0)}
    with pytest.warns(ls.ModelWarning, match="several maxima"):
        fit = ls.glm("y ~ x", data, link="log")
    close(fit.coef, optimize.curve_fit(lambda x, a, b: np.exp(a + b * x), x[:-1], data["y"][:-1])[0], 1e-5, 1e-7)


def test_a_start_is_found_where_the_mean_is_impossible():
    frame = awkward.ordinary(np.random.default_rng(0), 60)
    with quietly():
        fit = ls.glm("count ~ x + offset(-5 * z^2)", frame, "poisson", link="identity")
    assert fit.converged and fit.fitted.min() > 0


def test_a_failed_linear_program_is_no_finding(monkeypatch):
    frame = awkward.ordinary(np.random.default_rng(0), 100).assign(won=lambda d: np.maximum(d.won, d.g == "b"))
    trouble = optimize.OptimizeResult(success=False, status=4, x=None)
    monkeypatch.setattr(optimize, "linprog", lambda *arguments, **options: trouble)
    with pytest.warns(ls.ConvergenceWarning, match="may be separation, but the check for it"):
        assert not ls.logit("won ~ x + g", frame).converged


def test_an_impossible_submodel_costs_only_its_own_row():
    """The F statistics are those of car's Anova, and of R's anova."""
    breaks = ls.dataset("warpbreaks")
    fit = ls.glm("breaks ~ wool*tension", breaks, "gamma")
    table = fit.anova(3)
    close(table.statistic["wool"], 7.27191, 1e-5)
    assert list(table.index[table.p_value.isna()]) == ["(Intercept)"] and "no test of (Intercept)" in repr(table)
    table = ls.glm("breaks ~ 0 + tension + wool", breaks, "gamma").anova()
    close(table.statistic[["tension", "wool"]], [np.nan, 3.80287], 1e-5)
    with pytest.raises(ls.FitError, match='use method="wald"'):
        fit.test("(Intercept) = -1", method="lr")


def test_fractional_counts_get_advice_that_suits_the_family():
    with pytest.warns(ls.ModelWarning, match="not whole numbers; for a rate use an offset"):
        ls.glm("mpg ~ 1", ls.dataset("mtcars"), "poisson")
