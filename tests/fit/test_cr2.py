"""CR2: its errors, degrees of freedom and joint tests against clubSandwich, and against its definition."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import close, fit_case, quietly, r_cases, r_data

import lsmodels as ls
from lsmodels.inference import cluster_df
from lsmodels.inference.inverse_root import quadrature


@pytest.fixture(scope="module")
def states():
    return r_data("states")


@r_cases("cr2")
def test_cr2_is_clubsandwichs(case):
    fit = fit_case(getattr(ls, case.model), case).with_vcov("CR2", by=case.by)
    table = fit.tidy().set_index("term").loc[case.names]
    rtol = 1e-6 if case.model == "glm" else 1e-8
    close(table[["std_error", "df", "p_value"]].T, [case.se, case.df, case.p_value], rtol, atol=1e-12)
    picks = np.array([fit.coef.index == name for name in case.joint], dtype=float)
    joint, contrast = fit.test(picks), fit.test(picks[0] - 2 * picks[1])
    close([joint.statistic, joint.df_residual, joint.p_value], case.htz, rtol, atol=1e-12)
    close([contrast.std_error, contrast.df_residual], case.contrast, rtol)


def by_definition(x, y, clusters, function):
    """Bell and McCaffrey's standard error and degrees of freedom, from whole matrices."""
    q, r = np.linalg.qr(x)
    residual_maker, sways = np.eye(len(y)) - q @ q.T, q @ np.linalg.solve(r.T, function)
    columns = []
    for rows in (clusters == label for label in np.unique(clusters)):
        left, lengths, right = np.linalg.svd(residual_maker[rows], full_matrices=False)
        kept = lengths > 1e-6
        columns.append(right[kept].T @ left[:, kept].T @ sways[rows])
    columns = np.array(columns)
    products = columns @ columns.T
    return np.linalg.norm(columns @ y), np.trace(products) ** 2 / np.square(products).sum()


@given(st.integers(0, 2**32 - 1), st.integers(3, 40), st.sampled_from([1, 1, 3e4]))
def test_cr2_is_its_definition_also_with_a_miscoded_row(seed, count, miscoding):
    rng = np.random.default_rng(seed)
    clusters = np.append(np.arange(count), rng.choice(count, 30, p=rng.dirichlet(np.ones(count))))
    x = np.column_stack([np.ones(len(clusters)), rng.normal(size=(len(clusters), 2))])
    x[0, 1] = miscoding
    y = rng.normal(size=len(clusters))
    fit = ls.lstsq(x, y).with_vcov("CR2", by=clusters)
    for function in ([0, 1, 0], rng.normal(size=3)):
        test = fit.test(function)
        close([test.std_error, test.df_residual], by_definition(x, y, clusters, np.array(function)), 1e-5)


@pytest.mark.parametrize("least", [1.0, 1e-2, 1e-9, 1e-14, 1e-24])
def test_the_quadrature_gives_the_inverse_root(least):
    shifts, weights = quadrature(least)
    x = np.geomspace(least, 1, 200)
    close((weights / (x[:, None] + shifts)).sum(axis=1), x**-0.5, 1e-8)


def test_with_a_cluster_for_each_row_it_is_hc2(states):
    fit = ls.lm("y ~ x + z | firm", states)
    close(fit.with_vcov("CR2", by=np.arange(len(states))).vcov, fit.with_vcov("HC2").vcov)


def test_two_equal_groups_of_equal_clusters_get_the_t_test_of_their_means():
    data = pd.DataFrame({"state": np.repeat(range(6), 5), "y": np.random.default_rng(0).normal(size=30)})
    fit = ls.lm("y ~ I(state < 3)", data).with_vcov("CR2", by="state")
    means = data.groupby("state").y.mean()
    close(fit.p_values.iloc[1], stats.ttest_ind(means[:3], means[3:]).pvalue)
    assert not fit.notes


