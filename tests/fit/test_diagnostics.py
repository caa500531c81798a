"""Tests of a fit's assumptions: against lmtest, and the same by every route to one fit."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kinds import KINDS, table
from scipy import stats
from support import close, fit_case, quietly, r_cases, r_data, simulated

import lsmodels as ls
from lsmodels.inference.serial import chance_of_negative

NUMBERS = ["statistic", "df", "p_value"]
OF_LEAST_SQUARES = ["breusch_pagan", "durbin_watson", "breusch_godfrey", "reset", "shapiro_wilk"]
OFFERED = {
    **dict.fromkeys(("lm", "lm_sparse", "lm_cgls", "nls"), OF_LEAST_SQUARES),
    **dict.fromkeys(("logit", "quasipoisson", "negative_binomial", "tweedie"), ("breusch_godfrey", "reset")),
    "lm_several": [f"{response}:{test}" for response in ("count", "y") for test in OF_LEAST_SQUARES],
    "nnet": ["breusch_pagan", "shapiro_wilk"],
}


def same(found, expected, rtol=1e-7):
    close(found.diagnostics()[NUMBERS], expected.diagnostics()[NUMBERS], rtol, 1e-12)


def in_parts(data, size):
    return lambda: (data[start : start + size] for start in range(0, len(data), size))


@r_cases("diagnostics_lm")
def test_least_squares_against_lmtest(case):
    found = fit_case(ls.lm, case).diagnostics()
    assert list(found.index) == list(case.tests)
    for name, expected in case.tests.items():
        close(found.loc[name, list(expected)], list(expected.values()), 1e-4 if name == "shapiro_wilk" else 1e-6)


@r_cases("diagnostics_glm")
def test_glms_against_r(case):
    fit = fit_case(ls.glm, case)
    found, glance = fit.diagnostics(), fit.glance().iloc[0]
    close(glance.deviance_explained, case.deviance_explained, 1e-7)
    close(glance.pseudo_r_squared, getattr(case, "mcfadden", np.nan), 1e-7)
    close(glance.get("auc", np.nan), getattr(case, "auc", np.nan))
    if case.data == "warpbreaks":  # which is overdispersed
        close(found.statistic["reset"], case.score / 2 / ((case.pearson - case.score) / 48), 1e-5)
    elif hasattr(case, "score"):
        close(found.statistic["reset"], case.score, 1e-5)
    assert ("dispersion" in found.index) == (case.data in ("menarche", "warpbreaks", "Insurance"))
    if "dispersion" in found.index:
        close(found.loc["dispersion", ["statistic", "df"]], [case.pearson, fit.df_residual], 1e-7)
    if case.data == "warpbreaks":
        close(found.p_value["dispersion"], stats.chi2.sf(case.pearson, 50), 1e-5)


@pytest.mark.parametrize("name", KINDS)
def test_each_kind_has_the_tests_that_suit_it(name):
    fit = KINDS[name].quiet_fit()
    if name in OFFERED:
        found = fit.diagnostics()
        assert list(found.index) == list(OFFERED[name]) and found.p_value.between(0, 1).all()
        assert all(meaning in str(found) for meaning in found.small_p_means)
    elif name in ("rq", "ridge", "pls", "lmer", "lmer_related"):
        with pytest.raises(ls.FitError, match="usual"):
            fit.diagnostics()


@pytest.mark.parametrize("rows", [40, 130])
def test_every_route_gives_the_same(rows):
    data = simulated(rows).assign(w=lambda frame: frame.w * (np.arange(rows) % 7 > 1))
    expected = ls.lm("y ~ x + g", data[data.w > 0], weights="w")
    same(ls.lm("y ~ x + g", data.assign(y=data.y.where(data.w > 0, 1e200)), weights="w"), expected)
    same(ls.lm("y ~ x + g", data, weights="w", method="sparse"), expected)
    same(ls.lm("y ~ x + g", in_parts(data, rows // 13), weights="w"), expected)
    same(ls.lm("I(y + z) ~ x + g + offset(z)", data, weights="w"), expected)
    same(ls.glm("y ~ x + g", data, weights="w"), expected)
    same(ls.nls("y ~ a[g] + b*x", data, {"a": 0, "b": 0}, weights="w"), expected, 1e-6)


def test_a_sparse_design_gives_what_its_dense_matrix_does(monkeypatch):
    monkeypatch.setattr(ls.design.recipe, "MOST_DENSE_WORK", 0)
    data = simulated(1200).assign(unit=np.arange(1200) // 10)
    fit = ls.lm("y ~ x + factor(unit)", in_parts(data, 505), weights="w")
    dummies = pd.get_dummies(data.unit, drop_first=True).to_numpy(dtype=float)
    assert fit.method == "sparse"
    dense = ls.lstsq(np.column_stack([np.ones(1200), data.x, dummies]), data.y, weights=data.w)
    same(fit, dense)
    close(np.vstack(list(fit.influence())), dense.influence(), 1e-7, 1e-10)
    assert any("breusch_godfrey may be too small" in note for note in fit.diagnostics().notes)


@given(st.integers(-100, 100), st.sampled_from([0, 1e3, 1e6]))
def test_units_and_origins_change_nothing(exponent, origin):
    data = simulated(30)
    moved = data.assign(y=(data.y + origin) * 10.0**exponent, x=data.x + origin)
    same(ls.lm("y ~ x + z", moved), ls.lm("y ~ x + z", data), 1e-5)


@given(st.integers(1, 40), st.integers(1, 40), st.floats(-8, 8))
def test_the_exact_distribution_is_f_for_two_values(above, below, log_ratio):
    ratio = np.exp(log_ratio)
    found = chance_of_negative(np.repeat([1 / above, -ratio / below], [above, below]))
    close(found, stats.f.cdf(ratio, above, below), 1e-6)


def test_many_rows_are_sampled_for_normality():
    data = simulated(40_000)
    normal, skewed = (ls.lm(f"{y} ~ x + z + g", data).diagnostics() for y in ("y", "I(y + 2*w^2)"))
    assert "5,000 rows" in normal.notes[0] and skewed.p_value["shapiro_wilk"] < 1e-3 < normal.p_value.min()


def test_a_test_that_cannot_be_made_says_why(tmp_path):
    data = simulated()
    for formula, lacking in (("y ~ g", ["reset"]), ("y ~ 1", ["breusch_pagan", "reset"])):
        found = ls.lm(formula, data).diagnostics()
        assert list(found.index[found.p_value.isna()]) == lacking and len(found.notes) == len(lacking)
    with pytest.raises(ls.FitError, match="exact"):
        ls.lm("I(2*x) ~ x", data).diagnostics()
    with pytest.raises(ls.FitError, match="independent rows"):
        ls.lstsq(data[["x", "z"]], data.y, cov=np.eye(60) + 0.1).diagnostics()
    ls.lm("y ~ x", data).save(tmp_path / "fit")
    with pytest.raises(ls.FitError, match="needs the rows"):
        ls.load(tmp_path / "fit").diagnostics()


def overdispersed(notes):
    return any("overdispersed" in note for note in notes)


def test_clear_overdispersion_is_noted_until_the_covariance_allows_for_it(tmp_path):
    fit = ls.glm("breaks ~ wool + tension", r_data("warpbreaks"), "poisson")
    assert "overdispersion" not in vars(ls.fit.facade.result_of(fit)), "the fit itself must not pay for it"
    fit.save(tmp_path / "fit")
    small = fit.update(". ~ . - wool")
    for shown in (fit, ls.load(tmp_path / "fit"), fit.test("wool"), fit.anova(), fit.drop1(), ls.anova(small, fit)):
        assert overdispersed(shown.notes)
    assert "4.26 times" in fit.summary() and "quasipoisson" in fit.summary()
    robust = fit.with_vcov("HC3")
    assert not any(overdispersed(each.notes) for each in (robust, robust.anova(), fit.update(family="quasipoisson")))


def test_what_only_looks_overdispersed_is_not_noted():
    data = table(400).assign(times=np.arange(400) % 9 + 1)
    data["rare"] = np.arange(400) < 40
    data["exposure"] = np.where(np.arange(400) == 0, 1e-6, 1)
    with quietly():
        lone_event = ls.glm("as.numeric(rare) ~ offset(log(exposure))", data, "poisson")
        assert lone_event.diagnostics().statistic["dispersion"] > 1e6 and not overdispersed(lone_event.notes)
        assert "dispersion" not in ls.logit("won ~ x", data, weights="times").diagnostics().index
    counts = pd.Series(np.random.default_rng(0).poisson(3, 2000), name="y")
    tallied = ls.glm("y ~ 1", counts.value_counts().rename("times").reset_index(), "poisson", weights="times")
    assert not tallied.notes
    columns = (
        fit.diagnostics().loc["dispersion", NUMBERS] for fit in (tallied, ls.glm("y ~ 1", {"y": counts}, "poisson"))
    )
    close(*columns)


def test_both_ways_to_give_trials_agree():
    data = r_data("menarche")
    by_counts = ls.glm("cbind(Menarche, Total - Menarche) ~ 1", data, "binomial")
    by_shares = ls.glm("I(Menarche/Total) ~ 1", data, "binomial", weights="Total")
    same(by_counts, by_shares)
    assert overdispersed(by_counts.notes) and by_counts.notes == by_shares.notes


def test_the_auc_of_a_net_is_the_share_of_pairs_in_order_and_is_saved(tmp_path):
    data = table()
    for fit in (KINDS["nnet"].quiet_fit(data, "won ~ x + z"), ls.logit("won ~ g", data)):
        scores = fit.fitted.round(8)
        pairs = stats.mannwhitneyu(scores[data.won == 1], scores[data.won == 0]).statistic
        fit.save(tmp_path / "fit")
        for each in (fit, ls.load(tmp_path / "fit")):
            close(each.glance().auc[0], pairs / (data.won.sum() * (1 - data.won).sum()))
