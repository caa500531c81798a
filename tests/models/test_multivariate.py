"""Several responses in lm: against R, and against lm on each response by itself."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kinds import table
from matplotlib import pyplot
from scipy import stats
from support import NIST_LINEAR, close, correct_digits, fit_case, nist, quietly, r_cases, r_data, same_table

import lsmodels as ls

RESPONSES = ("y", "count", "big")
BOTH = "cbind(y, count, big) ~ "


def data(rows=72):
    return table(rows).assign(big=lambda d: 1e9 + 1e3 * (d.y / 3 + np.sin(np.arange(rows) ** 2)))


@r_cases("multivariate")
def test_against_r(case):
    fit = fit_case(ls.lm, case)
    assert list(fit.coef.index) == case.names
    close(fit.coef, case.coef, 1e-10)
    close(fit.coef_matrix.T.to_numpy().ravel(), case.coef, 1e-10)
    close(fit.vcov.to_numpy().ravel(), case.vcov, 1e-8, 1e-13 * max(case.vcov))
    close(fit.residual_covariance.to_numpy().ravel(), case.covariance, 1e-11)
    close(fit.r_squared, case.r_squared, 1e-12)
    clusters = pd.Series(np.arange(1, fit.nobs + 1) % 9, fit.fitted.index).reindex(r_data(case.data).index)
    for name, expected in case.sandwiches.items():
        with quietly():
            robust = fit.with_vcov(name, **({"by": clusters, "type": "HC0"} if name == "cluster" else {}))
        close(robust.vcov.to_numpy().ravel(), expected, 1e-8, 1e-12 * max(expected))
    smaller = fit.update(case.smaller)
    for kind, expected in case.nested.items():
        for type in (1, 2, 3):
            same_table(fit.anova(type, kind=kind), getattr(case, f"type_{type}")[kind], 1e-8, 0)
        nested = ls.anova(fit, smaller, kind=kind)
        close(nested.iloc[1, 3:], expected)
        close(fit.drop1(kind=kind).iloc[-1, 1:], expected)
    close(nested.generalised_variance, case.generalised_variance)
    if case.means:
        means = fit.means("Species")
        close([means.estimate, means.std_error], [case.means["estimate"], case.means["std_error"]])


def in_parts(frame):
    return lambda: (frame[start : start + 25] for start in range(0, len(frame), 25))


@pytest.mark.parametrize(
    ("terms", "options", "form"),
    [
        ("x + z * g", {"weights": "w * (z > -1)", "offset": "w"}, pd.DataFrame.copy),
        ("0 + x + g", {"method": "qr"}, pd.DataFrame.copy),
        ("x + I(2 * x) + g", {}, pd.DataFrame.copy),
        ("x + z + g", {"weights": "w", "method": "sparse"}, pd.DataFrame.copy),
        ("x + g", {}, in_parts),
    ],
)
def test_each_response_gets_what_it_would_alone(terms, options, form, tmp_path):
    frame, new = data(), data(5)
    with quietly():
        fit = ls.lm(BOTH + terms, form(frame), **options)
        clustered = fit.with_vcov("cluster", by="firm")
        bands = clustered.predict(new, "prediction")
        clustered.save(tmp_path / "fit")
        loaded = ls.load(tmp_path / "fit")
        assert loaded.summary() == clustered.summary() == pickle.loads(pickle.dumps(loaded)).summary()
        close(loaded.predict(new, "prediction"), bands, 1e-13)
        close(fit.anova(3), ls.lm(BOTH + terms, frame, **(options | {"method": "qr"})).anova(3), 1e-7)
        for name in RESPONSES:
            alone = ls.lm(f"{name} ~ {terms}", frame, **options)
            own = [f"{name}:{column}" for column in alone.coef.index]
            close(fit.coef[own], alone.coef, 1e-14)
            close([fit.se[own], fit.p_values[own]], [alone.se, alone.p_values], 1e-9)
            close(fit.conditioning().loc[own], alone.conditioning(), 1e-7)
            for statistic in ("sigma", "deviance", "r_squared", "adj_r_squared"):
                close(getattr(fit, statistic)[name], getattr(alone, statistic), 1e-12)
            alone = alone.with_vcov("cluster", by="firm")
            close(clustered.se[own], alone.se, 1e-9)
            close(bands.filter(like=f"_{name}"), alone.predict(new, "prediction"), 1e-9)
            means = loaded.means("g")
            close(means[means.response == name].std_error, alone.means("g").std_error, 1e-9)


@pytest.mark.parametrize("name", ["Filip", "Longley", "Wampler1", "Wampler5"])
def test_nist_digits_beside_a_response_in_other_units(name):
    problem, (formula, digits) = nist("linear", name), NIST_LINEAR[name]
    frame = problem.data.assign(other=1e150 * np.cos(np.arange(len(problem.data))))
    fit = ls.lm(formula.replace("y ~", "cbind(other, y) ~"), frame)
    assert correct_digits(fit.coef_matrix.y, problem.table[:, 0]).min() > digits - 0.15


@pytest.mark.parametrize("noise", [1, 1e-2, 1e-6])
def test_many_rows_keep_their_digits(noise):
    """These take no refinement, one step of it, and doubled precision. The responses differ by little."""
    rng = np.random.default_rng(0)
    x, errors = rng.normal(size=(2, 2, 30_000))
    frame = pd.DataFrame({"x": x[0], "z": x[1], "a": x[0] + errors[0]}).assign(b=lambda d: d.a + noise * errors[1])
    frame["c"] = frame.z + noise * errors[0] ** 2
    for responses in ("a, b", "a, c"):
        fit, alone = ls.lm(f"cbind({responses}) ~ x + z", frame), ls.lm(f"{responses[-1]} ~ x + z", frame)
        close([*fit.coef_matrix.iloc[:, 1], fit.sigma.iloc[1]], [*alone.coef, alone.sigma], 1e-12, 1e-14 * noise)
    apart = ls.lm("cbind(a, b - a) ~ x + z", frame)
    close(ls.lm("cbind(a, b) ~ x + z", frame).anova().statistic[:2], apart.anova().statistic[:2], 1e-14 / noise * 1e3)


@settings(max_examples=8)
@given(st.integers(0, 2**32), st.sampled_from(["pillai", "wilks", "Hotelling-Lawley", "Roy"]))
def test_tests_do_not_depend_on_how_the_responses_are_mixed(seed, kind):
    rng, frame = np.random.default_rng(seed), table(30)
    y = rng.normal(size=(30, 3))
    mixed = y @ np.linalg.qr(rng.normal(size=(3, 3)))[0] * 10.0 ** rng.integers(-100, 100, 3)
    first, second = (ls.lm("Y ~ x * g", frame, env={"Y": values}).anova(2, kind=kind) for values in (y, mixed))
    close(first, second, 1e-9)


def test_hypotheses_across_responses():
    frame = data()
    fit = ls.lm(BOTH + "x + z + g", frame)
    close(fit.test("z").p_value, fit.drop1().p_value["z"])
    close(fit.test("y:gb", "y:gc").p_value, ls.lm("y ~ x + z + g", frame).test("g").p_value)
    paired = fit.test("y:gb = count:gb", "y:gc = count:gc")
    close(paired.p_value, ls.lm("I(y - count) ~ x + z + g", frame).test("g").p_value)
    close(fit.update(". ~ . - g").add1("g", kind="wilks").loc["g"], fit.drop1(kind="wilks").loc["g"])
    robust = fit.with_vcov("HC1")
    close(robust.drop1().statistic["g"], robust.test("g").statistic)
    with pytest.warns(ls.ModelWarning, match="not nested"):
        ls.anova(fit.update(". ~ w"), fit)


def test_the_likelihood_influence_and_draws():
    frame = data()
    fit = ls.lm("cbind(y, count) ~ x + g", frame, weights="w")
    scaled = fit.residuals.mul(frame.w**0.5, axis=0).to_numpy()
    density = stats.multivariate_normal(cov=scaled.T @ scaled / 72).logpdf(scaled).sum() + np.log(frame.w).sum()
    close([fit.loglik, fit.aic], [density, 2 * (8 + 3) - 2 * density])
    change = fit.coef - fit.update(data=frame.drop("r5")).coef
    close(fit.influence().cooks_distance["r5"], change @ np.linalg.solve(fit.vcov, change) / 8)
    close(fit.diagnostics().p_value["count:reset"], fit.update("count ~ .").diagnostics().p_value["reset"])
    close(fit.vif(), fit.update("y ~ .").vif())
    drawn = fit.simulate(60)
    errors = np.vstack([(drawn[f"sim_{k + 1}"] - fit.fitted).mul(frame.w**0.5, axis=0) for k in range(60)])
    close(np.cov(errors.T), fit.residual_covariance, 0.15)


def test_dependent_responses_keep_their_coefficients_and_refuse_joint_tests():
    fit = ls.lm("cbind(y, count, rest = 100 - y - count) ~ x", data())
    close(fit.coef_matrix.sum(axis=1), [100, 0], atol=1e-12)
    assert "The residuals of rest follow" in fit.summary() and np.isnan(fit.glance().aic[0])
    with pytest.raises(ls.FitError, match="rest is determined"):
        fit.anova()
    with pytest.raises(ls.FitError, match="has 2 for 3 responses"):
        ls.lm(BOTH + "x", data()[:4]).drop1()


def test_an_empty_cell():
    with pytest.warns(ls.RankWarning, match="gc:hTRUE"):
        fit = ls.lm(BOTH + "g * h", data().assign(h=lambda d: (d.w > 1.2) & (d.g != "c")))
    assert fit.anova()["df"]["g:h"] == 1 and fit.means(["g", "h"]).estimate.isna().sum() == 3
    with pytest.warns(ls.RankWarning, match="arbitrary"):
        fit.predict({"g": ["c"], "h": [True]})


def test_what_is_refused():
    fit = ls.lm(BOTH + "x", data())
    for call, message in [
        (lambda: fit.update(sigma=1.0), "one response"),
        (lambda: fit.update(method="cgls"), "one response"),
        (lambda: fit.update("cbind(y, y) ~ ."), "more than one response is called y"),
        (lambda: fit.with_vcov("HC1").anova(kind="wilks"), "classical covariance"),
        (lambda: fit.update("y ~ .").anova(kind="wilks"), "kind must be"),
        (lambda: ls.anova(fit, fit.update("cbind(y, count) ~ x + z")), "different responses"),
        (lambda: ls.boxcox(fit), "boxcox|Box"),
    ]:
        with pytest.raises(ls.ModelError, match=message):
            call()


def test_resampling_selection_and_plots():
    fit = ls.lm("cbind(y, count) ~ x + z + w", data())
    assert ls.step(fit, criterion="bic").formula == "cbind(y, count) ~ x + z"
    assert list(ls.cross_validate(fit, 3).predictions) == ["y", "count"]
    for method in ("cases", "residuals"):
        close(ls.bootstrap(fit, 25, method=method).se, fit.se, 0.6)
    assert [ax.get_title().split(":")[0] for ax in fit.plot("effect", of="x").axes] == ["y", "count"]
    assert len(fit.plot(response="count").axes) == 2 and len(fit.plot("coefficients").axes) == 1
    pyplot.close("all")
