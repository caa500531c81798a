"""R-hat and the effective sizes, and the warnings of a posterior that can't be trusted."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import close, quietly, r_cases, r_data, simulated

import lsmodels as ls
from lsmodels.posterior import metropolis
from lsmodels.posterior.mixing import mixing_of

DATA = simulated(30)
with quietly():
    SEPARATED = ls.logit("I(x > 3) ~ x", DATA)


@r_cases("posterior")
def test_the_diagnostics_are_those_of_the_package_posterior(case):
    found = mixing_of(np.reshape(case.draws, (case.chains, -1)))
    close(found, [case.mcse, case.rhat, case.ess_bulk, case.ess_tail])


@given(st.integers(0, 1000), st.integers(1, 4), st.integers(12, 60))
def test_the_bulk_size_depends_only_on_the_ranks(seed, chains, length):
    draws = np.random.default_rng(seed).normal(size=(chains, length)).cumsum(axis=1)
    close(mixing_of(np.exp(draws)).ess_bulk, mixing_of(draws).ess_bulk)


def test_a_second_mode_is_found_and_a_bound_rules_it_out():
    fit = ls.nls("y ~ a^2*x", DATA, start={"a": 1})
    with pytest.warns(ls.ConvergenceWarning, match=r"not mixed.*another mode, near a = -1\.5"):
        posterior = ls.sample(fit, 500)
    assert not posterior.converged and "another mode" in posterior.summary()
    assert ls.sample(fit.update(lower={"a": 0}), 500).converged


def test_an_improper_posterior_does_not_mix(monkeypatch):
    monkeypatch.setattr(metropolis, "WARM_UP", (30, 30))
    with pytest.warns(ls.ConvergenceWarning, match="not mixed: R-hat"):
        posterior = ls.sample(SEPARATED, 100, prior={"(Intercept)": "flat", "x": "flat"})
    assert not posterior.converged and "not mixed" in posterior.estimate("2*x").notes[0]


def test_separated_data_get_proper_priors():
    with pytest.warns(ls.SeparationWarning, match="weak normal"):
        posterior = ls.sample(SEPARATED, 500)
    assert posterior.converged and posterior.priors["x"] == f"dnorm(0, {2.5 / DATA.x.std(ddof=0):.2g})"


def test_too_few_draws_are_warned_of_unless_they_are_independent():
    with pytest.warns(ls.ConvergenceWarning, match="raise n"):
        ls.sample(ls.lm("y ~ x", DATA), 50, prior="dnorm(0, 1)")
    assert ls.sample(ls.lm("y ~ x", DATA), 12, chains=1).converged


def test_a_parameter_that_only_its_default_prior_bounds_is_named(monkeypatch):
    monkeypatch.setattr(metropolis, "WARM_UP", (30, 30))
    fit = ls.nls("demand ~ top*(1 - exp(-rate*Time))", r_data("BOD"), start={"top": 20, "rate": 0.5}, lower={"rate": 0})
    with quietly():
        assert any("no limit on rate" in note for note in ls.sample(fit, 100).notes)


def test_overdispersion_is_a_warning_about_the_posterior():
    with pytest.warns(ls.ModelWarning, match="too narrow.*overdispersed"):
        ls.sample(ls.glm("breaks ~ wool", ls.dataset("warpbreaks"), "poisson"), 500)
