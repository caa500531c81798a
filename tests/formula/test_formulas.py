"""The formula layer by itself: patsy's spellings, properties of the parser, and fuzzing."""

import subprocess
import sys

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kinds import table
from support import at_least, close, design_matrix, quietly

import lsmodels as ls
from lsmodels.formula.derivatives.rules import DERIVATIVES, MACROS, OPERATIONS
from lsmodels.formula.functions.catalogue import FUNCTIONS, TRANSFORMS
from lsmodels.formula.parser import parse_expression
from lsmodels.formula.terms import expand

DATA = table(24).assign(l=lambda d: d.z > 0, x=lambda d: d.x.where(d.index != "r2"))


@pytest.mark.parametrize(
    "term",
    [
        "C(g)",
        "C(g, Treatment(reference='b'))",
        "C(g, Treatment(2))",
        "C(g, Sum)",
        "C(g, Helmert())",
        "C(g, Poly)",
        "C(g, Diff)",
        "C(g, levels=['c', 'a', 'b'])",
        "np.log(x) + np.power(x, 2) + np.arctan(z)",
        "center(x) + standardize(z)",
        "(x + z + Q('w'))**2",
        "I(np.where((x > 2) & (z < 0), x**2, 0))",
        "bs(x, df=6, degree=2, include_intercept=True)",
        "bs(x, knots=[2, 3], lower_bound=0, upper_bound=6)",
        "cr(x, df=4) + cc(z, df=3, constraints='center')",
    ],
)
def test_patsys_spellings(term):
    close(design_matrix(f"y ~ {term}", table())[1], patsy.dmatrix(term, table()), 1e-9, 1e-12)


def test_contrasts_argument():
    matrix = np.array([[1.0, 0], [-1, 1], [0, -1]])
    names, x = design_matrix("y ~ factor(g)", table(), contrasts={"g": matrix})
    assert names[1:] == ["factor(g)1", "factor(g)2"]
    close(x[:, 1:], matrix[table().g.map("abc".index)])
    close(
        design_matrix("y ~ g + firm", table(), contrasts="sum")[1], patsy.dmatrix("C(g, Sum) + C(firm, Sum)", table())
    )
    for contrasts in ({"x": "sum"}, {"gg": "sum"}, {"g": "unknown"}, {"g": np.eye(2)}):
        with pytest.raises(ls.ModelError, match="contrast"):
            ls.lm("y ~ x + g", table(), contrasts=contrasts)


def test_a_long_name_that_is_no_identifier_works_as_an_argument():
    data = table().rename(columns={"w": "my weights"})
    close(ls.lm("y ~ x", data, weights="my weights").coef, ls.lm("y ~ x", table(), weights="w").coef)


@pytest.mark.parametrize("subset", ["~(x > 2) & g in ['a', 'b']", "!(x > 2) & g %in% c('a', 'b')  # as in R"])
def test_conditions_in_either_spelling(subset):
    data = table()
    assert ls.lm("y ~ z", data, subset=subset).fitted.index.equals(data.query("x <= 2 and g != 'c'").index)


@pytest.mark.parametrize("term", ["I(~x)", "I(x - max(x, 0))"])
def test_what_would_mean_something_else_is_refused(term):
    with pytest.raises(ls.FormulaError):
        ls.lm(f"y ~ {term}", table())


def test_named_index_levels_count_as_columns():
    expected = ls.lm("y ~ splines::ns(x, 2) + C(g, contr.treatment(3, base=2))", table()).with_vcov(
        "cluster", by="firm"
    )
    found = ls.lm("y ~ ns(x, 2) + relevel(g, 'b')", table().set_index(["firm", "g"])).with_vcov("cluster", by="firm")
    close(found.se, expected.se)
    close(found.predict(table().iloc[3]), expected.fitted[3:4])


def test_splines_extrapolate_as_in_r():
    grid = {"x": np.array([6.0, 7, 8, 9, 10])}
    close(np.diff(ls.lm("y ~ ns(x, 3)", table()).predict(grid), 2), 0, 0, 1e-11)
    with pytest.warns(ls.ModelWarning, match="beyond the boundary knots"):
        close(np.diff(ls.lm("y ~ bs(x, 5)", table()).predict(grid), 4), 0, 0, 1e-9)


