"""On awkward data every kind of model reaches its optimum or says that it didn't, and its `digits` are true.

`LSMODELS_AWKWARD_TABLES` sets how many tables of each sort are tried; `make simulate` tries many.
"""

import os
import warnings

import awkward
import mpmath
import numpy as np
import objectives
import pytest
from arithmetic import DIGITS, FLOAT, PRECISE, least_found, precise_minimum
from kinds import KINDS, every_kind
from support import correct_digits, quietly

import lsmodels as ls

SEEDS = range(int(os.environ.get("LSMODELS_AWKWARD_TABLES", 1)))
ROWS = 40
NEGLIGIBLE = 1e-5  # of the rise in the objective at one standard error, so about 0.003 standard errors

every_sort = pytest.mark.parametrize("sort", awkward.SORTS, ids=lambda sort: sort.__name__)


@pytest.fixture(autouse=True)
def high_precision():
    with mpmath.workdps(DIGITS), np.errstate(all="ignore"):
        yield


def fit_or_failure(kind, data):
    """The fit, or None if the user was told plainly that it failed or isn't determined."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ls.ModelWarning)
        try:
            fit = kind.fit(data)
        except ls.FitError:
            return None
    given = {warning.category for warning in caught}
    assert fit.converged or given & {ls.ConvergenceWarning, ls.SeparationWarning}
    return fit if fit.converged and ls.RankWarning not in given else None


def conditioning(fit):
    """A coefficient that wasn't selected has none, and claims to be exactly zero."""
    found = fit.conditioning()
    found.loc[found.digits.isna() & (fit.coef == 0), ["kappa_b", "digits"]] = 0.0, 15.0
    return found


def assert_optimal(kind, fit, data, steps):
    objective = kind.objective(fit, data, FLOAT)
    value = objective.value(objective.start)
    apart = np.abs(objective.coefficients(objective.start) - fit.coef)
    assert (apart <= 1e-5 * (fit.coef.abs() + kind.sigma_by_coefficient(fit) * conditioning(fit).kappa_b)).all()
    for start in (objective.start, *objective.elsewhere):
        least = least_found(objective.value, start, objective.directions, steps)
        assert value - least <= NEGLIGIBLE * (objective.unit or value / len(data))


@every_kind
@every_sort
def test_no_general_optimiser_does_better(kind, sort):
    for seed in SEEDS:
        data = sort(np.random.default_rng(seed), ROWS)
        if (fit := fit_or_failure(kind, data)) is not None:
            assert_optimal(kind, fit, data, 60)


@every_kind
def test_nor_on_many_rows(kind):
    """Here a fit may not fail, so no kind can pass these checks by always saying that it did."""
    for seed in SEEDS[:5]:
        data = awkward.miscoded_predictor(np.random.default_rng(seed), kind.many_rows)
        fit = fit_or_failure(kind, data)
        assert fit is not None
        assert_optimal(kind, fit, data, 4)


def assert_true_digits(fit, objective):
    if objective.corner is None:
        scales = np.abs(objective.directions).min(axis=1, where=objective.directions != 0, initial=np.inf)
        exact = precise_minimum(objective.value, objective.start, scales)
    else:
        exact = objective.corner()
    assert exact is not None, "there is no minimum near the fit"
    correct = correct_digits(fit.coef, objective.coefficients(exact))
    assert (conditioning(fit).digits <= np.maximum(correct, 0) + 1).all(), (correct, fit.conditioning())


# Arithmetic in 80 digits is slow, so the routine run gives each kind every second sort of table.
SORT_STRIDE = 1 if os.environ.get("LSMODELS_ALL_KINDS") else 2
KINDS_AND_SORTS = [
    pytest.param(kind, sort, id=f"{sort.__name__}-{name}")
    for number, (name, kind) in enumerate(KINDS.items())
    for sort in awkward.SORTS[number % SORT_STRIDE :: SORT_STRIDE]
]


@pytest.mark.parametrize("kind, sort", KINDS_AND_SORTS)
def test_digits_never_overstate_by_more_than_one(kind, sort):
    for seed in SEEDS:
        data = sort(np.random.default_rng(seed), ROWS)
        if (fit := fit_or_failure(kind, data)) is not None:
            assert_true_digits(fit, kind.objective(fit, data, PRECISE))


@pytest.mark.parametrize(
    "fit, name, exact",
    [  # from the root of the gradient in 40 digits or more
        (lambda: ls.lmer("mpg ~ wt + (1 | cyl)", ls.dataset("mtcars")), "wt", -3.51754262091360685),
        (lambda: ls.glm("dist ~ speed", ls.dataset("cars"), "gamma", link="log"), "speed", 0.10886930474361952),
    ],
)
def test_digits_are_true_and_not_needlessly_few(fit, name, exact):
    fit = fit()
    assert 11 < fit.conditioning().digits[name] <= correct_digits(fit.coef[name], exact) + 1


@pytest.mark.parametrize("penalty", [1e-8, 1.0, 1e6])
@pytest.mark.parametrize("orders", [0, 9])
def test_digits_of_ridge_with_more_columns_than_rows(penalty, orders):
    rng = np.random.default_rng(3)
    x, y = rng.normal(size=(8, 14)) * 10.0 ** rng.integers(-orders, orders + 1, 14), rng.normal(size=8)
    fit = ls.ridge("y ~ .", {"y": y} | {f"v{k}": column for k, column in enumerate(x.T)}, penalty)
    a = PRECISE.array(np.column_stack([np.ones(8), x]))
    exact = PRECISE.solve(a.T @ a + np.diag([0] + [penalty] * 14), a.T @ PRECISE.array(y))
    assert (fit.conditioning().digits <= np.maximum(correct_digits(fit.coef, exact), 0) + 1).all()


@pytest.mark.parametrize("ratio", [1, 1e4])
def test_digits_of_a_mixed_fit_that_is_too_large_to_polish(ratio, monkeypatch):
    monkeypatch.setattr("lsmodels.solvers.mixed.search.POLISHED_ROWS", 0)
    data = awkward.tiny_groups(np.random.default_rng(0), ROWS).assign(y=lambda d: d.y + ratio * np.sin(d.firm))
    fit = KINDS["lmer"].fit(data)
    assert_true_digits(fit, KINDS["lmer"].objective(fit, data, PRECISE))


@pytest.mark.parametrize("family, link", [("binomial", "probit"), ("binomial", "cauchit"), ("inverse_gaussian", "log")])
def test_digits_under_other_links(family, link):
    data = awkward.miscoded_predictor(np.random.default_rng(1), 25)
    with quietly():
        fit = ls.glm(f"{'won' if family == 'binomial' else 'amount'} ~ x + z + g", data, family, link=link)
    assert_true_digits(fit, objectives.glm(fit, data, PRECISE))
