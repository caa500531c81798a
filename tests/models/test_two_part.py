"""zeroinfl and hurdle against pscl, emmeans, sandwich, glmmTMB and statsmodels, and part by part."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import close, fit_case, quietly, r_cases, r_data, same_table

import lsmodels as ls

NB = "negative_binomial"
FORMULA = "art ~ fem + kid5 + ment | mar + ment"
both_kinds = pytest.mark.parametrize("model", [ls.zeroinfl, ls.hurdle])


@pytest.fixture(scope="module")
def data():
    return r_data("bioChemists")


def fit_of(case):
    return fit_case(getattr(ls, case.model), case)


@r_cases("two_part")
def test_against_pscl(case):
    """pscl's Hessian is from differences, and so good to three digits."""
    fit = fit_of(case)
    assert list(fit.coef.index) == case.names and fit.converged and fit.df_residual == case.df_residual
    close((fit.coef - case.coef) / fit.se, 0, atol=1e-4)
    close(fit.se, case.se, 3e-3)
    close([fit.loglik, fit.aic, fit.bic], [case.loglik, case.aic, case.bic], 1e-10)
    if getattr(case, "log_theta_se", None):
        close([fit.theta, fit.theta_se / fit.theta], case.theta + case.log_theta_se, 1e-3)
    rows = r_data(case.data).loc[fit.fitted.index[:5]]
    found = [
        fit.predict(rows),
        fit.pearson_residuals[:5],
        *(fit.predict(rows, part=part) for part in ("count", "zero")),
    ]
    close(found, [case.fitted, case.pearson, case.count, case.zero], 1e-4)
    close(fit.probabilities(rows, range(4)).to_numpy().ravel(), case.probabilities, 1e-4)


@r_cases("two_part_derived")
def test_terms_means_and_sandwiches(case):
    fit = fit_of(case)
    same_table(fit.drop1(), case.drop1, 1e-6)
    tables = {"means": fit.means("fem"), "pairs": fit.pairs("fem"), "count_means": fit.means("fem", part="count")}
    for name, table in tables.items():
        close(table.estimate, getattr(case, name)["estimate"], 1e-4)
        if name == "count_means" or (case.model, fit.family) != ("hurdle", NB):  # there emmeans takes theta as known
            close(table.std_error, getattr(case, name)["std_error"], 3e-3)
    if fit.family == "poisson":  # otherwise sandwich leaves out the score of theta
        close(fit.with_vcov("HC0").se, case.hc0, 3e-3)
        close(fit.with_vcov("cluster", by=(np.arange(915) + 1) % 61).se, case.clustered, 3e-3)


@r_cases("two_part_tmb")
def test_against_glmmtmb(case, data, tmp_path):
    fit_of(case).save(tmp_path / "fit")
    fit = ls.load(tmp_path / "fit")
    close((fit.coef - case.coef) / fit.se, 0, atol=1e-3)
    close([*fit.se, fit.theta, fit.theta_se / fit.theta], [*case.se, case.theta, case.log_theta_se], 3e-4)
    close(fit.loglik, case.loglik, 1e-9)
    close(fit.predict(data[:5], "confidence")[["fit", "se"]].T, [case.fit, case.fit_se], 3e-4)


def test_a_sandwich_with_theta_against_statsmodels(data):
    from statsmodels.discrete.count_model import ZeroInflatedNegativeBinomialP

    fit = ls.zeroinfl("art ~ kid5 + ment | ment", data, NB)
    x = np.column_stack([np.ones(len(data)), data.kid5, data.ment])
    model = ZeroInflatedNegativeBinomialP(data.art.to_numpy(), x, x[:, [0, 2]])
    at = np.array([*fit.coef[3:], *fit.coef[:3], 1 / fit.theta])
    close(model.loglike(at), fit.loglik, 1e-12)
    scores, steps = model.score_obs(at), 1e-5 * np.eye(6)
    bread = np.linalg.inv([(model.score(at + step) - model.score(at - step)) / 2e-5 for step in steps])
    errors = np.sqrt(np.diag(bread @ scores.T @ scores @ bread))
    robust = fit.with_vcov("HC0")
    close([*robust.se[3:], *robust.se[:3], robust.theta_se / fit.theta**2], errors, 1e-4)


def test_a_hurdles_zero_part_is_a_binary_regression(data):
    fit, binary = ls.hurdle(FORMULA, data, NB), ls.logit("I(art > 0) ~ mar + ment", data)
    close([fit.coef[4:], fit.se[4:]], [binary.coef, binary.se])
    close(fit.predict(data[:5], "confidence", part="zero"), binary.predict(data[:5], "confidence"))
    close(fit.confint(method="profile", names="zero_ment"), binary.confint(method="profile", names="ment"), 1e-7)
    close(fit.anova().statistic[["zero_mar", "zero_ment"]], binary.anova().statistic[1:], 1e-7)
    for ask in (
        lambda each, **part: each.pairs("mar", exponentiate=True, **part),
        lambda each, **part: each.marginal_effects("ment", **part),
    ):
        close(ask(fit, part="zero")[["estimate", "std_error"]], ask(binary)[["estimate", "std_error"]], 1e-6)


