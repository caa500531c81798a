import awkward
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kinds import table
from scipy import optimize, stats
from support import close, design_matrix, fit_case, quietly, r_cases, r_data, same_table

import lsmodels as ls


@pytest.mark.parametrize("route", ["pairs", "products", "dense", "sparse"])
@r_cases("lmer")
def test_against_lme4(case, route, monkeypatch):
    if route == "sparse":
        monkeypatch.setattr("lsmodels.solvers.mixed.schur.LARGEST_DENSE", 0)
    if route == "products":
        monkeypatch.setattr("lsmodels.solvers.mixed.schur.MOST_PAIRS", 0)
    if route in ("pairs", "products"):
        monkeypatch.setattr("lsmodels.solvers.mixed.schur.BLAS_ADVANTAGE", 1e-9)
    fit = fit_case(ls.lmer, case)
    assert fit.converged and list(fit.coef.index) == case.names
    assert fit.singular == case.singular == ("Singular fit" in fit.summary())
    close([fit.criterion, fit.aic], [case.criterion, case.aic], 1e-9)
    close(fit.coef, case.coef, 1e-5, 1e-7)
    close(fit.se, case.se, 1e-4)
    close(fit.tidy()["df"], case.df, 2e-3)
    close(np.sort(fit.varcomp["variance"]), case.variances, 1e-4, 1e-8)
    correlations = fit.varcomp.iloc[:, 4:].to_numpy(dtype=float)
    close(np.sort(correlations[~np.isnan(correlations)]), case.correlations, 1e-4)
    close(fit.fitted[:3], case.fitted, 1e-6)
    effects = fit.ranef.set_index(["group", "term", "level"])
    for row in case.effects:
        close(effects.loc[row["grpvar"], row["term"], row["grp"]], [row["condval"], row["condsd"]], 1e-4, 1e-6)
    for kind, expected in enumerate(case.anova or [], 1):
        same_table(fit.anova(kind), expected, 2e-3)


@r_cases("lmer_nested")
def test_likelihood_ratio_refits_by_ml(case):
    small = fit_case(ls.lmer, case)
    table = ls.anova(small.update(". ~ . - (1 | Subject) + (Days | Subject)"), small)
    close([*table["aic"], *table.iloc[1][["statistic", "p_value"]]], [*case.aic, case.statistic, case.p_value], 1e-6)
    assert "refitting by ML" in repr(table)
    assert ls.anova(ls.lm("Reaction ~ Days", r_data("sleepstudy")), small)["df"].iloc[1] == 1


def crossed(seed=0, rows=80, sizes=(1.0, 1.0)):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"a": np.arange(rows) % 9, "b": rng.permutation(rows) % 5, "x": rng.normal(size=rows)})
    return frame.assign(
        y=frame.x
        + sizes[0] * rng.normal(size=9)[frame.a]
        + sizes[1] * rng.normal(size=5)[frame.b]
        + rng.normal(size=rows)
    )


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([0, 0.2, 1, 300]), st.sampled_from([0, 0.5, 20]))
def test_the_minimum_is_that_of_the_textbook_likelihood(seed, first, second):
    frame = crossed(seed, 50, (first, second))
    x, same = design_matrix("y ~ x", frame)[1], [np.equal.outer(*[frame[g].to_numpy()] * 2) for g in "ab"]

    def deviance(roots):
        lower = np.linalg.cholesky(np.eye(50) + roots[0] ** 2 * same[0] + roots[1] ** 2 * same[1])
        squares = np.linalg.lstsq(np.linalg.solve(lower, x), np.linalg.solve(lower, frame.y), rcond=None)[1][0]
        return 2 * np.log(lower.diagonal()).sum() + 50 * (1 + np.log(2 * np.pi * squares / 50))

    fit = ls.lmer("y ~ x + (1|a) + (1|b)", frame, reml=False)
    close(fit.criterion, deviance(fit.varcomp["sd"][:2].to_numpy() / fit.sigma), 1e-8)
    assert fit.criterion <= optimize.minimize(deviance, [first + 0.3, second + 0.3], method="Nelder-Mead").fun + 1e-6


def test_conditioning_and_intervals_are_those_of_the_stacked_problem():
    frame = crossed()
    fit = ls.lmer("y ~ x + (1|a) + (1|b)", frame)
    roots = np.repeat(fit.varcomp["sd"][:2].to_numpy() / fit.sigma, [9, 5])
    rows = np.column_stack(
        [design_matrix("y ~ x", frame)[1], np.column_stack([np.eye(9)[frame.a], np.eye(5)[frame.b]]) * roots]
    )
    stacked = ls.lstsq(np.vstack([rows, np.eye(16)[2:]]), np.r_[frame.y, np.zeros(14)], sigma=fit.sigma)
    close(fit.conditioning(), stacked.conditioning()[:2], 1e-7)
    close(fit.predict(frame, "confidence")[["fit", "se"]], stacked.predict(rows, "confidence")[["fit", "se"]], 1e-7)


