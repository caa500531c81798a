import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog
from support import at_least, close, design_matrix, fit_case, quietly, r_cases, r_data

import lsmodels as ls
from lsmodels.solvers.quantile import solve as quantile


@r_cases("rq")
def test_against_quantreg(case):
    fit = fit_case(ls.rq, case)
    assert list(fit.coef.index) == case.names
    close(fit.coef, case.coef)
    close(fit.objective, case.objective)
    if case.aic:
        close(fit.aic, case.aic)
    close(fit.se, case.se["nid"], 1e-6)
    close(fit.tidy()["p_value"], case.p_value, 1e-5, 1e-14)
    for kind in ("iid", "ker"):
        if case.se[kind]:
            close(fit.with_vcov(kind).se, case.se[kind], 1e-6)
    if case.test:
        close(ls.anova(fit, fit.update(case.smaller)).iloc[1][["statistic", "p_value"]], case.test, 1e-5, 1e-14)
        close(fit.drop1().iloc[-1][["statistic", "p_value"]], case.test, 1e-5, 1e-14)
    if case.null and "(Intercept)" in case.names:
        close(fit.pseudo_r_squared, 1 - case.objective / case.null)


def highs_objective(formula, frame, tau):
    x = design_matrix(formula, frame)[1] * frame.w.to_numpy()[:, None]
    y = (frame.y * frame.w).to_numpy()
    return -linprog(-y, A_eq=x.T, b_eq=np.zeros(x.shape[1]), bounds=(tau - 1, tau), method="highs-ipm").fun


def awkward(seed, n, kind):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"a": rng.integers(4, size=n), "b": rng.normal(size=n), "rare": np.arange(n) < 2, "w": 1.0})
    if kind == "ties":
        return frame.assign(b=rng.integers(3, size=n), y=frame.a + rng.integers(3, size=n))
    if kind == "mostly exact":
        return frame.assign(y=0.1 * frame.a + frame.b + (rng.random(n) < 0.2) * rng.normal(size=n))
    weights = rng.integers(0, 5, n) * 1.0 + frame.rare if kind == "weights" else 1.0
    return frame.assign(y=frame.b + rng.standard_cauchy(n), w=weights).sort_values("y")


KINDS = ["ties", "mostly exact", "heavy tails", "weights"]


def check_optimum(frame, tau):
    with quietly():
        fit = ls.rq("y ~ a + b + rare", frame, tau, weights="w")
    loss = frame.w * fit.residuals * (tau - (fit.residuals < 0))
    close([fit.objective, loss.sum()], highs_objective("y ~ a + b + rare", frame, tau), 1e-9, 1e-11)
    assert (fit.residuals.abs() < 1e-9).sum() >= fit.rank


@at_least(150)
@given(st.integers(0, 10**6), st.integers(6, 300), st.sampled_from(KINDS), st.sampled_from([0.01, 0.25, 0.5, 0.9]))
def test_objective_equals_highs(seed, n, kind, tau):
    check_optimum(awkward(seed, n, kind), tau)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("tau", [0.5, 0.97])
def test_objective_equals_highs_after_preprocessing(kind, tau):
    check_optimum(awkward(1, 12_000, kind), tau)


def test_doubled_precision_takes_over_when_the_simplex_gives_up(monkeypatch):
    simplex, failures = quantile.working_simplex, [None]
    monkeypatch.setattr(quantile, "working_simplex", lambda *args: failures.pop() if failures else simplex(*args))
    check_optimum(awkward(0, 100, "heavy tails"), 0.3)
    assert not failures


@pytest.mark.parametrize(
    "y, unique",
    [([1, 2, 3], True), ([1, 2, 3, 4], False), ([1, 2, 2, 3], True), ([1, 1, 2, 2], False), ([2, 2, 2, 2], True)],
)
def test_a_median_is_unique_or_noted(y, unique):
    fit = ls.l1("y ~ 1", {"y": y})
    assert fit.unique == unique == ("not unique" not in fit.summary())


def test_conditioning_is_that_of_the_interpolated_rows():
    data = r_data("engel")
    fit = ls.l1("foodexp ~ income", data)
    with quietly():
        through = ls.lm("foodexp ~ income", data[fit.residuals.abs() < 1e-9])
    close(fit.conditioning(), through.conditioning())


def test_bootstrap_is_seeded_and_near_the_asymptotic_answer():
    fit = ls.l1("y ~ b", awkward(0, 1500, "heavy tails"))
    boot = fit.with_vcov("bootstrap", n=150, seed=3)
    assert boot.se.equals(fit.with_vcov("bootstrap", n=150, seed=3).se)
    close(boot.se, np.pi / 2 / 1500**0.5, 0.3)  # the density of a Cauchy error at zero is 1/π


def test_refusals():
    frame = awkward(0, 200, "ties").assign(y=lambda d: (d.y > 4) * 1.0)
    fit = ls.l1("y ~ b", frame)
    with pytest.raises(ls.FitError, match="with_vcov"):
        _ = fit.se
    assert "density" in fit.summary()
    with pytest.raises(ls.FitError, match="'nid', 'iid', 'ker', 'bootstrap'"):
        fit.with_vcov("HC3")
    with pytest.raises(ls.ModelError, match="tau"):
        ls.rq("y ~ b", frame, 1.0)


@pytest.mark.parametrize("seed", range(8))
def test_rounding_between_the_neighbouring_fits_is_not_taken_for_a_density(seed):
    x, noise = np.random.default_rng(seed).normal(size=(2, 40))
    noise[0] = -1e9  # every quantile below 1/40 has the same plane, through this row
    for y, tau in ((x + noise, 1e-4), (1 + 2 * x, 0.1)):
        with pytest.raises(ls.FitError, match="density"):
            _ = ls.rq("y ~ x + I(x^2)", {"x": x, "y": y}, tau).se


def test_two_miscoded_rows_leave_the_slope_to_the_others():
    # Any slope from 0 to 1 costs the first two rows the same, and the other nine lie on a line.
    x = np.array([1e12, 1e12, *range(9)])
    fit = ls.rq("y ~ x", {"x": x, "y": np.array([1e12, 0, *(2 + x[2:] / 4)])})
    close(fit.coef, [2, 0.25], 1e-12)
    assert fit.unique