ATOMS = st.sampled_from(
    [
        "x",
        "z",
        "g",
        "l",
        "y",
        "w",
        "firm",
        "0",
        "1",
        "2",
        "-1",
        "0.5",
        "1e308",
        "1e6",
        "'a'",
        "TRUE",
        "NA",
        "NULL",
        "Inf",
        ".",
        "pi",
        "sum",
    ]
)
OPERATORS = st.sampled_from(["+", "-", "*", "/", ":", "^", "%in%", "%%", "==", "<", "&", "|", "||"])
KEYS = st.sampled_from(
    [""] * 6 + [f"{key}=" for key in ("df", "degree", "knots", "levels", "labels", "ref", "x", "raw", "base", "center")]
)
CALLS = st.sampled_from(
    [*FUNCTIONS, *list(TRANSFORMS) * 3, "bs", "ns", "cr", "cc", *MACROS, *["cbind", "Q", "I", "c", "factor", "C"] * 4]
)


def larger(inner):
    arguments = st.lists(st.builds("{}{}".format, KEYS, inner), max_size=3).map(", ".join)
    return st.one_of(
        st.builds("{} {} {}".format, inner, OPERATORS, inner),
        st.builds("{}({}, {})".format, CALLS, inner, arguments),
        st.builds(
            str.format, st.sampled_from(["({})", "-{}", "!{}", "I({})", "a[{}]", "{}[, 1]", "C({}, , 1)"]), inner
        ),
    )


EXPRESSIONS = st.recursive(ATOMS, larger, max_leaves=7)


def fit_or_model_error(function, formula, *args, **options):
    try:
        with quietly():
            fit = function(formula, DATA, *args, **options)
            assert fit.summary().to_text() and len(fit.predict(DATA[5:9])) == 4
    except ls.ModelError as problem:
        assert str(problem)


@at_least(700)
@given(EXPRESSIONS, st.sampled_from(["y ~ {}", "y ~ x + I({})", "y ~ g:({})", "{} ~ x"]))
def test_fuzzed_formulas(expression, pattern):
    fit_or_model_error(ls.lm, pattern.format(expression))


@at_least(150)
@given(EXPRESSIONS, st.sampled_from(["weights", "offset", "subset", "nls", "lmer", "group"]))
def test_fuzzed_expressions_elsewhere(expression, place):
    if place == "nls":
        fit_or_model_error(ls.nls, f"y ~ a*({expression.replace('w', 'a', 1)})", {"a": 1}, max_iter=5)
    elif place in ("lmer", "group"):
        fit_or_model_error(ls.lmer, f"y ~ x + ({expression} | g)" if place == "lmer" else f"y ~ x + (1 | {expression})")
    else:
        fit_or_model_error(ls.lm, "y ~ x", **{place: expression})


@at_least(300)
@given(st.text(max_size=12) | st.text("xyzg01.~+-*/:^()[]`'\"\\,=|% \n", max_size=12))
def test_fuzzed_text(text):
    fit_or_model_error(ls.lm, "y ~ " + text)
    fit_or_model_error(ls.lm, text)


@given(EXPRESSIONS)
def test_a_label_parses_to_itself(expression):
    try:
        label = parse_expression(expression).label
    except ls.FormulaError:
        return
    assert parse_expression(label).label == label