def test_every_table_has_the_degrees_of_freedom_of_its_own_function(states, tmp_path):
    fit = ls.lm("y ~ x + g", states.assign(g=pd.Categorical(states.g))).with_vcov("CR2", by="state")
    fit.save(tmp_path / "fit")
    for one in (fit, ls.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        slope, difference, mean = fit.test("x"), fit.test("g2 - g3"), fit.test([1, states.x.mean(), 1, 0])
        assert len({round(test.df_residual, 3) for test in (slope, difference, mean)}) == 3
        close(one.estimate("g2 - g3").df, difference.df_residual)
        close(one.pairs("g").df.iloc[2], difference.df_residual)
        close(one.means("g").df.iloc[1], mean.df_residual)
        close(one.confint().upper["x"] - one.coef["x"], stats.t.ppf(0.975, slope.df_residual) * slope.std_error)
        row = one.predict({"x": [states.x.mean()], "g": ["2"]}, "confidence").iloc[0]
        close(row.upper - row.fit, stats.t.ppf(0.975, mean.df_residual) * mean.std_error)
        close(one.drop1().p_value[["x", "g"]], [slope.p_value, fit.test("g2", "g3").p_value])
        assert str(one.summary()) == str(fit.summary())
    close(fit.marginal_effects("x").df, slope.df_residual)
    smaller = fit.update(". ~ . - g").with_vcov("CR2", by="state")
    close(smaller.add1("g").p_value["g"], fit.test("g").p_value)
    assert "CR2" in str(ls.compare(smaller, fit))


def test_degrees_of_freedom_can_be_given_and_chi_squared_is_not_scaled(states):
    fit = ls.lm("y ~ x + z", states)
    reduced, given_df = fit.with_vcov("cluster", by="state", type="CR2"), fit.with_vcov("cr2", by="state", df=6)
    close(given_df.se, reduced.se)
    close(given_df.p_values, 2 * stats.t.sf(abs(fit.coef / reduced.se), 6))
    close(reduced.test("x", "z", kind="chisq").statistic, 2 * given_df.test("x", "z").statistic)


@pytest.mark.parametrize("formula", ["y ~ x + z", "y ~ x + z | worker + year"])
def test_rows_of_weight_zero_and_the_scales_of_the_data_change_nothing(states, formula):
    data = states.assign(w=states.w * (states.state != 2) * (states.g != 1))
    found = ls.lm(formula, data.assign(w=data.w * 1e9, x=data.x * 1e-30, y=data.y * 1e40), weights="w")
    expected = ls.lm(formula, data[data.w > 0], weights="w")
    close(*(fit.with_vcov("CR2", by="state").tidy()[["df", "p_value"]] for fit in (found, expected)), 1e-7)


@pytest.mark.parametrize("formula", ["count ~ x + factor(year)", "count ~ x | firm"])
def test_partitions_give_the_same(states, formula):
    fits = (
        ls.glm(formula, data, "poisson").with_vcov("CR2", by="state") for data in (states, [states[:90], states[90:]])
    )
    close(*(fit.tidy()[["std_error", "df"]] for fit in fits), 1e-6)


def test_a_joint_test_that_is_too_costly_is_refused_and_left_out_of_the_summary(states, monkeypatch):
    monkeypatch.setattr(cluster_df, "MOST_WORK", 0)
    fit = ls.lm("y ~ x + z", states).with_vcov("CR2", by="state")
    with pytest.raises(ls.FitError, match="too costly"):
        fit.test("x", "z")
    assert "F-statistic" not in str(fit.summary())


def test_separation_leaves_the_degrees_of_freedom_in_range(states):
    with quietly():
        table = ls.logit("I(x > 0) ~ x", states).with_vcov("CR2", by="state").tidy()
    assert table.df.between(1 - 1e-6, 6).all()


def test_a_single_treated_cluster_gets_a_note_that_tests_repeat(states):
    fit = ls.lm("y ~ x + I(state == 5)", states).with_vcov("CR2", by="state")
    assert any("I(state == 5)TRUE comes from errors" in note for note in fit.test("I(state == 5)").notes)


def test_few_clusters_are_pointed_to_cr2_and_the_wild_bootstrap(states):
    (note,) = ls.lm("y ~ x", states).with_vcov("cluster", by="state").notes
    assert 'with_vcov("CR2", by=...) or wild_bootstrap()' in note


def test_what_cr2_cannot_do_is_refused(states):
    fit = ls.lm("y ~ x * z * factor(g)", states)
    for by, message in [(None, "needs by="), (["state", "year"], "For two"), (np.ones(len(states)), "only one")]:
        with pytest.raises(ls.ModelError, match=message):
            fit.with_vcov("CR2", by=by)
    with pytest.raises(ls.FitError, match="test fewer at once"):
        fit.with_vcov("CR2", by="state").test(np.eye(12)[1:7])
    with pytest.raises(ls.ModelError, match="CR1S"):
        fit.with_vcov("CR1", by="state")
    with pytest.raises(ls.FitError, match="no CR2"), quietly():
        ls.ridge("y ~ x + z", states, penalty=1.0).with_vcov("CR2", by="state")
