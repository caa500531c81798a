"""Ordinary inputs that other packages refuse or get silently wrong, for every kind of model where they apply."""

import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from kinds import (
    KINDS,
    WITHOUT_TERMS,
    every_kind,
    every_predictor,
    kinds_except,
    kinds_that_refuse,
    kinds_with,
    predictors_except,
    table,
)
from support import close, design_matrix, quietly

import lsmodels as ls

OF_SEVERAL_CLASSES = [name for name, kind in KINDS.items() if kind.classes]


def same_fit(found, expected, kind=KINDS["lm"]):
    if not kind.has_coefficients:
        close(found.fitted, expected.fitted, kind.tolerance, kind.tolerance)
        return
    assert list(found.coef.index) == list(expected.coef.index) and found.nobs == expected.nobs
    close(found.coef, expected.coef, kind.tolerance, kind.tolerance)
    if kind.has_covariance:
        close(found.se, expected.se, 10 * kind.tolerance)


# Data


@every_predictor
def test_every_dtype_gives_the_same_fit(kind):
    data = table().assign(x=lambda d: np.round(64 * d.x) / 64, z=lambda d: np.round(8 * d.z))
    expected = kind.fit(data.drop(["r3", "r8", "r20"]))
    for column, row in [("x", "r3"), ("z", "r8"), ("g", "r20")]:
        data.loc[row, column] = np.nan
    as_objects = data.astype(object).where(data.notna(), None)
    text = pd.ArrowDtype(pa.string())
    variants = [
        data.astype({"x": "float32", "z": "Int16", "g": "string"}),
        data.astype({"x": "Float64", "z": "int64[pyarrow]", "g": "category"}),
        data.astype({"x": "double[pyarrow]", "g": text, "firm": text}),
        as_objects,
        as_objects.where(data.notna(), pd.NA),
        {name: list(values) for name, values in as_objects.items()},
        pa.Table.from_pandas(data.astype({"g": "category"})),
        pl.from_pandas(data),
        pl.from_pandas(data).cast({"g": pl.Categorical, "z": pl.Int8}),
    ]
    for variant in variants:
        same_fit(kind.fit(variant), expected, kind)


def test_a_polars_enum_keeps_its_order_and_dates_come_through():
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(72), "D")
    data = table().assign(g=lambda d: pd.Categorical(d.g, list("cab"), ordered=True), day=days)
    frame = pl.from_pandas(data).cast({"g": pl.String, "day": pl.Date}).cast({"g": pl.Enum(list("cab"))})
    same_fit(ls.lm("y ~ g + day", frame), ls.lm("y ~ g + day", data))
    close(ls.lm("y ~ g + day", data).predict(frame), ls.lm("y ~ g + day", data).fitted)


def test_integers_do_not_wrap_around():
    data = {
        "y": [1, 2, 3],
        "a": np.array([100, 120, -128], dtype="int8"),
        "b": np.array([2**30, 5, 2**31 - 1], dtype="int32"),
    }
    a, b = data["a"].astype(float), data["b"].astype(float)
    close(design_matrix("y ~ 0 + I(a^2) + I(b*b) + a:b", data)[1].T, [a * a, b * b, a * b], 0)


def test_large_integers_stay_distinct_as_levels():
    assert ls.lm("y ~ factor(id)", {"y": np.arange(6.0) ** 2, "id": 2**60 + np.arange(6) % 3}).rank == 3


@predictors_except(*WITHOUT_TERMS)
@pytest.mark.parametrize(
    "spell, value",
    [("{:.2f}".format, "n/a"), (lambda x: f"{x:.2f}".replace(".", ","), "3,14"), ("{:.0f},200".format, "1,200")],
)
def test_text_that_is_mostly_numbers(kind, spell, value):
    data = table().assign(x=lambda d: [value, *map(spell, d.x[1:])])
    with pytest.raises(ls.DataError, match=r"column 'x'.*one value is '[n\d].*Convert it.*factor\(x\)"):
        kind.fit(data)


