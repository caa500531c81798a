import numpy as np
import pandas as pd
from support import close, design_matrix, fit_case, quietly, r_cases, r_data, same_table

import lsmodels as ls


@r_cases("lm")
def test_fit(case):
    fit = fit_case(ls.lm, case)
    assert list(fit.coef.index) == case.names
    close(fit.coef, case.coef, atol=1e-12)
    close(fit.se, case.se)
    assert (fit.nobs, fit.df_residual) == (case.nobs, case.df_residual)
    close([fit.sigma, fit.loglik, fit.aic, fit.bic], [case.sigma, case.loglik, case.aic, case.bic])
    close(fit.confint().T, [case.lower, case.upper])
    if case.r_squared:
        close([fit.r_squared, fit.adj_r_squared], case.r_squared, atol=1e-14)
    tables = [
        (fit.anova(), case.anova),
        (fit.anova(2), case.anova2),
        (fit.anova(3), case.anova3),
        (fit.drop1(), case.drop1),
    ]
    for found, expected in tables:
        if expected:
            same_table(found, expected)
    rows = r_data(case.data).iloc[case.rows]
    for kind in ("confidence", "prediction"):
        with quietly():
            close(fit.predict(rows, kind, 0.9)[["fit", "lower", "upper"]], getattr(case, kind), atol=1e-11)


@r_cases("lm_inference")
def test_covariances(case):
    fit = fit_case(ls.lm, case)
    for kind, expected in case.robust.items():
        close(fit.with_vcov(kind).se, expected)
    close(fit.with_vcov("cluster", by="carb").se, case.cluster)
    with quietly():
        close(fit.with_vcov("cluster", by=["carb", "gear"]).vcov, case.two_way, 1e-7)
    close(fit.with_vcov("newey_west", lags=3).se, case.newey_west)
    table = fit.with_vcov("HC3").anova(2)
    close(table[["statistic", "p_value"]].T, [case.robust_anova["statistic"][:-1], case.robust_anova["p_value"][:-1]])


@r_cases("lm_inference")
def test_tests_and_influence(case):
    fit = fit_case(ls.lm, case)
    joint = fit.test("wt = 10*hp", "factor(cyl)6 + 2 = 0")
    close([joint.statistic, joint.p_value], case.joint)
    close(fit.test("wt = 10*hp", "factor(cyl)6 = -2", kind="chisq").statistic, 2 * case.joint[0])
    close(fit.vif()["vif"], case.vif)
    for name in ("leverage", "std_residual", "student_residual", "cooks_distance"):
        close(fit.augment()[name], getattr(case, name))
    table = ls.anova(fit, fit.update(". ~ wt"), fit.update(". ~ wt + hp"))
    close(table[["statistic", "p_value"]].T, [case.nested["statistic"], case.nested["p_value"]])


@r_cases("model_matrix")
def test_model_matrix(case):
    i = np.arange(36)
    table = {
        "y": i % 5,
        "x": 1 + (i * 7) % 11,
        "z": (i * 5) % 13 / 4,
        "a": np.array(["p", "q", "r"])[i % 3],
        "b": np.array(["u", "v"])[i // 3 % 2],
        "o": pd.Categorical.from_codes(i // 6 % 3, ["lo", "mid", "hi"], ordered=True),
        "l": i % 4 == 1,
        "k": np.array([2, 10, 2.5])[i // 2 % 3],
    }
    names, x = design_matrix(case.formula, table)
    assert names == case.names
    close(np.array([np.sin(i), np.cos(3 * i)]) @ x, case.sums, 1e-9, 1e-9)
