"""A failure of SuperLU says nothing of the data."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, sparse
from support import close

import lsmodels as ls
from lsmodels.solvers import sparse_factor, superlu
from lsmodels.solvers.iterative import preconditioners

FAILURES = [
    RuntimeError("SUPERLU_MALLOC fails for buf in intCalloc()"),
    SystemError("gstrf was called with invalid arguments"),
    MemoryError(),
]


def crossed(levels=(12, 9), count=300):
    rng = np.random.default_rng(0)
    g, h = rng.integers(levels[0], size=count), rng.integers(levels[1], size=count)
    x = rng.normal(size=count)
    return {
        "y": x + np.sin(g) + np.cos(h) + rng.normal(size=count),
        "x": x,
        "g": pd.Categorical(g),
        "h": pd.Categorical(h),
    }


def fail(monkeypatch, module, routine, failure, after=0):
    real, calls = getattr(module, routine), iter(range(after))

    def failing(*arguments, **options):
        if next(calls, None) is None:
            raise failure
        return real(*arguments, **options)

    monkeypatch.setattr(module, routine, failing)


@pytest.mark.parametrize("failure", FAILURES, ids=lambda failure: type(failure).__name__)
@pytest.mark.parametrize("after", range(6))
def test_lack_of_memory_at_any_stage_is_not_collinearity(monkeypatch, failure, after):
    fail(monkeypatch, sparse_factor, "splu", failure, after)
    with pytest.raises(MemoryError, match="SuperLU"):
        ls.lm("y ~ x + g + I(2 * x)", crossed(), method="sparse")


@pytest.mark.parametrize("after", [0, 3])
def test_lack_of_memory_is_not_a_bad_point_of_a_mixed_model(monkeypatch, after):
    fail(monkeypatch, sparse_factor, "splu", FAILURES[0], after)
    with pytest.raises(MemoryError, match="SuperLU"):
        ls.lmer("y ~ x + (1 | g) + (1 | h)", crossed((3000, 3000), 5000))


def test_lack_of_memory_is_not_a_breakdown_of_the_preconditioner(monkeypatch):
    fail(monkeypatch, preconditioners, "spilu", FAILURES[0])
    with pytest.raises(MemoryError, match="SuperLU"):
        ls.lstsq(sparse.csr_array(np.tri(9, 4)), np.arange(9.0), method="cgls", preconditioner="incomplete_cholesky")


def test_lack_of_memory_is_not_a_resample_to_leave_out(monkeypatch):
    fit = ls.lm("y ~ x + g", crossed(), method="sparse")
    fail(monkeypatch, sparse_factor, "splu", FAILURES[0], after=4)
    with pytest.raises(MemoryError, match="SuperLU"):
        ls.cross_validate(fit, 5)


def test_a_zero_pivot_is_still_a_verdict():
    assert sparse_factor.ldl(sparse.csc_array(np.ones((2, 2)))) is None


@pytest.mark.parametrize("most", [1, 40, 200])
@pytest.mark.parametrize("shape", [(60,), (60, 3)])
def test_a_factor_past_the_limit_is_solved_in_panels(monkeypatch, most, shape):
    rng = np.random.default_rng(0)
    lower = np.tril(rng.normal(size=(60, 60)) * (rng.random((60, 60)) < 0.2), -1) + np.eye(60)
    monkeypatch.setattr(superlu, "MOST_ENTRIES", most)
    solver, v = sparse_factor.triangular_solver(sparse.csc_array(lower)), rng.normal(size=shape)
    assert len(solver.panels) > 1
    for transposed in "NT":
        close(solver.solve(v, transposed), linalg.solve_triangular(lower, v, transposed, lower=True), 1e-10)


def test_cross_products_past_the_limit_are_refused_in_words(monkeypatch):
    monkeypatch.setattr(superlu, "MOST_ENTRIES", 50)
    with pytest.raises(ls.FitError, match="takes at most 50"):
        ls.lm("y ~ x + g + h", crossed(), method="sparse")
