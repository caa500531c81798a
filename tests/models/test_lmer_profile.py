"""A mixed model's intraclass correlation and profile intervals."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from support import close, fit_case, quietly, r_cases, r_data

import lsmodels as ls


@r_cases("lmer_profile")
def test_against_lme4_and_performance(case, tmp_path):
    fit = fit_case(ls.lmer, case)
    found = fit.confint(method="profile", names=case.table["index"])
    assert list(found.index) == case.table["index"]
    expected = np.transpose([case.table["lower"], case.table["upper"]])
    # lme4 reads its ends off a spline through some points of the profile.
    close((found - expected) / np.diff(expected), np.zeros(expected.shape), atol=5e-4)
    close(fit.icc, case.icc, 1e-5, 1e-12)
    if case.by_group:
        close(fit.icc_by_group[list(case.by_group)], list(case.by_group.values()), 1e-5)
    fit.save(tmp_path / "fit")
    loaded = ls.load(tmp_path / "fit")
    assert loaded.glance().icc[0] == fit.icc and f"(ICC): {fit.icc:.3f}" in loaded.summary()


@settings(max_examples=5)
@given(st.integers(0, 999), st.sampled_from([2, 5, 30]), st.sampled_from([0, 0.3, 1000]), st.sampled_from([0.5, 0.99]))
def test_against_the_likelihood_of_a_balanced_design(seed, groups, sd, level):
    """It depends only on the sums of squares between and within the groups."""
    rng = np.random.default_rng(seed)
    y = sd * rng.normal(size=(groups, 1)) + rng.normal(size=(groups, 4))
    between, within = 4 * groups * y.mean(axis=1).var(), 4 * y.var(axis=1).sum()

    def deviance(tau):
        def at(log_variance):
            total = np.exp(log_variance) + 4 * tau**2
            return groups * (np.log(total) + 3 * log_variance) + between / total + within / np.exp(log_variance)

        return optimize.minimize_scalar(at, bounds=(-9, 9), options={"xatol": 1e-10}).fun

    fit = ls.lmer("y ~ (1 | g)", {"y": y.ravel(), "g": np.repeat(range(groups), 4)}, reml=False)
    lower, upper = fit.confint(level, method="profile", names="sd_(Intercept)|g").iloc[0]
    edge = deviance(fit.varcomp.sd[0]) + stats.chi2.ppf(level, 1)
    close([deviance(upper), deviance(lower)], [edge, min(edge, deviance(0))], 0, 1e-4)
    assert (lower == 0) == (deviance(0) < edge)


def test_slopes_at_the_boundary_or_far_from_zero():
    found = ls.lmer("yield ~ nitro + (nitro | Block)", r_data("Oats")).confint(method="profile")
    assert found.loc["cor_nitro.(Intercept)|Block"].tolist() == [-1, 1] and found.lower["sd_nitro|Block"] == 0
    assert "too narrow" in found.notes[0]
    sleep, names = r_data("sleepstudy"), ["sd_Days|Subject", "sigma", "Days"]
    near, far = (
        ls.lmer("Reaction ~ Days + (Days | Subject)", data).confint(method="profile", names=names)
        for data in (sleep, sleep.assign(Days=sleep.Days + 2000, Reaction=sleep.Reaction * 1e6))
    )
    pd.testing.assert_frame_equal(far / 1e6, pd.DataFrame(near), rtol=1e-6)


def test_a_fixed_effect_held_at_its_end_costs_the_cutoff():
    fit = ls.lmer("Reaction ~ Days + (1 | Subject)", r_data("sleepstudy"), weights="Days", offset="Days^2", reml=False)
    for end in fit.confint(method="profile", names="Days").iloc[0]:
        held = fit.update(f"~ . - Days + offset({end!r} * Days)")
        close(held.deviance - fit.deviance, stats.chi2.ppf(0.95, 1), 1e-6)


def test_a_correlation_that_is_estimated_as_minus_one_can_leave_it():
    """The expected end is from a search over the dense likelihood, with the correlation held."""
    rng = np.random.default_rng(85)
    rng.choice(5), rng.integers(3, 6)
    g, x = np.repeat(np.arange(8), 3), rng.normal(size=24) + rng.choice([0, 0, 3])
    rng.choice(4), rng.choice(4)
    y = x + rng.normal(size=8)[g] + 0.3 * x * rng.normal(size=8)[g] + rng.normal(size=24)
    fit = ls.lmer("y ~ x + (x | g)", {"y": y, "x": x, "g": g}, reml=False)
    lower, upper = fit.confint(method="profile", names="cor_x.(Intercept)|g").iloc[0]
    z = np.column_stack([np.ones(24), x])

    def deviance(logs):
        first, second, sigma = np.exp(logs)
        covariance = np.outer([first, second], [first, second]) * [[1, upper], [upper, 1]]
        root = np.linalg.cholesky(z @ covariance @ z.T * (g[:, None] == g) + sigma**2 * np.eye(24))
        squares = np.linalg.lstsq(np.linalg.solve(root, z), np.linalg.solve(root, y), rcond=None)[1][0]
        return 2 * np.log(root.diagonal()).sum() + squares + 24 * np.log(2 * np.pi)

    assert fit.singular and lower == -1
    close(optimize.minimize(deviance, np.zeros(3)).fun - fit.deviance, stats.chi2.ppf(0.95, 1), 1e-5)


def test_what_has_no_profile():
    sleep = r_data("sleepstudy")
    with quietly():
        aliased = ls.lmer("Reaction ~ Days + I(2*Days) + (1 | Subject)", sleep)
        absorbed = ls.lmer("Reaction ~ Subject + (1 | Subject)", sleep)
    assert aliased.confint(method="profile", names="I(2 * Days)").isna().all(axis=None)
    with pytest.raises(ls.FitError, match="can't determine"):
        absorbed.confint(method="profile")
    with pytest.raises(ls.FitError, match="variance components are sd_"):
        aliased.confint(method="profile", names=".sig01")