def test_text_where_numbers_are_needed():
    data = table().assign(x=lambda d: ["n/a", *map(str, np.round(d.x[1:]))])
    for fit in (
        lambda: KINDS["nls"].fit(data),
        lambda: ls.lm("y ~ log(x)", data),
        lambda: ls.lm("x ~ z", data),
        lambda: ls.lm("y ~ z", data, weights="x"),
    ):
        with pytest.raises(ls.DataError, match="column 'x'.*'n/a'"):
            fit()
    assert ls.lm("y ~ factor(x)", data).rank == 6


@predictors_except(*WITHOUT_TERMS)
@pytest.mark.parametrize("term", ["id", "a:b"])
def test_an_identifier_taken_for_a_factor(kind, term):
    data = table(20_000).assign(id=lambda d: d.index, a=lambda d: "a" + d.id.str[-3:], b=lambda d: "b" + d.id.str[:4])
    tracemalloc.start()
    with pytest.raises(ls.DataError, match=f"the term {term} would make"):
        kind.fit(data, kind.plus(term))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e7


@every_predictor
def test_a_duplicated_index(kind):
    data = table().set_axis(np.arange(72) // 3).assign(x=lambda d: d.x.where(np.arange(72) != 4))
    fit = kind.fit(data, weights=pd.Series(1.0, data.index))
    assert fit.nobs == len(fit.fitted) == len(fit.augment()) == 71 and kind.one(fit.predict(data)).isna().sum() == 1


@kinds_that_refuse("offset")
def test_an_offset_that_has_no_meaning_is_refused(kind):
    for arguments in ({"offset": "w"}, {"formula": kind.plus("offset(w)")}):
        with pytest.raises(ls.ModelError, match="no offset"):
            kind.fit(**arguments)


@kinds_with("offset")
def test_one_mask_for_weights_offset_and_clusters(kind):
    data = table().assign(w=lambda d: np.ceil(d.w), o=lambda d: d.z / 10, shop=lambda d: d.firm)
    complete = data.drop(["r1", "r2", "r3"])
    for column, row in [("w", "r1"), ("o", "r2"), ("shop", "r3")]:
        data.loc[row, column] = np.nan
    fit = kind.fit(data, weights="w", offset=data.o.iloc[::-1])
    assert fit.nobs == (data.w.drop("r2").sum() if kind.counts_cases else 70) and "2 rows dropped" in fit.summary()
    same_fit(fit, kind.fit(data.drop(["r1", "r2"]), weights="w", offset="o"), kind)
    if "sandwich" not in kind.refuses:
        with pytest.warns(ls.ModelWarning, match="missing in 1 row"):
            clustered = fit.with_vcov("cluster", by="shop")
        assert "3 rows dropped" in clustered.summary() and "12 clusters" in clustered.summary()
        same_fit(clustered, kind.fit(complete, weights="w", offset="o").with_vcov("cluster", by="shop"), kind)
    with pytest.raises(ls.DataError, match="column 'w' is missing in row 'r1'"):
        kind.fit(data, weights="w", missing="raise")


@every_predictor
def test_data_that_cannot_be_used(kind):
    data, at_r7 = table(), np.arange(72) == 7
    cases = [
        (data.assign(x=np.where(at_r7, np.inf, data.x)), {}, "column 'x' is infinite in row 'r7'"),
        (data.assign(w=1.0 - at_r7), {"offset": "log(w)"}, r"log\(w\) is infinite in row 'r7'"),
        (data.assign(w=1.0 - 2 * at_r7), {"weights": "w"}, "column 'w' is negative in row 'r7'"),
        (data.assign(z=np.nan), {}, "no rows are left.*in z"),
        (data, {"subset": "x > 100"}, "no rows are left"),
        (data[:0], {}, "no rows are left"),
        (pd.concat([data, data.x], axis=1), {}, "2 columns named 'x'"),
    ]
    for frame, options, message in cases:
        if "offset" in options and "offset" in kind.refuses:
            continue
        with pytest.raises(ls.DataError, match=message):
            kind.fit(frame, **options)
    assert kind.fit(pd.concat([data, data.w], axis=1)).nobs == 72


@pytest.mark.parametrize("term", ["log(x)", "poly(log(x), 2)", "ns(log(x), 2)", "scale(1/x)"])
def test_infinity_made_by_a_transform(term):
    data = table().assign(x=lambda d: d.x.where(d.index != "r7", 0))
    with pytest.raises(ls.DataError, match="infinite in row 'r7'"):
        ls.lm(f"y ~ {term}", data)
    assert ls.lm(f"y ~ {term}", data, subset="x > 0").nobs == 71


def test_infinity_made_by_a_transform_in_a_nonlinear_model():
    with pytest.raises(ls.DataError, match=r"log\(x\) is infinite in row 'r7'"):
        ls.nls("y ~ a*log(x)", table().assign(x=lambda d: d.x.where(d.index != "r7", 0)), {"a": 1})


@every_predictor
def test_nan_made_by_a_transform(kind):
    data = table().assign(x=lambda d: d.x.where(d.index != "r7", -1))
    with pytest.warns(ls.ModelWarning, match=r"log\(x\) is undefined in 1 row"):
        fit = kind.fit(data, kind.formula.replace("x", "log(x)"))
    assert fit.nobs == 71 and "log(x) is undefined" in fit.summary()


def test_dates_and_durations_count_in_days():
    seconds = np.round(table().x.to_numpy() * 86400).astype("int64")
    expected = ls.lm("y ~ t", table().assign(t=seconds / 86400))
    for unit in ("s", "ms", "us", "ns"):
        for start in (np.timedelta64(0, "s"), np.datetime64(0, "s")):
            fit = ls.lm(
                "y ~ t",
                table().assign(t=(start + seconds * np.timedelta64(1, "s")).astype(f"{start.dtype.char}8[{unit}]")),
            )
            same_fit(fit, expected)
            assert "counted in days" in fit.summary()
    zoned = table().assign(t=pd.to_datetime(seconds, unit="s", utc=True).tz_convert("Asia/Tokyo"))
    assert ls.lm("y ~ t", zoned, subset="t >= '1970-01-04'").nobs == (seconds >= 3 * 86400 - 9 * 3600).sum()


@every_kind
@pytest.mark.parametrize(
    "form", [pd.DataFrame.copy, lambda frame: {name: np.array(values) for name, values in frame.items()}]
)
def test_the_frame_and_the_fit_leave_each_other_alone(kind, form):
    data, weights = form(table()), np.ones(72)
    fit, expected = kind.fit(data, weights=weights), kind.fit(form(table()), weights=np.ones(72))
    assert pd.DataFrame(data).equals(pd.DataFrame(form(table())))
    weights[:] = 9
    for name in ("x", "y", "won", "count", "grade"):
        if isinstance(data, dict):
            data[name][:] = 0
        else:
            data.loc[:, name] = 0.0
    assert fit.summary() == expected.summary() and fit.augment().equals(expected.augment())
    assert fit.update().coef.equals(expected.coef)


# Formulas and factors


def test_unusual_column_names():
    names = ["Sepal.Length", "unit price", "C", "I", "class", "größe", "log", "pi"]
    data = pd.DataFrame(np.random.default_rng(0).uniform(1, 2, (30, 9)), columns=["y", *names])
    found, x = design_matrix(
        "y ~ Sepal.Length + `unit price` + C + I + class + größe + log(log) + I(I*pi) + Q('unit price')", data
    )
    assert found[1:] == [
        "Sepal.Length",
        "`unit price`",
        "C",
        "I",
        "class",
        "größe",
        "log(log)",
        "I(I * pi)",
        'Q("unit price")',
    ]
    close(x[:, 1:].T, [*data[names[:6]].to_numpy().T, np.log(data["log"]), data.I * data.pi, data["unit price"]])
    assert ls.lm("y ~ .", data).update(". ~ . - C").test("`unit price` = größe").df == 1


def test_a_caret_is_a_power_with_rs_precedence():
    x = np.array([1.0, 2, 3])
    found = design_matrix(
        "y ~ 0 + I(x^2 + 1) + I(-x^2) + I(2^x^2) + I(x**-1 * 3) + I(-x %% 2)", {"y": x, "x": x.astype(int)}
    )[1]
    close(found.T, [x**2 + 1, -(x**2), 2 ** (x**2), 3 / x, (-x) % 2])


def test_a_bare_power():
    with pytest.warns(ls.ModelWarning, match=r"I\(x\^2\), or poly\(x, 2\)"):
        same_fit(ls.lm("y ~ x^2", table()), ls.lm("y ~ x", table()))
    with pytest.warns(ls.ModelWarning, match=r"I\(1/x\)"):
        assert ls.lm("y ~ 1/x", table()).rank == 1


@every_predictor
def test_a_misspelt_column(kind):
    with pytest.raises(ls.FormulaError, match="no column.*did you mean zeta") as caught:
        kind.fit(table().rename(columns={"z": "zeta"}), kind.formula.replace("z", "zetta"))
    formula, marks = str(caught.value).splitlines()[-2:]
    assert marks.strip() == "^^^^^" and formula[marks.index("^") :].startswith("zetta")


def test_two_thousand_terms():
    x = np.random.default_rng(0).normal(size=(2100, 2000))
    data = pd.DataFrame(x).add_prefix("v").assign(y=x @ np.arange(2000.0))
    names = " + ".join(data.columns[:-1])
    fit = ls.lm(f"y ~ {names}", data)
    close(fit.coef[1:], np.arange(2000), 0, 1e-8)
    assert "more: summary(full=True)" in fit.summary() and ls.lm(f"y ~ I({names})", data).rank == 2


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').getcwd()",
        "x.__class__",
        "I(x).__class__",
        "I((lambda: 1)())",
        "np.load('f.npy')",
        "I([v for v in x])",
        "eval('1')",
        "x; y",
    ],
)
def test_code_is_refused_before_anything_runs(text):
    calls = []
    with pytest.raises(ls.FormulaError):
        ls.lm(f"y ~ spy(x) + {text}", table(), env={"spy": calls.append})
    assert not calls


