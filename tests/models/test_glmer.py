"""Generalised linear mixed models against lme4 and glmmTMB, and on data that breaks them."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats
from support import FIXTURES, close, quietly, r_cases, r_data, same_table

import lsmodels as ls

HERDS = "cbind(incidence, size - incidence) ~ period + (1 | herd)"
CBPP, EPIL = r_data("cbpp"), r_data("epil")


def verbal_aggression():
    people, items = json.loads((FIXTURES / "data" / "VerbAgg_by_person.json").read_text())["items"]
    frame = pd.DataFrame(items).merge(pd.DataFrame(people).rename_axis("id").reset_index(), how="cross")
    frame["r2"] = [answers[row // len(people["answers"])] for row, answers in enumerate(frame.answers)]
    return frame.assign(mode=pd.Categorical(frame["mode"], ["want", "do"]))


def clustered(groups=40, size=8, sd=1.0, seed=0):
    rng = np.random.default_rng(seed)
    g = np.repeat(np.arange(groups), size)
    x, effect = rng.normal(size=len(g)), sd * rng.normal(size=groups)[g]
    won, count = rng.random(len(g)) < special.expit(x + effect), rng.poisson(np.exp(1 + x / 2 + effect / 2))
    return pd.DataFrame({"g": g, "x": x, "arm": np.where(g % 2, "b", "a"), "won": 1.0 * won, "count": 1.0 * count})


def has_note(fit, words):
    return any(words in note for note in fit.notes)


@r_cases("glmer")
def test_against_r(case):
    fit = ls.glmer(case.formula, verbal_aggression() if case.data == "VerbAgg" else r_data(case.data), **case.options)
    by_lme4 = hasattr(case, "effects")  # which was run to more digits than glmmTMB can be
    tolerance = 5e-5 if by_lme4 else 3e-3
    assert fit.converged and list(fit.coef.index) == case.names and -1e-9 < fit.loglik - case.loglik < 1e-5
    close((fit.coef - case.coef) / case.se, 0, atol=tolerance)
    close(fit.se, case.se, tolerance)
    close(np.sort(fit.varcomp.sd), case.sds, 0, 2e-5)
    correlations = fit.varcomp.filter(like="corr").to_numpy().ravel()
    close(np.sort(correlations[~np.isnan(correlations)]), case.correlations, tolerance)
    close([fit.aic, *fit.fitted[:3]], [2 * (case.parameters - case.loglik), *case.fitted], tolerance)
    if getattr(case, "theta", None):
        close([fit.theta, fit.theta_se], case.theta, 1e-4)
    if by_lme4:
        close(fit.deviance, case.deviance, 1e-6)
        effects = fit.ranef.set_index(["group", "term", "level"])
        for row in case.effects:
            found = effects.loc[row["grpvar"], row["term"], row["grp"]]
            close(found, [row["condval"], row["condsd"]], tolerance, 1e-6)


@r_cases("glmer_inference")
def test_tests_and_means_against_r(case):
    fit = ls.glmer(case.formula, EPIL, "poisson")
    same_table(fit.drop1(), case.drop1, 1e-5)
    same_table(fit.anova(2), case.wald, 1e-4)
    close(fit.test("trt:V4", method="lr").statistic, case.drop1["statistic"][2], 1e-5)
    close(fit.anova(method="lr").statistic["trt:V4"], case.drop1["statistic"][2], 1e-5)
    nested = ls.anova(fit, ls.glm("y ~ lbase", EPIL, "poisson"), fit.update(". ~ . - trt * V4"))
    close(nested[["aic", "statistic"]].T, [case.nested["aic"], case.nested["statistic"]], 1e-7)
    means = ls.glmer(HERDS, CBPP, "binomial").means("period")
    close(means[["estimate", "std_error", "lower", "upper"]].T, case.herd_means, 1e-5)
    assert "Conditional on random effects of zero" in str(means)
    close(ls.glmer("y ~ trt + (1 | ID)", r_data("bacteria"), "binomial").icc, case.herd_icc, 1e-5)


@r_cases("glmer_inference")
def test_profiles_against_r(case):
    """R interpolates its profiles, and is good to about three digits."""
    same_table(ls.glmer(HERDS, CBPP, "binomial").confint(method="profile"), case.herd_profile, 0, 1e-4)
    slopes = ls.glmer("y ~ lbase + period + (period | subject)", EPIL, "poisson")
    same_table(slopes.confint(method="profile", names=case.slope_profile["index"]), case.slope_profile, 0, 1e-3)
    counts = ls.glmer("y ~ lbase + (1 | subject)", EPIL, "negative_binomial")
    close(counts.confint(method="profile", names="theta").iloc[0], case.theta_profile, 1e-4)


def test_the_profile_of_a_correlation_of_one_does_not_pass_to_its_mirror_image():
    rng = np.random.default_rng(1)
    g, x = np.arange(300) % 25, rng.normal(size=300) + 1
    effect = rng.normal(size=(2, 25))[0, g]
    data = {"g": g, "x": x, "y": rng.poisson(np.exp(0.5 + (0.7 + 0.4 * x) * effect))}
    ends = ls.glmer("y ~ x + (x | g)", data, "poisson").confint(method="profile", names="cor_x.(Intercept)|g").iloc[0]
    assert 0.4 < ends.lower < 0.6 and ends.upper == 1


@settings(max_examples=4)
@given(st.integers(-8, 8), st.integers(0, 6))
def test_units_and_origins_change_nothing(power, digits):
    data = clustered(20, 10)
    expected = ls.glmer("count ~ x + (x | g)", data, "poisson")
    moved = ls.glmer("count ~ x + (x | g)", data.assign(x=(data.x + 10.0**digits) * 10.0**power), "poisson")
    assert moved.converged
    close(
        [moved.loglik, moved.se["x"] * 10.0**power, *moved.fitted],
        [expected.loglik, expected.se["x"], *expected.fitted],
        1e-6,
    )


def test_trials_in_rows_or_in_counts_and_rows_without_any():
    single = CBPP.loc[CBPP.index.repeat(CBPP["size"])]
    single = single.assign(ill=single.groupby(level=0).cumcount() < single.incidence)
    empty = pd.DataFrame({"herd": ["none"], "period": CBPP.period[:1], "incidence": [0], "size": [0]})
    counted = ls.glmer(HERDS, pd.concat([CBPP, empty]), "binomial", nagq=3)
    by_row = ls.glmer("ill ~ period + (1 | herd)", single, "binomial", nagq=3)
    close([*counted.coef, *counted.se, counted.icc], [*by_row.coef, *by_row.se, by_row.icc], 1e-7)
    assert counted.nobs == 56 and counted.summary()
    close(counted.ranef.iloc[-1][["estimate", "std_error"]], [0, counted.varcomp.sd[0]])
    close(counted.fitted.iloc[-1], special.expit(counted.coef.iloc[0]))


def test_a_variance_of_zero_gives_the_glm():
    data = clustered(1, 30, seed=1)
    data = pd.concat([data.assign(g=g) for g in range(6)])
    for family, response in (("binomial", "won"), ("poisson", "count")):
        fit, plain = ls.glmer(f"{response} ~ x + (x | g)", data, family), ls.glm(f"{response} ~ x", data, family)
        assert fit.singular and fit.converged and has_note(fit, "Singular fit") and not fit.varcomp.variance.any()
        close([*fit.coef, *fit.se, fit.loglik], [*plain.coef, *plain.se, plain.loglik], 1e-7)
    assert fit.confint(method="profile", names="sd_x|g").lower.iloc[0] == 0


def test_counts_with_no_excess_variance_have_an_infinite_theta(tmp_path):
    data = clustered().assign(count=lambda d: np.round(np.exp(1 + d.x / 2 + d.g % 3)))
    fit, poisson = (ls.glmer("count ~ x + (1 | g)", data, family) for family in ("negative_binomial", "poisson"))
    assert fit.converged and fit.theta == np.inf and np.isnan(fit.theta_se) and has_note(fit, "theta is infinite")
    close([*fit.coef, *fit.se, fit.loglik], [*poisson.coef, *poisson.se, poisson.loglik], 1e-7)
    assert fit.confint(method="profile", names="theta").upper.iloc[0] == np.inf
    close(ls.anova(poisson, fit).iloc[1][["df", "statistic"]], [1, 0], atol=1e-8)
    for each in (fit, fit.update(theta=2.5)):
        each.save(tmp_path / "fit")
        assert ls.load(tmp_path / "fit").summary() == each.summary()


def test_counts_in_the_billions():
    """Each group's mean is then known, so the variance is that of their logarithms."""
    rng = np.random.default_rng(0)
    effects, g = 0.01 * rng.normal(size=12), np.arange(48) % 12
    fit = ls.glmer("y ~ (1 | g)", {"g": g, "y": rng.poisson(np.exp(22 + effects[g]))}, "poisson")
    assert fit.converged
    close([fit.varcomp.sd[0], fit.se.iloc[0]], [effects.std(), effects.std() / 12**0.5], 1e-3)


