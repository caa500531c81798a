import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.special import expit
from support import close, design_matrix, fit_case, quietly, r_cases, r_data, same_table, simulated

import lsmodels as ls


@r_cases("glm")
def test_against_r(case):
    fit = fit_case(ls.glm, case)
    assert fit.converged
    assert list(fit.coef.index) == case.names
    close(fit.coef, case.coef)
    close(fit.se, case.se)
    close(fit.tidy()["p_value"].dropna(), case.p_value, 1e-6)
    close([fit.deviance, fit.null_deviance, fit.dispersion], [case.deviance, case.null_deviance, case.dispersion])
    assert fit.df_residual == case.df_residual
    if case.aic is None:
        with pytest.raises(ls.FitError, match="no likelihood"):
            _ = fit.aic
    else:
        close(fit.aic, case.aic)
        close(fit.drop1()["aic"], case.drop1_aic)
    same_table(fit.anova(), case.anova, 1e-6)
    same_table(fit.anova(method="score", kind="chisq"), case.score, 1e-5)
    same_table(fit.drop1(), case.drop1, 1e-6)
    if case.anova2:
        same_table(fit.anova(2), case.anova2, 1e-6)
    close(fit.with_vcov("HC0").se.dropna(), case.hc0, 1e-7)
    close(fit.with_vcov("HC3").se.dropna(), case.hc3, 1e-7)
    labels = pd.Series(np.arange(1, fit.nobs + 1) % 7, fit.fitted.index)
    close(fit.with_vcov("cluster", by=labels).se.dropna(), case.cluster, 1e-7)
    rows = r_data(case.data).iloc[case.rows]
    close(fit.predict(rows, "confidence", scale="link")[["fit", "se"]].T, [case.link, case.link_se])
    close(fit.predict(rows), case.fitted)
    close(fit.deviance_residuals[:3], case.deviance_residuals, 1e-7, 1e-7)
    close(fit.pearson_residuals[:3], case.pearson_residuals, 1e-7, 1e-9)
    if case.options["family"] in ("binomial", "poisson", "gaussian"):
        close(fit.augment().iloc[:3, -4:], case.influence, 1e-6, 1e-7)
    if case.profile:  # R interpolates its profile
        ends = fit.confint(method="profile", names=case.names[-1])
        close(ends.iloc[0], case.profile[-1], 0, 2e-3 * fit.se.iloc[-1])


@r_cases("firth")
def test_firth_against_brglm2(case):
    fit = fit_case(ls.glm, case, firth=True)
    assert fit.converged
    close(fit.coef, case.coef, 1e-7)
    close(fit.se, case.se, 1e-7)
    close(fit.deviance, case.deviance, 1e-7)


def test_firth_adds_a_half_to_each_cell_of_a_saturated_model():
    table = pd.DataFrame({"g": list("abc"), "s": [0, 1, 7], "f": [5, 0, 2]})
    close(ls.logit("cbind(s, f) ~ 0 + g", table, firth=True).coef, np.log((table.s + 0.5) / (table.f + 0.5)))


def test_every_form_of_a_binomial_response():
    cars = ls.dataset("mtcars")
    expected = ls.logit("am ~ wt", cars).coef
    forms = {
        "True is success": cars.am == 1,
        "'manual' is success": cars.am.map({0: "automatic", 1: "manual"}),
        "'a' is success": pd.Categorical(cars.am.map({0: "z", 1: "a"}), ["z", "unused", "a"]),
    }
    for remark, response in forms.items():
        fit = ls.logit("am ~ wt", cars.assign(am=response))
        close(fit.coef, expected, 1e-12)
        assert remark in fit.summary()
    close(ls.logit("cbind(am, 1 - am) ~ wt", cars).coef, expected, 1e-10)


def test_hypotheses_by_each_method():
    data = r_data("birthwt")
    large = ls.logit("low ~ lwt + smoke + ht", data)
    small = ls.logit("low ~ I(smoke + ht) + offset(-0.01 * lwt)", data)
    found = large.test("smoke = ht", "lwt = -0.01", method="lr")
    close([found.statistic, found.df], [small.deviance - large.deviance, 2])
    close(ls.anova(large, small)["p_value"].iloc[1], found.p_value)
    x, mu = design_matrix("low ~ lwt + smoke + ht", data)[1], small.fitted.to_numpy()
    score = x.T @ (data.low - mu)
    expected = score @ np.linalg.solve(x.T @ (x * (mu * (1 - mu))[:, None]), score)
    close(large.test("smoke = ht", "lwt = -0.01", method="score").statistic, expected)
    assert large.test("ht").kind == "chisq"
    close(large.tidy(exponentiate=True)[["estimate", "lower"]].T, np.exp([large.coef, large.confint()["lower"]]))


