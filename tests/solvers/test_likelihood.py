"""Newton's maximiser: its optima against statsmodels and exact answers, and its verdicts."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, special

from lsmodels.solvers.likelihood.coordinates import Basis
from lsmodels.solvers.likelihood.newton import Ending, climb
from lsmodels.solvers.likelihood.predictors import Density, PredictorLikelihood, RowDerivatives
from lsmodels.solvers.likelihood.problem import Sums
from lsmodels.solvers.likelihood.restricted import Subspace, maximum_within
from lsmodels.solvers.likelihood.solve import find_maximum
from lsmodels.solvers.rows import ArrayRows


class Logistic(Density):
    def derivatives(self, block, predictors):
        sign = 2 * block.y - 1
        own, other = special.expit(sign * predictors[0]), special.expit(-sign * predictors[0])
        return RowDerivatives(special.log_expit(sign * predictors[0]), [sign * other], {(0, 0): own * other})


class Normal(Density):
    """The predictors are the mean and the logarithm of σ, in which the log-likelihood isn't concave."""

    def derivatives(self, block, predictors):
        mean, log_sd = predictors
        precision = np.exp(-log_sd)
        z = (block.y - mean) * precision
        curvatures = {(0, 0): precision**2, (0, 1): 2 * z * precision, (1, 1): 2 * z**2}
        return RowDerivatives(-log_sd - z**2 / 2, [z * precision, z**2 - 1], curvatures)


def binary_data(count=200):
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(count), rng.normal(size=(count, 2)).round(2)])
    return x, (rng.random(count) < special.expit(x @ [0.3, 1, -0.5])).astype(float)


def logistic(x, y, weights=None):
    rows = ArrayRows(x, y, weights)
    likelihood = PredictorLikelihood(Logistic(), [Basis.of(rows, np.arange(x.shape[1]), intercept=True)])
    return rows, find_maximum(rows, likelihood, [np.zeros(likelihood.coordinates.rank)])


@pytest.mark.parametrize("count", [200, 20_000])
def test_a_logistic_fit_is_that_of_statsmodels(count):
    x, y = binary_data(count)
    expected, solution = sm.Logit(y, x).fit(disp=0, tol=1e-13), logistic(x, y)[1].solution(count - 3)
    np.testing.assert_allclose(solution.coef, expected.params, rtol=1e-11)
    np.testing.assert_allclose(solution.factorisation.kappa_b, expected.bse, rtol=1e-9)
    assert solution.stopping_error < 1e-10


def test_far_and_nearly_dependent_columns_keep_their_digits():
    x, y = binary_data()
    x[:, 1:] = np.round(x[:, 1:] * 100)
    expected = sm.Logit(y, x).fit(disp=0, tol=1e-13)
    solution = logistic(np.column_stack([x[:, 0], x[:, 1] + 1e9, 1e6 * x[:, 1] + x[:, 2]]), y)[1].solution(197)
    assert solution.coef[2] == pytest.approx(expected.params[2], rel=1e-8)
    assert solution.factorisation.kappa_b[2] == pytest.approx(expected.bse[2], rel=1e-8)


def test_an_aliased_column_counts_again_in_a_model_without_its_partner():
    x, y = binary_data()
    rows, maximum = logistic(np.column_stack([x, 2 * x[:, 1] + 5]), y)
    coordinates = maximum.likelihood.coordinates
    assert coordinates.kept.tolist() == [0, 1, 2]
    np.testing.assert_allclose(coordinates.null_space[:, 0], [-5, -2, 0, 1], atol=1e-12)
    assert Subspace.of_columns(coordinates, np.array([0, 2, 3])).rank == 3
    smaller = Subspace.of_columns(coordinates, np.array([0, 1, 3]))
    assert smaller.rank == 2
    expected = sm.Logit(y, x[:, :2]).fit(disp=0).llf
    assert maximum_within(rows, maximum, smaller, concave=True).loglik == pytest.approx(expected, rel=1e-12)


def test_a_held_coefficient_is_an_offset():
    x, y = binary_data()
    rows, maximum = logistic(x, y)
    held = Subspace.where(maximum.likelihood.coordinates, np.array([[0.0, 0, 1]]), np.array([0.7]))
    expected = sm.Logit(y, x[:, :2], offset=0.7 * x[:, 2]).fit(disp=0).llf
    assert maximum_within(rows, maximum, held, concave=False).loglik == pytest.approx(expected, rel=1e-12)


def test_separation_is_not_convergence_and_its_coefficients_are_named():
    x, y = binary_data()
    group = (np.arange(200) < 40) & (y == 1)
    maximum = logistic(np.column_stack([x, group]), y)[1]
    assert maximum.ending is Ending.RUNNING_OFF
    assert maximum.undetermined.tolist() == [3]
    assert maximum.loglik == pytest.approx(sm.Logit(y[~group], x[~group]).fit(disp=0).llf, abs=1e-8)
    assert logistic(x, (x[:, 1] > 0.005).astype(float))[1].ending is Ending.RUNNING_OFF


@pytest.mark.parametrize("wild", [1e4, 1e9, 1e15])
def test_a_wild_row_on_its_own_side_is_not_separation(wild):
    x, y = binary_data()
    x[0, 1], y[0] = wild, 1
    maximum = logistic(x, y)[1]
    assert maximum.converged
    np.testing.assert_allclose(maximum.solution(197).coef, sm.Logit(y[1:], x[1:]).fit(disp=0).params, rtol=1e-8)


def test_rows_without_weight_count_for_nothing():
    x, y = binary_data()
    x[0, 1] = 1e300
    coef = logistic(x, y, np.minimum(np.arange(200.0), 1))[1].solution(196).coef
    np.testing.assert_allclose(coef, sm.Logit(y[1:], x[1:]).fit(disp=0).params, rtol=1e-8)


def test_a_start_where_the_hessian_is_not_definite():
    x, _ = binary_data()
    y = x @ [50, 3, 0] + np.random.default_rng(1).normal(size=200) / 100
    rows = ArrayRows(x, y)
    likelihood = PredictorLikelihood(Normal(), [Basis.of(rows, np.arange(2), intercept=True), Basis.constant(200)])
    maximum, expected = find_maximum(rows, likelihood, [np.zeros(3)]), sm.OLS(y, x[:, :2]).fit()
    assert maximum.converged
    np.testing.assert_allclose(maximum.solution(197).coef, [*expected.params, np.log(expected.ssr / 200) / 2], 1e-10)


def test_a_curved_valley_and_a_saddle():
    def valley(z):
        return Sums(-optimize.rosen(z), -optimize.rosen_der(z), optimize.rosen_hess(z))

    def two_peaks(z):
        a, b = z
        return Sums(-((a**2 - 1) ** 2) - b**2, np.array([4 * a * (1 - a**2), -2 * b]), np.diag([12 * a**2 - 4, 2]))

    np.testing.assert_allclose(climb(valley, np.array([-1.2, 1]), np.eye(2), 1.0).coef, 1, rtol=1e-12)
    np.testing.assert_allclose(np.abs(climb(two_peaks, np.zeros(2), np.eye(2), 1.0).coef), [1, 0], atol=1e-12)
    assert climb(valley, np.array([-1.2, 1]), np.eye(2), 1.0, max_iter=3).ending is Ending.OUT_OF_ITERATIONS
