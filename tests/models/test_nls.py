import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import NIST_NONLINEAR, close, correct_digits, fit_case, nist, nist_formula, r_cases, simulated

import lsmodels as ls
from lsmodels.formula.derivatives.compiled import CompiledExpression
from lsmodels.formula.derivatives.rules import DERIVATIVES
from lsmodels.formula.functions.mathematics import MATHEMATICS
from lsmodels.formula.parser import parse_expression

MICHAELIS = "rate ~ Vm*conc/(K + conc)"


@pytest.mark.parametrize("name", NIST_NONLINEAR)
@pytest.mark.parametrize("which", [0, 1])
def test_nist(name, which):
    problem = nist("nonlinear", name)
    for change in (0, np.random.default_rng(which).uniform(-0.04, 0.04, len(problem.names))):
        start = dict(zip(problem.names, problem.table[:, which] * (1 + change), strict=True))
        fit = ls.nls(nist_formula(problem), problem.data, start)
        assert fit.converged
        assert correct_digits(fit.coef, problem.table[:, 2]).min() >= 9
        assert name == "Lanczos1" or correct_digits(fit.se, problem.table[:, 3]).min() >= 6


@pytest.mark.parametrize("name", ["Misra1a", "Eckerle4", "Rat43", "MGH10", "Thurber"])
def test_nist_without_a_start(name):
    problem = nist("nonlinear", name)
    fit = ls.nls(nist_formula(problem), problem.data)
    close(fit.sigma, problem.sigma)
    assert "may be local" in fit.summary()


@r_cases("nls")
def test_against_r(case):
    fit = fit_case(ls.nls, case)
    assert fit.converged and list(fit.coef.index) == case.names
    close(fit.coef, case.coef, 2e-6)
    close(fit.se, case.se, 1e-5)
    close([fit.sigma, fit.aic], [case.sigma, case.aic])
    close(fit.fitted[:3], case.fitted, 1e-6)
    assert not any("local" in note for note in fit.notes)
    if case.profile:
        known = ~np.isnan(expected := np.array(case.profile, dtype=float))
        assert (
            np.abs(fit.confint(0.8, method="profile") - expected).div(fit.se, axis=0).to_numpy()[known] < 0.02
        ).all()


@pytest.mark.parametrize("function", [name for name in DERIVATIVES if name in MATHEMATICS])
def test_derivatives_against_differences(function):
    program = CompiledExpression(
        parse_expression(f"b*{function}(a*x + {1 if function == 'acosh' else 0})^2/a"), ["a", "b", "x"], 2, {}
    )
    x = np.array([0.21, 0.52, 0.83])
    up, down = (program.run([0.9 + step, 2.0, x])[0] for step in (1e-6, -1e-6))
    close(program.run([0.9, 2.0, x], slopes=True)[1], (up - down) / 2e-6, 1e-6, 1e-8)


@pytest.mark.parametrize(
    "formula", ["y ~ a*x^b/(c^b + x^b)", "y ~ a - a/(1 + (x/c)^b)", "y ~ a/(1 + exp(-b*(log(x) - log(c))))"]
)
def test_a_row_at_zero_only_adds_its_residual(formula):
    x = np.array([0, 0.5, 1, 2, 3, 5, 8, 13, 21])
    frame = pd.DataFrame({"x": x, "y": 5 * x**1.5 / (8 + x**1.5) + 0.1 * np.cos(7 * x)})
    start = {"a": 4, "b": 0.8, "c": 3}
    fit, without = ls.nls(formula, frame, start), ls.nls(formula, frame[1:], start)
    close(fit.coef, without.coef)
    close(fit.se / fit.sigma, without.se / without.sigma)


@pytest.mark.parametrize("formula", ["y ~ a + b*x", "y ~ line(x, a, slope=b)"])
def test_an_estimate_at_zero_has_the_linear_standard_errors(formula):
    frame = pd.DataFrame({"x": [-2, -1, 0, 1, 2], "y": [103, 101, 100.5, 101, 103]})
    fit = ls.nls(formula, frame, {"a": 1, "b": 1}, env={"line": lambda x, a, slope: a + slope * x})
    linear = ls.lm("y ~ x", frame)
    close(fit.coef, linear.coef, 1e-9, 1e-9)
    close(fit.se, linear.se)
    close(fit.conditioning()["kappa_ab"], linear.conditioning()["kappa_ab"])
    close(fit.predict(frame, "prediction"), linear.predict(frame, "prediction"))
    close(fit.confint(method="profile"), linear.confint(), 1e-6)


