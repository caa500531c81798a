"""The starts of the quantile solver. Each must end at the optimum, and should leave the careful steps little to do."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lsmodels.solvers.quantile import simplex, solve

KINDS = ["plain", "heavy tails", "uneven groups", "rare level", "sharp", "miscoded", "rows of zeros", "ties"]


def problem(seed, count, width, kind):
    rng = np.random.default_rng(seed)
    x, noise = rng.normal(size=(count, width)), rng.normal(size=count)
    x[:, 0] = 1.0
    if kind == "heavy tails":
        x[:, 1], noise = rng.standard_t(2, count), rng.standard_cauchy(count)
    elif kind == "uneven groups":
        x[:, 1] = rng.random(count) < 0.3
        noise *= 1 + 200 * x[:, 1]
    elif kind == "rare level":
        x[:, 1] = np.arange(count) < 3
    elif kind == "sharp":
        noise *= 1e-4
    elif kind == "miscoded":
        noise[:2] = 1e12, -1e9
    elif kind == "rows of zeros":
        x[-count // 5 :] = 0.0
    y = x @ rng.normal(size=width) + noise
    if kind == "ties":
        x, y = np.round(x), np.round(x[:, 1] + noise)
    return x @ np.linalg.inv(np.linalg.qr(x, mode="r")), y


def assert_optimal(x, y, tau, vertex):
    """By the dual values, which must lie between tau - 1 and tau. The rows must have no ties."""
    residual = y - x @ np.linalg.solve(x[vertex.basis], y[vertex.basis])
    scores = np.where(residual < 0, tau - 1, tau)
    scores[vertex.basis] = 0.0
    dual = np.linalg.solve(x[vertex.basis].T, -scores @ x)
    assert (dual >= tau - 1 - 1e-8).all() and (dual <= tau + 1e-8).all()


@settings(max_examples=60, derandomize=True)
@given(
    st.integers(0, 10**6),
    st.sampled_from([(30, 2), (200, 11), (120, 90), (1500, 20), (4000, 3), (3000, 25)]),
    st.sampled_from(KINDS[:-1]),
    st.sampled_from([0.5, 0.31, 0.93, 0.004, 0.9999]),
    st.booleans(),
)
def test_every_start_ends_at_the_optimum(seed, shape, kind, tau, from_afar):
    x, y = problem(seed, *shape, kind)
    start = np.random.default_rng(seed).normal(size=shape[1]) * 1e4 if from_afar else None
    assert_optimal(x, y, tau, solve.solve_quantile(x, y, tau, start=start))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(300, 8), (12_000, 8)])
def test_the_start_leaves_few_careful_steps(monkeypatch, shape, kind):
    steps, line_search = [], simplex.line_search
    monkeypatch.setattr(simplex, "line_search", lambda *arguments: steps.append(1) or line_search(*arguments))
    x, y = problem(0, *shape, kind)
    median = solve.solve_quantile(x, y, 0.5)
    solve.solve_near(x, y, (0.46, 0.55), median.coef)
    assert len(steps) <= 6  # from a poor start the three take sixty or more
