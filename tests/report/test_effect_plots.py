"""The effect plot, and the plots of the tables of means, pairs and effects."""

import numpy as np
import pandas as pd
import pytest
from drawn import band, bars, curves, legend, marked, plain, words
from matplotlib import pyplot
from scipy import stats
from support import close, fit_case, quietly, r_cases, r_data, simulated

import lsmodels as ls

CARS = r_data("mtcars")


@pytest.fixture(autouse=True)
def closed_afterwards():
    yield
    pyplot.close("all")


def effect(fit, **options):
    return fit.plot("effect", **options).axes[0]


@r_cases("effect_plots")
def test_the_effect_plot_shows_the_means_of_emmeans(case):
    ax = effect(fit_case(getattr(ls, case.fun), case), **case.arguments)
    if case.curve:
        close([y[[0, -1]] for _, y in curves(ax)], case.estimate, 1e-6)
        ends = [band(ax, x[[0, -1]], position) for position, (x, _) in enumerate(curves(ax))]
    else:
        close([y for _, y in marked(ax)], case.estimate, 1e-6)
        ends = bars(ax, axis=1)
    close(np.transpose(ends, (1, 0, 2)), [case.lower, case.upper], 1e-5)


def test_it_says_what_it_holds_and_draws_two_points_for_a_dummy():
    ax = effect(ls.lm("mpg ~ wt + am + factor(cyl)", CARS), of="am")
    assert plain(ax.get_xticklabels()) == ["0", "1"] and not curves(ax)
    assert "Averaged over cyl" in words(ax)[0] and f"Held fixed: wt = {CARS.wt.mean():.5g}" in words(ax)[0]


def test_a_prediction_band_is_for_one_level_and_is_turned_back():
    ax = effect(ls.lm("log(mpg) ~ wt + qsec + am", CARS), of="wt", interval="prediction", level=0.9)
    a, y = np.column_stack([np.ones(32), CARS[["wt", "qsec", "am"]]]), np.log(CARS.mpg)
    coef, (squares,), *_ = np.linalg.lstsq(a, y, rcond=None)
    row = np.array([1, CARS.wt.max(), CARS.qsec.mean(), 0])
    reach = stats.t.ppf(0.95, 28) * np.sqrt(squares / 28 * (1 + row @ np.linalg.solve(a.T @ a, row)))
    close(band(ax, [CARS.wt.max()]).ravel(), np.exp(row @ coef + [-reach, reach]))
    assert "am = 0" in words(ax)[0] and not marked(ax)


def test_the_prediction_band_of_a_mixed_model_is_for_a_new_group():
    ax = effect(ls.lmer("Reaction ~ Days + (Days | Subject)", r_data("sleepstudy")), interval="prediction")
    # From lme4's summary: the intercept's error, its deviation between subjects, and the residual one.
    reach = stats.t.ppf(0.975, 17) * np.linalg.norm([6.825, 24.741, 25.592])
    close(band(ax, [0]).ravel(), [251.405 - reach, 251.405 + reach], 1e-4)


def test_the_rows_are_drawn_under_their_own_curves():
    data = simulated()
    data.loc[3, "x"], data.loc[5, "w"] = np.nan, 0
    ax = effect(ls.lm("y ~ x * g", data, weights="w"))
    assert legend(ax) == ["g = a", "g = b", "g = c"]
    for points, (x, y), (_, rows) in zip(marked(ax), curves(ax), data.drop([3, 5]).groupby("g"), strict=True):
        close(points, [rows.x, rows.y])
        close(y, np.polyval(np.polyfit(rows.x, rows.y, 1, w=rows.w**0.5), x))


def test_a_numeric_by_takes_its_quartiles():
    data = pd.DataFrame({"x": np.arange(101) % 7, "z": np.arange(101.0), "y": np.cos(np.arange(101))})
    assert legend(effect(ls.lm("y ~ x * z", data), by="z")) == ["z = 25", "z = 50", "z = 75"]


