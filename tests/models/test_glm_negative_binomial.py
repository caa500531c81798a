"""The negative binomial family, with θ given or estimated."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse, stats
from support import close, fit_case, quietly, r_cases, r_data, same_table

import lsmodels as ls
from lsmodels.solvers.glm.links import Log
from lsmodels.solvers.glm.theta_search import solve_with_theta
from lsmodels.solvers.rows import ArrayRows

NB = "negative_binomial"


def same_as_r(fit, case):
    assert fit.converged
    assert list(fit.coef.index) == case.names
    close(fit.coef, case.coef, 1e-7)
    close(fit.se.dropna(), case.se, 1e-7)
    close([fit.deviance, fit.null_deviance, fit.aic], [case.deviance, case.null_deviance, case.aic], 1e-7)
    close(fit.with_vcov("HC0").se.dropna(), case.hc0, 1e-7)
    close(fit.deviance_residuals[:6], case.deviance_residuals, 1e-6)
    close(fit.pearson_residuals[:6], case.pearson_residuals, 1e-6)


@r_cases("negative_binomial")
def test_against_glm_nb(case):
    fit = fit_case(ls.glm, case)
    same_as_r(fit, case)
    close([fit.theta, fit.loglik, fit.bic], [case.theta, case.loglik, case.bic], 1e-7)
    close(fit.theta_se, case.theta_se, 1e-4)  # R's is from its last step but one
    same_table(fit.drop1(), case.drop1, 1e-5)
    if "0 +" not in case.formula:
        same_table(fit.anova(), case.anova, 1e-5)
        close(fit.glance().pseudo_r_squared, [1 - case.loglik / case.null_loglik], 1e-7)
    if case.profile:
        close(fit.confint(method="profile", names=case.names[1]).iloc[0], case.profile, 0, 2e-3 * fit.se.iloc[1])
    table = ls.anova(fit, fit_case(ls.glm, case, family="poisson"))
    close(table.p_value.iloc[1], stats.chi2.sf(2 * (case.loglik - case.poisson_loglik), 1) / 2, 1e-6)
    assert "halved" in str(table)


@r_cases("negative_binomial_comparisons")
def test_comparisons_against_r(case):
    small = ls.glm(case.formula, r_data("quine"), NB)
    close(ls.anova(small.update(". ~ . + Age + Lrn"), small).p_value.iloc[1], case.nested_p, 1e-6)
    added = small.add1("~ . + Age + Lrn")
    same_table(added, case.add1, 1e-6)
    assert all("theta is held" in str(table) for table in (added, small.anova(), small.test("EthN", method="lr")))
    chosen = ls.step(small.update(". ~ (Eth + Sex + Age)^2"))
    assert chosen.formula.split(" ~ ")[1].split(" + ") == case.step
    same_as_r(small.update(". ~ . + Age", theta=2), SimpleNamespace(**case.given))


def test_firth_for_the_means_of_groups():
    """A group's leverages add up to 1, so its adjusted score is θ·Σ(y − μ)/(θ + μ) + ½."""
    data = pd.DataFrame({"g": list("aaabbb"), "y": [0, 0, 0, 1, 9, 4]})
    close(ls.glm("y ~ 0 + g", data, NB, theta=2, firth=True).coef, np.log(np.array([0.5, 14.5]) / (3 - 0.5 / 2)))


def profile(data, theta, formula="y ~ x"):
    with quietly():
        mu = ls.glm(formula, data, NB, theta=theta).fitted
    return stats.nbinom.logpmf(data.y, theta, theta / (theta + mu)).sum()


@settings(max_examples=4)
@given(st.integers(0, 10**6), st.sampled_from([0.05, 1.0, 30.0]), st.sampled_from([0.5, 20.0, 1e7]))
def test_no_other_theta_is_likelier(seed, theta, mean):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=40)
    data = pd.DataFrame({"x": x, "y": rng.poisson(mean * np.exp(x) * rng.gamma(theta, 1 / theta, 40))})
    with quietly():
        fit = ls.glm("y ~ x", data, NB)
    others = [0.01, 0.3, 10, 1e4, *(min(fit.theta, 1e4) * np.array([0.99, 1.01]))]
    assert fit.loglik >= max(profile(data, other) for other in others) - 1e-6


