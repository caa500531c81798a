"""GLMs with absorbed effects: against R and pyfixest, and against our own fits with dummies."""

import json
import pickle
import re

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from count_panels import responses
from hypothesis import given, settings
from hypothesis import strategies as st
from panels import with_dummies
from support import FIXTURES, close, fit_case, quietly, r_cases

import lsmodels as ls

PANELS = json.loads((FIXTURES / "expected" / "absorbed_glm_pyfixest.json").read_text())["panels"]
FAMILIES = [
    ("count", "poisson", {"weights": "w", "offset": "o / 4"}),
    ("flow", "quasipoisson", {}),
    ("won", "binomial", {}),
    ("cbind(hits, misses)", "binomial", {"link": "cloglog"}),
    ("amount", "gamma", {"weights": "w * (z > -1.5)"}),
    ("flow", "tweedie", {"power": 1.5}),
    ("spread", "negative_binomial", {}),
]
RARER_FAMILIES = [
    ("amount", "gaussian", {}),
    ("amount", "inverse_gaussian", {"link": "log"}),  # which is not convex
    ("count", "poisson", {"link": "identity"}),  # whose maximum is on the boundary
    ("flow", "quasi", {"variance": "mu^2", "link": "log"}),
    ("spread", "negative_binomial", {"theta": 2, "start": {"x": 0.2}}),
]


def both(formula, data, family, **options):
    """The absorbed fit, and that with dummies on the rows that it keeps."""
    with quietly():
        fit = ls.glm(formula, data, family, **options)
        return fit, ls.glm(with_dummies(formula), data.loc[fit.fitted.index], family, **options)


def same_fit(fit, expected):
    names = fit.coef.index
    close([fit.coef, fit.se], [expected.coef[names], expected.se[names]], 1e-7, 1e-10)
    close(fit.deviance_residuals, expected.deviance_residuals, 1e-7, 1e-6)
    shared = ["nobs", "df_residual", "deviance", "null_deviance", "dispersion", "aic", "bic", "pseudo_r_squared"]
    close(*(each.glance().reindex(columns=shared) for each in (fit, expected)), 1e-7)


@r_cases("absorbed_glm")
def test_against_r_with_dummies(case):
    fit = fit_case(ls.glm, case)
    assert (fit.nobs, fit.df_residual) == (case.nobs, case.df_residual) and fit.converged
    close([fit.coef, fit.se, fit.with_vcov("HC0").se], [case.coef, case.se, case.hc0], 1e-6)
    close([fit.deviance, fit.null_deviance], [case.deviance, case.null_deviance])
    close(fit.influence().leverage[:8], case.leverage, 1e-6)
    if case.aic is not None:
        close(fit.aic, case.aic)
    if case.theta is not None:
        close(fit.theta, case.theta, 1e-6)


@r_cases("absorbed_glm_pyfixest")
def test_against_pyfixest(case):
    options = {"family": "poisson"} if case.family == "poisson" else {"family": "binomial", "link": case.family}
    fit = ls.glm(case.formula, PANELS[case.panel], weights=case.weights, **options)
    close([*fit.coef, fit.nobs, fit.deviance], [*case.coef.values(), case.nobs, case.deviance], 1e-6)
    with quietly():
        close(fit.with_vcov("cluster", by=case.clusters[0]).se, case.one_way, 1e-6)
        close(fit.with_vcov("cluster", by=case.clusters).se, case.two_way, 1e-6)


@pytest.mark.parametrize("response, family, options", FAMILIES + RARER_FAMILIES)
def test_every_family_equals_its_dummies(response, family, options):
    data = responses(1, rows=120, workers=10, firms=3, islands=2)
    fit, expected = both(f"{response} ~ x + g | worker + firm", data, family, **options)
    assert fit.converged and isinstance(fit, ls.AbsorbedGlmFit)
    same_fit(fit, expected)


