"""Two-stage least squares against AER, sandwich, clubSandwich and pyfixest, and the ways to write and use it."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from support import close, fit_case, quietly, r_cases, r_data

import lsmodels as ls

MARKETS = r_data("markets")
FORMULA = "y ~ x + price | x + z1 + z2"


def same_fit(found, expected, rtol=1e-10):
    assert set(found.coef.index) == set(expected.coef.index)
    close([found.coef[expected.coef.index], found.se[expected.coef.index]], [expected.coef, expected.se], rtol)


def same_tests(found, expected, rows):
    names = [name.replace("Weak instruments", "weak_instruments") for name in expected["index"]]
    names[-2:] = "wu_hausman", "sargan"
    for column in ("statistic", "df", "p_value"):
        close(found.loc[names[rows], column], expected[column][rows], 1e-7)


@r_cases("ivreg")
def test_against_r(case):
    fit = fit_case(ls.ivreg, case)
    assert list(fit.coef.index) == case.names and fit.nobs == case.nobs
    close([fit.coef, fit.se], [case.coef, case.se], 1e-9)
    close(fit.residuals[:6], case.residuals)
    found = [fit.sigma, fit.r_squared, fit.adj_r_squared, fit.glance().statistic[0]]
    close(found, [case.sigma, case.r_squared, case.adj_r_squared, case.wald])
    same_tests(fit.diagnostics(), case.diagnostics, slice(None))
    with quietly():
        for name, errors in case.robust.items():
            close(fit.with_vcov(name).se, errors)
        if case.diagnostics_hc1:
            same_tests(fit.with_vcov("HC1").diagnostics(), case.diagnostics_hc1, slice(-1))
        close(fit.with_vcov("cluster", by=case.by).se, case.clustered)
        close(fit.with_vcov("newey_west", lags=2).se, case.newey_west)
        few = fit.with_vcov("CR2", by=case.by)
        close([few.se, few.p_values], [case.cr2, case.cr2_p_value], 1e-6)


@r_cases("ivreg_pyfixest")
def test_against_pyfixest(case):
    fit = fit_case(ls.ivreg, case)
    with quietly():
        clustered = fit.with_vcov("cluster", by=case.by)
    close([fit.coef[case.names], fit.se[case.names]], [case.coef, case.se], 1e-7)
    close([clustered.se[case.names], clustered.p_values[case.names]], [case.clustered, case.p_value], 1e-6, 1e-14)


# The formula.


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x + price | . - price + z1 + z2",
        "y ~ x | price ~ z1 + z2",
        "y ~ x | price | z1 + z2",
        "y ~ x | 0 | price ~ z1 + z2",
        "y ~ . | price ~ z1 + z2",
        "y ~ . - z1 - z2 | . - price",
        "y ~ x + price | I(2*x + z1) + z1 + z2",
    ],
)
def test_the_ways_to_write_one_model(formula):
    data = MARKETS[["y", "x", "price", "z1", "z2"]]
    fit = ls.ivreg(formula, data)
    same_fit(fit, ls.ivreg(FORMULA, data))
    same_fit(fit.update(". ~ ."), fit)
    assert fit.endogenous == ("price",) and len(fit.instruments) == 2
    close(fit.diagnostics().statistic, ls.ivreg(FORMULA, data).diagnostics().statistic)


@pytest.mark.parametrize("instruments", ["0 + g + x:g + z1", "C(g, Sum)*x + z1", "g:x + g + z1"])
def test_exogenous_columns_are_recognised_however_they_are_coded(instruments):
    fit = ls.ivreg(f"y ~ price + x*g | {instruments}", MARKETS)
    assert (fit.endogenous, fit.instruments) == (("price",), ("z1",))
    same_fit(fit, ls.ivreg("y ~ price + x*g | x*g + z1", MARKETS))


def test_an_intercept_that_is_no_instrument():
    with quietly():
        fit = ls.ivreg("y ~ price | 0 + z1 + w", MARKETS)
    x, z = np.column_stack([np.ones(180), MARKETS.price]), MARKETS[["z1", "w"]].to_numpy()
    close(fit.coef, np.linalg.solve(z.T @ x, z.T @ MARKETS.y))
    assert fit.endogenous == ("(Intercept)", "price")


@pytest.mark.parametrize(
    "formula, change, expected",
    [
        (FORMULA, ". ~ . + o | . + o", "y ~ x + price + o | x + z1 + z2 + o"),
        ("y ~ x + price | . - price + z1", "I(2*.) ~ . - x", "I(2*y) ~ price | x + z1"),
        ("y ~ x | firm^g | price ~ z1", ". ~ . + o", "y ~ x + o | firm^g | price ~ z1"),
        ("y ~ x | firm | price ~ z1", ". ~ . | . + year", "y ~ x | firm + year | price ~ z1"),
        ("y ~ x | firm | price ~ z1", ". ~ . | . + wage ~ . + z3", "y ~ x | firm | price + wage ~ z1 + z3"),
        ("y ~ x | price ~ z1", ". ~ . | year | . ~ .", "y ~ x | year | price ~ z1"),
        ("y ~ x | price | z1", ". ~ . | . | . + z2", "y ~ x | price | z1 + z2"),
        (FORMULA, "y ~ x | price ~ z1", "y ~ x | price ~ z1"),
    ],
)
def test_update_keeps_all_parts(formula, change, expected):
    with quietly():
        assert ls.ivreg(formula, MARKETS).update(change).formula == expected


@pytest.mark.parametrize(
    "formula, error, message",
    [
        ("y ~ price ~ z1", ls.FormulaError, "can't be read; write"),
        ("y ~ x | price ~ z1 | firm", ls.FormulaError, "can't be read; write"),
        ("y ~ x | a | b | price ~ z1", ls.FormulaError, "can't be read; write"),
        ("y ~ x | (price ~ z1)", ls.FormulaError, "without brackets"),
        ("y ~ x + price | price ~ z1", ls.FormulaError, "price can't be both"),
        ("y ~ x | price ~ z1 - 1", ls.FormulaError, "intercept belongs to the first part"),
        ("y ~ price | z1 + offset(o)", ls.FormulaError, "offset belongs in the first"),
        ("y ~ x + (1 | firm) | price ~ z1", ls.FormulaError, "no random effects"),
        ("y ~ x | price ~ .", ls.FormulaError, "only in the first part"),
        ("y ~ x + price | z1", ls.FitError, r"2 endogenous regressors \(x and price\) but only 1 instrument \(z1\)"),
        ("y ~ x | price ~ I(2*x)", ls.FitError, r"no instrument, since I\(2 \* x\) adds nothing"),
        ("y ~ x | firm | price ~ sin(firm)", ls.FitError, r"sin\(firm\) adds nothing to the absorbed effects"),
        ("y ~ x | price ~ orthogonal", ls.FitError, r"\(orthogonal\) predict nothing of price"),
    ],
)
def test_refusals(formula, error, message):
    with pytest.raises(error, match=message):
        ls.ivreg(formula, MARKETS.assign(orthogonal=ls.lm("z1 ~ x + price", MARKETS).residuals))


@pytest.mark.parametrize("function", [ls.lm, ls.glm, ls.nls, ls.lmer, ls.hurdle])
def test_other_kinds_point_to_it(function):
    with pytest.raises(ls.FormulaError, match="only ls.ivreg takes"):
        function("y ~ x | price ~ z1", MARKETS)


def test_collinear_instruments_and_regressors_are_named():
    with pytest.warns(ls.RankWarning, match=r"I\(z1 - x\) adds nothing"):
        fit = ls.ivreg(f"{FORMULA} + I(z1 - x)", MARKETS)
    close(fit.diagnostics().df, [2, 1, 1])
    with pytest.warns(ls.RankWarning, match=r"aliased with earlier columns: I\(price - x\)"):
        aliased = ls.ivreg("y ~ x + price + I(price - x) | x + z1 + z2", MARKETS)
    close(aliased.with_vcov("HC3").se[:3], fit.with_vcov("HC3").se)


@pytest.mark.parametrize("formula", ["y ~ x + price", "y ~ x + price | x + z1 + I(price - z1)"])
def test_without_an_endogenous_regressor_it_is_least_squares(formula):
    with pytest.warns(ls.ModelWarning, match="the fit of ls.lm"):
        fit = ls.ivreg(formula, MARKETS)
    same_fit(fit.with_vcov("HC3"), ls.lm("y ~ x + price", MARKETS).with_vcov("HC3"))
    for member in (fit.diagnostics, fit.anderson_rubin, fit.first_stage):
        with pytest.raises(ls.FitError, match="no regressor is endogenous"):
            member()


# What a fit gives.


@pytest.mark.parametrize("absorbed", ["", "year |"])
def test_predictions_and_means_need_no_instruments(absorbed, tmp_path):
    ls.ivreg(f"y ~ x + g | {absorbed} price ~ h + z2", MARKETS).save(tmp_path / "fit")
    fit = ls.load(tmp_path / "fit")
    new = pd.DataFrame({"x": 0.0, "g": ["a", "a", "b"], "price": [4.0, 5.0, 4.0], "year": 1})
    predicted = fit.predict(new)
    close(predicted[1:] - predicted[0], fit.coef[["price", "gb"]])
    close(fit.pairs("g", reference="a").std_error, fit.se[["gb", "gc"]])
    assert "z2" not in " ".join(fit.means("g").attrs["heading"][1:]) and len(fit.anderson_rubin()) == 1
    effects = ls.ivreg(fit.formula, MARKETS).marginal_effects()
    assert list(effects.term) == ["price", "x", "g", "g"]
    close([effects.estimate, effects.std_error], [fit.coef[-4:], fit.se[-4:]])


@pytest.mark.parametrize("formula", [FORMULA, "y ~ x | price ~ z1 + z2", "y ~ x | firm | price ~ z1 + z2"])
def test_a_term_that_add1_tries_is_exogenous(formula):
    larger = ls.ivreg(formula.replace("x", "x + o"), MARKETS)
    close(ls.ivreg(formula, MARKETS).add1("~ . + o").p_value["o"], larger.p_values["o"])
    close(ls.anova(ls.ivreg(formula, MARKETS), larger).p_value.iloc[1], larger.p_values["o"])


@pytest.mark.parametrize("absorbed", ["", "| year"])
def test_the_first_stages_are_on_the_same_rows_and_covariance(absorbed):
    data = MARKETS.assign(y=MARKETS.y.where(MARKETS.gappy.notna()), dear=MARKETS.wage > 1)
    with quietly():
        fit = ls.ivreg(f"y ~ x + offset(o) {absorbed} | price + dear ~ z1 + z3", data, weights="w")
        fit = fit.with_vcov("cluster", by="firm", type="HC1")
    for name, response in [("price", "price"), ("dearTRUE", "I(1*dear)")]:
        expected = ls.lm(f"{response} ~ z1 + z3 + x {absorbed}", data.dropna(), weights="w")
        expected = expected.with_vcov("cluster", by="firm")
        same_fit(fit.first_stage(name), expected)
        found, test = fit.diagnostics().loc[f"weak_instruments ({name})"], expected.test("z1", "z3")
        close([found.statistic, found.p_value], [test.statistic, test.p_value])
    with pytest.raises(ls.FitError, match="name one of the endogenous regressors.*price, dearTRUE"):
        fit.first_stage()


def test_the_summary_and_a_comparison_show_the_instruments():
    fit, absorbed = ls.ivreg(FORMULA, MARKETS), ls.ivreg("y ~ x | firm | price ~ z1 + z2", MARKETS)
    for text in ("Endogenous: price", "Instruments: z1, z2", "Weak instruments F", "Wu-Hausman F", "Sargan Chi"):
        assert text in fit.summary() and text in absorbed.summary()
    table = ls.compare(ls.lm("y ~ x + price", MARKETS), fit, absorbed).to_text()
    row = next(line for line in table.splitlines() if line.startswith("First-stage F: price"))
    close(list(map(float, row.split()[-2:])), [each.diagnostics().statistic.iloc[0] for each in (fit, absorbed)], 1e-3)
    assert "Absorbed: firm" in table and "Anderson" not in fit.summary()
    assert len(absorbed.plot().axes) >= 3
    pyplot.close("all")


@pytest.mark.parametrize("formula", [FORMULA, "y ~ x + g | firm | price ~ h + gappy"])
def test_data_in_partitions(formula):
    data = MARKETS.assign(y=MARKETS.y.where(MARKETS.index != 7))
    with quietly():
        fits = [
            ls.ivreg(formula, source, weights="w").with_vcov("cluster", by="firm")
            for source in (lambda: (data[start : start + 100] for start in (0, 100)), data)
        ]
    same_fit(*fits)
    same_fit(*(fit.first_stage() for fit in fits))
    close(*(fit.diagnostics().statistic for fit in fits))
    close(*(fit.anderson_rubin() for fit in fits))


def test_a_sparse_design(monkeypatch):
    formula = "y ~ x + factor(firm) | price ~ h + z2"
    dense = ls.ivreg(formula, MARKETS, weights="w")
    with quietly():
        expected = [dense, dense.with_vcov("HC3"), dense.with_vcov("cluster", by="year")]
        tests = [fit.diagnostics().statistic for fit in expected]
        monkeypatch.setattr("lsmodels.design.recipe.Recipe.is_sparse", lambda recipe, rows: True)
        fit = ls.ivreg(formula, MARKETS, weights="w")
        found = [fit, fit.with_vcov("HC3"), fit.with_vcov("cluster", by="year")]
    close([fit.se for fit in found], [fit.se for fit in expected])
    close([fit.diagnostics().statistic for fit in found], tests)


def test_what_it_cannot_give_is_refused_with_a_way_out():
    fit = ls.ivreg(FORMULA, MARKETS)
    for ask, way_out in [
        (lambda: fit.aic, "ls.anova"),
        (lambda: fit.wild_bootstrap("price", by="firm"), "CR2"),
        (lambda: fit.confint(method="profile"), "anderson_rubin"),
        (fit.simulate, "ls.bootstrap"),
        (fit.influence, "first_stage"),
    ]:
        with pytest.raises(ls.FitError, match=way_out):
            ask()


def test_the_bootstrap_refits_both_stages():
    fit = ls.ivreg("y ~ x | price ~ z1", MARKETS)
    found = ls.bootstrap(fit, 3, statistic=lambda refit: [refit.coef["price"], refit.diagnostics().statistic.iloc[0]])
    assert found.failed == 0 and (found.se > 0).all()