def test_a_fit_for_which_r_finds_no_start():
    fit = ls.glm("Days ~ Eth + Sex + Age", r_data("quine"), NB, link="identity")
    x, y, found = fit.model_matrix().to_numpy(), r_data("quine").Days, np.append(fit.coef, fit.theta)

    def loglik(at):
        return stats.nbinom.logpmf(y, at[-1], at[-1] / (at[-1] + x @ at[:-1])).sum()

    assert fit.converged
    assert all(loglik(found + move) < fit.loglik for move in 1e-4 * np.vstack([np.eye(7), -np.eye(7)]))


def test_a_large_count_that_is_fitted_exactly_does_not_hide_the_overdispersion():
    """The Poisson is a maximum here, and the one that a climb from it stays at."""
    y = np.random.default_rng(0).negative_binomial(1, 0.2, 60)
    data = pd.DataFrame({"y": [*y, 1e6], "x": np.arange(61) == 60})
    best = optimize.minimize_scalar(lambda theta: -profile(data, theta), bounds=(0.1, 10), method="bounded")
    close(ls.glm("y ~ x", data, NB).theta, best.x, 1e-4)


@pytest.mark.parametrize("y", [[3, 4, 4, 5, 3, 4, 5, 4], [0, 2] * 4, [1] * 8])
def test_without_overdispersion_the_fit_is_the_poisson(y, tmp_path):
    data = pd.DataFrame({"y": y})
    fit, poisson = ls.glm("y ~ 1", data, NB), ls.glm("y ~ 1", data, "poisson")
    assert fit.converged and fit.theta == np.inf and np.isnan(fit.theta_se)
    close([*fit.coef, *fit.se, fit.aic], [*poisson.coef, *poisson.se, poisson.aic + 2], 1e-12, 1e-14)
    assert "theta is infinite" in fit.summary()
    assert ls.anova(poisson, fit).p_value.iloc[1] == 1
    fit.save(tmp_path / "fit")
    assert ls.load(tmp_path / "fit").summary() == fit.summary()


def test_the_least_overdispersion_gives_a_huge_theta():
    """For counts of 0 and 2 with a mean of m, θ solves m/2·(1/θ + 1/(θ + 1)) = log(1 + m/θ), so it is 1/(3(1 − m))."""
    fit = ls.glm("y ~ 1", pd.DataFrame({"y": [0, 2], "w": [1e7 + 1, 1e7 - 1]}), NB, weights="w")
    close(fit.theta, 1e7 / 3, 1e-5)


def test_weights_are_copies_of_rows():
    data = r_data("quine").assign(w=np.arange(146) % 3)
    weighted = ls.glm(
        "Days ~ Eth + Age", data.assign(Days=data.Days.astype(float).where(data.w > 0, 1e300)), NB, weights="w"
    )
    copied = ls.glm("Days ~ Eth + Age", data.loc[data.index.repeat(data.w)], NB)
    for name in ("coef", "se", "theta", "theta_se", "loglik"):
        close(getattr(weighted, name), getattr(copied, name))


def test_partitions_and_a_sparse_design_give_the_same_fit():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=900), "g": np.arange(900) % 30})
    data["y"] = rng.negative_binomial(2, 2 / (2 + np.exp(1 + data.x)))
    fit = ls.glm("y ~ x + factor(g)", data, NB)
    parts = fit.update(data=lambda: (data[start : start + 300] for start in range(0, 900, 300)))
    close([parts.theta, parts.theta_se, parts.loglik, *parts.se], [fit.theta, fit.theta_se, fit.loglik, *fit.se])
    rows = ArrayRows(sparse.csc_array(fit.model_matrix().to_numpy()), data.y.to_numpy(float))
    found = solve_with_theta(rows, Log(), 900)
    close([found.family.theta, *found.solved.solution.coef], [fit.theta, *fit.coef])


def test_a_level_of_zeros_leaves_the_other_estimates():
    data = r_data("quine")
    with pytest.warns(ls.SeparationWarning, match="by Age.*theta= and firth=True"):
        fit = ls.glm("Days ~ Eth + Age", data.assign(Days=data.Days * (data.Age != "F2")), NB)
    rest = ls.glm("Days ~ Eth + Age", data[data.Age != "F2"], NB)
    close([fit.theta, fit.loglik, *fit.coef[rest.coef.index]], [rest.theta, rest.loglik, *rest.coef], 1e-6)
    with pytest.warns(ls.SeparationWarning):
        assert not ls.glm("Days ~ Eth", data.assign(Days=0), NB).converged


