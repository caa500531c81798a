"""What the data can't determine is named."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kinds import KINDS, every_kind, table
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
    with pytest.warns(ls.RankWarning, match=r"effects of \(Intercept\), school, factor\(person\)\."):
        fit = ls.lm("y ~ x + school + factor(person)", data)
    assert marked(fit) == ["(Intercept)", "school", "factor(person)"]


@pytest.mark.parametrize("name", LINEAR_PREDICTORS)
def test_every_term_in_a_dependence_is_named_and_marked(name, tmp_path):
    kind, data = KINDS[name], table().assign(total=lambda d: 1e6 * d.x - 3 * d.w)
    with pytest.warns(ls.RankWarning, match="total. The data can't tell apart the effects of x, w, total"):
        fit = kind.fit(data, kind.formula + " + w + total")
    fit.save(tmp_path / "fit")
    assert marked(fit) == marked(ls.load(tmp_path / "fit")) == ["x", "w"]


def test_dependences_without_a_formula_or_in_partitions():
    data = table().assign(twice=lambda d: 2 * d.x, moved=lambda d: d.z + 5)
    a = data[["x", "z", "twice"]]
    with quietly():
        assert marked(ls.lstsq(a, data.y)) == ["x"]
        assert marked(ls.from_normal_equations(a.T @ a, (a.T @ data.y).to_numpy(), nobs=72, rss=1.0)) == ["x"]
        assert marked(ls.ridge("y ~ x + z + twice", data, {"z": 1.0})) == ["x"]
        fit = ls.glm("count ~ x + z + w + twice + moved", lambda: iter([data[:30], data[30:]]), "poisson")
    assert "of x, twice; nor those of (Intercept), z, moved." in fit.notes[0]


def test_a_column_of_zeros_entangles_nothing():
    with pytest.warns(ls.RankWarning, match="the model without it"):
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


@every_kind
def test_a_level_that_looks_like_alpha(kind):
    fit = kind.fit()
    for call in (lambda: fit.confint(0.05), lambda: fit.tidy(0.05)):
        with pytest.warns(ls.ModelWarning, match="you probably want level=0.95"):
            found = call()
        close((found.lower + found.upper) / 2, fit.coef, 1e-9, 1e-12)
