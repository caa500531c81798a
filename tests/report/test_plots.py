"""The plots draw the right numbers, and keep them visible."""

import pickle

import numpy as np
import pandas as pd
import pytest
from drawn import bars, curves, legend, marked, plain, words
from hypothesis import given
from hypothesis import strategies as st
from kinds import KINDS, table
from matplotlib import pyplot
from support import close, fit_case, quietly, r_cases, r_data, simulated

import lsmodels as ls
from lsmodels.report.lettering import wrapped
from lsmodels.report.plot_parts import equal_bins, ratio_ticks

CARS = r_data("mtcars")


@pytest.fixture(autouse=True)
def closed_afterwards():
    yield
    pyplot.close("all")


def panel(fit, *which, **options):
    return fit.plot(*which, **options).axes[0]


@r_cases("added_variables")
def test_added_variables_are_those_of_r(case):
    fit = fit_case(ls.glm if "family" in case.options else ls.lm, case)
    for ax, (name, expected) in zip(fit.plot("added_variable").axes, case.panels.items(), strict=True):
        assert plain([ax.title]) == [f"Added variable: {name}"]
        close(marked(ax)[0], [expected["x"], expected["y"]], 1e-5, 1e-6)
        ((x, y),) = curves(ax)
        close(y, fit.coef[name] * x)


@pytest.mark.parametrize("method", ["sparse", "cgls"])
def test_an_added_variable_leaves_out_rows_without_weight_and_aliased_columns(method):
    data = simulated().assign(twice=lambda d: 2 * d.z)
    data.loc[:4, "w"], data.loc[9, "x"] = 0, np.nan
    with quietly():
        fit = ls.lm("y ~ x + z + g" + " + twice" * (method == "sparse"), data, weights="w", method=method)
    used = data.dropna().query("w > 0")
    others, root = np.column_stack([used.z, pd.get_dummies(used.g)]).astype(float), used[["w"]].to_numpy() ** 0.5
    both = used[["x", "y"]].to_numpy()
    expected = both - others @ np.linalg.lstsq(others * root, both * root, rcond=None)[0]
    close(marked(panel(fit, "added_variable", of="x"))[0], expected.T, 1e-6, 1e-7)
    if method == "sparse":
        with pytest.raises(ls.FitError, match="twice is aliased"):
            fit.plot("added_variable", of="twice")


@pytest.mark.parametrize(
    ("kind", "which", "message"),
    [
        ("lm", "roc", "needs a binary response"),
        ("lm", "path", "needs a penalty"),
        ("rq", "added_variable", "needs a linear predictor"),
        ("lmer", "added_variable", "needs a linear predictor"),
        ("ridge", "added_variable", "would not be the coefficient"),
    ],
)
def test_a_plot_that_would_mislead_is_refused(kind, which, message):
    with pytest.raises(ls.FitError, match=message):
        KINDS[kind].fit().plot(which)


@r_cases("roc_plots")
def test_the_roc_curve_is_that_of_proc(case):
    ax = panel(fit_case(ls.logit, case), "roc")
    close(curves(ax)[0], [case.x, case.y], atol=1e-12)
    assert legend(ax) == [f"AUC {case.area:.3f}"]


def test_a_net_of_a_binary_response_has_a_roc_curve():
    data = table()
    fit = ls.nnet("won ~ x", data.assign(won=data.won == 1), size=1, decay=0.1, starts=1)
    won, lost = (fit.fitted[data.won == outcome].to_numpy() for outcome in (1, 0))
    assert legend(panel(fit, "roc")) == [f"AUC {(won[:, None] > lost).mean():.3f}"]


def test_the_roc_curves_of_several_classes():
    two, three = (ls.multinom(f"{response} ~ x + z", table()) for response in ("won", "grade"))
    assert legend(panel(two, "roc")) == legend(panel(ls.logit(two.formula, table()), "roc"))
    assert [ax.get_title()[-1] for ax in three.plot("roc").axes] == list(three.classes)


