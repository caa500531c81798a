"""`by_group` as a user meets it: labels, arguments by row, failures, warnings, tables, predictions and pickles."""

import functools
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from kinds import every_kind, table
from matplotlib import pyplot
from separate_fits import solved_together
from support import close, quietly, r_cases, r_data

import lsmodels as ls


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(60, 3)), rng.permutation(60) + 100, ["y", "x", "z"])
    return frame.assign(g=np.tile(["b", "c", "a"], 20), k=np.repeat([10, 9], 30), w=rng.uniform(1, 2, 60))


@r_cases("groups")
def test_against_r(case):
    function, options = (ls.glm, {"family": case.family}) if case.family else (ls.lm, {})
    fits = ls.by_group(function, case.formula, r_data(case.data), by=case.by, **options)
    assert [f"{label:g}" if isinstance(label, float) else str(label) for label in fits] == [
        group["label"] for group in case.groups
    ]
    tidy, glance = fits.tidy(), fits.glance().set_index(case.by)
    for label, group in zip(fits, case.groups, strict=True):
        own = tidy[tidy[case.by] == label]
        assert own["term"].tolist() == group["terms"]
        for column in ("estimate", "std_error", "p_value"):
            close(own[column], group[column], 1e-5 if case.family else 1e-9)
        close(glance.loc[label, ["deviance", "aic"]].astype(float), [group["deviance"], group["aic"]])


@every_kind
def test_every_kind(kind):
    data = table(144).assign(half=np.repeat(["late", "early"], 72))
    with quietly():
        fits = ls.by_group(kind.function, kind.formula, data, by="half", **kind.options)
        fit = kind.fit(data[data["half"] == "late"])
        close(fits.coef.loc["late", fit.coef.index], fit.coef, kind.tolerance)
        for tables, expected in ((fits.tidy(), fit.tidy()), (fits.glance(), fit.glance())):
            found = tables[tables["half"] == "late"].drop(columns="half").reset_index(drop=True)
            pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-6)
        close(fits.fitted.loc[fit.fitted.index], fit.fitted, 1e-6)
        close(fits.predict(data[::-1]).loc[data.index[:72]], fit.predict(data[:72]), 1e-6)


# Labels.


@pytest.mark.parametrize(
    ("labels", "order"),
    [
        ([10, 9, -1], [2, 1, 0]),
        ([0.5, 0.25, 2.0], [1, 0, 2]),
        ([2**60 + 1, 2**60, 2**60 + 2], [1, 0, 2]),
        (pd.Categorical(["lo", "hi", "mid"], ["lo", "unused", "mid", "hi"]), [0, 2, 1]),
        (pd.to_datetime(["2021-01-01", "2020-05-01", "2020-01-01"], utc=True), [2, 1, 0]),
        (pd.PeriodIndex(["2021", "2019", "2020"], freq="Y"), [1, 2, 0]),
        (pd.array([3, 1, 2], dtype="Int64"), [1, 2, 0]),
        (pd.Series([(1, "b"), (1, "a"), (0, "z")]), [2, 1, 0]),
        (pd.cut([5, 1, 9], [0, 2, 6, 10]), [1, 0, 2]),
    ],
)
def test_labels_keep_their_type_and_are_sorted(data, labels, order):
    labels = pd.Series(labels)
    data["g"] = labels.take(np.arange(60) % 3).array
    fits = ls.by_group(ls.lm, "y ~ x", data, by="g")
    assert list(fits) == labels.take(order).tolist()
    assert fits.coef.index.dtype == labels.dtype
    close(fits[labels[0]].coef, ls.lm("y ~ x", data[::3]).coef)
    close(fits.predict(data), fits.fitted)


def test_several_keys_and_rows_without_a_label(data):
    data.loc[data.index[:2], "g"] = None
    fits = ls.by_group(ls.lm, "y ~ x", data, by=["k", "g"])
    assert list(fits) == [(9, "a"), (9, "b"), (9, "c"), (10, "a"), (10, "b"), (10, "c")]
    assert list(fits.tidy().columns[:3]) == ["k", "g", "term"]
    assert fits.unlabelled == 2
    assert "missing label: 2 rows" in repr(fits)
    assert 9 not in fits
    assert fits.fitted.index.equals(data.index[2:])
    close(fits.se.loc[(10, "b")], ls.lm("y ~ x", data.query("k == 10 and g == 'b'")).se)
    assert fits.predict(data).isna().tolist() == [True] * 2 + [False] * 58


def test_by_an_array_a_series_an_index_or_another_table(data):
    expected = ls.by_group(ls.lm, "y ~ x", data, by="g").coef
    for by in (data["g"].to_numpy(), data["g"].tolist(), data["g"].sort_index(), data[["g"]]):
        close(ls.by_group(ls.lm, "y ~ x", data, by=by).coef, expected)
    for other in (data.set_index("g"), data.to_dict("list"), pytest.importorskip("polars").from_pandas(data)):
        fits = ls.by_group(ls.lm, "y ~ x", other, by="g")
        close(fits.coef, expected)
        close(fits["b"].coef, expected.loc["b"])