def test_the_callers_variables_are_not_seen():
    secret = 2.0
    with pytest.raises(ls.FormulaError, match="no column 'secret'"):
        ls.lm("y ~ I(x*secret)", table())
    close(
        ls.lm("y ~ f(x, secret)", table(), env={"secret": secret, "f": np.multiply}).coef * [1, 2],
        ls.lm("y ~ x", table()).coef,
    )


@pytest.mark.parametrize(
    "text, limit",
    [
        ("(" + "+".join("abcdefghijklmnopqrstuvwx") + ")^20", "20,000"),
        ("*".join("abcdefghijklmnopqrstuvwx"), "20,000"),
        ("(" * 101 + "x" + ")" * 101, "100"),
        ("log(" * 5000 + "x" + ")" * 5000, "100"),
        ("I(" + "-" * 5000 + "x)", "100"),
        ("I(" + "x^" * 5000 + "x)", "100"),
    ],
    ids=range(6),
)
def test_limits(text, limit):
    with pytest.raises(ls.FormulaError, match=f"the limit is {limit}"):
        ls.lm(f"y ~ {text}", table())


def test_nesting_up_to_the_limit():
    for opener in ("(", "abs(", "(x + "):
        close(ls.lm("y ~ " + opener * 100 + "x" + ")" * 100, table()).coef, ls.lm("y ~ x", table()).coef)


