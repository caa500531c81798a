"""What follows from the codes of several factors alone, against dense linear algebra and against counting."""

import numpy as np
import panel_graphs
import pytest
from hypothesis import given
from hypothesis import strategies as st
from panel_graphs import counts_of, dummies, small_factors, trade
from scipy.sparse.csgraph import connected_components

from lsmodels.solvers.absorbed import constraints, factors, further
from lsmodels.solvers.absorbed.factors import AbsorbedFactors

seeds = st.integers(0, 10**6)
# Each forces small factors down a path that is meant for large ones.
AS_IF_LARGE = [[], [(constraints, "FEW_UNKNOWNS"), (factors, "FEW_UNKNOWNS")], [(further, "MOST_ROUNDS")]]


@given(seeds, st.sampled_from(AS_IF_LARGE))
def test_rank_and_estimability_are_those_of_the_dummies(seed, limits):
    rng = np.random.default_rng(seed)
    codes, counts = small_factors(rng)
    design, absorbed = dummies(codes, counts), AbsorbedFactors(codes, counts)
    new = [np.append(levels, rng.integers(count, size=50)) for levels, count in zip(codes, counts, strict=True)]
    rows = dummies(new, counts)
    with pytest.MonkeyPatch.context() as patch:
        for module, name in limits:
            patch.setattr(module, name, 0)
        assert absorbed.rank_is_exact and absorbed.rank == np.linalg.matrix_rank(design)
        is_spanned = np.abs(rows - rows @ np.linalg.pinv(design, 1e-10) @ design).max(axis=1) < 1e-8
        np.testing.assert_array_equal(absorbed.estimable(new), is_spanned)
    assert absorbed.components == connected_components(design @ design.T)[0]


@given(seeds)
def test_normalised_effects_keep_their_sums_and_have_a_zero_for_each_redundancy(seed):
    rng = np.random.default_rng(seed)
    codes, counts = small_factors(rng)
    design, effects = dummies(codes, counts), [rng.normal(size=count) for count in counts]
    normalised = np.concatenate(AbsorbedFactors(codes, counts).normalised(effects))
    np.testing.assert_allclose(design @ normalised, design @ np.concatenate(effects), atol=1e-9)
    free = design[:, np.abs(normalised) > 1e-11]
    assert free.shape[1] == np.linalg.matrix_rank(free) == np.linalg.matrix_rank(design)


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (1, 2, 0)])
def test_connected_factors_are_normalised_as_treatment_contrasts(order):
    rng = np.random.default_rng(0)
    counts = [(20, 6, 3)[position] for position in order]
    codes, effects = [rng.integers(count, size=300) for count in counts], [rng.normal(size=count) for count in counts]
    first, second, third = AbsorbedFactors(codes, counts).normalised(effects)
    np.testing.assert_allclose(first, effects[0] + effects[1][0] + effects[2][0])
    np.testing.assert_allclose(np.append(second, third), np.concatenate([own - own[0] for own in effects[1:]]))


@pytest.mark.parametrize("kept", [1.0, 0.6])
def test_a_trade_panel_has_a_redundancy_for_each_exporter_importer_and_year_but_one(kept):
    codes = trade(40, 15, np.random.default_rng(0), kept)
    absorbed = AbsorbedFactors(codes, counts_of(codes))
    assert absorbed.rank_is_exact and absorbed.rank == 2 * 40 * 15 + 40**2 - (40 + 40 + 15 - 1)


@pytest.mark.parametrize("miscoded", [0, 1])
def test_age_period_and_cohort_share_a_trend_unless_one_row_is_miscoded(miscoded):
    rng = np.random.default_rng(0)
    worker, year = np.indices((5000, 10)).reshape(2, -1)
    age = rng.integers(30, size=5000)[worker] + year
    age[-10] += miscoded
    codes = [worker, rng.integers(100, size=10_000).repeat(5), year, age]
    absorbed = AbsorbedFactors(codes, counts_of(codes))
    assert absorbed.rank_is_exact and absorbed.rank == 5000 + 100 + 10 + 39 - 4 + miscoded


def test_a_rank_that_is_only_bounded_says_so(monkeypatch):
    monkeypatch.setattr(constraints, "MOST_JOINT_UNKNOWNS", 0)
    monkeypatch.setattr(further, "MOST_FITTING_WORK", 0)
    codes = trade(6, 5, np.random.default_rng(0))
    absorbed = AbsorbedFactors(codes, counts_of(codes))
    assert not absorbed.rank_is_exact and absorbed.rank > np.linalg.matrix_rank(dummies(codes, counts_of(codes)))
    assert absorbed.estimable(codes).all()


@given(seeds)
def test_singletons_are_those_of_repeated_passes(seed):
    codes = list(np.random.default_rng(seed).integers(150, size=(2 + seed % 2, 300)))
    expected, before = np.zeros(300, dtype=bool), -1
    while expected.sum() > before:
        before = expected.sum()
        for levels in codes:
            expected |= np.bincount(levels[~expected], minlength=150)[levels] == 1
    np.testing.assert_array_equal(AbsorbedFactors(codes, [150] * len(codes)).singletons, expected)


def test_a_chain_is_all_singletons_and_a_ring_has_none():
    for closed in (False, True):
        origins = np.arange(5000)
        targets = (origins + 1) % 5000 if closed else origins + 1
        codes = panel_graphs.movers(origins, targets, np.random.default_rng(0), stayers=0)
        assert AbsorbedFactors(codes, counts_of(codes)).singletons.sum() == (0 if closed else 10_000)
