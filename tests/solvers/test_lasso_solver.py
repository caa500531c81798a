"""Every route to a lasso ends where its conditions for a minimum hold."""

import mpmath
import numpy as np
import pandas as pd
import pytest
from arithmetic import PRECISE
from hypothesis import example, given
from hypothesis import strategies as st
from lasso_conditions import FAMILIES, SORTS, Problem, awkward_problem, largest_violation
from support import at_least, close, correct_digits, quietly

import lsmodels as ls
from lsmodels.solvers.lasso.curvature import MANY_COLUMNS, WholeProducts

NEAR_ROUNDING = 1e-13


@at_least(40)
@example(1367, 150, 90, "poisson", "powers", 1e-10)  # the predictor's terms cancel
@example(1496, 12, 6, "binomial", "dummies", 1e-13)  # all but separated
@given(
    st.integers(0, 10**6),
    st.sampled_from([3, 12, 40, 150]),
    st.sampled_from([1, 2, 6, 25, 90]),
    st.sampled_from(FAMILIES),
    st.sampled_from(SORTS),
    st.sampled_from([1e-10, 1e-5, 1e-2, 0.3, 1e6]),
)
def test_the_conditions_hold_to_rounding(seed, rows, width, family, sort, penalty):
    problem = awkward_problem(seed, rows, width, family, sort)
    with quietly():
        fit = ls.lasso(*problem.call, penalty, **problem.options)
    assert fit.converged and largest_violation(problem, fit.coef, penalty) < NEAR_ROUNDING
    assert problem.options["alpha"] < 1 or fit.rank <= fit.nobs


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("sort", ["plain", "miscoded"])
def test_paths_that_share_their_passes(family, sort, monkeypatch):
    """A miscoded row makes the fit that leaves it out unlike the others, so that it must go on by itself."""
    problem = awkward_problem(4, 2_100, 4, family, sort)
    options = problem.options | {"folds": 3, "grid": np.geomspace(0.3, 0.001, 8)}
    with quietly():
        together = ls.lasso(*problem.call, **options)
    assert largest_violation(problem, together.coef, together.penalty) < NEAR_ROUNDING
    assert max(largest_violation(problem, coef, penalty) for penalty, coef in together.path.iterrows()) < 1e-6
    monkeypatch.setattr("lsmodels.solvers.lasso.together.LEAST_ROWS", 10**9)
    with quietly():
        close(together.cv_curve, ls.lasso(*problem.call, **options).cv_curve, 1e-5, 1e-9)


@pytest.mark.parametrize("family, alpha", [("gaussian", 1), ("gaussian", 0.5), ("poisson", 1)])
def test_a_factor_with_many_levels(family, alpha, monkeypatch):
    rng = np.random.default_rng(0)
    level, year = rng.integers(60, size=300), rng.integers(2000, 2020, 300)
    y = 1.0 * rng.poisson(np.exp(np.sin(level) + (year - 2000) / 20))
    data = pd.DataFrame({"y": y, "level": pd.Categorical(level), "year": year})
    options = {"family": family, "alpha": alpha, "folds": 3, "grid": [0.3, 0.05, 0.01]}
    on_dense = ls.lasso("y ~ level + year", data, **options)
    monkeypatch.setattr("lsmodels.design.recipe.Recipe.is_sparse", lambda *_: True)
    fit = ls.lasso("y ~ level + year", data, **options)
    close(fit.cv_curve, on_dense.cv_curve)
    close(fit.conditioning(), on_dense.conditioning(), 1e-4, 1)
    x = on_dense.model_matrix().to_numpy()[:, 1:]
    defaults = {"scale": True, "penalty_factor": np.ones(x.shape[1]), "weights": np.ones(300), "offset": np.zeros(300)}
    assert largest_violation(Problem(x, y, True, options | defaults), fit.coef, fit.penalty) < NEAR_ROUNDING


@pytest.mark.parametrize("alpha", [1, 0.1])
@pytest.mark.parametrize("sort", ["years", "near copy", "powers"])
def test_digits_with_more_columns_than_rows(sort, alpha):
    problem, penalty = awkward_problem(1, 8, 14, "gaussian", sort), 1e-6
    with quietly(), mpmath.workdps(60):
        fit = ls.lasso("y ~ .", problem.call[1], penalty, alpha=alpha)
        used = fit.coef.to_numpy() != 0
        x, y = PRECISE.array(np.column_stack([np.ones(8), problem.x])[:, used]), PRECISE.array(problem.y)
        spread, y_spread = ((((v - v.sum(axis=0) / 8) ** 2).sum(axis=0) / 8) ** 0.5 for v in (x, y))
        system = x.T @ x + np.diag(8 * penalty * spread**2 * (1 - alpha) / y_spread)
        exact = PRECISE.solve(system, x.T @ y - 8 * penalty * spread * alpha * np.sign(fit.coef[used].to_numpy()))
    assert (fit.conditioning().digits[used] <= np.maximum(correct_digits(fit.coef[used], exact), 0) + 1).all()


@at_least(20)
@given(st.integers(0, 10**6), st.integers(0, 7), st.integers(0, 7), st.sampled_from([0.0, 3.0]))
def test_an_old_factor_serves_after_columns_enter_and_leave(seed, entering, leaving, ridge):
    rng, count = np.random.default_rng(seed), MANY_COLUMNS
    x = rng.normal(size=(2 * count, count + 10))
    x[:, -1] = x[:, count - 2] + x[:, count - 1]
    gram = x.T @ x
    products = WholeProducts(gram, gram.diagonal())

    def solve(columns, ridge):
        force = rng.normal(size=len(columns))
        found = products.solve(columns, np.full(len(columns), ridge), force)
        if not found.dependent:
            close(found.step, np.linalg.solve(gram[np.ix_(columns, columns)] + ridge * np.eye(len(force)), force))
        return found.dependent

    assert not solve(np.arange(count), ridge)
    kept = products.kept
    assert not solve(rng.permutation(np.arange(leaving, count + entering)), ridge)
    assert kept is not None and products.kept is kept
    assert not solve(np.arange(count), ridge + 1) and not solve(np.arange(count), 0.0)
    assert solve(np.append(np.arange(count), count + 9), 0.0)


@pytest.mark.parametrize(
    "family, alpha, width", [("gaussian", 1, 200), ("gaussian", 1, 450), ("gaussian", 0.5, 450), ("poisson", 1, 450)]
)
def test_paths_that_select_many_columns(family, alpha, width):
    """The last ten columns are copies of the first ten, which a lasso must leave out."""
    rng, rows = np.random.default_rng(0), 200
    x = rng.normal(size=(rows, width))
    x[:, -10:] = x[:, :10]
    y = 1.0 * rng.poisson(np.exp(1 + x[:, :10].mean(axis=1)))
    options = {"family": family, "alpha": alpha, "scale": True, "penalty_factor": np.ones(width)}
    problem = Problem(x, y, True, options | {"weights": np.ones(rows), "offset": np.zeros(rows)})
    with quietly():
        fit = ls.lasso(*problem.call, **problem.options, folds=2, grid=np.geomspace(0.1, 0.005, 30))
    assert fit.converged and np.count_nonzero(fit.path.iloc[-1]) > MANY_COLUMNS
    assert max(largest_violation(problem, coef, penalty) for penalty, coef in fit.path.iterrows()) < 1e-9
    assert alpha < 1 or not fit.path.iloc[:, -10:].to_numpy().any()