@every_predictor
def test_unused_levels(kind):
    data = table().assign(
        g=lambda d: pd.Categorical(["lost", *d.g[1:]], ["never", "lost", "a", "b", "c"]), x=lambda d: [np.nan, *d.x[1:]]
    )
    same_fit(kind.fit(data), kind.fit(table()[1:]), kind)


@predictors_except(*WITHOUT_TERMS)
def test_a_factor_with_one_level(kind):
    with pytest.raises(ls.DataError, match="factor g has only one level"):
        kind.fit(subset="g == 'a'")


# In ivreg a sum with an endogenous column would make that exogenous.
@kinds_with("aliasing", but=(*WITHOUT_TERMS, "nnet", "ridge", "pls", "ivreg"))
def test_aliased_columns(kind):
    data = table(120).assign(s=lambda d: d.x + d.z, h=lambda d: (d.w > 1.2) & (d.g != "c"))
    with pytest.warns(ls.RankWarning, match=r"s, (\w+[_:])*gc:hTRUE"):
        fit = kind.fit(data, kind.plus("s + g*h"))
    reduced = kind.fit(data, kind.plus("h + I(h & g == 'b')"))
    aliased = fit.coef[fit.coef.isna()].index.str.replace(r"^(\d:|count[_:]|zero_|y:|blend:)+", "", regex=True)
    assert list(aliased) == ["s", "gc:hTRUE"] * kind.equations and "aliased" in fit.summary()
    assert (fit.rank, fit.df_residual) == (len(reduced.coef), reduced.df_residual)
    if kind.has_covariance:
        close(fit.confint().dropna(), reduced.confint(), 1e-4)
    else:
        close(fit.coef.dropna(), reduced.coef, 1e-4)
    close(fit.predict(data, kind.interval), reduced.predict(data, kind.interval), 1e-4)
    with pytest.warns(ls.RankWarning, match="arbitrary"):
        fit.predict(data.assign(h=True))