def test_an_expression_labels_new_rows_as_it_did_the_old(data):
    fits = ls.by_group(ls.lm, "y ~ x", data, by="z > median(z)")
    assert list(fits) == [False, True]
    high = data.nlargest(5, "z")
    close(fits.predict(high), fits[True].predict(high))
    assert list(ls.by_group(ls.lm, "y ~ x", data, by="k %/% 2")) == [4, 5]


def test_a_dot_leaves_out_the_labels(data):
    fits = ls.by_group(ls.lm, "y ~ .", data, by=["g", "k"])
    assert list(fits.coef.columns) == list(fits["a", 9].coef.index) == ["(Intercept)", "x", "z", "w"]


def test_names_that_clash_stay_apart(data):
    data = data.rename(columns={"g": "term", "x": "k10"}).astype({"k": "category"})
    fits = ls.by_group(ls.lm, "y ~ k10 + k", data, by="term")
    assert list(fits.tidy().columns[:2]) == ["by_term", "term"]
    close(fits.coef.loc["a"].to_numpy(), fits["a"].coef.to_numpy())


# Arguments.


@pytest.mark.parametrize("function", [ls.lm, ls.l1])
def test_arguments_with_a_value_for_each_row_are_split(data, function):
    given = {"weights": data["w"].sort_index(), "offset": data["z"].to_numpy(), "subset": (data["x"] > -1).tolist()}
    fits = ls.by_group(function, "y ~ u", data, by="g", env={"u": data["x"].to_numpy() ** 2}, **given)
    own = function("y ~ I(x^2)", data[data["g"] == "c"], weights="w", offset="z", subset="x > -1")
    close(fits.coef.loc["c"].to_numpy(), own.coef.to_numpy())
    close(fits["c"].coef.to_numpy(), own.coef.to_numpy())
    assert fits.residuals.index.equals(data.index[data["x"] > -1])


def test_a_matrix_in_env_is_split(data):
    fits = ls.by_group(ls.lm, "y ~ m", data, by="g", env={"m": data[["x", "z"]].to_numpy()})
    close(fits.coef.to_numpy(), ls.by_group(ls.lm, "y ~ x + z", data, by="g").coef.to_numpy())


def test_a_users_own_function(data):
    def robust(formula, rows, keep):
        if rows["g"].iloc[0] == "b":
            raise ZeroDivisionError("not this one")
        return ls.lm(formula, rows[keep][::-1]).with_vcov("HC3")

    with pytest.warns(ls.ModelWarning, match="1 of 3 groups could not be fitted"):
        fits = ls.by_group(robust, "y ~ x", data, by="g", keep=data["z"] < 1)
    assert fits.failed == {"b": "ZeroDivisionError: not this one"}
    kept = data.query("z < 1 and g != 'b'")
    close(fits.se.loc["c"], ls.lm("y ~ x", kept.query("g == 'c'")).with_vcov("HC3").se)
    close(fits.fitted, fits.predict(kept))
    assert fits.fitted.index.equals(kept.index)
    close(pickle.loads(pickle.dumps(fits)).coef, fits.coef)


def test_a_wrapper_with_the_name_of_ours_is_still_called(data):
    wrapper = functools.wraps(ls.lm)(lambda formula, rows: ls.lm(formula, rows[:5]))
    assert ls.by_group(wrapper, "y ~ x", data, by="g").glance()["nobs"].tolist() == [5, 5, 5]


def test_a_start_for_each_group(data):
    data["y"] = np.exp(data["x"] / 2) + data["y"] / 20
    starts = pd.DataFrame({"a": [1.0, 1.1], "r": [0.5, 0.4]}, ["c", "a"])
    with quietly():
        fits = ls.by_group(ls.nls, "y ~ a * exp(r * x)", data, by="g", start=starts)
    assert "table given as start" in fits.failed["b"]
    assert fits["a"].trace.loc[0, "r"] == 0.4


def test_later_edits_of_the_data_change_nothing(data):
    fits, before = ls.by_group(ls.lm, "y ~ x", data, by="g"), data.copy()
    data.loc[:, "y"] = 0.0
    close(fits["a"].coef, fits.coef.loc["a"])
    close(fits.fitted + fits.residuals, before["y"])


# Errors and warnings.


