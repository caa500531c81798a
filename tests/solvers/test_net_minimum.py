"""A net that says it converged is at a minimum of its cost, and has the digits that it claims."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special
from support import quietly

import lsmodels as ls
from lsmodels.solvers.network.cost import NetProblem
from lsmodels.solvers.network.function import Network
from lsmodels.solvers.network.minimum import find_minimum
from lsmodels.solvers.network.training import TrainedNet


class Cost:
    """The documented cost of a net of logistic units, in extended precision, by the standardised weights."""

    def __init__(self, x, y, size, decay):
        x, y = np.asarray(x, np.longdouble), np.asarray(y, np.longdouble)
        self.size, self.binary = size, bool(np.isin(y, (0, 1)).all())
        self.centre, self.spread = x.mean(axis=0), x.std(axis=0)
        self.level, self.unit = (0, 1) if self.binary else (y.mean(), y.std())
        self.x, self.y = np.c_[np.ones(len(y)), (x - self.centre) / self.spread], (y - self.level) / self.unit
        self.penalty = np.full(size * (x.shape[1] + 2) + 1, np.longdouble(2 * decay if self.binary else decay))
        self.penalty[-size - 1] = 0

    def layers(self, weights):
        weights = np.array(weights, np.longdouble)
        return weights[: -self.size - 1].reshape(self.size, -1), weights[-self.size - 1], weights[-self.size :]

    def inside(self, coef):
        hidden, bias, output = self.layers(coef)
        hidden = np.c_[hidden[:, 0] + hidden[:, 1:] @ self.centre, hidden[:, 1:] * self.spread]
        return np.r_[hidden.ravel(), (bias - self.level) / self.unit, output / self.unit]

    def outside(self, weights):
        hidden, bias, output = self.layers(weights)
        slopes = hidden[:, 1:] / self.spread
        hidden = np.c_[hidden[:, 0] - slopes @ self.centre, slopes]
        return np.r_[hidden.ravel(), self.level + self.unit * bias, self.unit * output]

    def with_gradient(self, weights):
        hidden, bias, output = self.layers(weights)
        units = special.expit(self.x @ hidden.T)
        value = bias + units @ output
        losses = 2 * np.logaddexp(0, value * (1 - 2 * self.y)) if self.binary else (value - self.y) ** 2
        by_value = 2 * ((special.expit(value) if self.binary else value) - self.y)
        by_hidden = (units * (1 - units) * output * by_value[:, None]).T @ self.x
        gradient = np.r_[by_hidden.ravel(), by_value.sum(), by_value @ units] + 2 * self.penalty * weights
        return losses.sum() + self.penalty @ np.square(weights), gradient

    def in_doubles(self, weights):
        cost, gradient = self.with_gradient(weights)
        return float(cost), gradient.astype(float)

    def stationary_point(self, weights):
        for _ in range(4):
            steps = 1e-7 * np.eye(len(weights))
            hessian = [self.with_gradient(weights + h)[1] - self.with_gradient(weights - h)[1] for h in steps]
            weights = weights - np.linalg.solve(np.array(hessian, float) / 2e-7, self.in_doubles(weights)[1])
        return weights


def awkward(kind, seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(80, 2))
    mean = 3 * special.expit(2 * x[:, 0]) - 2 * special.expit(x[:, 0] + 2 * x[:, 1])
    y = mean + 0.2 * (rng.standard_t(1.5, 80) if kind == "heavy tails" else rng.normal(size=80))
    if kind.startswith("binary"):
        y = 1.0 * (rng.random(80) < special.expit(2 * mean - 1))
    if kind.endswith("miscoded input"):
        x[0, 0] = 999
    if kind == "miscoded response":
        y[0] = -999
    if kind == "wild units":
        x, y = x * [1e-9, 1e12] + [0, 1e14], 1e8 * y
    return pd.DataFrame(x, columns=["a", "b"]).assign(y=y)


AWKWARD = [
    "clean",
    "heavy tails",
    "miscoded input",
    "miscoded response",
    "wild units",
    "binary",
    "binary, miscoded input",
]


def check(fit, x, y, size, decay):
    cost = Cost(x, y, size, decay)
    weights = cost.inside(fit.coef)
    start = weights.astype(float)
    lower = optimize.minimize(cost.in_doubles, start, jac=True, method="BFGS", options={"gtol": 1e-10, "maxiter": 100})
    assert lower.fun > cost.in_doubles(start)[0] * (1 - 1e-9)
    exact = cost.outside(cost.stationary_point(weights))
    digits = -np.log10(np.abs(fit.coef.to_numpy() / exact - 1) + 1e-17)
    assert (np.maximum(digits, 0) >= fit.conditioning().digits - 1).all()


@pytest.mark.parametrize("decay", [0.0, 1e-3, 0.1])
@pytest.mark.parametrize("kind", AWKWARD)
def test_a_converged_net_is_at_a_minimum_with_the_digits_it_claims(kind, decay):
    data = awkward(kind, 0)
    with quietly():
        fit = ls.nnet("y ~ a + b", data, 2, decay=decay, starts=1)
    if fit.converged:
        check(fit, data[["a", "b"]], data.y, 2, decay)
    else:
        assert not decay and (fit.conditioning().digits == 0).all()
        assert any("did not converge" in note or "separation" in note for note in fit.notes)


@pytest.mark.parametrize("tolerance", [1e-4, 0.1])
def test_the_weights_are_polished_whatever_the_tolerance(tolerance):
    cars = ls.dataset("mtcars")
    fit = ls.nnet("mpg ~ wt + hp", cars, 2, decay=0.01, tolerance=tolerance)
    check(fit, cars[["wt", "hp"]], cars.mpg, 2, 0.01)
    assert fit.converged and fit.conditioning().digits.min() > 10


@pytest.mark.parametrize("activation", ["logistic", "tanh", "probit"])
def test_a_net_of_the_right_size_converges_without_decay(activation):
    assert ls.nnet("y ~ a + b", awkward("clean", 0), 2, activation=activation).converged


def test_collinear_inputs_do_not_hide_the_minimum():
    data = awkward("clean", 0).assign(c=lambda d: d.a - d.b)
    fit = ls.nnet("y ~ a + b + c", data, 2)
    assert fit.converged and fit.deviance == pytest.approx(ls.nnet("y ~ a + b", data, 2).deviance, 1e-10)


def step_function():
    x = np.linspace(-1, 1, 60)
    return {"x": x, "y": np.sign(x) + 0.1 * np.sign(x) * np.cos(30 * x)}


def test_a_valley_is_not_called_a_minimum_and_raises_no_alarm():
    """The best logistic curve through a jump is infinitely steep."""
    fit = ls.nnet("y ~ x", step_function(), 1)
    assert not fit.converged and "no minimum was found" in fit.summary() and (fit.conditioning().digits == 0).all()
    assert ls.nnet("y ~ x", step_function(), 1, decay=1e-3).converged


def test_resampling_takes_nets_that_settled_in_a_valley():
    fit = ls.nnet("y ~ x", step_function(), 1, starts=1)
    assert ls.cross_validate(fit, folds=3).estimate < 0.5
    assert ls.bootstrap(fit, 4, statistic=lambda refit: refit.fitted.max()).failed == 0
    with pytest.warns(ls.ModelWarning, match="cluster label is missing"):
        assert not fit.with_vcov("cluster", by=np.r_[np.nan, np.arange(59) % 20]).converged


def test_too_few_steps_give_a_warning():
    with pytest.warns(ls.ConvergenceWarning, match="max_iter"):
        assert not ls.nnet("y ~ a + b", awkward("clean", 0), 2, decay=0.01, max_iter=3).converged


def test_a_saddle_is_left():
    """With all weights zero the gradient vanishes, and a line would fit better."""
    x = np.linspace(-1.7, 1.7, 40)
    training = NetProblem(Network(1, 1, "tanh"), np.vstack([np.ones(40), x]), x, None, None, False, 0.01)
    found = find_minimum(training, TrainedNet(np.zeros(4), float(x @ x), 0, True))
    assert np.isfinite(found.error) and training.evaluate(found.weights).cost < 0.01 * (x @ x)


def test_a_failed_line_search_is_not_convergence(monkeypatch):
    def fail(objective, start, **options):
        return optimize.OptimizeResult(x=start, fun=objective(start)[0], nit=0, status=2)

    monkeypatch.setattr(optimize, "minimize", fail)
    assert not ls.nnet("y ~ a + b", awkward("clean", 0).loc[np.arange(480) % 80], 101, starts=1).converged
