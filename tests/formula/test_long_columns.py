"""Transforms of columns that are long enough to go by piece, against SciPy, patsy and NumPy on the whole column."""

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import BSpline, CubicSpline
from threadpoolctl import threadpool_limits

import lsmodels as ls
from lsmodels.design.data.table import Table
from lsmodels.formula.evaluate import Evaluator
from lsmodels.formula.functions.piecewise import b_splines, cardinal_splines
from lsmodels.formula.functions.ranks import median, quantiles
from lsmodels.formula.learning import TransformState
from lsmodels.formula.parser import parse_expression
from lsmodels.formula.pieces import PIECE_ROWS
from lsmodels.formula.row_wise import STRETCH_ROWS
from lsmodels.formula.values import Logical

NORMAL = np.random.default_rng(0).normal(size=2 * STRETCH_ROWS + 77)
X = NORMAL[: PIECE_ROWS + 5001]
AWKWARD = {
    "normal": X,
    "sorted": np.sort(X),
    "far from zero": X + 1e12,
    "skewed": np.exp(8 * X),
    "ties": np.round(X),
    "nearly all zero": np.where(X > 3, X, 0.0),
    "outliers": np.append(X, [1e308, -1e308]),
    "subnormal": X * 1e-310,
}


def evaluate(expression, env=None, **columns):
    evaluator = Evaluator(Table(pd.DataFrame(columns)), env or {}, TransformState())
    with np.errstate(all="ignore"):
        return evaluator.evaluate(parse_expression(expression))


@pytest.mark.parametrize("kind", AWKWARD)
def test_quantiles_are_those_of_the_sorted_values(kind):
    values, probabilities = AWKWARD[kind].copy(), np.array([0.5, 0, 1e-4, 0.2, 0.2, 0.9, 0.999, 1])
    np.testing.assert_array_equal(quantiles(values, probabilities), np.quantile(values, probabilities))
    assert median(values) == np.median(values)
    np.testing.assert_array_equal(values, AWKWARD[kind])


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    st.lists(st.integers(1, 9), max_size=8), st.integers(1, 7), st.sampled_from([0, 1e9]), st.sampled_from([40, 9000])
)
def test_b_splines_with_tied_knots_are_scipys(inner, degree, origin, rows):
    knots = np.array([0, *sorted(inner), 10.0]) + origin
    x = np.concatenate([knots, origin + 5 + 2 * X[:rows].clip(-3, 3)])
    padded = np.pad(knots, degree, mode="edge")
    expected = BSpline(padded, np.eye(len(padded) - degree - 1), degree)(x)
    found = b_splines(knots, degree).at(x)
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-14)
    within = (x >= knots[0]) & (x <= knots[-1])
    np.testing.assert_array_equal(found[within] == 0, expected[within] == 0)  # or an empty column would not be aliased


@pytest.mark.parametrize("name", ["cr", "cc"])
@pytest.mark.parametrize("inner", [[0.3], [-1, 0.3], [-1, -0.9, 0.3, 1.5]])
def test_regression_splines_are_patsys(name, inner):
    listed = ", ".join(map(str, inner))
    found = evaluate(f"{name}(x, knots = c({listed}), lower_bound = -1.5, upper_bound = 2)", x=X)
    expected = getattr(patsy, name)(X, knots=inner, lower_bound=-1.5, upper_bound=2)
    np.testing.assert_allclose(found.values, expected, atol=1e-13)


def test_a_regression_spline_keeps_its_digits_between_crowded_knots():
    knots, x = np.array([-1, 0, 1e-9, 2e-9, 5e-9, 1]), np.linspace(0, 5e-9, 30)
    expected = CubicSpline(knots, np.eye(6), bc_type="natural")(x)
    np.testing.assert_allclose(cardinal_splines(knots, periodic=False).at(x), expected, atol=1e-13)


def test_a_natural_spline_spans_the_natural_cubics_and_is_straight_beyond_its_knots():
    x = np.where(np.arange(len(X)) % 1000 == 0, np.nan, X)
    basis = evaluate("ns(x, knots = c(-0.5, 1), Boundary.knots = c(-2, 2), intercept = TRUE)", x=x).values
    np.testing.assert_array_equal(np.isnan(basis).all(axis=1), np.isnan(x))
    x, basis = x[~np.isnan(x)], basis[~np.isnan(x)]
    curve, within = CubicSpline([-2, -0.5, 1, 2], [1, -1, 3, 0], bc_type="natural"), x.clip(-2, 2)
    y = curve(within) + curve(within, 1) * (x - within)
    np.testing.assert_allclose(basis @ np.linalg.lstsq(basis, y, rcond=None)[0], y, atol=1e-12)


@pytest.mark.parametrize(("origin", "unit"), [(0, 1), (1e9, 1), (0, 1e150)])
def test_polynomials_are_the_orthonormalised_powers(origin, unit):
    x = origin + unit * X
    q, r = np.linalg.qr(np.vander((x - origin) / unit, 7, increasing=True))
    np.testing.assert_allclose(evaluate("poly(x, 6)", x=x).values, (q * np.sign(r.diagonal()))[:, 1:], atol=1e-12)


def test_rare_values_count_as_distinct_and_as_levels():
    x = np.zeros(len(X))
    x[[1001, -1, -2]] = 1, -2, np.nan
    assert evaluate("poly(x, 2)", x=x).names == ("1", "2")
    with pytest.raises(ls.ModelError, match="distinct values, which is 3"):
        evaluate("poly(x, 3)", x=x)
    factor = evaluate("factor(x + 1)", x=x)
    assert factor.labels == ("-1", "1", "2")
    np.testing.assert_array_equal(factor.by_level([-2, 0, 1]), x)


@pytest.mark.parametrize("right", [True, False])
@pytest.mark.parametrize("count", [4, 300])
def test_cut_agrees_with_pandas(right, count):
    x = np.append(np.round(2 * X), [np.nan, np.inf, -np.inf])
    found = evaluate(f"cut(x, -2:{count - 3}, right = {str(right).upper()})", x=x)
    np.testing.assert_array_equal(found.codes, pd.cut(x, np.arange(-2, count - 2), right=right).codes)


def test_an_expression_by_piece_is_that_of_the_whole_columns():
    x = np.append(NORMAL[1:], np.nan)
    found = evaluate("log(abs(x - max(x)) + 1) * (z > 0)", x=x, z=NORMAL)
    np.testing.assert_allclose(found, np.log(abs(x - np.nanmax(x)) + 1) * (NORMAL > 0), rtol=1e-15)
    condition = evaluate("x > 0 & !(z > 9)", x=x, z=NORMAL)
    assert isinstance(condition, Logical)
    np.testing.assert_array_equal(condition.values, np.where(np.isnan(x), np.nan, x > 0))
    np.testing.assert_array_equal(evaluate("1 + abs(z)", {"abs": np.cumsum}, z=NORMAL), 1 + NORMAL.cumsum())
    with pytest.raises(ls.ModelError, match="wrong arguments for exp"):
        evaluate("1 + exp(z, 2)", z=NORMAL)


def test_threads_change_no_bit():
    def with_threads(count):
        with threadpool_limits(count):
            return evaluate("cbind(ns(x, 4), poly(x, 3), scale(x), exp(x) + 1)", x=NORMAL).values

    np.testing.assert_array_equal(with_threads(1), with_threads(2))
