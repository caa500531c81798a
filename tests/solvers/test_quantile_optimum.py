"""The quantile solver against a search of every vertex in exact arithmetic."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from lsmodels.errors import FitError
from lsmodels.models.rq.rows import OrthonormalRows
from lsmodels.solvers.quantile import solve as quantile
from lsmodels.solvers.quantile.exact import OriginalRows
from lsmodels.solvers.quantile.pivoting import is_unique
from lsmodels.solvers.rows import ArrayRows

exact = np.vectorize(Fraction, otypes=[object])


def plane_through(x, y):
    """By Gauss–Jordan elimination; None if the rows are dependent."""
    system = np.column_stack([x, y])
    for column in range(len(x)):
        pivot = next((row for row in range(column, len(x)) if system[row, column]), None)
        if pivot is None:
            return None
        system[[column, pivot]] = system[[pivot, column]]
        unit_row = system[column] / system[column, column]
        system -= np.outer(system[:, column], unit_row)
        system[column] = unit_row
    return tuple(system[:, -1])


def check_against_every_vertex(x, y, tau, weights):
    rows = ArrayRows(x, y, weights)
    program = OrthonormalRows.of(rows, rows.weights)
    vertex = quantile.solve_quantile(
        program.x, program.y, tau, OriginalRows(rows, program.factorisation, program.kept, None)
    )

    x, y, weights = exact(x[:, program.kept]), exact(y), exact(weights)
    objectives = {}
    for basis in map(list, itertools.combinations(range(len(y)), x.shape[1])):
        if (plane := plane_through(x[basis], y[basis])) is not None:
            residuals = y - x @ plane
            objectives[plane] = sum(weights * np.maximum(Fraction(tau) * residuals, (Fraction(tau) - 1) * residuals))
    least = min(objectives.values())
    assert objectives[plane_through(x[vertex.basis], y[vertex.basis])] == least
    assert vertex.unique == (list(objectives.values()).count(least) == 1)
    assert vertex.objective == pytest.approx(float(least), rel=1e-9, abs=0)


@settings(max_examples=40, derandomize=True)
@given(
    st.integers(0, 10**6),
    st.integers(2, 3),
    st.sets(st.sampled_from(["ties", "tiny group", "x", "y", "row", "units", "weights"]), max_size=3),
    st.sampled_from([0.5, 0.25, 0.875, 2.0**-34, 1 - 2.0**-20]),
)
def test_awkward_data_reach_the_exact_optimum(seed, width, troubles, tau):
    rng, count = np.random.default_rng(seed), 8
    x, y, weights = rng.normal(size=(count, width)), rng.standard_cauchy(count), np.ones(count)
    miscoded = 10.0 ** rng.integers(6, 13) - 1
    if "ties" in troubles:
        x, y = np.round(x), np.round(y)
    if "tiny group" in troubles:
        x[:, -1] = np.arange(count) < 2
    if "x" in troubles:
        x[rng.choice(count, 2), 1] = miscoded
    if "y" in troubles:
        y[rng.choice(count, 2)] = -miscoded
    if "row" in troubles:
        x[-1] = y[-1] = miscoded
    if "units" in troubles:
        x, y = x * 2.0 ** rng.integers(-40, 40, width), y * 2.0 ** rng.integers(-40, 40)
    if "weights" in troubles:
        weights = 10 ** rng.uniform(-4, 4, count)
    x[:, 0] = 1.0
    check_against_every_vertex(x, y, tau, weights)


@pytest.mark.parametrize("seed", range(6))
def test_two_miscoded_rows_leave_an_edge_that_only_looks_flat(seed):
    rng = np.random.default_rng(seed)
    x, y = np.column_stack([np.ones(11), rng.normal(size=11)]), rng.normal(size=11)
    x[:2, 1], y[0] = 1e12, 1e12  # any slope from 0 to 1 costs these two rows the same
    check_against_every_vertex(x, y, 0.5, np.ones(11))


@pytest.mark.parametrize(("tau", "unique"), [(0.1, False), (0.99, False), (0.105, True)])
def test_a_decimal_tau_that_splits_the_rows_evenly_is_not_unique(monkeypatch, tau, unique):
    monkeypatch.setattr(quantile, "needs_doubling", lambda *_: True)
    rows = ArrayRows(np.ones((100, 1)), np.arange(100.0))
    program = OrthonormalRows.of(rows, rows.weights)
    original = OriginalRows(rows, program.factorisation, program.kept, None)
    assert quantile.solve_quantile(program.x, program.y, tau, original).unique is unique


def test_highs_gives_another_start_where_there_are_no_original_rows(monkeypatch):
    simplex, failures = quantile.working_simplex, [None]
    monkeypatch.setattr(
        quantile, "working_simplex", lambda *arguments: failures.pop() if failures else simplex(*arguments)
    )
    y = np.random.default_rng(0).normal(size=25)
    assert quantile.solve_quantile(np.full((25, 1), 0.2), y, 0.5).coef * 0.2 == pytest.approx(np.median(y))


# Under the first, equal parts of the two edges cross neither row. Under the second, every mix crosses one.
CROSSINGS = [([[1.0, -2.0], [-2.0, 1.0]], False), ([[2.0, -1.0], [-1.0, 2.0]], True)]


def fail_highs(monkeypatch):
    failure = optimize.OptimizeResult(success=False, status=4, x=None, message="numerical difficulties")
    monkeypatch.setattr(optimize, "linprog", lambda *_, **__: failure)


@pytest.mark.parametrize(("crossing", "unique"), CROSSINGS)
def test_a_failure_of_highs_does_not_decide_uniqueness(monkeypatch, crossing, unique):
    assert is_unique(np.array(crossing)) is unique
    fail_highs(monkeypatch)
    assert is_unique(np.array(crossing)) is unique


def test_uniqueness_that_no_solver_can_decide_is_not_guessed(monkeypatch):
    def give_up(*_):
        raise RuntimeError("Maximum number of iterations reached.")

    fail_highs(monkeypatch)
    monkeypatch.setattr(optimize, "nnls", give_up)
    with pytest.raises(FitError, match="whether it is unique failed"):
        is_unique(np.array(CROSSINGS[0][0]))
