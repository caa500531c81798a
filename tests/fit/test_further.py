"""add1, model_matrix and simulate."""

import numpy as np
import pandas as pd
import pytest
from kinds import KINDS, WITHOUT_TERMS, kinds_except, kinds_with, table
from scipy import sparse, stats
from support import close, fit_case, quietly, r_cases, r_data, same_table

import lsmodels as ls
from lsmodels.solvers.glm.continuous import Gamma
from lsmodels.solvers.rows import Block

MIXED = [name for name, kind in KINDS.items() if kind.mixed]  # whose draws have new random effects


@r_cases("add1")
def test_add1_matches_r(case):
    fit = fit_case(ls.glm if "family" in case.options else ls.lm, case)
    found = fit.add1(case.scope, kind=case.kind)
    assert list(found.index) == case.table["index"] and list(found) == list(fit.drop1())
    same_table(found, case.table, rtol=1e-6, atol=1e-9)


@kinds_with("anova", but=["negative_binomial"])  # each of whose tables holds its own fit's theta
def test_add1_is_the_larger_fits_drop1(kind):
    smaller, larger = kind.fit(formula=kind.formula.replace(" + z", "")), kind.fit()
    if not kind.tests_coefficients:  # a net's starting weights follow the order of its inputs
        larger = smaller.update("~ . + z")
    columns = ["df", "statistic", "p_value"]
    close(smaller.add1("z").loc["z", columns], larger.drop1().loc["z", columns], 1e-5)


@pytest.mark.parametrize(
    ("name", "covariance", "options"),
    [
        ("lm", "HC0", {}),
        ("lm", "cluster", {"by": np.arange(72) % 9, "type": "HC0", "df": 5}),
        ("lm", "newey_west", {"lags": 2, "adjust": True}),
        ("logit", "cluster", {"by": "firm"}),
        ("lm_cgls", "kfold", {"folds": 4}),
        ("rq", "bootstrap", {"n": 10}),
        ("rq", "ker", {}),
    ],
)
def test_add1_keeps_the_chosen_covariance(name, covariance, options):
    fit = KINDS[name].fit().update("~ . - g")
    with quietly():
        found = fit.with_vcov(covariance, **options).add1("g")
        expected = fit.update("~ . + g").with_vcov(covariance, **options).test("g")
    close(found.loc["g"], [2, expected.df_residual, expected.statistic, expected.p_value])


def test_add1_with_known_errors():
    smaller, larger = (ls.lm(formula, table(), sigma=1.5) for formula in ("y ~ x", "y ~ x + z"))
    added, dropped = smaller.add1("z"), larger.drop1()
    close([*added.aic, added.p_value["z"]], [*dropped.aic[["z", "<none>"]], dropped.p_value["z"]])


def test_add1_uses_the_same_rows_throughout():
    air = r_data("airquality")
    with pytest.warns(ls.ModelWarning, match="missing in 5 rows"):
        found = ls.lm("Ozone ~ Wind", air).add1(["Temp", "Solar.R"])
    close(found, ls.lm("Ozone ~ Wind", air.dropna()).add1("~ . + Temp + Solar.R"))
    in_parts = ls.lm("Ozone ~ Wind", [air[:70], air[70:]])
    close(in_parts.add1("Temp"), ls.lm("Ozone ~ Wind", air).add1("Temp"))
    with pytest.raises(ls.DataError, match="missing in 5 rows"):
        in_parts.add1("Solar.R")


def test_add1_says_what_it_cannot_test():
    fit = KINDS["lmer"].fit()
    found = fit.add1("~ . + I(2*x) + w + w:x")
    assert found["df"].tolist() == [0, 1] and found.p_value.isna().tolist() == [True, False] and "x:w" in found.notes[0]
    for scope, words in [("~ . + (1 | g)", "ls.anova"), ("x", "no term that"), (3, "scope must"), ("ww", "ww")]:
        with pytest.raises(ls.ModelError, match=words):
            fit.add1(scope)
    with pytest.raises(ls.FitError, match="no terms"):
        KINDS["nls"].fit().add1("w")


