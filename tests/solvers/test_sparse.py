from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kinds import WITHOUT_TERMS, kinds_except, table
from scipy import sparse
from support import close, fit_case, paige_saunders, quietly, r_cases, r_data

import lsmodels as ls
from lsmodels.solvers.sparse_factor import ldl
from lsmodels.solvers.takahashi import partial_inverse


@pytest.mark.parametrize("name", ["well1850", "illc1033"])
@pytest.mark.parametrize("noise", [0, 1])
def test_paige_saunders_equals_dense(name, noise):
    a, b = paige_saunders(name, noise)
    fit = ls.lstsq(a, b)
    u, s, vt = np.linalg.svd(a.toarray(), full_matrices=False)
    x = vt.T @ (u.T @ b / s)
    assert fit.method == "sparse" and "sparse Cholesky" in fit.summary()
    close(fit.coef, x, 1e-8, 1e-8)
    close(fit.se, np.linalg.norm(b - a @ x) / (len(b) - len(x)) ** 0.5 * np.linalg.norm(vt.T / s, axis=1), 1e-6)
    close(fit.conditioning(), ls.lstsq(a.toarray(), b).conditioning(), 1e-5)


@given(st.integers(0, 10**6), st.integers(1, 400), st.sampled_from([0.002, 0.01, 0.05]), st.booleans())
def test_partial_inversion(seed, size, density, integers):
    a = sparse.random(size, size, density, random_state=seed, data_rvs=np.ones if integers else None).tocsr()
    a.data[::2] *= -1
    gram = a.T @ a + sparse.eye_array(size)
    lower, pivots, order = ldl(gram)
    found = partial_inverse(lower, pivots).tocoo()
    assert found.nnz == lower.nnz
    close(found.data, np.linalg.inv(gram.toarray())[order[found.row], order[found.col]], 1e-10, 1e-13)


@r_cases("lm")
def test_the_sparse_route_gives_rs_answers(case, monkeypatch):
    monkeypatch.setattr("lsmodels.design.recipe.Recipe.is_sparse", lambda *_: True)
    fit = fit_case(ls.lm, case)
    close(fit.coef, case.coef, atol=1e-11)
    close(fit.se, case.se, 1e-7)
    close(fit.anova()["sum_sq"].loc[case.anova["index"]], case.anova["sum_sq"], 1e-7, 1e-9)
    with quietly():
        bands = fit.predict(r_data(case.data).iloc[case.rows], "confidence", 0.9)
    close(bands[["fit", "lower", "upper"]], case.confidence, 1e-7, 1e-10)


def panel(rows=12_000, firms=450, seed=0):
    rng = np.random.default_rng(seed)
    firm, year = rng.integers(firms, size=rows), rng.integers(8, size=rows)
    frame = pd.DataFrame(
        {"firm": [f"f{k}" for k in firm], "year": [f"y{k}" for k in year], "x": 1e6 + rng.normal(size=rows)}
    )
    frame["y"] = frame.x + np.sin(firm) + year / 5 + rng.normal(size=rows)
    return frame.assign(
        sector=[f"s{k % 9}" for k in firm], size=np.cos(firm), count=rng.poisson(3, rows), w=rng.uniform(0, 2, rows)
    )


@pytest.mark.parametrize(
    "formula", ["y ~ x + firm + year", "y ~ size + sector + firm + x:year", "y ~ firm + sector*year + size"]
)
def test_many_levels_equal_the_dense_fit(formula):
    frame = panel()
    with quietly():
        fit, dense = ls.lm(formula, frame, weights="w"), ls.lm(formula, frame, weights="w", method="qr")
    assert fit.method == ("qr" if "x:year" in formula else "sparse")
    close(fit.coef, dense.coef, 1e-9, 1e-10)
    close(fit.se, dense.se, 1e-7)
    close(fit.r_squared, dense.r_squared)
    close(fit.drop1()["statistic"], dense.drop1()["statistic"], 1e-7)


def test_robust_covariances_with_many_levels():
    fit, dense = ls.lm("y ~ x + firm + year", panel()), ls.lm("y ~ x + firm + year", panel(), method="qr")
    for kind, options in [("HC3", {}), ("cluster", {"by": "sector"}), ("newey_west", {"lags": 2})]:
        close(fit.with_vcov(kind, **options).se, dense.with_vcov(kind, **options).se, 1e-6)


