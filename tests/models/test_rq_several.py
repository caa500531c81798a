"""`rq` with several quantiles."""

import pickle

import numpy as np
import pandas as pd
import pytest
from support import close, fit_case, quietly, r_cases, r_data

import lsmodels as ls
from lsmodels.models.rq import model

ENGEL = r_data("engel")
FORMULA = "foodexp ~ income"
FITS = ls.rq(FORMULA, ENGEL, [0.25, 0.5, 0.75])
TEST_COLUMNS = ["df", "df_residual", "statistic", "p_value"]


@r_cases("rq_several")
def test_against_quantreg(case):
    fits = fit_case(ls.rq, case)
    assert list(fits.coef.columns) == case.names and list(fits) == case.options["tau"]
    close(fits.coef.to_numpy().ravel(), case.coef)
    close(fits.se.to_numpy().ravel(), case.se, 1e-6)
    for kind in ("nid", "ker"):
        chosen = fits.with_vcov(kind)
        joint, table, by_slope = chosen.equal_slopes(), chosen.anova(), chosen.equal_slopes(joint=False)
        assert list(by_slope.index) == case.names[1:]
        for column in TEST_COLUMNS:
            close([getattr(joint, column)], case.joint[kind][column], 1e-6, 1e-14)
            close(table[column], case.joint[kind][column], 1e-6, 1e-14)
            close(by_slope[column], np.broadcast_to(case.by_slope[kind][column], len(by_slope)), 1e-6, 1e-14)


def test_each_fit_is_its_separate_fit_even_where_that_is_not_unique():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": list("abcd") * 30, "x": rng.integers(3, size=120), "w": np.arange(120) % 5})
    data = data.assign(y=rng.normal(size=120), twice=2 * data.x, o=rng.normal(size=120))
    data.loc[7, "y"] = np.nan
    arguments = {"formula": "y ~ g + x + twice", "data": data, "weights": "w", "offset": "o"}
    with pytest.warns(ls.RankWarning) as caught:
        fits = ls.rq(tau=[0.2, 0.5, 0.8], **arguments)
    assert len(caught) == 1 and not all(fit.unique for fit in fits.values()) and "not unique" in repr(fits)
    for tau, fit in fits.items():
        with quietly():
            alone = ls.rq(tau=tau, **arguments)
        assert str(fit.summary()) == str(alone.summary()) and fits.notes[tau] == alone.notes
        close(fits.coef.loc[tau], alone.coef, 0)
        close(fits.se.loc[tau], alone.se, 0)
        close(fits.residuals[tau], alone.residuals, 0)
    with quietly():
        close(fits.equal_slopes().statistic, fits.update(". ~ . - twice").equal_slopes().statistic)


def test_the_data_is_read_once():
    calls = []
    ls.rq("foodexp ~ f(income)", ENGEL, 0.5, env={"f": lambda x: calls.append(1) or x})
    for_one = len(calls)
    ls.rq("foodexp ~ f(income)", ENGEL, [0.2, 0.5, 0.8], env={"f": lambda x: calls.append(1) or x}).equal_slopes()
    assert len(calls) == 2 * for_one


@pytest.mark.parametrize("form", [list, tuple, set, np.array, pd.Series, iter])
def test_quantiles_are_sorted_and_taken_once(form):
    fits = ls.rq(FORMULA, ENGEL, form([0.9, 0.3, 3 * 0.1, 0.9]))
    assert list(fits) == [0.3, 0.9] and fits[3 * 0.1] is fits[0.3] and 0.5 not in fits and "a" not in fits
    assert list(fits.glance().tau) == [0.3, 0.9] and list(fits.tidy().tau) == [0.3, 0.3, 0.9, 0.9]


@pytest.mark.parametrize("tau", [[], [0.5, 1], [0, 0.5], [0.5, np.nan], [0.5, None], ["0.5"], [[0.1, 0.5]], "0.5", {}])
def test_invalid_quantiles_are_refused(tau):
    with pytest.raises(ls.ModelError, match="tau"):
        ls.rq(FORMULA, ENGEL, tau)


def test_update_goes_between_one_quantile_and_several():
    assert ls.l1(FORMULA, ENGEL).update(tau=[0.75, 0.25, 0.5]).coef.equals(FITS.coef)
    assert FITS.update(tau=0.25).coef.equals(FITS[0.25].coef)
    assert FITS.update(subset="income < 900").coef.equals(ls.rq(FORMULA, ENGEL[ENGEL.income < 900], list(FITS)).coef)
    assert list(FITS.update(tau=[0.4])) == [0.4] and 0.1 in FITS.update(tau=np.float32([0.1]))
    assert pickle.loads(pickle.dumps(FITS)).equal_slopes() == FITS.equal_slopes()