def test_sequential_anova_keeps_the_written_order():
    found = ls.lm("y ~ x + g + z", table()).anova()
    assert list(found.index) == ["x", "g", "z", "Residuals"]
    close(found["sum_sq"]["x"], ls.lm("y ~ 1", table()).deviance - ls.lm("y ~ x", table()).deviance)


# Fits


@kinds_except(*WITHOUT_TERMS)
@pytest.mark.parametrize("origin, unit", [(2e14, 1), (1_700_000_000 * 10**9, 2**30)])
def test_a_column_far_from_zero(kind, origin, unit):
    data = table().assign(x=lambda d: np.round(4 * d.x).astype("int64"))
    options = {"scale": True} if kind.function in (ls.ridge, ls.pls) else {}
    near, far = kind.fit(data, **options), kind.fit(data.assign(x=origin + unit * data.x), **options)
    assert far.rank == near.rank
    close(far.fitted, near.fitted, max(kind.tolerance, 1e-2 * (kind.function is ls.nnet)))
    if "x" in near.coef:
        close(far.coef["x"] * unit, near.coef["x"], 10 * kind.tolerance)
        if kind.has_covariance:
            close(far.se["x"] * unit, near.se["x"], 10 * kind.tolerance)


def test_year_beside_mileage():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"year": rng.integers(2015, 2021, 50), "miles": rng.uniform(1e4, 2e5, 50), "y": rng.normal(size=50)}
    )
    raw, centred = (
        ls.lm("y ~ year*miles + I(year^2) + I(year^3)", data),
        ls.lm("y ~ poly(year, 3) + I(year - 2018):miles + miles", data),
    )
    assert raw.rank == 6
    close(raw.deviance, centred.deviance, 1e-12)


