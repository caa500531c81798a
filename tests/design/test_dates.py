"""Dates, their zones, dates left as text, and columns whose type changes between a fit and its predictions."""

import datetime
import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kinds import every_kind, table
from support import close, design_matrix, quietly

import lsmodels as ls

Y = [5.1, 4.4, 6, 8.2, 7.1, 7.7, 3, 4.1, 2.6, 6.5, 5.2, 6.1]
TOKYO = pd.DataFrame({"y": Y, "t": pd.date_range("2024-03-01", periods=12, tz="Asia/Tokyo")})
NAIVE = TOKYO.assign(t=TOKYO.t.dt.tz_localize(None))
STEP = "y ~ I(t >= '2024-03-07')"
BEFORE, AFTER = np.mean(Y[:6]), np.mean(Y[6:])

COMPARISONS = {"==": "eq", "!=": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"}
FORMS = {
    "pandas": lambda data: data,
    "polars": pl.from_pandas,
    "arrow": pa.Table.from_pandas,
    "objects": lambda data: data.astype({"t": object}),
    "dict": lambda data: {"y": Y, "t": [t.to_pydatetime() for t in data.t]},
    "polars columns": lambda data: pl.from_pandas(data).to_dict(),
    "arrow columns": lambda data: {name: pa.array(values) for name, values in data.items()},
    "index": lambda data: data.set_index("t"),
    "chunks": lambda data: lambda: iter([data[:5], data[5:].assign(t=data.t[5:].dt.tz_convert("UTC"))]),
    "dateutil": lambda data: data.assign(t=data.t.dt.tz_convert("dateutil/Asia/Tokyo")),
    "offset": lambda data: data.assign(t=data.t.dt.tz_convert(datetime.timezone(datetime.timedelta(hours=9)))),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_quoted_date_is_in_the_zone_of_the_fits_column(form, tmp_path):
    fit = ls.lm(STEP, FORMS[form](TOKYO))
    close(fit.coef, [BEFORE, AFTER - BEFORE])
    fit.save(tmp_path / "fit")
    elsewhere = TOKYO.assign(t=TOKYO.t.dt.tz_convert("America/Lima"))
    for predicting in (fit, ls.load(tmp_path / "fit")):
        close(predicting.predict(elsewhere), [BEFORE] * 6 + [AFTER] * 6)


@given(
    st.sampled_from(["UTC", "Asia/Kolkata", "America/New_York", "Pacific/Auckland", None]),
    st.sampled_from(list(COMPARISONS)),
    st.integers(0, 29),
    st.sampled_from(["s", "ms", "us", "ns"]),
)
def test_comparisons_with_dates_agree_with_pandas(zone, symbol, at, unit):
    data = pd.DataFrame({"y": 1.0, "t": pd.date_range("2024-03-09", periods=30, freq="127min", tz=zone, unit=unit)})
    date = f"{data.t[at]:%Y-%m-%d %H:%M}"
    found = design_matrix(f"y ~ 0 + as.numeric(t {symbol} '{date}')", data)[1][:, 0]
    close(found, getattr(data.t, COMPARISONS[symbol])(date), 0)


@pytest.mark.parametrize(
    "condition, rows",
    [
        ("'2024-03-07' <= t", 6),
        ("t %in% c('2024-03-02', '2024-03-03', '2024-03-09')", 3),
        ("t + 1 >= '2024-03-07'", 7),
        ("t >= '2024-03-07T00:00Z'", 5),
        ("t >= '2024' & t < '2025'", 12),
        ("t >= '20240307'", 6),
        ("t >= start", 6),
    ],
)
def test_other_ways_to_quote_a_date(condition, rows):
    assert ls.lm("y ~ 1", TOKYO, subset=condition, env={"start": "2024-03-07"}).nobs == rows


def test_dates_with_and_without_a_zone():
    for old, new in ((TOKYO, NAIVE), (NAIVE, TOKYO)):
        fit = ls.lm("y ~ t", old)
        with pytest.warns(ls.ModelWarning, match="no time zone"):
            close(fit.predict(new), fit.fitted)
        with pytest.warns(ls.ModelWarning, match="no time zone"):
            close(ls.lm("y ~ t", old[:6]).add_rows(new[6:]).coef, fit.coef)
    with pytest.warns(ls.ModelWarning, match="mixes dates"):
        ls.lm("y ~ I(t - start)", TOKYO.assign(start=pd.Timestamp("2024-01-01")))


def test_dates_as_levels_are_the_same_in_any_zone():
    fit = ls.lm("y ~ factor(t)", TOKYO.assign(t=TOKYO.t.iloc[np.arange(12) // 4].array))
    close(fit.predict({"t": TOKYO.t[:3].dt.tz_convert("UTC")}), np.reshape(Y, (3, 4)).mean(axis=1))


def test_periods_have_the_same_names_with_a_missing_one():
    data = pd.DataFrame({"y": Y, "m": pd.PeriodIndex([None, *["2024-01"] * 5, *["2024-02"] * 6], freq="M")})
    close(ls.lm("y ~ factor(m)", data).predict(data[5:7]), [np.mean(Y[1:6]), AFTER])


@pytest.mark.parametrize(
    "layout",
    ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y-%m-%dT%H:%M:%SZ", "%d %b %Y", "%B %d, %Y", "%d-%b-%y"],
)
def test_dates_left_as_text(layout):
    data = NAIVE.assign(t=list(NAIVE.t[:4].dt.strftime(layout)) * 3)
    with pytest.warns(ls.ModelWarning, match=r"t holds dates as text.*pd.to_datetime.*factor\(t\)"):
        ls.lm("y ~ t", data)
    for formula in ("y ~ poly(t, 2)", "t ~ y"):
        with pytest.raises(ls.DataError, match="pd.to_datetime"):
            ls.lm(formula, data)
    assert ls.lm("y ~ factor(t)", data).rank == 4


@pytest.mark.parametrize(
    "levels", [["Jan", "Feb"], ["May", "June"], ["10-19", "20-29"], ["1:1", "1:2"], ["v1.2.10", "v2"]]
)
def test_text_that_only_resembles_dates(levels):
    assert not ls.lm("y ~ g", {"y": Y, "g": levels * 6}).notes


def test_comparing_dates_that_are_text():
    close(ls.lm(STEP, NAIVE.assign(t=NAIVE.t.dt.strftime("%Y-%m-%d"))).coef, [BEFORE, AFTER - BEFORE])
    with pytest.warns(ls.ModelWarning, match="letter by letter"):
        ls.lm("y ~ I(t >= '07/03/2024')", NAIVE.assign(t=NAIVE.t.dt.strftime("%d/%m/%Y")))
    with pytest.warns(ls.ModelWarning, match="numbers, not dates"):
        ls.lm("y ~ 1", NAIVE.assign(t=20240301 + np.arange(12)), subset="t >= '2024-03-07'")


@every_kind
def test_dates_where_the_fit_had_numbers(kind, tmp_path):
    fit = kind.fit()
    fit.save(tmp_path / "fit")
    for predicting in (fit, ls.load(tmp_path / "fit")):
        with pytest.raises(ls.DataError, match="z held numbers in the fit, but here it holds dates"):
            predicting.predict(table().assign(z=pd.Timestamp("2024-01-05")))


def test_other_changes_of_type_in_new_data():
    dated, numbered = ls.lm("y ~ poly(t, 2)", NAIVE), ls.lm("y ~ t", NAIVE.assign(t=np.arange(12)))
    week = pd.to_timedelta([7], "D")
    with pytest.warns(ls.ModelWarning, match="days since 1970"):
        close(dated.predict({"t": [19783]}), dated.fitted[:1])
    with pytest.warns(ls.ModelWarning, match="taken to be days"):
        close(numbered.predict({"t": week}), numbered.fitted[7:8])
    with pytest.raises(ls.DataError, match="holds durations"):
        dated.predict({"t": week})
    close(dated.predict({"t": ["2024-03-02", None]}), [dated.fitted[1], np.nan])
    with pytest.raises(ls.DataError, match="'02/03/2024'.*to_datetime"):
        dated.predict({"t": ["02/03/2024"]})
    assert dated.predict({"t": [np.nan]}).isna().all() and numbered.predict({"t": [pd.NaT]}).isna().all()
    with pytest.raises(ls.DataError, match="dates in some parts of the data, and numbers"):
        numbered.add_rows(NAIVE)


def test_a_change_of_type_inside_a_comparison():
    data = {"y": Y, "k": [1, 2] * 6, "code": ["01", "2A", "2A"] * 4}
    with pytest.raises(ls.DataError, match="k was numeric in the fit"):
        ls.lm("y ~ I(k == 2)", data).predict({"k": ["2.0"]})
    with pytest.raises(ls.DataError, match="text '01' in some rows and the value 1"):
        ls.lm("y ~ I(code == '01')", data).predict(pd.read_csv(io.StringIO("code\n01\n")))
    fit = ls.lm("y ~ factor(k)", data)
    close(fit.predict({"k": ["1", "2"]}), fit.fitted[:2])


def test_a_column_that_mixes_a_value_with_its_text():
    with pytest.raises(ls.DataError, match="'True' in some rows.*dtype=str"):
        ls.lm("y ~ g", {"y": Y, "g": [False, True, "True", "unknown"] * 3})


def test_dates_in_a_matrix_count_in_days():
    expected = np.polyfit(19783 + np.arange(12), Y, 1)[::-1]
    for unit in ("s", "ns"):
        a = pd.DataFrame({"one": 1.0, "t": NAIVE.t.dt.as_unit(unit)})
        with quietly():
            close(ls.lstsq(a, Y).coef, expected)
            close(ls.lstsq(pl.from_pandas(a), Y).coef, expected)
