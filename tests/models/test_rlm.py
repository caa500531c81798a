"""Robust regression: against MASS, robustbase and sandwich, and on data that is meant to break it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kinds import table
from support import close, fit_case, quietly, r_cases, r_data

import lsmodels as ls
from lsmodels.solvers.robust import settling
from lsmodels.solvers.robust.psi import PSI_FUNCTIONS

ROW = np.arange(72)


@r_cases("rlm")
def test_against_r(case):
    fit = fit_case(ls.rlm, case)
    assert fit.converged and list(fit.coef.index) == case.names
    if hasattr(case, "s_scale"):  # MASS stops refining its S-estimate after a few digits
        close(fit.sigma, case.s_scale, 1e-10)
        close([fit.coef, fit.se, fit.with_vcov("weighted").se], [case.coef, case.se, case.weighted_se], 2e-4)
        return
    close([*fit.coef, *fit.se, fit.sigma], [*case.coef, *case.se, case.scale], 1e-11)
    close(fit.with_vcov("weighted").se, case.weighted_se, 1e-11)
    close(fit.robustness_weights, case.weights, atol=1e-11)
    options = {"cluster": {"by": (r_data(case.data).index.to_numpy() + 1) % 7}, "newey_west": {"lags": 2}}
    for name, expected in getattr(case, "sandwiches", {}).items():
        close(fit.with_vcov(name, **options.get(name, {})).se, expected, 1e-10)


@pytest.mark.parametrize("psi", PSI_FUNCTIONS.values())
def test_each_psi_agrees_with_its_rho(psi):
    psi, u, step = psi(psi.usual_k), np.linspace(-10, 10, 58), 1e-6
    close((psi.rho(u + step) - psi.rho(u - step)) / (2 * step), u * psi.weight(u), atol=1e-7)
    pulls = [v * psi.weight(v) for v in (u + step, u - step)]
    close((pulls[0] - pulls[1]) / (2 * step), psi.slope(u), atol=1e-7)


def test_the_sandwich_keeps_the_sign_of_the_slope_and_the_places_of_rejected_rows():
    data = table().assign(y=lambda d: d.y + 30 * (ROW % 9 == 0) + 4 * (ROW % 9 == 4))
    fit = ls.rlm("y ~ x + z", data, psi="bisquare", weights="w")
    roots = np.sqrt(data.w.to_numpy())
    x, residuals = fit.model_matrix().to_numpy() * roots[:, None], fit.residuals.to_numpy() * roots
    t = np.minimum((residuals / fit.sigma / 4.685) ** 2, 1)
    bread, scores = np.linalg.inv(x.T * ((1 - t) * (1 - 5 * t)) @ x), x.T * (1 - t) ** 2 * residuals
    kernel = np.maximum(1 - np.abs(ROW[:, None] - ROW) / 3, 0)
    assert (t == 1).sum() == 8 and ((t > 0.2) & (t < 1)).any()
    close(fit.with_vcov("HC0").vcov, bread @ scores @ scores.T @ bread)
    close(fit.with_vcov("newey_west", lags=2).vcov, bread @ scores @ kernel @ scores.T @ bread)


@pytest.mark.parametrize(("rows", "columns"), [(50, 1), (100, 5), (250, 16), (4000, 2)])
def test_mm_resists_40_percent_of_bad_leverage_points(rows, columns):
    rng = np.random.default_rng(rows)
    x, is_bad = rng.normal(size=(rows, columns)), np.arange(rows) < 0.4 * rows
    y = np.where(is_bad, 100, x.sum(axis=1)) + rng.normal(size=rows)
    x[is_bad] += 6 * rng.normal(size=columns) / columns**0.5
    data = pd.DataFrame(x).add_prefix("v").assign(y=y)
    with quietly():
        fit, clean = ls.rlm("y ~ .", data, "MM"), ls.lm("y ~ .", data[~is_bad])
    assert fit.converged and (np.abs(fit.coef - clean.coef) < clean.se).all()
    assert np.array_equal(fit.robustness_weights == 0, is_bad)
    close(fit.with_vcov("weighted").se, clean.se, 0.35)


def test_mm_finds_the_majority_in_each_of_many_small_levels():
    rng, level = np.random.default_rng(0), np.arange(140) // 7
    data = pd.DataFrame({"x": rng.normal(size=140), "g": pd.Categorical(level)})
    is_bad = np.arange(140) % 7 < 2
    data["y"] = data.x + 10 * rng.normal(size=20)[level] + rng.normal(size=140) + 40 * is_bad
    with quietly():
        fit = ls.rlm("y ~ x + g", data, "MM", contrasts="helmert")
    assert np.array_equal(fit.robustness_weights == 0, is_bad)


def test_standard_errors_that_rest_on_a_rejected_row_get_a_warning():
    data = table().assign(z=lambda d: d.z.where(ROW != 5, 9999))
    with pytest.warns(ls.ModelWarning, match='errors of z count the discounted rows.*with_vcov\\("weighted"\\)'):
        fit = ls.rlm("y ~ x + z", data, "MM")
    close(fit.with_vcov("weighted").se, ls.rlm("y ~ x + z", data.drop("r5"), "MM").se, 0.05)
    assert "r5   0.000" in fit.summary().to_text() and not fit.with_vcov("weighted").notes
    assert fit.augment().robustness_weight["r5"] == fit.influence().cooks_distance["r5"] == 0


@settings(max_examples=6)
@given(st.integers(0, 2**32), st.sampled_from([{}, {"psi": "hampel", "scale_est": "huber"}, {"method": "MM"}]))
def test_the_fit_follows_the_units_and_a_known_slope(seed, options):
    rng = np.random.default_rng(seed)
    data, (x_unit, y_unit) = table(40, seed % 1000), 10.0 ** rng.integers(-140, 140, 2)
    data["y"] += rng.standard_t(2, 40)
    with quietly():
        plain = ls.rlm("y ~ x + g", data, **options)
        other = ls.rlm("y ~ x + g", data.assign(x=data.x * x_unit, y=(3 * data.x - data.y) * y_unit), **options)
    close(other.residuals / y_unit, -plain.residuals, atol=1e-10)
    close(other.sigma / y_unit, plain.sigma, 1e-10)


@pytest.mark.parametrize("options", [{"method": "MM"}, {"psi": "bisquare"}, {}])
def test_a_majority_on_one_line(options):
    data = pd.DataFrame({"x": ROW / 8, "y": np.where(ROW % 9 == 4, 50 + ROW % 5, 1 + ROW / 4)})
    with pytest.warns(ls.ModelWarning, match="64 of the 72 rows lie exactly on the fit"):
        fit = ls.rlm("y ~ x", data, **options)
    assert list(fit.coef) == [1, 2] and fit.sigma == 0 and fit.se.isna().all() and fit.p_values.isna().all()
    assert np.array_equal(fit.robustness_weights, ROW % 9 != 4)
    with pytest.raises(ls.FitError, match="the scale is zero"):
        fit.with_vcov("HC1")
    with pytest.warns(ls.ModelWarning, match="No residual degrees of freedom"):
        close(fit.update(data=data[:2]).coef, [1, 2])


def test_a_level_of_two_rows_that_disagree():
    data = table().assign(h=ROW < 2, y=lambda d: d.y.where(ROW > 0, 99))
    for method in ("M", "MM"):
        with quietly():
            assert "Other values of hTRUE fit about as well" in ls.rlm("y ~ x + h", data, method).notes[0]
    with pytest.raises(ls.FitError, match="every row that bears on hTRUE is rejected"):
        ls.rlm("y ~ x + h", data, psi="bisquare")
    with quietly():
        with_a_third = ls.rlm("y ~ x + h", data.assign(h=ROW < 3), psi="bisquare")
    assert list(with_a_third.robustness_weights[:3] > 0.5) == [False, True, True]


def test_a_fit_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(settling, "MOST_STEPS", 2)
    with pytest.warns(ls.ConvergenceWarning, match="did not settle"):
        fit = ls.rlm("calls ~ year", r_data("phones"))
    assert not fit.converged and (fit.conditioning().digits == 0).all()


@pytest.mark.parametrize(
    "options",
    [{"method": "S"}, {"psi": "cauchy"}, {"k": 0}, {"method": "MM", "psi": "huber"}, {"method": "MM", "k": 1}],
)
def test_options_that_make_no_sense(options):
    with pytest.raises(ls.ModelError, match=list(options)[-1]):
        ls.rlm("y ~ x", table(), **options)