def separable(x, y):
    signed = x * (2 * y - 1)[:, None]
    return -linprog(-signed.sum(axis=0), -signed, np.zeros(len(y)), bounds=(-1, 1)).fun > 1e-6


@given(st.integers(0, 10**6), st.sampled_from(["logit", "probit", "cloglog"]))
def test_separation_is_reported_exactly_when_there_is_some(seed, link):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"a": rng.integers(-3, 4, 14), "b": rng.normal(size=14), "d": np.arange(14) < 3})
    frame["y"] = (frame.a + rng.logistic(size=14) > 0).astype(float)
    with quietly():
        fit = ls.logit("y ~ a + b + d", frame, link=link)
    expected = separable(design_matrix("y ~ a + b + d", frame)[1], frame.y.to_numpy())
    assert any("separation" in note for note in fit.notes) == expected
    assert fit.converged != expected


def test_separation_names_only_what_separates():
    frame = simulated(200).assign(y=lambda d: d.x > 3)
    with pytest.warns(ls.SeparationWarning, match="Complete separation by x:"):
        ls.logit("y ~ z + x + g", frame)
    counts = simulated(90).assign(y=lambda d: np.where(d.g == "a", 0, np.round(d.x)))
    with pytest.warns(ls.SeparationWarning, match="Partial separation by g: .* perfectly in 30 rows"):
        ls.glm("y ~ z + g", counts, "poisson")
    with pytest.warns(ls.SeparationWarning, match="by NV"):
        fit = ls.logit("HG ~ NV + PI + EH", r_data("endometrial"))
    lower, upper = fit.confint(method="profile", names="NV").iloc[0]
    assert 1 < lower < 1.5 and upper == np.inf


def test_a_probability_that_rounds_to_one_is_no_separation():
    rng = np.random.default_rng(0)
    x = np.append(rng.normal(size=200), [60, 900, -2000])
    fit = ls.logit("y ~ x", {"x": x, "y": rng.random(203) < expit(x)})
    assert fit.converged and fit.fitted.max() == 1


@pytest.mark.parametrize("order", ["y", "x", "g"])
def test_sorted_rows_and_rare_levels_on_many_rows(order):
    frame = simulated(140_000).assign(y=lambda d: d.y > 8)
    frame.loc[:5, ["g", "y"]] = [["rare", k % 2 == 0] for k in range(6)]
    fit = ls.logit("y ~ x + z + g", frame.sort_values(order))
    x = design_matrix("y ~ x + z + g", frame)[1]
    mu = expit(x @ fit.coef.to_numpy())
    covariance = np.linalg.inv(x.T @ (x * (mu * (1 - mu))[:, None]))
    assert np.abs(covariance @ (x.T @ (frame.y - mu)) / fit.se).max() < 1e-8
    close(fit.se, covariance.diagonal() ** 0.5)


def test_bad_responses_and_arguments():
    cars = ls.dataset("mtcars")
    with pytest.raises(ls.DataError, match="between 0 and 1.*gear is 4.0 in row 'Mazda RX4'"):
        ls.logit("gear ~ wt", cars)
    with pytest.raises(ls.DataError, match="must be positive"):
        ls.glm("am ~ wt", cars, "gamma")
    with pytest.raises(ls.ModelError, match="link of the poisson family"):
        ls.glm("carb ~ wt", cars, "poisson", link="logit")
    with pytest.warns(ls.ModelWarning, match="not whole numbers"):
        ls.glm("mpg ~ wt", cars, "poisson")
    with pytest.warns(ls.ConvergenceWarning, match="max_iter"):
        assert not ls.logit("am ~ wt", cars, max_iter=2).converged


def test_a_link_whose_first_guess_is_impossible():
    frame = pd.DataFrame({"x": np.arange(8.0), "y": [0, -0.2, 0.9, 1.1, 2.5, 3.6, 7.5, 13.0]})
    fit = ls.glm("y ~ x", frame, link="log")
    gradient = design_matrix("y ~ x", frame)[1].T @ (fit.residuals * fit.fitted)
    assert fit.converged and np.abs(gradient).max() < 1e-7


@pytest.mark.parametrize("columns", [20, 120])
def test_complete_separation_names_only_the_columns_that_it_needs(columns):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(800, columns))).add_prefix("v")
    with pytest.warns(ls.SeparationWarning, match="Complete separation by v3 and v7: .* perfectly in 800 rows"):
        ls.logit("y ~ .", frame.assign(y=frame.v3 > frame.v7))


@pytest.mark.filterwarnings("error")
def test_a_gaussian_fit_of_negative_responses_is_saved_without_a_warning(tmp_path):
    fit = ls.glm("y ~ x", {"x": [1.0, 2.0, 3.0, 4.0], "y": [-1.0, 2.0, 0.0, 5.0]})
    fit.save(tmp_path / "fit")
    assert ls.load(tmp_path / "fit").loglik == fit.loglik