def test_import_stays_light():
    heavy = ["scipy.stats", "scipy.optimize", "matplotlib", "dask", "statsmodels", "tqdm"]
    program = (
        "import sys, lsmodels as ls; str(ls.lm('mpg ~ wt', ls.dataset('mtcars')).summary()); "
        f"print([m for m in {heavy} if m in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout == "[]\n"


def test_a_contrast_matrix_is_used_as_given():
    """The coefficients are R's, for contrasts = list(g = cbind(q = c(1, 0, 0)))."""
    data = {"y": [1, 3, 2, 6, 5, 9, 4, 7, 12], "x": range(1, 10), "g": list("aaabbbccc")}
    for matrix in (pd.DataFrame({"q": [1, 0, 0]}), pd.DataFrame({"q": [0, 1, 0]}, list("cab"))):
        fit = ls.lm("y ~ x + g", data, contrasts={"g": matrix})
        matrix.iloc[:] = 7
        assert list(fit.coef.index) == ["(Intercept)", "x", "gq"] and fit.df_residual == 6
        close(fit.update().coef, [1.666667, 0.846154, -1.358974], 0, 1e-6)
    few = ls.lmer("y ~ g*I(z > 0) + (1 | firm)", table(), contrasts={"g": [-1, 0, 1]})
    assert list(few.anova(type=3)["df"]) == [1, 1, 1]


def test_a_spline_beyond_its_boundary(tmp_path):
    """The prediction is R's, which warns too."""
    data = {"y": [5.1, 4.4, 6, 8.2, 7.1, 7.7, 3, 4.1, 2.6, 6.5, 5.2, 6.1], "x": range(1, 13)}
    fit = ls.lm("y ~ bs(x, df = 4)", data)
    fit.save(tmp_path / "fit")
    assert fit.predict({"x": [1, 12, None]}).count() == 2
    for predicting in (fit, ls.load(tmp_path / "fit")):
        with pytest.warns(ls.ModelWarning, match="beyond the boundary knots, 1 and 12"):
            close(predicting.predict({"x": [20]}), [66.33382531])
    with pytest.warns(ls.ModelWarning, match="beyond the boundary"):
        assert "beyond the boundary" in fit.add_rows({"x": [20], "y": [5]}).summary()


@pytest.mark.parametrize(
    "name, advice",
    [
        ("lag", r"shift\(\)"),
        ("diff", r"\.diff\(\)"),
        ("logit", "qlogis"),
        ("cot", "; pass a function of your own"),
        ("lgo", "'log'"),
    ],
)
def test_an_unknown_function_is_not_taken_for_another(name, advice):
    with pytest.raises(ls.FormulaError, match=advice):
        ls.lm(f"y ~ {name}(x)", table())


@pytest.mark.parametrize(
    "term",
    [
        "poly(x, {n}, raw = TRUE)",
        "ns(x, df = {n})",
        "bs(x, df = {n})",
        "cr(x, df = {n})",
        "cc(x, df = {n}, constraints = 'center')",
        "bs(x, knots = seq(0.1, 0.9, length.out = {n} - 3))",
        "ns(x, knots = seq(0.1, 0.9, length.out = {n} - 1))",
    ],
)
def test_the_most_columns_of_a_basis(term):
    data = {"y": np.zeros(600), "x": np.linspace(0, 1, 600)}
    assert len(design_matrix("y ~ 0 + " + term.format(n=500), data)[0]) == 500
    with pytest.raises(ls.FormulaError, match="500"):
        design_matrix("y ~ 0 + " + term.format(n=501), data)


def test_a_polynomial_in_several_columns_is_limited_by_its_width():
    data = pd.DataFrame(np.random.default_rng(0).uniform(size=(50, 20))).add_prefix("v")
    columns = ", ".join(data.columns)
    assert len(design_matrix(f"v0 ~ 0 + poly({columns}, degree = 2)", data)[0]) == 20 + 20 * 21 // 2
    with pytest.raises(ls.FormulaError, match="527 columns, and the limit is 500"):
        ls.lm("v0 ~ poly(v1, v2, degree = 31)", data)


def test_polynomials_of_a_high_degree_are_orthogonal_or_say_that_they_are_not():
    x = np.linspace(0, 1, 2000)
    basis = design_matrix("x ~ 0 + poly(x, 101)", {"x": x})[1]
    close(basis.T @ basis, np.eye(101), 0, 1e-10)
    with pytest.warns(ls.ModelWarning) as caught:
        ls.lm("y ~ poly(x, 12)", table().assign(x=lambda d: d.x.where(d.index != "r0", 1000)))
    assert any("rounding has spoilt" in str(warning.message) for warning in caught)


def test_the_most_terms():
    def count(formula, columns):
        return len(expand(formula, tuple(f"v{at}" for at in range(columns))).terms)

    assert (count("y ~ .", 20_000), count("y ~ .^14", 14)) == (20_000, 2**14 - 1)
    for formula, columns in (("y ~ .", 20_001), ("y ~ .^2", 200)):
        with pytest.raises(ls.FormulaError, match="the limit is 20,000"):
            count(formula, columns)


@pytest.mark.parametrize(
    "bounds", ["lower_bound = c(0, 1)", "lower_bound = 0, upper_bound = x", "Boundary.knots = 1:3"]
)
def test_the_boundary_of_a_spline_is_two_numbers(bounds):
    with pytest.raises(ls.FormulaError, match="the boundary knots must be two numbers"):
        ls.lm(f"y ~ bs(x, df = 5, {bounds})", table())


def test_every_operation_has_a_derivative():
    assert OPERATIONS.keys() == DERIVATIVES.keys()