@kinds_except(*WITHOUT_TERMS)
def test_model_matrix(kind, tmp_path):
    data = table()
    expected = pd.DataFrame({"(Intercept)": 1.0, "x": data.x, "z": data.z, "gb": data.g == "b", "gc": data.g == "c"})
    expected = expected.iloc[:, int(kind.absorbs) :]
    fit = kind.fit(data, weights="1 + (z > 0)")
    pd.testing.assert_frame_equal(fit.model_matrix(), expected.astype(float))
    fit.save(tmp_path / "fit")
    new = data[["x", "z", "g"]][:3].assign(z=[np.nan, 1, 2])
    found = ls.load(tmp_path / "fit").model_matrix(new)
    assert found.index.equals(new.index) and found.iloc[0].isna().all()
    close(found[1:], expected[:3].assign(z=new.z)[1:])


def test_model_matrix_of_other_designs():
    data = table()
    fit = ls.lm("y ~ poly(x, 2) * g + offset(z)", data, offset=data.w.to_numpy())
    close(fit.model_matrix(data[["x", "g"]][5:9]), fit.model_matrix()[5:9], atol=1e-14)
    close(fit.model_matrix() @ fit.coef + data.z + data.w, fit.fitted)
    parts = [data[:30], data[30:]]
    close(ls.lm("y ~ poly(x, 2) * g", parts).model_matrix(), fit.model_matrix(), atol=1e-12)
    close(fit.model_matrix(parts), fit.model_matrix(), atol=1e-14)
    assert list(ls.lmer("y ~ x + (z | firm)", data).model_matrix({"x": [2.0]})) == ["(Intercept)", "x"]

    a = sparse.csr_array(np.eye(3)[np.arange(9) % 3])
    found = ls.lstsq(a, np.arange(9.0)).model_matrix()
    assert found.sparse.density == pytest.approx(1 / 3)
    close(found.to_numpy(), a.toarray())
    with pytest.raises(ls.FitError, match="not a sum of terms"):
        KINDS["nls"].fit().model_matrix()


def same_shares(drawn, probabilities):
    """The counts of the classes are those expected, both in total and row by row."""
    counts = pd.DataFrame({label: (drawn.astype(str) == label).sum(axis=1) for label in probabilities})
    expected = drawn.shape[1] * probabilities
    assert (counts.sum(axis=1) == drawn.shape[1]).all()
    deviations, variances = counts - expected, expected * (1 - probabilities)
    close(deviations.sum() / np.sqrt(variances.sum()), 0, atol=3.5)
    pearson = (deviations**2 / expected).to_numpy().sum()
    assert 0.001 < stats.chi2.sf(pearson, counts.size - len(counts)) < 0.999


@kinds_with(
    "simulate",
    but=["rq", "rlm", "rlm_mm", "expectile", "ivreg", "quasipoisson", "absorbed_glm", "negative_binomial", *MIXED],
)
def test_simulations_centre_on_the_fit(kind):
    fit = kind.fit()
    drawn = fit.simulate(100, seed=1)
    assert drawn.index.equals(fit.fitted.index) and list(drawn.columns.unique(0))[::99] == ["sim_1", "sim_100"]
    first = drawn[["sim_1", "sim_2"]]
    assert first.equals(fit.simulate(2, seed=1)) and not first.equals(fit.simulate(2))
    if kind.variance is not None:
        standardised = np.array(
            [(drawn[name] - fit.fitted) / kind.variance(fit) ** 0.5 for name in drawn.columns.unique(0)]
        )
        close([standardised.mean(), standardised.std()], [0, 1], atol=0.04)
        return
    if kind.several:
        errors = np.vstack([drawn[name] - fit.fitted for name in drawn.columns.unique(0)])
        whitened = np.linalg.solve(np.linalg.cholesky(fit.residual_covariance), errors.T)
        close([whitened.mean(axis=1), *np.cov(whitened)], [[0, 0], *np.eye(2)], atol=0.04)
        return
    if kind.classes:
        same_shares(drawn, fit.fitted)
        return
    variance = fit.fitted * (1 - fit.fitted) if kind.function is ls.logit else fit.sigma**2
    if "power" in kind.options:
        variance = variance * fit.fitted ** kind.options["power"]
    if kind.prefixes:
        variance = (fit.residuals / fit.pearson_residuals) ** 2
    standardised = drawn.sub(fit.fitted, axis=0).div(np.sqrt(variance), axis=0).to_numpy()
    close([standardised.mean(), standardised.std()], [0, 1], atol=0.04)