@settings(max_examples=settings().max_examples // 4)
@given(
    st.integers(0, 10**6),
    st.sampled_from(FAMILIES),
    st.sampled_from(["worker", "worker + firm", "worker + firm + year", "year^firm + worker"]),
    st.integers(1, 3),
)
def test_unbalanced_and_disconnected_panels_equal_their_dummies(seed, kind, absorbed, islands):
    response, family, options = kind
    same_fit(
        *both(
            f"{response} ~ x + z | {absorbed}",
            responses(seed, 0, rows=220, firms=3, islands=islands),
            family,
            **options,
        )
    )


@pytest.mark.parametrize("response, family, options", [FAMILIES[0], FAMILIES[3], FAMILIES[-1]])
def test_what_follows_the_fit_equals_its_dummies(response, family, options):
    data = responses(2, rows=120, workers=8, firms=3)
    fit, expected = both(f"{response} ~ x + g | worker + firm", data, family, **options)
    data = data.loc[fit.fitted.index]
    close(fit.anova().loc[["x", "g"]], expected.anova().loc[["x", "g"]], 1e-6)
    close(fit.drop1(method="score").loc[["x", "g"]], expected.drop1(method="score").loc[["x", "g"]], 1e-6)
    close(fit.add1("z"), expected.add1("z"), 1e-6)
    close(*(each.test("x = 0.1", method="lr").statistic for each in (fit, expected)), 1e-6)
    close(*(each.predict(data[:9], "confidence") for each in (fit, expected)))
    close(*(each.marginal_effects(["x", "g"])[["estimate", "std_error"]] for each in (fit, expected)), 1e-7)
    close(*(each.pairs("g")[["estimate", "std_error"]] for each in (fit, expected)))
    for weights in ("equal", "proportional"):
        close(*(each.means("g", weights=weights)[["estimate", "std_error"]] for each in (fit, expected)))
    with quietly():
        close(fit.with_vcov("HC3").se, expected.with_vcov("HC3").se[fit.coef.index], 1e-7)
        close(fit.simulate(), expected.simulate())
    tests = fit.diagnostics().statistic.dropna()
    close(tests, expected.diagnostics().statistic[tests.index], 1e-6)
    alone = expected.anova().residual_deviance["factor(firm)"]
    close([fit.within_r_squared, fit.anova().residual_deviance["<absorbed>"]], [1 - fit.deviance / alone, alone])


def test_a_profile_and_a_test_of_a_factor_equal_their_dummies():
    fit, expected = both("count ~ x | year + firm", responses(rows=80), "poisson")
    close(fit.confint(method="profile").loc["x"], expected.confint(method="profile", names="x").loc["x"], 1e-6)
    tested = ls.anova(fit.update(". ~ . | year"), fit).p_value.iloc[1]
    close(tested, expected.drop1().p_value["factor(firm)"])


def test_absorbed_predictors_are_dropped_and_named():
    data = responses().assign(a=lambda d: 1e6 + np.sin(d.worker), b=lambda d: d.x + d.firm)
    with pytest.warns(ls.RankWarning, match="absorbed by worker"):
        fit = ls.glm("count ~ a + x + b + z | worker + firm", data, "poisson")
    expected = ls.glm("count ~ x + z | worker + firm", data, "poisson")
    close(fit.tidy().dropna().iloc[:, 1:], expected.tidy().iloc[:, 1:], 1e-7)
    close(fit.marginal_effects().std_error, [np.nan, np.nan, np.nan, expected.marginal_effects().std_error.iloc[1]])


def test_what_is_refused():
    data = responses()
    with pytest.raises(ls.ModelError, match=r"Firth.*factor\(g\)"):
        ls.logit("won ~ x | worker", data, firth=True)
    with pytest.raises(ls.DataError, match="only one absorbed factor"):
        ls.logit("won ~ x | worker + firm", lambda: iter([data]))
    fit = ls.logit("won ~ x + g | firm", data)
    with pytest.raises(ls.FitError, match="covariance that you chose"):
        fit.with_vcov("HC1").marginal_effects()


def test_counts_that_are_not_whole_need_only_a_robust_covariance():
    fit = ls.glm("flow ~ x | firm + year", responses(rows=300), "poisson")
    assert "not whole numbers" in fit.summary()
    robust = fit.with_vcov("HC1")
    assert not robust.notes
    in_millions = fit.update("I(flow / 1e6) ~ .").with_vcov("HC1")
    close([in_millions.coef, in_millions.se], [robust.coef, robust.se])


def test_incidental_parameters_are_noted():
    """With two rows to a level, the logit's estimate is twice the conditional one, which is consistent."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=2400)
    data = pd.DataFrame({"x": x, "y": rng.logistic(size=2400) < x, "pair": np.arange(2400) // 2})
    fit = ls.logit("y ~ x | pair", data)
    changes = data.astype(float).groupby("pair").diff().dropna().query("y != 0")
    close(fit.coef, 2 * ls.logit("I(y > 0) ~ 0 + x", changes).coef)
    assert "the estimates are biased: that of x" in " ".join(fit.with_vcov("cluster", by="pair").notes)
    assert "only 2.0 trials" in str(fit.drop1())
    assert "incidental" not in ls.logit("y ~ x | I(pair %% 5)", data).summary()
    assert "incidental" not in ls.glm("y ~ x | pair", data, "poisson").summary()


def test_files_and_pickles(tmp_path):
    data = responses(level=-1)
    fit = ls.glm("spread ~ x | worker + firm", data, "negative_binomial")
    fit.save(tmp_path / "fit")
    for each in (ls.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert each.summary() == fit.summary() and np.isinf(each.absorbed_effects()["worker"]).any()
        close(each.predict(data, scale="link"), fit.predict(data, scale="link"))
        close(each.glance().astype(float), fit.glance().astype(float))
    rows = ls.compare(fit, fit.update(". ~ . + z")).to_text()
    assert "Theta" in rows and "Absorbed: firm" in rows


@pytest.mark.parametrize(
    "source, model",
    [
        (
            lambda data: lambda: (data[at : at + 90] for at in (0, 90)),
            {"formula": "won ~ x + u | worker", "family": "binomial"},
        ),
        (
            lambda data: dd.from_pandas(data, npartitions=2),
            {"formula": "count ~ x | worker", "family": "poisson", "weights": "w"},
        ),
    ],
    ids=["chunks", "dask"],
)
def test_one_factor_in_partitions(source, model):
    data = responses(level=-0.5).assign(u=lambda d: d.won * (d.z > 1.5))  # which separates
    with quietly():
        fit, expected = (ls.glm(data=rows, **model) for rows in (source(data), data))
        close(*(each.with_vcov("cluster", by="firm").se for each in (fit, expected)))
    close([fit.coef, fit.se], [expected.coef, expected.se])
    assert fit.nobs == expected.nobs < len(data) and fit.notes == expected.notes


def test_means_say_when_the_average_effect_is_biased(tmp_path):
    """The logarithm of a Poisson total with mean m is too low by about 1/(2m), however many totals are averaged."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"level": np.arange(8000) // 4, "g": list("ab") * 4000, "y": rng.poisson(5, 8000)})
    ls.glm("y ~ g | level", data, "poisson").save(tmp_path / "fit")
    (note,) = ls.load(tmp_path / "fit").means("g").notes
    close(float(re.search(r"roughly (\S+)\. ", note)[1]), -1 / 40, 0.1)
    assert not ls.glm("y ~ g | I(level %% 10)", data, "poisson").means("g").notes