@pytest.mark.parametrize(
    ("function", "formula", "options", "error", "message"),
    [
        (ls.lm, "y ~ x +", {}, ls.FormulaError, "y ~ x"),
        (ls.lm, "y ~ xx", {}, ls.FormulaError, "^there is no column 'xx'"),
        (ls.rq, "y ~ foo(x)", {}, ls.FormulaError, "foo"),
        (ls.lm, "y ~ x", {"by": "gg"}, ls.FormulaError, "no column 'gg'"),
        (ls.lm, "y ~ x", {"by": None}, ls.ModelError, "by must say"),
        (ls.lm, "y ~ x", {"by": np.arange(3)}, ls.DataError, "each of the 60 rows"),
        (ls.lm, "y ~ x", {"by": np.full(60, np.nan)}, ls.DataError, "no groups"),
        (ls.lm, "y ~ x", {"weight": "w"}, TypeError, "weights"),
        (ls.logit, "y > 0 ~ x", {"famly": "poisson"}, TypeError, "famly"),
        (ls.glm, "y ~ x", {"family": "normal"}, ls.ModelError, "^family must be"),
        (ls.lm, "y ~ g", {}, ls.DataError, "no group could be fitted. For 'a': the factor g has only one level"),
        ("lm", "y ~ x", {}, ls.ModelError, "function first"),
        (lambda formula, rows: 1, "y ~ x", {}, ls.ModelError, "returns one fit"),
    ],
)
def test_an_error_of_the_call_is_raised(data, function, formula, options, error, message):
    with pytest.raises(error, match=message):
        ls.by_group(function, formula, data, **{"by": "g", **options})


def test_a_failure_of_the_first_group_is_its_own(data):
    data.loc[data["g"] == "a", "x"] = np.nan
    with pytest.warns(ls.ModelWarning, match="could not be fitted"):
        fits = ls.by_group(ls.l1, "y ~ scale(x)", data, by="g")
    assert list(fits) == list(fits.coef.index) == ["b", "c"]
    with pytest.raises(KeyError, match="failed: the column has no values"):
        fits["a"]
    with pytest.warns(ls.ModelWarning, match="In 20 rows the prediction is NaN"):
        assert fits.predict(data.fillna(0.0), "confidence")["upper"].isna().equals(data["g"] == "a")


def test_warnings_come_once_and_stay_in_the_notes(data):
    data["z"] = data["z"].where(data["g"] == "a", 1.0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fits = ls.by_group(ls.lm, "y ~ x + z", data, by="g")
        assert np.isnan(fits["b"].coef["z"])
    assert [(record.category, record.filename) for record in caught] == [(ls.RankWarning, __file__)]
    assert "In 2 of 3 groups ('b', 'c')" in str(caught[0].message)
    assert [len(notes) for notes in fits.notes.values()] == [0, 1, 1]


def test_ctrl_c_stops_the_loop(data):
    def interrupted(formula, rows):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ls.by_group(interrupted, "y ~ x", data, by="g")


# The collection.


def test_intervals_and_ratios(data):
    fits = ls.by_group(ls.logit, "I(y > 0) ~ x", data, by="g")
    assert solved_together(fits) == 3
    close(fits.confint(0.9).loc["b"], fits["b"].confint(0.9))
    close(fits.confint(method="profile", names="x").loc["b"], fits["b"].confint(method="profile", names="x"))
    close(fits.tidy(exponentiate=True).iloc[:2, 2:], fits["a"].tidy(exponentiate=True).iloc[:, 1:])
    own = data[data["g"] == "c"]
    close(fits.predict(own, scale="link"), fits["c"].predict(own, scale="link"))
    close(fits.predict(), fits.fitted)


def test_new_rows_need_their_own_array_of_labels(data):
    fits = ls.by_group(ls.lm, "y ~ x", data, by=data["g"].to_numpy(), offset=data["z"])
    with pytest.raises(ls.ModelError, match="as by="):
        fits.predict(data)
    with pytest.raises(ls.DataError, match="pass offset="):
        fits.predict(data, by="g")
    close(fits.predict(data, by="g", offset=data["z"].to_numpy()), fits.fitted)


def test_a_pickle_keeps_only_the_columns_in_use_and_saving_is_refused(data, tmp_path):
    fits = ls.by_group(ls.lm, "y ~ x", data.assign(secret="not for the pickle"), by="g", weights=data["w"])
    summary = str(fits["a"].summary())
    pickled = pickle.dumps(fits)
    assert b"not for the pickle" not in pickled
    copy = pickle.loads(pickled)
    assert str(copy["a"].summary()) == summary
    close(copy["b"].se, fits.se.loc["b"])
    pd.testing.assert_frame_equal(copy.glance(), fits.glance())
    with pytest.raises(ls.FitError, match=r"fits\[label\].save"):
        fits.save(tmp_path / "all.lsfit")


def test_it_is_like_a_dict_and_directs_to_single_fits(data):
    fits = ls.by_group(ls.lm, "y ~ x", data, by="g")
    assert (len(fits), "a" in fits, "q" in fits, fits.get("q")) == (3, True, False, None)
    assert {label: fit.nobs for label, fit in fits.items()} == {"a": 20, "b": 20, "c": 20}
    assert repr(fits).startswith("Linear model: y ~ x, by g (3 fits)")
    with pytest.raises(AttributeError, match=r"fits\[label\].summary"):
        fits.summary()


def test_the_plot_has_a_panel_for_each_coefficient(data):
    fits = ls.by_group(ls.lm, "y ~ x", data, by="g")
    assert len(fits.plot().axes) == 2
    (ax,) = fits.plot("x", sort=True).axes
    assert [text.get_text() for text in ax.get_yticklabels()] == list(fits.coef["x"].sort_values().index)
    pyplot.close("all")
