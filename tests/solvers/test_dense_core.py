"""Several large factors: the factorisation with a dense core, its choice, and the warning of a slow fit."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from support import close, quietly, r_cases

import lsmodels as ls
from lsmodels.design import slow_fits
from lsmodels.solvers import elimination
from lsmodels.solvers.linear import forecast, routes
from lsmodels.solvers.linear.unit_gram import UnitGram
from lsmodels.solvers.sparse_pairs import quadratic_forms, subtract_gram

GRAVITY = "y ~ x + factor(sender) + factor(receiver) + factor(pair)"


def remainders():
    """The data of crossed.R. Its firms fall into three groups that no worker connects."""
    i = np.arange(1440)
    origin, target, year, worker = i // 120, i // 10 % 12, i % 10, i // 6
    firm = worker % 3 * 20 + (worker // 3 + i * i % 7 // 5 * (i % 11)) % 20
    factors = {"sender": origin * 10 + year, "receiver": target * 10 + year, "pair": origin * 12 + target}
    numbers = {"x": np.sin(i * i % 101), "w": 1 + i % 3, "y": (i * i * 7 + i // 13) % 9}
    return pd.DataFrame({**factors, "year": year, "worker": worker, "firm": firm, **numbers})


@pytest.fixture
def without_qr(monkeypatch):
    """Make every design sparse, and fail if a fit leaves the sparse route."""
    monkeypatch.setattr("lsmodels.design.recipe.Recipe.is_sparse", lambda *_: True)
    monkeypatch.setattr(routes, "_reduce_dense", lambda *_: pytest.fail("the fit turned to QR"))


@r_cases("crossed")
def test_crossed_factors_give_rs_answers(case, without_qr):
    with pytest.warns(ls.RankWarning):
        fit = ls.glm(case.formula, remainders(), case.family, weights="w")
    close(fit.coef, case.coef, 1e-8, 1e-9)
    close(fit.se, case.se, 1e-6)
    close(fit.deviance, case.deviance, 1e-10)


FORMULAS = ["x + a + b", "b + c + a + x", "0 + a + b + z", "a * x + b", "x + a:c + b:c", "coarse + a + b + z + x"]


@settings(max_examples=15, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from(FORMULAS), st.integers(1, 4), st.sampled_from([0, 10, 300]))
def test_the_dense_core_equals_qr(seed, right, components, small_core):
    rng = np.random.default_rng(seed)
    a = rng.integers(30, size=240)
    b = a % components * 10 + np.where(rng.random(240) < 0.4, rng.integers(6, size=240), a % 5)
    factors = {"a": a, "b": b, "c": rng.integers(2, size=240), "coarse": a // 7}
    data = pd.DataFrame({name: pd.Categorical(codes) for name, codes in factors.items()})
    data = data.assign(x=rng.normal(size=240) + 3, z=np.cos(b), y=rng.normal(size=240))
    weights = rng.uniform(0.1, 2, 240) * (rng.random(240) < 0.9)
    with quietly(), pytest.MonkeyPatch.context() as patch:
        expected = ls.lm(f"y ~ {right}", data, weights=weights, method="qr")
        patch.setattr("lsmodels.design.recipe.Recipe.is_sparse", lambda *_: True)
        for name, value in {
            "FEWEST_COLUMNS": 0,
            "SMALL_CORE": small_core,
            "ENTRY_COST": 0,
            "SUPERLU_COST": 1e9,
        }.items():
            patch.setattr(elimination, name, value)
        fit = ls.lm(f"y ~ {right}", data, weights=weights, method="sparse")
        assert fit._result.solution.factorisation.rounds
        close(fit.coef, expected.coef, 1e-8, 1e-9)
        close(fit.se, expected.se, 1e-7)
        close(fit.r_squared, expected.r_squared)
        close(fit.augment()["leverage"], expected.augment()["leverage"], 1e-7, 1e-9)
        assert fit.notes == expected.notes


@settings(max_examples=20, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 90))
def test_products_with_short_long_and_empty_rows(seed, width):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(40, width)) * (rng.random((40, width)) < rng.random((40, 1)) ** 4)
    half = np.tril(rng.normal(size=(width, width)))
    whole, lower = half + np.tril(half, -1).T, np.array(half + np.triu(np.full(half.shape, 9.0), 1), order="F")
    close(quadratic_forms(lower, sparse.csr_array(rows)), np.diag(rows @ whole @ rows.T), 1e-10, 1e-12)
    subtract_gram(lower, sparse.csr_array(rows))
    close(np.tril(lower), np.tril(whole - rows.T @ rows), 1e-10, 1e-12)


def test_a_saved_or_pickled_fit_is_the_same(without_qr, tmp_path):
    data = remainders()
    with quietly():
        fit = ls.lm(GRAVITY, data).with_vcov("cluster", by="pair")
    fit.save(tmp_path / "fit")
    for again in (ls.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        close(again.predict(data[:9], "confidence"), fit.predict(data[:9], "confidence"), 1e-12)


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_a_separated_reference_level_needs_no_qr(family, without_qr):
    data = remainders().eval("y = y * y * (pair > 0)")
    with pytest.warns(ls.ModelWarning) as caught:
        fit = ls.glm(GRAVITY, data, family)
    assert any("predicted perfectly in 10 rows" in str(warning.message) for warning in caught)
    with quietly():
        rest = ls.glm(GRAVITY, data[data.pair > 0], family)
    close([fit.coef["x"], fit.se["x"]], [rest.coef["x"], rest.se["x"]], 1e-5)


def plan_of(*factors):
    count = len(factors[0])
    dummies = sparse.hstack([sparse.csc_array((np.ones(count), (np.arange(count), codes))) for codes in factors])
    gram = sparse.csc_array(dummies.T @ dummies)
    return UnitGram.of(gram, np.flatnonzero(gram.diagonal())).plan


def test_only_crossed_factors_get_a_dense_core():
    rng = np.random.default_rng(0)
    largest = rng.integers(9000, size=40_000)
    assert plan_of(largest, rng.integers(1500, size=40_000)).core_width <= 1500
    for other in (largest // 3, largest // 3 + rng.integers(4, size=40_000)):  # nested, and in a band
        assert plan_of(largest, other).cost < elimination.cholesky_cost(3000) / 100


@pytest.fixture
def impatient(monkeypatch, without_qr):
    monkeypatch.setattr(slow_fits, "SLOW_OPERATIONS", 1)


@pytest.mark.parametrize(
    ("formula", "rewritten"),
    [
        ("y ~ x + factor(worker) + C(firm) + as.factor(year)", "y ~ x | worker + firm + year"),
        ("sqrt(y) ~ 0 + factor(w) + factor(pair) + x + offset(x)", "sqrt(y) ~ factor(w) + x + offset(x) | pair"),
        ("y ~ factor(year) * factor(w) + x + factor(pair %/% 2)", "y ~ x | factor(pair %/% 2) + year^w"),
    ],
)
def test_a_slow_fit_gives_its_formula_with_absorbed_effects(formula, rewritten, impatient, monkeypatch):
    with pytest.warns(ls.ModelWarning) as caught:
        fit = ls.lm(formula, remainders())
    (text,) = (str(warning.message) for warning in caught if "slow" in str(warning.message))
    assert text.endswith(f": {rewritten}") and text in fit.notes
    monkeypatch.undo()
    with quietly():
        close(ls.lm(rewritten, remainders()).coef["x"], fit.coef["x"])


def test_the_warning_comes_before_any_factorisation(impatient, monkeypatch):
    monkeypatch.setattr(UnitGram, "factorise", lambda _: pytest.fail("the work began"))
    with warnings.catch_warnings(action="error"), pytest.raises(ls.ModelWarning, match="slow to fit"):
        ls.glm(GRAVITY, remainders(), "poisson")
    monkeypatch.setattr(forecast, "LARGEST_CORE", 100)
    with pytest.raises(ls.FitError, match=r"too large.*y ~ x \| sender \+ receiver \+ pair$"):
        ls.glm(GRAVITY, remainders(), "poisson")


def test_large_factors_in_a_band_get_no_warning():
    rng = np.random.default_rng(0)
    a = np.arange(42_000) // 3
    data = {"a": a, "b": a + np.arange(42_000) % 3, "y": rng.normal(size=42_000)}
    with warnings.catch_warnings(action="error"):
        assert not ls.lm("y ~ factor(a) + factor(b)", data).notes