def test_predictions_warn_where_quantiles_cross():
    new = pd.DataFrame({"income": [500, np.nan, -2000]}, index=["usual", "unknown", "absurd"])
    with pytest.warns(ls.ModelWarning, match=r"cross in 1 row \(absurd\)"):
        predicted = FITS.predict(new)
    close(predicted, np.column_stack([np.ones(3), new.income]) @ FITS.coef.T.to_numpy())
    assert FITS.predict(new[:2], "confidence")[0.5].equals(FITS[0.5].predict(new[:2], "confidence"))
    exact = ls.rq("y ~ x", {"x": np.arange(20) / 7, "y": 0.3 + np.arange(20) / 9}, [0.2, 0.5, 0.8])
    close(exact.predict(), exact.fitted)  # planes that differ by rounding alone give no warning


def test_a_quantile_that_fails_is_reported(monkeypatch):
    solve = model.solve_quantile

    def fails_at_the_median(x, y, tau, original):
        if tau == 0.5:
            raise ls.FitError("no optimum")
        return solve(x, y, tau, original)

    monkeypatch.setattr(model, "solve_quantile", fails_at_the_median)
    with pytest.warns(ls.ModelWarning, match="no fit at tau = 0.5"):
        fits = FITS.update()
    assert fits.failed == {0.5: "no optimum"} and list(fits) == [0.25, 0.75]
    assert "leaves out tau = 0.5" in fits.equal_slopes().notes[-1]
    with pytest.raises(ls.FitError, match="no optimum"):
        FITS.update(tau=[0.5])
    monkeypatch.undo()
    assert fits.update().coef.equals(FITS.coef)


def test_a_quantile_without_standard_errors_does_not_hide_the_others():
    x, noise = np.random.default_rng(0).normal(size=(2, 300))
    fits = ls.rq("y ~ x", {"x": x, "y": np.maximum(0.2 * x + noise, 0)}, [0.1, 0.8])
    assert list(fits.tidy().std_error.isna()) == [True, True, False, False] and fits.tidy().estimate.notna().all()
    with pytest.raises(ls.FitError, match="at tau = 0.1, the density"):
        fits.equal_slopes()


def test_the_bootstrap_and_iid_tests_are_near_that_of_nid_for_a_shift_and_scale():
    x, noise = np.random.default_rng(1).normal(size=(2, 1500))
    fits = ls.rq("y ~ x", {"x": x, "y": x + (1 + 0.15 * x) * noise}, [0.25, 0.75])
    for chosen in (fits.with_vcov("iid"), fits.with_vcov("bootstrap", n=100)):
        close(chosen.equal_slopes().statistic, fits.equal_slopes().statistic, 0.4)
    assert "few draws" in fits.with_vcov("bootstrap", n=5).equal_slopes().notes[0]


@pytest.mark.parametrize(
    "formula, tau, words",
    [
        (FORMULA, [0.5], "two quantiles"),
        ("foodexp ~ 1", [0.2, 0.5], "no slopes"),
        (FORMULA + " - 1", [0.2, 0.5], "put"),
    ],
)
def test_equal_slopes_needs_slopes_an_intercept_and_two_quantiles(formula, tau, words):
    with pytest.raises(ls.FitError, match=words):
        ls.rq(formula, ENGEL, tau).equal_slopes()


def test_anova_tests_a_collection_and_points_separate_quantiles_to_it():
    assert ls.anova(FITS).equals(FITS.anova())
    with pytest.raises(ls.FitError, match=r"update\(tau=\[0.25, 0.5\]\).equal_slopes"):
        ls.anova(FITS[0.5], FITS[0.25])


def test_the_plot_has_the_estimates_their_band_and_least_squares():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    figure = FITS.plot("income", level=0.9)
    (axes,), line = figure.axes, ls.lm(FORMULA, ENGEL)
    curve, *level_lines = axes.lines
    close(curve.get_xydata(), FITS.coef.income.reset_index())
    close([each.get_ydata()[0] for each in level_lines], [line.coef.income, *line.confint(0.9).loc["income"]])
    band = np.unique(axes.collections[0].get_paths()[0].vertices[:, 1])
    close(band, np.sort(FITS.confint(0.9, names="income").to_numpy(), axis=None))
    pyplot.close(figure)
