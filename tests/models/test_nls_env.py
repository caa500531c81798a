"""Functions from `env=` must give the fit of the same formula written out, whose derivatives are exact."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from support import close, correct_digits

import lsmodels as ls

X = np.linspace(0.5, 10, 20)
NOISE = np.random.default_rng(0).normal(size=20)
DECAY = {"x": X, "y": 5 * np.exp(-0.4 * X) + 0.1 * NOISE}


def same_fit(found, expected, tolerance=1e-7):
    assert found.converged and expected.converged
    assert (np.abs(found.coef - expected.coef) <= tolerance * expected.se + 4 * np.spacing(abs(expected.coef))).all()
    close(found.se, expected.se, tolerance)


def decay(x, a, k):
    return a * np.exp(-k * x)


def peak(x, a, m, s):
    return a * np.exp(-0.5 * ((x - m) / s) ** 2)


@pytest.mark.parametrize(("centre", "width"), [(6563, 0.1), (1.7e9, 60), (0, 1e-9), (0, 1e12), (-3e-7, 1e-12)])
def test_the_centre_of_a_peak_may_be_anywhere(centre, width):
    data = {"x": centre + width * (X - 5), "y": peak(X, 3, 5.3, 1.2) + 0.05 * NOISE}
    start = {"a": 2, "m": centre, "s": 2 * width}
    found = ls.nls("y ~ peak(x, a, m, s)", data, start, env={"peak": peak})
    same_fit(found, ls.nls("y ~ a*exp(-0.5*((x - m)/s)^2)", data, start))


@settings(max_examples=8)
@given(st.integers(-15, 15), st.integers(-15, 15), st.sampled_from([0, 1]))
def test_units_and_a_start_at_zero_change_nothing(x_power, y_power, rate):
    data = {"x": DECAY["x"] * 10.0**x_power, "y": DECAY["y"] * 10.0**y_power}
    start = {"a": 10.0**y_power, "k": rate * 10.0**-x_power}
    same_fit(ls.nls("y ~ f(x, a, k)", data, start, env={"f": decay}), ls.nls("y ~ a*exp(-k*x)", data, start))


def test_a_phase_of_many_periods():
    data = {"x": 4096 + X / 10, "y": np.sin(2 * np.pi * (X / 10 - 0.1)) + 0.05 * NOISE}
    env = {"wave": lambda x, m: np.sin(2 * np.pi * (x - m))}
    found = ls.nls("y ~ a*wave(x, m)", data, {"a": 1, "m": 4096}, env=env)
    same_fit(found, ls.nls("y ~ a*sin(2*pi*(x - m))", data, {"a": 1, "m": 4096}))


def test_each_group_has_its_own_step():
    scales = np.repeat([1e-6, 1, 1e6], 20)
    data = {"x": np.tile(X, 3) * scales, "y": np.tile(DECAY["y"], 3), "g": np.repeat(list("abc"), 20)}
    start = {"a": 4, "k": [0, 0, 0]}
    same_fit(ls.nls("y ~ f(x, a, k[g])", data, start, env={"f": decay}), ls.nls("y ~ a*exp(-k[g]*x)", data, start))


def test_a_function_that_mixes_the_rows():
    data = {"i": np.arange(1, 21), "y": np.cumsum(2 * 0.8 ** np.arange(1, 21)) + 0.1 * NOISE}
    found = ls.nls("y ~ running(a*q^i)", data, {"a": 1, "q": 0.5}, env={"running": np.cumsum})
    same_fit(found, ls.nls("y ~ a*q*(1 - q^i)/(1 - q)", data, {"a": 1, "q": 0.5}))


def test_a_function_is_never_called_outside_the_bounds():
    rates = []

    def watched(x, a, k):
        rates.append(k)
        return decay(x, a, k)

    found = ls.nls("y ~ f(x, a, k)", DECAY, {"a": 4, "k": 1}, lower={"k": 0.5}, env={"f": watched})
    same_fit(found, ls.nls("y ~ a*exp(-k*x)", DECAY, {"a": 4, "k": 1}, lower={"k": 0.5}))
    assert min(rates) == 0.5


def test_an_optimum_next_to_the_edge_of_the_domain():
    data = {"x": X, "y": 2 * np.log(X - 0.49999) + 0.05 * NOISE}
    found = ls.nls("y ~ b*f(x, a)", data, {"a": 0, "b": 1}, env={"f": lambda x, a: np.log(x - a)})
    same_fit(found, ls.nls("y ~ b*log(x - a)", data, {"a": 0, "b": 1}))


def test_a_function_with_corners():
    data = {"x": X, "y": 1 + np.maximum(X - 5.2, 0) + 0.05 * NOISE}
    start, env = {"a": 0, "b": 2, "c": 4}, {"ramp": lambda x, c: np.maximum(x - c, 0)}
    same_fit(ls.nls("y ~ a + b*ramp(x, c)", data, start, env=env), ls.nls("y ~ a + b*pmax(x - c, 0)", data, start))


def single(x, a, k):
    return decay(x.astype(np.float32), np.float32(a), np.float32(k))


def rounded(x, a, k):
    return decay(x, a, k).round(6)


def coarse(x, a, k):
    return decay(x, a, k).round(3)


def integrated(x, a, k):
    return solve_ivp(lambda _, y: -k * y, (0, x[-1]), [a], t_eval=x, rtol=1e-6, atol=1e-9).y[0]


@pytest.mark.parametrize("function", [single, rounded, integrated])
def test_a_noisy_function_converges(function):
    found = ls.nls("y ~ f(x, a, k)", DECAY, {"a": 4, "k": 0.5}, env={"f": function})
    same_fit(found, ls.nls("y ~ a*exp(-k*x)", DECAY, {"a": 4, "k": 0.5}), 1e-3)


@pytest.mark.parametrize("function", [decay, single, rounded, coarse])
def test_digits_allow_for_the_error_of_numerical_derivatives(function):
    found = ls.nls("y ~ f(x, a, k)", DECAY, {"a": 4, "k": 0.5}, env={"f": function})
    correct = correct_digits(found.coef, ls.nls("y ~ a*exp(-k*x)", DECAY, {"a": 4, "k": 0.5}).coef)
    claimed = found.conditioning()["digits"]
    assert (claimed <= correct + 1).all() and (claimed >= correct - 4).all()


@pytest.mark.parametrize("function", [decay, single])
def test_numerical_error_is_not_taken_for_information(function):
    env = {"f": lambda x, a, b, k: function(x, a * b, k)}
    with pytest.warns(ls.RankWarning, match="effects of a and b\\."):
        fit = ls.nls("y ~ f(x, a, b, k)", DECAY, {"a": 1, "b": 3, "k": 0.5}, env=env)
    assert fit.converged
    close(fit.se["k"], ls.nls("y ~ a*exp(-k*x)", DECAY, {"a": 4, "k": 0.5}).se["k"], 1e-3)