@given(st.integers(-12, 12), st.integers(-12, 12))
def test_units_change_no_step(first, second):
    data = ls.dataset("Puromycin")
    plain = ls.nls(MICHAELIS, data, {"Vm": 100, "K": 1})
    units = 8.0 ** np.array([first, second])
    scaled = ls.nls(
        "rate ~ Vm*u*conc/(K*v + conc)",
        data,
        {"Vm": 100 / units[0], "K": 1 / units[1]},
        env=dict(zip("uv", units, strict=True)),
    )
    close(scaled.coef * units, plain.coef, 1e-10)
    close(scaled.trace["rss"][:5], plain.trace["rss"][:5])


def test_a_function_from_env_gets_good_derivatives():
    data = ls.dataset("Puromycin")
    exact = ls.nls(MICHAELIS, data, {"Vm": 100, "K": 1})
    numerical = ls.nls("rate ~ Vm*f(conc, K)", data, {"Vm": 100, "K": 1}, env={"f": lambda x, k: x / (k + x)})
    close(numerical.tidy().iloc[:, 1:3], exact.tidy().iloc[:, 1:3])


def test_delta_method_and_extra_sum_of_squares():
    data = ls.dataset("Puromycin")
    small, large = ls.nls(MICHAELIS, data), ls.nls("rate ~ SSmicmen(conc, Vm[state], K)", data)
    f = (small.deviance - large.deviance) / large.sigma**2
    close(ls.anova(large, small).iloc[1][["statistic", "p_value"]], [f, stats.f.sf(f, 1, 20)])
    top, half = small.coef
    gradient = np.array([0.4 / (half + 0.4), -top * 0.4 / (half + 0.4) ** 2])
    reach = stats.t.ppf(0.975, 21) * (gradient @ small.vcov.to_numpy() @ gradient + small.sigma**2) ** 0.5
    close(small.predict({"conc": [0.4]}, "prediction")["upper"], [top * gradient[0] + reach])


def test_bounds():
    data = ls.dataset("Puromycin")
    fit = ls.nls(MICHAELIS, data, {"Vm": 100, "K": 1}, lower={"K": 0.1})
    assert fit.converged and fit.coef["K"] == 0.1 and "K sits on its lower bound" in fit.summary()
    close(fit.coef["Vm"], ls.lm("rate ~ 0 + I(conc/(0.1 + conc))", data).coef.iloc[0])
    close(ls.nls(MICHAELIS, data, lower=0, upper=[500, 1]).coef, ls.nls(MICHAELIS, data).coef)
    with pytest.raises(ls.ModelError, match="start of K"):
        ls.nls(MICHAELIS, data, {"Vm": 100, "K": 1}, upper={"K": 0.5})


def test_trouble_is_named():
    frame = simulated()
    with pytest.warns(ls.RankWarning, match="b can't be identified"):
        fit = ls.nls("y ~ a*b*x", frame, {"a": 1, "b": 1})
    assert np.isnan(fit.se["b"]) and fit.df_residual == 59
    with pytest.warns(ls.ModelWarning) as caught:
        assert not ls.nls("y ~ a + exp(-k*x)", frame, {"a": 1, "k": 5000}).converged
    assert ls.ConvergenceWarning in {warning.category for warning in caught}
    with pytest.warns(ls.ConvergenceWarning, match="limit of 2 iterations"):
        assert not ls.nls("y ~ a*exp(k*x)", frame, {"a": 1, "k": 3}, max_iter=2).converged
    with pytest.raises(ls.FitError, match="isn't finite at the start in row"):
        ls.nls("y ~ log(x - a)", frame, {"a": 3})
    with pytest.raises(ls.FormulaError, match="did you mean conc"):
        ls.nls("rate ~ Vm*conk", ls.dataset("Puromycin"), {"Vm": 1})


def test_a_step_into_nan_is_rejected():
    frame = pd.DataFrame({"x": np.linspace(1, 5, 20)}).assign(y=lambda d: 2 * np.log(d.x - 0.99))
    close(ls.nls("y ~ b*log(x - a)", frame, {"a": -20, "b": 1}).coef, [0.99, 2])


def test_many_sorted_rows():
    frame = simulated(80_000).sort_values("x")
    close(ls.nls("y ~ a[g] + exp(b)*x", frame, {"a": 0, "b": 0}).fitted, ls.lm("y ~ g + x", frame).fitted, 1e-10)


def test_a_number_learnt_from_a_column_is_kept_for_new_rows(tmp_path):
    cars = ls.dataset("cars")
    fit = ls.nls("dist ~ a*exp(b*(speed - mean(speed)))", cars, {"a": 30, "b": 0.1})
    expected = fit.coef["a"] * np.exp(fit.coef["b"] * (cars.speed[:3] - cars.speed.mean()))
    fit.save(tmp_path / "fit")
    close([fit.predict(cars[:3]), ls.load(tmp_path / "fit").predict(cars[:3])], [expected] * 2)
    close(fit.marginal_effects().estimate, [fit.coef["b"] * fit.fitted.mean()], 1e-6)
