import io
import sys

import pytest
from support import simulated

import lsmodels as ls
from lsmodels.common import progress
from lsmodels.report import numbers

SUMMARY = """\
Linear model: mpg ~ wt + hp + factor(cyl)
32 observations

Residuals:
    Min      1Q  Median      3Q     Max
-4.2612 -1.0320 -0.3210  0.9281  5.3947

Coefficients:
             Estimate Std. Error t value Pr(>|t|)      Cond Digits
(Intercept)  35.84600    2.04102  17.563 2.67e-16 ***    12     14
wt           -3.18140    0.71960  -4.421 0.000144 ***    49     14
hp           -0.02312    0.01195  -1.934 0.063613 .     109     13
factor(cyl)6 -3.35902    1.40167  -2.396 0.023747 *      86     14
factor(cyl)8 -3.18588    2.17048  -1.468 0.153705       146     13
---
Signif. codes: 0 '***' 0.001 '**' 0.01 '*' 0.05 '.' 0.1
Cond: how many times a relative change in the data is magnified in the estimate; not a measure of collinearity
Digits: how many digits of the estimate can be trusted, given rounding errors and where the solver stopped

Residual standard error: 2.44 on 27 degrees of freedom
R-squared: 0.8572, adjusted: 0.8361
F-statistic: 40.53 on 4 and 27 DF, p-value: 4.869e-11"""


def test_the_layout_of_a_summary():
    assert str(ls.lm("mpg ~ wt + hp + factor(cyl)", ls.dataset("mtcars")).summary()) == SUMMARY


@pytest.mark.parametrize(
    "values, expected",  # as R's format(values, digits = 4)
    [
        ([1.0, 22.5], ["1.0", "22.5"]),
        ([123456.0, 0.5], ["123456.0", "0.5"]),
        ([1e-10, 1.0], ["1e-10", "1e+00"]),
        ([100000.0], ["1e+05"]),
        ([0.0001234, float("nan")], ["0.0001234", "NA"]),
    ],
)
def test_columns_of_numbers(values, expected):
    assert numbers.column(values) == expected


def test_a_console_that_is_not_utf_8(monkeypatch):
    fit = ls.lm("y ~ größe + g", simulated().rename(columns={"x": "größe"}).replace({"b": "東京"}))
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    print(fit, fit.summary(), fit.anova(), ls.compare(fit), fit.test("g東京"), flush=True)
    assert console.buffer.getvalue().count(b"gr\xf6\xdfe") > 5 and b"g\\u6771\\u4eac" in console.buffer.getvalue()


def test_fits_side_by_side():
    cars = ls.dataset("mtcars")
    lines = (
        ls.compare(ls.lm("mpg ~ wt", cars), ls.lm("mpg ~ wt + hp", cars), names=["one", "two"]).to_text().splitlines()
    )
    assert [line.split() for line in lines[3:6]] == [
        ["wt", "-5.344", "***", "-3.878", "***"],
        ["(0.5591)", "(0.6327)"],
        ["hp", "-0.03177", "**"],
    ]
    assert ["R-squared", "0.7528", "0.8268"] in [line.split() for line in lines]


def test_a_progress_bar_needs_a_terminal(monkeypatch):
    items = range(3)
    assert progress(items, "refits") is items
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert list(bar := progress(items, "refits")) == [0, 1, 2] and bar.desc == "refits"


def test_few_digits_are_noted_but_a_zero_is_not():
    frame = simulated()
    assert "Rounding in the data may move" in ls.lm("y ~ x + I(x + 1e-12*z)", frame).summary()
    assert "Note" not in ls.lm("y ~ x", {"x": [-1, 0, 1, -1, 0, 1], "y": [1, 2, 1, 3, 5, 3]}).summary()


def test_data_sets_are_credited_and_fresh():
    cars = ls.dataset("mtcars")
    cars["mpg"] = 0
    assert ls.dataset("mtcars").mpg["Mazda RX4"] == 21 and "Henderson" in cars.attrs["source"]
    with pytest.raises(ls.ModelError, match="'iris'"):
        ls.dataset("unknown")


@pytest.fixture
def awkward_anova():
    return ls.lm("mpg ~ .", ls.dataset("mtcars")[["mpg", "wt"]].rename(columns={"wt": "ü_%|<b>"})).anova()


@pytest.mark.parametrize("method", ["to_html", "to_markdown", "to_latex"])
def test_a_table_written_to_a_file_is_the_table_returned(awkward_anova, method, tmp_path):
    render, path = getattr(awkward_anova, method), tmp_path / "table"
    assert render(file := io.StringIO()) is None and render(buf=path) is None
    assert file.getvalue() == path.read_text("utf-8") == render() + "\n"


@pytest.mark.parametrize(
    ("method", "needs", "options", "escaped"),
    [
        ("to_html", "html", {"float_format": "%.2f"}, "&lt;b&gt;"),
        ("to_markdown", "tabulate", {"floatfmt": ".2f"}, r"ü\_%\|&lt;b&gt;"),
        ("to_latex", "jinja2", {"float_format": "%.2f", "columns": ["sum_sq", "p_value"]}, r"ü\_\%"),
    ],
)
def test_names_are_escaped_under_pandas_options(awkward_anova, method, needs, options, escaped):
    pytest.importorskip(needs)
    text = getattr(awkward_anova, method)(**options)
    assert escaped in text and "847.73" in text  # R's sum of squares for wt