@both_kinds
def test_probabilities_have_the_fits_mean_and_variance(model, data):
    fit = model(FORMULA, data, NB)
    found, counts = fit.probabilities(data[:3], range(120)), np.arange(120)
    mean = found @ counts
    close([found.sum(axis=1), mean], [np.ones(3), fit.fitted[:3]], 1e-10)
    close(fit.residuals[:3] / np.sqrt(found @ counts**2 - mean**2), fit.pearson_residuals[:3], 1e-9)
    assert list(fit.probabilities()) == list(range(20))
    close(fit.probabilities(counts=0).sum(), fit.glance().expected_zeros)
    assert fit.probabilities(data[:2].assign(ment=[np.nan, 1]), 3).isna().to_numpy().tolist() == [[True], [False]]
    for counts in ([], [-1], [0.5]):
        with pytest.raises(ls.ModelError, match="counts"):
            fit.probabilities(counts=counts)


@both_kinds
@pytest.mark.parametrize("family", ["poisson", NB])
def test_simulations_follow_the_probabilities(model, family, data):
    fit = model(FORMULA, data, family)
    drawn = np.bincount(np.minimum(fit.simulate(60).to_numpy().ravel(), 8).astype(int))
    expected = 60 * fit.probabilities(counts=range(8)).sum()
    assert stats.chisquare(drawn, [*expected, drawn.sum() - expected.sum()]).pvalue > 1e-3


def test_ratios_of_means_and_effects_allow_for_theta(data):
    """With one factor in both parts the means are those of the groups, whose variances follow from the fit's."""
    fit = ls.hurdle("art ~ fem", data, NB)
    means, variances = data.groupby("fem", observed=True).art.mean(), (fit.residuals / fit.pearson_residuals) ** 2
    errors = np.sqrt(variances.groupby(data.fem, observed=True).mean() / data.fem.value_counts())[means.index]
    close(fit.means("fem")[["estimate", "std_error"]].T, [means, errors], 1e-7)
    close(fit.marginal_effects()[["estimate", "std_error"]].iloc[0], [np.diff(means)[0], np.hypot(*errors)], 1e-7)
    close(fit.pairs("fem", exponentiate=True).estimate, [means.iloc[0] / means.iloc[1]])


@pytest.mark.parametrize(
    ("formula", "change", "expected"),
    [
        ("art ~ fem + ment", ". ~ . - fem", "art ~ ment"),
        ("art ~ fem + ment", ". ~ . | . - fem", "art ~ fem + ment | ment"),
        ("art ~ fem | ment", ". ~ . + kid5", "art ~ fem + kid5 | ment"),
        ("art ~ . | 1", ". ~ . - phd - mar | . + ment", "art ~ fem + kid5 + ment | ment"),
    ],
)
def test_update_goes_part_by_part(formula, change, expected, data):
    assert ls.hurdle(formula, data).update(change).formula == expected


def test_each_part_has_its_model_matrix(data):
    fit = ls.hurdle("art ~ fem | mar*ment + offset(phd)", data)
    for part, terms in (("count", "fem"), ("zero", "mar*ment")):
        expected = ls.lm(f"art ~ {terms}", data).model_matrix()
        pd.testing.assert_frame_equal(fit.model_matrix(part=part), expected)
        pd.testing.assert_frame_equal(fit.model_matrix(data.drop(columns="phd")[:3], part=part), expected[:3])


def test_step_searches_each_part(data):
    """A hurdle's parts are separate, so its zero part must end as a binary regression's search does."""
    with quietly():
        chosen = ls.step(ls.hurdle("art ~ 1", data), "~ fem + mar + kid5 | (fem + mar + ment)^2")
        binary = ls.step(ls.logit("I(art > 0) ~ 1", data), "~ (fem + mar + ment)^2")
        kept = ls.step(ls.hurdle("art ~ phd + ment + offset(kid5 / 9)", data), keep="~ 1 | phd")
    assert chosen.formula == f"art ~ fem + kid5 | {binary.formula.split('~ ')[1]}"
    assert kept.formula == "art ~ ment + offset(kid5 / 9) | phd + ment + offset(kid5 / 9)"
    with pytest.raises(ls.ModelError, match="must have 2 parts"):
        ls.step(kept, "~ fem | mar | ment")


def test_add1_and_test_take_a_term_in_either_part_or_both(data):
    small, large = ls.zeroinfl("art ~ fem | 1", data), ls.zeroinfl("art ~ fem + ment | ment", data)
    added = small.add1("ment")
    assert list(added.index) == ["count_ment", "zero_ment", "ment"] and list(added.df) == [1, 1, 2]
    close([added.statistic["ment"], large.test("ment", method="lr").statistic], 2 * (large.loglik - small.loglik))
    assert list(small.add1("~ . | . + kid5").index) == ["zero_kid5"]
    close(large.test("ment").statistic, large.test("count_ment", "zero_ment").statistic)
    close(large.drop1(method="wald").statistic["ment"], large.test("ment").statistic)