def test_a_loaded_fit_needs_the_range(tmp_path):
    ls.lm("mpg ~ wt", CARS).save(tmp_path / "fit")
    with pytest.raises(ls.FitError, match=r'at=\{"wt"'):
        effect(ls.load(tmp_path / "fit"))
    ((x, y),) = curves(effect(ls.load(tmp_path / "fit"), at={"wt": [0, 7]}))
    close(x[[0, -1]], [0, 7])
    close(y, np.polyval(np.polyfit(CARS.wt, CARS.mpg, 1), x))


def test_dates_stay_dates():
    days = pd.date_range("2020-03-01", periods=40, tz="Europe/Paris")
    ax = effect(ls.lm("y ~ day", pd.DataFrame({"day": days, "y": np.cos(np.arange(40))})))
    first, last = ax.lines[0].get_xdata()[[0, -1]]
    assert (first, last) == (np.datetime64("2020-03-01"), np.datetime64("2020-04-09")) and len(marked(ax)[0][0]) == 40


def test_means_of_cells_leave_a_gap_for_an_empty_one():
    with quietly():
        ax = ls.lm("mpg ~ factor(cyl) * factor(gear)", CARS).means("cyl", by="gear").plot().axes[0]
    close([y for _, y in marked(ax)], CARS.pivot_table("mpg", "gear", "cyl"))
    assert legend(ax) == ["gear = 3", "gear = 4", "gear = 5"] and "not estimable" in words(ax)
    assert plain(ax.get_xticklabels()) == ["4", "6", "8"]


def test_pairs_have_the_intervals_of_tukey():
    data = r_data("InsectSprays")
    ax = ls.lm("count ~ spray", data).plot("pairs", of="spray").axes[0]
    tukey = stats.tukey_hsd(*(rows["count"] for _, rows in data.groupby("spray", observed=True)))
    ends, above = tukey.confidence_interval(), np.triu_indices(6, 1)
    close(bars(ax)[0], [ends.low[above], ends.high[above]], 1e-5)
    assert plain(ax.get_yticklabels())[:2] == ["A - B", "A - C"] and "Tukey" in words(ax)[0]


def test_ratios_and_effects():
    counts = pd.DataFrame({"arm": ["a", "b"], "ill": [10, 30], "well": [40, 20]})
    fit = ls.logit("cbind(ill, well) ~ arm", counts)
    ax = fit.pairs("arm", exponentiate=True).plot().axes[0]
    assert ax.get_xscale() == "log" and plain(ax.get_yticklabels()) == ["a / b"]
    close(marked(ax)[0][0], [1 / 6], 1e-7)
    with pytest.raises(ls.ModelError, match="can't share an axis"):
        fit.plot("pairs", ax=ax)
    close(marked(fit.plot("marginal_effects").axes[0])[0][0], [0.6 - 0.2], 1e-7)


def test_each_of_several_responses_gets_a_curve():
    ax = effect(ls.pls("cbind(mpg, qsec) ~ wt", CARS, 1))
    assert legend(ax) == ["response = mpg", "response = qsec"]
    for name, (x, y) in zip(("mpg", "qsec"), curves(ax), strict=True):
        close(y, np.polyval(np.polyfit(CARS.wt, CARS[name], 1), x))


def test_a_curve_that_the_data_does_not_determine_is_refused():
    with quietly():
        fit = ls.lm("mpg ~ wt + kg", CARS.assign(kg=454 * CARS.wt))
    with pytest.raises(ls.FitError, match="no curve to draw"):
        effect(fit, at={"kg": 10})


def test_an_effect_plot_without_intervals_says_nothing_of_standard_errors():
    fit = ls.lm("mpg ~ wt", ls.dataset("mtcars")).with_vcov("HC1")

    def words(interval):
        figure = fit.plot("effect", interval=interval)
        return " ".join(text.get_text() for text in figure.findobj(lambda artist: hasattr(artist, "get_text"))).lower()

    assert "standard errors" in words("confidence") and "standard error" not in words(None)