@r_cases("ridge_paths")
def test_the_ridge_path_is_that_of_mass_also_when_loaded(case, tmp_path):
    fit_case(ls.ridge, case, scale=True).save(tmp_path / "fit")
    ax = panel(ls.load(tmp_path / "fit"), "path")
    assert sorted(legend(ax)) == sorted(case.paths)
    for name, (x, y) in zip(legend(ax), curves(ax), strict=True):
        close(np.interp(np.log(case.penalties), np.log(x), y), case.paths[name], 0, 2e-3)  # between the grid's points


@pytest.mark.parametrize("rows", [4, 30])
def test_the_ridge_path_solves_the_normal_equations_with_free_columns(rows):
    data = simulated(30).iloc[:rows]
    names = ["x", "z", "w", "I(x^2)", "I(z^2)"]
    fit = ls.ridge("y ~ " + " + ".join(names), data, 3.0, penalty_factor={"z": 0, "w": 4}, weights="w")
    a = np.column_stack([np.ones(rows), data.x, data.z, data.w, data.x**2, data.z**2])
    ax, weighted = panel(fit, "path"), a.T * data.w.to_numpy()
    for name, (x, y) in zip(legend(ax), curves(ax), strict=True):
        exact = [np.linalg.solve(weighted @ a + p * np.diag([0, 1, 0, 4, 1, 1]), weighted @ data.y) for p in x[::40]]
        close(y[::40], np.array(exact)[:, 1 + names.index(name)], 1e-6)


def test_odds_ratios_are_on_a_log_scale_with_plain_ticks():
    # In a 2 × 2 table the odds ratio is ad/bc, and its logarithm has Woolf's standard error.
    counts = pd.DataFrame({"exposed": [0, 1], "ill": [10, 30], "well": [40, 20]})
    ax = panel(ls.logit("cbind(ill, well) ~ exposed", counts), "coefficients", exponentiate=True)
    reach = np.exp(1.959963985 * np.sqrt(1 / 10 + 1 / 30 + 1 / 40 + 1 / 20))
    close(marked(ax)[0][0], [6], 1e-7)
    close(bars(ax)[0], [[6 / reach], [6 * reach]], 1e-6)
    assert ax.get_xscale() == "log" and ax.get_xlabel() == "Odds ratio and 95% interval"
    assert plain(ax.get_xticklabels()) == ["1", "1.5", "2", "3", "5", "7", "10", "15"]


def test_an_endless_interval_runs_off_the_panel():
    with quietly():
        ax = panel(ls.logit("HG ~ NV + PI + EH", r_data("endometrial")), "coefficients", exponentiate=True)
    (least, greatest), (lower, upper) = ax.get_xlim(), bars(ax)[0]
    assert lower[0] < least < lower[1:].min() and marked(ax)[0][0].max() < greatest < upper[0]


def test_long_factors_fold():
    data = simulated(120).assign(firm=[f"f{k % 30:02}" for k in range(120)])
    fit = ls.lm("y ~ x + firm + z", data)
    ax = panel(fit, "coefficients")
    assert plain(ax.get_yticklabels()) == ["x", "firm", "z"] and words(ax)[0].startswith("29 coefficients; joint p")
    close(marked(ax)[0][0], [fit.coef["x"], np.nan, fit.coef["z"]])
    assert plain(panel(fit, "coefficients", full=True).get_yticklabels()) == list(fit.coef.index[1:])
    assert len(panel(ls.lm("y ~ firm", data), "coefficients").get_yticks()) == 29
    digits = fit.conditioning()["digits"]
    close(marked(panel(fit, "conditioning"))[0][0], [*digits.iloc[:2], digits.iloc[2:-1].min(), digits["z"]])
    assert len(fit.plot("added_variable").axes) == 2


def test_overlaid_fits_share_rows_and_differ_in_colour_and_place():
    small, large = ls.lm("mpg ~ hp", CARS), ls.lm("mpg ~ wt + hp", CARS)
    ax = panel(small, "coefficients")
    assert legend(ax) == []
    large.plot("coefficients", ax=ax)
    large.with_vcov("HC3").plot("coefficients", ax=ax, label="_robust")
    assert legend(ax)[0].startswith("mpg ~ hp") and legend(ax)[2] == "_robust"
    assert plain(ax.get_yticklabels()) == ["hp", "wt"] and ax.figure.get_suptitle() == ""
    close(marked(ax)[1], [large.coef[["wt", "hp"]], [1, 0]])
    points = [line for line in ax.lines if line.get_marker() == "o"]
    assert len({line.get_color() for line in points}) == 3
    assert len({line.get_transform().transform((0, 0))[1] for line in points}) == 3
    ax.clear()
    small.plot("coefficients", ax=ax)
    assert legend(ax) == [] and plain(ax.get_yticklabels()) == ["hp"]


