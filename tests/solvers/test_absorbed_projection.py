"""The projection off several factors, against exact arithmetic and against answers that are known by construction."""

import numpy as np
import panel_graphs
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from panel_graphs import GRAPHS, counts_of, dummies, exact_remainders, small_factors, trade
from threadpoolctl import threadpool_limits

from lsmodels.errors import FitError
from lsmodels.solvers.absorbed import cells, preconditioners, projector, schur, variances
from lsmodels.solvers.absorbed.factors import AbsorbedFactors

seeds = st.integers(0, 10**6)


def with_known_remainder(codes, rng, decades=0.0):
    """Give each row a twin. Opposite values in the twins are orthogonal to every dummy, so they are what remains."""
    count = len(codes[0])
    values, weights = rng.normal(size=count), 10 ** rng.uniform(-decades, decades, count)
    codes = [np.tile(levels, 2) for levels in codes]
    remainder = np.append(values, -values)
    return codes, remainder + sum(rng.normal(size=c.max() + 1)[c] for c in codes), remainder, np.tile(weights, 2)


def true_error(projection, column, remainder, codes, weights):
    return np.sqrt(weights @ (projection.within(column, codes) - remainder) ** 2)


@settings(max_examples=25)
@given(seeds, st.sampled_from([0, 1, 4]), st.sampled_from([1e-3, 1e-10, 1e-16]), st.booleans())
def test_projection_and_leverage_are_those_of_exact_arithmetic(seed, decades, tolerance, as_if_large):
    rng = np.random.default_rng(seed)
    codes, counts = small_factors(rng)
    design = dummies(codes, counts)
    weights = 10 ** rng.uniform(-decades, decades, len(design)) * (np.arange(len(design)) % 7 != 3)
    columns = rng.normal(size=(len(design), 3))
    columns[:, 1] += 1e9 * design @ rng.normal(size=sum(counts))
    columns[:, 2] = design @ rng.normal(size=sum(counts))
    with pytest.MonkeyPatch.context() as patch:
        if as_if_large:  # sparse tables, products through them, and no factorisation unless the diagonal fails
            for module, name in [(cells, "FEW_CELLS"), (schur, "LITTLE_WORK"), (preconditioners, "FEW_LEVELS")]:
                patch.setattr(module, name, 0)
        weighted = AbsorbedFactors(codes, counts).weighted(weights)
        projection = weighted.project(columns, tolerance)
        leverages = weights * weighted.variances(codes)
    remainders, exact_leverages = exact_remainders(columns, codes, counts, weights)
    found = projection.within(columns, codes) * np.sqrt(weights)[:, None]
    wholes = np.sqrt(weights @ columns**2)
    assert projection.converged
    assert (np.linalg.norm(found - remainders, axis=0) <= projection.error).all()
    assert (projection.error <= max(tolerance, 1e-9) * projection.lengths + 1e-13 * wholes).all()
    assert projection.lengths[2] <= projection.error[2]
    assert abs(projection.lengths[0] - np.linalg.norm(remainders[:, 0])) <= 1e-9 * wholes[0] + projection.error[0]
    np.testing.assert_allclose(leverages, exact_leverages, atol=1e-12 * 100**decades)


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("decades, years", [(0, 0), (3, 5)])
def test_the_error_is_a_bound_on_poorly_connected_panels(graph, decades, years):
    rng = np.random.default_rng(0)
    codes = graph(1000, rng)
    if years:
        codes.append(rng.integers(years, size=len(codes[0])))
    codes, column, remainder, weights = with_known_remainder(codes, rng, decades)
    weighted = AbsorbedFactors(codes, counts_of(codes)).weighted(weights if decades else None)
    for tolerance in (1e-2, 1e-9):
        projection = weighted.project(column, tolerance)
        assert projection.converged
        assert true_error(projection, column, remainder, codes, weights) <= projection.error[0]
        assert projection.error[0] <= 1.01 * tolerance * projection.lengths[0]


def barbell_with_a_step(bridge_weight):
    """The column is a step between the two halves, which only the bridge's rows show not to be within noise."""
    rng = np.random.default_rng(1)
    codes, _, remainder, weights = with_known_remainder(panel_graphs.barbell(600, rng), rng)
    on_bridge = codes[0] == 0
    weights[on_bridge] = bridge_weight
    halves = AbsorbedFactors(codes, counts_of(codes)).among(~on_bridge)
    step = halves.estimable([np.ones_like(codes[0]), codes[1]])
    assert 0.4 < step.mean() < 0.6
    return codes, remainder + 100.0 * step, remainder, weights


def test_a_light_bridge_is_not_overlooked():
    codes, column, remainder, weights = barbell_with_a_step(1e-8)
    projection = AbsorbedFactors(codes, counts_of(codes)).weighted(weights).project(column, 1e-5)
    assert projection.converged
    assert true_error(projection, column, remainder, codes, weights) <= projection.error[0] < 2e-5 * projection.lengths


def test_a_bridge_that_is_lost_in_rounding_is_owned_up_to():
    codes, column, remainder, weights = barbell_with_a_step(1e-25)
    weighted = AbsorbedFactors(codes, counts_of(codes)).weighted(weights)
    projection = weighted.project(column)
    assert not projection.converged
    assert true_error(projection, column, remainder, codes, weights) < 1e-6 * projection.lengths[0]
    with pytest.raises(FitError, match="next to no weight"):
        weighted.variances(codes)


