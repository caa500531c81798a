"""A linear model with absorbed effects is the model with dummies, in all that it doesn't refuse."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from panels import panel, with_dummies
from support import close, quietly

import lsmodels as ls

STATISTICS = ["r_squared", "adj_r_squared", "statistic", "df", "sigma", "loglik", "aic", "bic", "df_residual", "nobs"]


def both(formula, data, **options):
    with quietly():
        return ls.lm(formula, data, **options), ls.lm(with_dummies(formula), data, **options)


def same_table(found, expected, rows=None):
    found, expected = pd.DataFrame(found).select_dtypes("number"), pd.DataFrame(expected)
    rows = found.index if rows is None else rows
    close(found.loc[rows], expected.loc[rows, found.columns], 1e-6, 1e-8)


@settings(max_examples=settings().max_examples // 2)
@given(
    seed=st.integers(0, 10**6),
    rows=st.integers(70, 150),
    islands=st.integers(1, 3),
    absorbed=st.sampled_from(["worker", "worker + firm", "firm + year + worker", "firm^year", "worker + year^g"]),
    weights=st.sampled_from([None, "w", "w * (z > -1)"]),
    offset=st.sampled_from([None, "o"]),
)
def test_unbalanced_and_disconnected_panels(seed, rows, islands, absorbed, weights, offset):
    data = panel(seed, rows, workers=16, firms=3, islands=islands)
    fit, dummies = both(f"y ~ x + z + g | {absorbed}", data, weights=weights, offset=offset)
    names, weighted = fit.coef.index, data.z > (-1 if weights and "z" in weights else -np.inf)
    close(fit.coef, dummies.coef[names], 1e-7, 1e-9)
    close(fit.glance()[STATISTICS], dummies.glance()[STATISTICS], 1e-7)
    same_table(fit.augment(), dummies.augment(), data.index[weighted])
    with quietly():
        for kind in ("classical", "HC1", "HC3"):
            close(fit.with_vcov(kind).se, dummies.with_vcov(kind).se[names], 1e-6)
    effects_alone = both(f"y ~ 1 | {absorbed}", data, weights=weights, offset=offset)[1]
    close(fit.within_r_squared, 1 - dummies.deviance / effects_alone.deviance, 1e-7)


@pytest.fixture(scope="module", params=["worker", "worker + firm + year"])
def fits(request):
    return both(f"y ~ x*g + z | {request.param}", panel(), weights="w")


def test_tests_by_term(fits):
    fit, dummies = fits
    for table in (lambda f: f.anova(), lambda f: f.anova(2), lambda f: f.anova(3), lambda f: f.drop1()):
        same_table(table(fit), table(dummies))
    same_table(fit.add1("~ . + o + x:z"), dummies.add1("~ . + o + x:z"))
    same_table(fit.vif(), dummies.vif())
    chosen = ls.step(dummies, keep=dummies.formula.split(" + x")[0])
    assert list(ls.step(fit).coef.index) == [name for name in chosen.coef.index if "(" not in name]


def test_influence_and_diagnostics(fits):
    fit, dummies = fits
    same_table(fit.influence(), dummies.influence())
    same_table(fit.diagnostics(), dummies.diagnostics(), ["breusch_pagan", "reset", "shapiro_wilk"])
    assert fit.diagnostics().p_value[["durbin_watson", "breusch_godfrey"]].isna().all()


def test_predictions_means_and_effects(fits):
    fit, dummies = fits
    new = panel()[:20].assign(x=np.arange(20), firm=1)
    for interval in ("confidence", "prediction"):
        same_table(fit.predict(new, interval, weights="w"), dummies.predict(new, interval, weights="w"))
    same_table(fit.pairs("g"), dummies.pairs("g"))
    same_table(fit.marginal_effects(), dummies.marginal_effects(["x", "g", "z"]))
    for weights in ("proportional", "outer", "equal"):
        same_table(fit.means("g", weights=weights), dummies.means("g", weights=weights))
    close(fit.simulate(2, seed=1), dummies.simulate(2, seed=1), 1e-7)


def test_the_effects_add_up_to_the_fitted_values(fits):
    fit, dummies = fits
    data, effects = panel(), fit.absorbed_effects()
    total = sum(values[data[name].astype(str)].to_numpy() for name, values in effects.items())
    close(total + fit.model_matrix() @ fit.coef, dummies.fitted)
    for name, values in list(effects.items())[1:]:
        close(values, [0, *dummies.coef.filter(like=f"factor({name})")], 1e-7, 1e-9)


def test_conditioning_is_that_of_the_model_with_dummies():
    data = panel().assign(x=lambda d: 1e4 * d.worker + d.x)
    fit, dummies = (
        ls.lm("y ~ x + z | worker + firm", data),
        ls.lm("y ~ 0 + factor(worker) + factor(firm) + x + z", data),
    )
    same_table(fit.conditioning(), dummies.conditioning())


def test_resampling():
    data = panel(rows=90, workers=8, firms=3).assign(y=lambda d: np.exp(d.y / 5))
    fit, dummies = both("y ~ x + z | worker + year", data)
    for folds in (3, len(data)):
        close(ls.cross_validate(fit, folds).estimate, ls.cross_validate(dummies, folds).estimate, 1e-7)
    with quietly():
        found, expected = (ls.bootstrap(each, 5, method="residuals").replicates for each in (fit, dummies))
    same_table(found, expected)
    close(*(ls.boxcox(each).estimate for each in both("y ~ x | year", data)), 1e-5)


def test_each_copy_of_a_cluster_has_effects_of_its_own():
    data = panel(rows=300).assign(worker=np.arange(300) // 5)
    fit = ls.lm("y ~ x | worker + year", data)
    with quietly():
        found = ls.bootstrap(fit, 5, by="worker", statistic=lambda refit: refit.df_residual)
    assert (found.replicates == fit.df_residual).all(axis=None)


def test_nested_fits():
    data = panel()
    formulas = ["y ~ x | worker", "y ~ x + z | worker", "y ~ x + z | worker + firm", "y ~ x + z | worker + firm^year"]
    fits, dummies = zip(*(both(formula, data) for formula in formulas), strict=True)
    plain = ls.lm("y ~ x", data)
    with quietly():
        largest = ls.lm(with_dummies(formulas[-1]) + " + o", data)
    close(ls.anova(plain, *fits, largest), ls.anova(plain, *dummies, largest), 1e-7)
    for small, large in [("y ~ x | firm", "y ~ x | worker"), ("y ~ z", "y ~ x | year"), ("y ~ x | g", "y ~ x*z*o")]:
        with pytest.warns(ls.ModelWarning, match="is not nested"):
            ls.anova(ls.lm(small, data), ls.lm(large, data))
    with quietly():
        robust = [fit.with_vcov("HC1") for fit in fits]
    close(ls.anova(*robust[:2]).p_value.iloc[1], robust[1].p_values["z"])
    with pytest.raises(ls.FitError, match="differ in their absorbed effects"):
        ls.anova(*robust[1:3])
    with pytest.raises(ls.FitError, match="not of one kind"):
        ls.anova(fits[0], ls.lmer("y ~ x + (1 | worker)", data))


def test_known_errors():
    fit, dummies = both("y ~ x + z | worker + firm", panel(), sigma=2.0, weights="w")
    close(fit.glance()[[*STATISTICS, "chi_squared"]], dummies.glance()[[*STATISTICS, "chi_squared"]])
    same_table(fit.tidy().set_index("term"), dummies.tidy().set_index("term"))


def test_what_would_need_the_errors_of_the_effects_is_refused():
    data = panel()
    fit = ls.lm("y ~ x + g | worker + firm", data)
    with quietly():
        robust = fit.with_vcov("HC1")
    refused = {
        "errors of the absorbed effects": lambda: robust.predict(data, "confidence"),
        "means depend on the absorbed effects": lambda: robust.means("g", weights="outer"),
        "variance inflation factors depend on": robust.vif,
        'use weights="proportional"': lambda: fit.update(data=panel(islands=3)).means("g"),
        "whose effects are absorbed": lambda: fit.pairs("firm"),
        "each absorbed factor": lambda: fit.plot("effect", of="x", interval="prediction"),
        "only the terms before": lambda: ls.step(fit, "~ . + z | . + year"),
        r"use update\(data=\.\.\.\)": lambda: fit.add_rows(data),
    }
    for message, attempt in refused.items():
        with pytest.raises(ls.ModelError, match=message):
            attempt()