def test_separation_is_named():
    data = clustered().assign(sure=lambda d: (d.won == 1) & (d.x > 1))
    with pytest.warns(ls.SeparationWarning, match="Partial separation by sure"):
        fit = ls.glmer("won ~ x + sure + (1 | g)", data, "binomial")
    rest = ls.glmer("won ~ x + (1 | g)", data[~data.sure], "binomial")
    assert not fit.converged and fit.conditioning().digits.max() == 0
    close([fit.loglik, fit.coef["x"], fit.se["x"]], [rest.loglik, rest.coef["x"], rest.se["x"]], 1e-5)
    ends = fit.confint(method="profile", names="sureTRUE").iloc[0]
    assert 0 < ends.lower < 10 and ends.upper == np.inf and fit.drop1().p_value["sure"] < 0.001
    with pytest.warns(ls.SeparationWarning, match="The groups of g, with the fixed effects, predict"):
        ls.glmer("I(g < 15) ~ x + (1 | g)", data, "binomial")


@pytest.mark.parametrize("response, family, link", [("won", "binomial", "identity"), ("count", "poisson", "identity")])
def test_a_mean_at_the_edge_of_its_range_is_never_passed_over(response, family, link):
    data = clustered(10, 10).assign(x=lambda d: d.x**3, count=lambda d: d["count"] * (d.x > -1))
    with pytest.raises((ls.FitError, ls.ModelWarning), match=f"the {link} link"):
        ls.glmer(f"{response} ~ x + (1 | g)", data, family, link=link)


