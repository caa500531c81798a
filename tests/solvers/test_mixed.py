"""The closed form for one grouping, and the starts of large mixed models."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg
from support import close

import lsmodels as ls
from lsmodels.solvers.mixed import schur, search
from lsmodels.solvers.mixed.backfitting import backfitted_start
from lsmodels.solvers.mixed.one_grouping import OneGroupingCriterion
from lsmodels.solvers.mixed.random_effects import Grouping, incidence
from lsmodels.solvers.mixed.reml import ProfiledCriterion

LEVELS = 9


def drawn_criterion(seed, size, columns, reml):
    """Return one whose levels include a single row and a constant slope, with a θ and the dense Z."""
    rng = np.random.default_rng(seed)
    codes = rng.permutation(np.repeat(np.arange(LEVELS), [1, 2, *rng.integers(3, 9, LEVELS - 2)]))
    z = rng.normal(size=(len(codes), size))
    z[codes == 2], z[codes == 3, -1] = 1.0, 0.0
    x = np.linalg.qr(rng.normal(size=(len(codes), columns + 1)))[0][:, :columns]
    mask = np.tri(size) if seed % 2 else linalg.block_diag(np.tri(size - 1), 1.0)
    groupings = [Grouping(codes, LEVELS, z)]
    criterion = OneGroupingCriterion(x, rng.normal(size=len(codes)), groupings, [mask], reml)
    return criterion, rng.normal(size=len(criterion.entries)), incidence(groupings).toarray()


models = given(st.integers(0, 999), st.integers(1, 3), st.sampled_from([0, 2, 10]), st.booleans())
quickly = settings(max_examples=25, deadline=None, derandomize=True)


@models
@quickly
def test_the_closed_form_is_generalised_least_squares(seed, size, columns, reml):
    criterion, theta, z = drawn_criterion(seed, size, columns, reml)
    fit, x, y = criterion.evaluate(theta), criterion.x, criterion.y
    covariance = np.kron(np.eye(LEVELS), fit.roots[0] @ fit.roots[0].T)
    precision = np.linalg.inv(np.eye(len(y)) + z @ covariance @ z.T)
    coef = np.linalg.solve(x.T @ precision @ x, x.T @ precision @ y)
    r, df = y - x @ coef, len(y) - reml * columns
    determinants = reml * np.linalg.slogdet(x.T @ precision @ x)[1] - np.linalg.slogdet(precision)[1]
    close(fit.criterion, determinants + df * (1 + np.log(2 * np.pi * (r @ precision @ r) / df)), 1e-11)
    close(fit.coef, coef, 1e-9, 1e-11)
    close(fit.effects, covariance @ z.T @ precision @ r, 1e-9, 1e-11)
    k = covariance - covariance @ z.T @ precision @ z @ covariance
    close(fit.eliminated.conditional.times(np.eye(len(k))), k, 1e-8, 1e-10)


@models
@quickly
def test_its_derivatives_are_those_of_differences(seed, size, columns, reml):
    criterion, theta, _ = drawn_criterion(seed, size, columns, reml)
    fit, step = criterion.evaluate(theta), 1e-5
    pairs = [(criterion.evaluate(theta + d), criterion.evaluate(theta - d)) for d in step * np.eye(len(theta))]
    close(criterion.gradient(fit), [(a.criterion - b.criterion) / (2 * step) for a, b in pairs], 1e-6, 1e-6)
    rows = [(criterion.gradient(a) - criterion.gradient(b)) / (2 * step) for a, b in pairs]
    close(criterion.hessian(fit), rows, 1e-6, 1e-6)
    general = ProfiledCriterion(criterion.x, criterion.y, [criterion.grouping], criterion.masks, reml)
    close(criterion.information(fit), general.information(general.evaluate(theta)), 1e-8, 1e-9)


@models
@quickly
def test_the_products_of_its_patterns_are_those_of_the_matrices(seed, size, columns, reml):
    criterion, _, z = drawn_criterion(seed, size, columns, reml)
    off_x = np.eye(len(z)) - criterion.x @ criterion.x.T
    matrices = [off_x @ z @ np.kron(np.eye(LEVELS), pattern) @ z.T @ off_x for pattern in criterion.patterns]
    entries = np.reshape([*matrices, off_x], (len(matrices) + 1, -1))
    close(criterion.pattern_products[0], entries @ entries.T, 1e-10, 1e-10)


@pytest.mark.parametrize("ratio", [1, 1e4, 1e6])
def test_a_balanced_layout_has_the_mean_squares_and_their_df_at_any_ratio(ratio):
    rng = np.random.default_rng(0)
    y = 2 * ratio * rng.normal(size=(8, 1)) + rng.normal(size=(8, 4))
    fit = ls.lmer("y ~ (1 | g)", {"y": y.ravel(), "g": np.arange(32) // 4})
    within, of_means = y.var(axis=1, ddof=1).mean(), y.mean(axis=1).var(ddof=1)
    assert fit.converged
    close(fit.varcomp["variance"], [of_means - within / 4, within], 1e-8)
    close(fit.tidy()["df"], [7], 1e-5)


def test_backfitting_finds_the_mean_squares_of_a_balanced_crossed_layout():
    rng = np.random.default_rng(1)
    y = rng.normal(size=(60, 1)) + 0.5 * rng.normal(size=40) + rng.normal(size=(60, 40))
    y -= y.mean()
    down, across = y.mean(axis=1), y.mean(axis=0)
    within = np.square(y - down[:, None] - across).sum() / (59 * 39)
    ones = np.ones((y.size, 1))
    groupings = [
        Grouping(codes.ravel(), count, ones) for codes, count in zip(np.indices(y.shape), y.shape, strict=True)
    ]
    criterion = ProfiledCriterion(ones / y.size**0.5, y.ravel(), groupings, [np.ones((1, 1))] * 2, reml=True)
    ratios = [down.var(ddof=1) / within - 1 / 40, across.var(ddof=1) / within - 1 / 60]
    close(backfitted_start(criterion) ** 2, ratios, 5e-3)


@pytest.mark.parametrize(
    "random",
    ["(x | g)", "(x || g)", "(1 | g) + (1 | h)", "(1 | s/g)", "(1 | s/g) + (0 + x | h)", "(1 | g) + (1 | idle)"],
)
def test_the_starts_of_large_models_lead_to_the_same_minimum_sooner(random, monkeypatch):
    rng = np.random.default_rng(2)
    g, h, idle = rng.integers([120, 30, 5], size=(900, 3)).T
    data = pd.DataFrame({"g": g, "h": h, "idle": idle, "s": g // 4, "x": rng.normal(size=900)})
    effects = rng.normal(size=(5, 120))
    data["y"] = 2 * effects[0, g] + effects[1, h] + effects[2, g // 4] + (effects[3, g] + effects[4, h]) * data.x
    data["y"] += rng.normal(size=900)
    with monkeypatch.context() as patch:
        patch.setattr(search, "_start_from_moments", lambda _: None)
        small = ls.lmer(f"y ~ x + {random}", data)
    monkeypatch.setattr(search, "POLISHED_ROWS", 0)
    monkeypatch.setattr(schur, "ALWAYS_DENSE", 0)
    monkeypatch.setattr(schur, "SPARSE_SHARE", 0.1)
    large = ls.lmer(f"y ~ x + {random}", data)
    close(large.criterion, small.criterion, 1e-12)
    close(large.se, small.se, 1e-5)
    assert large.evaluations < small.evaluations
