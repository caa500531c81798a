"""The quasi and tweedie families."""

import mpmath
import numpy as np
import pandas as pd
import pytest
from support import close, fit_case, quietly, r_cases, r_data, same_table

import lsmodels as ls
from lsmodels.solvers.glm.tweedie_density import NEARLY_NORMAL, saturated


@r_cases("variance_functions")
def test_against_r(case):
    fit = fit_case(ls.glm, case, start=None)
    assert fit.converged
    assert (fit.family, list(fit.coef.index)) == (case.options["family"], case.names)
    close(fit.coef, case.coef, 1e-7)
    close(fit.se, case.se, 1e-7)
    close([fit.deviance, fit.null_deviance, fit.dispersion], [case.deviance, case.null_deviance, case.dispersion])
    close(fit.with_vcov("HC0").se, case.hc0, 1e-7)
    close(fit.deviance_residuals[:6], case.deviance_residuals, 1e-7, 1e-7)
    close(fit.pearson_residuals[:6], case.pearson_residuals, 1e-7, 1e-9)
    if case.anova and "Wald" not in fit.summary():
        same_table(fit.anova(), case.anova, 1e-6)
    if case.loglik is None:
        with pytest.raises(ls.FitError, match="no likelihood"):
            _ = fit.aic
    else:
        close([fit.loglik, fit.aic], [case.loglik, 2 * (len(case.names) + 1 - case.loglik)], 1e-9)


@pytest.mark.parametrize(
    ("power", "family"), [(0, "gaussian"), (1, "quasipoisson"), (2, "gamma"), (3, "inverse_gaussian")]
)
def test_the_classical_powers_are_the_classical_families(power, family):
    cars = ls.dataset("mtcars")
    expected = ls.glm("mpg ~ wt + hp", cars, family, link="log")
    for nearby in {power, power * (1 + 1e-12)}:
        fit = ls.glm("mpg ~ wt + hp", cars, "tweedie", power=nearby)
        close([*fit.coef, *fit.se, fit.deviance], [*expected.coef, *expected.se, expected.deviance], 1e-9)


@pytest.mark.parametrize(("power", "dispersion"), [(1.05, 0.3), (1.2, 50.0), (1.5, 1.0), (1.5, 0.01), (1.99, 2.0)])
def test_the_tweedie_density_is_a_poisson_mixture_of_gammas(power, dispersion):
    def exact(y):
        y, p = mpmath.mpf(y), mpmath.mpf(power)
        events, shape, scale = (
            y ** (2 - p) / (dispersion * (2 - p)),
            (2 - p) / (p - 1),
            dispersion * (p - 1) * y ** (p - 1),
        )
        logs = [
            j * mpmath.log(events)
            - mpmath.loggamma(j + 1)
            + j * shape * mpmath.log(y / scale)
            - mpmath.loggamma(j * shape)
            for j in range(1, int(events + 10 * events**0.5 + 30))
        ]
        return float(mpmath.log(mpmath.fsum(map(mpmath.exp, logs)) / y) - events - y / scale)

    y = np.array([1e-6, 0.4, 3.0])
    with mpmath.workdps(30):
        close(saturated(y, dispersion, power).value, [exact(each) for each in y], 1e-12, 1e-13)


def test_the_saddlepoint_takes_over_from_the_series_without_a_jump():
    by_series, by_saddlepoint = saturated(np.ones(2), NEARLY_NORMAL * np.array([1 + 1e-12, 1 - 1e-12]), 1.3).value
    close(by_saddlepoint, by_series, 1e-12)


def test_tweedie_draws_have_the_fitted_moments_and_zeros():
    data = r_data("quine").assign(w=lambda frame: 1.0 + (frame.Sex == "M"))
    fit = ls.glm("Days ~ Eth", data, "tweedie", power=1.4, weights="w")
    draws, mu, dispersion = fit.simulate(400), fit.fitted, fit.dispersion / data.w
    close((draws.mean(axis=1) / mu).mean(), 1, 0.02)
    close((draws.var(axis=1) / (dispersion * mu**1.4)).mean(), 1, 0.03)
    close((draws == 0).mean(axis=None), np.exp(-(mu**0.6) / (0.6 * dispersion)).mean(), 0.05)


def test_a_tweedie_fit_follows_the_units_of_its_response():
    data = r_data("quine")
    fit, scaled = (ls.glm(f"I({unit} * Days) ~ Eth + Age", data, "tweedie", power=1.6) for unit in (1, 1e-30))
    close(scaled.coef[1:], fit.coef[1:])
    close(scaled.se, fit.se)
    close(scaled.loglik, fit.loglik - (data.Days > 0).sum() * np.log(1e-30))


def test_zeros_under_a_square_variance_leave_only_wald_tests(tmp_path):
    fit = ls.glm("Days ~ Eth + Age", r_data("quine"), "quasi", variance="mu^2", link="log")
    assert "9 rows" in fit.summary()
    pd.testing.assert_frame_equal(fit.drop1(), fit.drop1(method="wald"))
    smaller = fit.update(". ~ Eth")
    close([ls.anova(smaller, fit).p_value.iloc[1], smaller.add1("Age").p_value["Age"]], fit.drop1().p_value["Age"])
    for call in (lambda: fit.anova(method="lr"), lambda: fit.confint(method="profile")):
        with pytest.raises(ls.FitError, match="infinite deviance"):
            call()
    fit.save(tmp_path / "fit")
    assert ls.load(tmp_path / "fit").summary() == fit.summary()


@pytest.mark.parametrize(
    "options", [{"family": "tweedie", "power": 1.5}, {"family": "quasi", "variance": "mu^2", "link": "log"}]
)
def test_a_level_of_zeros_is_named(options):
    data = r_data("quine")
    with pytest.warns(ls.SeparationWarning, match="by Age"):
        fit = ls.glm("Days ~ Eth + Age", data.assign(Days=data.Days * (data.Age != "F2")), **options)
    assert not fit.converged


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"family": "tweedie"}, "power=1.5"),
        ({"family": "tweedie", "power": -1}, "non-negative number"),
        ({"family": "tweedie", "power": 2.5}, "positive, unless the power is under 2"),
        ({"family": "tweedie", "power": 1.5, "link": "logit"}, "such as"),
        ({"family": "quasi", "variance": "mu^4"}, "tweedie"),
        ({"family": "quasi", "variance": "mu^3"}, "positive"),
        ({"family": "poisson", "power": 1.5}, 'for family="tweedie"'),
        ({"family": "gamma", "variance": "mu"}, 'for family="quasi"'),
        ({"family": "poisson", "link": "mu^(1/3)"}, "one of 'log'"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(ls.ModelError, match=words):
        ls.glm("Days ~ Eth", r_data("quine"), **options)


def test_powers_are_compared_only_by_a_loss_that_they_share():
    fit = ls.glm("Days ~ Eth", r_data("quine"), "tweedie", power=1.3)
    with pytest.raises(ls.ModelError, match="no loss in common"), quietly():
        ls.cross_validate([fit, fit.update(power=1.7)], 2)
    assert fit.update(family="quasipoisson").family == "quasipoisson"