@pytest.mark.parametrize("family", ["gaussian", "gamma", "inverse_gaussian"])
def test_continuous_draws_have_their_distribution(family):
    data = table().assign(w=lambda frame: frame.w**2 * (np.arange(72) > 0))
    fit = ls.glm("y ~ x + offset(z / 9)", data, family, link="log", weights="w")
    drawn = fit.simulate(100).to_numpy().T
    assert np.isnan(drawn[:, 0]).all()
    mean, weights, dispersion = fit.fitted.to_numpy()[1:], data.w.to_numpy()[1:], fit.dispersion
    if family == "gamma":
        dispersion = Gamma().sigma_to_draw(fit.sigma, fit.deviance, Block(None, mean, weights)) ** 2
    k = weights / dispersion
    laws = {
        "gaussian": stats.norm(mean, k**-0.5),
        "gamma": stats.gamma(k, scale=mean / k),
        "inverse_gaussian": stats.invgauss(mean / k, scale=k),
    }
    assert stats.kstest(laws[family].cdf(drawn[:, 1:]).ravel(), "uniform").pvalue > 0.001


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_draws_follow_the_responses_units(unit):
    data = table()
    close(ls.lm("y ~ x", data.assign(y=data.y * unit)).simulate() / unit, ls.lm("y ~ x", data).simulate())


@r_cases("gamma_shape")
def test_the_gamma_shape_is_that_of_r(case):
    fit = fit_case(ls.glm, case)
    weights = r_data(case.data).eval(case.options["weights"])[fit.fitted.index] if "weights" in case.options else None
    block = Block(None, fit.fitted.to_numpy(), None if weights is None else weights.to_numpy())
    close(Gamma().sigma_to_draw(fit.sigma, fit.deviance, block) ** 2, case.dispersion, 1e-7)


def test_counts_are_drawn_in_the_form_of_the_response():
    data = r_data("menarche")
    counts = ls.logit("cbind(Menarche, Total - Menarche) ~ Age", data)
    shares = ls.logit("I(Menarche / Total) ~ Age", data, weights="Total")
    drawn = counts.simulate(300)
    close(shares.simulate(300).mul(data.Total, axis=0), drawn)
    assert (drawn % 1 == 0).all(axis=None)
    close((drawn.var(axis=1) / (data.Total * counts.fitted * (1 - counts.fitted))).mean(), 1, 0.15)
    classes = ls.logit("wool ~ breaks", r_data("warpbreaks")).simulate().sim_1
    assert set(classes) == {"A", "B"}

    rates = ls.glm("count ~ x + offset(log(w))", table(), "poisson", weights="w")
    with pytest.warns(ls.ModelWarning, match="weights are ignored"):
        drawn = rates.simulate(200)
    close([(drawn.mean(axis=1) / rates.fitted).mean(), (drawn.var(axis=1) / rates.fitted).mean()], 1, 0.05)


def test_a_mixed_model_draws_new_effects():
    data = r_data("sleepstudy")
    fit = ls.lmer("Reaction ~ Days + (Days | Subject)", data, weights="1 + Days")
    (intercept, slope, sigma), correlation = fit.varcomp.sd, fit.varcomp["corr (Intercept)"][1]
    covariance = np.outer([intercept, slope], [intercept, slope]) * [[1, correlation], [correlation, 1]]
    z, subject = fit.model_matrix().to_numpy(), data.Subject.to_numpy()
    v = z @ covariance @ z.T * (subject[:, None] == subject) + np.diag(sigma**2 / (1 + data.Days))
    whitened = np.linalg.solve(np.linalg.cholesky(v), fit.simulate(300).sub(fit.predict(random=False), axis=0))
    close([whitened.mean(), whitened.std(), whitened[::10].std(), whitened[1::10].std()], [0, 1, 1, 1], atol=0.04)


def test_simulate_refuses_with_a_reason():
    data = table()
    with quietly():
        fits = {
            "no distribution of the response": KINDS["rq"].fit(),
            "a mean and a variance": KINDS["quasipoisson"].fit(),
            "whole number of trials": ls.logit("won ~ x", data, weights="w"),
            "no estimate of the noise": ls.lm("y ~ x", data[:2]),
            "in memory": ls.lm("y ~ x", [data[:30], data[30:]]),
            "one response at a time": ls.pls("cbind(y, w) ~ x + z", data, ncomp=1),
            "cov=": ls.lstsq(np.ones((3, 1)), [1.0, 2, 4], cov=np.eye(3) + 0.5),
        }
    for words, fit in fits.items():
        with pytest.raises(ls.FitError, match=words):
            fit.simulate()