def test_variances_that_cannot_be_identified():
    data = clustered(20).assign(row=range(160), copy=lambda d: -d.g)
    with quietly():
        assert has_note(ls.glmer("won ~ x + (1 | row)", data, "binomial"), "and the residual can't be identified")
    assert not has_note(ls.glmer("count ~ x + (1 | row)", data, "poisson"), "identified")
    with pytest.warns(ls.RankWarning, match="variances of g .* and copy"):
        twice = ls.glmer("count ~ x + (1 | g) + (1 | copy)", data, "poisson")
    once = twice.update("~ x + (1 | g)")
    close([twice.varcomp.variance.sum(), *twice.se], [once.varcomp.variance[0], *once.se], 1e-6)
    with pytest.raises(ls.FitError, match="no profile"):
        twice.confint(method="profile")


def test_laplaces_approximation_is_doubted_where_it_is_poor():
    fit = ls.glmer("won ~ x + (1 | g)", clustered(400, 2, sd=1.5), "binomial")
    better = fit.update(nagq=21)
    assert has_note(fit, "use nagq=21") and not better.notes and better.varcomp.sd[0] > fit.varcomp.sd[0] + 0.2
    assert not ls.glmer("won ~ x + (1 | g)", clustered(40, 30), "binomial").notes


def test_few_groups_count_against_the_coefficients_between_them():
    data = clustered(25, 20)
    assert not ls.glmer("count ~ poly(x, 4) + (1 | g)", data, "poisson").notes
    assert "only 25 levels of g" in str(ls.glmer("count ~ arm + (1 | g)", data, "poisson").anova())


def test_overdispersion():
    data = clustered()
    assert ls.glmer("count ~ x + (1 | g)", data, "poisson").diagnostics().p_value["dispersion"] > 0.05
    doubled = ls.glmer("I(2 * count) ~ x + (1 | g)", data, "poisson")
    table = doubled.diagnostics().loc["dispersion"]
    close([table.statistic, table.statistic / table.df], [(doubled.pearson_residuals**2).sum(), 2], 0.15)
    assert table.p_value < 1e-6 and has_note(doubled, '"negative_binomial"')
    assert not has_note(doubled.update(family="negative_binomial"), "overdispersed")
    assert "0 and 1 can't show" in str(ls.glmer("won ~ x + (1 | g)", data, "binomial").diagnostics())


def test_predictions_say_what_they_are_given():
    fit = ls.glmer("count ~ x + (x | g)", clustered(), "poisson")
    new = pd.DataFrame({"x": [0.5, 2.0], "g": [3, 99]})
    with pytest.raises(ls.DataError, match="never saw"):
        fit.predict(new)
    own, at_zero = fit.predict(new, allow_new_levels=True), fit.predict(new[["x"]], random=False)
    modes = fit.ranef.query("level == '3'").estimate
    close(own, at_zero * [np.exp(modes @ [1, 0.5]), 1])
    (first, second), correlation = fit.varcomp.sd, fit.varcomp["corr (Intercept)"][1]
    variance = first**2 + 2 * correlation * first * second * new.x + (second * new.x) ** 2
    averaged = fit.predict(new[["x"]], "confidence", random="average")
    close(averaged.fit, at_zero * np.exp(variance / 2))
    names = [own.name, at_zero.name, averaged.columns.name]
    assert names == ["fit_given_groups", "fit_at_zero_effects", "fit_averaged_over_groups"]


