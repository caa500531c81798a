"""What `ls.sample` takes and refuses, and what a `Posterior` gives."""

import pickle
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from kinds import every_predictor, table
from matplotlib import pyplot
from scipy import stats
from support import close, quietly, simulated

import lsmodels as ls
from lsmodels.fit.facade import result_of
from lsmodels.formula.functions.laws import LAWS
from lsmodels.posterior import linear, metropolis, mixed
from lsmodels.posterior.densities import FAMILIES, read_prior
from lsmodels.posterior.routes import ROUTES

DATA = simulated(40).assign(count=lambda data: data.y.abs().round())
LINEAR = ls.lm("y ~ x + g", DATA)
POSTERIOR = ls.sample(LINEAR, 200)


@pytest.fixture(autouse=True)
def brief_warm_ups(monkeypatch):
    monkeypatch.setattr(mixed, "MOST_THINNING", 1)
    for module, sweeps in {linear: 10, mixed: 10, metropolis: (12,)}.items():
        monkeypatch.setattr(module, "WARM_UP", sweeps)


def short(fit, **options):
    with quietly():
        return ls.sample(fit, 40, **options)


def test_the_summaries_are_those_of_the_draws():
    draws, tidy = POSTERIOR.draws, POSTERIOR.tidy(0.9).set_index("term")
    assert draws.shape == (800, 5) and draws.loc[3].shape == (200, 5) and list(tidy.index) == list(draws)
    close(tidy[["estimate", "std_error"]].T, [draws.mean(), draws.std()])
    close(tidy[["lower", "median", "upper"]].T, draws.quantile([0.05, 0.5, 0.95]))
    close(tidy[["lower", "upper"]], POSTERIOR.confint(0.9))
    members = [POSTERIOR.mean, POSTERIOR.sd, POSTERIOR.mcse, POSTERIOR.rhat, POSTERIOR.ess, POSTERIOR.ess_tail]
    close(members, tidy[["estimate", "std_error", "mcse", "rhat", "ess_bulk", "ess_tail"]].T)
    assert "(Intercept), x, gb, gc: flat" in str(POSTERIOR) and "<table" in POSTERIOR.summary().to_html()
    assert str(pickle.loads(pickle.dumps(POSTERIOR))) == str(POSTERIOR)


def test_functions_are_computed_from_every_draw():
    ratio = np.exp(POSTERIOR.draws.x) / POSTERIOR.draws.sigma
    row = POSTERIOR.estimate("gb - gc", {"ratio": "exp(x)/sigma"}, level=0.8).loc["ratio"]
    close(row[["estimate", "lower", "upper"]], [ratio.mean(), *ratio.quantile([0.1, 0.9])])
    close(POSTERIOR.confint(0.8, names="exp(x)/sigma").iloc[0], ratio.quantile([0.1, 0.9]))
    with pytest.raises(ls.FitError, match="undefined in"):
        POSTERIOR.estimate("log(x - 2)")
    with pytest.raises(ls.FormulaError, match="did you mean 'sigma'"):
        POSTERIOR.estimate("sigam")


def test_the_seed_decides_the_draws():
    fit = ls.glm("count ~ x", DATA, "poisson")
    first, again, other = (short(fit, seed=seed).draws for seed in (1, 1, 2))
    assert first.equals(again) and not first.equals(other)


def test_there_is_a_trace_for_each_chain_and_parameter():
    figure = POSTERIOR.plot(["x", "exp(gb)"])
    assert [len(ax.lines) for ax in figure.axes] == [4, 4]
    close(figure.axes[1].lines[2].get_ydata(), np.exp(POSTERIOR.draws.loc[2].gb))
    pyplot.close(figure)


@pytest.mark.parametrize("version", ["0.23.0", "1.2.0"])
def test_the_draws_pass_to_either_version_of_arviz(version, monkeypatch):
    from_dict = (lambda *, posterior: posterior) if version < "1" else (lambda data: data["posterior"])
    monkeypatch.setitem(sys.modules, "arviz", SimpleNamespace(__version__=version, from_dict=from_dict))
    close(POSTERIOR.to_arviz()["x"], POSTERIOR.draws.x.unstack())
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(ls.ModelError, match="arviz extra"):
        POSTERIOR.to_arviz()


PRIORS = {
    "dnorm(sd = 2, 1)": stats.norm(1, 2),
    "normal(-log(2), 1/4)": stats.norm(-np.log(2), 0.25),
    "dt(4)": stats.t(4),
    "student_t(3, 1, 2)": stats.t(3, 1, 2),
    "dcauchy(1, 2)": stats.cauchy(1, 2),
    "dlogis(1, 2)": stats.logistic(1, 2),
    "laplace(1, 2)": stats.laplace(1, 2),
    "dunif(-pi, pi)": stats.uniform(-np.pi, 2 * np.pi),
    "dexp(2)": stats.expon(scale=0.5),
    "dgamma(3, 2)": stats.gamma(3, scale=0.5),
    "dgamma(3, scale = 2)": stats.gamma(3, scale=2),
    "dchisq(5)": stats.chi2(5),
    "inv_gamma(3, 2)": stats.invgamma(3, scale=2),
    "dlnorm(1, 2)": stats.lognorm(2, scale=np.e),
    "dweibull(3, 2)": stats.weibull_min(3, scale=2),
    "dbeta(2, 3)": stats.beta(2, 3),
}


@pytest.mark.parametrize("text", PRIORS)
def test_a_prior_has_the_density_that_it_names(text):
    x = np.array([-4, -0.5, 0.1, 0.5, 0.9, 3, 20])
    expected = PRIORS[text].logpdf(x)
    for given in (text, PRIORS[text]):
        with np.errstate(all="ignore"):
            found = read_prior(given).log_density(x)
        close(found - found[3], expected - expected[3], atol=1e-12)