@kinds_except("logit", "ridge", "glmer", "glmer_binary", "negative_binomial")
def test_the_scale_of_the_weights_and_zero_weights(kind):
    data = table()
    if kind.case_weights:
        weighted, copied = kind.fit(data, weights="ceiling(w)"), kind.fit(data.loc[data.index.repeat(np.ceil(data.w))])
        close(weighted.coef, copied.coef, 10 * kind.tolerance, kind.tolerance)
        if kind.has_covariance:
            close(weighted.se, copied.se, 10 * kind.tolerance, kind.tolerance)
        assert weighted.nobs == (copied.nobs if kind.counts_cases else 72)
    else:
        same_fit(kind.fit(data, weights="1000*w"), kind.fit(data, weights="w"), kind)
    data.loc[["r1", "r2"], ["w", "z"]] = [0, 1e30]
    fit, without = kind.fit(data, weights="w"), kind.fit(data.drop(["r1", "r2"]), weights="w")
    same_fit(fit, without, kind)
    close(fit.df_residual, without.df_residual, kind.tolerance)
    assert len(fit.fitted) == 72


@kinds_with("binary", but=["quasipoisson", "rq", "nls", "zeroinfl", "zeroinfl_theta", "hurdle", *OF_SEVERAL_CLASSES])
def test_a_boolean_or_two_level_response(kind):
    formula, data = "won ~" + kind.formula.split("~")[1], table()
    for response, remark in [
        (data.won == 1, "True is success"),
        (data.won.map({0: "no", 1: "yes"}), "'yes' is success"),
    ]:
        fit = kind.quiet_fit(data.assign(won=response), formula)
        same_fit(fit, kind.quiet_fit(data, formula), kind)
        assert remark in fit.summary()


def test_one_dummy_whose_rows_are_all_successes():
    with pytest.warns(ls.SeparationWarning, match="separation by d:"):
        ls.logit("won ~ x + d", table().assign(d=lambda f: (f.won == 1) & (f.z > 0.5)))


@kinds_with("offset")
def test_an_offset_reaches_predictions(kind):
    data, new = table(), table(5, seed=2)
    fit = kind.fit(data, offset="w / 5")
    on_link = {"scale": "link"} | ({"part": "count"} if kind.prefixes else {})
    close(fit.predict(new.assign(w=new.w + 5), **on_link), fit.predict(new, **on_link) + 1)
    by_array = kind.fit(data, offset=data.w.to_numpy() / 5)
    close(by_array.predict(new, offset=new.w / 5), fit.predict(new), kind.tolerance)
    with pytest.raises(ls.DataError, match="pass offset="):
        by_array.predict(new)


def test_an_offset_is_in_the_null_deviance():
    fit = ls.glm("count ~ x + offset(log(w))", table(), "poisson")
    mean = table().w * table()["count"].sum() / table().w.sum()
    close(fit.null_deviance, 2 * (table()["count"] * np.log(np.maximum(table()["count"], 1e-300) / mean)).sum())


@kinds_that_refuse("nested")
def test_nested_fits_that_have_no_test(kind):
    with pytest.raises(ls.FitError, match="use |compare "):
        ls.anova(kind.fit().update(". ~ . - g"), kind.fit())


@kinds_with("nested", but=(*WITHOUT_TERMS, "nnet", "ridge", "pls", "expectile"))
def test_nested_fits_in_either_order(kind):
    large = kind.fit()
    small = large.update(". ~ . - g")
    assert ls.anova(large, small).equals(ls.anova(small, large))
    assert ls.anova(small, large)["num_df" if kind.by_response else "df"].iloc[1] == 2 * kind.equations
    for rows in (table()[1:], table().assign(x=lambda d: d.x.where(d.index != "r9"))):
        with pytest.raises(ls.DataError, match="different rows"):
            ls.anova(small.update(data=table()[:-1]), large.update(data=rows.iloc[: 72 - (len(rows) == 70)]))


def test_fits_that_are_not_nested():
    with pytest.warns(ls.ModelWarning, match="not nested"):
        ls.anova(ls.lm("y ~ x", table()), ls.lm("y ~ z + g", table()))
    assert ls.anova(ls.lm("y ~ x", table()), ls.lm("y ~ poly(x, 3)", table()))["df"].iloc[1] == 2