def test_a_term_is_not_dropped_from_under_an_interaction_of_its_own_part(data):
    found = ls.hurdle("art ~ fem*ment | fem + ment", data).drop1()
    assert list(found.index) == ["<none>", "count_fem:ment", "zero_fem", "zero_ment"]


def test_inflation_and_theta_are_tested_on_their_boundaries(data):
    plain = ls.glm("art ~ ment", data[::6], "poisson")
    constant, sloped = (ls.zeroinfl(f"art ~ ment | {zeros}", data[::6]) for zeros in ("1", "kid5"))
    ratio = 2 * (constant.loglik - plain.loglik)
    found = ls.anova(plain, constant)
    close(found.p_value.iloc[1], stats.chi2.sf(ratio, 1) / 2)
    assert "boundary" in str(found)
    found = ls.anova(plain, sloped)
    assert np.isnan(found.p_value.iloc[1]) and "no p-value for the inflation against none" in str(found)

    poisson, wider = ls.hurdle("art ~ 1", data[::6]), ls.hurdle("art ~ kid5 | 1", data[::6], NB)
    ratio = 2 * (wider.loglik - poisson.loglik)
    close(ls.anova(poisson, wider).p_value.iloc[1], stats.chi2.sf(ratio, [1, 2]).mean())
    with pytest.raises(ls.FitError, match="can't test the inflation or theta"):
        ls.anova(plain, constant.with_vcov("HC0"))


def test_fits_that_are_not_nested(data):
    fit = ls.zeroinfl("art ~ fem + ment | ment", data)
    others = [fit.update(". ~ kid5 | ."), fit.update(". ~ fem | kid5"), fit.update(". ~ fem", link="probit")]
    for other in [*others, ls.glm("art ~ kid5", data, "poisson"), ls.glm("art ~ ment", data, NB)]:
        with pytest.warns(ls.ModelWarning, match="not nested"):
            ls.anova(other, fit)
    assert ls.anova(fit.update(". ~ scale(ment) | 1", link="probit"), fit).df.iloc[1] == 2
    for other in (ls.hurdle("art ~ ment", data), ls.glm("art ~ ment", data, "quasipoisson")):
        with pytest.raises(ls.FitError, match="not of one kind"):
            ls.anova(other, fit)


@both_kinds
def test_weights_are_copies_of_rows(model, data):
    data = data[::3].assign(w=np.arange(305) % 3)
    spoilt = data.assign(art=data.art.where(data.w > 0, -0.5))
    weighted, copied = model(FORMULA, spoilt, NB, weights="w"), model(FORMULA, data.loc[data.index.repeat(data.w)], NB)
    for ask in (
        lambda fit: [*fit.coef, *fit.se, fit.theta, fit.theta_se, fit.loglik],
        lambda fit: fit.with_vcov("HC0").se,
    ):
        close(ask(weighted), ask(copied), 1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "negbin"}, 'family="negative_binomial"'),
        ({"family": "geometric"}, "theta=1"),
        ({"family": "binomial"}, "family"),
        ({"link": "log"}, "that of the zero part"),
        ({"theta": 2}, "the Poisson has none"),
        ({"family": NB, "theta": 0}, "positive"),
        ({"start": [0, 0]}, "a number for each coefficient"),
        ({"start": {"ment": 1}}, "each name in start"),
    ],
)
def test_options_that_are_refused(options, message, data):
    with pytest.raises(ls.ModelError, match=message):
        ls.zeroinfl("art ~ ment", data, **options)


@pytest.mark.parametrize("formula", ["art ~ fem | ment | kid5", "art ~ ment + (1 | fem)", "art ~ 1 | (1 | fem)"])
def test_formulas_that_are_refused(formula, data):
    with pytest.raises(ls.FormulaError, match="at most 2 parts|no random effects"):
        ls.hurdle(formula, data)


def test_the_rootogram_shows_observed_and_expected_counts(data):
    fit = ls.hurdle(FORMULA, data, NB)
    (ax,) = fit.plot("rootogram").axes
    observed, expected = [bar.get_height() ** 2 for bar in ax.patches], ax.lines[0].get_ydata() ** 2
    close(observed[:9], pd.Series(data.art).value_counts().sort_index()[:9])
    close([*expected[:9], expected.sum()], [*fit.probabilities(counts=range(9)).sum(), 915])
    residuals = fit.update(data=data.assign(art=fit.simulate().sim_1)).plot("quantile_qq").axes[0].lines[1].get_ydata()
    assert len(residuals) == 915 and stats.kstest(residuals, "norm").pvalue > 0.01
