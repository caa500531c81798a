"""Linear discriminant analysis on data and arguments that are degenerate, extreme or mistaken."""

import mpmath
import numpy as np
import pandas as pd
import pytest
from arithmetic import PRECISE
from scipy import special
from support import close, correct_digits

import lsmodels as ls
from lsmodels import lda

IRIS = ls.dataset("iris").set_axis(["a", "b", "c", "d", "y"], axis=1)
CODES = np.arange(150) // 50


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ([0.5, 0.5], "has 2 probabilities.* 3 classes"),
        ([1, 1, 1], "sum to 1"),
        ([1.5, -0.5, 0], "sum to 1"),
        ([0.5, 0.5, np.nan], "sum to 1"),
        ([0, 0.5, 0.5], "'setosa' is 0.*subset="),
        ({"setosa": 0.2, "versicolour": 0.4, "virginica": 0.4}, "no probability for 'versicolor'"),
        ("equal", "must be a dict"),
        (0.5, "must be a dict"),
        ([[0.5, 0.5]], "must be a dict"),
    ],
)
def test_priors_that_cannot_be(prior, message):
    with pytest.raises(ls.ModelError, match=message):
        lda("y ~ a", IRIS, prior=prior)


def test_priors_by_name():
    expected = lda("y ~ a", IRIS[50:], prior=(0.25, 0.75)).coef
    for y, prior in [(CODES, {2.0: 0.75, 1: 0.25}), (CODES == 2, pd.Series({True: 0.75, False: 0.25}))]:
        close(lda("y ~ a", IRIS.assign(y=y)[50:], prior=prior).coef, expected)
    with pytest.warns(ls.ModelWarning, match="No case is of the class 'setosa'"):
        close(lda("y ~ a", IRIS[50:], prior={"virginica": 0.6, "versicolor": 0.2, "setosa": 0.2}).coef, expected)
    tiny = lda("y ~ .", IRIS, prior=[1e-100, 0.5, 0.5]).fitted.iloc[50:, 2]
    close(tiny, lda("y ~ .", IRIS).fitted.iloc[50:, 2], 1e-9)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (0.1 * CODES + 1e6, "^e is constant within"),
        (IRIS.a - 3 * IRIS.c + CODES, "^e, less a combination"),
        (IRIS.y, "^ev"),
    ],
)
def test_a_column_that_tells_the_classes_exactly(column, message):
    with pytest.raises(ls.FitError, match=message):
        lda("y ~ .", IRIS.assign(e=column))


def test_aliased_columns_change_nothing():
    plain = lda("y ~ a + b", IRIS)
    with pytest.warns(ls.RankWarning, match="effects of .*a, b"):
        fit = lda("y ~ a + b + sum + same", IRIS.assign(sum=IRIS.a + IRIS.b, same=0.1))
    close(fit.scores(), plain.scores())
    assert fit.scaling.LD1.isna().tolist() == [False, False, True, True] and fit.confusion.equals(plain.confusion)
    assert fit.drop1()["df"].tolist() == [0] * 4 and fit.drop1().p_value.isna().all()
    close(fit.anova()[:2], plain.anova())
    with pytest.warns(ls.RankWarning, match="In 150 rows"):
        fit.scores(IRIS.assign(sum=0, same=0.1))


def test_too_few_rows():
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 40))).add_prefix("v").assign(y=np.arange(12) % 3)
    for data in (wide, wide.iloc[:, 30:]):
        with pytest.raises(ls.FitError, match="at most 9 columns"):
            lda("y ~ .", data)
    just_enough = lda("y ~ .", wide.iloc[:, 31:])
    assert "too near 0 and 1" in just_enough.summary() and just_enough.confusion["(none)"].sum() == 12
    with pytest.raises(ls.FitError, match="nothing of the spread"):
        lda("y ~ a", IRIS[::50])
    with pytest.raises(ls.DataError, match="sum to only 1 for 3 classes"):
        lda("y ~ a", IRIS, weights=np.full(150, 1 / 150))
    with pytest.raises(ls.DataError, match="two classes or more"):
        lda("y ~ a", IRIS[:50])


def test_a_measurement_as_the_response():
    with pytest.raises(ls.DataError, match="hardly classes"):
        lda("mpg ~ wt", ls.dataset("mtcars"))
    with pytest.warns(ls.ModelWarning, match="Each of the 35 values of a"):
        assert "see .confusion" in lda("a ~ b", IRIS).summary()


def test_the_intercept_stays():
    with pytest.warns(ls.ModelWarning, match="can't be removed"):
        assert lda("y ~ 0 + a", IRIS).coef.equals(lda("y ~ a", IRIS).coef)


def test_classes_whose_means_are_on_a_line_or_equal():
    within = IRIS.iloc[:, :4] - IRIS.groupby("y").transform("mean")
    assert list(lda("y ~ .", within.assign(a=within.a + CODES, y=IRIS.y)).scaling) == ["LD1"]
    same = lda("y ~ .", within.assign(y=IRIS.y))
    assert same.discriminants.empty and same.glance().p_value[0] == 1


@pytest.mark.parametrize("unit", [1, 1e-150])
def test_rows_far_away(unit):
    fit = lda("y ~ a + b", IRIS.assign(a=unit * IRIS.a))
    sizes = np.array([1e6, 1e100, 1e200, 1.7e308])
    found = fit.predict({"a": [*sizes, *-sizes], "b": [*sizes / 10, *-sizes / 10]})
    close(found, np.repeat([[0, 0, 1], [1, 0, 0]], 4, axis=0), 0)


def test_a_first_class_far_from_the_others_costs_those_no_digits():
    near, far = (lda("y ~ a + b", IRIS.assign(a=(10 * IRIS.a).round() + gap * (CODES == 0))) for gap in (1e3, 1e12))
    close(far.fitted, near.fitted, 1e-10)
    assert far.confusion.equals(near.confusion)
    close(near.fitted[50:].iloc[:, 1:], special.softmax(near.predict(scale="link")[50:], axis=1), 1e-8)


@pytest.mark.parametrize("closeness", [1, 1e-4, 1e-10])
def test_digits_are_true_and_not_needlessly_few(closeness):
    data = IRIS[::3].assign(b=lambda d: d.a + closeness * d.b, c=lambda d: 1e9 * (d.c + 1e3))
    fit, codes = lda("y ~ a + b + c", data), CODES[::3]
    with mpmath.workdps(60):
        x, cases = PRECISE.array(data[["a", "b", "c"]]), np.bincount(codes)
        means = np.array([x[codes == k].sum(axis=0) / cases[k] for k in range(3)])
        covariance, exact = (x - means[codes]).T @ (x - means[codes]) / 47, []
        for k in (1, 2):
            slopes = PRECISE.solve(covariance, means[k] - means[0])
            exact += [
                mpmath.log(mpmath.mpf(int(cases[k])) / int(cases[0])) - slopes @ (means[k] + means[0]) / 2,
                *slopes,
            ]
    digits = fit.conditioning().digits
    assert (digits <= correct_digits(fit.coef, exact) + 0.5).all() and digits.max() > 8 + np.log10(closeness)