def test_a_quantile_fit_with_ties_and_a_duplicated_column():
    data = pd.DataFrame({"x": [0, 0, 0, 0, 1, 1, 1, 1], "y": [1, 1, 2, 2, 3, 3, 3, 5]}).assign(copy=lambda d: d.x)
    with pytest.warns(ls.RankWarning, match="copy"):
        fit = ls.l1("y ~ x + copy", data)
    close(fit.objective, 2)
    assert "not unique" in fit.summary()


def test_a_group_variance_of_zero():
    data = table().assign(
        y=lambda d: d.y - d.groupby("firm").y.transform("mean"), x=lambda d: d.x - d.groupby("firm").x.transform("mean")
    )
    fit = ls.lmer("y ~ x + (1|firm)", data)
    same_fit(fit, ls.lm("y ~ x", data))
    assert fit.varcomp["variance"][0] == 0 and "Singular fit" in fit.summary()


def test_a_nets_response_far_outside_the_unit_interval():
    kind = KINDS["nnet"]
    close(kind.fit(table().assign(y=lambda d: 1e7 * d.y - 1e9)).fitted, 1e7 * kind.fit().fitted - 1e9, 1e-7)


# Prediction and output


@every_predictor
def test_predicting_a_few_rows(kind):
    data = table()
    fit = kind.fit(data, kind.formula.replace("~ x + z", "~ poly(x, 2) + scale(z)"))
    for rows in (data[:1], data[data.g == "c"], data.astype({"g": "category"})[data.g == "b"]):
        close(fit.predict(rows.drop(columns=["y", "won", "count"])), fit.fitted.loc[rows.index], 1e-11)
    holes = data[:4].assign(x=[1, None, 2, 3], g=["a", "b", None, "c"]).set_axis([9, 9, 7, 1])
    found = pd.DataFrame(kind.one(fit.predict(holes, kind.interval)))
    assert list(found.index) == [9, 9, 7, 1] and found.isna().to_numpy().tolist() == [
        [gap] * (4 if kind.has_covariance else 1) for gap in (False, True, True, False)
    ]
    assert all(fit.predict(data[:2].assign(**{name: None})).isna().all(axis=None) for name in "gx")
    with pytest.raises(ls.DataError, match="g has the level 'new'"):
        fit.predict(data.assign(g="new"))
    with pytest.raises(ls.ModelError, match="no column 'z'"):
        fit.predict(data.drop(columns="z"))


def test_a_pickled_fit_with_splines_in_a_new_process():
    fit = ls.lm("y ~ bs(x, df=5) + ns(z, 3)*g + cr(w, df=4, constraints='center')", table())
    program = (
        "import pickle, sys; fit, new = pickle.load(sys.stdin.buffer); pickle.dump(fit.predict(new, "
        "'prediction'), sys.stdout.buffer)"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], input=pickle.dumps((fit, table(9, 4))), capture_output=True, check=True
    )
    assert pickle.loads(done.stdout).equals(fit.predict(table(9, 4), "prediction"))


def test_markup_in_names_stays_text():
    from matplotlib import pyplot

    data = (
        table()
        .assign(g=lambda d: d.g.map({"a": "0", "b": "<script>a|b", "c": r"_$\frac$"}))
        .rename(columns={"x": "$x_<i>|$"})
    )
    fit = ls.lm("y ~ `$x_<i>|$` + g", data)
    for report in (fit.summary(), fit.anova(), ls.compare(fit, names=["<script>"])):
        html, markdown, latex = report.to_html(), report.to_markdown(), report.to_latex()
        assert "<script>" not in html + markdown + latex and "<i>" not in html and "x_&lt;i&gt;|" in html
        assert r"\$x\_&lt;i&gt;\|\$" in markdown and r"\$x\_\textless{}i\textgreater{}\textbar{}\$" in latex
    with quietly():
        for figure in (
            fit.plot(),
            fit.plot("coefficients"),
            fit.plot("conditioning"),
            fit.plot("effect"),
            fit.plot("effect", of="g"),
        ):
            figure.canvas.draw()  # as mathtext, \frac without arguments would raise
    pyplot.close("all")