def test_running_out_of_steps_is_owned_up_to(monkeypatch):
    monkeypatch.setattr(preconditioners, "MOST_FORMING_WORK", 0)
    monkeypatch.setattr(preconditioners, "MOST_STEPS", 20)
    rng = np.random.default_rng(0)
    codes, column, remainder, weights = with_known_remainder(panel_graphs.chain(1000, rng), rng)
    projection = AbsorbedFactors(codes, counts_of(codes)).weighted(None).project(column)
    assert not projection.converged
    assert true_error(projection, column, remainder, codes, weights) <= projection.error[0]


def test_new_weights_and_sums_give_the_same_projection():
    rng = np.random.default_rng(0)
    codes, column, remainder, weights = with_known_remainder(trade(25, 10, rng, 0.8), rng, 1)
    factors = AbsorbedFactors(codes, counts_of(codes))
    first = factors.weighted(weights)
    first.project(column, 1e-6)  # so that it has a solver to hand on
    weights = weights * np.tile(rng.uniform(0.3, 3, len(weights) // 2), 2)
    second = factors.weighted(weights, after=first)
    from_rows = second.project(column)
    from_sums = second.solve([np.bincount(levels, weights * column)[:, None] for levels in codes], 1e-7)
    assert from_sums.error < 1.01e-7
    np.testing.assert_allclose(from_sums.lengths, np.sqrt(weights @ (column - remainder) ** 2))
    for projection in (from_rows, from_sums):
        assert projection.converged and true_error(projection, column, remainder, codes, weights) <= projection.error[0]


@pytest.mark.parametrize("unit, weight", [(1e-300, 1.0), (1e290, 1.0), (1.0, 1e-300), (1e100, 1e300)])
def test_extreme_units(unit, weight):
    rng = np.random.default_rng(0)
    codes, column, remainder, weights = with_known_remainder(trade(4, 3, rng), rng, 1)
    projection = AbsorbedFactors(codes, counts_of(codes)).weighted(weights * weight).project(column * unit)
    np.testing.assert_allclose(projection.within(column * unit, codes) / unit, remainder, atol=1e-8)
    np.testing.assert_allclose(projection.lengths / unit / weight**0.5, np.sqrt(weights @ remainder**2))


def test_zeros_are_fitted_and_a_missing_value_is_not():
    codes = trade(3, 2, np.random.default_rng(0))
    weighted = AbsorbedFactors(codes, counts_of(codes)).weighted(None)
    zeros = weighted.project(np.zeros(18))
    assert zeros.converged and not zeros.error.any() and not np.vstack(zeros.effects).any()
    assert not weighted.project(np.append(np.nan, np.ones(17))).converged


def test_threads_change_nothing(monkeypatch):
    monkeypatch.setattr(projector, "ROWS_FOR_THREADS", 0)
    rng = np.random.default_rng(0)
    codes = trade(35, 10, rng)
    columns, results = rng.normal(size=(len(codes[0]), 3)), []
    for threads in (1, 3):
        with threadpool_limits(threads):
            projection = AbsorbedFactors(codes, counts_of(codes)).weighted(None).project(columns)
        results.append(np.vstack([*projection.effects, projection.error, projection.lengths]))
    np.testing.assert_array_equal(*results)


def test_variances_along_a_chain_are_its_resistances(monkeypatch):
    """Each row is a resistor of one unit, and a variance is the resistance between a worker and a firm."""
    firms = 1000
    codes = [np.arange(2 * firms - 2) // 2, (np.arange(2 * firms - 2) + 1) // 2]
    monkeypatch.setattr(variances, "MOST_DENSE_LEVELS", 0)
    weighted = AbsorbedFactors(codes, counts_of(codes)).weighted(None)
    np.testing.assert_allclose(weighted.variances(codes), 1.0)
    far = np.arange(1, firms)
    np.testing.assert_allclose(weighted.variances([np.zeros_like(far), far]), 2 * far - 1)


@pytest.mark.parametrize("graph", [panel_graphs.grid, panel_graphs.scattered])
def test_leverages_by_a_sparse_factor_are_those_of_the_dummies(graph, monkeypatch):
    monkeypatch.setattr(cells, "FEW_CELLS", 0)
    monkeypatch.setattr(variances, "FEW_LEVELS", 0)
    rng = np.random.default_rng(0)
    codes = graph(64, rng)
    codes.append(rng.integers(4, size=len(codes[0])))
    design = dummies(codes, counts_of(codes))
    expected = (design * np.linalg.pinv(design, 1e-10).T).sum(axis=1)
    np.testing.assert_allclose(AbsorbedFactors(codes, counts_of(codes)).weighted(None).variances(codes), expected)


def test_variances_that_would_take_long_are_refused():
    rng = np.random.default_rng(0)
    codes = panel_graphs.movers(*rng.integers(9000, size=(2, 40_000)), rng)
    with pytest.raises(FitError, match="would take too long for 9,000"):
        AbsorbedFactors(codes, counts_of(codes)).weighted(None).variances(codes)
