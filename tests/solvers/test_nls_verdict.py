"""`nls` never calls a drift a minimum, nor a minimum a failure, and its digits are true."""

import warnings

import mgh
import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from support import close, correct_digits, quietly

import lsmodels as ls

X = np.linspace(0.5, 10, 20)
NOISE = np.random.default_rng(0).normal(size=20)
MGH = {problem.name: problem for problem in mgh.PROBLEMS}


def failure(*arguments, **options):
    """The text of the warning of a fit that must not converge."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = ls.nls(*arguments, **options)
    assert not fit.converged and not (fit.conditioning()["digits"] > 0).any()
    return next(str(warning.message) for warning in caught if warning.category is ls.ConvergenceWarning)


def quiet_fit(*arguments, **options):
    with quietly():
        return ls.nls(*arguments, **options)


def test_a_curve_that_drifts_towards_a_line():
    """The least sum of squares is 7.26103588, at a negative rate, which no descent from this start has to find."""
    data = {"x": np.arange(40, 86, 5), "y": [12, 15, 21, 30, 41, 60, 83, 118, 170, 238]}
    fit = quiet_fit("y ~ a*exp(-b*x) + c", data, {"a": -8.8e7, "b": 5.2e-8, "c": 8.8e7 - 207})
    assert not fit.converged or np.isclose(fit.deviance, 7.26103588)


@pytest.mark.parametrize("y", [X + 0.02 * X**2, 2 * X], ids=["convex", "exactly straight"])
def test_parameters_that_run_off_together_are_named(y):
    assert "drift of Vm and K" in failure("y ~ Vm*x/(K + x)", {"x": X, "y": y}, {"Vm": 10, "K": 5}, lower=0)


@pytest.mark.parametrize("level", [0, -1])
def test_a_group_whose_estimate_is_infinite(level):
    data = {"g": list("aaabbb"), "y": [1, 2, 4, level, level, level]}
    assert "b2" in failure("y ~ exp(b[g])", data, {"b": 0})


def test_a_term_that_has_underflowed():
    assert "stopped depending on k" in failure("y ~ a + exp(-k*x)", {"x": X, "y": NOISE}, {"a": 1, "k": 5000})


def test_a_logistic_curve_that_becomes_a_step():
    data = {"x": np.arange(8.0), "y": [0.1, -0.1, 0, -0.2, 1.2, 1, 0.9, 1.1]}
    assert "did not converge" in failure("y ~ plogis((x - m)/s)", data, {"m": 3, "s": 1})


@pytest.mark.parametrize("gap", [0.03, 0.06, 0.1])
def test_a_step_that_passes_through_one_observation(gap):
    """The sum of squares is level along a straight line in m and s, only because the other rows have underflowed."""
    data = {"x": 5 + gap * np.arange(-20, 21), "y": np.concatenate([np.full(20, -0.1), [0.3], np.full(20, 1.1)])}
    assert "did not converge" in failure("y ~ plogis((x - m)/s)", data, {"m": 5, "s": 0.05})


def test_the_place_of_a_jump_has_no_derivative():
    data = {"x": X, "y": (X > 7) + 0.1 * NOISE}
    assert "stopped depending on c" in failure("y ~ ifelse(x < c, a, b)", data, {"a": 0, "b": 1, "c": 3})


@pytest.mark.parametrize(
    ("formula", "start"),
    [
        ("y ~ a*b*x", {"a": 0, "b": 0}),
        ("y ~ b^2*x", {"b": 0}),
        ("y ~ b^3*x", {"b": -1}),
        ("y ~ abs(b)*x", {"b": 0}),
    ],
)
def test_a_stationary_point_that_is_no_minimum_is_left(formula, start):
    data = {"x": X, "y": 2 * X + NOISE}
    fit = quiet_fit(formula, data, start)
    assert fit.converged
    close(fit.deviance, np.linalg.lstsq(X[:, None], data["y"], rcond=None)[1][0])


def test_a_saddle_between_two_peaks_is_left():
    x = np.linspace(-6, 6, 25)
    fit = ls.nls("y ~ a*dnorm(x - m)", {"x": x, "y": stats.norm.pdf(abs(x) - 3)}, {"a": 1, "m": 0})
    assert fit.converged and abs(abs(fit.coef["m"]) - 3) < 0.01


@pytest.mark.parametrize("formula", ["y ~ a + b^2*x", "y ~ a + b^4*x", "y ~ a + sqrt(b)*x", "y ~ a + b*exp(k*x)"])
def test_a_minimum_where_a_term_is_switched_off(formula):
    y = 3 - X + NOISE
    start, lower = {"a": 1, "b": 1}, {"b": 0} if "^" not in formula else None
    if "k" in formula:
        start, lower = start | {"k": 0.2}, {"b": 0, "k": 0.1}
    fit = quiet_fit(formula, {"x": X, "y": y}, start, lower=lower)
    assert fit.converged
    close([fit.coef["a"], fit.deviance], [y.mean(), y.var() * len(y)])


@pytest.mark.parametrize("level", [0, 3])
def test_an_exact_fit_that_needs_no_curve(level):
    with pytest.warns(ls.RankWarning, match="k can't be identified"):
        fit = ls.nls("y ~ a*exp(-k*x) + c", {"x": X, "y": np.full(20, level)}, {"a": 1, "k": 1, "c": 1})
    assert fit.converged
    close(fit.coef[["a", "c"]], [0, level])


def test_two_terms_that_merge_at_the_minimum():
    data = {"x": X, "y": 5 * np.exp(-0.3 * X - 0.01 * X**2)}
    with pytest.warns(ls.RankWarning, match="effects of a, k, b and m"):
        fit = ls.nls("y ~ a*exp(-k*x) + b*exp(-m*x)", data, {"a": 1, "k": 1, "b": 1, "m": 0.1}, lower=0)
    single = optimize.curve_fit(CURVES[0][1], X, data["y"], [5, 0.3])[0]
    assert fit.converged
    close([fit.coef["a"] + fit.coef["b"], fit.coef["k"], fit.coef["m"]], single[[0, 1, 1]], 1e-5)


def test_a_break_point_on_an_observation():
    x = np.arange(11.0)
    y = np.maximum(x - 5, 0) - 0.5 * (x == 5) + 0.01 * NOISE[:11]
    fit = ls.nls("y ~ a + b*pmax(x - c, 0)", {"x": x, "y": y}, {"a": 1, "b": 2, "c": 3.3})
    assert fit.converged and "corner" in fit.summary()
    correct = correct_digits(fit.coef, [*np.polyfit(np.maximum(x - 5, 0), y, 1)[::-1], 5])
    assert (correct >= 5).all() and (fit.conditioning()["digits"] <= correct + 1).all()


# Only these are also run from the far starts, some of which take seconds; benchmarks/accuracy.py has all 105 runs.
QUICK = ["Rosenbrock", "Freudenstein and Roth", "Helical valley", "Gulf research and development", "Powell singular"]


@pytest.mark.parametrize("problem", mgh.PROBLEMS, ids=MGH)
def test_more_garbow_and_hillstrom(problem):
    for factor in mgh.FACTORS if problem.name in QUICK else (1,):
        fit = quiet_fit(problem.formula, problem.data, problem.start(factor))
        x = fit.coef.to_numpy()
        close(fit.deviance, np.sum(problem.residuals(x) ** 2), 1e-8, 1e-20)
        assert problem.stationary(x) or not fit.converged
        assert fit.converged or not problem.solved(x)
        if factor == 1 and problem.name != "Freudenstein and Roth":  # which has a local minimum next to its start
            assert problem.solved(x)


PRECISE = {
    "large residuals": ("exp(b*t)", lambda t, b: mpmath.exp(b * t), [1, 2, 3], [2, 4, -8], {"b": 1}),
    "slow Gauss-Newton": ("exp(b*t)", lambda t, b: mpmath.exp(b * t), [1, 2, 3], [2, 4, -1], {"b": 1}),
    "Brown and Dennis": (
        "(a + t*b - exp(t))^2 + (c + d*sin(t) - cos(t))^2",
        lambda t, a, b, c, d: (a + t * b - mpmath.exp(t)) ** 2 + (c + d * mpmath.sin(t) - mpmath.cos(t)) ** 2,
        np.arange(1, 21) / 5,
        np.zeros(20),
        {"a": 25, "b": 5, "c": -5, "d": -1},
    ),
    "a miscoded row": ("a*t^b", lambda t, a, b: a * t**b, X, np.where(X == 3, 99, X + NOISE), {"a": 1, "b": 1}),
    "terms that cancel": ("(1e8 + a*t) - 1e8", lambda t, a: a * t, X, X + NOISE, {"a": 2}),
}


@pytest.mark.parametrize("name", PRECISE)
def test_digits_against_the_root_of_the_gradient_in_high_precision(name):
    right_side, model, t, y, start = PRECISE[name]
    fit = ls.nls(f"y ~ {right_side}", {"t": t, "y": y}, start)
    rows = [(mpmath.mpf(float(a)), mpmath.mpf(float(b))) for a, b in zip(t, y, strict=True)]

    def gradient(*theta):
        def cost(*theta):
            return sum((b - model(a, *theta)) ** 2 for a, b in rows)

        return [mpmath.diff(cost, theta, tuple(orders)) for orders in np.eye(len(theta), dtype=int).tolist()]

    with mpmath.workdps(30):
        exact = [float(value) for value in mpmath.findroot(gradient, fit.coef.tolist(), solver="mdnewton")]
    correct, claimed = correct_digits(fit.coef, exact), fit.conditioning()["digits"]
    assert fit.converged and (claimed <= correct + 1).all()
    assert (claimed >= (6 if name == "terms that cancel" else 11)).all()


CURVES = [
    ("a*exp(-b*x)", lambda x, a, b: a * np.exp(-b * x), [5, 0.5]),
    ("a*x^b", lambda x, a, b: a * x**b, [2, 0.5]),
    ("a*exp(-((x - b)/c)^2)", lambda x, a, b, c: a * np.exp(-(((x - b) / c) ** 2)), [5, 5, 2]),
    ("a + b*pmax(x - c, 0)", lambda x, a, b, c: a + b * np.maximum(x - c, 0), [1, 1, 5]),
]


def assert_no_lower_point_near(fit, model, x, y):
    with np.errstate(all="ignore"):
        found = optimize.least_squares(
            lambda theta: model(x, *theta) - y, fit.coef, x_scale="jac", ftol=1e-14, gtol=None, max_nfev=20
        )
    assert 2 * found.cost >= fit.deviance * (1 - 1e-9)


@settings(max_examples=20)
@given(st.sampled_from(CURVES), st.sampled_from(["Cauchy", "miscoded", "pure noise"]), st.integers(0, 10**6))
def test_scipy_cannot_improve_a_converged_fit(curve, trouble, seed):
    (right_side, model, truth), rng = curve, np.random.default_rng(seed)
    y = model(X, *truth) + 0.2 * (rng.standard_cauchy(20) if trouble == "Cauchy" else rng.normal(size=20))
    if trouble == "miscoded":
        y[rng.integers(20)] = 99
    elif trouble == "pure noise":
        y = rng.normal(size=20)
    start = dict(zip("abc", truth * np.exp(0.5 * rng.normal(size=len(truth))), strict=False))
    fit = quiet_fit(f"y ~ {right_side}", {"x": X, "y": y}, start, max_iter=60)
    if fit.converged:
        assert_no_lower_point_near(fit, model, X, y)
    else:
        assert "did not converge" in fit.summary()


def test_a_miscoded_row_that_the_sample_of_many_rows_misses():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, 70_000)
    y = 5 * np.exp(-0.5 * x) + 0.1 * rng.normal(size=len(x))
    x[1], y[1] = 9, -1e5
    fit = ls.nls("y ~ a*exp(-b*x)", {"x": x, "y": y}, {"a": 4, "b": 1})
    assert fit.converged and fit.conditioning()["digits"].min() > 10
    assert_no_lower_point_near(fit, CURVES[0][1], x, y)


def test_every_parameter_of_a_dependence_is_named_and_marked(tmp_path):
    data = {"x": X, "y": 1 + 5 * np.exp(-0.4 * X) + 0.1 * NOISE}
    with pytest.warns(ls.RankWarning, match="b can't be identified.*effects of a and b\\."):
        fit = ls.nls("y ~ c + a*exp(b - k*x)", data, {"c": 0, "a": 1, "b": 1, "k": 1})
    assert fit.converged
    fit.save(tmp_path / "fit")
    for shown in (fit, ls.load(tmp_path / "fit")):
        lines = shown.summary().to_text().splitlines()
        assert [line.split()[0] for line in lines if " [?] " in line] == ["a"]


def test_a_parameter_that_the_data_leave_out_is_no_failure():
    data = pd.DataFrame({"x": [*X, 0, 0], "g": ["a"] * 20 + ["b"] * 2, "y": [*(X / (2 + X) + 0.01 * NOISE), 0.1, 0]})
    with pytest.warns(ls.RankWarning, match="K2 can't be identified.*no effect"):
        fit = ls.nls("y ~ Vm*x/(K[g] + x)", data, {"Vm": 2, "K": 1})
    assert fit.converged
    close(fit.coef[:2], ls.nls("y ~ Vm*x/(K + x)", data[:20], {"Vm": 2, "K": 1}).coef)


def test_a_profile_does_not_take_a_failed_refit_for_its_end():
    """The model is undefined for b under 0, where the profile is still below the cutoff."""
    fit = ls.nls(
        "y ~ a + sqrt(b)*x", {"x": X, "y": 1 + 0.1 * X + NOISE - np.polyfit(X, NOISE, 1)[0] * X}, {"a": 1, "b": 1}
    )
    slope = ls.lm("y ~ x", {"x": X, "y": fit.fitted + fit.residuals}).confint().loc["x"]
    lower, upper = fit.confint(method="profile", names="b").iloc[0]
    assert slope["lower"] < 0 and np.isnan(lower)
    close(upper, slope["upper"] ** 2, 1e-6)


def test_a_profile_that_finds_a_lower_minimum_says_so():
    """The bump at 4 is a local minimum, and the higher one at 6 is within its interval."""
    x = np.linspace(0, 10, 41)
    y = 0.3 * np.exp(-2 * (x - 4) ** 2) + 0.5 * np.exp(-2 * (x - 6) ** 2) + np.resize([0.6, -0.6], 41)
    fit = ls.nls("y ~ 0.4*exp(-2*(x - m)^2)", {"x": x, "y": y}, {"m": 4})
    with pytest.warns(ls.ConvergenceWarning, match="lower sum of squares"):
        assert fit.confint(method="profile").isna().all(axis=None)


def test_a_fit_that_failed_has_no_profile():
    fit = quiet_fit("y ~ a*exp(k*x)", {"x": X, "y": X}, {"a": 1, "k": 3}, max_iter=2)
    with pytest.warns(ls.ConvergenceWarning, match="no minimum to profile"):
        assert fit.confint(method="profile").isna().all(axis=None)
