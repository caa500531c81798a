"""Digits against NIST and exact arithmetic, and the honesty of the conditioning columns."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import NIST_LINEAR, close, correct_digits, design_matrix, exact_least_squares, nist, simulated
from threadpoolctl import threadpool_limits

import lsmodels as ls


@pytest.mark.parametrize("name", NIST_LINEAR)
def test_nist_in_any_row_order(name):
    formula, attainable = NIST_LINEAR[name]
    problem = nist("linear", name)
    for seed in range(6):
        fit = ls.lm(formula, problem.data.sample(frac=1, random_state=seed) if seed else problem.data)
        found = correct_digits(fit.coef, problem.table[:, 0])
        assert found.min() >= attainable - 0.5
        assert (fit.conditioning()["digits"] <= found + 1).all()
        assert correct_digits(fit.se, problem.table[:, 1]).min() > min(attainable - 1, 12)
        assert correct_digits(fit.sigma, problem.sigma) > min(attainable - 1, 13)


@pytest.mark.parametrize("name", ["Filip", "Longley", "Wampler5"])
def test_nist_repeated_over_many_blocks(name):
    formula, attainable = NIST_LINEAR[name]
    problem = nist("linear", name)
    fit = ls.lm(formula, problem.data.iloc[np.tile(problem.data.index, 100_000 // len(problem.data))])
    assert correct_digits(fit.coef, problem.table[:, 0]).min() >= attainable - 0.5


@given(st.integers(0, 10**6), st.integers(0, 11), st.sampled_from([0, 1e-8, 1, 1e4]), st.booleans())
def test_solution_is_exact_for_the_stored_data(seed, log_condition, noise, weighted):
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.normal(size=(25, 4)))[0] * np.logspace(0, -log_condition, 4)
    x = (basis @ np.linalg.qr(rng.normal(size=(4, 4)))[0] + rng.normal(size=4)) * 10.0 ** rng.integers(-8, 8, 4)
    frame = pd.DataFrame(x, columns=list("abcd")).assign(y=x @ (1 / x.std(axis=0)) + noise * rng.normal(size=25))
    weights = rng.uniform(0.01, 10, 25) if weighted else None
    exact = exact_least_squares(np.column_stack([np.ones(25), x]), frame.y, weights)
    fit = ls.lm("y ~ .", frame, weights=weights)
    assert (correct_digits(fit.coef, exact) >= np.minimum(fit.conditioning()["digits"] + 6, 14.5)).all()


@pytest.mark.parametrize("correlation, noise", [(0, 1), (0.9, 1), (0.999, 0.3), (0.999999, 1), (0.5, 1e-9)])
def test_digits_are_honest_where_refinement_is_optional(correlation, noise):
    rng = np.random.default_rng(1)
    x = (1 - correlation) ** 0.5 * rng.normal(size=(40, 3)) + correlation**0.5 * rng.normal(size=(40, 1))
    y = x @ [1, 2, 3] + noise * rng.normal(size=40)
    exact = exact_least_squares(np.column_stack([np.ones(40), x]), y)
    frame = pd.DataFrame(x, columns=list("abc")).assign(y=y)
    fit = ls.lm("y ~ .", frame.iloc[np.tile(np.arange(40), 2000)])
    assert (fit.conditioning()["digits"] <= correct_digits(fit.coef, exact) + 1).all()
    close(fit.deviance, 2000 * ls.lm("y ~ .", frame).deviance, 1e-12)


@pytest.mark.parametrize("alpha, beta", [(None, None), (0.3, 7.0)])
def test_condition_numbers_against_finite_differences(alpha, beta):
    frame = simulated(12)
    fit = ls.lm("y ~ x + z", frame, weights="w")
    data = np.column_stack([design_matrix("y ~ x + z", frame)[1], frame.y]) * frame.w.to_numpy()[:, None] ** 0.5
    sizes = np.array([alpha or 1 / np.linalg.norm(data[:, :3])] * 3 + [beta or 1 / np.linalg.norm(data[:, 3])])

    def derivative(i, j):
        step = np.zeros(data.shape)
        step[i, j] = 1e-6
        up, down = (np.linalg.lstsq(moved[:, :3], moved[:, 3], rcond=None)[0] for moved in (data + step, data - step))
        return (up - down) / 2e-6 / sizes[j]

    jacobian = np.array([derivative(i, j) for i in range(12) for j in range(4)]).T
    close(fit.conditioning(alpha=alpha, beta=beta)["kappa_ab"], np.linalg.norm(jacobian, axis=1), 1e-6)
    close(fit.condition_number(alpha=alpha, beta=beta), np.linalg.norm(jacobian, 2), 1e-6)
    close(fit.condition_number("x - 2*z", alpha=alpha, beta=beta), np.linalg.norm([0, 1, -2] @ jacobian), 1e-6)


@given(st.integers(-170, 170), st.integers(-100, 100))
def test_units_change_nothing(x_power, y_power):
    frame = simulated(30)
    plain = ls.lm("y ~ x + z", frame)
    scaled = ls.lm("y ~ x + z", frame.assign(x=frame.x * 10.0**x_power, y=frame.y * 10.0**y_power))
    close(scaled.tidy()["statistic"], plain.tidy()["statistic"], 1e-11)
    close(scaled.conditioning()["relative"], plain.conditioning()["relative"], 1e-11)


def test_thread_count_changes_nothing():
    frame = simulated(300_000)
    results = []
    for threads in (1, 2, 3):
        with threadpool_limits(threads):
            results.append(ls.lm("y ~ x * g + z", frame, weights="w").with_vcov("HC1").tidy())
    for other in results[1:]:
        pd.testing.assert_frame_equal(other, results[0], rtol=1e-13)


def test_robust_covariances_across_blocks():
    frame = simulated(70_000).assign(year=lambda d: np.arange(len(d)) // 500)
    fit, x = ls.lm("y ~ x + z", frame), design_matrix("y ~ x + z", frame)[1]
    scores, bread = x * fit.residuals.to_numpy()[:, None], np.linalg.inv(x.T @ x)
    half = scores.T @ scores / 2 + sum((1 - k / 6) * scores[:-k].T @ scores[k:] for k in range(1, 6))
    close(fit.with_vcov("newey_west", lags=5).vcov, bread @ (half + half.T) @ bread, 1e-9)
    sums = pd.DataFrame(scores).groupby(frame.year).sum().to_numpy()
    close(fit.with_vcov("cluster", by="year", type="HC0").vcov, bread @ sums.T @ sums @ bread * 140 / 139, 1e-9)