def test_the_error_of_an_averaged_mean_allows_for_the_variance():
    """With huge counts the groups' log-means are a normal sample, whose mean and variance have known errors."""
    rng = np.random.default_rng(0)
    effects, g = 1.5 * rng.normal(size=30), np.arange(60) % 30
    fit = ls.glmer("y ~ (1 | g)", {"g": g, "y": rng.poisson(np.exp(18 + effects[g]))}, "poisson")
    found, variance = fit.means([], scale="link", random="average"), effects.var()
    expected = [18 + effects.mean() + variance / 2, np.sqrt(variance / 30 + variance**2 / 60)]
    close(found[["estimate", "std_error"]].iloc[0], expected, 1e-3)


def test_averaged_means_pairs_and_effects_under_the_probit(tmp_path):
    """The averaged probability is then Φ(η/√(1 + σ²))."""
    data = clustered().assign(twin=lambda d: 2 * d.x)
    with pytest.warns(ls.RankWarning):
        fit = ls.glmer("won ~ x + arm + twin + (1 | g)", data, "binomial", link="probit")
    shrinkage = (1 + fit.varcomp.variance[0]) ** -0.5
    means = fit.means("arm", random="average")
    close(means.estimate, stats.norm.cdf(shrinkage * fit.means("arm", scale="link").estimate))
    close(fit.pairs("arm", random="average").estimate, -shrinkage * fit.coef[["armb"]])
    assert (
        "Averaged over the population of groups" in str(means)
        and fit.means("x", at={"x": 3}, random="average").estimate.isna().all()
    )
    fit.save(tmp_path / "fit")
    assert str(ls.load(tmp_path / "fit").means("arm", random="average")) == str(means)
    fit = fit.update("~ . - twin")
    densities = stats.norm.pdf(shrinkage * fit.predict(scale="link", random=False))
    close(fit.marginal_effects("x", random="average").estimate, [shrinkage * fit.coef["x"] * densities.mean()], 1e-7)


def test_simulations_have_new_groups():
    fit = ls.glmer("count ~ x + (1 | g)", clustered(), "negative_binomial", theta=2)
    ratios = fit.simulate(300).div(fit.predict(random="average"), axis=0)
    expected = np.exp(fit.varcomp.variance[0]) * 1.5 + (1 / fit.predict(random="average")).mean()
    close([ratios.mean(axis=None), (ratios**2).mean(axis=None)], [1, expected], 0.05)


def test_no_fixed_effects():
    fit = ls.glmer("won ~ 0 + (1 | g)", clustered(), "binomial")
    held = fit.update("~ 1 + (1 | g)")
    close(held.test("(Intercept)", method="lr").statistic, fit.criterion - held.criterion, 1e-6)
    assert fit.converged and "No coefficients" in fit.summary()


@pytest.mark.parametrize(
    "formula, options, message",
    [
        ("won ~ x", {}, "use ls.glm"),
        ("won ~ (1 | g)", {"family": "gaussian"}, "is for ls.lmer"),
        ("won ~ (1 | g)", {"family": "quasibinomial"}, "an effect for each row"),
        ("won ~ (1 | g)", {"theta": 2}, "theta"),
        ("won ~ (1 | g)", {"nagq": 0}, "leave nagq at 1"),
        ("won ~ (1 | g)", {"nagq": 2.5}, "nagq"),
        ("won ~ (1 | g)", {"nagq": 5, "link": "log"}, "no possible mean"),
        ("won ~ (1 | g) + (1 | arm)", {"nagq": 5}, "a single grouping"),
        ("won ~ (poly(x, 3) | g)", {"nagq": 25}, "at most nagq=11"),
        ("count ~ (1 | g)", {}, "between 0 and 1"),
        ("count ~ (1 | g)", {"family": "negative_binomial", "theta": -1}, "theta"),
        ("count ~ (1 | g)", {"family": "negative_binomial", "link": "sqrt"}, "log link only"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(ls.ModelError, match=message):
        ls.glmer(formula, clustered(), **({"family": "binomial"} | options))