@pytest.mark.parametrize("by", ["half", "year", "mixed", ["year", "sector"]])
def test_clusters_that_span_many_levels(by, tmp_path):
    frame = panel().assign(half=lambda d: d.index % 3 == 0, mixed=lambda d: d.year.where(d.index > 40, d.firm))
    with quietly():
        fit, dense = (ls.lm("y ~ x + firm", frame, method=way).with_vcov("cluster", by=by) for way in ("sparse", "qr"))
    fit.save(tmp_path / "fit")
    for found in (fit, ls.load(tmp_path / "fit")):
        close(found.se, dense.se, 1e-6)
        close(found.covariance(["x", "firmf7"]), dense.covariance(["x", "firmf7"]), 1e-6)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
@pytest.mark.parametrize("level", ["f0", "f7"])
def test_separation_among_many_levels(level, link, monkeypatch):
    monkeypatch.setattr(
        "lsmodels.solvers.linear.routes.LARGEST_DENSE", 100
    )  # as with too many levels to fall back on QR
    frame = panel().assign(won=lambda d: (d.y > 1e6 + 0.7) | (d.firm == level))
    told = frame.groupby("firm").won.transform("nunique") == 1
    with pytest.warns(ls.SeparationWarning, match=f"Partial separation by firm: .* perfectly in {told.sum()} rows"):
        fit = ls.logit("won ~ x + firm", frame, link=link)
    close(fit.coef["x"], ls.logit("won ~ x + firm", frame[~told], link=link).coef["x"], 1e-4)


def test_a_separated_reference_level_is_not_taken_for_convergence():
    frame = panel(100_000, 12_000).assign(count=lambda d: d["count"] * ~d.firm.str.fullmatch("f0|.*77"))
    with pytest.warns(ls.SeparationWarning, match="by firm"):
        assert not ls.glm("count ~ x + firm", frame, "poisson").converged


def test_the_summary_folds_a_long_factor():
    fit = ls.lm("y ~ x + firm + year", panel())
    text = fit.summary().to_text()
    assert f"449 coefficients; F-statistic: {fit.drop1()['statistic']['firm']:.4g} on 449 and" in text
    assert "firmf1" not in text and "firmf1" in fit.summary(full=True) and "yeary7" in text


def test_glm_with_many_levels(monkeypatch):
    fit = ls.glm("count ~ x + firm + year", panel(), "poisson")
    monkeypatch.setattr("lsmodels.design.recipe.Recipe.is_sparse", lambda *_: False)
    close(fit.tidy().iloc[:, 1:3], ls.glm("count ~ x + firm + year", panel(), "poisson").tidy().iloc[:, 1:3], 1e-7)


def test_separated_levels_among_many():
    frame = panel().assign(y=lambda d: (d["count"] > 2) | d.firm.isin(["f7", "f300"]))
    with pytest.warns(ls.SeparationWarning, match="estimates of firmf300 and firmf7 are infinite"):
        ls.logit("y ~ x + firm", frame)


def test_whole_columns_of_a_large_inverse_come_on_request():
    frame = panel(30_000, 6_000)
    fit = ls.lm("y ~ x + firm", frame)
    within = frame[["x", "y"]] - frame.groupby("firm")[["x", "y"]].transform("mean")
    close(
        [fit.coef["x"], fit.se["x"]],
        [within.x @ within.y / (within.x @ within.x), fit.sigma / np.linalg.norm(within.x)],
    )
    count = frame.groupby("firm").x.transform("size")
    close(fit.augment()["leverage"], np.minimum(1 / count + within.x**2 / (within.x @ within.x), 1))
    assert fit.conditioning()["kappa_b"].notna().all() and fit.conditioning()["digits"].isna().all()
    assert fit.conditioning("x").notna().all(axis=None) and fit.condition_number() > fit.condition_number("x")


def two_slopes_and_a_factor(seed=0, count=60):
    rng = np.random.default_rng(seed)
    x, z, noise = rng.normal(size=(3, count))
    return pd.DataFrame({"x": x, "z": z, "g": pd.Categorical(np.arange(count) % 6), "y": x + z + noise})


def with_dummies(data):
    return np.column_stack([np.ones(len(data)), data.x, data.z, np.eye(6)[data.g.cat.codes][:, 1:]])


