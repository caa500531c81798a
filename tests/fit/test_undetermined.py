"""What the data can't determine is named."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kinds import KINDS, kinds_with, table
from scipy import linalg
from support import close, quietly

import lsmodels as ls

LINEAR_PREDICTORS = ["lm", "lm_sparse", "lm_cgls", "logit", "quasipoisson", "rq", "lmer"]


def marked(fit):
    """The coefficients that the summary marks as not determined."""
    return re.findall(r"^(\S+) \[\?\]", fit.summary().to_text(), re.MULTILINE)


def test_a_predictor_that_is_constant_within_a_factor_is_named():
    rng = np.random.default_rng(0)
    person = np.repeat(np.arange(40), 5)
    data = pd.DataFrame({"person": person, "school": rng.integers(8, 18, 40)[person], "x": rng.normal(size=200)})
    data["y"] = data.x + rng.normal(size=40)[person] + rng.normal(size=200)
    with pytest.warns(ls.RankWarning, match=r"effects of \(Intercept\), school and factor\(person\)\."):
        fit = ls.lm("y ~ x + school + factor(person)", data)
    assert marked(fit) == ["(Intercept)", "school", "factor(person)"]


@pytest.mark.parametrize("name", LINEAR_PREDICTORS)
def test_every_term_in_a_dependence_is_named_and_marked(name, tmp_path):
    kind, data = KINDS[name], table().assign(total=lambda d: 1e6 * d.x - 3 * d.w)
    with pytest.warns(ls.RankWarning, match="total. The data can't tell apart the effects of x, w and total"):
        fit = kind.fit(data, kind.formula + " + w + total")
    fit.save(tmp_path / "fit")
    assert marked(fit) == marked(ls.load(tmp_path / "fit")) == ["x", "w"]


@pytest.mark.parametrize("name", LINEAR_PREDICTORS)
def test_a_factor_beside_a_dependence_is_not_named(name):
    """Most rows have the second level, so that its dummy is one that a solver might shift."""
    kind, data = KINDS[name], table().assign(twice=lambda d: 2 * d.x, h=np.arange(72) % 5 > 0)
    with pytest.warns(ls.RankWarning, match="the effects of x and twice\\."):
        fit = kind.fit(data, kind.formula + " + h + twice")
    close(fit.predict(data), fit.fitted)  # which must not warn


def test_dependences_without_a_formula_or_in_partitions():
    data = table().assign(twice=lambda d: 2 * d.x, moved=lambda d: d.z + 5)
    a = data[["x", "z", "twice"]]
    with quietly():
        assert marked(ls.lstsq(a, data.y)) == ["x"]
        assert marked(ls.from_normal_equations(a.T @ a, (a.T @ data.y).to_numpy(), nobs=72, rss=1.0)) == ["x"]
        assert marked(ls.ridge("y ~ x + z + twice", data, {"z": 1.0})) == ["x"]
        fit = ls.glm("count ~ x + z + w + twice + moved", lambda: iter([data[:30], data[30:]]), "poisson")
    assert "of x and twice; nor those of (Intercept), z and moved." in fit.notes[0]


def test_a_column_of_zeros_entangles_nothing():
    with pytest.warns(ls.RankWarning, match="as if it had been left out"):
        assert not marked(ls.lm("y ~ x + I(0 * z)", table()))


@given(st.integers(0, 10**6), st.sampled_from(["qr", "sparse"]))
def test_the_marked_coefficients_are_those_in_the_null_space(seed, method):
    rng = np.random.default_rng(seed)
    base = np.column_stack([np.ones(30), rng.integers(-9, 9, (30, 6)) + rng.choice([0, 1000], 6)])
    whole = np.column_stack([base, base @ (rng.integers(-2, 3, (7, 2)) * (rng.random((7, 2)) < 0.3))])
    expected = np.abs(linalg.null_space(whole)).max(axis=1) > 1e-6
    units = np.append(1.0, 2.0 ** rng.integers(-30, 30, 8))
    with quietly():
        fit = ls.lstsq(whole * units, rng.normal(size=30), method=method)
    assert marked(fit) == list(fit.coef.index[expected & fit.coef.notna()])


@kinds_with("covariance")
def test_a_level_that_looks_like_alpha(kind):
    fit = kind.fit()
    for call in (lambda: fit.confint(0.05), lambda: fit.tidy(0.05)):
        with pytest.warns(ls.ModelWarning, match="you probably want level=0.95"):
            found = call()
        close((found.lower + found.upper) / 2, fit.coef, 1e-9, 1e-12)


Y12, G12 = [5.1, 4.4, 6, 8.2, 7.1, 7.7, 3, 4.1, 2.6, 6.5, 5.2, 6.1], list("aaabbbcccddd")


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize(
    "formula, message",
    [
        ("y ~ firm + (1 | firm)", "variance of firm can't be identified"),
        ("y ~ x * firm + (0 + x | firm) + (1 | g)", "variance of firm can't be identified"),
        ("y ~ x + (1 | firm) + (1 | copy)", r"variances of firm \(\(Intercept\)\) and copy"),
        ("y ~ x + (treated | firm)", r"variances of firm \(\(Intercept\), treated\) can't"),
        ("y ~ x + (1 | firm) + (x | firm)", "variances of firm"),
    ],
)
def test_a_variance_that_cannot_be_identified(formula, message, reml):
    data = table().assign(copy=lambda d: "c" + d.firm, treated=lambda d: 1.0 * (d.firm < "f4"))
    with pytest.warns(ls.RankWarning, match=message):
        ls.lmer(formula, data, reml=reml)


def test_variances_that_are_only_hard_to_estimate_raise_no_alarm():
    data = table().assign(pair=np.arange(72) // 36, size=lambda d: d.firm.str[1:].astype(float))
    for random in ("(1 | pair)", "(x | pair)", "(size | firm)", "(1 | g/firm)", "g + (1 | g:firm)"):
        assert not any("identified" in note for note in ls.lmer(f"y ~ x + {random}", data).notes)


@pytest.mark.parametrize("method", ["qr", "sparse"])
def test_a_clustered_variance_of_zero_gives_no_p_value(method):
    fit = ls.lm("y ~ g", {"y": Y12, "g": list("aaaaaabbbbbb")}, method=method)
    with pytest.warns(ls.ModelWarning, match=r"no standard error for \(Intercept\) or gb: the clustered variance is"):
        robust = fit.with_vcov("cluster", by="g")
    assert robust.tidy().p_value.isna().all() and robust.anova().p_value.isna().all()
    with pytest.raises(ls.FitError, match="singular"):
        robust.test("gb")


def test_nor_does_a_robust_variance_of_zero():
    with pytest.warns(ls.ModelWarning, match="no standard error for gd: the rows behind the estimate are fitted"):
        robust = ls.lm("y ~ 0 + g", {"y": Y12[:10], "g": G12[:10]}).with_vcov("HC0")
    close(robust.se, [*(np.reshape(Y12[:9], (3, 3)).std(axis=1) / 3**0.5), np.nan])


def test_type_3_tests_say_when_they_depend_on_the_coding():
    data = table()
    for name in ("lm", "logit", "rq"):
        kind = KINDS[name]
        formula = kind.formula.replace("z + g", "z * g")
        assert "of z and g depend on the coding: they are for g at its reference level and z at 0" in repr(
            kind.fit(data, formula).anova(3)
        )
        assert "of g depend on the coding" in repr(kind.fit(data, formula, contrasts="sum").anova(3))
        assert "coding" not in repr(kind.fit(data, formula).anova(2)) + repr(kind.fit(data).anova(3))
    assert "of g depend on the coding" in repr(ls.lmer("y ~ z * g + (1 | firm)", data).anova(3))
    assert "coding" not in repr(ls.lm("breaks ~ wool * tension", ls.dataset("warpbreaks"), contrasts="sum").anova(3))


@pytest.mark.parametrize("name", ["lm", "rq", "lmer"])
def test_an_estimate_that_is_zero_to_rounding_raises_no_alarm(name):
    data = pd.DataFrame({"y": [0.1, 0.2, 0.7, 0.7, 0.2, 0.1, 0.5, 0.6, 0.9] * 3, "g": list("aaabbbccc") * 3})
    data["firm"] = np.arange(27) // 9
    with quietly():
        text = (
            KINDS[name]
            .fit(data, "y ~ g" + " + (1 | firm)" * (name == "lmer"))
            .with_vcov("ker" if name == "rq" else "classical")
            .summary()
            .to_text()
        )
    assert re.search(r"^gb +0\.0+ .* - +-$", text, re.MULTILINE) and "Rounding in the data" not in text
    assert "not a measure of collinearity" in text
