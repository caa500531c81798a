"""`ls.compare`. The numbers are R's, from summary() and confint.default() of the same models."""

import pickle
import re
from dataclasses import fields
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kinds import KINDS, table
from support import quietly

import lsmodels as ls
from lsmodels.fit.contract.own_rows import HasOwnRows
from lsmodels.report import numbers

CARS = ls.dataset("mtcars")
SMALL, LARGE = ls.lm("mpg ~ wt", CARS), ls.lm("mpg ~ wt*hp + factor(cyl)", CARS)
LOGIT = ls.logit("am ~ wt", CARS)


def labels(*fits, **options):
    return list(ls.compare(*fits, statistic=None, gof=False, **options).to_frame().index)


def row(label, *fits, **options):
    return ls.compare(*fits, **options).to_frame().loc[label].tolist()


def test_a_list_or_a_dict_of_fits():
    assert ls.compare([SMALL, LARGE]) == ls.compare(fit for fit in (SMALL, LARGE)) == ls.compare(SMALL, LARGE)
    named = ls.compare({"a": SMALL, "b": LARGE})
    assert named == ls.compare(SMALL, LARGE, names=["a", "b"]) == pickle.loads(pickle.dumps(named))
    assert list(named.to_frame().columns) == ["a", "b"] and isinstance(named, ls.Report)


@pytest.mark.parametrize(
    "options, expected",
    [
        ({"keep": ["hp", "wt"]}, ["hp", "wt"]),
        ({"keep": "factor(cyl)"}, ["factor(cyl)6", "factor(cyl)8"]),
        ({"keep": "(cyl)8"}, ["factor(cyl)8"]),
        ({"keep": "^wt"}, ["wt", "wt:hp"]),
        ({"keep": re.compile("hp")}, ["hp", "wt:hp"]),
        ({"drop": ["Intercept", "cyl"], "order": ":"}, ["wt:hp", "wt", "hp"]),
        ({"keep": "wt", "order": "hp"}, ["wt"]),
        ({"keep": "^wt", "rename": {"wt": "Weight", "unused": ""}}, ["Weight", "Weight × hp"]),
        ({"keep": "cyl", "rename": {"factor(cyl)": "Cylinders", "factor(cyl)8": "V8"}}, ["Cylinders: 6", "V8"]),
        ({"keep": "wt:hp", "rename": str.upper}, ["WT:HP"]),
    ],
)
def test_the_choice_of_rows(options, expected):
    assert labels(SMALL, LARGE, **options) == expected


def test_labels_follow_the_levels_of_an_interaction():
    fit = ls.lm("breaks ~ 0 + tension:wool", ls.dataset("warpbreaks"))
    renamed = labels(fit, rename={"tension": "T", "wool": "W"})
    assert [re.sub("T: (.) × W: (.)", r"tension\1:wool\2", label) for label in renamed] == list(fit.coef.index)


def test_one_label_joins_the_rows_of_different_fits():
    line = ls.nls("mpg ~ a + b*wt", CARS)
    assert row("Slope", SMALL, line, rename={"wt": "Slope", "b": "Slope"}) == ["-5.344 ***"] * 2


def test_two_coefficients_of_one_name_both_show():
    with quietly():
        fit = ls.lm("y ~ g + gb", table().assign(gb=table().x))
    assert ls.compare(fit).to_frame(numeric=True).estimate.tolist() == fit.coef.tolist()


def test_a_long_factor_is_one_row_in_every_fit():
    data = table(300).assign(site=[f"s{k % 30}" for k in range(300)])
    many, few = ls.lm("y ~ x + site", data), ls.lm("y ~ x + site", data[data.site < "s13"])
    assert labels(many, few) == ["(Intercept)", "x", "site"] and labels(many, keep="sites7") == ["sites7"]
    assert labels(many, drop="site") == ["(Intercept)", "x"] and len(labels(many, full=True)) == 31
    shown = ls.compare(many, few, keep="site").to_frame(numeric=True)
    assert shown.p_value.tolist() == pytest.approx([fit.drop1().p_value["site"] for fit in (many, few)])