@pytest.mark.parametrize(("x_unit", "y_unit"), [(1e-170, 1), (1e-158, 1), (1e160, 1), (1e160, 1e160), (1e-170, 1e-170)])
def test_units_whose_squares_leave_the_range_of_doubles(x_unit, y_unit):
    data = two_slopes_and_a_factor().eval("x = x + 5")
    fit = ls.lm("y ~ x + z + g", data.assign(x=data.x * x_unit, y=data.y * y_unit), method="sparse")
    a, units = with_dummies(data), y_unit / np.array([1, x_unit, *np.ones(6)])
    coef, squares = np.linalg.lstsq(a, data.y, rcond=None)[:2]
    close(fit.coef / units, coef, 1e-10)
    close(fit.se / units, np.sqrt(squares / 52 * np.linalg.inv(a.T @ a).diagonal()), 1e-10)


@pytest.mark.parametrize("change", ["z = x + 1e-11 * z", "x = x + 1e11"])
def test_a_column_that_qr_can_tell_apart_is_not_aliased(change):
    data = two_slopes_and_a_factor().eval(change)
    a = with_dummies(data)
    fit = ls.lstsq(sparse.csr_array(a), data.y.to_numpy())
    assert fit.rank == 8
    close(fit.coef, exact_least_squares(a, data.y, np.ones(60)), 1e-6)


def test_exact_dependence_stays_on_the_sparse_route():
    data = two_slopes_and_a_factor(count=3000)
    a = with_dummies(data.assign(x=data.z * 0.1 + 0.3))
    with pytest.warns(ls.RankWarning):
        fit = ls.lstsq(sparse.csr_array(np.column_stack([a, a[:, 3] + a[:, 4]])), data.y.to_numpy())
    assert (fit.method, fit.rank) == ("sparse", 7)


def exact_least_squares(a, y, weights):
    """By Gauss–Jordan elimination on the normal equations, in rational numbers."""
    both, weights = (np.vectorize(Fraction, otypes=[object])(values) for values in (np.column_stack([a, y]), weights))
    system = (both[:, :-1].T * weights) @ both
    for column in range(len(system)):
        unit_row = system[column] / system[column, column]
        system -= np.outer(system[:, column], unit_row)
        system[column] = unit_row
    return system[:, -1].astype(float)


@settings(max_examples=20, derandomize=True)
@given(st.integers(0, 10**6), st.integers(0, 4), st.integers(0, 3), st.integers(-30, 30))
def test_digits_are_true_on_the_sparse_route(seed, nearness, spread_of_weights, unit):
    data = two_slopes_and_a_factor(seed, 30)
    data = data.assign(x=data.x * 10.0**unit, z=data.x + data.z * 10.0**-nearness)
    weights = 10 ** np.random.default_rng(seed).uniform(-spread_of_weights, spread_of_weights, 30)
    with quietly():
        fit = ls.lm("y ~ x + z + g", data, weights=weights, method="sparse")
    error = np.abs(fit.coef / exact_least_squares(with_dummies(data), data.y, weights) - 1)
    assert (error <= 10 ** (1 - fit.conditioning().digits)).all()


def test_two_near_dependences_without_a_shift():
    data = two_slopes_and_a_factor()
    a = with_dummies(data.assign(x=data.x + 1e11, z=np.sin(data.g.cat.codes.astype(float)) + 1e-9 * data.z))
    with quietly():
        fit = ls.lstsq(sparse.csr_array(a), data.y.to_numpy())
    close(fit.coef, exact_least_squares(a, data.y, np.ones(60)), 1e-6)


@kinds_except(*WITHOUT_TERMS)
def test_every_kind_gives_the_same_fit_on_sparse_blocks(kind, monkeypatch):
    """Most rows have the second level of h, so that its dummy is one that a solver might shift."""
    data, formula = table().assign(h=np.arange(72) % 5 > 0), kind.formula + " + h"
    on_dense = kind.fit(data, formula)
    fitted, expected = kind.one(on_dense.fitted), on_dense.predict(data, kind.interval)
    monkeypatch.setattr("lsmodels.design.recipe.Recipe.is_sparse", lambda *_: True)
    fit = kind.fit(data, formula)
    close(kind.one(fit.fitted), fitted, 100 * kind.tolerance)
    close(fit.predict(data, kind.interval), expected, 100 * kind.tolerance)