def test_every_continuous_density_of_formulas_is_a_prior_with_the_same_arguments():
    for name, law in LAWS.items():
        if "not_count" not in law.log_density:
            arguments = list(FAMILIES[f"d{name}"].arguments)
            assert arguments == list(law.parameters)[: len(arguments)]


def test_a_prior_may_be_for_a_term_or_for_all_slopes():
    priors = short(LINEAR, prior={"gc": "dnorm(1, 1)", "g": "dnorm(0, 1)", "sigma": "dnorm(0, 5)"}).priors
    assert list(priors) == ["flat", "flat", "dnorm(0, 1)", "dnorm(1, 1)", "dnorm(0, 5), above 0"]
    assert list(short(LINEAR, prior=stats.norm(0, 2)).priors[:3]) == ["flat", "norm(0, 2)", "norm(0, 2)"]


@pytest.mark.parametrize(
    "options, words",
    [
        ({"prior": {"z": "dnorm(0, 1)"}}, r"no parameter 'z'.*\(Intercept\), x, gb, gc, sigma"),
        ({"prior": "dnrom(0, 1)"}, "did you mean dnorm"),
        ({"prior": "dpois(2)"}, "The densities are dnorm"),
        ({"prior": "dnorm(x, 0, 1)"}, "must be numbers"),
        ({"prior": "dt(3, 0, 1)"}, "student_t"),
        ({"prior": "dgamma(rate = 1)"}, "shape is missing"),
        ({"prior": "dnorm(0, 0)"}, "not a valid density"),
        ({"prior": "dunif(2, 1)"}, "not a valid density"),
        ({"prior": stats.poisson(2)}, "frozen continuous"),
        ({"prior": stats.norm}, "frozen continuous"),
        ({"prior": stats.norm([0, 1])}, "single numbers"),
        ({"prior": {"sigma": "dunif(-2, -1)"}}, "is zero"),
        ({"prior": {"sigma": "dexp(1)", "sigma^2": "dexp(1)"}}, "not for both"),
        ({"n": 3}, "at least 12"),
        ({"chains": 0}, "at least 1"),
    ],
)
def test_bad_arguments_are_named(options, words):
    with pytest.raises(ls.ModelError, match=words):
        ls.sample(LINEAR, **options)


@pytest.mark.parametrize(
    "make, words",
    [
        (lambda: DATA, "takes a fit"),
        (lambda: LINEAR.with_vcov("HC3"), "would ignore the covariance"),
        (lambda: ls.glm("count ~ x", DATA, "quasipoisson"), "no likelihood"),
        (lambda: ls.lm("y ~ x | firm", DATA), "absorbed"),
        (lambda: ls.lm("cbind(y, z) ~ x", DATA), "one response"),
        (lambda: ls.lm("y ~ x", DATA, constraints="x >= 0"), "constraints"),
        (lambda: ls.lm("y ~ x", DATA[:2]), "no residuals"),
        (lambda: ls.rq("y ~ x", DATA), "ls.bootstrap"),
        (lambda: ls.nls("y ~ a*b*x", DATA, start={"a": 1, "b": 1}), "can't determine"),
        (lambda: ls.nls("y ~ a*exp(b*x)", DATA, start={"a": 1, "b": 3}, max_iter=1), "did not converge"),
    ],
)
def test_a_refusal_says_what_to_use(make, words):
    with quietly(), pytest.raises(ls.ModelError, match=words):
        ls.sample(make())


@every_predictor
def test_a_kind_without_a_route_is_refused(kind):
    with quietly():
        fit = kind.fit(table())
    if type(result_of(fit)) not in ROUTES:
        with pytest.raises(ls.FitError, match=r"ls\.sample .*; "):
            ls.sample(fit)


def test_a_loaded_fit_is_sampled_only_if_it_needs_no_rows(tmp_path):
    LINEAR.save(tmp_path / "linear")
    close(ls.sample(ls.load(tmp_path / "linear"), 200).draws, POSTERIOR.draws)
    ls.glm("count ~ x", DATA, "poisson").save(tmp_path / "counts")
    with pytest.raises(ls.FitError, match="needs the rows"):
        ls.sample(ls.load(tmp_path / "counts"))


@pytest.mark.parametrize("fit, random", [(ls.lm, ""), (ls.glm, ""), (ls.lmer, "+ (1 | firm)")])
def test_aliased_columns_and_rows_without_weight_change_nothing(fit, random):
    padded = pd.concat([DATA, DATA[:5].assign(y=1e6, w=0.0), DATA[:2].assign(x=np.nan)], ignore_index=True)
    with quietly():
        awkward = short(fit(f"y ~ x + I(2*x) {random}", padded, weights="w"))
        plain = short(fit(f"y ~ x {random}", DATA, weights="w"))
    assert awkward.draws["I(2 * x)"].isna().all() and "aliased" in awkward.notes[-1]
    assert (np.abs(awkward.mean[plain.mean.index] - plain.mean) < 0.6 * plain.sd).all()
    with pytest.raises(ls.FitError, match="aliased"):
        awkward.estimate("I(2 * x)")


def test_bounds_hold_and_a_parameter_may_be_called_sigma():
    options = {"start": {"a": 1, "sigma": 1, "c": 2}, "lower": {"a": 0, "c": 2}, "upper": {"sigma": 1.5, "c": 2}}
    draws = short(ls.nls("y ~ a + sigma*x + c*z", DATA, **options)).draws
    assert list(draws) == ["a", "sigma", "c", ".sigma"]
    assert (draws.a > 0).all() and (draws.sigma < 1.5).all() and (draws.c == 2).all() and draws.sigma.std() > 0
