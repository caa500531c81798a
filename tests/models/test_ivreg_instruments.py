"""The tests of the instruments and the Anderson-Rubin sets, against their definitions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats
from support import close, quietly, r_data

import lsmodels as ls

MARKETS = r_data("markets")
COVARIANCES = [
    ("classical", {}),
    ("HC3", {}),
    ("cluster", {"by": "firm", "type": "HC1"}),
    ("CR2", {"by": "firm"}),
    ("newey_west", {"lags": 3}),
    ("driscoll_kraay", {"time": MARKETS.index.to_numpy() % 30}),
]


def p_value_at(value, data, name, options, absorbed=""):
    """The test that the instruments explain nothing of y - value*x."""
    fit = ls.lm(f"left ~ x + z1 + z3 {absorbed}", data.assign(left=data.y - value * data.faint), weights="w")
    return fit.with_vcov(name, **options).test("z1", "z3").p_value


@pytest.mark.parametrize("absorbed", ["", "| firm"])
@pytest.mark.parametrize("name, options", COVARIANCES, ids=[name for name, _ in COVARIANCES])
def test_the_ends_are_where_the_test_just_rejects(name, options, absorbed):
    data = MARKETS.assign(faint=MARKETS.faint + MARKETS.z1)
    with quietly():
        fit = ls.ivreg(f"y ~ x {absorbed} | faint ~ z1 + z3", data, weights="w").with_vcov(name, **options)
        ends = fit.anderson_rubin(level=0.99).loc["faint"]
        close([p_value_at(end, data, name, options, absorbed) for end in ends], 0.01, 1e-6)


@settings(max_examples=5)
@given(st.integers(0, 1000), st.sampled_from([0, 0.2, 1]), st.sampled_from([0, 0.5]), st.sampled_from(COVARIANCES[:3]))
def test_the_set_is_all_that_the_test_accepts(seed, strength, invalid, covariance):
    rng, (name, options) = np.random.default_rng(seed), covariance
    shock = rng.normal(size=180) * (0.2 + np.abs(MARKETS.z3))
    data = MARKETS.assign(faint=strength * MARKETS.z1 + shock, y=invalid * MARKETS.z3 + shock + rng.normal(size=180))
    with quietly():
        pieces = ls.ivreg("y ~ x | faint ~ z1 + z3", data, weights="w").with_vcov(name, **options).anderson_rubin()
        for value in (-1e4, -2, 0, 1, 5):
            is_inside = ((pieces.lower < value) & (value < pieces.upper)).any()
            assert is_inside == (p_value_at(value, data, name, options) > 0.05)


@pytest.mark.parametrize(
    "formula, infinite_ends, words",
    [
        ("y ~ x | faint ~ o", [[True, True]], "-Inf to Inf; unbounded"),
        ("price ~ x | faint ~ z2", [[True, False], [False, True]], "to Inf; unbounded"),
        ("I(y + 5*z3) ~ x | I(faint + z1/3) ~ z1 + z3", [[False, False]], "empty"),
    ],
)
def test_weak_instruments_get_a_warning_and_an_honest_set(formula, infinite_ends, words):
    with pytest.warns(ls.ModelWarning, match="instruments are weak.*first-stage F.*anderson_rubin"):
        fit = ls.ivreg(formula, MARKETS)
    pieces = fit.anderson_rubin()
    assert np.isinf(pieces).to_numpy().tolist() == infinite_ends and words.split()[-1] in pieces.notes[0]
    assert pieces.isna().all(axis=None) == (words == "empty")
    assert "Anderson-Rubin 95% interval" in fit.summary() and words in fit.summary()
    assert "instruments are weak" in fit.test("x").notes[0]


def test_a_covariance_can_show_the_instruments_to_be_weak():
    rng = np.random.default_rng(1)
    z, shock = rng.normal(size=(2, 30)).repeat(40, axis=1)
    data = {"z": z, "price": 0.5 * z + shock, "y": shock + rng.normal(size=1200), "firm": np.arange(1200) // 40}
    fit = ls.ivreg("y ~ price | z", data)
    with pytest.warns(ls.ModelWarning, match="instruments are weak"):
        clustered = fit.with_vcov("cluster", by="firm")
    assert "Anderson-Rubin" in clustered.summary() and not clustered.with_vcov("classical").notes


def test_instruments_that_are_strong_for_each_regressor_but_not_for_both():
    data = MARKETS.assign(other=MARKETS.price + MARKETS.o)
    with pytest.warns(ls.ModelWarning, match="weak for price and other: the conditional F"):
        fit = ls.ivreg("y ~ x | price + other ~ z1 + z2 + z3", data)
    found = fit.diagnostics()
    assert (found.statistic[:2] > 30).all()
    left = ls.ivreg("price ~ x | other ~ z1 + z2 + z3", data).residuals
    test = ls.lm("left ~ x + z1 + z2 + z3", data.assign(left=left)).test("z1", "z2", "z3")
    close(found.loc["conditional_f (price)", ["statistic", "df"]], [test.statistic * 3 / 2, 2])
    with pytest.raises(ls.FitError, match="only under the classical covariance"):
        fit.with_vcov("HC1").anderson_rubin()
    assert "No Anderson-Rubin interval" in fit.with_vcov("HC1").summary()


def test_with_several_regressors_the_others_take_their_best_values():
    with quietly():
        ends = ls.ivreg("y ~ x | price + wage ~ z1 + z2 + z3", MARKETS).anderson_rubin(0.99).loc["wage"]
    for end in ends:
        data = MARKETS.assign(left=MARKETS.y - end * MARKETS.wage)
        without, within = (ls.lm(f"cbind(left, price) ~ x {z}", data).residuals for z in ("", "+ z1 + z2 + z3"))
        least = linalg.eigvalsh(without.T @ without, within.T @ within)[0]
        close(stats.f.sf((least - 1) * 175 / 2, 2, 175), 0.01)


def test_under_a_robust_covariance_sargan_is_hansens_j():
    fit = ls.ivreg("y ~ x | price ~ z1 + z2 + z3", MARKETS)
    x, z = (MARKETS.assign(one=1.0)[["one", "x", *names]].to_numpy() for names in (["price"], ["z1", "z2", "z3"]))
    root = np.linalg.qr(z * fit.residuals.to_numpy()[:, None], mode="r").T
    least = np.linalg.lstsq(np.linalg.solve(root, z.T @ x), np.linalg.solve(root, z.T @ MARKETS.y), rcond=None)[1][0]
    found = fit.with_vcov("HC0").diagnostics()
    close(found.loc["sargan", ["statistic", "df", "p_value"]], [least, 2, stats.chi2.sf(least, 2)])
    assert "Hansen's J" in " ".join(found.notes)


def test_endogenous_regressors_that_add_up_to_an_instrument():
    data = MARKETS.assign(rest=MARKETS.z3 - MARKETS.price)
    fit = ls.ivreg("y ~ x | price + rest ~ z1 + z2 + z3", data)
    simpler = ls.ivreg("y ~ x + z3 | price ~ z1 + z2", data)
    close(*(each.diagnostics().loc[["wu_hausman", "sargan"], ["statistic", "df"]] for each in (fit, simpler)))


@pytest.mark.parametrize("unit", [1e-170, 1e170])
def test_the_units_of_the_response_do_not_matter(unit):
    plain, scaled = (ls.ivreg("y ~ x | price ~ z1 + z2", MARKETS.assign(y=MARKETS.y * each)) for each in (1, unit))
    for name in ("classical", "HC3"):
        close(scaled.with_vcov(name).diagnostics().statistic, plain.with_vcov(name).diagnostics().statistic)
        close(scaled.with_vcov(name).anderson_rubin() / unit, plain.with_vcov(name).anderson_rubin())


@pytest.mark.parametrize("row", range(4))
def test_a_model_with_an_identity(row):
    """As with consumption, income and investment, the instruments fit y - faint exactly."""
    investment = MARKETS.z1 + MARKETS.z3
    data = MARKETS.assign(y=investment + MARKETS.o, faint=2 * investment + MARKETS.o).drop(row)
    with quietly():
        ends = ls.ivreg("y ~ x | faint ~ z1 + z3", data, weights="w").with_vcov("HC3").anderson_rubin().loc["faint"]
        close([p_value_at(end, data, "HC3", {}) for end in ends], 0.05, 1e-6)


def test_too_few_clusters_for_the_instruments():
    with quietly():
        fit = ls.ivreg("y ~ x | price ~ h + z2", MARKETS).with_vcov("cluster", by="g")
    assert np.isnan(fit.diagnostics().statistic["weak_instruments"]) and "no inverse" in " ".join(
        fit.diagnostics().notes
    )
    with pytest.raises(ls.FitError, match="no inverse"):
        fit.anderson_rubin()
