"""The scenarios of levels.py for likelihoods by formula."""

import numpy as np
from level_scenarios import of_coefficient, of_interval, of_test

import lsmodels as ls


def _tests(formula, data, start, effect, truth, **options):
    """Wald's and the likelihood ratio's test of b = 0, and both intervals of the parameter whose `truth` is given."""
    fit = ls.mle(formula, data, start, **options)
    found = {"wald": of_coefficient(fit, "b"), "lr": of_test(fit.test("b", method="lr"))}
    if not effect:
        ((name, value),) = truth.items()
        found["wald interval"] = of_interval(fit, fit.confint(names=name), value)
        found["profile"] = of_interval(fit, fit.confint(method="profile", names=name), value)[0], ""
    return found


def gamma_likelihood(rng, effect):
    """`mle` of a gamma regression on 40 to 200 rows."""
    z = rng.normal(size=rng.integers(40, 200))
    data = {"z": z, "y": rng.gamma(2, np.exp(1 + effect * z) / 2)}
    return _tests("y ~ dgamma(k, scale = exp(a + b*z)/k)", data, {"a": 0, "b": 0, "k": 1}, effect, {"k": 2})


def censored_likelihood(rng, effect):
    """`mle` of a Weibull regression on 50 to 200 rows, a third of them censored."""
    z = rng.normal(size=rng.integers(50, 200))
    life, end = np.exp(effect * z) * rng.weibull(1.5, len(z)), rng.uniform(0, 2.7, len(z))
    data = {"z": z, "t": np.minimum(life, end), "died": life < end}
    formula = "~ log(ifelse(died, dweibull(t, k, exp(a + b*z)), pweibull(t, k, exp(a + b*z), lower.tail = FALSE)))"
    return _tests(formula, data, {"a": 0, "b": 0, "k": 1}, effect, {"k": 1.5})


def small_likelihood(rng, effect):
    """`mle` of a normal regression on 8 to 30 rows."""
    z = rng.normal(size=rng.integers(8, 30))
    data = {"z": z, "y": 3 * effect * z + rng.normal(size=len(z))}
    fit = ls.mle("y ~ dnorm(a + b*z, s)", data, {"a": 0, "b": 0, "s": 1})
    return {"wald": of_coefficient(fit, "b"), "lr": of_test(fit.test("b", method="lr"))}


def wrong_likelihood(rng, effect):
    """`mle` of a Poisson regression on 300 overdispersed counts, with a sandwich."""
    z = rng.normal(size=300)
    data = {"z": z, "y": rng.poisson(rng.gamma(2, np.exp(1 + effect * z / 2) / 2))}
    return {"HC1": of_coefficient(ls.mle("y ~ dpois(exp(a + b*z))", data, {"a": 0, "b": 0}).with_vcov("HC1"), "b")}


SCENARIOS = [gamma_likelihood, censored_likelihood, small_likelihood, wrong_likelihood]
