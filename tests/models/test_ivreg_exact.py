"""Two-stage least squares against exact arithmetic, and with absorbed effects against the model with dummies."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from panels import panel
from support import close, correct_digits, quietly

import lsmodels as ls


def solve(a, b):
    system = np.column_stack([a, b])
    for k in range(len(a)):
        system[k] = system[k] / system[k, k]
        for i in set(range(len(a))) - {k}:
            system[i] = system[i] - system[i, k] * system[k]
    return system[:, len(a) :]


def exact(x, z, y, weights):
    x, z, y, weights = (np.vectorize(Fraction, otypes=[object])(values) for values in (x, z, y, weights))
    weighted = z.T * weights
    first = solve(weighted @ z, weighted @ x).T
    return solve(first @ (weighted @ x), first @ (weighted @ y))[:, 0].astype(float)


def awkward(sort, rng, rows=30):
    x, z1, z2, shock, noise = rng.normal(size=(5, rows))
    price = z1 + z2 + x + shock
    if sort == "nearly equal instruments":
        z2 = z1 + 1e-9 * z2
    elif sort == "nearly equal regressors":
        price = x + 1e-8 * price
    elif sort == "all but irrelevant":
        known = np.column_stack([np.ones(rows), x, z1, z2])
        price = shock - known @ np.linalg.lstsq(known, shock, rcond=None)[0] + 1e-7 * z1
    elif sort == "far from zero":
        x, z1, price = x + 1e9, z1 - 1e11, price + 1e10
    elif sort == "extreme units":
        x, z1, price = x * 1e140, z1 * 1e-150, price * 1e-130
        return pd.DataFrame({"x": x, "z1": z1, "z2": z2, "price": price, "y": shock + noise + z2})
    y = 1 + price - x + (shock + noise) * (1e-11 if sort == "nearly exact" else 1)
    return pd.DataFrame({"x": x, "z1": z1, "z2": z2, "price": price, "y": y})


SORTS = ["ordinary", "nearly equal instruments", "nearly equal regressors", "all but irrelevant", "far from zero"]
SORTS += ["extreme units", "nearly exact"]


def fit_and_exact(data, weights):
    ones = data.assign(one=1.0)
    with quietly():
        fit = ls.ivreg("y ~ x + price | x + z1 + z2", data, weights=weights)
    columns = (ones[["one", "x", "price"]], ones[["one", "x", "z1", "z2"]], data.y)
    return fit, exact(*(each.to_numpy() for each in columns), np.ones(len(data)) if weights is None else weights)


@pytest.mark.parametrize("sort", SORTS)
def test_it_is_the_exact_solution_of_the_data_as_stored(sort):
    rng = np.random.default_rng(1)
    for weights in (None, rng.uniform(0.1, 10, 30)):
        fit, expected = fit_and_exact(awkward(sort, rng), weights)
        assert correct_digits(fit.coef, expected).min() > 14


@pytest.mark.parametrize("sort", SORTS)
def test_digits_are_those_that_survive_rounding_the_data(sort):
    rng = np.random.default_rng(2)
    data = awkward(sort, rng)
    fit, _ = fit_and_exact(data, None)
    with quietly():
        rounded = [data.apply(lambda v: np.nextafter(v, rng.choice([-np.inf, np.inf], 30))) for _ in range(3)]
        kept = np.min([correct_digits(fit.update(data=each).coef, fit.coef) for each in rounded], axis=0)
    digits = fit.conditioning().digits
    assert (digits < kept + 1).all() and (digits > kept - 2).all()


@pytest.mark.parametrize("sort", SORTS)
def test_the_route_for_many_rows_keeps_its_digits(sort, monkeypatch):
    monkeypatch.setattr("lsmodels.solvers.instrumented.solve.ALWAYS_REFINED", 0)
    fit, expected = fit_and_exact(awkward(sort, np.random.default_rng(3)), None)
    assert (fit.conditioning().digits < correct_digits(fit.coef, expected) + 0.5).all()


def test_the_condition_number_is_the_length_of_the_derivative():
    data = awkward("ordinary", np.random.default_rng(4), 9)
    table = np.column_stack([np.ones(9), data[["x", "price", "z1", "z2", "y"]] + 3])

    def coefficients(table):
        x, z = table[:, :3], table[:, [0, 1, 3, 4]]
        projected = z @ np.linalg.solve(z.T @ z, z.T @ x)
        return np.linalg.solve(projected.T @ x, projected.T @ table[:, 5])

    steps = 1e-20j * np.eye(table.size).reshape(-1, *table.shape)
    derivatives = np.array([coefficients(table + step).imag * 1e20 for step in steps])
    fit, _ = fit_and_exact(data + 3, None)
    close(fit.conditioning(alpha=1, beta=1).kappa_ab, np.linalg.norm(derivatives, axis=0))


@settings(max_examples=4)
@given(st.integers(0, 1000), st.sampled_from(["worker", "worker + firm", "worker + firm + year"]), st.booleans())
def test_absorbed_effects_equal_dummies(seed, absorbed, weighted):
    data, rng = panel(seed, islands=1 + seed % 2), np.random.default_rng(seed)
    data = data.assign(u=data.x + rng.normal(size=160), v=rng.normal(size=160), w=data.w * (np.arange(160) != 5))
    dummies = " + ".join(f"factor({name})" for name in absorbed.split(" + "))
    options = {"weights": "w", "offset": "o"} if weighted else {}
    with quietly():
        fit = ls.ivreg(f"y ~ z + g | {absorbed} | x ~ u + v", data, **options)
        expected, names = ls.ivreg(f"y ~ z + g + {dummies} | x ~ u + v", data, **options), fit.coef.index
        used = data.w > 0
        close(fit.coef, expected.coef[names], 1e-7)
        close(fit.fitted[used], expected.fitted[used], 1e-7, 1e-7)
        close([fit.df_residual, fit.adj_r_squared], [expected.df_residual, expected.adj_r_squared])
        for covariance in ("classical", "HC3"):
            first, second = fit.with_vcov(covariance), expected.with_vcov(covariance)
            close(first.se, second.se[names], 1e-6)
            close(first.diagnostics().statistic, second.diagnostics().statistic, 1e-6)
            close(first.anderson_rubin(), second.anderson_rubin(), 1e-6)


def test_a_regressor_that_the_effects_absorb_is_named():
    data = panel().assign(u=lambda d: d.x + d.o, size=lambda d: np.sqrt(d.firm))
    with pytest.warns(ls.RankWarning, match="size is absorbed by firm"):
        fit = ls.ivreg("y ~ size + z | firm + year | x ~ u", data)
    close(fit.coef.dropna(), ls.ivreg("y ~ z | firm + year | x ~ u", data).coef)
    close(fit.predict(data), fit.fitted)