@pytest.mark.parametrize(
    "options, expected",
    [
        ({}, ["-5.344 ***", "(0.5591)"]),
        ({"decimals": 0, "stars": False}, ["-5", "(1)"]),
        ({"digits": 2, "stars": [0.05, 1e-12, 0.01]}, ["-5.3 **", "(0.56)"]),
        ({"decimals": 2, "stars": {"+": 0.1, "!": 1e-9}, "statistic": "conf.int"}, ["-5.34 !", "[-6.49, -4.20]"]),
        ({"statistic": ["statistic", "p_value"]}, ["-5.344 ***", "(-9.559)", "(<0.001)"]),
        ({"statistic": "conf_int", "level": 0.9}, ["-5.344 ***", "[-6.293, -4.396]"]),
    ],
)
def test_the_style_of_numbers(options, expected):
    assert ls.compare(SMALL, keep="wt", gof=False, **options).to_frame()["(1)"].tolist() == expected


def test_odds_ratios():
    both = ls.compare(LOGIT, SMALL, keep="wt", exponentiate=[True, False])
    ratio, slope = both.to_frame(numeric=True).itertuples()
    assert np.log([ratio.estimate, ratio.lower, ratio.upper]) == pytest.approx([-4.024, -6.8393, -1.2086], abs=1e-3)
    assert ratio.std_error == pytest.approx(np.exp(-4.02397) * 1.4364, rel=1e-3)
    assert slope.estimate == pytest.approx(-5.344472)
    assert both.to_frame().loc["Estimates"].tolist() == ["odds ratios", "coefficients"]
    assert "Estimates: odds ratios" in ls.compare(LOGIT, exponentiate=True)


def test_each_column_says_what_distinguishes_it(tmp_path):
    assert row("Link", LOGIT, LOGIT.update(link="probit"), SMALL) == ["logit", "probit", ""]
    assert row("Family", SMALL, ls.glm("mpg ~ wt", CARS)) == ["", "gaussian"]
    assert row("Tau", ls.l1("mpg ~ wt", CARS), ls.rq("mpg ~ wt", CARS, 0.7)) == ["0.5", "0.7"]
    assert row("Response", SMALL, LOGIT, rename={"am": "Manual"}) == ["mpg", "Manual"]
    assert row("Weights", SMALL, SMALL.update(weights="1/hp"), SMALL.update(weights=CARS.hp)) == ["", "1/hp", "given"]
    assert row("Subset", SMALL, SMALL.update(subset="am == 1")) == ["", "am == 1"]
    assert row("Method", SMALL, SMALL.update(method="qr")) == ["auto", "qr"]
    robust = [ls.rlm(SMALL.formula, ls.dataset("mtcars"), method) for method in ("M", "MM")]
    assert row("Method", SMALL, *robust) == ["", "M", "MM"]
    assert "Method" not in ls.compare(LARGE, SMALL.update(method="qr"))
    ridge = ls.ridge("mpg ~ wt + hp", CARS)
    assert float(row("Penalty", ridge, SMALL)[0]) == pytest.approx(ridge.penalty, rel=1e-3)
    robust = SMALL.with_vcov("HC3")
    robust.save(tmp_path / "fit")
    assert row("Standard errors", SMALL, ls.load(tmp_path / "fit")) == ["classical", "heteroskedasticity-robust (HC3)"]
    assert "Standard errors: heteroskedasticity-robust (HC3)." in ls.compare(robust, robust)


def test_every_kind_in_one_table():
    fits = {name: kind.fit() for name, kind in KINDS.items()}
    whole = ls.compare(fits)
    for name, shown in whole.to_frame(numeric=True).groupby("model"):
        shown, fit = shown.set_index("term"), fits[name]
        assert shown.estimate.to_dict() == fit.coef.to_dict()
        if KINDS[name].has_covariance:
            assert shown.std_error.to_dict() == fit.se.to_dict()
            assert shown.p_value.notna().all() == KINDS[name].tests_coefficients
        else:
            assert shown[["std_error", "p_value"]].isna().all(axis=None)
    assert len(whole.to_frame().loc["Response":"Observations"].T.drop_duplicates()) == len(fits)
    assert whole.to_frame().loc["REML", "lmer"] == "Yes" and "(ridge) Note: Ridge estimates are biased" in whole


def test_a_kind_adds_rows_of_its_own():
    class Absorbing(type(SMALL._result), HasOwnRows):
        def own_rows(self):
            return {"Absorbed: firm": "Yes"}

    fit = ls.Fit(Absorbing(**{field.name: getattr(SMALL._result, field.name) for field in fields(SMALL._result)}))
    assert row("Absorbed: firm", SMALL, fit) == ["", "Yes"] and row("Absorbed: firm", fit) == ["Yes"]