def test_a_legend_says_what_tells_fits_apart():
    ax = pyplot.subplots()[1]
    for tau in (0.21, 0.77):
        ls.rq("y ~ x", simulated(), tau=tau).plot("residuals", ax=ax)
    assert legend(ax) == ["tau = 0.21", "tau = 0.77"]


def test_a_balanced_design_shows_residuals_by_level():
    data = r_data("warpbreaks")
    ax = panel(ls.lm("breaks ~ wool * tension", data), "leverage")
    assert plain(ax.get_xticklabels()) == [f"{wool}, {tension}" for wool in "AB" for tension in "LMH"]
    deviations = data.breaks - data.groupby(["wool", "tension"], observed=True).breaks.transform("mean")
    x, y = marked(ax)[0]
    close(y, deviations / np.sqrt((deviations**2).sum() / 48 * (1 - 1 / 9)), atol=1e-12)
    close(x.round(), np.arange(54) // 9)
    assert panel(ls.lm("breaks ~ wool * tension", data.iloc[1:]), "leverage").get_xlabel() == "Leverage"
    assert panel(ls.lm("breaks ~ 1", data), "leverage").get_xlabel() == "Position of the row"


def test_every_lone_point_among_very_many_is_drawn_and_the_worst_are_named():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=200_000), "y": rng.normal(size=200_000)}).eval("y = y + x")
    data.loc[:19, "y"] = data.x[:20] + np.arange(10, 30)
    fit = ls.lm("y ~ x", data)
    ax = panel(fit, "residuals")
    shown = ax.collections[0].get_offsets()[:, 1]
    close(np.sort(shown)[-20:], fit.residuals[:20])
    assert len(shown) < 30_000 and sorted(words(ax)) == ["17", "18", "19"]


def test_rows_sorted_by_their_response_show_no_pattern_in_bins():
    data = pd.DataFrame({"x": np.repeat([0, 1], 100), "y": np.repeat([0, 1, 0, 1], [70, 30, 40, 60])})
    close(marked(panel(ls.logit("y ~ x", data), "calibration"))[0], [[0.3, 0.6], [0.3, 0.6]], 1e-7)


@given(st.lists(st.integers(0, 20), min_size=1), st.integers(1, 12))
def test_bins_hold_every_row_once_and_split_no_tie(values, count):
    x = np.array(values, dtype=float)
    bins = equal_bins(x, count)
    assert len(bins) <= count and sorted(np.concatenate(bins)) == list(range(len(x)))
    assert all(x[below].max() < x[above].min() for below, above in zip(bins, bins[1:], strict=False))


@given(st.floats(0.001, 60), st.floats(0, 1))
def test_a_scale_of_ratios_has_a_few_ticks_and_one_among_them(span, share):
    ticks = ratio_ticks(10 ** (-span * (0.01 + share)), 10 ** (span * (1.01 - share)))
    assert 2 <= len(ticks) <= 10 and np.isclose(ticks, 1).any()


@given(st.text("ab :-", max_size=200), st.integers(12, 40))
def test_wrapped_text_fits(text, width):
    lines = wrapped(text, width).splitlines()
    assert len(lines) <= 2 and all(len(line) <= width for line in lines)


def test_a_title_of_the_users_own_stays_clear_of_the_remarks():
    figure = ls.lm("y ~ x + z", table()).plot("effect", of="x")
    (ax,) = figure.axes
    ax.set(title="Mine")
    figure.canvas.draw()
    assert ax.get_title() == "Mine" and ax.texts
    assert not any(ax.title.get_window_extent().overlaps(text.get_window_extent()) for text in ax.texts)
    assert pickle.loads(pickle.dumps(figure)).axes[0].get_title() == "Mine"
