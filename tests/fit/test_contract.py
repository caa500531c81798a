"""A kind gets only what it opts in to, and the kind that docs/architecture.md builds is a real one."""

from dataclasses import dataclass

import expectile
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kinds import table
from matplotlib import pyplot
from scipy import optimize
from support import close

import lsmodels as ls
from lsmodels.design.request import make_request
from lsmodels.fit.contract.error_models import SquaredErrors
from lsmodels.fit.contract.function import LinearFunction
from lsmodels.fit.contract.model import Model
from lsmodels.fit.contract.result import Description, Result
from lsmodels.fit.contract.steps import TableType, term_steps
from lsmodels.fit.facade import new_fit, result_of
from lsmodels.solvers.linear.solve import solve_linear
from lsmodels.storage.declaration import stored


@stored("BareFit")
class BareResult(Result):
    title = "Least squares with no inference"

    def describe(self):
        return Description()


@stored("Bare")
@dataclass(frozen=True, eq=False)
class Bare(Model):
    name = "bare"

    def estimate(self, design):
        solved = solve_linear(design, design.row_counts.nobs)
        return BareResult(
            model=self,
            design=design,
            recipe=design.recipe,
            row_counts=design.row_counts,
            names=design.names,
            solution=solved.solution,
            function=LinearFunction(solved.centred, solved.shift, solved.origin),
            error_model=SquaredErrors(),
            deviance=solved.solution.residual_norm**2,
        )


def bare(formula="y ~ x + g"):
    return new_fit(Bare().fit(make_request(formula, table())), ls.Fit)


UNSAFE_BY_DEFAULT = {
    "se": lambda fit: fit.se,
    "vcov": lambda fit: fit.vcov,
    "test": lambda fit: fit.test("x"),
    "vif": lambda fit: fit.vif(),
    "wald": lambda fit: fit.confint(),
    "profile": lambda fit: fit.confint(method="profile"),
    "sandwich": lambda fit: fit.with_vcov("HC3"),
    "interval": lambda fit: fit.predict(table(3), "prediction"),
    "loglik": lambda fit: fit.loglik,
    "aic": lambda fit: fit.aic,
    "step": ls.step,
    "anova": lambda fit: fit.anova(),
    "drop1": lambda fit: fit.drop1(),
    "nested": lambda fit: ls.anova(fit.update(". ~ x"), fit),
}


@pytest.mark.parametrize("ask", UNSAFE_BY_DEFAULT.values(), ids=UNSAFE_BY_DEFAULT)
def test_a_kind_that_says_nothing_inherits_no_inference(ask):
    with pytest.raises(ls.FitError, match=r"^ls\.bare has no .*; (use|compare) "):
        ask(bare())


def test_it_still_has_all_that_needs_no_assumption(tmp_path):
    fit, linear = bare(), ls.lm("y ~ x + g", table())
    close(fit.predict(table(5, seed=1)), linear.predict(table(5, seed=1)))
    close(fit.conditioning(), linear.conditioning())
    close(ls.cross_validate(fit, "loo").estimate, ls.cross_validate(linear, "loo").estimate)
    close(ls.bootstrap(fit, 20).se, ls.bootstrap(linear, 20).se)
    assert list(fit.tidy()) == ["term", "estimate"] and np.isnan(fit.glance()["aic"][0])
    assert list(fit.augment())[-2:] == ["fitted", "residual"]
    assert "Digits" in fit.summary() and "Std. Error" not in fit.summary() and "gb" in ls.compare(fit, linear)
    assert len(fit.plot().axes) == 2
    pyplot.close("all")
    with pytest.raises(ls.FitError, match='method="cases"'):
        ls.bootstrap(fit, method="residuals")
    fit.save(tmp_path / "fit")
    assert ls.load(tmp_path / "fit").summary() == fit.summary()


def test_a_covariance_brings_no_sandwich_or_influence_with_it():
    fit = ls.pls("y ~ x + z", table(), 1)
    assert list(result_of(fit).covariance_choices()) == ["jackknife"] and "leverage" not in fit.augment()


def test_the_documented_kind_is_short():
    assert len(expectile.SOURCE.splitlines()) < 80


def test_the_middle_expectile_is_least_squares():
    fit, linear = (function("y ~ x + g", table(), weights="w") for function in (expectile.expectile, ls.lm))
    close(fit.coef, linear.coef)
    close(fit.vcov, linear.vcov)
    close(fit.with_vcov("HC3").vcov, linear.with_vcov("HC3").vcov)


@given(st.floats(0.05, 0.95), st.integers(0, 10**6))
def test_the_expectile_of_a_sample_balances_its_two_sides(tau, seed):
    y = np.random.default_rng(seed).exponential(size=30)
    balance = optimize.brentq(lambda m: np.where(y > m, tau, 1 - tau) @ (y - m), y.min(), y.max(), xtol=1e-14)
    close(expectile.expectile("y ~ 1", {"y": y}, tau).coef, [balance], 1e-10)


@pytest.mark.parametrize(
    "table_type, expected",
    [
        (TableType.TYPE_1, {"x": [0], "g": [0, 1], "z": [0, 1, 2, 3], "x:g": [0, 1, 2, 3, 4]}),
        (TableType.TYPE_2, {"x": [0, 2, 3, 4], "g": [0, 1, 4], "z": [0, 1, 2, 3, 5, 6], "x:g": [0, 1, 2, 3, 4]}),
        (TableType.DROP1, {"z": [0, 1, 2, 3, 5, 6], "x:g": [0, 1, 2, 3, 4]}),
    ],
)
def test_each_type_of_table_adds_a_term_to_the_textbook_model(table_type, expected):
    steps = term_steps(result_of(bare("y ~ x*g + z")).layout.terms, table_type)
    assert {step.term.label: step.base.tolist() for step in steps} == expected