@pytest.mark.parametrize("link", ["identity", "sqrt"])
def test_a_level_of_zeros_reaches_the_edge_under_a_tiny_theta(link):
    """Its deviance rises so slowly that a barrier of the usual size would push it away for ever."""
    data = pd.DataFrame({"g": list("aaaabbbb"), "y": [0, 0, 0, 0, 0, 0, 1, 39_999]})
    with pytest.warns(ls.ModelWarning, match="boundary"):
        fit = ls.glm("y ~ g", data, NB, link=link, theta=0.002)
    assert fit.converged
    close(fit.fitted.iloc[[0, -1]], [0, 10_000], 1e-6, 1e-6)


def test_a_given_theta_that_is_too_large_is_noted():
    fit = ls.glm("Days ~ Eth + Age", r_data("quine"), NB)
    assert not fit.notes and not fit.update(theta=1.2).notes and not fit.update(theta=0.3).notes
    wrong = fit.update(theta=10)
    assert "use theta=None" in str(wrong.drop1())
    close(2 * wrong.diagnostics().p_value["dispersion"], ls.anova(wrong, fit).p_value.iloc[1])
    close(wrong.update(firth=True).diagnostics().loc["dispersion", "statistic"], ls.anova(wrong, fit).statistic.iloc[1])
    assert "negative_binomial" in wrong.update(family="poisson").summary()


def test_few_rows_for_theta_are_noted():
    assert "only 24 rows" in str(ls.glm("Days ~ Eth + Age", r_data("quine")[::6][:24], NB).anova())


def test_fits_that_are_not_nested_are_refused():
    fit = ls.glm("Days ~ Eth", r_data("quine"), NB)
    for first, second in [
        (fit, fit.update(". ~ . + Age", family="poisson")),
        (fit.update(". ~ . + Sex", family="poisson"), fit),
        (fit.update(theta=1), fit.update(". ~ . + Age", theta=2)),
        (fit, fit.update(". ~ . + Age", link="sqrt")),
        (fit, fit.update(family="quasipoisson")),
    ]:
        with pytest.raises(ls.FitError, match="aren't nested"):
            ls.anova(first, second)


def test_the_boundary_test_with_more_terms_mixes_two_chi_squares():
    poisson = ls.glm("count ~ 1", ls.dataset("warpbreaks").assign(count=lambda d: d.breaks // 8), "poisson")
    table = ls.anova(poisson, poisson.update(". ~ I(breaks %% 3)", family=NB))
    close(table.p_value.iloc[1], stats.chi2.sf(table.statistic.iloc[1], [1, 2]).mean())


def test_fits_with_any_theta_share_a_loss_and_show_it_in_a_comparison():
    fit = ls.glm("Days ~ Eth", r_data("quine"), NB)
    fits = [fit, fit.update(theta=0.01), fit.update(family="poisson")]
    losses = ls.cross_validate(fits, 3).estimate  # all three predict the groups' means
    close(losses, losses.iloc[-1])
    row = next(line for line in str(ls.compare(*fits)).splitlines() if line.startswith("Theta"))
    assert f"{fit.theta:.4g} ({fit.theta_se:.3g})" in row and "0.01 (given)" in row


def test_draws_have_the_fitted_variance():
    fit = ls.glm("Days ~ Eth", r_data("quine"), NB)
    draws, mu = fit.simulate(400), fit.fitted
    close((draws.mean(axis=1) / mu).mean(), 1, 0.02)
    close((draws.var(axis=1) / (mu + mu**2 / fit.theta)).mean(), 1, 0.04)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"theta": 0}, "positive"),
        ({"theta": np.nan}, "positive"),
        ({"theta": "2"}, "positive"),
        ({"firth": True}, "needs theta="),
        ({"link": "inverse"}, "one of 'log'"),
        ({"family": "poisson", "theta": 2}, 'for family="negative_binomial"'),
    ],
)
def test_refusals(options, words):
    with pytest.raises(ls.ModelError, match=words):
        ls.glm("Days ~ Eth", r_data("quine"), **({"family": NB} | options))


def test_a_start_in_a_list_serves_other_terms_too():
    plain = ls.glm("Days ~ Eth", r_data("quine"), "poisson")
    started = plain.update(start=[3, 0])
    close(started.add1("Age"), plain.add1("Age"))
    close(started.update(". ~ Sex + Age").coef, plain.update(". ~ Sex + Age").coef)