def test_predictions_for_the_population_and_new_groups():
    fit = ls.lmer("y ~ x + (1|a)", crossed())
    new, mean = pd.DataFrame({"x": [0.0], "a": [99]}), fit.coef.iloc[0]
    with pytest.raises(ls.DataError, match="a has the level '99'"):
        fit.predict(new)
    close(fit.predict(new[["x"]], random=False), [mean])
    reach = stats.t.ppf(0.975, fit.tidy()["df"][0]) * np.sqrt(fit.se.iloc[0] ** 2 + fit.varcomp["variance"].sum())
    close(fit.predict(new, "prediction", allow_new_levels=True)["upper"], [mean + reach])
    close(fit.predict(new, "prediction", random=False)["upper"], [mean + reach])
    nested = ls.lmer("y ~ x + (1|a:b)", crossed(rows=200).query("a + b > 0"))
    with pytest.raises(ls.DataError, match="a:b has the level 0:0"):
        nested.predict({"x": [0], "a": [0], "b": [0]})


def test_a_slope_far_from_zero():
    data = r_data("sleepstudy")
    fit = ls.lmer("Reaction ~ Days + (Days | Subject)", data)
    moved = ls.lmer("Reaction ~ Days + (Days | Subject)", data.assign(Days=1e3 * data.Days + 2e9))
    close(moved.fitted, fit.fitted, 1e-6)
    close(moved.tidy().iloc[1][["statistic", "df"]], fit.tidy().iloc[1][["statistic", "df"]], 1e-4)


def test_refusals():
    frame = crossed().assign(id=range(80), one=1)
    for formula, error, message in [
        ("y ~ x", ls.FormulaError, "no random effect"),
        ("y ~ x + (1|id)", ls.DataError, "id has 80 levels"),
        ("y ~ x + (1|one)", ls.DataError, "one has 1 level"),
        ("y ~ x + (1|a + b)", ls.FormulaError, "a grouping is"),
    ]:
        with pytest.raises(error, match=message), quietly():
            ls.lmer(formula, frame)
    with pytest.raises(ls.FormulaError, match="use ls.lmer"):
        ls.lm("y ~ x + (1|a)", frame)


def test_a_false_minimum_at_zero_is_left_behind():
    """With one miscoded response, variances of zero are a local minimum far above the least."""
    data = awkward.miscoded_response(np.random.default_rng(2), 24)
    x, same = design_matrix("y ~ x + z", data)[1], np.equal.outer(*[data.firm.to_numpy()] * 2)

    def deviance(entries):
        effects = x[:, [0, 2]] @ np.array([[entries[0], 0], entries[1:]])
        lower = np.linalg.cholesky(np.eye(24) + same * (effects @ effects.T))
        squares = np.linalg.lstsq(np.linalg.solve(lower, x), np.linalg.solve(lower, data.y), rcond=None)[1][0]
        return 2 * np.log(lower.diagonal()).sum() + 24 * (1 + np.log(2 * np.pi * squares / 24))

    least = optimize.minimize(deviance, [5.0, 0.0, 5.0], method="Nelder-Mead").fun
    assert least < deviance([0, 0, 0]) - 10
    assert ls.lmer("y ~ x + z + (z | firm)", data, reml=False).criterion <= least + 1e-4


@pytest.mark.parametrize("noise", [0, 1e-9])
def test_a_response_that_is_constant_within_groups_is_no_converged_fit(noise):
    data = crossed().assign(y=lambda d: np.sin(d.a) + noise * d.y)
    with pytest.warns(ls.ConvergenceWarning, match="hardly varies within the groups"):
        assert not ls.lmer("y ~ x + (1 | a)", data).converged


def test_a_random_slope_without_its_fixed_one_converges():
    """The slopes are far from zero on average, which makes the average information a poor guide, and gives
    the likelihood a maximum for each sign of the correlation."""
    data = table(200)
    fit = ls.lmer("y ~ x + (z | firm)", data, reml=False)
    x, z = (np.column_stack([np.ones(200), data[name]]) for name in "xz")
    same_firm = np.equal.outer(*[data.firm.to_numpy()] * 2)

    def deviance(theta):
        scaled = z @ [[theta[0], 0], [theta[1], theta[2]]]
        root = np.linalg.cholesky(np.eye(200) + scaled @ scaled.T * same_firm)
        squares = np.linalg.lstsq(np.linalg.solve(root, x), np.linalg.solve(root, data.y), rcond=None)[1][0]
        return 2 * np.log(root.diagonal()).sum() + 200 * (1 + np.log(2 * np.pi * squares / 200))

    assert fit.converged and fit.update(reml=True).converged
    close(fit.deviance, optimize.minimize(deviance, [1.0, 0.0, 1.0]).fun, 1e-9)
