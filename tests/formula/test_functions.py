"""The functions that go by a factor's levels, on other rows than the fit's. R checks their columns in model_matrix."""

import numpy as np
import pandas as pd
import pytest
from kinds import table
from support import close

import lsmodels as ls

DATA = table(60).assign(
    o=lambda d: pd.Categorical(d.g, ["c", "unused", "a", "b"], ordered=True),
    k=np.arange(60) // 15 * 2.5,
    gappy=lambda d: d.g.where(np.arange(60) % 7 > 0),
)
TERMS = [
    "C(o, poly, 1)*x",
    "C(g, , 1) + C(factor(k), c(-3, -1, 1, 3), 2)",
    "unclass(o)",
    "unclass(factor(o)) + as.integer(factor(k))",
    "unclass(droplevels(o))",
    "dummy(g) + dummy(k, c(5, 0))",
    "dummy(g, 'c'):x + dummy(k, '7.5')",
    "paste(g, z > 0)",
    "addNA(gappy)",
    "poly(x, 3)[, -2] + boxCoxVariable(w) + ns(z, knots = 0, Boundary.knots = range(z))",
]


@pytest.mark.parametrize("term", TERMS)
def test_single_rows_saved_fits_and_partitions_agree(term, tmp_path):
    fit = ls.lm(f"y ~ {term}", DATA)
    fit.save(tmp_path / "fit")
    for predicting in (fit, ls.load(tmp_path / "fit")):
        for row in (0, 31, 59):
            close(predicting.predict(DATA.iloc[[row]].astype({"o": str})), fit.fitted.iloc[[row]])
    in_parts = ls.lm(f"y ~ {term}", lambda: (DATA[at : at + 9] for at in range(0, 60, 9)))
    assert list(in_parts.coef.index) == list(fit.coef.index)
    close(in_parts.coef, fit.coef)


def test_means_follow_fewer_contrasts_than_levels():
    data = DATA.assign(o=DATA.o.cat.remove_unused_categories())
    by_score = ls.lm("y ~ x + unclass(o)", data).means("o")
    close(
        ls.lm("y ~ x + C(o, poly, 1)", data).means("o")[["estimate", "std_error"]], by_score[["estimate", "std_error"]]
    )


@pytest.mark.parametrize("term", ["unclass(factor(k))", "as.numeric(ordered(k))", "dummy(k)"])
def test_a_new_level_has_no_position(term):
    fit = ls.lm(f"y ~ {term}", DATA)
    with pytest.raises(ls.DataError, match="'1' is not among"):
        fit.predict({"k": [0, 1]})
    with pytest.raises(ls.DataError, match="bring a new level"):
        fit.add_rows({"k": [1], "y": [3]})
    close(fit.add_rows(DATA[:5]).coef, ls.lm(f"y ~ {term}", pd.concat([DATA, DATA[:5]])).coef)


def test_a_named_dummy_is_zero_for_a_new_level():
    fit = ls.lm("y ~ dummy(g, 'b')", DATA)
    close(fit.predict({"g": ["new", None]}), [fit.coef.iloc[0], np.nan])


def test_columns_of_a_matrix_from_env():
    close(ls.lm("m[, 1] ~ m[, 'z']", DATA, env={"m": DATA[["y", "x", "z"]]}).coef, ls.lm("y ~ z", DATA).coef)


@pytest.mark.parametrize(
    "term, message",
    [
        ("C(g, poly, 3)", "no more than 2 contrasts"),
        ("C(g, poly, 0)", "how.many must be"),
        ("C(g, sum, base = 2)", "only treatment contrasts have a base"),
        ("C(g, c(1, 1, 1))", "independent"),
        ("C(g, c(1, 2))", "needs 3 rows"),
        ("C(g, , )", "expected a column"),
        ("unclass(g)", "text has no order"),
        ("dummy(g, 'd')", "'d' is not among the levels"),
        ("poly(x, 2)[, 0]", "from 1 to 2"),
        ("poly(x, 2)[, c(1, -2)]", "from 1 to 2"),
        ("d[, 'x']", "pass its table as the data"),
        ("bcPower(z, 0.5)", "positive numbers"),
        ("rep(x, 2)", "takes constants"),
    ],
)
def test_what_is_refused(term, message):
    with pytest.raises(ls.ModelError, match=message):
        ls.lm(f"y ~ {term}", DATA)


@pytest.mark.parametrize(
    "name, columns",  # as car and MASS name them
    [("contr.Treatment", ["g[T.b]", "g[T.c]"]), ("Sum", ["g[S.a]", "g[S.b]"]), ("sdif", ["gb-a", "gc-b"])],
)
def test_named_contrasts_of_other_packages(name, columns):
    assert list(ls.lm("y ~ g", DATA, contrasts={"g": name}).coef.index[1:]) == columns