def test_the_users_rows_and_texts():
    added = {"a": [False, True], "b": {"(2)": 1.5}, "c": "all", "d": [2020, None]}
    shown = ls.compare(SMALL, LARGE, keep=[], add_rows=added, gof=["df_residual", "aic"], decimals=1).to_frame()
    assert shown.T.to_dict("list") == {
        **{"a": ["No", "Yes"], "b": ["", "1.5"], "c": ["all", "all"], "d": ["2020", ""]},
        **{"Residual df": ["30", "26"], "AIC": ["166.03", "148.71"]},
    }
    frame = pd.DataFrame({"b": [2], "a": [1]}, index=["n"])
    assert row("n", {"a": SMALL, "b": LARGE}, add_rows=frame) == ["1", "2"]
    text = ls.compare(SMALL, title="Mileage", notes="From 1974.", formulas=False).to_text()
    assert text.startswith("Mileage") and text.endswith("From 1974.") and "~" not in text


@pytest.mark.parametrize(
    "options, problem",
    [
        ({"keep": "wtt"}, "did you mean 'wt'"),
        ({"drop": "log(wt"}, "matches no coefficient"),
        ({"order": 1}, "takes names"),
        ({"rename": ["a"]}, "function or a dict"),
        ({"rename": {"wt": "hp"}}, "the same label"),
        ({"stars": [5]}, "between 0 and 1"),
        ({"stars": "***"}, "stars must be"),
        ({"statistic": "sd"}, "'conf_int'"),
        ({"decimals": -1}, "whole number"),
        ({"level": 95}, "between 0 and 1"),
        ({"exponentiate": [True]}, "each fit, 2 in all"),
        ({"gof": ["rsq"]}, "'r_squared'"),
        ({"add_rows": {"a": [1]}}, "one value for each"),
        ({"add_rows": {"a": {"c": 1}}}, "not 'c'"),
        ({"names": "ab"}, "one name for each"),
    ],
)
def test_bad_options(options, problem):
    with pytest.raises(ls.ModelError, match=re.escape(problem)):
        ls.compare(SMALL, LARGE, **options)


@given(st.lists(st.floats(-1e12, 1e12).filter(lambda x: abs(x) > 1e-12), min_size=2, max_size=4), st.integers(2, 6))
def test_points_line_up(values, digits):
    added = {f"row{k}": value for k, value in enumerate(values)}
    shown = ls.compare(SMALL, add_rows=added, digits=digits, gof=False)
    lines = shown.to_text().split("\n---\n")[0].splitlines()
    assert len({line.index(".") for line in lines if "." in line}) == 1
    for value in values:
        assert float(numbers.for_print(value, digits)) == pytest.approx(value, rel=5.001 * 10.0**-digits)


def test_points_line_up_in_html_and_latex():
    shown = ls.compare(LARGE, keep=["Intercept", "wt:hp", "hp"], gof="aic")
    page = ElementTree.fromstring(shown.to_html().replace("<br>", "<br/>"))
    cells = page.findall("table/tbody/tr/td[2]")
    assert ["".join(cell.itertext()) for cell in cells][4:] == ["−0.1033**", "(0.03191)", "148.71"]
    widths = [[int(re.search(r"(\d+)ch", box.get("style"))[1]) for box in cell] for cell in cells]
    assert {left + cell[1].text.index(".") for (left, _), cell in zip(widths, cells, strict=True)} == {3}
    assert len(set(map(sum, widths))) == 1
    rows = [line.split("&")[1] for line in shown.to_latex().splitlines() if "phantom" in line]
    taking_room = [re.sub(r"\\[lr]lap\{(\$\^\{\**\}\$|[^}]*)\}|[^0-9.]", "", cell) for cell in rows]
    assert len(rows) == 7 and len({(len(text), text.index(".")) for text in taking_room}) == 1


def test_every_text_is_escaped():
    bad = "<b>|$_%"
    shown = ls.compare(
        {bad: SMALL}, rename={"wt": bad}, stars={bad: 0.05}, add_rows={bad: bad}, title=bad, notes=[bad, "β ≥ 0"]
    )
    assert "<b>" not in shown.to_html() + shown.to_markdown() + shown.to_latex() and shown.to_latex().isascii()
    assert not re.search(r"(?<!\\)[_%]", shown.to_latex())
    rows = [line for line in shown.to_markdown().splitlines() if line.startswith("|")]
    assert {line.replace("\\|", "").count("|") for line in rows} == {3}


def test_what_rounds_to_zero_has_no_sign():
    assert "-0.0" not in ls.compare(ls.lm("mpg ~ hp", ls.dataset("mtcars")).update(". ~ . + wt"), decimals=1)
